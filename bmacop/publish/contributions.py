"""Which ensembles took part in a forecast, with their weights and their recent raw skill."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bmacop.arrays import Floats, Ints
from bmacop.bma.model import LONE_ENSEMBLE, members_by_ensemble
from bmacop.config import Settings
from bmacop.store.archive import Archive
from bmacop.store.forecasts import ForecastFile, Header
from bmacop.store.netcdf import surviving_damage
from bmacop.store.scores import Scores, nearest_window
from bmacop.verify.ensembles import ensemble_weights


@dataclass(frozen=True)
class Contribution:
    """One ensemble's part in one forecast."""

    name: str
    attribution: str
    members: int
    members_present: int
    weight: Floats
    """(station, lead, variable): its members' share of the kernel weights."""
    raw_crps: Floats
    """(lead, variable): its own CRPS over about the last 30 verified days, or NaN."""

    @property
    def mean_weight(self) -> Floats:
        """(lead, variable), over the stations that have a forecast."""
        return _mean(self.weight)

    def describe(self, variables: tuple[str, ...]) -> str:
        """As in `gefs: 31 of 31 members; weight (raw CRPS): tmax 40% (1.21), precip 55% (0.83)`."""
        text = f"{self.name}: {self.members_present} of {self.members} members"
        columns = zip(variables, _mean(self.mean_weight), _mean(self.raw_crps), strict=True)
        parts = [
            f"{name} {np.nan_to_num(weight):.0%}" + ("" if np.isnan(crps) else f" ({crps:.2f})")
            for name, weight, crps in columns
        ]
        heading = "weight" if np.isnan(self.raw_crps).all() else "weight (raw CRPS)"
        return f"{text}; {heading}: {', '.join(parts)}"


def ensembles_in(settings: Settings, header: Header) -> dict[str, Ints]:
    """Where each ensemble's members stand, under the names that the ensembles have today."""
    if not settings.ensembles:
        return {LONE_ENSEMBLE: np.arange(len(header.members))}
    return members_by_ensemble([settings.current_name(member) for member in header.members])


def contributions(
    settings: Settings, archive: Archive, forecast: ForecastFile
) -> list[Contribution]:
    """One for each ensemble of the forecast, also for one that had not arrived."""
    header = forecast.header
    ensembles = ensembles_in(settings, header)
    weights = [
        ensemble_weights(forecast.array(f"{name}_kernel_weight"), ensembles)
        for name in header.variables
    ]
    by_ensemble = np.moveaxis(np.stack(weights, axis=2), 3, 0)
    raw_crps = recent_raw_crps(archive, header, list(ensembles))
    credits = {each.label: each.settings.attribution for each in settings.all_ensembles}
    present = np.isin(header.members, header.members_present)
    return [
        Contribution(name, credits.get(name, ""), len(rows), int(present[rows].sum()), weight, crps)
        for (name, rows), weight, crps in zip(ensembles.items(), by_ensemble, raw_crps, strict=True)
    ]


def recent_raw_crps(archive: Archive, header: Header, ensembles: list[str]) -> Floats:
    """(ensemble, lead, variable), NaN where it has not been verified."""
    scores = Scores(archive)
    labels: dict[str, list[Any]] = {
        "ensemble": ensembles,
        "lead_hours": list(header.lead_hours),
        "variable": list(header.variables),
    }
    with surviving_damage("The ensembles' raw skill is not given"):
        summary = scores.load(scores.network_summary)
        if summary is not None and "ensemble_crps" in summary:
            crps = summary["ensemble_crps"].sel(window_days=nearest_window(summary))
            return crps.reindex(labels).transpose(*labels).values
    return np.full([len(each) for each in labels.values()], np.nan)


def _mean(values: Floats) -> Floats:
    """Over the first axis, of the values that are known."""
    known = np.isfinite(values).sum(axis=0)
    return np.nansum(values, axis=0) / np.where(known > 0, known, np.nan)
