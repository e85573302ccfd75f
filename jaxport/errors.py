"""The exceptions and warnings that users are meant to see, and help in wording them."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input or impossible constraints. The message names the cause and the fix."""


class NoTableError(InputError):
    """A file holds no table of the sort that is wanted. Among many files, such a one is passed over."""


class AmbiguousDatesError(InputError):
    """Day or month could come first. Among many files, the others may tell."""


class MaybePercentError(InputError):
    """Values are refused that would make sense as returns in percent."""


class FrozenError(InputError, AttributeError):
    """An assignment to something that cannot change."""


class JaxportWarning(UserWarning):
    """The answer may not be the one that was meant: data were left out, look wrong, or could be read another way."""


class SearchWarning(JaxportWarning, RuntimeWarning):
    """About a result. Programs may filter these as RuntimeWarning."""


def listed(items: Iterable[object], most: int = 5) -> str:
    """Return a short comma-separated list for a message.

    >>> listed("abcd", most=2)
    'a, b and 2 more'
    """
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def first_line(error: BaseException) -> str:
    """Return as much of another error's message as fits into a short one of ours."""
    return str(error).strip().partition("\n")[0]


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """Return the error for a name that does not exist, with the nearest one that does."""
    by_folded = {choice.casefold(): choice for choice in known}
    close = get_close_matches(str(name).casefold(), by_folded, n=1)
    hint = f"Did you mean {by_folded[close[0]]!r}?" if close else f"Use one of: {listed(by_folded.values(), 15)}."
    return InputError(f"Unknown {what} {name!r}. {hint}")
