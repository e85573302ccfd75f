"""CSV, xlsx, Parquet and DataFrames as one thing: numbered rows of cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, cast

from numpy.typing import ArrayLike

from jaxport.checks import MAX_ASSETS, check_size
from jaxport.errors import InputError, NoTableError
from jaxport.tables.cells import Cell, Row, label
from jaxport.tables.data_files import ZIP_MARK, File, one_file
from jaxport.tables.frames import as_frame, frame_rows, read_parquet
from jaxport.tables.text import decoded
from jaxport.tables.workbooks import workbook_rows

if TYPE_CHECKING:
    import pandas as pd

# A path, a DataFrame, or anything that makes one.
Source: TypeAlias = Path | ArrayLike | Mapping[str, ArrayLike]
# A heading, or a position from 1.
Column: TypeAlias = str | int

# Layout and number format are judged from the first rows.
_HEAD_ROWS = 2_000
_HEAD_CELLS = 200_000
# A download with all its price fields has this many columns for each asset.
_MAX_COLUMNS = 9 * MAX_ASSETS


@dataclass(frozen=True)
class Reading:
    """How to read a file, where it cannot tell by itself."""

    encoding: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    dates: str | None = None
    header_row: int | None = None  # its line; 0 if there is none
    date_column: Column | None = None  # 0 if there is none
    asset_column: Column | None = None
    value_column: Column | Sequence[Column] | None = None
    skip_bad_prices: bool = False  # whether a price at or below zero counts as missing

    def __post_init__(self) -> None:
        for column in (self.date_column, self.asset_column, *self.value_columns):
            if not isinstance(column, str | Integral | None):
                raise InputError(f"Give a column by its heading, or by its position from 1, not as {column!r:.60}.")

    @property
    def value_columns(self) -> list[Column]:
        if self.value_column is None:
            return []
        is_list = isinstance(self.value_column, Iterable) and not isinstance(self.value_column, str)
        return list(cast(Sequence[Column], self.value_column)) if is_list else [cast(Column, self.value_column)]


@dataclass
class Sheet:
    """Rows that are not blank. The rest is read only once, as it is needed."""

    name: str
    head: list[Row]
    rest: Iterator[Row]
    delimiter: str = ""
    decimal: str | None = None
    notes: list[str] = field(default_factory=list)
    length: int | None = None  # about how many rows there are
    text: str = ""  # all of it, if it is a text file
    is_all_in_head: bool = False

    @property
    def has_own_header(self) -> bool:
        """A DataFrame or a Parquet file says which its header is."""
        return self.head[0][0] == 0

    def rows_from(self, index: int) -> Iterator[Row]:
        return chain(self.head[index:], self.rest)


def _sheet_of(name: str, rows: Iterable[Row], notes: list[str], reading: Reading, length: int | None) -> Sheet:
    filled = (row for row in rows if any(map(label, row[1])))
    head = []
    cells = 0
    is_all = True
    for row in filled:
        if len(row[1]) > _MAX_COLUMNS:
            check_size(len(row[1]))
        head.append(row)
        cells += len(row[1])
        if len(head) >= _HEAD_ROWS or (cells > _HEAD_CELLS and len(head) > 30):
            is_all = False
            break
    if not head:
        raise NoTableError(f"{name} holds no data. Check the file.")
    return Sheet(name, head, filled, decimal=reading.decimal, notes=notes, length=length, is_all_in_head=is_all)


def open_sheet(source: Source | File, reading: Reading, name: str = "the table") -> Sheet:
    """`name` is what messages call a table that has no file."""
    if isinstance(source, str | Path):
        source = one_file(source)
    if not isinstance(source, File):
        return _frame_sheet(name, as_frame(source), reading)
    notes: list[str] = []
    name = source.name
    data = source.read()
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old or encrypted Excel file. Save it as xlsx or CSV.")
    if data.startswith(ZIP_MARK):
        return _sheet_of(name, workbook_rows(name, data, reading.sheet, notes), notes, reading, None)
    if data.startswith(b"PAR1"):
        return _frame_sheet(name, read_parquet(name, data), reading)
    return _text_sheet(name, decoded(name, data, notes, reading.encoding), notes, reading)


def _frame_sheet(name: str, table: "pd.DataFrame", reading: Reading) -> Sheet:
    sheet = _sheet_of(name, frame_rows(table), [], reading, len(table))
    if table.index.name is not None and table.index.name in (reading.date_column, reading.asset_column):
        sheet.head[table.columns.nlevels - 1][1][0] = table.index.name
    return sheet


def _text_sheet(name: str, text: str, notes: list[str], reading: Reading) -> Sheet:
    declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
    delimiter = declared[1] if declared else _delimiter(text)

    def rows() -> Iterator[Row]:
        reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True)
        try:
            for cells in islice(reader, 1 if declared else 0, None):
                yield reader.line_num, cast(list[Cell], cells)
        except csv.Error as error:
            raise InputError(f"{name}, line {reader.line_num}: {error}. Look for an unclosed quote.") from None

    sheet = _sheet_of(name, rows(), notes, reading, text.count("\n") + 1)
    sheet.delimiter = delimiter
    sheet.text = text
    return sheet


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))


def _delimiter(text: str) -> str:
    """Return the separator that splits most lines into the same number of cells.

    Commas come last: they can be decimal.
    """
    lines = [re.sub(r'"[^"]*"', "x", line.strip("\n")) for line in islice(filter(str.strip, _lines(text)), 40)]
    best = ","
    best_count = len(lines) / 3
    for candidate in "\t;|,":
        counts = Counter(line.count(candidate) for line in lines if candidate in line)
        agreeing = max(counts.values(), default=0)
        if candidate != "," and counts.total() >= 0.7 * len(lines):
            return candidate
        if agreeing > best_count:
            best = candidate
            best_count = agreeing
    spaced = best == "," and not any("," in line for line in lines) and all(" " in line.strip() for line in lines)
    return " " if spaced else best
