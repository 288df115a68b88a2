import numpy as np
import pytest

from bmacop.broker import dead_letters
from bmacop.broker.dead_letters import DeadLetters
from bmacop.broker.inbox import Inbox, send
from bmacop.broker.messages import ObservationsArrived, RunReady
from bmacop.config import settings_from
from bmacop.config.schedule import expected_runs, last_due_run
from bmacop.cycle.retention import prune
from bmacop.daemon import verifying, waking
from bmacop.daemon.copulas import prepare_copula
from bmacop.daemon.polling import poll_observations, poll_runs, refill_redis
from bmacop.errors import BmacopError, UnavailableError
from bmacop.times import DAY, HOUR, parse_time


def drain(rig):
    while rig.run_dag():
        pass


def test_the_schedule_follows_the_run_hours_and_the_deadline():
    settings = settings_from({"forecast": {"run_hours": [12, 0], "lead_hours": [24, 36]}})
    day = parse_time("2024-02-29")
    assert expected_runs(settings, day + HOUR, day + DAY) == [day + 12 * HOUR, day + DAY]
    assert last_due_run(settings, day + 10 * HOUR) == day
    assert last_due_run(settings, day + 10 * HOUR - np.timedelta64(1, "s")) == day - 12 * HOUR


def test_a_poll_asks_once_for_each_run_that_lacks_a_forecast(rig):
    rig.change(ensemble={"catch_up_days": 1})
    assert poll_runs(rig.site) == [rig.init - days * DAY for days in range(3)]
    assert poll_runs(rig.site) == []
    drain(rig)
    assert (poll_runs(rig.site), len(rig.announced())) == ([], 3)


def test_a_poll_notices_the_deadline_and_a_late_member(rig):
    next((rig.simulated.folder / "runs").glob("*/m04.*")).unlink()
    poll_runs(rig.site)
    drain(rig)
    assert poll_runs(rig.site) == []
    rig.set_clock(rig.init + 10 * HOUR)
    assert poll_runs(rig.site) == [rig.init]
    drain(rig)
    assert poll_runs(rig.site) == []
    rig.simulated.land_run(rig.init, ["m04"])
    assert poll_runs(rig.site) == [rig.init]


def test_polling_heals_an_emptied_redis(rig):
    rig.set_clock(rig.init + 10 * HOUR)
    assert poll_runs(rig.site) == [rig.init]
    rig.client.flushall()
    assert poll_runs(rig.site) == [rig.init]
    drain(rig)
    rig.client.flushall()
    assert [refill_redis(rig.site), refill_redis(rig.site)] == [1, 0]
    assert rig.client.get("bmacop:v1:latest") == b"20240312T0000Z.r1"


def test_a_dead_run_rests_for_an_hour(rig, monkeypatch):
    monkeypatch.setattr(dead_letters, "entry_time", lambda _: rig.init + 10 * HOUR)
    rig.notify(rig.init)
    rig.inbox.reject(rig.inbox.receive()[RunReady(rig.init)], "the feed is down")
    rig.set_clock(rig.init + 10 * HOUR)
    assert poll_runs(rig.site) == []
    rig.set_clock(rig.init + 11 * HOUR)
    assert poll_runs(rig.site) == [rig.init]


def test_no_rest_holds_a_run_past_its_deadline(rig, monkeypatch):
    just_before = rig.init + 10 * HOUR - np.timedelta64(60, "s")
    monkeypatch.setattr(dead_letters, "entry_time", lambda _: just_before)
    rig.notify(rig.init)
    rig.inbox.reject(rig.inbox.receive()[RunReady(rig.init)], "one member is unreadable")
    rig.set_clock(rig.init + 10 * HOUR)
    assert poll_runs(rig.site) == [rig.init]


def test_what_retention_deleted_is_not_forecast_again(rig):
    rig.change(
        ensemble={"catch_up_days": 4},
        retention={"forecast_days": 1},
        observations={"refetch_days": 1},
    )
    rig.notify(rig.init, rig.init - 5 * DAY)
    drain(rig)
    assert prune(rig.site) == 1
    assert poll_runs(rig.site) == [rig.init - DAY]


def test_the_copula_is_prepared_only_once_its_last_day_is_observed(rig):
    before = rig.site.archive.copulas.ends()
    rig.set_clock(rig.init + 7 * DAY)
    prepare_copula(rig.site)
    assert rig.site.archive.copulas.ends() == before
    rig.simulated.land_observations(rig.init, rig.init + 7 * DAY)
    poll_observations(rig.site)
    verifying.store_and_score(rig.site)
    prepare_copula(rig.site)
    assert len(rig.site.archive.copulas.ends()) == len(before) + 1


def test_observations_are_stored_and_scored_before_they_are_acknowledged(rig, monkeypatch):
    inbox = Inbox(rig.client, rig.site.settings, ObservationsArrived)
    seen = []
    monkeypatch.setattr(
        verifying,
        "verify",
        lambda site: seen.append((site.archive.observations.newest(), inbox.waiting())),
    )
    rig.set_clock(rig.init + DAY)
    rig.simulated.land_observations(rig.init, rig.init + DAY)
    poll_observations(rig.site)
    poll_observations(rig.site)
    assert len(inbox.due_ids()) == 1
    verifying.store_and_score(rig.site)
    assert seen == [(rig.init + DAY, {ObservationsArrived()})]
    assert inbox.waiting() == set()


def test_a_failing_source_of_observations_stops_no_scoring(rig, monkeypatch):
    def down(*_):
        raise UnavailableError("503")

    scored = []
    monkeypatch.setattr(verifying, "pull_observations", down)
    monkeypatch.setattr(verifying, "verify", scored.append)
    send(rig.client, rig.site.settings, ObservationsArrived())
    for _ in range(2):
        with pytest.raises(BmacopError, match="503"):
            verifying.store_and_score(rig.site)
    (letter,) = DeadLetters(rig.client, rig.site.settings).read()
    assert (letter.queue, letter.reason, len(scored)) == ("observations", "503", 2)


def test_the_dag_is_woken_for_a_new_message_and_again_while_it_stays_due(rig, monkeypatch):
    rig.change(daemon={"retry_seconds": 600})
    monkeypatch.setattr(waking, "_REPEAT_SECONDS", 600)
    watcher = waking.InboxWatcher()
    assert not watcher.should_wake(rig.inbox)
    for _ in range(2):
        rig.notify(rig.init)
        assert [watcher.should_wake(rig.inbox) for _ in range(2)] == [True, False]
    monkeypatch.setattr(waking, "_REPEAT_SECONDS", 0)
    assert watcher.should_wake(rig.inbox)
    rig.claim()
    assert not watcher.should_wake(rig.inbox)
