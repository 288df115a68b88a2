"""WRF's nests, whose running totals of rain can be compared only while they stay in place."""

from collections.abc import Sequence

from bmacop.errors import InputError, UnsupportedError
from bmacop.ingest.fields.field import StationField


def without_moving_rain(fields: Sequence[StationField]) -> list[StationField | InputError]:
    """One member's fields, with a complaint in place of the rain if its nest moves."""
    nests = [field.header.nest for field in fields if field.header.nest]
    rain = [field.header for field in fields if field.header.quantity == "precip"]
    if not rain or not any(nest.moved_from(nests[0]) for nest in nests):
        return list(fields)
    complaint = rain[0].problem("precipitation on a moving nest is not supported", UnsupportedError)
    return [*(field for field in fields if field.header.quantity != "precip"), complaint]


def on_finest_domain(fields: Sequence[StationField]) -> list[StationField]:
    """A day pieced together from two domains would belong to neither."""
    finest = min((field.header.nest.spacing for field in fields if field.header.nest), default=0)
    return [
        field for field in fields if not field.header.nest or field.header.nest.spacing == finest
    ]
