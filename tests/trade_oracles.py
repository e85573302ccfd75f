"""Independent answers for limits on trades, concentration and whole lots, from what their docstrings say.

They enumerate every asset's state, or every count of lots, so they suit only a handful of assets.
"""

import warnings
from dataclasses import replace
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd
from enumeration import least_over_supports
from oracles import bounds_of, holdings_of, random_market, support_allowed
from signed_oracles import active_risk, benchmark_weights, by_asset, rows_of

import jaxport as jp

ASSETS = 6
PERIODS = 24
# A smaller change of weight is the rounding error of lots x price / capital.
ROUNDING = 1e-12
TRADE_RULES = ("max_trades", "min_trade", "max_trade", "fixed_cost", "frozen", "no_sell")


class Trading(NamedTuple):
    """The terms of trade by asset, as fractions of the capital after the cash flow."""

    current: np.ndarray
    buy_cost: np.ndarray
    sell_cost: np.ndarray
    fixed_cost: np.ndarray
    min_trade: np.ndarray
    max_purchase: np.ndarray
    max_sale: np.ndarray
    max_trades: float
    max_turnover: float
    lot: np.ndarray | None
    has_rules: bool  # on single trades, so that an odd lot may stay


def trading_of(problem):
    names = problem.market.names
    terms = problem.rebalance or jp.Rebalance({})
    lots = problem.constraints.lots
    flow = terms.cash_flow / lots.capital if terms.in_money else terms.cash_flow
    unit = lots.capital * (1 + flow) if terms.in_money else 1.0

    def replacing(defaults, values):
        if hasattr(values, "items"):
            return np.array([values.get(name, default) for name, default in zip(names, defaults)])
        return defaults if values is None else by_asset(problem, values)

    cost = by_asset(problem, terms.cost)
    max_trade = replacing(by_asset(problem, np.inf), terms.max_trade) / unit
    max_purchase = np.where(np.isin(names, terms.frozen), 0, max_trade)
    lot = lots and np.array([lots.prices[name] * lots.size_of(name) for name in names]) / (lots.capital * (1 + flow))
    return Trading(
        current=holdings_of(problem) / (1 + flow),
        buy_cost=replacing(cost, terms.buy_cost),
        sell_cost=replacing(cost, terms.sell_cost),
        fixed_cost=by_asset(problem, terms.fixed_cost) / unit,
        min_trade=by_asset(problem, terms.min_trade) / unit,
        max_purchase=max_purchase,
        max_sale=np.where(np.isin(names, terms.no_sell), 0, max_purchase),
        max_trades=np.inf if terms.max_trades is None else terms.max_trades,
        max_turnover=np.inf if terms.max_turnover is None else terms.max_turnover,
        lot=lot,
        has_rules=any(getattr(terms, rule) != getattr(jp.Rebalance({}), rule) for rule in TRADE_RULES),
    )


def fees(problem, weights):
    trading = trading_of(problem)
    change = weights - trading.current
    proportional = np.maximum(change, 0) @ trading.buy_cost + np.maximum(-change, 0) @ trading.sell_cost
    return proportional + (abs(change) > ROUNDING) @ trading.fixed_cost


def net_return(problem, weights):
    borrowing = np.maximum(-weights, 0) @ by_asset(problem, problem.constraints.borrow_cost)
    return (weights - benchmark_weights(problem)) @ problem.market.mean - fees(problem, weights) - borrowing


def risk_of(problem, weights):
    """Return the risk of each row of weights."""
    active = weights - benchmark_weights(problem)
    if problem.risk == "variance":
        return ((active @ problem.market.covariance) * active).sum(1)
    returns = active @ problem.market.scenarios.T
    periods = returns.shape[1]
    centred = returns - returns.mean(1, keepdims=True)
    path = returns.cumsum(1)
    drawdowns = np.maximum.accumulate(np.maximum(path, 0), axis=1) - path
    tail = (1 - problem.cvar_level) * periods
    tail_shares = np.clip(tail - np.arange(periods), 0, 1)[::-1] / tail
    return {
        "semivariance": (np.minimum(centred, 0) ** 2).sum(1) / (periods - 1),
        "mad": abs(centred).mean(1),
        "cvar": np.sort(-returns) @ tail_shares,
        "max-drawdown": drawdowns.max(1),
        "cdar": np.sort(drawdowns) @ tail_shares,
    }[problem.risk]


