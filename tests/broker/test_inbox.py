import csv
import re
import shlex

import pytest
import redis

from bmacop.broker import queue_state
from bmacop.broker.dead_letters import DeadLetters
from bmacop.broker.inbox import GROUP, Inbox, send
from bmacop.broker.messages import ObservationsArrived, RunReady
from bmacop.config import load_settings, settings_from
from bmacop.times import parse_time
from tests.support.needs import REPOSITORY
from tests.support.servers import wait_until

KEY = "bmacop:v1:inbox:runs"
MONDAY, TUESDAY = (RunReady(parse_time(day)) for day in ("2024-01-01", "2024-01-02"))


@pytest.fixture
def config(tmp_path, redis_url):
    path = tmp_path / "bmacop.toml"
    path.write_text(f'redis.url = "{redis_url}"\n[daemon]\nmax_attempts = 3\nretry_seconds = 600')
    return path


@pytest.fixture
def settings(config):
    return load_settings(config)


@pytest.fixture
def client(redis_url):
    with redis.Redis.from_url(redis_url) as client:
        yield client


@pytest.fixture
def inbox(client, settings):
    return Inbox(client, settings, RunReady)


@pytest.fixture
def letters(client, settings):
    return DeadLetters(client, settings)


def age(client, ids, seconds):
    client.xclaim(KEY, GROUP, GROUP, 0, ids, idle=1000 * seconds, justid=True)


def test_duplicates_are_one_piece_of_work(client, settings, inbox):
    ids = [send(client, settings, message) for message in (MONDAY, TUESDAY, MONDAY)]
    assert inbox.receive() == {MONDAY: [ids[0], ids[2]], TUESDAY: [ids[1]]}


def test_a_message_stays_until_it_is_acknowledged(client, settings, inbox):
    ids = [send(client, settings, MONDAY)]
    assert inbox.due_ids() == ids
    for _ in range(5):  # Receiving without beginning uses up no attempt.
        assert inbox.receive() == {MONDAY: ids}
    inbox.begin(ids)
    assert (inbox.due_ids(), inbox.waiting()) == ([], {MONDAY})
    inbox.acknowledge(MONDAY, ids)
    assert inbox.waiting() == set()
    assert client.xpending(KEY, GROUP)["pending"] == 0


def test_the_back_off_doubles_and_ends_in_a_dead_letter(client, settings, inbox, letters):
    ids = [send(client, settings, MONDAY)]
    inbox.receive()
    for back_off in (600, 1200):
        inbox.begin(ids)
        age(client, ids, 9999)  # A long attempt does not shorten the back-off.
        inbox.fail(ids, "the feed is down")
        assert inbox.receive() == {}
        age(client, ids, back_off - 200)
        assert inbox.receive() == {}
        age(client, ids, back_off)
        assert inbox.receive() == {MONDAY: ids}
    inbox.begin(ids)
    inbox.fail(ids, "the feed\nis still down")

    (letter,) = letters.read()
    assert (letter.attempts, letter.reason) == (3, "the feed is still down")
    assert inbox.waiting() == set()


def test_a_message_that_keeps_killing_its_task_is_dead_lettered(client, settings, inbox, letters):
    ids = [send(client, settings, MONDAY)]
    for _ in range(3):
        assert inbox.receive() == {MONDAY: ids}
        inbox.begin(ids)
        age(client, ids, 3600)
    assert inbox.receive() == {}
    assert [letter.reason for letter in letters.read()] == ["its task died or timed out"]


def test_a_malformed_entry_does_not_hold_up_the_next(client, settings, inbox, letters):
    client.xadd(KEY, {b"init_time": b"\xff\x00"})
    client.xadd(KEY, {"init_time": "2024-01-01" + " " * 1_000_000})
    send(client, settings, TUESDAY)
    assert list(inbox.receive()) == [TUESDAY]

    binary, oversized = letters.read()
    assert binary.fields == {b"init_time": b"\xff\x00"}
    assert len(oversized.message) < 5000
    letters.replay([binary, oversized])
    assert list(inbox.receive()) == [TUESDAY]
    assert [letter.reason for letter in letters.read()] == [binary.reason, oversized.reason]


def test_a_message_is_dead_once_and_a_success_settles_it(client, settings, inbox, letters):
    for reason in ("first", "second"):
        send(client, settings, MONDAY)
        inbox.reject(inbox.receive()[MONDAY], reason)
    assert [letter.reason for letter in letters.read()] == ["second"]
    send(client, settings, MONDAY)
    inbox.acknowledge(MONDAY, inbox.receive()[MONDAY])
    assert letters.read() == []


