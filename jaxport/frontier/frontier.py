"""What a search returns."""

from collections.abc import Sequence
from dataclasses import FrozenInstanceError, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, SupportsIndex, TypeVar, overload

import numpy as np

from jaxport.arrays import Weights
from jaxport.errors import InputError, unknown
from jaxport.frontier.against_convex import backdrop_of, convex_weights, kinds_of_change
from jaxport.frontier.portfolio import Portfolio, portfolio_of
from jaxport.frontier.result_notes import overdraft_notes
from jaxport.frontier.result_tables import frame_of, frontier_columns, lot_columns, trade_columns
from jaxport.frontier.solving import Solved, solve_portfolio
from jaxport.frontier.storage import read_result, write_result
from jaxport.notes import Code, code_of, warn_of, warn_of_search
from jaxport.problem.figures import Figures, with_row_numbers
from jaxport.problem.problem import Problem
from jaxport.problem.statement import mandate_of
from jaxport.report.contents import Backdrop, Record, Result
from jaxport.report.frontier_page import frontier_html
from jaxport.report.overview import overview
from jaxport.runtime.display import table_html, table_lines
from jaxport.runtime.files import check_writable, staged
from jaxport.solver.goals import Goal

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

RESULT_FILES = ("frontier.csv", "run.json", "arrays.npz", "report.html", "lots.csv", "trades.csv", "k_distance.png")
_TEXT_ROWS, _HTML_ROWS = 7, 20


Kind = TypeVar("Kind", bound=type)


def _with_own_attributes(kind: Kind) -> Kind:
    """Lets users set attributes of their own on a frozen dataclass. Its fields stay frozen."""

    def set_label(self: object, name: str, value: object) -> None:
        if name in Result._fields:
            raise FrozenInstanceError(f"cannot assign to field {name!r}")
        object.__setattr__(self, name, value)

    type.__setattr__(kind, "__setattr__", set_label)
    return kind


@_with_own_attributes
@dataclass(frozen=True, eq=False, repr=False)
class Frontier:
    """Feasible, non-dominated portfolios by rising risk.

    `frontier[i]` is one of them. A slice, a list or a mask gives a smaller frontier, and a name gives that column.
    `weights` (P, N) follows the order of `problem.market.names`. `figures` maps names to arrays (P,).
    `run` holds the settings, timings and notes.
    """

    problem: Problem
    weights: Weights
    figures: Figures
    run: Record

    def __len__(self) -> int:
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
                return portfolio_of(self.problem, self.weights[int(row)], self._figures_in(int(row)))
            row = row if row.size else row.astype(int)
        figures = with_row_numbers(self.problem, self._figures_in(row))
        return replace(self, weights=self.weights[row], figures=figures, run=dict(self.run))

    def _figures_in(self, rows: int | slice | np.ndarray) -> Figures:
        return {name: values[rows] for name, values in self.figures.items()}

    def to_frame(self) -> "pd.DataFrame":
        """One row for each portfolio: its figures, then a weight for each asset.

        With lots or trades, the last figure, `portfolio`, numbers the rows as those tables do, to merge on.
        """
        return frame_of(frontier_columns(self.problem, self.weights, self.figures))

    def lots(self) -> "pd.DataFrame":
        """One row for each holding of each portfolio: its lots, shares and value."""
        return frame_of(lot_columns(self.problem, self.weights))

    def trades(self) -> "pd.DataFrame":
        """One row for each trade from the holdings to each portfolio: in weight, and with lots in shares and money."""
        return frame_of(trade_columns(self.problem, self.weights))

    def against_convex(self) -> "pd.DataFrame":
        """For each portfolio, how its assets differ from those of the convex frontier at the same return.

        The columns count them: `in_neither`, `both_at_cap`, `added` here, `dropped` here, and `other`.
        """
        self._check_not_empty()
        return frame_of(
            {
                kind: mask.sum(1)
                for kind, mask in kinds_of_change(result_of(self), convex_weights(result_of(self))).items()
            }
        )

    def min_risk(self, *, prove: bool | None = None, time_limit: float | None = None) -> Portfolio:
        """The portfolio of least risk. This and the next five search afresh, starting from the frontier.

        `prove` and `time_limit` are as in `solve`. If the frontier was proven, by default they are the frontier's.
        """
        return self._optimize("min_risk", 0.0, prove, time_limit)

    def max_sharpe(
        self, risk_free: float = 0.0, *, prove: bool | None = None, time_limit: float | None = None
    ) -> Portfolio:
        """The highest (return - risk_free) / volatility. A proof adds `sharpe_bound`, which no portfolio exceeds."""
        return self._optimize("max_sharpe", risk_free, prove, time_limit)

    def at_return(self, target: float, *, prove: bool | None = None, time_limit: float | None = None) -> Portfolio:
        """The least risk with at least this return."""
        return self._optimize("target_return", target, prove, time_limit)

    def at_volatility(self, target: float, *, prove: bool | None = None, time_limit: float | None = None) -> Portfolio:
        """The highest return with at most this volatility. A proof adds `return_bound`, which no such one exceeds."""
        return self._optimize("target_volatility", target, prove, time_limit)

    def max_ratio(
        self, risk_free: float = 0.0, *, prove: bool | None = None, time_limit: float | None = None
    ) -> Portfolio:
        """The highest (return - risk_free) / the problem's own risk, or its root if that is a variance or semivariance.

        The ratio is the figure `return_to_risk`. A proof adds `return_to_risk_bound`, which no portfolio exceeds.
        """
        return self._optimize("max_ratio", risk_free, prove, time_limit)

    def at_risk(self, level: float, *, prove: bool | None = None, time_limit: float | None = None) -> Portfolio:
        """The highest return with at most this much of the problem's own risk. A proof adds `return_bound`.

        Where the risk is variance and there is a benchmark, `level` is a tracking error.
        """
        return self._optimize("target_risk", level, prove, time_limit)

    def _optimize(self, goal: Goal, level: float, prove: bool | None, time_limit: float | None) -> Portfolio:
        settings, starts = self.run.get("settings", {}), self.weights if len(self) else None
        if prove is None and settings.get("prove"):
            prove, time_limit = True, settings["time_limit"] if time_limit is None else time_limit
        result, notes = solve_portfolio(
            self.problem, goal, level, self.run["seed"], 1.0, time_limit, starts, bool(prove)
        )
        # The frontier has given its own warnings already, but a stopped proof is news each time.
        warn_of_search(note for note in notes if note not in self.run["notes"] or code_of(note) is Code.PROOF_STOPPED)
        return Frontier(*result)[0]

    @classmethod
    def load(cls, directory: str | Path) -> Self:
        """A result that `save` or the command wrote."""
        result = read_result(Path(directory))
        if mandate_of(result.problem).fees is not None:
            warn_of(overdraft_notes(result.figures))
        return cls(*result)

    def save(self, directory: str | Path, *, overwrite: bool = False) -> None:
        """Write frontier.csv, run.json, arrays.npz and report.html, and lots.csv or trades.csv if they apply."""
        self._check_not_empty()
        check_writable(Path(directory), RESULT_FILES, overwrite)
        with staged(Path(directory), RESULT_FILES) as stage:
            write_result(result_of(self), stage)
            (stage / "report.html").write_text(frontier_html(result_of(self), self._backdrop), encoding="utf-8")

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the frontier, for a built-in risk beside the convex one and the single assets. Returns the axes."""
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
