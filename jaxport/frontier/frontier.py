"""The frontier that users meet: the engine's result, with its plot, report and files."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, wraps
from pathlib import Path
from typing import Any, ParamSpec, Self

from jaxport.frontier import solve as solvers
from jaxport.frontier.report import report_html
from jaxport.frontier.result import Result
from jaxport.frontier.storage import read_result, write_result
from jaxport.runtime.files import check_writable, staged

Arguments = ParamSpec("Arguments")

RESULT_FILES = ("frontier.csv", "run.json", "arrays.npz", "report.html", "lots.csv", "trades.csv", "k_distance.png")
_CONVEX_POINTS = 80


class Frontier(Result):
    """Feasible, non-dominated portfolios by rising risk. `frontier[i]` is one of them.

    `weights` (P, N) follows the order of `problem.market.names`. `figures` maps names to arrays (P,).
    `run` holds the settings, timings and notes.
    """

    @classmethod
    def load(cls, directory: str | Path) -> Self:
        """A result that `save` or the command wrote."""
        return cls._of(read_result(Path(directory)))

    def save(self, directory: str | Path, *, overwrite: bool = False) -> None:
        """Write frontier.csv, run.json, arrays.npz and report.html, and lots.csv or trades.csv if they apply."""
        check_writable(Path(directory), RESULT_FILES, overwrite)
        with staged(Path(directory), RESULT_FILES) as stage:
            write_result(self, stage)
            (stage / "report.html").write_text(report_html(self, self._convex), encoding="utf-8")

    def plot(self, ax: Any = None) -> Any:
        """Draw the frontier, for variance beside the convex one and the single assets. Returns the axes."""
        from jaxport.frontier.plots import draw_frontier

        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.subplots(layout="constrained")[1]
        return draw_frontier(ax, self, self._convex if self.problem.risk == "variance" else None)

    @cached_property
    def _convex(self) -> Result:
        return solvers.convex_frontier(replace(self.problem, risk="variance", third=None), points=_CONVEX_POINTS)

    @classmethod
    def _of(cls, result: Result) -> Self:
        return cls(result.problem, result.weights, result.figures, result.run)


def _giving_frontiers(solver: Callable[Arguments, Result]) -> Callable[Arguments, Frontier]:
    @wraps(solver)
    def wrapper(*arguments: Arguments.args, **options: Arguments.kwargs) -> Frontier:
        return Frontier._of(solver(*arguments, **options))

    return wrapper


solve = _giving_frontiers(solvers.solve)
convex_frontier = _giving_frontiers(solvers.convex_frontier)
