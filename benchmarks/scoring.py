"""Scores weights against a case, with none of jaxport's code."""

import moocore
import numpy as np

# A variance within this share of the best one matches it. It is also the gap that the MIQP solvers stop at.
MATCH = 1e-4
# How far a weight or a sum of weights may be out, and a return short of its target.
_WEIGHT_SLACK = 1e-8
_RETURN_SLACK = 1e-10
CVAR_LEVEL = 0.95
_HYPERVOLUME_CORNER = (1.1, 1.1)


def _within(values, low, high):
    return (low - _WEIGHT_SLACK <= values) & (values <= high + _WEIGHT_SLACK)


def is_feasible(case, weights):
    """For one portfolio."""
    holdings = weights[weights != 0]
    return bool(
        _within(holdings.sum(), 1, 1)
        and _within(holdings, case.min_weight, case.max_weight).all()
        and case.min_assets <= len(holdings) <= case.max_assets
        and weights[case.mask(case.required)].all()
        and all(_within(weights[case.mask(assets)].sum(), low, high) for assets, low, high in case.groups)
    )


def infeasible_count(case, portfolios):
    return sum(not is_feasible(case, weights) for weights in portfolios)


def variance(case, weights):
    return float(weights @ case.covariance @ weights)


def risks(case, portfolios):
    if case.risk == "variance":
        return ((portfolios @ case.covariance) * portfolios).sum(1)
    losses = -portfolios @ case.scenarios.T
    tail = (1 - CVAR_LEVEL) * len(case.scenarios)
    worst = -np.partition(-losses, int(tail), axis=1)[:, : int(tail) + 1]
    return (worst[:, :-1].sum(1) + worst[:, -1] * (tail - int(tail))) / tail


def _points(case, portfolios):
    """(risk, return) of the feasible portfolios."""
    feasible = np.reshape([weights for weights in portfolios if is_feasible(case, weights)], (-1, len(case.mean)))
    return np.c_[risks(case, feasible), feasible @ case.mean]


def least_variances(case, portfolios, targets):
    """At each target, of the feasible portfolios that reach it; infinite if none does."""
    variances, returns = _points(case, portfolios).T
    return np.array([variances[returns >= target - _RETURN_SLACK].min(initial=np.inf) for target in targets])


def hv_ratio(case, portfolios):
    """The feasible portfolios' hypervolume over the convex frontier's, in units where that frontier spans 0 to 1."""
    from benchmarks.reference import convex_frontier

    reference = convex_frontier(case) * [1, -1]
    found = _points(case, portfolios) * [1, -1]
    best = reference.min(0)
    span = np.ptp(reference, axis=0)
    ours, ideal = (moocore.hypervolume((x - best) / span, ref=_HYPERVOLUME_CORNER) for x in (found, reference))
    return ours / ideal
