"""Files, runs and reports that come late, in part or with a wrong date."""

import re
import shutil

import netCDF4
import numpy as np
import pytest

from bmacop.broker.inbox import send
from bmacop.broker.messages import ObservationsArrived
from bmacop.cycle.observations import pull_observations
from bmacop.cycle.run import forecast_run, ingest_run, run_cycle
from bmacop.cycle.withdrawing import withdraw
from bmacop.daemon import forecasting, verifying
from bmacop.daemon.polling import poll_runs
from bmacop.errors import DamagedError, InputError
from bmacop.simulate.wrf import write_wrfout
from bmacop.store.editions import Edition
from bmacop.store.monthly import Axes
from bmacop.times import DAY, HOUR, parse_time
from tests.support.services import Mesonet
from tests.support.web import Reply, web_server

FIRST, SECOND = "20240312T0000Z.r1", "20240312T0000Z.r2"


@pytest.fixture
def rig(rig, monkeypatch):
    monkeypatch.setattr(verifying, "verify", lambda site: None)
    for step in ("verify", "refresh_page"):
        monkeypatch.setattr(f"bmacop.cycle.run.{step}", lambda _: None)
    rig.change(forecast={"variables": ("tmax", "mslp")})
    return rig


def copy_steps(source, target, steps):
    with netCDF4.Dataset(source) as whole, netCDF4.Dataset(target, "w") as part:
        part.setncatts(vars(whole))
        for name, dimension in whole.dimensions.items():
            part.createDimension(name, None if name == "Time" else len(dimension))
        for name, variable in whole.variables.items():
            copy = part.createVariable(name, variable.dtype, variable.dimensions)
            copy.setncatts(vars(variable))
            copy[:] = variable[steps]


def hold_back_steps(rig, members):
    """Write each member as three wrfout files, and return a function that lands the second."""
    folder, held = next(rig.simulated.folder.glob("runs/*")), rig.simulated.folder / "held"
    held.mkdir()
    for member in members:
        next(folder.glob(f"{member}.*")).unlink()
        whole, hours = held.with_name("whole.nc"), rig.simulated.member_hours(rig.init, member)
        write_wrfout(whole, hours, rig.simulated.domain, init_time=rig.init)
        for start, end, where in ((0, 2, folder), (2, 6, held), (6, None, folder)):
            copy_steps(whole, where / f"{member}.{start:02}.nc", slice(start, end))
    return lambda: shutil.copytree(held, folder, dirs_exist_ok=True)


def editions(rig):
    return [each for each in rig.announced() if each[0] >= FIRST]


@pytest.mark.parametrize("count", [4, 3], ids=["in every member", "in all but one"])
def test_a_late_step_file_is_waited_for_and_read_when_it_comes(rig, count):
    land_the_rest = hold_back_steps(rig, rig.simulated.members[:count])
    rig.notify(rig.init)
    rig.run_dag()
    assert editions(rig) == []

    rig.set_clock(rig.init + 10 * HOUR)
    rig.catch_up()
    assert editions(rig) == [(FIRST, False)]
    assert (rig.forecast()["tmax_status"][:, 0] != 0).all()
    assert rig.metrics()("run_members_partial") == [count]
    nowhere = ["forecast: no station has a forecast of tmax at 24 h"] if count == 4 else []
    assert rig.remarks("problem") == nowhere
    assert (poll_runs(rig.site), rig.inbox.waiting(), rig.reasons()) == ([], set(), [])

    land_the_rest()
    rig.catch_up()
    assert editions(rig) == [(FIRST, False), (SECOND, True)]
    assert (rig.forecast()["tmax_status"] == 0).all()
    assert poll_runs(rig.site) == []


def test_a_member_whose_middle_file_never_comes_is_simply_absent(rig):
    rig.change(forecast={"variables": ("tmax",), "lead_hours": (24,)})
    hold_back_steps(rig, ["m04"])
    rig.set_clock(rig.init + 10 * HOUR)
    rig.catch_up()
    assert editions(rig) == [(FIRST, False)]
    assert (poll_runs(rig.site), rig.inbox.waiting(), rig.reasons()) == ([], set(), [])


