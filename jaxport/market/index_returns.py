"""A benchmark's own history, and its returns over the periods of the assets'."""

from typing import NamedTuple

import numpy as np

from jaxport.errors import InputError, listed
from jaxport.market.histories import opened, panel_of
from jaxport.market.periods import Periods, periods_ending
from jaxport.market.returns import history_of
from jaxport.market.screening import Screening
from jaxport.runtime.progress import no_report
from jaxport.tables.dates import day_of
from jaxport.tables.frequencies import frequency_of
from jaxport.tables.sheets import Reading, Source

# Holidays differ between markets, so this share of the assets' dates may be absent from the benchmark's.
_MOST_ABSENT = 0.1


class IndexReturns(NamedTuple):
    name: str
    values: np.ndarray  # simple returns, as fractions
    periods: Periods | None = None  # without them, they are matched by position
    notes: tuple[str, ...] = ()


def read_index(source: Source, reading: Reading, kind: str | None) -> IndexReturns:
    """From a table with one series of prices or returns."""
    panel = panel_of(opened(source, reading), reading, kind, no_report)
    if len(panel.assets) > 1:
        raise InputError(
            f"A benchmark is one series, but {panel.name} has {listed(panel.assets)}. Keep one of them. For weights "
            "by asset, give a column of the market's names and one headed weight."
        )
    if panel.dates is None and np.isnan(panel.values[1:]).any():
        raise InputError(f"The benchmark {panel.assets[0]} has gaps and no dates. Fill them in, or give dates.")
    history = history_of(panel, kind, None, Screening(keep_all=True))
    returns = history.returns
    periods = periods_ending(returns.dates, history.calendar)
    return IndexReturns(returns.assets[0], returns.values[:, 0], periods, tuple(returns.notes))


def over_periods(index: IndexReturns, periods: Periods | None, count: int) -> IndexReturns:
    """Its return in each of `count` periods. Dated returns that are more frequent are compounded."""
    if index.periods is None or periods is None:
        if len(index.values) != count:
            undated = "it has" if index.periods is None else "the market's scenarios have"
            raise InputError(
                f"The benchmark has {len(index.values):,} returns and the market {count:,}, and {undated} no dates "
                "to match them by. Give dates to both, or one return for each period."
            )
        if index.periods is None and periods is None:
            return index
        note = "For lack of dates, the benchmark's returns were matched by row."
        return index._replace(periods=periods, notes=(*index.notes, note))
    if np.array_equal(index.periods.ends, periods.ends):
        return index._replace(periods=periods)
    own_ends, rows = np.unique(index.periods.ends, return_index=True)
    unit = _unit_of_matching(own_ends, np.unique(periods.ends))
    own_ends, starts, ends = (_in_units(dates, unit) for dates in (own_ends, _all_starts(periods), periods.ends))
    first, last = np.searchsorted(own_ends, starts, "right"), np.searchsorted(own_ends, ends, "right")
    is_absent = ~np.isin(ends, own_ends)
    _check_coverage(index, periods, is_absent, (last == 0) | (ends > own_ends[-1]))
    growth = 1 + index.values[rows]
    values = np.array([growth[a:b].prod() - 1 for a, b in zip(first, last)])
    notes = index.notes
    if is_absent.any():
        days = listed(map(day_of, periods.ends[is_absent]), 3)
        notes += (f"Warning: the benchmark has no value on {days}, so its level there is that of the date before.",)
    return IndexReturns(index.name, values, periods, notes)


def _unit_of_matching(own: np.ndarray, theirs: np.ndarray) -> str:
    """Vendors stamp a month or a week with different days, and a day with different hours."""
    frequency = frequency_of(theirs).periods_per_year
    if frequency is None or (own_frequency := frequency_of(own).periods_per_year) is None:
        return "s"
    if own_frequency < min(frequency, 252):
        raise InputError("The benchmark's dates are further apart than the assets'. Give it at their frequency.")
    if own_frequency == frequency <= 52:
        return "M" if frequency <= 12 else "W"
    return "D"


def _in_units(dates: np.ndarray, unit: str) -> np.ndarray:
    if unit == "W":
        return (dates.astype("datetime64[D]").astype(int) + 3) // 7  # day 0 is a Thursday
    return dates.astype(f"datetime64[{unit}]").astype(int)


def _all_starts(periods: Periods) -> np.ndarray:
    """One that is not known is taken to be of the usual length."""
    is_known = ~np.isnat(periods.starts)
    usual = np.sort((periods.ends - periods.starts)[is_known])[is_known.sum() // 2]
    return np.where(is_known, periods.starts, periods.ends - usual)


def _check_coverage(index: IndexReturns, periods: Periods, is_absent: np.ndarray, is_outside: np.ndarray) -> None:
    assert index.periods is not None
    if is_outside.any():
        own, theirs = (f"{day_of(x.ends.min())} to {day_of(x.ends.max())}" for x in (index.periods, periods))
        raise InputError(
            f"The benchmark's returns run from {own}, but the assets' from {theirs}. Give it for the whole time, or "
            "shorten the assets' history."
        )
    if is_absent.mean() > _MOST_ABSENT:
        raise InputError(
            f"The benchmark has no value on {is_absent.sum():,} of the assets' {len(is_absent):,} dates, such as "
            f"{day_of(periods.ends[is_absent][0])}. Give it on the same dates."
        )
