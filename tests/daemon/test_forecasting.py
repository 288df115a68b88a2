import os
from dataclasses import replace

import numpy as np
import pytest

from bmacop.broker.dead_letters import DeadLetters
from bmacop.broker.messages import RunReady
from bmacop.cycle import ensembles
from bmacop.cycle.run import forecast_run, ingest_run
from bmacop.daemon import forecasting
from bmacop.daemon.polling import poll_runs
from bmacop.errors import BmacopError, UnavailableError
from bmacop.times import DAY, HOUR

FIRST, SECOND = "20240312T0000Z.r1", "20240312T0000Z.r2"


def member_file(rig, member):
    return next((rig.simulated.folder / "runs").glob(f"*/{member}.*"))


def test_shards_give_the_samples_of_one_process(rig, tmp_path, monkeypatch):
    alone = rig.installation.copy_to(tmp_path / "alone").with_settings(forecast={"method": "paper"})
    ingest_run(alone.site, rig.init)
    forecast_run(alone.site, rig.init)

    rig.change(forecast={"shard_size": 1})
    monkeypatch.setattr(forecasting, "_MAX_TASKS", 2 * forecasting.BATCH_RUNS)
    rig.notify(rig.init, rig.init)
    assert rig.run_dag() == [rig.init]
    np.testing.assert_array_equal(rig.installation.samples(), alone.samples())
    assert (rig.announced(), rig.inbox.waiting()) == ([(FIRST, True)], set())

    rig.notify(rig.init)
    assert rig.claim() == []
    assert (rig.announced(), rig.inbox.waiting()) == ([(FIRST, True)], set())


def test_the_newest_run_goes_first_and_the_gap_follows_in_batches(rig, monkeypatch):
    monkeypatch.setattr(forecasting, "BATCH_RUNS", 2)
    runs = [rig.init - days * DAY for days in range(4)]
    rig.notify(runs[3], runs[0], runs[1], runs[2], runs[3])
    assert [rig.run_dag() for _ in range(4)] == [runs[:1], runs[1:3], runs[3:], []]
    assert len(rig.announced()) == 4
    assert rig.client.get("bmacop:v1:latest") == FIRST.encode()


def test_an_incomplete_run_waits_for_its_deadline_and_is_then_revised(rig):
    member_file(rig, "m04").unlink()
    rig.notify(rig.init)
    rig.run_dag()
    assert (rig.announced(), rig.inbox.waiting()) == ([], set())

    rig.set_clock(rig.init + 10 * HOUR)
    rig.notify(rig.init)
    rig.run_dag()
    assert rig.announced() == [(FIRST, False)]

    rig.simulated.land_run(rig.init, ["m04"])
    rig.notify(rig.init)
    rig.run_dag()
    assert rig.announced() == [(FIRST, False), (SECOND, True)]


def test_a_model_that_is_still_writing_is_no_failure_and_is_read_when_done(rig):
    replace(rig.simulated, lead_hours=(24,)).land_run(rig.init)
    rig.notify(rig.init)
    rig.run_dag()
    assert (rig.announced(), rig.inbox.waiting(), rig.reasons()) == ([], set(), [])

    rig.simulated.land_run(rig.init)
    assert rig.init in poll_runs(rig.site)
    rig.run_dag()
    assert rig.announced() == [(FIRST, True)]
    assert np.isfinite(rig.installation.samples()).all()


def test_a_member_that_stopped_short_gives_the_leads_that_it_has(rig):
    rig.set_clock(rig.init + 11 * HOUR)
    (short,) = replace(rig.simulated, lead_hours=(24,)).land_run(rig.init, ["m04"])
    os.utime(short, (0, 0))
    rig.notify(rig.init)
    rig.run_dag()
    with rig.site.archive.forecasts.open(rig.init) as forecast:
        assert np.isfinite(forecast.values("raw")[0, :, 0, -1]).tolist() == [True, False]


def test_the_deadline_is_kept_while_the_source_is_down(rig, monkeypatch):
    def down(_):
        raise UnavailableError("503")

    member_file(rig, "m04").unlink()
    rig.notify(rig.init)
    rig.run_dag()
    rig.set_clock(rig.init + 25 * HOUR)  # The poll first asks the source about the next run.
    with monkeypatch.context() as patch:
        patch.setattr(ensembles, "ensemble_source", down)
        for step in (lambda: poll_runs(rig.site), rig.run_dag):
            with pytest.raises(BmacopError, match="503"):
                step()
    assert (rig.announced(), rig.inbox.waiting()) == ([(FIRST, False)], {RunReady(rig.init)})

    rig.simulated.land_run(rig.init, ["m04"])
    rig.run_dag()
    assert rig.announced() == [(FIRST, False), (SECOND, True)]


def test_too_few_members_end_as_a_dead_letter_that_can_be_replayed(rig):
    rig.set_clock(rig.init + 10 * HOUR)
    for member in ("m03", "m04"):
        member_file(rig, member).unlink()
    rig.notify(rig.init)
    for _ in range(2):
        with pytest.raises(BmacopError, match="min_members"):
            rig.run_dag()
    assert ["min_members" in reason for reason in rig.reasons()] == [True]

    rig.simulated.land_run(rig.init)
    letters = DeadLetters(rig.client, rig.site.settings)
    letters.replay(letters.read())
    rig.run_dag()
    assert (rig.announced(), rig.reasons()) == ([(FIRST, True)], [])


