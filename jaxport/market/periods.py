"""The stretches of time that returns are for."""

from typing import NamedTuple

import numpy as np

from jaxport.tables.frequencies import DAY, frequency_of, long_gaps

_MONTH = np.timedelta64(1, "M")
# A date this late in its month stands for the month's end, and one this early for its start.
_MONTH_END_FROM = 25 * DAY
_MONTH_START_UNTIL = 3 * DAY


class Periods(NamedTuple):
    starts: np.ndarray
    ends: np.ndarray


def calendar_of(dates: np.ndarray | None, are_prices: bool) -> np.ndarray | None:
    """Return the rising dates between which the periods lie.

    A table of returns does not say when its first period began, nor one after a hole. Those get the usual length.
    """
    if dates is None or are_prices:
        return dates
    after_holes = dates[np.r_[0, long_gaps(dates) + 1]]
    if months := _months_apart(dates):
        month = after_holes.astype("datetime64[M]")
        into_month = after_holes - month
        earlier = month - months * _MONTH
        starts = np.where(into_month >= _MONTH_END_FROM, earlier + _MONTH - DAY, earlier + into_month)
    else:
        starts = after_holes - np.sort(np.diff(dates))[(len(dates) - 1) // 2]
    return np.union1d(dates, starts.astype(dates.dtype))


def periods_ending(ends: np.ndarray | None, calendar: np.ndarray | None) -> Periods | None:
    return None if ends is None or calendar is None else Periods(calendar[np.searchsorted(calendar, ends) - 1], ends)


def as_labels(periods: Periods) -> Periods | None:
    """Return the periods if each date only names the month or week that begins then. None if it cannot be so."""
    dates = np.unique(periods.ends)
    if (months := _months_apart(dates)) and (dates - dates.astype("datetime64[M]") <= _MONTH_START_UNTIL).all():
        return Periods(*((x.astype("datetime64[M]") + months * _MONTH - DAY).astype(x.dtype) for x in periods))
    are_mondays = np.is_busday(dates.astype("datetime64[D]"), weekmask="Mon").mean() > 0.5
    if frequency_of(dates).periods_per_year == 52 and are_mondays:
        sundays = (np.busday_offset(x.astype("datetime64[D]"), 0, "forward", weekmask="Sun") for x in periods)
        return Periods(*(x.astype(dates.dtype) for x in sundays))
    return None


def _months_apart(dates: np.ndarray) -> int:
    """Return the months between the dates, or zero if they come more often than monthly."""
    return int(12 // (frequency_of(dates).periods_per_year or np.inf))
