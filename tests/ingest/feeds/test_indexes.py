import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bmacop.ingest.feeds import ecmwf, gefs
from bmacop.ingest.feeds.download import Span
from bmacop.ingest.feeds.web import BadReply
from tests.support.needs import shared

QUARTER_DEGREE = {
    "t2m": [10], "tmax": [13], "tmin": [14], "wind_max": [15, 16], "precip": [18],
    "gust_max": [2], "rh_min": [12],
}  # fmt: skip
LINES_WANTED = {
    # PRMSL is the last line, and MSLET is not it.
    "gep01.t00z.pgrb2s.0p25.f015.idx": QUARTER_DEGREE | {"mslp": [38]},
    "geavg.t00z.pgrb2s.0p25.f009.idx": QUARTER_DEGREE | {"mslp": [38]},
    # Its extremes span no time, and it has no precipitation.
    "geavg.t00z.pgrb2s.0p25.f000.idx": {
        "t2m": [11], "tmax": [11], "tmin": [11], "wind_max": [16, 17], "mslp": [26],
        "gust_max": [2], "rh_min": [13],
    },
    # There are winds at 10 mb too.
    "gec00.t00z.pgrb2a.0p50.f432.idx": {
        "t2m": [63], "tmax": [65], "tmin": [66], "wind_max": [67, 68], "precip": [69], "mslp": [85],
        "rh_min": [64],
    },
    # Of two APCP lines, the one for 6-7 h; neither APTMP nor TMP at 2 mb.
    "gfs.t00z.pgrb2.0p25.f007.idx": {
        "t2m": [581], "tmax": [586], "tmin": [587], "wind_max": [588, 589], "precip": [596],
        "mslp": [1], "gust_max": [14], "rh_min": [584],
    },
}  # fmt: skip
ECMWF_INDEX = "aifs_single_20250301_00z_6h.index"


def test_every_real_index_has_a_test():
    assert {path.name for path in shared("grib/index").iterdir()} == {*LINES_WANTED, ECMWF_INDEX}


@pytest.mark.parametrize("name", LINES_WANTED)
def test_real_ncep_index(name):
    text = shared(f"grib/index/{name}").read_text()
    offsets = [int(line.split(":")[1]) for line in text.splitlines()] + [None]
    assert gefs.parse_index(text) == {
        variable: tuple(Span(offsets[line - 1], offsets[line]) for line in lines)
        for variable, lines in LINES_WANTED[name].items()
    }


def test_real_ecmwf_index_without_numbers_or_extremes():
    text = shared(f"grib/index/{ECMWF_INDEX}").read_text()
    at = {
        entry["param"]: (Span(entry["_offset"], entry["_offset"] + entry["_length"]),)
        for entry in map(json.loads, text.splitlines())
    }
    assert ecmwf.parse_index(text, hour=6) == {
        "control": {
            **dict.fromkeys(["tmax", "tmin", "t2m"], at["2t"]),
            "wind_max": at["10u"] + at["10v"],
            "precip": at["tp"],
            "mslp": at["msl"],
            "rh_min": at["2d"] + at["2t"],
        }
    }


def test_winds_that_share_a_message_are_one_range():
    text = (
        "1.1:0:d=2026010100:UGRD:10 m above ground:6 hour fcst:\n"
        "1.2:0:d=2026010100:VGRD:10 m above ground:6 hour fcst:\n"
        "2:900:d=2026010100:APCP:surface:0-1 day acc fcst:\n"
        "3:990:d=2026010100:APCP:surface:18-24 hour acc fcst:\n"
    )
    assert gefs.parse_index(text) == {"wind_max": (Span(0, 900),) * 2, "precip": (Span(990, None),)}


@pytest.mark.parametrize(
    ("params", "hour", "chosen"),
    [
        ("2t mx2t6 mx2t3", 144, "mx2t3"),
        ("2t mx2t6 mx2t3", 150, "mx2t6"),
        ("2t mx2t3", 150, "2t"),
        ("2t max_2t", 24, "max_2t"),
    ],
)
def test_ecmwf_maximum_must_span_the_step(params, hour, chosen):
    common = {"type": "pf", "number": "7", "levtype": "sfc", "_length": 1}
    lines = [json.dumps(common | {"param": p, "_offset": n}) for n, p in enumerate(params.split())]
    (span,) = ecmwf.parse_index("\n".join(lines), hour=hour)["p07"]["tmax"]
    assert params.split()[span.start] == chosen


@pytest.mark.parametrize(
    "text",
    ["", "Service unavailable\n", "1:0:d=2026010100:TMP:2 m ab", '{"param": "2t", "_off', "[]"],
)
def test_what_is_no_index_is_refused(text):
    with pytest.raises(BadReply):
        gefs.parse_index(text)
    with pytest.raises(BadReply):
        ecmwf.parse_index(text, hour=6)


JUNK = st.one_of(st.none(), st.integers(), st.floats(), st.text(max_size=3), st.lists(st.none()))


@given(st.dictionaries(st.sampled_from(["type", "number", "param", "_offset", "_length"]), JUNK))
def test_a_damaged_ecmwf_entry_gives_a_sound_range_or_a_refusal(damage):
    entry = {
        "type": "pf",
        "number": "1",
        "levtype": "sfc",
        "param": "tp",
        "_offset": 0,
        "_length": 9,
    }
    try:
        index = ecmwf.parse_index(json.dumps(entry | damage), hour=6)
    except BadReply:
        return
    spans = [span for messages in index.values() for each in messages.values() for span in each]
    assert all(0 <= span.start < span.stop for span in spans)