def test_a_flush_during_an_attempt_is_harmless(client, settings, inbox):
    ids = [send(client, settings, MONDAY)]
    inbox.begin(inbox.receive()[MONDAY])
    client.flushall()
    inbox.fail(ids, "anything")
    inbox.acknowledge(MONDAY, ids)
    assert client.keys() == []
    send(client, settings, TUESDAY)
    assert list(inbox.receive()) == [TUESDAY]


def test_the_state_counts_each_queue(client, settings, inbox):
    client.xadd(KEY, MONDAY.encode(), id=f"{(client.time()[0] - 500) * 1000}-0")
    client.xadd(KEY, {"bad": "entry"})
    inbox.receive()
    send(client, settings, TUESDAY)
    send(client, settings, ObservationsArrived())
    runs, observations = queue_state(client, settings)
    assert (runs.unread, runs.pending, runs.dead_letters) == (1, 1, 1)
    assert runs.oldest_age_seconds >= 500
    assert (observations.unread, observations.pending, observations.dead_letters) == (1, 0, 0)


def test_the_documented_commands_are_valid_messages(client, settings, inbox, letters):
    page = (REPOSITORY / "docs" / "messages.md").read_text()
    for command in re.findall(r"^redis-cli .*?(XADD .*)$", page, re.MULTILINE):
        client.execute_command(*shlex.split(command))
    assert len(inbox.receive()) == 1
    assert len(Inbox(client, settings, ObservationsArrived).receive()) == 2
    assert letters.read() == []


def test_notify_sends_only_runs_that_the_settings_expect(cli, config, inbox):
    refused = cli("notify", "run", "2024-01-01", "2024-01-01T06:00Z", "--config", config)
    assert "run_hours is [0]" in refused.refusal()
    sent = cli("notify", "run", "2024-01-01", "2024-01-02", "--config", config).out.split()
    assert inbox.receive() == {MONDAY: sent[:1], TUESDAY: sent[1:]}


def test_dead_letters_are_listed_replayed_and_dropped(cli, config, client, settings, inbox):
    for message in (MONDAY, TUESDAY):
        send(client, settings, message)
        inbox.reject(inbox.receive()[message], "no members, none")

    def listed(*arguments):
        out = cli("dead-letters", *arguments, "--config", config).out
        return list(csv.DictReader(out.splitlines()))

    monday, tuesday = listed()
    assert monday["reason"] == "no members, none"
    assert "1-1" in cli("dead-letters", "--drop", "1-1", "--config", config).refusal()
    assert listed("--replay", monday["id"]) == [monday]
    assert listed("--drop") == [tuesday]
    assert (listed(), inbox.waiting()) == ([], {MONDAY})


def test_a_full_redis_still_learns_why_a_message_failed(client, settings, inbox, letters):
    ids = [send(client, settings, MONDAY)]
    done = [send(client, settings, TUESDAY)]
    client.config_set("maxmemory", 1)
    try:
        for _ in range(3):
            assert inbox.receive()[MONDAY] == ids
            inbox.begin(ids)
            inbox.fail(ids, "Redis is out of memory")
            age(client, ids, 9999)
        inbox.acknowledge(TUESDAY, done)
        state = queue_state(client, settings)[0]
    finally:
        client.config_set("maxmemory", 0)
    assert [letter.reason for letter in letters.read()] == ["Redis is out of memory"]
    assert (state.unread, state.pending, state.dead_letters) == (0, 0, 1)


def test_a_back_off_ends_although_the_clock_was_put_back(client, redis_url):
    settings = settings_from({"redis": {"url": redis_url}, "daemon": {"retry_seconds": 0.1}})
    inbox, ids = Inbox(client, settings, RunReady), [send(client, settings, MONDAY)]
    inbox.receive()
    inbox.begin(ids)
    # XCLAIM accepts no time in the future, so it is written into a dump of the stream.
    delivered = 1000 * client.time()[0] - 1000
    client.xclaim(KEY, GROUP, GROUP, 0, ids, time=delivered, justid=True)
    then, next_month = (ms.to_bytes(8, "little") for ms in (delivered, delivered + 30 * 86_400_000))
    dump = client.dump(KEY)[:-8].replace(then, next_month)
    client.restore(KEY, 0, dump + crc64(dump), replace=True)
    assert inbox.due_ids() == []
    assert wait_until(inbox.due_ids, seconds=20) == ids


def crc64(content):
    """The checksum that ends a dump."""
    crc = 0
    for byte in content:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ (0x95AC9329AC4BC9B5 * (crc & 1))
    return crc.to_bytes(8, "little")
