import random
from math import inf

import numpy as np
import pytest

from bmacop.errors import NotFoundError, SettingsError, UnavailableError
from bmacop.ingest.feeds import ensemble_source
from bmacop.times import DAY, HOUR, now, parse_time
from bmacop.variables import PAPER_VARIABLES
from tests.support.services import STATIONS, Aifs, Ecmwf, Gefs, weather
from tests.support.web import PAGE, cut, ignored_range, ranged, status, web_server

RUN = parse_time("2026-06-01")
BEFORE_THE_MOVE = parse_time("2026-05-12")
MEMBERS = {"gefs": ("gec00", "gep01", "gep02", "gep03"), "ecmwf": ("control", "p01", "p02", "p03")}
TRUTH = weather()
SERVICES = {"gefs": Gefs(TRUTH), "ecmwf": Ecmwf(TRUTH)}


@pytest.fixture
def source(server, configure):
    def open_source(name, service=None, *, forecast=(), downloads=(), **ensemble):
        server.content = service or SERVICES[name]
        ensemble = {"source": name, "url": server.url, "members": MEMBERS.get(name), **ensemble}
        return ensemble_source(
            configure(ensemble=ensemble, forecast=dict(forecast), downloads=downloads)
        )

    return open_source


def assert_tells_the_truth(source, member, *, run=RUN, truth=TRUTH, leads=(48,)):
    reading = source.read(run, member, STATIONS)
    assert reading.complete
    number = 0 if member == "control" else int(member[-2:])
    expected = [truth.forecast(run, lead)[..., number] for lead in leads]
    np.testing.assert_allclose(reading.values, expected, atol=2e-3)


@pytest.mark.parametrize("name", MEMBERS)
def test_only_the_needed_messages_come_and_their_size_is_known_before(server, source, name):
    with source(name) as feed:
        assert feed.arrived(RUN) == MEMBERS[name]
        stated = feed.download_bytes(RUN)
        size = sum(path.stat().st_size for each in MEMBERS[name] for path in feed.fetch(RUN, each))
        messages = sum(
            path.read_bytes().count(b"GRIB") for path in feed.fetch(RUN, MEMBERS[name][1])
        )
        for member in MEMBERS[name]:
            assert_tells_the_truth(feed, member)
    # Eight pairs of winds and one pressure; four windows of three, or eight of two and two totals.
    assert messages == {"gefs": 16 + 1 + 12, "ecmwf": 16 + 1 + 16 + 2}[name]
    assert stated == pytest.approx(size, rel=0.1)
    assert all(each.range or each.path.endswith((".idx", ".index")) for each in server.requests)


@pytest.mark.parametrize(("name", "leads"), [("gefs", (24, 264)), ("ecmwf", (24, 168))])
def test_leads_beyond_the_three_hourly_files(source, name, leads):
    truth = weather(leads)
    service = Gefs(truth) if name == "gefs" else Ecmwf(truth)
    with source(name, service, forecast={"lead_hours": leads}) as feed:
        assert_tells_the_truth(feed, MEMBERS[name][2], truth=truth, leads=leads)


@pytest.mark.parametrize(("run", "stream"), [(BEFORE_THE_MOVE, "enfo"), (RUN, "oper")])
def test_the_ecmwf_control_is_found_on_both_sides_of_its_move(server, source, run, stream):
    with source("ecmwf") as feed:
        assert_tells_the_truth(feed, "control", run=run)
    assert {request.path.split("/")[5] for request in server.requests if request.range} == {stream}


def test_ecmwf_temperature_stands_in_for_absent_extremes(source):
    with source("ecmwf", Ecmwf(TRUTH, has_extremes=False)) as feed:
        assert_tells_the_truth(feed, "p01")


def test_ecmwf_indexes_are_read_once_for_all_members(server, source):
    with source("ecmwf") as feed:
        for member in feed.arrived(RUN):
            feed.fetch(RUN, member)
    indexes = [request.path for request in server.requests if request.path.endswith(".index")]
    assert len(indexes) == len(set(indexes)) == 2 * 9


@pytest.mark.parametrize("name", MEMBERS)
def test_every_kind_of_trouble_at_once(server, source, name):
    server.fail(r"(f030|30h.*)\.(idx|index)", status(429, Retry_After=0))
    server.fail(r"(f033|33h.*)\.(idx|index)", status(200, PAGE))
    server.fail(r"(f036|36h.*)\.(idx|index)", cut())
    server.fail(r"(f030|30h.*) bytes", status(503, b"<Error><Code>SlowDown</Code></Error>"))
    server.fail(r"(f036|36h.*) bytes", ignored_range)
    server.fail(r"(f042|42h.*) bytes", cut(), times=3)
    server.fail(r"(f048|48h.*) bytes", status(200, b"Plain text, and no GRIB.\n" * 9000))
    with source(name) as feed:
        assert_tells_the_truth(feed, MEMBERS[name][1])
    assert not server.unused_faults


