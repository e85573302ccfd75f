"""Markets in factor form: trackers beside SCIP, convex problems beside Clarabel and cvxcla, and the two searches."""

import resource
import statistics
import warnings
from unittest.mock import patch

import numpy as np

from benchmarks import common, factor_peers
from benchmarks.common import timed
from benchmarks.factor_markets import generated

PARTS = ("tracker", "peers", "alphas", "convex", "frontier", "choice")
REPEATS = 5
TRACKING_ERROR_CAP = 0.02
# At the first the cap on the tracking error is slack, and at the second it binds.
TURNOVERS = (0.3, 1.0)
RISK_AVERSION = 4.0
CAP = 0.02


def optimized(market, problem, repeats=REPEATS, **goal):
    """The portfolio, its weights for every stock, and the times of whole calls."""
    import jaxport as jp

    portfolio, first = timed(jp.optimize, problem, **goal)
    seconds = statistics.median(timed(jp.optimize, problem, **goal)[1] for _ in range(repeats))
    weights = portfolio.weights.reindex(market.names, fill_value=0.0).to_numpy()
    return portfolio, weights, {"first call s": first, "s": seconds}


def tracker(stocks, held, seed):
    market = generated(stocks, seed)
    portfolio, weights, times = optimized(market, market.tracker(held))
    assert market.keeps_tracker_limits(weights, held)
    return {
        "stocks": stocks,
        "seed": seed,
        **times,
        "tracking error %": 100 * market.variance(weights - market.index) ** 0.5,
        "gap %": portfolio.figures["max_gap_pct"],
        "peak MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
    }


def beside_peers(stocks, held, seed, times):
    """The same tracker by the search over supports on the dense matrix, and by SCIP in `times` our time."""
    import jaxport as jp

    market = generated(stocks, seed)
    portfolio, weights, ours = optimized(market, market.tracker(held))
    dense = jp.solve(market.tracker(held, is_dense=True), points=1)
    scip = factor_peers.scip_tracker(market, held, times * ours["s"])
    least = market.variance(weights - market.index)

    def row(method, seconds, weights, bound):
        figures = ["no portfolio", "none"]
        if weights is not None:
            assert market.keeps_tracker_limits(weights, held, tolerance=1e-6)
            variance = market.variance(weights - market.index)
            figures = [100 * (variance / least - 1), 100 * (variance / bound - 1) if bound > 0 else "none"]
        return dict(zip(("seed", "method", "s", "variance over ours %", "gap %"), (seed, method, seconds, *figures)))

    return [
        row("factor form", ours["s"], weights, lower_bound(least, portfolio)),
        row(
            "dense", dense.run["search_seconds"], dense.weights[0], lower_bound(dense.figures["variance"][0], dense[0])
        ),
        row("SCIP", scip.seconds, scip.weights, scip.bound),
    ]


def lower_bound(variance, portfolio):
    return variance / (1 + portfolio.figures["max_gap_pct"] / 100)


def with_alphas(stocks, held, turnover):
    """From the tracker, to the most alpha under a cap on the tracking error and on the turnover."""
    import jaxport as jp

    market = generated(stocks)
    holdings = jp.optimize(market.tracker(held)).weights
    problem = market.tracker(held, rebalance=jp.Rebalance(holdings, 0.0, turnover))
    portfolio, weights, times = optimized(market, problem, repeats=3, target_risk=TRACKING_ERROR_CAP)
    assert market.keeps_tracker_limits(weights, held)
    return {
        "stocks": stocks,
        **times,
        "alpha %": 100 * market.alphas @ (weights - market.index),
        "tracking error %": 100 * market.variance(weights - market.index) ** 0.5,
        "turnover": abs(weights - holdings.reindex(market.names, fill_value=0.0)).sum(),
        "gap %": portfolio.figures["max_gap_pct"],
    }


def convex(stocks, is_neutral):
    import jaxport as jp

    market = generated(stocks)
    limits = jp.Constraints(max_weight=CAP, net=1 - is_neutral, max_short=1.0 * is_neutral)
    _, weights, times = optimized(market, jp.Problem(market.market(), limits), risk_aversion=RISK_AVERSION)
    answers = [factor_peers.clarabel(market, RISK_AVERSION, CAP, limits.max_short) for _ in range(REPEATS)]
    ours, theirs = (market.alphas @ x - RISK_AVERSION * market.variance(x) for x in (weights, answers[0].weights))
    return {
        "stocks": stocks,
        "book": "market neutral" if is_neutral else "long only",
        **times,
        "Clarabel s": statistics.median(answer.seconds for answer in answers),
        "utility over Clarabel's %": 100 * (ours - theirs) / abs(theirs),
    }


