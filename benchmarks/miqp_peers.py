"""Mandates as mixed-integer QPs for Gurobi and CPLEX, and the plainest of them for skfolio with SCIP.

Each peer builds its model once and then moves the target, and only its solving is timed. The gap is 0.01%.
`peer(mandate, threads)` gives a function from (target, seconds allowed) to an `Answer`.
"""

import time
from typing import NamedTuple

import numpy as np
from scipy import sparse

from benchmarks.mandates import Part

PACKAGES = {"gurobi": ["gurobipy"], "cplex": ["cplex"], "skfolio_scip": ["skfolio", "pyscipopt"]}
GUROBI_FREE_ASSETS = 99
_STRICT = 1e-9


class Answer(NamedTuple):
    weights: np.ndarray | None
    seconds: float
    bound: float = 0.0  # on the variance


class Formulation:
    """The usual one. Its variables are amounts, whether each asset is held, and the sale of each current holding.

    An amount is a weight or a count of lots. Solvers' tolerances are absolute, so variances and means are brought
    near 1. Row 0 is the return.
    """

    def __init__(self, mandate):
        size = len(mandate.mean)
        self.size = size
        holdings = np.zeros(size) if mandate.holdings is None else mandate.holdings
        owned = np.flatnonzero(holdings)
        self.unit = np.ones(size) if mandate.lot is None else mandate.lot
        self.variance_unit = np.median(np.diag(mandate.covariance)) / 100
        self.hessian = mandate.covariance * np.outer(self.unit, self.unit) / self.variance_unit
        floor = mandate.by_asset(mandate.floor)
        cap = mandate.by_asset(mandate.cap)
        self.lower = np.r_[np.zeros(size), mandate.by_asset(mandate.required), np.zeros(len(owned))]
        self.upper = np.r_[cap / self.unit, np.ones(size), holdings[owned]]
        self.kinds = ("C" if mandate.lot is None else "I") * size + "I" * size + "C" * len(owned)

        weights, held, sales = np.split(np.diag(np.r_[self.unit, np.ones(size + len(owned))]), [size, 2 * size])
        trades = weights.sum(0) + 2 * sales.sum(0)  # plus the constant -holdings.sum()
        self._return_unit = abs(mandate.mean).max()
        self._rebate = mandate.cost * holdings.sum()
        ranges = [((mandate.mean @ weights - mandate.cost * trades) / self._return_unit, 0, None)]
        whole = Part(mandate.by_asset(True), 1 - mandate.cash, 1, mandate.fewest, mandate.most)
        ranges.append((weights.sum(0), whole.low, whole.high))
        ranges += [(weights[x.members].sum(0), x.low or None, x.high if x.high < 1 else None) for x in mandate.parts]
        ranges += [(held[x.members].sum(0), x.fewest or None, x.most) for x in (whole, *mandate.parts)]
        ranges += [(row, 0, None) for row in (*(weights - floor[:, None] * held), *(cap[:, None] * held - weights))]
        ranges += [(row, holding, None) for row, holding in zip(weights[owned] + sales, holdings[owned])]
        if mandate.turnover is not None:
            ranges.append((trades, None, mandate.turnover + holdings.sum()))
        rows = []
        for row, low, high in ranges:
            sides = [("=", low)] if low == high else [(">", low), ("<", high)]
            rows += [(row, sense, float(limit)) for sense, limit in sides if limit is not None]
        matrix, self.senses, self.limits = zip(*rows)
        self.matrix = sparse.csr_array(np.array(matrix))

    def scaled(self, target):
        return max((target - self._rebate) / self._return_unit, -1e3)

    def weights(self, values):
        return np.array(values[: self.size]) * self.unit


