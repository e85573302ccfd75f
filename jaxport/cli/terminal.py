"""What the commands print. Users' text is shown as it is, and never obeyed as markup or escape codes."""

import unicodedata
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jaxport.frontier.frontier import Frontier

_ROWS = 7
_NAMED_HOLDINGS = 3


def printable(text: str) -> str:
    r"""The text with control characters spelt out.

    >>> print(printable("a\x1b[31mb"))
    a\x1b[31mb
    """
    hidden = ("Cc", "Cf", "Cs", "Zl", "Zp")
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in hidden else c for c in text)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]], text_columns: Sequence[int] = ()) -> None:
    cells = [[printable(cell) for cell in row] for row in (headings, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells)]
    for row in cells:
        aligned = (
            cell.ljust(w) if i in text_columns else cell.rjust(w) for i, (cell, w) in enumerate(zip(row, widths))
        )
        print("  " + "  ".join(aligned).rstrip())


def print_summary(result: "Frontier") -> None:
    import numpy as np

    from jaxport.frontier.labels import label_of

    problem, figures, names = result.problem, result.figures, result.problem.market.names
    for note in (*problem.market.notes, *result.run["notes"]):
        print(printable(note))
    columns = [name for name in figures if name not in ("variance", "lower_bound", "proven_optimal", "cost")]

    def shown(name: str, row: int) -> str:
        if name == "max_gap_pct":
            return (
                "proven"
                if figures["proven_optimal"][row]
                else f"{figures[name][row]:.2g}%"
                if figures[name][row] < 99
                else ">99%"
            )
        return f"{figures[name][row]:.3%}" if label_of(problem, name).percent else f"{figures[name][row]:.4g}"

    def largest(row: int, count: int) -> list[tuple[str, float]]:
        weights = result.weights[row]
        return [(names[i], weights[i]) for i in np.argsort(-weights, kind="stable")[:count] if weights[i]]

    rows = np.unique(np.linspace(0, len(result) - 1, _ROWS).round().astype(int))
    headings = [{"assets_held": "held", "max_gap_pct": "max gap"}.get(name, name) for name in columns]
    holdings = [", ".join(f"{name} {weight:.0%}" for name, weight in largest(row, _NAMED_HOLDINGS)) for row in rows]
    print()
    table = ([str(row + 1), *(shown(name, row) for name in columns), held] for row, held in zip(rows, holdings))
    print_table(["#", *headings, "largest holdings"], table, [len(columns) + 1])
    if len(result) == 1:
        print()
        print_table(["asset", "weight"], ((name, f"{weight:.2%}") for name, weight in largest(0, 40)), [0])
    run = result.run
    print(
        f"\n{len(result):,} portfolio{'s' * (len(result) > 1)} by {printable(run['settings']['algorithm'])}: "
        f"{run['evaluations']:,} "
        f"evaluations in {run['search_seconds']:.2f} s, after {run['compile_seconds']:.2f} s of compiling."
    )
