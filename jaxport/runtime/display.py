"""Small tables as text and as HTML. Users' text is shown as it is, and never obeyed as markup or escape codes."""

import unicodedata
from collections.abc import Collection, Sequence
from html import escape
from typing import NamedTuple


class Table(NamedTuple):
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: Collection[int] = ()  # the others hold numbers, and are aligned to the right


def printable(text: str) -> str:
    r"""Return the text with control characters spelt out.

    >>> print(printable("a\x1b[31mb"))
    a\x1b[31mb
    """
    hidden = ("Cc", "Cf", "Cs", "Zl", "Zp")
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in hidden else c for c in text)


def table_lines(table: Table) -> list[str]:
    cells = [[printable(cell) for cell in row] for row in (table.headings, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*cells)]

    def aligned(column: int, cell: str) -> str:
        return cell.ljust(widths[column]) if column in table.text_columns else cell.rjust(widths[column])

    return ["  " + "  ".join(aligned(column, cell) for column, cell in enumerate(row)).rstrip() for row in cells]


def table_html(title: str, *tables: Table) -> str:
    def row_html(table: Table, cells: Sequence[str], tag: str) -> str:
        sides = ["left" if column in table.text_columns else "right" for column in range(len(cells))]
        texts = (escape(printable(cell)) for cell in cells)
        return "<tr>" + "".join(f'<{tag} style="text-align: {s}">{x}</{tag}>' for s, x in zip(sides, texts)) + "</tr>"

    parts = [f"<p><b>{escape(title)}</b></p>"]
    for table in tables:
        body = "".join(row_html(table, cells, "td") for cells in table.rows)
        parts.append(f"<table><thead>{row_html(table, table.headings, 'th')}</thead><tbody>{body}</tbody></table>")
    # A notebook would read the text between two dollar signs as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
