"""The Icechunk route, against stand-ins with the real layouts."""

import json
import subprocess
import sys
from collections import Counter
from dataclasses import dataclass, replace
from math import inf
from types import SimpleNamespace

import numpy as np
import pytest

from bmacop.config.public import PUBLIC_ENSEMBLES
from bmacop.errors import NotFoundError, SettingsError, UnavailableError
from bmacop.ingest.feeds import ensemble_source
from bmacop.ingest.feeds.routes import Costs
from bmacop.ingest.feeds.zarr_archive.source import ZarrSource
from bmacop.ingest.tables import read_stations
from bmacop.shipped import shipped_folder
from bmacop.stations import Stations
from bmacop.times import DAY, HOUR, epoch_seconds, parse_time
from bmacop.variables import VARIABLES
from tests.support.archives import ARRAYS, COLLECTION, LAYOUTS, REPOSITORY, Archive
from tests.support.needs import shared
from tests.support.services import Aifs, Ecmwf, Gefs, Grid
from tests.support.web import PAGE, cut, ignored_range, status, web_server

RUN = parse_time("2026-06-01")
SERVICES = {"gefs": Gefs, "ecmwf": Ecmwf, "aifs": Aifs}
# On the corner of four GEFS chunks; on an edge of ECMWF's; on the 180th meridian; on the seam of
# GEFS's GRIB files; and on a grid point.
EDGES = {
    "CORNER": (47.6, -124.1),
    "EDGE": (50.1, -126.37),
    "DATELINE": (48.33, 179.9),
    "GREENWICH": (48.33, -0.1),
    "POINT": (48.5, -126.0),
}
INLAND = {"INLAND": (48.33, -126.37)}
_PLACES = 97


class Rough(Grid):
    """Neighbouring points have unrelated weather, so that a wrong corner or weight shows."""

    def place_at(self, latitude, longitude):
        return np.rint(4 * (37 * latitude + 11 * (longitude % 360))).astype(int) % _PLACES


GRID = Rough(0.25, north=50.25, south=47.5)


@dataclass(frozen=True)
class Noise:
    """Unrelated from hour to hour too, so that a wrong step or window shows."""

    lead_hours: tuple
    members: tuple = ("0", "1", "2", "3")

    def member_hours(self, init, member):
        random = np.random.default_rng([epoch_seconds(init), int(member)])
        shape = (max(self.lead_hours) + 1, _PLACES)
        rain = random.exponential(0.5, shape)
        return SimpleNamespace(
            temperature=random.uniform(0, 30, shape),
            wind=random.uniform(0, 15, shape),
            rain_total=np.cumsum(rain, axis=0) - rain[0],
            pressure=random.uniform(960, 1040, shape),
        )


@pytest.fixture
def feed(configure, server, tmp_path):
    """Serves the same runs by both routes. `open` gives the source for some settings."""
    with web_server() as grib:

        def install(name="gefs", *, places=INLAND, leads=(48,), runs=(RUN,), **forecast):
            rows = "".join(f"{key},{north},{east}\n" for key, (north, east) in places.items())
            (tmp_path / "stations.csv").write_text(f"station,latitude,longitude\n{rows}")
            stations, truth = read_stations(tmp_path / "stations.csv"), Noise(leads)
            server.content = Archive(tmp_path / "repository", name, stations, grid=GRID)
            server.content.publish(truth, runs)
            grib.content = SERVICES[name](truth, grid=GRID)
            members = PUBLIC_ENSEMBLES[name].members[:4]

            def settings(**ensemble):
                urls = {"url": grib.url, "zarr_url": server.url + COLLECTION}
                return configure(
                    ensemble={"source": name, "members": members, **urls, **ensemble},
                    forecast={"lead_hours": leads, "day_ends_at": leads[0] % 24, **forecast},
                )

            return SimpleNamespace(
                open=lambda **ensemble: ensemble_source(settings(**ensemble)),
                settings=settings,
                stations=stations,
                members=members,
                truth=truth,
                archive=server.content,
                grib=grib,
            )

        yield install


@pytest.fixture
def hours_after_the_start(monkeypatch):
    def set_clock(hours):
        for module in ("source", "routes"):
            monkeypatch.setattr(f"bmacop.ingest.feeds.{module}.now", lambda: RUN + hours * HOUR)

    return set_clock


