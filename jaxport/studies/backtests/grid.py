"""A grid of settings: its points, and the backtests that come of them."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxport.errors import InputError, listed, unknown
from jaxport.problem.constraints import Rebalance
from jaxport.report.backtest_page import grid_table
from jaxport.report.contents import PORTFOLIO
from jaxport.runtime.display import table_html, table_lines
from jaxport.runtime.files import write_csv
from jaxport.runtime.saving import check_writable, write_atomically
from jaxport.studies.backtests.backtest_files import BACKTEST_FILES, GRID_TABLE
from jaxport.studies.backtests.result import Backtest
from jaxport.studies.backtests.settings import GOAL_LEVELS

MAX_GRID_POINTS = 1_000
_GOALS = ("goal", *GOAL_LEVELS)
_SETTINGS = (*_GOALS, "window", "expanding", "every", "lag", "relative", "estimator", "seed", "effort")
_RISKS = ("risk", "cvar_level")
_CONSTRAINTS = (
    *("min_assets", "max_assets", "min_weight", "max_weight", "max_active_weight"),
    *("net", "max_short", "max_short_weight", "borrow_cost"),
)
_TRADES = ("cost", "buy_cost", "sell_cost", "fixed_cost", "max_turnover", "max_trades", "min_trade", "max_trade")
GRID_KEYS = (*_SETTINGS, *_RISKS, *_CONSTRAINTS, *_TRADES)


def grid_points(grid: object) -> list[dict[str, Any]]:
    """Return every combination of the values, with the last setting changing fastest."""
    if not isinstance(grid, Mapping) or not grid:
        raise InputError('grid must give values to try by setting, as in {"risk_aversion": [1, 4]}.')
    axes = {}
    for key, given in grid.items():
        if key not in GRID_KEYS:
            raise unknown("setting in the grid:", key, GRID_KEYS)
        is_list = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
        values = [x.item() if isinstance(x, np.generic) else x for x in (given if is_list else [given])]
        if not values or not all(isinstance(value, str | int | float | None) for value in values):
            raise InputError(f"The grid needs a list of numbers or words for {key}. Give at least one.")
        if key in ("expanding", "relative") and any(isinstance(value, str) for value in values):
            raise InputError(f"In the grid, {key} takes true and false, not {listed(values)}.")
        axes[key] = values
    if (count := prod(map(len, axes.values()))) > MAX_GRID_POINTS:
        raise InputError(f"A grid of {count:,} backtests is more than the limit of {MAX_GRID_POINTS:,}. Split it.")
    return [dict(zip(axes, values)) for values in product(*axes.values())]


def settings_at(point: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings with the point's in their place. Its goal replaces any other."""
    replaced = _GOALS if point.keys() & _GOALS else ()
    return {key: value for key, value in settings.items() if key not in replaced} | _among(point, _SETTINGS)


def terms_at(point: Mapping[str, Any], terms: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arguments of a `Problem` with the point's values in their place."""
    changed = {**terms, **_among(point, _RISKS)}
    if limits := _among(point, _CONSTRAINTS):
        changed["constraints"] = replace(terms["constraints"], **limits)
    if rules := _among(point, _TRADES):
        changed["rebalance"] = replace(terms["rebalance"] or Rebalance({}), **rules)
    return changed


def _among(point: Mapping[str, Any], keys: Iterable[str]) -> dict[str, Any]:
    return {key: point[key] for key in keys if key in point}


@dataclass(frozen=True, eq=False, repr=False)
class BacktestGrid:
    """The backtests of a grid of settings, which `backtest(..., grid=...)` returns.

    Attributes:
        backtests: One for each combination of the values, with the last setting changing fastest. Each has its own
            values in `run["grid"]`.
    """

    backtests: list[Backtest]

    @property
    def table(self) -> pd.DataFrame:
        """A row for each backtest: its settings, its portfolio's figures, its `start`, and its counts of dates.

        The figure `cost` is called `cost_paid`, since a setting has that name.
        """
        rows = [
            {
                **backtest.run["grid"],
                **backtest.figures[PORTFOLIO].rename({"cost": "cost_paid"}),
                "start": backtest.weights.index[0],
                "dates": len(backtest.weights),
                "infeasible_dates": len(backtest.infeasible),
            }
            for backtest in self.backtests
        ]
        return pd.DataFrame(rows).rename_axis("backtest")

    def __repr__(self) -> str:
        return "\n".join([self._title, *table_lines(grid_table(self.table, self.backtests[0].run))])

    def _repr_html_(self) -> str:
        return table_html(self._title, grid_table(self.table, self.backtests[0].run))

    @property
    def _title(self) -> str:
        return f"BacktestGrid({len(self.backtests):,} backtests)"

    def save(self, directory: str | Path, *, overwrite: bool = False) -> None:
        """Write the table as grid.csv, and each backtest in a folder of its own: backtest_0, backtest_1 and so on.

        Args:
            directory: Where to write. It is made if need be. `Backtest.load` reads any of its folders.
            overwrite: Whether to replace a grid that is there, with all its backtests.

        Raises:
            InputError: The directory cannot be written, or already holds a grid.
        """
        directory = Path(directory)
        check_grid_writable(directory, overwrite)
        # The table goes first and comes last, so that it never describes the backtests of another grid.
        (directory / GRID_TABLE).unlink(missing_ok=True)
        for number, backtest in enumerate(self.backtests):
            backtest.save(_folder(directory, number), overwrite=overwrite)
        number = len(self.backtests)
        while overwrite and (earlier := _folder(directory, number)).is_dir():
            for name in BACKTEST_FILES:
                (earlier / name).unlink(missing_ok=True)
            with suppress(OSError):  # the user has put something else there
                earlier.rmdir()
            number += 1
        table = self.table.astype({"start": str}).reset_index()
        cells = table.astype(object).where(table.notna(), None)
        write_atomically(directory / GRID_TABLE, lambda path: write_csv(path, {name: cells[name] for name in cells}))


def check_grid_writable(directory: Path, overwrite: bool) -> None:
    check_writable(directory, [GRID_TABLE, _folder(directory, 0).name], overwrite)


def _folder(directory: Path, number: int) -> Path:
    return directory / f"backtest_{number}"