def _may_be_short(problem):
    limits = problem.constraints
    return ~np.isin(problem.market.names, [*limits.long_only, *limits.required]) & (limits.max_short > 0)


def limits_met(problem, weights, tolerance=1e-9):
    """Tell, by the name of each limit, whether each row of weights meets it."""
    limits = problem.constraints
    trading = trading_of(problem)
    low, high = bounds_of(problem)
    held = weights != 0
    change = weights - trading.current
    traded = abs(change) > ROUNDING
    cash = limits.net - weights.sum(1) - (fees(problem, weights) if limits.lots else 0)
    met = {
        "budget": (cash >= -tolerance) & (cash <= tolerance + (limits.lots.max_cash if limits.lots else 0)),
        "counts": support_allowed(problem, held),
        "bounds": (~held | (abs(weights) >= low - tolerance) & (abs(weights) <= high + tolerance)).all(1),
        "long only": ((weights >= 0) | _may_be_short(problem)).all(1),
        "max_short": np.maximum(-weights, 0).sum(1) <= limits.max_short + tolerance,
        "max_turnover": abs(change).sum(1) <= trading.max_turnover + tolerance,
        "max_trades": traded.sum(1) <= trading.max_trades,
        "min_trade": (~traded | ~held | (abs(change) >= trading.min_trade - tolerance)).all(1),
        "purchases": (change <= trading.max_purchase + tolerance).all(1),
        "sales": (-change <= trading.max_sale + tolerance).all(1),
    }
    if trading.has_rules:
        is_barred = (change > 0) & (trading.max_purchase == 0) | (change < 0) & (trading.max_sale == 0)
        met["untouched weights are exact"] = (traded & ~is_barred | (change == 0)).all(1)
    for group in limits.groups:
        total = weights @ np.isin(problem.market.names, group.assets)
        met[group.name] = (total >= group.min_weight - tolerance) & (total <= group.max_weight + tolerance)
    if limits.concentration:
        threshold, total = limits.concentration
        met["concentration"] = (weights * (weights > threshold + tolerance)).sum(1) <= total + tolerance
    if limits.lots:
        counts = weights / trading.lot
        met["whole lots"] = ((abs(counts - counts.round()) <= tolerance) | trading.has_rules & ~traded).all(1)
    return met


def breaches(problem, weights):
    """Return the names of the limits that any row of weights breaks."""
    return [name for name, is_met in limits_met(problem, weights).items() if not is_met.all()]


def _combinations(options):
    """Return an array with a row for each way to take one option for each asset."""
    picks = np.indices([len(own) for own in options]).reshape(len(options), -1)
    return np.stack([np.array(own, float)[pick] for own, pick in zip(options, picks)], axis=1)


def _states(problem, asset):
    """List an asset's states as (least weight, greatest weight, is traded, is over the threshold, is held)."""
    trading = trading_of(problem)
    low, high = (ends[asset] for ends in bounds_of(problem))
    current = trading.current[asset]
    lowest = current - trading.max_sale[asset]
    highest = current + trading.max_purchase[asset]
    threshold = (problem.constraints.concentration or [np.inf])[0]
    positions = [(low, min(high, threshold), False), (max(low, threshold), high, True)]
    positions += [(-high, -low, False)] * int(_may_be_short(problem)[asset])
    moves = [(current, current, False)] if current else []
    moves += [(lowest, current - trading.min_trade[asset], True)] if lowest < current else []
    moves += [(current + trading.min_trade[asset], highest, True)] if highest > current else []
    states = [(0, 0, current != 0, False, False)] if lowest <= 0 <= highest else []
    for position_low, position_high, is_over in positions:
        for move_low, move_high, is_traded in moves:
            least = max(position_low, move_low)
            greatest = min(position_high, move_high)
            if least <= greatest and (least, greatest) != (0, 0):
                states.append((least, greatest, is_traded, is_over, True))
    return states


