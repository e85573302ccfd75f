"""Random awkward mandates. Their limits are laid round a hidden portfolio, so each is feasible."""

from dataclasses import replace

import numpy as np

from benchmarks.mandates import Mandate, Part

ASSETS = 30
HOLDING_KINDS = ("plain", "equal weights", "tight groups", "rank 2", "large buy-ins", "rebalancing", "everything")
# A kind has its own features always, and each of the others with the odds that come first.
TRADING_KINDS = {
    "few trades": (0.15, "max_trades"),
    "ticket fees": (0.15, "fixed_cost", "rates"),
    "trade sizes": (0.15, "min_trade", "max_trade"),
    "frozen": (0.15, "frozen", "no_sell"),
    "cash flow": (0.3, "cash_flow", "rates"),
    "concentration": (0.15, "concentration"),
    "all rules": (0.6,),
}
# These draw only from the features that say nothing of trading, unless they have a rule on single trades.
LOT_KINDS = {
    "lots": (0.4, "lots"),
    "lots and costs": (0.4, "lots", "rates"),
    "lots and trades": (0.2, "lots", "max_trades", "fixed_cost"),
    "lots and all rules": (0.5, "lots", "min_trade"),
}
KINDS = (*HOLDING_KINDS, *TRADING_KINDS, *LOT_KINDS)
_HOLDING_FEATURES = ("groups", "required", "benchmark", "concentration")
_TRADE_RULES = ("max_trades", "fixed_cost", "min_trade", "max_trade", "frozen", "no_sell")
_TRADING_FEATURES = (*_TRADE_RULES, "rates", "turnover", "cash_flow")


def random_mandate(seed, kind):
    """Return a mandate of this kind, and the hidden portfolio that meets it."""
    rng = np.random.default_rng(seed)
    if kind in HOLDING_KINDS:
        return _holding_mandate(kind, rng)
    odds, *own = (TRADING_KINDS | LOT_KINDS)[kind]
    is_plain_lots = kind in LOT_KINDS and set(own).isdisjoint(_TRADE_RULES)
    others = _HOLDING_FEATURES + (() if is_plain_lots else _TRADING_FEATURES)
    return _trading_mandate({*own, *(feature for feature in others if rng.random() < odds)}, rng)


def _covariance(rank, rng):
    factors = rng.normal(0.3, 1, (ASSETS, rank)) * rng.uniform(0.05, 0.3, (ASSETS, 1)) / rank**0.5
    return factors @ factors.T


def _holding_mandate(kind, rng):
    def has(feature):
        return kind == feature or (kind == "everything" and rng.random() < 0.4)

    covariance = _covariance(2 if has("rank 2") else rng.choice([ASSETS + 5, 3 * ASSETS]), rng)
    count = int(rng.integers(3, 9))
    equal = has("equal weights")
    inside = rng.permutation(ASSETS)[:count]
    hidden = np.zeros(ASSETS)
    hidden[inside] = 1 / count if equal else rng.dirichlet(np.full(count, 6.0))
    slack = 0 if equal else rng.uniform(0.1, 1)
    floor = hidden[inside].min() * (1 - 0.9 * slack)
    cap = min(1, hidden.max() * (1 + slack))
    mandate = Mandate(rng.normal(0.08, 0.05, ASSETS), covariance, floor, cap, int(rng.integers(count)) + 1, count)
    if has("large buy-ins") and not equal:
        floors = np.where(hidden > 0, hidden * rng.uniform(0.7, 1, ASSETS), rng.uniform(0.6, 1.2, ASSETS) / count)
        mandate = replace(mandate, floor=floors, cap=np.minimum(floors * rng.uniform(1.5, 4, ASSETS), 1), most=None)
    if has("tight groups"):
        mandate = replace(mandate, parts=tuple(_part_round(hidden, rng) for _ in range(rng.integers(2, 6))))
    if has("rebalancing"):
        holdings = 0.6 * hidden + 0.4 * rng.dirichlet(np.full(ASSETS, 0.2)).round(3) * 0.98
        turnover = min(abs(holdings - hidden).sum() + rng.uniform(0, 0.6), 2)
        mandate = replace(mandate, holdings=holdings, cost=rng.choice([0, 0.002, 0.02]), turnover=turnover)
    if has("required"):
        mandate = replace(mandate, required=np.arange(ASSETS) == inside[0])
    return mandate, hidden


def _part_round(hidden, rng, has_counts=True):
    members = rng.random(ASSETS) < 0.35
    weight = min(hidden[members].sum(), 1)
    count = int((hidden[members] > 0).sum())
    below, above = rng.choice([0, 0.02, 0.1, 1], 2)
    counts = max(0, count - int(rng.integers(3))), count + int(rng.integers(3))
    return Part(members, max(0, weight - below), min(1, weight + above), *(counts if has_counts else ()))


