"""Finds runs of zero returns that stand for no trading at all, as a filled-in price gives."""

from typing import NamedTuple

import numpy as np

# So many returns of exactly zero in a row are padding, if chance would give them less often than the odds. Daily
# data need more, since a week's holiday may have been filled in.
_PADDING_DAYS = 10
_PADDING_PERIODS = 5
_PADDING_ODDS = 1e-9
# An asset can be padded before its listing, through a halt and after its end.
_MOST_RUNS = 3
# A run that only this many returns follow still counts as the last: a stray quote does not revive an asset.
_STRAY_RETURNS = 3


class StaleRuns(NamedTuple):
    """For each asset, how many of its returns are padding: at its start, further in, and at its end."""

    leading: np.ndarray
    inner: np.ndarray
    trailing: np.ndarray


def stale_runs_in(returns: np.ndarray, periods_per_year: float | None) -> StaleRuns:
    shortest = _PADDING_PERIODS if periods_per_year and periods_per_year <= 52 else _PADDING_DAYS
    is_zero = returns == 0
    padding = StaleRuns(*np.zeros((3, returns.shape[1]), int))
    for asset in np.flatnonzero(is_zero.sum(0) >= shortest):
        zeros = is_zero[~np.isnan(returns[:, asset]), asset]
        for start, end in _unlikely_runs(zeros, shortest) if not zeros.all() else ():
            if len(zeros) - end <= _STRAY_RETURNS and start > 0:
                padding.trailing[asset] = max(padding.trailing[asset], len(zeros) - start)
            else:
                (padding.inner if start else padding.leading)[asset] += end - start
    return padding


def _unlikely_runs(zeros: np.ndarray, shortest: int) -> np.ndarray:
    """Return the (start, end) of the longest few runs, if the rest of the series makes them all but impossible."""
    runs = np.flatnonzero(np.diff(np.r_[False, zeros, False])).reshape(-1, 2)
    runs = runs[np.argsort(runs[:, 0] - runs[:, 1], kind="stable")]
    longest, others = np.split(runs[:, 1] - runs[:, 0], [_MOST_RUNS])
    odds = (others.sum() + 1) / (len(zeros) - longest.sum() + 2)
    # A rate that is set now and then, or a price that seldom trades, has many long runs.
    stands_out = longest >= max(shortest, 3 * others.max(initial=0))
    return runs[:_MOST_RUNS][stands_out & (odds**longest < _PADDING_ODDS)]
