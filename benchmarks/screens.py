"""What the screens set aside on real tables, and the smallest injected faults that they catch."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import bmacop
from benchmarks.figures import Figure
from bmacop.arrays import Floats
from bmacop.backtest.hindcast import Hindcast
from bmacop.backtest.table import Table
from bmacop.bma import History, Model
from bmacop.forecaster import Forecaster, Options
from bmacop.screen import screen
from bmacop.times import DAY
from bmacop.variables import VARIABLES
from tests.support.needs import SHARED_DATA

_PAIRS = SHARED_DATA / "pairs"
# Those with one member of their own, or a few, and the rest alike.
_EXCHANGEABLE = {"ecmwf": "P*", "gefs": "m*"}
_FAULTS = (("tmax", 1), ("mslp", 1), ("mslp", -1), ("wind_max", 1), ("precip", 1))
_SIZES = np.r_[5:100, 100:1000:10]
_CAUGHT = 0.95


def tables() -> Iterator[tuple[str, Table, Options]]:
    for path in sorted(_PAIRS.glob("*.csv*")):
        if "stations" not in path.name and "humidity" not in path.name:
            listed = _PAIRS / "uwme_2004_stations.csv" if "2004" in path.name else None
            table = Table.of(
                bmacop.read_pairs(path), bmacop.read_stations(listed) if listed else None
            )
            glob = _EXCHANGEABLE.get(path.name.partition("_")[0], ())
            yield path.name, table, Options(window=20, exchangeable=glob)


def histories(table: Table, options: Options) -> Iterator[tuple[Model, History]]:
    for lead, (days,) in table.series.items():
        times = np.arange(table.valid_time[days[0]], table.valid_time[days[-1]] + DAY, DAY)
        for name in table.variables:
            members, observed = (
                table.read_members(name, lead, times),
                table.read_observed(name, times),
            )
            yield Forecaster(table, options).model(name, lead), History(times, members, observed)


def set_aside(table: Table, options: Options) -> Floats:
    """Members' values set aside and present, then the same for observations."""
    counts = np.zeros(4)
    for model, history in histories(table, options):
        present = np.isfinite(history.members).sum()
        found = screen(model, history)
        lost = present - np.isfinite(found.history.members).sum()
        counts += lost, present, found.rejected.sum(), np.isfinite(history.observed).sum()
    return counts


def measure() -> Iterator[Figure]:
    counts, rises = [], []
    for name, table, options in tables():
        counts.append(set_aside(table, options))
        if counts[-1][::2].any():
            rises.append(
                (_crps(table, options) / _crps(table, options.but(screen=False))).max() - 1
            )
        if "five_variables" in name:
            yield from _smallest_faults(table, options)
    if counts:
        total, each = np.sum(counts, axis=0), np.array(counts)
        for what, i in (("Members' values", 0), ("Observations", 2)):
            worst = f"{100 * (each[:, i] / each[:, i + 1]).max():.3f}% in the worst table"
            yield Figure(f"{what} set aside", 100 * total[i] / total[i + 1], "%", "0.1%", worst)
        yield Figure("The largest rise in a table's CRPS", 100 * max(rises), "%", "0.1%")


def _crps(table: Table, options: Options) -> Floats:
    hindcast, scored, means = Hindcast(table, options), table.scored_cases(options.window, None), []
    for v in range(len(table.variables)):
        _, stations, times = places = np.nonzero(scored[:, v])
        mixture = hindcast.case_margins(v, *places).mixture
        means.append(mixture.crps(table.observed[v, stations, times]).mean())
    return np.array(means)


def _smallest_faults(table: Table, options: Options) -> Iterator[Figure]:
    """A fault is added on every tenth day, to one member or to the observation."""
    series = {model.variable.name: (model, past) for model, past in histories(table, options)}
    for name, sign in _FAULTS:
        model, history = series[name]
        days = np.arange(40, len(history.valid_time), 10)
        days = days[np.isfinite(history.observed[0, days] + history.members[0, days, 0])]
        for part in ("members", "observed"):
            for size in sign * _SIZES:
                faulty = replace(
                    history, members=history.members.copy(), observed=history.observed.copy()
                )
                cells = (0, days, 0)[: getattr(faulty, part).ndim]
                getattr(faulty, part)[cells] += size
                if np.isnan(getattr(screen(model, faulty).history, part)[cells]).mean() >= _CAUGHT:
                    work = f"Smallest fault in {name}, {part}, caught on {_CAUGHT:.0%} of days"
                    yield Figure(work, size, VARIABLES[name].units)
                    break
