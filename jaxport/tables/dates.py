"""Cells as dates."""

import re
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from functools import lru_cache

import numpy as np

from jaxport.errors import AmbiguousDatesError, InputError
from jaxport.tables.cells import Cell, label
from jaxport.tables.vocabulary import MONTHS, term, terms

_TIME = r"(?:[T ,]+(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([ap]m)? ?(?:z|utc|gmt|[+-]\d\d:?\d\d)?)?"
_PARTS = re.compile(rf"(\d{{1,4}})([-/. ]) ?(\d{{1,2}})\2 ?(\d{{1,4}})\.?{_TIME}", re.IGNORECASE)
_ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d", re.ASCII)
_MONTH = re.compile(r"(\d{4})[-/.m](\d{1,2})|(\d{1,2})[-/.](\d{4})", re.IGNORECASE)
_QUARTER = re.compile(r"(\d{4})[- ]?q([1-4])|q([1-4])[- ]?(\d{4})", re.IGNORECASE)
_COMPACT = re.compile(r"((?:18|19|20|21)\d\d)(?:(\d\d)(\d\d)?)?")
_MONTH_NAME = re.compile(r"(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*", re.IGNORECASE)
_MONTH_AND_YEAR = re.compile(r"([a-z]+)\.?[- /']+(\d\d)", re.IGNORECASE)
_NAMED_MONTH = re.compile(r"[a-z]+\.?[-, /']+(\d\d|\d{4})|\d{4}[- /][a-z]+\.?", re.IGNORECASE)
_WORD = re.compile(r"[^\W\d_]+\.?")
_FILLERS = terms("dates", "fillers")
_WEEKDAY_FIRST = re.compile(r"[^\W\d_]+(?:-feira)?\.?,? +(?=\d{1,4}\D+\d+\D+\d|\d{1,2}\D{3,}\d{4})")
_BARE_HOUR = re.compile(r"(?<=\d[ T])(\d{1,2})[- ]?([ap]m)$", re.IGNORECASE)
_EAST_ASIAN = re.compile(r"(\d{4})[\u5e74\ub144] ?(\d\d?)[\u6708\uc6d4] ?(?:(\d\d?)[\u65e5\uc77c])?")
_ORDERS = {"dmy": "day", "mdy": "month", "ymd": "year"}
_EXCEL_EPOCH = datetime(1899, 12, 30)


def _year(digits: str) -> int:
    """Two digits mean the latest such year up to 2068, as in POSIX."""
    return int(digits) if len(digits) > 2 else int(digits) + (2000 if int(digits) < 69 else 1900)


def _in_english(text: str) -> str:
    """Rewrite a date with English names for its month and time of day.

    >>> _in_english("2 de diciembre de 2024"), _in_english("2024-01-02 11-AM")
    ('2 dec 2024', '2024-01-02 11:00 AM')
    """

    def translated(match: re.Match[str]) -> str:
        word = term(match[0])
        return "" if word in _FILLERS else MONTHS.get(word, match[0])

    if match := _EAST_ASIAN.fullmatch(text):
        return "-".join(filter(None, match.groups()))
    text = _BARE_HOUR.sub(r"\1:00 \2", text)
    if weekday := _WEEKDAY_FIRST.match(text):
        rest = _WORD.sub(translated, text[weekday.end() :])
        if _MONTH_NAME.search(rest) or _PARTS.fullmatch(rest):  # or else that first word is the month
            text = text[weekday.end() :]
    return " ".join(_WORD.sub(translated, text).split())


def parse_date(cell: Cell, order: str, serials: bool = False) -> datetime | None:
    """Return the local date and time, or None. `serials` also takes spreadsheet day numbers and Unix times."""
    if isinstance(cell, date) and cell == cell:
        return datetime(*cell.timetuple()[:6])
    return _parsed(label(cell), order, serials)


