"""The statement of a problem: its market, constraints and objectives, checked and lowered to arrays."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

from jaxport import checks
from jaxport.errors import InputError, listed, unknown
from jaxport.market.market import Market, notes_of
from jaxport.notes import warn_of
from jaxport.problem.benchmark import Benchmark, benchmark_in
from jaxport.problem.constraints import Constraints, Rebalance
from jaxport.problem.lowering import Lowered, lowered
from jaxport.problem.mandate import Mandate
from jaxport.problem.objectives import Objective, name_of
from jaxport.problem.risks import REWARDS, RISKS
from jaxport.problem.trading import Trading

FIGURES = (
    *("return", "volatility", "variance", "assets_held", "turnover", "cost", "cash"),
    *("lower_bound", "max_gap_pct", "proven_optimal", "sharpe"),
)


@dataclass(frozen=True, eq=False)
class Statement:
    """The fields of a `Problem`, which describes them."""

    market: Market
    constraints: Constraints = field(default_factory=Constraints)
    _: KW_ONLY
    # Any, because a function is accepted here but is an Objective by the time that it is read.
    risk: Any = "variance"
    third: Any = None
    cvar_level: float = 0.95
    rebalance: Rebalance | None = None
    benchmark: Any = None

    def __post_init__(self) -> None:
        for name, kind in (("market", Market), ("constraints", Constraints), ("rebalance", Rebalance | None)):
            if not isinstance(getattr(self, name), kind):
                raise InputError(f"{name} must be a jaxport.{name.title()}, not {type(getattr(self, name)).__name__}.")
        if not 0 < checks.fraction("cvar_level", self.cvar_level) < 1:
            raise InputError("cvar_level must lie strictly between 0 and 1, such as 0.95.")
        object.__setattr__(self, "risk", self._checked(self.risk, "risk measure", RISKS))
        if self.third is not None:
            object.__setattr__(self, "third", self._checked(self.third, "third objective", (*REWARDS, *RISKS)))
            if name_of(self.third) == name_of(self.risk):
                raise InputError(f"The risk and the third objective are both {name_of(self.risk)!r}. Change one.")
        # Now, to report unknown names where the problem is written down, and to miss later edits.
        if (benchmark := self._lowered.benchmark) is not None:
            warn_of(benchmark.notes)

    @cached_property
    def _lowered(self) -> Lowered:
        benchmark = None if self.benchmark is None else benchmark_in(self.market, self.benchmark)
        return lowered(self.market, self.constraints, self.rebalance, benchmark)

    def _checked(self, objective: object, what: str, built_in: tuple[str, ...]) -> str | Objective:
        if callable(objective):
            label = getattr(objective, "__name__", "")
            objective = Objective(
                label if label.isidentifier() and label not in FIGURES else what.split()[0], objective
            )
        if isinstance(objective, Objective):
            if objective.name in FIGURES:
                raise InputError(f"{objective.name!r} is the name of a built-in figure. Give the objective another.")
            if objective.scores is not None:
                unscored = set(self.market.names) - objective.scores.keys() - set(self.constraints.excluded)
                unscored -= {self.benchmark} if isinstance(self.benchmark, str) else set()
                if unscored:
                    raise InputError(
                        f"No {objective.name} score for {listed(sorted(unscored))}. Add it, or exclude them."
                    )
            return objective
        name = str(objective).lower().replace("_", "-")
        if name not in built_in:
            raise unknown(what, objective, built_in)
        if name != "variance" and self.market.scenarios is None:
            raise InputError(
                f"{name} needs return scenarios, and this market has only a mean and a covariance. "
                "Give prices or returns, or draw normal scenarios with --simulate N (Market.simulate in Python)."
            )
        return name


# These are functions, and no attributes, so as to stay out of the public interface.


def objective_names(problem: Statement) -> list[str]:
    """Return the names of the figures of its risk and any third objective."""
    return [name_of(objective) for objective in (problem.risk, problem.third) if objective is not None]


def lowering_of(problem: Statement) -> Lowered:
    return problem._lowered


def benchmark_of(problem: Statement) -> Benchmark | None:
    return problem._lowered.benchmark


def notes_on(problem: Statement) -> tuple[str, ...]:
    """Return what was read and assumed."""
    benchmark = benchmark_of(problem)
    return tuple(dict.fromkeys([*notes_of(problem.market), *(benchmark.notes if benchmark else ())]))


def mandate_of(problem: Statement) -> Mandate:
    """Return the mandate as stated, in the assets' own weights. The solvers take that of the problem's `Instance`."""
    return problem._lowered.mandate


def trading_in(problem: Statement) -> Trading | None:
    return problem._lowered.trading


def cash_without_lots(problem: Statement) -> float:
    """Return the share of the capital that may stay unspent although there are no lots.

    It is zero but for a relaxation.
    """
    return mandate_of(problem).max_cash if problem.constraints.lots is None else 0.0
