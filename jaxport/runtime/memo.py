"""Remembers what is derived from an object for as long as that object lives."""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

Owner = TypeVar("Owner")
Derived = TypeVar("Derived")


def once_for_each(derive: Callable[[Owner], Derived]) -> Callable[[Owner], Derived]:
    """Make a cached property that lives outside its class.

    The result must not refer to its owner, or both would leak.
    """
    known: WeakKeyDictionary[Owner, Derived] = WeakKeyDictionary()

    @wraps(derive)
    def remembered(owner: Owner) -> Derived:
        if owner not in known:
            known[owner] = derive(owner)
        return known[owner]

    return remembered
