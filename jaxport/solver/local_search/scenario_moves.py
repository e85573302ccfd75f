"""Which swaps, adds and drops are likely to lower a scenario risk.

The exact solve gives the slope towards every asset. The covariance stands in for the curvature, and so says how the
other weights would adjust. The best of those portfolios are then measured on the scenarios themselves.
"""

import numpy as np
from jaxtyping import Float

from jaxport.arrays import ByAsset, Indices, SquareMatrix
from jaxport.market.covariance import Covariance
from jaxport.problem.losses import Losses
from jaxport.problem.mandate import Mandate
from jaxport.problem.pieces import in_pieces, pieces_of
from jaxport.solver import settings
from jaxport.solver.convex.column_generation import ScenarioSolution
from jaxport.solver.local_search.moves import Moves
from jaxport.solver.tolerances import SURROGATE_RIDGE, ZERO_WEIGHT
from jaxport.tolerances import NEVER_ZERO


class MoveEstimator:
    """Ranks the moves from a solved support."""

    def __init__(self, losses: Losses, covariance: Covariance, mandate: Mandate) -> None:
        self._losses = losses
        self._covariance = covariance
        self._mandate = mandate
        self._pieces = pieces_of(mandate)

    def moves(self, numbers: Indices, solved: ScenarioSolution, risk: float) -> Moves[np.ndarray]:
        """Rank the moves from the solution on a support, which is the asset number in each slot."""
        slots = np.flatnonzero(numbers)
        held = numbers[slots] - 1
        weights = solved.weights
        costs = self._reduced_costs(solved)
        entrants = self._entrants(held, costs)
        assets = np.r_[held, entrants]
        leavers = np.argsort(weights[held], kind="stable")[: settings.SCENARIO_LEAVERS]
        if len(slots) < len(numbers):
            leavers = np.r_[leavers, -1]  # nobody, for an add
        change, kept, amount = self._modelled(assets, len(held), leavers, costs[assets], solved, risk)

        slot_of = np.r_[slots, numbers.argmin()][leavers]
        entering = np.r_[entrants + 1, 0]
        change[~self._mandate.support_rules.allowed_moves(numbers, entering)[slot_of]] = np.inf
        best = np.argsort(change, axis=None, kind="stable")[
            : min(settings.SCENARIO_MEASURED_MOVES, np.isfinite(change).sum())
        ]
        leaver, entrant = np.unravel_index(best, change.shape)
        trials = np.zeros((len(best), len(assets) + 1))
        trials[:, : len(held)] = kept[leaver, :, entrant]
        trials[np.arange(len(best)), len(held) + entrant] = amount[leaver, entrant]
        measured = self._lagrangian(np.maximum(trials[:, :-1], 0), assets, solved)
        # The measure is too high, since its weights are rough, and the model too low. Their sum ranks best.
        order = np.argsort(measured + change.flat[best], kind="stable")[: settings.RANKED_MOVES]
        found = slot_of[leaver], entering[entrant], amount[leaver, entrant], np.ones(len(best), bool)
        return Moves(*(np.r_[x[order], np.zeros(settings.RANKED_MOVES - len(order), x.dtype)] for x in found))

    def _reduced_costs(self, solved: ScenarioSolution) -> ByAsset:
        """Return the reduced cost of the piece that each weight ends in."""
        pieces = self._pieces
        piece = (pieces.upper.cumsum(1)[:, :-1] <= solved.weights[:, None]).sum(1)
        return self._losses.table @ solved.subgradient + pieces.rows[np.arange(len(piece)), piece] @ solved.multipliers

    def _entrants(self, held: Indices, costs: ByAsset) -> Indices:
        outside = self._mandate.eligible.copy()
        outside[held] = False
        others = np.flatnonzero(outside)
        steepness = costs[others] / np.sqrt(self._covariance.diagonal()[others] + NEVER_ZERO)
        return others[np.argsort(steepness, kind="stable")[: settings.SCENARIO_ENTRANTS]]

    def _modelled(
        self, assets: Indices, size: int, leavers: Indices, costs: np.ndarray, solved: ScenarioSolution, risk: float
    ) -> tuple[Float[np.ndarray, "L E+1"], Float[np.ndarray, "L K E+1"], Float[np.ndarray, "L E+1"]]:
        """Return, for each leaver and entrant: the change, the weights of the `size` held assets, and the
        entrant's weight.

        The last entrant is nobody, for a drop.
        """
        floor, cap = (np.append(x[assets], 0) for x in (self._mandate.floor, self._mandate.cap))
        weights = solved.weights[assets[:size]]
        curvature, unit = self._curvature(assets, size, solved, risk)
        curvature = np.pad(curvature, (0, 1))
        costs = np.append(costs, 0)
        is_leaving = leavers[:, None] == np.arange(size)
        stays = ~is_leaving
        sold = -weights * is_leaving
        on_bound = (weights <= floor[:size] + ZERO_WEIGHT) | (weights >= cap[:size] - ZERO_WEIGHT)
        stiff = curvature[:size, :size] + np.diag(on_bound * settings.MODEL_BOUND_STIFFNESS * unit)
        inverse = np.linalg.inv(np.where(stays[:, :, None] & stays[:, None], stiff, np.eye(size)))

        # The held weights change by `step` to make up for the leaver, and by `response` for each unit of the entrant.
        coupling = curvature[:size, size:]
        step = sold - np.einsum("lij,lj->li", inverse, (sold @ curvature[:size, :size]) * stays)
        response = -inverse @ (coupling * stays[:, :, None])
        removal = sold @ costs[:size] + ((step @ curvature[:size, :size]) * sold).sum(1) / 2
        slope = costs[size:] + step @ coupling
        second_derivative = np.maximum(
            curvature.diagonal()[size:] + (coupling * response).sum(1), SURROGATE_RIDGE * unit
        )
        amount = np.clip(-slope / second_derivative, floor[size:], cap[size:])
        change = removal[:, None] + slope * amount + second_derivative * amount**2 / 2
        return change, (weights + step)[:, :, None] + response * amount[:, None], amount

    def _curvature(
        self, assets: Indices, size: int, solved: ScenarioSolution, risk: float
    ) -> tuple[SquareMatrix, float]:
        """Return the Hessian of the quadratic model, and its typical entry.

        The model is a multiple of a power of the volatility, with penalties for the limits that bind.
        """
        covariance = self._covariance.block(assets)
        weights = solved.weights[assets[:size]]
        typical = covariance.diagonal().mean() or 1.0
        variance = max(weights @ covariance[:size, :size] @ weights, SURROGATE_RIDGE * typical)
        factor = self._losses.form.power * max(abs(risk), SURROGATE_RIDGE) / variance
        stiffness = np.where(solved.multipliers != 0, settings.MODEL_ROW_STIFFNESS, 0)
        stiffness[0] = settings.MODEL_BUDGET_STIFFNESS
        rows = self._pieces.rows[assets, -1]
        penalties = (rows * stiffness) @ rows.T + SURROGATE_RIDGE * np.eye(len(assets))
        return factor * (covariance + typical * penalties), factor * typical

    def _lagrangian(self, trials: Float[np.ndarray, "P A"], assets: Indices, solved: ScenarioSolution) -> np.ndarray:
        upper = self._pieces.upper[assets]
        prices = self._pieces.rows[assets] @ solved.multipliers
        pieces = in_pieces(trials, 0, upper)
        beyond_cap = (trials - pieces.sum(2)) @ prices[:, -1]
        return self._losses.risks(trials, assets) + (pieces * prices).sum((1, 2)) + beyond_cap