def assert_alike(archived, decoded, variables):
    """Within half a step of the archive's rounding, at the largest values that are simulated."""
    tolerances = {"wind_max": 0.09, "precip": 0.1, "mslp": 0.33, "gust_max": 0.13, "rh_min": 0.6}
    for column, name in enumerate(variables):
        np.testing.assert_allclose(
            archived[:, column], decoded[:, column], atol=tolerances.get(name, 0.07), err_msg=name
        )


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_stand_ins_have_the_real_layouts(name):
    public, layout = PUBLIC_ENSEMBLES[name], LAYOUTS[name]
    real = json.loads(shared(f"zarr/{public.collection}.zarr/zarr.json").read_text())
    arrays = real["consolidated_metadata"]["metadata"]
    assert real["attributes"]["dataset_id"] == public.collection
    assert set(layout.arrays) == set(arrays) & set(ARRAYS)
    for array in layout.arrays:
        metadata, sizes = arrays[array], {"lead_time": len(layout.hours), "latitude": 721}
        sizes |= {"init_time": 1, "ensemble_member": len(public.members), "longitude": 1440}
        assert metadata["shape"] == [sizes[axis] for axis in layout.dimensions]
        assert tuple(metadata["dimension_names"]) == layout.dimensions
        assert tuple(metadata["chunk_grid"]["configuration"]["chunk_shape"]) == layout.shard
        assert tuple(metadata["codecs"][0]["configuration"]["chunk_shape"]) == layout.chunk
        attributes = metadata["attributes"]
        assert (attributes["units"], attributes["step_type"]) == ARRAYS[array][:2]
    assert public.tile == layout.chunk[3:]


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_real_templates_open(configure, server, tmp_path, name):
    archive = Archive(tmp_path / "repository", name, None)
    archive.copy(shared(f"zarr/{PUBLIC_ENSEMBLES[name].collection}.zarr"))
    server.content = archive
    ensemble = {"source": name, "url": server.url, "zarr_url": server.url + REPOSITORY}
    source = ZarrSource(configure(ensemble=ensemble, forecast={"variables": list(VARIABLES)}))
    first = {"gefs": "2020-10-01", "ecmwf": "2024-04-01", "aifs": "2025-07-02"}[name]
    assert list(source.runs) == [parse_time(first)]
    seattle = Stations(("KSEA",), *np.array([[47.45], [-122.31], [132]]), ("Seattle",))
    with pytest.raises(NotFoundError, match="no values"):
        source.read(source.runs[0], PUBLIC_ENSEMBLES[name].members[-1], seattle)
    source.close()


@pytest.mark.parametrize(
    ("name", "leads"),
    [
        # The first chunk ends at 189 h, and the steps widen after 240 h.
        pytest.param("gefs", (30, 198, 246, 270), marks=pytest.mark.system),
        pytest.param("ecmwf", (30, 150, 174), marks=pytest.mark.system),
        pytest.param("aifs", (24, 48), marks=pytest.mark.system),
    ],
)
def test_both_routes_give_the_same_days(feed, name, leads):
    feed = feed(name, places=EDGES, leads=leads, variables=list(VARIABLES))
    with feed.open(route="zarr") as zarr, feed.open(route="cheapest", zarr_url=None) as grib:
        archived = [zarr.read(RUN, member, feed.stations) for member in feed.members[::3]]
        assert not feed.grib.requests
        decoded = [grib.read(RUN, member, feed.stations) for member in feed.members[::3]]
    for one, other in zip(archived, decoded, strict=True):
        assert one.complete
        assert other.complete
        assert_alike(one.values, other.values, VARIABLES)
        lacking = np.array(list(VARIABLES))[np.isnan(one.values).any(axis=(0, 2))]
        assert lacking.tolist() == (["gust_max"] if name == "aifs" else [])
    if name == "gefs":
        point = GRID.place_at(*np.array(EDGES["POINT"]))
        hours = feed.truth.member_hours(RUN, "0")
        truth = hours.temperature[223:247, point].max(), np.ptp(hours.rain_total[222:247, point])
        np.testing.assert_allclose(archived[0].values[2, [0, 3], -1], truth, atol=0.07)


