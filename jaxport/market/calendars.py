"""Puts assets whose dates differ on the same rows: one for each trading day, week or month."""

from dataclasses import replace

import numpy as np

from jaxport.errors import listed
from jaxport.notes import Code, warning
from jaxport.tables.frequencies import DAY, frequency_of, gaps_in_days, week_numbers, weekdays_of
from jaxport.tables.panel import Panel

# Dates of one month or week that are further apart than a long weekend may stand for different prices.
_LONG_WEEKEND = 3 * DAY
_HOUR = np.timedelta64(1, "h")
# Every time zone is a whole number of these from every other.
_ZONE_STEP = np.timedelta64(15, "m")
# By weekday from Monday, how unlikely a close is. Some exchanges open on Sundays, and hardly any on Saturdays.
_UNLIKELY_CLOSE = np.array([0, 0, 0, 0, 0, 2, 1])
# Other dates are taken only if they make the table this much less unlikely, for each date of its longest history.
_CLEAR_GAIN = 0.05
# In UTC, exchanges that open on Sundays have closed by the first hour, and in their own time by the second.
_SUNDAY_CLOSES_IN_UTC = 13 * _HOUR
_SUNDAY_CLOSES = 18 * _HOUR
_FEWEST_WEEKS = 4
_DAY_NAMES = ("Mondays", "Tuesdays", "Wednesdays", "Thursdays", "Fridays", "Saturdays", "Sundays")


def by_trading_day(panel: Panel) -> tuple[Panel, list[str]]:
    """Return the panel with one row for each period, however each asset stamps it, and notes on what was changed."""
    notes: list[str] = []
    return (panel if panel.dates is None else _one_row_a_period(_on_local_dates(panel, notes), notes)), notes


def _on_local_dates(panel: Panel, notes: list[str]) -> Panel:
    """Undo a change of time zone, which puts an exchange's midnight or close on another date than its own.

    The day is taken to begin at the time of day that leaves the fewest closes on weekends or, in weekly and monthly
    data, the fewest dates.
    """
    assert panel.dates is not None
    days = panel.dates.astype("datetime64[D]")
    times = panel.dates - days
    starts = np.unique(times[(times % _ZONE_STEP == 0 * _HOUR) & (times > 0 * _HOUR)])[::-1]
    if not len(starts):
        return panel
    given = ~np.isnan(panel.values)
    fullest = panel.dates[given[:, given.sum(0).argmax()]]
    if len(fullest) < 2 or np.median(gaps_in_days(fullest)) < 0.9:  # intraday
        return panel
    is_daily = frequency_of(fullest).is_daily
    best, best_start = _likeliest_dates(given, days, times, starts, is_daily)
    # If all would move alike, none is out of step, and they may be of exchanges that open on Sundays.
    if (best != days).all() and times.max() < _SUNDAY_CLOSES:
        return panel
    moved = listed(np.array(panel.assets)[given[best != days].any(0)], 3)
    if best_start is None:
        notes += _notes_on_unknown_zones(panel, given, times) if is_daily else []
        return panel
    text = f"times of {moved} look like another time zone's, so their values were moved to the day that they are for."
    if best_start < _SUNDAY_CLOSES_IN_UTC and (best > days).any():
        notes.append(warning(Code.MISMATCHED_DATES, f"the {text} If they trade on Sundays, give dates with no times."))
    else:
        notes.append(f"The {text}")
    return replace(panel, dates=best.astype(panel.dates.dtype), listed_dates=None)


def _likeliest_dates(
    given: np.ndarray, days: np.ndarray, times: np.ndarray, starts: np.ndarray, is_daily: bool
) -> tuple[np.ndarray, np.timedelta64 | None]:
    """Return each row's date, and the one of the falling `starts` at which a day then begins, if any is needed."""
    margin = _CLEAR_GAIN * given.sum(0).max()

    def unlikeliness(dates: np.ndarray) -> np.ndarray:
        """For each asset of daily data, and otherwise for the whole table."""
        return _UNLIKELY_CLOSE[weekdays_of(dates)] @ given if is_daily else np.array([len(np.unique(dates))])

    as_stamped = unlikeliness(days)
    least = as_stamped.sum()
    best = days
    best_start = None
    for start in starts if as_stamped.any() else ():
        is_late = times >= start
        for dates in (days + is_late * DAY, days - ~is_late * DAY)[: 1 + is_daily]:
            own = unlikeliness(dates)
            if own.sum() < least - margin and (own < as_stamped + margin).all() and _is_one_each(given, dates):
                least = own.sum()
                best = dates
                best_start = start
    return best, best_start


