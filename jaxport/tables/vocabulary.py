"""Looks cells up in vocabulary.toml."""

import re
import tomllib
import unicodedata
from collections.abc import Collection
from functools import lru_cache
from importlib.resources import files

from jaxport.tables.cells import Cell, keyword, label

_LISTS = tomllib.loads((files("jaxport.tables") / "vocabulary.toml").read_text(encoding="utf-8"))


def term(cell: Cell) -> str:
    """Return a keyword without accents, which is how the vocabulary is kept.

    >>> term("Clôture ajustée")
    'cloture_ajustee'
    """
    word = keyword(cell)
    return word if word.isascii() else "".join(c for c in unicodedata.normalize("NFD", word) if c.isalnum() or c == "_")


def terms(table: str, key: str) -> tuple[str, ...]:
    return tuple(map(term, _LISTS[table][key].split(",")))


def marks(key: str) -> frozenset[str]:
    return frozenset(mark.strip() for mark in _LISTS["marks"][key].split(","))


def _meanings(table: str) -> dict[str, str]:
    return {word: key for key in _LISTS[table] for word in terms(table, key)}


def mentions(cell: Cell, phrases: Collection[str]) -> bool:
    """Tell whether the cell has one of the terms as whole words."""
    text = f"_{term(cell)}_"
    return any(f"_{phrase}_" in text for phrase in phrases)


ASSET_HEADINGS = terms("assets", "headings")
ROW_LABELS = frozenset(("", *terms("rows", "labels")))
CURRENCIES = marks("currencies")
MONTHS = _meanings("months")
# In order of preference.
PRICE_FIELDS = ("adj_close", "close", "price", "last")
_FIELDS = _meanings("fields")
# A number in front, a currency or a remark in brackets, as in "4. close" and "Value (USD)".
_TRIMMINGS = re.compile(rf"^\d[a-z]?\. |\s*[(\[].*[)\]]$|(?:[ _]in)?[ _](?:{'|'.join(CURRENCIES)})$", re.IGNORECASE)


def plain_term(heading: Cell) -> str:
    """Return a heading's term without its numbering and its unit.

    >>> plain_term("Market Value (USD)"), plain_term("4. close")
    ('market_value', 'close')
    """
    return term(_TRIMMINGS.sub("", label(heading)))


def field_of(heading: Cell) -> str | None:
    """Return what a column about one asset holds, if its heading is a known one."""
    return _field_of(label(heading))


@lru_cache(maxsize=1024)  # a download repeats a few headings for thousands of assets
def _field_of(heading: str) -> str | None:
    return _FIELDS.get(term(heading)) or _FIELDS.get(plain_term(heading))
