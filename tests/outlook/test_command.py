import csv
import json
import re
from functools import partial
from itertools import pairwise

import numpy as np
import pytest

from bmacop.bma.status import Status
from bmacop.cycle.run import forecast_run
from bmacop.cycle.withdrawing import withdraw
from bmacop.outlook import latest_page, refresh_page
from bmacop.outlook.display import meaning_of
from bmacop.store.editions import Edition
from bmacop.times import DAY, HOUR, format_time
from tests.support.outlooks import ODD_ID, RUN, outlook_copy, release_1_0_copy

LEVELS = {"q05": 0.05, "q10": 0.1, "q50": 0.5, "q90": 0.9, "q95": 0.95}
UNITS = {
    "metric": {
        "tmax": ("degC", 1, 0),
        "precip": ("mm", 1, 0),
        "wind_max": ("m s-1", 1, 0),
        "mslp": ("hPa", 1, 0),
    },
    "us": {
        "tmax": ("degF", 1.8, 32),
        "precip": ("in", 1 / 25.4, 0),
        "wind_max": ("mph", 3600 / 1609.344, 0),
        "mslp": ("inHg", 1 / 33.86389, 0),
    },
}


@pytest.fixture
def installation(tmp_path_factory):
    return outlook_copy(tmp_path_factory)


