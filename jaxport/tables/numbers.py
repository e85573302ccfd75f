"""Cells as numbers: decimal marks, thousands separators, percent and currency signs, and missing values."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import SupportsFloat, cast

import numpy as np

from jaxport.errors import InputError
from jaxport.tables.cells import Cell, cell_at
from jaxport.tables.sheets import Sheet
from jaxport.tables.vocabulary import marks

_NOT_FOUND = marks("not_found")
_MISSING = marks("missing") | _NOT_FOUND | {""}
# #REF!, #NAME? and their translations, a column too narrow to show its number, and LibreOffice's numbered errors.
_FORMULA_ERROR = re.compile(r"#[^\s#]{3,14}[!?]|#{3,}|err:\d{3}", re.IGNORECASE)
_ORNAMENTS = re.compile(r"[\s'\u2019$\u20ac\u00a3\u00a5\u20b9\u200b]|(?<![a-z])(usd|eur|gbp|chf|jpy)(?![a-z])")
_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)(e[+-]?\d+)?")
# One mark before exactly three digits can separate thousands or decimals.
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_WRITTEN = {
    mark: re.compile(rf"[+-]?(\d*|\d{{1,3}}(\{other}\d{{2,3}})*\{other}\d{{3}})(\{mark}\d*)?(e[+-]?\d+)?")
    for mark, other in (".,", ",.")
}


def is_missing(cell: Cell) -> bool:
    """Tell whether the cell has no value, which is also so if its formula failed."""
    if isinstance(cell, str):
        return cell.strip().casefold() in _MISSING or is_formula_error(cell)
    return cell is None or cell != cell


def is_formula_error(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_FORMULA_ERROR.fullmatch(cell.strip()))


def is_not_found(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.strip().casefold() in _NOT_FOUND


def _bare(text: str) -> str:
    text = _ORNAMENTS.sub("", text.casefold()).replace("\u2212", "-").replace("%", "")
    if text.startswith("(") and text.endswith(")"):
        return "-" + text[1:-1]
    return "-" + text[:-1] if text.endswith("-") else text


def is_number(cell: Cell) -> bool:
    if isinstance(cell, str):
        return bool(_NUMBER.fullmatch(_bare(cell)))
    return hasattr(cell, "__float__") and cell == cell and not isinstance(cell, bool)


def _decimal_mark(sheet: Sheet, cells: Iterable[Cell]) -> str:
    certain: dict[str, str] = {}
    doubtful = ""
    whole = False
    texts = dict.fromkeys(cell for cell in cells if isinstance(cell, str))
    if sheet.delimiter == "," and not any("," in text for text in texts) and all(x.count(".") < 2 for x in texts):
        return "."  # the commonest case needs no look at each number
    for text in {_bare(cell): None for cell in texts if is_number(cell)}:
        fits = [mark for mark, pattern in _WRITTEN.items() if pattern.fullmatch(text)]
        marked = [mark for mark in ".," if mark in text]
        if _EITHER.fullmatch(text):
            doubtful = text
        elif marked and fits:
            certain.setdefault(fits[0] if len(fits) == 1 else marked[0], text)
        whole |= not marked
    if len(certain) > 1:
        raise InputError(f"{sheet.name} mixes decimal points ({certain['.']}) and commas ({certain[',']}). Use one.")
    if certain or not doubtful:
        return next(iter(certain), ".")
    mark = doubtful[-4]
    if sheet.delimiter == "," or (mark == "." and not sheet.delimiter):
        return "."
    if whole:
        raise InputError(
            f"In {sheet.name}, {doubtful} could be decimals or thousands. Pass --decimal point or --decimal comma."
        )
    return mark


def rough_numbers(sheet: Sheet, rows: Sequence[Sequence[Cell]], columns: Sequence[int]) -> np.ndarray:
    """Return the cells as an array (rows, columns), with NaN for whatever is no number.

    It is for judging a layout, and never fails.
    """
    values = np.full((len(rows), len(columns)), np.nan)
    for place, column in enumerate(columns):
        cells = [cell_at(row, column) for row in rows]
        try:
            reader = Numbers(sheet, cells)
        except InputError:
            continue
        values[:, place] = [reader.or_nan(cell) for cell in cells]
    return np.where(np.isfinite(values), values, np.nan)


class Numbers:
    """Reads one sheet's numbers, in the format that its sample cells show."""

    def __init__(self, sheet: Sheet, sample: Iterable[Cell]) -> None:
        marks = {"point": ".", ".": ".", "comma": ",", ",": ","}
        if sheet.decimal is not None and sheet.decimal not in marks:
            raise InputError(f"decimal must be point or comma, not {sheet.decimal!r}.")
        self._name = sheet.name
        self._mark = marks[sheet.decimal] if sheet.decimal else _decimal_mark(sheet, sample)
        self.saw_percent = False
        self.saw_bare = False
        self.formula_errors: list[str] = []  # where they are

    def one(self, cell: Cell, line: int, column: str) -> float:
        """Parse one cell, with NaN for a missing value. 5% is 0.05."""
        if is_missing(cell):
            if is_formula_error(cell):
                self.formula_errors.append(f"{str(cell).strip()} under {column} in line {line}")
            return math.nan
        if is_number(cell):
            if not isinstance(cell, str):
                return float(cast(SupportsFloat, cell))
            if _WRITTEN[self._mark].fullmatch(text := _bare(cell)):
                text = text.replace("," if self._mark == "." else ".", "").replace(",", ".")
                self.saw_percent |= "%" in cell
                self.saw_bare |= "%" not in cell and float(text) not in (0, -99.99, -999)
                return float(text) / (100 if "%" in cell else 1)
        fix = "Check --decimal" if is_number(cell) else "Correct it, or leave the cell empty"
        raise InputError(f"{self._name}, line {line}: {str(cell)[:40]!r} under {column} is not a number. {fix}.")

    def or_nan(self, cell: Cell) -> float:
        """Parse a cell that is only looked at, and so must cause no error."""
        try:
            return self.one(cell, 0, "")
        except InputError:
            return math.nan

    def row(self, cells: Sequence[Cell], line: int, columns: Sequence[str]) -> np.ndarray:
        if self._mark == ".":
            try:
                values = np.array([math.nan if cell == "" else cell for cell in cells], float)
                self.saw_bare = self.saw_bare or bool((np.nan_to_num(values) != 0).any())
                return values
            except (TypeError, ValueError):
                pass
        return np.array([self.one(cell, line, column) for cell, column in zip(cells, columns)])
