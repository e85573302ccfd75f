"""Notes say what was read and assumed. The command prints them all; in Python, the warnings are raised too.

A note is text. One that is a warning, or that other code looks for, is a `Note`, which also has a code and a level.
Code decides by those and never by the wording. Users get plain strings.
"""

import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from enum import Enum, auto
from types import FrameType
from typing import Self

from jaxport.errors import InputError, JaxportWarning, MaybePercentError, SearchWarning

_PREFIX = "Warning: "
# Notes name the command's flags. These are the values that they give with one.
_VALUES = r"pairwise|common|filled|ledoit-wolf|dmy|mdy|ymd|point|comma|log|NAME|[\d.]*\d"
_FLAG = re.compile(rf"(?<![\w-])--([a-z]+(?:-[a-z]+)*)(?: ({_VALUES})\b)?")
_SWITCHES = ("keep_all", "skip_bad_prices", "in_money")
_collected: ContextVar[list[tuple[str, type[Warning]]] | None] = ContextVar("collected", default=None)


class Level(Enum):
    INFORMATION = auto()
    WARNING = auto()  # the answer may not be the one that was meant


class Code(Enum):
    """What a note is about."""

    # Reading a table
    ENCODING = auto()
    OTHER_SHEETS = auto()
    DOUBTFUL_HEADER = auto()
    SKIPPED_DATA = auto()
    UNREADABLE_CELLS = auto()
    CONFLICTING_COLUMNS = auto()
    SINGLE_ASSET = auto()
    MORE_NOTES = auto()
    SEVERAL_CURRENCIES = auto()
    LOG_RETURNS = auto()
    # Estimating a market
    MISMATCHED_DATES = auto()
    IRREGULAR_DATES = auto()
    LONG_GAPS = auto()
    ASSETS_LEFT_OUT = auto()
    PRICE_JUMPS = auto()
    DUPLICATE_ASSETS = auto()
    STALE_PRICES = auto()
    CONSTANT_PRICES = auto()
    SHORT_HISTORY = auto()
    SINGULAR_COVARIANCE = auto()
    PAIRED_BY_POSITION = auto()
    DOUBTFUL_UNITS = auto()
    # Stating a problem
    UNKNOWN_ASSETS = auto()
    UNUSED_COLUMNS = auto()
    DOUBTFUL_HOLDINGS = auto()
    BENCHMARK_CASH = auto()
    BENCHMARK_DATES = auto()
    # Solving
    UNTRADABLE_WEIGHTS = auto()
    FLOOR_IS_A_BUY_IN = auto()
    DEFAULT_GROUP_LIMIT = auto()
    HIGHEST_RETURN_UNPROVEN = auto()
    TARGETS_MISSED = auto()
    UNDEFINED_OBJECTIVE = auto()
    SLOTS_FULL = auto()
    UNBOUNDED_RATIO = auto()
    NO_PORTFOLIO = auto()
    PROOF_STOPPED = auto()
    PROOF_INCOMPLETE = auto()
    INVALID_BOUND = auto()
    UNPAID_FEES = auto()
    # Backtesting
    INFEASIBLE_DATES = auto()
    WEALTH_LOST = auto()
    HOLDINGS_PAID_OUT = auto()
    ASSETS_NEVER_AVAILABLE = auto()
    BACKTEST_STOPPED = auto()
    MARKET_FUNCTION_FAILED = auto()
    DOUBTFUL_MEMBERS = auto()
    TRADE_LIMITS_RAISED = auto()
    NO_FORECAST = auto()
    NO_ESTIMATES = auto()


class Note(str):
    """The text as users see it, with its code and its level."""

    code: Code
    level: Level

    def __new__(cls, text: str, code: Code, level: Level = Level.INFORMATION) -> Self:
        note = super().__new__(cls, text)
        note.code = code
        note.level = level
        return note

    def __reduce__(self) -> tuple[type[Self], tuple[str, Code, Level]]:
        return type(self), (str(self), self.code, self.level)


def warning(code: Code, text: str) -> Note:
    """Return a note that warns. Its text follows the word "Warning"."""
    return Note(_PREFIX + text, code, Level.WARNING)


def is_warning(note: str) -> bool:
    return isinstance(note, Note) and note.level is Level.WARNING


def is_recorded_warning(text: str) -> bool:
    """Tell whether a note in a result's record warns. The record holds plain strings, so its level is the prefix."""
    return text.startswith(_PREFIX)


def code_of(note: str) -> Code | None:
    return note.code if isinstance(note, Note) else None


def reworded(note: str, text: str) -> str:
    """Return other text, with the note's code and level."""
    return Note(text, note.code, note.level) if isinstance(note, Note) else text


def as_text(notes: Iterable[str]) -> list[str]:
    """Return plain strings, which any serialiser takes."""
    return [str(note) for note in notes]


def in_python_words(text: str) -> str:
    """Reword the command's flags as Python arguments.

    >>> in_python_words("Pass --keep NAME, --keep-all or --missing pairwise; --sheet picks another.")
    'Pass keep=[NAME], keep_all=True or missing="pairwise"; sheet= picks another.'
    """

    def argument(match: re.Match[str]) -> str:
        name = match[1].replace("-", "_")
        value = match[2] or ""
        if value == "NAME":
            return f"{name}=[NAME]"
        return f'{name}="{value}"' if value[:1].isalpha() else f"{name}={value or 'True' * name.endswith(_SWITCHES)}"

    return _FLAG.sub(argument, text)


@contextmanager
def collected_warnings() -> Iterator[list[tuple[str, type[Warning]]]]:
    """Raise no warnings inside, but list each one's text and category, as a worker does for its caller."""
    collected: list[tuple[str, type[Warning]]] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


def silenced() -> AbstractContextManager[object]:
    """Raise no warnings inside, for a caller that will itself tell the user of the notes."""
    return collected_warnings()


@contextmanager
def python_hints() -> Iterator[None]:
    """An error's message names flags, as it does for the command. This adds them as arguments, under the traceback."""
    try:
        yield
    except InputError as error:
        flags = (match[0] for match in _FLAG.finditer(str(error)) if match[1] != "kind")
        hints = dict.fromkeys(map(in_python_words, flags))
        if isinstance(error, MaybePercentError):
            hints["percent=True"] = None

        if hints:
            error.add_note(f"In Python: {', '.join(hints)}")
        raise


def warn_of(notes: Iterable[str]) -> None:
    for note in filter(is_warning, notes):
        text = in_python_words(note.removeprefix(_PREFIX))
        starts_with_a_word = text.split()[0].rstrip(",").isalpha()  # and not with a file's name
        warn(text[0].upper() + text[1:] if starts_with_a_word else text)


def warn_of_search(notes: Iterable[str]) -> None:
    """Raise the warnings about a result, as they are worded in its record."""
    for note in filter(is_warning, notes):
        warn(str(note), SearchWarning)


def warn(text: str, category: type[Warning] = JaxportWarning) -> None:
    """The warning points at the user's own line, however deep in jaxport it arises."""
    if (collected := _collected.get()) is not None:
        collected.append((text, category))
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "jaxport":
        frame = frame.f_back
        level = level + 1
    warnings.warn(text, category, stacklevel=level)
