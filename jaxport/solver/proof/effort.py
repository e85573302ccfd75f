"""What the parts of a proof cost, in units of about a microsecond of one core.

Choices are made on these figures and not on the clock, so that a result depends on neither the machine nor its load.
"""

import timeit
from functools import cache

import numpy as np

from jaxport.runtime.compiling import Meter

# Under a time limit, a shortlist's seconds are foretold from those of one small inverse, which is less efficient.
_TIMED_SIZE, _INVERSES_FOR_A_SPLIT = 600, 2.5


def visit_work(assets: int, in_numpy: bool) -> float:
    """Of one node in a shortlist of this size."""
    return (8 + 0.2 * assets) * (2 if in_numpy else 1) + assets**2 / 2000


def call_work(in_numpy: bool) -> float:
    """Of a batch, whatever its size."""
    return 3000 if in_numpy else 300


def shortlist_work(assets: int) -> float:
    return 2500 + 12_000 * (assets / 100) ** 2.5


EXACT_SOLVE_WORK = 500


def has_time_to_split(size: int, meter: Meter, count: int = 1) -> bool:
    """Whether this many shortlists can be factorised within the time limit. That cannot be interrupted."""
    if meter.time_limit is None or size <= _TIMED_SIZE:
        return True
    return count * _INVERSES_FOR_A_SPLIT * _seconds_to_invert() * (size / _TIMED_SIZE) ** 3 < meter.seconds_left


@cache
def _seconds_to_invert() -> float:
    matrix = np.eye(_TIMED_SIZE) + 1
    return min(timeit.repeat(lambda: np.linalg.inv(matrix), number=1, repeat=2))
