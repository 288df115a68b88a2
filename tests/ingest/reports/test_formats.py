"""The same made-up reports give the same days in every format."""

import json
import os
import subprocess
import sys
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bmacop.errors import InputError
from bmacop.ingest.reports.read import read_daily
from tests.support.reports import FIRST_DAY, SECOND_DAY, hourly, mesonet_csv, outcomes, special

ROUTINE = [r.but(hundredths=10) if hour in (3, 4) else r for hour, r in enumerate(hourly())]
REPORTS = sorted([*ROUTINE, special(ROUTINE[3], 40, hundredths=8)], key=lambda report: report.time)
DRY = {"tmax": 15, "tmin": 5, "wind_max": 7.2, "precip": 0, "mslp": 1012.3, "t2m": 10}
EXPECTED = {
    FIRST_DAY: pytest.approx(DRY | {"precip": 5.08}, abs=0.09),
    SECOND_DAY: pytest.approx(DRY, abs=0.01),
}
PACIFIC = ZoneInfo("America/Los_Angeles")  # changes to summer time during the first day


def report_type(report):
    return "FM-16" if report.pressure is None else "FM-15"


def isd_fields(report):
    pressure = "99999,9" if report.pressure is None else f"{report.pressure * 10:05.0f},5"
    rain = f"01,{(report.hundredths or 0) * 2.54:04.0f},9,5"
    return (
        f"180,5,N,{report.knots * 5.144:04.0f},5",
        f"{report.temperature * 10:+05.0f},5",
        pressure,
        rain,
    )


def isd_text(reports):
    for report in reports:
        wind, temperature, pressure, rain = (field.replace(",", "") for field in isd_fields(report))
        gust = f"OC1{report.gust * 5.144:04.0f}5" if report.gust else ""
        extra = f"ADDAA1{rain}{gust}REMMET099METAR {report.metar}"
        yield (
            f"{len(extra):04}72793024233{report.time:%Y%m%d%H%M}7+47444-122314{report_type(report)}"
            f"+0113KXYZ V030{wind}2200059N0160935N5{temperature}"
            f"{report.dew_point * 10:+05.0f}5{pressure}{extra}"
        )


def isd_csv(reports, kind=report_type):
    yield '"STATION","DATE","REPORT_TYPE","WND","TMP","SLP","AA1"'
    for report in reports:
        cells = [
            "03772099999",
            f"{report.time:%Y-%m-%dT%H:%M:%S}",
            kind(report),
            *isd_fields(report),
        ]
        yield ",".join(f'"{cell}"' for cell in cells)


def isd_lite(reports):
    for r in reports:
        if r.pressure is not None:
            rain = (r.hundredths or 0) * 2.54 or -1
            fields = (
                r.temperature * 10,
                -200,
                r.pressure * 10,
                180,
                r.knots * 5.144,
                8,
                rain,
                -9999,
            )
            when = f"{r.time + timedelta(minutes=7):%Y %m %d %H}"
            yield when + "".join(f"{field:6.0f}" for field in fields)


def ghcnh(reports, *, old=False):
    elements = ("temperature", "wind_speed", "sea_level_pressure", "precipitation")
    titles = [f"{name}|{name}_Quality_Code|{name}_Report_Type" for name in elements]
    yield "|".join(["Station_ID|Year|Month|Day|Hour|Minute" if old else "STATION|DATE", *titles])
    for r in reports:
        kind = report_type(r).replace("-", "") + ("-METAR" if old else "")
        values = (r.temperature, r.knots * 0.5144, r.pressure or "", (r.hundredths or 0) * 0.254)
        when = f"{r.time:%Y|%m|%d|%H|%M}" if old else f"{r.time:%Y-%m-%dT%H:%M:%S}"
        yield "|".join(["USW00024233", when, *(f"{value}|5|{kind}" for value in values)])


def lcd(reports):
    yield "STATION,DATE,REPORT_TYPE,HourlyDryBulbTemperature,REM,REPORT_TYPE"
    yield "USW00024233,2021-03-13T00:00:00,SOD,,,SOD"
    for r in reports:
        local = r.time - timedelta(hours=8)
        yield f"USW00024233,{local:%Y-%m-%dT%H:%M:%S},FM-15,50s,MET099 METAR {r.metar},FM-15"


