"""Stand-ins for dynamical.org's Icechunk archives: the real layouts, with simulated weather.

Only the chunks around the given stations are written. An `Archive` is the `content` of a
`WebServer`, and serves a STAC collection at `COLLECTION` and the repository at `REPOSITORY`.
"""

import json
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bmacop.config.public import PUBLIC_ENSEMBLES
from bmacop.ingest.feeds import zarr_archive
from bmacop.times import epoch_seconds
from tests.support.needs import lacking
from tests.support.services import COARSE, dew_point, humidity

COLLECTION, REPOSITORY = "/stac/collection.json", "/v0.1.0.icechunk"
LATITUDES, LONGITUDES = np.linspace(90, -90, 721), np.arange(-180, 180, 0.25)

# The unit, the step type, and the bits of the mantissa that are kept.
ARRAYS = {
    "temperature_2m": ("degree_Celsius", "instant", 7),
    "maximum_temperature_2m": ("degree_Celsius", "max", 7),
    "minimum_temperature_2m": ("degree_Celsius", "min", 7),
    "dew_point_temperature_2m": ("degree_Celsius", "instant", 7),
    "relative_humidity_2m": ("percent", "instant", 7),
    "wind_u_10m": ("m s-1", "instant", 6),
    "wind_v_10m": ("m s-1", "instant", 6),
    "wind_gust_surface": ("m s-1", "instant", 6),
    "wind_gust_10m": ("m s-1", "max", 6),
    "precipitation_surface": ("kg m-2 s-1", "avg", 7),
    "pressure_reduced_to_mean_sea_level": ("Pa", "instant", 10),
}
_IN_ALL = ("temperature_2m", "wind_u_10m", "wind_v_10m", *list(ARRAYS)[-2:])
_STEPS_FIRST = ("init_time", "lead_time", "ensemble_member", "latitude", "longitude")


@dataclass(frozen=True)
class Layout:
    dimensions: tuple
    members: int
    hours: tuple
    chunk: tuple
    shard: tuple
    arrays: tuple


LAYOUTS = {
    "gefs": Layout(
        ("init_time", "ensemble_member", "lead_time", "latitude", "longitude"),
        31, (*range(0, 240, 3), *range(240, 841, 6)), (1, 31, 64, 17, 16), (1, 31, 192, 374, 368),
        (*_IN_ALL, "maximum_temperature_2m", "minimum_temperature_2m", "relative_humidity_2m",
         "wind_gust_surface"),
    ),
    "ecmwf": Layout(
        _STEPS_FIRST,
        51, (*range(0, 144, 3), *range(144, 361, 6)), (1, 85, 51, 32, 32), (1, 85, 51, 320, 320),
        (*_IN_ALL, "dew_point_temperature_2m", "wind_gust_10m"),
    ),
    "aifs": Layout(
        _STEPS_FIRST,
        51, tuple(range(0, 361, 6)), (1, 61, 51, 32, 32), (1, 61, 51, 384, 288),
        (*_IN_ALL, "dew_point_temperature_2m"),
    ),
}  # fmt: skip


def needs_icechunk():
    if not zarr_archive.is_readable():
        lacking("Python 3.12 or later, for Icechunk")


