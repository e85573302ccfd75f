"""From a problem file, or a data file and options, to a book of accounts under one mandate."""

from dataclasses import replace
from typing import NamedTuple

from jaxport.errors import InputError
from jaxport.inputs.book_file import Account, BookFile
from jaxport.inputs.loading import problem_with, terms_of
from jaxport.inputs.problem_file import PROBLEM_FORMAT, Spec
from jaxport.market.sources import read_market
from jaxport.problem.constraints import Lots, Rebalance
from jaxport.problem.problem import Problem


class Book(NamedTuple):
    """The accounts, and what they share."""

    problem: Problem  # with no lots and no rebalancing
    lots: Lots | None  # for a capital of 1, if the accounts are in shares
    rebalance: Rebalance  # with no holdings
    accounts: dict[str, Account | InputError]  # in the order of the file


def book_of(spec: Spec, account_column: str | None, progress: bool = False) -> Book:
    """Warnings stay in the notes of the problem and of the accounts."""
    source = spec["rebalance"].get("holdings")
    if source is None or isinstance(source, dict):
        raise InputError("There are no accounts to rebalance. Pass --holdings FILE, with a column named account.")
    if "capital" in spec["lots"]:
        raise InputError("Each account's capital is its own positions and cash. Leave out the capital.")
    market, last_prices = read_market(spec["data"], progress)
    of_file: list[str] = []
    file = BookFile(source, spec["data"], account_column, market, of_file)

    shared = {
        "lots": spec["lots"] | {"capital": 1.0} if file.has_quantities else {},
        "rebalance": spec["rebalance"] | {"holdings": {}},
        "format_version": PROBLEM_FORMAT,  # no earlier release read a book, so every column on trades is meant
    }
    terms, notes = terms_of(spec | shared, market, last_prices)
    limits = terms["constraints"]
    rebalance = terms.pop("rebalance")
    lots = limits.lots if limits.lots is not None and limits.lots.prices else None
    if spec["lots"] and lots is None:
        raise InputError(
            f"Whole lots need prices, and a column of quantities in {file.name}. Add those, or leave out "
            f"{min(spec['lots'])}."
        )
    problem = problem_with(spec, market, terms | {"constraints": replace(limits, lots=None)}, [*of_file, *notes])
    return Book(problem, lots, rebalance, file.accounts(lots.prices if lots else {}, limits.net, rebalance.in_money))
