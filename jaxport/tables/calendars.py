"""Puts assets whose dates differ on the same rows."""

from dataclasses import replace

import numpy as np

from jaxport.errors import listed
from jaxport.notes import Code, warning
from jaxport.tables.frequencies import frequency_of, week_numbers
from jaxport.tables.panel import Panel

# Dates of one month or week that are further apart than a long weekend may stand for different prices.
_LONG_WEEKEND = np.timedelta64(3, "D")


def on_one_calendar(panel: Panel) -> tuple[Panel, list[str]]:
    """Return the panel, and notes on what was changed."""
    notes: list[str] = []
    return (panel if panel.dates is None else _without_odd_weekends(_one_row_a_period(panel, notes), notes)), notes


def _one_row_a_period(panel: Panel, notes: list[str]) -> Panel:
    """Vendors stamp a month with its first, last or last working day, and a day with different hours."""
    assert panel.dates is not None
    days = panel.dates.astype("datetime64[D]")
    given = ~np.isnan(panel.values)
    for name, periods in (("month", days.astype("datetime64[M]")), ("week", week_numbers(days)), ("day", days)):
        firsts = np.flatnonzero(np.r_[True, periods[1:] != periods[:-1]])
        if len(firsts) == len(periods):
            break
        if np.logical_or.reduceat(given, firsts).sum() == given.sum():  # no asset has two values in one period
            lasts = np.r_[firsts[1:], len(periods)] - 1
            is_doubtful = (days[lasts] - days[firsts]).max() > _LONG_WEEKEND
            matched = f"assets' dates differ, and were matched by {name}."
            notes.append(warning(Code.MISMATCHED_DATES, f"the {matched}") if is_doubtful else f"The {matched}")

            values = np.fmax.reduceat(panel.values, firsts)
            return replace(panel, values=values, dates=days[lasts].astype(panel.dates.dtype), listed_dates=None)
    return panel


def _without_odd_weekends(panel: Panel, notes: list[str]) -> Panel:
    """Drop the weekends, if only some of the assets trade on them."""
    assert panel.dates is not None
    if frequency_of(panel.dates).periods_per_year not in (252, 365):
        return panel
    weekdays = np.is_busday(panel.dates.astype("datetime64[D]"))
    rests = np.isnan(panel.values[~weekdays]).all(0)
    if weekdays.all() or not rests.any():
        return panel
    notes.append(f"Dropped the weekend rows, in which only {listed(np.array(panel.assets)[~rests], 3)} had values.")
    return panel.in_rows(weekdays)
