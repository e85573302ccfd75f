"""`jp.optimize`: under a volatility cap beside CPLEX, for a long list, and for a cap or a ratio in a large market."""

import resource
import statistics
import warnings
from pathlib import Path

import numpy as np

from benchmarks import common, data, miqp_peers, resampled
from benchmarks.common import timed
from benchmarks.mandates import Mandate
from benchmarks.scoring import MATCH

CAPPED_MARKETS = 83
# The cap is this many times the least volatility.
CAP_FACTOR = 1.15
LOOPED_MARKETS = 50
LARGE_MARKET = 3000
PARTS = ("cap", "list", "large")


def under_a_cap():
    import jaxport as jp

    stocks = np.random.default_rng(0).choice(457, 20, replace=False)
    moments = resampled.moments(data.weekly_returns(resampled.FILE)[:, stocks], CAPPED_MARKETS, seed=0)
    mandates = [Mandate(mean, covariance, floor=0.02, most=5) for mean, covariance in zip(*moments)]
    caps = [CAP_FACTOR * jp.optimize(mandate.problem()).volatility for mandate in mandates]
    first = timed(jp.optimize, mandates[0].problem(), target_volatility=caps[0])[1]
    ours = [timed(jp.optimize, mandate.problem(), target_volatility=cap) for mandate, cap in zip(mandates, caps)]
    theirs = [miqp_peers.cplex_under_a_cap(mandate, cap) for mandate, cap in zip(mandates, caps)]
    shortfalls = [
        1 - portfolio.expected_return / mandate.net_return(answer.weights)
        for mandate, (portfolio, _), answer in zip(mandates, ours, theirs)
    ]
    return {
        "markets": CAPPED_MARKETS,
        "jaxport ms": 1000 * statistics.mean(seconds for _, seconds in ours),
        "first call s": first,
        "CPLEX ms": 1000 * statistics.mean(answer.seconds for answer in theirs),
        "matched": int((np.array(shortfalls) <= MATCH).sum()),
    }


def a_list(samples):
    import jaxport as jp

    markets = resampled.study(resampled.KINDS[0], samples)
    problems = [markets.problem(sample) for sample in range(samples)]
    first = timed(jp.optimize, markets.problem(0))[1]
    before = _resident_megabytes()
    portfolios, seconds = timed(jp.optimize, problems)
    row = {"problems": samples, "ms each": 1000 * seconds / samples, "first call s": first}
    return row | {"more MB": _resident_megabytes() - before}, [x.figures["variance"] for x in portfolios]


def _resident_megabytes():
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 2**20


def beside_a_loop(samples, baseline):
    loop = common.in_fresh_process("benchmarks.resampled", "by_solve", resampled.KINDS[0], LOOPED_MARKETS, baseline)
    rows = []
    for size in (samples, 4 * samples):
        row, variances = common.in_fresh_process(__spec__.name, "a_list", size)
        matched = (np.array(variances[:LOOPED_MARKETS]) <= np.array(loop["variances"]) * (1 + MATCH)).sum()
        rows.append(row | {"jp.solve ms": loop["ms"], "times": loop["ms"] / row["ms each"]})
        rows[-1][f"matched of {LOOPED_MARKETS}"] = int(matched)
    return rows


def large_market():
    import jaxport as jp

    market = jp.samples.market(LARGE_MARKET)
    rows = []
    for held, floor in ((30, 0.01), (100, 0.002), (None, 0.0)):
        problem = jp.Problem(market, jp.Constraints(max_assets=held, min_weight=floor))
        cap = CAP_FACTOR * jp.optimize(problem).volatility
        for name, goal in {
            "least risk": {},
            "cap": {"target_volatility": cap},
            "ratio": {"goal": "max_sharpe"},
        }.items():
            first, again = (timed(jp.optimize, problem, **goal)[1] for _ in range(2))
            rows.append(
                {"assets": LARGE_MARKET, "at most": held or "any", "goal": name, "first call s": first, "s": again}
            )
    return rows


def main():
    flags = common.parser(__doc__)
    flags.add_argument("--parts", nargs="+", default=PARTS, choices=PARTS)
    flags.add_argument("--samples", type=int, default=1000)
    resampled.add_baseline_flag(flags)
    options = common.start(flags)
    data.require(resampled.FILE)
    common.print_setup("cplex")
    warnings.simplefilter("ignore")
    if "cap" in options.parts:
        common.print_table([under_a_cap()])
    if "list" in options.parts:
        common.print_table(beside_a_loop(options.samples, options.baseline))
    if "large" in options.parts:
        common.print_table(large_market())


if __name__ == "__main__":
    main()
