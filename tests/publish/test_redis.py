"""The writer and the reader against a real Redis."""

import json
import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bmacop.cycle import publishing
from bmacop.cycle.publishing import publish_run, republish
from bmacop.cycle.run import forecast_run
from bmacop.errors import NotFoundError, UnavailableError, UnsupportedError
from bmacop.publish import writer
from bmacop.publish.layout import Keys
from bmacop.publish.reader import Reader
from bmacop.store import netcdf
from bmacop.store.forecasts import ForecastFile
from bmacop.times import DAY, HOUR, now
from tests.support.servers import free_port
from tests.support.sites import install

KEYS = Keys("bmacop")


@pytest.fixture(scope="module")
def issued(tmp_path_factory):
    """Three runs, of which the middle one has two revisions."""
    installation = install(tmp_path_factory.mktemp("issued"))
    for days in (3, 2, 2, 1):
        forecast_run(installation.site, installation.init - days * DAY, force=True)
    return installation


@pytest.fixture
def runs(issued):
    return issued.site.archive.forecasts.runs()


def publish_revision(issued, client, run, revision):
    with netcdf.opening(issued.site.archive.forecasts.path(run, revision)) as file:
        return writer.publish(client, KEYS, ForecastFile(file), lifetime_seconds=60, newest=True)


def test_redis_holds_what_the_file_holds(issued, runs, client, redis_url):
    publish_run(issued.site, client, runs[-1])
    archived = issued.site.archive.forecasts.read(runs[-1])
    with Reader(redis_url) as reader:
        published = reader.read()
    for name in (*issued.site.settings.forecast.variables, "station", "valid_time", "latitude"):
        assert_array_equal(published[name], archived[name])
    assert published.simulated is True
    assert (published["precip_status"] == "ok").all()
    summary = json.loads(client.get(KEYS.summary(published.edition, issued.site.stations.ids[2])))
    assert_allclose(summary["quantiles"][1][0], archived["tmax_quantile"][2, 1], atol=1e-4)


def test_the_data_expire_and_outlive_their_pointers(issued, runs, client):
    publish_run(issued.site, client, runs[-1])
    assert client.ttl(KEYS.latest) == pytest.approx(72 * 3600, abs=60)
    assert min(map(client.ttl, client.keys("*:forecast:*"))) > client.ttl(KEYS.latest)


def test_an_edition_is_announced_once_even_after_its_keys_expire(issued, runs, client):
    assert publish_run(issued.site, client, runs[-1])
    assert not publish_run(issued.site, client, runs[-1])
    client.delete(KEYS.latest, *client.keys("*:forecast:*"))
    assert not publish_run(issued.site, client, runs[-1])
    assert client.xlen(KEYS.announcements) == 1
    assert Reader(client).read()["init_time"] == runs[-1]


def test_a_late_old_run_or_revision_never_displaces_a_newer_one(issued, runs, client):
    reader = Reader(client)
    assert publish_revision(issued, client, runs[1], 2)
    assert not publish_revision(issued, client, runs[1], 1)
    assert publish_revision(issued, client, runs[0], 1)

    assert reader.read().edition == reader.read(run=runs[1]).edition == "20240310T0000Z.r2"
    assert reader.read(run=runs[0])["init_time"] == runs[0]
    assert [reader.wait(1).latest, reader.wait(1).latest] == [True, False]


def test_an_old_run_does_not_become_latest_in_an_emptied_redis(issued, runs, client):
    publish_run(issued.site, client, runs[0])
    with pytest.raises(NotFoundError):
        Reader(client).read()
    assert republish(issued.site, client) == 2
    assert Reader(client).read()["init_time"] == runs[-1]


def test_healing_does_not_revive_an_expired_forecast(issued, client, monkeypatch):
    monkeypatch.setattr(publishing, "now", lambda: now() + 73 * HOUR)
    assert republish(issued.site, client) == 0
    assert republish(issued.site, client, renew=True) == 3


def test_a_flush_during_the_write_publishes_nothing(issued, runs, client, monkeypatch):
    batches = writer._batches

    def flushed_after_the_first(*arguments):
        first, *rest = batches(*arguments)
        yield first
        client.flushall()
        yield from rest

    monkeypatch.setattr(writer, "_batches", flushed_after_the_first)
    with pytest.raises(UnavailableError, match="lost keys"):
        publish_run(issued.site, client, runs[-1])
    assert not client.exists(KEYS.latest, KEYS.announcements)


def test_a_polling_reader_never_sees_a_mix(issued, runs, client, redis_url):
    expected = {int(run.astype(int)): issued.samples(run)[:, :, 0] for run in runs}
    publish_revision(issued, client, runs[0], 1)
    seen, done = [], threading.Event()

    def poll():
        with Reader(redis_url) as reader:
            while not done.is_set():
                seen.append(reader.read())
            seen.append(reader.read())

    thread = threading.Thread(target=poll)
    thread.start()
    try:
        publish_revision(issued, client, runs[1], 2)
        publish_revision(issued, client, runs[2], 1)
    finally:
        done.set()
        thread.join()
    assert seen[-1]["init_time"] == runs[2]
    for forecast in seen:
        run = int(forecast["init_time"].values.astype("datetime64[s]").astype(int))
        assert_array_equal(forecast["tmax"], expected[run])


def test_waiting_misses_nothing_and_resumes(issued, runs, client):
    publish_run(issued.site, client, runs[0])
    reader = Reader(client)
    assert reader.wait(timeout=0.05) is None
    for run in runs[1:]:
        publish_run(issued.site, client, run)

    first = reader.wait()
    assert (first.init_time, first.revision, first.complete) == (runs[1], 2, True)
    assert reader.read(run=first)["init_time"] == runs[1]
    assert Reader(client, after=first.id).wait().init_time == runs[2]
    assert Reader(client, after="0").wait().init_time == runs[0]


def test_the_quick_read_follows_the_latest_edition(issued, runs, client):
    reader, station = Reader(client), issued.site.stations.ids[1]
    for run, revision in ((runs[0], 1), (runs[2], 1)):
        publish_revision(issued, client, run, revision)
        for _ in range(2):
            assert_array_equal(reader.samples(station), issued.samples(run)[1])
    assert not np.array_equal(issued.samples(runs[0]), issued.samples(runs[2]))
    with pytest.raises(NotFoundError, match="no station 'KSEA'"):
        reader.samples("KSEA")


def test_a_newer_layout_and_a_dead_server_are_refused_by_name(client):
    client.mset({KEYS.latest: "x", KEYS.manifest("x"): json.dumps({"layout": 2})})
    with pytest.raises(UnsupportedError, match="layout 2"):
        Reader(client).read()
    with pytest.raises(UnavailableError, match="cannot read from Redis"):
        Reader(f"redis://127.0.0.1:{free_port()}")


def test_stations_are_found_as_on_the_command_line(issued, runs, client):
    publish_run(issued.site, client, runs[-1])
    reader = Reader(client)
    assert reader.read(["x002", "X001"])["station"].values.tolist() == ["X002", "X001"]
    for _ in range(2):
        assert_array_equal(reader.samples("x001"), issued.samples(runs[-1])[0])
    assert reader.summary("x001")["station"] == "X001"


def test_the_reader_passes_on_the_ensembles(issued, runs, client):
    publish_run(issued.site, client, runs[-1])
    reader = Reader(client)
    ensembles = reader.manifest()["ensembles"]
    assert ensembles["main"]["members"] == 4
    assert json.loads(reader.read().attrs["ensembles"]) == ensembles
