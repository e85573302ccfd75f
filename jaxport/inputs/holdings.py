"""Current holdings, from a table of weights or from what a fund or a broker exports."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from jaxport.checks import check_distinct
from jaxport.errors import InputError, listed
from jaxport.inputs.amount_columns import AMOUNT_HEADINGS, PERCENT_SUMS, SAME_PORTFOLIO, amount_columns
from jaxport.inputs.export_rows import lines_in
from jaxport.inputs.sides import short_rows
from jaxport.inputs.stated_values import overriding_values
from jaxport.market.market import Market, origin_of
from jaxport.market.sources import side_reading
from jaxport.notes import Code, warning
from jaxport.problem.constraints import MOST_HELD
from jaxport.problem.positions import HELD, check_none_left_out
from jaxport.tables.records import Records
from jaxport.tables.sheets import Column, Source
from jaxport.tables.vocabulary import mentions, term, terms
from jaxport.tolerances import FEASIBLE

_PARTS, _SNAPSHOT = (terms("holdings", key) for key in ("parts", "snapshot"))
# Rounded percentages, and a small overdraft, can make the holdings add up to this much.
_MOST_SCALED = 1.02
_SAME_CAPITAL = 0.01


class Valuation(NamedTuple):
    """What turns quantities into weights."""

    prices: Mapping[str, float]
    capital: float | None
    stated: Collection[str] = ()  # the assets whose prices are the user's own, and not the last of the market's data
    net: float = 1.0  # what the problem's weights add up to


def check_one_currency(market: Market, priced_by_data: Iterable[str], use: str) -> None:
    """Refuse to add up prices that the market's data give in several currencies."""
    currencies = origin_of(market).currencies or {}
    if len(found := sorted({code for name in priced_by_data for code in currencies.get(name, ())})) > 1:
        raise InputError(
            f"The last prices are in {listed(found, 8)}, and jaxport converts no currency, so they cannot {use}. Give "
            "prices in one currency, in a column named price of the asset table (--assets FILE)."
        )


def no_prices(table: str) -> InputError:
    return InputError(
        f"{table} gives quantities, but there is no current price to value them at. Give it a column of weights or "
        "values, or add a price column to the asset table."
    )


def read_holdings(
    source: Source, data: Mapping[str, Any], file: str, market: Market, valuation: Valuation, notes: list[str]
) -> dict[str, float]:
    """Return weights by asset, from a column of weights, or else of values, or else of quantities.

    `file` is the option that names the source, and `data` has its reading flags.
    """
    with side_reading(data, file, notes) as reading:
        expected = [word for words in AMOUNT_HEADINGS.values() for word in words]
        records = Records.read(source, reading, expected, f"the {file}")
        known = {*market.names, *market.left_out}
        records.name_assets_by_best_match(known)
        candidates = amount_columns(records, known, data.get(f"{file}_kind"), file == "benchmark")
        export = Export(records, known, candidates, data.get(f"{file}_side_column"), valuation.net)
        if list(export.columns) == ["quantity"] and records.value_column is None:
            export.look_for_values(valuation.prices)
        weights = export.stated_weights()
        if weights is None:
            check_none_left_out(export.assets, market.left_out, HELD)
            check_one_currency(market, set(export.assets) - {*valuation.stated}, "value the quantities")
            weights = export.weights_of_quantities(valuation)
        elif valuation.capital is not None:
            weights = export.matched_to_capital(weights, valuation, valuation.capital)
        notes += records.notes
    return weights


