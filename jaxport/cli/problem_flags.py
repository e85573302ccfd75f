"""The flags that state a problem, which every command but the demo takes."""

import inspect
from collections.abc import Callable, Collection
from functools import partial, wraps
from pathlib import Path
from typing import Annotated, Any, TypeAlias

from jaxport.cli.flags import assignments, flag, parsed_value
from jaxport.cli.help_sections import Section
from jaxport.errors import InputError
from jaxport.inputs.inequalities import exposure_in
from jaxport.market.side_flags import SIDE_FLAGS, SIDE_OPTIONS

Command: TypeAlias = Callable[..., None]

# Each is the problem file's key of the same name: (type, metavar, help).
_FLAGS_BY_SECTION: dict[Section, dict[str, tuple[Any, str, str]]] = {
    Section.FILES: {
        "assets": (Path, "FILE", "Asset table: bounds, sectors, prices, lot sizes, costs, scores."),
    },
    Section.WEIGHTS: {
        "max_assets": (int, "K", "Cardinality constraint: hold at most this many assets."),
        "min_assets": (int, "K", "Hold at least this many assets."),
        "min_weight": (float, "W", "Buy-in threshold: the least weight of a holding, such as 0.02."),
        "max_weight": (float, "W", "The cap on each weight."),
        "concentration": (str, "W,TOTAL", "The weights over W add up to at most TOTAL: 0.05,0.4 for 5/10/40."),
        "required": (list[str], "NAME", "Always hold this asset. Repeat for more."),
        "excluded": (list[str], "NAME", "Never hold this asset. Repeat for more."),
    },
    Section.GROUPS: {
        "max_per": (list[str], "COLUMN=W", "Cap each group in a column of the asset table, as in sector=0.3."),
        "min_per": (list[str], "COLUMN=W", "Likewise a floor. Default 0; sector=-inf allows a net short."),
        "limit": (list[str], "'COLUMN>=X'", "Limit the exposure to a score in the asset table. Repeat for more."),
    },
    Section.BENCHMARK: {
        "benchmark": (str, "COLUMN|FILE", "Measure against this column, or a file of prices, returns or weights."),
        "max_active_weight": (float, "W", "The most that any weight may differ from the benchmark's."),
        "max_active_per": (list[str], "COLUMN=W", "Keep each group in that column within W of the benchmark."),
        "active_limit": (list[str], "'COLUMN>=X'", "As --limit, for the exposure less the benchmark's."),
    },
    Section.SHORTS: {
        "max_short": (float, "W", "Allow short positions up to this sum, such as 0.3 for 130/30."),
        "max_short_weight": (float, "W", "The cap on each short position. --max-weight then caps the long ones."),
        "long_only": (list[str], "NAME", "Never sell this asset short. Repeat for more."),
        "borrow_cost": (float, "RATE", "Cost of each unit that is short, in the units of the returns."),
        "net": (float, "W", "What the weights add up to. Default 1; 0 is market neutral."),
    },
    Section.REBALANCING: {
        "holdings": (Path, "FILE", "The current portfolio: assets with weights, values or quantities."),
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
        "cash_flow": (float, "W", "A deposit, or if negative a withdrawal, as a share of the capital."),
        "in_money": (bool, "", "Take --fixed-cost, --min-trade, --max-trade and --cash-flow as money."),
    },
    Section.LOTS: {
        "capital": (float, "AMOUNT", "Invest this amount, in whole lots."),
        "lot_size": (float, "SHARES", "Shares to a lot, where the asset table gives none. Default 1."),
        "max_cash": (float, "W", "The share of the capital that whole lots may leave unspent."),
    },
    Section.OBJECTIVES: {
        "risk": (str, "NAME", "variance (default), semivariance, mad, cvar, max-drawdown or cdar."),
        "cvar_level": (float, "LEVEL", "The confidence level of cvar and cdar. Default 0.95."),
        "maximize": (str, "A,B", "Extra objectives: skewness, or columns of the asset table."),
        "minimize": (str, "A,B", "Extra objectives: risk measures, or columns of the asset table."),
    },
    Section.RISK_MODEL: {
        "means": (Path, "FILE", "Your own expected returns by asset, with the risk of INPUT."),
        "covariance": (Path, "FILE", "A covariance table; INPUT then holds the expected returns."),
        "loadings": (Path, "FILE", "A factor model's loadings; INPUT then holds the expected returns."),
        "factor_covariance": (Path, "FILE", "The covariance of that model's factors."),
        "specific_variance": (Path, "FILE", "Its specific variances, unless they are a column of the loadings."),
    },
    Section.ESTIMATION: {
        "estimator": (str, "NAME", "sample (default), ledoit-wolf, or factor for principal components."),
        "n_factors": (int, "N", "The number of principal components. Default: those above the noise."),
        "missing": (str, "POLICY", "Gaps and listing dates: auto (default), common, pairwise or filled."),
        "min_history": (int, "N", "Leave out assets with fewer returns. Default: up to one year of them."),
        "keep": (list[str], "NAME", "Keep this asset, though it is young or delisted. Repeat for more."),
        "keep_all": (bool, "", "Keep every young or delisted asset."),
        "periods_per_year": (float, "N", "Annualise by this, whatever the dates say."),
        "simulate": (int, "N", "Draw this many Latin hypercube scenarios."),
        "correlation": (str, "R|FILE", "Rank correlation between companies, for statements of ROA and leverage."),
    },
    Section.DBSCAN: {
        "diversify": (str, "MODE", "DBSCAN clusters as groups: off, drop-noise or keep-noise."),
        "eps": (float, "DISTANCE", "DBSCAN's radius. Default: the knee of the k-distance plot."),
        "min_points": (int, "N", "DBSCAN's MinPts. Default 3."),
    },
    Section.READING: {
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
    },
}
_PROBLEM_FLAGS = {name: (section, *x) for section, flags in _FLAGS_BY_SECTION.items() for name, x in flags.items()}

# The flags that limit each group of a column, with the key that each sets.
_GROUP_FLAGS = {"max_per": "max_weight", "min_per": "min_weight", "max_active_per": "max_active_weight"}

SIDE_FLAGS_HELP = (
    "To apply one of these to another file than INPUT, prefix it with that file's flag, as in "
    "--benchmark-value-column, --holdings-sheet or --assets-header-row."
)


def with_problem_flags(refused: Collection[str] = ()) -> Callable[[Command], Command]:
    """Make a decorator that adds the problem's flags to a command, which gets them as one dict of `load` options.

    Those that the command refuses are left out of its help. They are still parsed, so that the refusal can say why.
    """
    return partial(_with_problem_flags, refused=refused)


def _with_problem_flags(command: Command, refused: Collection[str]) -> Command:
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

    added = []
    for name, (section, kind, metavar, text) in flags.items():
        option = flag(section, metavar, text, f"--{name.replace('_', '-')}", hidden=name in (*of_side_files, *refused))
        annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
        added.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation))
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
