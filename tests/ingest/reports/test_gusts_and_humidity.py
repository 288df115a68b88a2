import numpy as np
import pandas as pd
import pytest

from bmacop.cycle.observations import pull_observations
from bmacop.cycle.site import Site
from bmacop.ingest.reports.flags import FLAGS
from bmacop.ingest.reports.read import read_daily
from tests.ingest.reports.test_daily import changed, without
from tests.ingest.reports.test_formats import FORMATS, isd_csv, isd_lite, isd_text
from tests.support.needs import shared
from tests.support.reports import FIRST_DAY, SECOND_DAY, hourly, mesonet_csv, outcomes, special

KNOT = 1852 / 3600
BOTH = ["gust_max", "rh_min"]
# Saturation is at 6.11 hPa at 0 degC and at 17.06 hPa at 15 degC, the day's highest temperature.
DRIEST = pytest.approx(100 * 6.11 / 17.06, abs=0.15)
QUIET = changed(hourly(), range(48), dew_point=0)
GUSTY = changed(QUIET, {9}, gust=28)
EXPECTED = {
    FIRST_DAY: {"gust_max": pytest.approx(28 * KNOT, abs=0.05), "rh_min": DRIEST},
    SECOND_DAY: {"gust_max": "censored", "rh_min": DRIEST},
}


@pytest.fixture
def days(tmp_path):
    def days(lines):
        (tmp_path / "reports").write_text(lines if isinstance(lines, str) else "\n".join(lines))
        return outcomes(tmp_path / "reports", variables=BOTH)

    return days


def isd_columns(reports):
    header, *rows = isd_csv(reports)
    yield f"{header},DEW,OC1"
    for row, r in zip(rows, reports, strict=True):
        yield f'{row},"{r.dew_point * 10:+05.0f},5",' + (
            f'"{r.gust * 5.144:04.0f},5"' if r.gust else ""
        )


def ghcnh_columns(reports):
    header, *rows = FORMATS["ghcnh"](reports)
    yield f"{header}|dew_point_temperature|wind_gust"
    for row, r in zip(rows, reports, strict=True):
        yield f"{row}|{r.dew_point}|{r.gust * KNOT if r.gust else ''}"


@pytest.mark.parametrize(
    "layout",
    [
        FORMATS["dated lines"],
        lambda reports: mesonet_csv(reports, ("metar",)),
        lambda reports: mesonet_csv(reports, ("tmpf", "dwpf", "sknt", "gust")),
        lambda reports: [*(line.split("REM")[0] for line in isd_text(reports)), ""],
        isd_columns,
        ghcnh_columns,
    ],
)
def test_formats_agree(days, layout):
    assert days(layout(GUSTY)) == EXPECTED


@pytest.mark.parametrize("layout", [isd_csv, isd_lite, lambda r: mesonet_csv(r, ("tmpf", "sknt"))])
def test_a_file_that_cannot_show_gusts_does_not_say_that_there_were_none(days, layout):
    assert days(layout(GUSTY))[FIRST_DAY]["gust_max"] == "not_reported"


def test_a_peak_wind_counts_on_the_day_on_which_it_blew(days):
    reports = changed(GUSTY, {24}, remarks="PK WND 27041/2357")
    found = days(mesonet_csv(changed(reports, {30}, remarks="PK WND 27030/12")))
    assert [day["gust_max"] for day in found.values()] == [21.092, 15.433]


@pytest.mark.parametrize(
    ("reports", "gust"),
    [
        ([*QUIET, special(QUIET[4], 20, gust=35)], 18.006),
        (changed(QUIET, {1}, gust=12), "censored"),
        (without(GUSTY, {2, 3, 4}), "incomplete"),
        (without(QUIET, {2, 3, 4}), "incomplete"),
        (changed(QUIET, {2}, gust=250), "out_of_range"),
        (changed(QUIET, {2}, gust=95), "step"),
        (changed(QUIET, {11}, gust=4), "inconsistent"),
        (changed(GUSTY, {2}, gust=95), 14.404),
        (changed(QUIET, range(24), knots=0), "persistence"),
    ],
)
def test_checks_of_gusts(days, reports, gust):
    assert days(mesonet_csv(reports))[FIRST_DAY]["gust_max"] == gust


@pytest.mark.parametrize(
    ("reports", "humidity"),
    [
        (changed(QUIET, {9}, dew_point=-30), DRIEST),
        (changed(QUIET, {9}, temperature=35), DRIEST),
        (changed(QUIET, range(15, 20), dew_point=9), "inconsistent"),
        (changed(QUIET, range(24), dew_point=1.7), "persistence"),
        ([report.but(dew_point=report.temperature + 0.3) for report in QUIET], 100),
    ],
)
def test_checks_of_humidity(days, reports, humidity):
    assert days(mesonet_csv(reports))[FIRST_DAY]["rh_min"] == humidity


