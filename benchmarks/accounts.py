"""A book of accounts that track one model portfolio, in whole shares and few trades, beside Gurobi and CPLEX.

Each account has its own deposit or withdrawal, and pays a fee for each ticket. The peers have one thread, so give
`--cores 1`.
"""

import statistics
import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from benchmarks import common, miqp_peers
from benchmarks.common import timed
from benchmarks.factor_markets import FactorMarket, generated
from benchmarks.mandates import Mandate

STOCKS = 60
MAX_TRADES = 15
TICKET_FEE = 4.95
MAX_CASH = 0.01
SMALLEST_ACCOUNT = 50_000
LARGEST_ACCOUNT = 2_000_000
DRIFT = 0.2
LARGEST_FLOW = 0.08
# In money, this is far less than a cent and far more than the rounding of a sum.
MONEY_TOLERANCE = 1e-4
PEER_TOLERANCE = 1e-8


class Model(NamedTuple):
    market: FactorMarket
    weights: np.ndarray
    prices: np.ndarray


class Account(NamedTuple):
    """The cash and the flow are in money."""

    shares: np.ndarray
    cash: float
    flow: float


def model_portfolio(seed):
    market = generated(STOCKS, seed, industries=10, styles=4)
    # A model portfolio is flatter than an index.
    weights = market.index**0.4
    prices = np.random.default_rng([seed, 0]).lognormal(np.log(90), 0.7, STOCKS).clip(10, 600).round(2)
    return Model(market, weights / weights.sum(), prices)


def random_account(model, rng):
    worth = np.exp(rng.uniform(np.log(SMALLEST_ACCOUNT), np.log(LARGEST_ACCOUNT)))
    drifted = model.weights * rng.lognormal(0, DRIFT, STOCKS)
    shares = np.floor(drifted / drifted.sum() * worth * rng.uniform(0.97, 1) / model.prices)
    flow = round(worth * rng.uniform(-LARGEST_FLOW, LARGEST_FLOW), -1)
    return Account(shares, round(worth - shares @ model.prices, 2), flow)


def mandate_of(model, account):
    capital = account.shares @ model.prices + account.cash
    after_flow = capital + account.flow
    loadings = model.market.scaled_loadings
    return Mandate(
        model.market.alphas,
        loadings @ loadings.T + np.diag(model.market.specific_variance),
        holdings=account.shares * model.prices / capital,
        lot=model.prices / after_flow,
        cash=MAX_CASH,
        fixed_cost=TICKET_FEE / after_flow,
        max_trades=MAX_TRADES,
        cash_flow=account.flow / capital,
        benchmark=model.weights,
        capital=capital,
    )


def orders_of(portfolio, names):
    """Return the shares to buy, or if negative to sell, as the table of trades gives them to a user."""
    trades = portfolio.trades()
    return trades.set_index("asset")["shares"].reindex(names, fill_value=0.0).to_numpy(float)


def can_be_filled(model, account, orders):
    """Tell, in shares and money alone, whether the orders are whole, few enough and affordable, and spend the cash."""
    tickets = np.count_nonzero(orders)
    left = account.cash + account.flow - orders @ model.prices - TICKET_FEE * tickets
    after_flow = account.shares @ model.prices + account.cash + account.flow
    return bool(
        (orders == np.rint(orders)).all()
        and (account.shares + orders >= 0).all()
        and tickets <= MAX_TRADES
        and -MONEY_TOLERANCE <= left <= MAX_CASH * after_flow + MONEY_TOLERANCE
    )


def solved(mandates):
    """Return the portfolios and the seconds of one call for the whole book, whose accounts share their market."""
    import jaxport as jp

    market = mandates[0].problem().market
    return timed(jp.optimize, [replace(mandate.problem(), market=market) for mandate in mandates])


def beside_peers(mandate, weights, limit):
    row = {"capital": mandate.capital, "flow %": 100 * mandate.cash_flow}
    errors = {}
    for name, peer in miqp_peers.licensed(mandate).items():
        # With their usual tolerances they overdraw a large account.
        answer = peer(mandate, 1, strict=True)(-np.inf, limit)
        is_sound = answer.weights is not None and mandate.allows(answer.weights[None], PEER_TOLERANCE)[0]
        errors[name] = 100 * mandate.variance(answer.weights) ** 0.5 if is_sound else np.inf
        row |= {f"{name} s": answer.seconds, f"{name}'s tracking error %": errors[name]}
    ours = np.inf if weights is None else 100 * mandate.variance(weights) ** 0.5
    best = min(errors.values())
    return row | {"ours %": ours, "over the better peer %": 100 * (ours / best - 1) if best < np.inf else np.nan}


def main():
    flags = common.parser(__doc__)
    flags.add_argument("--accounts", type=int, default=200)
    flags.add_argument("--sample", type=int, default=20, help="how many of the accounts the peers solve too")
    flags.add_argument("--limit", type=float, default=5, help="seconds that a peer may spend on one account")
    flags.add_argument("--seed", type=int, default=0)
    options = common.start(flags)
    common.print_setup("gurobipy", "cplex")
    warnings.simplefilter("ignore")
    model = model_portfolio(options.seed)
    rng = np.random.default_rng([options.seed, 1])
    accounts = [random_account(model, rng) for _ in range(options.accounts)]
    mandates = [mandate_of(model, account) for account in accounts]

    _, first = solved(mandates)
    portfolios, seconds = solved(mandates)
    orders = [None if portfolio is None else orders_of(portfolio, mandates[0].names) for portfolio in portfolios]
    # The tracking error is that of the shares which the orders leave, and only orders that can be filled have one.
    weights = [
        (account.shares + order) * mandate.lot if order is not None and can_be_filled(model, account, order) else None
        for account, mandate, order in zip(accounts, mandates, orders)
    ]
    book = {
        "accounts": len(accounts),
        "solved": sum(order is not None for order in orders),
        "affordable, in whole shares": sum(row is not None for row in weights),
        "first call s": first,
        "s": seconds,
        "ms an account": 1000 * seconds / len(accounts),
    }
    common.print_table([book])
    if rows := [beside_peers(mandate, row, options.limit) for mandate, row in zip(mandates[: options.sample], weights)]:
        common.print_table(rows)
        excesses = [row["over the better peer %"] for row in rows]
        peer_seconds = statistics.mean(min(row[key] for key in row if key.endswith(" s")) for row in rows)
        sample = {
            "sample": len(rows),
            "mean over the better peer %": np.nanmean(excesses),
            "worst %": np.nanmax(excesses),
            "faster peer's s an account": peer_seconds,
            "our time / its": seconds / len(accounts) / peer_seconds,
        }
        common.print_table([sample])


if __name__ == "__main__":
    main()
