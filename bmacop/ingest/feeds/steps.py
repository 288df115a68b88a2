"""Which steps of a public ensemble make a daily value.

The GRIB and the Icechunk routes both follow this, so a variable means the same by either.
"""

from bmacop.config.feeds import EnsembleSettings
from bmacop.variables import VARIABLES

_EXTREMES = ("tmax", "tmin")


def has_own_extremes(ensemble: EnsembleSettings) -> bool:
    """Whether `tmax` and `tmin` are the model's extremes, and not those of its steps' `t2m`.

    The archive of the IFS has none, so a site that may read it does without them in GRIB too.
    """
    return ensemble.source == "gefs" or (ensemble.source == "ecmwf" and ensemble.route == "grib")


def read_as(ensemble: EnsembleSettings, variable: str) -> str:
    """The variable whose fields are read for this one, whatever else a route may offer."""
    return "t2m" if variable in _EXTREMES and not has_own_extremes(ensemble) else variable


def steps_of(ensemble: EnsembleSettings, variable: str, lead: int) -> list[int]:
    """The forecast hours whose GRIB messages the day that ends at `lead` needs."""
    reduction = VARIABLES[variable].reduction
    if reduction == "point":
        return [lead]
    if lead < 24:  # The day began before the run.
        return []
    if reduction == "sum" and ensemble.source != "gefs":  # The total runs from the run's start.
        return [hour for hour in (lead - 24, lead) if hour > 0]
    last_close_step = ensemble.public.last_three_hourly_step
    if window_hours(ensemble, variable):
        spacing = window_hours(ensemble, variable)
    else:
        # Evenly spaced, since a single wider step at the day's end would look like a gap.
        spacing = ensemble.step_hours if lead <= last_close_step else 6
    hours = range(lead - 24 + spacing, lead + 1, spacing)
    return [hour for hour in hours if hour <= last_close_step or hour % 6 == 0]


def window_hours(ensemble: EnsembleSettings, variable: str) -> int:
    """The shortest window that is read for a variable; 0 if it is made from instants."""
    is_own_extreme = variable in _EXTREMES and has_own_extremes(ensemble)
    if ensemble.source == "gefs":
        # Windows restart every six hours, so the three-hour ones between add nothing.
        return 6 if is_own_extreme or variable == "precip" else 0
    return 3 if is_own_extreme or variable == "gust_max" else 0
