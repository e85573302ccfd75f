"""The stretches of time that returns are for."""

from typing import NamedTuple

import numpy as np


class Periods(NamedTuple):
    starts: np.ndarray  # NaT for the first row of a table of returns, which does not say
    ends: np.ndarray


def periods_ending(ends: np.ndarray | None, calendar: np.ndarray | None) -> Periods | None:
    """Each starts at the date before its end in the rising calendar."""
    if ends is None or calendar is None:
        return None
    rows = np.searchsorted(calendar, ends)
    return Periods(np.where(rows > 0, calendar[rows - 1], np.datetime64("NaT")), ends)
