"""Tells which positions in a table are short, where their amounts have no signs."""

import numpy as np

from jaxport.errors import InputError, listed
from jaxport.tables.header import column_in
from jaxport.tables.records import Records
from jaxport.tables.sheets import Column
from jaxport.tables.vocabulary import mentions, term, terms

_HEADING_WORDS, _VAGUE_WORDS, _LONG, _SHORT, _ORDERS, _HORIZON = (
    terms("sides", key) for key in ("heading_words", "vague_words", "long", "short", "orders", "horizon")
)
_SIGNS = {"+": "long", "1": "long", "+1": "long", "-": "short", "-1": "short"}
_ANSWERS = dict.fromkeys(("yes", "y", "true", "1"), "short") | dict.fromkeys(("no", "n", "false", "0"), "long")
# A cell with more words is a description, as of a fund of short bonds.
_MOST_WORDS = 2


def is_side_column(records: Records, column: int) -> bool:
    """Tell whether a column has words for sides, and so no amounts, whatever its heading."""
    return column != records.asset_column and "long" in map(term, records.labels(column))


def short_rows(records: Records, stated: Column | None, amount_columns: list[int], has_signs: bool) -> np.ndarray:
    """Tell which rows a column of sides calls short. One that may or may not mean that is refused.

    The user may have `stated` the column, or 0 for none. If the amounts have signs of their own, there is no doubt.
    """
    columns = [c for c in range(len(records.headings)) if c not in (records.asset_column, *amount_columns)]
    if stated is not None:
        columns = [] if str(stated) == "0" else [column_in(records.headings, stated, "--side-column")]
    is_short = np.zeros(len(records.lines), bool) if stated is not None else _rows_in_a_column_of_shorts(records)
    for column in columns:
        heading = records.headings[column]
        texts = records.labels(column)
        side_of = {text: _side_of(text, heading, takes_orders=stated is not None) for text in set(texts)}
        sides = [side_of[text] for text in texts]
        # Under a vague heading, only the words for both sides show what it is.
        is_vague = set(term(heading).split("_")) <= {*_VAGUE_WORDS} and {"long", "short"} <= set(sides)
        is_headed = stated is not None or _heads_sides(heading) or is_vague
        is_clear = all(side or not text for side, text in zip(sides, texts))
        if is_headed and (is_clear or (stated is not None and "short" in sides)):
            is_short |= np.array(sides) == "short"
        elif stated is not None:
            raise InputError(f"In {records.name}, the column {heading} has {_shown(texts)}. Write long or short.")
        elif not has_signs and _may_give_sides(heading, texts, is_headed):
            raise InputError(
                f"In {records.name}, the column {heading} has {_shown(texts)}, which may mark short positions. Pass "
                "--side-column with its heading if it does, or with 0 if not."
            )
    if is_short.any():
        records.notes.append(f"In {records.name}, a column of sides marks {is_short.sum():,} of the rows as short.")
    return is_short


def _rows_in_a_column_of_shorts(records: Records) -> np.ndarray:
    """Tell which rows have an amount under "short", where another column is headed "long" and no row fills both."""
    is_filled = {
        side: np.nan_to_num(records.rough_numbers(column)) != 0
        for column, heading in enumerate(records.headings)
        for side in ("long", "short")
        if mentions(heading, [side]) and not mentions(heading, _HORIZON)
    }
    if len(is_filled) < 2 or not is_filled["long"].any() or (is_filled["long"] & is_filled["short"]).any():
        return np.zeros(len(records.lines), bool)
    return is_filled["short"]


def _heads_sides(heading: str) -> bool:
    """Tell whether the heading can mean nothing else, as that of a type, a flag or a position alone can."""
    words = set(term(heading).split("_"))
    return words <= {*_HEADING_WORDS, *_VAGUE_WORDS} and bool(words & {*_HEADING_WORDS})


def _side_of(text: str, heading: str, takes_orders: bool) -> str | None:
    """Return "long" or "short", if the cell says either. Buy and sell may be of trades, so count only on request."""
    word = term(text)
    if mentions(text, _HORIZON) or word.count("_") >= _MOST_WORDS:
        return None
    if takes_orders and word in _ORDERS:
        return "short" if word == "sell" else "long"
    for side, words in (("short", _SHORT), ("long", _LONG)):
        if word in words or mentions(text, [side]):
            return side
    if term(heading).removeprefix("is").strip("_") == "short":
        return _ANSWERS.get(word)
    return _SIGNS.get(text.removesuffix(".0"))


def _may_give_sides(heading: str, texts: list[str], is_headed: bool) -> bool:
    given = set(texts) - {""}
    if mentions(heading, _HORIZON) or any(mentions(text, _HORIZON) for text in given):
        return False
    says_short = any(mentions(text, ["short"]) and _side_of(text, heading, False) for text in given)
    return says_short or (is_headed and len(given) == 2)


def _shown(texts: list[str]) -> str:
    return listed(sorted(set(texts) - {""}), 3)
