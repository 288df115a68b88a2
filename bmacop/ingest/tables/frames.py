"""A pandas DataFrame, read by the same rules as a table in a file."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bmacop.arrays import Floats
from bmacop.errors import InputError
from bmacop.ingest.tables.numbers import all_words
from bmacop.ingest.tables.sheet import Sheet, column_keys
from bmacop.ingest.tables.text import read_lines

Tabular: TypeAlias = str | PathLike[str] | pd.DataFrame


def open_table(
    table: Tabular, required: Collection[str], *, aliases: Mapping[str, str], name: str
) -> Sheet:
    """A file or a DataFrame that has the `required` columns. Errors call a DataFrame `name`."""
    if isinstance(table, pd.DataFrame):
        return FrameSheet.of(table, aliases, name).having(required)
    if not isinstance(table, str | PathLike):
        cause = f"expected a path or a pandas DataFrame, not {type(table).__name__}"
        raise InputError(cause, place=name)
    path = Path(table).expanduser()
    return Sheet.require(path, read_lines(path), required, aliases=aliases)


@dataclass(frozen=True)
class FrameSheet(Sheet):
    """Rows are indexed by their position, and errors name them as `iloc` counts them."""

    frame: pd.DataFrame

    @classmethod
    def of(cls, frame: pd.DataFrame, aliases: Mapping[str, str], name: str) -> Self:
        levels = [level for level in frame.index.names if level and level not in frame.columns]
        frame = frame.reset_index(levels) if levels else frame
        titles = tuple(_title(column) for column in frame.columns)
        return cls(name, (), -1, ",", titles, column_keys(titles, aliases), frame)

    @property
    def simulated(self) -> bool:
        return bool(self.frame.attrs.get("simulated"))

    def row_name(self, line: Any) -> str:
        return "columns" if line == self.header_line else f"row {line}"

    def read(
        self,
        *,
        text: Sequence[str] = (),
        numbers: Sequence[str] = (),
        words: Mapping[str, float] | None = None,
        skip_damaged: bool = False,
    ) -> pd.DataFrame:
        self._refuse_repeated_columns([*text, *numbers])
        columns: dict[str, Any] = {name: _as_text(self._cells(name)) for name in text}
        return pd.DataFrame(columns | {name: self._as_numbers(name) for name in numbers})

    def columns_of_words(self) -> set[str]:
        return {
            name
            for name, (_, cells) in zip(self.columns, self.frame.items(), strict=True)
            if cells.dtype.kind not in "fiu" and all_words(_as_text(cells))
        }

    def _cells(self, column: str) -> pd.Series:
        return self.frame.iloc[:, self.columns.index(column)]

    def _as_numbers(self, column: str) -> Floats:
        cells = self._cells(column)
        if cells.dtype.kind == "m":
            cells = cells.dt.total_seconds() / 3600
        if cells.dtype.kind in "fiu":
            values = cells.to_numpy(float, na_value=np.nan)
            if not np.isinf(values).any():
                return values
        return self._numbers(_as_text(cells)[:, None], np.arange(len(cells)), [column], {})[:, 0]


def _title(column: object) -> str:
    levels = column if isinstance(column, tuple) else (column,)
    return "/".join(filter(None, map(str, levels))).strip()


def _as_text(cells: pd.Series) -> NDArray[np.object_]:
    """Each cell as a file would hold it. A missing one, whose code is -1, is empty."""
    codes, distinct = pd.factorize(cells)
    return np.array([*map(_written, distinct), ""], object)[codes]


def _written(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return (cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)).strip()
