"""A problem: a market, its constraints and the objectives."""

from copy import copy
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

from jaxport import checks
from jaxport.errors import InputError, listed, unknown
from jaxport.market.market import Market
from jaxport.problem.constraints import Constraints, Rebalance
from jaxport.problem.lowering import Lowered, Trading, lowered
from jaxport.problem.mandate import Mandate
from jaxport.problem.objectives import Objective, name_of
from jaxport.problem.risks import REWARDS, RISKS

_FIGURES = (
    *("return", "volatility", "variance", "assets_held", "turnover", "cost", "cash"),
    *("lower_bound", "max_gap_pct", "proven_optimal", "sharpe"),
)


@dataclass(frozen=True, eq=False)
class Problem:
    """Trade expected return against `risk`, and against a `third` objective if there is one.

    `risk` is "variance", "semivariance", "mad", "cvar", "max-drawdown", "cdar", an `Objective`, or a JAX function
    of the weights. `third` is "skewness" (maximised), or anything that `risk` can be. `cvar_level` is for CDaR too.
    """

    market: Market
    constraints: Constraints = field(default_factory=Constraints)
    _: KW_ONLY
    # Any, because a function is accepted here but is an Objective by the time that it is read.
    risk: Any = "variance"
    third: Any = None
    cvar_level: float = 0.95
    rebalance: Rebalance | None = None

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
        _ = self._lowered  # now, to report unknown names where the problem is written down, and to miss later edits

    @cached_property
    def _lowered(self) -> Lowered:
        return lowered(self.market, self.constraints, self.rebalance)

    def _checked(self, objective: object, what: str, built_in: tuple[str, ...]) -> str | Objective:
        if callable(objective):
            label = getattr(objective, "__name__", "")
            objective = Objective(
                label if label.isidentifier() and label not in _FIGURES else what.split()[0], objective
            )
        if isinstance(objective, Objective):
            if objective.name in _FIGURES:
                raise InputError(f"{objective.name!r} is the name of a built-in figure. Give the objective another.")
            if objective.scores is not None:
                unscored = set(self.market.names) - objective.scores.keys() - set(self.constraints.excluded)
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


def mandate_of(problem: Problem) -> Mandate:
    return problem._lowered.mandate


def trading_in(problem: Problem) -> Trading | None:
    return problem._lowered.trading


def with_mandate(problem: Problem, mandate: Mandate) -> Problem:
    """A copy whose limits are more than its constraints can say: a convex relaxation that may leave cash."""
    twin = copy(problem)
    object.__setattr__(twin, "_lowered", problem._lowered._replace(mandate=mandate))
    return twin


def cash_without_lots(problem: Problem) -> float:
    """The share of the capital that may stay unspent although there are no lots. It is zero but for a relaxation."""
    return mandate_of(problem).max_cash if problem.constraints.lots is None else 0.0
