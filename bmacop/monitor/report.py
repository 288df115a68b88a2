"""The verification report: one HTML page that needs no other file and no script."""

import base64
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import xarray as xr

from bmacop import __version__
from bmacop.arrays import Floats
from bmacop.bma import members_by_ensemble
from bmacop.files import write_text
from bmacop.monitor import forecast_figures, score_figures
from bmacop.monitor.style import forecast_name, units_of
from bmacop.stations import Stations
from bmacop.times import Time, format_time, now
from bmacop.variables import VARIABLES
from bmacop.verify import Estimate, skill_interval
from bmacop.verify.ensembles import finish_ensembles, tally_ensembles
from bmacop.verify.events import EventScores
from bmacop.verify.summary import add_tallies, finish, largest_ensemble, tally


@dataclass(frozen=True)
class Example:
    """The one case whose joint distribution is drawn. It need not have been observed yet."""

    station: str
    valid_time: Time
    lead_hours: int
    samples: Floats  # (V, N)
    members: Floats  # (V, K)
    observed: Floats  # (V,)


@dataclass(frozen=True)
class Report:
    """What a report is made from. A part that is None or empty is left off the page."""

    title: str
    simulated: bool
    stations: Stations
    cases: Iterable[xr.Dataset]
    """Batches from `score_cases`. Only one is held at a time if `ensemble_size` is given."""
    correlation: Floats | None = None  # (S, V, V)
    weights: xr.DataArray | None = None  # (variable, member)
    example: Example | None = None
    variables: Sequence[str] = ()
    """Those of `correlation` and `example`. By default, those of the cases."""
    ensemble_size: int | None = None
    events: Mapping[str, EventScores] = field(default_factory=dict)
    attribution: str = ""
    """The credit that the ensembles' producers ask for."""


def write_report(path: Path, report: Report) -> None:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bmacop.monitor", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "number": _number,
        "percent": _percent,
        "png": lambda image: f"data:image/png;base64,{base64.b64encode(image).decode()}",
        "forecast": forecast_name,
        "units": units_of,
        "long_name": lambda variable: VARIABLES[variable].long_name,
        "time": format_time,
    }
    scores = _scores(report)
    variables = list(report.variables or (scores["variables"] if scores else ()))
    verified = {name: each for name, each in report.events.items() if each.cases}
    page = environment.get_template("report.html.jinja").render(
        report=report,
        variables=variables,
        scores=scores,
        names=dict(zip(report.stations.ids, report.stations.names, strict=True)),
        pictures=_forecast_pictures(report, variables) if variables else {},
        ensembles=_ensembles(report.weights, scores["by_ensemble"] if scores else None),
        reliability=score_figures.reliability_diagrams(verified) if verified else None,
        created=now(),
        version=__version__,
    )
    write_text(path, page)


def _scores(report: Report) -> dict[str, Any] | None:
    batches = report.cases if report.ensemble_size else list(report.cases)
    size = report.ensemble_size or max(map(largest_ensemble, batches), default=1)
    tallies: dict[str, xr.Dataset] = {}
    for cases in batches:
        for label in ("valid_time", "lead_hours", "station"):
            sums = tally(cases, by=[label], rank_bins=size + 1)
            tallies[label] = add_tallies(tallies.get(label), sums)
        if "ensemble" in cases.dims:
            sums = tally_ensembles(cases).sum("lead_hours")
            tallies["ensemble"] = add_tallies(tallies.get("ensemble"), sums)
    if not tallies or not tallies["valid_time"]["cases"].any():
        return None

    daily = tallies["valid_time"]
    daily = daily.isel(valid_time=daily["cases"].values.any(axis=1))
    overall = finish(daily.sum("valid_time", skipna=False))
    variables = overall["variable"].values.tolist()

    def skill(sums: xr.DataArray, **forecast_and_reference: list[str]) -> Estimate:
        values, reference = sums.sel(forecast_and_reference).values.T
        return skill_interval(values, reference, daily["valid_time"].values)

    return {
        "variables": variables,
        "times": daily["valid_time"].values,
        "overall": overall,
        "by_lead": finish(tallies["lead_hours"]),
        "by_station": finish(tallies["station"]),
        "by_ensemble": finish_ensembles(tallies["ensemble"]) if "ensemble" in tallies else None,
        "crps_skill": {
            name: skill(daily["crps"].sel(variable=name), margin=["bma", "raw"])
            for name in variables
        },
        "copula_skill": {
            (score, reference): skill(daily[score], forecast=["copula", reference])
            for score in ("energy_score", "variogram_score")
            for reference in ("raw", "independence")
        },
        "ranks": score_figures.rank_histograms(overall) if overall["joint_cases"] else None,
        "pit": score_figures.pit_histograms(overall),
        "over_time": score_figures.scores_over_time(daily),
    }


def _ensembles(weights: xr.DataArray | None, scores: xr.Dataset | None) -> xr.Dataset | None:
    """Each named ensemble's members, weight and scores, by variable."""
    if weights is None:
        return None
    ensembles = members_by_ensemble(weights["member"].values.tolist())
    if scores is None and len(ensembles) == 1:
        return None
    shares = [weights.isel(member=rows).sum("member").values for rows in ensembles.values()]
    table = xr.Dataset(
        {
            "members": ("ensemble", [len(rows) for rows in ensembles.values()]),
            "weight": (("ensemble", "variable"), shares),
        },
        {"ensemble": list(ensembles), "variable": weights["variable"].values},
    )
    return table if scores is None else table.assign(scores.reindex_like(table))


def _forecast_pictures(report: Report, variables: Sequence[str]) -> dict[str, bytes]:
    pictures = {}
    if example := report.example:
        rows = np.flatnonzero(np.isfinite(example.samples).all(axis=1)).tolist()
        if rows:
            pictures["joint"] = forecast_figures.joint_distribution(
                [variables[row] for row in rows],
                example.samples[rows],
                example.members[rows],
                example.observed[rows],
                "Simulated data" if report.simulated else "",
            )
    if report.correlation is not None and len(variables) > 1:
        mean = report.correlation.mean(axis=0)
        pictures["matrix"] = forecast_figures.correlation_matrix(variables, mean)
        placed = np.flatnonzero(np.isfinite(report.stations.latitude + report.stations.longitude))
        if len(placed) > 1:
            pictures["map"] = forecast_figures.correlation_map(
                variables, report.correlation[placed], report.stations.take(placed)
            )
    if report.weights is not None:
        pictures["weights"] = forecast_figures.member_weights(report.weights)
    return pictures


def _percent(value: Any, sign: str = "") -> str:
    return _number(value, f"{sign}z.1%")


def _number(value: Any, form: str = "z.3f") -> str:
    if np.isnan(value := float(value)):
        return "\N{EN DASH}"
    return format(value, form).replace("-", "\N{MINUS SIGN}")
