"""Where things are in a table of prices or returns: its header, its dates and each asset's values."""

import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxport.checks import check_distinct
from jaxport.errors import InputError, listed
from jaxport.tables.dates import is_date
from jaxport.tables.numbers import is_missing, is_number
from jaxport.tables.records import ASSET_HEADINGS
from jaxport.tables.sheets import Cell, Sheet, keyword, label

Rows = list[list[Cell]]

_SURE_DATE_WORDS = {"date", "dates", "datetime", "timestamp", "yyyymm", "yyyymmdd", "datum", "fecha"}
# These can be tickers too.
_DATE_WORDS = _SURE_DATE_WORDS | {"time", "day", "week", "month", "quarter", "year", "period", "data"}
_ROW_LABELS = {"", "index", "unnamed_0"}
# In order of preference.
_PRICE_FIELDS = ("adj_close", "close", "closing_price", "price", "prc", "px_last", "last")
_RETURN_FIELDS = ("return", "returns", "ret")
_FIELDS = {*_PRICE_FIELDS, "open", "high", "low", "volume", "dividends", "stock_splits", "capital_gains"}
_FIELD = r"adj[ _.]?close|adjusted|close|open|high|low|volume"
_FLATTENED = re.compile(rf"(.+?)[ _.]({_FIELD})|({_FIELD})[ _.](.+)", re.IGNORECASE)


class Layout(NamedTuple):
    start: int  # the index, in the sheet's head, of the first row of data
    date_column: int | None
    asset_column: int | None  # in a long table
    columns: dict[int, str]  # of values, with their names
    kind: str | None  # where the headings say so


def cell_at(cells: Sequence[Cell], column: int) -> Cell:
    return cells[column] if column < len(cells) else None


def layout_of(sheet: Sheet, kind: str | None) -> Layout:
    """`kind`, if the user has stated one, picks between the columns of a long table."""
    rows = [cells for _, cells in sheet.head]
    start, date_column = _find_data(sheet, rows)
    above, body = rows[max(0, start - 3) : start], rows[start:]
    asset_column = None if date_column is None else _asset_column(above[-1], body, date_column)
    if asset_column is not None:
        return Layout(
            start, date_column, asset_column, *_value_column(sheet, above[-1], {date_column, asset_column}, kind)
        )
    return Layout(start, date_column, None, *_wide_columns(sheet, above, body, date_column))


def _names_dates(heading: Cell, words: set[str] = _DATE_WORDS) -> bool:
    return bool(set(keyword(heading).split("_")) & words)


def _whole_numbers(body: Rows, column: int) -> np.ndarray | None:
    """The column down to its first cell that is no number, if those are all whole."""
    numbers = []
    for row in body:
        if not is_number(cell := cell_at(row, column)):
            break
        if not label(cell).isdecimal():
            return None
        numbers.append(int(label(cell)))
    return np.array(numbers, float) if numbers else None


def _holds_dates(heading: Cell, body: Rows, column: int) -> bool:
    """Dates that look like plain numbers need a heading that says so, or else must run in one direction."""
    first = cell_at(body[0], column)
    if not is_date(first, serials=True):
        return False
    if not is_number(first) or _names_dates(heading, _SURE_DATE_WORDS):
        return True
    if (numbers := _whole_numbers(body, column)) is None:
        return not label(first).isdecimal() and (is_date(first) or keyword(heading) == "month")
    steps = np.diff(numbers)
    steady = len(steps) == 0 or max((steps >= 0).mean(), (steps <= 0).mean()) > 0.9
    unnamed = keyword(heading) in _ROW_LABELS or _names_dates(heading)
    return steady and (unnamed or (len(label(first)) > 5 and is_date(first)))