class Export:
    """The rows that hold an asset or cash, and their amounts in each measure that the table has."""

    def __init__(
        self, records: Records, known: set[str], candidates: dict[str, list[int]], side: Column | None, net: float
    ) -> None:
        self._net = net
        self.records = records
        self.name = records.name
        self._candidates = candidates
        self.columns = {measure: found[0] for measure, found in self._candidates.items()}
        self.assets, self.is_cash = lines_in(records, self.columns, known)
        self.held = list(compress(self.assets, ~self.is_cash))
        if not any(mentions(heading, _PARTS) for heading in records.headings):
            check_distinct(self.held, self.name)  # they could be the positions of several days, or trades
        elif repeated := [name for name, count in Counter(self.held).items() if count > 1]:
            self._check_one_snapshot()
            records.notes.append(f"Added up the rows that {self.name} has for each of: {listed(repeated)}.")
        is_negative = dict(zip(self.columns, (records.numbers(*self.columns.values()) < 0).T & ~self.is_cash))
        has_signs = any(map(np.any, is_negative.values()))
        self._is_short = short_rows(records, side, list(self.columns.values()), has_signs)
        self._is_short |= is_negative.get("quantity", False)  # the value beside it may have no sign

    def look_for_values(self, prices: Mapping[str, float]) -> None:
        """Take up a column of values under an unknown heading, if it contradicts the quantities."""
        latest = np.array([prices.get(name, np.nan) for name in self.assets])
        if (column := overriding_values(self.records, self.columns["quantity"], self.assets, latest)) is not None:
            self.columns["value"] = column

    def _check_one_snapshot(self) -> None:
        for column, heading in enumerate(self.records.headings):
            if term(heading) in _SNAPSHOT and len(set(self.records.labels(column)) - {""}) > 1:
                raise InputError(
                    f"{self.name} repeats assets, and its column {heading} varies, as in a history of positions or "
                    "trades. Keep only the current positions."
                )

    def _signed(self, measure: str) -> np.ndarray:
        amounts = self.records.numbers(self.columns[measure])[:, 0]
        return np.where(self._is_short, -abs(amounts), amounts)

    def _amounts(self, measure: str) -> np.ndarray:
        records = self.records
        if len(self._candidates.get(measure, ())) > 1:
            headings = listed(records.headings[column] for column in self._candidates[measure])
            raise InputError(
                f"{self.name} has several such columns: {headings}. Name the right one with --value-column."
            )
        amounts = self._signed(measure)
        for row in np.flatnonzero(~np.isfinite(amounts) & ~self.is_cash):
            heading = records.headings[self.columns[measure]]
            raise InputError(
                f"{self.name}, line {records.lines[row]} has no value (or NaN) under {heading}. Fill it in."
            )
        return np.nan_to_num(amounts)

    def _by_asset(self, shares: np.ndarray) -> dict[str, float]:
        summed: dict[str, float] = {}
        for row in np.flatnonzero(~self.is_cash):
            summed[self.assets[row]] = summed.get(self.assets[row], 0.0) + float(shares[row])
        return summed

    def _within_one(self, weights: dict[str, float]) -> dict[str, float]:
        total = sum(weights.values())
        if self._net > 1 or not MOST_HELD < total <= _MOST_SCALED:
            return weights
        self.records.notes.append(f"The holdings in {self.name} add up to {total:.2%}, and were scaled to 100%.")
        return {name: weight / total for name, weight in weights.items()}

    def stated_weights(self) -> dict[str, float] | None:
        """Return the weights, from the column of weights or of values. None if there are only quantities."""
        if "weight" in self.columns:
            weights = self._amounts("weight")
            heading = self.records.headings[self.columns["weight"]]
            in_percent = self.records.is_in_percent(self.columns["weight"])
            if not in_percent and PERCENT_SUMS[0] <= weights.sum() <= PERCENT_SUMS[1]:
                self.records.notes.append(
                    f"The weights in {self.name} add up to {weights.sum():g}, so they are percent."
                )
                weights = weights / 100
                in_percent = True
            if weights.sum() <= _MOST_SCALED * max(self._net, 1):
                return self._within_one(self._by_asset(weights))
            if "value" not in self.columns:  # with it, each of several accounts may add up to 100%
                fix = "Correct them" if in_percent else f"If they are percentages, rename the heading to '{heading} %'"
                raise InputError(f"The weights in {self.name} add up to {weights.sum():g}, not to 1 or 100. {fix}.")
        return self._shares_of_total(self._amounts("value")) if "value" in self.columns else None

    def _shares_of_total(self, values: np.ndarray) -> dict[str, float]:
        return self._within_one(self._by_asset(values / self._total(values)))

    def _total(self, values: np.ndarray) -> float:
        if self._net != 1 and not self.is_cash.any():
            raise InputError(
                f"With a net of {self._net:g}, the positions in {self.name} do not add up to the capital. Add a row of "
                "cash, or give a column of weights."
            )
        if values.sum() <= 0:
            raise InputError(f"The values in {self.name} add up to nothing. Check them.")
        self._note_currencies()
        return float(values.sum())

    def _note_currencies(self) -> None:
        if currencies := self.records.currencies(self.columns.get("value")):
            self.records.notes.append(
                warning(
                    Code.DOUBTFUL_HOLDINGS,
                    f"{self.name} has holdings in {listed(currencies)}, and their values were added up as "
                    "they are. Check that the values are all in one currency.",
                )
            )

    def _worth_today(self, prices: Mapping[str, float]) -> np.ndarray:
        """Return each row's quantity at these prices, or NaN without one. A unit of cash is worth 1."""
        quantities = self._signed("quantity")
        cash = self._amounts("value") if "value" in self.columns else np.nan_to_num(quantities)
        return np.where(self.is_cash, cash, quantities * [prices.get(name, np.nan) for name in self.assets])

    def _check_priced(self, worth: np.ndarray) -> None:
        if unpriced := [name for name, value in zip(self.assets, worth) if np.isnan(value)]:
            raise InputError(
                f"{self.name} gives quantities, but there is no current price for {listed(unpriced)}. Check the "
                "names, add a price column to the asset table, or give the holdings a value column."
            )

    def account_worth(self, prices: Mapping[str, float]) -> tuple[dict[str, float], float]:
        """Return the weights and the capital of an account: from its quantities at these prices, or else its values."""
        worth = self._worth_of_shares(prices) if prices else self._amounts("value")
        capital = self._total(worth)
        return self._by_asset(worth / capital), capital

    def _worth_of_shares(self, prices: Mapping[str, float]) -> np.ndarray:
        quantities = self._amounts("quantity")
        latest = np.array([prices.get(name, np.nan) for name in self.assets])
        cash = self._signed("value") if "value" in self.columns else np.full(len(latest), np.nan)
        cash = np.where(np.isnan(cash), self._signed("quantity"), cash)
        for row in np.flatnonzero(self.is_cash & np.isnan(cash)):
            raise InputError(f"{self.name}, line {self.records.lines[row]} has cash with no amount. Fill it in.")
        worth = np.where(self.is_cash, cash, quantities * latest)
        self._check_priced(worth)
        if (column := overriding_values(self.records, self.columns["quantity"], self.assets, latest)) is not None:
            raise InputError(
                f"In {self.name}, quantity x price is not the value under {self.records.headings[column]}. Check the "
                "prices' units, or trade by value: name that column with --value-column."
            )
        return worth

    def weights_of_quantities(self, valuation: Valuation) -> dict[str, float]:
        self._amounts("quantity")
        worth = self._worth_today(valuation.prices)
        capital = valuation.capital
        if not valuation.prices:
            raise no_prices(self.name)
        self._check_priced(worth)
        self.records.notes.append(f"At the latest prices, the quantities in {self.name} are worth {worth.sum():,.2f}.")
        if capital is None:
            return self._shares_of_total(worth)
        if (invested := worth[~self.is_cash].sum()) > capital * (max(self._net, 1) + FEASIBLE):
            raise InputError(
                f"The quantities in {self.name} are worth {invested:,.2f}, more than the capital of {capital:,.2f}. "
                "The capital includes what is held: raise --capital, and give any withdrawal as a negative --cash-flow."
            )
        self._note_currencies()
        return self._by_asset(worth / capital)

    def matched_to_capital(self, weights: dict[str, float], valuation: Valuation, capital: float) -> dict[str, float]:
        """Trades in shares must start from the shares that are held, so quantities win where they tell the same."""
        if "quantity" in self.columns and np.isfinite(worth := self._worth_today(valuation.prices)).all():
            held = self._by_asset(worth / capital)
            total = worth.sum()
            if sum(held.values()) <= 1 + FEASIBLE and sum(abs(held[x] - weights[x]) for x in held) <= SAME_PORTFOLIO:
                return held
        else:
            total = self._amounts("value").sum() if "value" in self.columns else capital
            if abs(total / capital - 1) <= _SAME_CAPITAL:
                return weights
        self.records.notes.append(
            warning(
                Code.DOUBTFUL_HOLDINGS,
                f"the holdings in {self.name} are worth {total:,.2f}, but were taken as shares of the capital of "
                f"{capital:,.2f}, so trades do not start from the numbers of shares held. Pass --capital "
                f"{np.ceil(round(total, 2)):.0f}, and give a deposit or a withdrawal as --cash-flow.",
            )
        )
        return weights
