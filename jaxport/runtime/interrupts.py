"""Turns a first Ctrl-C, or a scheduler's SIGTERM, into a request to stop, so that the work so far is kept."""

import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any

from jaxport.runtime.clock import Clock

# What a shell reports for a process that SIGTERM has ended.
TERMINATED = 128 + signal.SIGTERM
_USUAL: dict[signal.Signals, Any] = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}


@contextmanager
def _noting(signals: Iterable[signal.Signals], note: Callable[[int], None]) -> Iterator[None]:
    """A second Ctrl-C acts as usual. A program that handles or ignores a signal itself is left to do so."""
    is_main = threading.current_thread() is threading.main_thread()
    taken = [number for number in signals if is_main and signal.getsignal(number) is _USUAL[number]]

    def handle(number: int, _: object) -> None:
        note(number)
        if number == signal.SIGINT:  # a scheduler may repeat its signal, and follows it with SIGKILL anyway
            signal.signal(number, signal.default_int_handler)

    for number in taken:
        signal.signal(number, handle)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, _USUAL[number])


def stopping_on_interrupt(clock: Clock, wanted: bool) -> AbstractContextManager[None]:
    """A first Ctrl-C ends the search as its time limit would."""

    def interrupt(_: int) -> None:
        clock.interrupted = True

    return _noting([signal.SIGINT] if wanted else [], interrupt)


@dataclass
class Stop:
    signal_number: int | None = None

    @property
    def is_asked(self) -> bool:
        return self.signal_number is not None

    def ask(self, signal_number: int) -> None:
        self.signal_number = signal_number

    def if_asked(self) -> None:
        """Do now what the signal would have done."""
        if self.is_asked:
            raise KeyboardInterrupt if self.signal_number == signal.SIGINT else SystemExit(TERMINATED)


@contextmanager
def deferring_stops(wanted: bool) -> Iterator[Stop]:
    """A first Ctrl-C or SIGTERM waits until the block acts on it, or ends."""
    stop = Stop()
    with _noting(_USUAL if wanted else [], stop.ask):
        yield stop
    stop.if_asked()
