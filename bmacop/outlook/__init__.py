"""The coming days as people read them: in a terminal, in a table, or on a web page."""

import logging
import re
from contextlib import suppress
from pathlib import Path

from bmacop.config import Settings
from bmacop.errors import BmacopError
from bmacop.store.archive import Archive
from bmacop.store.editions import Edition

__all__ = ["latest_page", "refresh_page"]

log = logging.getLogger(__name__)


def latest_page(settings: Settings) -> Path:
    """Where the page of the newest edition is kept."""
    return settings.archive / "reports" / "outlook.html"


def refresh_page(settings: Settings) -> None:
    """Redraw `latest_page`. A failure is logged and not raised, since no forecast depends on it."""
    archive, path = Archive.of(settings), latest_page(settings)
    try:
        from bmacop.outlook.page import write_page

        with archive.lock("outlook"):
            _remove_if_withdrawn(archive, path)
            if archive.forecasts.latest() is not None:
                write_page(settings, path)
    except Exception as error:
        is_expected = isinstance(error, BmacopError | OSError)
        log.warning("The outlook page is not updated: %s", error, exc_info=not is_expected)


def _remove_if_withdrawn(archive: Archive, path: Path) -> None:
    """A withdrawn edition must not stay on show, even if no other can be drawn."""
    with suppress(FileNotFoundError):
        with path.open("rb") as file:
            found = re.search(rb'name="edition" content="(\d{8}T\d{4}Z\.r\d+)"', file.read(1000))
        if found and not archive.forecasts.path(*Edition.parse(found[1].decode())).exists():
            path.unlink()
