import re

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from bmacop import InputError, probability
from bmacop.events import evaluation

DIMENSIONS = ("station", "lead_hours", "sample")


def weather(stations=4, days=5, samples=60, seed=0):
    """Values are multiples of a quarter, so sums are exact and `==` is often true."""
    rng = np.random.default_rng(seed)
    shape = (stations, days, samples)
    tmin = rng.normal(0, 5, shape)
    values = {
        "tmin": tmin,
        "tmax": tmin + rng.gamma(4, 2.5, shape),
        "precip": np.maximum(rng.normal(0, 4, shape), 0),
        "wind_max": rng.gamma(3, 3, shape),
    }
    leads = 24 * np.arange(1, days + 1)
    return xr.Dataset(
        {name: (DIMENSIONS, (np.round(4 * x) / 4).astype("f4")) for name, x in values.items()},
        {
            "station": [f"S{row}" for row in range(stations)],
            "lead_hours": leads,
            "valid_time": ("lead_hours", np.datetime64("2024-01-01T00", "s") + 3600 * leads),
            "latitude": ("station", np.arange(stations), {"units": "degrees_north"}),
            "init_time": np.datetime64("2024-01-01T00", "s"),
        },
    )


FORECAST = weather()


class RandomEvents:
    """Writes an event and computes it with plain NumPy, in step. NaN carries what is missing."""

    def __init__(self, forecast, seed):
        self.forecast, self.rng = forecast, np.random.default_rng(seed)

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def number(self, depth):
        kinds = ("variable", "sum", "scaled", "total", "mean", "run", "count")
        kind = self.pick(*kinds) if depth else "variable"
        if kind == "variable":
            name = self.pick(*self.forecast)
            return name, self.forecast[name].values
        if kind in ("run", "count"):
            text, holds = self.condition(depth - 1)
            if holds.shape[1] == 1:
                return self.number(depth)
            if kind == "count":
                return f"total({text})", holds.sum(1, keepdims=True)
            days = holds.shape[1]
            spells = [holds[:, a:b].prod(1) * (b - a) for b in range(days + 1) for a in range(b)]
            return f"days_in_a_row({text})", np.max(spells, axis=0)[:, None]
        text, x = self.number(depth - 1)
        if kind == "sum":
            (other, y), sign = self.number(depth - 1), self.pick("+", "-")
            return f"{text} {sign} 2 * ({other})", x + 2 * y if sign == "+" else x - 2 * y
        if kind == "scaled":
            return f"-({text}) / 4", -x / 4
        if kind == "total" and x.shape[1] > 1:
            return f"total({text})", x.sum(1, keepdims=True)
        return f"station_mean({text})", x.mean(0, keepdims=True)

    def condition(self, depth):
        kinds = ("compare", "chain", "and or", "not", "any_day", "every_day", "any_station")
        kind = self.pick(*kinds, "every_station") if depth else "compare"
        if kind in ("compare", "chain"):
            text, x = self.number(depth)
            low = float(np.round(np.median(np.nan_to_num(x))) + self.rng.integers(-1, 2))
            if kind == "chain":
                return f"{low} < {text} <= {low + 6}", (low < x) * (x <= low + 6) + 0 * x
            tests = {"<": x < low, "<=": x <= low, ">": x > low, ">=": x >= low}
            symbol, holds = self.pick(*(tests | {"==": x == low, "!=": x != low}).items())
            return f"{text}{symbol}{low}", holds + 0 * x
        text, a = self.condition(depth - 1)
        if kind == "and or":
            (second, b), (third, c) = self.condition(depth - 1), self.condition(0)
            return f"({text} or {second} and not {third})", np.maximum(a, b * (1 - c))
        if kind == "not":
            return f"not ({text})", 1 - a
        extreme = np.max if kind.startswith("any") else np.min
        return f"{kind}({text})", extreme(a, axis=int(kind.endswith("day")), keepdims=True)


