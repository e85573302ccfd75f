"""`jaxport rebalance`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated

import typer

from jaxport import checks
from jaxport.cli import runtime
from jaxport.cli.flags import Effort, Out, Scheduler, Seed, Source, flag
from jaxport.cli.goal_flags import GOAL_FLAGS, with_goal_flags
from jaxport.cli.help_sections import Section
from jaxport.cli.problem_flags import with_problem_flags
from jaxport.cli.terminal import print_table
from jaxport.errors import InputError, listed
from jaxport.notes import is_warning
from jaxport.runtime.display import Table, printable

if TYPE_CHECKING:
    from jaxport.solver.goals import Goal
    from jaxport.studies.books.book_tables import BookTables
    from jaxport.studies.books.rebalancing import Rebalanced

_MOST_SHOWN = 10


@with_problem_flags(refused=["capital"])
@with_goal_flags
def rebalance(
    source: Source,
    out: Out,
    account_column: Annotated[
        str | None,
        flag(Section.REBALANCING, "COLUMN", "The accounts' names in --holdings, by heading or position from 1."),
    ] = None,
    *,
    goals: "dict[Goal, float]",
    seed: Seed = 0,
    effort: Effort = 1.0,
    time_limit: Annotated[
        float | None, flag(Section.SEARCH, "SECONDS", "Stop each account's search after this long.")
    ] = None,
    scheduler: Scheduler = None,
    overwrite: Annotated[
        bool, flag(Section.FILES, "", "Replace orders that DIR already holds.", "--overwrite")
    ] = False,
    options: dict[str, object],
) -> None:
    """Rebalance a book of accounts, and write their orders.

    By default each account in --holdings gets the least risk, which against a --benchmark is the least tracking error.

    \b
    Example:
      jaxport rebalance prices.csv --holdings book.csv --max-trades 5 --out out/book
    """
    if len(goals) > 1:
        raise InputError(f"Give only one of {GOAL_FLAGS}.")

    runtime.configure(1, scheduler)
    from jaxport.inputs.book import book_of
    from jaxport.inputs.problem_file import read_spec
    from jaxport.problem.statement import notes_on
    from jaxport.runtime.saving import check_writable
    from jaxport.solver.goals import checked_level
    from jaxport.solver.request import Request
    from jaxport.studies.books.book_tables import BOOK_FILES, FAILED, ORDERS, SUMMARY, save_book, tables_of
    from jaxport.studies.books.rebalancing import rebalance_book

    goal, level = goals.popitem() if goals else ("min_risk", 0.0)
    level = checked_level(goal, level)
    request = Request(seed=checks.whole("seed", seed, 0), effort=checks.positive("effort", effort))
    time_limit = None if time_limit is None else checks.positive("time_limit", time_limit)
    check_writable(out, BOOK_FILES, overwrite)
    book = book_of(read_spec(source, options), account_column, progress=True)
    with runtime.executor_at(scheduler) as executor:
        rebalanced = rebalance_book(book, goal, level, request, time_limit, progress=True, executor=executor)
    tables = tables_of(book, rebalanced)
    save_book(tables, out, overwrite)

    print(*map(printable, notes_on(book.problem)), "", sep="\n")
    print_table(_overview(tables))
    print()
    _print_faults(rebalanced)
    failed = sum(row["status"] == FAILED for row in tables.summary)
    orders = f"{len(tables.orders):,} order{'s' * (len(tables.orders) != 1)}"
    print(f"{orders} for {len(rebalanced) - failed:,} of {len(rebalanced):,} account{'s' * (len(rebalanced) > 1)}.")
    print(printable(f"Wrote {out / ORDERS} and {out / SUMMARY}."))
    if failed == len(rebalanced):
        raise typer.Exit(1)


def _overview(tables: "BookTables") -> Table:
    risk = tables.risks[0]
    formats = {"account": "", "status": "", "trades": ",", f"{risk}_before": ".3%", f"{risk}_after": ".3%"}
    formats |= {"cash_left": ",.2f"}
    rows = [
        ["" if row.get(column) is None else format(row[column], form) for column, form in formats.items()]
        for row in tables.summary[:_MOST_SHOWN]
    ]
    if more := len(tables.summary) - len(rows):
        rows.append([f"{more:,} more", *[""] * (len(formats) - 1)])
    return Table(list(formats), rows, [0, 1])


def _print_faults(rebalanced: Mapping[str, "Rebalanced"]) -> None:
    """Print each reason and each warning once, with the accounts that have it."""
    accounts_with: dict[str, list[str]] = {}
    for name, (result, _, notes) in rebalanced.items():
        reasons = [f"Not rebalanced: {result}"] if isinstance(result, InputError) else []
        for text in dict.fromkeys([*reasons, *filter(is_warning, notes)]):
            accounts_with.setdefault(text, []).append(name)
    for text, names in list(accounts_with.items())[:_MOST_SHOWN]:
        print(printable(f"{listed(names, 3)}: {text}"))
    if len(accounts_with) > _MOST_SHOWN:
        print(f"The summary has {len(accounts_with) - _MOST_SHOWN:,} more reasons and warnings.")