def test_extremes_that_ecmwfs_archive_may_gain_do_not_change_what_tmax_means(feed, monkeypatch):
    arrays = ("temperature_2m", "maximum_temperature_2m")
    monkeypatch.setitem(LAYOUTS, "ecmwf", replace(LAYOUTS["ecmwf"], arrays=arrays))
    feed = feed("ecmwf", places={"POINT": EDGES["POINT"]}, variables=["tmax"])
    with feed.open(route="zarr") as source:
        tmax = source.read(RUN, "control", feed.stations).values.item()
    point = GRID.place_at(*np.array(EDGES["POINT"]))
    steps = feed.truth.member_hours(RUN, "0").temperature[27:49:3, point]
    assert tmax == pytest.approx(steps.max(), abs=0.07)


def test_each_chunk_and_index_comes_once_and_its_size_is_known_before(feed, server):
    feed = feed(places={"CORNER": EDGES["CORNER"], **INLAND})
    for member in feed.members:  # As the daemon's tasks do, each with a source of its own.
        with feed.open(route="zarr") as source:
            assert source.read(RUN, member, feed.stations).complete
    reads = Counter((each.path, each.range) for each in server.requests if "/chunks/" in each.path)
    sizes = {
        key: size
        for key, size in feed.archive.chunk_bytes.items()
        if not any(word in key[0] for word in ("gust", "humidity")) and key[0] != "temperature_2m"
    }
    spans = [np.ptp([int(n) for n in span[6:].split("-")]) + 1 for _, span in reads]
    assert Counter(sizes.values()) + Counter({24_292: 6}) <= Counter(spans)
    assert sum(size for size in spans if size > 2000) == sum(sizes.values()) + 6 * 24_292
    assert all(count == 1 for size, count in zip(spans, reads.values(), strict=True) if size > 2000)
    source = ZarrSource(feed.settings())
    assert source.download_bytes(RUN, feed.stations) == sum(sizes.values())
    source.close()


def test_every_kind_of_trouble_at_once(feed, server):
    feed = feed()
    server.fail("collection", cut(states_length=False))
    server.fail("/repo ", status(200, PAGE))
    server.fail("snapshots", status(429, Retry_After=0))
    server.fail("manifests", status(503), times=8)
    server.fail("chunks", cut(), times=2)
    server.fail("chunks", ignored_range, times=3)
    with feed.open(route="zarr") as source:
        assert source.read(RUN, "gep02", feed.stations).complete
    assert not server.unused_faults
    assert not feed.grib.requests


def test_grib_waits_for_a_late_archive_and_then_stands_in(feed, hours_after_the_start):
    feed = feed(runs=[RUN - DAY])
    hours_after_the_start(7)
    with feed.open() as source:
        assert source.arrived(RUN) == ()
        assert "no run of 2026-06-01" in source.why_absent(RUN, "gep01")
    assert not feed.grib.requests
    hours_after_the_start(8)
    with feed.open() as source:
        assert source.arrived(RUN) == feed.members
        reading = source.read(RUN, "gep01", feed.stations)
    assert reading.complete
    feed.archive.publish(feed.truth, [RUN])
    with feed.open() as source:
        assert source.arrived(RUN, among=["gep01"], since={"gep01": reading.mark}) == ()


@pytest.mark.parametrize("gone", ["collection", "/repo ", "manifests"])
def test_grib_stands_in_for_an_archive_that_is_gone(feed, server, caplog, gone):
    feed = feed()
    server.fail(gone, status(500 if gone == "manifests" else 404), times=inf)
    with feed.open() as source:
        assert source.arrived(RUN) == feed.members
        assert source.read(RUN, "gep01", feed.stations).complete
    assert caplog.text.count("The archive cannot be read") == 1


def test_a_run_with_a_gap_is_read_again_once_it_has_been_rewritten(feed, hours_after_the_start):
    feed = feed(leads=(24, 48), runs=[RUN - DAY])
    feed.archive.publish(feed.truth, [RUN], last_hour=24)
    hours_after_the_start(7)
    with feed.open() as source, pytest.raises(NotFoundError, match="not yet whole"):
        source.read(RUN, "gep01", feed.stations)
    hours_after_the_start(8)
    feed.grib.content.first_run = RUN + DAY
    with feed.open(members=[*feed.members, "gep30"]) as source:
        early = source.read(RUN, "gep01", feed.stations)
        since = {"gep01": early.mark}
        assert source.arrived(RUN, since=since) == ("gec00", "gep02", "gep03")
    assert not early.complete
    assert np.isfinite(early.values).all(axis=(1, 2)).tolist() == [True, False]
    feed.archive.publish(feed.truth, [RUN])
    with feed.open() as source:
        assert "gep01" in source.arrived(RUN, since=since)
        assert source.read(RUN, "gep01", feed.stations).complete


