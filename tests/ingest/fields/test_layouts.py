"""The same simulated weather in every layout gives the same daily values, or none."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter

from bmacop.errors import InputError
from bmacop.ingest.fields import Hints, read_days
from tests.support.forecast_files import (
    INIT,
    KELVIN,
    cf_file,
    days_of,
    degrees,
    grib,
    stations_at,
    wrf_place,
    wrfout,
    write,
)

SEEDS = range(12)
LEADS = [24, 48, 72]
VARIABLES = ["precip", "tmax", "t2m"]
SIDE = 16
ROWS, COLUMNS = [1, 3], [2, 4]
STATIONS = stations_at(50 - np.array(ROWS), 10 + np.array(COLUMNS))
WRF_STATIONS = stations_at(*wrf_place(COLUMNS, ROWS))
GRID = degrees((50, 10), (51 - SIDE, 9 + SIDE), SIDE, SIDE)


@dataclass
class Weather:
    """Showers or drizzle, with a dry spell that may cover the start or a whole day."""

    seed: int

    def __post_init__(self):
        self.random = random = np.random.default_rng(self.seed)
        self.hours = np.arange(0, 73, random.choice([3, 6]))
        noise = gaussian_filter(random.normal(size=(73, SIDE, SIDE)), (1.5, 2, 2))
        rain = random.choice([0.1, 1, 4]) * np.maximum(noise / noise.std() - random.random(), 0)
        first_dry_hour = random.choice([0, 20, 40])
        rain[0] = rain[first_dry_hour : first_dry_hour + random.integers(0, 45)] = 0
        self.total = rain.cumsum(axis=0)
        self.kelvin = random.normal(285, 4, rain.shape)
        self.inherited = random.choice([0, 30, 3000]) * random.random((SIDE, SIDE))

    def expected(self):
        def day(lead):
            snapshots = self.kelvin[[hour for hour in self.hours if lead - 24 < hour <= lead]]
            rain = self.total[lead] - self.total[lead - 24]
            return rain, snapshots.max(axis=0) - KELVIN, self.kelvin[lead] - KELVIN

        return np.array([day(lead) for lead in LEADS])[..., ROWS, COLUMNS]

    def amounts(self, window):
        """The start hour and the grid of the amount that ends at each output."""
        if window == "run":
            return [(0, self.total[hour] + self.inherited) for hour in self.hours]
        length = self.hours[1] if window == "step" else window
        starts = np.maximum(self.hours - 1, 0) // length * length
        return [(a, self.total[b] - self.total[a]) for a, b in zip(starts, self.hours, strict=True)]

    def late_hours(self):
        return self.hours + (self.hours > 0) * self.random.integers(0, 200, len(self.hours)) / 3600

    def split(self):
        """Slices of the outputs: all in one file, in one a day, or in one each."""
        size = self.random.choice([len(self.hours), 24 // self.hours[1], 1])
        return [slice(*pair) for pair in pairwise(range(0, len(self.hours) + size, size))]


def as_grib(folder, weather, window):
    return [
        write(
            folder / f"run+{end:03}.grib",
            grib("tp", amount, f"{start}-{end}", paramId=228228, grid=GRID),
            grib("2t", weather.kelvin[end], str(end), grid=GRID),
        )
        for end, (start, amount) in zip(weather.hours, weather.amounts(window), strict=True)
    ]


def as_cf(folder, weather, window, *, name="APCP_surface"):
    rain = np.array([amount for _, amount in weather.amounts(window)])
    data = {"t2m": (weather.kelvin[weather.hours], {"units": "K"})}
    data[name] = (rain / 1000, {"units": "m"}) if name == "tp" else (rain, {"units": "mm"})
    return [cf_file(folder / "run.nc", weather.hours, **data)]


def assert_right_or_missing(values, weather):
    assert_allclose(values, np.where(np.isnan(values), np.nan, weather.expected()), atol=2e-3)


@pytest.mark.parametrize("seed", SEEDS)
def test_wrfout_with_any_start_buckets_and_late_stamps(tmp_path, seed):
    weather = Weather(seed)
    total = np.array([amount for _, amount in weather.amounts("run")])[:, :5, :6]
    size = weather.random.choice([10.0, 1e6])
    data = {"RAINC": total / 4 % size, "I_RAINC": total / 4 // size}
    data |= {"RAINNC": 0.75 * total % size, "I_RAINNC": 0.75 * total // size}
    data["T2"] = weather.kelvin[weather.hours, :5, :6]
    hours = weather.late_hours()
    paths = [
        wrfout(
            tmp_path / f"wrfout_d01_{INIT + np.timedelta64(round(3600 * hours[part][0]), 's')}",
            hours[part],
            attributes={"BUCKET_MM": size},
            **{name: values[part] for name, values in data.items()},
        )
        for part in weather.split()
    ]
    assert_allclose(days_of(paths, WRF_STATIONS, VARIABLES, LEADS), weather.expected(), atol=1e-5)


@pytest.mark.parametrize("seed", SEEDS)
def test_grib_with_any_windows(tmp_path, seed):
    weather = Weather(seed)
    paths = as_grib(tmp_path, weather, ["run", "step", 6, 12][seed % 4])
    assert_allclose(days_of(paths, STATIONS, VARIABLES, LEADS), weather.expected(), atol=2e-3)


@pytest.mark.parametrize("window", ["run", "step", 6, 24])
@pytest.mark.parametrize("seed", SEEDS)
def test_netcdf_without_windows_is_right_or_refused_and_right_with_a_hint(tmp_path, seed, window):
    weather = Weather(seed)
    paths = as_cf(tmp_path, weather, window, name=["tp", "APCP_surface"][seed % 2])
    values = days_of(paths, STATIONS, VARIABLES, LEADS)
    assert_right_or_missing(values, weather)
    if (window, seed % 2) == ("run", 0):
        assert not np.isnan(values).any()
    values = days_of(paths, STATIONS, VARIABLES, LEADS, hints=Hints(precip_window=window))
    assert_allclose(values, weather.expected(), atol=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_missing_files_never_give_a_value_from_part_of_a_day(tmp_path, seed):
    weather = Weather(seed)
    paths = as_grib(tmp_path, weather, ["run", "step", 6][seed % 3])
    gone = weather.random.choice(range(1, len(paths)), 2, replace=False)
    kept = [path for step, path in enumerate(paths) if step not in gone]
    values = days_of(kept, STATIONS, VARIABLES, LEADS)
    assert_right_or_missing(values, weather)
    for lead, day in zip(LEADS, values, strict=True):
        if not any(lead - 24 <= weather.hours[step] <= lead for step in gone):
            assert not np.isnan(day).any()


def test_a_missing_file_costs_only_what_needs_it(tmp_path):
    weather = Weather(1)
    paths = as_grib(tmp_path, weather, "run")
    paths[list(weather.hours).index(36)].unlink()
    options = {"init_time": INIT, "member": "a", "lead_hours": LEADS}
    values, held = read_days(paths, STATIONS, variables=[*VARIABLES, "mslp"], **options)
    expected = weather.expected()
    expected[1, 1] = np.nan
    assert_allclose(values[:, :3], expected, atol=2e-3)
    assert held.tolist() == [True, True, True, False]


@pytest.mark.parametrize(
    ("hours", "expected"),
    [
        ([27, 30, 33, 36, 42, 48, 54], 0),
        ([27, 30, 33, 36, 42, 48, 51], np.nan),
    ],
)
def test_output_that_thins_out_is_told_from_missing_files(tmp_path, hours, expected):
    path = write(tmp_path / "run", *(grib("2t", KELVIN, str(hour), grid=GRID) for hour in hours))
    assert_allclose(days_of([path], STATIONS, ["tmax"], [48, 72])[0], expected, atol=1e-4)


def test_a_step_window_does_not_stretch_over_a_missing_file(tmp_path):
    hours = [hour for hour in range(3, 49, 3) if hour != 45]
    path = cf_file(tmp_path / "run.nc", hours, precip=(np.ones(len(hours)), {"units": "mm"}))
    hints = Hints(precip_window="step")
    values = days_of([path], stations_at([49.5], [11.5]), ["precip"], [24, 48], hints=hints)
    assert_allclose(values.ravel(), [8, np.nan])
    path = cf_file(tmp_path / "one.nc", [48], precip=([1], {"units": "mm"}))
    with pytest.raises(InputError, match="the step before 48 h is missing"):
        days_of([path], stations_at([49.5], [11.5]), ["precip"], [48], hints=hints)
