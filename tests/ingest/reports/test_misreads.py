"""Kinds of input that were once misread without a word: a known case, and others like it."""

import json
import random
from datetime import date, timedelta

import pytest

from bmacop.ingest.reports.metar import decode
from tests.ingest.reports.test_formats import isd_csv, isd_lite, isd_text
from tests.support.needs import shared
from tests.support.reports import FIRST_DAY, hourly, mesonet_csv, outcomes, special

MARCH = date(2021, 3, 1)


@pytest.fixture
def read(tmp_path):
    def read(lines, **options):
        (tmp_path / "KXYZ.txt").write_text(lines if isinstance(lines, str) else "\n".join(lines))
        return outcomes(tmp_path / "KXYZ.txt", month=MARCH, **options)

    return read


@pytest.mark.parametrize(
    ("name", "day", "right"),
    [
        ("725300-94846-2016-aug.txt", "2016-08-13", {"precip": 10.0}),
        ("isd_aus_20140123.txt", "2014-01-24", {"tmax": 16.1}),
        ("isd_aus_20140123.txt", "2014-01-23", {"t2m": 16.1}),
        ("isd_ord_1983_calm.txt", "1983-03-02", {"wind_max": 4.6}),
        ("isd_lmo_20200319.txt", "2020-03-20", {"precip": "incomplete"}),
        ("synoptic_metar_column.csv", "2021-03-11", {"precip": 5.08}),
        ("metar_two_on_a_line.txt", "2021-03-11", {"precip": 2.54, "mslp": 1014.5}),
        ("metar_colour_state_trend.txt", "2021-03-11", {"wind_max": 6.173}),
        ("metar_slp_before_rmk.txt", "2021-03-11", {"mslp": 1014.5}),
        ("iem_one_minute.csv", "2021-03-11", {"precip": 2.54}),
    ],
)
def test_known_cases(name, day, right):
    found = outcomes(shared(f"cases/{name}"))[f"{day}T00:00"]
    assert {variable: found[variable] for variable in right} == right


@pytest.mark.parametrize(("six_hours", "right"), [(250, 25.0), (0, 2.5)])
def test_a_six_hour_amount_overrules_clock_hours_that_fall_short(read, six_hours, right):
    reports = hourly()
    reports[8] = reports[8].but(hundredths=10)
    lines = list(isd_lite(reports))
    lines[11] = f"{lines[11][:-6]}{six_hours:6}"
    assert read(lines)[FIRST_DAY]["precip"] == right


def synop(reports, warmer):
    return [
        report.but(time=report.time + timedelta(minutes=7), temperature=report.temperature + warmer)
        for report in reports[5::6]
    ]


def test_synop_of_another_site_is_known_by_its_position_or_its_temperatures(read, caplog):
    airport = hourly()
    airport[5] = airport[5].but(remarks="10156 20100")
    town = [
        line.replace("FM-15", "FM-12").split("REM")[0] for line in isd_text(synop(airport, 0.5))
    ]
    moved = [line.replace("+47444", "+47544") for line in town]
    assert read([*town, *isd_text(airport)])[FIRST_DAY]["t2m"] == 10.5
    assert not caplog.text.count("another site")
    day = read([*moved, *isd_text(airport)])[FIRST_DAY]
    assert (day["t2m"], day["tmax"]) == (10, 15.6)
    unplaced = [*isd_csv(airport), *list(isd_csv(synop(airport, 3), lambda _: "FM-12"))[1:]]
    day = read(unplaced)[FIRST_DAY]
    assert (day["t2m"], day["tmax"]) == (10, 15)
    assert caplog.text.count("left out 8 SYNOP reports that come from another site") == 2


def test_one_odd_synop_does_not_refute_the_airports_extreme(read):
    airport = hourly()
    airport[11] = airport[11].but(remarks="10161 20100")
    (odd, *_) = isd_text(synop(airport, 3))
    odd = odd.replace("FM-15", "FM-12").split("REM")[0].replace("202103140600", "202103140900")
    assert read([odd, *isd_text(airport)])[FIRST_DAY]["tmax"] == 16.1


def test_a_wind_of_unstated_type(read):
    lines = [line.replace("1805N", "18059").split("REM")[0] for line in isd_text(hourly())]
    assert read(["", *lines, ""])[FIRST_DAY]["wind_max"] == 7.2


def test_a_day_with_a_gap_does_not_show_a_dead_gauge(read):
    drizzly = [r.but(weather="-RA") if hour in (1, 2, 3) else r for hour, r in enumerate(hourly())]
    assert read(mesonet_csv(drizzly))[FIRST_DAY]["precip"] == "gauge_out"
    assert read(mesonet_csv(drizzly[:8] + drizzly[20:]))[FIRST_DAY]["precip"] == "incomplete"


