"""The cases as mixed-integer QPs for Gurobi, CPLEX and skfolio with SCIP.

Each peer builds its model once and then moves the target, and only its solving is timed. The gap is 0.01%.
`peer(case, threads)` gives a function from (target, seconds allowed) to (weights or None, seconds used).
"""

import time

import numpy as np


def _scaled(case):
    """Solvers' tolerances are absolute, so variances and means are brought near 1."""
    return case.covariance / np.median(np.diag(case.covariance)) * 100, abs(case.mean).max()


def gurobi(case, threads):
    import gurobipy

    model = gurobipy.Model(env=gurobipy.Env(params={"OutputFlag": 0, "Threads": threads}))
    (covariance, unit), size = _scaled(case), len(case.mean)
    weights, held = model.addMVar(size), model.addMVar(size, vtype="B")
    held.lb = case.mask(case.required).astype(float)
    model.addConstr(weights.sum() == 1)
    model.addConstr(weights >= case.min_weight * held)
    model.addConstr(weights <= case.max_weight * held)
    model.addConstr(held.sum() >= case.min_assets)
    model.addConstr(held.sum() <= case.max_assets)
    for assets, low, high in case.groups:
        members = case.mask(assets)
        model.addConstr(weights[members].sum() >= low)
        model.addConstr(weights[members].sum() <= high)
    reach = model.addConstr(case.mean / unit @ weights >= 0)
    model.setObjective(weights @ covariance @ weights)

    def solve(target, seconds):
        reach.RHS, model.Params.TimeLimit = target / unit, seconds
        start = time.perf_counter()
        model.optimize()
        used = time.perf_counter() - start
        return (weights.X if model.SolCount else None), used

    return solve


def cplex(case, threads):
    import cplex as library

    model, (covariance, unit), size = library.Cplex(), _scaled(case), len(case.mean)
    for stream in (model.set_log_stream, model.set_results_stream, model.set_warning_stream):
        stream(None)
    model.parameters.threads.set(threads)
    weights, held = list(range(size)), list(range(size, 2 * size))
    model.variables.add(ub=[case.max_weight] * size)
    model.variables.add(lb=case.mask(case.required).astype(float).tolist(), ub=[1.0] * size, types="I" * size)

    def row(columns, values, sense, limit):
        model.linear_constraints.add([[columns, [float(x) for x in values]]], sense, [float(limit)])

    row(weights, case.mean / unit, "G", 0)
    row(weights, np.ones(size), "E", 1)
    row(held, np.ones(size), "G", case.min_assets)
    row(held, np.ones(size), "L", case.max_assets)
    for i in weights:
        row([i, size + i], [1, -case.min_weight], "G", 0)
        row([i, size + i], [1, -case.max_weight], "L", 0)
    for assets, low, high in case.groups:
        members = case.mask(assets)
        row(weights, members, "G", low)
        row(weights, members, "L", high)
    # A singular covariance needs a trace of ridge to pass CPLEX's test of convexity.
    hessian = 2 * covariance + 1e-8 * np.eye(size)
    model.objective.set_quadratic([[weights, line.tolist()] for line in hessian] + [[[], []]] * size)

    def solve(target, seconds):
        model.linear_constraints.set_rhs(0, target / unit)
        model.parameters.timelimit.set(seconds)
        start = time.perf_counter()
        model.solve()
        used = time.perf_counter() - start
        return (np.array(model.solution.get_values(weights)) if model.solution.is_primal_feasible() else None), used

    return solve


def skfolio_scip(case, threads):
    """For the cases with a count limit and a buy-in only. SCIP uses one thread; `fit` is timed whole."""
    from skfolio.optimization import MeanRisk

    # skfolio takes returns, so these are made to have exactly the case's mean and covariance.
    noise = np.random.default_rng(0).normal(size=(len(case.mean) + 2, len(case.mean)))
    basis = np.linalg.qr(noise - noise.mean(0))[0] * np.sqrt(len(noise) - 1)
    returns = case.mean + basis @ np.linalg.cholesky(case.covariance).T

    def solve(target, seconds):
        options = {"scip_params": {"limits/time": seconds, "limits/gap": 1e-4}}
        limits = {"cardinality": case.max_assets, "threshold_long": case.min_weight, "max_weights": case.max_weight}
        model = MeanRisk(min_return=target, solver="SCIP", solver_params=options, raise_on_failure=False, **limits)
        start = time.perf_counter()
        model.fit(returns)
        return model.weights_, time.perf_counter() - start

    return solve
