"""From a panel of prices, returns or percentages to clean simple returns, saying what was understood."""

from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from jaxport import checks
from jaxport.errors import InputError, MaybePercentError, listed
from jaxport.market.calendars import by_trading_day, on_shared_weekdays
from jaxport.market.gaps import (
    MOST_HALTED,
    are_isolated_missing_prices,
    common_closes,
    days_since_start,
    gaps_in,
    periods_a_year,
)
from jaxport.market.kinds import kind_in_words, kind_of
from jaxport.market.periods import calendar_of
from jaxport.market.screening import NO_VALUES, Screening, last_prices_in, unfit_assets
from jaxport.notes import Code, warning
from jaxport.tables.dates import day_of
from jaxport.tables.frequencies import (
    IRREGULAR,
    Frequency,
    frequency_drawn_from,
    frequency_of,
    frequency_of_prices,
    gaps_in_days,
    is_resampled,
    is_shuffled,
    long_gaps,
)
from jaxport.tables.panel import MISSING_CODES, Panel, check_prices

# A two-for-one split that was not adjusted for is a jump of this ratio, give or take the day's move.
_JUMP = np.log(1.8)
# What is left after a loss of 100%, so that it has a logarithm.
_TOTAL_LOSS = 1e-12
_CORRECT_IT = "Correct it, or leave the cell empty."


class History(NamedTuple):
    """A panel as it was understood."""

    returns: Panel  # simple returns, as fractions
    periods_per_year: float | None
    last_prices: dict[str, float]  # if the source had prices
    calendar: np.ndarray | None  # the dates between which the periods lie
    is_from_prices: bool = False


class Observations(NamedTuple):
    """Prices, or simple returns as fractions, with the assets on one calendar."""

    panel: Panel
    kind: str  # of the source
    frequency: Frequency
    reading_note: str
    calendar_notes: list[str]

    @property
    def are_prices(self) -> bool:
        return self.kind == "prices"


def observations_of(
    source: Panel, kind: str | None, periods_per_year: float | None, skip_bad_prices: bool
) -> Observations:
    """Tell what the values are, check them, and put the assets on the same rows."""
    panel, calendar_notes = by_trading_day(_cleaned(source))
    kind = kind_of(panel, kind, periods_per_year or frequency_of(panel.dates).periods_per_year)
    are_prices = kind == "prices"
    panel = _checked_prices(panel, skip_bad_prices) if are_prices else _as_fractions(panel, kind)
    panel, weekday_notes = on_shared_weekdays(panel, are_prices)
    if panel.dates is not None and _drawn_dates(panel, are_prices) is not None:
        frequency = frequency_drawn_from(panel.dates)
    elif are_prices or weekday_notes:
        frequency = frequency_of_prices(panel.dates)
    else:
        frequency = frequency_of(panel.dates)
    reading = f"Read {panel.name} as {frequency.name} {kind_in_words(kind, panel.is_log)}."
    return Observations(panel, kind, frequency, reading, [*calendar_notes, *weekday_notes])


def history_of(
    source: Panel, kind: str | None, periods_per_year: float | None, screening: Screening, skip_bad_prices: bool = False
) -> History:
    """Return the returns of the assets that are fit to hold. What the user has not stated is told from the data."""
    if periods_per_year is not None:
        checks.positive("periods_per_year", periods_per_year)
    observed = observations_of(source, kind, periods_per_year, skip_bad_prices)
    panel = observed.panel
    periods = periods_per_year or observed.frequency.periods_per_year
    returns = _between_rows(panel) if observed.are_prices else panel
    if unfit := unfit_assets(returns, panel, periods, screening):
        # Their dates must have no say in the others' calendar. The notes on cleaning have been made.
        fit = replace(source.without(panel.left_out | unfit), notes=[])
        observed = observations_of(fit, observed.kind, periods_per_year, skip_bad_prices)
        panel = replace(observed.panel, notes=source.notes)
        periods = periods_per_year or observed.frequency.periods_per_year
    panel.notes[:] = [observed.reading_note, *panel.notes, *observed.calendar_notes]
    if observed.frequency == IRREGULAR and periods is None:
        panel.notes.append(
            warning(
                Code.IRREGULAR_DATES,
                f"the dates of {panel.name} have no steady frequency, so its figures are for one period. "
                "--periods-per-year annualises them.",
            )
        )
    last_prices = last_prices_in(panel) if observed.are_prices else panel.last_prices or {}
    if observed.are_prices:
        if panel.dates is not None:
            note_holes(panel.dates, panel.notes)
        panel, periods = _across_gaps(panel, periods)
    returns = (_between_rows(panel) if observed.are_prices else panel).without_empty_rows()
    note_jumps(returns)
    _note_twins(returns)
    drawn = _drawn_dates(panel, observed.are_prices)
    if drawn is not None and is_resampled(drawn):
        returns = _as_drawn(returns, drawn)
    else:
        _note_reordering(panel, observed.are_prices)
    return History(returns, periods, last_prices, calendar_of(panel.dates, observed.are_prices), observed.are_prices)


