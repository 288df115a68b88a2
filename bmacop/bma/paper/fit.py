"""The two stages of the fit, and which fallback stands in for which."""

import numpy as np

from bmacop.arrays import Bools, Floats
from bmacop.bma.history import Windows
from bmacop.bma.margins import Margins
from bmacop.bma.model import Model
from bmacop.bma.paper import em, fallbacks, likelihood
from bmacop.bma.paper.coefficients import Coefficients
from bmacop.bma.paper.regression import fit_dry_curves, fit_lines
from bmacop.bma.paper.training import Training, possible
from bmacop.bma.status import Status
from bmacop.variables import Kernel

_KIND = {
    Kernel.NORMAL: likelihood.NORMAL,
    Kernel.GAMMA: likelihood.WIND,
    Kernel.PRECIPITATION: likelihood.PRECIPITATION,
}
_WITHOUT_AMOUNTS = (Status.NO_FORECAST, Status.RAW_ENSEMBLE, Status.ALL_DRY, Status.FEW_WET_DAYS)
_CENSORED_PART = 0.8
# With most days censored the likelihood is nearly flat, and EM could crawl for seconds.
_MOST_CENSORED_STEPS = 300
_COLLAPSED_SD = 0.01  # below any instrument's resolution


def fit(model: Model, windows: Windows, members: Floats) -> Margins:
    kernel = model.variable.kernel
    members = possible(kernel, members)
    training = Training.prepare(model, windows, present=~np.isnan(members))
    status = training.status.copy()
    by_default = np.isin(status, _WITHOUT_AMOUNTS)

    fitted = _regress(model, training)
    fallbacks.use_default_line(fitted, training, by_default)
    if kernel == Kernel.PRECIPITATION:
        fallbacks.use_default_dry_curve(fitted, training, by_default | (status == Status.ALL_WET))
    fallbacks.use_default_spread(fitted, training, np.full(len(status), True))

    loglik, converged = np.full(len(status), np.nan), np.full(len(status), True)
    constant = ~by_default & _is_constant(kernel, training.rooted_y)
    free = ~by_default & ~constant
    if kernel == Kernel.NORMAL:
        fitted.c[0, free] = np.nanvar(training.rooted_y[free], axis=1)
    else:
        fitted.c[:, free] = 1.0
    steps = em.MOST_STEPS if model.variable.censored_below is None else _MOST_CENSORED_STEPS
    loglik[free], converged[free] = _maximise(model, training, fitted, free, steps)
    status[~converged] = Status.UNCONVERGED

    constant |= free & _has_collapsed(fitted, training)
    status[constant] = Status.CONSTANT
    fallbacks.use_default_spread(fitted, training, constant)
    fitted.c[1, constant] = 0.0
    fixed = (by_default | constant) & (status != Status.NO_FORECAST)
    loglik[fixed], _ = _maximise(model, training, fitted, fixed, most_steps=0)

    fitted = fitted.of_members(training.stand_in)
    return Margins(
        mixture=fitted.mixture(members, model.calm_below),
        status=status,
        training_cases=training.cases,
        train_loglik=loglik,
        converged=converged,
        bias_shift=np.zeros(len(status)),
        coefficients=fitted.by_name(),
    )


def _regress(model: Model, training: Training) -> Coefficients:
    kernel, x, y, groups = (
        model.variable.kernel,
        training.rooted_x,
        training.rooted_y,
        training.groups,
    )
    a = np.zeros((3, *groups.shape))
    if kernel == Kernel.NORMAL:
        b = fit_lines(x, y, groups, positive=False)
    elif kernel == Kernel.GAMMA:
        # A calm is near 0, but a day without a reported gust is only somewhat below the bound.
        censored = model.variable.censored_below is not None
        filled = np.where(censored & (y == 0), _CENSORED_PART * model.calm_below, y)
        b = fit_lines(x, filled, np.minimum(groups, 0), positive=not censored)  # one for all
    else:
        b = fit_lines(x, np.where(y > 0, y, np.nan), groups, positive=True)
        a = fit_dry_curves(x, np.where(np.isnan(y), np.nan, y == 0), groups)
    least_mean = np.where(y > 0, y, np.inf).min(axis=1, initial=np.inf)
    if kernel == Kernel.GAMMA:
        least_mean[(y == 0).any(axis=1)] = model.calm_below / 2
    return Coefficients(kernel, np.empty(groups.shape), a, b, np.empty((2, len(y))), least_mean)


def _maximise(
    model: Model, training: Training, fitted: Coefficients, rows: Bools, most_steps: int
) -> tuple[Floats, Bools]:
    """Improve the weights and spread of these rows in place; return log-likelihood and success."""
    if not rows.any():
        return np.empty(0), np.empty(0, dtype=bool)
    window, start = training.take(rows), fitted.take(rows)
    parameters = np.ascontiguousarray(np.column_stack([np.nan_to_num(start.weights), *start.c]))
    loglik, converged = np.empty(len(parameters)), np.empty(len(parameters), dtype=bool)
    em.maximise(
        _KIND[fitted.kernel],
        float(model.calm_below),
        window.groups,
        window.x,
        window.rooted_y,
        start.means(window.rooted_x),
        start.dry_probabilities(window.rooted_x),
        most_steps,
        parameters,
        loglik,
        converged,
    )
    fitted.weights[rows] = np.where(window.groups >= 0, parameters[:, :-2], np.nan)
    fitted.c[:, rows] = parameters[:, -2:].T
    return loglik, converged


def _is_constant(kernel: Kernel, y: Floats) -> Bools:
    counted = y > 0 if kernel == Kernel.PRECIPITATION else ~np.isnan(y)
    return y.max(axis=1, where=counted, initial=-np.inf) == y.min(
        axis=1, where=counted, initial=np.inf
    )


def _has_collapsed(fitted: Coefficients, training: Training) -> Bools:
    """Whether the spread is nil even for the largest forecast: some member is never wrong."""
    largest = np.fmax.reduce(training.x, axis=(1, 2), initial=0.0)
    spread = fitted.c[0] + fitted.c[1] * largest
    return (spread if fitted.kernel == Kernel.GAMMA else np.sqrt(spread)) < _COLLAPSED_SD
