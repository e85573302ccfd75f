"""What the default solver's two methods share: least risk at given target returns."""

from abc import ABC, abstractmethod

import jax
import numpy as np

from jaxport.kernels.slots import Portfolios
from jaxport.problem.feasibility import highest_return, without_lots
from jaxport.problem.lowering import numbered, to_slots
from jaxport.problem.mandate import Mandate
from jaxport.problem.problem import Problem
from jaxport.runtime.compiling import Meter
from jaxport.solver.continuous import Continuous
from jaxport.solver.lots import LotRounder
from jaxport.solver.relaxation import Relaxation
from jaxport.solver.scoring import Scorer
from jaxport.solver.walkers import CANDIDATES, Brief


class Optimiser(ABC):
    """Keeps every portfolio that it has found, so that later requests start from them."""

    def __init__(self, problem: Problem, meter: Meter, rng: np.random.Generator, effort: float) -> None:
        self.problem, self.meter, self.effort = problem, meter, effort
        self.rng, self.scorer = rng, Scorer(problem, meter)
        self.top = highest_return(problem._mandate)
        self.mandate = without_lots(problem._mandate)
        self.continuous = Continuous(problem.market, self.mandate)
        self.top_return = float(self.mandate.net_return(self.top))
        self.rounder = None if problem._mandate.lot is None else LotRounder(problem._mandate, self.rng)
        # The highest return is feasible at every target, so no start depends on luck.
        self.known = (self.top if self.rounder is None else highest_return(self.mandate))[None]
        self._whole = self.top[None]
        self.relaxation = Relaxation(problem.market, problem._mandate, self.top)

    def remember(self, weights: np.ndarray) -> None:
        """Add feasible portfolios to start from."""
        if self.rounder is not None:
            self._whole = np.concatenate([self._whole, weights[self.problem._mandate.allows(weights)]])
            weights = self.continuous.settled(weights)
        self.known = np.concatenate([self.known, weights])

    def at(self, targets: np.ndarray, effort: float = 1.0, time_share: float = 1.0) -> np.ndarray:
        """The best weights found for each of the rising targets. Minus infinity asks for the least risk."""
        reachable = np.minimum(targets, self.mandate.net_return(self.known[0]))
        with jax.enable_x64():
            found = self._search(reachable, self.effort * effort, time_share)
        self.known = np.concatenate([self.known, found])
        if self.rounder is None:
            return self.best_of(self.known, reachable)
        rounded = self.rounder.optimised(found, targets, self.scorer.risk_among, self._whole, self.effort)
        self._whole = np.concatenate([self._whole, rounded])
        return self.best_of(self._whole, targets)

    def best_of(self, weights: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """For each target, the row of least risk that reaches it."""
        risks, returns = self.scorer.risk(weights), self.mandate.net_return(weights)
        ranked = np.lexsort((-returns, risks))
        reaches = returns[ranked] >= targets[:, None] - self.continuous.return_slack
        return weights[ranked[reaches.argmax(1)]]

    def vetted(self, weights: np.ndarray, targets: np.ndarray, fallback: np.ndarray) -> np.ndarray:
        """The rows that are feasible and reach their targets, and `fallback` in place of the others."""
        sound = self.mandate.allows(weights) & self.continuous.reaches(weights, targets)
        return np.where(sound[:, None], weights, fallback)

    @abstractmethod
    def _search(self, targets: np.ndarray, effort: float, time_share: float) -> np.ndarray:
        """Feasible, fully invested weights that reach the targets."""


def team_size(on_cpu: int) -> int:
    """An accelerator has room for more walkers, and pays more for each round trip."""
    return on_cpu if jax.default_backend() == "cpu" else 8 * on_cpu


def slots_for(mandate: Mandate, weights: np.ndarray, best: np.ndarray) -> int:
    """Room for the largest likely support and some more. Where the count is free, sizes come in steps."""
    likely = (weights > mandate.floor / 4).sum(1).max() + mandate.group_counts[:, 0].sum() + mandate.required.sum()
    needed = max(likely, (best != 0).sum(1).max())
    return int(min(mandate.count_range[1], -(-(1.2 * needed + 4) // 16) * 16))


def brief(
    mandate: Mandate,
    width: int,
    best: np.ndarray,
    values: np.ndarray,
    enough: np.ndarray,
    guides: np.ndarray,
    appeal: np.ndarray,
) -> Brief:
    """Seeds for each target: the best known portfolio, and its guide's weights cut down in several ways."""
    ranked = np.argsort(-np.where(mandate.required, np.inf, appeal), axis=1, kind="stable")
    ranked = ranked[:, : mandate.eligible.sum()]
    fewest, rich = mandate.count_range[0], int(np.where(mandate.eligible, mandate.mean, -np.inf).argmax())
    seeds = np.zeros((len(best), CANDIDATES, width), np.int32)
    for row, guide in enumerate(guides):
        counts = [((guide > share * mandate.floor) | mandate.required).sum() for share in (0.5, 0, 1, 0.5, 2)]
        for column, count in enumerate(np.clip(counts[: CANDIDATES - 1], fewest, width)):
            chosen = _within_group_counts(mandate, ranked[row], count)[:width]
            if column == 3 and rich not in chosen and not mandate.required[chosen[-1]]:
                chosen = np.r_[chosen[:-1], rich]  # for when cutting loses too much return
            seeds[row, column, : len(chosen)] = chosen + 1
    weights = np.take_along_axis(numbered(np.maximum(guides, mandate.floor).T).T[:, None], seeds, 2)
    start = to_slots(best, width)
    seeds[:, -1], weights[:, -1] = start
    favourites = (ranked[:, : 3 * width + 24] + 1).astype(np.int32)
    return Brief(start, values, enough, Portfolios(seeds, weights), favourites, numbered(mandate.required))  # type: ignore[arg-type]


def _within_group_counts(mandate: Mandate, ranked: np.ndarray, count: int) -> np.ndarray:
    """The first `count` of the ranked assets, bent to give each group its fewest and no more than its most."""
    if not len(mandate.members):
        return ranked[:count]
    members, (fewest, most) = mandate.members[:, ranked], mandate.group_counts.T
    place = members.cumsum(1)
    fewest = np.maximum(fewest, np.ceil(mandate.group_weights[:, 0] / mandate.cap.max() - 1e-9))
    needed = (members & (place <= fewest[:, None])).any(0) | mandate.required[ranked]
    surplus = (members & (place > most[:, None])).any(0)
    return ranked[np.argsort(np.where(needed, 0, 1 + surplus), kind="stable")[: max(count, needed.sum())]]
