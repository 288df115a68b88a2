"""The tasks of the forecast DAG, in order.

    claim -> extract (each shard of members) -> plan -> forecast (each shard of stations) -> publish

A batch holds one job for each run. A job leaves the batch at the first stage that can finish it,
and its messages are acknowledged only once its forecast is in the archive and in Redis. If a task
is killed, they simply come due again.
"""

import logging
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import TypeVar

from redis import Redis

from bmacop.broker import connect
from bmacop.broker.inbox import Inbox, send
from bmacop.broker.messages import RunReady
from bmacop.config.schedule import check_begun, deadline
from bmacop.cycle import ensembles
from bmacop.cycle.ensembles import Sources, has_newer_history, stored_members
from bmacop.cycle.forecast import archive_forecast, forecast_shard, plan_forecast
from bmacop.cycle.missed_runs import store_missed_runs
from bmacop.cycle.plan import Plan
from bmacop.cycle.publishing import publish_run
from bmacop.cycle.site import Site
from bmacop.cycle.stored_run import StoredRun
from bmacop.daemon.failures import contained
from bmacop.daemon.jobs import Job, MemberShard, StationShard
from bmacop.daemon.policy import wants_forecast, watched_runs
from bmacop.errors import BmacopError, InputError, NotFoundError, UnavailableError
from bmacop.outlook import refresh_page
from bmacop.times import Time, format_time, now, parse_time

log = logging.getLogger(__name__)

BATCH_RUNS = 8
MEMBERS_PER_SHARD = 8
_MAX_TASKS = 512  # Airflow refuses to map a task over more than 1,024 items.
# How long the newest forecast waits for missed runs. It is revised for those that take longer.
_MISSED_RUNS_SECONDS = 60

Item = TypeVar("Item")


def claim(site: Site) -> list[MemberShard]:
    """Choose the next batch from the inbox, newest run first. Each job has at least one shard."""
    shards: list[MemberShard] = []
    sources = Sources()
    with _outcomes(site) as outcomes:
        latest = site.archive.forecasts.latest()
        due = outcomes.inbox.receive()
        for message in sorted(due, key=lambda each: each.init_time, reverse=True):
            # The newest forecast should wait for no other. And what failed before may be what
            # kills its task, so it is kept from taking other runs or members with it.
            repeated = outcomes.inbox.attempts(due[message]) > 0
            if repeated and shards:
                continue
            job = Job(run=format_time(message.init_time), ids=due[message], members=[])
            outcomes.inbox.begin(job["ids"])
            with outcomes.recording_failure(job):
                if _has_work(site, outcomes, job, sources):
                    parts = _split(job["members"], 1 if repeated else MEMBERS_PER_SHARD)
                    shards += [MemberShard(job=job, members=part) for part in parts or [[]]]
            newest = latest is None or message.init_time > latest
            if shards and (repeated or newest or len(_jobs(shards)) == BATCH_RUNS):
                break
        if not shards:
            outcomes.raise_failures()
    return shards


def extract(site: Site, shard: MemberShard) -> None:
    note = partial(_note, site, shard["job"])
    with contained(note):
        failures = ensembles.extract_members(site, _init_time(shard["job"]), shard["members"])
        if failures:
            member, error = next(iter(failures.items()))
            note(f"member {member}: {error}")


def plan(site: Site, extracted: Sequence[MemberShard]) -> list[StationShard]:
    """Store the members, and plan a forecast for each run that is ready for one."""
    shards: list[StationShard] = []
    with _outcomes(site) as outcomes:
        # Oldest first, because each run is part of the training history of the next.
        for job in sorted(_jobs(extracted), key=_init_time):
            with outcomes.recording_failure(job):
                if planned := _plan_run(site, outcomes.inbox, job):
                    as_json = planned.model_dump(mode="json")
                    parts = _split(range(planned.shards), 1)
                    shards += [StationShard(job=job, plan=as_json, indices=p) for p in parts]
                else:
                    outcomes.finish(job)
        if not shards:
            outcomes.raise_failures()
    return shards


def forecast(site: Site, shard: StationShard) -> None:
    with contained(partial(_note, site, shard["job"])):
        for index in shard["indices"]:
            forecast_shard(site, Plan.model_validate(shard["plan"]), index)


def publish(site: Site, forecast_shards: Sequence[StationShard]) -> None:
    """Archive, publish and acknowledge each run, newest first. Fails if any of them did."""
    plans = {each["job"]["run"]: Plan.model_validate(each["plan"]) for each in forecast_shards}
    with _outcomes(site) as outcomes:
        for job in sorted(_jobs(forecast_shards), key=_init_time, reverse=True):
            with outcomes.recording_failure(job):
                archive_forecast(site, plans[job["run"]])
                outcomes.finish(job)
        outcomes.raise_failures()


