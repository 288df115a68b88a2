"""Delimited text, read by column name. Every complaint names its line."""

import csv
import logging
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bmacop import limits
from bmacop.arrays import Floats, Ints, Times
from bmacop.errors import InputError, LimitError
from bmacop.ingest.tables.dates import day_comes_first, parse_seconds
from bmacop.ingest.tables.numbers import all_words, parse_number, uses_decimal_comma

log = logging.getLogger(__name__)

SIMULATED_MARK = "# simulated"
"""A line above the header. A table has no other place to say what it is."""

_DELIMITERS = ",;\t|"
_LINES_ABOVE_HEADER = 50
_ROWS_TO_SAMPLE = 200
_CELLS_PER_BLOCK = 500_000
# The two ways to keep a spreadsheet from computing a cell: ="06660" and '=A1.
_PROTECTED_TEXT = re.compile(r"""="(.*)"|'('*[=@+-].*)""")


def column_key(title: str) -> str:
    """`Valid Time`, `valid-time` and `VALID_TIME` name the same column."""
    return re.sub(r"[\s_()\[\]-]+", "_", title.lower()).strip('_#"')


def column_keys(titles: Iterable[str], aliases: Mapping[str, str]) -> tuple[str, ...]:
    """An alias stands in for a column that is not there. Of several, the first listed does."""
    keys = [column_key(title) for title in titles]
    for alias, key in aliases.items():
        if alias in keys and key not in keys:
            keys[keys.index(alias)] = key
    return tuple(keys)


