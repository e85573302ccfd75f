"""Problems in factor form for SCIP, Clarabel and cvxcla. Each has the factors' exposures as variables of their own."""

import time

import numpy as np
from scipy import sparse

from benchmarks.factor_markets import ACTIVE_SECTOR, ACTIVE_WEIGHT, BUY_IN
from benchmarks.miqp_peers import Answer

# Solvers' tolerances are absolute, so they get weights in percent.
PERCENT = 100


def scip_tracker(market, held, seconds):
    """The usual formulation, with an indicator for each stock. Building the model is not timed."""
    from pyscipopt import Model, quicksum

    model = Model()
    model.hideOutput()
    model.setParams({"limits/time": seconds, "limits/gap": 1e-4, "parallel/maxnthreads": 1})
    index = PERCENT * market.index
    band = PERCENT * ACTIVE_WEIGHT
    weights = [model.addVar(lb=max(centre - band, 0), ub=centre + band) for centre in index]
    indicators = [model.addVar(vtype="B") for _ in index]
    for weight, is_held, centre in zip(weights, indicators, index):
        model.addCons(weight >= PERCENT * BUY_IN * is_held)
        model.addCons(weight <= (centre + band) * is_held)
    model.addCons(quicksum(indicators) <= held)
    model.addCons(quicksum(weights) == PERCENT)

    def active(scores):
        return quicksum(scores[i] * weights[i] for i in np.flatnonzero(scores)) - scores @ index

    for members in market.sector_members:
        model.addCons((active(1.0 * members) <= PERCENT * ACTIVE_SECTOR) >= -PERCENT * ACTIVE_SECTOR)
    exposures = [model.addVar(lb=None) for _ in market.factor_volatility]
    for exposure, loadings in zip(exposures, market.scaled_loadings.T):
        model.addCons(exposure == active(loadings))
    variance = model.addVar()
    specific = quicksum(own * (w - centre) ** 2 for own, w, centre in zip(market.specific_variance, weights, index))
    model.addCons(quicksum(exposure**2 for exposure in exposures) + specific <= variance)
    model.setObjective(variance)
    model.optimize()
    found = None
    if model.getNSols():
        found = np.array([model.getVal(w) * round(model.getVal(z)) for w, z in zip(weights, indicators)]) / PERCENT
    return Answer(found, model.getSolvingTime(), max(model.getDualbound(), 0) / PERCENT**2)


def clarabel(market, risk_aversion, cap, most_short):
    """Maximise alpha - risk_aversion x variance. With `most_short` the weights add up to 0, and otherwise to 1.

    The time is Clarabel's own, of its set-up and its solve, at its default tolerances.
    """
    import clarabel

    size, factors = market.loadings.shape
    one = sparse.identity(size)
    ones = np.ones((1, size))
    # The variables are the weights, the exposures, and with shorts each weight's short part.
    equations = [[market.scaled_loadings.T, -sparse.identity(factors), None], [ones, None, None]]
    sides = [np.zeros(factors), [0 if most_short else 1], np.full(size, cap)]
    if most_short:
        limits = [[one, None, None], [-one, None, -one], [None, None, -one], [None, None, one], [None, None, ones]]
        sides += [np.zeros(2 * size), np.full(size, cap), [most_short]]
    else:
        limits = [[one, None, None], [-one, None, None]]
        sides.append(np.zeros(size))
    rows = sparse.bmat([[x if x is None else sparse.csr_matrix(x) for x in row] for row in equations + limits], "csc")
    curvature = np.zeros(rows.shape[1])
    curvature[: size + factors] = 2 * risk_aversion * np.r_[market.specific_variance, np.ones(factors)]
    linear = np.pad(-market.alphas, (0, rows.shape[1] - size))
    cones = [clarabel.ZeroConeT(factors + 1), clarabel.NonnegativeConeT(rows.shape[0] - factors - 1)]
    options = clarabel.DefaultSettings()
    options.verbose = False
    hessian = sparse.diags(curvature, format="csc")
    solution = clarabel.DefaultSolver(hessian, linear, rows, np.concatenate(sides), cones, options).solve()
    assert solution.status == clarabel.SolverStatus.Solved
    return Answer(np.array(solution.x[:size]), solution.solve_time)


def cvxcla_frontier(market, cap):
    """The weights at every turning point of the long-only frontier, and the seconds taken."""
    from cvxcla import CLA, FactorCovariance

    size = len(market.alphas)
    start = time.perf_counter()
    covariance = FactorCovariance(d=market.specific_variance, u=market.loadings, delta=market.factor_volatility**2)
    line = CLA(
        mean=market.alphas,
        covariance=covariance,
        lower_bounds=np.zeros(size),
        upper_bounds=np.full(size, cap),
        a=np.ones((1, size)),
        b=np.ones(1),
    )
    return np.array([point.weights for point in line.turning_points]), time.perf_counter() - start