def _find_data(sheet: Sheet, rows: Rows) -> tuple[int, int | None]:
    """The index of the first row of data, and the column of its dates."""
    for index, (cells, following) in enumerate(pairwise(rows[:60]), 1):
        for column, cell in enumerate(cells):
            worded = column < len(following) and _names_dates(cell) and len(label(cell)) < 25
            if worded and _holds_dates(cell, rows[index:], column):
                return index, column
    for index, cells in enumerate(rows[:60]):
        filled = [cell for cell in cells if label(cell)]
        first = cells.index(filled[0])
        dated = next((c for c, cell in enumerate(cells[:3]) if is_date(cell) and not is_number(cell)), None)
        under_header = index > 0 and sum(map(bool, map(label, rows[index - 1]))) > 1
        if dated is not None and not any(map(is_number, filled)) and not (len(filled) == 1 and under_header):
            dated = None
        numeric = is_number(filled[0]) and sum(map(is_number, filled)) >= (len(filled) + 1) // 2
        if (
            dated is None
            and numeric
            and _holds_dates(cell_at(rows[index - 1], first) if index else "?", rows[index:], first)
        ):
            dated = first
        if dated is not None and index == 0:
            raise InputError(f"{sheet.name} starts with data. Add a header row that names the assets.")
        if dated is not None or (numeric and index > 0):
            return index, dated
    other_sheets = "".join(f" {note}" for note in sheet.notes if "--sheet" in note)
    raise InputError(
        f"{sheet.name} is not a table of prices or returns. It needs a header of asset names and a row for each "
        f"date, such as 2024-01-31.{other_sheets or ' For expected returns, pass their covariance with --covariance.'}"
    )


def _field(heading: Cell) -> str:
    """A heading's keyword, with the many spellings of the adjusted close made one."""
    word = keyword(heading)
    return "adj_close" if re.fullmatch(r"(close|price)?_?adj(usted)?_?(close|price|close_price)?", word) else word


def _asset_column(header: list[Cell], body: Rows, date_column: int) -> int | None:
    """In a long table, the column that names the assets. The first rows may all be of one asset."""
    if len(header) > 200:
        return None
    others = [c for c in range(len(header)) if c != date_column]

    def worded(column: int) -> bool:
        cells = [cell_at(row, column) for row in body[:200]]
        return sum(not is_number(cell) and not is_missing(cell) for cell in cells) > len(cells) / 2

    textual = [c for c in others if worded(c)]
    repeats = len({label(cell_at(row, date_column)) for row in body}) < 0.8 * len(body)
    names_a_value = any(_field(header[c]) in (*_PRICE_FIELDS, *_RETURN_FIELDS, "value") for c in others)
    for heading in ASSET_HEADINGS:
        for column in (c for c in others if keyword(header[c]) == heading):
            recurs = len({label(cell_at(row, column)) for row in body}) <= len(body) / 2
            if repeats or (recurs and (names_a_value or len(others) == 2)):
                return column
    return textual[0] if len(textual) == 1 and (repeats or names_a_value) else None


def _value_column(
    sheet: Sheet, header: list[Cell], keys: set[int | None], kind: str | None
) -> tuple[dict[int, str], str | None]:
    by_field = {_field(cell): c for c, cell in enumerate(header) if c not in keys and keyword(cell) not in _ROW_LABELS}
    wanted = (
        (*_RETURN_FIELDS, "value") if kind in ("returns", "percent") else (*_PRICE_FIELDS, *_RETURN_FIELDS, "value")
    )
    chosen = next((name for name in wanted if name in by_field), next(iter(by_field)) if len(by_field) == 1 else None)
    if chosen is None:
        raise InputError(
            f"{sheet.name} has a row for each asset and date, but no column named price or return. Rename one."
        )
    heading = label(header[by_field[chosen]])
    sheet.notes.append(f"A long table, with its values under {heading!r}.")
    return {by_field[chosen]: heading}, "prices" if chosen in _PRICE_FIELDS else None