def local_mesonet(reports, column):
    header, *rows = mesonet_csv(reports, column).splitlines()
    yield header
    for report, row in zip(reports, rows, strict=True):
        yield f"{row[:4]}{report.time.astimezone(PACIFIC):%Y-%m-%d %H:%M}{row[20:]}"


def bulletins(reports):
    for report in reports:
        heading = f"\x01\r\r\n123 \r\r\nSAUS70 KWBC {report.time + timedelta(minutes=7):%d%H}00"
        yield f"{heading}\r\r\n{report.metar.replace(' RMK', chr(10) + '    RMK')}=\r\r\n\x03"


FORMATS = {
    "mesonet, newest first": lambda reports: [
        *mesonet_csv([]).splitlines(),
        *mesonet_csv(reports).splitlines()[:0:-1],
    ],
    "mesonet, two downloads joined": lambda reports: (
        mesonet_csv(reports[:30]) + "#DEBUG: Format Typ -> comma\n" + mesonet_csv(reports[20:])
    ).splitlines(),
    "mesonet in a declared zone": lambda reports: [
        "#DEBUG: Time Zone     -> America/Los_Angeles",
        *local_mesonet(reports, ("tmpf", "sknt", "p01i", "mslp")),
    ],
    "mesonet in an undeclared zone": lambda reports: local_mesonet(reports, ("metar",)),
    "isd": isd_text,
    "isd csv": isd_csv,
    "isd-lite": isd_lite,
    "ghcnh": ghcnh,
    "ghcnh, old header": lambda reports: ghcnh(reports, old=True),
    "lcd": lcd,
    "json": lambda reports: [
        json.dumps(
            [
                {"icaoId": "KXYZ", "obsTime": int(r.time.timestamp()), "rawOb": r.metar}
                for r in reports
            ]
        )
    ],
    "aviationweather csv": lambda reports: [
        "No errors",
        "raw_text,station_id,observation_time,latitude",
        *(f"{r.metar},KXYZ,{r.time:%Y-%m-%dT%H:%M:%SZ},47" for r in reports),
    ],
    "dated lines": lambda reports: (f"{r.time:%Y/%m/%d %H:%M}\n{r.metar}\n" for r in reports),
    "dated prefixes": lambda reports: (f"{r.time:%Y%m%d%H%M} METAR {r.metar}=" for r in reports),
    "dated by the day, in numbered rows": lambda reports: (
        f"{number},{r.time:%Y-%m-%d},{r.metar}" for number, r in enumerate(reports)
    ),
    "dated by a later cell": lambda reports: (f"{r.metar},{r.time:%Y-%m-%d}" for r in reports),
    "with line noise": lambda reports: (
        mesonet_csv(reports).replace("P0010", "P0010\0").splitlines()
    ),
    "ncei five-minute": lambda reports: (
        f"24229KXYZ XYZ{r.time - timedelta(hours=8):%Y%m%d%H%M115%m/%d/%y %H:%M}:31  5-MIN "
        + r.metar
        for r in reports
    ),
}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("formats")

    def save(lines, name="reports.txt"):
        (folder / name).write_text(lines if isinstance(lines, str) else "\n".join(lines) + "\n")
        return folder / name

    return save


@pytest.mark.parametrize("name", FORMATS)
def test_formats_agree(saved, name):
    assert outcomes(saved(FORMATS[name](REPORTS))) == EXPECTED


@given(st.sampled_from(list(FORMATS)), st.data())
@settings(max_examples=80)
def test_damage_gives_possible_values_or_an_input_error(saved, name, data):
    text = "\n".join(FORMATS[name](REPORTS[:26]))
    start = data.draw(st.integers(0, len(text)))
    stop = start + data.draw(st.sampled_from([0, 1, 5, len(text)]))
    with suppress(InputError):
        patch = data.draw(st.text('09,|-"\n =', max_size=3))
        values = read_daily([saved(text[:start] + patch + text[stop:])])["value"]
        assert values.dropna().between(-80, 1085).all()


@pytest.mark.parametrize("layout", [bulletins, lambda reports: [r.metar for r in reports]])
def test_raw_metar_is_never_dated_by_guess(saved, layout):
    lines = ["Exported 2019-07-14 10:00", *layout(REPORTS)]
    with pytest.raises(InputError, match=r"no month or year; give them with --month"):
        read_daily([saved(lines)])
    with pytest.raises(InputError, match="no month or year"):
        read_daily([saved(lines, "saved_20210501.txt")])
    assert outcomes(saved(lines), month=date(2021, 3, 1)) == EXPECTED
    assert outcomes(saved(lines, "metar_20210314.txt")) == EXPECTED


