"""Any other objective: a population method first, then gradient descent, within supports or on all the weights."""

import jax
import numpy as np
from jaxtyping import Float

from jaxport.algorithms import ALGORITHMS
from jaxport.arrays import ByAsset, ByTarget, Objectives, Weights, WeightsByTarget
from jaxport.evolution.runs import evolve
from jaxport.evolution.settings import setting_of
from jaxport.kernels.numbering import numbered, to_weights
from jaxport.kernels.slots import Portfolios
from jaxport.problem.limits import Count, Limit
from jaxport.problem.tasks import task_of
from jaxport.runtime.compiling import compiled
from jaxport.solver.continuous import without_dust
from jaxport.solver.kernels.gradient_search import AUGMENTATION, Landscape, dense_slope
from jaxport.solver.optimiser import Optimiser
from jaxport.solver.pareto import efficient, spread_out
from jaxport.solver.population import settled_front
from jaxport.solver.supports.by_gradient import GradientSearch
from jaxport.solver.supports.start import counts_of, slots_for, start_of

_POPULATION_METHOD = ALGORITHMS["mcabc-local"]
_POPULATION_EVALUATIONS = 50_000
_POPULATION_TIME_SHARE = 0.3
# Without a count limit, the population and the support search have this many slots, unless the constraints need more.
_FREE_WIDTH = 64
# In an asset's merit, each kind of evidence only breaks the ties of the one before.
_NEARBY_MERIT, _RELAXATION_MERIT = 1e-2, 1e-4


