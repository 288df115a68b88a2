"""Threads, and the cache of compiled code as separate processes see it."""

import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import bmacop
from bmacop.compiled import in_threads, map_in_threads, thread_count
from bmacop.errors import SettingsError

INNER = "from bmacop.compiled import compiled\n@compiled\ndef inner(): return {}\n"
OUTER = """
from bmacop.compiled import compiled
from bmacop.inner import inner
@compiled
def outer(): return inner()
"""
CALL = "from bmacop.outer import outer; print(outer(), len(outer.stats.cache_hits))"


@pytest.mark.parametrize("size", [0, 1, 5, 1001])
def test_threads_cover_every_row_once(size, use_threads):
    def visit(start, stop, visits):
        visits[start:stop] += 1

    use_threads(3)
    visits = np.zeros(size)
    in_threads(visit, size, visits)
    assert visits.tolist() == [1] * size


def test_a_call_that_is_too_short_for_threads_stays_with_the_caller(use_threads, monkeypatch):
    use_threads(3)
    monkeypatch.setattr("bmacop.compiled._SECONDS_WORTH_A_THREAD", np.inf)
    calls = []
    in_threads(lambda start, stop: calls.append((start, stop, threading.get_ident())), 640)
    assert calls == [(0, 10, threading.get_ident()), (10, 640, threading.get_ident())]


def test_an_error_in_a_thread_reaches_the_caller(use_threads):
    use_threads(2)
    with pytest.raises(ZeroDivisionError):
        in_threads(lambda start, stop: 1 / (stop - 10), 10)


@pytest.mark.parametrize(("threads", "share"), [(1, 1), (2, 1), (12, 3)])
def test_mapped_items_keep_their_order_and_divide_the_cores(threads, share, use_threads):
    use_threads(threads)
    results = list(map_in_threads(lambda item: (item, thread_count()), range(20)))
    assert results == [(item, share) for item in range(20)]
    assert thread_count() == threads


def test_mapping_stops_soon_after_an_error(use_threads):
    use_threads(2)
    items = iter(range(100))
    with pytest.raises(ZeroDivisionError):
        list(map_in_threads(lambda item: 1 / (item - 10), items))
    assert next(items) == 13


@pytest.mark.parametrize("value", ["0", "-1", "many"])
def test_a_bad_thread_count_is_refused(value, monkeypatch):
    monkeypatch.setenv("BMACOP_THREADS", value)
    with pytest.raises(SettingsError, match="BMACOP_THREADS"):
        thread_count()


@pytest.fixture
def package(tmp_path):
    """A small installation with one compiled function that calls another."""
    folder = tmp_path / "site" / "bmacop"
    folder.mkdir(parents=True)
    for name in ("__init__.py", "compiled.py", "errors.py"):
        shutil.copy(Path(bmacop.__file__).with_name(name), folder)
    (folder / "inner.py").write_text(INNER.format(1))
    (folder / "outer.py").write_text(OUTER)
    (tmp_path / "home").mkdir()
    (tmp_path / "tmp").mkdir()
    return folder


def call(package):
    """The function's result in a new process, and whether it came from the cache."""
    root = package.parents[1]
    environment = {"HOME": str(root / "home"), "TMPDIR": str(root / "tmp")}
    output = subprocess.check_output(
        [sys.executable, "-B", "-c", CALL], cwd=package.parent, env=environment, timeout=300
    )
    result, hits = map(int, output.split())
    return result, hits > 0


def forbid(folder):
    """Permissions do not stop root; a file in the folder's place stops everyone."""
    folder.touch()


@pytest.mark.system
def test_a_change_in_a_called_function_reaches_its_cached_callers(package):
    assert [call(package), call(package)] == [(1, False), (1, True)]
    (package / "inner.py").write_text(INNER.format(2))
    assert call(package) == (2, False)


def test_a_read_only_installation_caches_in_the_home_folder(package, tmp_path):
    forbid(package / "__pycache__")
    assert [call(package), call(package)] == [(1, False), (1, True)]
    assert any((tmp_path / "home" / ".cache" / "bmacop").rglob("*.nbc"))


@pytest.mark.system
def test_without_a_home_it_caches_in_a_private_temporary_folder(package, tmp_path):
    forbid(package / "__pycache__")
    forbid(tmp_path / "home" / ".cache")
    assert [call(package), call(package)] == [(1, False), (1, True)]
    (tmp_path / "tmp" / f"bmacop-kernels-{os.getuid()}").chmod(0o777)
    assert call(package) == (1, False)


def test_a_lone_item_has_all_the_threads(monkeypatch):
    monkeypatch.setenv("BMACOP_THREADS", "4")
    assert list(map_in_threads(lambda _: thread_count(), [0])) == [4]
