"""Whether `tuned` is honest in the tails, at long leads, and with members or reports missing."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd

from benchmarks import tables
from benchmarks.tables import CENTRES, forecast, forecasts_of, outside, pairs_of

LEVELS = (0.9, 0.98, 0.998)
# The leads of this table are the same days sixteen times over, so it is not pooled with the others.
LONG = "Virginia, 16 days"
_EVERY = 10


def pooled(*variables: str) -> list[tables.Forecasts]:
    every = (forecasts_of(name) for name in tables.TABLES if name != LONG)
    return [found[variable] for found in every for variable in variables if variable in found]


def pooled_pit(*variables: str) -> pd.Series:
    return pd.concat(found.cases["pit"] for found in pooled(*variables))


def rain_reliability(millimetres: float) -> pd.DataFrame:
    """The mean chance of more rain than this, and how often it fell, in classes of that chance."""
    chance = np.concatenate([1 - found.mixture.cdf(millimetres) for found in pooled("precip")])
    fell = np.concatenate([found.cases["observed"] > millimetres for found in pooled("precip")])
    days = pd.DataFrame({"chance": chance, "fell": fell})
    classes = days.groupby(np.digitize(chance, (0.02, 0.1, 0.3, 0.6)))
    return classes.mean().assign(cases=classes.size())


def wettest_sample(name: str) -> tuple[float, float]:
    """The highest of 20,000 samples of any forecast, and the table's highest observation."""
    rain = forecasts_of(name)["precip"]
    return rain.mixture.quantiles(1 - 0.5 / 20_000).max(), rain.cases["observed"].max()


def with_only(name: str, kept: Sequence[str]) -> pd.DataFrame:
    """Every tenth day has only these members, so that the method has learnt from them all."""
    pairs, parts = pairs_of(name), []
    day = np.arange(pairs.sizes["valid_time"]) % _EVERY
    for turn in range(_EVERY):
        ordinary = pairs["valid_time"].copy(data=day != turn)
        ensemble = pairs["ensemble"].where(ordinary | pairs["member"].isin(kept))
        cases = forecast(name, given=pairs.assign(ensemble=ensemble))["t2m"].cases
        parts.append(cases[cases["valid_time"].isin(pairs["valid_time"].values[day == turn])])
    return pd.concat(parts).dropna(subset="crps")


def members_of(centres: Sequence[str]) -> list[str]:
    return [member for member in pairs_of("Toulouse")["member"].values if member[:4] in centres]


@cache
def coverage_of_subsets() -> dict[tuple[str, ...], float]:
    """Of the 90% interval at Toulouse, on days when only these centres came."""
    subsets = (subset for size in range(1, len(CENTRES)) for subset in combinations(CENTRES, size))
    return {each: 1 - outside(with_only("Toulouse", members_of(each))["pit"]) for each in subsets}


def centres_alone() -> dict[str, float]:
    """The CRPS at Toulouse of a site that has only one centre."""
    pairs, crps = pairs_of("Toulouse"), {}
    for centre in CENTRES:
        options = tables.TABLES["Toulouse"].options().but(exchangeable="*")
        found = forecast("Toulouse", options, pairs.sel(member=members_of([centre])))
        crps[centre] = found["t2m"].cases["crps"].mean()
    return crps


def cost_of_joining() -> dict[str, float]:
    """How much each centre raises the CRPS in its first month, if it joins after a year."""
    pairs, rises = pairs_of("Toulouse"), {}
    joins = pairs["valid_time"].values[0] + np.timedelta64(365, "D")
    for centre in CENTRES:
        others, means = ~pairs["member"].isin(members_of([centre])), []
        for present in (others | (pairs["valid_time"] >= joins), others):
            given = pairs.assign(ensemble=pairs["ensemble"].where(present))
            cases = forecast("Toulouse", given=given)["t2m"].cases
            means.append(cases.loc[cases["valid_time"] >= joins, "crps"].head(30).mean())
        rises[centre] = means[0] / means[1] - 1
    return rises


