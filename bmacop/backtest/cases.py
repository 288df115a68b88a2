"""The table of cases: one row for each scored forecast of one variable."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from bmacop.arrays import Bools, Floats
from bmacop.backtest.hindcast import Hindcast
from bmacop.bma import Status

_QUANTILES = {"q05": 0.05, "q10": 0.1, "q50": 0.5, "q90": 0.9, "q95": 0.95}


def case_table(
    hindcast: Hindcast, scored: Bools, scores: xr.Dataset, rivals: Mapping[str, Floats]
) -> pd.DataFrame:
    """Sorted by station, valid time and lead. Each rival's CRPS is the column `<name>_crps`."""
    variables = np.flatnonzero(scored.any(axis=(0, 2, 3))).tolist()
    rows = pd.concat(_rows(hindcast, scored, scores, rivals, variable) for variable in variables)
    return rows.sort_values(["station", "valid_time", "lead_hours"], ignore_index=True)


def _rows(
    hindcast: Hindcast,
    scored: Bools,
    scores: xr.Dataset,
    rivals: Mapping[str, Floats],
    variable: int,
) -> pd.DataFrame:
    table, name = hindcast.table, hindcast.table.variables[variable]
    leads, stations, times = places = np.nonzero(scored[:, variable])
    observed = table.observed[variable, stations, times]
    margins = hindcast.case_margins(variable, *places)
    quantiles = margins.mixture.quantiles(np.array(list(_QUANTILES.values())))
    labels = {
        "station": np.array(table.stations.ids, object)[stations],
        "valid_time": table.valid_time[times],
        "lead_hours": table.lead_hours[leads],
    }
    index = pd.MultiIndex.from_arrays([scores[label].values for label in labels])
    cases = index.get_indexer(pd.MultiIndex.from_arrays(list(labels.values())))
    crps = scores["crps"].sel(variable=name)
    columns = labels | {
        "variable": name,
        "observed": observed,
        "status": pd.Series(margins.status).map({status: status.label for status in Status}),
        "train_loglik": margins.train_loglik,
        "cdf_at_observed": margins.mixture.unordered().pit_bounds(observed)[1],
        "crps": crps.sel(margin="bma").values[cases],
        "raw_crps": crps.sel(margin="raw").values[cases],
        **dict(zip(_QUANTILES, quantiles.T, strict=True)),
    }
    columns |= {f"{rival}_crps": each[:, variable][places] for rival, each in rivals.items()}
    return pd.DataFrame(columns)
