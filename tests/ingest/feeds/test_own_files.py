import gzip
import os
import time
from email.utils import formatdate
from math import inf

import numpy as np
import pytest

from bmacop.errors import NotFoundError, SettingsError
from bmacop.ingest.feeds import ensemble_source
from bmacop.times import DAY, HOUR, parse_time
from tests.support.services import STATIONS, Gefs, weather
from tests.support.web import PAGE, Reply, Request, cut, status

RUN = parse_time("2026-01-31")
GRIB = b"GRIB" + bytes(range(256)) * 20 + b"7777"
NETCDF = b"CDF\x02" + bytes(range(256)) * 20


@pytest.fixture
def source(configure, tmp_path, monkeypatch):
    monkeypatch.setattr("bmacop.ingest.feeds.source.now", lambda: RUN + HOUR)
    # Nothing in the name of the folder may be taken for a wildcard or a placeholder.
    folder = tmp_path / "site [a] {b}"

    def open_source(members=("a", "b"), forecast=(), **ensemble):
        ensemble = {"source": "files", "members": members, "min_members": 1, **ensemble}
        return ensemble_source(configure(ensemble=ensemble, forecast=dict(forecast), folder=folder))

    def land(name, content=GRIB, *, age=3600):
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
        os.utime(path, (time.time() - age,) * 2)
        return path

    open_source.land = land
    return open_source


def test_a_file_for_each_hour_must_all_be_there(source):
    with source(path="{init:%Y%m%d}/{member}.f{hour:03}", step_hours=6) as feed:
        needed = [source.land(f"20260131/a.f{hour:03}") for hour in (24, 30, 36, 42, 48)]
        for name in ("a.f018", "a.f054", "b.f024", "b.f030", "b.f042", "b.f048"):
            source.land(f"20260131/{name}")
        assert feed.arrived(RUN) == ("a",)
        assert feed.fetch(RUN, "a") == needed
        with pytest.raises(NotFoundError, match=r"b\.f036: no such file"):
            feed.fetch(RUN, "b")


def test_files_named_by_valid_time_need_none_for_the_start(source):
    template = "{init:%Y%m%d%H}/{member}/wrfout_d02_{valid:%m-%d_%H:%M}"
    with source(path=template, step_hours=12, forecast={"lead_hours": [24]}) as feed:
        paths = [source.land(f"2026013100/a/wrfout_d02_{t}:00") for t in ("01-31_12", "02-01_00")]
        assert feed.fetch(RUN, "a") == paths
        start = source.land("2026013100/a/wrfout_d02_01-31_00:00")
        assert feed.fetch(RUN, "a") == [start, *paths]


def test_one_file_for_all_members(source):
    with source(path="ensemble.{init:%Y%m%d}.nc") as feed:
        assert feed.arrived(RUN) == ()
        path = source.land("ensemble.20260131.nc", NETCDF)
        assert feed.arrived(RUN) == ("a", "b")
        assert feed.fetch(RUN, "b") == [path]


@pytest.mark.parametrize("template", ["{init:%Y%m%d}/{member}/*", "{init:%Y%m%d}/{member}"])
def test_wildcards_and_folders_pass_over_what_is_not_data(source, template):
    data = source.land("20260131/m[1]/x.grib2")
    for name in ("x.grib2.idx", "y.grib2.part", ".y.grib2.Xq3", "../m1/x.grib2"):
        source.land(f"20260131/m[1]/{name}", age=0)
    with source(["m[1]"], path=template) as feed:
        assert feed.fetch(RUN, "m[1]") == [data]
        with pytest.raises(NotFoundError, match=r"not in ensemble\.members"):
            feed.fetch(RUN, "m1")


@pytest.mark.parametrize(
    ("content", "age"), [(GRIB, 5), (NETCDF, 5), (GRIB[:-9], 3600), (b"", 3600)]
)
def test_a_file_still_being_written_holds_its_member_back(source, content, age):
    source.land("20260131/a.1", GRIB + bytes(100))
    source.land("20260131/b.1")
    source.land("20260131/b.2", content, age=age)
    with source(path="{init:%Y%m%d}/{member}.*", settle_seconds=1800) as feed:
        assert feed.arrived(RUN) == ("a",)


def test_a_marker_alone_decides(source):
    settled, fresh = source.land("20260131/a/x"), source.land("20260131/b/x", age=0)
    with source(path="{init:%Y%m%d}/{member}/*", done_path="{init:%Y%m%d}/{member}/done") as feed:
        source.land("20260131/b/done", b"", age=0)
        assert feed.arrived(RUN) == ("b",)
        source.land("20260131/a/done", b"", age=0)
        assert [feed.fetch(RUN, member) for member in "ab"] == [[settled], [fresh]]


@pytest.mark.parametrize("template", ["a.*", "a.f{hour:03}"])
@pytest.mark.parametrize(
    ("late", "days"), [([36], [1, 0]), (range(27, 49, 3), [1, 0]), ([9], [1, 1])]
)
def test_a_member_with_late_files_gives_what_it_has_and_the_rest_later(
    source, monkeypatch, template, late, days
):
    service = Gefs(weather())

    def land(hours):
        for hour in hours:
            key = f"/gefs.20260131/00/atmos/pgrb2sp25/gec00.t00z.pgrb2s.0p25.f{hour:03}"
            source.land(f"20260131/a.f{hour:03}", service(Request(key, {}, {}, 0)))

    land(set(range(3, 49, 3)) - set(late))
    forecast = {"lead_hours": [24, 48], "variables": ["tmax", "wind_max"]}
    with source(["a"], forecast, path="{init:%Y%m%d}/" + template) as feed:
        assert bool(feed.arrived(RUN)) == ("*" in template)
        monkeypatch.setattr("bmacop.ingest.feeds.source.now", lambda: RUN + DAY)
        assert feed.arrived(RUN) == ("a",)
        early = feed.read(RUN, "a", STATIONS)
        assert np.isfinite(early.values[:, 0]).all(axis=1).tolist() == days
        assert not early.complete
        assert feed.arrived(RUN, since={"a": early.mark}) == ()
        land(late)
        assert feed.arrived(RUN, since={"a": early.mark}) == ("a",)
        whole = feed.read(RUN, "a", STATIONS)
    assert whole.complete
    assert np.isfinite(whole.values).all()


