"""The JSON documents that describe an edition and each of its stations."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Self

import numpy as np

from bmacop.arrays import Floats
from bmacop.config import Settings
from bmacop.publish.chances import Chance, site_chances
from bmacop.publish.contributions import Contribution, contributions
from bmacop.publish.layout import LAYOUT_VERSION, SAMPLE_DTYPE
from bmacop.store.archive import Archive
from bmacop.store.forecasts import ForecastFile
from bmacop.times import HOUR, format_time
from bmacop.variables import VARIABLES


@dataclass(frozen=True)
class Annotations:
    """What the documents say beyond the forecast's file, from the site's settings and scores."""

    events: Mapping[str, Chance] = field(default_factory=dict)
    ensembles: Sequence[Contribution] = ()

    @classmethod
    def of(cls, settings: Settings, archive: Archive, forecast: ForecastFile) -> Self:
        chances = site_chances(settings, archive, forecast)
        return cls(chances, contributions(settings, archive, forecast))


def manifest(forecast: ForecastFile, annotations: Annotations | None = None) -> dict[str, Any]:
    header, annotations = forecast.header, annotations or Annotations()
    events = {name: chance.event for name, chance in annotations.events.items()}
    return {
        "layout": LAYOUT_VERSION,
        "edition": header.edition,
        "init_time": format_time(header.init_time),
        "revision": header.revision,
        "created": format_time(header.created),
        "simulated": header.simulated,
        "complete": header.complete,
        "members": header.members,
        "members_present": header.members_present,
        "stations": forecast.stations.ids,
        "lead_hours": header.lead_hours,
        "valid_times": [format_time(header.init_time + lead * HOUR) for lead in header.lead_hours],
        "variables": header.variables,
        "units": [VARIABLES[name].units for name in header.variables],
        "quantile_levels": forecast.array("quantile_level").tolist(),
        "dtype": SAMPLE_DTYPE,
        "shape": [len(header.lead_hours), len(header.variables), header.samples],
        "provenance": asdict(header.provenance),
        "events": {
            name: {"expression": event.text, "by_day": event.by_day, "by_station": event.by_station}
            for name, event in events.items()
        },
        "ensembles": {
            each.name: {
                "attribution": each.attribution,
                "members": each.members,
                "members_present": each.members_present,
                "weight": _rounded(each.mean_weight),
                "raw_crps": _rounded(each.raw_crps),
            }
            for each in annotations.ensembles
        },
    }


def summaries(
    forecast: ForecastFile, rows: slice, annotations: Annotations | None = None
) -> Iterator[dict[str, Any]]:
    """One document a station. `status` and `quantiles` are nested as [lead][variable]."""
    stations, annotations = forecast.stations.take(rows), annotations or Annotations()
    weights = {each.name: _rounded(each.weight[rows]) for each in annotations.ensembles}
    events = {
        name: _rounded(chance.probability[rows, slice(None) if chance.event.by_day else 0], 6)
        for name, chance in annotations.events.items()
    }
    places = _rounded(np.column_stack([stations.latitude, stations.longitude, stations.elevation]))
    statuses = np.vectorize(forecast.status_labels.get)(forecast.values("status", rows)).tolist()
    quantiles = _rounded(forecast.values("quantile", rows))
    for row, station in enumerate(stations.ids):
        latitude, longitude, elevation = places[row]
        yield {
            "station": station,
            "name": stations.names[row],
            "latitude": latitude,
            "longitude": longitude,
            "elevation": elevation,
            "status": statuses[row],
            "quantiles": quantiles[row],
            "events": {name: values[row] for name, values in events.items()},
            "ensemble_weights": {name: values[row] for name, values in weights.items()},
        }


def _rounded(values: Floats, decimals: int = 4) -> list[Any]:
    """Nested lists with None for NaN, which JSON cannot spell."""
    numbers = values.astype(np.float64).round(decimals).astype(object)
    numbers[np.isnan(values)] = None
    return list(numbers.tolist())
