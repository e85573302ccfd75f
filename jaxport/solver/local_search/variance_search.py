"""Local search for variance: the kernel's data, padded to a few sizes, and its rounds."""

import jax
import numpy as np

from jaxport.arrays import ByTarget, WeightsByTarget
from jaxport.kernels.conversions import numbered, to_weights
from jaxport.kernels.slots import Portfolios
from jaxport.problem.cardinality import padded_rules
from jaxport.problem.instance import Instance
from jaxport.problem.mandate import Mandate
from jaxport.problem.pieces import pieces_of
from jaxport.runtime.compiling import compiled
from jaxport.runtime.padding import padded, padded_size
from jaxport.solver import settings
from jaxport.solver.budget import Budget
from jaxport.solver.local_search.moves import HostPositions, Moves, Position, TargetOfWalker
from jaxport.solver.local_search.start import Start
from jaxport.solver.local_search.tabu_search import Candidates, TabuSearch, walker_count
from jaxport.solver.local_search.variance_kernel import VarianceProblem, explore
from jaxport.solver.tolerances import EXACT_IMPROVEMENT


class VarianceSearch:
    """Runs the tabu search with the variance kernel."""

    def __init__(self, instance: Instance, mandate: Mandate, budget: Budget, rng: np.random.Generator) -> None:
        self._mandate = mandate
        self._budget = budget
        self._rng = rng
        self._problem = _variance_problem(instance, mandate)

    def best_supports(self, start: Start, targets: ByTarget, effort: float, time_share: float) -> WeightsByTarget:
        """Return the best weights found at each target. They are optimal only up to the kernel's ridge."""
        scaled_targets = pieces_of(self._mandate).scaled(targets)
        width = start.incumbents.assets.shape[1]
        slots = _padded_slots(width)

        def one_round(candidates: Candidates, target_of: TargetOfWalker) -> HostPositions:
            portfolios = Portfolios(padded(candidates.assets, slots), padded(candidates.weights, slots))
            arguments = self._problem, portfolios, scaled_targets[target_of], candidates.cutoffs
            self._budget.evaluations += int(candidates.wanted.sum())
            value, (assets, weights), moves = jax.device_get(
                compiled(self._budget, explore, explore, *arguments)(*arguments)
            )
            allowed = moves.allowed & (moves.slot < width)  # the rest may name padding
            moves = Moves(moves.slot * allowed, moves.asset * allowed, moves.weight, allowed)
            return Position(value, Portfolios(assets[:, :width], weights[:, :width]), moves)

        variables = slots * self._problem.lower.shape[1]
        size = walker_count(next(walkers for most, walkers in settings.VARIANCE_WALKERS if variables <= most))
        # With few targets there are few neighbours to learn from, and walkers to spare.
        patience = max(
            1, round(effort * max(settings.VARIANCE_PATIENCE, settings.VARIANCE_WALKS_EACH * size / len(targets)))
        )
        walkers = TabuSearch(start, size, patience, EXACT_IMPROVEMENT, self._rng)
        return to_weights(walkers.search(one_round, self._budget, time_share), len(self._mandate))


def _padded_slots(width: int) -> int:
    return (
        -(-width // settings.SLOT_STEP) * settings.SLOT_STEP
        if width <= settings.MOST_STEPPED_SLOTS
        else padded_size(width)
    )


def _variance_problem(instance: Instance, mandate: Mandate) -> VarianceProblem:
    """Lay out the kernel's data. Assets that only pad may not be held, and rows that only pad have no limits."""
    pieces = pieces_of(mandate)
    size = len(mandate)
    n_numbers = padded_size(size + 1, settings.LEAST_PADDED_ASSETS)
    n_pieces = pieces.lower.shape[1]
    n_rows = padded_size(len(pieces.row_low))
    rules = mandate.support_rules
    n_sets = padded_size(len(rules.most), settings.LEAST_PADDED_SETS)

    return VarianceProblem(
        covariance=jax.device_put(instance.covariance.kernel_table(instance.variance.scale, np.float64, n_numbers)),
        budget_curvature=jax.device_put(np.float64(not mandate.max_cash)),
        rows=jax.device_put(padded(numbered(pieces.rows), n_numbers, n_pieces, n_rows)),
        row_low=jax.device_put(padded(pieces.row_low, n_rows, fill=-np.inf)),
        row_high=jax.device_put(padded(pieces.row_high, n_rows, fill=np.inf)),
        lower=jax.device_put(padded(numbered(pieces.lower), n_numbers, n_pieces)),
        upper=jax.device_put(padded(numbered(pieces.upper), n_numbers, n_pieces)),
        rules=jax.device_put(padded_rules(rules, n_sets, n_numbers)),
    )
