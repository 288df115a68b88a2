"""One `bmacop up` with two ensembles, of which one is down. The tests share it and run in order."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from bmacop.broker import connect
from bmacop.broker.dead_letters import DeadLetters
from bmacop.cycle.history import import_pairs
from bmacop.cycle.site import Site
from bmacop.ingest.tables import read_pairs
from bmacop.simulate import write_site
from bmacop.times import DAY, now, run_id
from tests.support.daemons import ANY_PORTS, daemon_up, wait_slowly
from tests.support.web import Reply, web_server

pytestmark = pytest.mark.system

# The simulator writes these as GRIB.
REMOTE_MEMBERS = ["m01", "m03"]


@pytest.fixture(scope="module")
def server():
    with web_server() as server:
        server.content = lambda _: Reply(b"", 503)
        yield server


@pytest.fixture(scope="module")
def simulated(tmp_path_factory, server):
    """A site with a lone `[ensemble]` and its history, to which a second has been added."""
    simulated = write_site(
        tmp_path_factory.mktemp("several sources"),
        stations=3,
        days=30,
        members=4,
        lead_hours=(24,),
        last_init=now() - 6 * DAY,
        settings={
            "forecast": {"samples": 200, "window": 20, "variables": ["tmax", "mslp"]},
            "ensemble": {"members": ["m02", "m04"], "min_members": 2},
            "downloads": {"backoff_seconds": 0},
            "daemon": {**ANY_PORTS, "run_poll_minutes": 0.5},
        },
    )
    import_pairs(Site.open(simulated.config), read_pairs(simulated.history))
    simulated.land_observations(simulated.last_init, now())
    for run in week_of(simulated):
        simulated.land_run(run, ["m02", "m04"])
    with simulated.config.open("a") as config:
        config.write(
            f'[ensembles.remote]\nsource = "files"\nmembers = {REMOTE_MEMBERS}\nmin_members = 2\n'
            f'url = "{server.url}/{{init:%Y%m%d%H}}/{{member}}.grib2"\n'
        )
    return simulated


@pytest.fixture(scope="module")
def daemon(simulated):
    with daemon_up(simulated.config) as daemon:
        yield daemon


def week_of(simulated):
    return simulated.last_init + DAY * np.arange(7)


def announced(daemon):
    with connect(daemon.settings, start_embedded=False) as client:
        entries = client.xrange("bmacop:v1:announcements")
    return {fields[b"edition"].decode(): fields[b"complete"] == b"1" for _, fields in entries}


def test_every_day_of_a_week_is_published_while_one_source_is_down(simulated, daemon):
    expected = {f"{run_id(run)}.r1" for run in week_of(simulated)}
    wait_slowly(lambda: expected <= announced(daemon).keys(), "a week of forecasts")
    daemon.await_empty_inbox()
    assert not any(announced(daemon).values())
    with connect(daemon.settings, start_embedded=False) as client:
        assert DeadLetters(client, daemon.settings).read() == []


def test_the_second_source_gives_a_second_edition(simulated, server, daemon):
    run = week_of(simulated)[-1]
    for path in simulated.land_run(run, REMOTE_MEMBERS):
        server.files[f"/{path.parent.name}/{path.name}"] = path.read_bytes()
    server.content = lambda request: server.files.get(request.path)
    wait_slowly(lambda: announced(daemon).get(f"{run_id(run)}.r2"), "a complete second edition")
    header = Site.open(simulated.config).archive.forecasts.header(run)
    assert header.members_present == ("main/m02", "main/m04", "remote/m01", "remote/m03")


def test_a_timed_dag_goes_on_after_a_run_that_a_wrong_clock_dated(daemon):
    """The clock cannot be set here, so the DAG's last run is moved a month ahead instead."""
    dag = "bmacop_retention"
    runs = "select count(*) from dag_run where dag_id = ? and state = 'success'"
    wait_slowly(lambda: daemon.query(runs, dag) != [(0,)], "the first run")
    (before,) = daemon.query(runs, dag)
    ahead = f"{datetime.now(UTC) + timedelta(days=30):%Y-%m-%d %H:%M:%S.%f}"
    times = ("logical_date", "run_after", "data_interval_start", "data_interval_end")
    moved = ", ".join(f"{column} = '{ahead}'" for column in times)
    last = "select max(id) from dag_run where dag_id = ?"
    daemon.query(f"update dag_run set run_id = 'ahead', {moved} where id = ({last})", dag)
    daemon.query("update dag set next_dagrun_create_after = ? where dag_id = ?", ahead, dag)
    daemon.service("dag-processor").kill()  # The DAGs are parsed anew, as after any restart.
    wait_slowly(lambda: daemon.query(runs, dag)[0] > before, "another run")
