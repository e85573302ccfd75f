"""From a panel of prices, returns or percentages to clean simple returns, saying what was understood."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxport import checks
from jaxport.errors import InputError, listed, unknown
from jaxport.tables.dates import day_of, frequency_of
from jaxport.tables.panel import Panel

KINDS = {"prices": "prices", "returns": "returns, as fractions", "percent": "returns in percent"}
_SENTINELS = (-99.99, -999.0, -9999.0)
# A two-for-one split that was not adjusted for is a jump of this ratio, give or take the day's move.
_JUMP = np.log(1.8)
# What is left after a loss of 100%, so that it has a logarithm.
_TOTAL_LOSS = 1e-12


class History(NamedTuple):
    """A panel as it was understood."""

    returns: Panel  # simple returns, as fractions
    kind: str  # what the panel held: one of KINDS
    periods_per_year: float | None


def history_of(panel: Panel, kind: str | None, periods_per_year: float | None) -> History:
    """The returns in a cleaned panel. What the user has not stated is told from the dates and values."""
    if periods_per_year is not None:
        checks.positive("periods_per_year", periods_per_year)
    panel = _on_one_calendar(panel)
    frequency, usual_periods = ("undated", None) if panel.dates is None else frequency_of(panel.dates)
    periods = periods_per_year or usual_periods
    kind = _kind_of(panel, kind, periods)
    panel.notes.insert(0, f"Read {panel.name} as {frequency} {KINDS[kind]}.")
    return History(_as_returns(panel, kind), kind, periods)


def cleaned(panel: Panel) -> Panel:
    """Without missing-value codes, empty rows and empty columns."""
    values, notes = panel.values, panel.notes
    if np.isinf(values).any():
        raise _bad_values(panel, np.isinf(values), "an infinite value")
    if (coded := np.isin(values, _SENTINELS)).any():
        notes.append(f"{coded.sum():,} values of {listed(np.unique(values[coded]))} count as missing.")
        values = np.where(coded, np.nan, values)
    given = ~np.isnan(values)
    rows, columns = given.any(1), given.any(0)
    if not columns.all():
        notes.append(f"Dropped, with no values: {listed(np.array(panel.assets)[~columns])}.")
    if not rows.all():
        notes.append(f"Dropped {(~rows).sum():,} rows with no values.")
    if rows.sum() < 2:
        raise InputError(f"{panel.name} has {rows.sum()} rows of values. A covariance needs at least 2 returns.")
    assets = [name for name, kept in zip(panel.assets, columns) if kept]
    return replace(
        panel, assets=assets, values=values[rows][:, columns], dates=None if panel.dates is None else panel.dates[rows]
    )


def _on_one_calendar(panel: Panel) -> Panel:
    """Without weekends, if only some of the assets trade on them."""
    if panel.dates is None or frequency_of(panel.dates)[1] not in (252, 365):
        return panel
    weekdays = np.is_busday(panel.dates.astype("datetime64[D]"))
    rests = np.isnan(panel.values[~weekdays]).all(0)
    if weekdays.all() or not rests.any():
        return panel
    panel.notes.append(
        f"Dropped the weekend rows, in which only {listed(np.array(panel.assets)[~rests], 3)} had values."
    )
    return replace(panel, values=panel.values[weekdays], dates=panel.dates[weekdays])


def _kind_of(panel: Panel, stated: str | None, periods: float | None) -> str:
    """What the values are. Where they could be more than one thing, the user has to say."""
    if stated is not None and stated not in KINDS:
        raise unknown("kind", stated, KINDS)
    if panel.kind == "returns" and stated != "prices":
        return "returns"  # percent signs have been divided out already
    if kind := stated or panel.kind:
        return kind
    values = panel.values[:, :: len(panel.assets) // 500 + 1]
    given = values[~np.isnan(values)]
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)
        if (given < 0).mean() < 0.1:
            steady = np.nanmedian(abs(np.diff(np.log(values), axis=0))) < 0.2
            # Gross returns hover round 1 as well, but do not wander as prices do.
            wanders = np.nanmedian(np.nanvar(np.diff(values, axis=0), 0) / np.nanvar(values, 0)) < 0.8
            levels = np.nanmedian(values, 0)
            if steady and (wanders or (levels > 1.5).any()):
                return "prices"
            doubt = "are nearly all positive but do not move like prices"
        else:
            spread, beyond_total_loss = float(np.nanmedian(np.nanstd(values, 0))), (given < -1).mean()
            yearly = spread * (periods or 64) ** 0.5
            if beyond_total_loss > 0.01 or (periods and yearly > 3):
                return "percent"
            if yearly < 0.8:
                return "returns"
            doubt = f"typically move by {spread:.2g}, which could be a fraction or a percentage"
    raise InputError(f"The values in {panel.name} {doubt}. Pass --kind prices, --kind returns or --kind percent.")


def _as_returns(panel: Panel, kind: str) -> Panel:
    """Simple returns. A return needs both its prices: a gap is never bridged or filled."""
    if kind == "prices":
        if (panel.values <= 0).any():
            raise _bad_values(panel, panel.values <= 0, "a price at or below zero")
        dates = None if panel.dates is None else panel.dates[1:]
        returns = replace(panel, values=panel.values[1:] / panel.values[:-1] - 1, dates=dates)
    else:
        returns = replace(panel, values=panel.values / (100 if kind == "percent" else 1))
        if (returns.values < -1).any():
            raise _bad_values(
                panel, returns.values < -1, "a loss of more than 100%", " For percentages, pass --kind percent."
            )
    _note_jumps(returns)
    _note_twins(returns)
    if kind == "prices" and panel.dates is not None:
        _note_holes(panel.dates, panel.notes)
    return returns


def _bad_values(panel: Panel, bad: np.ndarray, what: str, hint: str = "") -> InputError:
    places = [f"{panel.assets[c]} {panel.when(r)} ({panel.values[r, c]:g})" for r, c in np.argwhere(bad)[:3]]
    more = f" and {bad.sum() - 3} more" if bad.sum() > 3 else ""
    return InputError(f"{panel.name} has {what}: {', '.join(places)}{more}. Correct it, or leave the cell empty.{hint}")


def _note_jumps(returns: Panel) -> None:
    sizes = abs(np.log(np.maximum(1 + returns.values, _TOTAL_LOSS)))
    places = []
    for column in np.flatnonzero((sizes > _JUMP).any(0)):
        usual = np.nanmedian(sizes[:, column])
        for row in np.flatnonzero(sizes[:, column] > np.clip(8 * usual, _JUMP, np.log(5))):
            places.append(f"{returns.assets[column]} {returns.values[row, column]:+.0%} {returns.when(int(row))}")
    if places:
        returns.notes.append(
            f"Warning: wild one-period jumps, which were not altered: {listed(places)}. "
            "Check for splits or typing errors."
        )


def _note_twins(returns: Panel) -> None:
    first: dict[int, str] = {}
    twins = []
    for name, column in zip(returns.assets, returns.values.T):
        if (original := first.setdefault(hash(column.tobytes()), name)) != name:
            twins.append(f"{name} = {original}")
    if twins:
        returns.notes.append(f"Warning: duplicate columns with identical returns: {listed(twins)}.")


def _note_holes(dates: np.ndarray, notes: list[str]) -> None:
    gaps = np.diff(dates) / np.timedelta64(1, "D")
    if len(holes := np.flatnonzero(gaps > max(1.9 * np.median(gaps), 12))):
        spans = (f"{day_of(dates[row])} to {day_of(dates[row + 1])}" for row in holes)
        notes.append(f"Warning: long gaps between rows count as one period each: {listed(spans, 3)}.")
