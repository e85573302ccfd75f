"""Tables as Markdown and LaTeX, with every cell kept as plain text."""

import re

import pandas as pd

_LATEX = {"\\": r"\textbackslash{}", "~": r"$\sim$", "^": r"\^{}", "<": "$<$", ">": "$>$", "|": "$|$", "[": "{[}"}


def _cells(table: pd.DataFrame) -> list[list[str]]:
    rows = [list(table.columns), *table.to_numpy(object)]
    return [[f"{x:.5g}" if isinstance(x, float) else " ".join(str(x).split()) for x in row] for row in rows]


def markdown(table: pd.DataFrame) -> str:
    special = re.compile(r"[\\`*\[\]<>|&]|(?<!\w)_|_(?!\w)|~(?=.)")
    header, *rows = ([special.sub(r"\\\g<0>", cell) for cell in row] for row in _cells(table))
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows))


def latex(table: pd.DataFrame) -> str:
    def escaped(cell: str) -> str:
        return re.sub(r"[\\~^<>|\[&%$#_{}]", lambda match: _LATEX.get(match[0], "\\" + match[0]), cell)

    header, *rows = (" & ".join(map(escaped, row)) + " \\\\\n" for row in _cells(table))
    return (
        f"\\begin{{tabular}}{{{'l' * len(table.columns)}}}\n\\hline\n{header}\\hline\n{''.join(rows)}\\hline\n"
        f"\\end{{tabular}}\n"
    )
