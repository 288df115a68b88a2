"""A whole simulated installation: settings, stations, history, and files that land on request."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bmacop.arrays import Floats, Times
from bmacop.files import replacing, write_text
from bmacop.ingest.tables.pairs import SIMULATED_MARK
from bmacop.simulate import asos
from bmacop.simulate.domain import Domain
from bmacop.simulate.hourly import Hours, spread_over_hours
from bmacop.simulate.pairs import member_names
from bmacop.simulate.weather import Weather, error_correlation, lead_days
from bmacop.stations import Stations
from bmacop.times import DAY, HOUR, Time, format_time, now, parse_time, to_datetime
from bmacop.variables import PAPER_VARIABLES, VARIABLES


@dataclass(frozen=True)
class SimulatedSite:
    """The history, the forecast files and the reports all tell the same weather."""

    folder: Path
    domain: Domain
    members: tuple[str, ...]
    lead_hours: tuple[int, ...]
    last_init: Time
    """The first run that history.csv lacks. Its observations reach up to this time."""
    seed: int

    @property
    def config(self) -> Path:
        return self.folder / "bmacop.toml"

    @property
    def history(self) -> Path:
        return self.folder / "history.csv"

    @property
    def stations(self) -> Stations:
        return self.domain.stations

    @property
    def ensembles(self) -> dict[str, list[str]]:
        """The bare names of each ensemble's members. A lone ensemble's name is empty."""
        found: dict[str, list[str]] = {}
        for ensemble, _, member in (name.rpartition("/") for name in self.members):
            found.setdefault(ensemble, []).append(member)
        return found

    def observed(self, valid_time: Time) -> Floats:
        """What the stations report, (V, S) in the order of `PAPER_VARIABLES`."""
        return asos.as_reported(_with_daily_range(self._weather.observed(valid_time)))

    def forecast(self, init_time: Time, lead_hours: int) -> Floats:
        """What the members say, (V, S, K)."""
        return _with_daily_range(self._weather.forecast(init_time + lead_hours * HOUR, lead_hours))

    def member_hours(self, init_time: Time, member: str) -> Hours:
        """One member's forecast, hour by hour up to the longest lead."""
        leads = range(0, max(self.lead_hours) + 1, 24)
        daily = np.stack([self.forecast(init_time, lead) for lead in leads])
        return spread_over_hours(daily[..., self.members.index(member)])

    def reports(self, valid_time: Time) -> Iterator[str]:
        """CSV rows, without the header, for the day that ends at `valid_time`."""
        start = valid_time - DAY
        hours = spread_over_hours(np.stack([self.observed(start), self.observed(valid_time)]))
        return asos.report_rows(hours, self.stations.ids, start=start)

    def land_run(self, init_time: Time, members: Sequence[str] | None = None) -> list[Path]:
        """Write the files of a 00 UTC run.

        Ensembles alternate between GRIB2 and wrfout, as do the members of a lone one.
        """
        # ecCodes and netCDF are slow to load, and a table of pairs needs neither.
        from bmacop.simulate.grib import write_grib
        from bmacop.simulate.wrf import write_wrfout

        paths = []
        for member in self.members if members is None else members:
            number = self.members.index(member) + 1
            hours = self.member_hours(init_time, member)
            ensemble = member.rpartition("/")[0]
            is_grib = (list(self.ensembles).index(ensemble) + 1 if ensemble else number) % 2
            name = f"{member}.grib2" if is_grib else f"{member}.nc"
            paths.append(self.folder / "runs" / f"{to_datetime(init_time):%Y%m%d%H}" / name)
            with replacing(paths[-1]) as scratch:
                if is_grib:
                    write_grib(scratch, hours, self.domain, init_time=init_time, number=number)
                else:
                    write_wrfout(scratch, hours, self.domain, init_time=init_time)
        return paths

    def land_observations(self, start: Time, end: Time) -> list[Path]:
        """Write a file of reports for each day that ends from `start` to `end`, both included."""
        paths = []
        for valid_time in _day_ends(start, end):
            paths.append(self.folder / "reports" / f"{to_datetime(valid_time - DAY):%Y%m%d}.csv")
            write_text(paths[-1], "\n".join([asos.HEADER, *self.reports(valid_time), ""]))
        return paths

    @cached_property
    def _weather(self) -> Weather:
        return Weather(
            self.stations,
            variables=PAPER_VARIABLES,
            members=len(self.members),
            longest_lead_hours=24 * lead_days(max(self.lead_hours)),
            correlation=error_correlation(PAPER_VARIABLES),
            seed=self.seed,
        )