@pytest.fixture
def outlook(installation, cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    return partial(cli, "outlook", "--config", installation.config)


@pytest.fixture
def forecast(installation):
    return installation.site.archive.forecasts.read(RUN)


def quantiles(forecast, variable, station, levels):
    """(day, level)."""
    stored = forecast[f"{variable}_quantile"].sel(station=station).values
    return stored[:, [np.abs(forecast["quantile_level"].values - each).argmin() for each in levels]]


def records(printed, **where):
    return [row for row in csv.DictReader(printed.splitlines()) if where.items() <= row.items()]


@pytest.mark.parametrize("system", UNITS)
def test_the_csv_holds_the_archived_quantiles(outlook, forecast, system):
    printed = outlook("--format", "csv", "--units", system)
    columns = "station,date,period_start,period_end,variable,units,status,q05,q10,q50,q90,q95"
    assert printed.out.splitlines()[0] == columns
    assert len(records(printed.out)) == 4 * 3 * 5
    for variable, (units, factor, offset) in UNITS[system].items():
        rows = records(printed.out, station=ODD_ID, variable=variable, units=units)
        expected = quantiles(forecast, variable, ODD_ID, LEVELS.values()) * factor + offset
        found = np.array([[row[name] for name in LEVELS] for row in rows], float)
        assert found == pytest.approx(expected, abs=2e-4)
    (missing,) = records(printed.out, status="no_forecast")
    assert list(missing.values())[:2] == ["X003", "2024-03-12"]
    assert [missing[name] for name in LEVELS] == [""] * 5
    assert "The data are simulated." in printed.err


@pytest.mark.parametrize(
    ("station", "variable", "date", "start"),
    [
        ("X001", "tmax", "2024-03-11", "2024-03-11T00:00Z"),
        ("X001", "mslp", "2024-03-11", "2024-03-12T00:00Z"),
        ("X002", "tmax", "2024-03-12", "2024-03-11T00:00Z"),
        ("X003", "tmax", "2024-03-11", "2024-03-11T00:00Z"),
        ("X003", "mslp", "2024-03-12", "2024-03-12T00:00Z"),
    ],
)
def test_the_date_is_local_in_the_middle_of_the_period(outlook, station, variable, date, start):
    first = records(outlook(station, "--format", "csv").out, variable=variable)[0]
    assert list(first.values())[:4] == [station, date, start, "2024-03-12T00:00Z"]


def test_a_forecast_of_instants_alone_is_dated_by_them(installation, outlook):
    pressure = installation.with_settings(forecast={"variables": ("mslp",)})
    forecast_run(pressure.site, RUN, force=True)
    printed = outlook(ODD_ID).out
    assert "Valid at 09:00 JST" in printed
    assert re.findall(r"^\w{3} 2024-03-(\d\d) ", printed, re.MULTILINE) == ["12", "13", "14"]
    assert "Median pressure in hPa, by local date." in outlook().out


def test_the_json_adds_chances_and_caveats_to_the_csv(outlook, forecast):
    document = json.loads(outlook("X003", "x001", "--format", "json").out)
    as_text = [
        {name: "" if value is None else str(value) for name, value in row.items()}
        for row in document["forecasts"]
    ]
    assert as_text == records(outlook("X003", "X001", "--format", "csv").out)
    assert (document["simulated"], document["members_absent"]) == (True, ["b/m02"])
    zurich, seattle = document["stations"]
    tmax, precip = (forecast[name].sel(station="X001").values for name in ("tmax", "precip"))
    assert seattle["precip_probability"] == pytest.approx((precip > 0).mean(axis=1))
    assert seattle["events"] == {
        "mild": pytest.approx(((tmax > 10) & (precip < 1)).mean(axis=1)),
        "wet": pytest.approx((precip.sum(axis=0) > 2).mean()),
    }
    assert [each is None for each in zurich["precip_probability"]] == [False, True, False]
    assert (zurich["events"]["mild"][1], zurich["events"]["wet"]) == (None, None)


def test_a_station_fits_a_screen_with_its_caveats(outlook, forecast):
    printed = outlook("X002", "--units", "us").out
    assert max(map(len, printed.splitlines())) <= 80
    low, median, high = quantiles(forecast, "tmax", "X002", [0.05, 0.5, 0.95])[0] * 1.8 + 32
    assert f"\nTue 2024-03-12  {median:.0f} ({low:.0f}..{high:.0f})  " in printed
    for words in (
        "4 of 5 members (a 3/3, b 1/2). The data are simulated.",
        "1 member absent: b/m02.",
        "Source: a: A & Co | b: <i>B</i>",
        "Days end at 13:00 NZDT.",
        "* Max wind: too few past cases",
    ):
        assert words in printed
    assert printed.count(")*") == 3
    assert "Over all these days: wet -\n" in outlook("X003").out


def test_the_glance_has_a_line_a_station_under_its_own_dates(outlook, forecast):
    lines = [line.split() for line in outlook().out.splitlines()]
    days = zip(
        *(quantiles(forecast, name, "X001", [0.5])[:, 0] for name in ("tmax", "tmin")),
        (forecast["precip"].sel(station="X001").values > 0).mean(axis=1),
        strict=True,
    )
    cells = " ".join(f"{high:z.0f}/{low:z.0f} {wet:.0%}" for high, low, wet in days)
    under = {line[0]: (above[:2], line[1:]) for above, line in pairwise(lines) if line}
    assert under["X001"] == (["Mon", "03-11"], cells.split())
    assert under["X002"][0] == ["Tue", "03-12"]
    assert under["X003"][1][3] == "-*"


@pytest.mark.parametrize(
    ("hours", "age"), [(7, "7 h old."), (100, "4 days old. A newer run is overdue.")]
)
def test_the_age_is_stated(outlook, monkeypatch, hours, age):
    monkeypatch.setattr("bmacop.outlook.text.now", lambda: RUN + hours * HOUR)
    assert outlook().out.startswith(f"Run 2024-03-11T00:00Z, revision 1, {age}\n")


def test_a_withdrawn_edition_is_named_and_never_shown(installation, outlook):
    site, page = installation.site, latest_page(installation.site.settings)
    forecast_run(site, RUN - DAY)
    withdraw(site, Edition(RUN, 1), "a bad feed")
    refresh_page(site.settings)
    note = "The later edition 20240311T0000Z.r1 was withdrawn: a bad feed"
    assert outlook().out.startswith("Run 2024-03-10T00:00Z")
    assert note in outlook().out
    assert note in page.read_text(encoding="utf-8")
    assert "withdrawn: a bad feed" in outlook("--init", format_time(RUN)).refusal()

    withdraw(site, Edition(RUN - DAY, 1), "this one too")
    refresh_page(site.settings)
    assert not page.exists()
    assert "holds no forecast" in outlook().refusal()


def test_files_are_written_on_request(outlook, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert outlook("--html").out == "outlook.html\n"
    assert "Simulated data" in (tmp_path / "outlook.html").read_text(encoding="utf-8")
    assert outlook("--format", "csv", "--out", "week.csv").out == ""
    assert (tmp_path / "week.csv").read_text() == outlook("--format", "csv").out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["KSEA"], "has no station 'KSEA'; it has X001, X002"),
        (["--html", "X001"], "a STATION goes before it"),
        (["--format", "csv", "--html"], "--html takes no --format"),
    ],
)
def test_refusals(outlook, arguments, cause):
    assert cause in outlook(*arguments).refusal()


def test_a_forecast_of_release_1_0_is_printed(cli, tmp_path):
    outlook = partial(cli, "outlook", "--config", release_1_0_copy(tmp_path))
    assert len(records(outlook("--format", "csv").out, date="2024-03-22")) == 2 * 3
    assert json.loads(outlook("--format", "json").out)["edition"] == "20240322T0000Z.r1"
    assert "\nFri 2024-03-22 " in outlook("X002").out
    assert "Median high in °C and chance of precipitation" in outlook().out


def test_each_fallback_has_words_of_its_own():
    assert len({meaning_of(status.label) for status in Status}) == len(Status)
