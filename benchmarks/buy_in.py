"""A. Frangioni and C. Gentile's buy-in instances: the default, a proof, and CPLEX in the time of that proof."""

import sys
import time

import numpy as np

from benchmarks import common, data, miqp_peers
from benchmarks.mandates import Mandate

SOURCE = "https://commalab.di.unipi.it/datasets/MV/"
CPLEX_FREE_VARIABLES = 1000


def read(stem):
    """The mandate and its target. NAME.txt has the means, .mat the covariance, .bds the bounds and .rho the target."""
    mean = np.loadtxt(stem.with_suffix(".txt"), skiprows=1, usecols=0)
    covariance = np.array(stem.with_suffix(".mat").read_text().split()[1:], float).reshape(len(mean), -1)
    floor, cap = np.loadtxt(stem.with_suffix(".bds")).T
    return Mandate(mean, covariance, floor, cap), float(stem.with_suffix(".rho").read_text().split()[0])


def published(stem):
    """The best known variance, if a best.csv beside the instance has a row of NAME,VARIANCE."""
    table = stem.with_name("best.csv")
    rows = (line.split(",") for line in (table.read_text().splitlines() if table.exists() else []))
    return next((float(row[1]) for row in rows if row[0] == stem.name), np.nan)


def cplex_reformulated(mandate, target, seconds):
    """What a specialist would give CPLEX: the projected perspective form of Frangioni, Furini and Gentile (2016).

    A weight is x = floor z + q, so a diagonal d can be charged as d (floor^2 z + 2 floor q + q^2). Gives the seconds
    and the gap.
    """
    covariance = mandate.covariance
    floor = mandate.floor
    size = len(mandate.mean)
    volatility = np.sqrt(covariance.diagonal())
    model = miqp_peers.quiet_cplex(common.cores())
    diagonal = 0.999 * volatility**2 * np.linalg.eigvalsh(covariance / np.outer(volatility, volatility))[0]
    model.variables.add(ub=mandate.cap.tolist())
    model.variables.add(obj=(2 * diagonal * floor).tolist())
    model.variables.add(obj=(diagonal * floor**2).tolist(), types="B" * size)
    weights = list(range(size))
    unit = mandate.mean.max()
    rows = [[weights, (mandate.mean / unit).tolist()], [weights, [1] * size]]
    rows += [[[i, size + i, 2 * size + i], [1, -1, -floor[i]]] for i in weights]
    rows += [[[size + i, 2 * size + i], [1, floor[i] - mandate.cap[i]]] for i in weights]
    model.linear_constraints.add(rows, "GE" + "E" * size + "L" * size, [target / unit, 1] + [0] * 2 * size)
    convex = [[weights, (2 * line).tolist()] for line in covariance - np.diag(diagonal)]
    model.objective.set_quadratic(convex + [[[size + i], [2 * diagonal[i]]] for i in weights] + [[[], []]] * size)
    model.parameters.timelimit.set(seconds)
    start = time.perf_counter()
    model.solve()
    return time.perf_counter() - start, model.solution.MIP.get_mip_relative_gap()


def compare(stem, limit):
    import jaxport as jp

    mandate, target = read(stem)
    row = {"instance": stem.name}
    for name, prove in (("default", False), ("proof", True)):
        frontier = jp.solve(mandate.problem(), targets=[target], prove=prove, time_limit=limit)
        (variance,) = mandate.least_variances(frontier.weights, [target])
        run = frontier.run
        row |= {f"{name} s": run["search_seconds"], f"{name} compile s": run["compile_seconds"]}
        row[f"{name} over published %"] = round(100 * (variance / published(stem) - 1), 4)
        row[f"{name} gap %"] = round(frontier.figures["max_gap_pct"][0], 4)
    theirs = miqp_peers.cplex(mandate, common.cores())(target, run["search_seconds"])
    found = np.inf if theirs.weights is None else mandate.variance(theirs.weights)
    fits = 3 * len(mandate.mean) <= CPLEX_FREE_VARIABLES
    seconds, gap = cplex_reformulated(mandate, target, limit) if fits else (np.nan, np.nan)
    row |= {"reformulated s": seconds, "reformulated gap %": round(100 * gap, 4)}
    with np.errstate(divide="ignore"):
        return row | {
            "CPLEX over ours %": 100 * (found / variance - 1),
            "CPLEX gap %": 100 * (np.divide(found, theirs.bound) - 1),
        }


def main():
    flags = common.parser(__doc__)
    flags.add_argument("--limit", type=float, default=60, help="seconds for one proof")
    options = common.start(flags)
    if not (stems := [path.with_suffix("") for path in sorted(data.folder().rglob("*.bds"))]):
        sys.exit(
            f"This benchmark needs public data. Unpack it into {data.folder()}, or name a folder with --data: {SOURCE}"
        )
    common.print_setup("cplex")
    common.print_table([compare(stem, options.limit) for stem in stems])


if __name__ == "__main__":
    main()
