"""What the marginal method has learnt in its scheduled training. It can be computed again."""

from dataclasses import dataclass
from pathlib import Path

from bmacop.bma import Model
from bmacop.store.cache import CacheFile
from bmacop.times import Time, run_id


@dataclass(frozen=True)
class Models:
    folder: Path
    simulated: bool

    def file(self, model: Model, trained_until: Time) -> CacheFile:
        name, lead = model.variable.name, model.lead_hours
        path = self.folder / f"{lead:03}h" / f"{run_id(trained_until)}.{name}.nc"
        return CacheFile(path, f"Method {model.method} for {name}, {lead} h ahead", self.simulated)
