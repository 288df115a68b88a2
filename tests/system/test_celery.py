"""The DAGs in an Airflow that `bmacop up` did not start, set up as docker/compose.yaml says."""

import os
import re
import secrets
import shutil
import subprocess
import sys
from base64 import urlsafe_b64encode
from contextlib import ExitStack, closing
from importlib.util import find_spec

import numpy as np
import pytest
import yaml

from bmacop.broker.inbox import send
from bmacop.broker.messages import RunReady
from bmacop.cycle.run import forecast_run, ingest_run
from bmacop.launcher.children import Child, Surroundings
from bmacop.launcher.cleaning import cleaning_command
from bmacop.publish.reader import Reader
from tests.support.daemons import wait_slowly
from tests.support.needs import REPOSITORY, lacking
from tests.support.postgres import postgres_server
from tests.support.servers import free_port
from tests.support.sites import install

pytestmark = pytest.mark.system

SERVICES = yaml.safe_load((REPOSITORY / "docker" / "compose.yaml").read_text())["services"]
PASSWORD = secrets.token_hex(8)
# Left to themselves, one worker may take every shard while the other is busy with another DAG.
DEAL_OUT_THE_SHARDS = """
def task_instance_mutation_hook(task_instance):
    if task_instance.task_id == "forecast" and task_instance.map_index >= 0:
        task_instance.queue = f"worker-{1 + task_instance.map_index % 2}"
"""


def compose_environment(*, postgres_port, redis_url, api_port, site):
    """The workers' variables, with local addresses in place of the containers'."""
    key = urlsafe_b64encode(secrets.token_bytes(32)).decode()
    replacements = {
        r"^\$\{\w+:[-+].*\}$": "",
        r"redis://.*:6379/": redis_url.removesuffix("0"),
        r"\$\{POSTGRES_PASSWORD:\?\}@postgres:5432": f"{PASSWORD}@127.0.0.1:{postgres_port}",
        r"\$\{\w+:\?\}": key,
        r"api-server:8080": f"127.0.0.1:{api_port}",
        r"^/site": str(site),
    }
    environment = dict(SERVICES["worker"]["environment"])
    for pattern, local in replacements.items():
        environment = {name: re.sub(pattern, local, text) for name, text in environment.items()}
    return {name: text for name, text in environment.items() if text}


def compose_command(service):
    program, *arguments = SERVICES[service]["command"]
    return [sys.executable, *([] if program == "python" else ["-m", program]), *arguments]


@pytest.fixture
def postgres_port():
    if not (find_spec("celery") and find_spec("psycopg2")):
        lacking("bmacop's `cluster` extra")
    with postgres_server("airflow", PASSWORD) as port:
        yield port


def test_two_workers_give_the_same_samples_as_one_process(
    tmp_path, redis_url, client, postgres_port
):
    import psycopg2

    cluster = install(tmp_path / "site", stations=6, members=10, lead_hours=(24,), shard_size=1)
    cluster.simulated.land_run(cluster.init)
    alone = cluster.copy_to(tmp_path / "alone").with_settings(forecast={"shard_size": 250})
    ingest_run(alone.site, alone.init)
    forecast_run(alone.site, alone.init)

    home, api_port = tmp_path / "airflow", free_port()
    shutil.copytree(REPOSITORY / "dags", home / "dags" / "in_a_folder")
    shutil.copytree(REPOSITORY / "plugins", home / "plugins")
    (home / "config").mkdir()
    (home / "config" / "airflow_local_settings.py").write_text(DEAL_OUT_THE_SHARDS)
    local = {"postgres_port": postgres_port, "redis_url": redis_url, "api_port": api_port}
    environment = {
        **os.environ,
        **compose_environment(**local, site=cluster.simulated.folder),
        "AIRFLOW_HOME": str(home),
        "BMACOP_CONFIG": str(cluster.config),
        "AIRFLOW__CORE__DAGBAG_IMPORT_TIMEOUT": "300",
        "AIRFLOW__DAG_PROCESSOR__DAG_FILE_PROCESSOR_TIMEOUT": "360",
        # Records LOGNAME as a task's host, which tells the workers of one machine apart.
        "AIRFLOW__CORE__HOSTNAME_CALLABLE": "getpass.getuser",
    }

    with ExitStack() as stack, Reader(redis_url) as reader:
        lock = stack.enter_context((tmp_path / "children.lock").open("a")).fileno()

        def start(name, command):
            child = Child(name, command, Surroundings(environment | {"LOGNAME": name}, home, lock))
            stack.callback(child.stop)
            return child

        def query(sql):
            login = f"postgresql://airflow:{PASSWORD}@127.0.0.1:{postgres_port}"
            with closing(psycopg2.connect(login)) as database, database.cursor() as cursor:
                cursor.execute(sql)
                return set(cursor.fetchall())

        migration = start("migrate", compose_command("migrate"))
        wait_slowly(lambda: migration.exit_status() is not None, "the migration")
        assert migration.exit_status() == 0, migration.log_file.read_text()
        listen = ["--host", "127.0.0.1", "--port", str(api_port)]
        children = [start("api-server", [sys.executable, "-m", "airflow", "api-server", *listen])]
        children += [
            start(n, compose_command(n)) for n in ("scheduler", "dag-processor", "triggerer")
        ]
        worker = [*compose_command("worker"), "--concurrency", "1"]
        workers = [
            start(name, [*worker, "-H", name, "-q", f"default,{name}", "--pid", str(home / name)])
            for name in ("worker-1", "worker-2")
        ]

        def all_well_until(condition, what):
            def check():
                dead = [each for each in children + workers if each.exit_status() is not None]
                assert not dead, dead[0].log_file.read_text()
                return condition()

            return wait_slowly(check, what)

        all_well_until(lambda: all("ready." in w.log_file.read_text() for w in workers), "workers")
        send(client, cluster.site.settings, RunReady(cluster.init))
        assert all_well_until(lambda: reader.wait(0), "the announcement").complete
        done = query("select task_id, map_index, hostname from task_instance where pid > 0")
        from_redis = reader.samples("X006")
        subprocess.run(cleaning_command(), env=environment, check=True)

    np.testing.assert_array_equal(cluster.samples(), alone.samples())
    np.testing.assert_array_equal(from_redis, alone.samples()[5])
    assert {index for task, index, _ in done if task == "extract"} == {0, 1}
    assert {index for task, index, _ in done if task == "forecast"} == set(range(6))
    hosts = {index: host for task, index, host in done if task == "forecast"}
    assert [hosts[index] for index in range(6)] == ["worker-1", "worker-2"] * 3