def gurobi(mandate, threads, strict=False, gap=1e-4, enough=None):
    """`strict` tightens its tolerances, so that it cannot bend a limit. It stops at a variance `enough`."""
    import gurobipy

    tolerances = {"FeasibilityTol": _STRICT, "IntFeasTol": _STRICT} if strict else {}
    model = gurobipy.Model(env=gurobipy.Env(params={"OutputFlag": 0, "Threads": threads, "MIPGap": gap} | tolerances))
    form = Formulation(mandate)
    variables = model.addMVar(len(form.lower), form.lower, form.upper, vtype=np.array(list(form.kinds)))
    reach = model.addMConstr(form.matrix, variables, np.array(form.senses), np.array(form.limits))[0]
    model.setObjective(variables[: form.size] @ form.hessian @ variables[: form.size])
    if enough is not None:
        model.Params.BestObjStop = enough / form.variance_unit

    def solve(target, seconds):
        reach.RHS = form.scaled(target)
        model.Params.TimeLimit = seconds
        start = time.perf_counter()
        model.optimize()
        used = time.perf_counter() - start
        if not model.SolCount:
            return Answer(None, used)
        return Answer(form.weights(variables.X), used, model.ObjBound * form.variance_unit)

    return solve


def quiet_cplex(threads):
    import cplex as library

    model = library.Cplex()
    for stream in (model.set_log_stream, model.set_results_stream, model.set_warning_stream):
        stream(None)
    model.parameters.threads.set(threads)
    return model


def _cplex_limits(form, threads):
    model = quiet_cplex(threads)
    model.variables.add(lb=form.lower.tolist(), ub=form.upper.tolist(), types=form.kinds)
    rows = [[np.flatnonzero(row).tolist(), row[row != 0].tolist()] for row in form.matrix.toarray()]
    model.linear_constraints.add(rows, "".join({">": "G", "<": "L", "=": "E"}[x] for x in form.senses), form.limits)
    return model


def cplex_under_a_cap(mandate, volatility):
    """The most return at this volatility or less, on one thread, as a program with a quadratic constraint."""
    form = Formulation(mandate)
    model = _cplex_limits(form, 1)
    model.linear_constraints.set_rhs(0, form.scaled(-np.inf))
    model.objective.set_linear(list(enumerate((-mandate.mean / abs(mandate.mean).max()).tolist())))
    first, second = (index.ravel().tolist() for index in np.indices(form.hessian.shape))
    variance = [first, second, form.hessian.ravel().tolist()]
    model.quadratic_constraints.add(quad_expr=variance, sense="L", rhs=volatility**2 / form.variance_unit)
    start = time.perf_counter()
    model.solve()
    used = time.perf_counter() - start
    return Answer(form.weights(model.solution.get_values()), used)


def cplex(mandate, threads):
    form = Formulation(mandate)
    model = _cplex_limits(form, threads)
    # A singular covariance needs a trace of ridge to pass CPLEX's test of convexity.
    hessian = 2 * form.hessian + 1e-8 * np.diag(form.unit**2)
    amounts = list(range(form.size))
    others = [[[], []]] * (len(form.lower) - form.size)
    model.objective.set_quadratic([[amounts, line.tolist()] for line in hessian] + others)

    def solve(target, seconds):
        model.linear_constraints.set_rhs(0, form.scaled(target))
        model.parameters.timelimit.set(seconds)
        start = time.perf_counter()
        model.solve()
        used = time.perf_counter() - start
        if not model.solution.is_primal_feasible():
            return Answer(None, used)
        bound = model.solution.MIP.get_best_objective() * form.variance_unit
        return Answer(form.weights(model.solution.get_values()), used, bound)

    return solve


def skfolio_scip(mandate, threads):
    """For the cases with a count limit and a buy-in only. SCIP uses one thread; `fit` is timed whole."""
    from skfolio.optimization import MeanRisk

    # skfolio takes returns, so these are made to have exactly the mandate's mean and covariance.
    noise = np.random.default_rng(0).normal(size=(len(mandate.mean) + 2, len(mandate.mean)))
    basis = np.linalg.qr(noise - noise.mean(0))[0] * np.sqrt(len(noise) - 1)
    returns = mandate.mean + basis @ np.linalg.cholesky(mandate.covariance).T

    def solve(target, seconds):
        options = {"scip_params": {"limits/time": seconds, "limits/gap": 1e-4}}
        limits = {"cardinality": mandate.most, "threshold_long": mandate.floor, "max_weights": mandate.cap}
        model = MeanRisk(min_return=target, solver="SCIP", solver_params=options, raise_on_failure=False, **limits)
        start = time.perf_counter()
        model.fit(returns)
        return Answer(model.weights_, time.perf_counter() - start)

    return solve
