"""Rounds continuous weights to whole lots, by a beam search on the lot counts."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from jaxtyping import Float

from jaxport.arrays import ByAsset, ByPortfolio, Indices, Weights
from jaxport.problem.legs import Legs
from jaxport.problem.mandate import Mandate
from jaxport.solver import settings
from jaxport.solver.budget import Budget
from jaxport.solver.lots.fees import affordable, shares_after_fees
from jaxport.solver.pareto import coarse_to_fine
from jaxport.solver.tolerances import LOTS_IMPROVEMENT, NO_VIOLATION
from jaxport.tolerances import WHOLE_COUNT

# Whole numbers of lots, for the A assets that one search looks at.
LotCounts: TypeAlias = Float[np.ndarray, "_ A"]
# The loss of rows of weights that have a column for the given assets only.
Loss: TypeAlias = Callable[[np.ndarray, Indices], ByPortfolio]


def return_unit(mandate: Mandate) -> float:
    """Return the range of the means, which makes a shortfall in return comparable with a violation of a weight."""
    return float(np.ptp(mandate.net_return.slope)) or 1.0


def violations(mandate: Mandate, weights: np.ndarray, target: float, unit: float) -> ByPortfolio:
    """Return how far each portfolio is from keeping the limits and reaching the target. `unit` is a `return_unit`."""
    shortfall = np.maximum(target - mandate.net_return(weights), 0) / unit
    total = mandate.violation(weights) + shortfall
    return np.where(total <= NO_VIOLATION, 0, total)


class LotRounder:
    """Searches the lot counts near continuous weights."""

    def __init__(self, mandate: Mandate, rng: np.random.Generator, budget: Budget) -> None:
        assert mandate.lot is not None
        self._mandate = mandate
        self._lot = mandate.lot
        self._rng = rng
        self._budget = budget
        self._return_unit = return_unit(mandate)

    def nearest(self, weights: Weights) -> Weights:
        """Return whole-lot portfolios close to the rows. No objective is evaluated, so this improves no algorithm."""

        def rounded(row: ByAsset) -> ByAsset:
            def distance(trials: np.ndarray, assets: Indices) -> ByPortfolio:
                return ((trials - row[assets]) ** 2).sum(1)

            return self.search(row[None], -np.inf, distance, patience=1)

        found = np.zeros_like(weights)
        overtime = self._budget.overtime()
        for row in coarse_to_fine(len(weights)):
            if not overtime.out_of_time():
                found[row] = rounded(weights[row])
        return found[self._mandate.allows(found)]

    def search(self, starts: Weights, target: float, loss: Loss, patience: int) -> ByAsset:
        """Return the best whole lots found near the starts: by least violation of the limits, and then by loss."""
        assets = self._assets_near(starts)
        mandate = self._mandate.among(assets)
        lot = self._lot[assets]
        trials = self._first_trials(affordable(mandate, starts[:, assets]) / lot)
        beam = np.zeros((0, len(assets)))
        hash_codes = self._rng.random(len(assets))
        least_violation = np.inf
        least_loss = np.inf
        idle_rounds = 0
        for _ in range(settings.MOST_LOT_ROUNDS):
            counts = np.concatenate([beam, trials])
            counts = counts[np.unique((counts * hash_codes).sum(1), return_index=True)[1]]
            weights = counts * lot
            violated_by = violations(mandate, weights, target, self._return_unit)
            losses = np.full(len(counts), np.inf)
            losses[violated_by == 0] = loss(shares_after_fees(mandate, weights[violated_by == 0]), assets)
            ranked = np.lexsort((losses, violated_by))[: settings.LOT_BEAM_WIDTH]
            beam = counts[ranked]
            leader = ranked[0]

            lower_loss = losses[leader] < least_loss - LOTS_IMPROVEMENT * abs(least_loss)
            idle_rounds = 0 if violated_by[leader] < least_violation or lower_loss else idle_rounds + 1
            least_violation = float(violated_by[leader])
            least_loss = float(losses[leader])
            if idle_rounds >= (patience if least_violation == 0 else max(patience, settings.LOT_IDLE_ROUNDS)):
                break
            if least_violation == 0 and self._budget.out_of_time():
                break
            trials = self._neighbours(beam, lot, mandate)
        best = np.zeros(starts.shape[1])
        best[assets] = beam[0] * lot
        return best

    def _assets_near(self, starts: Weights) -> Indices:
        held = starts.any(0)
        entrants = self._rng.permutation(np.flatnonzero(self._mandate.eligible & ~held))[: settings.LOT_ENTRANTS]
        return np.r_[np.flatnonzero(held), entrants]

    def _first_trials(self, fractional: LotCounts) -> LotCounts:
        # Rounding up with the odds of the fraction keeps every total right on average.
        dithered = np.floor(fractional[0] + self._rng.random((settings.LOT_TRIALS, fractional.shape[1])))
        return np.concatenate([np.rint(fractional), dithered])

    def _neighbours(self, beam: LotCounts, lot: np.ndarray, mandate: Mandate) -> LotCounts:
        """Change the counts of up to three assets, then let a fourth take up the cash or give it back."""
        rng = self._rng
        size = settings.LOT_TRIALS
        rows = np.arange(size)

        counts = beam[(rng.random(size) ** 2 * len(beam)).astype(int)]  # mostly the best of the beam
        fewest = np.rint(mandate.floor / lot)

        def some_asset() -> Indices:
            return (rng.random(counts.shape) * np.where(counts > 0, 1, settings.LOT_ENTRANT_PRIORITY)).argmax(1)

        for odds in settings.LOT_CHANGE_ODDS:
            asset = some_asset()
            now = counts[rows, asset]
            step = np.floor((now / 2 + 4) ** (rng.random(size) ** 2))  # mostly one lot, at most about half
            is_dropped = rng.random(size) < settings.LOT_DROP_SHARE
            moved = np.where(is_dropped, 0, now + step * rng.choice([-1, 1], size))
            moved = np.where(now == 0, fewest[asset] + step - 1, np.where(moved < fewest[asset], 0, moved))
            counts[rows, asset] = np.where(rng.random(size) < odds, moved, now)
        asset = some_asset()
        if mandate.legs is not None and mandate.has_slack_column:
            return _balanced(mandate.legs, counts, lot, asset)
        kept_cash = mandate.max_cash * rng.random(size) * (rng.random(size) < settings.LOT_CASH_SHARE)
        spare = 1 - counts @ lot - kept_cash
        if mandate.fees is not None:
            spare -= mandate.fees(counts * lot)
        counts[rows, asset] = np.maximum(counts[rows, asset] + np.floor(spare / lot[asset] + WHOLE_COUNT), 0)
        return counts


def _balanced(legs: Legs, counts: LotCounts, lot: np.ndarray, asset: Indices) -> LotCounts:
    """Balance a portfolio with short positions: one asset takes up the cash, on its own side, and
    the slack the rest.
    """
    rows = np.arange(len(counts))
    net_of_a_lot = legs.factor * legs.is_asset * lot
    cash = 1 - counts @ net_of_a_lot
    step = net_of_a_lot[asset]
    change = np.sign(step) * np.floor(cash / np.where(step != 0, abs(step), np.inf) + WHOLE_COUNT)
    counts[rows, asset] = np.maximum(counts[rows, asset] + change, 0)
    unused = 1 - counts @ (lot * ~legs.is_slack)
    return np.where(legs.is_slack, np.floor(unused[:, None] / lot + WHOLE_COUNT), counts)
