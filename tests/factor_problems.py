"""Random markets in factor form, and random active mandates for them."""

from dataclasses import replace

import numpy as np
import pandas as pd

import jaxport as jp
from jaxport.solver import settings


def weights_of(problem, portfolio):
    return portfolio.weights.reindex(problem.market.names, fill_value=0.0).to_numpy()


def parts_of(market):
    return market.loadings, market.factor_covariance, market.specific_variance


def factor_market(size, n_factors=3, seed=0, riskless=0):
    """The last `riskless` assets have no specific risk: the very last is cash, and any others are futures."""
    rng = np.random.default_rng(seed)
    loadings = np.c_[rng.normal(1, 0.3, size), rng.normal(0, 0.6, (size, n_factors - 1))]
    root = rng.normal(0, 0.01, (n_factors, n_factors)) + np.diag(np.r_[0.15, np.full(n_factors - 1, 0.07)])
    specific = rng.uniform(0.15, 0.4, size) ** 2
    specific[size - riskless :] = 0
    loadings[-1] *= not riskless
    names = [f"A{i}" for i in range(size)]
    mean = pd.Series(0.05 * loadings[:, 0] + rng.normal(0.02, 0.02, size), names)
    return jp.Market.from_factors(mean, pd.DataFrame(loadings, names), root @ root.T, pd.Series(specific, names))


def in_dense_form(problem):
    market = problem.market
    return replace(problem, market=jp.Market(market.mean, market.covariance, market.names))


def use_dual_at_any_size(monkeypatch):
    for name in ("MOST_ASSETS_WITHOUT_DUAL", "FEWEST_DIVED_HOLDINGS", "ALWAYS_DIVED_HOLDINGS"):
        monkeypatch.setattr(settings, name, 0)


def active_problem(seed, size=6, held=4, n_factors=2, is_convex=False):
    """Active limits, a net weight and the older limits, laid round a hidden portfolio so that it is feasible."""
    rng = np.random.default_rng(seed)

    def sometimes(value, otherwise=None, odds=0.5):
        return value if rng.random() < odds else otherwise

    market = factor_market(size, n_factors, seed, riskless=rng.choice([0, 0, 0, 1, 2]))
    names = np.array(market.names)
    net = rng.choice([1, 0, 0.9, 1.3], p=[0.55, 0.25, 0.1, 0.1])
    short = 0.5 if net == 0 else sometimes(0.25, 0, odds=0.35)
    n_short = max(1, held // 3) * (short > 0)
    order = rng.permutation(size)
    hidden = np.zeros(size)
    hidden[order[:n_short]] = -short * rng.dirichlet(np.full(n_short, 20.0))
    hidden[order[n_short:held]] = (net + short) * rng.dirichlet(np.full(held - n_short, 20.0))
    index = abs(hidden) * rng.uniform(0.5, 1.5, size) + rng.dirichlet(np.ones(size)) / 2
    index /= index.sum()
    has_index = rng.random() < 0.7
    members = rng.random(size) < 0.45
    members[order[-1]] = True
    total = hidden[members].sum()
    group = jp.Group("g", names[members], max(total - 0.1, -short), total + 0.1 if total < 0.9 else None)
    if has_index:
        group = jp.Group("g", names[members], max_active_weight=min(1, abs(total - index[members].sum()) + 0.03))
    scores = rng.normal(0.3, 1, size)
    is_active = has_index and rng.random() < 0.7
    exposure = (hidden - is_active * index) @ scores
    limits = jp.Constraints(
        max_assets=None if is_convex else sometimes(held, odds=0.85),
        min_weight=0 if is_convex else sometimes(0.6 * abs(hidden[hidden != 0]).min(), 0.0, odds=0.8),
        max_weight=min(1, hidden.max() * rng.uniform(1, 1.8)),
        excluded=sometimes(names[order[-1:]], (), odds=0.15),
        groups=sometimes([group], []),
        exposures=sometimes(
            [jp.Exposure("score", dict(zip(names, scores)), exposure - 0.05, exposure + 0.05, is_active)], []
        ),
        max_short=short * rng.uniform(1, 1.5),
        max_short_weight=sometimes(-1.2 * hidden.min()) if short else None,
        borrow_cost=sometimes(0.01, 0.0),
        net=net,
        max_active_weight=sometimes(min(1, 1.1 * abs(hidden - index).max())) if has_index else None,
    )
    current = np.where(rng.random(size) < 0.2, 0, hidden * rng.uniform(0.5, 1.2, size))
    current /= max(1, current.sum())
    most_traded = sometimes(abs(current - hidden).sum() + 0.2, odds=0.7)
    rebalance = sometimes(jp.Rebalance(dict(zip(names, current)), 0.004, most_traded), odds=0.35)
    return jp.Problem(market, limits, rebalance=rebalance, benchmark=dict(zip(names, index)) if has_index else None)
