"""From continuous weights to whole lots, by a local search on the lot counts."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from jaxtyping import Float

from jaxport.arrays import ByAsset, ByPortfolio, ByTarget, Indices, Weights, WeightsByTarget
from jaxport.problem.legs import Legs
from jaxport.problem.mandate import Mandate
from jaxport.runtime.compiling import Meter
from jaxport.solver.pareto import coarse_to_fine
from jaxport.solver.tolerances import LOTS_IMPROVEMENT, NO_BREACH
from jaxport.tolerances import WHOLE_COUNT

# Whole numbers of lots, for the A assets that one search looks at.
LotCounts: TypeAlias = Float[np.ndarray, "_ A"]
# The loss of rows of weights that have a column for the given assets only.
Loss: TypeAlias = Callable[[np.ndarray, Indices], ByPortfolio]

_TRIALS = 384
_BEAM = 12
_IDLE_ROUNDS = 5
_MOST_ROUNDS = 200
# Assets that no start holds, but that a search may bring in. They draw shorter tickets than held ones.
_OUTSIDERS, _OUTSIDER_TICKET = 8, 0.93
# The odds that a trial changes a first, a second and a third asset.
_CHANGE_ODDS = (0.95, 0.5, 0.25)
# The share of changes that sell the asset outright, and of trials that leave some of the allowed cash on purpose.
_DROP_SHARE, _CASH_SHARE = 0.15, 0.3
# Fees count for a little more than they are, so that a tie in risk goes to the portfolio that trades less.
_FEE_AVERSION = 1.02


class LotRounder:
    def __init__(self, mandate: Mandate, rng: np.random.Generator, meter: Meter) -> None:
        assert mandate.lot is not None
        self._mandate, self._lot, self._rng, self._meter = mandate, mandate.lot, rng, meter
        self._return_unit = np.ptp(mandate.net_return.slope) or 1.0

    def nearest(self, weights: Weights) -> Weights:
        """Whole-lot portfolios close to the rows. No objective is evaluated, so this improves no algorithm."""

        def rounded(row: ByAsset) -> ByAsset:
            def distance(trials: np.ndarray, assets: Indices) -> ByPortfolio:
                return ((trials - row[assets]) ** 2).sum(1)

            return self._search(row[None], -np.inf, distance, patience=1)

        found, overtime = np.zeros_like(weights), self._meter.overtime()
        for row in coarse_to_fine(len(weights)):
            if not overtime.out_of_time():
                found[row] = rounded(weights[row])
        return found[self._mandate.allows(found)]

    def optimised(
        self,
        weights: WeightsByTarget,
        targets: ByTarget,
        risk: Loss,
        known: Weights,
        effort: float,
        thoroughness: float,
    ) -> Weights:
        """Feasible whole-lot portfolios of low risk at the rising targets.

        Each search starts from its continuous weights, from the last result, and from a known portfolio
        that reaches its target. `thoroughness` scales the effort of `_bettered` alone.
        """
        patience = max(1, round(_IDLE_ROUNDS * effort))
        returns, found = self._mandate.net_return(known), [known[0]]
        overtime = self._meter.overtime()
        order = np.arange(len(targets))[::-1] if self._meter.time_limit is None else coarse_to_fine(len(targets))
        for row, target in zip(weights[order], targets[order]):
            if overtime.out_of_time():
                break
            reaching = known[np.where(returns >= min(target, returns.max()), returns, np.inf).argmin()]
            best = self._search(np.array([row, found[-1], reaching]), target, risk, patience)
            found.append(self._bettered(best, row, target, risk, thoroughness * effort))
        return np.array(found)[self._mandate.allows(np.array(found))]

    def _bettered(self, best: ByAsset, continuous: ByAsset, target: float, loss: Loss, effort: float) -> ByAsset:
        """For a subclass that knows more of the loss."""
        return best

    def _search(self, starts: Weights, target: float, loss: Loss, patience: int) -> ByAsset:
        """A beam search that ranks by breach of the limits first, and by loss second."""
        assets = self._assets_near(starts)
        mandate, lot = self._mandate.among(assets), self._lot[assets]
        trials, beam = self._first_trials(affordable(mandate, starts[:, assets]) / lot), np.zeros((0, len(assets)))
        hash_codes = self._rng.random(len(assets))
        least_breach, least_loss, idle_rounds = np.inf, np.inf, 0
        for _ in range(_MOST_ROUNDS):
            counts = np.concatenate([beam, trials])
            counts = counts[np.unique((counts * hash_codes).sum(1), return_index=True)[1]]
            weights = counts * lot
            breaches, losses = self._breaches(mandate, weights, target), np.full(len(counts), np.inf)
            losses[breaches == 0] = loss(of_what_is_left(mandate, weights[breaches == 0]), assets)
            ranked = np.lexsort((losses, breaches))[:_BEAM]
            beam, leader = counts[ranked], ranked[0]

            lower_loss = losses[leader] < least_loss - LOTS_IMPROVEMENT * abs(least_loss)
            idle_rounds = 0 if breaches[leader] < least_breach or lower_loss else idle_rounds + 1
            least_breach, least_loss = float(breaches[leader]), float(losses[leader])
            if idle_rounds >= (patience if least_breach == 0 else max(patience, _IDLE_ROUNDS)):
                break
            if least_breach == 0 and self._meter.out_of_time():
                break
            trials = self._varied(beam, lot, mandate)
        best = np.zeros(starts.shape[1])
        best[assets] = beam[0] * lot
        return best

    def _assets_near(self, starts: Weights) -> Indices:
        held = starts.any(0)
        outsiders = self._rng.permutation(np.flatnonzero(self._mandate.eligible & ~held))[:_OUTSIDERS]
        return np.r_[np.flatnonzero(held), outsiders]

    def _first_trials(self, fractional: LotCounts) -> LotCounts:
        # Rounding up with the odds of the fraction keeps every total right on average.
        dithered = np.floor(fractional[0] + self._rng.random((_TRIALS, fractional.shape[1])))
        return np.concatenate([np.rint(fractional), dithered])

    def _breaches(self, mandate: Mandate, weights: np.ndarray, target: float) -> ByPortfolio:
        shortfall = np.maximum(target - mandate.net_return(weights), 0) / self._return_unit
        breaches = mandate.violation(weights) + shortfall
        return np.where(breaches <= NO_BREACH, 0, breaches)

    def _varied(self, beam: LotCounts, lot: np.ndarray, mandate: Mandate) -> LotCounts:
        """Change the counts of up to three assets, then let a fourth take up the cash or give it back."""
        rng, rows = self._rng, np.arange(_TRIALS)
        counts = beam[(rng.random(_TRIALS) ** 2 * len(beam)).astype(int)]  # mostly the best of the beam
        fewest = np.rint(mandate.floor / lot)

        def some_asset() -> Indices:
            return (rng.random(counts.shape) * np.where(counts > 0, 1, _OUTSIDER_TICKET)).argmax(1)

        for odds in _CHANGE_ODDS:
            asset = some_asset()
            now = counts[rows, asset]
            step = np.floor((now / 2 + 4) ** (rng.random(_TRIALS) ** 2))  # mostly one lot, at most about half
            moved = np.where(rng.random(_TRIALS) < _DROP_SHARE, 0, now + step * rng.choice([-1, 1], _TRIALS))
            moved = np.where(now == 0, fewest[asset] + step - 1, np.where(moved < fewest[asset], 0, moved))
            counts[rows, asset] = np.where(rng.random(_TRIALS) < odds, moved, now)
        asset = some_asset()
        if mandate.legs is not None and mandate.sells_short:
            return _balanced(mandate.legs, counts, lot, asset)
        spare = 1 - counts @ lot - mandate.max_cash * rng.random(_TRIALS) * (rng.random(_TRIALS) < _CASH_SHARE)
        if mandate.fees is not None:
            spare -= mandate.fees(counts * lot)
        counts[rows, asset] = np.maximum(counts[rows, asset] + np.floor(spare / lot[asset] + WHOLE_COUNT), 0)
        return counts


def _balanced(legs: Legs, counts: LotCounts, lot: np.ndarray, asset: Indices) -> LotCounts:
    """With short positions: in each row one asset takes up the cash, on its own side, and the spare column the rest."""
    rows, net_of_a_lot = np.arange(len(counts)), legs.factor * legs.is_asset * lot
    cash, step = 1 - counts @ net_of_a_lot, net_of_a_lot[asset]
    change = np.sign(step) * np.floor(cash / np.where(step != 0, abs(step), np.inf) + WHOLE_COUNT)
    counts[rows, asset] = np.maximum(counts[rows, asset] + change, 0)
    unused = 1 - counts @ (lot * ~legs.is_spare)
    return np.where(legs.is_spare, np.floor(unused[:, None] / lot + WHOLE_COUNT), counts)


def affordable(mandate: Mandate, weights: np.ndarray) -> np.ndarray:
    """The rows with their purchases cut back by enough to pay the fees. Buying less adds no trade, and no turnover."""
    if mandate.fees is None or mandate.fees.kink is None:
        return weights
    holdings, cost = mandate.fees.kink
    spare = np.maximum(weights - np.maximum(holdings, mandate.floor), 0)
    overdraft, saved = np.maximum(mandate.spent(weights) - 1, 0), spare @ (1 + cost)
    return weights - spare * np.minimum(overdraft / np.where(saved > 0, saved, 1), 1)[:, None]


def of_what_is_left(mandate: Mandate, weights: np.ndarray) -> np.ndarray:
    """As shares of the capital after fees. Otherwise trading for its own sake would lower the risk, by leaving less."""
    return weights if mandate.fees is None else weights / (1 - _FEE_AVERSION * mandate.fees(weights))[:, None]
