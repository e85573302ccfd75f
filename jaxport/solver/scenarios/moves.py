"""Which swaps, adds and drops are likely to lower a scenario risk.

The exact solve gives the slope towards every asset. The covariance stands in for the curvature, and so says how the
other weights would adjust. The best of those portfolios are then measured on the scenarios themselves.
"""

import numpy as np
from jaxtyping import Bool, Float

from jaxport.arrays import ByAsset, Covariance, Indices
from jaxport.problem.losses import Losses
from jaxport.problem.mandate import Mandate
from jaxport.problem.pieces import in_pieces, pieces_of
from jaxport.solver.kernels.supports import MOVES, Moves
from jaxport.solver.scenarios.exact import Solved
from jaxport.solver.supports.start import numbered_rivals
from jaxport.solver.tolerances import DUST, SURROGATE_RIDGE
from jaxport.tolerances import NEVER_ZERO

_ENTRANTS, _LEAVERS, _MEASURED = 96, 24, 64
# Leaving the budget, another limit that binds, or a weight's bound costs this many times the mean curvature.
_BUDGET_STIFFNESS, _ROW_STIFFNESS, _BOUND_STIFFNESS = 1e4, 10.0, 30.0


class MoveEstimator:
    def __init__(self, losses: Losses, covariance: Covariance, mandate: Mandate) -> None:
        self._losses, self._covariance, self._mandate, self._pieces = losses, covariance, mandate, pieces_of(mandate)
        members, fewest, most, _, _ = zip(*mandate.choice_sets(mandate.counts))
        self._members, self._fewest, self._most = np.pad(members, ((0, 0), (1, 0))).T.astype(int), fewest, most
        self._rival = numbered_rivals(mandate)

    def counts_hold(self, numbers: Indices) -> bool:
        held = self._members[numbers].sum(0)
        is_crossed = np.isin(self._rival[numbers], numbers).any()
        return bool(((held >= self._fewest) & (held <= self._most)).all() and not is_crossed)

    def moves(self, numbers: Indices, solved: Solved, risk: float) -> Moves[np.ndarray]:
        """From the solution on these slots' assets."""
        slots = np.flatnonzero(numbers)
        held, weights = numbers[slots] - 1, solved.weights
        costs = self._reduced_costs(solved)
        entrants = self._entrants(held, costs)
        assets = np.r_[held, entrants]
        leavers = np.argsort(weights[held], kind="stable")[:_LEAVERS]
        if len(slots) < len(numbers):
            leavers = np.r_[leavers, -1]  # nobody, for an add
        change, kept, amount = self._modelled(assets, len(held), leavers, costs[assets], solved, risk)

        slot_of, entering = np.r_[slots, numbers.argmin()][leavers], np.r_[entrants + 1, 0]
        change[~self._allowed(numbers, numbers[slot_of], entering)] = np.inf
        best = np.argsort(change, axis=None, kind="stable")[: min(_MEASURED, np.isfinite(change).sum())]
        leaver, entrant = np.unravel_index(best, change.shape)
        trials = np.zeros((len(best), len(assets) + 1))
        trials[:, : len(held)] = kept[leaver, :, entrant]
        trials[np.arange(len(best)), len(held) + entrant] = amount[leaver, entrant]
        measured = self._lagrangian(np.maximum(trials[:, :-1], 0), assets, solved)
        # The measure is too high, since its weights are rough, and the model too low. Their sum ranks best.
        order = np.argsort(measured + change.flat[best], kind="stable")[:MOVES]
        found = slot_of[leaver], entering[entrant], amount[leaver, entrant], np.ones(len(best), bool)
        return Moves(*(np.r_[x[order], np.zeros(MOVES - len(order), x.dtype)] for x in found))

    def _reduced_costs(self, solved: Solved) -> ByAsset:
        """Of the piece that each weight ends in."""
        pieces = self._pieces
        piece = (pieces.upper.cumsum(1)[:, :-1] <= solved.weights[:, None]).sum(1)
        return self._losses.table @ solved.mix + pieces.rows[np.arange(len(piece)), piece] @ solved.multipliers

    def _entrants(self, held: Indices, costs: ByAsset) -> Indices:
        outside = self._mandate.eligible.copy()
        outside[held] = False
        others = np.flatnonzero(outside)
        steepness = costs[others] / np.sqrt(self._covariance.diagonal()[others] + NEVER_ZERO)
        return others[np.argsort(steepness, kind="stable")[:_ENTRANTS]]

    def _modelled(
        self, assets: Indices, size: int, leavers: Indices, costs: np.ndarray, solved: Solved, risk: float
    ) -> tuple[Float[np.ndarray, "L E+1"], Float[np.ndarray, "L K E+1"], Float[np.ndarray, "L E+1"]]:
        """For each leaver and entrant: the change, the weights of the `size` held assets, and the entrant's weight.

        The last entrant is nobody, for a drop.
        """
        floor, cap = (np.append(x[assets], 0) for x in (self._mandate.floor, self._mandate.cap))
        weights, (curvature, unit) = solved.weights[assets[:size]], self._curvature(assets, size, solved, risk)
        curvature, costs = np.pad(curvature, (0, 1)), np.append(costs, 0)
        is_leaving = leavers[:, None] == np.arange(size)
        stays, sold = ~is_leaving, -weights * is_leaving
        on_bound = (weights <= floor[:size] + DUST) | (weights >= cap[:size] - DUST)
        stiff = curvature[:size, :size] + np.diag(on_bound * _BOUND_STIFFNESS * unit)
        inverse = np.linalg.inv(np.where(stays[:, :, None] & stays[:, None], stiff, np.eye(size)))

        # The held weights change by `step` to make up for the leaver, and by `response` for each unit of the entrant.
        coupling = curvature[:size, size:]
        step = sold - np.einsum("lij,lj->li", inverse, (sold @ curvature[:size, :size]) * stays)
        response = -inverse @ (coupling * stays[:, :, None])
        removal = sold @ costs[:size] + ((step @ curvature[:size, :size]) * sold).sum(1) / 2
        slope = costs[size:] + step @ coupling
        bend = np.maximum(curvature.diagonal()[size:] + (coupling * response).sum(1), SURROGATE_RIDGE * unit)
        amount = np.clip(-slope / bend, floor[size:], cap[size:])
        change = removal[:, None] + slope * amount + bend * amount**2 / 2
        return change, (weights + step)[:, :, None] + response * amount[:, None], amount

    def _curvature(self, assets: Indices, size: int, solved: Solved, risk: float) -> tuple[Covariance, float]:
        """That of a multiple of a power of the volatility, with penalties for the limits that bind. And its size."""
        covariance, weights = self._covariance[assets[:, None], assets], solved.weights[assets[:size]]
        typical = covariance.diagonal().mean() or 1.0
        variance = max(weights @ covariance[:size, :size] @ weights, SURROGATE_RIDGE * typical)
        factor = self._losses.form.power * max(abs(risk), SURROGATE_RIDGE) / variance
        stiffness = np.where(solved.multipliers != 0, _ROW_STIFFNESS, 0)
        stiffness[0] = _BUDGET_STIFFNESS
        rows = self._pieces.rows[assets, -1]
        penalties = (rows * stiffness) @ rows.T + SURROGATE_RIDGE * np.eye(len(assets))
        return factor * (covariance + typical * penalties), factor * typical

    def _lagrangian(self, trials: Float[np.ndarray, "P A"], assets: Indices, solved: Solved) -> np.ndarray:
        upper, prices = self._pieces.upper[assets], self._pieces.rows[assets] @ solved.multipliers
        pieces = in_pieces(trials, 0, upper)
        beyond_cap = (trials - pieces.sum(2)) @ prices[:, -1]
        return self._losses.risks(trials, assets) + (pieces * prices).sum((1, 2)) + beyond_cap

    def _allowed(self, numbers: Indices, leaving: Indices, entering: Indices) -> Bool[np.ndarray, "L E+1"]:
        held = self._members[numbers].sum(0) - self._members[leaving][:, None] + self._members[entering]
        rival = self._rival[entering]
        is_uncrossed = ~np.isin(rival, numbers) | (leaving[:, None] == rival)
        return ((held >= self._fewest) & (held <= self._most)).all(2) & (leaving[:, None] != entering) & is_uncrossed