def _allowed_states(problem):
    """Return (lower, upper, traded, over) for each combination of states that no count or plain sum rules out."""
    limits = problem.constraints
    trading = trading_of(problem)
    combinations = _combinations([_states(problem, asset) for asset in range(len(problem.market))])
    lower, upper, traded, over, held = np.moveaxis(combinations, -1, 0)
    is_hopeful = support_allowed(problem, held > 0) & (traded.sum(1) <= trading.max_trades)
    is_hopeful &= (lower.sum(1) <= limits.net + 1e-9) & (upper.sum(1) >= limits.net - 1e-9)
    is_hopeful &= np.maximum(-upper, 0).sum(1) <= limits.max_short + 1e-9
    if limits.concentration:
        is_hopeful &= (lower * over).sum(1) <= limits.concentration[1] + 1e-9
    return np.stack([lower, upper, traded, over], axis=1)[is_hopeful]


def _least_over_states(problem, targets, objective):
    """`objective(weights, net_return)` is in CVXPY."""
    limits = problem.constraints
    trading = trading_of(problem)
    size = len(problem.market)
    traded = cp.Parameter(size, name="traded")
    over = cp.Parameter(size, name="over")

    def model(weights, target):
        change = weights - trading.current
        costs = trading.buy_cost @ cp.pos(change) + trading.sell_cost @ cp.neg(change) + trading.fixed_cost @ traded
        costs += by_asset(problem, limits.borrow_cost) @ cp.neg(weights)
        net = problem.market.mean @ (weights - benchmark_weights(problem)) - costs
        rows = [cp.sum(weights) == limits.net, net >= target, *rows_of(replace(problem, rebalance=None), weights)]
        rows += [cp.norm1(change) <= trading.max_turnover] if trading.max_turnover < np.inf else []
        rows += [over @ weights <= (limits.concentration or [0, 1])[1]]
        return objective(weights, net), rows

    return least_over_supports(size, model, _allowed_states(problem), targets, parameters=(traded, over))


def portfolios_in_lots(problem):
    """Return every feasible portfolio of a problem with coarse lots."""
    trading = trading_of(problem)
    limits = problem.constraints
    options = []
    for asset, (current, lot) in enumerate(zip(trading.current, trading.lot)):
        multiples = lot * np.arange(-int(limits.max_short / lot) - 1, int(1 / lot) + 2)
        candidates = np.array([current, *multiples[abs(multiples - current) > ROUNDING]])
        lower, upper = np.array(_states(problem, asset))[:, :2].T
        is_in_a_state = (candidates[:, None] >= lower - 1e-9) & (candidates[:, None] <= upper + 1e-9)
        options.append(candidates[is_in_a_state.any(1)])
    weights = _combinations(options)
    # The budget rules out most, and costs less to check than all the limits do.
    cash = limits.net - weights.sum(1) - fees(problem, weights)
    weights = weights[(cash >= -1e-9) & (cash <= limits.lots.max_cash + 1e-9)]
    return weights[np.all(list(limits_met(problem, weights).values()), axis=0)]


def highest_return(problem):
    if problem.constraints.lots:
        return net_return(problem, portfolios_in_lots(problem)).max()
    return -_least_over_states(problem, [-1], lambda weights, net: -net)[0]


def least_risks(problem, targets):
    """Return the least risk at each target return, over every state of every asset or every count of lots."""
    if problem.constraints.lots:
        weights = portfolios_in_lots(problem)
        reaches = net_return(problem, weights) >= np.asarray(targets)[:, None]
        return np.where(reaches, risk_of(problem, weights), np.inf).min(1)
    return _least_over_states(problem, targets, lambda weights, net: active_risk(problem, weights)) / 100


