"""`import`, `run`, `show` and `republish`, as an operator types them."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from bmacop.publish.reader import Reader
from bmacop.times import DAY, format_time
from tests.support.servers import free_port


@pytest.fixture
def bmacop(cli, landed, redis_url, monkeypatch):
    monkeypatch.setenv("BMACOP_REDIS_URL", redis_url)
    monkeypatch.chdir(landed.simulated.folder)
    return cli


def test_run_then_show_then_refill_an_emptied_redis(bmacop, landed, client):
    ran = bmacop("run", "--init", format_time(landed.init))
    assert ran.status == 0
    assert Path(ran.out.strip()).name == "20240312T0000Z.r1.nc"

    station, samples = landed.site.stations.ids[0], landed.samples()[0]
    shown = bmacop("show", station.lower(), "--event", "tmax > 8 and precip > 0").out
    assert "The data are simulated." in shown
    medians = [float(line.split()[4]) for line in shown.splitlines() if line.startswith("  tmax")]
    assert medians == pytest.approx(np.median(samples[:, 0], axis=1), abs=0.06)
    percentages = [float(text) for text in re.findall(r"([\d.]+) %", shown)]
    assert percentages == pytest.approx(100 * ((samples[:, 0] > 8) & (samples[:, 3] > 0)).mean(1))
    assert "frost and rain" in bmacop("show", station).out
    assert "no station 'KSEA'" in bmacop("show", "KSEA").refusal()
    assert "not a condition" in bmacop("show", station, "--event", "cold").refusal()

    client.flushall()
    assert bmacop("republish").out == "Forecasts restored: 1\n"
    assert_array_equal(Reader(client).samples(station), samples)
    assert bmacop("republish").out == "Forecasts restored: 0\n"


def test_without_a_recent_run_the_archives_newest_is_used(bmacop, landed):
    assert bmacop("run").status == 0
    assert landed.site.archive.forecasts.latest() == landed.init - DAY


def test_an_unreachable_redis_is_one_line_and_the_forecast_is_kept(bmacop, landed, monkeypatch):
    monkeypatch.setenv("BMACOP_REDIS_URL", f"redis://:hunter2@127.0.0.1:{free_port()}/0")
    outcome = bmacop("run", "--init", format_time(landed.init))
    assert "Redis" in outcome.refusal()
    assert "hunter2" not in outcome.err
    assert landed.site.archive.forecasts.latest() == landed.init


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "--init", "yesterday"], "not a time like"),
        (["run", "--init", "2024-03-12T06:00Z"], "no run starts at 2024-03-12T06:00Z"),
        (["run", "--init", "2020-01-01"], "0 usable members"),
        (["run", "--init", "2130-01-01"], "run 2130-01-01T00:00Z is in the future"),
        (["notify", "run", "2130-01-01"], "run 2130-01-01T00:00Z is in the future"),
        (["notify", "observations", "--start", "2130-01-01", "--end", "2130-01-02"], "future"),
        (["show", "X001"], "no forecast yet"),
        (["import", "absent.csv"], "absent.csv"),
        (["forecast"], "No such command"),
    ],
)
def test_refusals(bmacop, arguments, message):
    assert message in bmacop(*arguments).refusal()


def test_a_table_that_the_settings_would_never_use_changes_nothing(bmacop, landed):
    root = landed.site.archive.root
    before = {path: path.read_bytes() for path in root.rglob("*.nc")}
    Path("other.csv").write_text(
        "station,valid_time,lead_hours,variable,units,observed,m01\n"
        f"{landed.site.stations.ids[0]},2024-03-01T00:00Z,72,tmax,degC,1,2\n"
    )
    refusal = bmacop("import", "other.csv").refusal()
    assert "other.csv: none of the table's leads (72) is in forecast.lead_hours" in refusal
    assert {path: path.read_bytes() for path in root.rglob("*.nc")} == before


def change_settings(landed, old, new):
    text = landed.config.read_text()
    assert old in text
    landed.config.write_text(text.replace(old, new))


def test_a_simulated_table_stays_out_of_a_real_archive(bmacop, landed):
    _, rows = landed.simulated.history.read_text().split("\n", 1)
    Path("unmarked.csv").write_text(rows)
    Path("marked.csv").write_text(f"# Simulated,,,\n{rows}")
    assert bmacop("import", "marked.csv").status == 0
    change_settings(landed, "simulated = true", "")
    assert "marked.csv: the table is simulated" in bmacop("import", "marked.csv").refusal()
    assert "history.csv: the table is simulated" in bmacop("import", "history.csv").refusal()
    assert bmacop("import", "unmarked.csv").status == 0


def test_run_says_where_it_looked_for_a_misspelt_member(bmacop, landed):
    change_settings(landed, '"m04"', '"m4"')
    ran = bmacop("run", "--init", format_time(landed.init))
    assert re.search(r"lacks member m4: \S+/runs/2024031200/m4\.\*: no such file", ran.err)


def test_run_names_the_setting_that_holds_back_fresh_files(bmacop, landed):
    change_settings(landed, "settle_seconds = 0", "settle_seconds = 3000")
    for path in Path("runs").glob("*/*"):
        path.touch()
    ran = bmacop("run", "--init", format_time(landed.init))
    assert re.search("m01 and 3 more: .* ensemble.settle_seconds = 3000", ran.err)


def test_run_says_where_it_looked_for_a_recent_run(bmacop):
    assert re.search(r"/runs/\d{10}/m01\.\*: no such file", bmacop("run").err)


def test_a_run_before_any_history_tells_the_way_on(bmacop, landed):
    run = ("run", "--init", format_time(landed.init))
    shutil.rmtree("archive")
    assert "30 of 30 margins are the raw ensemble" in bmacop(*run).err
    assert bmacop("import", "history.csv").status == 0
    assert "--force issues it again" in bmacop(*run).err
    assert "raw ensemble" not in bmacop(*run, "--force").err


def test_files_on_disk_are_no_download(bmacop):
    assert "Download: nothing." in bmacop("backfill", "--days", 2, "--dry-run").out


def test_the_summaries_of_notify_are_whole(cli):
    assert "..." not in cli("notify", "--help").out.partition("Commands:")[2]


def test_reports_from_other_stations_only_are_pointed_out(bmacop, landed):
    run = ("run", "--init", format_time(landed.init))
    reports = landed.simulated.land_observations(landed.init - DAY, landed.init)
    assert "no report is from" not in bmacop(*run).err
    for path in reports:
        path.write_text(path.read_text().replace("X00", "Y00"))
    assert "no report is from a station in stations.csv" in bmacop(*run).err


def test_init_for_own_files_says_that_observations_are_remote(cli, tmp_path):
    assert "Iowa Mesonet" in cli("init", "uwme", "--dir", tmp_path / "site").out
