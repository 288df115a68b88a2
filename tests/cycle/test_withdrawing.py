"""Withdrawn editions, runs from the future and a full Redis, with a real server."""

import shutil
import subprocess
import types
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import redis
from numpy.testing import assert_array_equal

from bmacop.cycle.publishing import publish_run, republish
from bmacop.cycle.retention import prune
from bmacop.cycle.run import forecast_run
from bmacop.errors import DamagedError, InputError, NotFoundError, UnavailableError
from bmacop.outlook import latest_page
from bmacop.publish import writer
from bmacop.publish.layout import Keys
from bmacop.publish.reader import Reader
from bmacop.store import future, netcdf
from bmacop.store.axes import Axes
from bmacop.times import DAY, epoch_seconds, format_time, now
from tests.support.damage import strip_checksums, zero_values
from tests.support.servers import free_port, redis_server
from tests.support.sites import install

KEYS = Keys("bmacop")
OLDEST, FIRST, REVISED = "20240309T0000Z.r1", "20240310T0000Z.r1", "20240310T0000Z.r2"
NEWEST = "20240311T0000Z.r1"


@pytest.fixture(scope="module")
def _issued(tmp_path_factory):
    folder = tmp_path_factory.mktemp("issued")
    installation = install(folder, days=30, lead_hours=(24,), samples=4000)
    for seed, days in enumerate((3, 2, 2, 1)):
        site = installation.with_settings(forecast={"seed": seed}).site
        forecast_run(site, installation.init - days * DAY, force=True)
    return installation


@pytest.fixture
def issued(_issued, tmp_path):
    """Three runs, of which the middle one has two revisions."""
    return _issued.copy_to(tmp_path / "site")


@pytest.fixture
def withdraw(issued, cli, redis_url, monkeypatch):
    monkeypatch.setenv("BMACOP_REDIS_URL", redis_url)
    return lambda name, why="bad run": cli(
        "withdraw", name, "--reason", why, "--config", issued.config
    )


@pytest.fixture(scope="module")
def release_1_0():
    """The module `publish.reader` as release 1.0.0 had it."""
    command = ["git", "-C", Path(__file__).parent, "show", "a993f37:bmacop/publish/reader.py"]
    if (
        not shutil.which("git")
        or (shown := subprocess.run(command, capture_output=True)).returncode
    ):
        pytest.skip("needs the repository's history")
    module = types.ModuleType(__name__)
    exec(shown.stdout, vars(module))
    return module


def held(client):
    return {key.decode().split(":")[3] for key in client.keys(f"{KEYS.data}*")}


def test_consumers_old_and_new_go_back_edition_by_edition(issued, client, withdraw, release_1_0):
    republish(issued.site, client)
    new, old = Reader(client), release_1_0.Reader(client)
    old.samples("X001")
    for bad, good in ((NEWEST, REVISED), (REVISED, FIRST), (FIRST, OLDEST)):
        assert withdraw(bad).out == f"Withdrawn: {bad}\nLatest: {good}\n"
        told = new.wait(1)
        assert (told.withdrawn, told.reason, told.edition) == (bad, "bad run", good)
        heard = old.wait(1)
        assert heard.latest
        assert old.read(run=heard).edition == old.read().edition == good
        assert_array_equal(old.samples("X001"), issued.samples(heard.init_time)[0])
        assert bad not in held(client)

    assert withdraw(OLDEST).out.endswith("Latest: none\n")
    assert new.wait(1).withdrawn == OLDEST
    heard = old.wait(1)
    for read in (lambda: old.read(run=heard), old.read, new.read, lambda: old.samples("X001")):
        with pytest.raises(NotFoundError):
            read()
    assert (republish(issued.site, client, renew=True), new.wait(0)) == (0, None)


def test_a_withdrawn_edition_is_kept_and_its_number_is_not_used_again(issued, client, withdraw):
    site, run = issued.site, issued.init - DAY
    forecasts = site.archive.forecasts
    content = forecasts.last_revision(run).read_bytes()
    lagging = Reader(client)
    publish_run(site, client, run)
    assert "--force" in withdraw(NEWEST).err
    assert withdraw(NEWEST, "again").status == 0
    assert (lagging.wait(1).withdrawn, lagging.wait(0)) == (NEWEST, None)

    withdrawal = forecasts.withheld(run)
    assert withdrawal.reason == "bad run"
    assert forecasts.withdrawals.path(withdrawal.edition).read_bytes() == content
    assert max(forecasts.folder.glob("*/*.nc")).stem == REVISED
    forecast_run(site, run)
    assert forecasts.revisions(run) == []
    forecast_run(site, run, force=True)
    publish_run(site, client, run)
    assert (Reader(client).read().revision, forecasts.withheld(run)) == (2, None)


