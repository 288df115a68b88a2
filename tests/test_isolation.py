import ctypes
import logging
import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from bmacop.errors import DamagedError, InputError, UnavailableError
from bmacop.isolation import renew_limit, run_isolated


def isolated(function, *arguments, cpu_seconds=5):
    return run_isolated(partial(function, *arguments), file="run.nc", cpu_seconds=cpu_seconds)


def refuse():
    logging.getLogger("bmacop.reader").warning("Left out %s", "T2")
    raise InputError("no such field", file="run.nc", place="message 3")


def test_errors_and_warnings_reach_the_caller(caplog):
    with pytest.raises(InputError, match=r"^run\.nc: message 3: no such field$") as raised:
        isolated(refuse)
    assert (raised.value.cause, raised.value.place) == ("no such field", "message 3")
    assert caplog.messages == ["Left out T2"]


@pytest.mark.parametrize(
    ("call", "kind", "cause"),
    [
        ((sum, range(10**15)), DamagedError, "had not ended"),  # A loop inside C.
        ((ctypes.string_at, 0), DamagedError, "crashed with SIGSEGV"),
        ((signal.raise_signal, signal.SIGKILL), UnavailableError, "out of memory"),
    ],
)
def test_a_call_that_never_returns_names_the_file_and_spares_the_next(call, kind, cause):
    with pytest.raises(kind, match=rf"^run\.nc: .*{cause}"):
        isolated(*call, cpu_seconds=0.2)
    assert isolated(abs, -1) == 1


def make_progress():
    for _ in range(8):
        renew_limit()
        start = time.process_time()
        while time.process_time() < start + 0.04:
            pass
    return "done"


def test_a_call_that_makes_progress_can_renew_its_limit():
    assert isolated(make_progress, cpu_seconds=0.2) == "done"
    renew_limit()
    assert signal.getitimer(signal.ITIMER_PROF) == (0, 0)


def test_waiting_does_not_count_as_cpu_time():
    assert isolated(time.sleep, 0.4, cpu_seconds=0.1) is None


def test_one_child_serves_many_calls_in_the_callers_folder(tmp_path, monkeypatch):
    child = isolated(os.getpid)
    monkeypatch.chdir(tmp_path)
    assert (isolated(os.getpid), isolated(os.getcwd)) == (child, str(tmp_path))


def test_threads_get_their_own_answers():
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(partial(isolated, abs), range(0, -60, -1))) == list(range(60))


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_task_starts_a_child_of_its_own():
    child = isolated(os.getpid)
    if (task := os.fork()) == 0:
        try:
            os._exit(isolated(os.getppid) != os.getpid())
        finally:
            os._exit(2)
    assert os.waitpid(task, 0)[1] == 0
    assert isolated(os.getpid) == child
