"""What the archive holds of one run, counted for each member, variable and lead."""

import hashlib
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from bmacop.arrays import Bools, Ints
from bmacop.config.ensembles import Ensemble
from bmacop.config.schedule import ensembles_of
from bmacop.cycle.site import Site
from bmacop.store.damage import noted_cause
from bmacop.store.monthly import Axes
from bmacop.store.receipts import Receipt
from bmacop.times import DAY, HOUR, Time

# The earlier runs that show which leads and variables an ensemble usually has.
_USUAL_DAYS = 7


class StoredRun:
    """A snapshot: make a new one after storing members."""

    def __init__(self, site: Site, init_time: Time) -> None:
        self.site, self.init_time = site, init_time
        self.ensembles = ensembles_of(site.settings, init_time)
        self.members = site.members_of(init_time)
        self._leads, self._variables = site.leads_of(init_time), site.settings.forecast.variables
        self._values = site.archive.ensembles.read_run(
            init_time, self._leads, self._variables, site.stations.ids, self.members
        )
        self._known = np.isfinite(self._values)  # (station, lead, variable, member)
        self.stored = self._named(self._known.any(axis=(0, 1, 2)))
        """The members that have any value."""

    def has_quorum(self, ensemble: Ensemble) -> bool:
        return len(ensemble.among(self.stored)) >= ensemble.quorum

    def is_whole(self, ensemble: Ensemble) -> bool:
        """Whether every member is stored, and none is partial."""
        all_stored = ensemble.among(self.stored) == ensemble.among(self.members)
        return all_stored and not ensemble.among(self.partial)

    @property
    def usable(self) -> tuple[str, ...]:
        """The stored members of the ensembles that have their quorum."""
        quorate = filter(self.has_quorum, self.ensembles)
        return tuple(member for each in quorate for member in each.among(self.stored))

    @cached_property
    def partial(self) -> tuple[str, ...]:
        """The stored members of which more is awaited.

        An ensemble may always be shorter in lead or lack a variable. So a gap counts if another
        member or a recent run has that lead and variable. Failing those, the source decides.
        """
        present = np.asarray(self._known.any(axis=0))  # (lead, variable, member)
        partial = []
        for ensemble in self.ensembles:
            members = ensemble.among(self.stored)
            own = present[..., _positions(members, self.members)]
            expected, usual_gaps = own.any(axis=-1), False
            if members and not expected.all():
                usual = self._usual(ensemble)
                expected, usual_gaps = expected | usual, bool(usual.any())
            for member, has in zip(members, np.moveaxis(own, -1, 0), strict=True):
                if (expected & ~has).any() or (self._is_awaited(member) and not usual_gaps):
                    partial.append(member)
        return tuple(partial)

    def worth_reading(self, ensemble: Ensemble) -> tuple[str, ...]:
        """The members that have a gap, or whose source awaited more of them."""
        members = ensemble.among(self.members)
        return tuple(m for m in members if m not in self.gapless or self._is_awaited(m))

    @cached_property
    def gapless(self) -> set[str]:
        """The members that have every value, up to the last lead that their ensemble publishes."""
        gapless: set[str] = set()
        for ensemble in self.ensembles:
            leads = self.site.settings.with_only(ensemble).forecast.lead_hours
            known = self._known[:, np.isin(self._leads, leads)]
            gapless.update(ensemble.among(self._named(known.all(axis=(0, 1, 2)))))
        return gapless

    @cached_property
    def receipts(self) -> dict[str, Receipt]:
        """Those that still describe what is stored."""
        return {
            member: receipt
            for member, receipt in self.site.receipts.read(self.init_time).items()
            if member in self.members and receipt.coverage == self.coverage(member)
        }

    def coverage(self, member: str) -> str:
        """A digest of the stations, leads and variables, and of which ones the member has."""
        labels = repr((self.site.stations.ids, self._leads, self._variables)).encode()
        known = np.packbits(self._known[..., self.members.index(member)])
        return hashlib.sha256(labels + known.tobytes()).hexdigest()[:16]

    @cached_property
    def unissued(self) -> tuple[str, ...]:
        """The usable members with values that the run's last edition was not made from.

        Stations, leads and variables that were added since then do not count, because changed
        settings apply from the next run. After a withdrawal nothing does, until an operator has
        issued the run again.
        """
        forecasts = self.site.archive.forecasts
        if forecasts.withheld(self.init_time):
            return ()
        if not has_sound_edition(self.site, self.init_time):
            return self.usable
        with forecasts.open(self.init_time) as forecast:
            header, stations, raw = forecast.header, forecast.stations.ids, forecast.values("raw")
        members = tuple(map(self.site.settings.current_name, header.members))
        ours = (self.site.stations.ids, self._leads, self._variables, self.members)
        theirs = (stations, header.lead_hours, header.variables, members)
        shared = [list({*a} & {*b}) for a, b in zip(ours, theirs, strict=True)]
        stored = self._values[np.ix_(*map(_positions, shared, ours))]
        issued = raw[np.ix_(*map(_positions, shared, theirs))]
        unchanged = (np.isnan(stored) | (stored == issued)).all(axis=(0, 1, 2))
        current = {member for member, same in zip(shared[-1], unchanged, strict=True) if same}
        return tuple(member for member in self.usable if member not in current)

    def _is_awaited(self, member: str) -> bool:
        return member in self.receipts and not self.receipts[member].complete

    def _usual(self, ensemble: Ensemble) -> Bools:
        """Which leads and variables the ensemble had in any of its recent runs."""
        earlier = self.init_time - DAY * np.arange(_USUAL_DAYS, 0, -1)
        usual = []
        for lead in self._leads:
            axes = Axes(self.site.stations.ids, earlier + lead * HOUR, ensemble.among(self.members))
            values = self.site.archive.ensembles.read(lead, self._variables, axes)
            usual.append([np.isfinite(values[name]).any() for name in self._variables])
        return np.array(usual)

    def _named(self, chosen: ArrayLike) -> tuple[str, ...]:
        return tuple(self.members[k] for k in np.flatnonzero(chosen))


def has_sound_edition(site: Site, init_time: Time) -> bool:
    """Whether the run has a forecast, and its last edition is not known to be damaged."""
    forecasts = site.archive.forecasts
    revisions = forecasts.revisions(init_time)
    return bool(revisions) and not noted_cause(forecasts.path(init_time, revisions[-1]))


def _positions(wanted: Sequence[object], labels: Sequence[object]) -> Ints:
    position = {label: index for index, label in enumerate(labels)}
    return np.array([position[label] for label in wanted], np.intp)
