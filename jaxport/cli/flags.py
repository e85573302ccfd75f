"""Flags that the commands share, and the parsing of compound ones."""

import importlib
import inspect
import runpy
import tomllib
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from jaxport.errors import InputError
from jaxport.inputs.inequalities import exposure_in
from jaxport.market.side_flags import SIDE_FLAGS, SIDE_OPTIONS

if TYPE_CHECKING:
    from jaxport.algorithms.base import Algorithm

Own = TypeVar("Own")

# Each is the problem file's key of the same name: (type, metavar, help).
_PROBLEM_FLAGS: dict[str, tuple[Any, str, str]] = {
    "min_assets": (int, "K", "Hold at least this many assets."),
    "max_assets": (int, "K", "Hold at most this many assets."),
    "min_weight": (float, "W", "Buy-in: the least weight of an asset that is held, such as 0.02."),
    "max_weight": (float, "W", "The most weight in one asset."),
    "concentration": (str, "W,TOTAL", "The weights over W add up to at most TOTAL: 0.05,0.4 for the 5/10/40 rule."),
    "max_active_weight": (float, "W", "The most that any weight may differ from the benchmark's."),
    "required": (list[str], "NAME", "Always hold this asset. Repeat for more."),
    "excluded": (list[str], "NAME", "Never hold this asset. Repeat for more."),
    "max_per": (list[str], "COLUMN=W", "Cap each group in a column of the asset table, as in sector=0.3."),
    "min_per": (list[str], "COLUMN=W", "Likewise a floor. It is 0 by default; sector=-inf lets a sector be net short."),
    "max_active_per": (list[str], "COLUMN=W", "Keep each such group within W of the benchmark's weight in it."),
    "limit": (list[str], "'COLUMN>=X'", "Limit the exposure to a score in the asset table. Repeat for more."),
    "active_limit": (list[str], "'COLUMN>=X'", "Likewise for the exposure less the benchmark's."),
    "net": (float, "W", "What the weights add up to. Default 1; 0 is market neutral."),
    "max_short": (float, "W", "Allow short positions up to this sum, such as 0.3 for 130/30."),
    "max_short_weight": (float, "W", "The most in one short position. --max-weight then caps only the long ones."),
    "long_only": (list[str], "NAME", "Never sell this asset short. Repeat for more."),
    "borrow_cost": (float, "RATE", "Cost of each unit that is short, in the units of the returns."),
    "benchmark": (str, "COLUMN|FILE", "Measure against this column, or a file of prices, returns or weights."),
    "assets": (Path, "FILE", "Asset table: bounds, sectors, prices, lot sizes, costs, scores."),
    "capital": (float, "AMOUNT", "Invest this amount, in whole lots."),
    "lot_size": (float, "SHARES", "Shares to a lot, where the asset table gives none. Default 1."),
    "max_cash": (float, "W", "The share of the capital that whole lots may leave unspent."),
    "holdings": (Path, "FILE", "Rebalance from these: a column of assets, and of weights, values or quantities."),
    "cost": (float, "RATE", "Cost per unit traded, taken off the return."),
    "buy_cost": (float, "RATE", "Replaces --cost for purchases."),
    "sell_cost": (float, "RATE", "Replaces --cost for sales."),
    "fixed_cost": (float, "W", "The cost of each trade, whatever its size."),
    "max_turnover": (float, "W", "The most that buys plus sells may add up to."),
    "max_trades": (int, "N", "Trade at most this many assets."),
    "min_trade": (float, "W", "The least size of a trade. A smaller position may still be closed."),
    "max_trade": (float, "W", "The greatest size of a trade."),
    "frozen": (list[str], "NAME", "Never trade this asset. Repeat for more."),
    "no_sell": (list[str], "NAME", "Never sell this asset. Repeat for more."),
    "cash_flow": (float, "W", "A deposit, or if negative a withdrawal, as a share of the capital before it."),
    "in_money": (bool, "", "Take --fixed-cost, --min-trade, --max-trade and --cash-flow as amounts of money."),
    "risk": (str, "NAME", "variance (default), semivariance, mad, cvar, max-drawdown or cdar."),
    "cvar_level": (float, "LEVEL", "Of cvar and cdar. Default 0.95."),
    "maximize": (str, "A,B", "Further objectives: skewness, or columns of the asset table."),
    "minimize": (str, "A,B", "Further objectives: risk measures, or columns of the asset table."),
    "diversify": (str, "MODE", "DBSCAN clusters as groups: off, drop-noise or keep-noise."),
    "eps": (float, "DISTANCE", "DBSCAN's radius. Default: the knee of the k-distance plot."),
    "min_points": (int, "N", "DBSCAN's MinPts. Default 3."),
    "kind": (str, "KIND", "What the values are: prices, returns, percent, or log for log returns."),
    "dates": (str, "ORDER", "dmy, mdy or ymd, for dates such as 01/02/2024."),
    "decimal": (str, "MARK", "point or comma, for numbers such as 1,234."),
    "encoding": (str, "NAME", "The code page of a file that is not Unicode, such as cp1251."),
    "sheet": (str, "NAME", "The worksheet to read."),
    "header_row": (int, "LINE", "The line that names the columns, or 0 if there is none."),
    "date_column": (str, "COLUMN", "The dates, by heading or position from 1, or 0 if there are none."),
    "asset_column": (str, "COLUMN", "The assets' names, in a table with a row for each asset and date."),
    "value_column": (list[str], "COLUMN", "The prices or returns. In a wide table, repeat it for each asset."),
    "skip_bad_prices": (bool, "", "Count prices at or below zero as missing."),
    "min_history": (int, "N", "Leave out assets with fewer returns. Default: a year's, less in a short table."),
    "keep": (list[str], "NAME", "Keep this asset, though it is young or has stopped trading. Repeat for more."),
    "keep_all": (bool, "", "Keep every young or dead asset."),
    "missing": (str, "POLICY", "Gaps and listing dates: auto (default), common, pairwise or filled."),
    "estimator": (str, "NAME", "sample (default), ledoit-wolf, or factor for principal components."),
    "n_factors": (int, "N", "The number of principal components. Default: those that stand out from noise."),
    "periods_per_year": (float, "N", "Annualise by this, whatever the dates say."),
    "means": (Path, "FILE", "Your own expected returns by asset, with the risk of INPUT."),
    "covariance": (Path, "FILE", "A covariance table; INPUT then holds the expected returns."),
    "loadings": (
        Path,
        "FILE",
        "A factor model's loadings, by asset and factor; INPUT then holds the expected returns.",
    ),
    "factor_covariance": (Path, "FILE", "The covariance of that model's factors."),
    "specific_variance": (Path, "FILE", "Its specific variances by asset, unless they are a column of the loadings."),
    "correlation": (str, "R|FILE", "Rank correlation between companies, for statements of ROA and leverage."),
    "simulate": (int, "N", "Draw this many Latin hypercube scenarios."),
}