@pytest.mark.parametrize("added", ["lead", "variable", "station"])
def test_force_reads_the_files_again_for_what_was_added(rig, added):
    stations = rig.site.settings.stations
    listed = stations.read_text()
    if added == "station":
        stations.write_text("".join(listed.splitlines(keepends=True)[:-1]))
    fewer = {"lead": {"lead_hours": (24,)}, "variable": {"variables": ("tmax",)}}
    rig.change(forecast=fewer.get(added, {}))
    rig.set_clock(rig.init + 10 * HOUR)
    rig.catch_up()

    stations.write_text(listed)
    rig.change(forecast={"lead_hours": (24, 48), "variables": ("tmax", "mslp")})
    assert poll_runs(rig.site) == []  # Changed settings apply from the next run.
    run_cycle(rig.site, rig.init, client=rig.client, force=True)
    assert rig.installation.samples().shape[:3] == (3, 2, 2)
    assert np.isfinite(rig.installation.samples()).all()


@pytest.mark.system
@pytest.mark.parametrize(("seconds", "revision"), [(3600, 1), (0, 2)], ids=["quick", "slow"])
def test_the_newest_forecast_learns_from_missed_runs(rig, tmp_path, monkeypatch, seconds, revision):
    monkeypatch.setattr(forecasting, "_MISSED_RUNS_SECONDS", seconds)
    rig.change(ensemble={"catch_up_days": 2})
    newest = rig.init + 2 * DAY
    rig.set_clock(newest + 10 * HOUR)
    rig.simulated.land_observations(rig.init, newest)
    for run in (rig.init + DAY, newest):
        rig.simulated.land_run(run)
    always_up = rig.installation.copy_to(tmp_path / "always up").with_settings(
        forecast={"method": "paper", "variables": ("tmax", "mslp")}
    )
    for run in (rig.init, rig.init + DAY, newest):
        ingest_run(always_up.site, run)
    forecast_run(always_up.site, newest)

    rig.catch_up()
    assert rig.announced()[0] == ("20240314T0000Z.r1", True)
    assert rig.client.get("bmacop:v1:latest").decode() == f"20240314T0000Z.r{revision}"
    np.testing.assert_array_equal(rig.installation.samples(newest), always_up.samples(newest))
    assert poll_runs(rig.site) == []


def test_runs_beyond_catch_up_days_are_named(rig):
    rig.set_clock(rig.init + 3 * DAY + 10 * HOUR)
    (warning,) = (text for text in rig.remarks("warning") if "beyond catch_up_days" in text)
    assert "backfill --start 2024-03-12T00:00Z --end 2024-03-14T00:00Z" in warning
    assert rig.metrics()("runs_missed") == [3]


def tmax_since_init(rig, days):
    times = rig.init + DAY * np.arange(1, days + 1)
    return rig.site.archive.observations.read(["tmax"], rig.site.stations.ids, times)[:, 0]


def test_silent_stations_are_shown_and_their_late_files_are_read(rig):
    rig.set_clock(rig.init + 14 * DAY + HOUR)
    for path in rig.simulated.land_observations(rig.init, rig.init + 14 * DAY):
        path.write_text(re.sub(r"(?m)^X00[23],.*\n", "", path.read_text()))
    pull_observations(rig.site)
    silence = "observations: 2 of 3 stations have been silent for 3 days or more: X002, X003"
    assert silence in rig.remarks("problem")
    assert rig.metrics()("stations_silent") == [2]

    rig.simulated.land_observations(rig.init, rig.init + 14 * DAY)
    pull_observations(rig.site)
    assert np.isfinite(tmax_since_init(rig, 14)).all()
    assert rig.metrics()("stations_silent") == [0]


def test_the_gap_of_a_station_that_reports_again_is_fetched_from_the_service(rig):
    stations = rig.site.settings.stations
    stations.write_text(stations.read_text().replace("X00", "KX0"))
    with web_server() as server:
        server.content = Mesonet(rig.simulated)
        service = {"source": "iem", "url": server.url, "requests_per_minute": 1e6}
        rig.rewrite_settings(observations=service)
        pull_observations(rig.site)
        server.content.corrections = {r"(?m)^X02,.*\n": ""}
        rig.set_clock(rig.init + 10 * DAY + HOUR)
        pull_observations(rig.site)
        assert np.isfinite(tmax_since_init(rig, 10)).sum(axis=1).tolist() == [10, 0, 10]
        server.content.corrections = {}
        pull_observations(rig.site)
    assert server.requests[-1].query["station"] == ["KX02"]
    assert np.isfinite(tmax_since_init(rig, 10)).all()


