"""The convex relaxation of a problem. Its frontier is `convex_frontier`, and the source of every lower bound."""

from dataclasses import fields, replace

import numpy as np

from jaxport.problem.constraints import Constraints, ConstraintsWithCash
from jaxport.problem.problem import Problem, mandate_of
from jaxport.runtime.memo import once_for_each


@once_for_each
def relaxed(problem: Problem) -> Problem:
    """The problem without its counts, buy-ins and lots. Every portfolio that the problem allows, this allows too.

    It keeps what those imply that is convex: a required asset's least weight, the cash that lots may leave, and
    no weight in an asset whose lots do not fit its bounds.
    """
    constraints, mandate = problem.constraints, mandate_of(problem)
    bounds: dict[str, tuple[float | None, float | None]] = {
        name: (None, high) for name, (_, high) in constraints.bounds.items()
    }
    for i in np.flatnonzero(mandate.required & mandate.eligible):
        bounds[mandate.names[i]] = min(float(mandate.floor[i]), 1), min(float(mandate.cap[i]), 1)
    excluded = list(constraints.excluded)
    if mandate.lot is not None:
        excluded += [mandate.names[i] for i in np.flatnonzero(~mandate.eligible)]
    convex = replace(
        constraints,
        min_assets=1,
        max_assets=None,
        min_weight=0.0,
        bounds=bounds,
        excluded=excluded,
        groups=[replace(group, min_assets=0, max_assets=None) for group in constraints.groups],
        lots=None,
    )
    return replace(problem, constraints=with_cash(convex, mandate.max_cash))


def with_cash(constraints: Constraints, max_cash: float) -> Constraints:
    if max_cash == 0:
        return constraints
    stated = {field.name: getattr(constraints, field.name) for field in fields(Constraints)}
    return ConstraintsWithCash(**stated, max_cash=max_cash)
