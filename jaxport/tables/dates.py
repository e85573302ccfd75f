"""Cells as dates, and how often they come."""

import re
from collections.abc import Sequence
from datetime import date, datetime, timedelta

import numpy as np

from jaxport.errors import InputError
from jaxport.tables.sheets import Cell, label

_TIME = r"(?:[T ,]+(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([ap]m)? ?(?:z|utc|gmt|[+-]\d\d:?\d\d)?)?"
_PARTS = re.compile(rf"(\d{{1,4}})([-/. ]) ?(\d{{1,2}})\2 ?(\d{{1,4}})\.?{_TIME}", re.IGNORECASE)
_MONTH = re.compile(r"(\d{4})[-/.m](\d{1,2})|(\d{1,2})[-/.](\d{4})", re.IGNORECASE)
_QUARTER = re.compile(r"(\d{4})[- ]?q([1-4])|q([1-4])[- ]?(\d{4})", re.IGNORECASE)
_COMPACT = re.compile(r"((?:18|19|20|21)\d\d)(?:(\d\d)(\d\d)?)?")
_MONTH_NAME = re.compile(r"(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*", re.IGNORECASE)
_MONTH_AND_YEAR = re.compile(r"([a-z]+)\.?[- /']+(\d\d)", re.IGNORECASE)
_ORDERS = {"dmy": "day", "mdy": "month", "ymd": "year"}
_EXCEL_EPOCH = datetime(1899, 12, 30)

# Name, periods in a year, and the range of the median gap in days.
_FREQUENCIES = (
    ("daily", 252, 0.9, 4),
    ("weekly", 52, 6, 8),
    ("fortnightly", 26, 13, 16),
    ("monthly", 12, 27, 33),
    ("quarterly", 4, 85, 95),
    ("half-yearly", 2, 175, 190),
    ("yearly", 1, 355, 375),
)


def _year(digits: str) -> int:
    """Two digits mean the latest such year up to 2068, as in POSIX."""
    return int(digits) if len(digits) > 2 else int(digits) + (2000 if int(digits) < 69 else 1900)


def parse_date(cell: Cell, order: str, serials: bool = False) -> datetime | None:
    """The local date and time, or None. `serials` also takes spreadsheet day numbers and Unix times."""
    if isinstance(cell, date) and cell == cell:
        return datetime(*cell.timetuple()[:6])
    text = label(cell)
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
            parsed = parser.parse(text, default=datetime(1, 1, 1), dayfirst=True, ignoretz=True)
            return parsed if parsed.year > 1 else None
    except (ValueError, OverflowError):
        pass
    return None


def is_date(cell: Cell, serials: bool = False) -> bool:
    return any(parse_date(cell, order, serials) for order in _ORDERS)


def parse_dates(name: str, cells: Sequence[Cell], order: str | None, notes: list[str]) -> np.ndarray:
    """A column whose every cell is a date. `order` is "dmy", "mdy" or "ymd", for when the column cannot tell."""
    if order not in (None, *_ORDERS):
        raise InputError(f"dates must be dmy, mdy or ymd, not {order!r}.")
    distinct = list(dict.fromkeys(cells))
    readings = {key: [parse_date(cell, key, True) for cell in distinct] for key in ([order] if order else _ORDERS)}
    possible = {key: np.array(days, "datetime64[s]") for key, days in readings.items() if all(days)}
    if not possible:
        misfits = [label(distinct[days.index(None)]) for days in readings.values()]
        if order:
            raise InputError(f"In {name}, {misfits[0]} is no date in the order {order}. Check --dates.")
        raise InputError(f"{name} mixes day-first ({misfits[1]}) and month-first ({misfits[0]}) dates. Use one order.")
    # A two-digit year seldom leads, so that reading counts only if it puts the rows in better order.
    if "ymd" in possible and any(_turns(possible["ymd"]) >= _turns(x) for key, x in possible.items() if key != "ymd"):
        del possible["ymd"]
    (chosen, dates), *others = possible.items()
    for other, alternative in others:
        if (differs := dates != alternative).any():
            doubt = f"{label(distinct[differs.argmax()])} could be {_ORDERS[chosen]} or {_ORDERS[other]} first"
            raise InputError(f"In {name}, {doubt}. Pass {' or '.join(f'--dates {key}' for key in possible)}.")
    if not others:
        notes.append(f"Dates were read as {_ORDERS[chosen]} first.")
    position = {cell: i for i, cell in enumerate(distinct)}
    return dates[[position[cell] for cell in cells]]


def _turns(dates: np.ndarray) -> int:
    """How many steps go against the column's main direction."""
    steps = np.diff(dates).astype(int)
    return int(min((steps > 0).sum(), (steps < 0).sum()))


def frequency_of(dates: np.ndarray) -> tuple[str, float | None]:
    """The name of the frequency of rising dates, and its periods in a year if it is a usual one."""
    gap = float(np.median(np.diff(dates) / np.timedelta64(1, "D")))
    for name, periods, shortest, longest in _FREQUENCIES:
        if shortest <= gap <= longest:
            if name == "daily" and gap < 2 and np.is_busday(dates.astype("datetime64[D]")).mean() < 0.75:
                return "daily (weekends included)", 365
            return name, periods
    return ("intraday" if gap < 1 else "irregular"), None


def day_of(moment: np.datetime64) -> str:
    return str(moment).removesuffix("T00:00:00")