def test_a_list_runs_into_the_next_year_once_for_each_station(saved):
    start = datetime(2020, 12, 2, tzinfo=UTC)
    lines = [r.metar for id_ in ("KAAA", "KBBB") for r in hourly(32, start=start, station=id_)]
    for station in ("KAAA", "KBBB"):
        days = outcomes(saved(lines), month=date(2020, 12, 1), station_ids=[station])
        assert (len(days), min(days), max(days)) == (32, "2020-12-03T00:00", "2021-01-03T00:00")


def test_a_station_may_join_late_in_the_month(saved):
    path = saved(["KAAA 012353Z 10/05", "KBBB 262353Z 12/05"])
    assert list(outcomes(path, month=date(2021, 3, 1), station_ids=["KBBB"])) == [
        "2021-03-27T00:00"
    ]


def test_airport_codes_have_one_case(saved):
    lowered = read_daily([saved(mesonet_csv(REPORTS).lower())])
    assert lowered.equals(read_daily([saved(mesonet_csv(REPORTS))]))


def test_a_garbled_line_does_not_join_the_report_before(saved):
    lines = [r.metar for r in REPORTS]
    lines.insert(8, "KXYZ 14O853Z 18003KT RMK AO2 P0100")
    assert outcomes(saved(lines), month=date(2021, 3, 1)) == EXPECTED


def test_a_synoptic_station_needs_only_every_third_hour(saved):
    lines = list(isd_csv(hourly(minute=60)[2::3], kind=lambda report: "FM-12"))
    for row, period in {2: "06,0010", 4: "12,0030", 6: "06,0005", 8: "12,0025"}.items():
        lines[row] = lines[row].replace("01,0000", period)
    assert outcomes(saved(lines))[FIRST_DAY] == DRY | {"precip": 5.5}


def test_a_calm_that_isd_gives_no_speed_is_a_wind_of_zero(saved):
    reports = [r.but(knots=0) if hour < 6 else r for hour, r in enumerate(ROUTINE)]
    table = [line.replace("180,5,N,0000,5", "999,9,C,9999,9") for line in isd_csv(reports)]
    text = [line.replace("1805N00005", "9999C99999").split("REM")[0] for line in isd_text(reports)]
    assert outcomes(saved(table)) == outcomes(saved(text)) == EXPECTED


def test_isd_gives_the_six_hour_extremes_without_the_text(saved):
    table = [f'{line},""' for line in isd_csv(ROUTINE)]
    table[0] = table[0].replace('""', '"KA1"')
    table[6] = table[6].replace('""', '"060,M,+0161,1"')
    text = [line.split("REM")[0] for line in isd_text(ROUTINE)]
    text[5] += "KA1060M+01611KA2240N-00101"
    for lines in (table, text):
        day = outcomes(saved(lines))[FIRST_DAY]
        assert (day["tmax"], day["tmin"]) == (16.1, 5)


def test_isd_lite_is_named_after_its_file(saved):
    for name, station in {"727930-24233-2021.gz": "72793024233", "KSEA.txt": "KSEA"}.items():
        assert set(read_daily([saved(isd_lite(ROUTINE), name)])["station"]) == {station}


def test_a_month_beyond_the_calendar(cli, saved):
    path = saved(["KXYZ 311153Z 10/05", "KXYZ 021153Z 10/05"])
    assert "--month" in cli("observations", path, "--month", "9999-12").refusal()


def test_the_archives_own_rejections_are_honoured(saved):
    lines = list(ghcnh(ROUTINE))
    lines[24] = lines[24].replace("1012.3|5", "1012.3|7")
    assert outcomes(saved(lines))[FIRST_DAY]["mslp"] == "source_rejected"
    lines = [line.replace("+01005-", "+01002-") for line in isd_text(ROUTINE)]
    assert outcomes(saved(lines))[FIRST_DAY]["t2m"] == "source_rejected"


def test_columns_that_were_decoded_wrongly_give_way_to_the_text(saved):
    text = mesonet_csv(REPORTS).replace(",14.00,", ",27.21,").replace(",1012.30,", ",912.30,")
    assert outcomes(saved(text)) == EXPECTED


