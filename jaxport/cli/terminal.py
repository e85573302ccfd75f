"""What the commands print."""

from collections.abc import Collection
from typing import TYPE_CHECKING

from jaxport.runtime.display import Table, printable, table_lines
from jaxport.runtime.interrupts import exit_status

if TYPE_CHECKING:
    from jaxport.frontier.frontier import Frontier
    from jaxport.report.contents import Record

_ROWS = 7


def print_table(table: Table) -> None:
    print(*table_lines(table), sep="\n")


def exit_if_stopped(run: "Record", signal_names: Collection[str]) -> None:
    """End as the signal would have, now that the work is saved, so that a script does not take it for finished."""
    if run.get("stopped_by") in signal_names:
        raise SystemExit(exit_status(run["stopped_by"]))


def print_summary(result: "Frontier") -> None:
    from jaxport.frontier.frontier import result_of
    from jaxport.frontier.portfolio import holdings_table
    from jaxport.problem.statement import notes_on
    from jaxport.report.constraint_text import cash_flow_lines
    from jaxport.report.overview import overview

    for note in (*notes_on(result.problem), *cash_flow_lines(result.problem), *result.run["notes"]):
        print(printable(note))
    print()
    print_table(overview(result_of(result), _ROWS, first_number=1))
    if len(result) == 1:
        print()
        print_table(holdings_table(result[0]))
    run = result.run
    print(
        f"\n{len(result):,} portfolio{'s' * (len(result) > 1)} by {printable(run['settings']['algorithm'])}: "
        f"{run['evaluations']:,} "
        f"evaluations in {run['search_seconds']:.2f} s, after {run['compile_seconds']:.2f} s of compiling."
    )
