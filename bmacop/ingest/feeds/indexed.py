"""Public ensembles, from whose large files an index lets us take single GRIB messages."""

import logging
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Mapping
from typing import Literal

from bmacop.ingest.feeds.content import count_grib2_messages
from bmacop.ingest.feeds.download import Span
from bmacop.ingest.feeds.remote import Piece, RemoteSource
from bmacop.ingest.feeds.steps import read_as, steps_of
from bmacop.ingest.feeds.web import shown
from bmacop.times import Time
from bmacop.variables import VARIABLES, choose_codes

log = logging.getLogger(__name__)

Messages = Mapping[str, tuple[Span, ...]]
"""For each variable, the messages in one file that it is made from."""


def messages_by_variable(spans: Mapping[str, Span], codes_of: Literal["gefs", "ecmwf"]) -> Messages:
    """From the messages of one file, by the codes that its index gives them."""
    codes = {variable: choose_codes(variable, codes_of, spans) for variable in VARIABLES}
    return {
        variable: tuple(spans[code] for code in chosen.values())
        for variable, chosen in codes.items()
        if chosen
    }


class IndexedSource(RemoteSource):
    @abstractmethod
    def _look_up(self, init_time: Time, member: str, hour: int) -> tuple[str, Messages]:
        """The address of a file and what its index lists, or NotFoundError."""

    def _hours(self, init_time: Time) -> list[int]:
        return sorted({*self._variables_by_hour(init_time), *self._leads(init_time)})

    def _piece(self, init_time: Time, member: str, hour: int) -> Piece:
        url, messages = self._look_up(init_time, member, hour)
        wanted = self._variables_by_hour(init_time)[hour]
        if absent := [variable for variable in wanted if not messages.get(variable)]:
            log.debug("%s: nothing for %s of %s", shown(url), ", ".join(absent), member)
        return _piece_of(url, {span for each in wanted for span in messages.get(each, ())})

    def _variables_by_hour(self, init_time: Time) -> dict[int, list[str]]:
        wanted = defaultdict(list)
        for lead in self._leads(init_time):
            for variable in self._forecast.variables:
                for hour in steps_of(self._ensemble, variable, lead):
                    wanted[hour].append(read_as(self._ensemble, variable))
        return wanted


def _piece_of(url: str, spans: set[Span]) -> Piece:
    in_order = tuple(sorted(spans, key=lambda span: span.start))
    return Piece(url, in_order, lambda path: count_grib2_messages(path) == len(spans))
