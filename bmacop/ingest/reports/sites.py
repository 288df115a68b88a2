"""NCEI files a town's SYNOP under its airport's id. This tells such reports from the airport's."""

import logging

import numpy as np
import pandas as pd

from bmacop.arrays import Bools
from bmacop.ingest.reports.report import Kind

log = logging.getLogger(__name__)

_KM_A_DEGREE = 111.2
# One site's two kinds of report may be placed a few kilometres apart, through rounding alone.
_OTHER_SITE_KM = 5.0
# Whole degrees and ten minutes make a typical difference of a third of this.
_OTHER_THERMOMETER_K = 1.0
_FEWEST_COMPARISONS = 3
_SAME_TIME = pd.Timedelta(minutes=15)


def from_another_site(records: pd.DataFrame) -> Bools:
    """The synoptic reports that differ from the airport's in position or, as a rule, temperature.

    `records` has `station`, `time`, `kind` and any of `latitude`, `longitude` and `temperature`.
    """
    columns = ["station", "time", "kind", "latitude", "longitude", "temperature"]
    rows = records.reindex(columns=columns).assign(row=np.arange(len(records))).sort_values("time")
    synoptic = rows["kind"] == Kind.SYNOPTIC
    elsewhere = np.zeros(len(records), bool)
    if synoptic.all() or not synoptic.any():
        return elsewhere
    pairs = pd.merge_asof(
        rows[synoptic],
        rows[~synoptic].assign(airport_time=rows["time"]),
        on="time",
        by="station",
        direction="nearest",
        tolerance=pd.Timedelta(days=1),
        suffixes=("", "_airport"),
    ).dropna(subset="airport_time")
    north = pairs["latitude"] - pairs["latitude_airport"]
    east = (pairs["longitude"] - pairs["longitude_airport"]) * np.cos(np.radians(pairs["latitude"]))
    placed = (pairs[["latitude", "latitude_airport"]].abs() <= 90).all(axis="columns")
    far = placed & (_KM_A_DEGREE * np.hypot(north, east) > _OTHER_SITE_KM)

    temperatures = pairs[["temperature", "temperature_airport"]].replace(np.inf, np.nan)
    difference = (temperatures["temperature"] - temperatures["temperature_airport"]).abs()
    difference = difference.where((pairs["time"] - pairs["airport_time"]).abs() <= _SAME_TIME)
    by_year = difference.groupby([pairs["station"], pairs["time"].dt.year])
    unlike = by_year.transform("median") > _OTHER_THERMOMETER_K
    unlike &= by_year.transform("count") >= _FEWEST_COMPARISONS

    strangers = pairs[far | unlike]
    for station, count in strangers["station"].value_counts().items():
        log.warning("%s: left out %d SYNOP reports that come from another site", station, count)
    elsewhere[strangers["row"].to_numpy()] = True
    return elsewhere
