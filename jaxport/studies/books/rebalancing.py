"""Each account's own problem, and the solving of them all as one list."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from jaxport.errors import InputError
from jaxport.frontier.optimize import outcomes_of
from jaxport.frontier.portfolio import Portfolio
from jaxport.inputs.book import Book
from jaxport.inputs.book_file import Account
from jaxport.notes import silenced
from jaxport.problem.constraints import Constraints, Lots, Rebalance
from jaxport.problem.problem import Problem
from jaxport.problem.trading import capital_after_flow
from jaxport.runtime.progress import progress_bar
from jaxport.solver.goals import Goal
from jaxport.solver.request import Request


class Rebalanced(NamedTuple):
    """What became of one account. If it could not be read, it has only the reason."""

    result: Portfolio | InputError
    account: Account | None = None  # with the cash flow that applies to it
    notes: tuple[str, ...] = ()


def rebalance_book(
    book: Book,
    goal: Goal,
    level: float,
    request: Request,
    time_limit: float | None,
    progress: bool = False,
    executor: object = None,
) -> dict[str, Rebalanced]:
    """Return every account's portfolio, or the reason why it has none, in the book's order."""
    _check_shared_settings(book)
    done: dict[str, Rebalanced] = {}
    accounts: dict[str, Account] = {}
    problems: dict[str, Problem] = {}
    for name, account in book.accounts.items():
        if isinstance(account, InputError):
            done[name] = Rebalanced(account)
            continue
        if account.cash_flow is None:
            account = account._replace(cash_flow=book.rebalance.cash_flow)
        accounts[name] = account
        try:
            problems[name] = _problem_for(book, account)
        except InputError as error:
            done[name] = Rebalanced(error, account, tuple(account.notes))

    names = list(problems)
    with progress_bar("rebalancing", progress) as report:
        for number, result, notes in outcomes_of(list(problems.values()), goal, level, request, time_limit, executor):
            account = accounts[names[number]]
            done[names[number]] = Rebalanced(result, account, (*account.notes, *notes))
            report(len(done) / len(book.accounts))
    return {name: done[name] for name in book.accounts}


def _check_shared_settings(book: Book) -> None:
    """A fault such as an unknown name among the frozen is an error, and not a reason to give for every account."""
    read = [account for account in book.accounts.values() if isinstance(account, Account)]
    if read:
        largest = max(read, key=lambda account: account.capital or 0.0)
        _problem_for(book, largest._replace(holdings={}, cash_flow=0.0))


def _problem_for(book: Book, account: Account) -> Problem:
    limits = book.problem.constraints
    rebalance = replace(book.rebalance, cash_flow=account.cash_flow or 0.0)
    # An overdraft has to be paid off, just as a withdrawal has to be paid out.
    gross = max(sum(account.holdings.values()) / max(limits.net, 1), 1.0)
    holdings = {name: weight / gross for name, weight in account.holdings.items()}
    if account.capital is not None and book.lots is not None:
        limits = replace(limits, lots=replace(book.lots, capital=account.capital * gross))
    elif account.capital is not None and rebalance.in_money:
        rebalance = _in_fractions(rebalance, account.capital)
    flow = rebalance.cash_flow
    if gross > 1:
        flow = flow - (gross - 1) * (account.capital or 0.0) if rebalance.in_money else (1 + flow) / gross - 1
    with silenced():  # the benchmark's warnings are in the book's notes
        return replace(
            book.problem, constraints=limits, rebalance=replace(rebalance, holdings=holdings, cash_flow=flow)
        )


def _in_fractions(rebalance: Rebalance, capital: float) -> Rebalance:
    """A problem knows of money only through its lots, which an account that is given by its values lacks."""
    after_flow = capital_after_flow(Constraints(lots=Lots(capital, {})), rebalance)

    def fraction(key: str, amount: Mapping[str, float] | float | None) -> Any:
        if isinstance(amount, Mapping):
            return {name: fraction(key, x) for name, x in amount.items()}
        if amount is not None and amount >= after_flow and key != "max_trade":
            raise InputError(f"{key} {amount:,.2f} is not under the account's capital of {after_flow:,.2f}. Lower it.")
        return amount and min(amount / after_flow, 1.0)

    amounts = {key: fraction(key, getattr(rebalance, key)) for key in ("fixed_cost", "min_trade", "max_trade")}
    return replace(rebalance, **amounts, cash_flow=rebalance.cash_flow / capital, in_money=False)