def test_humidity_as_the_archive_states_it(days):
    rows = [f"XYZ,{r.time:%Y-%m-%d %H:%M},{103 - 3 * r.knots}" for r in hourly()]
    assert days(["station,valid,relh", *rows])[FIRST_DAY]["rh_min"] == 61


def test_the_command_prints_what_is_asked_for_and_reads_it_back(cli, tmp_path):
    (tmp_path / "asos").write_text(mesonet_csv(GUSTY))
    assert len(cli("observations", tmp_path / "asos").out.splitlines()) == 1 + 2 * 6
    printed = cli("observations", tmp_path / "asos", "--variables", "rh_min,gust_max").out
    assert [line.split(",")[2] for line in printed.splitlines()[1:]] == ["rh_min", "gust_max"] * 2
    assert printed.endswith("XYZ,2021-03-16T00:00Z,gust_max,7,censored\n")
    (tmp_path / "daily").write_text(printed.replace("7,censored", "0,"))
    assert cli("observations", tmp_path / "daily", "--variables", "rh_min,gust_max").out == printed
    refusal = cli("observations", tmp_path / "asos", "--variables", "gusts").refusal()
    assert "unknown variable 'gusts'" in refusal


@pytest.mark.parametrize(
    ("variable", "stored"), [("gust_max", [14.404, 7]), ("tmax", [np.nan, np.nan])]
)
def test_a_site_that_forecasts_gusts_stores_the_bound(tmp_path, variable, stored):
    (tmp_path / "asos.csv").write_text(mesonet_csv(GUSTY))
    (tmp_path / "stations.csv").write_text("station,latitude,longitude\nKXYZ,47,-122\n")
    (tmp_path / "bmacop.toml").write_text(
        f"[forecast]\nvariables = ['{variable}']\n"
        "[observations]\nsource = 'files'\npath = 'asos.csv'"
    )
    site = Site.open(tmp_path / "bmacop.toml")
    pull_observations(site)
    where = ["gust_max"], ["KXYZ"], np.array([FIRST_DAY, SECOND_DAY], "datetime64[s]")
    np.testing.assert_allclose(site.archive.observations.read(*where)[0, 0], stored, rtol=1e-6)
    censored = site.archive.observations.read_flags(*where)[0, 0, 1] == FLAGS.index("censored")
    assert censored == (variable == "gust_max")


@pytest.mark.parametrize(
    ("name", "whole_days"),
    [("iem_jfk_201911_202012.csv", 426), ("iem_lga_2017_debug_5min.csv", 63)],
)
def test_real_reports_against_the_mesonets_own_decoding(tmp_path, name, whole_days):
    """bmacop is given only the METAR text, and the reference uses the Mesonet's columns."""
    table = pd.read_csv(
        shared(f"asos/{name}"), comment="#", na_values="M", skipinitialspace=True, low_memory=False
    )
    table[["station", "valid", "metar"]].to_csv(tmp_path / "text.csv", index=False)
    ours = read_daily([tmp_path / "text.csv"], variables=BOTH).dropna()
    ours = ours.pivot(index="valid_time", columns="variable", values="value")

    # The Mesonet's peak_wind_time is a month out at the end of some months, so the text is used.
    time = pd.to_datetime(table["valid"])
    remark = table["metar"].str.extract(r"PK WND \d{3}(\d+)/(\d\d)(\d\d)").astype(float)
    peak_time = time.dt.floor("D") + pd.to_timedelta(60 * remark[1] + remark[2], unit="min")
    peak_time = peak_time.mask(peak_time > time, peak_time - pd.Timedelta(days=1))
    day, peak_day = time.dt.ceil("D"), peak_time.dt.ceil("D")
    knots = pd.concat([table["gust"].set_axis(day), remark[0].set_axis(peak_day)])
    gust = (knots.groupby(level=0).max() * KNOT).fillna(0).clip(lower=7)
    gust_error = (ours["gust_max"] - gust).dropna().abs()
    humidity_error = (ours["rh_min"] - table["relh"].groupby(day).min()).dropna().abs()
    assert len(gust_error) == len(humidity_error) == whole_days
    assert gust_error.max() < 0.001
    # On that day the Mesonet follows a mistyped T0072 in a report whose body says 17 degrees.
    assert humidity_error.drop(pd.Timestamp("2020-04-29"), errors="ignore").max() < 0.3
