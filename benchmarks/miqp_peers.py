"""Mandates as mixed-integer QPs for Gurobi and CPLEX, and the plainest of them for skfolio with SCIP.

Each peer builds its model once and then moves the target, and only its solving is timed. The gap is 0.01%.
`peer(mandate, threads)` gives a function from (target, seconds allowed) to an `Answer`.
"""

import time
from typing import NamedTuple

import numpy as np

from benchmarks.miqp_formulation import Formulation

PACKAGES = {"gurobi": ["gurobipy"], "cplex": ["cplex"], "skfolio_scip": ["skfolio", "pyscipopt"]}
GUROBI_FREE_ASSETS = 99
_GUROBI_FREE_VARIABLES = 200
_CPLEX_FREE_SIZE = 1000
_STRICT = 1e-9


class Answer(NamedTuple):
    weights: np.ndarray | None
    seconds: float
    bound: float = 0.0  # on the variance


def licensed(mandate):
    """Return the MIQP solvers whose free licences take this mandate, by name."""
    rows, variables = Formulation(mandate).matrix.shape
    peers = {"Gurobi": gurobi} if variables <= _GUROBI_FREE_VARIABLES else {}
    return peers | ({"CPLEX": cplex} if max(rows, variables) <= _CPLEX_FREE_SIZE else {})


def gurobi(mandate, threads, strict=False, gap=1e-4, enough=None):
    """`strict` tightens its tolerances, so that it cannot bend a limit. It stops at a variance `enough`."""
    import gurobipy

    tolerances = {"FeasibilityTol": _STRICT, "IntFeasTol": _STRICT} if strict else {}
    model = gurobipy.Model(env=gurobipy.Env(params={"OutputFlag": 0, "Threads": threads, "MIPGap": gap} | tolerances))
    form = Formulation(mandate)
    variables = model.addMVar(len(form.lower), form.lower, form.upper, vtype=np.array(list(form.kinds)))
    reach = model.addMConstr(form.matrix, variables, np.array(form.senses), np.array(form.limits))[0]
    amounts = variables[: form.size]
    model.setObjective(amounts @ form.hessian @ amounts + form.gradient @ amounts + form.offset)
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


def cplex(mandate, threads, strict=False):
    """`strict` tightens its tolerances, so that it cannot bend a limit."""
    form = Formulation(mandate)
    model = _cplex_limits(form, threads)
    if strict:
        model.parameters.simplex.tolerances.feasibility.set(_STRICT)
        model.parameters.mip.tolerances.integrality.set(_STRICT)
    # A singular covariance needs a trace of ridge to pass CPLEX's test of convexity.
    hessian = 2 * form.hessian + 1e-8 * np.diag(form.unit**2)
    amounts = list(range(form.size))
    others = [[[], []]] * (len(form.lower) - form.size)
    model.objective.set_quadratic([[amounts, line.tolist()] for line in hessian] + others)
    model.objective.set_linear(list(enumerate(form.gradient.tolist())))
    model.objective.set_offset(form.offset)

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
