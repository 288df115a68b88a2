"""Stand-ins for GEFS, ECMWF open data and the Iowa Mesonet, which all tell one simulated weather.

Each is the `content` of a `WebServer`, and follows its service's keys, indexes and conventions.
"""

import json
import re
from dataclasses import dataclass
from functools import cache
from itertools import accumulate

import eccodes
import numpy as np

from bmacop.simulate import SimulatedSite
from bmacop.simulate.asos import HEADER
from bmacop.simulate.domain import Domain
from bmacop.stations import Stations
from bmacop.times import DAY, parse_time, to_datetime
from tests.support.web import Reply

STATIONS = Stations(
    ids=("KX01", "KX02", "KX03"),
    latitude=np.array([47.5, 46.1, 51.3]),
    longitude=np.array([-122.3, -62.4, -0.5]),
    elevation=np.array([132.0, 9.0, 25.0]),
    names=("Simulated, west", "=Simulated east", "Simulated on the seam"),
)
MEMBERS = 4
_KELVIN = 273.15
_MOVE_OF_THE_CONTROL = parse_time("2026-05-12T06:00Z")


def weather(lead_hours=(48,), members=MEMBERS):
    """Member 0 is the control."""
    names = tuple(map(str, range(members)))
    return SimulatedSite(None, Domain(len(STATIONS)), names, lead_hours, None, seed=7)


@dataclass(frozen=True)
class Grid:
    """Rows all round the globe. Each point has the nearest station's weather."""

    degrees: float = 10
    north: float = 90
    south: float = -90

    def place_at(self, latitude, longitude):
        """For each point, which of the truth's places it shows."""
        apart = (np.asarray(longitude)[..., None] - STATIONS.longitude + 180) % 360 - 180
        return np.broadcast_arrays(np.abs(apart).argmin(axis=-1), latitude)[0]


COARSE = Grid()


def dew_point(hours):
    return hours.temperature - 1 - hours.wind


def humidity(hours):
    def vapour(celsius):
        return np.exp(17.625 * celsius / (celsius + 243.04))

    return 100 * vapour(dew_point(hours)) / vapour(hours.temperature)


class _Ensemble:
    def __init__(self, truth, *, grid=COARSE):
        self.withheld = set()
        """Pairs of run and member number that are not there."""
        self.first_run = parse_time("2024-03-01")
        self._grid, self._members = grid, len(truth.members)
        self._hours = cache(lambda init, number: truth.member_hours(init, str(number)))
        self.last_hour = max(truth.lead_hours)
        self._messages = cache(self._messages)

    def _has(self, init, number, hour):
        is_published = init >= self.first_run and hour <= self.last_hour and hour % 3 == 0
        return is_published and number < self._members and (init, number) not in self.withheld


class Gefs(_Ensemble):
    _KEY = re.compile(
        r"/gefs\.(\d{8})/(\d\d)/atmos/(?:pgrb2sp25|pgrb2ap5)/ge(?:c(?=00)|p(?!00))(\d\d)\.t\2z"
        r"\.(pgrb2s\.0p25|pgrb2a\.0p50)\.f(\d{3})(\.idx)?"
    )

    def __call__(self, request):
        if not (key := self._KEY.fullmatch(request.path)):
            return None
        init, number, hour = parse_time(f"{key[1]}T{key[2]}"), int(key[3]), int(key[5])
        if not self._has(init, number, hour) or (hour > 240 and ("25" in key[4] or hour % 6)):
            return None
        messages = self._messages(init, number, hour)
        if not key[6]:
            return b"".join(messages.values())
        offsets = accumulate(map(len, messages.values()), initial=0)
        return "".join(
            f"{line}:{offset}:d={key[1]}{key[2]}:{name}:ENS=+{number}\n"
            for line, (name, offset) in enumerate(zip(messages, offsets, strict=False), 1)
        ).encode()

    def _messages(self, init, number, hour):
        hours, start = self._hours(init, number), (hour - 1) // 6 * 6
        kelvin = hours.temperature[start + 1 : hour + 1] + _KELVIN
        rain = hours.rain_total[hour] - hours.rain_total[start]
        at, over, two, ten = f"{hour} hour fcst", f"{start}-{hour} hour", (103, 2), (103, 10)
        fields = {
            f"MSLET:mean sea level:{at}": ((3, 192), (101, 0), None, 90 * hours.pressure[hour]),
            f"TMP:2 m above ground:{at}": ((0, 0), two, None, kelvin[-1]),
            f"TMAX:2 m above ground:{over} max fcst": ((0, 4), two, (2, start), kelvin.max(0)),
            f"TMIN:2 m above ground:{over} min fcst": ((0, 5), two, (3, start), kelvin.min(0)),
            f"UGRD:10 m above ground:{at}": ((2, 2), ten, None, 0.6 * hours.wind[hour]),
            f"VGRD:10 m above ground:{at}": ((2, 3), ten, None, -0.8 * hours.wind[hour]),
            f"GUST:surface:{at}": ((2, 22), (1, 0), None, 2 * hours.wind[hour]),
            f"RH:2 m above ground:{at}": ((1, 1), two, None, humidity(hours)[hour]),
            f"APCP:surface:{over} acc fcst": ((1, 8), (1, 0), (1, start), rain),
            f"PRMSL:mean sea level:{at}": ((3, 1), (101, 0), None, 100 * hours.pressure[hour]),
        }
        template = _template(self._grid, centre=7, first_longitude=0, packing="grid_simple")
        return {
            name: _message(template, init, number, hour, *field) for name, field in fields.items()
        }


