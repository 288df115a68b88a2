"""Estimates the next copula, and trains the marginal method, ahead of the runs that need them."""

from datetime import timedelta

from airflow.sdk import dag, task
from bmacop_timetable import Every
from bmacop_wiring import site


@dag(
    schedule=Every(timedelta(hours=1)),
    catchup=False,
    max_active_runs=1,
    default_args={"retries": 0, "execution_timeout": timedelta(hours=4)},
    tags=["bmacop"],
    doc_md=__doc__,
)
def bmacop_refresh_copulas() -> None:
    @task
    def refresh_if_due() -> None:
        from bmacop.daemon.copulas import prepare_copula

        prepare_copula(site())

    refresh_if_due()


bmacop_refresh_copulas()
