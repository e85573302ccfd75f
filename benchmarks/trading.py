"""Rebalancing under a count limit beside CPLEX, and whole lots beside Gurobi, on OR-Library's markets."""

import warnings

import numpy as np

from benchmarks import common, data, miqp_peers
from benchmarks.mandates import Mandate

HELD = 30
# The most assets, the buy-in, the cost of a unit traded and the most turnover.
REBALANCINGS = [(30, 0.01, 0.001, 0.5), (25, 0.01, 0.002, 0.4), (20, 0.02, 0.001, 0.8), (15, 0.02, 0.001, 1.2)]
# The market, the most assets, and a typical lot as a share of the capital.
LOTS = [("port1.txt", 10, 0.003), ("port1.txt", 6, 0.03), ("port2.txt", 10, 0.003), ("port3.txt", 15, 0.01)]


def rebalancing(seed, most, floor, cost, turnover):
    rng = np.random.default_rng(seed)
    mean, covariance = data.moments("port5.txt")
    holdings = np.zeros(len(mean))
    holdings[rng.choice(len(mean), HELD, replace=False)] = rng.dirichlet(np.full(HELD, 8.0))
    name = f"at most {most}, buy-in {floor:.0%}, cost {cost:.1%}, turnover {turnover}"
    return name, Mandate(mean, covariance, floor, most=most, holdings=holdings, cost=cost, turnover=turnover)


def in_lots(seed, file, most, typical):
    """Prices span a factor of ten, and as much cash may be left as jaxport allows by default."""
    mean, covariance = data.moments(file)
    lot = np.random.default_rng(seed).uniform(20, 200, len(mean)).round(2) / 110 * typical
    name = f"{file.removesuffix('.txt')}, at most {most}, lots of {typical:.1%}"
    return name, Mandate(mean, covariance, 0.01, most=most, lot=lot, cash=np.clip(0.01, lot.min(), np.median(lot)))


def gurobi(mandate, threads):
    """With its usual tolerances, it takes lots that miss the target by a hair."""
    return miqp_peers.gurobi(mandate, threads, strict=True)


def compare(name, mandate, peer, points, limit):
    import jaxport as jp

    ends = jp.solve(mandate.problem(), points=2)
    low, high = ends.figures["return"][[0, -1]]
    targets = np.linspace(low, high - 1e-7 * (high - low), points)
    frontier = jp.solve(mandate.problem(), targets=targets)
    solve = peer(mandate, common.cores())
    answers = [solve(target, limit) for target in targets]
    theirs = np.array([np.nan if x.weights is None else mandate.variance(x.weights) for x in answers])
    excess = 100 * (mandate.least_variances(frontier.weights, targets) / theirs - 1)
    return {
        "case": name,
        "jaxport s": frontier.run["search_seconds"],
        "compile s": ends.run["compile_seconds"] + frontier.run["compile_seconds"],
        f"{peer.__name__} s": sum(answer.seconds for answer in answers),
        "mean over the peer %": round(np.nanmean(excess), 4),
        "worst %": round(np.nanmax(excess), 4),
    }


def main():
    flags = common.parser(__doc__)
    flags.add_argument("--part", choices=("rebalancing", "lots"))
    flags.add_argument("--points", type=int, default=20)
    flags.add_argument("--limit", type=float, default=5, help="seconds that a peer may spend on one target")
    options = common.start(flags)
    data.require("port5.txt", *(file for file, *_ in LOTS))
    common.print_setup("cplex", "gurobipy")
    warnings.simplefilter("ignore")
    parts = {"rebalancing": (rebalancing, REBALANCINGS, miqp_peers.cplex), "lots": (in_lots, LOTS, gurobi)}
    for part, (make, cases, peer) in parts.items():
        if options.part in (None, part):
            common.print_table(
                [compare(*make(seed, *case), peer, options.points, options.limit) for seed, case in enumerate(cases)]
            )


if __name__ == "__main__":
    main()
