"""The outlook for programs: a record for each station, day and variable, as CSV or JSON."""

import csv
import io
import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bmacop.outlook.display import System, in_units, unit_of
from bmacop.outlook.forecast import Outlook
from bmacop.times import HOUR, format_time, now
from bmacop.variables import VARIABLES

_QUANTILES = {"q05": 0.05, "q10": 0.1, "q50": 0.5, "q90": 0.9, "q95": 0.95}
_COLUMNS = ["station", "date", "period_start", "period_end", "variable", "units", "status"]


def as_csv(outlook: Outlook, rows: Sequence[int], system: System) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, [*_COLUMNS, *_QUANTILES], lineterminator="\n")
    writer.writeheader()
    writer.writerows(_records(outlook, rows, system))
    return text.getvalue().removesuffix("\n")


def as_json(outlook: Outlook, rows: Sequence[int], system: System) -> str:
    """The CSV's rows under `forecasts`, with what the text says besides."""
    header, stations = outlook.header, outlook.stations
    document = {
        "edition": header.edition,
        "init_time": format_time(header.init_time),
        "created": format_time(header.created),
        "age_hours": round(float((now() - header.init_time) / HOUR), 1),
        "simulated": header.simulated,
        "attribution": header.provenance.source,
        "ensembles": {
            each.name: {"members": each.members, "members_present": each.members_present}
            for each in outlook.ensembles
        },
        "members_absent": outlook.absent_members,
        "members_partial": header.members_partial,
        "notes": outlook.edition_notes(),
        "stations": [
            {
                "station": stations.ids[row],
                "name": stations.names[row],
                "timezone": str(stations.zone(row)),
                "dates": outlook.dates[row].astype(str).tolist(),
                "precip_probability": rounded(wet, 4),
                "events": {
                    name: rounded(each.probability[row, slice(None) if each.event.by_day else 0], 4)
                    for name, each in outlook.events.items()
                },
                "notes": outlook.fallback_notes(row) + outlook.screen_notes(row),
            }
            for row, wet in zip(rows, outlook.wet_chances(rows), strict=True)
        ],
        "forecasts": list(_records(outlook, rows, system)),
    }
    return json.dumps(document, ensure_ascii=False, allow_nan=False)


def rounded(values: ArrayLike, decimals: int) -> Any:
    """Nested lists with None for NaN, which JSON cannot spell."""
    numbers = np.round(np.asarray(values, float), decimals) + 0.0  # The sum turns -0 into 0.
    return np.where(np.isfinite(numbers), np.asarray(numbers, object), np.array(None)).tolist()


def _records(outlook: Outlook, rows: Sequence[int], system: System) -> Iterator[dict[str, Any]]:
    quantiles, ends = outlook.quantiles(list(_QUANTILES.values()))[list(rows)], outlook.day_ends
    columns = []
    for index, name in enumerate(outlook.variables):
        period = VARIABLES[name].period_hours * HOUR
        dates = outlook.local_dates(ends - period / 2).astype(str)
        periods = [(format_time(end - period), format_time(end)) for end in ends]
        values = rounded(in_units(quantiles[:, :, index], name, system), 4)
        columns.append((name, unit_of(name, system).name, dates, periods, values))
    for position, row in enumerate(rows):
        for day, statuses in enumerate(outlook.status[row].tolist()):
            for (name, units, dates, periods, values), status in zip(
                columns, statuses, strict=True
            ):
                about = [outlook.stations.ids[row], str(dates[row, day]), *periods[day], name]
                cells = [*about, units, status, *values[position][day]]
                yield dict(zip([*_COLUMNS, *_QUANTILES], cells, strict=True))
