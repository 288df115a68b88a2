"""The launcher's child processes, each on a tether and with a log of its own."""

import logging
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from bmacop.launcher import tether

log = logging.getLogger(__name__)

_MAX_LOG_BYTES = 20 * 1024**2
_STEADY_SECONDS = 300
_MAX_PAUSE_SECONDS = 60


def python_module(name: str, *arguments: object) -> list[str]:
    """A command that works whatever is on PATH and whatever is in the working directory."""
    return [sys.executable, "-P", "-m", name, *map(str, arguments)]


@dataclass(frozen=True)
class Surroundings:
    """What all children of one launcher share."""

    environment: Mapping[str, str]
    log_folder: Path
    lock_descriptor: int
    """A lock that the tethers inherit, so that it is free only when all of them have ended."""


class Child:
    def __init__(self, name: str, command: Sequence[str], surroundings: Surroundings) -> None:
        self.name = name
        self.log_file = surroundings.log_folder / f"{name}.log"
        self._command = command
        self._surroundings = surroundings
        self._pause_seconds = 0.0
        self._restart_at: float | None = None
        self._stopped = False
        self._start()

    @property
    def pid(self) -> int:
        return self._tether.pid

    def exit_status(self) -> int | None:
        return self._tether.poll()

    def how_it_ended(self) -> str:
        status = self._tether.returncode
        number = -status if status < 0 else status - 128
        killed = number in list(signal.Signals)
        ending = f"was ended by {signal.Signals(number).name}" if killed else f"exited ({status})"
        return f"{self.name} {ending}; its log is {self.log_file}"

    def keep_alive(self) -> None:
        """Restart the child if it has died, after a pause that grows while it keeps dying."""
        if self.exit_status() is None:
            self._rotate_log()
        elif self._restart_at is None:
            self.stop()
            if time.monotonic() - self._started_at > _STEADY_SECONDS:
                self._pause_seconds = 0
            self._pause_seconds = min(2 * self._pause_seconds + 1, _MAX_PAUSE_SECONDS)
            self._restart_at = time.monotonic() + self._pause_seconds
            log.warning("%s. Restarting it in %.0f s.", self.how_it_ended(), self._pause_seconds)
        elif time.monotonic() >= self._restart_at:
            self._start()

    def begin_stopping(self) -> None:
        if self._tether.stdin:
            self._tether.stdin.close()

    def stop(self) -> None:
        if self._stopped:
            return  # By now its session's number may be someone else's.
        self.begin_stopping()
        self._tether.wait()
        tether.end_session(self._tether.pid)  # In case the tether itself was killed.
        self._stopped = True

    def _start(self) -> None:
        with self.log_file.open("a") as output:
            self._tether = subprocess.Popen(
                python_module(tether.__name__, *self._command),
                env=self._surroundings.environment,
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                pass_fds=[self._surroundings.lock_descriptor],
                start_new_session=True,
            )
        self._started_at = time.monotonic()
        self._restart_at = None
        self._stopped = False

    def _rotate_log(self) -> None:
        # Copied rather than renamed, because the child keeps the file open.
        if self.log_file.exists() and self.log_file.stat().st_size > _MAX_LOG_BYTES:
            shutil.copyfile(self.log_file, self.log_file.with_suffix(".log.1"))
            self.log_file.write_bytes(b"")
