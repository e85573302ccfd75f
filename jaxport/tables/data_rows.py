"""The rows of data under a header, without the remarks and totals among them."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import chain

from jaxport.errors import InputError
from jaxport.notes import Code, warning
from jaxport.tables.cells import Cell, Row, cell_at, has_digit, label
from jaxport.tables.dates import is_date
from jaxport.tables.layout import Layout
from jaxport.tables.numbers import is_missing, is_number
from jaxport.tables.sheets import Sheet
from jaxport.tables.vocabulary import mentions, terms

_MOST_NOTES = 20
_SUMMARIES = terms("rows", "summaries")


def data_rows(sheet: Sheet, layout: Layout) -> Iterator[Row]:
    """Return the first table's rows, checked and padded to the header's width."""
    above = [cells for _, cells in sheet.head[max(0, layout.start - 3) : layout.start]]
    width = max(map(len, above))
    last = max(layout.columns)
    unnamed = [c for c in range(min(layout.columns), width) if not any(label(cell_at(row, c)) for row in above)]
    unnamed = [c for c in unnamed if c != layout.date_column]
    after_remark = False
    # Rows of numbers with neither a date nor a known label. They may open or close the table, but not part it.
    strays: list[Row] = []
    has_begun = False

    def note(text: str) -> None:
        if len(sheet.notes) < _MOST_NOTES:
            sheet.notes.append(text)

    for line, cells in sheet.rows_from(layout.start):
        stamp = None if layout.date_column is None else cell_at(cells, layout.date_column)
        is_header = cells == above[-1]
        is_dated = _holds_date(stamp)
        if is_header or not (is_dated or any(map(is_number, cells)) or all(map(is_missing, cells))):
            if after_remark and (is_header or sum(map(bool, map(label, cells))) >= max(2, width - 1)):
                sheet.notes.append(
                    warning(Code.SKIPPED_DATA, f"another table starts at line {line}, and was not read.")
                )
                break
            note(f"Skipped line {line}, which holds no data.")
            after_remark = True
            continue
        after_remark = False
        if not is_dated and (summary := _summary_label(cells, layout)):
            note(f"Skipped line {line} ({summary}), which sums up other rows.")
        elif layout.date_column is not None and not is_dated:
            if has_digit(stamp):
                raise _no_date(sheet, layout, (line, cells))
            if has_begun:
                strays.append((line, cells))
            else:
                note(warning(Code.SKIPPED_DATA, f"skipped line {line}, above the table, with numbers but no date."))
        elif strays:
            raise _no_date(sheet, layout, strays[0])
        elif any(map(label, chain(cells[width:], (cell_at(cells, c) for c in unnamed)))):
            raise InputError(
                f"{sheet.name}, line {line} has a value under no heading. Name the column, quote numbers with commas, "
                "or say where the header is with --header-row."
            )
        else:
            has_begun = True
            if len(cells) <= last and sheet.delimiter:
                note(warning(Code.UNREADABLE_CELLS, f"line {line} is cut short; its last values count as missing."))
            yield line, cells + [None] * (width - len(cells))
    if strays:
        lines = f"line {strays[0][0]}" + f" to {strays[-1][0]}" * (len(strays) > 1)
        sheet.notes.append(warning(Code.SKIPPED_DATA, f"skipped {lines}, under the table, with numbers but no date."))


@lru_cache(maxsize=2**16)  # a long table, and each file of a folder, repeats the same dates
def _holds_date(cell: Cell) -> bool:
    return is_date(cell, serials=True)


def _summary_label(cells: list[Cell], layout: Layout) -> str | None:
    """Return the label of a row of totals or averages, which stands where a date or the row's number would."""
    labels = chain(cells[: min(layout.columns)], [cell_at(cells, layout.date_column or 0)])
    return next((label(cell)[:40] for cell in labels if isinstance(cell, str) and mentions(cell, _SUMMARIES)), None)


def _no_date(sheet: Sheet, layout: Layout, row: Row) -> InputError:
    stamp = label(cell_at(row[1], layout.date_column or 0))
    return InputError(
        f"{sheet.name}, line {row[0]}: {stamp[:40]!r} is not a date. Write it as 2024-01-31, or remove the row."
    )