def test_files_without_a_whole_day_are_left_alone_until_they_change(source, monkeypatch):
    monkeypatch.setattr("bmacop.ingest.feeds.source.now", lambda: RUN + DAY)
    key = "/gefs.20260131/00/atmos/pgrb2sp25/gec00.t00z.pgrb2s.0p25.f048"
    message = Gefs(weather())(Request(key, {}, {}, 0))
    source.land("20260131/a.f048", message)
    with source(["a"], {"variables": ["tmax"]}, path="{init:%Y%m%d}/a.*") as feed:
        with pytest.raises(NotFoundError, match="no whole day"):
            feed.read(RUN, "a", STATIONS)
        assert feed.arrived(RUN) == ()
        source.land("20260131/a.f048", message, age=1000)
        assert feed.arrived(RUN) == ("a",)


def test_files_on_a_web_server(server, source):
    server.files = {f"/20260131/m #1.f{hour}": GRIB + bytes(hour) for hour in (24, 48)}
    server.files["/20260131/b.f24"] = GRIB
    url = server.url + "/{init:%Y%m%d}/{member}.f{hour}"
    with source(["m #1", "b"], url=url, step_hours=24) as feed:
        assert feed.arrived(RUN) == ("m #1",)
        assert feed.download_bytes(RUN) == 2 * (2 * len(GRIB) + 24 + 48)
        server.fail(r"f24 bytes=0-5", cut(states_length=False))
        server.fail(r"f48 bytes=0-5", status(200, PAGE))
        got = [path.read_bytes() for path in feed.fetch(RUN, "m #1")]
    assert got == [GRIB + bytes(24), GRIB + bytes(48)]
    assert not server.unused_faults


def test_a_shared_file_is_downloaded_once_unless_it_changes(server, source):
    server.files["/20260131.nc"] = NETCDF
    server.fail("nc", status(302, Location="/20260131.nc?mirror"))
    with source(url=server.url + "/{init:%Y%m%d}.nc") as feed:
        assert feed.arrived(RUN) == ("a", "b")
        assert feed.fetch(RUN, "a") == feed.fetch(RUN, "b")
        assert server.bytes_sent < 2 * len(NETCDF)
        server.files["/20260131.nc"] = NETCDF + b"more"
        assert feed.fetch(RUN, "a")[0].read_bytes() == NETCDF + b"more"


@pytest.mark.parametrize("is_page", [False, True])
def test_a_growing_file_or_a_friendly_404_has_not_arrived(server, source, is_page):
    growing = Reply(GRIB, headers={"Last-Modified": formatdate(usegmt=True)})
    server.files["/20260131.a"] = PAGE if is_page else growing
    server.files["/20260131.b"] = Reply(GRIB, headers={"Last-Modified": formatdate(0, usegmt=True)})
    with source(url=server.url + "/{init:%Y%m%d}.{member}", settle_seconds=1800) as feed:
        assert feed.arrived(RUN) == ("b",)


@pytest.mark.parametrize("body", [GRIB[:-9], b"Login required"])
def test_what_is_not_a_whole_forecast_file_is_refused(server, source, body):
    server.files["/20260131.a"] = GRIB
    server.fail("a", lambda request, whole: Reply(body, states_length=False), times=inf)
    url = server.url + "/{init:%Y%m%d}.{member}"
    with source(url=url) as feed, pytest.raises(NotFoundError, match="not whole GRIB"):
        feed.fetch(RUN, "a")


def test_a_compressed_file_is_kept_as_it_lies_on_the_server(server, source):
    packed = gzip.compress(GRIB)
    server.files["/20260131.gz"] = Reply(packed, headers={"Content-Encoding": "gzip"})
    with source(url=server.url + "/{init:%Y%m%d}.gz") as feed:
        assert feed.fetch(RUN, "a")[0].read_bytes() == packed


@pytest.mark.parametrize(
    ("ensemble", "cause"),
    [
        ({}, "either path or url"),
        ({"path": "{init:%Y}", "url": "http://127.0.0.1/{init:%Y}"}, "either path or url"),
        ({"path": "runs/{member}.nc"}, "does not name the run"),
        ({"path": "{init}/x"}, "needs a time format"),
        ({"path": "{init:%Y}/{fhr}"}, r"unknown placeholder \{fhr\}"),
        ({"path": "{init.year}"}, "unknown placeholder"),
        ({"path": "{init:%Y}/{hour:%H}"}, "ensemble.path"),
        ({"path": "{init:%Y"}, "ensemble.path"),
        ({"path": "{init:%Y}", "members": []}, "members lists 0"),
        ({"path": "{init:%Y}", "source": "none"}, "no effect"),
    ],
)
def test_templates_are_checked_with_the_settings(source, ensemble, cause):
    with pytest.raises(SettingsError, match=cause):
        source(**ensemble)