def test_leads_beyond_384_hours_do_not_send_the_run_to_grib(feed):
    feed = feed(leads=(24, 408), runs=[RUN - DAY], variables=["mslp"])
    feed.archive.publish(feed.truth, [RUN], last_hour=384)
    with feed.open(route="zarr") as source:
        assert np.isfinite(source.read(RUN, "gep01", feed.stations).values).ravel().tolist() == [
            1,
            0,
        ]
    assert not feed.grib.requests


def test_the_repository_is_found_from_the_whole_catalogue(feed, server):
    feed = feed()
    ids = [public.collection for public in PUBLIC_ENSEMBLES.values()]
    links = [{"rel": "child", "href": f"./{each}/collection.json"} for each in reversed(ids)]
    assets = {"icechunk-https": {"href": server.url + REPOSITORY}}
    with web_server() as stac:
        stac.files["/catalog.json"] = json.dumps({"links": links}).encode()
        stac.files[f"/{ids[0]}/collection.json"] = json.dumps({"assets": assets}).encode()
        with feed.open(route="zarr", zarr_url=f"{stac.url}/catalog.json") as source:
            assert source.read(RUN, "gep01", feed.stations).complete
    assert not feed.grib.requests


def test_a_wrong_address_is_named_without_its_secrets(feed, server):
    feed = feed()
    secret = server.url.replace("//", "//me:hunter2@")

    def runs(path, **ensemble):
        source = ZarrSource(feed.settings(zarr_url=f"{secret}{path}?token=hunter2", **ensemble))
        try:
            return list(source.runs)
        finally:
            source.close()

    assert runs(REPOSITORY) == [RUN]
    assert all(each.query and "Authorization" in each.headers for each in server.requests)
    with pytest.raises(
        UnavailableError, match="/nowhere: HTTP 404 Not Found; check zarr_url"
    ) as no:
        runs("/nowhere")
    assert "hunter2" not in str(no.value)
    with pytest.raises(SettingsError, match="the archive of gefs, not of aifs"):
        runs(REPOSITORY, source="aifs", members=["p01", "p02", "p03"])


def test_a_damaged_chunk_is_an_error_and_never_a_value(feed, server):
    feed = feed()
    for path in (feed.archive.folder / "chunks").iterdir():
        if path.stat().st_size > 24_292:
            path.write_bytes(bytes(100) + path.read_bytes()[100:])
    source = ZarrSource(feed.settings())
    with pytest.raises(UnavailableError, match="icechunk: cannot be read"):
        source.read(RUN, "gep01", feed.stations)
    source.close()


@pytest.mark.parametrize(("count", "low", "high"), [(1, 0.5e9, 0.9e9), (60, 5e9, 10e9)])
def test_the_estimates_for_400_weeks(configure, count, low, high):
    examples = read_stations(shipped_folder("config") / "examples" / "stations.csv")
    stations = examples if count == 60 else examples.take([examples.ids.index("KSEA")])
    settings = configure(ensemble={"source": "gefs"}, forecast={"lead_days": 7, "day_ends_at": 6})
    costs = Costs.of(settings, stations, 0)
    assert low < 400 * costs.zarr < high
    assert 400 * costs.grib == pytest.approx(1650e9, rel=0.05)


@pytest.mark.parametrize(("name", "chunk_bytes"), [("ecmwf", 3.5e6), ("aifs", 2.5e6)])
def test_an_array_that_serves_several_variables_is_counted_once(configure, name, chunk_bytes):
    variables = ["tmax", "tmin", "rh_min"]  # from the temperature and the dew point
    ensemble = {"source": name, "route": "cheapest"}
    settings = configure(ensemble=ensemble, forecast={"variables": variables})
    inland = Stations(("INLAND",), *np.array([[48.33], [-126.37], [0]]), ("Inland",))
    assert Costs.of(settings, inland, 0).zarr == 2 * chunk_bytes


def test_a_poll_for_grib_does_not_load_the_archives_libraries():
    check = "import sys, bmacop.ingest.feeds; sys.exit(len({'zarr', 'xarray'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0