@pytest.mark.parametrize(
    ("text", "field", "right"),
    [
        ("/////KT 9999 13/08 Q1027 WHT 27035KT", "wind", None),
        ("9999 13/08 Q1027 27035G50KT 4000", "gust", None),
        ("AUTO 9999 FEW009 BLACKAMB 27035KT", "wind", None),
        ("22005KT 9999 ///// Q1027 PROB30 25/20", "temperature", None),
        ("27008KT 10SM 10/02 A2990 AO2 SLP120 P0010 T01040020", "running_rain", 2.54),
        ("27008KT 10SM 10/02 SLP120 A2990 RMK AO2", "pressure", 1012),
        ("27008KT 10SM 10/02 A2990RMK AO2 RMK T01040020", "temperature", 10.4),
        ("18003 10SM 10/02 A2990 RMK AO2", "tmax_6h", None),
        ("27008KT 10/02 A2990 RMK AO2 LTG DSNT N,E SLP120 P0010.", "running_rain", 2.54),
        ("27008KT 10/02 A2990 RMK AO2 LAST OBS 141053Z P0010$", "running_rain", 2.54),
        ("27008KT A2990 RMK AO2 KXYZ 14O853Z 18003KT A2990 RMK P0100", "running_rain", 0),
    ],
)
def test_groups_out_of_place(text, field, right):
    found = getattr(decode(f"KXYZ 141153Z {text}").readings, field)
    assert found == pytest.approx(float("nan") if right is None else right, nan_ok=True)


def minutes(step=1, title="valid(UTC),precip"):
    start = hourly(minute=0)[0].time
    yield f"station,tmpf,{title}"
    for minute in range(0, 25 * 60, step):
        rain = 0.02 if minute in (0, 1, 700, 1440) else 0
        yield f"XYZ,{40 + minute // 200},{start + timedelta(minutes=minute):%Y-%m-%d %H:%M},{rain}"


def test_rain_by_the_minute_needs_every_minute(read, caplog):
    assert read(minutes())[FIRST_DAY]["precip"] == 1.524
    assert (
        read(line for line in minutes() if "11:40" not in line)[FIRST_DAY]["precip"] == "incomplete"
    )
    assert read(minutes(5))[FIRST_DAY]["precip"] == "incomplete"
    assert "needs every minute" in caplog.text


def test_a_rain_column_of_unknown_meaning_is_named(read, caplog):
    assert read(minutes(60, "valid,Rain (mm)"))[FIRST_DAY]["precip"] == "not_reported"
    assert "column Rain (mm) is not read; use p01i (in) or p01m (mm)" in caplog.text


EMBEDDINGS = [
    "{stamp},{metar},10132",
    '"{stamp}","{metar}","60012"',
    "{stamp};{metar};20011;x",
    "{stamp}\t{metar}\t70123",
    "| {stamp} | {metar} | 10132 |",
    "{metar},10132",
    "('{stamp}', '{metar}'),",
    "<td>{stamp}</td><td>{metar}</td><td>60012</td>",
    "{stamp} received [{metar}].",
    "{stamp} {json}",
    "{metar}\\n",
]
JOINTS = [" ", "", "$", "= ", " METAR ", ",", "\t"]


def random_weather(chance):
    """Reports that end in any of their groups, so that each is at some time the one at risk."""
    reports = []
    for report in hourly(1):
        rain = chance.choice([None, None, 0, chance.randrange(1, 30)])
        gust = chance.choice([None, report.knots + chance.randrange(10, 20)])
        reports.append(report.but(hundredths=rain, gust=gust, dew_point=chance.randrange(40) / 10))
        if chance.random() < 0.2:
            reports.insert(-1, special(reports[-1], -chance.randrange(15, 45)))
    texts = []
    for report in reports:
        body, remarks = report.metar.split(" RMK ")
        texts.append(f"{body} RMK {' '.join(chance.sample(remarks.split(), len(remarks.split())))}")
    return reports, texts


@pytest.mark.parametrize("seed", range(33))
def test_embedded_and_run_together_reports_give_the_same_day(read, seed):
    chance = random.Random(seed)
    reports, texts = random_weather(chance)
    everything = {"variables": ["tmax", "tmin", "wind_max", "precip", "mslp", "gust_max", "rh_min"]}
    right = read(texts, **everything)
    rain = sum(r.hundredths or 0 for r in reports if r.pressure) * 0.254
    assert right[FIRST_DAY]["precip"] == pytest.approx(rain)

    layout = EMBEDDINGS[seed % len(EMBEDDINGS)]
    embedded = [
        layout.format(stamp=f"{r.time:%Y-%m-%d %H:%M}", metar=text, json=json.dumps({"raw": text}))
        for r, text in zip(reports, texts, strict=True)
    ]
    assert read(embedded, **everything) == right

    stamps = [f"{r.time:%Y%m%d%H%M} " * (seed % 2) for r in reports]
    joints = [j for j in JOINTS if not (seed % 2 and j == " METAR ")] + ["\n"] * 4
    joined = "".join(
        stamp + t + chance.choice(joints) for stamp, t in zip(stamps, texts, strict=True)
    )
    assert read(joined, **everything) == right

    wrapped = [text.replace(" RMK", "\n   RMK") + chance.choice(" \n") for text in texts]
    assert read("".join(wrapped), **everything) == right
