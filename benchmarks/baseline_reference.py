"""The fits by the R package ensembleBMA that method `paper` must match, with their windows."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bmacop import bma
from bmacop.arrays import Floats
from bmacop.bma.paper import fit_windows
from bmacop.variables import VARIABLES

LOGLIK_TOLERANCE = 0.02
CDF_TOLERANCE = 0.02


@dataclass(frozen=True)
class ReferenceBatch:
    """Fits that share a table, a variable and a set of members. Units are the table's own."""

    model: bma.Model
    windows: bma.Windows
    members: Floats  # (B, K)
    observed: Floats  # (B,)
    records: pd.DataFrame

    def fit(self) -> bma.Margins:
        return fit_windows(self.model, self.windows, self.members)


def read_records(data: Path) -> pd.DataFrame:
    lines = (data / "reference" / "ensemblebma_fits.jsonl").read_text().splitlines()
    return pd.DataFrame([json.loads(line) for line in lines])


def read_batches(data: Path) -> list[ReferenceBatch]:
    batches = []
    for name, of_table in read_records(data).groupby("table"):
        table = pd.read_csv(data / "pairs" / f"{name}.csv", dtype={"station": str})
        table = table.set_index(["variable", "station", "valid_time"]).sort_index()
        for _, records in of_table.groupby(["variable", of_table["members"].map(len)]):
            batches.append(_batch(table, records))
    return batches


def is_matched(records: pd.DataFrame, loglik: Any, cdf_at_observed: Any) -> pd.Series:
    likely_enough = records["loglik"] - loglik <= LOGLIK_TOLERANCE
    return likely_enough & ((records["cdf_at_observed"] - cdf_at_observed).abs() <= CDF_TOLERANCE)


def _batch(table: pd.DataFrame, records: pd.DataFrame) -> ReferenceBatch:
    first = records.iloc[0]
    columns = ["observed", *first["members"]]
    past, present = [], []
    for record in records.to_dict("records"):
        cases = table.xs((record["variable"], record["station"]))[columns]
        past.append(cases[record["train_first"] : record["train_last"]].to_numpy())
        present.append(cases.loc[record["valid_time"]].to_numpy())
    training, forecast = np.array(past), np.array(present)
    groups = bma.member_groups(first["members"], ["*"] if first["exchangeable"] else [])
    model = bma.Model("paper", VARIABLES[first["variable"]], 48, int(first["window"]), groups)
    windows = bma.Windows(training[:, :, 1:], training[:, :, 0])
    return ReferenceBatch(model, windows, forecast[:, 1:], forecast[:, 0], records)
