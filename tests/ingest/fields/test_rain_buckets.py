"""Precipitation in NetCDF files from which a converter dropped the windows."""

from math import inf

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

from bmacop.ingest.fields.netcdf.cf import buckets
from bmacop.ingest.fields.schedule import window_start
from tests.support.forecast_files import fields_of, refusal_of, stations_at

STATION = stations_at([20], [20])
RUN_SECONDS = 1735689600.0


def running_total(seed=0, size=60):
    """Simulated mm by hour 0 to 48, in patches that last for hours."""
    noise = gaussian_filter(np.random.default_rng(seed).normal(size=(49, size, size)), 2)
    rain = 4 * np.maximum(noise / noise.std() - 0.5, 0)
    rain[0] = 0
    return rain.cumsum(axis=0)


TOTAL = running_total()


def windows(hours, length):
    return [(0 if length == inf else max(hour - 1, 0) // length * length, hour) for hour in hours]


def amounts(spans, total=TOTAL):
    return np.array([total[end] - total[start] for start, end in spans]).round(1)


def converted(folder, spans, *, name="APCP_surface", units="kg/m^2", names_run=True):
    clock = {"units": "seconds since 1970-01-01"}
    clock |= {"reference_time": RUN_SECONDS} if names_run else {}
    values = amounts(spans) / (1000 if units == "m" else 1)
    seconds = [RUN_SECONDS + 3600 * end for _, end in spans]
    xr.Dataset(
        {name: (("time", "lat", "lon"), values, {"units": units})},
        {"time": ("time", seconds, clock), "lat": np.arange(60), "lon": np.arange(60)},
    ).to_netcdf(folder / "run.nc")
    return folder / "run.nc"


def expected(spans, first_hour=0):
    values = amounts(spans)[:, 20, 20]
    return {
        ("precip", start - first_hour, end - first_hour): value
        for (start, end), value in zip(spans, values, strict=True)
        if start < end
    }


@pytest.mark.parametrize(
    ("hours", "length"),
    [
        pytest.param([*range(3, 24, 3), *range(24, 49, 6)], 6, id="GEFS"),
        pytest.param(range(13, 40), 6, id="GFS"),
        pytest.param(range(3, 49, 3), 12, id="NAM"),
        pytest.param(range(19), inf, id="HRRR"),
        pytest.param(range(12, 49, 6), inf, id="GEPS"),
    ],
)
def test_windows_are_recovered(tmp_path, hours, length):
    spans = windows(hours, length)
    assert fields_of(converted(tmp_path, spans), STATION) == pytest.approx(expected(spans))


@pytest.mark.parametrize(
    "spans",
    [
        pytest.param(windows(range(6, 49, 6), 6), id="as well 3 h"),
        pytest.param(windows([9, 12], 6), id="as well 12 h"),
        pytest.param([*windows(range(3, 25, 3), 6), (24, 36), (36, 48)], id="buckets that grow"),
        pytest.param([(h - (1 if h % 3 else 3), h) for h in range(1, 25)], id="two kinds mixed"),
    ],
)
def test_windows_that_the_amounts_leave_open_are_refused(tmp_path, spans):
    assert "no time bounds" in refusal_of(converted(tmp_path, spans), STATION)


@pytest.mark.parametrize("names_run", [True, False])
def test_hourly_amounts_of_era5_do_not_pass_for_a_running_total(tmp_path, names_run):
    spans = windows(range(1, 13), 1)
    path = converted(tmp_path, spans, name="tp", units="m", names_run=names_run)
    assert fields_of(path, STATION) == pytest.approx(expected(spans, 0 if names_run else 1))


def test_a_total_of_an_unnamed_run_must_start_empty(tmp_path):
    spans = windows(range(0, 49, 6), inf)
    path = converted(tmp_path, spans, names_run=False)
    assert fields_of(path, STATION) == pytest.approx(expected(spans))
    assert "no time bounds" in refusal_of(converted(tmp_path, spans[1:], names_run=False), STATION)


@given(
    seed=st.integers(0, 999),
    size=st.sampled_from([2, 6, 10, 20]),
    length=st.sampled_from([1, 3, 6, 12, inf]),
    spacing=st.sampled_from([1, 3, 6, 12]),
    first=st.integers(1, 3),
    count=st.integers(2, 16),
)
def test_an_answer_is_never_wrong(seed, size, length, spacing, first, count):
    hours = np.arange(first * spacing, 49, spacing)[:count]
    spans = windows(hours, length)
    found = buckets.bucket_hours(hours, buckets.changes(amounts(spans, running_total(seed, size))))
    assert found is None or list(window_start(hours, found)) == [s for s, _ in spans]


@pytest.mark.parametrize("length", [3, inf])
def test_a_running_total_is_not_bound_by_the_bounds_of_a_shared_time_axis(tmp_path, length):
    hours = range(3, 25, 3)
    path = converted(tmp_path, windows(hours, length), name="TOT_PREC")
    data = xr.load_dataset(path, decode_times=False)
    data["time_bnds"] = ("time", "side"), RUN_SECONDS + 3600 * np.array(windows(hours, 3))
    data.to_netcdf(path)
    assert fields_of(path, STATION) == pytest.approx(expected(windows(hours, length)))
