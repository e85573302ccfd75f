"""What a search returns."""

import platform
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax
import jaxlib
import numpy as np

import jaxport
from jaxport import checks
from jaxport.errors import InputError
from jaxport.problem.description import fingerprint
from jaxport.problem.problem import Problem
from jaxport.runtime.compiling import Meter
from jaxport.solver.picks import Goal, pick
from jaxport.solver.scoring import Scorer

if TYPE_CHECKING:
    import pandas as pd

RESULT_FORMAT = 1


@dataclass(frozen=True, eq=False)
class Portfolio:
    """One portfolio: the weights of the assets that it holds, largest first, and its figures by name."""

    weights: "pd.Series"
    figures: dict[str, float]


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Feasible, non-dominated portfolios by rising risk."""

    problem: Problem
    weights: np.ndarray  # (P, N)
    figures: dict[str, np.ndarray]  # each (P,)
    run: dict[str, Any]  # the contents of run.json

    def __len__(self) -> int:
        return len(self.weights)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({len(self)} portfolios of {len(self.problem.market)} assets)"

    def __getitem__(self, row: int) -> Portfolio:
        import pandas as pd

        weights = pd.Series(self.weights[row], self.problem.market.names, name="weight")
        figures = {name: values[row].item() for name, values in self.figures.items()}
        return Portfolio(weights[weights != 0].sort_values(ascending=False), figures)

    def _columns(self) -> dict[str, np.ndarray]:
        """Figures, then weights. Assets keep their names; a figure that shares one gets a prefix."""
        assets = dict(zip(self.problem.market.names, self.weights.T))
        figures = {}
        for name, values in self.figures.items():
            while name in assets:
                name = f"portfolio_{name}"
            figures[name] = values
        return figures | assets

    def _lot_columns(self) -> dict[str, Any]:
        lots, lot = self.problem.constraints.lots, self.problem._mandate.lot
        if lots is None or lot is None:
            raise InputError("This problem has no round lots. Add Constraints(lots=Lots(capital, prices)).")
        rows, assets = np.nonzero(self.weights)
        names = [self.problem.market.names[i] for i in assets]
        count = np.rint(self.weights[rows, assets] / lot[assets]).astype(int)
        shares, prices = (count * np.array([*map(lots.size_of, names)]), np.array([lots.prices[n] for n in names]))
        return {
            "portfolio": rows + 1,
            "asset": names,
            "lots": count,
            "shares": shares,
            "price": prices,
            "value": shares * prices,
        }

    def _trade_columns(self) -> dict[str, Any]:
        if self.problem.rebalance is None:
            raise InputError("This problem has no current holdings. Add Problem(rebalance=Rebalance(holdings)).")
        mandate = self.problem._mandate
        changes = self.weights - mandate.holdings
        rows, assets = np.nonzero(abs(changes) > 1e-13)
        trade = changes[rows, assets]
        return {
            "portfolio": rows + 1,
            "asset": [mandate.names[i] for i in assets],
            "current": mandate.holdings[assets],
            "target": self.weights[rows, assets],
            "trade": trade,
            "cost": abs(trade) * mandate.cost[assets],
        }

    def to_frame(self) -> "pd.DataFrame":
        """One row for each portfolio: its figures, then a weight for each asset."""
        return _frame(self._columns())

    def lots(self) -> "pd.DataFrame":
        """One row for each holding of each portfolio: its lots, shares and value."""
        return _frame(self._lot_columns())

    def trades(self) -> "pd.DataFrame":
        """One row for each trade, as a change of weight, that turns the holdings into each portfolio."""
        return _frame(self._trade_columns())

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
        return picked(self.problem, goal, level, self.run["seed"], starts=self.weights)[0]


def _frame(columns: dict[str, Any]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(columns)


def picked(
    problem: Problem,
    goal: Goal,
    level: float,
    seed: int,
    effort: float = 1.0,
    time_limit: float | None = None,
    starts: np.ndarray | None = None,
) -> Result:
    """A result of one optimised portfolio."""
    seed, effort = checks.whole("seed", seed, 0), checks.positive("effort", effort)
    meter = Meter(time_limit)
    weights, bound = pick(problem, goal, level, meter, seed, effort, starts)
    settings = {"algorithm": "auto", "goal": goal, "level": level, "effort": effort, "time_limit": time_limit}
    run = run_record(problem, settings, seed, meter, [])
    figures = Scorer(problem, meter).figures(weights, bound)
    if goal == "max_sharpe":
        with np.errstate(divide="ignore"):
            figures["sharpe"] = (figures["return"] - level) / figures["volatility"]
    return Result(problem, weights, figures, run)


def environment() -> dict[str, Any]:
    modules = {"jaxport": jaxport, "jax": jax, "jaxlib": jaxlib, "numpy": np}
    versions = {name: module.__version__ for name, module in modules.items()} | {"python": platform.python_version()}
    devices = jax.local_devices()
    return {
        "versions": versions,
        "device": {"platform": devices[0].platform, "kind": devices[0].device_kind, "count": len(devices)},
    }


def run_record(problem: Problem, settings: dict[str, Any], seed: int, meter: Meter, notes: list[str]) -> dict[str, Any]:
    search_seconds = meter.search_seconds
    if meter.invalid:
        notes = [
            *notes,
            f"Warning: an objective was NaN or infinite in {meter.invalid:,} evaluations; "
            "those portfolios were discarded.",
        ]
    if meter.stopped_early:
        notes = [*notes, "The search stopped at its limit, so more time might improve it."]
    return {
        "format_version": RESULT_FORMAT,
        "settings": settings,
        "seed": seed,
        **environment(),
        "input_hash": fingerprint(problem),
        "evaluations": meter.evaluations,
        "invalid_evaluations": meter.invalid,
        "compile_seconds": meter.compile_seconds,
        "search_seconds": search_seconds,
        "notes": notes,
    }
