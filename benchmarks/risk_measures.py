"""The scenario risks and a custom one: whole calls of the default solver, beside exact solvers and skfolio."""

import resource
import time
import warnings
from functools import cache

import numpy as np

from benchmarks import common, data, risk_peers

MARKETS = {"20 generated": None, "49 industries": data.INDUSTRIES, "457 stocks": "indtrack6.txt"}
PARTS = ("convex", "large", "discrete", "tracking")


@cache
def market_of(name):
    """One of MARKETS, or that number of normal scenarios of 400 generated assets."""
    import jaxport as jp

    warnings.simplefilter("ignore")
    if isinstance(name, int):
        return jp.samples.market(400).simulate(name)
    if name == "20 generated":
        return jp.Market.from_prices(jp.samples.prices(20, days=1001))
    if name == "49 industries":
        return jp.Market.from_returns(data.industry_returns(), percent=True)
    return jp.load(data.path_of(MARKETS[name])).market


def targets_of(name, points):
    """From the return of the least-variance portfolio to just under the highest, which not every peer can reach."""
    import jaxport as jp

    market = market_of(name)
    lowest = jp.solve(jp.Problem(market), points=1).figures["return"][0]
    return np.linspace(lowest, market.mean.max() * (1 - 1e-6), points).tolist()


def ours(name, risk, targets, limits, prove=False, time_limit=None):
    """The first call in its process, with all that it imports and compiles."""
    import jaxport as jp

    market = market_of(name)
    solve = jp.solve
    start = time.perf_counter()
    problem = jp.Problem(market, jp.Constraints(**limits), risk=risk)
    frontier = solve(problem, targets=targets, prove=prove, time_limit=time_limit)
    seconds = time.perf_counter() - start
    rows = np.searchsorted(frontier.figures["return"], np.array(targets) - 1e-9)
    weights = frontier.weights[rows]
    gaps = frontier.figures["max_gap_pct"][rows]
    assert (weights @ market.mean >= np.array(targets) - 1e-9).all() and abs(weights.sum(1) - 1).max() < 1e-9
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return {"weights": weights.tolist(), "seconds": seconds, "gaps": gaps.tolist(), "peak": peak}


def _fresh(*arguments):
    return common.in_fresh_process("benchmarks.risk_measures", "ours", *arguments)


def _excess(name, risk, weights, theirs):
    """In percent, at the targets where the peer has a portfolio."""
    mine, peers = (
        [risk_peers.measured(risk, market_of(name).scenarios, x) for x in rows] for rows in (weights, theirs)
    )
    return 100 * (np.array(mine) / peers - 1)[np.isfinite(peers)]


def convex(options):
    for name in options.markets:
        market = market_of(name)
        targets = targets_of(name, 30)
        for risk in options.risks:
            found = _fresh(name, risk, targets, {})
            problem = (risk, market.scenarios, market.mean, targets)
            plain, warm = (risk_peers.by_highs(*problem, options.limit, reuse) for reuse in (False, True))
            skfolio = risk_peers.by_skfolio(*problem)
            excess = _excess(name, risk, found["weights"], plain.weights)
            yield {"market": name, "risk": risk, "jaxport s": found["seconds"], "skfolio s": skfolio.seconds} | {
                "HiGHS s": plain.seconds,
                "HiGHS solved": plain.proven,
                "HiGHS, warm s": warm.seconds,
                "most over HiGHS %": float(excess.max()),
                "widest gap %": max(found["gaps"]),
            }


