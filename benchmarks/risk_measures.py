"""CVaR, MAD and semivariance under a count limit: the default solver beside exact mixed-integer programs."""

import time
import warnings

import numpy as np

from benchmarks import common, data

MARKETS = {"industries49": data.INDUSTRIES, "indtrack6": "indtrack6.txt"}
COUNT, BUY_IN, TARGETS = 5, 0.05, 20


def _problem(market, risk):
    import jaxport as jp

    if market == "industries49":
        history = jp.Market.from_returns(data.industry_returns(), percent=True)
    else:
        history = jp.load(data.path_of(MARKETS[market])).market
    return jp.Problem(history, jp.Constraints(max_assets=COUNT, min_weight=BUY_IN), risk=risk)


def ours(market, risk):
    """The targets run from the return of the least-variance portfolio to the highest."""
    import jaxport as jp

    problem = _problem(market, risk)
    lowest = jp.solve(_problem(market, "variance"), points=1).figures["return"][0]
    targets = np.linspace(lowest, problem.market.mean.max(), TARGETS)
    frontier = jp.solve(problem, targets=targets)
    reaches = frontier.figures["return"] >= targets[:, None] - 1e-10
    risks = np.where(reaches, frontier.figures[risk], np.inf).min(1)
    return targets.tolist(), risks.tolist(), frontier.run["search_seconds"], frontier.run["compile_seconds"]


def exact(problem, risk, targets, limit):
    """Each target's risk (infinite if none was found), how many are proven, and the solver's seconds."""
    import cvxpy as cp

    scenarios, mean = 100 * problem.market.scenarios, problem.market.mean
    periods, size = scenarios.shape
    weights, held, target = cp.Variable(size, nonneg=True), cp.Variable(size, boolean=True), cp.Parameter()
    limits = [cp.sum(weights) == 1, weights <= held, weights >= BUY_IN * held, cp.sum(held) <= COUNT]
    limits.append(mean / mean.max() @ weights >= target)
    shortfall, level = cp.Variable(periods, nonneg=True), cp.Variable()
    limits.append(
        shortfall >= (-scenarios @ weights - level if risk == "cvar" else -(scenarios - scenarios.mean(0)) @ weights)
    )
    objective = {
        "cvar": level + cp.sum(shortfall) / (0.05 * periods),
        "mad": 2 * cp.sum(shortfall) / periods,
        "semivariance": cp.sum_squares(shortfall) / (periods - 1),
    }[risk]
    program, risks, proven, seconds = cp.Problem(cp.Minimize(objective), limits), [], 0, 0.0
    for target.value in np.array(targets) / mean.max():
        start = time.perf_counter()
        try:
            program.solve(**_solver_options(risk, size, limit))
        except cp.SolverError:
            risks.append(np.inf)
            seconds += time.perf_counter() - start
            continue
        seconds += program.solver_stats.solve_time or time.perf_counter() - start
        found = weights.value is not None and abs(weights.value.sum() - 1) < 1e-6
        risks.append(program.value / (1e4 if risk == "semivariance" else 100) if found else np.inf)
        proven += program.status == "optimal"
    return np.array(risks), proven, seconds


def _solver_options(risk, size, limit):
    if risk != "semivariance":
        return {"solver": "HIGHS", "time_limit": limit, "threads": common.cores()}
    # The free editions of Gurobi and CPLEX take 200 and 1,000 variables; SCIP has no such limit.
    if size < 300:
        return {"solver": "CPLEX", "cplex_params": {"timelimit": limit, "threads": common.cores()}}
    return {"solver": "SCIP", "scip_params": {"limits/time": limit}}


def main():
    flags = common.parser(__doc__)
    flags.add_argument("--markets", nargs="+", default=list(MARKETS), choices=MARKETS)
    flags.add_argument("--risks", nargs="+", default=["cvar", "mad", "semivariance"])
    flags.add_argument("--limit", type=float, default=10, help="seconds that the exact solver may spend on one target")
    options = common.start(flags)
    data.require(*(MARKETS[market] for market in options.markets))
    common.print_setup("cvxpy", "highspy", "cplex", "pyscipopt")
    warnings.simplefilter("ignore")
    rows = []
    for market in options.markets:
        for risk in options.risks:
            targets, risks, seconds, compiling = common.in_fresh_process(
                "benchmarks.risk_measures", "ours", market, risk
            )
            problem = _problem(market, risk)
            theirs, proven, their_seconds = exact(problem, risk, targets, options.limit)
            gaps = 100 * (np.array(risks) / theirs - 1)[np.isfinite(theirs)]
            rows.append(
                {"market": market, "risk": risk, "search s": seconds, "compile s": compiling}
                | {"solver": _solver_options(risk, len(problem.market), 0)["solver"], "solver s": their_seconds}
                | {
                    "found": len(gaps),
                    "proven": proven,
                    "mean gap %": round(gaps.mean(), 4),
                    "max gap %": round(gaps.max(), 4),
                }
            )
    common.print_table(rows)


if __name__ == "__main__":
    main()