def test_the_nomads_throttle_is_waited_out_and_never_taken_for_absence(server, source):
    throttle = status(302, PAGE, Location="/over-the-limit")
    with source("gefs") as feed:
        server.fail("gep01", throttle, times=3)
        assert_tells_the_truth(feed, "gep01")
        server.fail("ge", throttle, times=inf)
        with pytest.raises(UnavailableError, match="HTTP 302"):
            feed.arrived(RUN)
    assert "/over-the-limit" not in {request.path for request in server.requests}


def shifted(request, whole):
    whole.body, whole.headers = b"padding" + whole.body, {"ETag": "stale"}
    return ranged(request, whole)


@pytest.mark.parametrize(
    ("pattern", "fault"),
    [("f030 bytes", shifted), ("f030", status(404)), ("f030 bytes", status(404))],
)
@pytest.mark.parametrize("variables", [PAPER_VARIABLES, ["tmax"]])
def test_a_stale_index_or_absent_file_is_not_tried_until_it_changes(
    server, source, pattern, fault, variables
):
    server.fail(f"gep01.*{pattern}", fault, times=inf)
    with source("gefs", forecast={"variables": variables}) as feed:
        if variables == ["tmax"]:
            with pytest.raises(NotFoundError, match="f030"):
                feed.read(RUN, "gep01", STATIONS)
            since = {}
        else:
            reading = feed.read(RUN, "gep01", STATIONS)
            assert not reading.complete
            assert np.isfinite(reading.values).all(axis=(0, 2)).tolist() == [0, 0, 0, 0, 1]
            since = {"gep01": reading.mark}
    with source("gefs", forecast={"variables": variables}) as feed:
        server.requests.clear()
        assert feed.arrived(RUN, among=["gep01"], since=since) == ()
        assert len(server.requests) <= 2
        server.heal()
        assert feed.arrived(RUN, among=["gep01"], since=since) == ("gep01",)
        assert feed.read(RUN, "gep01", STATIONS).complete


def test_leads_beyond_384_hours_hold_up_no_other(source, monkeypatch):
    monkeypatch.setattr("bmacop.ingest.feeds.source.now", lambda: RUN + 7 * HOUR)
    service, forecast = Gefs(weather((408,))), {"lead_hours": [48, 384, 408], "variables": ["mslp"]}
    service.last_hour = 384
    with source("gefs", service, forecast=forecast) as feed:
        assert feed.arrived(RUN) == MEMBERS["gefs"]
        early = feed.read(RUN, "gep01", STATIONS)
        assert np.isfinite(early.values).all(axis=(1, 2)).tolist() == [True, True, False]
        assert not early.complete
        assert "gep01" not in feed.arrived(RUN, since={"gep01": early.mark})
        service.last_hour = 408
        assert "gep01" in feed.arrived(RUN, since={"gep01": early.mark})
        assert np.isfinite(feed.read(RUN, "gep01", STATIONS).values).all()


def test_aifs_has_its_own_files_and_no_gusts(source):
    forecast = {"variables": ["precip", "mslp", "gust_max"]}
    with source("aifs", Aifs(TRUTH), forecast=forecast, members=MEMBERS["ecmwf"]) as feed:
        assert feed.arrived(RUN) == MEMBERS["ecmwf"]
        readings = [feed.read(RUN, member, STATIONS) for member in MEMBERS["ecmwf"]]
    values = np.stack([reading.values[0] for reading in readings], axis=-1)
    np.testing.assert_allclose(values[:2], TRUTH.forecast(RUN, 48)[3:], atol=2e-3)
    assert np.isnan(values[2]).all()
    assert all(reading.complete for reading in readings)


def refusing_half(seed):
    coin, refusal = random.Random(seed), status(503, b"<Error><Code>SlowDown</Code></Error>")
    return lambda request, whole: (refusal if coin.random() < 0.5 else ranged)(request, whole)


@pytest.mark.parametrize("other", ["none", "sound", "behind", "down"])
def test_no_member_is_lost_to_a_mirror_that_refuses_half_of_all_requests(server, source, other):
    server.fail("", refusing_half(1), times=inf)
    with web_server() as second:
        if other == "sound":
            second.content = SERVICES["ecmwf"]
        elif other == "down":
            second.content = lambda request: b""
            second.fail("", status(500), times=inf)
        urls = {"url": f"{second.url}/", "mirrors": [server.url]} if other != "none" else {}
        with source("ecmwf", downloads={"retries": 5}, **urls) as feed:
            assert feed.arrived(RUN) == MEMBERS["ecmwf"]
            for member in MEMBERS["ecmwf"]:
                assert_tells_the_truth(feed, member)
            assert feed.arrived(parse_time("2024-01-01")) == ()
        assert (len(server.requests) < len(second.requests) / 4) == (other == "sound")


def test_a_mirror_that_is_down_leaves_the_patience_for_one_that_is_busy(server, source):
    server.fail("index", status(503, b"<Error><Code>SlowDown</Code></Error>"), times=12)
    with web_server() as down:
        down.content = lambda request: b""
        down.fail("", status(500), times=inf)
        with source("ecmwf", url=down.url, mirrors=[server.url]) as feed:
            assert feed.arrived(RUN, among=["p01"]) == ("p01",)
    assert not server.unused_faults


