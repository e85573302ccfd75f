"""A mandate in which an asset is held or not as a MILP for HiGHS, with one binary for each asset."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxport.arrays import AssetMask, ByAsset
from jaxport.problem.cardinality import HostCardinality, opposite_pairs
from jaxport.problem.fine_lots import FINEST_COUNTED, with_whole_lots
from jaxport.problem.limits import Kink, Total
from jaxport.problem.mandate import Mandate
from jaxport.runtime.highs import LinearProgram
from jaxport.tolerances import MILP_UNITS, WEIGHT_ROUNDING, WHOLE_COUNT, WHOLE_LOTS

# The blocks of N variables. A block of distances, |weight - breakpoint|, follows for each of the mandate's breakpoints.
# With fees, a last block says which assets are bought.
_AMOUNTS = 0
_HELD = 1
_FIRST_DISTANCE = 2


class _Rows(NamedTuple):
    """low <= matrix @ x <= high."""

    matrix: sparse.csr_array
    low: np.ndarray | float = -np.inf
    high: np.ndarray | float = np.inf


class SupportModel:
    """An amount is a number of lots where HiGHS can count them, or else a weight in MILP_UNITS."""

    def __init__(self, mandate: Mandate) -> None:
        self.mandate = mandate
        self._size = len(mandate)
        self._blocks = _FIRST_DISTANCE + len(mandate.breakpoints) + (mandate.fees is not None)
        lot = np.zeros(self._size) if mandate.lot is None else mandate.lot
        self.is_continuous = lot < FINEST_COUNTED
        self.unit = np.where(self.is_continuous, 1, lot * MILP_UNITS)

    def program(self, costs: np.ndarray) -> LinearProgram:
        lower, upper = self._bounds()
        is_whole = self._integrality()
        if self.mandate.has_slack_column and self.mandate.is_convex:
            # Nothing is to be chosen, which HiGHS is slow to see.
            lower[self._block(_HELD)] = self.mandate.eligible
            is_whole[:] = False
        rows = self._constraints()
        matrix = sparse.vstack([part.matrix for part in rows], format="csr")
        row_low = np.concatenate([np.broadcast_to(part.low, part.matrix.shape[0]) for part in rows], dtype=float)
        row_high = np.concatenate([np.broadcast_to(part.high, part.matrix.shape[0]) for part in rows], dtype=float)
        return LinearProgram(costs, lower, upper, is_whole, matrix, row_low, row_high)

    def exact_weights(
        self, program: LinearProgram, x: np.ndarray, solve: Callable[[LinearProgram, float], np.ndarray | None]
    ) -> ByAsset | None:
        """Return the solution's weights without what HiGHS's tolerances let through, or None if no whole lots fit."""
        mandate = self.mandate
        held = self._held(x)
        amounts = self._block(_AMOUNTS)
        lower = program.lower.copy()
        upper = program.upper.copy()
        if mandate.lot is None:
            exact = None
            if program.is_whole.any():
                # A nearly-zero indicator lets a little weight through, so solve again with the choice of assets fixed.
                lower[self._block(_HELD)] = held
                upper[self._block(_HELD)] = held
                exact = solve(program._replace(lower=lower, upper=upper, is_whole=np.zeros(len(x), bool)), 0.0)
            weights = (x if exact is None else exact)[amounts] / MILP_UNITS
            return np.where(held & (weights > WEIGHT_ROUNDING), np.clip(weights, mandate.floor, mandate.cap), 0)

        upper[amounts] *= held
        lower[amounts] = mandate.floor * MILP_UNITS * (held & self.is_continuous)
        lot = np.zeros(len(x))
        lot[amounts] = mandate.lot * MILP_UNITS * self.is_continuous
        x = np.clip(np.where(program.is_whole, np.rint(x), x), lower, upper)
        whole = with_whole_lots(program._replace(lower=lower, upper=upper), x, lot, MILP_UNITS, solve)
        if whole is None:
            return None
        weights = np.rint(whole[amounts] * self.unit / MILP_UNITS / mandate.lot) * mandate.lot
        return weights if mandate.allows(weights[None])[0] else None

    def has_tried_every_amount(self, x: np.ndarray) -> bool:
        """Tell whether a solution with no exact weights shows that its support has none, as a lone asset's does."""
        held = self._held(x)
        return bool(held.sum() == 1 and self.is_continuous[held].all())

    def without_choice(self, program: LinearProgram, x: np.ndarray) -> LinearProgram:
        """Add the no-good cut that any other choice of assets keeps."""
        held = self._held(x)
        return program.with_row(sparse.csr_array(np.where(held, 1.0, -1.0)[None]) @ self._indicators, held.sum() - 1)

    def _held(self, x: np.ndarray) -> AssetMask:
        return x[self._block(_HELD)] > 0.5

    def _block(self, index: int) -> slice:
        return slice(index * self._size, (index + 1) * self._size)

    def coefficients(self, total: Total) -> tuple[np.ndarray, float]:
        """Return the total as a linear function of the variables, in MILP_UNITS, and its constant."""
        values = np.zeros(self._blocks * self._size)
        values[self._block(_AMOUNTS)] = total.slope * self.unit
        if total.kink is not None:
            values[self._block(self._distance_block(total.kink))] = total.kink.coefficient
        return values, total.constant

    def _bounds(self) -> tuple[np.ndarray, np.ndarray]:
        mandate = self.mandate
        lower = np.zeros(self._blocks * self._size)
        upper = np.full(self._blocks * self._size, np.inf)
        upper[self._block(_AMOUNTS)] = mandate.cap * MILP_UNITS
        if mandate.lot is not None:
            most_lots = np.floor((mandate.cap + WHOLE_LOTS) / mandate.lot + WHOLE_COUNT)
            upper[self._block(_AMOUNTS)] = most_lots * np.where(self.is_continuous, mandate.lot * MILP_UNITS, 1)
        lower[self._block(_HELD)] = mandate.required
        upper[self._block(_HELD)] = mandate.eligible
        if mandate.fees is not None and mandate.fees.kink is not None:
            bought = self._block(self._blocks - 1)
            lower[bought] = mandate.fees.kink.breakpoint == 0
            upper[bought] = 1
        return lower, upper

    def _integrality(self) -> np.ndarray:
        whole = np.zeros(self._blocks * self._size, bool)
        whole[self._block(_AMOUNTS)] = ~self.is_continuous
        whole[self._block(_HELD)] = True
        whole[self._block(self._blocks - 1)] |= self.mandate.fees is not None
        return whole

    def _constraints(self) -> list[_Rows]:
        mandate = self.mandate
        everything = np.ones(self._size)
        rows = [limit.row for limit in mandate.limits if limit.row is not None]
        rules = mandate.cardinality

        return [
            *self._budget(),
            self._each_asset({_AMOUNTS: self.unit, _HELD: -mandate.floor * MILP_UNITS}, low=0),
            self._each_asset({_AMOUNTS: self.unit, _HELD: -mandate.cap * MILP_UNITS}, high=0),
            self._counts(rules, slice(1)),
            self._one_leg_each(rules),
            *(self._total(row.total, row.low, row.high) for row in rows if row.total.kink is None),
            self._counts(rules, slice(1, None)),
            *(
                self._each_asset({_AMOUNTS: sign * self.unit, block: everything}, low=sign * breakpoint * MILP_UNITS)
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
        breakpoint = kink.breakpoint * MILP_UNITS
        distance = self._distance_block(kink)
        bought = self._blocks - 1
        return [
            self._total(mandate.fees.plus(1), 1 - mandate.max_cash, 1),
            self._each_asset({_AMOUNTS: -self.unit, distance: everything, bought: 2 * breakpoint}, high=breakpoint),
            self._each_asset(
                {_AMOUNTS: self.unit, distance: everything, bought: 2 * np.minimum(breakpoint - MILP_UNITS, 0)},
                high=breakpoint,
            ),
        ]

    def _distance_block(self, kink: Kink) -> int:
        return _FIRST_DISTANCE + [
            np.array_equal(breakpoint, kink.breakpoint) for breakpoint in self.mandate.breakpoints
        ].index(True)

    def _total(self, total: Total, low: float, high: float) -> _Rows:
        row = sparse.csr_array(self.coefficients(total)[0][None])
        return _Rows(row, (low - total.constant) * MILP_UNITS, (high - total.constant) * MILP_UNITS)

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
