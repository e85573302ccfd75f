"""Deb et al.'s comparison of a portfolio's weights with those of the convex problem at the same return."""

from typing import TYPE_CHECKING

import numpy as np

from jaxport.arrays import Weights
from jaxport.errors import InputError
from jaxport.problem.instance import instance_of
from jaxport.problem.problem import mandate_of
from jaxport.problem.relaxation import relaxed
from jaxport.problem.scoring import Scorer
from jaxport.runtime.compiling import Meter
from jaxport.solver.search import Request, search

if TYPE_CHECKING:
    from jaxport.frontier.frontier import Frontier

# A population method searches in float32, so its weights are on a cap to about this much.
_ON_CAP = 1e-6
# What rounding leaves of other assets beside a riskless one.
_DUST = 1e-9


def convex_weights(frontier: "Frontier") -> Weights:
    """For each row, the least risky portfolio with at least its return, with no limits on counts, buy-ins or lots."""
    if frontier.problem.third is not None:
        raise InputError("With a third objective, a return has many best portfolios. Compare a problem with two.")
    returns, instance = frontier.figures["return"], instance_of(relaxed(frontier.problem))
    convex = search(Scorer(instance, Meter()), Request(targets=returns))
    assert convex.targets is not None
    serving = np.searchsorted(convex.targets, returns, side="right") - 1
    return instance.mandate.weights_of(convex.weights[np.maximum(serving, 0)])


def kinds_of_change(frontier: "Frontier", convex: Weights) -> dict[str, np.ndarray]:
    """Five masks (P, N), of which each weight is in one. They are the columns of Deb et al.'s Table 1."""
    own, convex, mandate = abs(frontier.weights), abs(convex), mandate_of(frontier.problem)
    is_held, is_held_in_convex = own > _DUST, convex > _DUST
    room = _ON_CAP if mandate.lot is None else np.maximum(mandate.lot - _ON_CAP, _ON_CAP)  # too little for a lot
    are_at_cap = (own >= mandate.cap - room) & (convex >= mandate.cap - _ON_CAP)
    kinds = {
        "in_neither": ~is_held & ~is_held_in_convex,
        "both_at_cap": is_held & is_held_in_convex & are_at_cap,
        "added": is_held & ~is_held_in_convex,
        "dropped": ~is_held & is_held_in_convex,
    }
    return kinds | {"other": ~np.any([*kinds.values()], axis=0)}
