"""How often dates come."""

from typing import NamedTuple

import numpy as np

from jaxport.tables.dates import turns

DAY = np.timedelta64(1, "D")


class Frequency(NamedTuple):
    name: str
    periods_per_year: float | None = None

    @property
    def is_daily(self) -> bool:
        return self.name.startswith("daily")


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
# A day of the week is a trading day if it has this share of the commonest one's rows, over at least this many weeks.
_TRADING_DAY_SHARE = 0.25
_FEWEST_WEEKS = 4
_DAYS_A_YEAR_FOR_EACH_WEEKDAY = 252 / 5


def gaps_in_days(dates: np.ndarray) -> np.ndarray:
    return np.diff(dates) / DAY


def week_numbers(dates: np.ndarray) -> np.ndarray:
    """Number the weeks, which run from Monday to Sunday."""
    return (dates.astype("datetime64[D]").astype(int) + 3) // 7  # day 0 is a Thursday


def weekdays_of(dates: np.ndarray) -> np.ndarray:
    """Number the days of the week, from 0 for Monday."""
    return (dates.astype("datetime64[D]").astype(int) + 3) % 7


def _trading_days_a_week(dates: np.ndarray) -> int:
    counts = np.bincount(weekdays_of(dates))
    return int((counts >= _TRADING_DAY_SHARE * counts.max()).sum())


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
            return IRREGULAR if frequency.is_daily and _has_weekends(dates, _WEEKDAYS_IN_A_DRAW) else frequency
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
            if frequency.is_daily or off_the_grid.mean() < 0.1:
                return _with_weekends(frequency, dates, _WEEKDAYS_IN_A_DRAW)
    return frequency_of(dates)


def frequency_of_prices(dates: np.ndarray | None) -> Frequency:
    """Return the frequency of prices, or of any returns that take in the days of the week that have no row."""
    frequency = frequency_of(dates)
    if dates is None or not frequency.is_daily or len(np.unique(week_numbers(dates))) <= _FEWEST_WEEKS:
        return frequency
    return _with_days_a_week(days) if (days := _trading_days_a_week(dates)) < 5 else frequency


def _has_weekends(dates: np.ndarray, most_weekdays: float) -> bool:
    return bool(np.is_busday(dates.astype("datetime64[D]")).mean() < most_weekdays)


def _with_weekends(frequency: Frequency, dates: np.ndarray, most_weekdays: float) -> Frequency:
    """A week may have five trading days that are not Monday to Friday, or six, or seven."""
    if not frequency.is_daily:
        return frequency
    never_rests = _trading_days_a_week(dates) == 7 or (gaps_in_days(dates) < 2).all()
    if never_rests and _has_weekends(dates, most_weekdays):
        return Frequency("daily (weekends included)", 365)
    rows_a_week = np.unique(week_numbers(dates), return_counts=True)[1]
    has_six = len(rows_a_week) > _FEWEST_WEEKS and np.median(rows_a_week) == 6
    return _with_days_a_week(6) if has_six else frequency


def _with_days_a_week(days: int) -> Frequency:
    return Frequency(f"daily ({days} days a week)", round(days * _DAYS_A_YEAR_FOR_EACH_WEEKDAY))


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
