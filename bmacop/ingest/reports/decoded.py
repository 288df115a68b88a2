"""Archives give a report twice, as decoded columns and as METAR text. This joins the two."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bmacop import units
from bmacop.arrays import Bools, Ints, Times
from bmacop.ingest.reports.metar import REBUILT, Metar, decode
from bmacop.ingest.reports.report import Kind, Readings, readings_table

_SAME_REPORT_SECONDS = 15 * 60
_LARGEST_ZONE_SECONDS = 14 * 3600
_SHARE_THAT_SHOWS_A_ZONE = 0.9
_KNOTS_PER_M_S = units.convert(1.0, "m s-1", "knots")
_NO_TEXT = Metar("", 0, 0, Readings())


def join_with_text(
    columns: pd.DataFrame, texts: Sequence[str], *, edited: bool = False
) -> pd.DataFrame:
    """A table of reports. `columns` has `station`, `time` and any fields of `Readings`.

    A column wins over the text, since the archive may have corrected it. A column of no rain
    needs the text's word, for archives write zero whenever the text has no rain group, dead gauge
    or not. Where amounts were `edited`, rain that the text states may have moved to another hour.
    """
    columns = columns.reset_index(drop=True)
    metars = [decode(text) or _NO_TEXT for text in texts]
    time, belongs = _true_times(columns["time"].to_numpy("datetime64[s]"), metars)
    metars = [metar if fits else _NO_TEXT for metar, fits in zip(metars, belongs, strict=True)]
    from_text = readings_table(metar.readings for metar in metars)

    reports = from_text.assign(
        station=columns["station"], call_sign=[metar.call_sign for metar in metars], time=time
    )
    for name in columns.columns.intersection(from_text.columns):
        overruled = columns[name].isna()
        if name == "kind":
            overruled = columns[name] == Kind.UNSTATED
        elif name == "running_rain":
            original = belongs & ~np.array([REBUILT in text for text in texts], bool)
            moved = edited & (from_text[name] > 0)
            overruled |= (columns[name] == 0) & original & ~moved
        elif name == "pressure":  # the text leaves out the hundreds, which decoders can get wrong
            overruled |= (columns[name] - from_text[name]).abs().round() == 100
        elif name in ("wind", "gust"):  # they also take knots for m s-1 in a mistyped group
            overruled |= (columns[name] / from_text[name] - _KNOTS_PER_M_S).abs() < 0.01
            if name == "gust":
                overruled |= (columns[name] == 0) & (from_text[name] > 0)
        elif name in ("peak", "peak_age"):
            overruled |= from_text["peak"].notna()
        reports[name] = columns[name].mask(overruled, from_text[name]).astype(float)
    return reports


def _true_times(stated: Times, metars: Sequence[Metar]) -> tuple[Times, Bools]:
    """Each row's time, and whether its text is a report of that time.

    A METAR is in UTC whatever zone its row is in, so the texts reveal and undo local time.
    """
    offset = _offsets(stated, metars)
    in_a_zone = (np.abs(offset) <= _LARGEST_ZONE_SECONDS) & (offset % 900 == 0)
    with_text = sum(metar is not _NO_TEXT for metar in metars)
    shift = np.zeros(len(stated), np.int64)
    if in_a_zone.sum() > _SHARE_THAT_SHOWS_A_ZONE * with_text:
        shift = pd.Series(offset).where(in_a_zone).ffill().bfill().to_numpy(np.int64)
    return stated + shift.astype("timedelta64[s]"), np.abs(offset - shift) <= _SAME_REPORT_SECONDS


def _offsets(stated: Times, metars: Sequence[Metar]) -> Ints:
    """Seconds from the stated time to the text's; days, if the text is not from about then."""
    day = np.array([metar.day for metar in metars], np.int64)
    seconds = np.array([metar.seconds for metar in metars], np.int64)
    today = stated.astype("datetime64[D]")
    days_apart = np.full(len(stated), 9)
    for step in (-1, 0, 1):
        date = today + step
        days_apart[(date - date.astype("datetime64[M]")).astype(np.int64) + 1 == day] = step
    return days_apart * 86400 + seconds - (stated - today).astype(np.int64) // 60 * 60
