"""Leaves out the assets that have stopped trading, or whose history is too short to say anything."""

from collections.abc import Iterator, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from jaxport import checks
from jaxport.arrays import AssetMask, Indices
from jaxport.errors import InputError, listed, unknown
from jaxport.market.gaps import days_since_start, have_stopped
from jaxport.market.stale_prices import stale_runs_in
from jaxport.notes import Code, warning
from jaxport.tables.dates import day_of
from jaxport.tables.panel import Panel
from jaxport.tables.vocabulary import mentions, terms

# A year of returns is enough, but a year counts as at least this many.
_FEWEST_RETURNS = 12
# This many are enough without dates, and where most of the assets are young.
_ENOUGH_RETURNS = 60
# The table's end is sought among the assets whose last price is within this many days of its last row.
_RECENT_DAYS = 100
# An asset that falls silent alone is unlikely to be on holiday, so after this long it is not offered for buying.
_LONE_SILENCE_DAYS = 7
# An asset has stopped, whatever its last price, if it has no return in this many rows.
_ROWS_WITHOUT_RETURNS = 10
_MOST_NAMED = 10
# Reasons that no option overrides.
NO_VALUES = "has no values"
TOO_FEW_RETURNS = "has fewer than 2 returns"
UNUSABLE = NO_VALUES, TOO_FEW_RETURNS


class Screening(NamedTuple):
    """The user's say in it."""

    keep: Sequence[str] = ()
    keep_all: bool = False
    min_history: int | None = None


def unfit_assets(returns: Panel, source: Panel, periods_per_year: float | None, screening: Screening) -> dict[str, str]:
    """Return the assets to leave out, and why. `source` has the same assets' prices or returns as they were read."""
    names = returns.assets
    counts = (~np.isnan(returns.values)).sum(0)
    _check_that_dates_match(source, counts)
    if counts.max() < 2:
        raise InputError(f"No asset in {returns.name} has 2 returns. A covariance needs at least 3 consecutive prices.")
    padding = stale_runs_in(returns.values, periods_per_year)
    lengths = counts - padding.leading - padding.inner - padding.trailing
    needed = _returns_needed(lengths, periods_per_year, screening.min_history)
    unusable = {names[i]: TOO_FEW_RETURNS for i in np.flatnonzero(counts < 2)}
    dead = {name: why for name, why in _stopped(source, returns, padding.trailing).items() if name not in unusable}
    young = {names[i]: f"has only {lengths[i]:,} returns" for i in np.flatnonzero((counts >= 2) & (lengths < needed))}
    young = {name: why for name, why in young.items() if name not in dead}

    kept = set(names if screening.keep_all else checks.names("keep", screening.keep))
    for name in kept - {*names, *returns.left_out}:
        raise unknown("asset to keep:", name, names)
    spared = {name: faults.pop(name) for faults in (young, dead) for name in list(faults) if name in kept}
    unfit = unusable | young | dead
    if len(unfit) == len(names):
        raise InputError(f"No asset is left: {_with_reasons(unfit)}. Pass a lower --min-history, or --keep-all.")
    padded = [name for name, rows in zip(names, padding.leading + padding.inner) if rows and name not in unfit]
    returns.notes += [*_notes(unusable, young, needed, dead, spared, padded), *_notes_on_still_assets(returns, source)]
    return unfit


def _check_that_dates_match(source: Panel, returns: np.ndarray) -> None:
    """A monthly price among daily rows gives no return at all."""
    apart = (returns < 2) & ((~np.isnan(source.values)).sum(0) >= _FEWEST_RETURNS)
    if apart.mean() >= 0.5:
        raise InputError(
            f"In {source.name}, {listed(compress(source.assets, apart), 3)} have prices, but not in consecutive rows. "
            "Give all assets at one frequency, and on the same dates."
        )


