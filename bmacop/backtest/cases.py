"""The table of cases: one row for each scored forecast of one variable."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bmacop.arrays import Bools, Floats
from bmacop.backtest.hindcast import Hindcast
from bmacop.backtest.rivals import reported_crps
from bmacop.bma import Status

_QUANTILES = {"q05": 0.05, "q10": 0.1, "q50": 0.5, "q90": 0.9, "q95": 0.95}


def case_table(hindcast: Hindcast, scored: Bools, rivals: Mapping[str, Floats]) -> pd.DataFrame:
    """Sorted by station, valid time and lead. Each rival's CRPS is the column `<name>_crps`."""
    variables = np.flatnonzero(scored.any(axis=(0, 2, 3))).tolist()
    rows = pd.concat(_rows(hindcast, rivals, scored, variable) for variable in variables)
    return rows.sort_values(["station", "valid_time", "lead_hours"], ignore_index=True)


def _rows(
    hindcast: Hindcast, rivals: Mapping[str, Floats], scored: Bools, variable: int
) -> pd.DataFrame:
    table, name = hindcast.table, hindcast.table.variables[variable]
    leads, stations, times = places = np.nonzero(scored[:, variable])
    observed = table.observed[variable, stations, times]
    margins = hindcast.case_margins(variable, *places)
    quantiles = margins.mixture.quantiles(np.array(list(_QUANTILES.values())))
    columns = {
        "station": np.array(table.stations.ids, object)[stations],
        "valid_time": table.valid_time[times],
        "lead_hours": table.lead_hours[leads],
        "variable": name,
        "observed": observed,
        "status": pd.Series(margins.status).map({status: status.label for status in Status}),
        "train_loglik": margins.train_loglik,
        "cdf_at_observed": margins.mixture.unordered().pit_bounds(observed)[1],
        "crps": margins.mixture.crps(observed),
        "raw_crps": reported_crps(name, table.ensemble[leads, variable, stations, times], observed),
        **dict(zip(_QUANTILES, quantiles.T, strict=True)),
    }
    columns |= {f"{rival}_crps": crps[:, variable][places] for rival, crps in rivals.items()}
    return pd.DataFrame(columns)
