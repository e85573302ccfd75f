"""Current holdings, from a table of weights or from what a fund or a broker exports."""

from collections import Counter
from collections.abc import Mapping
from itertools import compress
from typing import NamedTuple

import numpy as np

from jaxport.checks import check_distinct
from jaxport.errors import InputError, listed
from jaxport.inputs.export_rows import lines_in
from jaxport.market.market import Market
from jaxport.notes import Code, warning
from jaxport.problem.constraints import MOST_HELD
from jaxport.problem.positions import HELD, check_none_left_out
from jaxport.tables.records import Records
from jaxport.tables.sheets import Reading, Source
from jaxport.tables.vocabulary import mentions, term, terms
from jaxport.tolerances import FEASIBLE

_HEADINGS = {measure: terms("holdings", measure) for measure in ("weight", "value", "quantity")}
_PARTS, _SNAPSHOT, _CURRENCY = (terms("holdings", key) for key in ("parts", "snapshot", "currency"))
# Weights with no unit are percentages if they add up to about 100.
_PERCENT_SUMS = 90, 102
# Rounded percentages, and a small overdraft, can make the holdings add up to this much.
_MOST_SCALED = 1.02
# Quantities at today's prices describe the same portfolio as the file's weights if the two differ by no more in sum.
_SAME_PORTFOLIO = 0.05
_SAME_CAPITAL = 0.01


class Valuation(NamedTuple):
    """What turns quantities into weights."""

    prices: Mapping[str, float]
    capital: float | None


def read_holdings(
    source: Source, reading: Reading, market: Market, valuation: Valuation, notes: list[str]
) -> dict[str, float]:
    """Return weights by asset, from a column of weights, or else of values, or else of quantities."""
    records = Records.read(source, reading, [word for words in _HEADINGS.values() for word in words], "the holdings")
    export = _Export(records, {*market.names, *market.left_out})
    weights = export.stated_weights()
    if weights is None:
        check_none_left_out(export.assets, market.left_out, HELD)
        weights = export.weights_of_quantities(valuation)
    elif valuation.capital is not None:
        weights = export.matched_to_capital(weights, valuation, valuation.capital)
    notes += records.notes
    return weights


