"""A day's rain: the sum of periods that tile it exactly. A gap is missing, not dry."""

from collections.abc import Mapping

import numpy as np

from bmacop.arrays import Bools, Floats
from bmacop.ingest.reports.checks import Checked
from bmacop.ingest.reports.days import StationDays
from bmacop.ingest.reports.flags import Flag
from bmacop.ingest.reports.report import HOUR
from bmacop.ingest.reports.schedule import nearest_hour

_MOST_MM_IN_HOURS = {1: 200.0, 3: 400.0, 6: 508.0, 12: 750.0, 24: 1016.0}
_MOST_MM_A_MINUTE = 12.7
_DISAGREEMENT_MM = 5.0
_MORE_THAN_A_STRAY_TIP_MM = 1.0
_DISAGREEMENT_SHARE = 0.25
_HOURS_THAT_MUST_WET_A_GAUGE = 3
_SAME_HOUR_SECONDS = 50 * 60


def daily_rain(days: StationDays) -> Checked:
    gauge_out = days.reports["gauge_out"] > 0
    outage = days.grid(gauge_out) > 0
    airport = days.tallied("rain", _airport_hours(days))
    periods = {
        hours: Checked.within(np.where(gauge_out, np.nan, days.reports[f"rain_{hours}h"]), 0, most)
        for hours, most in _MOST_MM_IN_HOURS.items()
    }
    amounts = {hours: days.period_ends(period.values) for hours, period in periods.items()}
    # Airport hours end some minutes before the clock's, so a day never mixes the two.
    by_airport = days.grid(airport.values, nearest_hour(days.time))
    by_clock = days.grid(np.where(days.time % HOUR, np.nan, periods[1].values))
    by_clock = np.where(np.isnan(by_clock), _summed_minutes(days), by_clock)
    on_the_clock = np.all(np.isnan(by_airport), axis=1)
    amounts[1] = np.where(on_the_clock[:, None], by_clock, by_airport)
    amounts[1][outage] = np.nan
    total = _tiled_sum(amounts)
    # An archive's clock hours are often cut short: ISD-Lite takes whichever report is nearest.
    stated = _tiled_sum({hours: amounts[hours] for hours in (3, 6, 12, 24, 1)})
    total = np.where(on_the_clock & (stated > 0), stated, total)
    # Every period that is read early loses its last minutes, so the fewer periods the better.
    if (early := (days.grid(days.schedule.early) > 0).any(axis=1)).any():
        total[early] = _tiled_sum(dict(reversed(amounts.items())))[early]

    # A gauge that is back within the hour, and then states an amount, was only being serviced.
    dead = outage.sum(axis=1) > (total > 0)
    dead |= _silent_through_rain(days, total)
    sources = [
        airport,
        *periods.values(),
        Checked.within(days.reports["rain_1min"], 0, _MOST_MM_A_MINUTE),
    ]
    readings = Checked(
        np.fmax.reduce([source.values for source in sources]),
        np.max([source.reasons for source in sources], axis=0),
    )
    daily = days.verdict(total, readings)
    accepted = ~np.isnan(daily.values)
    return (
        daily.without(accepted & _contradicted(amounts, on_the_clock), Flag.INCONSISTENT)
        .without(accepted & (total > _MOST_MM_IN_HOURS[24]), Flag.OUT_OF_RANGE)
        .without(days.over & dead, Flag.GAUGE_OUT)
    )


def _silent_through_rain(days: StationDays, total: Floats) -> Bools:
    """Days on which the gauge measured nothing. Hours without reports are no evidence of that."""
    unmeasured = (days.grid(days.reports["unmeasured_fall"]) > 0).sum(axis=1)
    never_wet = ~(days.grid(days.reports["running_rain"]) > 0).any(axis=1)
    watched = days.hours_seen(np.ones(len(days.time), bool)).all(axis=1)
    nothing = np.where(np.isnan(total), never_wet & watched, total == 0)
    return nothing & (unmeasured >= _HOURS_THAT_MUST_WET_A_GAUGE)


def _summed_minutes(days: StationDays) -> Floats:
    """A grid of the hours of which every minute's amount is known."""
    minutes = Checked.within(days.reports["rain_1min"], 0, _MOST_MM_A_MINUTE).values
    hour = np.unique(-(-days.time // HOUR), return_inverse=True)[1]
    whole = np.bincount(hour, ~np.isnan(minutes)) == 60
    return days.grid(np.where(whole, np.bincount(hour, np.nan_to_num(minutes)), np.nan)[hour])


def _airport_hours(days: StationDays) -> Checked:
    """The running totals that close an hour. One that has fallen back to nothing is no zero."""
    running = days.reports["running_rain"]
    closing = np.flatnonzero(days.schedule.hourly)
    hours = Checked.within(np.where(days.schedule.hourly, running, np.nan), 0, _MOST_MM_IN_HOURS[1])
    if not len(closing):
        return hours
    closed_by = closing[
        np.minimum(np.searchsorted(days.time[closing], days.time), len(closing) - 1)
    ]
    wait = days.time[closed_by] - days.time
    lost = (wait > 0) & (wait < _SAME_HOUR_SECONDS) & np.isfinite(running)
    lost &= (running > _MORE_THAN_A_STRAY_TIP_MM) & (hours.values[closed_by] == 0)
    return hours.without(closed_by[lost], Flag.INCONSISTENT)


def _tiled_sum(amounts: Mapping[int, Floats]) -> Floats:
    """`amounts` are grids by the length of their periods, and are tried in their order."""
    so_far = np.full((len(amounts[1]), 25), np.nan)  # (day, hours since it began)
    so_far[:, 0] = 0.0
    for end in range(1, 25):
        for hours, amount in amounts.items():
            if hours <= end:
                total = so_far[:, end - hours] + amount[:, end - 1]
                np.copyto(so_far[:, end], total, where=np.isnan(so_far[:, end]))
    return so_far[:, -1]


def _contradicted(amounts: Mapping[int, Floats], may_fall_short: Bools) -> Bools:
    """Days on which a six-hour amount is far from the sum of its own hours."""
    summed = np.lib.stride_tricks.sliding_window_view(amounts[1], 6, axis=1).sum(axis=2)
    stated = amounts[6][:, 5:]
    allowed = _DISAGREEMENT_MM + _DISAGREEMENT_SHARE * np.fmax(summed, stated)
    excess = np.where(may_fall_short[:, None], summed - stated, np.abs(summed - stated))
    return (excess > allowed).any(axis=1)
