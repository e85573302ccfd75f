"""Independent answers to test against. Nothing here uses the product's arrays or kernels."""

import warnings
from dataclasses import replace
from itertools import product

import cvxpy as cp
import numpy as np
import pandas as pd
from enumeration import least_over_supports

import jaxport as jp


def bounds_of(problem):
    limits = problem.constraints
    pairs = [limits.bounds.get(name, (None, None)) for name in problem.market.names]
    low = np.array([limits.min_weight if a is None else a for a, _ in pairs])
    high = np.array([limits.max_weight if b is None else b for _, b in pairs])
    return low, high * ~np.isin(problem.market.names, limits.excluded)


def holdings_of(problem):
    holdings = problem.rebalance.holdings if problem.rebalance else {}
    return np.array([holdings.get(name, 0.0) for name in problem.market.names])


def net_return(problem, weights):
    cost = problem.rebalance.cost if problem.rebalance else 0.0
    return weights @ problem.market.mean - cost * abs(weights - holdings_of(problem)).sum(-1)


def support_allowed(problem, held):
    limits = problem.constraints
    names = problem.market.names
    count = held.sum(-1)
    allowed = (count >= limits.min_assets) & (count <= (limits.max_assets or len(names)))
    allowed &= held[..., np.isin(names, limits.required)].all(-1) & ~held[..., np.isin(names, limits.excluded)].any(-1)
    for group in limits.groups:
        count = held[..., np.isin(names, group.assets)].sum(-1)
        allowed &= (count >= group.min_assets) & (
            count <= (len(names) if group.max_assets is None else group.max_assets)
        )
    return allowed


def feasible(problem, weights, tolerance=1e-9):
    limits = problem.constraints
    names = problem.market.names
    held = weights != 0
    low, high = bounds_of(problem)
    ok = support_allowed(problem, held) & (weights >= 0).all(1)
    ok &= (~held | (weights >= low - tolerance) & (weights <= high + tolerance)).all(1)
    cash = 1 - weights.sum(1)
    if limits.lots and problem.rebalance:
        cash -= weights @ problem.market.mean - net_return(problem, weights)
    ok &= (cash >= -tolerance) & (cash <= tolerance + (0 if limits.lots is None else limits.lots.max_cash or 0.01))
    for group in limits.groups:
        total = weights[:, np.isin(names, group.assets)].sum(1)
        ok &= (total >= group.min_weight - tolerance) & (total <= group.max_weight + tolerance)
    if problem.rebalance and problem.rebalance.max_turnover is not None:
        ok &= abs(weights - holdings_of(problem)).sum(1) <= problem.rebalance.max_turnover + tolerance
    if limits.lots:
        lots = weights * limits.lots.capital / [limits.lots.prices[n] * limits.lots.size_of(n) for n in names]
        ok &= (abs(lots - lots.round()) < 1e-7).all(1)
    return ok


def random_market(rng, size, odd=True):
    """With `odd`, it may have equal means, a duplicate asset, riskless assets or a low rank."""
    rank = 2 if odd and rng.random() < 0.2 else size + 3
    factor = rng.normal(0.3, 1, (size, rank)) * rng.uniform(0.05, 0.3, (size, 1)) / rank**0.5
    mean = rng.normal(0.08, 0.05, size)
    if odd and rng.random() < 0.3:
        mean = mean.round(1)
    if odd and rng.random() < 0.3:
        factor[1] = factor[0]
        mean[1] = mean[0]
    if odd and rng.random() < 0.3:
        factor[-rng.integers(1, 3) :] = 0
    return jp.Market(mean, factor @ factor.T, [f"a{i}" for i in range(size)])


def random_problem(seed, size=7, held=4, rebalance=False, groups=2):
    """Every kind of constraint, laid round a hidden portfolio so that it is feasible."""
    rng = np.random.default_rng(seed)
    market = random_market(rng, size)
    names = np.array(market.names)
    inside = rng.permutation(size)[:held]
    hidden = np.zeros(size)
    hidden[inside] = rng.dirichlet(np.full(held, 4.0)) if rng.random() < 0.85 else 1 / held
    slack = rng.choice([0.0, 0.5, 1.0], p=[0.15, 0.5, 0.35])
    low = hidden[inside].min() * (1 - 0.8 * slack)
    high = min(1, hidden.max() * (1 + slack))

    def group(number):
        members = rng.random(size) < 0.45
        total = min(hidden[members].sum(), 1)
        count = int((hidden[members] > 0).sum())
        below, above = rng.choice([0, 0.1, 1], 2, p=[0.2, 0.5, 0.3])
        fewest = max(0, count - rng.integers(3))
        most = count + rng.integers(3)
        return jp.Group(f"g{number}", names[members], max(0, total - below), min(1, total + above), fewest, most)

    limits = jp.Constraints(
        min_assets=rng.integers(1, held + 1),
        max_assets=held,
        min_weight=low,
        max_weight=high,
        bounds={names[inside[0]]: (hidden[inside[0]] * 0.9, min(1, hidden[inside[0]] * 1.3))}
        if rng.random() < 0.5
        else {},
        required=names[inside[1 : 1 + rng.integers(2)]],
        excluded=names[hidden == 0][: rng.integers(2)],
        groups=[group(number) for number in range(groups)],
    )
    current = 0.75 * hidden + 0.25 * rng.dirichlet(np.ones(size))
    trading = jp.Rebalance(dict(zip(names, current)), 0.01, abs(current - hidden).sum() + 0.3) if rebalance else None
    return jp.Problem(market, limits, rebalance=trading)