def _returns_needed(lengths: np.ndarray, periods_per_year: float | None, stated: int | None) -> int:
    """Return a year's, or less where the other assets have little more: a short table is the user's choice."""
    if stated is not None:
        return checks.whole("min_history", stated, 0)
    year = max(periods_per_year or _ENOUGH_RETURNS, _FEWEST_RETURNS)
    typical = np.sort(lengths)[len(lengths) // 2]
    return int(min(year, max(typical / 2, min(_ENOUGH_RETURNS, lengths.max() / 2))))


def _stopped(source: Panel, returns: Panel, padded_rows: np.ndarray) -> dict[str, str]:
    last_rows = _last_rows(source.values)
    last_returns = _last_rows(returns.values) + len(source.values) - len(returns.values)
    last_rows = np.where(last_rows - last_returns >= _ROWS_WITHOUT_RETURNS, last_returns, last_rows)
    reasons = {}
    for asset in np.flatnonzero(_ended_early(source.dates, last_rows) | (padded_rows > 0)):
        row = last_rows[asset] - padded_rows[asset]
        since = f"row {row + 1}" if source.dates is None else day_of(source.dates[row])
        what = "has not moved since" if padded_rows[asset] else "stopped trading after"
        reasons[source.assets[asset]] = f"{what} {since}"
    return reasons


def _last_rows(values: np.ndarray) -> Indices:
    return len(values) - 1 - (~np.isnan(values))[::-1].argmax(0)


def _ended_early(dates: np.ndarray | None, last_rows: Indices) -> AssetMask:
    if (days := days_since_start(dates)) is None:
        return have_stopped(last_rows, last_rows.max(), None)
    # Files are fetched on different days, so the table ends where most of its living assets do.
    recent = np.sort(last_rows[days[last_rows] >= days[-1] - min(_RECENT_DAYS, days[-1] / 4)])
    end = recent[len(recent) // 2]
    is_alone = (np.bincount(last_rows)[last_rows] == 1) & (end - last_rows >= 2)
    return have_stopped(last_rows, end, days) | (is_alone & (days[end] - days[last_rows] >= _LONE_SILENCE_DAYS))


def last_prices_in(prices: Panel) -> dict[str, float]:
    """Return the price that each asset can be traded at: its latest, if no more than a holiday has passed since."""
    last_rows = _last_rows(prices.values)
    latest = prices.values[last_rows, np.arange(len(last_rows))]
    is_current = ~have_stopped(last_rows, len(prices.values) - 1, days_since_start(prices.dates)) & ~np.isnan(latest)
    return dict(compress(zip(prices.assets, latest.tolist()), is_current))


def _with_reasons(reasons: dict[str, str]) -> str:
    text = listed((f"{name} {why}" for name, why in reasons.items()), _MOST_NAMED)
    return text + " (left_out, in the market and in run.json, has them all)" * (len(reasons) > _MOST_NAMED)


def _notes(
    unusable: dict[str, str],
    young: dict[str, str],
    needed: int,
    dead: dict[str, str],
    spared: dict[str, str],
    padded: list[str],
) -> Iterator[str]:
    if unusable:
        yield warning(
            Code.ASSETS_LEFT_OUT,
            f"left out, with fewer than 2 returns between consecutive rows: {listed(unusable, _MOST_NAMED)}.",
        )
    if young:
        yield (
            warning(
                Code.ASSETS_LEFT_OUT,
                f"left out, with too little history: {_with_reasons(young)}. An asset needs {needed:,}. "
                "To keep them, pass --keep NAME, --keep-all or a lower --min-history.",
            )
        )
    if dead:
        yield (
            warning(
                Code.ASSETS_LEFT_OUT,
                f"left out, as no longer traded: {_with_reasons(dead)}. To keep them, pass --keep NAME or --keep-all.",
            )
        )
    if spared:
        yield f"Kept as asked, though their figures may mislead: {listed(spared, _MOST_NAMED)}."
    if padded:
        yield (
            warning(
                Code.STALE_PRICES,
                f"these have a long run of zero returns, which understates their risk: {listed(padded)}. "
                "If they were not traded then, leave those cells empty.",
            )
        )


def _notes_on_still_assets(returns: Panel, source: Panel) -> Iterator[str]:
    """A price that never moves is cash, or the last price of an asset that died before the table begins."""
    never_moves = (returns.values == 0).any(0) & ~(abs(returns.values) > 0).any(0)
    still = compress(returns.assets, never_moves & ~(source.values == 1).any(0))
    if doubtful := [name for name in still if not mentions(name, terms("holdings", "cash"))]:
        yield (
            warning(
                Code.CONSTANT_PRICES,
                f"these never move, and so count as riskless: {listed(doubtful)}. Unless they are cash, exclude them.",
            )
        )