def large(options):
    market = market_of(10_000)
    targets = targets_of(10_000, 30)
    limits = {"max_assets": 20, "min_weight": 0.02}
    mine = {}
    for scenarios, risk, own in (
        *((10_000, risk, {}) for risk in options.risks),
        (100_000, "cvar", {}),
        (10_000, "cvar", limits),
    ):
        found = _fresh(scenarios, risk, targets, own)
        mine[scenarios, risk, bool(own)] = found
        row = {"scenarios": scenarios, "risk": risk, "at most": own.get("max_assets", ""), "seconds": found["seconds"]}
        yield row | {"peak GB": found["peak"], "mean gap %": np.mean(found["gaps"]), "widest gap %": max(found["gaps"])}

    row = len(targets) // 4
    problem = ("cvar", market.scenarios, market.mean)
    least, seconds = risk_peers.cvar_by_the_dual(market.scenarios, market.mean, targets[row])
    over = 100 * (
        risk_peers.measured("cvar", market.scenarios, mine[10_000, "cvar", False]["weights"][row]) / least - 1
    )
    print(f"HiGHS, one point of the whole dual LP: {seconds:.1f} s. jaxport is over it by {over:.1e}%.")
    primal = risk_peers.by_highs(*problem, [targets[row]], 60)
    print(f"HiGHS, one point of the whole primal LP: {primal.seconds:.1f} s, {'' if primal.proven else 'un'}solved.")
    found = mine[10_000, "cvar", True]
    milp = risk_peers.by_highs(*problem, [targets[row]], found["seconds"], count=20, buy_in=0.02)
    excess = _excess(10_000, "cvar", [found["weights"][row]], milp.weights)
    verdict = f"jaxport is over it by {excess[0]:.2f}%" if len(excess) else "no portfolio"
    print(f"HiGHS's MILP, given all that time for one point, took {milp.seconds:.1f} s: {verdict}.")


def discrete(options):
    limits = {"max_assets": 5, "min_weight": 0.05}
    for name in (name for name in options.markets if MARKETS[name]):
        market = market_of(name)
        targets = targets_of(name, 20)
        for risk in options.risks:
            found = _fresh(name, risk, targets, limits)
            problem = (market.scenarios, market.mean, targets, options.limit)
            if risk == "semivariance":
                peer = risk_peers.semivariance_by_miqp(*problem, 5, 0.05)
            else:
                starts = found["weights"] if options.started else None
                peer = risk_peers.by_highs(risk, *problem, count=5, buy_in=0.05, starts=starts)
            proof = _fresh(name, risk, targets, limits, True, max(peer.seconds, 1))
            excess = _excess(name, risk, found["weights"], peer.weights)
            yield {"market": name, "risk": risk, "jaxport s": found["seconds"], "with prove s": proof["seconds"]} | {
                "proven": int((np.array(proof["gaps"]) <= 0.01).sum()),
                "solver s": peer.seconds,
                "its proven": peer.proven,
                "mean excess %": round(excess.mean(), 3),
                "worst excess %": round(excess.max(), 3),
            }


def tracked(assets):
    import jaxport as jp

    market = jp.samples.market(assets)
    index = np.full(assets, 1 / assets)

    def tracking(weights):
        return (weights - index) @ market.covariance @ (weights - index)

    start = time.perf_counter()
    frontier = jp.solve(jp.Problem(market, risk=tracking), points=10)
    return {
        "assets": assets,
        "seconds": time.perf_counter() - start,
        "of them compiling": frontier.run["compile_seconds"],
    } | {
        "held": int(frontier.figures["assets_held"][0]),
        "least tracking error": float(abs(frontier.figures["tracking"][0]) ** 0.5),
    }


def tracking(options):
    for assets in (100, 500):
        yield common.in_fresh_process("benchmarks.risk_measures", "tracked", assets)


def main():
    flags = common.parser(__doc__)
    flags.add_argument("--parts", nargs="+", default=PARTS, choices=PARTS)
    flags.add_argument("--markets", nargs="+", default=list(MARKETS), choices=MARKETS)
    flags.add_argument("--risks", nargs="+", default=risk_peers.RISKS, choices=risk_peers.RISKS)
    flags.add_argument("--limit", type=float, default=5, help="seconds that an exact solver may spend on one target")
    flags.add_argument("--started", action="store_true", help="start HiGHS's MILP from jaxport's choice of assets")
    options = common.start(flags)
    if {"convex", "discrete"} & set(options.parts):
        data.require(*filter(None, map(MARKETS.get, options.markets)))
    common.print_setup("highspy", "skfolio", "cplex", "pyscipopt")
    for part in (convex, large, discrete, tracking):
        if part.__name__ in options.parts:
            common.print_table(list(part(options)))


if __name__ == "__main__":
    main()