def _notes_on_unknown_zones(panel: Panel, given: np.ndarray, times: np.ndarray) -> list[str]:
    """Warn of late hours that do not show which day they belong to.

    So it is for assets that trade every day, and for those that seem to trade from Sunday to Thursday among others.
    """
    assert panel.dates is not None
    on_fridays, on_saturdays, on_sundays = (given[weekdays_of(panel.dates) == day].any(0) for day in (4, 5, 6))
    is_doubtful = on_fridays & on_saturdays & on_sundays & given[times - times.min() > 12 * _HOUR].any(0)
    is_doubtful |= on_sundays & ~on_fridays & on_fridays.any() & given[times >= _SUNDAY_CLOSES_IN_UTC].any(0)
    text = (
        f"the late times of {listed(np.array(panel.assets)[is_doubtful], 3)} were matched to the others' by date. If "
        "they are midnights of another time zone, that is a day out: give each asset its local dates, with no times."
    )
    return [warning(Code.MISMATCHED_DATES, text)] if is_doubtful.any() else []


def _first_rows(periods: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.r_[True, periods[1:] != periods[:-1]])


def _is_one_each(given: np.ndarray, periods: np.ndarray) -> bool:
    """Tell whether no asset has two values in one period."""
    return bool(np.logical_or.reduceat(given, _first_rows(periods)).sum() == given.sum())


def _one_row_a_period(panel: Panel, notes: list[str]) -> Panel:
    """Vendors stamp a month with its first, last or last working day, and a day with different hours."""
    assert panel.dates is not None
    days = panel.dates.astype("datetime64[D]")
    given = ~np.isnan(panel.values)
    for name, periods in (("month", days.astype("datetime64[M]")), ("week", week_numbers(days)), ("day", days)):
        firsts = _first_rows(periods)
        if len(firsts) == len(periods):
            break
        if _is_one_each(given, periods):
            lasts = np.r_[firsts[1:], len(periods)] - 1
            is_doubtful = (days[lasts] - days[firsts]).max() > _LONG_WEEKEND
            matched = f"assets' dates differ, and were matched by {name}."
            notes.append(warning(Code.MISMATCHED_DATES, f"the {matched}") if is_doubtful else f"The {matched}")

            values = np.fmax.reduceat(panel.values, firsts)
            return replace(panel, values=values, dates=days[lasts].astype(panel.dates.dtype), listed_dates=None)
    return panel


def on_shared_weekdays(panel: Panel, are_prices: bool) -> tuple[Panel, list[str]]:
    """Drop the days of the week on which some assets never trade. The others' moves there count on the next row.

    The panel has prices, or simple returns as fractions.
    """
    if panel.dates is None or not frequency_of(panel.dates).is_daily:
        return panel, []
    weekdays = weekdays_of(panel.dates)
    given = ~np.isnan(panel.values)
    counts = np.array([given[weekdays == day].sum(0) for day in range(7)])
    # A few rows, or prices on only some days of a trading week, show no week of an exchange's own.
    has_own_week = (counts >= _FEWEST_WEEKS).sum(0) >= 5
    is_shut = (counts[:, has_own_week] == 0).any(1)
    is_shut[5:] |= (counts[5:] == 0).all(0).any()
    is_kept = ~is_shut[weekdays]
    if is_kept.all() or is_kept.sum() < 2:
        return panel, []
    days = listed(_DAY_NAMES[day] for day in np.unique(weekdays[~is_kept]))
    note = f"Dropped the rows of {days}, on which some assets never trade. Moves there count on the next row."
    kept = panel.in_rows(is_kept)
    if not are_prices:
        _add_dropped_returns(kept.values, panel.values, is_kept)
    return kept, [note]


def _add_dropped_returns(kept: np.ndarray, returns: np.ndarray, is_kept: np.ndarray) -> None:
    """Compound each return of a dropped row into the asset's next one in `kept`, if it has another."""
    following = is_kept.cumsum()
    for asset in np.flatnonzero(~np.isnan(returns[~is_kept]).all(0)):
        dropped = np.flatnonzero(~is_kept & ~np.isnan(returns[:, asset]))
        known = np.flatnonzero(~np.isnan(kept[:, asset]))
        into = np.searchsorted(known, following[dropped])
        growth = np.ones(len(known) + 1)
        np.multiply.at(growth, into, 1 + returns[dropped, asset])
        kept[known, asset] = np.where(growth[:-1] == 1, kept[known, asset], (1 + kept[known, asset]) * growth[:-1] - 1)
