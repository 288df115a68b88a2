"""Splits the text of an event into words, numbers and symbols."""

import re
from collections.abc import Collection, Iterator
from typing import Literal, NamedTuple

from bmacop.errors import InputError
from bmacop.events.tree import event_error
from bmacop.units import convert

_WORD = re.compile(r"\w+")
_NUMBER = re.compile(
    r"(?P<number>(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)"
    r"(?:\s*(?!(?:and|or|not)\b)(?P<units>m[ ]?s-1|[%℃℉]|[°º]?[a-z]+(?:/[a-z]+)?))?",
    re.IGNORECASE,
)
_SYMBOL = re.compile(r"[<>=!]=|&&|\|\||\*\*|=[<>]|\S")
_TYPESET = {"≤": "<=", "≥": ">=", "≠": "!=", "\N{MINUS SIGN}": "-"}
_UNITS = "F, C, K, in, mm, kt, mph, km/h, m/s, hPa, inHg or %"


class Token(NamedTuple):
    kind: Literal["word", "number", "symbol", "end"]
    text: str
    """In lower case. For a number, its digits."""
    position: int
    units: str | None = None


def tokenize(text: str, variables: Collection[str]) -> Iterator[Token]:
    """The last token is the end. `variables` tells a name such as `2t` from a number."""
    position = 0
    while symbol := _SYMBOL.search(text, position):
        start = symbol.start()
        word, number = _WORD.match(text, start), _NUMBER.match(text, start)
        if word and (not number or word[0].lower() in variables):
            yield Token("word", word[0].lower(), start)
            position = word.end()
        elif number:
            yield Token("number", number["number"], start, _units_of(number))
            position = number.end()
        else:
            yield Token("symbol", _TYPESET.get(symbol[0], symbol[0]), start)
            position = symbol.end()
    yield Token("end", "", len(text))


def _units_of(number: re.Match[str]) -> str | None:
    if units := number["units"]:
        try:
            convert(0.0, units, units)
        except InputError:
            cause = f"{units[:40]!r} is not a unit; write for instance {_UNITS}"
            raise event_error(number.string, cause, number.start("units")) from None
    return units