@pytest.mark.parametrize("missing", [False, True])
def test_random_events_equal_plain_numpy(missing, monkeypatch):
    monkeypatch.setattr(evaluation, "_VALUES_IN_A_BLOCK", 900)  # three stations, then one
    forecast = weather()
    if missing:
        forecast["precip"][1, 2] = forecast["tmax"][3, 4, 7] = np.nan
    uncertain = 0
    for seed in range(300):
        text, holds = RandomEvents(forecast, seed).condition(3)
        expected = holds.astype(float).mean(axis=2).squeeze()
        assert_array_equal(probability(forecast, text), expected, err_msg=text, strict=True)
        uncertain += ((expected > 0) & (expected < 1)).any()
    assert uncertain > 150


def as_in_release_1_0(forecast, conditions):
    holds, known = xr.DataArray(True), xr.DataArray(True)
    for name, below in conditions.items():
        holds = holds & (forecast[name] < below)
        known = known & forecast[name].notnull().all("sample")
    return holds.mean("sample").where(known).drop_attrs().rename("probability")


@pytest.mark.parametrize(
    "forecast",
    [
        FORECAST,
        FORECAST.isel(station=0),
        FORECAST.isel(station=1, lead_hours=2),
        FORECAST.isel(station=[]),
        FORECAST.isel(lead_hours=[3, 0]).transpose("sample", "lead_hours", "station"),
        FORECAST.expand_dims(run=[1, 2]),
        FORECAST.assign(tmin=FORECAST["tmin"].mean("station")),
        FORECAST.where(FORECAST["wind_max"] < 25),
        FORECAST.astype(int),
        FORECAST.drop_vars(["station", "lead_hours"]),
    ],
)
def test_any_selection_gives_what_release_1_0_gave(forecast):
    event = " TMIN<+.5 and precip < 2.and tmax<10"
    expected = as_in_release_1_0(forecast, {"tmin": 0.5, "precip": 2, "tmax": 10})
    xr.testing.assert_identical(probability(forecast, event), expected.assign_attrs(event=event))


@pytest.mark.parametrize("name", ["2t", "total", "or", "not", "température", "HI"])
def test_a_variable_of_ones_own_may_have_any_name(name):
    result = probability(FORECAST.rename(tmin=name), f"{name} < 0 and {name} > -3")
    assert_array_equal(result, probability(FORECAST, "-3 < tmin < 0"))


@pytest.mark.parametrize(
    ("event", "metric"),
    [
        ("tmin <= 32F", "tmin <= 0"),
        ("tmin == 23 °F", "tmin == -5"),
        ("tmin ≥ \N{MINUS SIGN}4degF", "tmin >= -20"),
        ("273.15K <= tmax <= 50F", "0 <= tmax <= 10"),
        ("tmax - tmin >= 18F", "tmax - tmin >= 10"),
        ("tmax - tmin >= 10K", "tmax - tmin >= 10"),
        ("tmax >= tmin + 18F", "tmax - tmin >= 10"),
        ("tmax - 9F > 50.1F", "tmax > 15"),
        ("(tmax + tmin) / 2 >= 41F", "tmax + tmin >= 10"),
        ("station_mean(tmin) <= 32F", "station_mean(tmin) <= 0"),
        ("tmin - station_mean(tmin) < -9F", "tmin - station_mean(tmin) < -5"),
        ("total(tmax - 50F) > 9.1F", "total(tmax) > 55"),
        ("total(tmax - tmin) >= 90F", "total(tmax - tmin) >= 50"),
        ("(tmax - 50F) * wind_max > 20.1", "(tmax - 10) * wind_max > 20.1"),
        ("total(precip) > 0.5in", "total(precip) > 12.7"),
        ("wind_max > 25kt or wind_max < 9 km/h", "wind_max > 12.86 or wind_max < 2.5"),
        ("wind_max > 10m/s and wind_max < 15 m s-1", "10 < wind_max < 15"),
        ("station_mean(tmin < 0) >= 50%", "station_mean(tmin < 0) >= 0.5"),
    ],
)
def test_units_are_converted(event, metric):
    assert_array_equal(probability(FORECAST, event), probability(FORECAST, metric))


def test_a_forecast_that_was_converted_keeps_its_own_units():
    forecast = FORECAST.assign(tmin=(FORECAST["tmin"] * 1.8 + 32).assign_attrs(units="degF"))
    for event in ("tmin < 32", "tmin < 0C"):
        assert_array_equal(probability(forecast, event), probability(FORECAST, "tmin < 0"))