# The flags that limit each group of a column, with the key that each sets.
_GROUP_FLAGS = {"max_per": "max_weight", "min_per": "min_weight", "max_active_per": "max_active_weight"}

SIDE_FLAGS_HELP = (
    "The flags from --kind to --skip-bad-prices are for INPUT. For another file, put its flag's name in front, as in "
    "--benchmark-value-column, --holdings-sheet or --assets-header-row."
)


def flag(metavar: str, text: str, *names: str, hidden: bool = False) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False, hidden=hidden)


Source = Annotated[
    list[Path],
    typer.Argument(
        metavar="INPUT",
        help="Prices or returns (a file, several, or a folder), an OR-Library file or a TOML problem file.",
    ),
]
Out = Annotated[Path, flag("DIR", "Where to write.")]
Seed = Annotated[int, flag("S", "The same seed gives the same portfolios. Default 0.")]
Effort = Annotated[float, flag("X", "Search this many times as long without improving. Default 1.")]
Population = Annotated[int | None, flag("P", "Population size. Default: the algorithm's own.")]
Scheduler = Annotated[
    str | None, flag("ADDRESS", "Compute on the workers of this Dask scheduler, as in tcp://HOST:8786.")
]


def with_problem_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Add the problem's flags to a command, which gets them as one dict of `load` options."""

    own = [parameter for parameter in inspect.signature(command).parameters.values() if parameter.name != "options"]
    files = SIDE_FLAGS.keys() & {*_PROBLEM_FLAGS, *(parameter.name for parameter in own if _takes_a_file(parameter))}
    of_side_files = {name: _PROBLEM_FLAGS[key] for name, key in SIDE_OPTIONS.items() if name.startswith(tuple(files))}
    flags = _PROBLEM_FLAGS | of_side_files

    @wraps(command)
    def wrapper(**arguments: Any) -> None:
        options = {name: arguments.pop(name) for name in flags}
        options["groups"] = [
            {"column": column, key: weights[0]}
            for name, key in _GROUP_FLAGS.items()
            for column, weights in assignments(options.pop(name)).items()
        ]
        active = (exposure_in(text) | {"active": True} for text in options.pop("active_limit") or ())
        options["exposures"] = [*(options.pop("limit") or ()), *active]
        if options["correlation"] is not None:
            options["correlation"] = parsed_value(options["correlation"])
        if options["concentration"] is not None:
            options["concentration"] = _concentration(options["concentration"])
        command(**arguments, options={name: value for name, value in options.items() if value not in (None, [])})

    added = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[
                kind | None, flag(metavar, text, f"--{name.replace('_', '-')}", hidden=name in of_side_files)
            ],
        )
        for name, (kind, metavar, text) in flags.items()
    ]
    vars(wrapper)["__signature__"] = inspect.Signature([*own, *added])
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in (*own, *added)}
    return wrapper


def _takes_a_file(parameter: inspect.Parameter) -> bool:
    return any("FILE" in (option.metavar or "") for option in getattr(parameter.annotation, "__metadata__", ()))


def _concentration(text: str) -> tuple[float, float]:
    try:
        threshold, total = map(float, text.split(","))
    except ValueError:
        raise InputError(f"--concentration takes a threshold and a total, as in 0.05,0.4, not {text!r}.") from None
    return threshold, total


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
