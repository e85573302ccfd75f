"""A walk forward through generated prices, beside skfolio's: with no count limit, and with one, for SCIP."""

import time
import warnings

import numpy as np

from benchmarks import common

WINDOW = 250
EVERY = 21


def skfolio_walk(returns, most_held, seconds):
    """Its weights by date, its returns with drift, and its seconds."""
    from skfolio.model_selection import WalkForward, cross_val_predict
    from skfolio.optimization import MeanRisk

    scip = {"solver": "SCIP", "solver_params": {"scip_params": {"limits/time": seconds, "limits/gap": 1e-4}}}
    model = MeanRisk() if most_held is None else MeanRisk(cardinality=most_held, **scip)
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):  # of each stop at the time limit
        walk = cross_val_predict(model, returns, cv=WalkForward(EVERY, WINDOW), portfolio_params={"weight_drift": True})
    return np.array([part.weights for part in walk]), np.asarray(walk.returns), time.perf_counter() - start


def compare(assets, dates, most_held, seconds):
    import jaxport as jp

    prices = jp.samples.prices(assets, days=WINDOW + EVERY * dates + 1)
    returns = prices.pct_change().iloc[1:]
    start = time.perf_counter()
    ours = jp.backtest(prices, jp.Constraints(max_assets=most_held), WINDOW, EVERY)
    own_seconds = time.perf_counter() - start
    weights, their_returns, their_seconds = skfolio_walk(returns, most_held, seconds)
    windows = [returns.to_numpy()[EVERY * date :][:WINDOW] for date in range(dates)]
    own, theirs = ([(x @ w).var() for x, w in zip(windows, rows)] for rows in (ours.weights.to_numpy(), weights))
    excess = 100 * (np.divide(own, theirs) - 1)
    return {
        "at most held": most_held or "all",
        "jaxport s": own_seconds,
        "of which compiling": ours.run["compile_seconds"],
        "skfolio s": their_seconds,
        "times": their_seconds / own_seconds,
        "mean excess variance %": round(excess.mean(), 4),
        "worst %": round(excess.max(), 4),
        "returns differ by at most": float(abs(ours.returns.to_numpy() - their_returns).max()),
    }


def main():
    flags = common.parser(__doc__)
    flags.add_argument("--assets", type=int, default=100)
    flags.add_argument("--dates", type=int, default=100)
    flags.add_argument("--held", type=int, default=10)
    flags.add_argument("--limit", type=float, default=10, help="SCIP's seconds for one date")
    options = common.start(flags)
    common.print_setup("skfolio", "pyscipopt")
    for most_held in (None, options.held):
        arguments = options.assets, options.dates, most_held, options.limit
        common.print_table([common.in_fresh_process(__spec__.name, "compare", *arguments)])


if __name__ == "__main__":
    main()
