"""A simulated site with a past, to which today's run is then delivered."""

import logging
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tqdm import tqdm

from bmacop.broker import connect, queue_state
from bmacop.broker.dead_letters import DeadLetters
from bmacop.broker.inbox import send
from bmacop.broker.messages import ObservationsArrived, RunReady
from bmacop.config import load_settings, settings_from
from bmacop.config.feeds import ObservationSettings
from bmacop.config.load import REDIS_URL_VARIABLE
from bmacop.cycle.history import import_pairs
from bmacop.cycle.run import forecast_run
from bmacop.cycle.site import Site
from bmacop.errors import BmacopError, InputError, UnavailableError
from bmacop.ingest.tables import read_pairs
from bmacop.launcher.stack import Stack, only_launcher
from bmacop.simulate import SimulatedSite, write_site
from bmacop.simulate.domain import Domain
from bmacop.times import DAY

log = logging.getLogger(__name__)

_MARKER = ".bmacop-demo"
_CONTENTS = ("bmacop.toml", "stations.csv", "history.csv", "runs", "reports", "archive", "state")
_DOMAIN = Domain(9, plot=11)
_ENSEMBLES = {"global": 5, "regional": 3}
_LEAD_DAYS = 7
_HISTORY_DAYS = 90
_PAST_FORECASTS = 7
_PATIENCE_SECONDS = 1200
_SETTINGS: dict[str, dict[str, Any]] = {
    "forecast": {"lead_hours": None, "lead_days": _LEAD_DAYS, "samples": 2000},
    "ensembles.global": {"credit": "simulated GRIB2 files", "exchangeable": ["*"]},
    "ensembles.regional": {"credit": "simulated wrfout files", "exchangeable": ["*"]},
    "events": {
        "wet_and_windy": "precip > 1 and wind_max > 15kt",
        "frost": "tmin < 0",
        "dry_spell": "days_in_a_row(precip < 0.2) >= 3",
    },
    "daemon": {"airflow_port": 0, "metrics_port": 0, "max_attempts": 3, "retry_seconds": 5},
}


def build_site(folder: Path) -> SimulatedSite:
    """Write the site's settings and the table of its history."""
    os.environ.pop(REDIS_URL_VARIABLE, None)  # Simulated weather must reach no real consumer.
    _clear(folder)
    log.info(
        "Simulating %d days at %d invented stations in %s", _HISTORY_DAYS, _DOMAIN.size, folder
    )
    return write_site(
        folder,
        stations=_DOMAIN,
        days=_HISTORY_DAYS,
        members=_ENSEMBLES,
        lead_hours=range(24, 24 * _LEAD_DAYS + 1, 24),
        timezone="America/Los_Angeles",
        settings=_SETTINGS,
    )


def import_history(simulated: SimulatedSite) -> None:
    log.info("Importing the history. The first time, this also compiles the numerical code.")
    with _quietly(logging.getLogger("bmacop.cycle")):
        import_pairs(_without_reports(simulated), read_pairs(simulated.history))


def forecast_the_past(simulated: SimulatedSite) -> None:
    log.info("Forecasting the last %d days, so that there are scores", _PAST_FORECASTS)
    site = _without_reports(simulated)
    with _quietly(logging.getLogger("bmacop.cycle")):
        for days in tqdm(range(_PAST_FORECASTS, 0, -1), unit="run", leave=False, disable=None):
            forecast_run(site, simulated.last_init - days * DAY)


def land_files(simulated: SimulatedSite) -> None:
    today = simulated.last_init
    paths = simulated.land_observations(today - DAY, today) + simulated.land_run(today)
    log.info(
        "%d files have landed: ASOS reports, and two ensembles as GRIB2 and wrfout", len(paths)
    )


def notify_and_wait(site: Site, simulated: SimulatedSite, stack: Stack) -> None:
    """Send the messages, and return when Airflow has acknowledged them."""
    settings, deadline = site.settings, time.monotonic() + _PATIENCE_SECONDS
    with connect(settings) as client:
        for message in (RunReady(simulated.last_init), ObservationsArrived()):
            send(client, settings, message)
    log.info("Messages sent. Airflow at %s is at work on them.", stack.airflow.url)

    def acknowledged() -> bool:
        with connect(settings) as client:
            busy = any(state.unread or state.pending for state in queue_state(client, settings))
            if letters := DeadLetters(client, settings).read():
                raise BmacopError(f"a message failed: {letters[0].reason}")
        if time.monotonic() > deadline:
            raise UnavailableError(f"Airflow did not finish; the logs are under {settings.state}")
        return not busy

    stack.supervise(until=acknowledged)


def _without_reports(simulated: SimulatedSite) -> Site:
    """The past comes from the table alone: no file of reports has landed yet."""
    settings = load_settings(simulated.config)
    return Site(settings.model_copy(update={"observations": ObservationSettings()}))


@contextmanager
def _quietly(logger: logging.Logger) -> Iterator[None]:
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        yield
    finally:
        logger.setLevel(level)


def _clear(folder: Path) -> None:
    """Remove an earlier demo, and nothing else."""
    taken = [folder / name for name in _CONTENTS if os.path.lexists(folder / name)]
    if taken and not _is_demo(folder):
        cause = "the demo would overwrite this; choose another folder with --dir"
        raise InputError(cause, file=taken[0])
    folder.mkdir(parents=True, exist_ok=True)
    (folder / _MARKER).touch()
    with only_launcher(settings_from({}, folder / "bmacop.toml")):
        for path in taken:
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink()


def _is_demo(folder: Path) -> bool:
    """One that has since been given real settings no longer is."""
    config = folder / "bmacop.toml"
    return (folder / _MARKER).exists() and (not config.exists() or load_settings(config).simulated)
