"""The plain data that plots, pages and files are made from."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from jaxport.arrays import Weights
from jaxport.problem.figures import Figures
from jaxport.problem.problem import Problem
from jaxport.problem.risk_contributions import Contributions
from jaxport.tolerances import STATED_WEIGHT

if TYPE_CHECKING:
    import pandas as pd

Record: TypeAlias = dict[str, Any]  # what JSON can hold

# The columns of a backtest's returns.
PORTFOLIO = "portfolio"
EQUAL = "equal_weights"
BENCHMARK = "benchmark"


class Result(NamedTuple):
    """The fields of a `Frontier`."""

    problem: Problem
    weights: Weights
    figures: Figures
    run: Record


class Mark(NamedTuple):
    """A labelled point beside a frontier."""

    label: str
    risk: float
    net_return: float


class Backdrop(NamedTuple):
    """What is drawn behind a frontier: the single assets, the convex frontier, and marks."""

    risk: str  # the figure that all are drawn by
    assets: Figures
    convex: Figures
    marks: Sequence[Mark] = ()


class LimitLine(NamedTuple):
    """One limit of one portfolio. A side that is not limited is infinite."""

    limit: str
    value: float
    at_least: float
    at_most: float
    shadow_price: float

    @property
    def slack(self) -> float:
        """How far the value is from the nearer side, but for rounding."""
        slack = min(self.value - self.at_least, self.at_most - self.value)
        return float(slack) if abs(slack) > STATED_WEIGHT * max(1, abs(self.value)) else 0.0


class Explanation(NamedTuple):
    """One portfolio's limits, and where its risk comes from."""

    limits: Sequence[LimitLine]
    assets: Contributions
    factors: Contributions | None


class BacktestTables(NamedTuple):
    """The tables of a `Backtest`, which describes them, and the record of its run."""

    weights: "pd.DataFrame"
    all_returns: "pd.DataFrame"
    wealth: "pd.DataFrame"
    drawdown: "pd.DataFrame"
    rebalances: "pd.DataFrame"
    figures: "pd.DataFrame"
    run: Record
