"""Where each target stands in a tabu search, and which ones deserve more walkers."""

import numpy as np
from jaxtyping import Bool, Float

from jaxport.arrays import Indices
from jaxport.solver import settings
from jaxport.solver.local_search.moves import HostPositions, TargetOfWalker, copy_rows, without_moves
from jaxport.solver.local_search.start import Start
from jaxport.solver.tolerances import TIED_IMPROVEMENT


class TargetProgress:
    """A target stays open until its incumbent meets its lower bound, or `patience` walks in a row fail to better it."""

    def __init__(self, start: Start, patience: int) -> None:
        self.incumbents = without_moves(start.incumbents, start.values)
        self.is_started = np.zeros(len(start.values), bool)  # whether its initial supports have been tried
        self._lower_bounds = start.lower_bounds
        self._fruitless = np.zeros(len(start.values), int)  # walks since it last improved
        self._patience = patience
        self._most_patience = settings.MOST_PATIENCE_GROWTH * patience

    def __len__(self) -> int:
        return len(self.is_started)

    @property
    def at_bound(self) -> Bool[np.ndarray, " T"]:
        return self.incumbents.value <= self._lower_bounds

    @property
    def open(self) -> Bool[np.ndarray, " T"]:
        return (self._fruitless < self._patience) & ~self.at_bound

    def next_targets(self, count: int, busy_at: TargetOfWalker, rng: np.random.Generator) -> Indices:
        """Return targets for `count` free walkers: the open ones with the fewest walks, fruitless or under way.

        A new target comes first for one walker, and last for any more, since all would try the same initial supports.
        """
        targets = np.flatnonzero(self.open)
        walks = self._fruitless + np.bincount(busy_at, minlength=len(self))
        urgency = self._patience * ~self.is_started[targets]
        load = walks[targets] - urgency + rng.random(len(targets))  # the fraction breaks ties
        sent_before = np.arange(count)[:, None]
        cost_of_one_more = load + 2 * urgency * (sent_before > 0) + sent_before
        return targets[np.argsort(cost_of_one_more, axis=None)[:count] % len(targets)]

    def record(
        self,
        found: HostPositions,
        targets: TargetOfWalker,
        margin: Float[np.ndarray, " W"],
        ended: Bool[np.ndarray, " W"],
    ) -> None:
        """Take in a round. A value must be lower by its `margin` to count as an improvement."""
        np.add.at(self._fruitless, targets[ended], 1)
        improved = targets[found.value + margin < self.incumbents.value[targets]]
        self._replace_incumbents(found, targets, margin)
        self._renew_patience(improved)

    def _replace_incumbents(self, found: HostPositions, targets: TargetOfWalker, margin: np.ndarray) -> None:
        by_target_and_value = np.lexsort((found.value, targets))
        leaders = by_target_and_value[np.unique(targets[by_target_and_value], return_index=True)[1]]
        # A tie counts too, since it brings the moves of an incumbent that came with the start.
        no_worse = found.value[leaders] <= self.incumbents.value[targets[leaders]] + TIED_IMPROVEMENT * margin[leaders]
        copy_rows(found, leaders[no_worse], self.incumbents, targets[leaders[no_worse]])

    def _renew_patience(self, improved: Indices) -> None:
        # A success after many failures shows that this problem rewards patience, at every target.
        longest_wait = int(self._fruitless[improved].max(initial=0))
        self._patience = max(self._patience, min(settings.PATIENCE_AFTER_SUCCESS * longest_wait, self._most_patience))
        self._fruitless[improved] = 0
        # The neighbours reopen for a walk, to borrow the new support.
        neighbours = np.clip(np.r_[improved - 1, improved + 1], 0, len(self) - 1)
        self._fruitless[neighbours] = np.minimum(self._fruitless[neighbours], self._patience - 1)
