"""A real Airflow whose database was written while the clock was a month ahead."""

import sqlite3
from contextlib import closing

import pytest

from tests.support.daemons import ANY_PORTS, daemon_up, wait_slowly

pytestmark = pytest.mark.system

POLLS = (
    "select count(*) from dag_run where dag_id = 'bmacop_poll_observations' and state = 'success'"
)


def move_on_a_month(database):
    with closing(sqlite3.connect(database)) as connection, connection:
        columns = connection.execute(
            "select t.name, c.name from sqlite_master t, pragma_table_info(t.name) c"
            " where t.type = 'table' and c.type = 'TIMESTAMP'"
        ).fetchall()
        assert ("dag_run", "run_after") in columns
        for table, column in columns:
            later = f"""datetime("{column}", '+30 days') || substr("{column}", 20)"""
            connection.execute(f'update "{table}" set "{column}" = {later}')
        # As after a power cut: the processes seem alive, and a run seems to be under way.
        connection.execute("update job set state = 'running', end_date = null")
        connection.execute("update dag_run set state = 'running'")


def test_the_dags_run_again_after_a_restart(tmp_path):
    config = tmp_path / "bmacop.toml"
    (tmp_path / "stations.csv").write_text("station,latitude,longitude\nKSEA,47.4,-122.3\n")
    config.write_text(
        "[daemon]\n" + "".join(f"{key} = {port}\n" for key, port in ANY_PORTS.items())
    )
    with daemon_up(config) as daemon:
        wait_slowly(lambda: daemon.query(POLLS)[0][0], "the first poll")
    move_on_a_month(daemon.home / "airflow.db")

    with daemon_up(config) as daemon:
        assert "The clock was put back" in daemon.command.err
        present = " and run_after < datetime('now', '+1 hour')"
        wait_slowly(lambda: daemon.query(POLLS + present)[0][0], "a poll in the present")
        woken = "select 1 from dag_run where dag_id = 'bmacop_verify' and state != 'queued'"
        wait_slowly(lambda: daemon.query(woken + present), "the poll's message to wake its DAG")
        orphans = "select 1 from task_instance where run_id not in (select run_id from dag_run)"
        assert not daemon.query(orphans)
