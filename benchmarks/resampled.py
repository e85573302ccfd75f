"""Bootstrap samples of indtrack6's weekly returns, as markets under several kinds of mandate."""

import sys
import time
from typing import NamedTuple

import numpy as np

from benchmarks import data

FILE = "indtrack6.txt"
WEEKS = 52
KINDS = ("10 of 90", "20 of 457", "groups and an exposure", "130/30", "rebalancing", "tracker")
_STOCKS = {"20 of 457": 457, "tracker": 200}
_SECTORS = 5


class Study(NamedTuple):
    """One mandate on many markets. Figures are annual."""

    means: np.ndarray
    covariances: np.ndarray
    target_return: float | None
    terms: dict  # the arguments of a `Problem`, apart from its market

    def problem(self, sample):
        import jaxport as jp

        return jp.Problem(jp.Market(self.means[sample], self.covariances[sample]), **self.terms)


def moments(returns, samples, seed):
    draws = np.random.default_rng(seed).integers(len(returns), size=(samples, len(returns)))
    means = np.array([returns[weeks].mean(0) for weeks in draws])
    return WEEKS * means, WEEKS * np.array([np.cov(returns[weeks].T) for weeks in draws])


def study(kind, samples, seed=0):
    """The seed chooses the stocks, the samples, and any scores or holdings."""
    import jaxport as jp

    rng = np.random.default_rng(seed)
    size = _STOCKS.get(kind, 90)
    returns = data.weekly_returns(FILE)[:, np.sort(rng.choice(457, size, replace=False))]
    names = np.array([str(number) for number in range(1, size + 1)])
    limits = {"max_assets": 10, "min_weight": 0.02}
    terms = {}
    target = None
    if kind == "20 of 457":
        limits = {"max_assets": 20, "min_weight": 0.01}
    elif kind == "groups and an exposure":
        limits["groups"] = [jp.Group(f"sector {i}", names[i::_SECTORS], 0.1, 0.3, 1, 3) for i in range(_SECTORS)]
        limits["exposures"] = [jp.Exposure("score", dict(zip(names, rng.normal(size=size))), at_least=0.5)]
        target = 0.2
    elif kind == "130/30":
        limits |= {"max_short": 0.3, "max_weight": 0.4}
        target = 0.25
    elif kind == "rebalancing":
        holdings = dict(zip(rng.choice(names, 12, replace=False), rng.dirichlet(np.full(12, 5.0))))
        terms["rebalance"] = jp.Rebalance(holdings, cost=0.005, max_turnover=0.8)
        target = 0.2
    elif kind == "tracker":
        returns = np.c_[returns, data.index_returns(FILE)]
        terms["benchmark"] = str(size + 1)
    return Study(*moments(returns, samples, seed), target, terms | {"constraints": jp.Constraints(**limits)})


def by_solve(kind, samples, baseline=None, prove=False):
    """A loop of `jp.solve` over the markets, in a fresh process. `baseline` is a checkout to take jaxport from."""
    if baseline is not None:
        sys.path.insert(0, baseline)
    import jaxport as jp

    markets = study(kind, samples)
    goal = {"points": 1} if markets.target_return is None else {"targets": [markets.target_return]}
    problems = [markets.problem(sample) for sample in range(samples)]
    start = time.perf_counter()
    frontiers = [jp.solve(problem, **goal, prove=prove) for problem in problems]
    compiling = sum(frontier.run["compile_seconds"] for frontier in frontiers)
    return {
        "ms": 1000 * (time.perf_counter() - start - compiling) / samples,
        "variances": [frontier.figures["variance"][0] for frontier in frontiers],
        "bounds": [frontier.figures["lower_bound"][0] for frontier in frontiers],
    }


def add_baseline_flag(flags):
    flags.add_argument("--baseline", help="a checkout of an earlier release to time jp.solve in; default: this one")