def convex_limits(problem, weights, target):
    limits = [cp.sum(weights) == 1]
    trades = cp.norm1(weights - holdings_of(problem))
    cost = problem.rebalance.cost if problem.rebalance else 0
    limits.append(problem.market.mean @ weights - (cost * trades if cost else 0) >= target)
    if problem.rebalance and problem.rebalance.max_turnover is not None:
        limits.append(trades <= problem.rebalance.max_turnover)
    for group in problem.constraints.groups:
        total = np.isin(problem.market.names, group.assets) @ weights
        limits += [total >= group.min_weight, total <= group.max_weight]
    return limits


def enumerated(problem, targets, risk=None, more_limits=lambda weights: []):
    """The least risk at each target, by a convex program on every allowed support."""
    size = len(problem.market)
    low, high = bounds_of(problem)

    def model(weights, target):
        objective = risk(weights) if risk else cp.quad_form(weights, cp.psd_wrap(problem.market.covariance))
        return objective, [*convex_limits(problem, weights, target), *more_limits(weights)]

    supports = [
        (low * held, high * held)
        for held in map(np.array, product((False, True), repeat=size))
        if support_allowed(problem, held) and low[held].sum() <= 1 + 1e-9 and high[held].sum() >= 1 - 1e-9
    ]
    return least_over_supports(size, model, supports, targets)


def at_targets(frontier, targets, figure="variance"):
    """The frontier's least risk among the rows that reach each target."""
    reaches = frontier.figures["return"] >= np.asarray(targets)[:, None] - 1e-9
    return np.where(reaches, frontier.figures[figure], np.inf).min(1)


SCENARIO_RISKS = ("cvar", "mad", "max-drawdown", "cdar", "semivariance")


def scenario_risk(problem):
    """The problem's risk as a function of CVXPY weights, from the textbook definitions."""
    returns = 100 * problem.market.scenarios
    tail = (1 - problem.cvar_level) * len(problem.market.scenarios)
    centred = returns - returns.mean(0)

    def tail_mean(losses):
        return cp.sum_largest(losses, tail) / tail if tail > 1 else cp.max(losses)

    def drawdowns(weights):
        path = cp.hstack([0, cp.cumsum(returns @ weights)])
        return (cp.cummax(path) - path)[1:]

    return {
        "cvar": lambda w: tail_mean(-returns @ w) / 100,
        "mad": lambda w: cp.norm1(centred @ w) / len(returns) / 100,
        "max-drawdown": lambda w: cp.max(drawdowns(w)) / 100,
        "cdar": lambda w: tail_mean(drawdowns(w)) / 100,
        "semivariance": lambda w: cp.sum_squares(cp.neg(centred @ w)) / (len(returns) - 1) / 1e4,
    }[problem.risk]


def with_scenarios(problem, risk, seed):
    """On a few returns with fat tails. As the market has them, some assets are duplicates or riskless."""
    rng = np.random.default_rng(seed)
    market = problem.market
    values, vectors = np.linalg.eigh(market.covariance)
    shocks = (
        rng.standard_t(4, (rng.choice([5, 24, 90]), len(market))) @ (vectors * np.sqrt(values * (values > 1e-14))).T
    )
    returns = pd.DataFrame((market.mean + shocks - shocks.mean(0)) / 10, columns=market.names)
    with warnings.catch_warnings(action="ignore"):
        history = jp.Market.from_returns(returns, periods_per_year=10)
    return replace(problem, market=history, risk=risk, cvar_level=rng.choice([0.5, 0.85, 0.95]))


def convex_optimum(problem, targets):
    """The least scenario risk at each target, where no limit is discrete."""
    weights = cp.Variable(len(problem.market), nonneg=True)
    target = cp.Parameter()
    limits = [weights <= bounds_of(problem)[1], *convex_limits(problem, weights, target)]
    program = cp.Problem(cp.Minimize(1e3 * scenario_risk(problem)(weights)), limits)
    least = []
    for target.value in targets:
        least.append(program.solve("CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10) / 1e3)
    return np.array(least)
