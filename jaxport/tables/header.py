"""Where the data start in a table of prices or returns, and which column has the dates."""

from collections.abc import Sequence
from itertools import pairwise, zip_longest
from typing import NamedTuple

import numpy as np

from jaxport import checks
from jaxport.errors import InputError, NoTableError, unknown
from jaxport.notes import Code, code_of
from jaxport.tables.cells import Cell, Rows, cell_at, keyword, label
from jaxport.tables.dates import is_date, parse_date, turns
from jaxport.tables.frequencies import frequency_of
from jaxport.tables.numbers import is_missing, is_number
from jaxport.tables.sheets import Column, Reading, Sheet
from jaxport.tables.vocabulary import ROW_LABELS, mentions, term, terms

# The header must be among this many rows, unless the user says where it is.
SEARCHED_ROWS = 60
# Dates that look like numbers are sought among this many columns, unless a heading names them.
_LATEST_DATE_COLUMN = 6
_SURE_DATE_WORDS = terms("dates", "headings")
_DATE_WORDS = (*_SURE_DATE_WORDS, *terms("dates", "possible_headings"))
NO_HEADER_FIX = "Add a header row that names the assets, or pass --header-row 0 to number them."


class Start(NamedTuple):
    row: int  # the index, in the sheet's head, of the first row of data
    date_column: int | None


def find_start(sheet: Sheet, reading: Reading) -> Start:
    """Afterwards the sheet has a header above its data, and its dates run down."""
    if reading.header_row is not None:
        return _under_stated_header(sheet, reading)
    rows = [cells for _, cells in sheet.head]
    if reading.date_column is not None:
        return _by_stated_dates(sheet, rows, reading.date_column)
    found = _under_date_heading(rows) or _first_data(rows)
    if (found is None or found.date_column is None) and _turn_if_dates_run_across(sheet):
        return Start(1, 0)
    if found is None:
        raise _not_a_table(sheet)
    if found.row == 0:
        raise InputError(f"{sheet.name} starts with data. {NO_HEADER_FIX}")
    return found


def column_in(header: Sequence[Cell], wanted: Column, flag: str) -> int:
    """Return the index of a column that the user gave by its heading or its position."""
    for spelling in (label, keyword):
        if spelling(wanted) and spelling(wanted) in (headings := list(map(spelling, header))):
            return headings.index(spelling(wanted))
    if label(wanted).isdecimal() and 1 <= int(wanted) <= len(header):
        return int(wanted) - 1
    raise unknown(f"column for {flag}:", wanted, filter(None, map(label, header)))


def names_dates(heading: Cell, words: Sequence[str] = _DATE_WORDS) -> bool:
    return mentions(heading, words)


def whole_numbers(body: Rows, column: int) -> np.ndarray | None:
    """Return the column down to its first cell that is no number, if those are all whole."""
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
    if not is_number(first) or names_dates(heading, _SURE_DATE_WORDS):
        return True
    if (numbers := whole_numbers(body, column)) is None:
        return not label(first).isdecimal() and (is_date(first) or keyword(heading) == "month")
    steps = np.diff(numbers)
    steady = len(steps) == 0 or max((steps >= 0).mean(), (steps <= 0).mean()) > 0.9
    unnamed = keyword(heading) in ROW_LABELS or names_dates(heading)
    return steady and (unnamed or (len(label(first)) > 5 and is_date(first)))


def _under_date_heading(rows: Rows) -> Start | None:
    for index, (cells, following) in enumerate(pairwise(rows[:SEARCHED_ROWS]), 1):
        short = (c for c, cell in enumerate(cells[: len(following)]) if isinstance(cell, str) and len(label(cell)) < 25)
        worded = [c for c in short if names_dates(cells[c])]
        # "Date" comes before "Listing date".
        for column in sorted(worded, key=lambda c: term(cells[c]) not in _SURE_DATE_WORDS):
            if _holds_dates(cells[column], rows[index:], column):
                return Start(index, column)
    return None


