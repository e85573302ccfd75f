"""Any other objective: a population method first, then support search with projected gradient descent."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxport.kernels.slots import Portfolios
from jaxport.problem.lowering import counts_of, criterion, numbered, to_weights
from jaxport.runtime.compiling import compiled
from jaxport.solver.kernels.gradient_search import Landscape, Schedule, explore
from jaxport.solver.kernels.supports import Explored
from jaxport.solver.optimiser import Optimiser, brief, slots_for, team_size
from jaxport.solver.scoring import efficient, spread_out
from jaxport.solver.walkers import CANDIDATES, Walkers

_PATIENCE = 4
_TEAM = 20
_SEARCH = Schedule(np.int32(40), np.full(CANDIDATES, 0.15), np.float64(0.01))  # type: ignore[arg-type]
_POLISH = Schedule(np.int32(400), np.geomspace(0.3, 0.003, CANDIDATES), np.float64(1e-3))  # type: ignore[arg-type]
# Without a count limit, this many holdings are searched unless the constraints need more.
_FREE_WIDTH = 64


class GradientOptimiser(Optimiser):
    def width(self) -> int:
        """How many holdings the population and the search make room for."""
        likely = slots_for(self.mandate, self.relaxation.at(np.array([-np.inf])).weights, self.known)
        return min(self.mandate.count_range[1], max(likely, _FREE_WIDTH))

    def _search(self, targets: np.ndarray, effort: float, time_share: float) -> np.ndarray:
        best = self.best_of(self.known, targets)
        return self._improved(best, targets, effort, time_share)

    def surface(self, points: int) -> np.ndarray:
        """With three objectives: that many of the known portfolios, spread out and then improved."""
        known = self.known[efficient(self.scorer.objectives(self.known))]
        known = known[spread_out(self.scorer.objectives(known), points)]
        known = known[np.argsort(self.mandate.net_return(known))]
        with jax.enable_x64():
            found = self._improved(known, self.mandate.net_return(known), self.effort / 2, 1.0) if len(known) else known
        return found if self.rounder is None else np.concatenate([self.rounder.nearest(found), self._whole])

    def _improved(self, best: np.ndarray, targets: np.ndarray, effort: float, time_share: float) -> np.ndarray:
        mandate, n_assets = self.mandate, len(self.problem.market)
        width = max(self.width(), (best != 0).sum(1).max())
        land, losses = self._landscape(best)
        references = losses - 1 if losses.shape[1] > 1 else np.zeros_like(losses)
        values = np.full(len(best), 1.002) if losses.shape[1] > 1 else losses[:, 0]
        scaled = self.continuous.pieces.scaled(targets)

        def rounds_of(schedule: Schedule) -> Callable[[Portfolios, np.ndarray, np.ndarray], Explored]:
            def one_round(candidates: Portfolios, job: np.ndarray, cutoffs: np.ndarray) -> Explored:
                arguments = land, candidates, scaled[job], references[job], cutoffs, schedule
                self.meter.evaluations += int((cutoffs > -np.inf).sum()) * (int(schedule.steps) - 1)
                return jax.device_get(compiled(self.meter, explore, explore, *arguments)(*arguments))

            return one_round

        size = team_size(_TEAM)
        if mandate.is_convex and width == mandate.eligible.sum():
            assets = np.flatnonzero(mandate.eligible)
            found: Any = Portfolios(np.tile(assets + 1, (len(best), 1)).astype(np.int32), best[:, assets])  # type: ignore[arg-type]
        else:
            never = np.full(len(best), -np.inf)
            plan = brief(mandate, width, best, values, never, best, self._appeal(best, targets))
            patience = max(1, round(effort * max(_PATIENCE, 2 * size / len(targets))))
            found = Walkers(plan, size, patience, 2e-4, self.rng).search(rounds_of(_SEARCH), self.meter, time_share)
        for _ in range(2):
            if not self.meter.exhausted(time_share):
                found = _polished(rounds_of(_POLISH), found, size)
        return self.vetted(np.array([*map(self._exact, to_weights(found, n_assets), targets)]), targets, best)

    def _landscape(self, best: np.ndarray) -> tuple[Landscape, np.ndarray]:
        """The kernel's problem, and the rows' objectives in its units."""
        objectives = [x for x in (self.problem.risk, self.problem.third) if x is not None]
        criteria = [criterion(self.problem, x) for x in objectives]
        known = np.delete(self.scorer.objectives(self.known), 1, 1)
        known = known[np.isfinite(known).all(1)]
        spans = np.ptp(known, axis=0) if len(known) else np.ones(len(criteria))
        spans = np.where(spans > 0, spans, 1)
        pieces = self.continuous.pieces
        arrays: Any = (
            np.array([c.sign * c.scale for c in criteria]) / spans,
            *map(numbered, (pieces.lower, pieces.upper, pieces.rows)),
            pieces.row_low,
            pieces.row_high,
            counts_of(self.mandate),
        )
        land = jax.device_put(Landscape(tuple(c.measure for c in criteria), tuple(c.data for c in criteria), *arrays))
        return land, np.delete(self.scorer.objectives(best), 1, 1) / spans

    def _appeal(self, best: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Own holdings first, then those of known portfolios of similar return, then what lowers variance."""
        returns = self.mandate.net_return(self.known)
        distance = (returns - self.mandate.net_return(best)[:, None]) / (np.ptp(returns) or 1)
        closeness = np.exp(-50 * distance**2)
        nearby = closeness @ self.known / closeness.sum(1, keepdims=True)
        return best + 1e-2 * nearby + 1e-4 * self.relaxation.at(targets).appeal

    def _exact(self, weights: np.ndarray, target: float) -> np.ndarray:
        weights = weights * (weights > 1e-11)
        if self.problem.risk == "variance" and self.problem.third is None:
            return self.continuous.least_variance(weights, target)
        return self.continuous.nearest(weights, target)


def _polished(one_round: Callable[..., Explored], found: Portfolios, size: int) -> Portfolios:
    """Long descents, from several step lengths, on each target's own support."""
    assets, weights = np.array(found.assets), np.array(found.weights)
    for first in range(0, len(assets), size):
        rows = first + np.arange(size)
        job = np.minimum(rows, len(assets) - 1)
        candidates = Portfolios(*(np.repeat(x[job, None], CANDIDATES, 1) for x in (assets, weights)))  # type: ignore[arg-type]
        cutoffs = np.repeat(np.where(rows == job, np.inf, -np.inf)[:, None], CANDIDATES, 1)
        explored = one_round(candidates, job, cutoffs)
        solved = np.isfinite(explored.value)
        weights[job[solved]] = explored.portfolio.weights[solved]
    return Portfolios(assets, weights)  # type: ignore[arg-type]
