"""CSV, xlsx, Parquet and DataFrames as one thing: numbered rows of cells."""

import csv
import re
import unicodedata
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, cast

from numpy.typing import ArrayLike

from jaxport.checks import MAX_ASSETS, check_size
from jaxport.errors import InputError, listed, unknown
from jaxport.tables.text import check_file, read_text

if TYPE_CHECKING:
    import pandas as pd
    from openpyxl.worksheet.worksheet import Worksheet

# Text, a number, a date or None, as the file's library gave it.
Cell: TypeAlias = object
# A file's path, a DataFrame, or anything that makes one.
Source: TypeAlias = Path | ArrayLike | Mapping[str, ArrayLike]
Row = tuple[int, list[Cell]]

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


@dataclass
class Sheet:
    """Rows that are not blank. The rest is read only once, as it is needed."""

    name: str
    head: list[Row]
    rest: Iterator[Row]
    delimiter: str = ""
    decimal: str | None = None
    notes: list[str] = field(default_factory=list)

    def rows_from(self, index: int) -> Iterator[Row]:
        return chain(self.head[index:], self.rest)


def label(cell: Cell) -> str:
    """A cell as a name, without padding. A whole number from a spreadsheet gets no decimals."""
    if cell is None or cell != cell:
        return ""
    text = str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)
    return unicodedata.normalize("NFC", text).strip().strip("\u200b\ufeff")


def keyword(cell: Cell) -> str:
    """A heading with letter case and punctuation folded away.

    >>> keyword(" Adj. Close* ")
    'adj_close'
    """
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", label(cell)).casefold()).strip("_")


def _sheet_of(
    name: str, rows: Iterable[Row], notes: list[str], delimiter: str = "", decimal: str | None = None
) -> Sheet:
    filled = (row for row in rows if any(map(label, row[1])))
    head, cells = [], 0
    for row in filled:
        if len(row[1]) > _MAX_COLUMNS:
            check_size(len(row[1]))
        head.append(row)
        cells += len(row[1])
        if len(head) >= _HEAD_ROWS or (cells > _HEAD_CELLS and len(head) > 30):
            break
    if not head:
        raise InputError(f"{name} holds no data. Check the file.")
    return Sheet(name, head, filled, delimiter, decimal, notes)


def file_format(path: Path) -> str:
    """xlsx, parquet or text, by the first bytes and not by the name."""
    check_file(path)
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{path.name} is an old or encrypted Excel file. Save it as xlsx or CSV.")
    return {b"PK\x03\x04": "xlsx", b"PAR1": "parquet"}.get(magic, "text")


def open_sheet(source: Source, reading: Reading) -> Sheet:
    notes: list[str] = []
    if not isinstance(source, str | Path):
        return _sheet_of("the table", _frame_rows(_as_frame(source)), notes, decimal=reading.decimal)
    path = Path(source)
    if (kind := file_format(path)) == "text":
        return text_sheet(path.name, read_text(path, notes, reading.encoding), notes, reading)
    rows = _workbook_rows(path, reading.sheet, notes) if kind == "xlsx" else _frame_rows(_read_parquet(path))
    return _sheet_of(path.name, rows, notes, decimal=reading.decimal)


def text_sheet(name: str, text: str, notes: list[str], reading: Reading) -> Sheet:
    declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
    delimiter = declared[1] if declared else _delimiter(text)

    def rows() -> Iterator[Row]:
        reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True)
        try:
            for cells in islice(reader, 1 if declared else 0, None):
                yield reader.line_num, cast(list[Cell], cells)
        except csv.Error as error:
            raise InputError(f"{name}, line {reader.line_num}: {error}. Look for an unclosed quote.") from None

    return _sheet_of(name, rows(), notes, delimiter, reading.decimal)


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))


