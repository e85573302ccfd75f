"""Writes tables and arrays as files, so that no digit is lost and users' text stays text."""

import csv
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike


def spreadsheet_safe(text: str) -> str:
    """Return text that a spreadsheet will not run as a formula. Removing one leading apostrophe gives it back.

    >>> spreadsheet_safe("=1+1"), spreadsheet_safe("007")
    ("'=1+1", '007')
    """
    return "'" + text if text.startswith(("=", "+", "-", "@", "\t", "\r", "'")) else text


def write_csv(path: Path, columns: Mapping[str, Iterable[object]]) -> None:
    """Floats are written in full, so they read back exactly."""
    cells = [x.tolist() if isinstance(x, np.ndarray) else list(x) for x in columns.values()]
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(spreadsheet_safe, columns))
        writer.writerows([spreadsheet_safe(x) if isinstance(x, str) else x for x in row] for row in zip(*cells))


def write_arrays(path: Path, arrays: Mapping[str, ArrayLike]) -> None:
    np.savez(path, **cast(dict[str, Any], arrays))  # its stub cannot tell the arrays' names from its own options