def frontier(stocks):
    import jaxport as jp

    market = generated(stocks)
    problem = jp.Problem(market.market(), jp.Constraints(max_weight=CAP))
    first = timed(jp.solve, problem)[1]
    ours, seconds = timed(jp.solve, problem)
    corners, their_seconds = factor_peers.cvxcla_frontier(market, CAP)
    # Between two turning points the weights are linear in the return.
    returns = corners[::-1] @ market.alphas
    theirs = np.array([np.interp(ours.weights @ market.alphas, returns, column) for column in corners[::-1].T]).T
    excess = [market.variance(mine) / market.variance(other) - 1 for mine, other in zip(ours.weights, theirs)]
    return {
        "stocks": stocks,
        "points": len(ours),
        "first call s": first,
        "s": seconds,
        "turning points": len(corners),
        "cvxcla s": their_seconds,
        "most variance over cvxcla's %": 100 * max(excess),
    }


def choice_of_search(stocks, factors, held, seeds):
    """Both searches on the same trackers, which have a count and a buy-in. The bound is left out of the times."""
    import jaxport as jp
    from jaxport.solver import settings

    forced = {"dual": 0, "supports": stocks}
    seconds = {name: [] for name in forced}
    excess = []
    for seed in range(seeds):
        market = generated(stocks, seed, industries=(factors - 1) * 4 // 5, styles=(factors - 1) // 5)
        limits = jp.Constraints(max_assets=held, min_weight=0.1 / held)
        problem = jp.Problem(market.market(), limits, benchmark=dict(zip(market.names, market.index)))
        variances = []
        for name, threshold in forced.items():
            with patch.multiple(
                settings, MOST_ASSETS_WITHOUT_DUAL=0, FEWEST_DIVED_HOLDINGS=threshold, ALWAYS_DIVED_HOLDINGS=threshold
            ):
                _, weights, times = optimized(market, problem, repeats=1)
            variances.append(market.variance(weights - market.index))
            seconds[name].append(times["s"])
        excess.append(100 * (variances[0] / variances[1] - 1))
    row = {"stocks": stocks, "factors": factors, "held": held}
    row |= {f"{name} s": statistics.mean(taken) for name, taken in seconds.items()}
    return row | {"dual's variance over, mean %": statistics.mean(excess), "worst %": max(excess)}


def main():
    flags = common.parser(__doc__)
    flags.add_argument("--parts", nargs="+", default=PARTS, choices=PARTS)
    flags.add_argument("--stocks", type=int, default=3000, help="of the trackers, which also get ten times as many")
    flags.add_argument("--held", type=int, default=150)
    flags.add_argument("--seeds", type=int, default=3)
    flags.add_argument("--times", type=float, default=100, help="SCIP gets this many times our time")
    options = common.start(flags)
    common.print_setup("pyscipopt", "clarabel", "cvxcla")
    warnings.simplefilter("ignore")
    sizes = options.stocks, 10 * options.stocks
    seeds = range(options.seeds)
    tables = {
        "tracker": (
            common.in_fresh_process(__spec__.name, "tracker", stocks, options.held, seed)
            for seed in seeds
            for stocks in sizes
        ),
        "peers": (row for seed in seeds for row in beside_peers(options.stocks, options.held, seed, options.times)),
        "alphas": (with_alphas(stocks, options.held, turnover) for stocks in sizes for turnover in TURNOVERS),
        "convex": (convex(stocks, is_neutral) for is_neutral in (False, True) for stocks in (1000, 3000, 10000, 30000)),
        "frontier": (frontier(stocks) for stocks in (1000, 3000, 10000)),
        "choice": (
            choice_of_search(1000, factors, held, options.seeds) for factors in (6, 51) for held in (10, 20, 40, 70)
        ),
    }
    for part in options.parts:
        common.print_table(list(tables[part]))


if __name__ == "__main__":
    main()
