"""Which columns of a table of positions hold their weights, values or quantities."""

from collections.abc import Collection

import numpy as np

from jaxport.errors import InputError, listed, unknown
from jaxport.inputs.sides import is_side_column
from jaxport.notes import Code, warning
from jaxport.tables.records import Records
from jaxport.tables.vocabulary import field_of, mentions, term, terms

AMOUNT_HEADINGS = {measure: terms("holdings", measure) for measure in ("weight", "value", "quantity")}
_WEIGHT_WORDS = (*AMOUNT_HEADINGS["weight"], *terms("holdings", "weight_words"))
_BENCHMARK = terms("holdings", "benchmark")
# Weights with no unit are percentages if they add up to about 100.
PERCENT_SUMS = 90, 102
# Two columns describe the same portfolio if their weights differ by no more in sum.
SAME_PORTFOLIO = 0.05


def amount_columns(
    records: Records, known: Collection[str], kind: str | None, is_benchmark: bool
) -> dict[str, list[int]]:
    """Return the columns that could be each measure that the table has. The user may state its `kind`."""
    if kind is not None and kind not in AMOUNT_HEADINGS:
        raise unknown(f"kind of amount in {records.name}:", kind, AMOUNT_HEADINGS)
    is_asset = np.isin(records.labels(records.asset_column), list(known))
    if records.value_column is not None:
        return {kind or _measure_in(records, records.value_column, is_asset): [records.value_column]}
    candidates = {
        measure: [column for column in records.find_like(words) if not is_side_column(records, column)]
        for measure, words in AMOUNT_HEADINGS.items()
        if kind in (None, measure)
    }
    if "weight" in candidates:
        candidates["weight"] = _weight_columns(records, candidates["weight"], is_asset, is_benchmark)
    if "quantity" in candidates:
        candidates["quantity"] = [x for x in candidates["quantity"] if not records.numbers_the_rows(x)]
    found = {measure: columns for measure, columns in candidates.items() if columns}
    if not found:
        raise InputError(
            f"{records.name} needs a column named {kind or 'weight, value or quantity'}; it has "
            f"{listed(filter(None, records.headings), 8)}. Name one with --value-column."
        )
    return found


def _adds_up_as_weights(amounts: np.ndarray) -> bool:
    return any(PERCENT_SUMS[0] <= total <= PERCENT_SUMS[1] for total in np.nansum(amounts) * np.array([1, 100]))


def _measure_in(records: Records, column: int, is_asset: np.ndarray) -> str:
    heading = records.headings[column]
    if mentions(heading, _WEIGHT_WORDS) or records.is_in_percent(column):
        return "weight"
    for measure, words in AMOUNT_HEADINGS.items():
        if mentions(heading, words):
            return measure
    if _adds_up_as_weights(amounts := records.rough_numbers(column)[is_asset]) and (amounts % 1).any():
        return "weight"
    raise InputError(f"What does {heading} in {records.name} hold? Pass --kind with weight, value or quantity.")


def _weight_columns(records: Records, known_as_such: list[int], is_asset: np.ndarray, is_benchmark: bool) -> list[int]:
    """Return the columns that could have the weights wanted. A table often has a portfolio's beside its benchmark's."""
    amounts = {
        column: records.rough_numbers(column)[is_asset]
        for column, heading in enumerate(records.headings)
        if column != records.asset_column and field_of(heading) is None
    }
    sum_to_one = [column for column in amounts if _adds_up_as_weights(amounts[column])]
    headed = [c for c in amounts if mentions(records.headings[c], _WEIGHT_WORDS)]
    headed = [column for column in headed if np.nansum(amounts[column]) > 0 and not (amounts[column] < 0).any()]
    # A heading such as "Index shares" is not of weights, and "Index" alone may number the rows.
    of_benchmark = [c for c in headed if mentions(records.headings[c], _BENCHMARK)] or [
        c for c in sum_to_one if term(records.headings[c]) in _BENCHMARK and not records.numbers_the_rows(c)
    ]
    if is_benchmark and of_benchmark:
        records.notes.append(f"Took the column {records.headings[of_benchmark[0]]!r} of {records.name}.")
        return of_benchmark
    own = [column for column in known_as_such if column not in of_benchmark] or known_as_such
    if len(own) != 1 or own[0] not in amounts:
        return own

    def normalised(column: int) -> np.ndarray:
        return np.nan_to_num(amounts[column]) / (np.nansum(amounts[column]) or 1)

    not_quantities = [
        column for column in sum_to_one if not mentions(records.headings[column], AMOUNT_HEADINGS["quantity"])
    ]
    in_doubt = (
        dict.fromkeys(headed + not_quantities)
        if is_benchmark
        else [column for column in headed if column in sum_to_one]
    )
    rivals = [
        x for x in in_doubt if x not in of_benchmark and abs(normalised(x) - normalised(own[0])).sum() > SAME_PORTFOLIO
    ]
    # Beside a plain heading, a column that is not headed as weights may add up to 1 by chance.
    is_plain = not mentions(records.headings[own[0]], terms("holdings", "own"))
    if is_benchmark and (not is_plain or set(rivals) & set(headed)):
        return own + rivals
    if rivals:
        text = (
            f"in {records.name}, the weights were taken from {records.headings[own[0]]}, and not from "
            f"{listed(records.headings[column] for column in rivals)}. --value-column picks either."
        )
        records.notes.append(warning(Code.DOUBTFUL_HOLDINGS, text))
    return own
