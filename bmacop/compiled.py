"""Compiled functions: how they are declared, where they are cached, and how they use the cores.

They release the GIL and run on plain threads. Numba's own thread pool is never started, because
a process that forks after using it, as Airflow's workers do, can hang.
"""

import hashlib
import inspect
import os
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar
from functools import cache
from itertools import pairwise
from operator import length_hint
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from bmacop import __version__
from bmacop.errors import SettingsError

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Result = TypeVar("Result")

# Rows differ in cost, so each thread takes several pieces, and none is left alone with a slow one.
_PIECES_PER_THREAD = 4
# Starting threads costs more than a short call takes, so the first few rows are timed.
_PROBED_PART = 64
_SECONDS_WORTH_A_THREAD = 0.002
# Beyond this, the Python between the compiled calls only queues for the GIL.
_MOST_ITEMS_AT_ONCE = 4

_threads_allowed: ContextVar[int] = ContextVar("threads_allowed")

_numba_settings: Any = numba.config
_fingerprints: dict[str, str] = {}  # by name, the modules that have compiled functions


def compiled(function: Function) -> Function:
    """Compile on first use and cache on disk. Division by zero gives inf or NaN, as in NumPy."""
    return _compile(function, fastmath=False)  # or it would inherit its first caller's choice


def compiled_simd(function: Function) -> Function:
    """`compiled`, with sums that may be reordered so that loops can use vector instructions."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz", "arcp"})


def compiled_inline(function: Function) -> Function:
    """`compiled`, and copied into its callers so that a call does not break their loops."""
    return _compile(function, fastmath={"contract"}, forceinline=True)


def in_threads(function: Callable[..., object], size: int, *arguments: object) -> None:
    """Call `function(start, stop, *arguments)` on ranges that together cover `range(size)`."""
    threads = min(thread_count(), size)
    if threads <= 1:
        function(0, size, *arguments)
        return
    done, started = max(size // _PROBED_PART, 1), time.perf_counter()
    function(0, done, *arguments)
    if (time.perf_counter() - started) * size / done < _SECONDS_WORTH_A_THREAD:
        function(done, size, *arguments)
        return

    pieces = min(threads * _PIECES_PER_THREAD, size - done)
    edges = [done + (size - done) * piece // pieces for piece in range(pieces + 1)]
    ranges = iter(list(pairwise(edges)))

    def work() -> None:
        for start, stop in ranges:
            function(start, stop, *arguments)

    with ThreadPoolExecutor(threads - 1) as pool:
        others = [pool.submit(work) for _ in range(threads - 1)]
        work()
        for other in others:
            other.result()


def map_in_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """`map` with a few items under way at once, which divide the cores between them.

    One item's Python then runs beside another's compiled code, on cores that would be idle.
    """
    threads = thread_count()
    workers = min(threads, _MOST_ITEMS_AT_ONCE, length_hint(items) or threads)
    share = threads // workers
    with ThreadPoolExecutor(workers, initializer=_threads_allowed.set, initargs=(share,)) as pool:
        pending: deque[Future[Result]] = deque()
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > workers:
                yield pending.popleft().result()
        yield from (call.result() for call in pending)


def thread_count() -> int:
    """`BMACOP_THREADS`, or else the cores that this process may use; or this thread's share."""
    if share := _threads_allowed.get(0):
        return share
    if chosen := os.environ.get("BMACOP_THREADS", "").strip():
        if not chosen.isdecimal() or int(chosen) < 1:
            raise SettingsError(f"{chosen!r} is not a positive integer", place="BMACOP_THREADS")
        return int(chosen)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _compile(function: Function, **options: Any) -> Function:
    root = _cache_root()
    # Numba reads this setting once, as it wraps the function.
    ambient = _numba_settings.CACHE_DIR
    if root is not None:
        _numba_settings.CACHE_DIR = str(root / _fingerprint(function.__module__))
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(Function, numba.njit(cache=root is not None, **options)(function))
    finally:
        _numba_settings.CACHE_DIR = ambient


def _fingerprint(name: str) -> str:
    """A hash of a module's source and of the modules whose compiled functions it imports.

    A cached function holds a copy of those it calls, but Numba watches only the caller's own file.
    """
    if name not in _fingerprints:
        module = sys.modules[name]
        used = {
            value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", "")
            for value in vars(module).values()
        }
        imported = [_fingerprints[other] for other in sorted(used & _fingerprints.keys())]
        source = Path(inspect.getfile(module)).read_bytes()
        digest = hashlib.sha256(" ".join([__version__, *imported]).encode() + source)
        _fingerprints[name] = digest.hexdigest()[:16]
    return _fingerprints[name]


@cache
def _cache_root() -> Path | None:
    """The first usable place for machine code. With none, each process compiles for itself."""
    for folder, is_public in _cache_candidates():
        try:
            folder.mkdir(mode=0o700 if is_public else 0o777, parents=True, exist_ok=True)
            if is_public and not _is_private(folder):
                continue
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


def _cache_candidates() -> Iterator[tuple[Path, bool]]:
    """Folders, best first, and whether other users could have made them."""
    if _numba_settings.CACHE_DIR:
        yield Path(_numba_settings.CACHE_DIR) / "bmacop", False
    yield Path(__file__).parent / "__pycache__" / "kernels", False
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    if Path(user_cache).is_absolute():
        yield Path(user_cache) / "bmacop" / "kernels", False
    yield Path(os.environ.get("TMPDIR") or "/tmp") / f"bmacop-kernels-{os.getuid()}", True


def _is_private(folder: Path) -> bool:
    """Whoever can write to the cache decides what code runs."""
    status = folder.lstat()
    return status.st_uid == os.getuid() and not status.st_mode & 0o077