def test_later_reports_replace_earlier_ones_but_not_a_correction(saved):
    first = saved(mesonet_csv(ROUTINE), "first.csv")
    again = saved(mesonet_csv([ROUTINE[3].but(hundredths=20)]), "again.csv")
    assert outcomes(first, again)[FIRST_DAY]["precip"] == 7.62
    assert outcomes(again, first)[FIRST_DAY]["precip"] == 5.08
    corrected = saved(again.read_text().replace("Z ", "Z COR "), "corrected.csv")
    assert outcomes(corrected, first)[FIRST_DAY]["precip"] == 7.62


def test_neither_an_abridged_copy_nor_a_special_replaces_a_report(saved):
    for copy in (lambda r: r.metar.split(" RMK")[0], lambda r: "SPECI " + special(r, 0).metar):
        lines = [text for report in ROUTINE for text in (report.metar, copy(report))]
        assert outcomes(saved(lines), month=date(2021, 3, 1)) == EXPECTED


@pytest.mark.parametrize(
    ("name", "wanted"),
    [("mesonet, newest first", "KXYZ"), ("json", "xyz"), ("isd", "KXYZ"), ("isd", "727930-24233")],
)
def test_stations_come_out_under_the_ids_asked_for(saved, name, wanted):
    path = saved(FORMATS[name](REPORTS))
    assert set(read_daily([path], station_ids=["KSEA", wanted])["station"]) == {wanted}
    assert read_daily([path], station_ids=["KSEA"]).empty


def test_a_damaged_row_costs_only_itself(saved, caplog):
    lines = mesonet_csv(REPORTS).splitlines()
    lines[2] = lines[2][:25]
    assert outcomes(saved(lines))[SECOND_DAY] == EXPECTED[SECOND_DAY]
    assert "line 3: does not have the header's 7 cells" in caplog.text


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (mesonet_csv(REPORTS)[:-100], "line 50: .* is the file truncated"),
        ("\n".join(isd_text(REPORTS))[:-9], "line 49: not a whole ISD record"),
        ("\n".join(isd_lite(REPORTS))[:-9], "line 48: not a whole ISD-Lite record"),
        (mesonet_csv(REPORTS) + "\0" * 8, "holds NUL bytes"),
        (FORMATS["json"](REPORTS)[0][:-9], "JSON is truncated"),
        ('{"status": "error"}', "entry 1: not a METAR"),
        ("ERROR: server over capacity", "line 1: 'ERROR: server over capacity' does not begin"),
        ("station,valid,dwpf\nSEA,2021-03-14 00:53,40", "line 1: none of the columns"),
        ("STATION,DATE,HourlyDryBulbTemperature\n1,2021-03-14,50", "Local Climatological Data"),
        ("station,valid_time,variable,value,flag\nA,2021-03-14,tmax,1,ok", "unknown flag 'ok'"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(cli, saved, text, complaint):
    with pytest.raises(InputError, match=complaint):
        read_daily([saved(text)])
    assert "reports.txt: " in cli("observations", saved(text)).refusal()


def test_the_command_prints_the_contract_and_reads_it_back(cli, saved):
    printed = cli("observations", saved(mesonet_csv(REPORTS)), "--day-ends-at", 6).out
    lines = printed.splitlines()
    assert lines[:2] == [
        "station,valid_time,variable,value,flag",
        "XYZ,2021-03-14T06:00Z,tmax,,incomplete",
    ]
    assert "XYZ,2021-03-15T06:00Z,mslp,1010.5," in lines
    assert cli("observations", saved(printed)).out == printed


def test_output_is_utf8_whatever_the_locale(saved):
    path = saved(mesonet_csv(REPORTS).replace("\nXYZ", "\nZ\xfcrich"))
    command = [sys.executable, "-m", "bmacop", "observations", path]
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    assert "Z\xfcrich".encode() in subprocess.check_output(command, env=ascii_only)


def test_ready_values_overrule_reports_unless_they_are_absent(saved):
    ready = [
        "station,valid_time,variable,value,units",
        "XYZ,2021-03-15,precip,1,in",
        "XYZ,2021-03-15,tmax,,degF",
        "XYZ,2021-03-15,tmin,-9999,degF",
    ]
    day = outcomes(saved(ready, "ready.csv"), saved(mesonet_csv(REPORTS)))[FIRST_DAY]
    assert (day["precip"], day["tmax"], day["tmin"]) == (25.4, 15, "out_of_range")
