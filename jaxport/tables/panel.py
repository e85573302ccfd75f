"""A table of prices or returns, wide or long, as values by period and asset."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from itertools import chain

import numpy as np

from jaxport.checks import check_distinct, check_size
from jaxport.errors import InputError, listed
from jaxport.tables.dates import day_of, is_date, parse_dates
from jaxport.tables.layout import Layout, cell_at, layout_of
from jaxport.tables.numbers import Numbers, is_missing, is_number
from jaxport.tables.sheets import Row, Sheet, label

_MOST_NOTES = 20


@dataclass
class Panel:
    name: str
    assets: list[str]
    values: np.ndarray  # (T, N), oldest first, NaN where missing
    dates: np.ndarray | None
    kind: str | None  # where the file itself says so
    notes: list[str] = field(default_factory=list)

    def when(self, row: int) -> str:
        return f"in row {row + 1}" if self.dates is None else f"on {day_of(self.dates[row])}"


def read_panel(sheet: Sheet, date_order: str | None = None, kind: str | None = None) -> Panel:
    layout = layout_of(sheet, kind)
    columns, names = list(layout.columns), list(layout.columns.values())
    check_distinct(names, sheet.name)
    check_size(len(names))
    numbers = Numbers(sheet, (cell_at(cells, c) for _, cells in sheet.head[layout.start :] for c in columns))
    rows, stamps, owners = [], [], []
    for line, cells in _data_rows(sheet, layout):
        rows.append(numbers.row([cells[c] for c in columns], line, names))
        stamps.append(cells[layout.date_column or 0])
        if layout.asset_column is not None:
            owners.append(label(cells[layout.asset_column]))
        check_size(len(names), len(rows))
    if numbers.saw_percent:
        if numbers.saw_bare:
            raise InputError(f"{sheet.name} has values with and without a percent sign. Write them all one way.")
        sheet.notes.append("Values with a percent sign were divided by 100.")
    dates = None if layout.date_column is None else parse_dates(sheet.name, stamps, date_order, sheet.notes)
    values = np.array(rows).reshape(-1, len(names))
    panel = Panel(sheet.name, names, values, dates, "returns" if numbers.saw_percent else layout.kind, sheet.notes)
    return _in_order(panel) if layout.asset_column is None else _pivoted(panel, owners)


def _data_rows(sheet: Sheet, layout: Layout) -> Iterator[Row]:
    """The first table's rows, checked and padded to the header's width, without the remarks between them."""
    above = [cells for _, cells in sheet.head[max(0, layout.start - 3) : layout.start]]
    width, last = max(map(len, above)), max(layout.columns)
    unnamed = [c for c in range(min(layout.columns), width) if not any(label(cell_at(row, c)) for row in above)]
    unnamed = [c for c in unnamed if c != layout.date_column]
    holds_date, after_remark = cache(lambda cell: is_date(cell, serials=True)), False

    def note(text: str) -> None:
        if len(sheet.notes) < _MOST_NOTES:
            sheet.notes.append(text)

    for line, cells in sheet.rows_from(layout.start):
        stamp = None if layout.date_column is None else cell_at(cells, layout.date_column)
        is_header = cells == above[-1]
        if is_header or not (holds_date(stamp) or any(map(is_number, cells)) or all(map(is_missing, cells))):
            if after_remark and (is_header or sum(map(bool, map(label, cells))) >= max(2, width - 1)):
                sheet.notes.append(f"Warning: another table starts at line {line}, and was not read.")
                return
            note(f"Skipped line {line}, which holds no data.")
            after_remark = True
            continue
        after_remark, place = False, f"{sheet.name}, line {line}"
        if layout.date_column is not None and not holds_date(stamp):
            raise InputError(f"{place}: {label(stamp)[:40]!r} is not a date. Correct or remove the row.")
        if any(map(label, chain(cells[width:], (cell_at(cells, c) for c in unnamed)))):
            raise InputError(f"{place} has a value under no heading. Name the column, or quote numbers with commas.")
        if len(cells) <= last and sheet.delimiter:
            note(f"Warning: line {line} is cut short; its last values count as missing.")
        yield line, cells + [None] * (width - len(cells))


def _in_order(panel: Panel) -> Panel:
    if panel.dates is None:
        return panel
    if (np.diff(panel.dates) < np.timedelta64(0, "s")).any():
        panel.notes.append("Rows were sorted, oldest first.")
    order = np.argsort(panel.dates, kind="stable")
    panel.dates, panel.values = panel.dates[order], panel.values[order]
    repeats = np.flatnonzero(np.diff(panel.dates) == np.timedelta64(0, "s"))
    for row in repeats:
        earlier, later = panel.values[row : row + 2]
        differs = (earlier != later) & ~(np.isnan(earlier) & np.isnan(later))
        if differs.any():
            raise _repeated_date(panel, int(row), panel.assets[differs.argmax()])
    if len(repeats):
        panel.notes.append(f"Dropped duplicate rows for {listed(map(day_of, panel.dates[repeats]))}.")
        panel.dates, panel.values = np.delete(panel.dates, repeats), np.delete(panel.values, repeats, 0)
    return panel


def _repeated_date(panel: Panel, row: int, asset: str) -> InputError:
    return InputError(
        f"{panel.name} has a duplicate date: {asset} has two different values {panel.when(row)}. Remove one."
    )


def _pivoted(long: Panel, owners: list[str]) -> Panel:
    assert long.dates is not None
    if "" in owners:
        raise InputError(
            f"{long.name} has a row {long.when(owners.index(''))} that names no asset. Name it or remove the row."
        )
    position = {name: i for i, name in enumerate(dict.fromkeys(owners))}
    dates, rows = np.unique(long.dates, return_inverse=True)
    check_size(len(position), len(dates))
    columns, given = np.array([position[name] for name in owners]), ~np.isnan(long.values[:, 0])
    values = np.full((len(dates), len(position)), np.nan)
    values[rows[given], columns[given]] = long.values[given, 0]
    overwritten = given & (values[rows, columns] != long.values[:, 0])
    if overwritten.any():
        raise _repeated_date(long, int(overwritten.argmax()), owners[overwritten.argmax()])
    return Panel(long.name, list(position), values, dates, long.kind, long.notes)
