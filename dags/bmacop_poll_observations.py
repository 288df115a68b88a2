"""Sends the message that has the recent days' observations read again."""

from datetime import timedelta

from airflow.sdk import dag, task
from bmacop_timetable import Every
from bmacop_wiring import site

from bmacop.daemon import ambient_settings


@dag(
    schedule=Every(timedelta(minutes=ambient_settings().daemon.observation_poll_minutes)),
    catchup=False,
    max_active_runs=1,
    default_args={"retries": 0, "execution_timeout": timedelta(minutes=10)},
    tags=["bmacop"],
    doc_md=__doc__,
)
def bmacop_poll_observations() -> None:
    @task
    def ask_for_recent_days() -> None:
        from bmacop.daemon.polling import poll_observations

        poll_observations(site())

    ask_for_recent_days()


bmacop_poll_observations()
