"""The fields of a GRIB file."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bmacop.errors import InputError
from bmacop.ingest.fields.field import (
    Corners,
    Field,
    FieldHeader,
    Finding,
    Lookalike,
    nothing_of_ours,
)
from bmacop.ingest.fields.grib import product
from bmacop.ingest.fields.grib.framing import messages
from bmacop.ingest.fields.grib.geometry import locate
from bmacop.ingest.fields.grib.message import Message, opened
from bmacop.ingest.fields.grib.parameters import Parameter, identify, resemblance
from bmacop.ingest.fields.grids.stencil import Locator
from bmacop.ingest.fields.request import Hints, Request, unknown_window
from bmacop.ingest.fields.schedule import window_start
from bmacop.ingest.fields.statistics import quantity_under
from bmacop.units import convert
from bmacop.variables import QUANTITIES


def read_grib(plain: Path, path: Path, stations: Locator, request: Request) -> Iterator[Finding]:
    """Read `plain`, which is the user's `path` uncompressed."""
    others: list[str] = []
    found = False
    with plain.open("rb") as file:
        for place, data in messages(file):
            try:
                if isinstance(data, InputError):
                    raise data
                with opened(data) as message:
                    if parameter := identify(message, request.recognised):
                        found = True
                        yield _field(message, parameter, stations, request.hints, path, place)
                        continue
                    if not found:
                        others.append(message.text("shortName"))
                    if alike := resemblance(message, request.results):
                        yield Lookalike(*alike, path)
            except InputError as error:
                found = True
                yield type(error)(error.cause, file=path, place=place)
    if not found:
        raise nothing_of_ours(others, request.recognised)


def _field(
    message: Message, parameter: Parameter, stations: Locator, hints: Hints, path: Path, place: str
) -> Field:
    member = product.member(message)
    period = product.period(message)
    start, end, statistic = period.start_hour, period.end_hour, period.statistic
    implied, is_assumed = parameter.implied_hours, False
    lacks_window = statistic == "point" and QUANTITIES[parameter.quantity].needs_window
    if start == end and (implied or (lacks_window and not parameter.is_rate)):
        statistic = "unstated"
        if implied and math.isfinite(implied):
            start = max(0.0, end - implied)
        elif window := hints.window_of(parameter.quantity):
            start = float(window_start(np.array(end), window))
        elif implied:
            start, is_assumed = 0.0, True
        else:
            ambiguity = f"the file does not say which period its {parameter.quantity} covers"
            raise unknown_window(ambiguity, parameter.quantity)
    # The sum of a rate over time is an amount already.
    is_rate = parameter.is_rate and statistic != "sum"
    quantity = quantity_under(statistic, parameter.quantity, is_rate=is_rate)
    header = FieldHeader(
        quantity=quantity,
        member=member,
        init_time=product.init_time(message),
        start_hour=start,
        end_hour=end,
        file=path,
        place=place,
        rank=parameter.rank,
        is_instant=statistic == "point",
        is_rate=is_rate,
        window_is_assumed=is_assumed,
        model=(message.text("centre"), str(message.integer("generatingProcessIdentifier"))),
    )

    def decode() -> Corners:
        stencil, values = locate(message, stations)
        values = convert(values, parameter.units, QUANTITIES[quantity].units)
        return Corners(stencil, 3600 * values if is_rate else values)

    return Field(header, decode)
