"""Deletes what is no longer needed. The training history and the scores are always kept."""

import logging
import time
from contextlib import suppress
from pathlib import Path

from bmacop.cycle.site import Site
from bmacop.cycle.withdrawing import set_aside_future
from bmacop.files import PARTIAL_SUFFIX
from bmacop.store import damage
from bmacop.times import DAY

log = logging.getLogger(__name__)

# No step takes this long, so older scratch files were left by a process that was killed.
_ABANDONED_SECONDS = 24 * 3600
_UNUSED_MODEL_SECONDS = 400 * 24 * 3600


def prune(site: Site) -> int:
    """Returns how many files were deleted."""
    with site.archive.timings.measuring("retention"):
        set_aside_future(site)
        doomed = [*_old_forecasts(site), *_unused_models(site), *_abandoned(site)]
        for path in doomed:
            path.unlink(missing_ok=True)
        for job in site.archive.work.folder.glob("*"):
            if _is_abandoned(job):
                with suppress(OSError):  # Not empty, so in use again.
                    job.rmdir()
    log.info("Deleted %d files", len(doomed))
    return len(doomed)


def _old_forecasts(site: Site) -> list[Path]:
    """Age counts from the newest run, so that a long outage does not empty the archive.

    A run from the future is not among `runs`, so it neither counts nor is deleted.
    """
    forecasts, days = site.archive.forecasts, site.settings.retention.forecast_days
    runs = forecasts.runs()
    if days is None or not runs:
        return []
    # However short the setting, a forecast stays until late corrections to its last day are in.
    unverified = (
        max(site.settings.forecast.lead_hours) // 24 + site.settings.observations.refetch_days
    )
    oldest_kept = runs[-1] - max(days, unverified + 1) * DAY
    return [
        forecasts.path(run, revision)
        for run in runs
        if run < oldest_kept
        for revision in forecasts.revisions(run)
    ]


def _unused_models(site: Site) -> list[Path]:
    """Trained models are caches, so deleting one changes no result."""
    unused = []
    for path in sorted((site.archive.root / "models").rglob("*.nc")):
        with suppress(FileNotFoundError):
            if time.time() - path.stat().st_mtime > _UNUSED_MODEL_SECONDS:
                unused.append(path)
    return unused


def _abandoned(site: Site) -> list[Path]:
    archive = site.archive
    scratch = {*archive.root.rglob(f".*{PARTIAL_SUFFIX}"), *archive.work.folder.glob("*/*")}
    notes = archive.root.rglob(f".*{damage.NOTE_SUFFIX}")
    lapsed = [note for note in notes if not damage.noted_cause(damage.noted_file(note))]
    return sorted([*filter(_is_abandoned, scratch), *lapsed])


def _is_abandoned(path: Path) -> bool:
    try:
        return time.time() - path.stat().st_mtime > _ABANDONED_SECONDS
    except FileNotFoundError:
        return False
