"""Checks quantity x price against what a table of positions itself says that they are worth.

The two differ for a bond that is priced for 100 of its face value, an option on 100 shares, or a price in pence or in
another currency.
"""

from collections.abc import Collection, Sequence
from itertools import compress

import numpy as np

from jaxport.errors import listed
from jaxport.notes import Code, warning
from jaxport.tables.records import Records
from jaxport.tables.vocabulary import PRICE_FIELDS, field_of

# As a ratio's logarithm to base 10. The table's own figures agree but for rounding; with the market's latest prices,
# but for the moves since it was written.
_SAME_DAY = 0.002
_SINCE_THEN = 0.1
# No such move explains a ratio of more than about 3.
_OTHER_UNIT = 0.5


def _log_ratios(amounts: np.ndarray, reference: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        ratios = np.log10(abs(amounts / reference))
    return np.where(np.isfinite(ratios), ratios, np.nan)


def _column_of_values(records: Records, used: Collection[int], worth: np.ndarray, tolerance: float) -> int | None:
    """Return the column that most often is this worth, or a hundredth or a hundred times that, if half of it is."""
    fits = {}
    for column in set(range(len(records.headings))) - {*used, records.asset_column}:
        ratios = _log_ratios(records.rough_numbers(column), worth)
        misses = abs(ratios[:, None] - [-2, 0, 2]).min(1)
        if 2 * (misses <= tolerance).sum() >= max(np.isfinite(worth).sum(), 1) and (abs(ratios) <= tolerance).any():
            fits[column] = np.nansum(np.where(misses <= tolerance, 1 - misses, 0))
    return max(fits, key=fits.__getitem__, default=None)


def overriding_values(records: Records, quantity_column: int, names: Sequence[str], latest: np.ndarray) -> int | None:
    """Return a column of values under an unknown heading, if it shows that quantity x price is not the worth.

    `latest` has each row's price in the market, or NaN. Where there is only a doubt, that is a warning.
    """
    quantities = records.rough_numbers(quantity_column)
    price_column = next((c for c, heading in enumerate(records.headings) if field_of(heading) in PRICE_FIELDS), None)
    own_prices = np.full(len(names), np.nan) if price_column is None else records.rough_numbers(price_column)
    used = [quantity_column] if price_column is None else [quantity_column, price_column]
    own_worth = np.where(np.isnan(latest), np.nan, quantities * own_prices)

    if (column := _column_of_values(records, used, own_worth, _SAME_DAY)) is not None:
        values = records.rough_numbers(column)
        differs = abs(_log_ratios(values, own_worth)) > _SINCE_THEN
        differs |= abs(_log_ratios(values, quantities * latest)) > _OTHER_UNIT
        if differs.any():
            text = (
                f"in {records.name}, quantity x price is not the value of {listed(compress(names, differs))}, so the "
                f"column {records.headings[column]} was taken. --value-column overrides that."
            )
            records.notes.append(warning(Code.DOUBTFUL_HOLDINGS, text))
        return column if differs.any() else None

    column = _column_of_values(records, used, quantities * latest, _SINCE_THEN)
    stated = own_worth if column is None else records.rough_numbers(column)
    if (differs := abs(_log_ratios(stated, quantities * latest)) > _OTHER_UNIT).any():
        heading = records.headings[used[-1] if column is None else column]
        text = (
            f"in {records.name}, the column {heading} disagrees with the latest prices of "
            f"{listed(compress(names, differs))}, at which the quantities were valued. Check their units, or name a "
            "column of values with --value-column."
        )
        records.notes.append(warning(Code.DOUBTFUL_HOLDINGS, text))
    return None
