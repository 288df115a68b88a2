"""Method `tuned`: BMA that borrows from the network and from each station's longer past.

`survey` learns the mean and variance of each forecast, and the members' weights, from the whole
network's history. `predict` dresses the members with kernels whose mixture has those moments.
"""

import numpy as np

from bmacop.arrays import Floats, Ints, Times
from bmacop.bma.margins import Margins
from bmacop.bma.methods import Fitted, Method
from bmacop.bma.model import Model
from bmacop.bma.status import Status
from bmacop.bma.tuned.dressing import dress
from bmacop.bma.tuned.ensemble import Ensemble, cube_root, summarise
from bmacop.bma.tuned.guidance import Guidance, guide
from bmacop.bma.tuned.record import Record
from bmacop.bma.windows import History, Windows
from bmacop.times import DAY, HOUR, Time
from bmacop.variables import Kernel

# Throughout this package 0 / 0 is how a mean of nothing becomes NaN, which means missing.
_quietly = np.errstate(divide="ignore", invalid="ignore", over="ignore")


def digest(model: Model, members: Floats) -> Floats:
    """The mean of each group of members, and the variance within the groups."""
    return summarise(_on_kernel_scale(model, members), model.groups)


@_quietly
def survey(
    model: Model,
    valid_time: Times,
    digests: Floats,
    observed: Floats,
    current: Floats,
    init_time: Time,
) -> Floats:
    if len(observed) == 0:
        return np.empty((0, 0))
    lead_days = model.lead_hours / 24
    age_days = (init_time - valid_time) / DAY
    has_ensemble = np.isfinite(digests[:, :, -1])
    is_earlier_run = (age_days > -lead_days) & (age_days < model.history_days)
    known = np.flatnonzero(is_earlier_run & has_ensemble.any(axis=0))
    is_case = has_ensemble & (age_days >= 0)

    summaries = np.empty((len(observed), len(known) + 1, current.shape[1]), np.float32)
    summaries[:, :-1], summaries[:, -1] = digests.take(known, axis=1), current
    truth = np.full(summaries.shape[:2], np.nan, np.float32)
    truth[:, :-1] = np.where(is_case, _on_kernel_scale(model, observed), np.nan)[:, known]
    days = np.append(-age_days[known] - lead_days, 0.0)
    return guide(model, Record(days, lead_days, Ensemble.of(summaries, model.groups), truth)).pack()


@_quietly
def predict(model: Model, windows: Windows, members: Floats, guidance: Floats) -> Margins:
    """The windows are not needed: the survey has seen them, and more."""
    advice = Guidance.unpack(guidance, model.groups.max() + 1)
    any_member = np.isfinite(members).any(axis=1)
    return Margins(
        mixture=dress(model, _on_kernel_scale(model, members), advice),
        status=np.where(any_member, advice.status, np.int8(Status.NO_FORECAST)),
        training_cases=advice.cases,
        train_loglik=advice.loglik,
        converged=np.ones(len(members), bool),
        bias_shift=advice.bias_shift,
        coefficients={"offset": advice.offsets[:, model.groups]},
    )


def _on_kernel_scale(model: Model, values: Floats) -> Floats:
    """In the archive's precision, so that a table and its import give the same forecasts."""
    values = np.asarray(values, np.float32)
    if model.variable.kernel == Kernel.NORMAL:
        return values
    values = np.maximum(values, 0)
    return cube_root(values) if model.variable.kernel == Kernel.PRECIPITATION else values


def apply(model: Model, fitted: Fitted, history: History, targets: Ints) -> Margins:
    digests, parts = digest(model, history.members), []
    for target in targets:
        init_time = history.valid_time[target] - model.lead_hours * HOUR
        oldest = history.valid_time.searchsorted(init_time - model.history_days * DAY, "right")
        known = slice(oldest, target)
        past = history.valid_time[known], digests[:, known], history.observed[:, known]
        guidance = survey(model, *past, digests[:, target], init_time)
        windows = Windows(np.empty(0), np.empty(0))
        parts.append(predict(model, windows, history.members[:, target], guidance))
    return Margins.concatenate(parts)


METHOD = Method(apply)