def test_a_poll_after_years_of_silence_asks_the_service_for_a_few_months(rig):
    stations = rig.site.settings.stations
    stations.write_text(stations.read_text().replace("X00", "KX0"))
    rig.set_clock(rig.init + 2000 * DAY)
    with web_server() as server:
        server.content = lambda _: Reply(b"station,valid,tmpf,sknt,p01i,mslp,metar\n")
        service = {"source": "iem", "url": server.url, "requests_per_minute": 1e6}
        rig.rewrite_settings(observations=service)
        pull_observations(rig.site)
    earliest = min(parse_time(request.query["sts"][0]) for request in server.requests)
    assert earliest == rig.init + (2000 - 120) * DAY - 25 * HOUR


def test_reports_from_the_future_are_left_out_and_named(rig):
    wrong = rig.init + 30 * DAY
    rig.simulated.land_observations(wrong, wrong)
    rig.simulated.folder.joinpath("reports/page.csv").write_text("<html>Not found</html>")
    for period in [(), (rig.init, wrong), (wrong, wrong)]:
        send(rig.client, rig.site.settings, ObservationsArrived(*period))
    verifying.store_and_score(rig.site)
    assert np.isnan(tmax_since_init(rig, 30)).all()
    assert ["is in the future" in reason for reason in rig.reasons()] == [True]
    warnings = "\n".join(rig.remarks("warning"))
    assert re.search(r"from the future were left out of \S+20240410.csv", warnings)
    assert re.search(r"refused \S+page.csv", warnings)
    assert rig.metrics()("report_files_set_aside") == [1, 1]


@pytest.mark.system
def test_a_forecast_goes_on_without_a_refused_file_of_reports_and_names_it(rig):
    rig.simulated.land_observations(rig.init, rig.init)
    rig.simulated.folder.joinpath("reports/page.csv").write_text("<html>Not found</html>")
    rig.catch_up()
    assert rig.forecast().refused_reports == "page.csv"
    assert (rig.forecast()["tmax_status"] == 0).all()


def test_a_withdrawn_run_is_issued_again_only_by_force(rig):
    rig.set_clock(rig.init + 10 * HOUR)
    rig.catch_up()
    forecasts = rig.site.archive.forecasts
    forecasts.withdrawals.add(Edition(rig.init, 1), forecasts.path(rig.init, 1), "wrong units")
    rig.notify(rig.init)
    rig.catch_up()
    assert (forecasts.revisions(rig.init), rig.inbox.waiting(), rig.reasons()) == ([], set(), [])
    assert f"{FIRST} was withdrawn: wrong units" in "".join(rig.remarks("warning"))
    assert rig.metrics()("editions_withdrawn") == [1, 0]
    with pytest.raises(InputError, match="--force issues it again"):
        run_cycle(rig.site, rig.init, client=rig.client)
    run_cycle(rig.site, rig.init, client=rig.client, force=True)
    assert forecasts.revisions(rig.init) == [2]


def test_force_issues_a_withdrawn_run_from_its_mended_files(rig):
    ingest_run(rig.site, rig.init)
    archive, members = rig.site.archive, rig.simulated.members
    axes = Axes(rig.site.stations.ids, np.array([rig.init + DAY]), members)
    right = archive.ensembles.read(24, ["tmax"], axes)["tmax"]
    archive.ensembles.add(24, axes, {"tmax": right + 9})  # As if the first files had been wrong.
    forecast_run(rig.site, rig.init)
    withdraw(rig.site, Edition(rig.init, 1), "wrong input")
    run_cycle(rig.site, rig.init, client=rig.client, force=True)
    np.testing.assert_array_equal(rig.forecast()["tmax_raw"][:, :1], right)


def test_force_says_so_when_it_cannot_read_a_stored_member_again(rig, caplog):
    ingest_run(rig.site, rig.init)
    rig.change(ensemble={"settle_seconds": 86400})
    ingest_run(rig.site, rig.init, again=True)
    assert re.search(r"keeps the stored values of member m01 and 3 more: .*settle_s", caplog.text)


def test_a_damaged_edition_is_named_and_replaced_without_an_operator(rig):
    rig.set_clock(rig.init + 10 * HOUR)
    rig.catch_up()
    samples = rig.installation.samples()
    rig.site.archive.forecasts.path(rig.init, 1).write_bytes(b"torn")
    with pytest.raises(DamagedError):
        poll_runs(rig.site)
    rig.catch_up()
    assert editions(rig) == [(FIRST, True), (SECOND, True)]
    np.testing.assert_array_equal(rig.installation.samples(), samples)
    assert f"archive: forecasts/2024/{FIRST}.nc is left unused" in "".join(rig.remarks("warning"))
    assert rig.metrics()("damaged_files", part="forecasts") == [1]