def random_problem(seed, risk="variance", has_lots=False):
    """Return a problem whose limits are laid round a hidden portfolio, so that it is feasible, and that portfolio."""
    rng = np.random.default_rng([seed, has_lots])
    market = _random_market(risk, rng)
    names = np.array(market.names)
    odds = dict.fromkeys([*TRADE_RULES, "rates", "cash_flow", "concentration"], 0.35)
    odds |= dict.fromkeys(["max_turnover", "group", "shorts", "benchmark", "in_money"], 0.3)
    features = {feature for feature, chance in odds.items() if rng.random() < chance}
    # Each of the rules under test takes its turn, so that none is left out of a short run of seeds.
    features.add(list(odds)[seed % 9])
    hidden, current, lot = _random_portfolios(features, has_lots, rng)

    terms = _random_costs(features, names, rng)
    lots = None
    if has_lots:
        # The capital is chosen last, so that the hidden portfolio and its fees leave only a little cash.
        costs_only = jp.Problem(market, rebalance=jp.Rebalance({}, **terms))
        scale = rng.uniform(0.98, 0.995) / (hidden.sum() + fees(costs_only, hidden - current))
        hidden = scale * hidden
        current = scale * current
    flow = rng.choice([1, 0.97]) / current.sum() - 1 if "cash_flow" in features else 0.0
    terms |= _random_trade_limits(features, names, hidden - current, hidden != 0, rng) | {"cash_flow": flow}
    if has_lots:
        capital = 40_000.0
        prices = scale * lot * capital * (1 + flow) / 10
        lots = jp.Lots(capital, dict(zip(names, prices)), sizes=10, max_cash=rng.uniform(0.03, 0.08))
        if "in_money" in features:
            terms = _in_money(terms, capital)
    problem = jp.Problem(
        market,
        replace(_random_constraints(features, names, hidden, rng), lots=lots),
        risk=risk,
        cvar_level=0.85,
        rebalance=jp.Rebalance(dict(zip(names, current * (1 + flow))), **terms),
        benchmark=dict(zip(names, rng.dirichlet(np.ones(ASSETS)))) if "benchmark" in features else None,
    )
    return problem, np.where(hidden == current, trading_of(problem).current, hidden)


def _random_market(risk, rng):
    market = random_market(rng, ASSETS, odd=rng.random() < 0.3)
    if risk == "variance":
        return market
    values, vectors = np.linalg.eigh(market.covariance)
    # The symmetric root does not depend on the signs that LAPACK gives the eigenvectors.
    shocks = rng.standard_t(4, (PERIODS, ASSETS)) @ (vectors * np.sqrt(values * (values > 1e-14))) @ vectors.T
    returns = pd.DataFrame((market.mean + shocks - shocks.mean(0)) / 10, columns=market.names)
    with warnings.catch_warnings(action="ignore"):
        return jp.Market.from_returns(returns, periods_per_year=10)


def _random_portfolios(features, has_lots, rng):
    """Return the hidden portfolio, current holdings that are a few trades from it, and the lots, if any."""
    order = rng.permutation(ASSETS)
    longs = rng.integers(4, 6)
    short = rng.uniform(0.08, 0.2) if "shorts" in features else 0.0
    hidden = np.zeros(ASSETS)
    hidden[order[:longs]] = rng.dirichlet(np.full(longs, 8.0)) * (1 + short)
    hidden[order[-1]] -= short
    untouched = order[: rng.integers(1, 3)]
    lot = rng.uniform(0.05, 0.11, ASSETS) if has_lots else None
    if has_lots:
        stays_odd = np.isin(np.arange(ASSETS), untouched) & (rng.random(ASSETS) < 0.5)
        stays_odd &= not features.isdisjoint(TRADE_RULES)
        hidden = np.where(stays_odd, hidden, np.sign(hidden) * np.ceil(abs(hidden) / lot) * lot)
    current = hidden.copy()
    # The short position is opened, changed or reached from a long one.
    current[order[-1]] = rng.choice([0, -1.3 * short, 0.03])
    traded = order[len(untouched) : -1]
    shares = rng.dirichlet(np.full(len(traded), 1.5))
    shares[0] *= rng.random() < 0.6
    worth = rng.uniform(0.7, 1.3) if "cash_flow" in features else rng.choice([1, 0.9])
    current[traded] = 0
    current[traded] = shares / shares.sum() * worth * (hidden.sum() - current.sum())
    if has_lots and rng.random() < 0.6:
        current[traded] = np.floor(current / lot)[traded] * lot[traded]
    return hidden, current, lot


