"""What a search returns."""

from dataclasses import FrozenInstanceError, dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Self, TypeVar

from jaxport.arrays import Weights
from jaxport.frontier.columns import Columns, frontier_columns, lot_columns, trade_columns
from jaxport.frontier.figures import Figures
from jaxport.frontier.finding import Found, convex_figures, find_portfolio
from jaxport.frontier.record import Record
from jaxport.frontier.report import report_html
from jaxport.frontier.storage import read_result, write_result
from jaxport.problem.problem import Problem
from jaxport.runtime.files import check_writable, staged
from jaxport.solver.picks import Goal

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

RESULT_FILES = ("frontier.csv", "run.json", "arrays.npz", "report.html", "lots.csv", "trades.csv", "k_distance.png")
_CONVEX_POINTS = 80


@dataclass(frozen=True, eq=False)
class Portfolio:
    """One portfolio: the weights of the assets that it holds, largest first, and its figures by name."""

    weights: "pd.Series"
    figures: dict[str, float]


Kind = TypeVar("Kind", bound=type)


def _taking_labels(kind: Kind) -> Kind:
    """Lets users set attributes of their own on a frozen dataclass. Its fields stay frozen."""

    def set_label(self: object, name: str, value: object) -> None:
        if name in Found._fields:
            raise FrozenInstanceError(f"cannot assign to field {name!r}")
        object.__setattr__(self, name, value)

    type.__setattr__(kind, "__setattr__", set_label)
    return kind


@_taking_labels
@dataclass(frozen=True, eq=False, repr=False)
class Frontier:
    """Feasible, non-dominated portfolios by rising risk. `frontier[i]` is one of them.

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
        return f"{type(self).__name__}({len(self)} portfolios of {len(self.problem.market)} assets)"

    def __getitem__(self, row: int) -> Portfolio:
        import pandas as pd

        weights = pd.Series(self.weights[row], self.problem.market.names, name="weight")
        figures = {name: values[row].item() for name, values in self.figures.items()}
        return Portfolio(weights[weights != 0].sort_values(ascending=False), figures)

    def to_frame(self) -> "pd.DataFrame":
        """One row for each portfolio: its figures, then a weight for each asset."""
        return _frame(frontier_columns(self.problem, self.weights, self.figures))

    def lots(self) -> "pd.DataFrame":
        """One row for each holding of each portfolio: its lots, shares and value."""
        return _frame(lot_columns(self.problem, self.weights))

    def trades(self) -> "pd.DataFrame":
        """One row for each trade, as a change of weight, that turns the holdings into each portfolio."""
        return _frame(trade_columns(self.problem, self.weights))

    def min_risk(self) -> Portfolio:
        """The portfolio of least risk. This and the next three search afresh, starting from the frontier."""
        return self._pick("min_risk", 0.0)

    def max_sharpe(self, risk_free: float = 0.0) -> Portfolio:
        """The highest (return - risk_free) / volatility."""
        return self._pick("max_sharpe", risk_free)

    def at_return(self, target: float) -> Portfolio:
        """The least risk with at least this return."""
        return self._pick("target_return", target)

    def at_volatility(self, target: float) -> Portfolio:
        """The highest return with at most this volatility."""
        return self._pick("target_volatility", target)

    def _pick(self, goal: Goal, level: float) -> Portfolio:
        return Frontier(*find_portfolio(self.problem, goal, level, self.run["seed"], starts=self.weights))[0]

    @classmethod
    def load(cls, directory: str | Path) -> Self:
        """A result that `save` or the command wrote."""
        return cls(*read_result(Path(directory)))

    def save(self, directory: str | Path, *, overwrite: bool = False) -> None:
        """Write frontier.csv, run.json, arrays.npz and report.html, and lots.csv or trades.csv if they apply."""
        check_writable(Path(directory), RESULT_FILES, overwrite)
        with staged(Path(directory), RESULT_FILES) as stage:
            write_result(self, stage)
            (stage / "report.html").write_text(report_html(self, self._convex), encoding="utf-8")

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the frontier, for variance beside the convex one and the single assets. Returns the axes."""
        from jaxport.frontier.plots import draw_frontier

        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.subplots(layout="constrained")[1]
        return draw_frontier(ax, self, self._convex if self.problem.risk == "variance" else None)

    @cached_property
    def _convex(self) -> Figures:
        """The convex frontier of the variance, which plots and reports draw behind this one."""
        return convex_figures(self.problem, _CONVEX_POINTS)


def _frame(columns: Columns) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(columns)