def test_withdrawing_an_older_run_leaves_the_latest(issued, client, withdraw):
    republish(issued.site, client)
    reader = Reader(client)
    assert withdraw(REVISED).out.endswith(f"Latest: {NEWEST}\n")
    told = reader.wait(1)
    assert (told.withdrawn, told.edition, told.latest) == (REVISED, FIRST, False)
    assert reader.read(run=told.init_time).edition == FIRST


def test_a_withdrawal_while_redis_is_down_is_finished_by_the_poll(
    issued, client, withdraw, monkeypatch
):
    republish(issued.site, client)
    reader = Reader(client)
    monkeypatch.setenv("BMACOP_REDIS_URL", f"redis://127.0.0.1:{free_port()}")
    assert "consumers have not been told" in withdraw(NEWEST).refusal()
    assert f'name="edition" content="{REVISED}"' in latest_page(issued.site.settings).read_text()
    republish(issued.site, client)
    assert (reader.wait(1).withdrawn, reader.read().edition) == (NEWEST, REVISED)


@pytest.mark.parametrize(
    ("name", "why", "cause"),
    [
        ("20240311T0000Z.r7", "x", "no edition 20240311T0000Z.r7; its run has r1"),
        ("../20240311T0000Z", "x", "not an edition like"),
        (NEWEST, " ", "--reason"),
    ],
)
def test_a_mistaken_withdrawal_changes_nothing(issued, withdraw, name, why, cause):
    assert cause in withdraw(name, why).refusal()
    assert issued.site.archive.forecasts.withdrawals.read() == []


@pytest.mark.parametrize("register", ["kept", "lost"])
def test_a_name_never_means_other_samples_after_its_file_was_deleted(issued, client, register):
    site, run = issued.site, issued.init - DAY
    publish_run(site, client, run)
    first = client.get(KEYS.samples(NEWEST, "X001"))
    site.archive.forecasts.last_revision(run).unlink()
    if register == "lost":
        shutil.rmtree(site.archive.forecasts.register.folder)
    forecast_run(site, run)
    assert publish_run(site, client, run)

    assert Reader(client).read().revision == site.archive.forecasts.header(run).revision == 2
    assert_array_equal(Reader(client).samples("X001"), issued.samples(run)[0])
    assert client.get(KEYS.samples(NEWEST, "X001")) == first != issued.samples(run)[0].tobytes()


def test_what_release_1_0_published_keeps_its_name(issued, client):
    republish(issued.site, client)
    shutil.rmtree(issued.site.archive.forecasts.register.folder)
    assert (republish(issued.site, client), client.xlen(KEYS.announcements)) == (0, 3)


def test_zeroed_samples_never_reach_redis(issued, client):
    zero_values(issued.site.archive.forecasts.last_revision(issued.init - DAY), "mslp")
    with pytest.raises(DamagedError, match=NEWEST):
        republish(issued.site, client)
    assert (Reader(client).read().edition, held(client)) == (REVISED, {OLDEST, REVISED})


@pytest.fixture
def future_run(issued, client):
    """A run two years ahead, stored and published as release 1.0.0 would have done."""
    archive, run = issued.site.archive, (now() + 730 * DAY).astype("datetime64[D]") + 0 * DAY
    path, valid = archive.forecasts.path(run, 1), np.array([run + DAY])
    path.parent.mkdir()
    shutil.copy(archive.forecasts.last_revision(issued.init - DAY), path)
    with netCDF4.Dataset(path, "a") as file:
        file["init_time"][...] = epoch_seconds(run)
    archive.ensembles.add(24, Axes(["X001"], valid, ["a"]), {"tmax": np.ones((1, 1, 1))})
    archive.observations.add(["tmax"], Axes(["X001"], valid), *np.zeros((2, 1, 1, 1)))
    for month in archive.root.rglob(f"{format_time(valid[0])[:7]}.nc"):
        strip_checksums(month)
    with archive.forecasts.open(run) as forecast:
        writer.publish(client, KEYS, forecast, lifetime_seconds=60, newest=True)
    return run


