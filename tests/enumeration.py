"""Solves a convex program for every support, and stores the optima so that the tests need not do it again.

An optimum is stored under a hash of the program, the supports' bounds and the targets. If any of those changes it is
enumerated afresh, so the store can only make a test quicker.
"""

import hashlib
import json
from pathlib import Path

import cvxpy as cp
import numpy as np

STORE = Path(__file__).with_name("enumerated_optima.json")
stored = json.loads(STORE.read_text(encoding="utf-8")) if STORE.exists() else {}


def _rounded(values, digits=9):
    """Other CPUs give other last bits."""
    values = np.asarray(values.toarray() if hasattr(values, "toarray") else values, float)
    size = abs(values).max(initial=0)
    return f"{size:.{digits}e} {(np.round(values / (size or 1), digits) + 0.0).tolist()}"


def _described(node):
    if isinstance(node, cp.Constant):
        return _rounded(node.value)
    if isinstance(node, cp.Variable | cp.Parameter):
        return node.name()
    own = node.get_data() if isinstance(node, cp.Expression) else None
    return f"{type(node).__name__}{own}({','.join(map(_described, node.args))})"


def least_over_supports(size, model, supports, targets, parameters=()):
    """The least objective at each target, over supports that are given by their (lower, upper) bounds on the weights.

    `model(weights, target)` gives the objective and the limits, in CVXPY. If it has `parameters` of its own, with an
    entry for each asset, each support gives their values after its bounds.
    """
    weights = cp.Variable(size, name="weights")
    lower = cp.Parameter(size, name="lower")
    upper = cp.Parameter(size, name="upper")
    target = cp.Parameter(name="target")
    objective, limits = model(weights, target)
    limits = [weights >= lower, weights <= upper, *limits]
    parts = [*map(_described, (objective, *limits)), _rounded(supports), *(f"{x:.12f}" for x in targets)]
    key = hashlib.sha256(" ".join(parts).encode()).hexdigest()[:24]
    if key not in stored:
        program = cp.Problem(cp.Minimize(objective), limits)
        best = np.full(len(targets), np.inf)
        for support in supports:
            for parameter, values in zip((lower, upper, *parameters), support, strict=True):
                parameter.value = values
            for index, target.value in enumerate(targets):
                try:
                    program.solve("CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-10, tol_feas=1e-10)
                except cp.SolverError:
                    continue
                if program.status.startswith("optimal") and max(np.max(x.violation()) for x in limits) <= 1e-6:
                    best[index] = min(best[index], program.value)
        stored[key] = [None if value == np.inf else value for value in best.tolist()]
    return np.array([np.inf if value is None else value for value in stored[key]])


def write_store():
    lines = (f"{json.dumps(key)}: {json.dumps(stored[key])}" for key in sorted(stored))
    STORE.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
