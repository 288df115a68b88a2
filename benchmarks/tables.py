"""The real tables, how each is run, and a method's forecasts for them."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

from bmacop import Stations, read_pairs, read_stations
from bmacop.backtest.hindcast import Hindcast
from bmacop.backtest.rivals import climatology_crps, reported_crps
from bmacop.backtest.table import Table
from bmacop.bma import Mixture
from bmacop.forecaster import Options
from bmacop.times import parse_time
from tests.support.needs import SHARED_DATA

FOLDER = SHARED_DATA / "pairs"
CENTRES = ("CWAO", "DEMS", "ECMF", "EGRR", "RKSL")


@dataclass(frozen=True)
class RealTable:
    file: str
    window: int = 40
    exchangeable: tuple[str, ...] = ()
    score_from: str | None = None

    def options(self, method: str = "tuned") -> Options:
        return Options(method=method, window=self.window, exchangeable=self.exchangeable)


TABLES = {
    "UWME 2004": RealTable("uwme_2004_temperature.csv", 25),
    "UWME 2002": RealTable("uwme_2002_precipitation.csv", 25),
    "Virginia": RealTable("gefs_virginia_five_variables.csv", 40, ("m*",), "2019-06-05"),
    "Frankfurt": RealTable("ecmwf_frankfurt_precipitation.csv", 40, ("P*",), "2011-01-01"),
    "Magdeburg": RealTable("ecmwf_magdeburg_temperature.csv", 40, ("P*",), "2007-01-01"),
    "Sylt": RealTable("ecmwf_sylt_temperature.csv.gz", 40, ("P*",), "2005-01-01"),
    "Innsbruck": RealTable("gefs_innsbruck_tmin_precipitation.csv.gz", 40, ("m*",), "2003-01-01"),
    "Toulouse": RealTable("tigge_toulouse_temperature.csv.gz", 40, tuple(f"{c}*" for c in CENTRES)),
    "Virginia, 16 days": RealTable("gefs_virginia_16_days.csv.gz", 40, ("m*",)),
    "UWME 2007": RealTable("uwme_2007_ksea_kpdx.csv", 20),
    "UWME 2000": RealTable("uwme_2000_pressure.csv", 25),
}


@cache
def pairs_of(name: str) -> xr.Dataset:
    """Toulouse's centres are named as the ensembles of a site would be."""
    pairs = read_pairs(FOLDER / TABLES[name].file)
    if name == "Toulouse":
        pairs["member"] = [f"{member[:4]}/{member[4:]}" for member in pairs["member"].values]
    return pairs


def stations_of(name: str) -> Stations | None:
    return read_stations(FOLDER / "uwme_2004_stations.csv") if name == "UWME 2004" else None


def airports() -> list[str]:
    listed = pd.read_csv(FOLDER / "uwme_2004_stations.csv", dtype=str)
    return listed.loc[listed["network"] == "SA", "station"].tolist()


@dataclass(frozen=True)
class Forecasts:
    """One variable's scored cases, with their `observed`, `pit` and `crps`, and their margins."""

    cases: pd.DataFrame
    mixture: Mixture


def forecast(
    name: str, options: Options | None = None, given: xr.Dataset | None = None
) -> dict[str, Forecasts]:
    """By variable. The method may be `given` less than the table, whose cases are still scored."""
    real, stations = TABLES[name], stations_of(name)
    table, options = Table.of(pairs_of(name), stations), options or real.options()
    hindcast = Hindcast(table if given is None else Table.of(given, stations), options)
    scored = table.scored_cases(real.window, parse_time(real.score_from or "1970-01-01"))
    climatology = climatology_crps(table, options.history_days, scored)
    found = {}
    for v, variable in enumerate(table.variables):
        leads, rows, times = places = np.nonzero(scored[:, v])
        own_times = hindcast.table.valid_time.searchsorted(table.valid_time[times])
        mixture = hindcast.case_margins(v, leads, rows, own_times).mixture
        observed = table.observed[v, rows, times]
        low, high = mixture.pit_bounds(observed)
        columns = {
            "station": np.array(table.stations.ids)[rows],
            "valid_time": table.valid_time[times],
            "lead_hours": table.lead_hours[leads],
            "observed": observed,
            "pit": low + np.random.default_rng(0).random(len(low)) * (high - low),
            "crps": mixture.crps(observed),
            "raw": reported_crps(variable, table.ensemble[leads, v, rows, times], observed),
            "climatology": climatology[:, v][places],
        }
        found[variable] = Forecasts(pd.DataFrame(columns), mixture)
    return found


@cache
def forecasts_of(name: str, method: str = "tuned") -> dict[str, Forecasts]:
    return forecast(name, TABLES[name].options(method))


def outside(pit: pd.Series, level: float = 0.9) -> float:
    """The share of the observations outside the central interval."""
    return float(((pit - 0.5).abs() > level / 2).mean())
