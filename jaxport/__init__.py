"""Cardinality-constrained portfolio optimisation in JAX.

The names here, and those in `jaxport.extend`, are the public interface. They load on first use, so that
the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxport.runtime import forks as _forks

if TYPE_CHECKING:
    from jaxport.errors import InputError as InputError
    from jaxport.errors import JaxportWarning as JaxportWarning
    from jaxport.frontier import public_plots as plots  # noqa: F401
    from jaxport.frontier.frontier import Frontier as Frontier
    from jaxport.frontier.optimize import optimize as optimize
    from jaxport.frontier.portfolio import Portfolio as Portfolio
    from jaxport.frontier.solve import convex_frontier as convex_frontier
    from jaxport.frontier.solve import solve as solve
    from jaxport.inputs.loading import load as load
    from jaxport.market.market import Market as Market
    from jaxport.problem import samples as samples
    from jaxport.problem.clusters import diversify as diversify
    from jaxport.problem.constraints import Constraints as Constraints
    from jaxport.problem.constraints import Exposure as Exposure
    from jaxport.problem.constraints import Group as Group
    from jaxport.problem.constraints import Lots as Lots
    from jaxport.problem.constraints import NonlinearConstraint as NonlinearConstraint
    from jaxport.problem.constraints import Rebalance as Rebalance
    from jaxport.problem.evaluation import Evaluation as Evaluation
    from jaxport.problem.objectives import Objective as Objective
    from jaxport.problem.problem import Problem as Problem
    from jaxport.runtime.cache import cache_kernels as cache_kernels
    from jaxport.studies.backtests.backtest import backtest as backtest
    from jaxport.studies.backtests.grid import BacktestGrid as BacktestGrid
    from jaxport.studies.backtests.result import Backtest as Backtest
    from jaxport.studies.comparisons.compare import compare as compare
    from jaxport.studies.comparisons.comparison import Comparison as Comparison
    from jaxport.studies.comparisons.friedman import FriedmanTest as FriedmanTest
    from jaxport.studies.comparisons.front_measures import Indicator as Indicator

__version__ = "0.1.0"

_HOMES = {
    "Backtest": "studies.backtests.result",
    "BacktestGrid": "studies.backtests.grid",
    "Comparison": "studies.comparisons.comparison",
    "Constraints": "problem.constraints",
    "Evaluation": "problem.evaluation",
    "Exposure": "problem.constraints",
    "FriedmanTest": "studies.comparisons.friedman",
    "Frontier": "frontier.frontier",
    "Group": "problem.constraints",
    "Indicator": "studies.comparisons.front_measures",
    "InputError": "errors",
    "JaxportWarning": "errors",
    "Lots": "problem.constraints",
    "Market": "market.market",
    "NonlinearConstraint": "problem.constraints",
    "Objective": "problem.objectives",
    "Portfolio": "frontier.portfolio",
    "Problem": "problem.problem",
    "Rebalance": "problem.constraints",
    "backtest": "studies.backtests.backtest",
    "cache_kernels": "runtime.cache",
    "compare": "studies.comparisons.compare",
    "convex_frontier": "frontier.solve",
    "diversify": "problem.clusters",
    "load": "inputs.loading",
    "optimize": "frontier.optimize",
    "plots": "frontier.public_plots",
    "samples": "problem.samples",
    "solve": "frontier.solve",
}
__all__ = list(_HOMES)

_forks.watch_for_forks()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxport' has no attribute {name!r}")
    module = import_module(f"jaxport.{_HOMES[name]}")
    return module if name in ("plots", "samples") else getattr(module, name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