def test_an_unreadable_member_is_reported_and_the_others_are_published(rig):
    rig.set_clock(rig.init + 10 * HOUR)
    member_file(rig, "m01").write_text("<html>Not found</html>")
    rig.notify(rig.init)
    for _ in range(2):
        with pytest.raises(BmacopError):
            rig.run_dag()
    assert rig.announced() == [(FIRST, False)]
    assert "m01.grib2" in rig.reasons()[0]


def test_runs_that_cannot_succeed_stop_no_other(rig):
    rig.notify(rig.init + 400 * DAY, rig.init - 400 * DAY, rig.init + 6 * HOUR, rig.init)
    assert rig.run_dag() == [rig.init]
    assert rig.announced() == [(FIRST, True)]
    for _ in range(2):
        with pytest.raises(BmacopError):
            rig.run_dag()
    future, wrong_hour, absent = rig.reasons()
    assert "2025-04-16T00:00Z is in the future" in future
    assert "run_hours" in wrong_hour
    assert "no member" in absent


def test_a_bug_in_one_run_spares_its_batch_and_the_run_is_retried_alone(rig, monkeypatch):
    rig.notify(rig.init)
    rig.run_dag()
    bad, good, later = (rig.init - days * DAY for days in (1, 2, 3))
    real = forecasting.forecast_shard

    def faulty(site, plan, index):
        if plan.init_time == bad:
            raise ZeroDivisionError("a bug")
        real(site, plan, index)

    monkeypatch.setattr(forecasting, "forecast_shard", faulty)
    rig.notify(bad, good)
    with pytest.raises(BmacopError, match="ZeroDivisionError: a bug"):
        rig.run_dag()
    assert rig.inbox.waiting() == {RunReady(bad)}

    monkeypatch.setattr(forecasting, "forecast_shard", real)
    rig.notify(later)
    assert [rig.run_dag(), rig.run_dag()] == [[bad], [later]]
    assert len(rig.announced()) == 4


def test_nothing_is_acknowledged_before_it_is_published(rig, monkeypatch):
    def killed(*_):
        raise SystemExit

    rig.notify(rig.init)
    with monkeypatch.context() as patch:
        patch.setattr(forecasting, "publish_run", killed)
        with pytest.raises(SystemExit):
            rig.run_dag()
    assert rig.site.archive.forecasts.revisions(rig.init) == [1]
    assert (rig.announced(), rig.inbox.waiting()) == ([], {RunReady(rig.init)})
    rig.run_dag()
    assert (rig.announced(), rig.inbox.waiting()) == ([(FIRST, True)], set())


def test_a_lost_extraction_is_repeated_member_by_member(rig):
    rig.notify(rig.init)
    members = rig.claim()
    with pytest.raises(BmacopError, match="could not store m01, m02, m03, m04"):
        forecasting.plan(rig.site, members)
    assert [shard["members"] for shard in rig.claim()] == [["m01"], ["m02"], ["m03"], ["m04"]]


def test_imported_runs_need_no_source(rig):
    rig.change(ensemble={"source": "none", "path": None, "members": ()})
    rig.notify(rig.init - DAY)
    rig.run_dag()
    assert rig.announced() == [("20240311T0000Z.r1", True)]


def test_a_member_can_be_dropped_and_taken_back_with_its_history(rig, tmp_path):
    always = rig.installation.copy_to(tmp_path / "kept").with_settings(forecast={"method": "paper"})
    ingest_run(always.site, rig.init)
    forecast_run(always.site, rig.init)

    rig.change(ensemble={"members": rig.simulated.members[:3]})
    rig.notify(rig.init)
    rig.run_dag()
    rig.change(ensemble={"members": rig.simulated.members})
    rig.notify(rig.init)
    rig.run_dag()
    assert rig.announced() == [(FIRST, True), (SECOND, True)]
    np.testing.assert_array_equal(rig.installation.samples(), always.samples())


def test_the_dead_letter_of_a_full_redis_says_that_it_is_full(rig):
    rig.change(daemon={"max_attempts": 1})
    rig.notify(rig.init)
    stations = rig.prepare(rig.claim())
    forecasting.forecast(rig.site, stations[0])
    rig.client.config_set("maxmemory", 1)
    try:
        with pytest.raises(BmacopError, match="maxmemory"):
            forecasting.publish(rig.site, stations)
    finally:
        rig.client.config_set("maxmemory", 0)
    assert ["maxmemory" in reason for reason in rig.reasons()] == [True]


def test_the_outlook_is_redrawn_once_an_edition_is_acknowledged(rig, monkeypatch):
    waiting = []
    monkeypatch.setattr(forecasting, "refresh_page", lambda _: waiting.append(rig.inbox.waiting()))
    for _ in range(2):
        rig.notify(rig.init)
        rig.run_dag()
    assert waiting == [set()]
