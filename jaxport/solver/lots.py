"""From continuous weights to whole lots, by a local search on the lot counts."""

from collections.abc import Callable

import numpy as np

from jaxport.problem.mandate import TOLERANCE, Mandate

_TRIALS = 384
_BEAM = 12
_IDLE_ROUNDS = 5
_MOST_ROUNDS = 200
_OUTSIDERS = 8

# The loss of rows of weights in some of the assets.
Loss = Callable[[np.ndarray, np.ndarray], np.ndarray]


class LotRounder:
    def __init__(self, mandate: Mandate, rng: np.random.Generator) -> None:
        assert mandate.lot is not None
        self._mandate, self._lot, self._rng = mandate, mandate.lot, rng

    def nearest(self, weights: np.ndarray) -> np.ndarray:
        """Whole-lot portfolios close to the rows. No objective is evaluated, so this improves no algorithm."""

        def rounded(row: np.ndarray) -> np.ndarray:
            def distance(trials: np.ndarray, assets: np.ndarray) -> np.ndarray:
                return ((trials - row[assets]) ** 2).sum(1)

            return self._search(row[None], -np.inf, distance, 1)

        found = np.array([rounded(row) for row in weights]).reshape(weights.shape)
        return found[self._mandate.allows(found)]

    def optimised(
        self, weights: np.ndarray, targets: np.ndarray, risk: Loss, known: np.ndarray, effort: float
    ) -> np.ndarray:
        """Feasible whole-lot portfolios of low risk at the rising targets.

        Each search starts from its continuous weights, from the last result, and from a known portfolio
        that reaches its target.
        """
        patience = max(1, round(_IDLE_ROUNDS * effort))
        returns, found = self._mandate.net_return(known), [known[0]]
        for row, target in zip(weights[::-1], targets[::-1]):
            safe = known[np.where(returns >= min(target, returns.max()), returns, np.inf).argmin()]
            found.append(self._search(np.array([row, found[-1], safe]), target, risk, patience))
        return np.array(found)[self._mandate.allows(np.array(found))]

    def _search(self, starts: np.ndarray, target: float, loss: Loss, patience: int) -> np.ndarray:
        """A beam search that ranks by breach of the limits first, and by loss second."""
        others = np.flatnonzero(self._mandate.eligible & ~starts.any(0))
        outsiders = self._rng.permutation(others)[:_OUTSIDERS]
        assets = np.r_[np.flatnonzero(starts.any(0)), outsiders]
        mandate, lot = self._mandate.among(assets), self._lot[assets]
        spread = np.ptp(self._mandate.mean) or 1.0
        target += self._mandate.holdings @ self._mandate.cost - mandate.holdings @ mandate.cost
        exact = starts[:, assets] / lot
        # Rounding up with the odds of the fraction keeps every total right on average.
        dithered = np.floor(exact[0] + self._rng.random((_TRIALS, len(assets))))
        trials, beam = np.concatenate([np.rint(exact), dithered]), np.zeros((0, len(assets)))
        codes, record, idle = self._rng.random(len(assets)), (np.inf, np.inf), 0
        for _ in range(_MOST_ROUNDS):
            counts = np.concatenate([beam, trials])
            counts = counts[np.unique((counts * codes).sum(1), return_index=True)[1]]
            weights = counts * lot
            breach = mandate.violation(weights) + np.maximum(target - mandate.net_return(weights), 0) / spread
            breach[breach <= TOLERANCE / 100] = 0
            losses = np.full(len(counts), np.inf)
            losses[breach == 0] = loss(weights[breach == 0], assets)
            ranked = np.lexsort((losses, breach))[:_BEAM]
            beam, leader = counts[ranked], (breach[ranked[0]], losses[ranked[0]])
            idle = 0 if leader[0] < record[0] or leader[1] < record[1] - 1e-6 * abs(record[1]) else idle + 1
            record = leader
            if idle >= (patience if leader[0] == 0 else max(patience, _IDLE_ROUNDS)):
                break
            trials = self._varied(beam, lot, mandate)
        best = np.zeros(starts.shape[1])
        best[assets] = beam[0] * lot
        return best

    def _varied(self, beam: np.ndarray, lot: np.ndarray, mandate: Mandate) -> np.ndarray:
        """Change the counts of up to three assets, then let a fourth take up the cash or give it back."""
        rng, rows = self._rng, np.arange(_TRIALS)
        counts = beam[(rng.random(_TRIALS) ** 2 * len(beam)).astype(int)]
        fewest = np.rint(mandate.floor / lot)

        def some_asset() -> np.ndarray:
            return (rng.random(counts.shape) * np.where(counts > 0, 1, 0.93)).argmax(1)

        for odds in (0.95, 0.5, 0.25):
            asset = some_asset()
            now = counts[rows, asset]
            size = np.floor((now / 2 + 4) ** (rng.random(_TRIALS) ** 2))
            moved = np.where(rng.random(_TRIALS) < 0.15, 0, now + size * rng.choice([-1, 1], _TRIALS))
            moved = np.where(now == 0, fewest[asset] + size - 1, np.where(moved < fewest[asset], 0, moved))
            counts[rows, asset] = np.where(rng.random(_TRIALS) < odds, moved, now)
        asset = some_asset()
        spare = 1 - counts @ lot - mandate.max_cash * rng.random(_TRIALS) * (rng.random(_TRIALS) < 0.3)
        counts[rows, asset] = np.maximum(counts[rows, asset] + np.floor(spare / lot[asset] + 1e-9), 0)
        return counts
