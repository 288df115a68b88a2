"""Running totals of precipitation, which need not start empty and may be emptied on the way."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bmacop.arrays import Bools, Floats
from bmacop.errors import InputError, UnsupportedError
from bmacop.ingest.fields.field import StationField
from bmacop.ingest.fields.request import unknown_window
from bmacop.variables import QUANTITIES

_NEGLIGIBLE_MM = QUANTITIES["precip"].overshoot[0]
_PACKING_ERROR_MM = 0.3


def has_fallen(peak: Floats, amount: Floats, noise: float) -> Bools:
    """Where a total is further below its peak than packing and advection schemes explain."""
    return amount < peak - np.maximum(noise, peak / 10)


def with_true_totals(fields: Sequence[StationField]) -> Iterator[StationField | InputError]:
    """One member's fields, with each amount of precipitation counting from its window's start."""
    totals = defaultdict(list)
    for field in sorted(fields, key=lambda field: field.header.end_hour):
        if field.header.quantity == "precip":
            totals[field.header.start_hour].append(field)
        else:
            yield field
    for start, steps in totals.items():
        initial = np.zeros_like(steps[0].values)
        if steps[0].header.is_initial_total:
            first, *steps = steps
            # Beside buckets, what stands at hour 0 is the last bucket of an earlier run.
            if steps and not any(start < other <= steps[-1].header.end_hour for other in totals):
                initial = _still_held(np.nan_to_num(first.values), steps[0].values)
        if steps and steps[0].header.window_is_assumed and _ever_falls(steps):
            header = steps[0].header
            refusal = unknown_window("it is named as a running total, but falls", "precip")
            yield header.problem(refusal.cause, UnsupportedError)
        else:
            yield from _counted_from(start, initial, steps)


def _still_held(initial: Floats, following: Floats) -> Floats:
    """A cycled run inherits the total of the one before, unless its first step empties it."""
    return np.zeros_like(initial) if _was_emptied(initial, following) else initial


def _counted_from(
    start: float, initial: Floats, steps: Sequence[StationField]
) -> Iterator[StationField | InputError]:
    """After a fall, a total says nothing of the time before: it starts afresh, or is missing."""
    peak, is_lost = initial, np.zeros(initial.shape, bool)
    for field in steps:
        header = field.header
        fallen = has_fallen(peak, field.values, _NEGLIGIBLE_MM)
        if (fallen & ~is_lost).any():
            cause = f"its running total falls at {header.end_hour:g} h, which leaves a gap"
            yield header.problem(cause, UnsupportedError)
        if _was_emptied(np.where(is_lost, 0, peak), field.values):
            start, initial, peak = header.end_hour, field.values, field.values
            is_lost = np.zeros_like(is_lost)
            continue
        peak, is_lost = np.fmax(peak, field.values), is_lost | fallen
        values = np.where(is_lost, np.nan, np.maximum(field.values - initial, 0))
        yield replace(field, header=replace(header, start_hour=start), values=values)


def _was_emptied(peak: Floats, amount: Floats) -> bool:
    """Whether it fell at so many stations that the others cannot be trusted either."""
    is_wet = (peak > _NEGLIGIBLE_MM) & ~np.isnan(amount)
    return bool(has_fallen(peak, amount, _NEGLIGIBLE_MM).sum() > is_wet.sum() / 3)


def _ever_falls(steps: Sequence[StationField]) -> bool:
    amounts = np.array([field.values for field in steps])
    peaks = np.fmax.accumulate(amounts)
    fallen = has_fallen(peaks, amounts, _PACKING_ERROR_MM).any(axis=0)
    return bool(fallen.sum() > 0.1 * (peaks[-1] > _PACKING_ERROR_MM).sum())