class Ecmwf(_Ensemble):
    _KEY = re.compile(
        r"/(\d{8})/(\d\d)z/ifs/0p25/(enfo|oper)/\1\2(?:0000)-([1-9]\d*)h-(enfo-ef|oper-fc)"
        r"\.(grib2|index)"
    )

    def __init__(self, truth, *, has_extremes=True, grid=COARSE):
        super().__init__(truth, grid=grid)
        self._has_extremes = has_extremes

    def __call__(self, request):
        if not (key := self._KEY.fullmatch(request.path)) or not key[5].startswith(key[3]):
            return None
        init, hour = parse_time(f"{key[1]}T{key[2]}"), int(key[4])
        has_moved = init >= _MOVE_OF_THE_CONTROL
        if key[3] == "oper":
            # Before the move this is another model run, which must not pass for the control.
            kinds = {0 if has_moved else 1: {"type": "fc"}}
        else:
            kinds = {n: {"type": "pf", "number": str(n)} for n in range(1, self._members)}
            kinds |= {} if has_moved else {0: {"type": "cf"}}
        return self._file(init, hour, kinds, key[6])

    def _file(self, init, hour, kinds, extension):
        entries = [
            ({"param": param, "levtype": "sfc", "step": str(hour), **kind}, message)
            for number, kind in kinds.items()
            if self._has(init, number, hour) and (hour <= 144 or hour % 6 == 0)
            for param, message in self._messages(init, number, hour, kind["type"]).items()
        ]
        if not entries:
            return None
        entries.sort(key=lambda entry: entry[0]["param"])
        if extension == "grib2":
            return b"".join(message for _, message in entries)
        offsets = accumulate((len(message) for _, message in entries), initial=0)
        return "".join(
            json.dumps(entry | {"_offset": offset, "_length": len(message)}) + "\n"
            for (entry, message), offset in zip(entries, offsets, strict=False)
        ).encode()

    def _messages(self, init, number, hour, kind):
        hours, width = self._hours(init, number), 3 if hour <= 144 else 6
        kelvin = hours.temperature[hour - width + 1 : hour + 1] + _KELVIN
        fields = {
            "2t": ((0, 0), (103, 2), None, kelvin[-1]),
            "2d": ((0, 6), (103, 2), None, dew_point(hours)[hour] + _KELVIN),
            "10u": ((2, 2), (103, 10), None, 0.6 * hours.wind[hour]),
            "10v": ((2, 3), (103, 10), None, -0.8 * hours.wind[hour]),
            "sp": ((3, 0), (1, 0), None, 90 * hours.pressure[hour]),
            "msl": ((3, 0), (101, 0), None, 100 * hours.pressure[hour]),
            "tp": ((1, 193), (1, 0), (1, 0), hours.rain_total[hour] / 1000),
        }
        if self._has_extremes:
            fields[f"mx2t{width}"] = ((0, 0), (103, 2), (2, hour - width), kelvin.max(0))
            fields[f"mn2t{width}"] = ((0, 0), (103, 2), (3, hour - width), kelvin.min(0))
            gusts = 2 * hours.wind[hour - width + 1 : hour + 1]
            fields["10fg"] = ((2, 22), (103, 10), (2, hour - width), gusts.max(0))
        template = _template(self._grid, centre=98, first_longitude=180, packing="grid_ccsds")
        member = None if kind == "fc" else number
        return {
            name: _message(template, init, member, hour, *field) for name, field in fields.items()
        }


class Aifs(Ecmwf):
    _KEY = re.compile(
        r"/(\d{8})/(\d\d)z/aifs-ens/0p25/enfo/\1\2(?:0000)-([1-9]\d*)h-enfo-(cf|pf)\.(grib2|index)"
    )

    def __init__(self, truth, *, grid=COARSE):
        super().__init__(truth, has_extremes=False, grid=grid)

    def __call__(self, request):
        if not (key := self._KEY.fullmatch(request.path)) or int(key[3]) % 6:
            return None
        numbers = range(1, self._members) if key[4] == "pf" else [0]
        kinds = {n: {"type": key[4]} | ({"number": str(n)} if n else {}) for n in numbers}
        return self._file(parse_time(f"{key[1]}T{key[2]}"), int(key[3]), kinds, key[5])


