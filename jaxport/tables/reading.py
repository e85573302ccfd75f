"""One table of prices or returns, in any layout, read into a panel."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import cycle, groupby

import numpy as np

from jaxport.checks import check_distinct, check_size
from jaxport.errors import InputError, listed
from jaxport.notes import Code, warning
from jaxport.tables import plausibility, units
from jaxport.tables.cells import Cell, cell_at, label
from jaxport.tables.data_files import stem_of
from jaxport.tables.data_rows import data_rows
from jaxport.tables.dates import parse_dates, period_named_by
from jaxport.tables.header import find_start
from jaxport.tables.layout import Layout, layout_of, on_one_line
from jaxport.tables.numbers import Numbers, is_missing, rough_numbers
from jaxport.tables.panel import Panel, in_order, pivoted
from jaxport.tables.price_or_return import price_or_return
from jaxport.tables.sheets import Reading, Sheet
from jaxport.tables.vocabulary import term, terms

_CODED_PRICES = terms("coded", "prices")
_CODED_RETURNS = terms("coded", "returns")
_RETURN_CODES = (-66, -77, -88, -99)
_ROWS_TO_A_REPORT = 50


def checked_layout(sheet: Sheet, reading: Reading, kind: str | None) -> Layout:
    """What the user has stated is not doubted."""
    start = find_start(sheet, reading)
    if reading.header_row is None:
        plausibility.check_rows_above(sheet, start)
    layout = layout_of(sheet, start, reading, kind)
    if reading.header_row is None:
        plausibility.check_names(sheet, layout)
    if layout.kind is None and not reading.value_columns:
        plausibility.check_for_bars(sheet, layout)
    layout = layout._replace(columns=on_one_line(layout.columns))
    check_distinct(layout.columns.values(), sheet.name)
    check_size(len(layout.columns))
    return layout


def read_panel(
    sheet: Sheet, layout: Layout, reading: Reading, kind: str | None, report: Callable[[float], None]
) -> Panel:
    """`report` is told the fraction done."""
    columns = list(layout.columns)
    names = list(layout.columns.values())
    numbers = Numbers(sheet, _texts_of_head(sheet, layout))
    has_letter_codes = term(layout.value_heading) in _CODED_RETURNS
    currency_column = units.currency_column(sheet, layout)
    keys = {layout.date_column, layout.asset_column, layout.id_column, layout.return_column, currency_column}
    first_values = (cell_at(cells, columns[0]) for _, cells in sheet.head[layout.start :])
    if layout.asset_column is not None and any(map(units.currency_of_number, first_values)):
        keys.add(columns[0])
    beside: dict[int, list[Cell]] = {column: [] for column in keys if column is not None}
    rows = []
    for line, cells in data_rows(sheet, layout):
        chosen = [cells[c] for c in columns]
        rows.append(numbers.row([None] if has_letter_codes and _is_letter(chosen[0]) else chosen, line, names))
        for column, kept in beside.items():
            kept.append(cells[column])
        check_size(len(names), len(rows))
        if sheet.length and len(rows) % _ROWS_TO_A_REPORT == 0:
            report(len(rows) / sheet.length)
    if not rows:
        raise InputError(f"{sheet.name} has no rows of data under its header. Check --header-row and --date-column.")
    _note_marks(sheet, numbers)
    dates = None
    date_order = None
    if layout.date_column is not None:
        dates, date_order = parse_dates(sheet.name, beside[layout.date_column], reading.dates, sheet.notes)
    owners = None if layout.asset_column is None else _owners(sheet, layout, beside, dates, reading)

    def panel_of(values: np.ndarray, heading: str, stated: str | None) -> Panel:
        panel = Panel(sheet.name, names, _decoded(values, heading, sheet.notes), dates, stated, sheet.notes)
        panel.date_order = date_order
        panel.period = None if layout.date_column is None else period_named_by(beside[layout.date_column][0])
        return in_order(panel) if owners is None else pivoted(panel, owners)

    panel = panel_of(np.array(rows), layout.value_heading, "returns" if numbers.saw_percent else layout.kind)
    panel.is_log = units.are_logarithms(sheet, layout, kind)
    codes = None if currency_column is None else beside[currency_column]
    panel.currencies = _currencies(sheet, layout, owners, codes, beside.get(columns[0]))
    if layout.kind is None and owners is None and not reading.value_columns:
        plausibility.check_for_fields(panel)
    if layout.return_column is None:
        return panel
    heading = label(layout.header[layout.return_column])
    try:
        returns = panel_of(rough_numbers(sheet, [[cell] for cell in beside[layout.return_column]], [0]), heading, None)
    except InputError:  # repeated rows differ in this column, which is only a check
        return panel
    return price_or_return(panel, replace(returns, name=heading), layout.value_heading, may_switch=kind is None)


def _texts_of_head(sheet: Sheet, layout: Layout) -> list[str]:
    """Return the first rows' values that are text, since only those show how the numbers are written."""
    return [
        cell
        for _, cells in sheet.head[layout.start :]
        for column, cell in enumerate(cells)
        if isinstance(cell, str) and column in layout.columns
    ]


