"""A simulated site lives through 60 days on which faults fall at random."""

import gzip
import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

import bmacop
from bmacop.cycle.retention import prune
from bmacop.cycle.withdrawing import withdraw
from bmacop.daemon import polling, verifying
from bmacop.errors import BmacopError
from bmacop.simulate import SimulatedSite, write_site
from bmacop.store.editions import Edition
from bmacop.times import DAY, HOUR
from tests.support.sites import install

pytestmark = pytest.mark.system

DAYS, HISTORY = 60, 150
SIZE = {"stations": 4, "members": 8, "lead_hours": (24,)}
VARIABLES = ("tmax", "wind_max", "mslp")
SD_PER_80_PERCENT = 1 / 2.563


@pytest.fixture
def landed(tmp_path):
    return install(tmp_path / "site", days=HISTORY, **SIZE)


class Faults:
    """Each method is one kind. It falls on a day before that day's files land."""

    KINDS = (
        *("broken_member", "late_member", "corrupt_member", "hot_thermometer", "silent_stations"),
        *("future_run", "clock_put_back", "zeroed_block", "gzip_bomb", "bad_edition"),
        *("downtime", "full_redis"),
    )

    def __init__(self, rig, random):
        self.rig, self.random = rig, random
        self.broken, self.late, self.corrupt, self.hot, self.silent = {}, {}, {}, {}, {}
        self.down, self.full, self.withdrawn, self.zeroed = set(), set(), set(), {}

    def broken_member(self, run):
        member = self.random.choice(self.rig.simulated.members)
        self.broken |= {run + day * DAY: member for day in range(3)}

    def late_member(self, run):
        self.late[run] = self.random.choice(self.rig.simulated.members)

    def corrupt_member(self, run):
        self.corrupt[run] = self.random.choice(self.rig.simulated.members)

    def hot_thermometer(self, run):
        station = self.random.integers(SIZE["stations"])
        self.hot |= {run + day * DAY: station for day in range(6)}

    def silent_stations(self, run):
        self.silent |= {run + day * DAY: run + 4 * DAY for day in range(4)}

    def future_run(self, run):
        self.rig.notify(run + 730 * DAY)

    def clock_put_back(self, run):
        self.rig.set_clock(run - 30 * DAY)
        with suppress(BmacopError):
            self.rig.catch_up()

    def zeroed_block(self, run):
        files = sorted(self.rig.site.archive.root.glob("[ecmo]*/**/*.nc"))
        path = files[self.random.integers(len(files))]
        content = bytearray(path.read_bytes())
        start = 4096 * self.random.integers(len(content) // 4096)
        content[start : start + 4096] = bytes(4096)
        path.write_bytes(content)
        if path.parts[-2] == "observations" or path.parts[-3] == "ensembles":
            self.zeroed[path] = bytes(content)

    def gzip_bomb(self, run):
        path = self.rig.simulated.folder / "reports" / f"{run.item():%j}.txt.gz"
        path.write_bytes(gzip.compress(b"\n" * 50_000_000))

    def bad_edition(self, run):
        forecasts = self.rig.site.archive.forecasts
        if (latest := forecasts.latest()) is not None:
            withdraw(self.rig.site, Edition(latest, forecasts.revisions(latest)[-1]), "a drill")
            self.withdrawn.add(latest)

    def downtime(self, run):
        self.down |= {run, run + DAY}

    def full_redis(self, run):
        self.full.add(run)

    def land(self, run, monkeypatch):
        simulated = self.rig.simulated
        member_hours, observed = SimulatedSite.member_hours, SimulatedSite.observed

        def faulty_hours(site, init_time, member):
            hours = member_hours(site, init_time, member)
            if member != self.broken.get(init_time):
                return hours
            return replace(hours, pressure=hours.pressure - 200, wind=hours.wind + 74)

        def faulty_reports(site, valid_time):
            values = observed(site, valid_time)
            if valid_time in self.hot:
                values[:2, self.hot[valid_time]] += 25
            return values

        with monkeypatch.context() as patch:
            patch.setattr(SimulatedSite, "member_hours", faulty_hours)
            patch.setattr(SimulatedSite, "observed", faulty_reports)
            for path in simulated.land_run(run, set(simulated.members) - {self.late.get(run)}):
                if path.stem == self.corrupt.get(run):
                    path.write_bytes(path.read_bytes()[:300])
            if run - DAY in self.late:
                simulated.land_run(run - DAY, [self.late[run - DAY]])
            for day in (run, *(day for day, until in self.silent.items() if until == run)):
                (path,) = simulated.land_observations(day, day)
                if self.silent.get(day, run) > run:
                    path.write_text(re.sub(r"(?m)^X00[234],.*\n", "", path.read_text()))


def work(rig):
    """All that the DAGs would do. A task that fails is simply run again by the next poll."""
    for task in (polling.poll_observations, verifying.store_and_score, polling.refill_redis, prune):
        with suppress(BmacopError):
            task(rig.site)
    for _ in range(3):
        with suppress(BmacopError):
            rig.catch_up()
            break


def test_no_fault_spoils_a_forecast_that_is_ok_or_loses_what_was_stored(
    rig, tmp_path, monkeypatch, client
):
    monkeypatch.setattr(verifying, "verify", lambda site: None)
    rig.change(forecast={"method": "tuned", "variables": VARIABLES}, ensemble={"catch_up_days": 3})
    random, runs = np.random.default_rng(0), rig.init + DAY * np.arange(DAYS)
    faults, archive = Faults(rig, random), rig.site.archive
    kinds = 2 * Faults.KINDS
    falling = list(zip(random.integers(1, DAYS - 5, len(kinds)), kinds, strict=True))
    editions = {}
    for day, run in enumerate(runs):
        for kind in (kind for when, kind in falling if when == day):
            getattr(faults, kind)(run)
        rig.set_clock(run + 10 * HOUR)
        faults.land(run, monkeypatch)
        if run not in faults.down:
            room = client.info("memory")["used_memory"] + 5000 if run in faults.full else 0
            client.config_set("maxmemory", room)
            try:
                work(rig)
            finally:
                client.config_set("maxmemory", 0)
        for path in archive.forecasts.folder.rglob("*.nc"):
            editions.setdefault(path.name, path.read_bytes())

    # The undisturbed site has the same weather, and every run and observation on time.
    whole = write_site(
        tmp_path / "undisturbed", days=HISTORY + DAYS, last_init=runs[-1] + DAY, **SIZE
    )
    pairs = bmacop.read_pairs(whole.history).sel(variable=list(VARIABLES))
    expected = (
        bmacop.run_backtest(
            pairs, stations=whole.stations, window=20, samples=10, score_from=runs[0] + DAY
        )
        .cases.set_index(["valid_time", "variable"])
        .sort_index()
    )
    distances = []
    for run in set(runs) - faults.withdrawn:
        forecast = rig.forecast(run)
        for name in VARIABLES:
            sound = expected.loc[(run + DAY, name)].sort_values("station")
            quantiles = forecast[f"{name}_quantile"][:, 0].sel(quantile_level=[0.1, 0.5, 0.9])
            sd = SD_PER_80_PERCENT * (sound["q90"] - sound["q10"]).to_numpy()
            distance = np.abs(quantiles[:, 1].values - sound["q50"].to_numpy()) / sd
            distances += distance[forecast[f"{name}_status"].values[:, 0] == 0].tolist()
    assert len(distances) > 0.9 * DAYS * SIZE["stations"] * len(VARIABLES)
    assert max(distances) < 0.5

    assert editions == {p.name: p.read_bytes() for p in archive.forecasts.folder.rglob("*.nc")}
    assert all(path.read_bytes() == content for path, content in faults.zeroed.items())
    set_aside = [
        rig.forecast(run)["mslp_set_aside"] for run in faults.broken.keys() - faults.withdrawn
    ]
    assert sum(each.any().item() for each in set_aside) >= len(set_aside) - 1 > 0
    assert client.get("bmacop:v1:latest").decode().startswith(f"{runs[-1].item():%Y%m%d}")
    assert rig.inbox.waiting() == set()
