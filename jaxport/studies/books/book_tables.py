"""A rebalanced book as two tables, the orders and a row for each account, and those as files."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from jaxport.errors import InputError
from jaxport.frontier.portfolio import Portfolio
from jaxport.inputs.book import Book
from jaxport.inputs.book_file import Account
from jaxport.problem.evaluation import figures_of_any
from jaxport.problem.objectives import name_of
from jaxport.problem.positions import Positions
from jaxport.problem.problem import Problem
from jaxport.runtime.files import write_csv
from jaxport.runtime.saving import staged
from jaxport.studies.books.rebalancing import Rebalanced
from jaxport.tolerances import FEASIBLE

Row: TypeAlias = dict[str, Any]  # a cell that does not apply is left out

ORDERS = "orders.csv"
SUMMARY = "summary.csv"
BOOK_FILES = (ORDERS, SUMMARY)
FAILED = "failed"
_ORDER_COLUMNS = ("account", "asset", "side", "shares", "price", "value", "fee", "current", "target", "trade", "cost")
# Money is computed from weights, with an error far below a millionth of a unit.
_MONEY_DECIMALS = 6


class BookTables(NamedTuple):
    orders: list[Row]
    summary: list[Row]
    risks: list[str]  # the figures that the summary gives before and after


def tables_of(book: Book, rebalanced: Mapping[str, Rebalanced]) -> BookTables:
    problem = book.problem
    risks = ["volatility" if problem.benchmark is None else "tracking_error"]
    risks += [] if problem.risk == "variance" else [name_of(problem.risk)]
    before = _risks_before(problem, {name: x.account for name, x in rebalanced.items() if x.account}, risks)
    orders: list[Row] = []
    summary: list[Row] = []
    for name, (result, account, notes) in rebalanced.items():
        row: Row = {"account": name, "notes": " ".join(notes), **before.get(name, {})}
        capital = None
        if account is not None:
            flow = account.cash_flow or 0.0
            if account.capital is not None:
                flow = flow if book.rebalance.in_money else flow * account.capital
                capital = account.capital + flow
            row |= {"capital": _money(1.0, account.capital), "cash_flow": flow if capital is None else _money(flow, 1)}
        if isinstance(result, InputError):
            row |= {"status": FAILED, "reason": str(result)}
        else:
            own = list(_orders(name, result, capital))
            orders += own
            row |= {"status": "rebalanced" if own else "unchanged", "trades": len(own)}
            row |= {f"{risk}_after": result.figures[risk] for risk in risks}
            row |= _spending(result, capital, pays_fees=book.lots is not None)
        summary.append(row)
    return BookTables(orders, summary, risks)


def _risks_before(problem: Problem, accounts: Mapping[str, Account], risks: list[str]) -> dict[str, Row]:
    if not accounts:
        return {}
    assets = Positions(problem.market.names, problem.market.left_out)
    weights = np.array([assets.values(account.holdings, "the holdings") for account in accounts.values()])
    figures = figures_of_any(problem, weights, problem.risk)
    return {name: {f"{risk}_before": figures[risk][i].item() for risk in risks} for i, name in enumerate(accounts)}


def _money(fraction: float, capital: float | None) -> float | None:
    return None if capital is None else round(fraction * capital, _MONEY_DECIMALS) + 0.0  # so as not to write -0.0


def _orders(account: str, portfolio: Portfolio, capital: float | None) -> Iterator[Row]:
    """Sales come first, since they pay for the purchases. A trade within the solver's rounding is no order."""
    trades = portfolio.trades()
    rows = (dict(zip(trades.columns, cells)) for cells in trades.to_numpy(object).tolist())
    for trade in sorted((row for row in rows if abs(row["trade"]) > FEASIBLE), key=lambda row: row["trade"] > 0):
        order = trade | {"account": account, "side": "buy" if trade["trade"] > 0 else "sell"}
        order |= {"value": _money(abs(trade["trade"]), capital), "fee": _money(trade["cost"], capital)}
        if "shares" in trade:
            shares = abs(trade["shares"])
            order["shares"] = int(shares) if shares.is_integer() else shares
        yield order


def _spending(portfolio: Portfolio, capital: float | None, pays_fees: bool) -> Row:
    cost = portfolio.figures["cost"]
    cash = 1 - float(portfolio.weights.sum()) - cost * pays_fees
    return {
        "turnover": portfolio.figures["turnover"],
        "cost": cost,
        "fees": _money(cost, capital),
        "cash_left": _money(cash, capital),
    }


def save_book(tables: BookTables, directory: Path, overwrite: bool) -> None:
    """Write both files, or neither."""
    risks = [f"{risk}_{when}" for risk in tables.risks for when in ("before", "after")]
    summary = ["account", "status", "reason", "capital", "cash_flow", "trades", "turnover", *risks]
    summary += ["cost", "fees", "cash_left", "notes"]
    with staged(directory, BOOK_FILES, SUMMARY, overwrite) as stage:
        for name, rows, columns in ((ORDERS, tables.orders, _ORDER_COLUMNS), (SUMMARY, tables.summary, summary)):
            write_csv(stage / name, {column: [row.get(column) for row in rows] for column in columns})
