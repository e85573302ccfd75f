"""Checks quantity x price against what a table of positions itself says that they are worth.

The two differ for a bond that is priced for 100 of its face value, an option on 100 shares, or a price in pence or in
another currency.
"""

from collections.abc import Iterable, Sequence
from itertools import compress

import numpy as np

from jaxport.errors import listed
from jaxport.notes import Code, warning
from jaxport.tables.records import Records
from jaxport.tables.vocabulary import PRICE_FIELDS, field_of, mentions, terms

_VALUE_WORDS = (*terms("holdings", "value"), *terms("holdings", "value_words"))
_OTHER_MONEY = terms("holdings", "other_money")
# As a ratio's logarithm to base 10. The table's own figures agree but for rounding; with the market's latest prices,
# but for the moves since it was written.
_SAME_DAY = 0.002
_SINCE_THEN = 0.1
# No such move explains a ratio of more than about 3.
_OTHER_UNIT = 0.5


def overriding_values(records: Records, quantity_column: int, names: Sequence[str], latest: np.ndarray) -> int | None:
    """Return a column of values under an unusual heading, if it shows that quantity x price is not the worth.

    `latest` has each row's price in the market, or NaN. Where there is only a doubt, that is a warning.
    """
    headings = records.headings
    quantities = records.rough_numbers(quantity_column)
    worth_today = quantities * latest
    price_column = next((c for c, heading in enumerate(headings) if field_of(heading) in PRICE_FIELDS), None)
    own_prices = np.full(len(names), np.nan) if price_column is None else records.rough_numbers(price_column)
    own_worth = np.where(np.isnan(latest), np.nan, quantities * own_prices)
    others = [c for c in range(len(headings)) if c not in (quantity_column, price_column, records.asset_column)]
    candidates = [column for column in others if not mentions(headings[column], _OTHER_MONEY)]
    worded = [column for column in candidates if mentions(headings[column], _VALUE_WORDS)]
    half = np.isfinite(worth_today).sum() / 2

    def misfits(amounts: np.ndarray, reference: np.ndarray, tolerance: float) -> list[str]:
        return list(compress(names, abs(_log_ratios(amounts, reference)) > tolerance))

    if (column := _best_fitting(records, worded, own_worth, _SAME_DAY, 1)) is not None:
        values = records.rough_numbers(column)
        if not (assets := misfits(values, own_worth, _SINCE_THEN) or misfits(values, worth_today, _OTHER_UNIT)):
            return None
        text = (
            f"in {records.name}, quantity x price is not the value of {listed(assets)}, so the column "
            f"{headings[column]} was taken. --value-column overrides that."
        )
        records.notes.append(warning(Code.DOUBTFUL_HOLDINGS, text))
        return column

    fitting = (
        _best_fitting(records, worded, worth_today, np.inf, 1),
        _best_fitting(records, candidates, own_worth, _SAME_DAY, half),
        _best_fitting(records, candidates, worth_today, _SINCE_THEN, max(half, 2)),
        None if len(candidates) < len(others) else price_column,  # beside a cost, it may be the price that was paid
    )
    if (column := next((column for column in fitting if column is not None), None)) is None:
        return None
    stated = own_worth if column == price_column else records.rough_numbers(column)
    if assets := misfits(stated, worth_today, _OTHER_UNIT):
        text = (
            f"in {records.name}, the column {headings[column]} disagrees with the latest prices of {listed(assets)}, "
            "at which the quantities were valued. Check their units, or name a column of values with --value-column."
        )
        records.notes.append(warning(Code.DOUBTFUL_HOLDINGS, text))
    return None


def _log_ratios(amounts: np.ndarray, reference: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        ratios = np.log10(abs(amounts / reference))
    return np.where(np.isfinite(ratios), ratios, np.nan)


def _best_fitting(
    records: Records, columns: Iterable[int], worth: np.ndarray, tolerance: float, least_rows: float
) -> int | None:
    """Return the column that is nearest to this worth, or to a hundredth or a hundred times it, in enough rows."""
    fits = {}
    for column in columns:
        misses = abs(_log_ratios(records.rough_numbers(column), worth)[:, None] - [-2, 0, 2]).min(1)
        if (misses <= tolerance).sum() >= max(least_rows, 1):
            fits[column] = (1 / (1 + misses[misses <= tolerance])).sum()
    return max(fits, key=fits.__getitem__, default=None)
