"""The public `Problem`: a statement that can also evaluate the user's own portfolios."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace

from jaxport.arrays import Numbers
from jaxport.problem.evaluation import Evaluation, evaluation_of
from jaxport.problem.mandate import Mandate
from jaxport.problem.statement import Statement


@dataclass(frozen=True, eq=False)
class Problem(Statement):
    """X"""

    def evaluate(self, weights: Numbers | Mapping[str, float]) -> Evaluation:
        """X"""
        return evaluation_of(self, weights)


def with_mandate(problem: Problem, mandate: Mandate) -> Problem:
    """A copy whose limits are more than its constraints can say: a convex relaxation that may leave cash."""
    twin = copy(problem)
    object.__setattr__(twin, "_lowered", replace(problem._lowered, mandate=mandate))
    return twin
