"""Running statistics that hold, for each day, only what was known when its run started.

Arrays are (T, S): consecutive days by stations, with NaN for what is missing. Each filter keeps
its state under a name, so a record gives the same results in one piece as in several.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bmacop.arrays import Floats
from bmacop.bma.methods import Fitted
from bmacop.compiled import compiled

SD_PER_MEAN_ERROR = 1.2533  # √(π/2), of a normal distribution
# Finer than any report, in every variable's units. Keeps a perfect record from dividing by zero.
LEAST_SD = 0.01
# Stations share their weather: however many report, a day is worth at most this many cases.
_INDEPENDENT_STATIONS = 30.0
# So many cases say little about a station.
FIRST_CASES = 10
# At a station, the network's standard deviation counts as this many cases.
_NETWORK_CASES = 12.0
_NETWORK_HALF_LIFE_CASES = 400.0


class Span(NamedTuple):
    """How a running mean forgets: by the case, so that a gap erases nothing, or by the day."""

    half_life_cases: float = np.inf
    half_life_days: float = np.inf
    prior_cases: float = 0.0
    """The number of cases that the prior mean counts as."""


LAST_CASE = Span(half_life_days=0.3, prior_cases=0.1)
LAST_DAYS = Span(half_life_days=1.5, prior_cases=0.5)
LAST_WEEKS = Span(half_life_days=8.0, prior_cases=2.0)
LAST_MONTHS = Span(half_life_cases=45.0)
WHOLE_RECORD = Span()


class Filters:
    """The state of all filters, for forecasts that are verified `lag` days after their run."""

    def __init__(self, lead_hours: int, state: Fitted) -> None:
        self.lag = -(-lead_hours // 24)
        self.state = {name: np.array(values, order="C") for name, values in state.items()}

    def array(self, name: str, shape: tuple[int, ...], initial: ArrayLike = 0.0) -> Floats:
        """A part of the state, for a kernel to update in place."""
        if name not in self.state:
            self.state[name] = np.full(shape, initial, np.float64)
        return self.state[name]

    def extended(self, name: str, values: NDArray[Any], days: int | None = None) -> NDArray[Any]:
        """With the `lag` days before in front. Row t is then the last that run t can know."""
        days = days or self.lag
        before = self.state.get(name)
        if before is None:
            before = np.full((days, *values.shape[1:]), np.nan, values.dtype)
        joined = np.concatenate([before, values])
        self.state[name] = joined[-days:].copy()
        return np.ascontiguousarray(joined)

    def known(self, name: str, values: Floats, days: int | None = None) -> Floats:
        """The values of `lag` days before."""
        return self.extended(name, values, days)[: len(values)]

    def sums(
        self, name: str, values: Floats, span: Span, forget: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The discounted sum and count of known values. Each day also loses its part `forget`."""
        total, cases = np.empty((2, *values.shape))
        by_case, by_day = 0.5 ** (1 / span.half_life_cases), 0.5 ** (1 / span.half_life_days)
        kept = np.full(values.shape, by_day) if forget is None else by_day * (1 - forget)
        state = self.array(name, (2, values.shape[1]))
        _discounted_sums(self.known(f"{name}_due", values), by_case, kept, state, total, cases)
        return total, cases

    def mean(self, name: str, values: Floats, span: Span, prior: Floats | float = 0.0) -> Floats:
        """The running mean of the known values, or the prior mean until there is one."""
        total, cases = self.sums(name, values, span)
        weight = span.prior_cases + 1e-12
        return (total + weight * prior) / (cases + weight)

    def anomaly(self, name: str, values: Floats, verified: Floats) -> Floats:
        """Less their mean over the last months' cases, which are where `verified` is not NaN."""
        return values - self.mean(name, values + 0 * verified, LAST_MONTHS, values)

    def network_sums(self, name: str, values: Floats) -> tuple[Floats, Floats]:
        """As `sums`, over all stations together (T, 1). It counts and forgets independent cases."""
        seen = np.isfinite(values).sum(axis=1, keepdims=True)
        day = station_worth(seen) * np.hstack([or_zero(values).sum(axis=1, keepdims=True), seen])
        arriving = or_zero(self.known(f"{name}_cases_due", day[:, [1, 1]]))
        forget = 1 - 0.5 ** (arriving / _NETWORK_HALF_LIFE_CASES)
        sums, _ = self.sums(name, day, WHOLE_RECORD, forget)
        return sums[:, :1], sums[:, 1:]

    def sd(self, name: str, errors: Floats, half_life_cases: float, typical: float) -> Floats:
        """A standard deviation from the mean absolute error, shrunk toward the network's.

        `typical` stands in for the network's first cases, and plays no part after them.
        """
        absolute = SD_PER_MEAN_ERROR * np.abs(errors)
        total, cases = self.network_sums(f"{name}_network", absolute)
        lacking = np.maximum(FIRST_CASES - cases, 0)
        network = (total + lacking * typical) / (cases + lacking)
        span = Span(half_life_cases, prior_cases=_NETWORK_CASES)
        return np.maximum(self.mean(name, absolute, span, network), LEAST_SD)

    def highest(self, name: str, values: Floats) -> Floats:
        """The highest known value."""
        highest = self.array(name, values.shape[1:], np.nan)
        running = np.fmax(np.fmax.accumulate(self.known(f"{name}_due", values)), highest)
        highest[:] = running[-1]
        return running


@compiled
def station_worth(stations: Any) -> Any:
    """The weight of one station's evidence when so many are pooled."""
    return 1 / (1 + np.maximum(stations - 1, 0) / _INDEPENDENT_STATIONS)


@compiled
def copy_into(target: Floats, values: Any) -> None:
    """For `target[:n] = values`, whose error message takes Numba several seconds to compile."""
    for index in range(len(values)):
        target[index] = values[index]


def or_zero(values: Floats) -> Floats:
    return np.where(np.isnan(values), 0, values)


@compiled
def _discounted_sums(
    values: Floats, by_case: float, by_day: Floats, state: Floats, totals: Floats, counts: Floats
) -> None:
    for t in range(values.shape[0]):
        for s in range(values.shape[1]):
            seen = not np.isnan(values[t, s])
            kept = by_day[t, s] * (by_case if seen else 1.0)
            totals[t, s] = state[0, s] = kept * state[0, s] + (values[t, s] if seen else 0.0)
            counts[t, s] = state[1, s] = kept * state[1, s] + seen
