"""Deletes forecasts older than `retention.forecast_days`, and what killed tasks left behind."""

from datetime import timedelta

from airflow.sdk import dag, task
from bmacop_timetable import Every
from bmacop_wiring import site


@dag(
    schedule=Every(timedelta(days=1)),
    catchup=False,
    max_active_runs=1,
    default_args={"retries": 2, "execution_timeout": timedelta(hours=1)},
    tags=["bmacop"],
    doc_md=__doc__,
)
def bmacop_retention() -> None:
    @task
    def prune() -> None:
        from bmacop.cycle.retention import prune

        prune(site())

    prune()


bmacop_retention()
