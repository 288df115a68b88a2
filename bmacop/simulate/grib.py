"""Writes one member of a simulated run as GRIB2, with NCEP's six-hour windows."""

from collections.abc import Iterator
from pathlib import Path

import eccodes

from bmacop.arrays import Floats
from bmacop.simulate import domain as lambert
from bmacop.simulate.domain import Domain
from bmacop.simulate.hourly import Hours
from bmacop.times import Time, to_datetime

_KELVIN = 273.15
_GROUND, _SEA_LEVEL, _ABOVE_GROUND = 1, 101, 103
_ACCUMULATION, _MAXIMUM, _MINIMUM = 1, 2, 3
_TEST_PRODUCT = 1

Keys = dict[str, int | float]


def write_grib(path: Path, hours: Hours, domain: Domain, *, init_time: Time, number: int) -> None:
    template = eccodes.codes_grib_new_from_samples("GRIB2")
    try:
        _set(template, _grid_keys(domain) | _run_keys(init_time, number))
        with path.open("wb") as file:
            for keys, values in _fields(hours):
                message = eccodes.codes_clone(template)
                try:
                    _set(message, keys)
                    eccodes.codes_set_values(message, domain.paint(values).ravel())
                    file.write(eccodes.codes_get_message(message))
                finally:
                    eccodes.codes_release(message)
    finally:
        eccodes.codes_release(template)


def _fields(hours: Hours) -> Iterator[tuple[Keys, Floats]]:
    """Each message's keys, and its values at the stations."""
    temperature = _parameter(0, 0, _ABOVE_GROUND, metres=2)
    for end in range(0, len(hours.wind), 3):
        instant: Keys = {"forecastTime": end}
        yield _parameter(2, 2, _ABOVE_GROUND, metres=10) | instant, 0.8 * hours.wind[end]
        yield _parameter(2, 3, _ABOVE_GROUND, metres=10) | instant, 0.6 * hours.wind[end]
        if hours.gust is not None and hours.humidity is not None:
            yield _parameter(2, 22, _GROUND) | instant, hours.gust[end]
            yield _parameter(1, 1, _ABOVE_GROUND, metres=2) | instant, hours.humidity[end]
        if end == 0 or end % 6:
            continue
        kelvin = hours.temperature[end - 5 : end + 1] + _KELVIN
        rain = hours.rain_total[end] - hours.rain_total[end - 6]
        yield _parameter(3, 1, _SEA_LEVEL) | instant, 100 * hours.pressure[end]
        yield _six_hours(_MAXIMUM, end) | temperature, kelvin.max(axis=0)
        yield _six_hours(_MINIMUM, end) | temperature, kelvin.min(axis=0)
        yield _six_hours(_ACCUMULATION, end) | _parameter(1, 52, _GROUND), rain


def _parameter(category: int, number: int, surface: int, *, metres: int = 0) -> Keys:
    return {
        "parameterCategory": category,
        "parameterNumber": number,
        "typeOfFirstFixedSurface": surface,
        "scaleFactorOfFirstFixedSurface": 0,
        "scaledValueOfFirstFixedSurface": metres,
    }


def _six_hours(statistic: int, end: int) -> Keys:
    return {
        "productDefinitionTemplateNumber": 11,
        "typeOfStatisticalProcessing": statistic,
        "startStep": end - 6,
        "endStep": end,
    }


def _run_keys(init_time: Time, number: int) -> Keys:
    start = to_datetime(init_time)
    return {
        "centre": 255,
        "productionStatusOfProcessedData": _TEST_PRODUCT,
        "significanceOfReferenceTime": 1,
        "typeOfProcessedData": 4,
        "dataDate": int(f"{start:%Y%m%d}"),
        "dataTime": int(f"{start:%H%M}"),
        "productDefinitionTemplateNumber": 1,
        "typeOfGeneratingProcess": 4,
        "perturbationNumber": number,
        "bitsPerValue": 24,
    }


def _grid_keys(domain: Domain) -> Keys:
    latitude, longitude = domain.coordinates
    return {
        "gridDefinitionTemplateNumber": 30,
        "shapeOfTheEarth": 1,
        "scaleFactorOfRadiusOfSphericalEarth": 0,
        "scaledValueOfRadiusOfSphericalEarth": int(lambert.EARTH_RADIUS),
        "Nx": domain.points_a_side,
        "Ny": domain.points_a_side,
        "numberOfDataPoints": latitude.size,
        "jScansPositively": 1,
        "latitudeOfFirstGridPointInDegrees": float(latitude[0, 0]),
        "longitudeOfFirstGridPointInDegrees": float(longitude[0, 0] % 360),
        "LoVInDegrees": lambert.CENTRE_LONGITUDE % 360,
        "LaDInDegrees": lambert.TRUE_LATITUDES[0],
        "Latin1InDegrees": lambert.TRUE_LATITUDES[0],
        "Latin2InDegrees": lambert.TRUE_LATITUDES[1],
        "DxInMetres": lambert.SPACING,
        "DyInMetres": lambert.SPACING,
    }


def _set(message: int, keys: Keys) -> None:
    for key, value in keys.items():
        eccodes.codes_set(message, key, value)