class GradientOptimiser(Optimiser):
    def evolve_starts(self, seed: int, run: int, population: int | None, evaluations: int | None) -> None:
        """Learn a first frontier from a population method."""
        room = Limit("the slots of the search", count=Count(0, self._width()))
        task = task_of(self.instance, self.mandate.adding(room))
        budget = evaluations or max(round(_POPULATION_EVALUATIONS * self.effort), 10 * (population or 100))
        setting = setting_of(_POPULATION_METHOD, task, population, budget, {})
        evolved = evolve(task, setting, seed, range(run, run + 1), self.meter, time_share=_POPULATION_TIME_SHARE)
        self.remember(settled_front(self.continuous, evolved))

    def surface(self, points: int) -> Weights:
        """With three objectives: that many of the known portfolios, spread out and then improved."""
        scored = self.scorer.objectives(self.known)
        rows = efficient(scored)
        rows = rows[spread_out(scored[rows], points)]
        rows = rows[np.argsort(-scored[rows, 1])]
        found = self.known[rows]
        if len(rows):
            with jax.enable_x64():
                found = self._improved(found, scored[rows], scored, -scored[rows, 1], self.effort / 2, time_share=1.0)
        return found if self.rounder is None else np.concatenate([self.rounder.nearest(found), self.known_in_lots])

    def _search(self, targets: ByTarget, effort: float, time_share: float) -> WeightsByTarget:
        scored = self.scorer.objectives(self.known)
        rows = self.best_rows(scored[:, 0], -scored[:, 1], targets)
        return self._improved(self.known[rows], scored[rows], scored, targets, effort, time_share)

    def _width(self) -> int:
        """How many holdings the population and the search make room for."""
        likely = slots_for(self.mandate, self.relaxation.at(np.array([-np.inf])).weights, self.known)
        return min(self.mandate.count_range[1], max(likely, _FREE_WIDTH))

    def _improved(
        self,
        incumbents: WeightsByTarget,
        objectives: Objectives,
        of_all_known: Objectives,
        targets: ByTarget,
        effort: float,
        time_share: float,
    ) -> WeightsByTarget:
        """Better weights that are exactly feasible, or else the incumbents."""
        if self.meter.out_of_time(time_share):
            return incumbents
        spans = _spans(_without_return(of_all_known))
        land, (references, values) = self._landscape(spans), _references(_without_return(objectives) / spans)
        if self.mandate.is_convex and self.mandate.eligible.sum() > _FREE_WIDTH:
            return self._by_dense_descent(land, incumbents, targets, references, time_share)
        return self._by_supports(land, incumbents, targets, references, values, effort, time_share)

    def _by_supports(
        self,
        land: Landscape,
        incumbents: WeightsByTarget,
        targets: ByTarget,
        references: np.ndarray,
        values: ByTarget,
        effort: float,
        time_share: float,
    ) -> WeightsByTarget:
        """Search the supports, if there is a choice, and polish the best ones."""
        mandate = self.mandate
        search = GradientSearch(land, self.continuous.pieces.scaled(targets), references, self.meter)
        if mandate.is_convex:
            assets = np.flatnonzero(mandate.eligible)
            found = Portfolios(np.tile(assets + 1, (len(targets), 1)).astype(np.int32), incumbents[:, assets])
        else:
            width = max(self._width(), (incumbents != 0).sum(1).max())
            no_bounds, merit = np.full(len(targets), -np.inf), self._merit(incumbents, targets)
            start = start_of(mandate, width, incumbents, values, no_bounds, guides=incumbents, merits=[merit])
            found = search.best_supports(start, effort, time_share, self.rng)
            if width < mandate.count_range[1] and (found.weights > 0).all(1).any():
                self.meter.binding_width = int(width)
        found = search.polished(found, time_share)
        exact = np.array([*map(self._exact, to_weights(found, len(mandate)), targets)])
        return self.vetted(exact, targets, fallback=incumbents)

    def _by_dense_descent(
        self, land: Landscape, incumbents: WeightsByTarget, targets: ByTarget, references: np.ndarray, time_share: float
    ) -> WeightsByTarget:
        """From the top, each from the better of its incumbent and the last result. A time limit is shared evenly."""
        from jaxport.solver.dense_descent import DenseDescent  # SciPy is slow to import

        kernel = compiled(self.meter, dense_slope, dense_slope, land, incumbents[0], references[0])
        descent, found = DenseDescent(self.continuous, self.meter), incumbents.copy()
        used = 0.0 if self.meter.time_limit is None else self.meter.search_seconds / self.meter.time_limit
        for row, share in zip(np.argsort(-targets), np.linspace(used, time_share, len(targets) + 1)[1:]):
            if self.meter.out_of_time(time_share):
                break

            def slope(weights: ByAsset, reference: np.ndarray = references[row]) -> tuple[float, ByAsset]:
                loss_and_gradient = np.asarray(kernel(land, weights, reference))
                return loss_and_gradient[0], loss_and_gradient[1:]

            start = min(found[row : row + 2], key=lambda weights: np.nan_to_num(slope(weights)[0], nan=np.inf))
            weights = self._exact(descent.descended(slope, start, targets[row], self.effort, share), targets[row])
            weights = self.vetted(weights[None], targets[row, None], fallback=start[None])[0]
            found[row] = weights if slope(weights)[0] < slope(start)[0] else start
        return found

    def _landscape(self, spans: Float[np.ndarray, " measures"]) -> Landscape:
        criteria, pieces = self.instance.criteria, self.continuous.pieces
        return Landscape(
            measures=tuple(criterion.measure for criterion in criteria),
            data=tuple(self.scorer.data(criterion) for criterion in criteria),
            factors=jax.device_put(np.array([criterion.sign * criterion.scale for criterion in criteria]) / spans),
            lower=jax.device_put(numbered(pieces.lower)),
            upper=jax.device_put(numbered(pieces.upper)),
            rows=jax.device_put(numbered(pieces.rows)),
            row_low=jax.device_put(pieces.row_low),
            row_high=jax.device_put(pieces.row_high),
            counts=counts_of(self.mandate),
        )

    def _merit(self, incumbents: WeightsByTarget, targets: ByTarget) -> WeightsByTarget:
        """Own holdings first, then those of known portfolios of similar return, then what lowers variance."""
        returns = self.mandate.net_return(self.known)
        distance = (returns - self.mandate.net_return(incumbents)[:, None]) / (np.ptp(returns) or 1)
        closeness = np.exp(-50 * distance**2)  # a bell curve a tenth of the frontier wide
        nearby = closeness @ self.known / closeness.sum(1, keepdims=True)
        return incumbents + _NEARBY_MERIT * nearby + _RELAXATION_MERIT * self.relaxation.at(targets).merit

    def _exact(self, weights: ByAsset, target: float) -> ByAsset:
        return self.continuous.nearest(without_dust(weights), target)


def _without_return(objectives: Objectives) -> Float[np.ndarray, "P measures"]:
    return np.delete(objectives, 1, axis=1)


def _spans(losses: Float[np.ndarray, "P measures"]) -> Float[np.ndarray, " measures"]:
    """Each measure's range, which is its unit in the kernel."""
    finite = losses[np.isfinite(losses).all(1)]
    spans = np.ptp(finite, axis=0) if len(finite) else np.ones(losses.shape[1])
    return np.where(spans > 0, spans, 1)


def _references(losses: Float[np.ndarray, "T measures"]) -> tuple[Float[np.ndarray, "T measures"], ByTarget]:
    """The reference points of `Landscape.loss`, and each incumbent's loss against its own.

    With two measures, the reference lies one unit below the incumbent in both, so that the search betters both.
    """
    if losses.shape[1] == 1:
        return np.zeros_like(losses), losses[:, 0]
    return losses - 1, np.full(len(losses), 1 + 2 * AUGMENTATION)
