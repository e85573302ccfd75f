"""130/30 mandates with a count limit and an exposure: the default, a proof, and CPLEX."""

import time

import numpy as np

from benchmarks import common, data, miqp_peers

MAX_SHORT = 0.3
MOST_HELD = 10
FLOOR = 0.02
CAP = 0.4
LEAST_SCORE = 5.5


def scores_for(size):
    return np.random.default_rng(0).uniform(0, 10, size).round(1)


def problem_of(mean, covariance):
    import jaxport as jp

    market = jp.Market(mean, covariance)
    exposure = jp.Exposure("score", dict(zip(market.names, scores_for(len(mean)))), at_least=LEAST_SCORE)
    sizes = {"max_assets": MOST_HELD, "min_weight": FLOOR, "max_weight": CAP}
    return jp.Problem(market, jp.Constraints(**sizes, max_short=MAX_SHORT, exposures=[exposure]))


def allows(weights, tolerance=1e-9):
    sizes = abs(weights[weights != 0])
    within_bounds = len(sizes) <= MOST_HELD and FLOOR - tolerance <= sizes.min() and sizes.max() <= CAP + tolerance
    within_budget = abs(weights.sum() - 1) <= tolerance and sizes.sum() <= 1 + 2 * MAX_SHORT + tolerance
    return within_bounds and within_budget and weights @ scores_for(len(weights)) >= LEAST_SCORE - tolerance


def cplex(mean, covariance, target, seconds):
    """The variables are each asset's weight, its short size, and whether it is long and whether it is short."""
    model = miqp_peers.quiet_cplex(common.cores())
    size = len(mean)
    unit = np.median(covariance.diagonal()) / 100
    model.variables.add(lb=[-CAP] * size + [0] * 3 * size, ub=[CAP] * 2 * size + [1] * 2 * size)
    model.variables.set_types([(column, "B") for column in range(2 * size, 4 * size)])
    weight, short, is_long, is_short = np.split(np.eye(4 * size), 4)
    long = weight + short
    sides = [
        (mean @ weight / mean.max(), "G", target / mean.max()),
        (weight.sum(0), "E", 1),
        (short.sum(0), "L", MAX_SHORT),
        (scores_for(size) @ weight, "G", LEAST_SCORE),
        ((is_long + is_short).sum(0), "L", MOST_HELD),
        *((row, "L", 1) for row in is_long + is_short),
        *((row, "G", 0) for row in (*(long - FLOOR * is_long), *(short - FLOOR * is_short))),
        *((row, "L", 0) for row in (*(long - CAP * is_long), *(short - CAP * is_short))),
    ]
    rows, senses, limits = zip(*sides)
    entries = [[np.flatnonzero(row).tolist(), row[row != 0].tolist()] for row in rows]
    model.linear_constraints.add(entries, "".join(senses), [float(limit) for limit in limits])
    hessian = [[list(range(size)), line.tolist()] for line in 2 * covariance / unit]
    model.objective.set_quadratic(hessian + [[[], []]] * 3 * size)
    model.parameters.timelimit.set(seconds)
    start = time.perf_counter()
    model.solve()
    used = time.perf_counter() - start
    solution = model.solution
    return miqp_peers.Answer(np.array(solution.get_values()[:size]), used, solution.MIP.get_best_objective() * unit)


def targets_for(name, points):
    """From the safest portfolio's return to just short of the highest."""
    import jaxport as jp

    ends = jp.solve(problem_of(*data.moments(f"{name}.txt")), points=2, effort=0.1).figures["return"]
    return np.linspace(ends[0], ends[-1], points + 1)[:-1].tolist()


def compare(name, targets, limit):
    import jaxport as jp

    mean, covariance = data.moments(f"{name}.txt")
    targets = np.array(targets)
    answers = [cplex(mean, covariance, target, limit) for target in targets]
    theirs = np.array([x.weights @ covariance @ x.weights for x in answers])
    is_proven = theirs <= np.array([x.bound for x in answers]) * (1 + 1.0001e-4)
    row = {"market": name, "CPLEX s": sum(x.seconds for x in answers), "CPLEX proved": int(is_proven.sum())}
    for method, prove in (("default", False), ("proof", True)):
        frontier = jp.solve(problem_of(mean, covariance), targets=targets, prove=prove, time_limit=len(targets) * limit)
        weights = frontier.weights
        assert all(map(allows, weights))
        reaches = weights @ mean >= targets[:, None] - 1e-8 * mean.max()
        excess = 100 * (np.where(reaches, ((weights @ covariance) * weights).sum(1), np.inf).min(1) / theirs - 1)
        row |= {f"{method} s": frontier.run["search_seconds"], f"{method} compile s": frontier.run["compile_seconds"]}
        row[f"{method} worst excess %"] = round(excess.max(), 4)
    return row | {
        "most apart where CPLEX proved %": round(abs(excess[is_proven]).max(initial=0), 4),
        "our widest gap %": round(frontier.figures["max_gap_pct"].max(), 4),
    }


def main():
    flags = common.parser(__doc__)
    flags.add_argument("--markets", nargs="+", default=["port1", "port2", "port3"], help="of at most 190 assets")
    flags.add_argument("--points", type=int, default=10)
    flags.add_argument("--limit", type=float, default=30, help="CPLEX's seconds for one target")
    options = common.start(flags)
    data.require(*(f"{name}.txt" for name in options.markets))
    common.print_setup("cplex")
    for name in options.markets:
        targets = targets_for(name, options.points)
        common.print_table([common.in_fresh_process(__spec__.name, "compare", name, targets, options.limit)])


if __name__ == "__main__":
    main()
