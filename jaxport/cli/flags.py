"""Flags that the commands share, and the parsing of compound ones."""

import importlib
import runpy
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from jaxport.cli.help_sections import Section
from jaxport.errors import InputError

if TYPE_CHECKING:
    from jaxport.algorithms.base import Algorithm

Own = TypeVar("Own")


def flag(section: Section, metavar: str, text: str, *names: str, hidden: bool = False) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False, hidden=hidden, rich_help_panel=section)


Source = Annotated[
    list[Path],
    typer.Argument(
        metavar="INPUT",
        help="Prices or returns (a file, several, or a folder), an OR-Library file or a TOML problem file.",
    ),
]
Out = Annotated[Path, flag(Section.FILES, "DIR", "Where to write.")]
Seed = Annotated[int, flag(Section.SEARCH, "S", "The same seed gives the same portfolios. Default 0.")]
Effort = Annotated[float, flag(Section.SEARCH, "X", "Multiply the length of the search by X. Default 1.")]
MaxSharpe = Annotated[bool, flag(Section.GOAL, "", "The best Sharpe ratio.", "--max-sharpe")]
MaxRatio = Annotated[bool, flag(Section.GOAL, "", "The best ratio of excess return to --risk.", "--max-ratio")]
TargetReturn = Annotated[float | None, flag(Section.GOAL, "R", "The least risk at this return or more.")]
TargetVolatility = Annotated[float | None, flag(Section.GOAL, "V", "The most return at this volatility or less.")]
TargetRisk = Annotated[
    float | None,
    flag(
        Section.GOAL,
        "X",
        "The most return at this --risk or less: by default a variance, or against a benchmark a tracking error.",
    ),
]
RiskAversion = Annotated[
    float | None, flag(Section.GOAL, "A", "Maximise return - costs - A x risk. By default the risk is the variance.")
]
Population = Annotated[int | None, flag(Section.POPULATION, "P", "Population size. Default: the algorithm's own.")]
Scheduler = Annotated[
    str | None,
    flag(Section.RESOURCES, "ADDRESS", "Compute on the workers of this Dask scheduler, as in tcp://HOST:8786."),
]


def parsed_value(text: str) -> object:
    for parse in (int, float, lambda word: tomllib.loads(f"x = {word.lower()}")["x"]):
        try:
            return parse(text)
        except ValueError:
            continue
    return text


def assignments(texts: list[str] | None) -> dict[str, list[object]]:
    """Parse flags of the form NAME=VALUE[,VALUE...].

    >>> assignments(["sigma=0.5,1", "thin=false"])
    {'sigma': [0.5, 1], 'thin': [False]}
    """
    values = {}
    for text in texts or ():
        name, equals, listed = text.partition("=")
        if not (name and equals and listed):
            raise InputError(f"Expected NAME=VALUE, not {text!r}.")
        if name.strip() in values:
            raise InputError(f"{name.strip()} is given twice. Give it once.")
        values[name.strip()] = [parsed_value(word.strip()) for word in listed.split(",")]
    return values


def algorithm_from(text: str) -> "str | Algorithm":
    """Return a built-in name as it is, or the user's own from FILE.py[:NAME] or MODULE:NAME."""
    from jaxport.algorithms.base import Algorithm

    return own_object(text, Algorithm) if text.endswith(".py") or text.rpartition(":")[0] else text.lower()


def own_object(text: str, kind: type[Own]) -> Own:
    """Load the user's object from FILE.py[:NAME] or MODULE:NAME. By default its name is its class's, in capitals."""
    source, _, name = (text, "", kind.__name__.upper()) if text.endswith(".py") else text.rpartition(":")
    if not source:
        raise InputError(f"Give your own {kind.__name__} as FILE.py, FILE.py:NAME or MODULE:NAME, not {text!r}.")
    if source.endswith(".py") and not Path(source).is_file():
        raise InputError(f"{source} does not exist. Check the path.")
    try:
        namespace = runpy.run_path(source) if source.endswith(".py") else vars(importlib.import_module(source))
    except ImportError as error:
        raise InputError(f"Could not load {source}: {error}.") from None
    if not isinstance(found := namespace.get(name), kind):
        raise InputError(f"{source} has no {kind.__name__} called {name}. Define {name} = {kind.__name__}(...) there.")
    return found
