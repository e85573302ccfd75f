"""Limits on trades and the 5/10/40 rule: OR-Library's markets beside Gurobi and CPLEX, and a wide factor market.

The peers have one thread, so give `--cores 1`. "first call s" includes whatever had not been compiled before it.
"""

import statistics
import warnings

import numpy as np
from scipy import optimize

from benchmarks import common, data, miqp_peers
from benchmarks.common import timed
from benchmarks.factor_markets import generated
from benchmarks.mandates import Mandate
from benchmarks.miqp_formulation import Formulation
from benchmarks.scoring import MATCH

PARTS = ("trades", "concentration", "factor")
REPEATS = 3
# How far each target is from the return of the least risk to the highest return.
TARGET_SHARES = (0.25, 0.5, 0.75)
# The peers may miss a row by 1e-6, and a whole number by 1e-5.
PEER_TOLERANCE = 1e-5

REBALANCED_MARKET = "port5"
REBALANCED_HOLDINGS = 30
TRADE_RULES = {"max_trades": 10, "min_trade": 0.01, "fixed_cost": 2e-5}
CONCENTRATED_MARKETS = ("port2", "port3", "port4", "port5")

TRACKER_HOLDINGS = 150
TRACKER_DRIFT = 0.3
TRACKER_TRADES = (30, 80)
TRACKER_MIN_TRADE = 0.001
TRACKER_TURNOVER = 0.3


def rebalancing(seed):
    rng = np.random.default_rng(seed)
    mean, covariance = data.moments(f"{REBALANCED_MARKET}.txt")
    holdings = np.zeros(len(mean))
    holdings[rng.choice(len(mean), REBALANCED_HOLDINGS, replace=False)] = rng.dirichlet([8.0] * REBALANCED_HOLDINGS)
    return Mandate(mean, covariance, holdings=holdings, **TRADE_RULES)


def five_ten_forty(market):
    return Mandate(*data.moments(f"{market}.txt"), cap=0.1, concentration=(0.05, 0.4))


def highest_return(mandate):
    """Solve the peers' model as a MILP, so that the targets do not depend on how far jaxport reaches."""
    form = Formulation(mandate)
    senses = np.array(form.senses)
    rows = form.matrix.toarray()
    low = np.where(senses == "<", -np.inf, form.limits)
    high = np.where(senses == ">", np.inf, form.limits)
    best = optimize.milp(
        -rows[0],
        constraints=optimize.LinearConstraint(rows[1:], low[1:], high[1:]),
        integrality=[kind == "I" for kind in form.kinds],
        bounds=optimize.Bounds(form.lower, form.upper),
    )
    return mandate.net_return(form.weights(best.x))


def optimized(new_problem, **goal):
    """Return the portfolio, and the times of whole calls, each on a problem that has derived nothing yet."""
    import jaxport as jp

    portfolio, first = timed(jp.optimize, new_problem(), **goal)
    seconds = statistics.median(timed(jp.optimize, new_problem(), **goal)[1] for _ in range(REPEATS))
    return portfolio, {"first call s": first, "s": seconds}


def at_target(mandate, target, limit):
    """Return our portfolio's net return, and a row of the table. A target of minus infinity asks for the least risk."""
    portfolio, times = optimized(mandate.problem, **({"target_return": target} if np.isfinite(target) else {}))
    weights = mandate.weights_of(portfolio)
    (ours,) = mandate.least_variances(weights[None], [target])
    assert np.isfinite(ours), "jaxport's portfolio breaks a limit or misses the target"
    # A new model for each target keeps a peer from starting at its last answer, which jaxport cannot do either.
    answers = {name: peer(mandate, 1)(target, limit) for name, peer in miqp_peers.licensed(mandate).items()}
    found = [answer.weights for answer in answers.values() if answer.weights is not None]
    theirs = mandate.least_variances(np.array(found), [target], PEER_TOLERANCE)[0] if found else np.inf
    bound = max(answer.bound for answer in answers.values())
    row = times | {
        f"{name} s": answers[name].seconds if name in answers else "too large" for name in ("Gurobi", "CPLEX")
    }
    return mandate.net_return(weights), row | {
        "a peer proved": "yes" if theirs * (1 - 1.01 * MATCH) <= bound else "no",
        "over the best peer %": round(100 * (ours / theirs - 1), 4) if np.isfinite(theirs) else "no portfolio",
        "our time / the faster peer's": times["s"] / min(answer.seconds for answer in answers.values()),
    }


