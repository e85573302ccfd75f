"""Rounds all weights of a choice of intervals to whole lots together, so that their errors offset each other.

Within the intervals every row is linear, and the risk is nearly quadratic. Sphere decoding gives candidates, and
exchanges of lots between two assets then mend any broken row and lower the risk.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxport.arrays import Indices, SquareMatrix, Weights
from jaxport.problem.interval_form import Choice, SignedWeights
from jaxport.problem.intervals import of_choice
from jaxport.solver import settings
from jaxport.solver.intervals.relaxation import IntervalRelaxation, NodeSolution
from jaxport.solver.lots.lattice import Box, decode, ellipsoid
from jaxport.solver.lots.reduction import nearest_points
from jaxport.solver.lots.swaps import promising_swaps
from jaxport.solver.tolerances import LATTICE_RIDGE, LOTS_IMPROVEMENT, NO_VIOLATION, RETURN_SLACK, THINNEST_REDUCED_SLAB
from jaxport.tolerances import NEVER_ZERO

_Steps = Float[np.ndarray, "*P K"]  # the moves of the K weights that are rounded, from their continuous values


class _LocalModel(NamedTuple):
    """The problem in steps s: the least s'Hs + slope . s, with low <= rows @ s <= high."""

    assets: Indices
    centre: SignedWeights  # of all assets
    lot: Float[np.ndarray, " K"]
    fewest: Float[np.ndarray, " K"]
    most: Float[np.ndarray, " K"]
    curvature: SquareMatrix
    slope: Float[np.ndarray, " K"]
    rows: Float[np.ndarray, "R K"]
    low: Float[np.ndarray, " R"]
    high: Float[np.ndarray, " R"]
    multipliers: Float[np.ndarray, " R"]
    risk: float  # of the continuous weights

    def steps(self, counts: np.ndarray) -> _Steps:
        return counts * self.lot - self.centre[self.assets]

    def violations(self, totals: Float[np.ndarray, "*P R"]) -> Float[np.ndarray, "*P"]:
        total = abs(totals - totals.clip(self.low, self.high)).sum(-1)
        return np.where(total > NO_VIOLATION, total, 0)


class _Rounded(NamedTuple):
    violation: float
    loss: float  # beyond that of the continuous weights
    counts: Float[np.ndarray, " K"]


