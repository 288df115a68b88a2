"""Two ensembles on a site whose history was stored under a lone `[ensemble]`."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

from bmacop.cycle.run import newest_run
from bmacop.daemon.polling import poll_runs
from bmacop.errors import BmacopError, UnavailableError
from bmacop.times import DAY, HOUR, run_id
from tests.support.sites import EARLY, LATE, two_ensembles
from tests.support.web import Reply, web_server

FIRST, SECOND = "20240312T0000Z.r1", "20240312T0000Z.r2"


@pytest.fixture
def rig(rig):
    for path in rig.simulated.folder.glob("runs/*/*"):
        path.unlink()
    rig.rewrite_settings(ensemble=None, ensembles=two_ensembles())
    rig.change(forecast={"variables": ("tmax", "mslp")})
    rig.set_clock(rig.init + 4 * HOUR)
    return rig


def members_in_force(rig):
    return rig.site.archive.forecasts.header(rig.init).members_present


def editions(rig):
    return [each for each in rig.announced() if each[0].startswith(run_id(rig.init))]


def test_the_first_ensemble_is_published_at_once_and_the_second_revises_it(rig):
    rig.simulated.land_run(rig.init, EARLY)
    rig.catch_up()
    assert editions(rig) == [(FIRST, False)]
    assert members_in_force(rig) == ("early/m01", "early/m02")
    assert rig.metrics()("ensemble_members_present") == [2, 0]
    assert "ensembles: early: 2 of 2 members; weight: tmax 100%, mslp 100%" in rig.remarks("ok")
    assert rig.metrics()("run_members_awaited") == [2]
    assert poll_runs(rig.site) == []

    rig.set_clock(rig.init + 8 * HOUR)
    rig.simulated.land_run(rig.init, LATE)
    rig.catch_up()
    assert editions(rig) == [(FIRST, False), (SECOND, True)]
    assert (rig.forecast()["tmax_status"] == 0).all()  # So the history has been found.
    assert poll_runs(rig.site) == []


def test_an_ensemble_below_its_quorum_stays_out_and_is_reported(rig):
    rig.set_clock(rig.init + 13 * HOUR)
    rig.simulated.land_run(rig.init, [*EARLY, "m03"])
    rig.catch_up()
    assert members_in_force(rig) == ("early/m01", "early/m02")
    assert (poll_runs(rig.site), rig.reasons(), rig.remarks("problem")) == ([], [], [])
    late = "late: 2024-03-12T00:00Z is 60 min past its deadline; members stored: 1, needed: 2"
    assert f"ensembles: {late}" in rig.remarks("warning")
    assert rig.metrics()("ensemble_late") == [0, 1]


def test_each_ensemble_waits_for_its_own_deadline(rig):
    rig.rewrite_settings(ensemble=None, ensembles=two_ensembles(min_members=1))
    rig.simulated.land_run(rig.init, ["m01"])
    rig.catch_up()
    assert editions(rig) == []
    rig.set_clock(rig.init + 6 * HOUR)
    rig.catch_up()
    rig.simulated.land_run(rig.init, ["m03"])
    rig.catch_up()
    assert members_in_force(rig) == ("early/m01",)
    rig.set_clock(rig.init + 12 * HOUR)
    rig.catch_up()
    assert members_in_force(rig) == ("early/m01", "late/m03")


@pytest.mark.system
def test_with_one_source_down_for_a_week_every_day_is_published(rig):
    with web_server() as server:
        server.content = lambda _: Reply(b"", 503)
        tables = two_ensembles()
        tables["late"] |= {"path": None, "url": server.url + "/{init:%Y%m%d%H}/{member}.grib2"}
        downloads = {"backoff_seconds": 0}
        rig.rewrite_settings(
            ensemble=None, ensembles=dict(reversed(tables.items())), downloads=downloads
        )
        for run in rig.init + DAY * np.arange(7):
            rig.set_clock(run + 13 * HOUR)
            rig.simulated.land_run(run, EARLY)
            with pytest.raises(UnavailableError, match="503"):
                rig.catch_up()
            assert rig.client.get("bmacop:v1:latest").decode() == f"{run_id(run)}.r1"
    assert (rig.inbox.waiting(), rig.reasons()) == (set(), [])
    assert "poll" in rig.site.archive.timings.read()


def test_an_unreadable_ensemble_does_not_make_the_other_wait_out_its_retries(rig):
    rig.set_clock(rig.init + 13 * HOUR)
    rig.change(daemon={"retry_seconds": 3600})
    for path in rig.simulated.land_run(rig.init, EARLY):
        path.write_text("<html>Not found</html>")
    with pytest.raises(BmacopError, match="m01"):
        rig.catch_up()
    assert poll_runs(rig.site) == []
    rig.simulated.land_run(rig.init, LATE)
    with suppress(BmacopError):
        rig.catch_up()
    assert members_in_force(rig) == ("late/m03", "late/m04")


def test_an_ensemble_that_is_always_shorter_is_whole_without_the_longer_lead(rig):
    shorter = replace(rig.simulated, lead_hours=(24,))
    for path in (rig.site.archive.root / "ensembles/048h").glob("*.nc"):
        path.unlink()
    shorter.land_run(rig.init, LATE)
    rig.catch_up()
    assert members_in_force(rig) == ("late/m03", "late/m04")
    rig.simulated.land_run(rig.init, EARLY)
    rig.catch_up()
    assert editions(rig) == [(FIRST, False), (SECOND, True)]
    assert np.isfinite(rig.installation.samples()).all()
    assert poll_runs(rig.site) == []


def test_run_takes_the_newest_run_of_any_ensemble(rig):
    rig.set_clock(rig.init + DAY + HOUR)
    rig.simulated.land_run(rig.init, EARLY)
    rig.simulated.land_run(rig.init + DAY, LATE)
    assert newest_run(rig.site) == rig.init + DAY
