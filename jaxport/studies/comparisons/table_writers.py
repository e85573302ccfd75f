"""Writes tables as CSV, Markdown and LaTeX, with every cell kept as plain text."""

import csv
import io
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from jaxport.runtime.files import spreadsheet_safe, write_csv

# From this many rows on, pyarrow writes the CSV, since Python's own writer would take seconds over millions.
_LONG = 1_000


def write_table(path: Path, table: pd.DataFrame) -> None:
    """Floats are written in full, so they read back exactly, and NaN as an empty cell."""
    is_mixed = any(
        kind.kind == "O" and pd.api.types.infer_dtype(table[x]) != "string" for x, kind in table.dtypes.items()
    )
    if len(table) < _LONG or is_mixed:
        write_csv(path, {str(name): ["" if x != x else x for x in cells.tolist()] for name, cells in table.items()})
        return
    heading = io.StringIO()
    csv.writer(heading, lineterminator="\n").writerow(spreadsheet_safe(str(name)) for name in table)
    columns = {str(number): _arrow_column(column) for number, (_, column) in enumerate(table.items())}
    with path.open("wb") as file:
        file.write(heading.getvalue().encode())
        pyarrow.csv.write_csv(pa.table(columns), file, pyarrow.csv.WriteOptions(include_header=False))


def _arrow_column(column: pd.Series) -> pa.Array:
    if pd.api.types.is_numeric_dtype(column):
        values = column.to_numpy()
        # Most assets of a frontier are never held, and a small integer is written sooner than a float.
        return pa.array(values if values.any() else np.zeros(len(values), np.int8), from_pandas=True)
    codes, texts = pd.factorize(column)
    return pa.DictionaryArray.from_arrays(codes.astype(np.int32), [*map(spreadsheet_safe, texts)], mask=codes < 0)


_LATEX = {"\\": r"\textbackslash{}", "~": r"$\sim$", "^": r"\^{}", "<": "$<$", ">": "$>$", "|": "$|$", "[": "{[}"}


class Bold(str):
    """A cell that Markdown and LaTeX set in bold."""


def _cells(table: pd.DataFrame, escaped: Callable[[str], str], bold_format: str) -> list[list[str]]:
    def shown(cell: object) -> str:
        text = escaped(f"{cell:.5g}" if isinstance(cell, float) else " ".join(str(cell).split()))
        return bold_format % text if isinstance(cell, Bold) else text

    return [list(map(shown, row)) for row in (table.columns, *table.to_numpy(object))]


def markdown(table: pd.DataFrame) -> str:
    special = re.compile(r"[\\`*\[\]<>|&]|(?<!\w)_|_(?!\w)|~(?=.)")
    header, *rows = _cells(table, partial(special.sub, r"\\\g<0>"), "**%s**")
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows))


def latex(table: pd.DataFrame) -> str:
    def escaped(cell: str) -> str:
        return re.sub(r"[\\~^<>|\[&%$#_{}]", lambda match: _LATEX.get(match[0], "\\" + match[0]), cell)

    header, *rows = (" & ".join(row) + " \\\\\n" for row in _cells(table, escaped, r"\textbf{%s}"))
    return (
        f"\\begin{{tabular}}{{{'l' * len(table.columns)}}}\n\\hline\n{header}\\hline\n{''.join(rows)}\\hline\n"
        f"\\end{{tabular}}\n"
    )
