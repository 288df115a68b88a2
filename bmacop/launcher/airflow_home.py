"""A site's own Airflow: SQLite and the local executor, in a private folder."""

import base64
import configparser
import io
import json
import os
import secrets
from importlib.metadata import version
from pathlib import Path

from sqlalchemy import URL

from bmacop.files import write_text
from bmacop.launcher.children import python_module
from bmacop.shipped import shipped_folder

USER = "admin"

Configuration = dict[str, dict[str, object]]

# A busy machine must not be taken for a dead one, yet the tasks of a dead scheduler should be
# given up in a minute or so rather than in Airflow's usual five.
_PACE: Configuration = {
    "core": {"dagbag_import_timeout": 300, "task_success_overtime": 120},
    "workers": {
        "execution_api_timeout": 60,
        "execution_api_retries": 30,
        "execution_api_retry_wait_max": 4,
    },
    "scheduler": {
        "scheduler_idle_sleep_time": 0.25,
        "orphaned_tasks_check_interval": 10,
        "task_instance_heartbeat_timeout": 120,
    },
    "triggerer": {"runner_health_check_threshold": 300},
    "dag_processor": {"dag_file_processor_timeout": 360, "min_file_process_interval": 600},
}


class AirflowHome:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.password_file = folder / "passwords.json"
        self.database = folder / "airflow.db"
        self.database_url = URL.create(
            "sqlite", database=str(self.database), query={"timeout": "120"}
        )
        self.log_folder = folder / "logs"
        self._version_file = folder / "migrated-to"

    def configure(self, *, host: str, port: int, url: str) -> None:
        """Write `airflow.cfg`. Credentials are generated the first time, and kept."""
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not self.password_file.exists():
            write_text(self.password_file, json.dumps({USER: secrets.token_hex(12)}), private=True)
        own: Configuration = {
            "core": {
                "dags_folder": shipped_folder("dags"),
                "plugins_folder": shipped_folder("plugins"),
                "load_examples": False,
                "dags_are_paused_at_creation": False,
                "executor": "LocalExecutor",
                # Two more than the cores, so that a slow download keeps no forecast waiting.
                "parallelism": min(os.cpu_count() or 1, 8) + 2,
                "execution_api_server_url": f"{url}/execution/",
                "hostname_callable": "socket.gethostname",  # The default asks DNS.
                "simple_auth_manager_users": f"{USER}:admin",
                "simple_auth_manager_passwords_file": self.password_file,
                "fernet_key": self._secret("fernet"),
            },
            "database": {"sql_alchemy_conn": self.database_url},
            "api": {
                "host": host,
                "port": port,
                "base_url": url,
                "secret_key": self._secret("session"),
                "enable_swagger_ui": False,  # It loads its scripts from the internet.
            },
            "api_auth": {"jwt_secret": self._secret("jwt", size=64)},
            "logging": {"colored_console_log": False},
        }
        write_text(self.folder / "airflow.cfg", _as_ini(_PACE, own), private=True)

    def environment(self) -> dict[str, str]:
        """This process's environment, less whatever is meant for some other Airflow."""
        kept = {name: text for name, text in os.environ.items() if not name.startswith("AIRFLOW")}
        return kept | {"AIRFLOW_HOME": str(self.folder)}

    def needs_migration(self) -> bool:
        known = self.database.exists() and self._version_file.exists()
        return not known or self._version_file.read_text() != version("apache-airflow-core")

    def note_migration(self) -> None:
        write_text(self._version_file, version("apache-airflow-core"))

    def _secret(self, name: str, size: int = 32) -> str:
        path = self.folder / f"{name}.key"
        if not path.exists():
            key = base64.urlsafe_b64encode(secrets.token_bytes(size)).decode()
            write_text(path, key, private=True)
        return path.read_text()


def service_commands() -> dict[str, list[str]]:
    """Airflow's four processes. The log servers stay off: they would listen on every interface."""
    return {
        "api-server": python_module("airflow", "api-server"),
        "scheduler": python_module("bmacop.launcher.preload", "scheduler", "--skip-serve-logs"),
        "dag-processor": python_module("airflow", "dag-processor"),
        "triggerer": python_module("airflow", "triggerer", "--skip-serve-logs"),
    }


def migration_command() -> list[str]:
    return python_module("airflow", "db", "migrate")


def _as_ini(*configurations: Configuration) -> str:
    parser = configparser.ConfigParser(interpolation=None)
    for configuration in configurations:
        parser.read_dict(configuration)
    text = io.StringIO()
    parser.write(text)
    return "# Written anew by each `bmacop up`.\n" + text.getvalue().replace("%", "%%")
