"""The `jaxport` command. Nothing heavy is imported until a command runs."""

import errno
import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Annotated

import typer

import jaxport
from jaxport.cli.backtest import backtest
from jaxport.cli.compare import compare
from jaxport.cli.demo import demo
from jaxport.cli.evaluate import evaluate
from jaxport.cli.help_sections import SectionedCommand
from jaxport.cli.problem_flags import SIDE_FLAGS_HELP
from jaxport.cli.rebalance import rebalance
from jaxport.cli.solve import solve
from jaxport.errors import InputError, JaxportWarning
from jaxport.runtime.display import printable

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (demo, solve, evaluate, rebalance, backtest, compare):
    app.command(cls=SectionedCommand, epilog=None if command is demo else SIDE_FLAGS_HELP)(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"jaxport {jaxport.__version__}")
        raise typer.Exit


@app.callback()
def root(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    """Cardinality-constrained portfolio optimisation: frontiers, orders and backtests.

    Start with `jaxport demo`. `jaxport COMMAND --help` has each command's flags and an example.
    """


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a name must not fail on a narrow console
    python_format = warnings.formatwarning
    warnings.formatwarning = partial(_formatted_warning, python_format)
    try:
        app(arguments, prog_name="jaxport")
    except (InputError, OSError, MemoryError) as error:
        print(f"Error: {printable(_message(error))}", file=sys.stderr)
        sys.exit(2)
    finally:
        warnings.formatwarning = python_format


def _formatted_warning(python_format: Callable[..., str], message: object, *rest: object) -> str:
    """Ours are for the user, who has no line of code to be pointed to."""
    if isinstance(message, JaxportWarning):
        return f"Warning: {printable(str(message))}\n"
    return python_format(message, *rest)


def _message(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "Out of memory. Use fewer assets, runs or points."
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT) and error.filename:
        return f"There is no room left to write in {error.filename}. Free some space, or choose another directory."
    return str(error)
