"""A table's cells as names and headings."""

import re
import unicodedata
from collections.abc import Sequence
from typing import TypeAlias

# Text, a number, a date or None, as the file's library gave it.
Cell: TypeAlias = object
Rows: TypeAlias = list[list[Cell]]
# With its line number in the file.
Row: TypeAlias = tuple[int, list[Cell]]


def cell_at(cells: Sequence[Cell], column: int) -> Cell:
    return cells[column] if column < len(cells) else None


def label(cell: Cell) -> str:
    """Return a cell as a name, without padding. A whole number from a spreadsheet gets no decimals."""
    if type(cell) is str and cell.isascii():  # nearly every cell of a text file
        return cell.strip()
    if cell is None or cell != cell:
        return ""
    text = str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)
    return unicodedata.normalize("NFC", text).strip().strip("\u200b\ufeff")


def keyword(cell: Cell) -> str:
    """Return a heading with letter case and punctuation folded away.

    >>> keyword(" Adj. Close* ")
    'adj_close'
    """
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", label(cell)).casefold()).strip("_")


def has_digit(cell: Cell) -> bool:
    return any(map(str.isdigit, label(cell)))