def _first_data(rows: Rows) -> Start | None:
    """Return the first row that starts with a date, or that is mostly numbers and is not the first of all."""
    for index, cells in enumerate(rows[:SEARCHED_ROWS]):
        filled = [cell for cell in cells if label(cell)]
        given = [cell for cell in filled if not is_missing(cell)] or filled
        under_header = index > 0 and sum(map(bool, map(label, rows[index - 1]))) > 1
        dated = next((c for c, cell in enumerate(cells[:3]) if is_date(cell) and not is_number(cell)), None)
        if dated is not None and (any(map(is_number, given)) or (len(given) == 1 and under_header)):
            return Start(index, dated)
        if index and (compact := _compact_dates(rows[index:])) is not None:
            return Start(index, compact)
        if is_number(given[0]) and sum(map(is_number, given)) >= (len(given) + 1) // 2:
            first = cells.index(given[0])
            if _holds_dates(cell_at(rows[index - 1], first) if index else "?", rows[index:], first):
                return Start(index, first)
            if index > 0:
                return Start(index, None)
    return None


def _compact_dates(body: Rows) -> int | None:
    """Return the first column in which every cell is a date such as 20240131 or 202401, in order."""
    for column, first in enumerate(body[0][:_LATEST_DATE_COLUMN]):
        if len(label(first)) in (6, 8) and is_date(first) and (numbers := whole_numbers(body, column)) is not None:
            are_dates = len(set(numbers)) > 2 and all(is_date(number) for number in set(numbers.tolist()))
            if are_dates and _holds_dates("?", body, column):
                return column
    return None


def stated_header_line(sheet: Sheet, reading: Reading) -> int:
    """Return the line that the user has named as the header's, or 0 for none."""
    line = checks.whole("header_row", reading.header_row, 0)
    if sheet.has_own_header:
        raise InputError(f"{sheet.name} has its own column names, so --header-row does not apply. Leave it out.")
    if line and line not in dict(sheet.head):
        raise InputError(f"Line {line} of {sheet.name} is empty, or far from its top. Check --header-row.")
    return line


def _under_stated_header(sheet: Sheet, reading: Reading) -> Start:
    line = stated_header_line(sheet, reading)
    header = dict(sheet.head).get(line)
    below = [row for row in sheet.head if row[0] > line]
    first = next((i for i, (_, cells) in enumerate(below) if any(is_number(x) or is_date(x) for x in cells)), None)
    if first is None:
        raise InputError(f"{sheet.name} has no numbers under line {line}. Check --header-row.")
    if first:
        sheet.notes.append(f"Skipped what stands above line {below[first][0]}, which holds no data.")
    body = [cells for _, cells in below[first:]]
    headings: list[Cell] = header or ["?"] * max(map(len, body))
    if reading.date_column is None:
        dated = [c for c, heading in enumerate(headings) if _holds_dates(heading, body, c)]
        date_column = min(dated, key=lambda c: not names_dates(headings[c]), default=None)
    elif label(reading.date_column) == "0":
        date_column = None
    else:
        date_column = column_in(headings, reading.date_column, "--date-column")
    if header is None:
        # Assets are numbered from 1, unless the user goes on to pick columns by their positions.
        by_position = date_column is None or reading.asset_column is not None or reading.value_columns
        headings = [str(c + 1 - (not by_position and c > (date_column or 0))) for c in range(len(headings))]
        if date_column is not None:
            headings[date_column] = "date"
    sheet.head = [(max(line, 1), headings), *below[first:]]
    return Start(1, date_column)


