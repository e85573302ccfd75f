"""Turns a first Ctrl-C, or a scheduler's SIGTERM, into a request to stop, so that the work so far is kept."""

import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any

_USUAL: dict[signal.Signals, Any] = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}


def exit_status(signal_name: str) -> int:
    """Return what a shell reports for a process that this signal has ended."""
    return 128 + signal.Signals[signal_name]


TERMINATED = exit_status("SIGTERM")


@dataclass
class Stop:
    """Whether the user has asked to stop, and by which signal."""

    signal_name: str | None = None

    @property
    def is_asked(self) -> bool:
        return self.signal_name is not None

    def if_asked(self) -> None:
        """Do now what the signal would have done."""
        if self.is_asked:
            raise KeyboardInterrupt if self.signal_name == "SIGINT" else SystemExit(TERMINATED)


@contextmanager
def _noting(signals: Iterable[signal.Signals], stop: Stop, can_force: bool = True) -> Iterator[None]:
    """Record the signals in `stop`. If `can_force`, a second Ctrl-C acts as usual.

    A program that handles or ignores a signal itself is left to do so.
    """
    is_main = threading.current_thread() is threading.main_thread()
    taken = [number for number in signals if is_main and signal.getsignal(number) is _USUAL[number]]

    def handle(number: int, _: object) -> None:
        stop.signal_name = signal.Signals(number).name
        if can_force and number == signal.SIGINT:  # a scheduler may repeat its signal, and follows it with SIGKILL
            signal.signal(number, signal.default_int_handler)

    for number in taken:
        signal.signal(number, handle)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, _USUAL[number])


def stopping_early(stop: Stop, wanted: bool = True) -> AbstractContextManager[None]:
    """A first Ctrl-C or SIGTERM only sets `stop`, so that the block can return what it has.

    A pool ends its workers by SIGTERM and then waits for them, so in a worker that signal is left alone.
    """
    import multiprocessing  # here, to keep it out of the command's start-up

    signals = list(_USUAL) if multiprocessing.parent_process() is None else [signal.SIGINT]
    return _noting(signals if wanted else [], stop)


@contextmanager
def deferring_stops(wanted: bool = True, can_force: bool = True) -> Iterator[Stop]:
    """Ctrl-C or SIGTERM waits until the block acts on it, or ends. A second Ctrl-C does not, if `can_force`."""
    stop = Stop()
    with _noting(_USUAL if wanted else [], stop, can_force):
        yield stop
    stop.if_asked()
