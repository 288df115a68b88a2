"""Deletes Airflow's old runs and task logs once a day, which Airflow never does by itself.

Usage: python -m bmacop.launcher.cleaning LOG_FOLDER
"""

import os
import subprocess
import sys
import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from bmacop.launcher.children import python_module
from bmacop.launcher.clock import forget_the_future

_HISTORY = timedelta(days=30)
_FIRST_PAUSE = timedelta(hours=1)  # After a start, catching up comes first.
_PAUSE = timedelta(days=1)


def remove_old_logs(log_folder: Path) -> None:
    oldest = time.time() - _HISTORY.total_seconds()
    for folder, _, names in os.walk(log_folder, topdown=False):
        for path in (*(Path(folder, name) for name in names), Path(folder)):
            with suppress(OSError):  # A folder that is not empty stays.
                if path.lstat().st_mtime < oldest:
                    path.rmdir() if path.is_dir() else path.unlink()


def cleaning_command() -> list[str]:
    return python_module(
        *("airflow", "db", "clean", "--skip-archive", "--yes", "--error-on-cleanup-failure"),
        f"--clean-before-timestamp={(datetime.now(UTC) - _HISTORY).isoformat()}",
        "--tables=asset_event,celery_taskmeta,dag_run,job,log",
    )


def _keep_cleaning(log_folder: Path) -> int:
    """Ends at a failure, so that whatever restarts this process also reports it."""
    # Under Compose there is no `bmacop up` to do this.
    if database := os.environ.get("AIRFLOW__DATABASE__SQL_ALCHEMY_CONN"):
        forget_the_future(database)
    time.sleep(_FIRST_PAUSE.total_seconds())
    while True:
        remove_old_logs(log_folder)
        if status := subprocess.call(cleaning_command()):
            return status
        time.sleep(_PAUSE.total_seconds())


if __name__ == "__main__":
    sys.exit(_keep_cleaning(Path(sys.argv[1])))
