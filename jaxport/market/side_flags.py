"""The reading flags of the files beside the main one: `--sheet` for the holdings is `--holdings-sheet`, and so on.

The command imports this to make its flags, so it is kept light.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from jaxport.errors import InputError
from jaxport.notes import reworded

_OF_ANY_TABLE = ("encoding", "decimal", "sheet", "header_row")
_OF_POSITIONS = (*_OF_ANY_TABLE, "asset_column", "value_column", "side_column", "kind")
_OF_DATED_VALUES = (*_OF_ANY_TABLE, "dates", "date_column", "value_column")
# By the option that names the file.
SIDE_FLAGS = {
    "assets": (*_OF_ANY_TABLE, "asset_column"),
    "benchmark": (*_OF_POSITIONS, "dates", "date_column", "skip_bad_prices"),
    "correlation": _OF_ANY_TABLE,
    "covariance": _OF_ANY_TABLE,
    "factor_covariance": _OF_ANY_TABLE,
    "forecasts": (*_OF_DATED_VALUES, "asset_column"),
    "holdings": _OF_POSITIONS,
    "loadings": (*_OF_ANY_TABLE, "asset_column"),
    "means": (*_OF_ANY_TABLE, "asset_column", "value_column"),
    "risk_free": _OF_DATED_VALUES,
    "scores": (*_OF_DATED_VALUES, "asset_column"),
    "specific_variance": (*_OF_ANY_TABLE, "asset_column", "value_column"),
    "targets": (*_OF_ANY_TABLE, "value_column"),
    "universe": (*_OF_DATED_VALUES, "asset_column"),
    "weights": _OF_POSITIONS,
}
# Each such option, with the main file's option of the same type. The main file has no column of long and short, but
# its date column is named in the same way: by heading, by position, or 0 for none.
SIDE_OPTIONS = {
    f"{file}_{key}": "date_column" if key == "side_column" else key for file, keys in SIDE_FLAGS.items() for key in keys
}


def _with_own_flags(text: str, file: str) -> str:
    """Return a message about one of these files, with the reading flags as that file's.

    >>> _with_own_flags("Pass --decimal comma, or raise --capital.", "holdings")
    'Pass --holdings-decimal comma, or raise --capital.'
    """
    flags = "|".join(key.replace("_", "-") for key in SIDE_FLAGS[file])
    return re.sub(rf"(?<![\w-])--({flags})(?![\w-])", rf"--{file.replace('_', '-')}-\1", text)


def notes_with_own_flags(notes: Iterable[str], file: str) -> list[str]:
    return [reworded(note, _with_own_flags(note, file)) for note in notes]


@contextmanager
def errors_with_own_flags(file: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        error.args = (_with_own_flags(str(error), file),)
        raise
