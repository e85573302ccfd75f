"""Tells the rows of a fund's or a broker's export apart: assets, cash, totals and headings."""

from collections.abc import Collection, Mapping
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from jaxport.errors import InputError, listed, unknown
from jaxport.notes import Code, warning
from jaxport.tables.numbers import is_formula_error, is_missing, is_number
from jaxport.tables.records import Records
from jaxport.tables.vocabulary import CURRENCIES, mentions, term, terms

_CASH = terms("holdings", "cash")
_CASH_FUNDS = terms("holdings", "cash_funds")
_TOTAL = terms("holdings", "total")
_WHOLE = terms("holdings", "whole")
# A row is a total if it is within this share of the sum of other rows.
_TOTAL_ROUNDING = 0.002


class Lines(NamedTuple):
    """For each row that is left in the records."""

    assets: list[str]
    is_cash: np.ndarray


class _Row(NamedTuple):
    line: int
    name: str
    is_known: bool
    texts: tuple[str, ...]  # its other cells, without the amounts
    amounts: tuple[str, ...]

    @property
    def shown(self) -> str:
        words = max((text for text in self.texts if not is_number(text)), key=len, default="")
        return f"{words if is_missing(self.name) else self.name} (line {self.line})".strip()


def lines_in(records: Records, amount_columns: Mapping[str, int], known: Collection[str]) -> Lines:
    """Drop the rows that hold neither an asset nor cash. A row that names an asset of the market always stays."""
    records.check_formulas(records.asset_column)
    rows = _rows_of(records, list(amount_columns.values()), known)
    # An account's type can be "Cash" on every row. Then it says nothing of any one.
    vague = {c for row in rows if row.is_known for c, text in enumerate(row.texts) if term(text) in _CASH}

    def is_cash(row: _Row) -> bool:
        texts = [text for c, text in enumerate(row.texts) if c not in vague]
        return not row.is_known and (is_missing(row.name) or _names_cash(row.name) or any(map(_describes_cash, texts)))

    for row in rows:
        if is_cash(row) and not _has_amount(row) and any(map(is_number, row.texts)):
            records.notes.append(
                warning(
                    Code.DOUBTFUL_HOLDINGS, f"in {records.name}, the cash of {row.shown} is in no column that was read."
                )
            )
    skipped = [row.line for row in rows if not (row.is_known or _has_amount(row))]
    rows = _kept(records, rows, skipped)
    amounts = np.nan_to_num(records.numbers(*amount_columns.values()))
    worthless = [row.line for row, amount in zip(rows, amounts[:, 0]) if amount == 0 and not row.is_known]
    # In a plain list of weights, an unknown name is more likely a mistake than an instrument worth nothing.
    more = [*_totals(rows, amounts), *(worthless if len(amount_columns) > 1 else ())]
    rows = _kept(records, rows, more)
    if skipped := sorted({*skipped, *more}):
        records.notes.append(f"Skipped line {listed(skipped)} of {records.name}, with a total or with no holding.")
    cash = [row for row in rows if is_cash(row)]
    if all(is_missing(row.name) and not any(map(_describes_cash, row.texts)) for row in rows):
        raise records.no_names()
    if not any(row.is_known for row in rows):
        for row in (row for row in rows if not (is_missing(row.name) or _names_cash(row.name))):
            raise unknown(f"asset in {records.name}:", row.name, sorted(known))
    _note_cash(records, cash)
    return Lines([row.name for row in rows], np.array([is_cash(row) for row in rows]))


def _rows_of(records: Records, amount_columns: list[int], known: Collection[str]) -> list[_Row]:
    # Brokers mark some symbols with stars.
    names = [name if name in known else name.rstrip("*") for name in records.labels(records.asset_column)]
    others = [c for c in range(len(records.headings)) if c not in amount_columns]
    texts, amounts = (zip(*map(records.labels, columns)) for columns in (others, amount_columns))
    return [_Row(line, x, x in known, *cells) for line, x, *cells in zip(records.lines, names, texts, amounts)]


def _has_amount(row: _Row) -> bool:
    return any(is_number(cell) or is_formula_error(cell) for cell in row.amounts)


def _kept(records: Records, rows: list[_Row], skipped_lines: list[int]) -> list[_Row]:
    skipped = set(skipped_lines)
    if not (kept := [row for row in rows if row.line not in skipped]):
        raise InputError(f"{records.name} lists no holdings. Check the file.")
    records.keep(row.line not in skipped for row in rows)
    return kept


def _names_cash(name: str) -> bool:
    return term(name) in CURRENCIES or _describes_cash(name)


def _describes_cash(text: str) -> bool:
    """The word itself must open or close the text, as in "USD Cash" and not in "US Cash Flow ETF"."""
    words = term(text).split("_")
    return words[0] in _CASH or words[-1] in _CASH or mentions(text, _CASH_FUNDS)


def _totals(rows: list[_Row], amounts: np.ndarray) -> list[int]:
    """Return the lines of totals.

    A fund's name can have that word too, so unless it stands alone the sum must be right.
    """
    lines = []
    kept = list[int]()
    for index, row in enumerate(rows):
        if not row.is_known and _is_total(row, amounts[index], _sums_for(index, kept, rows, amounts)):
            lines.append(row.line)
        else:
            kept.append(index)
    return lines


def _labels(row: _Row) -> list[str]:
    return [term(text) for text in (row.texts if is_missing(row.name) else [row.name]) if text]


def _sums_for(index: int, above: list[int], rows: list[_Row], amounts: np.ndarray) -> np.ndarray:
    """Return what the row could be the total of: the last few rows above it, all of those, or at the top all below."""
    labels = _labels(rows[index])
    if any(map(_describes_cash, labels)):
        above = list(takewhile(lambda i: not rows[i].is_known, above[::-1]))[::-1]
    elif not above:
        says_total = any(label.startswith(_TOTAL) for label in labels)
        return amounts[index + 1 :].sum(0, keepdims=True) if says_total else amounts[:0]
    sums = np.cumsum(amounts[above[::-1]], 0)
    if any(label.startswith(_TOTAL) or label.endswith(_TOTAL) for label in labels):
        return sums
    is_unlabelled = is_missing(rows[index].name) and all(x in CURRENCIES or not x[:1].isalpha() for x in labels)
    return sums[-1:] if is_unlabelled and len(above) > 1 else sums[:0]


def _is_total(row: _Row, amount: np.ndarray, sums: np.ndarray) -> bool:
    is_bare = any(mentions(label, _TOTAL) and set(label.split("_")) <= {*_TOTAL, *_WHOLE} for label in _labels(row))
    return is_bare or bool(((abs(sums - amount) <= _TOTAL_ROUNDING * abs(sums)) & (sums != 0)).any())


def _note_cash(records: Records, cash: list[_Row]) -> None:
    """It is sure only where the row's own name says so, or it has no name and its description does."""
    sure = [x for x in cash if (any(map(_describes_cash, x.texts)) if is_missing(x.name) else _names_cash(x.name))]
    if sure:
        records.notes.append(f"Counted as cash in {records.name}: {listed(row.shown for row in sure)}.")
    if unsure := [row.shown for row in cash if row not in sure]:
        records.notes.append(
            warning(
                Code.DOUBTFUL_HOLDINGS,
                f"counted as cash, with no asset of the market in {records.name}: {listed(unsure)}.",
            )
        )