def _delimiter(text: str) -> str:
    """The separator that splits most lines into the same number of cells. Commas come last: they can be decimal."""
    lines = [re.sub(r'"[^"]*"', "x", line.strip("\n")) for line in islice(filter(str.strip, _lines(text)), 40)]
    best, best_count = ",", len(lines) / 3
    for candidate in "\t;|,":
        counts = Counter(line.count(candidate) for line in lines if candidate in line)
        agreeing = max(counts.values(), default=0)
        if candidate != "," and counts.total() >= 0.7 * len(lines):
            return candidate
        if agreeing > best_count:
            best, best_count = candidate, agreeing
    spaced = best == "," and not any("," in line for line in lines) and all(" " in line.strip() for line in lines)
    return " " if spaced else best


def _read_parquet(path: Path) -> "pd.DataFrame":
    import pandas as pd
    import pyarrow.parquet as parquet

    try:
        metadata = parquet.read_metadata(path)
        check_size(max(1, metadata.num_columns // 9), metadata.num_rows)
        return pd.read_parquet(path)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"{path.name} is damaged Parquet ({str(error)[:80]}). Export it again.") from None


def _as_frame(source: Source) -> "pd.DataFrame":
    import pandas as pd

    if isinstance(source, pd.DataFrame):
        return source
    try:
        table = pd.DataFrame(source)
    except (TypeError, ValueError):
        raise InputError(f"Expected a file's path or a table, not {type(source).__name__}.") from None
    if isinstance(table.columns, pd.RangeIndex):
        table.columns = table.columns + 1
    return table


def _frame_rows(table: "pd.DataFrame") -> Iterator[Row]:
    import pandas as pd

    levels = [table.index.get_level_values(i) for i in range(table.index.nlevels)]
    # A lone index is never an asset, whatever its name.
    headings = [level.name if len(levels) > 1 and level.name else "index" for level in levels]
    levels = [level.to_timestamp() if isinstance(level, pd.PeriodIndex) else level for level in levels]
    for depth in range(table.columns.nlevels):
        last = depth == table.columns.nlevels - 1
        yield (0, [*(headings if last else [None] * len(levels)), *map(str, table.columns.get_level_values(depth))])
    if nested := [i for i, cell in enumerate(table.iloc[:1].to_numpy().ravel()) if not pd.api.types.is_scalar(cell)]:
        table = table.astype(dict.fromkeys(table.columns[nested], str))
    plain = all(dtype == "float64" for dtype in table.dtypes)
    values = table.to_numpy() if plain else table.astype(object).where(table.notna(), None).to_numpy()
    for number, (row, *keys) in enumerate(zip(values, *levels), 1):
        yield number, [*keys, *row.tolist()]


def _workbook_rows(path: Path, wanted: str | None, notes: list[str]) -> Iterator[Row]:
    import openpyxl

    try:
        with path.open("rb") as file:
            if sum(item.file_size for item in zipfile.ZipFile(file).infolist()) > 4 * 2**30:
                raise InputError(f"{path.name} unpacks to more than the limit of 4 GB. Use fewer assets or periods.")
            sheets = {x.title: x for x in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets}
            if wanted is not None and wanted not in sheets:
                raise unknown("sheet", wanted, sheets)
            for sheet in sheets.values():
                sheet.reset_dimensions()  # some programs declare a wrong size
            tables = [title for title, sheet in sheets.items() if _looks_like_a_table(sheet)] or list(sheets)[:1]
            if wanted is None and len(tables) > 1:
                notes.append(f"Read the sheet {tables[0]!r} of {path.name}; --sheet picks another of {listed(tables)}.")
            for number, cells in enumerate(sheets[wanted or tables[0]].iter_rows(values_only=True), 1):
                yield number, list(cells)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, KeyError, OSError, ValueError, SyntaxError):
        raise InputError(f"{path.name} is not a readable xlsx workbook. Save it again as xlsx or CSV.") from None


def _looks_like_a_table(sheet: "Worksheet") -> bool:
    rows = sheet.iter_rows(max_row=50, values_only=True)
    return sum(sum(cell is not None for cell in row) >= 2 for row in rows) >= 3
