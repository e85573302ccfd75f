"""Rounding heuristics: from a ranking of the assets to a support that is likely to be feasible."""

import numpy as np

from jaxport.arrays import ByAsset, Indices
from jaxport.kernels.tolerances import HUGE
from jaxport.problem.cardinality import first_leg_of_each
from jaxport.problem.mandate import Mandate
from jaxport.solver import settings
from jaxport.solver.convex.subproblem import Subproblem
from jaxport.solver.incumbents import Incumbents
from jaxport.tolerances import FEASIBLE, WHOLE_COUNT


def support_by_score(mandate: Mandate, scores: ByAsset, count: float) -> Indices:
    """Choose about `count` of the assets of highest score, as far as the counts and buy-ins allow."""
    scores = np.where(mandate.required, np.inf, np.where(mandate.eligible, np.maximum(scores, -HUGE), -np.inf))
    ranked = np.argsort(-scores, kind="stable")[: mandate.eligible.sum()]
    affordable = (mandate.floor[ranked].cumsum() <= 1 + FEASIBLE).sum()
    return np.sort(first_within_sets(mandate, ranked, np.clip(min(round(count), affordable), *mandate.count_range)))


def first_within_sets(mandate: Mandate, ranked: Indices, count: int) -> Indices:
    """Choose the first `count` of the ranked assets, but give each set its fewest and no more than its most."""
    ranked = first_leg_of_each(mandate.cardinality, ranked)

    if not mandate.sets:
        return ranked[:count]
    members, fewest, most, low, _ = map(np.array, zip(*mandate.sets))
    members = members[:, ranked]
    place_in_set = members.cumsum(1)
    fewest = np.maximum(fewest, np.ceil(low / mandate.cap.max() - WHOLE_COUNT))
    needed = (members & (place_in_set <= fewest[:, None])).any(0) | mandate.required[ranked]
    surplus = (members & (place_in_set > most[:, None])).any(0)
    return ranked[np.argsort(np.where(needed, 0, 1 + surplus), kind="stable")[: max(count, needed.sum())]]


class RoundingHeuristic:
    """Rounds relaxed solutions to supports, solves those exactly for least variance, and offers them as incumbents."""

    def __init__(self, subproblem: Subproblem, incumbents: Incumbents) -> None:
        self._subproblem = subproblem
        self._incumbents = incumbents
        self._tried: set[int] = set()
        # Of the rows, for an incumbent that was solved here at its own target. They are those of x'Qx, not of its half.
        self.multipliers = np.zeros((len(incumbents.targets), len(subproblem.pieces.row_low)))
        self.solves = 0

    def try_rounding(self, target: int, weights: ByAsset, scores: ByAsset, count: float) -> None:
        """Solve for about `count` of the assets of highest score, unless that support was tried at this target."""
        if not np.isfinite(weights).all() or not np.isfinite(count):
            return
        assets = support_by_score(self._subproblem.mandate, scores, count)
        if (code := hash((int(target), *assets.tolist()))) in self._tried:
            return
        if len(self._tried) > settings.MOST_REMEMBERED_SUPPORTS:
            self._tried.clear()
        self._tried.add(code)
        self.solves += 1
        point = self._subproblem.optimum_among(assets, weights, self._incumbents.targets[target])
        rounded = self._subproblem.weights(point, assets)
        self._incumbents.offer(rounded[None])
        if (rounded == self._incumbents.weights[target]).all():
            self.multipliers[target] = 2 * point.multipliers
