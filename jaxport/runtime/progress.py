"""A progress bar, drawn only on a terminal."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol


class Report(Protocol):
    def __call__(self, fraction: float, label: str | None = None, /) -> None:
        """Tell of the fraction done, and perhaps of what is being done now."""


def no_report(fraction: float, label: str | None = None, /) -> None:
    pass


@contextmanager
def progress_bar(label: str, wanted: bool) -> Iterator[Report]:
    """Give a function to call with the fraction done. Until it is called, the bar pulses."""
    if not (wanted and sys.stderr.isatty()):
        yield no_report
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress, TimeElapsedColumn

    columns = (*Progress.get_default_columns()[:-1], TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(escape(label), total=None)
        yield lambda fraction, now=None: bar.update(task, total=1, completed=fraction, description=escape(now or label))
