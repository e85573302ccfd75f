"""Where each target stands in a support search, and which ones deserve more walkers."""

from typing import TypeAlias

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxport.arrays import ByTarget, Indices
from jaxport.kernels.slots import HostPortfolios, Portfolios
from jaxport.solver.kernels.supports import MOVES, Explored, Moves
from jaxport.solver.supports.start import Start
from jaxport.solver.tolerances import TIED_IMPROVEMENT

Positions: TypeAlias = Explored[np.ndarray]
TargetOfWalker: TypeAlias = Int[np.ndarray, " W"]

# A success after n fruitless walks raises every target's patience to this many times n.
_PATIENCE_AFTER_SUCCESS = 3
# But to no more than this many times what it was at first.
_MOST_PATIENCE = 8


def unexplored(portfolios: HostPortfolios, values: ByTarget) -> Positions:
    """A copy of the portfolios, with no moves yet."""
    moves = Moves(*(np.zeros((len(values), MOVES), kind) for kind in (np.int32, np.int32, float, bool)))
    return Explored(values.copy(), Portfolios(portfolios.assets.copy(), portfolios.weights.copy()), moves)


def copy_rows(source: Positions, source_rows: Indices, into: Positions, rows: Indices) -> None:
    for theirs, mine in zip(*((x.value, *x.portfolio, *x.moves) for x in (source, into))):
        mine[rows] = theirs[source_rows]


class Scoreboard:
    """A target stays open until its incumbent meets its lower bound, or `patience` walks in a row fail to better it."""

    def __init__(self, start: Start, patience: int) -> None:
        self.incumbents = unexplored(start.incumbents, start.values)
        self.seeded = np.zeros(len(start.values), bool)  # whether its seeds have been tried
        self._lower_bounds = start.lower_bounds
        self._fruitless = np.zeros(len(start.values), int)  # walks since it last improved
        self._patience, self._most_patience = patience, _MOST_PATIENCE * patience

    def __len__(self) -> int:
        return len(self.seeded)

    @property
    def at_bound(self) -> Bool[np.ndarray, " T"]:
        return self.incumbents.value <= self._lower_bounds

    @property
    def open(self) -> Bool[np.ndarray, " T"]:
        return (self._fruitless < self._patience) & ~self.at_bound

    def next_targets(self, count: int, busy_at: TargetOfWalker, rng: np.random.Generator) -> Indices:
        """Targets for `count` free walkers: the open ones with the fewest walks, fruitless or under way.

        An unseeded target comes first for one walker, and last for any more, since they would all try the same seeds.
        """
        targets = np.flatnonzero(self.open)
        walks = self._fruitless + np.bincount(busy_at, minlength=len(self))
        urgency = self._patience * ~self.seeded[targets]
        load = walks[targets] - urgency + rng.random(len(targets))  # the fraction breaks ties
        sent_before = np.arange(count)[:, None]
        cost_of_one_more = load + 2 * urgency * (sent_before > 0) + sent_before
        return targets[np.argsort(cost_of_one_more, axis=None)[:count] % len(targets)]

    def record(
        self, found: Positions, targets: TargetOfWalker, margin: Float[np.ndarray, " W"], ended: Bool[np.ndarray, " W"]
    ) -> None:
        """Take in a round. A value must be lower by its `margin` to count as an improvement."""
        np.add.at(self._fruitless, targets[ended], 1)
        improved = targets[found.value + margin < self.incumbents.value[targets]]
        self._replace_incumbents(found, targets, margin)
        self._renew_patience(improved)

    def _replace_incumbents(self, found: Positions, targets: TargetOfWalker, margin: np.ndarray) -> None:
        by_target_and_value = np.lexsort((found.value, targets))
        leaders = by_target_and_value[np.unique(targets[by_target_and_value], return_index=True)[1]]
        # A tie counts too, since it brings the moves of an incumbent that came with the start.
        no_worse = found.value[leaders] <= self.incumbents.value[targets[leaders]] + TIED_IMPROVEMENT * margin[leaders]
        copy_rows(found, leaders[no_worse], self.incumbents, targets[leaders[no_worse]])

    def _renew_patience(self, improved: Indices) -> None:
        # A success after many failures shows that this problem rewards patience, at every target.
        longest_wait = int(self._fruitless[improved].max(initial=0))
        self._patience = max(self._patience, min(_PATIENCE_AFTER_SUCCESS * longest_wait, self._most_patience))
        self._fruitless[improved] = 0
        # The neighbours reopen for a walk, to borrow the new support.
        neighbours = np.clip(np.r_[improved - 1, improved + 1], 0, len(self) - 1)
        self._fruitless[neighbours] = np.minimum(self._fruitless[neighbours], self._patience - 1)