def test_a_reduced_dimension_goes_with_its_coordinates():
    assert set(probability(FORECAST, "total(precip) > 5").coords) == {
        "station",
        "latitude",
        "init_time",
    }
    assert probability(FORECAST, "any_station(tmin < 0)").dims == ("lead_hours",)
    assert np.isnan(probability(FORECAST.isel(station=[]), "any_station(any_day(tmin < 0))"))


def test_zero_divided_by_zero_is_false_and_not_missing():
    result = probability(FORECAST, "total(precip / precip) > 4")
    assert_array_equal(result, probability(FORECAST, "every_day(precip > 0)"))


def test_days_are_taken_in_order_and_must_follow_each_other():
    event = "tmin < 0 and days_in_a_row(precip == 0) >= 3"
    mixed = probability(FORECAST.isel(lead_hours=[3, 0, 4, 2, 1]), event)
    xr.testing.assert_identical(mixed.sortby("lead_hours"), probability(FORECAST, event))
    with pytest.raises(InputError, match="the lead after 48 h is 96 h"):
        probability(FORECAST.drop_sel(lead_hours=72), event)
    with pytest.raises(InputError, match="overlap"):
        probability(FORECAST.assign_coords(lead_hours=[24, 36, 48, 60, 72]), "total(precip) > 1")


@pytest.mark.parametrize(
    ("event", "column", "advice"),
    [
        ("", 1, "expected a variable, a number, a function or '(', but found the end"),
        ("tmin", 5, "expected a comparison (<, <=, >, >=, ==, !=)"),
        ("tmin = 0", 6, "write '=='"),
        ("tmin < 0 && precip > 0", 10, "write 'and'"),
        ("tmin < 0 and", 13, "expected a variable"),
        ("tmin < nan", 8, "has no nan, only tmin, tmax, precip, wind_max"),
        ("(tmin < 0", 10, "')' to close the '(' of column 1"),
        ("tmin < 0,5", 9, "expected 'and', 'or' or the end"),
        ("tmin < 3 furlongs", 10, "'furlongs' is not a unit"),
        ("tmin < 3in", 6, "does not convert to degC"),
        ("tmin * precip < 3F", 15, "no single unit"),
        ("tmax - 86F > 0", 12, "the same unit after each temperature"),
        ("total(tmax) > 300F", 13, "total(tmax - 65F)"),
        ("precip / 0 > 1", 8, "divides by zero"),
        ("1 < 2", 3, "needs a variable"),
        ("(tmin < 0) + 1 > 0", 12, "takes numbers"),
        ("any_day(precip)", 1, "takes a condition"),
        ("any_day tmin < 0", 9, "'(' after any_day"),
        ("days_in_a_row(precip == 0)", 27, "expected a comparison"),
        ("total(total(precip)) > 1", 1, "a value for each day"),
        ("__import__('os').getcwd()", 1, "is not one of any_day, every_day"),
        ("tmin.real < 0", 5, "found '.'"),
        ("tmin ** 2 > 1", 6, "found '**'"),
        ("(" * 900 + "tmin < 0" + ")" * 900, 33, "nested more than 32 deep"),
        ("not " * 400 + "tmin < 0", 129, "nested more than 32 deep"),
        ("-" * 1500 + "tmin < 0", 33, "nested more than 32 deep"),
        ("tmin" + "+1" * 900 + " < 0", 203, "more than 100 operations deep"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_an_error_gives_the_column_and_what_is_allowed(event, column, advice):
    with pytest.raises(InputError, match=f"^event .*, column {column}: .*{re.escape(advice)}") as e:
        probability(FORECAST, event)
    assert len(str(e.value)) < 260


def test_length_is_limited_and_nested_chains_cost_no_more_than_their_length():
    with pytest.raises(InputError, match="longer than 2,000 characters"):
        probability(FORECAST, " and ".join(["tmin < 0"] * 200))
    event = "tmin < 0"
    for _ in range(24):
        event = f"-1 < total(tmin < 0 and {event}) < 9"
    assert (probability(FORECAST, event) == 1).all()
