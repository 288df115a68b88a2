"""What a method is compared with: the other methods, and a climatology of the known past."""

import numpy as np

from bmacop import verify
from bmacop.arrays import Bools, Floats, Ints
from bmacop.backtest.hindcast import Hindcast
from bmacop.backtest.table import Table
from bmacop.bma import METHODS
from bmacop.forecaster import Options
from bmacop.times import DAY, HOUR
from bmacop.variables import VARIABLES

# A climatology holds the days around the same date in earlier years, and the latest known ones.
_DAYS_AROUND, _LATEST_DAYS = 20, 30
_CASES_AT_ONCE = 10_000


def rivals_crps(table: Table, options: Options, scored: Bools) -> dict[str, Floats]:
    """The CRPS (L, V, S, T) of each rival on the scored cases."""
    others = [method for method in METHODS if method != options.method]
    rivals = {method: _method(table, options.but(method=method), scored) for method in others}
    return rivals | {"climatology": climatology_crps(table, options.history_days, scored)}


def reported_crps(variable: str, members: Floats, observed: Floats) -> Floats:
    """The CRPS of an ensemble (B, K), on the values that a station can tell apart."""
    return verify.ensemble_crps(
        *(verify.as_reported(VARIABLES[variable], x) for x in (members, observed))
    )


def _method(table: Table, options: Options, scored: Bools) -> Floats:
    hindcast, crps = Hindcast(table, options), np.full(scored.shape, np.nan)
    for variable in range(len(table.variables)):
        _, stations, times = places = np.nonzero(scored[:, variable])
        mixture = hindcast.case_margins(variable, *places).mixture
        crps[:, variable][places] = mixture.crps(table.observed[variable, stations, times])
    return crps


def climatology_crps(table: Table, history_days: int, scored: Bools) -> Floats:
    crps = np.full(scored.shape, np.nan)
    for lead, variable in np.argwhere(scored.any(axis=(2, 3))):
        days_back = _days_back(int(table.lead_hours[lead]), history_days)
        observed = table.observed[variable]
        cases = np.argwhere(scored[lead, variable])
        for stations, times in (
            cases[start : start + _CASES_AT_ONCE].T
            for start in range(0, len(cases), _CASES_AT_ONCE)
        ):
            wanted = table.valid_time[times, None] - days_back * DAY
            columns = table.valid_time.searchsorted(wanted)
            found = table.valid_time[columns] == wanted
            past = np.where(found, observed[stations[:, None], columns], np.nan)
            crps[lead, variable, stations, times] = reported_crps(
                table.variables[variable], past, observed[stations, times]
            )
    return crps


def _days_back(lead_hours: int, history_days: int) -> Ints:
    """From the valid time. All these days were over when the run started."""
    newest = -(-lead_hours * HOUR // DAY)
    days = newest + np.arange(history_days)
    from_the_date = np.abs((days + 182.6) % 365.25 - 182.6)
    return days[(from_the_date <= _DAYS_AROUND) | (days < newest + _LATEST_DAYS)]
