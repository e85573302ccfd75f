"""Turns a first Ctrl-C, or a scheduler's SIGTERM, into a request to stop, so that the work so far is kept."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from jaxport.runtime.compiling import Meter

# What a shell reports for a process that SIGTERM has ended.
TERMINATED = 128 + signal.SIGTERM
_USUAL: dict[signal.Signals, Any] = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}


@contextmanager
def stopping_on_interrupt(meter: Meter, wanted: bool) -> Iterator[None]:
    """A second Ctrl-C acts as usual. A program that handles or ignores the signal itself is left to do so."""
    is_main = threading.current_thread() is threading.main_thread()
    if not (wanted and is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler):
        yield
        return

    def ask_to_stop(*_: object) -> None:
        meter.interrupted = True
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, ask_to_stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@dataclass
class Stop:
    signal_number: int | None = None

    @property
    def is_asked(self) -> bool:
        return self.signal_number is not None

    def if_asked(self) -> None:
        """Do now what the signal would have done."""
        if self.is_asked:
            raise KeyboardInterrupt if self.signal_number == signal.SIGINT else SystemExit(TERMINATED)


@contextmanager
def deferring_stops(wanted: bool) -> Iterator[Stop]:
    """A first Ctrl-C or SIGTERM waits until the block acts on it, or ends. The rest is as above."""
    is_main, stop = threading.current_thread() is threading.main_thread(), Stop()
    taken = [number for number, usual in _USUAL.items() if wanted and is_main and signal.getsignal(number) is usual]

    def ask_to_stop(number: int, _: object) -> None:
        stop.signal_number = number
        if number == signal.SIGINT:  # a scheduler may repeat its signal, and follows it with SIGKILL anyway
            signal.signal(number, signal.default_int_handler)

    for number in taken:
        signal.signal(number, ask_to_stop)
    try:
        yield stop
    finally:
        for number in taken:
            signal.signal(number, _USUAL[number])
    stop.if_asked()
