"""What a missing price means. Markets and backtests both go by this, as docs/reference/estimation.md states.

An asset's last price is carried forward to its next, so no move is lost. A short gap is a holiday, and a
longer one a halt. After its latest price, an asset is on holiday until the gap outlasts one; then it has stopped.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Bool

from jaxport.arrays import AssetMask, Indices
from jaxport.tables.frequencies import DAY

Cells: TypeAlias = Bool[np.ndarray, "T N"]
Rows: TypeAlias = Bool[np.ndarray, " T"]

# The longest holidays, such as the Lunar New Year, leave up to this many days between two prices.
_LONGEST_HOLIDAY_DAYS = 14
# One missing row is a holiday at any frequency, unless the silence is longer than this.
_LONGEST_SILENCE_DAYS = 100
# Without dates, a holiday has fewer rows than this.
_UNDATED_HALT_ROWS = 5
# A price that is carried forward hides correlations, so halts may take up at most this share of a history.
MOST_HALTED = 0.1
# An asset needs prices in this share of its rows to be at the table's frequency at all.
LEAST_QUOTED = 0.6
# Isolated missing prices are in at most this share of the rows.
_MOST_ISOLATED = 0.01
# A move across one is within three standard deviations of two periods.
_ORDINARY_MOVE = 3 * 2**0.5
# Estimates skip a row on which this share of the assets is on holiday, unless that would take this share of all rows.
_HOLIDAY_OF_MANY = 0.05
_MOST_SKIPPED = 0.5


class Gaps(NamedTuple):
    """The rows between two of an asset's prices in which it has none."""

    is_holiday: Cells
    is_halt: Cells


def days_since_start(dates: np.ndarray | None) -> np.ndarray | None:
    return None if dates is None else (dates - dates[0]) / DAY


def gaps_in(is_quoted: Cells, days: np.ndarray | None) -> Gaps:
    """Tell the holidays from the halts. `days` counts from any date to each row's."""
    is_holiday = np.zeros_like(is_quoted)
    is_halt = np.zeros_like(is_quoted)
    for asset in np.flatnonzero(~is_quoted.all(0) & is_quoted.any(0)):
        quoted = np.flatnonzero(is_quoted[:, asset])
        missing = np.diff(quoted) - 1
        if days is None:
            is_short = missing < _UNDATED_HALT_ROWS
        else:
            is_short = (missing == 1) | (np.diff(days[quoted]) <= _LONGEST_HOLIDAY_DAYS)
        rows = quoted[0] + np.flatnonzero(~is_quoted[quoted[0] : quoted[-1], asset])
        is_holiday[rows, asset] = np.repeat(is_short, missing)
        is_halt[rows, asset] = np.repeat(~is_short, missing)
    return Gaps(is_holiday, is_halt)


def have_stopped(last_rows: Indices, now: int, days: np.ndarray | None) -> AssetMask:
    """Tell which assets, with their latest prices in these rows, have by `now` been silent too long for a holiday."""
    missed_rows = now - last_rows
    if days is None:
        return missed_rows >= _UNDATED_HALT_ROWS
    missed_days = days[now] - days[last_rows]
    return ((missed_rows >= 2) & (missed_days >= _LONGEST_HOLIDAY_DAYS)) | (missed_days > _LONGEST_SILENCE_DAYS)


def are_isolated_missing_prices(is_gap: Cells, returns: np.ndarray) -> bool:
    """Tell whether the gaps are only a few lone cells with ordinary moves across them, which look like missing data.

    Leaving out their periods then hides nothing. `returns` (T - 1, N) are from each asset's latest price.
    """
    rows, assets = np.nonzero(is_gap)
    if len(rows) > max(1, _MOST_ISOLATED * len(is_gap)) or (np.diff(rows) < 2).any():
        return False
    return bool((abs(returns[rows, assets]) <= _ORDINARY_MOVE * np.nanstd(returns[:, assets], 0)).all())


def common_closes(is_quoted: Cells, is_holiday: Cells) -> Rows:
    """Return the rows of prices to estimate from: the first, the last, and those that are no holiday.

    An asset whose price moves a row after the others' would seem less correlated with them than it is. So a
    return runs on to the next close that the assets share.
    """
    quoted = is_quoted.sum(0)
    is_regularly_quoted = quoted >= LEAST_QUOTED * (quoted + is_holiday.sum(0))
    closed = (is_holiday & is_regularly_quoted).sum(1)
    is_skipped = (closed > 0) & (closed >= _HOLIDAY_OF_MANY * (closed + is_quoted.sum(1)))
    is_skipped[[0, -1]] = False
    leaves_enough = is_skipped.mean() <= _MOST_SKIPPED and (~is_skipped).sum() > 2
    return ~is_skipped | (not leaves_enough)


def periods_a_year(rows_a_year: float | None, closes: Rows) -> float | None:
    """Return how many of the returns between these closes make a year, since some span several rows."""
    if rows_a_year is None or closes.all():
        return rows_a_year
    return rows_a_year * float(closes.sum() - 1) / (len(closes) - 1)