class Mesonet:
    """With `seconds_apart`, it answers 429 to a client that asks faster."""

    def __init__(self, truth, *, seconds_apart=0.0):
        self.present = parse_time("2026-07-01")
        """There are no reports after this time."""
        self.corrections = {}
        """Replacements in the text of the reports."""
        self._rows = cache(lambda day: [_as_served(row) for row in truth.reports(day)])
        self._seconds_apart, self._last_request = seconds_apart, 0.0

    def __call__(self, request):
        is_too_soon = request.time - self._last_request < self._seconds_apart
        self._last_request = request.time
        if is_too_soon:
            return Reply(b"Too many requests from your IP address, slow down.", 429)
        if network := re.fullmatch(r"/geojson/network/(\w+)\.geojson", request.path):
            return _station_list(network[1])
        return self._reports(request.query) if request.path == "/cgi-bin/request/asos.py" else None

    def _reports(self, query):
        stations = ",".join(query.get("station", [])).split(",")
        times = query["sts"] + query["ets"]
        if not all(re.fullmatch(r"[A-Z0-9_]{3,4}", station) for station in stations):
            return Reply(b"ERROR: invalid station", 422)
        if not all(time.endswith("Z") for time in times) or query["tz"] != ["UTC"]:
            return Reply(b"ERROR: invalid times", 422)
        wanted = {re.sub("^K(?=...$)", "", station) for station in stations}
        start, end = (min(parse_time(time), self.present) for time in times)
        first, last = (f"{to_datetime(time):%Y-%m-%d %H:%M}" for time in (start, end))
        days = np.arange(start.astype("datetime64[D]") + DAY, end + DAY, DAY)
        rows = [
            row
            for day in days
            for row in self._rows(day)
            if row[:3] in wanted and first <= row[4:20] < last
        ]
        text = "\n".join([HEADER, *rows, ""])
        for old, new in self.corrections.items():
            text = re.sub(old, new, text)
        return Reply(text.encode(), states_length=False)


def _as_served(row):
    return row.replace("X00", "X0", 1).replace("X00", "KX0", 1)


def _station_list(network):
    def feature(station, name, latitude, longitude, elevation, *, online=True):
        return {
            "type": "Feature",
            "id": station,
            "properties": {"sid": station, "sname": name, "elevation": elevation, "online": online},
            "geometry": {"type": "Point", "coordinates": [longitude, latitude]},
        }

    columns = (STATIONS.names, STATIONS.latitude, STATIONS.longitude, STATIONS.elevation)
    working = [feature(id_[1:], *rest) for id_, *rest in zip(STATIONS.ids, *columns, strict=True)]
    closed = feature("X09", "Simulated and closed", 45.0, -120.0, None, online=False)
    features = {"AZOS": working, "XX_ASOS": [*working[:2], closed]}.get(network, [])
    return json.dumps({"type": "FeatureCollection", "features": features}).encode()


@cache
def _template(grid, *, centre, first_longitude, packing):
    """An empty message, and the truth's place for each of its points."""
    handle = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
    longitudes = first_longitude + np.arange(0, 360, grid.degrees)
    latitudes = np.arange(grid.north, grid.south - grid.degrees, -grid.degrees)
    keys = {
        "centre": centre,
        "deleteLocalDefinition": 1,
        "localTablesVersion": 1,
        "Ni": len(longitudes),
        "Nj": len(latitudes),
        "latitudeOfFirstGridPointInDegrees": grid.north,
        "latitudeOfLastGridPointInDegrees": grid.south,
        "longitudeOfFirstGridPointInDegrees": first_longitude,
        "longitudeOfLastGridPointInDegrees": float(longitudes[-1] % 360),
        "iDirectionIncrementInDegrees": grid.degrees,
        "jDirectionIncrementInDegrees": grid.degrees,
        "packingType": packing,
    }
    for key, value in keys.items():
        eccodes.codes_set(handle, key, value)
    return handle, grid.place_at(latitudes[:, None], longitudes).ravel()


def _message(template, init, number, hour, parameter, level, window, values):
    handle, nearest = eccodes.codes_clone(template[0]), template[1]
    keys = {
        "dataDate": int(f"{to_datetime(init):%Y%m%d}"),
        "dataTime": 100 * to_datetime(init).hour,
        "productDefinitionTemplateNumber": [[0, 8], [1, 11]][number is not None][bool(window)],
        "typeOfProcessedData": {None: 1, 0: 3}.get(number, 4),
        "parameterCategory": parameter[0],
        "parameterNumber": parameter[1],
        "typeOfFirstFixedSurface": level[0],
        "scaleFactorOfFirstFixedSurface": 0,
        "scaledValueOfFirstFixedSurface": level[1],
        "bitsPerValue": 24,
    }
    keys |= {} if number is None else {"perturbationNumber": number}
    if window:
        keys |= {"typeOfStatisticalProcessing": window[0], "startStep": window[1], "endStep": hour}
    else:
        keys["forecastTime"] = hour
    for key, value in keys.items():
        eccodes.codes_set(handle, key, value)
    eccodes.codes_set_values(handle, values[nearest])
    message = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return message