class Archive:
    def __init__(self, folder, source, stations, *, grid=COARSE):
        needs_icechunk()
        import icechunk
        import zarr

        icechunk.set_logs_filter("off")
        self.folder, self.layout, self._grid = folder, LAYOUTS[source], grid
        self.chunk_bytes = {}
        """By array, run, and the chunk's position in step, row and column."""
        self._stations, self._runs = stations, []
        self._repository = icechunk.Repository.create(
            icechunk.local_filesystem_storage(str(folder))
        )
        session, layout = self._repository.writable_session("main"), self.layout
        identity = {"dataset_id": PUBLIC_ENSEMBLES[source].collection}
        group = zarr.create_group(session.store, attributes=identity)
        axes = {
            "init_time": (np.array([], "i8"), "seconds since 1970-01-01"),
            "lead_time": (3600.0 * np.array(layout.hours), "seconds"),
            "ensemble_member": (np.arange(layout.members, dtype="i2"), "1"),
            "latitude": (LATITUDES, "degree_north"),
            "longitude": (LONGITUDES, "degree_east"),
        }
        for name, (values, units) in axes.items():
            options = {"dimension_names": [name], "attributes": {"units": units}}
            group.create_array(name, data=values, chunks=(len(values) or 5475,), **options)
        for name in layout.arrays:
            group.create_array(
                name,
                shape=[len(axes[axis][0]) for axis in layout.dimensions],
                dtype="f4",
                chunks=layout.chunk,
                shards=layout.shard,
                fill_value=np.nan,
                compressors=zarr.codecs.BloscCodec(cname="zstd", clevel=3, shuffle="shuffle"),
                dimension_names=layout.dimensions,
                attributes=dict(zip(("units", "step_type"), ARRAYS[name], strict=False)),
            )
        session.commit("The layout")

    def __call__(self, request):
        if request.path == COLLECTION:
            href = f"..{REPOSITORY}"
            return json.dumps({"assets": {"icechunk-https": {"href": href}}}).encode()
        path = self.folder / request.path.removeprefix(f"{REPOSITORY}/")
        is_there = request.path.startswith(f"{REPOSITORY}/") and path.is_file()
        return path.read_bytes() if is_there else None

    def publish(self, truth, runs, *, last_hour=None):
        """Add runs, or write them again, in one commit. Steps after `last_hour` are missing."""
        import zarr
        from zarr.core.buffer import default_buffer_prototype
        from zarr.core.sync import sync

        session = self._repository.writable_session("main")
        group = zarr.open_group(session.store)
        self._runs += [run for run in runs if run not in self._runs]
        for name in ("init_time", *self.layout.arrays):
            group[name].resize((len(self._runs), *group[name].shape[1:]))
        group["init_time"][:] = [epoch_seconds(run) for run in self._runs]
        for run in runs:
            for name, (row, column), shard in self.shards(truth, run, last_hour):
                key = f"{name}/c/{self._runs.index(run)}/0/0/{row}/{column}"
                sync(session.store.set(key, default_buffer_prototype().buffer.from_bytes(shard)))
        session.commit("Runs")

    def copy(self, store):
        """Replace everything by the contents of a plain Zarr store."""
        from zarr.core.buffer import default_buffer_prototype
        from zarr.core.sync import sync

        session = self._repository.writable_session("main")
        sync(session.store.clear())
        for path in sorted(store.rglob("*"), key=lambda path: len(path.parts) - bool(path.suffix)):
            if path.is_file():
                content = default_buffer_prototype().buffer.from_bytes(path.read_bytes())
                sync(session.store.set(str(path.relative_to(store)), content))
        session.commit("A copy")

    def shards(self, truth, run, last_hour):
        members = [truth.member_hours(run, member) for member in truth.members]
        hours = [hour for hour in self.layout.hours if hour <= (last_hour or max(truth.lead_hours))]
        for name in self.layout.arrays:
            values = np.stack([_at_steps(name, member, hours) for member in members], axis=1)
            rounded = _rounded(values, ARRAYS[name][2])  # (step, member, place)
            for position, tiles in self._tiles.items():
                yield name, position, self._shard(name, run, rounded, tiles)

    @cached_property
    def _tiles(self):
        """By shard, the chunks that hold a grid point next to a station."""
        chunk, shard, tiles = self.layout.chunk[3:], self.layout.shard[3:], {}
        for latitude, longitude in zip(
            self._stations.latitude, self._stations.longitude, strict=True
        ):
            first = np.array([(90 - latitude) * 4, (longitude + 180) * 4], int)
            for point in (first + np.array([[0, 0], [0, 1], [1, 0], [1, 1]])) % (721, 1440):
                tiles.setdefault(tuple(point // shard), set()).add(tuple(point // chunk))
        return tiles

    def _shard(self, name, run, values, tiles):
        """Written by hand, because Zarr takes a tenth of a second to update a shard."""
        import google_crc32c
        from numcodecs import Blosc

        layout = self.layout
        order = [layout.dimensions.index(axis) for axis in _STEPS_FIRST]
        _, steps, members, rows, columns = np.array(layout.chunk)[order]
        counts = np.array(layout.shard) // layout.chunk
        index, body = np.full((*counts, 2), 2**64 - 1, "<u8"), b""
        for row, column in sorted(tiles):
            latitudes = 90 - (row * rows + np.arange(rows)[:, None]) / 4
            places = self._grid.place_at(
                latitudes, (column * columns + np.arange(columns)) / 4 - 180
            )
            for number, first in enumerate(range(0, len(values), steps)):
                some = values[first : first + steps][..., places]
                chunk = np.full((1, steps, members, rows, columns), np.nan, "<f4")
                chunk[0, : len(some), : some.shape[1]] = some
                packed = Blosc("zstd", 3).encode(np.ascontiguousarray(chunk.transpose(order)))
                position = np.array([0, number, 0, row, column])[order] % counts
                index[tuple(position)] = len(body), len(packed)
                self.chunk_bytes[name, run, number, row, column] = len(packed)
                body += packed
        return body + index.tobytes() + google_crc32c.value(index.tobytes()).to_bytes(4, "little")


def _at_steps(name, member, hours):
    """(step, place), with the windows of the real archives."""
    steps = list(zip([0, *hours], hours, strict=False))

    def over(pick, values, windows):
        rest = [pick(values[start + 1 : end + 1], axis=0) for start, end in windows[1:]]
        return np.stack([np.full_like(values[0], np.nan), *rest])

    since_restart = [((hour - 1) // 6 * 6, hour) for hour in hours]
    return {
        "temperature_2m": lambda: member.temperature[hours],
        "maximum_temperature_2m": lambda: over(np.max, member.temperature, since_restart),
        "minimum_temperature_2m": lambda: over(np.min, member.temperature, since_restart),
        "dew_point_temperature_2m": lambda: dew_point(member)[hours],
        "relative_humidity_2m": lambda: humidity(member)[hours],
        "wind_u_10m": lambda: 0.6 * member.wind[hours],
        "wind_v_10m": lambda: -0.8 * member.wind[hours],
        "wind_gust_surface": lambda: 2 * member.wind[hours],
        "wind_gust_10m": lambda: over(np.max, 2 * member.wind, steps),
        "precipitation_surface": lambda: over(
            np.mean, np.diff(member.rain_total, axis=0, prepend=0) / 3600, steps
        ),
        "pressure_reduced_to_mean_sea_level": lambda: 100 * member.pressure[hours],
    }[name]()


def _rounded(values, bits):
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.round(mantissa * 2 ** (bits + 1)) / 2 ** (bits + 1), exponent).astype("f4")
