"""Measures search time apart from compile time, against a time limit."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

from jaxport import checks
from jaxport.runtime.interrupts import Stop

Traced = TypeVar("Traced")


def allowed_overrun(time_limit: float) -> float:
    """Return the seconds by which the manual says that a time limit may be passed."""
    return max(time_limit / 10, 1.0)


@dataclass
class Clock:
    """A stopwatch that stands still while kernels compile. Reading it changes nothing."""

    time_limit: float | None = None  # in seconds of search
    compile_seconds: float = 0.0
    started: float = field(default_factory=time.perf_counter)
    stop: Stop = field(default_factory=Stop)
    expired: bool = False  # the time that is left is too little for the next step

    def __post_init__(self) -> None:
        if self.time_limit is not None:
            self.time_limit = checks.positive("time_limit", self.time_limit)

    @property
    def interrupted(self) -> bool:
        return self.stop.is_asked

    @property
    def search_seconds(self) -> float:
        return time.perf_counter() - self.started - self.compile_seconds

    @property
    def seconds_left(self) -> float:
        if self.interrupted or self.expired:
            return 0.0
        return math.inf if self.time_limit is None else max(self.time_limit - self.search_seconds, 0.0)

    def out_of_time(self, share: float = 1.0) -> bool:
        """Tell whether this share of the time limit is used up, or the search has been told to stop."""
        is_late = self.time_limit is not None and self.search_seconds >= share * self.time_limit
        return is_late or self.interrupted or self.expired

    def timed(self, tracing: Callable[[], Traced]) -> Traced:
        """Do some tracing or compiling, and book its time as such."""
        start = time.perf_counter()
        result = tracing()
        self.compile_seconds += time.perf_counter() - start
        return result