@dataclass(frozen=True)
class Sheet:
    """A table whose header has been found. Rows are indexed by their line in the file."""

    path: Path | str
    lines: Sequence[str]
    header_line: int
    delimiter: str
    titles: tuple[str, ...]
    """As written."""
    columns: tuple[str, ...]
    """As `column_key` and the aliases give them; empty for a column without a title."""

    @classmethod
    def find(
        cls,
        path: Path,
        lines: Sequence[str],
        required: Collection[str],
        *,
        aliases: Mapping[str, str] | None = None,
    ) -> Self | None:
        """The table whose header has all the `required` columns, if there is one."""
        for sheet in cls._candidates(path, lines, aliases or {}):
            if all(column in sheet.columns for column in required):
                return sheet
        return None

    @classmethod
    def require(
        cls,
        path: Path,
        lines: Sequence[str],
        required: Collection[str],
        *,
        aliases: Mapping[str, str] | None = None,
    ) -> Self:
        """As `find`, but say what the likeliest header lacks."""
        best = max(
            cls._candidates(path, lines, aliases or {}),
            key=lambda sheet: sum(column in sheet.columns for column in required),
            default=None,
        )
        if best is None or not best.present(required):
            raise InputError(f"found no header with the columns {', '.join(required)}", file=path)
        return best.having(required)

    @classmethod
    def _candidates(
        cls, path: Path, lines: Sequence[str], aliases: Mapping[str, str]
    ) -> Iterator[Self]:
        for number, line in enumerate(lines[:_LINES_ABOVE_HEADER], 1):
            if len(line) > csv.field_size_limit():
                continue
            for delimiter in filter(line.__contains__, _DELIMITERS):
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
                titles = tuple(cell.strip() for cell in cells)
                yield cls(path, lines, number, delimiter, titles, column_keys(titles, aliases))

    @property
    def simulated(self) -> bool:
        above_header = self.lines[: self.header_line - 1]
        return SIMULATED_MARK in (line.strip(' ,;\t|"').lower() for line in above_header)

    def having(self, required: Collection[str]) -> Self:
        if lacking := [column for column in required if column not in self.columns]:
            raise self.error(self.header_line, f"the header has no column {', '.join(lacking)}")
        return self

    def present(self, columns: Iterable[str]) -> list[str]:
        return [column for column in columns if column in self.columns]

    def error(
        self, line: Any, cause: str, *, column: str = "", kind: type[InputError] = InputError
    ) -> InputError:
        return kind(cause, file=self.path, place=self.place(line, column))

    def place(self, line: Any, column: str = "") -> str:
        if not column:
            return self.row_name(line)
        return f"{self.row_name(line)}, column {self.titles[self.columns.index(column)][:40]}"

    def row_name(self, line: Any) -> str:
        return f"line {line}"

    def read(
        self,
        *,
        text: Sequence[str] = (),
        numbers: Sequence[str] = (),
        words: Mapping[str, float] | None = None,
        skip_damaged: bool = False,
    ) -> pd.DataFrame:
        """The named columns. `words`, in lower case, may stand for numbers.

        With `skip_damaged`, a row of the wrong length costs a warning instead of the table,
        unless it shows that the file was cut off.
        """
        self._refuse_repeated_columns([*text, *numbers])
        rows = self._rows([self.columns.index(name) for name in (*text, *numbers)], skip_damaged)
        rows_per_block = _CELLS_PER_BLOCK // (len(text) + len(numbers)) + 1
        blocks: list[pd.DataFrame] = []
        # Block by block, since a cell takes ten times the memory as a string that it does parsed.
        while not blocks or len(blocks[-1]) == rows_per_block:
            block = np.array(list(islice(rows, rows_per_block)), object)
            block = block.reshape(-1, 1 + len(text) + len(numbers))
            lines = block[:, 0].astype(np.int64)
            values = self._numbers(block[:, 1 + len(text) :], lines, numbers, words or {})
            columns = {name: _trimmed(block[:, 1 + index]) for index, name in enumerate(text)}
            blocks.append(pd.DataFrame(columns | dict(zip(numbers, values.T, strict=True)), lines))
        return pd.concat([block for block in blocks if len(block)] or blocks)

    def times(self, cells: pd.Series) -> Times:
        """Parse a text column of `read`."""
        day_first = day_comes_first(cells.unique())
        seconds = self.parsed(cells, lambda cell: parse_seconds(cell, day_first=day_first))
        return seconds.astype(np.int64).astype("datetime64[s]")

    def ids(self, cells: pd.Series) -> NDArray[np.object_]:
        """Check a text column of `read` that holds station ids."""
        ids = self.parsed(cells, checked_id)
        spellings: dict[str, str] = {}
        for line, station in cells.drop_duplicates().items():
            loosely = unicodedata.normalize("NFKC", station).casefold().rstrip(".")
            if (other := spellings.setdefault(loosely, station)) != station:
                log.warning(
                    "%s: %s: %r and %r are taken for two stations; if they are one, spell "
                    "it one way",
                    *(self.path, self.place(line), other, station),
                )
                break
        return ids

    def columns_of_words(self) -> set[str]:
        """The columns that, in the first rows, hold text and never a number."""
        rows = (cells for _, cells in self._split_lines() if len(cells) >= self._width)
        columns = zip(*islice(rows, _ROWS_TO_SAMPLE), strict=False)
        return {
            name for name, cells in zip(self.columns, columns, strict=False) if all_words(cells)
        }

    def parsed(self, cells: pd.Series, parse: Callable[[str], Any]) -> NDArray[np.object_]:
        """Apply `parse` once to each distinct cell. Its ValueError gets a line and a column."""
        codes, distinct = pd.factorize(cells.to_numpy(object))
        results = np.empty(len(distinct), object)
        for code, cell in enumerate(distinct):
            try:
                results[code] = parse(cell)
            except ValueError as error:
                line = cells.index[codes == code][0]
                kind = type(error) if isinstance(error, InputError) else InputError
                raise self.error(line, str(error), column=str(cells.name), kind=kind) from None
        return results[codes]

    def refuse_repeated_rows(self, keys: pd.DataFrame) -> None:
        """`keys` are the columns that identify a row, `station` among them."""
        if len(repeats := keys.index[keys.duplicated()]):
            key = keys.loc[repeats[0]]
            first = keys.index[(keys == key).all(axis="columns")][0]
            cause = f"duplicate of {self.place(first)}, with the same {', '.join(keys.columns)}"
            raise self.error(repeats[0], f"{cause} ({key['station']})")

    @property
    def _width(self) -> int:
        """The header may end in delimiters that the rows lack, and the other way round."""
        return max(index for index, column in enumerate(self.columns) if column) + 1

    def _refuse_repeated_columns(self, wanted: Sequence[str]) -> None:
        for column in wanted:
            if self.columns.count(column) > 1:
                raise self.error(self.header_line, "the column appears twice", column=column)

    def _rows(self, wanted: Sequence[int], skip_damaged: bool) -> Iterator[list[Any]]:
        """Each row's line number, then its wanted cells."""
        width = self._width
        damaged, commented = [], []
        for line, cells in self._split_lines():
            whole = len(cells) >= width and not "".join(cells[len(self.columns) :]).strip()
            if self.lines[line - 1].startswith("#"):
                if whole:  # it may be a station whose id begins that way
                    commented.append(line)
            elif whole:
                yield [line, *[cells[index] for index in wanted]]
            elif skip_damaged and line < len(self.lines):
                damaged.append(line)
            else:
                hint = "is the file truncated?" if len(cells) < width else "is a quote missing?"
                raise self.error(line, f"{len(cells)} cells where the header has {width}; {hint}")
        for lines, fault in (
            (damaged, f"does not have the header's {width} cells"),
            (commented, "begins with #"),
        ):
            if lines:
                log.warning(
                    "%s: line %d: %s; skipped %d such rows", self.path, lines[0], fault, len(lines)
                )

    def _split_lines(self) -> Iterator[tuple[int, list[str]]]:
        """Leaves out blank rows, and the header where joined files repeat it."""
        header = self.lines[self.header_line - 1]
        body = (f"{line}\n" for line in islice(self.lines, self.header_line, None))
        reader = csv.reader(body, delimiter=self.delimiter, skipinitialspace=True)
        line = self.header_line + 1
        try:
            for cells in reader:
                if any(map(str.strip, cells)) and self.lines[line - 1] != header:
                    yield line, cells
                line = self.header_line + reader.line_num + 1
        except csv.Error:
            raise self.error(line, "a cell is far too long; is a quote left open?") from None

    def _numbers(
        self,
        cells: NDArray[np.object_],
        lines: Ints,
        columns: Sequence[str],
        words: Mapping[str, float],
    ) -> Floats:
        codes, distinct = pd.factorize(cells.ravel())
        decimal_comma = uses_decimal_comma(distinct, delimiter=self.delimiter)
        values = np.empty(len(distinct))
        for code, cell in enumerate(distinct):
            try:
                values[code] = parse_number(cell, decimal_comma=decimal_comma)
            except ValueError as error:
                if (word := cell.strip().lower()) not in words:
                    row, column = divmod(int(np.argmax(codes == code)), len(columns))
                    raise self.error(lines[row], str(error), column=columns[column]) from None
                values[code] = words[word]
        return values[codes].reshape(cells.shape)


def checked_id(text: str) -> str:
    """An id is any short, printable text."""
    if not text:
        raise InputError("the id is empty")
    if len(text) > limits.MAX_ID_LENGTH:
        raise LimitError(f"the id is longer than the limit of {limits.MAX_ID_LENGTH} characters")
    if not text.isprintable():
        raise InputError(f"the id {text!r} holds a character that cannot be printed")
    return text


def _trimmed(cells: NDArray[np.object_]) -> NDArray[np.object_]:
    codes, distinct = pd.factorize(cells)
    return np.array([_plain_text(cell) for cell in distinct], object)[codes]


def _plain_text(cell: str) -> str:
    cell = cell.strip()
    protected = _PROTECTED_TEXT.fullmatch(cell)
    return protected[protected.lastindex or 0] if protected else cell
