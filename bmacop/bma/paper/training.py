"""A batch of windows as the fit sees them: which members take part, and what can be learned."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bmacop.arrays import Bools, Floats, Ints
from bmacop.bma.history import Windows
from bmacop.bma.model import Model
from bmacop.bma.paper.coefficients import to_kernel_scale
from bmacop.bma.status import Status
from bmacop.variables import Kernel

_LEAST_CASES = 10  # to fit at all, unless the whole window is shorter
_LEAST_CASES_UNPOOLED = 20  # in a short window, to tell the members apart
_LEAST_CASES_OF_GROUP = 5  # for a new member to take part
_LEAST_WET_DAYS = 4


@dataclass(frozen=True)
class Training:
    status: Ints  # (B,) as far as it is known before fitting
    cases: Ints  # (B,)
    groups: Ints  # (B, K) each group is named by one of its members; -1 takes no part
    stand_in: Ints  # (B, K) whose coefficients a member uses: its own, or a new member its group's
    x: Floats  # (B, W, K)
    rooted_x: Floats  # (B, W, K) on the scale of the kernel
    rooted_y: Floats  # (B, W) NaN where no member that takes part is present

    @classmethod
    def prepare(cls, model: Model, windows: Windows, present: Bools) -> Self:
        """`present` (B, K) tells which members the run to be forecast has."""
        kernel = model.variable.kernel
        rains = kernel == Kernel.PRECIPITATION
        x, y = possible(kernel, windows.members), possible(kernel, windows.observed)
        paired = ~np.isnan(x) & ~np.isnan(y)[:, :, None]  # (B, W, K)
        is_case, has_cases = paired.any(axis=2), paired.any(axis=1)
        cases, wet_days = is_case.sum(axis=1), (is_case & (y > 0)).sum(axis=1)

        # A group takes part if one of its members has enough cases to draw a line through.
        wet_only = rains & (wet_days >= _LEAST_WET_DAYS)
        on_line = is_case & ~(wet_only[:, None] & (y == 0))
        needed = np.clip(on_line.sum(axis=1, keepdims=True), 1, _LEAST_CASES_OF_GROUP)
        proven = (paired & on_line[:, :, None]).sum(axis=1) >= needed
        pooled = cases < min(model.window, _LEAST_CASES_UNPOOLED)
        leader = _first_in_group(proven, np.where(pooled[:, None], 0, model.groups))
        groups = np.where(has_cases, leader, -1)

        raw = (cases < min(model.window, _LEAST_CASES)) | ~(present & (leader >= 0)).any(axis=1)
        groups[raw] = np.where(has_cases | present, 0, -1)[raw]
        stand_in = np.where((groups < 0) & present & (leader >= 0), leader, np.arange(x.shape[2]))
        paired &= (groups >= 0)[:, None]
        x, y = np.where(paired, x, np.nan), np.where(paired.any(axis=2), y, np.nan)

        first_that_holds = {
            Status.NO_FORECAST: ~present.any(axis=1),
            Status.RAW_ENSEMBLE: raw,
            Status.ALL_DRY: rains & (wet_days == 0),
            Status.FEW_WET_DAYS: rains & (wet_days < _LEAST_WET_DAYS),
            Status.ALL_WET: rains & ~(y == 0).any(axis=1),
            Status.SHORT_WINDOW: cases < model.window,
        }
        status = np.select(list(first_that_holds.values()), list(first_that_holds), Status.OK)
        rooted_x, rooted_y = to_kernel_scale(kernel, x), to_kernel_scale(kernel, y)
        return cls(status.astype(np.int8), cases, groups, stand_in, x, rooted_x, rooted_y)

    def take(self, rows: Bools) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))


def possible(kernel: Kernel, values: Floats) -> Floats:
    """As float64, with the slightly negative speeds and amounts that packing leaves set to 0."""
    values = np.ascontiguousarray(values, dtype=np.float64)
    return values if kernel == Kernel.NORMAL else np.maximum(values, 0.0)


def _first_in_group(flags: Bools, groups: Ints) -> Ints:
    """For each member (B, K), the first flagged member of its group, or -1."""
    size = flags.shape[1]
    first = np.full((len(flags), groups.max(initial=0) + 1), size)
    row, member = np.nonzero(flags)
    np.minimum.at(first, (row, groups[row, member]), member)
    return np.take_along_axis(np.where(first < size, first, -1), groups, axis=1)
