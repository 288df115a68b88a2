"""Runs a call in a child process, so that a damaged file can neither hang nor crash the caller.

HDF5 and ecCodes can loop for ever on a few zeroed bytes, and no signal handler runs while they do.
The child is a new interpreter, because a fork is unsafe beside threads and open HDF5 files. It is
kept for later calls, and ends with its parent. Calls and results travel over a private socket pair.
"""

import atexit
import logging
import os
import signal
import socket
import subprocess
import sys
import traceback
from collections.abc import Callable
from logging.handlers import QueueHandler
from multiprocessing.connection import Connection
from queue import SimpleQueue
from typing import Any, TypeVar

from bmacop.errors import BmacopError, DamagedError, UnavailableError

Result = TypeVar("Result")

_CRASHES = (signal.SIGSEGV, signal.SIGBUS, signal.SIGABRT, signal.SIGFPE, signal.SIGILL)
# A read that blocks uses no CPU time, so there is also a far more generous limit on the clock.
_WAIT_FACTOR = 20
_LEAST_WAIT_SECONDS = 300


def run_isolated(
    call: Callable[[], Result], *, file: str | os.PathLike[str], cpu_seconds: float
) -> Result:
    """Return `call()`, computed in a child process. Its errors and log records are passed on.

    Args:
        call: A module-level function, or a `functools.partial` of one.
        file: The file that the call reads, for the message.
        cpu_seconds: The limit. It is CPU time, so a busy machine causes no false alarm.

    Raises:
        DamagedError: The call reached the limit, or crashed.
        UnavailableError: The call blocked, or the child was killed, perhaps for lack of memory.

    Example:
        `run_isolated(partial(read_header, path), file=path, cpu_seconds=5)`
    """
    child = _idle_child()
    try:
        child.connection.send((call, cpu_seconds, os.getcwd()))  # noqa: PTH109
        result, error, records = child.connection.recv()
    except (EOFError, ConnectionError):
        raise _cause_of_death(child.stop(patience=10), file, cpu_seconds) from None
    except BaseException:  # Ctrl-C, or Airflow's time-out.
        child.stop()
        raise
    _idle.append(child)
    for record in records:
        if (logger := logging.getLogger(record.name)).isEnabledFor(record.levelno):
            logger.handle(record)
    if error is not None:
        raise error
    return result


def renew_limit() -> None:
    """Grant the current call its whole limit again, as it makes progress through a large file.

    Outside a child process this does nothing.
    """
    if _limit:
        signal.setitimer(signal.ITIMER_PROF, _limit[0])
        signal.setitimer(signal.ITIMER_REAL, max(_WAIT_FACTOR * _limit[0], _LEAST_WAIT_SECONDS))


class _Child:
    def __init__(self) -> None:
        ours, theirs = socket.socketpair()
        start = f"from {__name__} import _serve; _serve({theirs.fileno()})"
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-c", start],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
            )
        ours.setblocking(True)  # Whatever default time-out the program has given its sockets.
        self.connection = Connection(ours.detach())

    def stop(self, patience: float = 0) -> int:
        """End the process and return its exit status."""
        self.connection.close()
        try:
            return self.process.wait(patience)
        except subprocess.TimeoutExpired:
            self.process.kill()
            return self.process.wait()


_idle: list[_Child] = []
_limit: list[float] = []  # In a child, the CPU seconds of the call that it is making.


def _idle_child() -> _Child:
    """A child that no other thread is using."""
    while True:
        try:
            child = _idle.pop()
        except IndexError:
            return _Child()
        if child.process.poll() is None:
            return child
        child.stop()


def _cause_of_death(status: int, file: str | os.PathLike[str], cpu_seconds: float) -> BmacopError:
    if -status == signal.SIGPROF:
        cause = f"reading it had not ended after {cpu_seconds:.0f} s of CPU time"
        return DamagedError(f"damaged file ({cause})", file=file)
    if -status in _CRASHES:
        cause = f"reading it crashed with {signal.Signals(-status).name}"
        return DamagedError(f"damaged file ({cause})", file=file)
    if -status == signal.SIGALRM:
        return UnavailableError(f"{file}: reading it blocked; is its disk or mount failing?")
    return UnavailableError(f"{file}: the process that read it ended ({status}); out of memory?")


@atexit.register
def _stop_children() -> None:
    while _idle:
        _idle.pop().stop()


def _disown_children() -> None:
    """A forked process, such as an Airflow task, must not talk to its parent's children."""
    while _idle:
        child = _idle.pop()
        child.connection.close()
        child.process.returncode = 0


os.register_at_fork(after_in_child=_disown_children)


def _serve(descriptor: int) -> None:
    """The child's loop. The timers' signals have no handler, so the kernel ends the process."""
    os.set_blocking(descriptor, True)
    connection = Connection(descriptor)
    timers = (signal.SIGPROF, signal.SIGALRM)
    for number in timers:
        signal.signal(number, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, timers)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    records: SimpleQueue[logging.LogRecord] = SimpleQueue()
    logging.getLogger("bmacop").addHandler(QueueHandler(records))
    logging.getLogger("bmacop").setLevel(logging.DEBUG)
    while True:
        try:
            outcome = _attempt(*connection.recv())
            connection.send((*outcome, [records.get() for _ in range(records.qsize())]))
        except (EOFError, ConnectionError):
            return
        del outcome  # An idle child should hold no arrays.


def _attempt(
    call: Callable[[], Any], cpu_seconds: float, folder: str
) -> tuple[Any, Exception | None]:
    _limit[:] = [cpu_seconds]
    renew_limit()
    try:
        os.chdir(folder)
        return call(), None
    except Exception as error:
        if not isinstance(error, BmacopError):
            error.add_note(f"In the child process:\n{traceback.format_exc()}")
        return None, error
    finally:
        _limit.clear()
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.setitimer(signal.ITIMER_REAL, 0)
