"""Skill on the real tables. Run as a module, it prints the tables of docs/results.md."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import calibration
from benchmarks.tables import TABLES, airports, forecasts_of, outside, pairs_of, stations_of
from bmacop import Backtest, run_backtest
from bmacop.verify import skill_interval

RIVALS = ("raw", "climatology", "paper", "emos")


def gains(name: str, variable: str) -> dict[str, dict[str, float]]:
    """The skill of `tuned` over each rival, with its interval."""
    cases = forecasts_of(name)[variable].cases
    cases = cases.assign(**{m: forecasts_of(name, m)[variable].cases["crps"] for m in RIVALS[2:]})
    found = {}
    for rival in RIVALS:
        columns = cases[["crps", rival, "valid_time"]].dropna()
        found[rival] = vars(skill_interval(*(columns[each].to_numpy() for each in columns)))
    return found


def pressure_errors_around_upgrade(method: str) -> pd.Series:
    """The median's absolute error at Virginia, by days since the model was upgraded."""
    pressure = forecasts_of("Virginia", method)["mslp"]
    errors = pressure.mixture.quantiles(0.5)[:, 0] - pressure.cases["observed"].to_numpy()
    days = (pressure.cases["valid_time"] - pd.Timestamp("2020-09-28")).dt.days
    return pd.Series(np.abs(errors), days.to_numpy())


def _margins() -> Iterator[Sequence[str]]:
    yield "Table", "Variable", "Cases", "CRPS", "Covers", *RIVALS
    for name in TABLES:
        for variable, found in forecasts_of(name).items():
            cases = found.cases
            scores = f"{cases['crps'].mean():.3f}", f"{1 - outside(cases['pit']):.0%}"
            skills = map(_gain, gains(name, variable).values())
            yield name, variable, f"{len(cases):,}", *scores, *skills


def _upgrade() -> Iterator[Sequence[str]]:
    days = range(11)
    yield "Day", *map(str, days)
    for method in ("paper", "emos", "tuned"):
        errors = pressure_errors_around_upgrade(method)
        yield f"`{method}`", *(f"{errors[day]:.1f}" for day in days)


def _backtest(name: str) -> Backtest:
    table, stations = TABLES[name], stations_of(name)
    return run_backtest(
        pairs_of(name),
        stations=stations,
        window=table.window,
        exchangeable=table.exchangeable,
        compare=True,
        mean_over=airports() if stations else None,
    )


def _joint() -> Iterator[Sequence[str]]:
    scores = (
        "energy_score",
        "euclidean_error",
        "reliability_index",
        "sharpness",
        "variogram_score",
    )
    yield "Forecast", "ES", "EE", "Δ", "DS", "VS", "Copula's gain in ES", "in VS"
    joint = _backtest("Virginia").summary["joint"]
    for name, values in joint["forecasts"].items():
        over = joint["copula_skill_over"].get(name)
        gains = [_gain(over[score], 2) if over else "" for score in (scores[0], scores[-1])]
        yield name, *(f"{values[score]:.3f}" for score in scores), *gains


def _coherence() -> Iterator[Sequence[str]]:
    yield "Table", "Coherence", "CRPS", "Gain over `none`", "Covers", "Spatial VS"
    for name in ("UWME 2004", "UWME 2002"):
        (means,) = _backtest(name).summary["coherence"]["across_stations"].values()
        label = f"{name}, {means['mean_stations']:.0f} stations, {means['cases']} days"
        for coherence, values in means["forecasts"].items():
            gain = _gain(values["crps_skill_over_none"]) if coherence != "none" else ""
            others = f"{values['coverage']:.0%}", f"{values['variogram_score']:.3f}"
            yield label, coherence, f"{values['crps']:.3f}", gain, *others
            label = ""


def _gain(skill: dict[str, Any], digits: int = 1) -> str:
    value, low, high = (f"{100 * skill[key]:z.{digits}f}" for key in ("value", "low", "high"))
    return f"{value}% [{low}, {high}]"


def main() -> None:
    for table in (_margins, _upgrade, *calibration.TABLES, _joint, _coherence):
        header, *rows = table()
        for row in (header, ["---"] * len(header), *rows):
            print(f"| {' | '.join(row)} |")
        print(flush=True)


if __name__ == "__main__":
    main()
