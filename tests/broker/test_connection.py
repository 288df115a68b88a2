import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import psutil
import pytest
import redis

from bmacop.broker import connect
from bmacop.broker.embedded import EmbeddedValkey
from bmacop.config import load_settings, settings_from
from bmacop.errors import NotFoundError, SettingsError, UnavailableError
from bmacop.publish.reader import Reader
from tests.support.servers import free_port, wait_until


@pytest.fixture
def config(tmp_path):
    path = tmp_path / "a site" / "bmacop.toml"
    path.parent.mkdir()
    path.write_text("simulated = true\n")
    return path


@pytest.fixture
def settings(config):
    return load_settings(config)


def server_of(client):
    return psutil.Process(client.info()["process_id"])


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_the_embedded_server_keeps_its_data_and_url_and_stops_with_its_user(settings):
    valkey = EmbeddedValkey(settings)
    with connect(settings) as client:
        client.set("kept", "yes")
        url, server = valkey.url(), server_of(client)
    assert has_ended(server)
    with connect(settings) as client:
        assert client.get("kept") == b"yes"
        assert valkey.url() == url


def test_the_embedded_server_is_private(settings):
    valkey = EmbeddedValkey(settings)
    with connect(settings) as client:
        url, server = urlsplit(valkey.url()), server_of(client)
        listening = {each.laddr for each in server.net_connections() if each.status == "LISTEN"}
        assert listening == {("127.0.0.1", url.port)}
        assert url.password not in " ".join(server.cmdline()) + valkey.log_file.read_text()
        with pytest.raises(redis.AuthenticationError):
            redis.Redis("127.0.0.1", url.port).ping()
    assert valkey.folder.stat().st_mode & 0o077 == 0


def test_the_first_user_may_leave_before_the_second(settings):
    first = connect(settings)
    first.__enter__()
    with connect(settings) as second:
        first.__exit__(None, None, None)
        assert second.ping()
    assert not EmbeddedValkey(settings).is_running()


def test_users_that_come_and_go_at_once_share_one_store(settings):
    def count(_):
        with connect(settings) as client:
            return client.incr("count")

    with ThreadPoolExecutor(4) as threads:
        assert sorted(threads.map(count, range(24))) == list(range(1, 25))
    wait_until(lambda: not EmbeddedValkey(settings).is_running())


def test_the_server_stops_when_its_user_is_killed(config, settings):
    script = (
        "import sys, time; from bmacop.broker import connect; from bmacop.config import *\n"
        "with connect(load_settings(sys.argv[1])): print(flush=True); time.sleep(600)"
    )
    with subprocess.Popen([sys.executable, "-c", script, config], stdout=subprocess.PIPE) as user:
        user.stdout.readline()
        assert EmbeddedValkey(settings).is_running()
        user.kill()
    wait_until(lambda: not EmbeddedValkey(settings).is_running())


def test_a_killed_server_is_replaced_with_its_data(settings):
    with connect(settings) as client:
        client.set("kept", "yes")
        os.kill(server_of(client).pid, signal.SIGKILL)
        with connect(settings) as second:
            assert second.get("kept") == b"yes"


def test_a_watcher_starts_no_server(settings):
    with (
        pytest.raises(UnavailableError, match="not running"),
        connect(settings, start_embedded=False),
    ):
        pass
    assert not settings.state.exists()
    with connect(settings), connect(settings, start_embedded=False) as watcher:
        assert watcher.ping()


def test_a_taken_port_is_left_unless_the_settings_name_it(config, settings):
    with connect(settings):
        port = urlsplit(EmbeddedValkey(settings).url()).port
    insisting = settings_from({"daemon": {"valkey_port": port}}, config)
    with socket.create_server(("127.0.0.1", port)):
        with pytest.raises(UnavailableError, match=f"port {port} is in use"), connect(insisting):
            pass
        with connect(settings) as client:
            assert client.ping()


def test_damaged_data_point_to_the_log(settings):
    with connect(settings) as client:
        client.set("key", "value")
    for path in EmbeddedValkey(settings).folder.glob("*/*.incr.aof"):
        path.write_bytes(b"garbage\n" * 9)
    with pytest.raises(UnavailableError, match=r"valkey\.log"), connect(settings):
        pass


def test_an_unreachable_server_is_named_without_the_password():
    port = free_port()
    settings = settings_from({"redis": {"url": f"redis://me:hunter2@127.0.0.1:{port}/0"}})
    with pytest.raises(UnavailableError, match=f"127.0.0.1:{port}") as raised, connect(settings):
        pass
    assert "hunter2" not in str(raised.value)


@pytest.mark.parametrize(
    "url", ["redis://me:hunter2/x@127.0.0.1", "redis://:hunter2@127.0.0.1?colour=red", "hunter2"]
)
def test_a_malformed_url_is_refused_without_quoting_it(url):
    with pytest.raises(SettingsError, match=r"redis\.url") as raised:  # noqa: SIM117
        with connect(settings_from({"redis": {"url": url}})):
            pass
    assert "hunter2" not in str(raised.value)


def test_a_failure_inside_the_block_is_worded_too(redis_url):
    with (
        pytest.raises(UnavailableError, match="unknown command"),
        connect(settings_from({"redis": {"url": redis_url}})) as client,
    ):
        client.execute_command("NONSENSE")


def test_consumers_get_a_lasting_url_that_can_only_read_forecasts(settings):
    valkey = EmbeddedValkey(settings)
    with connect(settings):
        url = valkey.reader_url_file.read_text().strip()
    with connect(settings) as client, redis.Redis.from_url(url) as consumer:
        client.mset({"bmacop:v1:latest": "edition", "bmacop:v1:inbox:runs": "private"})
        assert consumer.get("bmacop:v1:latest") == b"edition"
        assert Reader(url).wait(0) is None
        with pytest.raises(NotFoundError, match="no longer"):
            Reader(url).read()
        for command in (
            "SET bmacop:v1:latest other",
            "XADD bmacop:v1:announcements * edition other",
            "GET bmacop:v1:inbox:runs",
            "FLUSHALL",
            "CONFIG GET requirepass",
            "EVAL return 0",
            "SHUTDOWN",
        ):
            with pytest.raises(redis.exceptions.NoPermissionError):
                consumer.execute_command(*command.split())
    assert urlsplit(url).password != urlsplit(valkey.url()).password
