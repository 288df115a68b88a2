"""The content of scores.json: means and intervals as plain values, with None for unknown."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bmacop import __version__, verify
from bmacop.backtest.coherence import CoherenceScores
from bmacop.backtest.events import summarise_events
from bmacop.backtest.hindcast import Hindcast
from bmacop.times import format_time
from bmacop.variables import VARIABLES
from bmacop.verify.ensembles import finish_ensembles, tally_ensembles
from bmacop.verify.events import EventTally
from bmacop.verify.joint import JOINT_SCORES
from bmacop.verify.margins import MARGIN_SCORES
from bmacop.verify.network import NETWORK_SCORES

FORMAT_VERSION = 1

Summary = dict[str, Any]


def summarise(
    cases: pd.DataFrame,
    scores: xr.Dataset,
    scale: verify.Scale,
    coherence: CoherenceScores,
    events: Mapping[str, EventTally],
    hindcast: Hindcast,
    *,
    simulated: bool,
) -> Summary:
    rivals = [str(name).removesuffix("_crps") for name in cases.filter(regex="(?<!^raw)_crps$")]
    overall = verify.summarise(scores)
    variables = overall["variable"].values.tolist()
    by_lead = verify.summarise(scores, by=["lead_hours"])
    return _plain(
        {
            "format_version": FORMAT_VERSION,
            "bmacop_version": __version__,
            "simulated": simulated,
            "options": hindcast.options.model_dump(mode="json"),
            "members": hindcast.table.members,
            "cases": len(cases),
            "stations": cases["station"].nunique(),
            "first_valid_time": format_time(cases["valid_time"].to_numpy().min()),
            "last_valid_time": format_time(cases["valid_time"].to_numpy().max()),
            "variables": {
                name: _variable(
                    rows, overall.sel(variable=name), by_lead.sel(variable=name), rivals
                )
                for name in variables
                if len(rows := cases[cases["variable"] == name])
            },
            "joint": _joint(scores, overall, variables, scale),
            "ensembles": _ensembles(scores) if "ensemble" in scores.dims else {},
            "events": summarise_events(events),
            "coherence": {
                "samples": coherence.samples,
                "across_stations": _coherence(coherence.across_stations, variables),
                "across_leads": _coherence(coherence.across_leads, variables),
            },
        }
    )


def _variable(
    rows: pd.DataFrame, means: xr.Dataset, by_lead: xr.Dataset, rivals: Sequence[str]
) -> Summary:
    crps, valid_time = rows["crps"].to_numpy(), rows["valid_time"].to_numpy()

    def rival_means(cases: pd.DataFrame) -> Summary:
        return {name: {"crps": cases[f"{name}_crps"].mean()} for name in rivals}

    return {
        "units": VARIABLES[str(means["variable"].values)].units,
        "cases": len(rows),
        "statuses": rows["status"].value_counts().to_dict(),
        "forecasts": _by(means, "margin", MARGIN_SCORES) | rival_means(rows),
        "crps_skill_over": {
            name: asdict(verify.skill_interval(crps, rows[f"{name}_crps"].to_numpy(), valid_time))
            for name in ("raw", *rivals)
        },
        "pit_histogram": means["pit_histogram"].sel(margin="bma").values.tolist(),
        "by_lead_hours": {
            str(lead): _by(by_lead.sel(lead_hours=lead), "margin", MARGIN_SCORES)
            | rival_means(cases)
            for lead, cases in rows.groupby("lead_hours")
        },
    }


def _joint(
    scores: xr.Dataset, means: xr.Dataset, variables: Sequence[str], scale: verify.Scale
) -> Summary:
    def skill(score: str, reference: str) -> Summary:
        values, references = scores[score].sel(forecast=["copula", reference]).values.T
        return asdict(verify.skill_interval(values, references, scores["valid_time"].values))

    return {
        "cases": means["joint_cases"].item(),
        "scale": {
            name: {"mean": mean, "sd": sd}
            for name, mean, sd in zip(variables, scale.mean, scale.sd, strict=True)
            if not np.isnan(sd)
        },
        "forecasts": _by(means, "forecast", (*JOINT_SCORES, "reliability_index")),
        "copula_skill_over": {
            name: {score: skill(score, name) for score in ("energy_score", "variogram_score")}
            for name in means["forecast"].values.tolist()
            if name != "copula"
        },
    }


def _ensembles(scores: xr.Dataset) -> Summary:
    means = finish_ensembles(tally_ensembles(scores).sum("lead_hours"))
    names = {"weight": "weight", "raw_crps": "crps", "crps_skill_over_raw": "crps_skill"}
    return {
        ensemble: {
            variable: {key: means[f"ensemble_{name}"].values[e, v] for key, name in names.items()}
            for v, variable in enumerate(means["variable"].values.tolist())
        }
        for e, ensemble in enumerate(means["ensemble"].values.tolist())
    }


def _coherence(rows: pd.DataFrame, variables: Sequence[str]) -> Summary:
    summary = {}
    for variable in (name for name in variables if len(rows) and name in set(rows["variable"])):
        own = rows[rows["variable"] == variable]
        unrelated = own[own["forecast"] == "none"]
        crps, valid_time = unrelated["crps"].to_numpy(), unrelated["valid_time"].to_numpy()
        summary[variable] = {
            "cases": len(unrelated),
            "mean_stations": unrelated["stations"].mean(),
            "forecasts": {
                name: {score: scores[score].mean() for score in NETWORK_SCORES if score in scores}
                | {
                    "crps_skill_over_none": asdict(
                        verify.skill_interval(scores["crps"].to_numpy(), crps, valid_time)
                    )
                }
                for name, scores in own.groupby("forecast", sort=False)
            },
        }
    return summary


def _by(means: xr.Dataset, dimension: str, scores: Sequence[str]) -> Summary:
    return {
        label: {score: means[score].values[row] for score in scores}
        for row, label in enumerate(means[dimension].values.tolist())
    }


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
