"""The schedule of the timed DAGs, which goes on when the clock has been put back."""

from datetime import UTC, datetime

import pendulum
from airflow.plugins_manager import AirflowPlugin
from airflow.timetables.base import DagRunInfo, DataInterval, TimeRestriction
from airflow.timetables.trigger import DeltaTriggerTimetable


class Every(DeltaTriggerTimetable):
    """Runs once in each period, counted from 1970, and catches up on none.

    Airflow's own timetables count on from the last run, even if a wrong clock dated it next month.
    """

    def next_dagrun_info(
        self, *, last_automated_data_interval: DataInterval | None, restriction: TimeRestriction
    ) -> DagRunInfo:
        now, epoch = datetime.now(UTC), datetime.fromtimestamp(0, UTC)
        start = now - (now - epoch) % self._delta
        last = last_automated_data_interval
        has_run = last is not None and start <= last.end <= now
        return DagRunInfo.exact(pendulum.instance(start + self._delta if has_run else start))


class TimetablePlugin(AirflowPlugin):
    name = "bmacop_timetable"
    timetables = [Every]  # noqa: RUF012 (Airflow's own declaration)