def _trading_mandate(features, rng):
    mandate = Mandate(rng.normal(0.08, 0.05, ASSETS), _covariance(rng.choice([ASSETS + 5, 3 * ASSETS]), rng))
    hidden, current, lot = _portfolios(features, rng)
    is_rebalanced = not features.isdisjoint(_TRADING_FEATURES)
    if is_rebalanced:
        mandate = replace(mandate, holdings=current, **_costs(features, rng))
    if lot is not None:
        # The capital is chosen last, so that the hidden portfolio and its fees leave only a little cash.
        cash = float(np.median(lot) * rng.uniform(0.3, 1.5))
        scale = (1 - cash * rng.uniform(0.1, 0.9)) / (hidden.sum() + mandate.fees(hidden))
        hidden = scale * hidden
        current = scale * current
        capital = 250_000.0 if rng.random() < 0.5 else None
        mandate = replace(mandate, lot=scale * lot, cash=cash, fixed_cost=scale * mandate.fixed_cost, capital=capital)
    if is_rebalanced:
        flow = rng.choice([1, 0.97]) / current.sum() - 1 if "cash_flow" in features else 0.0
        mandate = replace(mandate, holdings=current * (1 + flow), cash_flow=flow)
        hidden = np.where(hidden == current, mandate.current, hidden)
        mandate = replace(mandate, **_trade_limits(features, hidden, mandate.current, rng))
    return replace(mandate, **_holding_limits(features, hidden, rng)), hidden


def _portfolios(features, rng):
    """Return the hidden portfolio, current holdings that are a few trades from it, and the lots, if any."""
    count = int(rng.integers(7, 13) if "concentration" in features else rng.integers(4, 11))
    order = rng.permutation(ASSETS)
    hidden = np.zeros(ASSETS)
    hidden[order[:count]] = rng.dirichlet(np.full(count, 6.0))
    untouched = order[: rng.integers(1, count - 1)]
    lot = None
    if "lots" in features:
        lot = rng.choice([0.001, 0.005, 0.02]) * rng.uniform(0.3, 1.7, ASSETS)
        stays_odd = np.isin(np.arange(ASSETS), untouched) & (rng.random(ASSETS) < 0.3)
        stays_odd &= not features.isdisjoint(_TRADE_RULES)
        hidden = np.where(stays_odd, hidden, np.ceil(hidden / lot) * lot)
    # The first of these is opened or changed, the others are changed, and those beyond the count are closed.
    traded = order[len(untouched) : count + rng.integers(4)]
    shares = rng.dirichlet(np.full(len(traded), 1.5))
    shares[0] *= rng.random() < 0.5
    worth = rng.uniform(0.6, 1.5) if "cash_flow" in features else rng.choice([1, 0.9])
    current = hidden.copy()
    current[traded] = shares / shares.sum() * worth * hidden[traded].sum()
    if lot is not None:
        is_whole = rng.random(len(traded)) < 0.7
        current[traded] = np.where(is_whole, np.floor(current / lot)[traded] * lot[traded], current[traded])
    return hidden, current, lot


def _one_or_by_asset(value, rng):
    """Return the value, or for each asset some of it."""
    return value if rng.random() < 0.6 else value * rng.uniform(0.2, 1, ASSETS)


def _costs(features, rng):
    costs = {}
    if "rates" in features:
        costs["cost"] = rng.choice([0.001, 0.01])
        costs["buy_cost"] = _one_or_by_asset(0.005, rng) if rng.random() < 0.5 else None
        costs["sell_cost"] = _one_or_by_asset(0.02, rng) if rng.random() < 0.5 else None
    if "fixed_cost" in features:
        costs["fixed_cost"] = _one_or_by_asset(rng.choice([1e-4, 1e-3, 3e-3]), rng)
    return costs


def _trade_limits(features, hidden, current, rng):
    sizes = abs(hidden - current)
    least = sizes[(sizes > 0) & (hidden > 0)].min(initial=0.1) * rng.uniform(0.5, 1)
    most = min(1.0, max(least, sizes.max()) * rng.uniform(1, 1.5))
    is_owned = current > 0
    limits = {
        "max_trades": int(np.count_nonzero(sizes) + rng.integers(3)),
        "min_trade": _one_or_by_asset(least, rng),
        "max_trade": most if rng.random() < 0.6 else np.maximum(most * rng.uniform(0.3, 1, ASSETS), sizes + least),
        "frozen": (sizes == 0) & (rng.random(ASSETS) < np.where(is_owned, 0.4, 0.1)),
        "no_sell": (hidden >= current) & (rng.random(ASSETS) < 0.4),
        "turnover": min(sizes.sum() + rng.uniform(0, 0.4), 2),
    }
    # Each of these is a rule on single trades only if it names an asset, and the odd lots need one.
    for name in ("frozen", "no_sell"):
        limits[name][np.argmax(is_owned & (sizes == 0))] = True
    return {name: limit for name, limit in limits.items() if name in features}


def _holding_limits(features, hidden, rng):
    sizes = hidden[hidden > 0]
    limits = {"cap": min(1, sizes.max() * rng.uniform(1, 2))}
    # A least count means nothing without a buy-in, since any speck would count.
    if has_buy_in := rng.random() < 0.6:
        limits["floor"] = sizes.min() * rng.uniform(0.1, 1)
        limits["fewest"] = int(rng.integers(len(sizes))) + 1
    if rng.random() < 0.6:
        limits["most"] = len(sizes) + int(rng.integers(2))
    if "groups" in features:
        limits["parts"] = tuple(_part_round(hidden, rng, has_buy_in) for _ in range(rng.integers(1, 4)))
    if "required" in features and has_buy_in:
        limits["required"] = hidden == rng.choice(sizes)
    if "benchmark" in features:
        limits["benchmark"] = rng.dirichlet(np.full(ASSETS, 0.7))
    if "concentration" in features:
        threshold = np.quantile(sizes, rng.uniform(0.5, 0.9))
        limits["concentration"] = threshold, min(1, sizes[sizes > threshold].sum() + rng.uniform(0, 0.1))
    return limits