def _between_rows(prices: Panel) -> Panel:
    dates = None if prices.dates is None else prices.dates[1:]
    return replace(prices, values=prices.values[1:] / prices.values[:-1] - 1, dates=dates)


def _across_gaps(prices: Panel, rows_a_year: float | None) -> tuple[Panel, float | None]:
    """Return the prices to estimate from, as `gaps.py` has it, and how many of their returns make a year."""
    is_quoted = ~np.isnan(prices.values)
    is_holiday, is_halt = gaps_in(is_quoted, days_since_start(prices.dates))
    is_gap = is_holiday | is_halt
    if not is_gap.any() or are_isolated_missing_prices(is_gap, prices.returns_since_latest()[1:]):
        return prices, rows_a_year
    is_left_empty = is_halt.sum(0) > MOST_HALTED * (is_gap | is_quoted).sum(0)
    _note_halts(prices, is_halt & ~is_left_empty, "they stand still there, and then catch up in one period")
    _note_halts(prices, is_halt & is_left_empty, "these moves are in no figure, as the gaps are much of their history")
    closes = common_closes(is_quoted, is_holiday)
    if is_holiday.any():
        skipped = f" Returns run from one close that the assets share to the next, past {(~closes).sum():,} rows."
        prices.notes.append(
            f"Short gaps count as holidays, and the moves across them count: "
            f"{listed(np.array(prices.assets)[is_holiday.any(0)], 3)}.{skipped * (not closes.all())}"
        )
    is_filled = is_holiday | (is_halt & ~is_left_empty)
    carried = replace(prices, values=np.where(is_filled, prices.forward_filled(), prices.values))
    return carried.in_rows(closes), periods_a_year(rows_a_year, closes)


def _note_halts(prices: Panel, is_halt: np.ndarray, treatment: str) -> None:
    rows, assets = np.nonzero(is_halt[:-1] & ~is_halt[1:])
    if len(rows):
        moves = prices.returns_since_latest()[rows + 1, assets]
        places = (
            f"{prices.assets[assets[i]]} {moves[i]:+.1%} {prices.when(int(rows[i]) + 1)}"
            for i in np.argsort(-abs(moves), kind="stable")
        )
        prices.notes.append(warning(Code.LONG_GAPS, f"prices resume after long gaps: {listed(places)}; {treatment}."))


def _drawn_dates(panel: Panel, are_prices: bool) -> np.ndarray | None:
    """Return the dates as the table lists them, if its rows of returns seem to have been drawn at random."""
    dates = None if are_prices else panel.listed_dates
    return dates if dates is not None and (is_shuffled(dates) or is_resampled(dates)) else None


def _as_drawn(returns: Panel, drawn: np.ndarray) -> Panel:
    assert returns.dates is not None
    rows = np.searchsorted(returns.dates, drawn[np.isin(drawn, returns.dates)])
    returns.notes.append(
        f"Dates repeat as in a bootstrap, so all {len(rows):,} rows count, in the order given. "
        "If the repeats are a mistake, remove them."
    )
    return returns.in_rows(rows)


def _note_reordering(panel: Panel, are_prices: bool) -> None:
    if panel.listed_dates is not None:
        if (gaps_in_days(panel.listed_dates) < 0).any():
            panel.notes.append("Rows were sorted, oldest first.")
        dates, counts = np.unique(panel.listed_dates, return_counts=True)
        if (counts > 1).any():
            note = f"duplicate rows for {listed(map(day_of, dates[counts > 1]))}."
            could_be_meant = not are_prices and (counts > 1).sum() > 1
            fix = "If they are to count, give the returns without dates, and pass --periods-per-year."
            panel.notes.append(
                warning(Code.SKIPPED_DATA, f"dropped {note} {fix}") if could_be_meant else f"Dropped {note}"
            )


def _cleaned(panel: Panel) -> Panel:
    """Remove missing-value codes, empty rows and empty columns."""
    values = panel.values
    notes = panel.notes
    if np.isinf(values).any():
        raise InputError(f"{panel.name} has an infinite value: {panel.described(np.isinf(values))}. {_CORRECT_IT}")
    if (coded := np.isin(values, MISSING_CODES)).any():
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


def _checked_prices(prices: Panel, skip_bad_prices: bool) -> Panel:
    is_bad = prices.values <= 0
    if not (skip_bad_prices and is_bad.any()):
        check_prices(prices)
        return prices
    prices.notes.append(f"{is_bad.sum():,} prices at or below zero count as missing: {prices.described(is_bad)}.")
    return _cleaned(replace(prices, values=np.where(is_bad, np.nan, prices.values)))


def _as_fractions(panel: Panel, kind: str) -> Panel:
    """Return simple returns, as fractions."""
    values = panel.values / (100 if kind == "percent" else 1)
    if panel.is_log or kind == "log":
        values = np.expm1(values)
    if (values < -1).any():
        raise MaybePercentError(
            f"{panel.name} has a loss of more than 100%: {panel.described(values < -1)}. {_CORRECT_IT} "
            "For percentages, pass --kind percent."
        )
    return replace(panel, values=values)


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
