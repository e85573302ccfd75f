"""A progress bar, drawn only on a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(label: str, wanted: bool) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with the fraction done. Until it is called, the bar pulses."""
    if not (wanted and sys.stderr.isatty()):
        yield lambda fraction: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress, TimeElapsedColumn

    columns = (*Progress.get_default_columns()[:-1], TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(escape(label), total=None)
        yield lambda fraction: bar.update(task, total=1, completed=fraction)
