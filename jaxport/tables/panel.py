"""Values by period and asset, and the ways to put them in that shape."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from jaxport.checks import check_size
from jaxport.errors import InputError
from jaxport.tables.dates import day_of

# Numbers that data vendors write for a missing value.
MISSING_CODES = (-99.99, -999.0, -9999.0)


@dataclass
class Panel:
    name: str
    assets: list[str]
    values: np.ndarray  # (T, N), oldest first, NaN where missing
    dates: np.ndarray | None  # each once
    kind: str | None  # where the file itself says so
    notes: list[str] = field(default_factory=list)
    listed_dates: np.ndarray | None = None  # a wide table's, in its own order and with any repeats
    last_prices: dict[str, float] | None = None  # if the values are returns that had prices beside them
    date_order: str | None = None  # if the dates themselves showed whether day or month comes first
    period: str | None = None  # the pandas frequency of the months, quarters or years that the dates name, if they do
    is_log: bool = False  # whether the headings call the values logarithms
    currencies: dict[str, set[str]] = field(default_factory=dict)  # of each asset's prices, where the source says
    left_out: dict[str, str] = field(default_factory=dict)  # assets that the source has, and why they are not here

    def when(self, row: int) -> str:
        return f"in row {row + 1}" if self.dates is None else f"on {day_of(self.dates[row])}"

    def in_rows(self, rows: np.ndarray) -> "Panel":
        return replace(self, values=self.values[rows], dates=None if self.dates is None else self.dates[rows])

    def without_empty_rows(self) -> "Panel":
        rows = ~np.isnan(self.values).all(1)
        return self if rows.all() else self.in_rows(rows)

    def without(self, reasons: dict[str, str]) -> "Panel":
        """Return the panel without these assets. Each reason goes on from the name, as in "has no values"."""
        if not reasons:
            return self
        kept = [name not in reasons for name in self.assets]
        assets = list(compress(self.assets, kept))
        left_out = self.left_out | reasons
        return replace(self, assets=assets, values=self.values[:, kept], left_out=left_out)

    def last_values(self) -> dict[str, float]:
        """Only the last row counts: an older price is no price to trade at."""
        return {name: float(value) for name, value in zip(self.assets, self.values[-1]) if not np.isnan(value)}

    def described(self, cells: np.ndarray) -> str:
        """Return the first few of these cells in words."""
        places = [f"{self.assets[c]} {self.when(r)} ({self.values[r, c]:g})" for r, c in np.argwhere(cells)[:3]]
        return ", ".join(places) + (f" and {cells.sum() - 3} more" if cells.sum() > 3 else "")

    def forward_filled(self) -> np.ndarray:
        """Return the values, with each asset's latest carried forward where it has none."""
        return np.take_along_axis(self.values, latest_rows(~np.isnan(self.values)), 0)

    def returns_since_latest(self) -> np.ndarray:
        """Return, for prices, the return from each one's predecessor, however far back. The first has NaN."""
        with np.errstate(all="ignore"):
            return self.values / np.r_[np.full((1, len(self.assets)), np.nan), self.forward_filled()[:-1]] - 1


def latest_rows(is_given: np.ndarray) -> np.ndarray:
    """Return, for each cell, the last row so far in which its column has a value, or row 0."""
    return np.maximum.accumulate(is_given * np.arange(len(is_given), dtype=np.int32)[:, None])


def check_prices(prices: Panel) -> None:
    """Refuse a price at or below zero."""
    if (is_bad := (prices.values <= 0) & ~np.isin(prices.values, MISSING_CODES)).any():
        are_returns = (is_bad & (prices.values < 0)).sum() > 0.1 * np.isfinite(prices.values).sum()
        fix = "Correct it, or pass --skip-bad-prices to count such prices as missing"
        fix = "If these are returns, pass --kind returns, or use Market.from_returns" if are_returns else fix
        raise InputError(f"{prices.name} has a price at or below zero: {prices.described(is_bad)}. {fix}.")


def in_order(panel: Panel) -> Panel:
    """Return a wide table by rising date, with each date once."""
    if panel.dates is None:
        return panel
    # Of the rows of one date, an empty one comes last, and gives way to the others.
    is_empty = np.isnan(panel.values).all(1)
    order = np.lexsort((is_empty, panel.dates))
    ordered = replace(panel if (np.diff(order) == 1).all() else panel.in_rows(order), listed_dates=panel.dates)
    repeats = np.flatnonzero(np.diff(panel.dates[order]) == np.timedelta64(0, "s"))
    for row in repeats[~is_empty[order][repeats + 1]]:
        earlier, later = ordered.values[row : row + 2]
        differs = (earlier != later) & ~(np.isnan(earlier) & np.isnan(later))
        if differs.any():
            several = len(repeats) >= len(order) / 4
            fix = "If the rows are of several assets, pass --asset-column" if several else "Remove one"
            raise _repeated_date(ordered, int(row), panel.assets[differs.argmax()], fix)
    return ordered.in_rows(np.delete(np.arange(len(order)), repeats + 1)) if len(repeats) else ordered


def pivoted(long: Panel, owners: Sequence[str]) -> Panel:
    """Return a panel of one column, whose rows belong to these assets, with a column for each of them."""
    assert long.dates is not None
    if "" in owners:
        raise InputError(
            f"{long.name} has a row {long.when(owners.index(''))} that names no asset. Name it, remove the row, "
            "or pass another --asset-column."
        )
    position = {name: i for i, name in enumerate(dict.fromkeys(owners))}
    dates, rows = np.unique(long.dates, return_inverse=True)
    check_size(len(position), len(dates))
    columns = np.array([position[name] for name in owners])
    given = ~np.isnan(long.values[:, 0])
    values = np.full((len(dates), len(position)), np.nan)
    values[rows[given], columns[given]] = long.values[given, 0]
    overwritten = given & (values[rows, columns] != long.values[:, 0])
    if overwritten.any():
        fix = "Remove one, or pass another --asset-column or --date-column"
        raise _repeated_date(long, int(overwritten.argmax()), owners[overwritten.argmax()], fix)
    return replace(long, assets=list(position), values=values, dates=dates)


def _repeated_date(panel: Panel, row: int, asset: str, fix: str) -> InputError:
    return InputError(f"{panel.name} has a duplicate date: {asset} has two different values {panel.when(row)}. {fix}.")
