"""What came of reading each member that is not stored in full.

A receipt spares the daemon from reading such a member again until its files have changed. Receipts
are not part of the record: losing one costs one more read.
"""

import json
import time
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path

from bmacop.files import write_text
from bmacop.times import Time, run_id

_KEPT_SECONDS = 367 * 86400  # Longer than the longest `catch_up_days`.


@dataclass(frozen=True)
class Receipt:
    coverage: str
    """A digest of which values were then stored. The receipt is void once that has changed."""
    mark: str = ""
    """The source's own description of the files that were read."""
    complete: bool = False
    """The source awaited nothing more."""
    failed: bool = False


@dataclass(frozen=True)
class Receipts:
    folder: Path

    def read(self, init_time: Time) -> dict[str, Receipt]:
        try:
            rows = json.loads(self._path(init_time).read_bytes())
            return {member: Receipt(**row) for member, row in rows.items()}
        except (FileNotFoundError, ValueError, TypeError, AttributeError):
            return {}

    def write(self, init_time: Time, receipts: Mapping[str, Receipt]) -> None:
        """Replace the receipts of a run, and delete those that are too old to be asked for."""
        if not receipts:
            self._path(init_time).unlink(missing_ok=True)
            return
        rows = {member: asdict(receipt) for member, receipt in receipts.items()}
        write_text(self._path(init_time), json.dumps(rows))
        for path in self.folder.glob("*.json"):
            if time.time() - path.stat().st_mtime > _KEPT_SECONDS:
                path.unlink()

    def _path(self, init_time: Time) -> Path:
        return self.folder / f"{run_id(init_time)}.json"
