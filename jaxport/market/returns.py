"""From a panel of prices, returns or percentages to clean simple returns, saying what was understood."""

from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from jaxport import checks
from jaxport.errors import InputError, MaybePercentError, listed
from jaxport.market.kinds import KINDS, kind_of
from jaxport.market.periods import calendar_of
from jaxport.market.screening import NO_VALUES, Screening, unfit_assets
from jaxport.notes import Code, warning
from jaxport.tables.calendars import on_one_calendar
from jaxport.tables.dates import day_of
from jaxport.tables.frequencies import (
    IRREGULAR,
    Frequency,
    frequency_drawn_from,
    frequency_of,
    gaps_in_days,
    is_resampled,
    is_shuffled,
    long_gaps,
)
from jaxport.tables.panel import Panel

_SENTINELS = (-99.99, -999.0, -9999.0)
# A two-for-one split that was not adjusted for is a jump of this ratio, give or take the day's move.
_JUMP = np.log(1.8)
# What is left after a loss of 100%, so that it has a logarithm.
_TOTAL_LOSS = 1e-12


class History(NamedTuple):
    """A panel as it was understood."""

    returns: Panel  # simple returns, as fractions
    periods_per_year: float | None
    last_prices: dict[str, float]  # if the source had prices
    calendar: np.ndarray | None  # the dates between which the periods lie


def history_of(panel: Panel, kind: str | None, periods_per_year: float | None, screening: Screening) -> History:
    """Return the returns of the assets that are fit to hold. What the user has not stated is told from the data."""
    if periods_per_year is not None:
        checks.positive("periods_per_year", periods_per_year)
    whole = cleaned(panel)
    panel, calendar_notes = on_one_calendar(whole)
    kind = kind_of(panel, kind, periods_per_year or frequency_of(panel.dates).periods_per_year)
    returns = as_returns(panel, kind)
    frequency = _frequency(panel, kind)
    if unfit := unfit_assets(returns, panel, periods_per_year or frequency.periods_per_year, screening):
        # Their dates must have no say in the others' calendar.
        panel, calendar_notes = on_one_calendar(whole.without(unfit).without_empty_rows())
        returns = as_returns(panel, kind)
        frequency = _frequency(panel, kind)
    periods = periods_per_year or frequency.periods_per_year
    drawn = _drawn_dates(panel, kind)
    panel.notes += calendar_notes
    panel.notes.insert(0, f"Read {panel.name} as {frequency.name} {KINDS[kind]}.")
    if frequency == IRREGULAR and periods is None:
        panel.notes.append(
            warning(
                Code.IRREGULAR_DATES,
                f"the dates of {panel.name} have no steady frequency, so its figures are for one period. "
                "--periods-per-year annualises them.",
            )
        )
    returns = returns.without_empty_rows()
    note_jumps(returns)
    _note_twins(returns)
    if kind == "prices" and panel.dates is not None:
        note_holes(panel.dates, panel.notes)
    if drawn is not None and is_resampled(drawn):
        returns = _as_drawn(returns, drawn)
    else:
        _note_reordering(panel, kind)
    last_prices = panel.last_values() if kind == "prices" else panel.last_prices or {}
    return History(returns, periods, last_prices, calendar_of(panel.dates, kind == "prices"))


def _frequency(panel: Panel, kind: str) -> Frequency:
    if panel.dates is not None and _drawn_dates(panel, kind) is not None:
        return frequency_drawn_from(panel.dates)
    return frequency_of(panel.dates)


def _drawn_dates(panel: Panel, kind: str) -> np.ndarray | None:
    """Return the dates as the table lists them, if its rows of returns seem to have been drawn at random."""
    dates = None if kind == "prices" else panel.listed_dates
    return dates if dates is not None and (is_shuffled(dates) or is_resampled(dates)) else None


def _as_drawn(returns: Panel, drawn: np.ndarray) -> Panel:
    assert returns.dates is not None
    rows = np.searchsorted(returns.dates, drawn[np.isin(drawn, returns.dates)])
    returns.notes.append(
        f"Dates repeat as in a bootstrap, so all {len(rows):,} rows count, in the order given. "
        "If the repeats are a mistake, remove them."
    )
    return returns.in_rows(rows)


