"""What a search returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import FrozenInstanceError, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, SupportsIndex, TypeVar, overload

import numpy as np

from jaxport.arrays import Weights
from jaxport.errors import InputError, unknown
from jaxport.frontier.against_convex import backdrop_of, convex_weights, kinds_of_change
from jaxport.frontier.explanations import explanations_of, purpose_of
from jaxport.frontier.portfolio import Portfolio, portfolio_of
from jaxport.frontier.result_files import SAVED_RESULT, read_result, write_result
from jaxport.frontier.result_notes import overdraft_notes
from jaxport.frontier.result_tables import frame_of, frontier_columns, lot_columns, trade_columns
from jaxport.frontier.solving import Solved, solve_portfolio
from jaxport.notes import Code, code_of, warn_of, warn_of_search
from jaxport.problem.figures import Figures, with_row_numbers
from jaxport.problem.problem import Problem
from jaxport.problem.statement import mandate_of
from jaxport.report.contents import Backdrop, Record, Result
from jaxport.report.frontier_page import frontier_html
from jaxport.report.overview import overview
from jaxport.runtime.display import table_html, table_lines
from jaxport.runtime.saving import staged
from jaxport.solver.goals import Goal

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

RESULT_FILES = ("frontier.csv", "run.json", "arrays.npz", "report.html", "lots.csv", "trades.csv", "k_distance.png")
_TEXT_ROWS = 7
_HTML_ROWS = 20


Kind = TypeVar("Kind", bound=type)


def _with_own_attributes(kind: Kind) -> Kind:
    """Let users set attributes of their own on a frozen dataclass. Its fields stay frozen."""

    def set_label(self: object, name: str, value: object) -> None:
        if name in Result._fields:
            raise FrozenInstanceError(f"cannot assign to field {name!r}")
        object.__setattr__(self, name, value)

    type.__setattr__(kind, "__setattr__", set_label)
    return kind


@_with_own_attributes
@dataclass(frozen=True, eq=False, repr=False)
class Frontier:
    """Feasible, non-dominated portfolios by rising risk, as `solve` returns them.

    Attributes:
        problem: The problem that was solved.
        weights: Fractions of the capital, of shape (portfolios, assets), in the order of `problem.market.names`.
        figures: One value for each portfolio, by name, such as "return", "volatility" and "lower_bound". Returns and
            variances are in the market's units.
        run: The settings, the timings in seconds, and the notes.
    """

    problem: Problem
    weights: Weights
    figures: Figures
    run: Record

    def __len__(self) -> int:
        """Count the portfolios.

        Returns:
            The number of rows.
        """
        return len(self.weights)

    def __repr__(self) -> str:
        return "\n".join([self._title, *table_lines(overview(result_of(self), _TEXT_ROWS))])

    def _repr_html_(self) -> str:
        return table_html(self._title, overview(result_of(self), _HTML_ROWS))

    @property
    def _title(self) -> str:
        return f"{type(self).__name__}({len(self)} portfolios of {len(self.problem.market)} assets)"

    @overload
    def __getitem__(self, row: SupportsIndex) -> Portfolio: ...
    @overload
    def __getitem__(self, row: str) -> "pd.Series": ...
    @overload
    def __getitem__(self, row: slice | Sequence[int]) -> Self: ...

    def __getitem__(self, row: Any) -> "Portfolio | pd.Series | Self":
        """Select portfolios, or one column.

        Args:
            row: A row's number from 0; a slice, a list of numbers or a mask; or the name of a figure or an asset.

        Returns:
            One `Portfolio` for a number, a column for a name, and otherwise a smaller frontier.

        Raises:
            InputError: The name is unknown, or the index is of another kind.
            IndexError: There is no such row.
        """
        if isinstance(row, str):
            table = self.to_frame()
            if row not in table:
                raise unknown("figure or asset", row, table)
            return table[row]
        if not isinstance(row, slice):
            if hasattr(row, "sort_index") and row.dtype == bool:  # a mask made from a sorted table
                row = row.reindex(range(len(self)), fill_value=False)
            row = np.asarray(row)
            if row.ndim > 1 or (row.size and row.dtype.kind not in "iub"):
                raise InputError(
                    "Index a frontier by a row's number, a slice, a list of numbers, a mask, or the name of a figure "
                    "or an asset. For several names, use to_frame()."
                )
            if row.ndim == 0:
                purpose = purpose_of(result_of(self))
                return portfolio_of(self.problem, self.weights[int(row)], self._figures_in(int(row)), purpose)
            row = row if row.size else row.astype(int)
        figures = with_row_numbers(self.problem, self._figures_in(row))
        return replace(self, weights=self.weights[row], figures=figures, run=dict(self.run))

    def _figures_in(self, rows: int | slice | np.ndarray) -> Figures:
        return {name: values[rows] for name, values in self.figures.items()}

    def to_frame(self) -> "pd.DataFrame":
        """Lay the frontier out as a table.

        Returns:
            One row for each portfolio: its figures, then a weight for each asset. With lots or trades the last figure,
            `portfolio`, numbers the rows as those tables do.
        """
        return frame_of(frontier_columns(self.problem, self.weights, self.figures))

    def lots(self) -> "pd.DataFrame":
        """List the holdings in whole lots.

        Returns:
            One row for each holding of each portfolio: its lots and shares, and its price and value in money.

        Raises:
            InputError: The problem has no `Lots`.
        """
        return frame_of(lot_columns(self.problem, self.weights))

    def trades(self) -> "pd.DataFrame":
        """List the trades from the current holdings to each portfolio.

        Returns:
            One row for each trade: its size and cost as fractions of the capital, and with lots in shares and money
            too.

        Raises:
            InputError: The problem has no `Rebalance`.
        """
        return frame_of(trade_columns(self.problem, self.weights))

    def against_convex(self) -> "pd.DataFrame":
        """Compare each portfolio's assets with those of the convex frontier at the same return.

        Returns:
            For each portfolio, the number of assets that are `in_neither`, `both_at_cap`, `added` here, `dropped` here,
            and `other`.

        Raises:
            InputError: The frontier is empty, or has extra objectives.
        """
        self._check_not_empty()
        result = result_of(self)
        kinds = kinds_of_change(result, convex_weights(result))
        return frame_of({kind: mask.sum(1) for kind, mask in kinds.items()})

    def min_risk(self, *, prove: bool | None = None, time_limit: float | None = None) -> Portfolio:
        """Search for the portfolio of least risk, starting from the frontier. A tie goes to the higher return.

        Args:
            prove: Whether to prove the portfolio optimal, as in `solve`. By default it is proven if the frontier was.
            time_limit: The most seconds of search. For a proven frontier it is by default the frontier's own.

        Returns:
            The safest portfolio found.

        Raises:
            InputError: A proof is asked for a risk that has none.
        """
        return self._optimize("min_risk", 0.0, prove, time_limit)

    def max_sharpe(
        self, risk_free: float = 0.0, *, prove: bool | None = None, time_limit: float | None = None
    ) -> Portfolio:
        """Search for the highest Sharpe ratio, (return - risk_free) / volatility, starting from the frontier.

        Args:
            risk_free: The risk-free rate, as a fraction in the units of the market's mean.
            prove: Whether to prove the portfolio optimal, as in `solve`. By default it is proven if the frontier was.
            time_limit: The most seconds of search. For a proven frontier it is by default the frontier's own.

        Returns:
            The portfolio, with the figure `sharpe`. A proof adds `sharpe_bound`, which no portfolio exceeds.

        Raises:
            InputError: No portfolio's return is above the rate.
        """
        return self._optimize("max_sharpe", risk_free, prove, time_limit)

    def at_return(self, target: float, *, prove: bool | None = None, time_limit: float | None = None) -> Portfolio:
        """Search for the least risk at a target return or more, starting from the frontier.

        Args:
            target: The net return, as a fraction in the units of the market's mean.
            prove: Whether to prove the portfolio optimal, as in `solve`. By default it is proven if the frontier was.
            time_limit: The most seconds of search. For a proven frontier it is by default the frontier's own.

        Returns:
            The safest portfolio found that reaches the target.

        Raises:
            InputError: The target is above the highest feasible return.
        """
        return self._optimize("target_return", target, prove, time_limit)

    def at_volatility(self, target: float, *, prove: bool | None = None, time_limit: float | None = None) -> Portfolio:
        """Search for the highest return at a volatility or less, starting from the frontier.

        Args:
            target: The volatility, as a fraction in the units of `market.volatility`. Against a benchmark it is a
                tracking error.
            prove: Whether to prove the portfolio optimal, as in `solve`. By default it is proven if the frontier was.
            time_limit: The most seconds of search. For a proven frontier it is by default the frontier's own.

        Returns:
            The portfolio. A proof adds `return_bound`, which no portfolio within that volatility exceeds.

        Raises:
            InputError: The target is under the least volatility found.
        """
        return self._optimize("target_volatility", target, prove, time_limit)

    def max_ratio(
        self, risk_free: float = 0.0, *, prove: bool | None = None, time_limit: float | None = None
    ) -> Portfolio:
        """Search for the highest (return - risk_free) / risk, starting from the frontier.

        The risk is the problem's own, or its root if that is a variance or a semivariance.

        Args:
            risk_free: The risk-free rate, as a fraction in the units of the market's mean.
            prove: Whether to prove the portfolio optimal, as in `solve`. By default it is proven if the frontier was.
            time_limit: The most seconds of search. For a proven frontier it is by default the frontier's own.

        Returns:
            The portfolio, with the figure `return_to_risk`. A proof adds `return_to_risk_bound`, which no portfolio
            exceeds.

        Raises:
            InputError: No portfolio's return is above the rate, or the risk is maximised or can be negative.
        """
        return self._optimize("max_ratio", risk_free, prove, time_limit)

    def at_risk(self, level: float, *, prove: bool | None = None, time_limit: float | None = None) -> Portfolio:
        """Search for the highest return at a level of the problem's own risk or less, starting from the frontier.

        Args:
            level: The most risk, in the units of that figure. For variance against a benchmark it is a tracking error.
            prove: Whether to prove the portfolio optimal, as in `solve`. By default it is proven if the frontier was.
            time_limit: The most seconds of search. For a proven frontier it is by default the frontier's own.

        Returns:
            The portfolio. A proof adds `return_bound`, which no portfolio within that risk exceeds.

        Raises:
            InputError: The level is under the least risk found.
        """
        return self._optimize("target_risk", level, prove, time_limit)

    def _optimize(self, goal: Goal, level: float, prove: bool | None, time_limit: float | None) -> Portfolio:
        settings = self.run.get("settings", {})
        starts = self.weights if len(self) else None
        if prove is None and settings.get("prove"):
            prove = True
            time_limit = settings["time_limit"] if time_limit is None else time_limit
        result, notes = solve_portfolio(
            self.problem, goal, level, self.run["seed"], 1.0, time_limit, starts, bool(prove)
        )
        # The frontier has given its own warnings already, but a stopped proof is news each time.
        warn_of_search(note for note in notes if note not in self.run["notes"] or code_of(note) is Code.PROOF_STOPPED)
        return Frontier(*result)[0]

    @classmethod
    def load(cls, directory: str | Path) -> Self:
        """Read a result that `save` or the command wrote, in this release or an earlier one.

        Args:
            directory: The directory that it was saved in.

        Returns:
            The frontier, with its problem. An objective that was a function is not saved, so it cannot be searched
            again.

        Raises:
            InputError: The files are missing, damaged or from different saves, or were written by a newer release.
        """
        result = read_result(Path(directory))
        if mandate_of(result.problem).fees is not None:
            warn_of(overdraft_notes(result.figures))
        return cls(*result)

    def save(self, directory: str | Path, *, overwrite: bool = False) -> None:
        """Write frontier.csv, run.json, arrays.npz and report.html, and lots.csv or trades.csv if they apply.

        Args:
            directory: Where to write. It is made if need be.
            overwrite: Whether to replace a result that is there.

        Raises:
            InputError: The frontier is empty, or the directory cannot be written or already holds a result.
            OSError: The disk is full, or another program holds a file open. An earlier result is then left whole.
        """
        self._check_not_empty()
        with staged(Path(directory), RESULT_FILES, SAVED_RESULT.record, overwrite) as stage:
            result = result_of(self)
            page = frontier_html(result, self._backdrop, explanations_of(result))
            (stage / "report.html").write_text(page, encoding="utf-8")
            write_result(result, stage)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw return against risk, for a built-in risk beside the convex frontier and the single assets.

        Args:
            ax: The Matplotlib axes to draw on. By default they are those of a new figure.

        Returns:
            The axes.

        Raises:
            InputError: The frontier is empty.
        """
        from jaxport.report.plots import draw_frontier, new_axes

        self._check_not_empty()
        ax = new_axes() if ax is None else ax
        return draw_frontier(ax, result_of(self), self._backdrop if isinstance(self.problem.risk, str) else None)

    def _check_not_empty(self) -> None:
        if len(self) == 0:
            raise InputError("This part of the frontier has no portfolios. Choose a wider slice.")

    @cached_property
    def _backdrop(self) -> Backdrop:
        return backdrop_of(result_of(self))


def result_of(frontier: Frontier) -> Result:
    return Result(frontier.problem, frontier.weights, frontier.figures, frontier.run)


def frontier_with_warnings(solved: Solved) -> Frontier:
    warn_of_search(solved.notes)
    return Frontier(*solved.result)
