"""What a table says of its values' units: their currencies, and whether they are logarithms."""

import re
from collections.abc import Iterable, Sequence

from jaxport.errors import listed
from jaxport.notes import Code, warning
from jaxport.tables.cells import Cell, cell_at, label
from jaxport.tables.layout import Layout
from jaxport.tables.numbers import is_missing, is_number
from jaxport.tables.sheets import Sheet
from jaxport.tables.vocabulary import CURRENCIES, mentions, term, terms

_CURRENCY_HEADINGS = terms("holdings", "currency")
_CODES = "|".join(CURRENCIES)
_SIGNS = {"$": "USD", "\u20ac": "EUR", "\u00a3": "GBP", "\u00a5": "JPY", "\u20b9": "INR", "GBX": "GBp"}
_IN_A_NUMBER = re.compile(rf"[$\u20ac\u00a3\u00a5\u20b9]|{_CODES}", re.IGNORECASE)
_IN_A_HEADING = re.compile(rf"[(\[ _-]([$\u20ac\u00a3\u00a5\u20b9]|{_CODES})[)\]]?$", re.IGNORECASE)
_LOG_OF_RETURNS = re.compile(
    r"(?:log|logarithmic|continuous|(?:^|_)ln?)_?(?:rets?|returns?|rendite)(?:_|$)"
    r"|ret(?:urns?)?_log|continuously_compounded|^dlog"
)
# After a ticker, LN is London.
_LOG_OF_ANYTHING = re.compile(r"(?:^|_)log(?:_|$)|^ln_")
_SAMPLED_ROWS = 20


def currency_code(cell: Cell) -> str:
    """Return one spelling for each currency. A last small letter marks its hundredth, as in GBp for pence.

    >>> [currency_code(text) for text in ("usd", "$", "GBp", "GBX", "Eur")]
    ['USD', 'USD', 'GBp', 'GBp', 'EUR']
    """
    text = label(cell)
    code = text if text[:-1].isupper() else text.upper()
    return _SIGNS.get(code, code)


def are_currencies(heading: Cell, cells: Iterable[Cell]) -> bool:
    """Tell whether a column is headed as one of currencies, or holds only their codes."""
    words = {label(cell).casefold() for cell in cells if not is_missing(cell)}
    is_headed = mentions(heading, _CURRENCY_HEADINGS) and all(map(str.isalpha, words))
    return bool(words) and (is_headed or words <= CURRENCIES)


def currency_column(sheet: Sheet, layout: Layout) -> int | None:
    """Return the column of currencies, where each row is about one asset and the values' heading names none."""
    rows = [cells for _, cells in sheet.head[layout.start :][:_SAMPLED_ROWS]]
    for column, heading in enumerate(() if _IN_A_HEADING.search(layout.value_heading) else layout.header):
        if column != layout.asset_column and are_currencies(heading, (cell_at(row, column) for row in rows)):
            return column
    return None


def currency_of_number(cell: Cell) -> str | None:
    match = _IN_A_NUMBER.search(cell) if isinstance(cell, str) else None
    return currency_code(match[0]) if match and is_number(cell) else None


def currency_of_column(sheet: Sheet, layout: Layout, column: int) -> str | None:
    """Return the currency that a column's heading, a row of units or its first numbers name."""
    for _, cells in sheet.head[: layout.start][-3:]:
        text = label(cell_at(cells, column))
        if match := _IN_A_HEADING.search(text):
            return currency_code(match[1])
        if text.casefold() in CURRENCIES and text != layout.columns[column]:
            return currency_code(text)
    first = next((x for _, row in sheet.head[layout.start :] if not is_missing(x := cell_at(row, column))), None)
    return currency_of_number(first)


def notes_on_currencies(name: str, currencies: Iterable[set[str]]) -> list[str]:
    if len(found := sorted(set().union(*currencies))) < 2:
        return []
    text = (
        f"{name} is in several currencies: {listed(found, 8)}. None is converted, so each return is in its asset's "
        "own, and the risk of the exchange rates is left out. Convert the values to one currency to include it."
    )
    return [warning(Code.SEVERAL_CURRENCIES, text)]


def are_logarithms(sheet: Sheet, layout: Layout, kind: str | None) -> bool:
    """Tell whether the headings of the values say so. If only a title or some of them do, that is a warning."""
    if layout.value_heading:
        headings: Sequence[Cell] = [layout.value_heading]
    else:
        headings = list(layout.columns.values())
    logs = [heading for heading in headings if _LOG_OF_RETURNS.search(term(heading))]
    if len(logs) == len(headings) or all(_LOG_OF_ANYTHING.search(term(heading)) for heading in headings):
        return True
    titles = (" ".join(map(label, cells)) for _, cells in sheet.head[: layout.start - 1])
    hint = next((text for text in (sheet.name, *titles, *logs) if _LOG_OF_RETURNS.search(term(text))), None)
    if hint is not None and kind not in ("log", "prices") and layout.kind != "prices":
        text = f"{label(hint)[:60]!r} speaks of log returns, but the values were not taken for such. If they all are, "
        sheet.notes.append(warning(Code.LOG_RETURNS, f"{text}pass --kind log, or give exp(r) - 1."))
    return False
