"""`jaxport backtest`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from jaxport.cli import runtime
from jaxport.cli.flags import (
    Effort,
    MaxRatio,
    MaxSharpe,
    Out,
    RiskAversion,
    Scheduler,
    Seed,
    Source,
    TargetReturn,
    TargetRisk,
    TargetVolatility,
    assignments,
    flag,
    parsed_value,
)
from jaxport.cli.goal_flags import GOAL_FLAGS
from jaxport.cli.help_sections import Section
from jaxport.cli.problem_flags import with_problem_flags
from jaxport.cli.terminal import exit_if_stopped, print_table
from jaxport.errors import InputError
from jaxport.runtime.display import printable

if TYPE_CHECKING:
    from jaxport.studies.backtests.grid import BacktestGrid
    from jaxport.studies.backtests.result import Backtest

_REFUSED_FLAGS = (
    *("capital", "lot_size", "max_cash", "cash_flow", "in_money", "maximize", "minimize"),
    *("means", "covariance", "loadings", "factor_covariance", "specific_variance", "correlation", "simulate"),
    *("n_factors", "missing", "min_history", "keep", "keep_all", "diversify", "eps", "min_points"),
)


@with_problem_flags(refused=_REFUSED_FLAGS)
def backtest(
    source: Source,
    out: Out,
    window: Annotated[int | None, flag(Section.SCHEDULE, "N", "Choose from the last N returns. Default 250.")] = None,
    expanding: Annotated[
        bool, flag(Section.SCHEDULE, "", "Choose from all earlier returns, at least --window.", "--expanding")
    ] = False,
    every: Annotated[
        str | None,
        flag(
            Section.SCHEDULE,
            "N|PERIOD",
            "Rebalance every N rows, or at each week, month, quarter or year end. Default 21.",
        ),
    ] = None,
    lag: Annotated[int | None, flag(Section.SCHEDULE, "N", "Trade N rows after each decision. Default 0.")] = None,
    forecasts: Annotated[
        Path | None, flag(Section.DATED_INPUTS, "FILE", "Your expected returns, by date and asset.")
    ] = None,
    universe: Annotated[
        Path | None, flag(Section.DATED_INPUTS, "FILE", "The assets that may be held, by date.")
    ] = None,
    scores: Annotated[
        list[str] | None,
        flag(
            Section.DATED_INPUTS,
            "NAME=FILE",
            "Scores by date and asset, for --limit or --active-limit. Repeat for more.",
        ),
    ] = None,
    min_risk: Annotated[bool, flag(Section.GOAL, "", "The least risk. This is the default.", "--min-risk")] = False,
    max_sharpe: MaxSharpe = False,
    max_ratio: MaxRatio = False,
    risk_free: Annotated[
        str | None,
        flag(Section.GOAL, "RATE|FILE", "For the ratios, in the units of the returns; or rates by date. Default 0."),
    ] = None,
    risk_aversion: RiskAversion = None,
    target_return: TargetReturn = None,
    target_volatility: TargetVolatility = None,
    target_risk: TargetRisk = None,
    absolute: Annotated[
        bool, flag(Section.BENCHMARK, "", "Only compare with the benchmark; do not choose by it.", "--absolute")
    ] = False,
    grid: Annotated[
        list[str] | None,
        flag(Section.GRID, "NAME=A,B", "Try each value of a setting, as in max_assets=10,20. Repeat for more."),
    ] = None,
    seed: Seed = 0,
    effort: Effort = 1.0,
    prove: Annotated[
        bool, flag(Section.SEARCH, "", "Prove each date's portfolio optimal to 0.01%.", "--prove")
    ] = False,
    time_limit: Annotated[
        float | None, flag(Section.SEARCH, "SECONDS", "Stop each date's search after this long.")
    ] = None,
    scheduler: Scheduler = None,
    overwrite: Annotated[
        bool, flag(Section.FILES, "", "Replace a backtest that DIR already holds.", "--overwrite")
    ] = False,
    *,
    options: dict[str, object],
) -> None:
    """Backtest a strategy by walking forward through a history.

    The weights and the returns are written to DIR with a report.

    \b
    Example:
      jaxport backtest prices.csv --max-assets 10 --every quarter --out out/past
    """
    goals = {"min_risk": min_risk, "max_sharpe": max_sharpe, "max_ratio": max_ratio}
    levels = {"target_return": target_return, "target_volatility": target_volatility, "target_risk": target_risk}
    levels["risk_aversion"] = risk_aversion
    choices: list[dict[str, object]] = [{"goal": goal} for goal, is_given in goals.items() if is_given]
    choices += [{name: level} for name, level in levels.items() if level is not None]
    if len(choices) > 1:
        raise InputError(f"Give only one of {GOAL_FLAGS}.")
    own = {
        "window": window,
        "expanding": expanding or None,
        "every": every and parsed_value(every),
        "lag": lag,
        "forecasts": forecasts,
        "universe": universe,
        "risk_free": risk_free and _rate_or_file(risk_free),
        "relative": False if absolute else None,
    }
    # These add to those of a problem file.
    tables = {"scores": dict(map(_name_and_file, scores or ())), "grid": _grid_values(grid)}

    runtime.configure(1, scheduler)
    from jaxport.inputs.problem_file import read_spec
    from jaxport.runtime.saving import check_writable
    from jaxport.studies.backtests.backtest import backtest_of
    from jaxport.studies.backtests.backtest_files import BACKTEST_FILES
    from jaxport.studies.backtests.grid import BacktestGrid, check_grid_writable

    spec = read_spec(source, options | own)
    for choice in choices:  # it replaces that of a problem file
        spec["backtest"] = {key: x for key, x in spec["backtest"].items() if key not in ("goal", *levels)} | choice
    spec["backtest"] |= {key: spec["backtest"].get(key, {}) | added for key, added in tables.items() if added}
    if "grid" in spec["backtest"]:
        check_grid_writable(out, overwrite)
    else:
        check_writable(out, BACKTEST_FILES, overwrite)
    with runtime.executor_at(scheduler) as executor:
        result = backtest_of(spec, {"seed": seed, "effort": effort, "time_limit": time_limit, "prove": prove}, executor)
    result.save(out, overwrite=overwrite)
    if isinstance(result, BacktestGrid):
        _print_grid(result, out)
    else:
        _print_backtest(result, out)


def _rate_or_file(text: str) -> float | Path:
    try:
        return float(text)
    except ValueError:
        if not Path(text).exists():
            raise InputError(
                f"--risk-free takes a fraction such as 0.03, or a file, and {text!r} is neither."
            ) from None
        return Path(text)


def _name_and_file(text: str) -> tuple[str, Path]:
    name, _, file = text.partition("=")
    if not (name and file):
        raise InputError(f"--scores takes a name and a file, as in esg=esg.csv, not {text!r}.")
    return name.strip(), Path(file)


def _grid_values(texts: list[str] | None) -> dict[str, list[object]]:
    """A setting may be spelt as its flag is, and the word none lifts a limit."""
    return {
        name.replace("-", "_"): [None if str(value).lower() == "none" else value for value in values]
        for name, values in assignments(texts).items()
    }


def _print_backtest(result: "Backtest", out: Path) -> None:
    from jaxport.report.backtest_page import describe_backtest, figures_table
    from jaxport.studies.backtests.result import tables_of

    print(*map(printable, [*result.run["notes"], describe_backtest(result.run)]), "", sep="\n")
    print_table(figures_table(tables_of(result)))
    _print_ending([result], f"{out / 'weights.csv'} and {out / 'report.html'}")


def _print_grid(result: "BacktestGrid", out: Path) -> None:
    from jaxport.report.backtest_page import grid_table
    from jaxport.studies.backtests.backtest_files import GRID_TABLE

    notes = dict.fromkeys(note for backtest in result.backtests for note in backtest.run["notes"])
    print(*map(printable, notes), "", sep="\n")
    print_table(grid_table(result.table, result.backtests[0].run))
    _print_ending(result.backtests, f"{out / GRID_TABLE}, and beside it a folder with a report for each backtest")


def _print_ending(backtests: list["Backtest"], written: str) -> None:
    run = backtests[-1].run
    count = sum(len(backtest.weights) for backtest in backtests)
    dates = f"{count:,} date{'s' * (count > 1)}"
    print(f"\n{dates} in {run['search_seconds']:.2f} s, after {run['compile_seconds']:.2f} s of compiling.")
    print(printable(f"Wrote {written}."))
    for backtest in backtests:
        exit_if_stopped(backtest.run, ["SIGINT", "SIGTERM"])