def _one_or_by_asset(value, names, rng):
    """Return the value, or some of it for some of the assets."""
    return value if rng.random() < 0.5 else {name: value * rng.uniform(0.3, 1) for name in rng.permutation(names)[:4]}


def _random_costs(features, names, rng):
    costs = {}
    if "rates" in features:
        costs["cost"] = rng.choice([0.002, 0.01])
        costs["buy_cost"] = _one_or_by_asset(0.005, names, rng) if rng.random() < 0.7 else None
        costs["sell_cost"] = _one_or_by_asset(0.02, names, rng) if rng.random() < 0.7 else None
    if "fixed_cost" in features:
        costs["fixed_cost"] = _one_or_by_asset(rng.choice([5e-4, 3e-3]), names, rng)
    return costs


def _random_trade_limits(features, names, change, is_held, rng):
    sizes = abs(change)
    least = sizes[(sizes > 0) & is_held].min(initial=0.15) * rng.uniform(0.7, 0.99)
    own_caps = {name: max(size, least) * rng.uniform(1.01, 1.5) for name, size in zip(names[:4], sizes)}
    limits = {
        "max_trades": int(np.count_nonzero(sizes)),
        "min_trade": _one_or_by_asset(least, names, rng),
        "max_trade": own_caps if rng.random() < 0.5 else min(1, max(least, sizes.max()) * rng.uniform(1.01, 1.3)),
        "frozen": rng.permutation(names[sizes == 0])[:1],
        "no_sell": rng.permutation(names[change >= 0])[:2],
        "max_turnover": sizes.sum() + rng.uniform(0.01, 0.2),
    }
    return {name: limit for name, limit in limits.items() if name in features}


def _in_money(terms, capital):
    after_flow = capital * (1 + terms["cash_flow"])
    amounts = {"cash_flow": capital * terms["cash_flow"], "in_money": True}
    for rule in terms.keys() & {"fixed_cost", "min_trade", "max_trade"}:
        value = terms[rule]
        is_by_asset = isinstance(value, dict)
        amounts[rule] = {name: after_flow * x for name, x in value.items()} if is_by_asset else after_flow * value
    return terms | amounts


def _random_constraints(features, names, hidden, rng):
    sizes = abs(hidden[hidden != 0])
    limits = {"max_weight": min(1, sizes.max() * rng.uniform(1.01, 1.6))}
    # A least count means nothing without a buy-in, since any speck would count.
    if rng.random() < 0.6:
        limits["min_weight"] = sizes.min() * rng.uniform(0.3, 0.99)
        limits["min_assets"] = int(rng.choice([1, len(sizes)]))
        limits["required"] = names[hidden > 0][: rng.integers(2)]
    if rng.random() < 0.6:
        limits["max_assets"] = len(sizes)
    if "shorts" in features:
        limits["max_short"] = -hidden.min() * rng.uniform(1.01, 2)
        limits["long_only"] = rng.permutation(names[hidden >= 0])[:3]
        limits["borrow_cost"] = rng.choice([0, 0.01])
    if "group" in features:
        members = rng.permutation(ASSETS)[:3]
        total = hidden[members].sum()
        low, high = np.clip([total - 0.07, total + 0.07], -1 if "shorts" in features else 0, 1 + ("shorts" in features))
        limits["groups"] = [jp.Group("group", names[members], low, high, 0, np.count_nonzero(hidden[members]))]
    if "concentration" in features:
        threshold = np.sort(hidden)[-rng.integers(2, 4)] * rng.uniform(1.001, 1.1)
        limits["concentration"] = threshold, min(1, hidden[hidden > threshold].sum() + rng.uniform(0.001, 0.1))
    return jp.Constraints(**limits)
