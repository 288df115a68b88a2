import json
import sys
import tomllib
from dataclasses import replace

import pytest
from pydantic import SecretStr

from bmacop.broker.dead_letters import DeadLetters
from bmacop.broker.inbox import Inbox, send
from bmacop.broker.messages import RunReady
from bmacop.config import settings_from
from bmacop.cycle.site import Site
from bmacop.daemon import forecasting, health, polling
from bmacop.monitor.exporter import exposition
from bmacop.times import HOUR, parse_time
from tests.support.verified import Metrics

# Forecasts keep their real time of creation, from which their expiry in Redis is counted.
_ON_THE_TEST_CLOCK = (
    *("bmacop.daemon", "bmacop.monitor", "bmacop.ingest.feeds", "bmacop.store.withdrawals"),
    *("bmacop.cycle.run", "bmacop.cycle.observations"),
)


class Rig:
    """A simulated site on a real Redis, with the forecast DAG's wiring in process."""

    def __init__(self, installation, client, monkeypatch):
        self.installation = installation
        self.simulated, self.init = installation.simulated, installation.init
        self.client = client
        self._monkeypatch = monkeypatch
        self.set_clock(self.init + 5 * HOUR)

    @property
    def site(self):
        return self.installation.site

    @property
    def inbox(self):
        return Inbox(self.client, self.site.settings, RunReady)

    def change(self, **sections):
        self.installation = self.installation.with_settings(**sections)

    def set_clock(self, time):
        for name, module in list(sys.modules.items()):
            if name.startswith(_ON_THE_TEST_CLOCK) and hasattr(module, "now"):
                self._monkeypatch.setattr(module, "now", lambda: time)

    def rewrite_settings(self, **tables):
        """Edit the file as an operator would. A table given as None is removed."""
        document = tomllib.loads(self.installation.config.read_text()) | tables
        document = {name: table for name, table in document.items() if table is not None}
        kept = {name: getattr(self.site.settings, name) for name in ("redis", "daemon", "forecast")}
        settings = settings_from(document, self.installation.config).model_copy(update=kept)
        self.installation = replace(self.installation, site=Site(settings))

    def remarks(self, level):
        findings = health.examine(self.site)
        return [f"{each.topic}: {each.text}" for each in findings if each.level == level]

    def metrics(self):
        return Metrics(exposition(self.site.settings).decode())

    def forecast(self, init_time=None):
        return self.site.archive.forecasts.read(self.init if init_time is None else init_time)

    def notify(self, *runs):
        for init_time in runs:
            send(self.client, self.site.settings, RunReady(init_time))

    def claim(self):
        return json.loads(json.dumps(forecasting.claim(self.site)))

    def prepare(self, members):
        for shard in members:
            forecasting.extract(self.site, shard)
        return json.loads(json.dumps(forecasting.plan(self.site, members)))

    def run_dag(self):
        """Returns the runs that were claimed."""
        members = self.claim()
        stations = self.prepare(members)
        for shard in stations:
            forecasting.forecast(self.site, shard)
        forecasting.publish(self.site, stations)
        return list(dict.fromkeys(parse_time(shard["job"]["run"]) for shard in members))

    def catch_up(self):
        """Poll, and run the DAG until no message is due."""
        try:
            polling.poll_runs(self.site)
        finally:
            while self.run_dag():
                pass

    def announced(self):
        entries = self.client.xrange("bmacop:v1:announcements")
        return [(each[b"edition"].decode(), each[b"complete"] == b"1") for _, each in entries]

    def reasons(self):
        return [letter.reason for letter in DeadLetters(self.client, self.site.settings).read()]


@pytest.fixture
def rig(landed, redis_url, client, monkeypatch):
    """Five hours into a run whose four members have landed. Its deadline is at ten."""
    installation = landed.with_settings(
        redis={"url": SecretStr(redis_url)},
        daemon={"retry_seconds": 0, "max_attempts": 2},
        ensemble={"catch_up_days": 0},
        forecast={"method": "paper"},
    )
    monkeypatch.setattr(forecasting, "refresh_page", lambda _: None)  # Drawing it is slow.
    return Rig(installation, client, monkeypatch)
