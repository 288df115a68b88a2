"""Arithmetic and comparison of numeric expressions, with their units.

A number with a unit is converted to the units of the variable that it meets. Temperature needs
care, because 50F is 10 degC as a reading but 27.8 degC as a difference. Every number is first
converted as a difference. A comparison then corrects for the offset between the two scales, once
for each reading that does not cancel: once in `tmax > 50F`, and never in `tmax - tmin > 50F`.
The result is what it would be if the forecast were in the number's units.
"""

import math
import operator
from dataclasses import dataclass, replace
from typing import Self

from bmacop.errors import InputError
from bmacop.events.tree import Node
from bmacop.units import convert

_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


@dataclass(frozen=True)
class Quantity:
    """A numeric expression."""

    node: Node
    units: str | None = None
    """None for a plain number, and for a mixture such as `tmax * wind_max`."""
    readings: float = 0.0
    """The sum of its variables' coefficients: 1 for `tmax`, 0 for `tmax - tmin`, NaN if unknown."""
    offsets: frozenset[float] = frozenset()
    """For each scale that its numbers were written in, that scale's zero in `units`."""

    @classmethod
    def number(cls, value: float, units: str | None = None) -> Self:
        return cls(Node("number", number=value), units)

    @property
    def is_number(self) -> bool:
        return self.node.operation == "number"


def compare(symbol: str, left: Quantity, right: Quantity) -> Node:
    if left.is_number and right.is_number:
        raise InputError("compares two numbers; one side needs a variable")
    left, right = _in_common_units(left, right)
    shift = _offset(left.readings - right.readings, left.offsets | right.offsets)
    if left.is_number:
        return Node(symbol, _shifted(left.node, -shift), right.node)
    return Node(symbol, left.node, _shifted(right.node, shift))


def calculate(symbol: str, left: Quantity, right: Quantity) -> Quantity:
    if symbol == "/" and right.is_number and right.node.number == 0:
        raise InputError("divides by zero")
    return _add(symbol, left, right) if symbol in "+-" else _multiply(symbol, left, right)


def total(daily: Quantity) -> Quantity:
    """The sum over days. In `total(tmax - 65F)` the number is a reading."""
    daily = _as_difference(daily)
    return Quantity(Node("total", daily.node), daily.units, math.nan if daily.readings else 0.0)


def _add(symbol: str, left: Quantity, right: Quantity) -> Quantity:
    if left.is_number and right.is_number and left.units != right.units:
        raise InputError("write both numbers in the same unit")
    left, right = _in_common_units(left, right)
    if left.units != right.units:
        return _mixed(symbol, left, right)
    readings = _ARITHMETIC[symbol](left.readings, right.readings)
    return Quantity(_node(symbol, left, right), left.units, readings, left.offsets | right.offsets)


def _multiply(symbol: str, left: Quantity, right: Quantity) -> Quantity:
    if symbol == "*" and left.is_number and not left.units:
        left, right = right, left
    if right.is_number and not right.units:
        readings = _ARITHMETIC[symbol](left.readings, right.node.number)
        return replace(left, node=_node(symbol, left, right), readings=readings)
    if any(side.is_number and side.units for side in (left, right)):
        raise InputError("a number with a unit can be multiplied or divided only by a plain number")
    return _mixed(symbol, left, right)


def _mixed(symbol: str, left: Quantity, right: Quantity) -> Quantity:
    return Quantity(_node(symbol, _as_difference(left), _as_difference(right)))


def _node(symbol: str, left: Quantity, right: Quantity) -> Node:
    if left.is_number and right.is_number:
        return Node("number", number=_ARITHMETIC[symbol](left.node.number, right.node.number))
    return Node(symbol, left.node, right.node)


def _in_common_units(left: Quantity, right: Quantity) -> tuple[Quantity, Quantity]:
    if left.is_number == right.is_number:
        return left, right
    if left.is_number:
        return _converted(left, right.units), right
    return left, _converted(right, left.units)


def _converted(number: Quantity, units: str | None) -> Quantity:
    if number.units is None:
        return replace(number, units=units, offsets=frozenset({0.0}))
    if units is None:
        raise InputError(f"the other side has no single unit to convert {number.units} to")
    offset = convert(0.0, number.units, units)
    # Rounded, so that 0.1in is the same number as 2.54.
    size = round(convert(number.node.number, number.units, units) - offset, 12)
    return Quantity(Node("number", number=size), units, offsets=frozenset({offset}))


def _as_difference(quantity: Quantity) -> Quantity:
    """Read `tmax - 65F` as the degrees above 65F, where no comparison can settle what it means."""
    if not quantity.offsets:
        return quantity
    shift = _offset(quantity.readings, quantity.offsets)
    return Quantity(_shifted(quantity.node, -shift), quantity.units)


def _offset(readings: float, offsets: frozenset[float]) -> float:
    if abs(readings) < 1e-9 or not any(offsets):
        return 0.0
    if math.isnan(readings):
        raise InputError("a total of temperatures does not convert; write as in total(tmax - 65F)")
    if len(offsets) > 1:
        raise InputError("write the same unit after each temperature, as in 'tmax - 86F > 0F'")
    return readings * next(iter(offsets))


def _shifted(node: Node, shift: float) -> Node:
    if not shift:
        return node
    if node.operation == "number":
        return Node("number", number=round(node.number + shift, 10))
    return Node("+", node, Node("number", number=shift))
