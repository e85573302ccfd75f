"""The constraints as a mixed-integer linear program, for HiGHS."""

from typing import Any

import numpy as np

from jaxport.errors import InputError
from jaxport.problem.mandate import Mandate

_SECONDS = 60
# HiGHS's tolerances are absolute. Weights in these units make them negligible.
_UNITS = 1e4


def maximise(mandate: Mandate, scores: np.ndarray, costs: np.ndarray, gap: float = 0.0) -> np.ndarray | None:
    """The feasible weights with the most `scores . w - costs . |w - holdings|`, or None if there are none.

    The variables are the amounts (whole lots, if there are lots), whether each asset is held, and its trade.
    """
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    size, eye, members = (len(mandate.names), sparse.eye_array(len(mandate.names)), mandate.members.astype(float))
    unit = np.ones(size) if mandate.lot is None else mandate.lot * _UNITS
    amount, floor, cap = sparse.diags_array(unit), mandate.floor * _UNITS, mandate.cap * _UNITS
    holdings, ones = mandate.holdings * _UNITS, np.ones((1, size))

    def rows(low: Any, high: Any, *blocks: Any) -> LinearConstraint:
        height = next(block.shape[0] for block in blocks if block is not None)
        parts = [sparse.csr_array((height, size) if block is None else block) for block in blocks]
        return LinearConstraint(sparse.hstack(parts), low, high)

    constraints = [
        rows((1 - mandate.max_cash) * _UNITS, _UNITS, ones * unit, None, None),
        rows(0, np.inf, amount, -sparse.diags_array(floor), None),
        rows(-np.inf, 0, amount, -sparse.diags_array(cap), None),
        rows(mandate.min_assets, mandate.max_assets, None, ones, None),
    ]
    if len(members):
        low, high = mandate.group_weights.T * _UNITS
        fewest, most = mandate.group_counts.T
        constraints += [rows(low, high, members * unit, None, None), rows(fewest, most, None, members, None)]
    if mandate.trades_matter:
        constraints += [rows(-holdings, np.inf, -amount, None, eye), rows(holdings, np.inf, amount, None, eye)]
        constraints += [rows(0, mandate.max_turnover * _UNITS, None, None, ones)]

    objective = np.r_[-scores * unit, np.zeros(size), costs] / (abs(scores).max() or 1)
    lower = np.r_[np.zeros(size), mandate.required, np.zeros(size)]
    upper = np.r_[
        np.floor(cap / unit + 1e-9) if mandate.lot is not None else cap, mandate.eligible, np.full(size, np.inf)
    ]
    integral = np.repeat([mandate.lot is not None, True, False], size)
    options: Any = {"time_limit": _SECONDS, "mip_rel_gap": gap}
    found = milp(objective, integrality=integral, bounds=Bounds(lower, upper), constraints=constraints, options=options)
    if found.x is None:
        if found.status == 2:
            return None
        raise InputError(f"Could not tell within {_SECONDS} s whether any portfolio meets these limits. Loosen some.")
    if mandate.lot is not None:
        return np.rint(found.x[:size]) * mandate.lot
    # A nearly-zero indicator lets a little weight through, so solve again with the choice of assets fixed.
    held = found.x[size : 2 * size] > 0.5
    lower[size : 2 * size] = upper[size : 2 * size] = held
    exact = milp(objective, bounds=Bounds(lower, upper), constraints=constraints)
    weights = (found.x if exact.x is None else exact.x)[:size] / _UNITS
    return np.where(held & (weights > 1e-13), np.clip(weights, mandate.floor, mandate.cap), 0)
