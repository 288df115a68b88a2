"""The archive folder, which several processes and machines may share."""

from collections.abc import Callable
from pathlib import Path
from typing import Self

from filelock import FileLock

from bmacop.config import Settings
from bmacop.files import lock
from bmacop.store.copulas import Copulas
from bmacop.store.ensembles import Ensembles
from bmacop.store.forecasts import Forecasts
from bmacop.store.models import Models
from bmacop.store.observations import Observations
from bmacop.store.timings import Timings
from bmacop.store.work import Work


class Archive:
    """Opening it touches nothing. Each part makes its folder when it first writes."""

    def __init__(
        self,
        root: Path,
        *,
        simulated: bool = False,
        skip_damaged: bool = False,
        current_name: Callable[[str], str] = str,
    ) -> None:
        self.root = root
        self.simulated = simulated
        self.ensembles = Ensembles(root / "ensembles", simulated, skip_damaged, current_name)
        self.observations = Observations(root / "observations", simulated, skip_damaged)
        self.copulas = Copulas(root / "copulas", simulated)
        self.models = Models(root / "models", simulated)
        self.forecasts = Forecasts(root / "forecasts")
        self.timings = Timings(root / "timings")
        self.work = Work(root / "work")

    @classmethod
    def of(cls, settings: Settings) -> Self:
        """As a site uses it: a damaged month of history reads as missing, with a warning."""
        return cls(
            settings.archive,
            simulated=settings.simulated,
            skip_damaged=True,
            current_name=settings.current_name,
        )

    def lock(self, name: str) -> FileLock:
        return lock(self.root / "locks" / f"{name}.lock")
