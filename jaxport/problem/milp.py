"""A mandate as a mixed-integer linear program, for HiGHS."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from jaxport.arrays import ByAsset
from jaxport.errors import InputError
from jaxport.problem.cardinality import HostCardinality, opposite_pairs
from jaxport.problem.limits import Kink, Total
from jaxport.problem.mandate import Mandate
from jaxport.tolerances import WEIGHT_ROUNDING, WHOLE_COUNT

_SECONDS = 60
# HiGHS's tolerances are absolute. Weights in these units make them negligible.
_UNITS = 1e4
# SciPy's statuses.
_OPTIMAL = 0
_INFEASIBLE = 2
# The blocks of N variables. A block of distances, |weight - breakpoint|, follows for each of the mandate's breakpoints.
# With fees, a last block says which assets are bought.
_AMOUNTS = 0
_HELD = 1
_FIRST_DISTANCE = 2


class Optimum(NamedTuple):
    weights: ByAsset
    bound: float | None = None  # if the time ran out: what the objective cannot exceed


def maximise(mandate: Mandate, objective: Total, gap: float = 0.0, seconds: float = np.inf) -> Optimum | None:
    """Return the feasible weights with the highest objective, to a relative `gap`, or None if there are none.

    A kink in the objective must be concave, at one of the mandate's breakpoints. If `seconds` go by with no
    portfolio, the first that it finds will do.
    """
    model = _Model(mandate)
    unit = abs(objective.slope).max() or 1
    costs = -model.coefficients(objective) / unit
    lower, upper = model.bounds()
    constraints = model.constraints()
    is_whole = model.integrality()
    if mandate.sells_short and mandate.is_convex:  # nothing is to be chosen, and HiGHS takes seconds to see that
        lower[model.block(_HELD)] = mandate.eligible
        is_whole[:] = False
    solve = partial(milp, costs, integrality=is_whole, bounds=Bounds(lower, upper), constraints=constraints)
    found = solve(options={"time_limit": min(seconds, _SECONDS), "mip_rel_gap": gap})
    is_optimal = found.status == _OPTIMAL
    if found.x is None and found.status != _INFEASIBLE and seconds < _SECONDS:
        found = solve(options={"time_limit": _SECONDS, "mip_rel_gap": np.inf})
        is_optimal = found.x is not None and (found.mip_gap or 0) <= gap
    if found.x is None:
        if found.status == _INFEASIBLE:
            return None
        raise InputError(f"Could not tell within {_SECONDS} s whether any portfolio meets these limits. Loosen some.")
    bound = None if is_optimal else objective.constant - found.mip_dual_bound * unit / _UNITS
    if mandate.lot is not None:
        return Optimum(np.rint(found.x[model.block(_AMOUNTS)]) * mandate.lot, bound)

    # A nearly-zero indicator lets a little weight through, so solve again with the choice of assets fixed.
    held = found.x[model.block(_HELD)] > 0.5
    lower[model.block(_HELD)] = held
    upper[model.block(_HELD)] = held
    exact = milp(costs, bounds=Bounds(lower, upper), constraints=constraints)
    weights = (found.x if exact.x is None else exact.x)[model.block(_AMOUNTS)] / _UNITS
    is_held = held & (weights > WEIGHT_ROUNDING)
    return Optimum(np.where(is_held, np.clip(weights, mandate.floor, mandate.cap), 0), bound)


class _Model:
    """The variables and rows. An amount is a number of lots if there are lots, and otherwise a weight in _UNITS."""

    def __init__(self, mandate: Mandate) -> None:
        self._mandate = mandate
        self._size = len(mandate)
        self._blocks = _FIRST_DISTANCE + len(mandate.breakpoints) + (mandate.fees is not None)
        self._unit = np.ones(self._size) if mandate.lot is None else mandate.lot * _UNITS

    def block(self, index: int) -> slice:
        return slice(index * self._size, (index + 1) * self._size)

    def coefficients(self, total: Total) -> np.ndarray:
        """Return the total, less its constant and in _UNITS, as a linear function of the variables."""
        values = np.zeros(self._blocks * self._size)
        values[self.block(_AMOUNTS)] = total.slope * self._unit
        if total.kink is not None:
            values[self.block(self._distance_block(total.kink))] = total.kink.coefficient
        return values

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        mandate = self._mandate
        lower = np.zeros(self._blocks * self._size)
        upper = np.full(self._blocks * self._size, np.inf)
        most = mandate.cap * _UNITS / self._unit
        upper[self.block(_AMOUNTS)] = most if mandate.lot is None else np.floor(most + WHOLE_COUNT)
        lower[self.block(_HELD)] = mandate.required
        upper[self.block(_HELD)] = mandate.eligible
        if mandate.fees is not None and mandate.fees.kink is not None:
            bought = self.block(self._blocks - 1)
            lower[bought] = mandate.fees.kink.breakpoint == 0
            upper[bought] = 1
        return lower, upper

    def integrality(self) -> np.ndarray:
        whole = np.zeros(self._blocks * self._size, bool)
        whole[self.block(_AMOUNTS)] = self._mandate.lot is not None
        whole[self.block(_HELD)] = True
        whole[self.block(self._blocks - 1)] |= self._mandate.fees is not None
        return whole

    def constraints(self) -> list[LinearConstraint]:
        mandate = self._mandate
        everything = np.ones(self._size)
        rows = [limit.row for limit in mandate.limits if limit.row is not None]
        rules = mandate.cardinality

        return [
            *self._budget(),
            self._each_asset({_AMOUNTS: self._unit, _HELD: -mandate.floor * _UNITS}, low=0),
            self._each_asset({_AMOUNTS: self._unit, _HELD: -mandate.cap * _UNITS}, high=0),
            self._counts(rules, slice(1)),
            self._one_leg_each(rules),
            *(self._total(row.total, row.low, row.high) for row in rows if row.total.kink is None),
            self._counts(rules, slice(1, None)),
            *(
                self._each_asset({_AMOUNTS: sign * self._unit, block: everything}, low=sign * breakpoint * _UNITS)
                for block, breakpoint in enumerate(mandate.breakpoints, _FIRST_DISTANCE)
                for sign in (-1, 1)
            ),
            *(self._total(row.total, _least(row.total), row.high) for row in rows if row.total.kink is not None),
        ]

    def _budget(self) -> list[LinearConstraint]:
        mandate = self._mandate
        everything = np.ones(self._size)
        if mandate.fees is None or (kink := mandate.fees.kink) is None:
            return [self._total(Total(everything), 1 - mandate.max_cash, 1)]
        # A distance is otherwise only bounded below, and fees for trades that were never made could use up the cash.
        breakpoint = kink.breakpoint * _UNITS
        distance = self._distance_block(kink)
        bought = self._blocks - 1
        return [
            self._total(Total(everything, kink, mandate.fees.constant), 1 - mandate.max_cash, 1),
            self._each_asset({_AMOUNTS: -self._unit, distance: everything, bought: 2 * breakpoint}, high=breakpoint),
            self._each_asset(
                {_AMOUNTS: self._unit, distance: everything, bought: 2 * (breakpoint - _UNITS)}, high=breakpoint
            ),
        ]

    def _distance_block(self, kink: Kink) -> int:
        return _FIRST_DISTANCE + [
            np.array_equal(breakpoint, kink.breakpoint) for breakpoint in self._mandate.breakpoints
        ].index(True)

    def _total(self, total: Total, low: float, high: float) -> LinearConstraint:
        row = sparse.csr_array(self.coefficients(total)[None])
        return LinearConstraint(row, (low - total.constant) * _UNITS, (high - total.constant) * _UNITS)

    @property
    def _indicators(self) -> sparse.csr_array:
        """Row i picks the variable that says whether asset i is held."""
        return sparse.eye_array(self._size, self._blocks * self._size, k=_HELD * self._size, format="csr")

    def _counts(self, rules: HostCardinality, sets: slice) -> LinearConstraint:
        matrix = sparse.csr_array(rules.members[sets]) @ self._indicators
        return LinearConstraint(matrix, rules.fewest[sets], rules.most[sets])

    def _one_leg_each(self, rules: HostCardinality) -> LinearConstraint:
        first, second = opposite_pairs(rules)
        return LinearConstraint(self._indicators[first] + self._indicators[second], ub=1)

    def _each_asset(
        self, by_block: dict[int, ByAsset], low: ByAsset | float = -np.inf, high: ByAsset | float = np.inf
    ) -> LinearConstraint:
        """Return a row for each asset, over its own variables in these blocks."""
        offsets = [block * self._size for block in by_block]
        shape = (self._size, self._blocks * self._size)
        matrix = sparse.diags_array(list(by_block.values()), offsets=offsets, shape=shape, format="csr")
        return LinearConstraint(matrix, low, high)


def _least(total: Total) -> float:
    """Return what a convex total cannot fall below, since weights add up to at most 1."""
    return total.constant + min(float(total.slope.min()), 0.0)
