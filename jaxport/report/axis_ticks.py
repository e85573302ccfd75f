"""Where a backtest's axes are ticked, in its plot and on its page alike."""

import numpy as np
import pandas as pd

_MOST_DATE_TICKS = 7
_MOST_LOG_TICKS = 10
_MONTHS_APART = (1, 2, 3, 6, 12, 24, 60, 120, 240, 600)
# Wealth that spans this factor is drawn on a log scale.
_LOG_SPAN = 10


def date_ticks(dates: pd.Index) -> dict[pd.Timestamp, str]:
    """Return the first days of round months or years with their labels, or none if the dates span too few.

    >>> list(date_ticks(pd.date_range("2020-02-10", "2021-10-20")).values())[:4]
    ['Apr 2020', 'Jul 2020', 'Oct 2020', 'Jan 2021']
    """
    if not isinstance(dates, pd.DatetimeIndex):
        return {}
    starts = pd.date_range(dates[0].ceil("D"), dates[-1], freq="MS", unit="s")
    months = 12 * starts.year + starts.month - 1
    step = next((step for step in _MONTHS_APART if (months % step == 0).sum() <= _MOST_DATE_TICKS), _MONTHS_APART[-1])
    ticks = starts[months % step == 0]
    labels = ticks.strftime("%Y" if step >= 12 else "%b %Y")
    return dict(zip(ticks, labels)) if len(ticks) > 1 else {}


def log_ticks(wealth: np.ndarray) -> list[float]:
    """Return the ticks of a log scale, or none if the wealth is better drawn on a linear one. Ruin has no place on it.

    >>> log_ticks(np.array([0.0, 0.8, 1.0, 30.0])), log_ticks(np.array([1.0, 9.0]))
    ([1.0, 2.0, 5.0, 10.0, 20.0], [])
    """
    low = wealth[wealth > 0].min()
    high = wealth.max()
    if high < _LOG_SPAN * low:
        return []
    powers = np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
    ticks = np.outer(10**powers, (1, 2, 5)).ravel()
    if ((low <= ticks) & (ticks <= high)).sum() > _MOST_LOG_TICKS:
        ticks = 10 ** powers[powers % np.ceil(len(powers) / _MOST_LOG_TICKS) == 0]
    return ticks[(low <= ticks) & (ticks <= high)].tolist()
