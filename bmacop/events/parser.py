"""Parses an event by recursive descent. From the loosest binding to the tightest:

    either     = both {"or" both}
    both       = negation {"and" negation}
    negation   = "not" negation | comparison
    comparison = sum {("<" | "<=" | ">" | ">=" | "==" | "!=") sum}
    sum        = product {("+" | "-") product}
    product    = signed {("*" | "/") signed}
    signed     = ("+" | "-") signed | number [unit] | variable | [function] "(" either ")"

Each rule gives a condition, which is a `Node`, or a numeric `Quantity`.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import TypeAlias, TypeVar

from bmacop.errors import InputError
from bmacop.events import quantities
from bmacop.events.quantities import Quantity
from bmacop.events.tokens import Token, tokenize
from bmacop.events.tree import OVER_DAYS, OVER_STATIONS, Event, Node, event_error
from bmacop.variables import VARIABLES

MAX_LENGTH = 2_000
MAX_NESTING = 32
MAX_DEPTH = 100
"""Of the tree, in which each term of a long sum is a level."""

_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_FUNCTIONS = (*OVER_DAYS, *OVER_STATIONS)
_MEANT = {"=": "==", "=>": ">=", "=<": "<=", "&": "and", "&&": "and", "|": "or", "||": "or"}
_MEANT |= {"!": "not", "~": "not", "[": "(", "]": ")"}

Expression: TypeAlias = Node | Quantity
Result = TypeVar("Result")


def parse_event(
    text: str, variables: Iterable[str] | Mapping[str, str | None] = VARIABLES.keys()
) -> Event:
    """Parse an event, or raise an `InputError` that gives the column and what is allowed there.

    `variables` are the names that it may use. A mapping also gives their units, which are
    otherwise those of the variable table.

    >>> parse_event("any_day(tmin < 32F and precip > 0)").variables
    ('tmin', 'precip')
    """
    if not isinstance(text, str):
        raise InputError(f"an event is a text like 'tmin < 0', not a {type(text).__name__}")
    if len(text) > MAX_LENGTH:
        raise event_error(text, f"is longer than {MAX_LENGTH:,} characters")
    given = variables if isinstance(variables, Mapping) else dict.fromkeys(variables)
    usual = {name: variable.units for name, variable in VARIABLES.items()}
    return _Parser(text, {name: units or usual.get(name) for name, units in given.items()}).event()


class _Parser:
    def __init__(self, text: str, units: Mapping[str, str | None]) -> None:
        self._text, self._units = text, units
        self._names = {name.lower(): name for name in sorted(units)}
        self._tokens = list(tokenize(text, self._names))[::-1]
        self._variables: dict[str, Node] = {}
        self._reductions: list[Node] = []
        self._nesting = 0

    def event(self) -> Event:
        root = self._condition(self._either())
        if self._next.kind != "end":
            raise self._unexpected("'and', 'or' or the end")
        return Event(self._text, tuple(self._variables), tuple(self._reductions), root)

    def _either(self) -> Expression:
        return self._joined("or", self._both)

    def _both(self) -> Expression:
        return self._joined("and", self._negation)

    def _joined(self, word: str, operand: Callable[[], Expression]) -> Expression:
        first = operand()
        if self._next.text != word:
            return first
        conditions = [self._condition(first)]
        while self._take(word):
            conditions.append(self._condition(operand()))
        return Node(word, *conditions)

    def _negation(self) -> Expression:
        if "not" not in self._names and (token := self._take("not")):
            return Node("not", self._condition(self._nested(token, self._negation)))
        return self._comparison()

    def _comparison(self) -> Expression:
        left, links = self._sum(), []
        while token := self._take(*_COMPARISONS):
            right = self._sum()
            links.append(self._apply(quantities.compare, token, left, right))
            left = right
        return Node("and", *links) if links else left

    def _sum(self) -> Expression:
        result = self._product()
        while token := self._take("+", "-"):
            result = self._apply(quantities.calculate, token, result, self._product())
        return result

    def _product(self) -> Expression:
        result = self._signed()
        while token := self._take("*", "/"):
            result = self._apply(quantities.calculate, token, result, self._signed())
        return result

    def _signed(self) -> Expression:
        if token := self._take("+", "-"):
            sign, operand = (
                Quantity.number(float(f"{token.text}1")),
                self._nested(token, self._signed),
            )
            return self._apply(quantities.calculate, token._replace(text="*"), operand, sign)
        if self._next.text == "(":
            return self._bracketed()
        token = self._next
        if token.kind == "number":
            return Quantity.number(float(self._tokens.pop().text), token.units)
        if token.kind != "word" or token.text in {"and", "or", "not"} - self._names.keys():
            raise self._unexpected("a variable, a number, a function or '('")
        self._tokens.pop()
        return self._function(token) if self._next.text == "(" else self._variable(token)

    def _bracketed(self) -> Expression:
        opening = self._tokens.pop()
        inside = self._nested(opening, self._either)
        if not self._take(")"):
            raise self._unexpected(f"')' to close the '(' of column {opening.position + 1}")
        return inside

    def _variable(self, token: Token) -> Quantity:
        if (name := self._names.get(token.text)) is None:
            if token.text in _FUNCTIONS:
                raise self._unexpected(f"'(' after {token.text}")
            only = ", ".join(self._units) or "variables without samples"
            if self._text.strip().lower() == token.text:
                raise self._error(token, f"is not a condition like 'tmin < 0', on any of {only}")
            raise self._error(token, f"the forecast has no {token.text[:40]}, only {only}")
        node = self._variables.setdefault(name, Node("variable", name=name))
        return Quantity(node, self._units[name], readings=1.0)

    def _function(self, token: Token) -> Expression:
        name = token.text
        if name not in _FUNCTIONS:
            raise self._error(token, f"{name[:40]} is not one of {', '.join(_FUNCTIONS)}")
        argument = self._bracketed()
        is_condition = isinstance(argument, Node)
        inner = argument if isinstance(argument, Node) else argument.node
        if not is_condition and name not in ("total", "station_mean"):
            raise self._error(token, f"{name} takes a condition, as in {name}(precip > 0)")
        if inner.operation == "number":
            raise self._error(token, f"{name} takes a variable, as in {name}(precip)")
        if name in ("total", "days_in_a_row") and not inner.by_day:
            raise self._error(token, f"{name} takes something that has a value for each day")

        result: Expression = Node(name, inner)
        if isinstance(argument, Quantity) and name == "total":
            result = self._located(token, lambda: quantities.total(argument))
        elif isinstance(argument, Quantity):
            result = replace(argument, node=Node(name, inner))
        elif name in ("total", "days_in_a_row", "station_mean"):
            # A condition counts as 1 or 0, so these give a number of days or a share of stations.
            result = Quantity(Node(name, inner), "fraction" if name == "station_mean" else None)
        self._reductions.append(result if isinstance(result, Node) else result.node)
        return result

    def _apply(
        self,
        operation: Callable[[str, Quantity, Quantity], Result],
        token: Token,
        left: Expression,
        right: Expression,
    ) -> Result:
        if isinstance(left, Node) or isinstance(right, Node):
            raise self._error(token, "this takes numbers; join conditions with 'and' or 'or'")
        if max(left.node.depth, right.node.depth) >= MAX_DEPTH:
            raise self._error(token, f"is more than {MAX_DEPTH} operations deep")
        return self._located(token, lambda: operation(token.text, left, right))

    def _condition(self, expression: Expression) -> Node:
        if isinstance(expression, Quantity):
            raise self._unexpected(f"a comparison ({', '.join(_COMPARISONS)}) as in 'tmin < 0'")
        return expression

    def _nested(self, token: Token, rule: Callable[[], Expression]) -> Expression:
        if self._nesting == MAX_NESTING:
            raise self._error(token, f"is nested more than {MAX_NESTING} deep")
        self._nesting += 1
        expression = rule()
        self._nesting -= 1
        return expression

    @property
    def _next(self) -> Token:
        return self._tokens[-1]

    def _take(self, *texts: str) -> Token | None:
        return self._tokens.pop() if self._next.text in texts else None

    def _located(self, token: Token, action: Callable[[], Result]) -> Result:
        try:
            return action()
        except InputError as error:
            raise self._error(token, error.cause) from None

    def _unexpected(self, expected: str) -> InputError:
        token = self._next
        found = "the end" if token.kind == "end" else repr(token.text[:40])
        advice = f"; write {_MEANT[token.text]!r}" if token.text in _MEANT else ""
        return self._error(token, f"expected {expected}, but found {found}{advice}")

    def _error(self, token: Token, cause: str) -> InputError:
        return event_error(self._text, cause, token.position)
