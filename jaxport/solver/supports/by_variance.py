"""The support search for least variance: its kernel's data, padded to a few sizes, and its rounds."""

import jax
import numpy as np

from jaxport.arrays import ByTarget, WeightsByTarget
from jaxport.kernels.numbering import numbered, to_weights
from jaxport.kernels.slots import Portfolios
from jaxport.problem.instance import Instance
from jaxport.problem.mandate import Mandate
from jaxport.problem.pieces import pieces_of
from jaxport.runtime.compiling import Meter, compiled
from jaxport.runtime.padding import padded, padded_size
from jaxport.solver.kernels.supports import Explored, Moves
from jaxport.solver.kernels.variance_search import Quadratic, explore
from jaxport.solver.supports.scoreboard import Positions, TargetOfWalker
from jaxport.solver.supports.start import Start, counts_of
from jaxport.solver.supports.walkers import Candidates, Walkers, team_size
from jaxport.solver.tolerances import EXACT_IMPROVEMENT

# Fruitless walks at a target before it counts as done, at effort 1.
_PATIENCE = 6
# The same for each walker, over all targets.
_LEAST_WALKS = 8
_FEWEST_NUMBERS = 64
# A round costs the cube of the slots, so the usual numbers of them come in the steps that mandates do.
_SLOT_STEP, _MOST_STEPPED = 5, 40


class VarianceSearch:
    def __init__(self, instance: Instance, mandate: Mandate, meter: Meter, rng: np.random.Generator) -> None:
        self._mandate, self._meter, self._rng = mandate, meter, rng
        self._problem = quadratic_of(instance, mandate)

    def best_supports(self, start: Start, targets: ByTarget, effort: float, time_share: float) -> WeightsByTarget:
        """The weights carry the kernel's ridge."""
        scaled_targets, width = pieces_of(self._mandate).scaled(targets), start.incumbents.assets.shape[1]
        slots = _padded_slots(width)

        def one_round(candidates: Candidates, target_of: TargetOfWalker) -> Positions:
            portfolios = Portfolios(padded(candidates.assets, slots), padded(candidates.weights, slots))
            arguments = self._problem, portfolios, scaled_targets[target_of], candidates.cutoffs
            value, (assets, weights), moves = jax.device_get(
                compiled(self._meter, explore, explore, *arguments)(*arguments)
            )
            allowed = moves.allowed & (moves.slot < width)  # the rest may name padding
            moves = Moves(moves.slot * allowed, moves.asset * allowed, moves.weight, allowed)
            return Explored(value, Portfolios(assets[:, :width], weights[:, :width]), moves)

        variables = slots * self._problem.lower.shape[1]
        size = team_size(64 if variables <= 24 else 32 if variables <= 96 else 8)
        # With few targets there are few neighbours to learn from, and walkers to spare.
        patience = max(1, round(effort * max(_PATIENCE, _LEAST_WALKS * size / len(targets))))
        team = Walkers(start, size, patience, EXACT_IMPROVEMENT, self._rng)
        return to_weights(team.search(one_round, self._meter, time_share), len(self._mandate))


def _padded_slots(width: int) -> int:
    return -(-width // _SLOT_STEP) * _SLOT_STEP if width <= _MOST_STEPPED else padded_size(width)


def quadratic_of(instance: Instance, mandate: Mandate) -> Quadratic:
    """Assets that only pad may not be held, and rows that only pad have no limits."""
    pieces, size = pieces_of(mandate), len(mandate)
    n_numbers = padded_size(size + 1, _FEWEST_NUMBERS)
    n_pieces, n_rows = pieces.lower.shape[1], padded_size(len(pieces.row_low))
    covariance = np.zeros((n_numbers, n_numbers))
    np.divide(instance.covariance, instance.variance.scale, out=covariance[1 : size + 1, 1 : size + 1])
    return Quadratic(
        covariance=jax.device_put(covariance),
        budget_curvature=jax.device_put(np.float64(not mandate.max_cash)),
        rows=jax.device_put(padded(numbered(pieces.rows), n_numbers, n_pieces, n_rows)),
        row_low=jax.device_put(padded(pieces.row_low, n_rows, fill=-np.inf)),
        row_high=jax.device_put(padded(pieces.row_high, n_rows, fill=np.inf)),
        lower=jax.device_put(padded(numbered(pieces.lower), n_numbers, n_pieces)),
        upper=jax.device_put(padded(numbered(pieces.upper), n_numbers, n_pieces)),
        counts=counts_of(mandate, n_numbers),
    )
