"""How often dates come."""

from typing import NamedTuple

import numpy as np

from jaxport.tables.dates import turns


class Frequency(NamedTuple):
    name: str
    periods_per_year: float | None = None


UNDATED = Frequency("undated")
IRREGULAR = Frequency("irregular")
# With the range of the gap in days.
_USUAL = {
    Frequency("daily", 252): (0.9, 4),
    Frequency("weekly", 52): (6, 8),
    Frequency("fortnightly", 26): (13, 16),
    Frequency("monthly", 12): (27, 33),
    Frequency("quarterly", 4): (85, 95),
    Frequency("half-yearly", 2): (175, 190),
    Frequency("yearly", 1): (355, 375),
}
# Five days in seven are weekdays, and the share in a random draw strays from that.
_WEEKDAYS = 0.75
_WEEKDAYS_IN_A_DRAW = 0.85


def gaps_in_days(dates: np.ndarray) -> np.ndarray:
    return np.diff(dates) / np.timedelta64(1, "D")


def week_numbers(dates: np.ndarray) -> np.ndarray:
    """Number the weeks, which run from Monday to Sunday."""
    return (dates.astype("datetime64[D]").astype(int) + 3) // 7  # day 0 is a Thursday


def long_gaps(dates: np.ndarray, least_days: float = 12) -> np.ndarray:
    """Return the rows of the rising dates after which some seem to be missing."""
    gaps = gaps_in_days(dates)
    return np.flatnonzero(gaps > max(1.9 * np.median(gaps), least_days))


def frequency_of(dates: np.ndarray | None) -> Frequency:
    """Return the frequency of rising dates.

    Half of the gaps must fit it, so that a haphazard choice of days has none.
    """
    if dates is None or len(dates) < 2:
        return UNDATED
    gaps = gaps_in_days(dates)
    for frequency, (shortest, longest) in _USUAL.items():
        if shortest <= np.median(gaps) <= longest and ((shortest <= gaps) & (gaps <= longest)).mean() >= 0.5:
            if np.median(gaps) < 2:
                return _with_weekends(frequency, dates, _WEEKDAYS)
            # A week of seven days with most of them missing could be any calendar.
            return frequency if _with_weekends(frequency, dates, _WEEKDAYS_IN_A_DRAW) == frequency else IRREGULAR
    return Frequency("intraday") if np.median(gaps) < 1 else IRREGULAR


def frequency_drawn_from(dates: np.ndarray) -> Frequency:
    """Return the frequency of the series from which these rising dates were drawn at random.

    Its period is their shortest gap.
    """
    gaps = gaps_in_days(dates)
    for frequency, (shortest, longest) in _USUAL.items():
        if shortest <= gaps.min() <= longest:
            period = 365.25 / (frequency.periods_per_year or 1)
            off_the_grid = abs(gaps - period * np.rint(gaps / period)) > (longest - shortest) / 2 + 0.5
            if frequency.name == "daily" or off_the_grid.mean() < 0.1:
                return _with_weekends(frequency, dates, _WEEKDAYS_IN_A_DRAW)
    return frequency_of(dates)


def _with_weekends(frequency: Frequency, dates: np.ndarray, most_weekdays: float) -> Frequency:
    if frequency.name == "daily" and np.is_busday(dates.astype("datetime64[D]")).mean() < most_weekdays:
        return Frequency("daily (weekends included)", 365)
    return frequency


def is_shuffled(dates: np.ndarray) -> bool:
    """Tell whether the dates run in neither direction, beyond what a few misplaced rows or blocks explain."""
    return turns(dates) > max(2, len(dates) // 10)


def is_resampled(dates: np.ndarray) -> bool:
    """Tell whether dates repeat as in a bootstrap, and not as where a row was pasted twice or two downloads overlap."""
    counts = np.unique(dates, return_counts=True)[1]
    repeated = counts > 1
    separate_stretches = int((np.diff(repeated.astype(int), prepend=0) == 1).sum())
    is_scattered = separate_stretches > 2 and repeated.mean() > 0.05
    return bool(repeated.any() and (is_shuffled(dates) or is_scattered or (counts > 2).mean() > 0.02))