class JointRounder:
    """Rounds solutions of one relaxation, whose mandate has lots."""

    def __init__(self, relaxation: IntervalRelaxation, is_thorough: bool) -> None:
        """If it `is_thorough`, a reduced basis is tried even where plain decoding has found a feasible portfolio."""
        self._is_thorough = is_thorough
        assert relaxation.form.lot is not None
        self._relaxation = relaxation
        self._form = relaxation.form
        self._lot = relaxation.form.lot
        self._instance = relaxation.instance

    def rounded(self, choice: Choice, solution: NodeSolution, target: float, risk_tolerance: float = 0.0) -> Weights:
        """Return one row of columns near the solution of this choice. The caller checks that it is feasible."""
        solution, assets = self._with_few_left(choice, solution, target, risk_tolerance)
        weights = solution.weights.copy()
        is_point = of_choice(self._form.table.is_point, choice)
        if len(assets):
            model = self._model(choice, solution, assets, target, risk_tolerance)
            weights[assets] = self._search(model, self._is_thorough).counts * model.lot
        weights = np.where(is_point, self._form.within(weights, choice), np.rint(weights / self._lot) * self._lot)
        return self._form.as_columns(self._relaxation.mandate, weights)[None]

    def best_for(self, weights: SignedWeights, target: float, risk_tolerance: float) -> Weights:
        """Do as `best_near`, from a kernel's weights."""
        choice = self._form.choice_of(weights)
        return self.best_near(
            choice, self._relaxation.solve_choice(choice, target, weights, risk_tolerance), target, risk_tolerance
        )

    def best_near(self, choice: Choice, solution: NodeSolution, target: float, risk_tolerance: float = 0.0) -> Weights:
        """Do as `rounded`. Where that adds much to a variance, swap assets for as long as that helps."""
        best = self.rounded(choice, solution, target, risk_tolerance)
        if not self._instance.risk.is_variance or np.count_nonzero(best) > settings.MOST_JOINTLY_ROUNDED:
            return best
        least = self._objective(best, target, risk_tolerance)
        for _ in range(settings.MOST_SWAP_ROUNDS):
            variance = solution.gradient @ solution.weights / 2
            if least - self._continuous_objective(solution, risk_tolerance) <= settings.SWAPPED_ROUNDING * variance:
                break
            signed = self._form.columns.signed(best[0])
            for swapped in promising_swaps(self._relaxation, choice, solution, signed, risk_tolerance):
                solved = self._relaxation.solve_choice(swapped, target, signed, risk_tolerance)
                if solved.bound < np.inf and self._continuous_objective(solved, risk_tolerance) < least:
                    found = self.rounded(swapped, solved, target, risk_tolerance)
                    if (objective := self._objective(found, target, risk_tolerance)) < least:
                        best = found
                        least = objective
                        choice = swapped
                        solution = solved
                        break
            else:
                break
        return best

    def _objective(self, columns: Weights, target: float, risk_tolerance: float) -> float:
        """Return that of one row in whole lots, or infinity if it is not feasible."""
        mandate = self._relaxation.mandate
        table = self._form.table
        net_return = float(table.scaled(mandate.net_return(columns[0])))
        if not mandate.allows(columns)[0] or net_return < table.scaled(target) - RETURN_SLACK:
            return np.inf
        variance = self._instance.covariance.variances(columns)[0] / self._instance.variance.scale
        return float(variance - 2 * risk_tolerance * net_return)

    def _continuous_objective(self, solution: NodeSolution, risk_tolerance: float) -> float:
        mandate = self._relaxation.mandate
        net_return = mandate.net_return(self._form.as_columns(mandate, solution.weights)) if risk_tolerance else 0.0
        return float(
            solution.gradient @ solution.weights / 2 - 2 * risk_tolerance * self._form.table.scaled(net_return)
        )

    def _with_few_left(
        self, choice: Choice, solution: NodeSolution, target: float, risk_tolerance: float
    ) -> tuple[NodeSolution, Indices]:
        """Decoding costs the cube of its size. So round the coarsest lots plainly first, and solve for the rest."""
        domain = self._relaxation.root.fixed_to(choice)
        assets = np.flatnonzero(~of_choice(self._form.table.is_point, choice))
        assets = assets[np.argsort(self._lot[assets], kind="stable")]
        while len(assets) > settings.MOST_JOINTLY_ROUNDED:
            assets, fixed = np.split(assets, [max(len(assets) // 2, settings.MOST_JOINTLY_ROUNDED)])
            low, high = np.repeat([[-np.inf], [np.inf]], len(choice), 1)
            whole = self._form.within(np.rint(solution.weights / self._lot) * self._lot, choice)
            low[fixed] = whole[fixed]
            high[fixed] = whole[fixed]
            domain = domain.narrowed(low, high)
            solution = self._relaxation.solve(domain, target, solution.weights, np.inf, risk_tolerance)
        return solution, assets

    def _model(
        self, choice: Choice, solution: NodeSolution, assets: Indices, target: float, risk_tolerance: float
    ) -> _LocalModel:
        table = self._form.table
        lot = self._lot[assets]
        slopes, intercepts = (terms[: -table.n_counts] for terms in table.terms(choice))
        totals = slopes @ solution.weights + intercepts.sum(1)
        curvature = self._instance.covariance.block(self._form.columns.long[assets]) / self._instance.variance.scale
        if self._instance.risk.degree == 1:
            # Such a risk grows with the rounding error itself. At a usual error, this quadratic grows as much.
            curvature *= settings.ROUNDING_KINK_SHARE / (np.sqrt(lot**2 @ curvature.diagonal() / 12) + NEVER_ZERO)
        return _LocalModel(
            assets,
            solution.weights,
            lot,
            fewest=np.rint(of_choice(table.low, choice)[assets] / lot),
            most=np.rint(of_choice(table.high, choice)[assets] / lot),
            curvature=curvature,
            slope=(solution.gradient - 2 * risk_tolerance * slopes[table.return_row])[assets],
            rows=slopes[:, assets],
            low=table.row_low_at(target)[: len(totals)] - totals,
            high=table.row_high[: len(totals)] - totals,
            multipliers=solution.multipliers[: len(totals)],
            risk=solution.bound,
        )

    def _search(self, model: _LocalModel, is_thorough: bool) -> _Rounded:
        """Decode for the loss that independent errors would have, and again for the loss that is then to be beaten."""
        centre = model.centre[model.assets]
        best = self._best_of(model, np.rint(centre / model.lot).clip(model.fewest, model.most)[None])
        gap = model.lot**2 @ model.curvature.diagonal() / 12 + abs(model.multipliers) @ abs(model.rows * model.lot).min(
            1
        )
        usual_loss = gap
        room = np.minimum(centre / model.lot - model.fewest, model.most - centre / model.lot)
        order = np.lexsort((-model.lot, np.minimum(room, 1).round(3)))[None]
        box = Box(model.lot, model.fewest, model.most)
        for _ in range(settings.JOINT_DECODINGS):
            shape = ellipsoid(
                model.curvature,
                model.rows,
                model.low,
                model.high,
                np.zeros(len(model.low)),
                model.multipliers / 2,
                gap + NEVER_ZERO,
            )
            shape = shape._replace(slope=shape.slope + model.slope / 2 - shape.curvature @ centre)
            counts = np.rint(decode(shape, box, order, settings.JOINT_BEAM_WIDTH) / model.lot)
            found = self._exchanged(model, self._best_of(model, np.r_[counts, best.counts[None]]))
            best = min(best, found, key=lambda rounded: rounded[:2])
            gap = gap * settings.JOINT_GAP_GROWTH if best.violation else max(best.loss, 0) + LOTS_IMPROVEMENT * gap
        return self._in_reduced_basis(model, best, usual_loss) if is_thorough or best.violation else best

    def _in_reduced_basis(self, model: _LocalModel, best: _Rounded, usual_loss: float) -> _Rounded:
        """Look further, for ever larger losses while nothing is feasible."""
        if len(model.lot) > settings.MOST_REDUCED_ASSETS:
            return best
        loss = usual_loss
        for _ in range(settings.MOST_REDUCTIONS):
            was_feasible = not best.violation
            if was_feasible and best.loss <= settings.NEGLIGIBLE_ROUNDING_SHARE * abs(model.risk):
                break
            loss = best.loss if was_feasible else loss * settings.REDUCTION_LOSS_GROWTH
            whole = np.rint(model.centre[model.assets] / model.lot)
            counts = whole + nearest_points(*_least_squares(model, whole, loss), settings.DECODING_BEAM_WIDTH)
            counts = counts[((counts >= model.fewest) & (counts <= model.most)).all(1)]
            best = self._best_of(model, np.r_[counts, best.counts[None]])
            if was_feasible:
                break
        return self._exchanged(model, best)

    def _best_of(self, model: _LocalModel, counts: Float[np.ndarray, "P K"]) -> _Rounded:
        steps = model.steps(counts)
        violations = model.violations(steps @ model.rows.T)
        rows = np.flatnonzero(violations == violations.min())
        if (losses := self._instance.risk.losses) is None:
            extra = ((steps[rows] @ model.curvature + model.slope) * steps[rows]).sum(1)
        else:
            long = self._form.columns.long
            path = model.centre @ losses.table[long]
            extra = losses.risk_along(path + steps[rows] @ losses.table[long[model.assets]]) - losses.risk_along(path)
        return _Rounded(float(violations.min()), float(extra.min()), counts[rows[extra.argmin()]])

    def _exchanged(self, model: _LocalModel, best: _Rounded) -> _Rounded:
        """Make the best exchange until none helps. The local model shortlists them, and the true risk decides."""
        first, second, amounts = _exchanges(model.lot)
        moves = amounts * model.lot[[first, second]]
        shifts = (model.rows[:, first] * moves[0] + model.rows[:, second] * moves[1]).T
        own = model.curvature.diagonal()[[first, second]]
        squares = (own * moves**2).sum(0) + 2 * model.curvature[first, second] * moves.prod(0)
        for _ in range(settings.MOST_LOT_ROUNDS):
            steps = model.steps(best.counts)
            after = best.counts[[first, second]] + amounts
            is_inside = ((after >= model.fewest[[first, second]]) & (after <= model.most[[first, second]])).all(0)
            violations = np.where(is_inside, model.violations(model.rows @ steps + shifts), np.inf)
            if violations.min() > best.violation:
                break
            changes = squares + ((2 * model.curvature @ steps + model.slope)[[first, second]] * moves).sum(0)
            least = np.flatnonzero(violations == violations.min())
            tried = least[np.argsort(changes[least])[: 1 if self._instance.risk.is_variance else settings.LOT_TRIALS]]
            counts = np.tile(best.counts, (len(tried), 1))
            counts[np.arange(len(tried)), first[tried]] += amounts[0, tried]
            counts[np.arange(len(tried)), second[tried]] += amounts[1, tried]
            found = self._best_of(model, counts)
            if found[:2] >= (best.violation, best.loss - LOTS_IMPROVEMENT * abs(best.loss)):
                break
            best = found
        return best


def _least_squares(model: _LocalModel, whole: np.ndarray, loss: float) -> tuple[np.ndarray, np.ndarray]:
    """Return A and b such that |A n - b| is about 1 for the counts whole + n that are feasible and have this loss.

    A bound counts as a row. Each row may go as far from its limit as its multiplier lets that loss pay for.
    """
    size = len(model.lot)
    rows = np.r_[model.rows, np.eye(size)]
    low = np.r_[model.low, model.steps(model.fewest)]
    high = np.r_[model.high, model.steps(model.most)]
    multipliers = np.r_[model.multipliers, -model.slope - model.multipliers @ model.rows]
    with np.errstate(divide="ignore", invalid="ignore"):
        widths = np.minimum(loss / abs(multipliers), high - low)
        from_limit = np.where(multipliers > 0, high - settings.SLAB_AIM * widths, low + settings.SLAB_AIM * widths)
        aims = np.where(widths < high - low, from_limit, (low + high) / 2)
    is_kept = np.isfinite(widths) & np.isfinite(aims)
    stiffness = settings.SLAB_STIFFNESS / np.maximum(widths[is_kept], THINNEST_REDUCED_SLAB)
    ridge = LATTICE_RIDGE * (1 + model.curvature.diagonal())
    root = np.linalg.cholesky(model.curvature + np.diag(ridge)).T / np.sqrt(loss)
    matrix = np.r_[root, stiffness[:, None] * rows[is_kept]]
    return matrix * model.lot, np.r_[np.zeros(size), stiffness * aims[is_kept]] - matrix @ model.steps(whole)


def _exchanges(lot: Float[np.ndarray, " K"]) -> tuple[Indices, Indices, Float[np.ndarray, "2 E"]]:
    """List the moves of one lot of a first asset, with none of a second or about as much in value, either way.

    In a wide portfolio the second is one of the finest, which can take up any remainder.
    """
    finest = np.argsort(lot, kind="stable")[: settings.EXCHANGED_ASSETS]
    first, places = np.nonzero(np.arange(len(lot))[:, None] != finest)
    second = finest[places]
    ratio = np.floor(lot[first] / lot[second])
    alone = np.arange(len(lot))
    amounts = np.array([np.ones(2 * len(first) + len(lot)), np.r_[-ratio, -ratio - 1, 0 * alone]])
    return np.tile(np.r_[first, first, alone], 2), np.tile(np.r_[second, second, alone], 2), np.c_[amounts, -amounts]
