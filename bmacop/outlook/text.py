"""The outlook as tables for a terminal."""

import textwrap
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from bmacop.arrays import Floats
from bmacop.outlook.display import System, counted, in_units, label_of, meaning_of, unit_of
from bmacop.outlook.forecast import Outlook
from bmacop.times import HOUR, format_time, now

Column = list[str]

_GAP = "  "
_FALLBACK_MARK = "*"


def station_tables(outlook: Outlook, rows: Sequence[int], system: System, width: int = 80) -> str:
    """For each station a table with a row a day."""
    quantiles, lines = outlook.quantiles([0.05, 0.5, 0.95]), heading(outlook)
    for row, wet in zip(rows, outlook.wet_chances(rows), strict=True):
        station, name = outlook.stations.ids[row], outlook.stations.names[row]
        title = station if name in ("", station) else f"{station}, {name}"
        columns = []
        for index, variable in enumerate(outlook.variables):
            marks = _marks(outlook.status[row, :, index])
            columns.append(_range_column(variable, quantiles[row, :, index], marks, system))
            if variable == "precip":
                columns.append(["Chance", *map(_percent, wet)])
        over_days = []
        for event, chance in outlook.events.items():
            label = event if chance.event.by_station else f"{event} (network)"
            if chance.event.by_day:
                columns.append([label, *map(_percent, chance.probability[row])])
            else:
                over_days.append(f"{label} {_percent(chance.probability[row, 0])}")
        dates = ["", *(f"{date:%a %Y-%m-%d}" for date in outlook.dates[row].tolist())]
        lines += ["", f"{title}. Median (5%..95%). {outlook.timing(row)}."]
        lines += _table(dates, columns, width)
        lines += [f"Over all these days: {', '.join(over_days)}"] if over_days else []
        lines += [f"{_FALLBACK_MARK} {note}" for note in outlook.fallback_notes(row)]
        lines += outlook.screen_notes(row)
    return _wrapped(lines, width)


def glance(outlook: Outlook, system: System, width: int = 80) -> str:
    """One table with a row a station, or several if the stations' dates differ."""
    variables, everyone = outlook.variables, range(len(outlook.stations))
    shown = [name for name in variables if name in ("tmax", "tmin")] or [variables[0]]
    medians, wet = outlook.quantiles([0.5])[..., 0], outlook.wet_chances(everyone)
    values = [in_units(medians[..., variables.index(name)], name, system) for name in shown]
    units = [unit_of(name, system) for name in shown]

    def cell(row: int, day: int) -> str:
        text = "/".join(_number(each[row, day], units[0].decimals) for each in values)
        text += f" {_percent(wet[row, day]):>3}" if "precip" in variables else ""
        return text + (_FALLBACK_MARK if (outlook.status[row, day] != "ok").any() else " ")

    key = f"Median {'/'.join(map(label_of, shown)).lower()} in {units[0].symbol}"
    key += " and chance of precipitation" if "precip" in variables else ""
    lines = [*heading(outlook), "", f"{key}, by local date."]
    by_dates = defaultdict(list)
    for row in everyone:
        by_dates[tuple(outlook.dates[row].tolist())].append(row)
    for number, (dates, rows) in enumerate(by_dates.items()):
        ids = ["", *(outlook.stations.ids[row] for row in rows)]
        columns = [
            [f"{date:%a %m-%d} ", *(cell(row, day) for row in rows)]
            for day, date in enumerate(dates)
        ]
        if max(map(len, ids)) + sum(1 + max(map(len, each)) for each in columns) > width:
            columns = [_without_room_for_marks(each) for each in columns]
        lines += [""] * (number > 0) + list(_table(ids, columns, width, gap=" "))
    for status in sorted(set(np.unique(outlook.status).tolist()) - {"ok"}):
        stations = counted(int((outlook.status == status).any(axis=(1, 2)).sum()), "station")
        lines.append(f"{_FALLBACK_MARK} At {stations}: {meaning_of(status)} ({status}).")
    return _wrapped(lines, width)


def _without_room_for_marks(column: Column) -> Column:
    is_marked = any(cell.endswith(_FALLBACK_MARK) for cell in column)
    return column if is_marked else [cell.rstrip() for cell in column]


def heading(outlook: Outlook) -> list[str]:
    """The run, its age, its members and its source."""
    header, ensembles = outlook.header, outlook.ensembles
    hours = max(0, int((now() - header.init_time) // HOUR))
    age = f"{hours} h" if hours < 72 else f"{hours // 24} days"
    run = f"Run {format_time(header.init_time)}, revision {header.revision}, {age} old"
    members = f"{len(header.members_present)} of {len(header.members)} members"
    if outlook.settings.ensembles:
        each = ", ".join(f"{e.name} {e.members_present}/{e.members}" for e in ensembles)
        members += f" ({each})"
    overdue = now() > outlook.overdue_at and header.init_time == outlook.archive.forecasts.latest()
    lines = [f"{run}." + " A newer run is overdue." * bool(overdue)]
    lines.append(f"{members}." + " The data are simulated." * header.simulated)
    return [*lines, *outlook.edition_notes(), f"Source: {header.provenance.source}"]


def _range_column(variable: str, quantiles: Floats, marks: list[str], system: System) -> Column:
    """Cells such as `12 (8..15)`, with the medians one below another."""
    unit = unit_of(variable, system)
    cells = [
        [_number(value, unit.decimals) for value in day]
        for day in in_units(quantiles, variable, system)
    ]
    ranges = [
        ("" if middle == "-" else f"({low}..{high})") + mark
        for (low, middle, high), mark in zip(cells, marks, strict=True)
    ]
    room = max(map(len, ranges))
    body = [f"{middle} {text:{room}}" for (_, middle, _), text in zip(cells, ranges, strict=True)]
    return [f"{label_of(variable)} {unit.symbol}".center(max(map(len, body))), *body]


def _table(first: Column, columns: list[Column], width: int, gap: str = _GAP) -> Iterator[str]:
    """Columns that do not fit in the width go on below, beside `first` again."""
    margin = [cell.ljust(max(map(len, first))) for cell in first]
    lines = margin
    for column in columns:
        room = max(map(len, column))
        if lines is not margin and len(lines[0]) + len(gap) + room > width:
            yield from (*lines, "")
            lines = margin
        lines = [line + gap + cell.rjust(room) for line, cell in zip(lines, column, strict=True)]
    yield from lines


def _wrapped(lines: list[str], width: int) -> str:
    wrap = textwrap.TextWrapper(width, subsequent_indent=_GAP, break_on_hyphens=False)
    return "\n".join(wrap.fill(line) if len(line) > width else line.rstrip() for line in lines)


def _marks(statuses: np.ndarray) -> list[str]:
    return ["" if status == "ok" else _FALLBACK_MARK for status in statuses]


def _number(value: float, decimals: int) -> str:
    return "-" if np.isnan(value) else f"{value:z.{decimals}f}"


def _percent(probability: float) -> str:
    return "-" if np.isnan(probability) else f"{probability:.0%}"