class _Export:
    """The rows that hold an asset or cash, and their amounts in each measure that the table has."""

    def __init__(self, records: Records, known: set[str]) -> None:
        self.records = records
        self.name = records.name
        self._candidates = {measure: records.find_like(words) for measure, words in _HEADINGS.items()}
        self.columns = {measure: found[0] for measure, found in self._candidates.items() if found}
        if "quantity" in self.columns and _numbers_the_rows(records, self.columns["quantity"]):
            del self.columns["quantity"]
        if not self.columns:
            raise InputError(
                f"{self.name} needs a column named weight, value or quantity; it has "
                f"{listed(filter(None, records.headings), 8)}. Rename one."
            )
        self.assets, self.is_cash = lines_in(records, self.columns, known)
        held = list(compress(self.assets, ~self.is_cash))
        if not any(mentions(heading, _PARTS) for heading in records.headings):
            check_distinct(held, self.name)  # they could be the positions of several days, or trades
        elif repeated := [name for name, count in Counter(held).items() if count > 1]:
            self._check_one_snapshot()
            records.notes.append(f"Added up the rows that {self.name} has for each of: {listed(repeated)}.")

    def _check_one_snapshot(self) -> None:
        for column, heading in enumerate(self.records.headings):
            if term(heading) in _SNAPSHOT and len(set(self.records.labels(column)) - {""}) > 1:
                raise InputError(
                    f"{self.name} repeats assets, and its column {heading} varies, as in a history of positions or "
                    "trades. Keep only the current positions."
                )

    def _amounts(self, measure: str) -> np.ndarray:
        records = self.records
        if len(self._candidates[measure]) > 1:
            headings = listed(records.headings[column] for column in self._candidates[measure])
            raise InputError(f"{self.name} has several such columns: {headings}. Rename the right one to {measure}.")
        amounts = records.numbers(self.columns[measure])[:, 0]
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
        if not MOST_HELD < total <= _MOST_SCALED:
            return weights
        self.records.notes.append(f"The holdings in {self.name} add up to {total:.2%}, and were scaled to 100%.")
        return {name: weight / total for name, weight in weights.items()}

    def stated_weights(self) -> dict[str, float] | None:
        """Return the weights, from the column of weights or of values. None if there are only quantities."""
        if "weight" in self.columns:
            weights = self._amounts("weight")
            heading = self.records.headings[self.columns["weight"]]
            in_percent = self.records.is_in_percent(self.columns["weight"])
            if not in_percent and _PERCENT_SUMS[0] <= weights.sum() <= _PERCENT_SUMS[1]:
                self.records.notes.append(
                    f"The weights in {self.name} add up to {weights.sum():g}, so they are percent."
                )
                weights = weights / 100
                in_percent = True
            if weights.sum() <= _MOST_SCALED:
                return self._within_one(self._by_asset(weights))
            if "value" not in self.columns:  # with it, each of several accounts may add up to 100%
                fix = "Correct them" if in_percent else f"If they are percentages, rename the heading to '{heading} %'"
                raise InputError(f"The weights in {self.name} add up to {weights.sum():g}, not to 1 or 100. {fix}.")
        return self._shares_of_total(self._amounts("value")) if "value" in self.columns else None

    def _shares_of_total(self, values: np.ndarray) -> dict[str, float]:
        if values.sum() <= 0:
            raise InputError(f"The values in {self.name} add up to nothing. Check them.")
        for column in self.records.find_like(_CURRENCY)[:1]:
            if len(currencies := sorted({x for x in self.records.labels(column) if x.isalpha()})) > 1:
                self.records.notes.append(
                    warning(
                        Code.DOUBTFUL_HOLDINGS,
                        f"{self.name} has holdings in {listed(currencies)}, and their values were added up as "
                        "they are. Check that the values are all in one currency.",
                    )
                )
        return self._within_one(self._by_asset(values / values.sum()))

    def _worth_today(self, prices: Mapping[str, float]) -> np.ndarray:
        """Return each row's quantity at these prices, or NaN without one. A unit of cash is worth 1."""
        quantities = self.records.numbers(self.columns["quantity"])[:, 0]
        cash = self._amounts("value") if "value" in self.columns else np.nan_to_num(quantities)
        return np.where(self.is_cash, cash, quantities * [prices.get(name, np.nan) for name in self.assets])

    def weights_of_quantities(self, valuation: Valuation) -> dict[str, float]:
        self._amounts("quantity")
        worth = self._worth_today(valuation.prices)
        capital = valuation.capital
        if not valuation.prices:
            raise InputError(
                f"{self.name} gives quantities, but there is no current price to value them at. Give it a column of "
                "weights or values, or add a price column to the asset table."
            )
        if unpriced := [name for name, value in zip(self.assets, worth) if np.isnan(value)]:
            raise InputError(
                f"{self.name} gives quantities, but there is no current price for {listed(unpriced)}. Check the "
                "names, add a price column to the asset table, or give the holdings a value column."
            )
        self.records.notes.append(f"At the latest prices, the quantities in {self.name} are worth {worth.sum():,.2f}.")
        if capital is None:
            return self._shares_of_total(worth)
        if (invested := worth[~self.is_cash].sum()) > capital * (1 + FEASIBLE):
            raise InputError(
                f"The quantities in {self.name} are worth {invested:,.2f}, more than the capital of {capital:,.2f}. "
                "The capital includes what is held: raise --capital."
            )
        return self._by_asset(worth / capital)

    def matched_to_capital(self, weights: dict[str, float], valuation: Valuation, capital: float) -> dict[str, float]:
        """Trades in shares must start from the shares that are held, so quantities win where they tell the same."""
        if "quantity" in self.columns and np.isfinite(worth := self._worth_today(valuation.prices)).all():
            held = self._by_asset(worth / capital)
            total = worth.sum()
            if sum(held.values()) <= 1 + FEASIBLE and sum(abs(held[x] - weights[x]) for x in held) <= _SAME_PORTFOLIO:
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
                f"{np.ceil(round(total, 2)):.0f}, and give new money a row of cash.",
            )
        )
        return weights


def _numbers_the_rows(records: Records, column: int) -> bool:
    """A column called Position may hold ranks."""
    labels = records.labels(column)
    return len(labels) > 2 and labels == [str(rank) for rank in range(1, len(labels) + 1)]