def hidden_stations() -> pd.DataFrame:
    """UWME's cases, forecast with the observations of a fifth of the stations hidden in turn."""
    pairs, parts = pairs_of("UWME 2004"), []
    for fifth in range(5):
        hidden = pairs["station"].values[fifth::5]
        given = pairs.assign(observed=pairs["observed"].where(~pairs["station"].isin(hidden)))
        cases = forecast("UWME 2004", given=given)["t2m"].cases
        parts.append(cases[cases["station"].isin(hidden)])
    return pd.concat(parts)


def by_lead(variable: str) -> pd.DataFrame:
    """The 90% interval's coverage, and the gain over climatology."""
    leads = forecasts_of(LONG)[variable].cases.dropna().groupby("lead_hours")
    gain = 1 - leads["crps"].mean() / leads["climatology"].mean()
    return pd.DataFrame({"covers": 1 - leads["pit"].apply(outside), "gain": gain})


def _tails() -> Iterator[Sequence[str]]:
    yield "Outside the interval of", "Cases", *(f"{level:.1%}" for level in LEVELS)
    pit = pooled_pit("t2m", "tmax", "tmin", "mslp")
    yield "Temperature and pressure", f"{len(pit):,}", *(f"{outside(pit, x):.2%}" for x in LEVELS)
    for label, pit in (
        ("Wind", pooled_pit("wind_max")),
        ("Wind, 16 days", forecasts_of(LONG)["wind_max"].cases["pit"]),
    ):
        shares = (f"{(pit > level).mean():.2%}" for level in LEVELS)
        yield f"{label}, above that quantile", f"{len(pit):,}", *shares


def _rain() -> Iterator[Sequence[str]]:
    yield "Forecast → observed", "Under 2%", "2-10%", "10-30%", "30-60%", "Over 60%"
    for millimetres in (10, 25):
        rows = rain_reliability(millimetres).itertuples()
        yield (
            f"Over {millimetres} mm",
            *(f"{row.chance:.1%} → {row.fell:.1%} ({row.cases:,})" for row in rows),
        )


def _wettest() -> Iterator[Sequence[str]]:
    yield "Table", "Wettest sample, mm", "Wettest day, mm"
    for name in tables.TABLES:
        if "precip" in forecasts_of(name):
            yield name, *(f"{amount:.0f}" for amount in wettest_sample(name))


def _leads() -> Iterator[Sequence[str]]:
    days = (1, 3, 7, 11, 16)
    yield "Gain on day", *map(str, days), "Least", "Covers"
    for variable in forecasts_of(LONG):
        covers, gain = (by_lead(variable)[column] for column in ("covers", "gain"))
        shown = (*(gain[24 * day] for day in days), gain.min())
        yield variable, *(f"{x:z.1%}" for x in shown), f"{covers.min():.1%}-{covers.max():.1%}"


def _missing() -> Iterator[Sequence[str]]:
    yield "Case", "Measured"
    three = with_only("Magdeburg", ["P1", "P2", "P3"])
    yield "Magdeburg with 3 of 52 members covers", f"{1 - outside(three['pit']):.1%}"
    hidden = hidden_stations()
    yield "UWME's stations without observations cover", f"{1 - outside(hidden['pit']):.1%}"
    yield (
        "Their CRPS, and the raw ensemble's",
        "{:.3f}, {:.3f}".format(*hidden[["crps", "raw"]].mean()),
    )
    covers = pd.Series([*coverage_of_subsets().values()], [*map(len, coverage_of_subsets())])
    for label, each in (("one centre", covers[covers.index == 1]), ("any subset", covers)):
        yield f"Toulouse with {label} covers", f"{each.min():.1%}-{each.max():.1%}"
    yield "The CRPS of its best centre alone", f"{min(centres_alone().values()):.3f}"
    yield "A late centre's first month costs at most", f"{max(cost_of_joining().values()):.1%}"


TABLES = (_tails, _rain, _wettest, _leads, _missing)
