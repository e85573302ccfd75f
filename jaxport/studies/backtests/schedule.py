"""The moments at which a backtest decides."""

import numpy as np

from jaxport.arrays import Indices
from jaxport.errors import InputError
from jaxport.market.timeline import Timeline
from jaxport.tables.frequencies import DAY, week_numbers, weekdays_of

_MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
CALENDAR_PERIODS = ("week", *_MONTHS_IN)
_FRIDAY = 4
_SUNDAY = 6


def decision_moments(timeline: Timeline, window: int, every: int | str, lag: int) -> Indices:
    """Return those that have a whole window before them, and at least one period after their trade."""
    end = len(timeline.returns) - lag
    if end <= window:
        shorter = "a shorter window or lag; both are" if lag else "a shorter window; it is"
        raise InputError(
            f"A window of {window:,} returns leaves nothing to test on: the history has {len(timeline.returns):,}. "
            f"Give {shorter} counted in rows."
        )
    if isinstance(every, int):
        return np.arange(window, end, every)
    if timeline.periods is None:
        raise InputError(f"The history has no dates, so no {every} ends. Give every as a number of rows.")
    last_rows = np.flatnonzero(np.diff(_calendar_numbers(timeline.periods.ends, every))) + 1
    moments = last_rows[(last_rows >= window) & (last_rows < end)]
    if not len(moments):
        raise InputError(f"No {every} ends between the first window and the last row. Give a shorter window or period.")
    return moments


def _calendar_numbers(dates: np.ndarray, period: str) -> np.ndarray:
    """Number the weeks, months, quarters or years that the dates lie in."""
    if period in _MONTHS_IN:
        return dates.astype("datetime64[M]").astype(int) // _MONTHS_IN[period]
    rows_by_weekday = np.bincount(weekdays_of(dates), minlength=7)
    starts_on_sunday = rows_by_weekday[_SUNDAY] > 2 * rows_by_weekday[_FRIDAY]  # as on the exchanges of the Gulf
    return week_numbers(dates + int(starts_on_sunday) * DAY)
