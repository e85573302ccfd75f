"""Independent answers for benchmarks, exposures and short positions, straight from what the manual says of them."""

from dataclasses import replace
from itertools import product

import cvxpy as cp
import numpy as np
from enumeration import least_over_supports
from oracles import bounds_of, holdings_of, random_market, support_allowed, with_scenarios

import jaxport as jp


def by_asset(problem, values):
    if not hasattr(values, "items"):
        return np.full(len(problem.market), values)
    return np.array([values.get(name, 0.0) for name in problem.market.names])


def benchmark_weights(problem):
    """None for a series."""
    benchmark = {problem.benchmark: 1.0} if isinstance(problem.benchmark, str) else problem.benchmark
    return by_asset(problem, benchmark or {}) if isinstance(benchmark, dict | None) else None


def active_scenarios(problem, weights):
    index = benchmark_weights(problem)
    returns = problem.market.scenarios
    return returns @ weights - (np.asarray(problem.benchmark) if index is None else returns @ index)


def active_return(problem, weights, np=np):
    """`np` may be CVXPY."""
    market = problem.market
    index = benchmark_weights(problem)
    level = problem.benchmark.mean() * market.periods_per_year if index is None else market.mean @ index
    trading = problem.rebalance.cost * np.sum(np.abs(weights - holdings_of(problem))) if problem.rebalance else 0
    borrowing = by_asset(problem, problem.constraints.borrow_cost) @ np.maximum(-weights, 0)
    return market.mean @ weights - level - trading - borrowing


def active_risk(problem, weights):
    """Of CVXPY weights, times 100 for the solver's sake."""
    market = problem.market
    index = benchmark_weights(problem)
    if problem.risk == "variance" and index is not None:
        return 100 * cp.quad_form(weights - index, cp.psd_wrap(market.covariance))
    returns = active_scenarios(problem, weights)
    count = len(market.scenarios)
    centred = returns - cp.sum(returns) / count
    tail = (1 - problem.cvar_level) * count
    path = cp.hstack([0, cp.cumsum(returns)])
    drawdowns = (cp.cummax(path) - path)[1:]

    def tail_mean(losses):
        return cp.sum_largest(losses, tail) / tail if tail > 1 else cp.max(losses)

    risks = {
        "variance": cp.sum_squares(centred) * market.periods_per_year / (count - 1),
        "semivariance": cp.sum_squares(cp.neg(centred)) / (count - 1),
        "mad": cp.norm1(centred) / count,
        "cvar": tail_mean(-returns),
        "max-drawdown": cp.max(drawdowns),
        "cdar": tail_mean(drawdowns),
    }
    return 100 * risks[problem.risk]


def risk_of(problem, weights):
    return np.array([active_risk(problem, cp.Constant(row)).value / 100 for row in weights])


def rows_of(problem, weights):
    limits = problem.constraints
    names = problem.market.names
    index = benchmark_weights(problem)
    rows = [cp.sum(cp.neg(weights)) <= limits.max_short]
    for group in limits.groups:
        total = np.isin(names, group.assets) @ weights
        if (group.min_weight, group.max_weight) != (0, 1):
            rows += [total >= group.min_weight, total <= group.max_weight]
        if group.max_active_weight is not None:
            rows.append(cp.abs(total - np.isin(names, group.assets) @ index) <= group.max_active_weight)
    if limits.max_active_weight is not None:
        rows.append(cp.max(cp.abs(weights - index)) <= limits.max_active_weight)
    for exposure in limits.exposures:
        scores = by_asset(problem, exposure.scores)
        total = scores @ (weights - index if exposure.active else weights)
        size = abs(scores).max()
        rows += [] if exposure.at_least is None else [(total - exposure.at_least) / size >= 0]
        rows += [] if exposure.at_most is None else [(total - exposure.at_most) / size <= 0]
    if problem.rebalance and problem.rebalance.max_turnover is not None:
        rows.append(cp.norm1(weights - holdings_of(problem)) <= problem.rebalance.max_turnover)
    return rows


def sides_allowed(problem, sides):
    limits = problem.constraints
    names = np.array(problem.market.names)
    never_short = np.isin(names, [*limits.long_only, *limits.required]) | (limits.max_short == 0)
    is_benchmark = names == (problem.benchmark if isinstance(problem.benchmark, str) else "")
    may_be_empty = limits.net == 0 and not sides.any() and not limits.required
    return (may_be_empty or support_allowed(problem, sides != 0)) and not (
        never_short & (sides < 0) | is_benchmark & (sides != 0)
    ).any()


def size_range(problem, sides):
    """The least and the greatest size of each position, on these sides."""
    low, high = bounds_of(problem)
    limits = problem.constraints
    if limits.max_short_weight is None:
        return low, high
    own = [limits.bounds.get(name, (None, None))[1] or 1 for name in problem.market.names]
    return low, np.where(sides < 0, np.minimum(own, limits.max_short_weight), high)