class _Outcomes:
    """Records how each job ends, by acknowledging or failing its messages."""

    def __init__(self, site: Site, client: Redis) -> None:
        self.inbox = Inbox(client, site.settings, RunReady)
        self.has_announced = False
        self._site = site
        self._client = client
        self._failures: list[str] = []

    def finish(self, job: Job) -> None:
        """Publish whatever is archived, then acknowledge, unless part of the job is left undone."""
        site, init_time = self._site, _init_time(job)
        latest = site.archive.forecasts.latest()
        if withdrawal := site.archive.forecasts.withheld(init_time):
            log.info("%s was withdrawn; only `bmacop run --force` replaces it", withdrawal.edition)
        elif site.archive.forecasts.revisions(init_time):
            self.has_announced |= publish_run(site, self._client, init_time)
        elif now() >= deadline(site.settings, init_time) and stored_members(site, init_time):
            ensembles.edition_members(site, init_time)  # Fails if no ensemble has its quorum.
        if latest is not None and has_newer_history(site, latest):
            self._ask_once(RunReady(latest))
        if errors := job.get("source_errors"):
            raise UnavailableError("; ".join(errors))
        if job["members"]:
            raise NotFoundError(f"could not store {', '.join(job['members'])}")
        self.inbox.acknowledge(RunReady(init_time), job["ids"])
        log.info("Done with run %s", job["run"])

    def recording_failure(self, job: Job) -> AbstractContextManager[None]:
        """An error in the block fails this job's messages, and stops no other job."""

        def fail(reason: str) -> None:
            # What an earlier task noted is most often the cause of what went wrong here.
            reason = "; then: ".join(filter(None, [self.inbox.reason(job["ids"]), reason]))
            self.inbox.fail(job["ids"], reason)
            self._failures.append(f"run {job['run']}: {reason}")

        return contained(fail)

    def raise_failures(self) -> None:
        """Raise the failures that were recorded, so that Airflow shows them too."""
        if self._failures:
            raise BmacopError(" | ".join(self._failures))

    def _ask_once(self, message: RunReady) -> None:
        if message not in self.inbox.waiting():
            send(self._client, self._site.settings, message)


@contextmanager
def _outcomes(site: Site) -> Iterator[_Outcomes]:
    with connect(site.settings) as client:
        outcomes = _Outcomes(site, client)
        try:
            yield outcomes
        finally:
            if outcomes.has_announced:  # Last of all, so that no forecast waits for the page.
                refresh_page(site.settings)


def _has_work(site: Site, outcomes: _Outcomes, job: Job, sources: Sources) -> bool:
    """Fill in the job's members, or finish it here if no other task is needed."""
    init_time, moment = _init_time(job), now()
    try:
        check_begun(site.settings, init_time, moment)
    except InputError as error:
        outcomes.inbox.reject(job["ids"], str(error))
        return False
    run = StoredRun(site, init_time)
    job["members"], errors = sources.new_members(run, run.ensembles)
    # One of several sources may be down for days. The poller sends a new message when it is back.
    polled = watched_runs(site, moment).get(init_time, []) if len(run.ensembles) > 1 else []
    job["source_errors"] = [text for each, text in errors.items() if each not in polled]
    if job["members"] or wants_forecast(run, moment) or has_newer_history(site, init_time):
        return True
    if not run.stored:
        nothing = f"no member of run {job['run']} is in the source or the archive"
        raise NotFoundError("; ".join(errors.values()) or nothing)
    outcomes.finish(job)
    return False


def _plan_run(site: Site, inbox: Inbox[RunReady], job: Job) -> Plan | None:
    init_time = _init_time(job)
    dealt_with = ensembles.store_members(site, init_time)
    run = StoredRun(site, init_time)
    done = dealt_with | run.gapless  # A `bmacop run` beside the daemon may have stored them.
    job["members"] = [member for member in job["members"] if member not in done]
    if has_newer_history(site, init_time):
        return plan_forecast(site, init_time, force=True)
    if not wants_forecast(run, now()):
        return None
    latest = site.archive.forecasts.latest()
    # On a second attempt they are left out, in case one of them is what killed the first.
    if (latest is None or init_time > latest) and inbox.attempts(job["ids"]) <= 1:
        waiting = [message.init_time for message in inbox.waiting()]
        store_missed_runs(site, init_time, also=waiting, seconds=_MISSED_RUNS_SECONDS)
    return plan_forecast(site, init_time)


def _note(site: Site, job: Job, reason: str) -> None:
    with _outcomes(site) as outcomes:
        outcomes.inbox.note(job["ids"], reason)


def _init_time(job: Job) -> Time:
    return parse_time(job["run"])


def _jobs(shards: Sequence[MemberShard] | Sequence[StationShard]) -> list[Job]:
    return list({shard["job"]["run"]: shard["job"] for shard in shards}.values())


def _split(items: Sequence[Item], size: int) -> list[list[Item]]:
    """Parts of at most `size`, or larger ones where a batch would have too many tasks."""
    count = min(-(-len(items) // size), _MAX_TASKS // BATCH_RUNS)
    return [list(items[start::count]) for start in range(count)]
