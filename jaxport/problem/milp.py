"""A mandate as a mixed-integer linear program, for HiGHS."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxport.arrays import AssetMask, ByAsset
from jaxport.errors import InputError
from jaxport.problem.cardinality import HostCardinality, opposite_pairs
from jaxport.problem.fine_lots import FINEST_COUNTED, with_whole_lots
from jaxport.problem.limits import Kink, Total
from jaxport.problem.mandate import Mandate
from jaxport.runtime import highs
from jaxport.runtime.clock import Clock
from jaxport.runtime.highs import LinearProgram, Outcome
from jaxport.runtime.interrupts import Stop
from jaxport.tolerances import WEIGHT_ROUNDING, WHOLE_COUNT, WHOLE_LOTS

_SECONDS = 60
# A step that no portfolio can do without gets this long, even once the time is up or the user has asked to stop.
_GRACE_SECONDS = 1.0
# HiGHS's tolerances are absolute. Weights in these units make them negligible.
_UNITS = 1e4
# Slopes that differ by less than this share of their level may look equal to HiGHS.
_CLOSE_SLOPES = 1e-3
# Fine lots fit nearly any choice of several assets, so few choices need to be tried.
_MOST_SUPPORTS = 20
# Rounding to fine lots may cost a few of them, in units of the largest slope, and the result still count as optimal.
_ROUNDING_LOSS = 5 * FINEST_COUNTED
# The blocks of N variables. A block of distances, |weight - breakpoint|, follows for each of the mandate's breakpoints.
# With fees, a last block says which assets are bought.
_AMOUNTS = 0
_HELD = 1
_FIRST_DISTANCE = 2


class Optimum(NamedTuple):
    weights: ByAsset
    bound: float | None = None  # if the search was cut short: what the objective cannot exceed


def maximise(
    mandate: Mandate,
    objective: Total,
    gap: float = 0.0,
    seconds: float = np.inf,
    stop: Stop | None = None,
    known: ByAsset | None = None,
) -> Optimum | None:
    """Return the feasible weights with the highest objective, to a relative `gap`, or None if there are none.

    A kink in the objective must be concave, at one of the mandate's breakpoints. If `seconds` go by with no
    portfolio, the `known` feasible one will do, or else the first that is found.
    """
    model = _Model(mandate)
    objective = _centred(objective, mandate)
    unit = abs(objective.slope).max() or 1
    program = model.program(-model.coefficients(objective) / unit)
    search = _Search(Clock(stop=stop or Stop()), min(seconds, _SECONDS), gap, needs_a_portfolio=known is None)
    # No weights do better than the best slope, which serves where HiGHS has no bound yet.
    ceiling = objective.constant + max(objective.slope.max(), 0)
    is_bound_valid = True
    for _ in range(_MOST_SUPPORTS):
        found = search.best(program)
        if found.x is None and found.is_final and is_bound_valid:
            return None
        if is_bound_valid:
            ceiling = min(ceiling, objective.constant - found.bound * unit / _UNITS)
        if found.x is None:
            break
        held = found.x[model.block(_HELD)] > 0.5
        if (weights := _exact_weights(model, program, found.x, held, search)) is not None:
            is_optimal = found.is_final and is_bound_valid
            if mandate.lot is not None and model.is_continuous.any():
                value = float(objective(weights))
                is_optimal = ceiling - value <= gap * abs(value - objective.constant) + _ROUNDING_LOSS * unit
            return Optimum(weights, None if is_optimal else float(ceiling))
        # Only for a lone asset in fine lots has every count been tried.
        is_bound_valid &= bool(held.sum() == 1 and model.is_continuous[held].all())
        program = model.without_support(program, held)
    if known is not None:
        return Optimum(known, float(ceiling))
    search.clock.stop.if_asked()
    raise InputError(f"Could not tell within {_SECONDS} s whether any portfolio meets these limits. Loosen some.")


def _centred(objective: Total, mandate: Mandate) -> Total:
    """Move what close slopes have in common into the constant, which a fixed budget allows."""
    level = float(objective.slope.mean())
    has_fixed_budget = mandate.lot is None and not mandate.max_cash
    if has_fixed_budget and objective.kink is None and np.ptp(objective.slope) < _CLOSE_SLOPES * abs(level):
        return Total(objective.slope - level, constant=objective.constant + level)
    return objective


class _Search(NamedTuple):
    """The time that one maximisation has, over all its calls of HiGHS."""

    clock: Clock
    seconds: float
    gap: float
    needs_a_portfolio: bool

    def best(self, program: LinearProgram) -> Outcome:
        """Solve until the time is up, and then on to a first feasible point if one is needed."""
        seconds_left = max(self.seconds - self.clock.search_seconds, 0)
        # On an LP with a few dense rows, the time of HiGHS's presolve grows with the square of the size.
        options: highs.Options = {"mip_rel_gap": self.gap} if program.is_whole.any() else {"presolve": "off"}
        found = highs.solve(program, options, seconds_left, lambda: self.clock.interrupted)
        if found.x is not None or found.is_final or not self.needs_a_portfolio:
            return found
        seconds_left = max(_SECONDS - self.clock.search_seconds, 0)
        grace = Clock(_GRACE_SECONDS)
        first = highs.solve(
            program, {"mip_rel_gap": np.inf}, seconds_left, lambda: self.clock.interrupted and grace.out_of_time()
        )
        if first.x is None:
            return first
        value = program.costs @ first.x
        return Outcome(first.x, max(found.bound, first.bound), value - first.bound <= self.gap * abs(value))

    def near(self, program: LinearProgram, absolute_gap: float) -> np.ndarray | None:
        """Solve a program whose hard choices have been made."""
        options = {"mip_rel_gap": 0.0, "mip_abs_gap": absolute_gap}
        seconds = _GRACE_SECONDS if program.is_whole.any() else np.inf
        return highs.solve(program, options, seconds, lambda: False).x


def _exact_weights(
    model: "_Model", program: LinearProgram, x: np.ndarray, held: AssetMask, search: _Search
) -> ByAsset | None:
    """Return the solution's weights without what HiGHS's tolerances let through, or None if no whole lots fit it."""
    mandate = model.mandate
    amounts = model.block(_AMOUNTS)
    lower = program.lower.copy()
    upper = program.upper.copy()
    if mandate.lot is None:
        exact = None
        if program.is_whole.any():
            # A nearly-zero indicator lets a little weight through, so solve again with the choice of assets fixed.
            lower[model.block(_HELD)] = held
            upper[model.block(_HELD)] = held
            exact = search.near(program._replace(lower=lower, upper=upper, is_whole=np.zeros(len(x), bool)), 0.0)
        weights = (x if exact is None else exact)[amounts] / _UNITS
        return np.where(held & (weights > WEIGHT_ROUNDING), np.clip(weights, mandate.floor, mandate.cap), 0)

    upper[amounts] *= held
    lower[amounts] = mandate.floor * _UNITS * (held & model.is_continuous)
    lot = np.zeros(len(x))
    lot[amounts] = mandate.lot * _UNITS * model.is_continuous
    x = np.clip(np.where(program.is_whole, np.rint(x), x), lower, upper)
    whole = with_whole_lots(program._replace(lower=lower, upper=upper), x, lot, _UNITS, search.near)
    if whole is None:
        return None
    weights = np.rint(whole[amounts] * model.unit / _UNITS / mandate.lot) * mandate.lot
    return weights if mandate.allows(weights[None])[0] else None


class _Rows(NamedTuple):
    """low <= matrix @ x <= high."""

    matrix: sparse.csr_array
    low: np.ndarray | float = -np.inf
    high: np.ndarray | float = np.inf


class _Model:
    """The variables and rows. An amount is a number of lots where HiGHS can count them, or else a weight in _UNITS."""

    def __init__(self, mandate: Mandate) -> None:
        self.mandate = mandate
        self._size = len(mandate)
        self._blocks = _FIRST_DISTANCE + len(mandate.breakpoints) + (mandate.fees is not None)
        lot = np.zeros(self._size) if mandate.lot is None else mandate.lot
        self.is_continuous = lot < FINEST_COUNTED
        self.unit = np.where(self.is_continuous, 1, lot * _UNITS)

    def program(self, costs: np.ndarray) -> LinearProgram:
        lower, upper = self._bounds()
        is_whole = self._integrality()
        if self.mandate.has_slack_column and self.mandate.is_convex:
            # Nothing is to be chosen, which HiGHS is slow to see.
            lower[self.block(_HELD)] = self.mandate.eligible
            is_whole[:] = False
        rows = self._constraints()
        matrix = sparse.vstack([part.matrix for part in rows], format="csr")
        row_low = np.concatenate([np.broadcast_to(part.low, part.matrix.shape[0]) for part in rows], dtype=float)
        row_high = np.concatenate([np.broadcast_to(part.high, part.matrix.shape[0]) for part in rows], dtype=float)
        return LinearProgram(costs, lower, upper, is_whole, matrix, row_low, row_high)

    def without_support(self, program: LinearProgram, held: AssetMask) -> LinearProgram:
        """Add the no-good cut that any other choice of assets keeps."""
        cut = sparse.csr_array(np.where(held, 1.0, -1.0)[None]) @ self._indicators
        return program._replace(
            matrix=sparse.vstack([program.matrix, cut], format="csr"),
            row_low=np.r_[program.row_low, -np.inf],
            row_high=np.r_[program.row_high, held.sum() - 1],
        )

    def block(self, index: int) -> slice:
        return slice(index * self._size, (index + 1) * self._size)

    def coefficients(self, total: Total) -> np.ndarray:
        """Return the total, less its constant and in _UNITS, as a linear function of the variables."""
        values = np.zeros(self._blocks * self._size)
        values[self.block(_AMOUNTS)] = total.slope * self.unit
        if total.kink is not None:
            values[self.block(self._distance_block(total.kink))] = total.kink.coefficient
        return values

    def _bounds(self) -> tuple[np.ndarray, np.ndarray]:
        mandate = self.mandate
        lower = np.zeros(self._blocks * self._size)
        upper = np.full(self._blocks * self._size, np.inf)
        upper[self.block(_AMOUNTS)] = mandate.cap * _UNITS
        if mandate.lot is not None:
            most_lots = np.floor((mandate.cap + WHOLE_LOTS) / mandate.lot + WHOLE_COUNT)
            upper[self.block(_AMOUNTS)] = most_lots * np.where(self.is_continuous, mandate.lot * _UNITS, 1)
        lower[self.block(_HELD)] = mandate.required
        upper[self.block(_HELD)] = mandate.eligible
        if mandate.fees is not None and mandate.fees.kink is not None:
            bought = self.block(self._blocks - 1)
            lower[bought] = mandate.fees.kink.breakpoint == 0
            upper[bought] = 1
        return lower, upper

    def _integrality(self) -> np.ndarray:
        whole = np.zeros(self._blocks * self._size, bool)
        whole[self.block(_AMOUNTS)] = ~self.is_continuous
        whole[self.block(_HELD)] = True
        whole[self.block(self._blocks - 1)] |= self.mandate.fees is not None
        return whole

    def _constraints(self) -> list[_Rows]:
        mandate = self.mandate
        everything = np.ones(self._size)
        rows = [limit.row for limit in mandate.limits if limit.row is not None]
        rules = mandate.cardinality

        return [
            *self._budget(),
            self._each_asset({_AMOUNTS: self.unit, _HELD: -mandate.floor * _UNITS}, low=0),
            self._each_asset({_AMOUNTS: self.unit, _HELD: -mandate.cap * _UNITS}, high=0),
            self._counts(rules, slice(1)),
            self._one_leg_each(rules),
            *(self._total(row.total, row.low, row.high) for row in rows if row.total.kink is None),
            self._counts(rules, slice(1, None)),
            *(
                self._each_asset({_AMOUNTS: sign * self.unit, block: everything}, low=sign * breakpoint * _UNITS)
                for block, breakpoint in enumerate(mandate.breakpoints, _FIRST_DISTANCE)
                for sign in (-1, 1)
            ),
            *(self._total(row.total, _least(row.total), row.high) for row in rows if row.total.kink is not None),
        ]

    def _budget(self) -> list[_Rows]:
        mandate = self.mandate
        everything = np.ones(self._size)
        if mandate.fees is None or (kink := mandate.fees.kink) is None:
            return [self._total(Total(everything), 1 - mandate.max_cash, 1)]
        # A distance is otherwise only bounded below, and fees for trades that were never made could use up the cash.
        breakpoint = kink.breakpoint * _UNITS
        distance = self._distance_block(kink)
        bought = self._blocks - 1
        return [
            self._total(mandate.fees.plus(1), 1 - mandate.max_cash, 1),
            self._each_asset({_AMOUNTS: -self.unit, distance: everything, bought: 2 * breakpoint}, high=breakpoint),
            self._each_asset(
                {_AMOUNTS: self.unit, distance: everything, bought: 2 * np.minimum(breakpoint - _UNITS, 0)},
                high=breakpoint,
            ),
        ]

    def _distance_block(self, kink: Kink) -> int:
        return _FIRST_DISTANCE + [
            np.array_equal(breakpoint, kink.breakpoint) for breakpoint in self.mandate.breakpoints
        ].index(True)

    def _total(self, total: Total, low: float, high: float) -> _Rows:
        row = sparse.csr_array(self.coefficients(total)[None])
        return _Rows(row, (low - total.constant) * _UNITS, (high - total.constant) * _UNITS)

    @property
    def _indicators(self) -> sparse.csr_array:
        """Row i picks the variable that says whether asset i is held."""
        return sparse.eye_array(self._size, self._blocks * self._size, k=_HELD * self._size, format="csr")

    def _counts(self, rules: HostCardinality, sets: slice) -> _Rows:
        matrix = sparse.csr_array(rules.members[sets]) @ self._indicators
        return _Rows(matrix, rules.fewest[sets], rules.most[sets])

    def _one_leg_each(self, rules: HostCardinality) -> _Rows:
        first, second = opposite_pairs(rules)
        return _Rows(self._indicators[first] + self._indicators[second], high=1)

    def _each_asset(
        self, by_block: dict[int, ByAsset], low: ByAsset | float = -np.inf, high: ByAsset | float = np.inf
    ) -> _Rows:
        """Return a row for each asset, over its own variables in these blocks."""
        offsets = [block * self._size for block in by_block]
        shape = (self._size, self._blocks * self._size)
        matrix = sparse.diags_array(list(by_block.values()), offsets=offsets, shape=shape, format="csr")
        return _Rows(matrix, low, high)


def _least(total: Total) -> float:
    """Return what a convex total cannot fall below, since weights add up to at most 1."""
    return total.constant + min(float(total.slope.min()), 0.0)
