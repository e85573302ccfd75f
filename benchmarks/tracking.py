"""Index trackers of few stocks, fitted on the first half of indtrack6: under two estimators, and by CPLEX."""

import warnings

import numpy as np

from benchmarks import common, data, miqp_peers
from benchmarks.mandates import Mandate

FILE = "indtrack6.txt"
FITTED_WEEKS = 145
WEEKS_A_YEAR = 52


def errors(weights):
    """The annual tracking error in percent, on the fitted weeks and on the later ones."""
    active = data.weekly_returns(FILE) @ weights - data.index_returns(FILE)
    return [100 * WEEKS_A_YEAR**0.5 * part.std(ddof=1) for part in np.split(active, [FITTED_WEEKS])]


def compare(held, seeds, times):
    import jaxport as jp

    stocks = data.weekly_returns(FILE)[:FITTED_WEEKS]
    index = data.index_returns(FILE)[:FITTED_WEEKS]
    active = stocks - index[:, None]
    mandate = Mandate(active.mean(0), np.cov(active.T), most=held)
    rows = []
    for estimator in ("sample", "factor"):
        with warnings.catch_warnings(action="ignore"):  # of the few returns, and of unadjusted splits
            market = jp.Market.from_returns(stocks, estimator=estimator)
        problem = jp.Problem(market, jp.Constraints(max_assets=held), benchmark=index)
        for seed in range(seeds):
            frontier = jp.solve(problem, points=1, seed=seed)
            assert mandate.allows(frontier.weights).all()
            seconds = frontier.run["search_seconds"], frontier.run["compile_seconds"]
            gap = frontier.figures["max_gap_pct"][0]
            rows.append((f"jaxport, {estimator}, seed {seed}", *seconds, gap, *errors(frontier.weights[0])))
    if times:
        theirs = miqp_peers.cplex(mandate, common.cores())(-np.inf, times * max(row[1] for row in rows[:seeds]))
        gap = (
            100 * (theirs.weights @ mandate.covariance @ theirs.weights / theirs.bound - 1) if theirs.bound else np.inf
        )
        rows.append(("CPLEX, sample", theirs.seconds, 0.0, gap, *errors(theirs.weights)))
    headings = "method", "seconds", "compile s", "gap %", "fitted error %", "later error %"
    return [{"held": held} | dict(zip(headings, row)) for row in rows]


def main():
    flags = common.parser(__doc__)
    flags.add_argument("--held", type=int, nargs="+", default=[10, 40])
    flags.add_argument("--seeds", type=int, default=5)
    flags.add_argument(
        "--times", type=float, default=100, help="CPLEX gets this many times our slowest search; 0 skips it"
    )
    options = common.start(flags)
    data.require(FILE)
    common.print_setup("cplex")
    for held in options.held:
        common.print_table(compare(held, options.seeds, options.times))


if __name__ == "__main__":
    main()