def _note_reordering(panel: Panel, kind: str) -> None:
    if panel.listed_dates is not None:
        if (gaps_in_days(panel.listed_dates) < 0).any():
            panel.notes.append("Rows were sorted, oldest first.")
        dates, counts = np.unique(panel.listed_dates, return_counts=True)
        if (counts > 1).any():
            note = f"duplicate rows for {listed(map(day_of, dates[counts > 1]))}."
            could_be_meant = kind != "prices" and (counts > 1).sum() > 1
            fix = "If they are to count, give the returns without dates, and pass --periods-per-year."
            panel.notes.append(
                warning(Code.SKIPPED_DATA, f"dropped {note} {fix}") if could_be_meant else f"Dropped {note}"
            )


def cleaned(panel: Panel) -> Panel:
    """Remove missing-value codes, empty rows and empty columns."""
    values = panel.values
    notes = panel.notes
    if np.isinf(values).any():
        raise InputError(_describe_bad_values(panel, np.isinf(values), "an infinite value"))
    if (coded := np.isin(values, _SENTINELS)).any():
        notes.append(f"{coded.sum():,} values of {listed(np.unique(values[coded]))} count as missing.")
        values = np.where(coded, np.nan, values)
    given = ~np.isnan(values)
    rows = given.any(1)
    columns = given.any(0)
    if not columns.all():
        notes.append(
            warning(Code.ASSETS_LEFT_OUT, f"left out, with no values: {listed(np.array(panel.assets)[~columns])}.")
        )
    if not rows.all():
        notes.append(f"Dropped {(~rows).sum():,} rows with no values.")
    if rows.sum() < 2:
        raise InputError(f"{panel.name} has {rows.sum()} rows of values. A covariance needs at least 2 returns.")
    panel = replace(panel, values=values).without(dict.fromkeys(compress(panel.assets, ~columns), NO_VALUES))
    return panel.without_empty_rows()


def as_returns(panel: Panel, kind: str) -> Panel:
    """Return simple returns. A return needs both its prices: a gap is never bridged or filled."""
    if kind == "prices":
        if (panel.values <= 0).any():
            are_returns = (panel.values < 0).sum() > 0.1 * np.isfinite(panel.values).sum()
            hint = " If these are returns, pass --kind returns, or use Market.from_returns." * bool(are_returns)
            raise InputError(_describe_bad_values(panel, panel.values <= 0, "a price at or below zero") + hint)
        dates = None if panel.dates is None else panel.dates[1:]
        returns = replace(panel, values=panel.values[1:] / panel.values[:-1] - 1, dates=dates)
    else:
        returns = replace(panel, values=panel.values / (100 if kind == "percent" else 1))
        if (returns.values < -1).any():
            fault = _describe_bad_values(panel, returns.values < -1, "a loss of more than 100%")
            raise MaybePercentError(f"{fault} For percentages, pass --kind percent.")

    return returns


def _describe_bad_values(panel: Panel, bad: np.ndarray, what: str) -> str:
    places = [f"{panel.assets[c]} {panel.when(r)} ({panel.values[r, c]:g})" for r, c in np.argwhere(bad)[:3]]
    more = f" and {bad.sum() - 3} more" if bad.sum() > 3 else ""
    return f"{panel.name} has {what}: {', '.join(places)}{more}. Correct it, or leave the cell empty."


def note_jumps(returns: Panel) -> None:
    sizes = abs(np.log(np.maximum(1 + returns.values, _TOTAL_LOSS)))
    places = []
    for column in np.flatnonzero((sizes > _JUMP).any(0)):
        usual = np.nanmedian(sizes[:, column])
        for row in np.flatnonzero(sizes[:, column] > np.clip(8 * usual, _JUMP, np.log(5))):
            places.append(f"{returns.assets[column]} {returns.values[row, column]:+.0%} {returns.when(int(row))}")
    if places:
        returns.notes.append(
            warning(
                Code.PRICE_JUMPS,
                f"wild one-period jumps, which were not altered: {listed(places)}. Check for splits or typing errors.",
            )
        )


def _note_twins(returns: Panel) -> None:
    first: dict[int, str] = {}
    twins = []
    for name, column in zip(returns.assets, returns.values.T):
        if (original := first.setdefault(hash(column.tobytes()), name)) != name:
            twins.append(f"{name} = {original}")
    if twins:
        returns.notes.append(
            warning(Code.DUPLICATE_ASSETS, f"duplicate columns with identical returns: {listed(twins)}.")
        )


def note_holes(dates: np.ndarray, notes: list[str]) -> None:
    if len(holes := long_gaps(dates)):
        spans = (f"{day_of(dates[row])} to {day_of(dates[row + 1])}" for row in holes)
        notes.append(warning(Code.LONG_GAPS, f"long gaps between rows count as one period each: {listed(spans, 3)}."))