def _currencies(
    sheet: Sheet, layout: Layout, owners: list[str] | None, codes: list[Cell] | None, values: list[Cell] | None
) -> dict[str, set[str]]:
    """Return each asset's currencies: from a column of `codes`, the signs of long `values`, or the headings."""
    found: Iterable[tuple[str, str | None]]
    if codes is not None:
        pairs = set(zip(owners or cycle(layout.columns.values()), codes))
        found = ((name, units.currency_code(code)) for name, code in pairs if not is_missing(code))
    elif owners is not None:
        found = ((name, units.currency_of_number(cell)) for name, cell in dict(zip(owners, values or ())).items())
    else:
        found = ((name, units.currency_of_column(sheet, layout, column)) for column, name in layout.columns.items())
    currencies: dict[str, set[str]] = {}
    for name, code in found:
        if code:
            currencies.setdefault(name, set()).add(code)
    return currencies


def _is_letter(cell: Cell) -> bool:
    return isinstance(cell, str) and len(cell.strip()) == 1 and cell.strip().isalpha()


def _note_marks(sheet: Sheet, numbers: Numbers) -> None:
    if numbers.saw_percent:
        if numbers.saw_bare:
            raise InputError(
                f"{sheet.name} has values with and without a percent sign. Write them all one way, or pick the "
                "columns with --value-column."
            )
        sheet.notes.append("Values with a percent sign were divided by 100.")
    if numbers.formula_errors:
        sheet.notes.append(
            warning(
                Code.UNREADABLE_CELLS, f"formula errors count as missing values: {listed(numbers.formula_errors, 3)}."
            )
        )


def _decoded(values: np.ndarray, heading: str, notes: list[str]) -> np.ndarray:
    """Remove the codes that CRSP puts among its prices and returns."""
    if term(heading) in _CODED_PRICES and (values <= 0).any():
        notes.append(f"Under {heading}, a minus sign marks a midpoint of bid and ask, and zero a missing price.")
        return np.where(values == 0, np.nan, abs(values))
    if term(heading) in _CODED_RETURNS:
        coded = np.isin(values, _RETURN_CODES)
        if coded.any() and not (values[~coded] < -1).any():  # in percent, they could be real losses
            notes.append(f"Under {heading}, {coded.sum():,} codes such as {values[coded][0]:g} count as missing.")
            return np.where(coded, np.nan, values)
    return values


def _owners(
    sheet: Sheet, layout: Layout, beside: dict[int, list[Cell]], dates: np.ndarray | None, reading: Reading
) -> list[str]:
    """Return the asset of each row of a long table. One that changes its name goes by the latest throughout."""
    assert layout.asset_column is not None and dates is not None
    names = [label(cell) for cell in beside[layout.asset_column]]
    if layout.id_column is not None:
        ids = [label(cell) for cell in beside[layout.id_column]]
    elif reading.asset_column is None and _follow_one_another(names, dates):
        ids = [stem_of(sheet.name)] * len(names)
    else:
        return names
    if "" in ids:
        return names
    latest = {ids[row]: names[row] for row in np.argsort(dates, kind="stable") if names[row]}
    uses = Counter(latest.values())
    name_of = {key: latest[key] if uses[latest.get(key, "")] == 1 else key for key in set(ids)}
    owners = [name_of[key] for key in ids]
    if changed := dict.fromkeys(owner for owner, name in zip(owners, names) if owner != name):
        sheet.notes.append(f"Followed through names that change, repeat or are missing: {listed(changed)}.")
    return owners


def _follow_one_another(names: list[str], dates: np.ndarray) -> bool:
    """Tell whether each name starts only after the last has ended, as when one asset's ticker changes."""
    if len(np.unique(dates)) < len(dates):
        return False
    return len(list(groupby(names[row] for row in np.argsort(dates)))) == len(set(names))