def write_site(
    folder: Path,
    *,
    stations: int | Domain = 6,
    days: int = 120,
    members: int | Mapping[str, int] = 8,
    lead_hours: Sequence[int] = (48,),
    last_init: str | Time | None = None,
    seed: int = 0,
    timezone: str = "",
    settings: Mapping[str, Mapping[str, Any]] | None = None,
) -> SimulatedSite:
    """Write bmacop.toml, stations.csv and history.csv, which holds the `days` earlier runs.

    Runs start at 00 UTC, `last_init` today by default, and leads are whole days. `settings` adds
    to the sections of bmacop.toml, as in `{"forecast": {"samples": 1000}}`; None drops a key.
    `members` may give the size of each of several ensembles, as in `{"global": 5, "regional": 3}`.
    """
    if isinstance(members, int):
        names = member_names(members)
    else:
        names = tuple(f"{name}/{m}" for name, size in members.items() for m in member_names(size))
    site = SimulatedSite(
        folder=Path(folder),
        domain=stations if isinstance(stations, Domain) else Domain(stations),
        members=names,
        lead_hours=tuple(sorted(lead_hours)),
        last_init=_midnight(now() if last_init is None else parse_time(last_init)),
        seed=seed,
    )
    rows = _station_rows(site.stations, timezone)
    write_text(site.folder / "stations.csv", "\n".join([*rows, ""]))
    # The table may be backtested or imported elsewhere, without the settings that say what it is.
    write_text(site.history, "\n".join([SIMULATED_MARK, *_history_rows(site, days), ""]))
    write_text(site.config, "\n".join([*_settings_lines(site, settings or {}), ""]))
    for incoming in ("runs", "reports"):
        (site.folder / incoming).mkdir(exist_ok=True)
    return site


def _settings_lines(site: SimulatedSite, extra: Mapping[str, Mapping[str, Any]]) -> Iterator[str]:
    sections: dict[str, dict[str, Any]] = {"forecast": {"lead_hours": site.lead_hours}}
    for ensemble, members in site.ensembles.items():
        sections[f"ensembles.{ensemble}" if ensemble else "ensemble"] = {
            "source": "files",
            "path": Path("runs/{init:%Y%m%d%H}", ensemble, "{member}.*").as_posix(),
            "settle_seconds": 0,
            "members": members,
        }
    sections["observations"] = {"source": "files", "path": "reports"}
    yield "# The stations, forecasts and observations in this folder are simulated."
    yield "simulated = true"
    for name in {**sections, **extra}:
        yield f"\n[{name}]"
        for key, value in {**sections.get(name, {}), **extra.get(name, {})}.items():
            if value is not None:
                yield f"{key} = {json.dumps(value)}"


def _station_rows(stations: Stations, timezone: str) -> Iterator[str]:
    yield "station,name,latitude,longitude,elevation" + (",timezone" if timezone else "")
    columns = (stations.names, stations.latitude, stations.longitude, stations.elevation)
    for row in zip(stations.ids, *columns, strict=True):
        yield ",".join(map(str, [*row, timezone] if timezone else row))


def _history_rows(site: SimulatedSite, days: int) -> Iterator[str]:
    yield ",".join(["station,valid_time,lead_hours,variable,units,observed", *site.members])
    for init_time in site.last_init - DAY * np.arange(days, 0, -1):
        for lead in site.lead_hours:
            valid_time = init_time + lead * HOUR
            observed = site.observed(valid_time).round(3).tolist()
            forecast = site.forecast(init_time, lead).round(3).tolist()
            is_past = valid_time <= site.last_init
            for name, truths, ensembles in zip(PAPER_VARIABLES, observed, forecast, strict=True):
                case = f"{format_time(valid_time)},{lead},{name},{VARIABLES[name].units}"
                for station, truth, values in zip(
                    site.stations.ids, truths, ensembles, strict=True
                ):
                    yield ",".join(map(str, [station, case, truth if is_past else "", *values]))


def _with_daily_range(daily: Floats) -> Floats:
    """Keep the minimum below the maximum on the very rare day that their errors cross."""
    tmax, tmin, *others = daily
    return np.stack([tmax, np.minimum(tmin, tmax - 1), *others])


def _midnight(time: Time) -> Time:
    return time.astype("datetime64[D]").astype("datetime64[s]")


def _day_ends(start: Time, end: Time) -> Times:
    days = np.arange(_midnight(start), _midnight(end) + DAY, DAY)
    return days[days >= start]