def beside_peers(case, mandate, limit):
    lowest, row = at_target(mandate, -np.inf, limit)
    rows = [{"case": case, "target": "least risk"} | row]
    highest = highest_return(mandate)
    for share in TARGET_SHARES:
        _, row = at_target(mandate, lowest + share * (highest - lowest), limit)
        rows.append({"case": case, "target": f"{share:.0%} of the way up"} | row)
    return rows


def drifted_tracker(stocks, seed):
    """Return the holdings of a tracker after its prices have moved."""
    import jaxport as jp

    market = generated(stocks, seed)
    weights = jp.optimize(market.tracker(TRACKER_HOLDINGS)).weights.reindex(market.names, fill_value=0.0).to_numpy()
    drifted = weights * np.random.default_rng(seed + 1).lognormal(0, TRACKER_DRIFT, stocks)
    return {str(name): weight for name, weight in zip(market.names, (drifted / drifted.sum()).tolist()) if weight}


def rebalanced_tracker(stocks, seed, holdings, max_trades):
    import jaxport as jp

    market = generated(stocks, seed)
    rules = jp.Rebalance(holdings, max_turnover=TRACKER_TURNOVER, max_trades=max_trades, min_trade=TRACKER_MIN_TRADE)
    portfolio, times = optimized(lambda: market.tracker(TRACKER_HOLDINGS, rebalance=rules))
    # A bound may be computed only when it is looked up, and then the call's time leaves it out.
    gap, bound_seconds = timed(lambda: portfolio.figures["max_gap_pct"])
    weights = portfolio.weights.reindex(market.names, fill_value=0.0).to_numpy()
    sizes = abs(weights - [holdings.get(name, 0.0) for name in market.names])
    assert market.keeps_tracker_limits(weights, TRACKER_HOLDINGS)
    assert np.count_nonzero(sizes) <= max_trades and sizes.sum() <= TRACKER_TURNOVER + 1e-9
    assert (sizes[(sizes > 0) & (weights > 0)] >= TRACKER_MIN_TRADE - 1e-9).all()
    variance = market.variance(weights - market.index)
    return {
        "stocks": stocks,
        "seed": seed,
        "most trades": max_trades,
        **times,
        "bound's first lookup s": bound_seconds,
        "trades": int(np.count_nonzero(sizes)),
        "turnover": sizes.sum(),
        "variance": f"{variance:.6g}",
        "tracking error %": 100 * variance**0.5,
        "gap %": gap,
    }


def trackers(stocks, seed):
    """Each rebalancing has a process of its own, so that its first call compiles all that it needs."""
    holdings = drifted_tracker(stocks, seed)
    return [
        common.in_fresh_process(__spec__.name, "rebalanced_tracker", stocks, seed, holdings, max_trades)
        for max_trades in TRACKER_TRADES
    ]


def main():
    flags = common.parser(__doc__)
    flags.add_argument("--parts", nargs="+", default=PARTS, choices=PARTS)
    flags.add_argument("--seeds", type=int, default=3, help="of the holdings, and of the factor market")
    flags.add_argument("--markets", nargs="+", default=CONCENTRATED_MARKETS, help="for 5/10/40")
    flags.add_argument("--limit", type=float, default=60, help="seconds that a peer may spend on one target")
    flags.add_argument("--stocks", type=int, default=3000, help="of the factor market")
    options = common.start(flags)
    markets = {"trades": [REBALANCED_MARKET], "concentration": options.markets, "factor": []}
    data.require(*(f"{market}.txt" for part in options.parts for market in markets[part]))
    common.print_setup("gurobipy", "cplex")
    warnings.simplefilter("ignore")
    seeds = range(options.seeds)
    tables = {
        "trades": (beside_peers(f"{REBALANCED_MARKET}, seed {x}", rebalancing(x), options.limit) for x in seeds),
        "concentration": (beside_peers(f"{x}, 5/10/40", five_ten_forty(x), options.limit) for x in options.markets),
        "factor": (trackers(options.stocks, seed) for seed in seeds),
    }
    for part in options.parts:
        common.print_table([row for rows in tables[part] for row in rows])


if __name__ == "__main__":
    main()