def test_a_future_run_is_never_the_newest_and_retention_ignores_it(issued, future_run):
    site = issued.with_settings(retention={"forecast_days": 30}).site
    archive, before = site.archive, sorted(site.archive.forecasts.folder.rglob("*.nc"))
    assert archive.forecasts.latest() == issued.init - DAY
    assert archive.ensembles.newest_run([24]) <= issued.init
    assert archive.observations.newest() <= issued.init + DAY
    assert prune(site) == 0
    assert [p.name for p in sorted(archive.forecasts.folder.rglob("*.nc"))] == [
        p.name for p in before
    ]


def test_a_site_with_a_future_run_mends_itself(issued, client, future_run, monkeypatch):
    archive, reader = issued.site.archive, Reader(client)
    republish(issued.site, client)
    told = reader.wait(1)
    assert (told.edition, told.latest, reader.read().edition) == (NEWEST, True, NEWEST)
    assert "before its run's start" in told.reason
    assert told.withdrawn not in held(client)
    kept = [netcdf.read_dataset(path) for path in sorted(archive.root.rglob("future/*.nc"))]
    assert [each["tmax"].item() for each in kept] == [1, 0]
    with pytest.raises(InputError, match="future"):
        publish_run(issued.site, client, future_run)

    monkeypatch.setattr(future, "now", lambda: future_run + 2 * DAY)  # Its day has come.
    assert archive.forecasts.latest() == issued.init - DAY
    assert archive.ensembles.newest_run([24]) <= issued.init
    assert (
        archive.forecasts.withheld(future_run),
        archive.forecasts.next_revision(future_run),
    ) == (None, 2)


def test_a_mistyped_day_is_taken_out_of_a_real_month(issued, client, monkeypatch):
    archive, today = issued.site.archive, issued.init - 8 * DAY
    path = archive.ensembles.folder / "024h" / "2024-03.nc"
    strip_checksums(path, date_created=format_time(today))
    monkeypatch.setattr("bmacop.store.monthly.now", lambda: today)
    monkeypatch.setattr(future, "now", lambda: today)
    before = netcdf.read_dataset(path)
    (copy,) = archive.ensembles.set_aside_future()
    assert netcdf.read_dataset(copy).equals(before)
    assert netcdf.read_dataset(path).equals(before.sel(valid_time=slice(None, today + DAY)))


def test_a_clock_that_is_behind_costs_nothing(issued, client, monkeypatch):
    archive = issued.site.archive
    for path in (before := sorted(archive.root.rglob("*.nc"))):
        strip_checksums(path)
    republish(issued.site, client)
    with monkeypatch.context() as patch:
        for module in ("store.future", "store.monthly", "cycle.publishing"):
            patch.setattr(f"bmacop.{module}.now", lambda: issued.init - 40 * DAY)
        republish(issued.site, client)
    republish(issued.site, client)
    assert (sorted(archive.root.rglob("*.nc")), Reader(client).read().edition) == (before, NEWEST)


@pytest.fixture
def small_redis(tmp_path):
    with redis_server(tmp_path) as url, redis.Redis.from_url(url) as client:
        yield client


def leave_room(client, room):
    client.config_set("maxmemory", client.info("memory")["used_memory"] + room)


@pytest.mark.parametrize("tells_its_limit", [True, False])
def test_older_editions_make_room_for_the_newest(issued, small_redis, tells_its_limit):
    site, client = issued.site, small_redis
    newest = site.archive.forecasts.last_revision(issued.init - DAY)
    later = newest.rename(newest.with_suffix(".later"))
    republish(site, client)
    client.set(KEYS.samples("20240301T0000Z.r1", "X001"), bytes(200_000))  # Half-written.
    leave_room(client, 50_000)
    if not tells_its_limit:
        client.execute_command("ACL SETUSER default -info")
    later.rename(newest)
    assert publish_run(site, client, issued.init - DAY)
    assert (Reader(client).read().edition, held(client)) == (NEWEST, {REVISED, NEWEST})
    republish(site, client)
    assert Reader(client).read().edition == NEWEST


def test_an_edition_that_cannot_fit_leaves_nothing_and_says_why(issued, small_redis):
    site, client = issued.site, small_redis
    with site.archive.forecasts.open(issued.init - 2 * DAY) as forecast:
        writer.publish(client, KEYS, forecast, lifetime_seconds=60, newest=True)
    leave_room(client, 150_000)
    with pytest.raises(UnavailableError, match=f"out of memory: {NEWEST} needs about .* maxmemory"):
        publish_run(site, client, issued.init - DAY)
    assert (Reader(client).read().edition, held(client)) == (REVISED, {REVISED})
