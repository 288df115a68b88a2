"""Brings Redis in line with the archive: publishes forecasts, and takes back withdrawn ones."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal

import numpy as np
from redis import Redis

from bmacop.cycle.site import Site
from bmacop.cycle.withdrawing import set_aside_future
from bmacop.errors import InputError
from bmacop.publish import room, writer
from bmacop.publish.documents import Annotations
from bmacop.publish.layout import Keys
from bmacop.publish.writer import Retraction
from bmacop.store.editions import Edition
from bmacop.store.future import CLOCK_TOLERANCE, is_future
from bmacop.times import Time, epoch_seconds, format_time, now

log = logging.getLogger(__name__)

_SECOND = np.timedelta64(1, "s")


def publish_run(site: Site, client: Redis, init_time: Time) -> bool:
    """Publish the last revision of a run. Returns whether this call announced it."""
    with _publishing(site, client) as publisher:
        if is_future(init_time):
            raise InputError(f"run {format_time(init_time)} lies in the future")
        newest = init_time == site.archive.forecasts.latest()
        return publisher.publish(init_time, publisher.expiry, newest=newest) == "announced"


def republish(site: Site, client: Redis, *, renew: bool = False) -> int:
    """Restore the recent forecasts that Redis lacks, newest first. Returns how many.

    A forecast keeps the expiry that it was first given, so a stalled daemon cannot keep a stale
    one alive. `renew` grants the whole expiry again instead.
    """
    with _publishing(site, client) as publisher:
        room.make_room(client, publisher.keys, 0)
        forecasts, expiry = site.archive.forecasts, publisher.expiry
        latest = forecasts.latest()
        runs = [] if latest is None else forecasts.runs(since=latest - expiry * _SECOND)
        restored, failures = 0, list[InputError | room.NoRoomError]()
        for position, init_time in enumerate(reversed(runs)):
            # If all newer runs failed, this one is better than no `latest` at all.
            stands_in = len(failures) == position and not client.exists(publisher.keys.latest)
            try:
                header = forecasts.header(init_time)
                age = 0 if renew or not header else max(0, int((now() - header.created) / _SECOND))
                if header and age < expiry:
                    newest = position == 0 or stands_in
                    outcome = publisher.publish(init_time, expiry - age, newest=newest)
                    restored += outcome in ("restored", "announced")
            except (InputError, room.NoRoomError) as error:
                failures.append(error)
    if failures:
        raise failures[0]
    return restored


def announce_withdrawals(site: Site, client: Redis) -> None:
    """Take back in Redis what the archive has withdrawn. The other two functions do this too."""
    with _publishing(site, client):
        pass


@contextmanager
def _publishing(site: Site, client: Redis) -> Iterator["_Publisher"]:
    """One at a time, so that none publishes what another is taking back."""
    with site.archive.lock("publishing"):
        set_aside_future(site)
        publisher = _Publisher(site, client)
        for retraction in publisher.due_retractions():
            publisher.retract(retraction)
        yield publisher


class _Publisher:
    def __init__(self, site: Site, client: Redis) -> None:
        self.keys = Keys(site.settings.redis.prefix)
        self.expiry = max(1, round(site.settings.redis.expiry_hours * 3600))
        self._site = site
        self._forecasts = site.archive.forecasts
        self._client: Any = client  # redis-py types each reply as possibly awaitable.

    def publish(
        self, init_time: Time, lifetime: int, *, newest: bool, replacing: Retraction | None = None
    ) -> Literal["present", "no room", "restored", "announced"]:
        client, keys, archive = self._client, self.keys, self._site.archive
        edition = self._with_unused_name(init_time)
        with self._forecasts.open(*edition) as forecast:
            present = writer.is_published(client, keys, forecast, newest=newest)
            if present and not replacing:
                return "present"
            if not (present or writer.make_room_for(client, keys, forecast) or newest):
                log.warning("%s is left out of Redis, which is near its maxmemory", edition)
                return "no room"
            with archive.timings.measuring("publish"):
                forecast.verify()
                announced = writer.publish(
                    client,
                    keys,
                    forecast,
                    lifetime_seconds=lifetime,
                    newest=newest,
                    annotations=Annotations.of(self._site.settings, archive, forecast),
                    replacing=replacing,
                )
        log.info("Published %s", edition)
        return "announced" if announced else "restored"

    def due_retractions(self) -> list[Retraction]:
        """Oldest first, so that `latest` moves only once."""
        client, keys = self._client, self.keys
        horizon = epoch_seconds(now() + CLOCK_TOLERANCE)
        future = client.zrangebyscore(keys.announced, f"({horizon}", "+inf")
        reasons = {Edition.parse(name.decode()): "its run lies in the future" for name in future}
        for each in self._forecasts.withdrawals.read():
            name, recent = str(each.edition), now() - each.time < self.expiry * _SECOND
            # An emptied Redis is told again, as it is of the editions.
            untold = recent and not client.hexists(keys.withdrawn, name)
            due = untold or client.zscore(keys.announced, name) is not None
            if due and not self._forecasts.path(*each.edition).exists():
                reasons[each.edition] = each.reason
        return [Retraction(*pair) for pair in sorted(reasons.items())]

    def retract(self, retraction: Retraction) -> None:
        """Point to the run's previous edition, or else to the newest run that can be published."""
        run, runs = retraction.edition.init_time, self._forecasts.runs()
        log.warning("Taking back %s: %s", retraction.edition, retraction.reason)
        failed: set[Time] = set()
        for candidate in dict.fromkeys(([run] if run in runs else []) + runs[:-4:-1]):
            newest = all(each in failed for each in runs if each > candidate)
            try:
                outcome = self.publish(candidate, self.expiry, newest=newest, replacing=retraction)
            except (InputError, room.NoRoomError) as error:
                log.warning("%s", error)
                failed.add(candidate)
            else:
                if outcome == "announced":
                    return
        writer.retract(self._client, self.keys, retraction)

    def _with_unused_name(self, init_time: Time) -> Edition:
        """The run's last edition, renumbered if Redis has had other samples under its name.

        The register prevents that, except after a restore from a backup or under release 1.0.
        """
        forecasts, start = self._forecasts, epoch_seconds(init_time)
        edition = Edition.parse(forecasts.last_revision(init_time).stem)
        if forecasts.register.has(edition, "published"):
            return edition
        announced = self._client.zrangebyscore(self.keys.announced, start, start)
        known = [Edition.parse(name.decode()) for name in announced]
        if edition in known:
            with forecasts.open(*edition) as forecast:
                forecast.verify()
                same = writer.has_same_samples(self._client, self.keys, forecast)
                # Without checksums, it is a file that was published before there was a register.
                taken = forecast.has_checksums if same is None else not same
            if taken:
                with self._site.archive.lock("forecasts"):
                    revision = max(forecasts.next_revision(init_time), max(known).revision + 1)
                    forecasts.renumber(edition, revision)
                log.warning("Other samples had the name %s, so it is now r%d", edition, revision)
                edition = Edition(init_time, revision)
        forecasts.register.add(edition, "published")
        return edition
