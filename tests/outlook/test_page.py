from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from bmacop.outlook.basemap import basemap, side_by_side
from bmacop.outlook.page import write_page
from bmacop.stations import Stations
from bmacop.store.forecasts import ForecastFile
from bmacop.times import DAY
from tests.support.browser import DESKTOP, PHONE, chromium, opened
from tests.support.outlooks import EVENTS, MARKUP, ODD_ID, RUN, outlook_copy, release_1_0_copy


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return outlook_copy(tmp_path_factory).site


@pytest.fixture(scope="module")
def path(site, tmp_path_factory):
    """The settings would refuse such an event's name, but the page must not rely on that."""
    path = tmp_path_factory.mktemp("page") / "outlook.html"
    write_page(site.settings.model_copy(update={"events": EVENTS | {MARKUP: "tmin < 5"}}), path)
    return path


def search(page, words):
    page.fill("#search", words)
    page.keyboard.press("Enter")


def texts(page, selector):
    return page.locator(selector).all_text_contents()


@pytest.mark.parametrize("viewport", [DESKTOP, PHONE], ids=["desktop", "phone"])
def test_a_reader_picks_stations_and_days_and_names_stay_text(browser, site, path, viewport):
    forecast = site.archive.forecasts.read(RUN).sel(station=ODD_ID)
    median = np.abs(forecast["quantile_level"].values - 0.5).argmin()
    highs = forecast["tmax_quantile"].values[:, median]
    chances = [f"{each:.0%}" for each in (forecast["tmin"].values < 5).mean(axis=1)]
    # The reader's own time zone must not shift a station's dates.
    with opened(browser, path, viewport, timezone_id="Pacific/Honolulu") as page:
        assert page.get_by_text("Simulated data").is_visible()
        assert page.get_by_text("1 member absent: b/m02.").is_visible()
        assert "a: A & Co | b: <i>B</i>" in page.inner_text("footer")

        page.click("#map .marker[data-row='3'] text:not(.id)")
        assert page.inner_text("#station-name") == f"{MARKUP} ({ODD_ID})"
        assert texts(page, "#days small") == ["11 Mar", "12 Mar", "13 Mar"]
        assert texts(page, "#days [title=High]") == [f"{high:.0f}°" for high in highs]
        assert texts(page, "#event-table b") == [*EVENTS, MARKUP]
        assert texts(page, "#event-table tr:last-child button") == chances
        page.click("#event-table tr:last-child td:last-child button")
        assert texts(page, "#layer :checked") == [f"Chance of {MARKUP}"]
        assert texts(page, "#map .chosen text") == [chances[2], ODD_ID]
        assert page.inner_text("#joint-day") == f"at {ODD_ID}, Wed 13 Mar"
        page.click("#units [value=us]")
        assert texts(page, "#meteogram b")[0] == f"High {highs[2] * 1.8 + 32:.0f} °F"
        assert page.evaluate("document.documentElement.scrollWidth") == viewport["width"]

        search(page, "zurich")
        assert "no member has a value" in page.inner_text("#notes")
        assert texts(page, "#event-table button")[1:4:2] == ["\N{EN DASH}", "A forecast is missing"]
        page.click("#day-1")
        assert "Precipitation has no forecast" in page.inner_text("#meteogram")
        assert texts(page, "#map .fallback .id") == ["X002"]
        assert page.locator("img, footer i").count() == 0


def test_the_pictures_hold_the_samples_members_and_observations(browser, site, path):
    forecast = site.archive.forecasts.read(RUN).sel(station="X001", lead_hours=24)
    times = RUN + DAY * np.arange(-5, 2)
    observed = site.archive.observations.read(["tmax"], ["X001"], times).ravel()
    with opened(browser, path) as page:
        high, _, rain, *_ = page.evaluate("unpacked(chosenStation().samples)[0]")
        assert sorted(high) == pytest.approx(np.sort(forecast["tmax"]), abs=0.05)
        assert rain.count(0) == (forecast["precip"] == 0).sum()
        members = np.array(page.evaluate("unpacked(chosenStation().members)[0][0]"), float)
        assert members == pytest.approx(forecast["tmax_raw"].values, abs=0.05, nan_ok=True)
        highs = page.locator("#meteogram g").first
        reports = [f"Observed: {value:.0f} °C" for value in observed]
        assert highs.locator(".observed").all_text_contents() == reports
        assert highs.locator(".member").get_attribute("d").count("M") == 3 * 4
        colours = """canvas => new Set(new Uint32Array(canvas.getContext("2d")
            .getImageData(0, 0, canvas.width, canvas.height).data.buffer)).size"""
        assert page.locator("#joint-picture").evaluate(colours) > 100

        for hours, is_overdue in ((7, False), (60, True)):
            page.clock.set_fixed_time(datetime(2024, 3, 11, tzinfo=UTC) + timedelta(hours=hours))
            page.click("#day-1")
            assert page.inner_text("#age") == f"{hours} h old"
            assert page.is_visible("#overdue") == is_overdue
        page.set_viewport_size({"width": 1, "height": 1})  # As in a frame that is being hidden.
        page.evaluate("draw()")


def test_a_forecast_of_release_1_0_opens_where_it_was_asked_to(browser, cli, tmp_path):
    config, path = release_1_0_copy(tmp_path), tmp_path / "outlook.html"
    assert cli("outlook", "X002", "--config", config, "--units", "us", "--html", path).status == 0
    with opened(browser, path, PHONE) as page:
        assert page.inner_text("#station-name") == "Simulated station 2 (X002)"
        assert [each.split()[-1] for each in texts(page, "#meteogram b")] == ["°F", "in", "mph"]
        assert not page.is_visible("#events")


def test_stations_without_coordinates_are_listed(browser, site, tmp_path, monkeypatch):
    monkeypatch.setattr(ForecastFile, "stations", Stations.unplaced(site.stations.ids))
    write_page(site.settings, tmp_path / "outlook.html")
    with opened(browser, tmp_path / "outlook.html") as page:
        assert not page.is_visible("#map")
        page.locator("#unplaced button").last.click()
        assert page.inner_text("#station-name") == ODD_ID


def test_the_map_of_a_network_across_the_date_line_is_in_one_piece():
    longitude = side_by_side(np.array([178.4, -171.8, np.nan]))
    assert longitude == pytest.approx([178.4, 188.2, np.nan], nan_ok=True)
    drawn = basemap(np.array([-18.1, -13.8, np.nan]), longitude)
    starts = [int(path.split()[0]) / 100 for path in drawn["paths"]["land"].split("M")[1:]]
    fiji, samoa = (min(abs(start - each) for start in starts) for each in longitude[:2])
    assert max(fiji, samoa) < 1
