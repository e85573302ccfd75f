"""Walks forward through generated prices: beside an earlier commit, beside skfolio, and at the size of an index."""

import contextlib
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

from benchmarks import common

WINDOW = 250
EVERY = 21
PARTS = ("earlier", "skfolio", "index")


def generated_prices(assets, dates):
    import jaxport as jp

    return jp.samples.prices(assets, days=WINDOW + EVERY * dates + 1)


def windows_of(prices, dates):
    returns = prices.pct_change().to_numpy()[1:]
    return [returns[EVERY * date :][:WINDOW] for date in range(dates)]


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

    prices = generated_prices(assets, dates)
    ours, own_seconds = common.timed(jp.backtest, prices, jp.Constraints(max_assets=most_held), WINDOW, EVERY)
    weights, their_returns, their_seconds = skfolio_walk(prices.pct_change().iloc[1:], most_held, seconds)
    windows = windows_of(prices, dates)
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


def walk_for_goal(assets, dates, most_held, goal):
    """The seconds of a whole call, and each date's variance or Sharpe ratio, measured here. It runs on any commit."""
    import jaxport as jp

    prices = generated_prices(assets, dates)
    walk, seconds = common.timed(jp.backtest, prices, jp.Constraints(max_assets=most_held), WINDOW, EVERY, goal=goal)
    returns = [x @ w for x, w in zip(windows_of(prices, dates), walk.weights.to_numpy())]
    return {
        "package": jp.__file__,
        "seconds": seconds - walk.run["compile_seconds"],
        "compiling": walk.run["compile_seconds"],
        "figures": [x.var() if goal == "min_risk" else x.mean() / x.std() for x in returns],
    }


@contextlib.contextmanager
def checked_out(commit):
    """A folder with that commit's package and today's benchmarks, which a process that starts in it imports."""
    root = Path(__file__).parents[1]
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", commit, "jaxport"], cwd=root, check=True, capture_output=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        Path(folder, "benchmarks").symlink_to(root / "benchmarks")
        yield folder


def against_commit(commit, assets, dates, most_held, goal, repeats):
    """Medians over fresh processes. The versions take turns, so that a change in the machine's speed falls on both."""
    arguments = __spec__.name, "walk_for_goal", assets, dates, most_held, goal
    now = []
    earlier = []
    with checked_out(commit) as folder:
        for _ in range(repeats):
            now.append(common.in_fresh_process(*arguments))
            with contextlib.chdir(folder):
                earlier.append(common.in_fresh_process(*arguments))
    assert earlier[0]["package"] != now[0]["package"]
    ratios = [old["seconds"] / new["seconds"] for old, new in zip(earlier, now)]
    change = 100 * (np.divide(now[0]["figures"], earlier[0]["figures"]) - 1)
    return {
        "goal": goal,
        "s": np.median([run["seconds"] for run in now]),
        "and compiling": np.median([run["compiling"] for run in now]),
        f"{commit} s": np.median([run["seconds"] for run in earlier]),
        "and its compiling": np.median([run["compiling"] for run in earlier]),
        "times, in each turn": ", ".join(f"{ratio:.1f}" for ratio in ratios),
        "worse by at most %": round((change if goal == "min_risk" else -change).max(), 6),
    }


def changing_index(members, months, factors, rng):
    """Daily prices from a factor model, and at each month end the weights of the `members` largest stocks."""
    import pandas as pd

    size = members + members // 10
    names = [f"S{number:05d}" for number in range(size)]
    days = pd.bdate_range("2010-01-01", pd.Timestamp("2010-01-01") + pd.DateOffset(months=months + 2, days=7))
    loadings = np.c_[rng.normal(1, 0.25, size), rng.normal(0, 0.3, (size, factors - 1))]
    factor_variances = np.r_[0.16, np.full(factors - 1, 0.05)] ** 2
    specific = rng.uniform(0.15, 0.45, size) ** 2
    shocks = (rng.normal(size=(len(days), factors)) * factor_variances**0.5) @ loadings.T
    shocks += rng.normal(size=shocks.shape) * specific**0.5
    prices = pd.DataFrame(100 * np.exp((shocks / 252**0.5).cumsum(0)), days, names)
    values = prices.resample("BME").last() * rng.lognormal(0, 1.2, size)
    values = values.where(values.rank(axis=1, ascending=False) <= members, 0)
    model = pd.DataFrame(loadings, names), pd.DataFrame(np.diag(factor_variances)), pd.Series(specific, names)
    return prices, values.div(values.sum(axis=1), axis=0), model


def index_walk(members, months, most_held, max_turnover, risk_aversion):
    import pandas as pd

    import jaxport as jp

    rng = np.random.default_rng(0)
    prices, index, model = changing_index(members, months, 20, rng)
    forecasts = pd.DataFrame(rng.normal(0, 0.002, index.shape), index.index, index.columns).rolling(6, 1).sum()
    walk, seconds = common.timed(
        jp.backtest,
        prices,
        jp.Constraints(max_assets=most_held),
        window=60,
        every="month",
        market=lambda date, returns: jp.Market.from_factors(forecasts.loc[date], *model),
        universe=index > 0,
        benchmark=index,
        risk_aversion=risk_aversion,
        cost=0.001,
        max_turnover=max_turnover,
    )
    return {
        "goal": "least tracking error" if risk_aversion is None else f"risk aversion {risk_aversion}",
        "dates": len(walk.weights),
        "with no portfolio": len(walk.infeasible),
        "s": seconds - walk.run["compile_seconds"],
        "and compiling": walk.run["compile_seconds"],
        "most held": int(walk.rebalances["assets_held"].max()),
        "mean turnover": walk.figures.loc["turnover", "portfolio"],
        "median gap %": walk.rebalances["max_gap_pct"].median(),
        "widest gap %": walk.rebalances["max_gap_pct"].max(),
    }


def main():
    flags = common.parser(__doc__)
    flags.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    flags.add_argument("--assets", type=int, default=100)
    flags.add_argument("--dates", type=int, default=100)
    flags.add_argument("--held", type=int, default=10)
    flags.add_argument("--limit", type=float, default=10, help="SCIP's seconds for one date")
    flags.add_argument("--commit", default="2444932", help="the earlier commit, which needs the git history")
    flags.add_argument("--repeats", type=int, default=3, help="of the comparison with the earlier commit")
    flags.add_argument("--members", type=int, default=3000, help="of the index, of which a twentieth is held")
    flags.add_argument("--months", type=int, default=120)
    options = common.start(flags)
    common.print_setup(*["skfolio", "pyscipopt"] * ("skfolio" in options.parts))
    size = options.assets, options.dates
    if "earlier" in options.parts:
        goals = "min_risk", "max_sharpe"
        rows = [against_commit(options.commit, *size, options.held, goal, options.repeats) for goal in goals]
        common.print_table(rows)
    for most_held in (None, options.held) if "skfolio" in options.parts else ():
        common.print_table([common.in_fresh_process(__spec__.name, "compare", *size, most_held, options.limit)])
    if "index" in options.parts:
        arguments = __spec__.name, "index_walk", options.members, options.months, options.members // 20, 0.1
        common.print_table([common.in_fresh_process(*arguments, risk_aversion) for risk_aversion in (None, 20)])


if __name__ == "__main__":
    main()