@lru_cache(maxsize=2**16)  # the files of a folder have the same dates
def _parsed(text: str, order: str, serials: bool) -> datetime | None:
    text = _in_english(text) if _WORD.search(text) else text
    try:
        if match := _PARTS.fullmatch(text):
            first, _, second, third, hour, minute, seconds, half = match.groups()
            day, month = (first, second) if order == "dmy" else (second, first)
            year, month, day = (first, second, third) if len(first) == 4 or order == "ymd" else (third, month, day)
            hours = int(hour or 0) % 12 + 12 * (half.lower() == "pm") if half else int(hour or 0)
            return datetime(_year(year), int(month), int(day), hours, int(minute or 0), int(seconds or 0))
        if match := _COMPACT.fullmatch(text):
            return datetime(int(match[1]), int(match[2] or 1), int(match[3] or 1))
        if (match := _MONTH.fullmatch(text)) and (serials or "." not in text):
            return datetime(int(match[1] or match[4]), int(match[2] or match[3]), 1)
        if match := _QUARTER.fullmatch(text):
            return datetime(int(match[1] or match[4]), 3 * int(match[2] or match[3]), 1)
        if serials and re.fullmatch(r"\d{5}([.,]\d+)?", text):
            return _EXCEL_EPOCH + timedelta(float(text.replace(",", ".")))
        if serials and re.fullmatch(r"\d{9,10}|\d{12,13}", text):
            return datetime(1970, 1, 1) + timedelta(seconds=int(text) / (1000 if len(text) > 10 else 1))
        if _MONTH_NAME.search(text) and re.search(r"\d\d", text):
            from dateutil import parser

            if match := _MONTH_AND_YEAR.fullmatch(text):
                text = f"{match[1]} {_year(match[2])}"
            text = re.sub(r"^(\d\d?)\. ?", r"\1 ", text)  # an ordinal's point, as in "1. Dec"
            parsed = parser.parse(text, default=datetime(1, 1, 1), dayfirst=True, ignoretz=True)
            return parsed if parsed.year > 1 else None
    except (ValueError, OverflowError):
        pass
    return None


def is_date(cell: Cell, serials: bool = False) -> bool:
    return any(parse_date(cell, order, serials) for order in _ORDERS)


def period_named_by(cell: Cell) -> str | None:
    """Return the pandas frequency of the month, the quarter or the year that a date names, or None for a day.

    >>> [period_named_by(text) for text in ("2024-03", "Mar 2024", "2024Q1", "2024", "20240301")]
    ['M', 'M', 'Q', 'Y', None]
    """
    text = _in_english(label(cell))
    if match := _COMPACT.fullmatch(text):
        return None if match[3] else "M" if match[2] else "Y"
    if _QUARTER.fullmatch(text):
        return "Q"
    return "M" if _MONTH.fullmatch(text) or _NAMED_MONTH.fullmatch(text) else None


def parse_dates(name: str, cells: Sequence[Cell], order: str | None, notes: list[str]) -> tuple[np.ndarray, str | None]:
    """Return a column whose every cell is a date, and its order if only one fits.

    `order` is "dmy", "mdy" or "ymd", for when the column cannot tell.
    """
    if order not in (None, *_ORDERS):
        raise InputError(f"dates must be dmy, mdy or ymd, not {order!r}.")
    if all(isinstance(cell, str) and _ISO_DAY.fullmatch(cell) for cell in cells):  # far quicker, and never in doubt
        return np.array(cells, "datetime64[D]").astype("datetime64[s]"), None
    distinct = list(dict.fromkeys(cells))
    readings = {key: [parse_date(cell, key, True) for cell in distinct] for key in ([order] if order else _ORDERS)}
    possible = {key: np.array(days, "datetime64[s]") for key, days in readings.items() if all(days)}
    if not possible:
        misfits = [label(distinct[days.index(None)]) for days in readings.values()]
        if order:
            raise InputError(f"In {name}, {misfits[0]} is no date in the order {order}. Check --dates.")
        raise InputError(f"{name} mixes day-first ({misfits[1]}) and month-first ({misfits[0]}) dates. Use one order.")
    # A two-digit year seldom leads, so that reading counts only if it puts the rows in better order.
    if "ymd" in possible and any(turns(possible["ymd"]) >= turns(x) for key, x in possible.items() if key != "ymd"):
        del possible["ymd"]
    (chosen, dates), *others = possible.items()
    for other, alternative in others:
        if (differs := dates != alternative).any():
            doubt = f"{label(distinct[differs.argmax()])} could be {_ORDERS[chosen]} or {_ORDERS[other]} first"
            raise AmbiguousDatesError(f"In {name}, {doubt}. Pass {' or '.join(f'--dates {key}' for key in possible)}.")
    if not others:
        notes.append(f"Dates were read as {_ORDERS[chosen]} first.")
    position = {cell: i for i, cell in enumerate(distinct)}
    return dates[[position[cell] for cell in cells]], None if others else chosen


def turns(dates: np.ndarray) -> int:
    """Return how many steps go against the column's main direction."""
    steps = np.diff(dates).astype(int)
    return int(min((steps > 0).sum(), (steps < 0).sum()))


def day_of(moment: np.datetime64) -> str:
    return str(moment).removesuffix("T00:00:00")
