import json

import pytest
from pydantic import SecretStr

from bmacop.broker.dead_letters import DeadLetters
from bmacop.broker.inbox import Inbox, send
from bmacop.broker.messages import RunReady
from bmacop.cycle import run
from bmacop.daemon import copulas, forecasting, health, polling, verifying
from bmacop.ingest.feeds import source
from bmacop.times import HOUR, parse_time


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
        for module in (copulas, forecasting, health, polling, run, source, verifying):
            self._monkeypatch.setattr(module, "now", lambda: time)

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
    return Rig(installation, client, monkeypatch)
