"""The holdings of many accounts, from one table with a column that names them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxport.errors import InputError, listed
from jaxport.inputs.amount_columns import AMOUNT_HEADINGS, amount_columns
from jaxport.inputs.holdings import Export, Valuation, no_prices
from jaxport.market.market import Market
from jaxport.market.side_flags import errors_with_own_flags, notes_with_own_flags
from jaxport.market.sources import side_reading
from jaxport.notes import Code, warning
from jaxport.problem.positions import HELD, Positions, check_none_left_out
from jaxport.tables.header import column_in
from jaxport.tables.numbers import is_missing
from jaxport.tables.records import Records
from jaxport.tables.sheets import Source
from jaxport.tables.vocabulary import mentions, terms

_ACCOUNT, _CASH_FLOW, _TOTAL = (terms("holdings", key) for key in ("account", "cash_flow", "total"))


class Account(NamedTuple):
    """One account, before its cash flow."""

    holdings: dict[str, float]  # fractions of the capital
    capital: float | None  # unknown if the table has only weights
    cash_flow: float | None  # its own, if the table gives one
    notes: list[str]


class BookFile:
    """The layout is read once for the whole table, so that every account is read alike."""

    def __init__(
        self, source: Source, data: Mapping[str, Any], account_column: str | None, market: Market, notes: list[str]
    ) -> None:
        self._data = data
        self._assets = Positions(market.names, market.left_out)
        self._left_out = market.left_out
        self._known = {*market.names, *market.left_out}
        with side_reading(data, "holdings", notes) as reading:
            expected = [*_ACCOUNT, *(word for words in AMOUNT_HEADINGS.values() for word in words)]
            records = Records.read(source, reading, expected, "the holdings")
            records.name_assets_by_best_match(self._known)
            self._account_column = _account_column(records, account_column)
            if self._account_column == records.asset_column:
                raise InputError(
                    f"No column of {records.name} names the market's assets. Add one, or name it with --asset-column."
                )
            self._flow_columns = _at_most_one(records, records.find_like(_CASH_FLOW), "cash flows", "Keep one")
            self._columns = amount_columns(records, self._known, data.get("holdings_kind"), is_benchmark=False)
            _drop_totals(records, self._account_column)
            self._parts = records.split_by(self._account_column)
            notes += [*records.notes, *_notes_on_spelling(records, self._account_column)]
        self.name = records.name

    @property
    def has_quantities(self) -> bool:
        return "quantity" in self._columns

    def accounts(self, prices: Mapping[str, float], net: float, in_money: bool) -> dict[str, Account | InputError]:
        """Return each account, or why it cannot be read. With `prices` its quantities are valued."""
        measure = "quantity" if prices else next((x for x in ("value", "weight") if x in self._columns), None)
        if measure is None:
            raise no_prices(self.name)
        if in_money and measure == "weight":
            raise InputError(
                f"in_money needs each account's capital, and {self.name} has only weights. Give it a column of "
                "quantities or values, or state the amounts as fractions."
            )
        accounts: dict[str, Account | InputError] = {}
        for name, records in self._parts.items():
            try:
                with errors_with_own_flags("holdings"):
                    accounts[name] = self._account(records, measure, Valuation(prices, None, net=net), in_money)
            except InputError as error:
                accounts[name] = error
        return accounts

    def _account(self, records: Records, measure: str, valuation: Valuation, in_money: bool) -> Account:
        flow = _cash_flow(records, self._flow_columns[0], in_money) if self._flow_columns else None
        # An account's name must not pass for a description of cash, nor its flow for a position's value.
        records.clear([self._account_column, *self._flow_columns])
        export = Export(records, self._known, self._columns, self._data.get("holdings_side_column"), valuation.net)
        check_none_left_out(export.held, self._left_out, HELD)
        self._assets.mask(export.held, records.name)
        if measure == "weight":
            holdings = export.stated_weights() or {}
            capital = None
        else:
            holdings, capital = export.account_worth(valuation.prices)
        return Account(holdings, capital, flow, notes_with_own_flags(records.notes, "holdings"))


def _account_column(records: Records, stated: str | None) -> int:
    if stated is not None:
        return column_in(records.headings, stated, "--account-column")
    found = [column for column in records.find_like(_ACCOUNT) if not records.is_in_percent(column)]
    if not found:
        raise InputError(
            f"{records.name} needs a column named account; it has {listed(filter(None, records.headings), 8)}. Name "
            "one with --account-column, or for a single portfolio use jaxport solve."
        )
    return _at_most_one(records, found, "accounts", "Name the right one with --account-column")[0]


def _at_most_one(records: Records, columns: list[int], what: str, fix: str) -> list[int]:
    if len(columns) > 1:
        headings = listed(records.headings[column] for column in columns)
        raise InputError(f"{records.name} has several columns of {what}: {headings}. {fix}.")
    return columns


def _drop_totals(records: Records, account_column: int) -> None:
    """A position with no account would be missing from the capital of one, and nothing tells which."""
    records.check_formulas(account_column)
    skipped = []
    for line, account, asset in zip(records.lines, *map(records.labels, (account_column, records.asset_column))):
        if not account and not is_missing(asset) and not mentions(asset, _TOTAL):
            raise InputError(f"{records.name}, line {line} has {asset} in no account. Name the account on every row.")
        if not account or (is_missing(asset) and mentions(account, _TOTAL)):
            skipped.append(line)
    if len(skipped) == len(records.lines):
        raise InputError(f"{records.name} lists no holdings. Check the file.")
    if skipped:
        records.notes.append(f"Skipped line {listed(skipped)} of {records.name}, with a total or with no account.")
        records.keep(~np.isin(records.lines, skipped))


def _notes_on_spelling(records: Records, column: int) -> list[str]:
    """Some systems' identifiers do differ only in case, so that merging them needs a warning."""
    spellings = dict(zip(records.labels(column), records.categories(column)))
    merged = [f"{text} as {first}" for text, first in spellings.items() if text != first]
    text = f"in {records.name}, accounts that are spelt alike were read as one: {listed(merged)}."
    return [warning(Code.DOUBTFUL_HOLDINGS, text)] if merged else []


def _cash_flow(records: Records, column: int, in_money: bool) -> float | None:
    heading = records.headings[column]
    if in_money and records.is_in_percent(column):
        raise InputError(f"In {records.name}, {heading} is in percent, but in_money is set. Give an amount of money.")
    flows = records.numbers(column)[:, 0]
    flows = np.unique(flows[~np.isnan(flows)])
    if np.count_nonzero(flows) > 1:
        raise InputError(
            f"In {records.name}, the account has several amounts under {heading}: {listed(f'{x:g}' for x in flows)}. "
            "Give their sum on one row."
        )
    return float(flows.sum()) if len(flows) else None
