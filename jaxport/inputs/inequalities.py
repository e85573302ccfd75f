"""A limit on an exposure as one line of text, as `--limit` takes it."""

import re
from typing import Any

from jaxport.errors import InputError

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?\s*%?"
_SIGN = r"[<>=]=?|≤|≥"
_FORM = re.compile(rf"(?:({_NUMBER})\s*({_SIGN}))?([^<>=≤≥]+?)(?:({_SIGN})\s*({_NUMBER}))?")
# What a sign limits if the column is on its left, and if on its right.
_LEFT = {"<": ["at_most"], "≤": ["at_most"], ">": ["at_least"], "≥": ["at_least"], "=": ["at_least", "at_most"]}
_RIGHT = _LEFT | {"<": _LEFT[">"], "≤": _LEFT[">"], ">": _LEFT["<"], "≥": _LEFT["<"]}


def exposure_in(text: str) -> dict[str, Any]:
    """Parse the text into an entry of the problem file's [[exposures]].

    >>> exposure_in("0.9 <= beta <= 1.1"), exposure_in("yield>=3%")
    ({'column': 'beta', 'at_least': 0.9, 'at_most': 1.1}, {'column': 'yield', 'at_least': 0.03})
    """
    limits = []
    if match := _FORM.fullmatch(text.strip()):
        before, first_sign, _, second_sign, after = match.groups()
        limits += [(key, _number(before)) for key in (_RIGHT[first_sign[0]] if before else ())]
        limits += [(key, _number(after)) for key in (_LEFT[second_sign[0]] if after else ())]
    if match is None or not limits or len(dict(limits)) < len(limits):
        raise InputError(f'Expected a limit such as "esg>=6" or "0.9<=beta<=1.1", in quotes, not {text!r}.')
    return {"column": match[3].strip(), **dict(limits)}


def _number(text: str) -> float:
    return float(text.strip().removesuffix("%")) / (100 if "%" in text else 1)