def feasible(problem, weights, tolerance=1e-10):
    lots = problem.constraints.lots

    def is_feasible(row):
        low, high = size_range(problem, row)
        size = abs(row)
        cash = problem.constraints.net - row.sum()
        ok = sides_allowed(problem, np.sign(row))
        ok &= ((row == 0) | (size >= low - tolerance) & (size <= high + tolerance)).all()
        ok &= max(limit.violation() for limit in rows_of(problem, cp.Constant(row))) <= tolerance
        if lots:
            counts = row * lots.capital / [lots.prices[name] * lots.size_of(name) for name in problem.market.names]
            ok &= (abs(counts - counts.round()) < 1e-7).all()
            cash -= problem.rebalance.cost * abs(row - holdings_of(problem)).sum() if problem.rebalance else 0
        return ok and -tolerance <= cash <= tolerance + (lots.max_cash if lots else 0)

    return np.array([is_feasible(row) for row in weights])


def enumerated(problem, targets):
    """The least risk at each target, by a convex program for every way to be long, short or out of each asset."""
    size = len(problem.market)
    net = problem.constraints.net

    def model(weights, target):
        limits = [cp.sum(weights) == net, active_return(problem, weights, cp) >= target, *rows_of(problem, weights)]
        return active_risk(problem, weights), limits

    supports = []
    for sides in map(np.array, product((-1, 0, 1), repeat=size)):
        low, high = size_range(problem, sides)
        lower, upper = np.sort([sides * low, sides * high], 0)
        is_hopeful = lower.sum() <= net + 1e-9 <= upper.sum() + 2e-9
        if is_hopeful and low[sides < 0].sum() <= problem.constraints.max_short and sides_allowed(problem, sides):
            supports.append((lower, upper))
    return least_over_supports(size, model, supports, targets) / 100


def random_problem(seed, risk="variance", size=6, held=4):
    """The new limits and the older ones, laid round a hidden portfolio so that it is feasible."""
    rng = np.random.default_rng(seed)
    problem = jp.Problem(random_market(rng, size))
    if has_series := risk != "variance" or rng.random() < 0.5:
        problem = with_scenarios(problem, risk, seed)
    market = problem.market
    names = np.array(problem.market.names)
    order = rng.permutation(size)
    short = rng.choice([0, 0.15, 0.4], p=[0.2, 0.4, 0.4])
    hidden = np.zeros(size)
    longs = held - (short > 0)
    hidden[order[:longs]] = rng.dirichlet(np.full(longs, 6.0)) * (1 + short)
    hidden[order[held - 1]] = -short
    hidden[order[0]] += 1 - hidden.sum()
    sizes = abs(hidden[hidden != 0])

    def sometimes(value, otherwise=None, odds=0.5):
        return value if rng.random() < odds else otherwise

    members = rng.random(size) < 0.45
    scores = rng.normal(0.3, 1, size) * rng.choice([1e-3, 1, 1e6])
    total = hidden[members].sum()
    count = np.count_nonzero(hidden[members])
    room = 0.2 * scores.std()
    group = jp.Group(
        "g", names[members], np.clip(total - 0.15, -short, 1), np.clip(total + 0.15, 0, 1), *sometimes((count,) * 2, ())
    )
    limits = jp.Constraints(
        min_assets=sometimes(held - 1, 1),
        max_assets=sometimes(max(count, len(sizes)), odds=0.8),
        min_weight=sometimes(0.7 * sizes.min(), 0.0, 0.8),
        max_weight=min(1, sizes.max() * rng.uniform(1, 1.5)),
        required=sometimes(names[order[:1]], (), 0.3),
        excluded=sometimes(names[order[-1:]], (), 0.2),
        groups=sometimes([group], []) if total <= 1 else [],
        exposures=sometimes(
            [
                jp.Exposure(
                    "score",
                    dict(zip(names, scores)),
                    sometimes(hidden @ scores - room, odds=0.7),
                    sometimes(hidden @ scores + room, odds=0.7),
                )
            ],
            [],
            0.7,
        ),
        max_short=short * rng.uniform(1, 2),
        long_only=sometimes(names[order[-2:-1]], ()),
        borrow_cost=sometimes(dict(zip(names, rng.uniform(0, 0.03, size))), sometimes(0.01, 0.0)),
    )
    current = np.where(rng.random(size) < 0.3, 0, hidden * rng.uniform(0.5, 1.5, size))
    current[order[-1]] += rng.uniform(-0.1, 0.1) if short else 0.1
    current /= max(1, current.sum())
    most_traded = sometimes(min(2, abs(current - hidden).sum() + 0.3))
    rebalance = sometimes(jp.Rebalance(dict(zip(names, current)), 0.01, most_traded), odds=0.4)
    benchmarks = [None, str(names[order[-1]]), dict(zip(names, rng.dirichlet(np.ones(size))))]
    if has_series:
        benchmarks.append(market.scenarios.mean(1) + rng.normal(0, 0.01, len(market.scenarios)))
    return replace(
        problem, constraints=limits, rebalance=rebalance, benchmark=benchmarks[rng.integers(len(benchmarks))]
    )
