"""Method `tuned`: hierarchical EMOS, dressed as a BMA mixture.

Recursive regressions predict the mean and spread of each forecast from the ensemble, the season,
recent errors and the other stations. The members then get kernels whose mixture has that mean and
spread. Everything is learnt in one pass through the days: `train` makes the pass over the long
record and keeps its state, and `apply` takes it up from there. docs/tuned.md has the equations.

>>> import bmacop
>>> pairs, _ = bmacop.simulated_pairs(stations=1, days=50, variables=["tmax"])
>>> bmacop.fit(pairs, method="tuned").quantiles()["tmax_status"].item()
'ok'
"""

from collections.abc import Iterator

import numpy as np

from bmacop.arrays import Floats, Ints
from bmacop.bma.history import History
from bmacop.bma.margins import Margins
from bmacop.bma.methods import Fitted, Method
from bmacop.bma.model import Model
from bmacop.bma.tuned import continuous, nonlinear, precipitation
from bmacop.bma.tuned.calms import GOLDEN_RATIO
from bmacop.bma.tuned.cases import NetworkDays, Prediction
from bmacop.bma.tuned.diagnostics import diagnose
from bmacop.bma.tuned.dressing import dress
from bmacop.bma.tuned.ensemble import consensus
from bmacop.bma.tuned.filters import Filters, or_zero
from bmacop.bma.tuned.neighbours import Neighbours
from bmacop.times import DAY
from bmacop.variables import Kernel

# The days are worked through in pieces of about this many cases, which bounds the memory.
_CASES_AT_ONCE = 32_000
# The nonlinear stage is trained on no more than about this many.
_NONLINEAR_CASES = 6_000
_DAYS_A_YEAR = 365.25

# Throughout this package 0 / 0 is how a mean of nothing becomes NaN, which means missing.
_quietly = np.errstate(divide="ignore", invalid="ignore", over="ignore")


@_quietly
def train(model: Model, history: History) -> Fitted:
    """The state of every filter after the last day, and the nonlinear stage."""
    if history.observed.size == 0:
        return {}
    filters, samples = Filters(model.lead_hours, {}), []
    observed = np.isfinite(history.observed)
    sampled = _NONLINEAR_CASES / max(int(observed.sum()), 1)
    for cases, prediction, _ in _run(filters, model, history, np.empty(0, int)):
        diagnose(filters, cases, prediction)
        if prediction.residual is not None:
            seen = np.flatnonzero(np.isfinite(prediction.residual))
            seen = seen[np.arange(len(seen)) * GOLDEN_RATIO % 1 < sampled]
            columns = (*prediction.features, prediction.residual)
            samples.append(or_zero(np.column_stack([each.ravel()[seen] for each in columns])))
    if not samples or not observed.any():
        return filters.state
    sample, days = np.concatenate(samples), np.flatnonzero(observed.any(axis=0))
    return filters.state | nonlinear.fit(sample[:, :-1], sample[:, -1], int(np.ptp(days)))


@_quietly
def apply(model: Model, fitted: Fitted, history: History, targets: Ints) -> Margins:
    filters = Filters(model.lead_hours, fitted)
    parts: list[Margins] = []
    for cases, prediction, days in _run(filters, model, history, targets):
        diagnostics = diagnose(filters, cases, prediction)
        if len(days) or not parts:
            parts.append(_margins(fitted, cases, prediction, diagnostics, days))
    return Margins.concatenate(parts)


def _run(
    filters: Filters, model: Model, history: History, targets: Ints
) -> Iterator[tuple[NetworkDays, Prediction, Ints]]:
    """Predict every day since the filters' last, in pieces. Gives the targets in each piece."""
    stations, days, size = history.members.shape
    neighbours = Neighbours(model.stations, stations)
    is_precipitation = model.variable.kernel == Kernel.PRECIPITATION
    first_day = (history.valid_time[0] - np.datetime64(0, "s")) // DAY
    next_day = filters.array("next_day", (1,), first_day)
    step = max(_CASES_AT_ONCE // max(stations, 1), 1)
    # A history leaves out empty days at its start. They count here, since old errors fade.
    for start in range(int(next_day[0] - first_day), days, step):
        index = np.arange(start, min(start + step, days))
        members = np.full((stations, len(index), size), np.nan, np.float32)
        observed = np.full((len(index), stations), np.nan)
        given = slice(max(start, 0), max(index[-1] + 1, 0))
        members[:, max(-start, 0) :] = _on_kernel_scale(model, history.members[:, given])
        observed[max(-start, 0) :] = _on_kernel_scale(model, history.observed[:, given].T)

        wanted = targets[(targets >= start) & (targets <= index[-1])] - start
        typical_sd = _typical_sd(model)
        ensemble = consensus(filters, model, members, observed, typical_sd, wanted)
        observed[np.isnan(ensemble.mean)] = np.nan
        angle = 2 * np.pi / _DAYS_A_YEAR * (first_day + index[:, None])
        waves = np.cos(angle), np.sin(angle), np.cos(2 * angle), np.sin(2 * angle)
        harmonics = dict(zip(("cos", "sin", "cos2", "sin2"), waves, strict=True))
        cases = NetworkDays(model, members, ensemble, observed, harmonics, neighbours, typical_sd)
        predict = precipitation.predict if is_precipitation else continuous.predict
        yield cases, predict(filters, cases), wanted
    next_day[0] = first_day + days


def _margins(
    fitted: Fitted,
    cases: NetworkDays,
    prediction: Prediction,
    diagnostics: tuple[Floats, ...],
    days: Ints,
) -> Margins:
    def rows(values: Floats) -> Floats:
        return values[days].ravel()

    size = cases.members.shape[2]
    members = cases.members[:, days].swapaxes(0, 1).reshape(-1, size)
    weights, offsets = (each.reshape(-1, size) for each in cases.ensemble[-2:])
    mean, sd, asymmetry, p_dry = map(rows, prediction[:4])
    mean += sd * nonlinear.correction(fitted, [rows(each) for each in prediction.features])
    status, count, loglik = map(rows, diagnostics)
    return Margins(
        mixture=dress(cases.model, members - offsets, weights, mean, sd, asymmetry, p_dry),
        status=status.astype(np.int8),
        training_cases=count.astype(np.int64),
        train_loglik=loglik,
        converged=np.ones(len(members), bool),
        bias_shift=rows(prediction.bias_shift),
        coefficients={"offset": offsets.astype(np.float64)},
    )


def _on_kernel_scale(model: Model, values: Floats) -> Floats:
    """In the archive's precision, so that a table and its import give the same forecasts."""
    values = np.asarray(values, np.float32)
    if model.variable.kernel == Kernel.NORMAL:
        return values
    values = np.maximum(values, 0)
    if model.variable.kernel == Kernel.GAMMA:
        return values
    # Several times faster than np.cbrt. The logarithm is slow at zero, so that is avoided.
    return np.exp(np.log(values + np.float32(1e-30)) / 3) * (values > 0)


def _typical_sd(model: Model) -> float:
    """A typical error. At two days it is about the same number in K, hPa and m/s."""
    if model.variable.kernel == Kernel.PRECIPITATION:
        return 0.5
    return (10.0 if model.variable.units == "%" else 2.5) * (0.8 + 0.1 * model.lead_hours / 24)


METHOD = Method(apply, train, refresh_days=91)