def _by_stated_dates(sheet: Sheet, rows: Rows, wanted: Column) -> Start:
    if label(wanted) == "0":
        first = next((i for i, cells in enumerate(rows) if i and any(map(is_number, cells))), None)
        if first is None:
            raise _not_a_table(sheet)
        return Start(first, None)
    if label(wanted).isdecimal():
        header = -1
        column = int(wanted) - 1
    else:
        headers = [i for i, cells in enumerate(rows[:SEARCHED_ROWS]) if keyword(wanted) in map(keyword, cells)]
        header = headers[-1] if headers else max(range(len(rows[:SEARCHED_ROWS])), key=lambda i: len(rows[i]))
        column = column_in(rows[header], wanted, "--date-column")
    first = next((i for i in range(header + 1, len(rows)) if is_date(cell_at(rows[i], column), serials=True)), None)
    if first is None:
        example = label(cell_at(rows[len(rows) // 2], column))[:40]
        raise InputError(
            f"Column {wanted} of {sheet.name} holds no dates that can be read, but {example!r} and the like. "
            "Write them as 2024-01-31, or check --date-column."
        )
    if first == 0:
        raise InputError(f"{sheet.name} starts with data. {NO_HEADER_FIX}")
    return Start(first, column)


def _turn_if_dates_run_across(sheet: Sheet) -> bool:
    """Swap rows and columns if there is a row for each asset under a header of dates."""
    for index, (_, cells) in enumerate(sheet.head[:SEARCHED_ROWS]):
        filled = [c for c, cell in enumerate(cells) if label(cell)]
        if len(filled) < 4 or not is_date(cells[filled[-1]]):
            continue
        dated = [c for c in filled if is_date(cells[c])]
        if is_number(cells[filled[-1]]) and not _head_numbered_periods(sheet, index, dated):
            continue
        if len(dated) > len(filled) / 2 and dated[0] > 0:
            assets = [row for _, row in sheet.rows_from(index + 1) if any(map(is_number, row[dated[0] :]))]
            columns = list(zip_longest(cells, *assets))
            names = next((column for column in columns[: dated[0]] if any(map(label, column[1:]))), columns[0])
            turned = [["date", *names[1:]], *map(list, columns[dated[0] : filled[-1] + 1])]
            sheet.head = list(enumerate(turned, 1))
            sheet.rest = iter(())
            sheet.length = len(turned)
            sheet.notes.append("The dates run across, so rows were read as columns.")
            return len(turned[0]) > 1
    return False


def _head_numbered_periods(sheet: Sheet, index: int, dated: list[int]) -> bool:
    """Tell whether a row's numbers, such as years, are dates and not assets: evenly spaced, over named rows."""
    stamps = (parse_date(sheet.head[index][1][column], "ymd") for column in dated)
    dates = np.array(list(filter(None, stamps)), "datetime64[s]")
    is_steady = len(dates) >= 3 and turns(dates) == 0 and frequency_of(np.unique(dates)).periods_per_year is not None
    below = [cell for _, cells in sheet.head[index + 1 : index + 2] for cell in cells[: dated[0]] if label(cell)]
    return is_steady and not any(map(is_date, below)) and any(not is_number(cell) for cell in below)


def _not_a_table(sheet: Sheet) -> InputError:
    for (_, above), (line, cells) in pairwise(sheet.head[:SEARCHED_ROWS]):
        column, stamp = next((c, label(cell)) for c, cell in enumerate(cells) if label(cell))
        meant_as_date = names_dates(cell_at(above, column)) or sum(map(str.isdigit, stamp)) >= 6
        if meant_as_date and any(map(is_number, cells[column + 1 :])):
            return InputError(
                f"{sheet.name}, line {line}: {stamp[:40]!r} is not a date that can be read. Write dates as "
                "2024-01-31, or pass --date-column (0 if the rows have no dates)."
            )
    other_sheets = "".join(f" {note}" for note in sheet.notes if code_of(note) is Code.OTHER_SHEETS)
    return NoTableError(
        f"{sheet.name} is not a table of prices or returns. It needs a header of asset names and a row for each "
        "date, such as 2024-01-31; --header-row and --date-column say where those are."
        f"{other_sheets or ' For expected returns, pass their covariance with --covariance.'}"
    )
