import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from playwright.sync_api import sync_playwright

from bmacop.cycle.verification import verify
from bmacop.monitor import forecast_figures
from bmacop.monitor.report import Example, Report, write_report
from bmacop.stations import Stations
from bmacop.store.scores import Scores
from bmacop.verify import summarise
from bmacop.verify.events import EventCases, EventTally
from tests.support.needs import program
from tests.support.scoring import equicorrelation, gaussian_cases
from tests.support.verified import verified_copy

MARKUP = '<img src=x onerror="document.title=1"></td>&amp;'
MATHTEXT = r"$\nonsense{$ 東京"
EVERY_FIGURE = ["joint", "ranks", "pit", "over-time", "matrix", "map", "weights"]


def report_on(cases, stations, **changes):
    size = len(cases.variables)
    example = Example(
        stations.ids[0],
        cases.valid_time[0],
        48,
        cases.samples[0],
        cases.members[0],
        cases.observed[0],
    )
    labels = {"variable": list(cases.variables), "member": [MATHTEXT, MARKUP]}
    report = Report(
        title=MARKUP,
        simulated=True,
        stations=stations,
        cases=[cases.score()],
        correlation=np.stack([equicorrelation(size, 0.3)] * len(stations)),
        weights=xr.DataArray(np.full((size, 2), 0.5), labels),
        example=example,
    )
    return replace(report, **changes)


def figures(path):
    return re.findall(r'<figure id="([^"]+)"', path.read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def page():
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
        chromium = program("chromium", "chromium")
        browser = playwright.chromium.launch(executable_path=chromium, args=quiet)
        yield browser.new_page()
        browser.close()


@pytest.mark.system
def test_a_browser_shows_every_picture_and_names_stay_text(page, tmp_path):
    ids, place = (MARKUP, "06660"), np.array([47.0, 48.0])
    cases = gaussian_cases(40, stations=ids)
    tally = EventTally("tmin<0")
    tally.add(EventCases(np.full((2, 2), 0.3), np.array([0.0, 1.0])), ids, cases.valid_time[0], 48)
    events = {
        MARKUP: tally.scores(),
        MATHTEXT: tally.scores(),
        "new": EventTally("tmin<9").scores(),
    }
    stations = Stations(ids, place, place, place, (MATHTEXT, MARKUP))
    write_report(
        tmp_path / "report.html", report_on(cases, stations, events=events, attribution=MARKUP)
    )
    requests, complaints = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.goto((tmp_path / "report.html").as_uri())

    assert [url for url in requests if not url.startswith("data:")] == [page.url]
    assert complaints == []
    shown = (
        "images => images.filter(each => each.naturalWidth > 400).map(each => each.parentNode.id)"
    )
    assert page.locator("img").evaluate_all(shown) == ["reliability", *EVERY_FIGURE]
    assert page.locator("img").count() == 1 + len(EVERY_FIGURE)
    assert page.locator("#event-scores tbody th").first.inner_text() == f"{MARKUP}\ntmin<0"
    assert MARKUP in page.locator("footer").inner_text()
    assert page.title() == f"{MARKUP} (simulated data)"
    assert page.get_by_text("Simulated data.").is_visible()
    rows = page.locator("#by-station tbody th").all_inner_texts()
    assert rows == [f"06660 {MARKUP}", f"{MARKUP} {MATHTEXT}"]
    energy = page.locator("#joint-scores tbody td:first-of-type").all_inner_texts()
    assert energy == [f"{score:.3f}" for score in summarise(cases.score()).energy_score.values]
    page.set_viewport_size({"width": 400, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") == 400


def test_one_variable_at_one_station_on_one_day(tmp_path):
    cases = gaussian_cases(1, variables=("t2m",), stations=(MARKUP,))
    write_report(
        tmp_path / "report.html", report_on(cases, Stations.unplaced([MARKUP]), simulated=False)
    )
    text = re.sub(r'src="data:[^"]+"', "", (tmp_path / "report.html").read_text(encoding="utf-8"))
    assert figures(tmp_path / "report.html") == ["joint", "ranks", "pit", "over-time", "weights"]
    assert not re.search(r"\bnan\b|imulated|<img src=x", text)


def test_gusts_and_humidity_stay_within_their_bounds(tmp_path):
    cases = gaussian_cases(8, variables=("gust_max", "rh_min"))
    for values in (cases.samples, cases.members, cases.observed):
        values[:] = np.clip(values * 5 + 95, 0, 100)
    write_report(tmp_path / "report.html", report_on(cases, Stations.unplaced(["A", "B"])))
    assert "rh_min (%)" in (tmp_path / "report.html").read_text(encoding="utf-8")
    edges = forecast_figures._edges("rh_min", cases.samples[0, 1], cases.members[0, 1], 100.0)
    assert edges[-1] == 100


def test_no_coordinates_and_no_complete_case(tmp_path):
    cases = gaussian_cases(4, variables=("tmax", "precip"))
    cases.observed[:, 0] = np.nan
    cases.samples[0, 1] = cases.members[0, 1] = cases.observed[0, 1] = 0
    write_report(
        tmp_path / "report.html", report_on(cases, Stations.unplaced(["A", "B"]), weights=None)
    )
    assert figures(tmp_path / "report.html") == ["joint", "pit", "over-time", "matrix"]


def test_verification_leaves_a_full_report_in_the_archive(tmp_path_factory):
    latest = Scores(verified_copy(tmp_path_factory).site.archive).latest_report
    assert figures(latest) == EVERY_FIGURE
    assert "X001 (" in latest.read_text(encoding="utf-8")


def test_the_tables_follow_the_settings_before_a_forecast_does(tmp_path_factory):
    fewer = {"variables": ("precip", "tmax")}
    site = verified_copy(tmp_path_factory).with_settings(forecast=fewer).site
    verify(site)
    page = Scores(site.archive).latest_report.read_text(encoding="utf-8")
    assert "<tr><th>precip</th><th>tmax</th>" in page
    assert "<th>tmin</th>" not in page


def test_the_command_draws_a_chosen_station_before_anything_is_verified(
    cli, tmp_path_factory, tmp_path
):
    installation, out = verified_copy(tmp_path_factory), tmp_path / "report.html"
    shutil.rmtree(installation.site.archive.root / "scores")
    options = ["--config", installation.config, "--out", out]
    assert cli("report", *options, "--station", "X003").status == 0
    assert figures(out) == ["joint", "matrix", "map", "weights"]
    assert "X003 (" in out.read_text(encoding="utf-8")
    out.unlink()
    assert cli("report", *options, "--station", "x003").status == 0
    assert "X003 (" in out.read_text(encoding="utf-8")
    assert "no station 'KSEA'" in cli("report", *options, "--station", "KSEA").refusal()
    shutil.rmtree(installation.site.archive.forecasts.folder)
    assert "holds no forecast yet" in cli("report", *options).refusal()
