"""Looks for new members and passed deadlines, and refills a Redis that has lost its forecasts."""

from datetime import timedelta

from airflow.sdk import dag, task
from bmacop_timetable import Every
from bmacop_wiring import site

from bmacop.daemon import ambient_settings


@dag(
    schedule=Every(timedelta(minutes=ambient_settings().daemon.run_poll_minutes)),
    catchup=False,
    max_active_runs=1,
    default_args={"retries": 0, "execution_timeout": timedelta(minutes=30)},
    tags=["bmacop"],
    doc_md=__doc__,
)
def bmacop_poll_runs() -> None:
    @task
    def look_for_runs() -> None:
        from bmacop.daemon.polling import poll_runs

        poll_runs(site())

    @task
    def refill_redis() -> None:
        from bmacop.daemon.polling import refill_redis

        refill_redis(site())

    look_for_runs()
    refill_redis()


bmacop_poll_runs()