def test_ecmwf_is_asked_at_google_first_unless_another_root_is_named(configure):
    default = configure(ensemble={"source": "ecmwf"}).ensemble
    assert "googleapis" in default.url.get_secret_value()
    assert ["amazonaws" in each.get_secret_value() for each in default.mirrors] == [True]
    assert not default.uses_zarr
    own = configure(ensemble={"source": "ecmwf", "url": "http://127.0.0.1"}).ensemble
    assert (own.mirrors, own.zarr_url) == ((), None)


def test_the_credit_names_the_producer_and_any_archive(configure):
    assert "CC BY 4.0" in configure(ensemble={"source": "aifs"}).ensemble.attribution
    assert "dynamical" not in configure(ensemble={"source": "gefs"}).ensemble.attribution
    archived = configure(ensemble={"source": "gefs", "route": "cheapest"}).ensemble.attribution
    assert "NOAA" in archived
    assert "dynamical.org" in archived


@pytest.mark.parametrize("late", [0, 3])
@pytest.mark.parametrize("name", MEMBERS)
def test_a_late_member(source, monkeypatch, name, late):
    member = MEMBERS[name][late]
    with monkeypatch.context() as patch, source(name) as feed:
        patch.setattr(SERVICES[name], "withheld", {(RUN, late)})
        assert set(MEMBERS[name]) - set(feed.arrived(RUN)) == {member}
        with pytest.raises(NotFoundError):
            feed.fetch(RUN, member)
    with source(name) as feed:
        assert feed.arrived(RUN, among=[member]) == (member,)


@pytest.mark.parametrize("name", MEMBERS)
def test_polling_for_a_run_that_is_not_there_is_cheap(server, configure, name):
    tomorrow = now().astype("datetime64[D]") + DAY
    with ensemble_source(configure(ensemble={"source": name, "url": server.url})) as feed:
        assert feed.arrived(RUN, among=[]) == ()
        assert feed.arrived(tomorrow) == ()
        assert len(server.requests) == 3
        assert feed.download_bytes(tomorrow) == 0


def test_the_cache_stays_within_its_bound(source, tmp_path):
    with source("gefs", downloads={"cache_gb": 150e-6}) as feed:
        sizes = [sum(p.stat().st_size for p in feed.fetch(RUN, each)) for each in MEMBERS["gefs"]]
    kept = sum(path.stat().st_size for path in tmp_path.glob("state/downloads/members/*/*"))
    assert sizes[-1] <= kept <= 150_000 < sum(sizes)


def test_a_token_in_the_root_goes_with_every_request(server, source):
    with source("ecmwf", url=f"{server.url}/?sig=abc") as feed:
        feed.fetch(RUN, "p01")
    assert {str(request.query) for request in server.requests} == {"{'sig': ['abc']}"}


@pytest.mark.parametrize(
    ("ensemble", "forecast", "cause"),
    [
        ({"source": "gefs", "members": ["geavg"]}, {}, "no member 'geavg'"),
        ({"source": "gefs"}, {"run_hours": [3], "lead_hours": [45]}, "runs at 0, 6, 12 and 18"),
        ({"source": "gefs"}, {"day_ends_at": 5, "lead_hours": [29]}, "multiples of 6"),
        ({"source": "ecmwf"}, {"run_hours": [6], "lead_hours": [162]}, "up to 144, not 162"),
        ({"source": "ecmwf", "url": "ftp://me:hunter2@host"}, {}, "starts with http"),
        ({"source": "gefs", "url": "http://127.0.0.1", "route": "zarr"}, {}, "needs a zarr_url"),
        ({"zarr_url": "http://127.0.0.1"}, {}, "go with"),
        ({"source": "ecmwf", "step_hours": 1}, {}, "3 or 6"),
    ],
)
def test_settings_that_a_service_cannot_meet(configure, ensemble, forecast, cause):
    with pytest.raises(SettingsError, match=cause) as refusal:
        configure(ensemble=ensemble, forecast=forecast)
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(("name", "lead"), [("gefs", 246), ("ecmwf", 150)])
def test_a_day_that_ends_one_step_into_the_six_hourly_files(source, name, lead):
    truth, member = weather((lead + 18,)), MEMBERS[name][1]
    service = Gefs(truth) if name == "gefs" else Ecmwf(truth)
    with source(name, service, forecast={"lead_hours": [lead], "day_ends_at": 6}) as feed:
        values = feed.read(RUN, member, STATIONS).values
    assert np.isfinite(values).all()


def test_only_ncep_answers_403_for_a_run_that_it_lacks(server, source):
    server.fail("gefs", status(403, PAGE), times=inf)
    with source("gefs", url=f"{server.url}/pub/data/nccf/com/gens/prod") as feed:
        assert feed.arrived(RUN) == ()
        assert feed.download_bytes(RUN) == 0
    with source("gefs") as feed, pytest.raises(UnavailableError, match="HTTP 403"):
        feed.arrived(RUN)