def _wide_columns(sheet: Sheet, above: Rows, body: Rows, date_column: int | None) -> tuple[dict[int, str], str | None]:
    """Each asset's column. A download with several fields for each ticker gives its adjusted close."""
    corner = date_column or 0
    levels = [row for row in above if any(map(label, row[corner + 1 :]))] or above[-1:]
    headings = {c: label(cell) for c, cell in enumerate(levels[-1]) if c != date_column and label(cell)}

    def is_fields(row: list[Cell]) -> bool:
        words = {_field(cell) for cell in row[corner + 1 :]} - {""}
        return bool(words & set(_PRICE_FIELDS)) and (words <= _FIELDS or len(words & _FIELDS) > len(words) / 2)

    if date_column is not None and (fields := next((row for row in levels[-2:] if is_fields(row)), None)):
        tickers = next(
            (row for row in levels[-2:] if row is not fields), [None] * (corner + 1) + [Path(sheet.name).stem]
        )
        return _closes(sheet, _two_levels(tickers, fields, corner + 1)), "prices"
    matches = {c: match for c, name in headings.items() if (match := _FLATTENED.fullmatch(name))}
    pairs = {c: (match[1] or match[4], _field(match[2] or match[3])) for c, match in matches.items()}
    if len(pairs) == len(headings) and len({field for _, field in pairs.values()}) > 1:
        return _closes(sheet, pairs), "prices"
    return _only_assets(sheet, _asset_names(sheet, levels, corner, date_column), body, date_column), None


def _two_levels(tickers: Sequence[Cell], fields: Sequence[Cell], first: int) -> dict[int, tuple[str, str]]:
    pairs, ticker, field = {}, "", ""
    for column in range(first, max(len(fields), len(tickers))):
        if label(cell_at(tickers, column)) or label(cell_at(fields, column)):
            # Merged cells leave the outer level blank after its first column.
            ticker, field = label(cell_at(tickers, column)) or ticker, _field(cell_at(fields, column)) or field
            pairs[column] = ticker, field
    return pairs


def _closes(sheet: Sheet, pairs: dict[int, tuple[str, str]]) -> dict[int, str]:
    """Of columns that are each a (ticker, field), every ticker's most preferred price."""
    prices = {column: pair for column, pair in pairs.items() if pair[1] in _PRICE_FIELDS}
    check_distinct((" ".join(pair) for pair in prices.values()), sheet.name)
    chosen: dict[str, int] = {}
    for column, (ticker, field) in prices.items():
        if _PRICE_FIELDS.index(field) <= _PRICE_FIELDS.index(prices[chosen.get(ticker, column)][1]):
            chosen[ticker] = column
    taken = dict.fromkeys(prices[column][1].replace("_", " ") for column in chosen.values())
    sheet.notes.append(f"Took each asset's {' or '.join(taken)} column.")
    return {column: ticker for ticker, column in chosen.items()}


def _asset_names(sheet: Sheet, levels: Rows, corner: int, date_column: int | None) -> dict[int, str]:
    """The header's names. It may have a row of units or field codes beneath it."""

    def names_in(row: list[Cell]) -> dict[int, str]:
        return {c: label(cell) for c, cell in enumerate(row) if c != date_column and label(cell)}

    def is_header(row: list[Cell]) -> bool:
        return _names_dates(cell_at(row, corner)) or keyword(cell_at(row, corner)) in ASSET_HEADINGS

    names = names_in(levels[-1])
    if len(levels) > 1 and names_in(levels[-2]).keys() >= names.keys():
        all_alike = len(set(names.values())) == 1 < len(names)
        if all_alike or (is_header(levels[-2]) and not is_header(levels[-1])):
            sheet.notes.append(f"Skipped the row under the header: {listed(names.values(), 3)}.")
            return names_in(levels[-2])
    return names


def _only_assets(sheet: Sheet, columns: dict[int, str], body: Rows, date_column: int | None) -> dict[int, str]:
    """Without the columns that number the rows, or that hold only words."""

    def labels_rows(column: int) -> bool:
        if column > (date_column or 0):
            return False
        numbers = _whole_numbers(body, column)
        counts = numbers is not None and ((abs(np.diff(numbers)) == 1).all() or _names_dates(columns[column]))
        return counts or keyword(columns[column]) in _ROW_LABELS

    def only_words(column: int) -> bool:
        texts = (label(cell) for row in body if not is_missing(cell := cell_at(row, column)))
        wordy = (not any(map(str.isdigit, text)) for text in texts)
        return next(wordy, False) and all(wordy)

    dropped = [columns.pop(c) for c in list(columns) if labels_rows(c) or only_words(c)]
    if named := [name for name in dropped if keyword(name) not in _ROW_LABELS]:
        sheet.notes.append(f"Dropped, as row numbers or words: {listed(named)}.")
    return columns
