"""`jaxport backtest`."""

from typing import Annotated

from jaxport.cli import runtime
from jaxport.cli.flags import Effort, Out, Seed, Source, flag, with_problem_flags
from jaxport.cli.terminal import exit_if_stopped, print_table
from jaxport.errors import InputError
from jaxport.runtime.display import printable

_CHOICES = ("goal", "target_return", "target_volatility", "target_risk")


@with_problem_flags
def backtest(
    source: Source,
    out: Out,
    window: Annotated[int | None, flag("N", "Choose from the last N returns. Default 250.")] = None,
    every: Annotated[int | None, flag("N", "Rebalance every N rows. Default 21.")] = None,
    min_risk: Annotated[bool, flag("", "Choose the least risk. This is the default.", "--min-risk")] = False,
    max_sharpe: Annotated[bool, flag("", "Choose the best Sharpe ratio.", "--max-sharpe")] = False,
    max_ratio: Annotated[bool, flag("", "Choose the best return over --risk.", "--max-ratio")] = False,
    risk_free: Annotated[float | None, flag("RATE", "For the ratios, in the units of the returns. Default 0.")] = None,
    target_return: Annotated[float | None, flag("R", "Choose the least risk at this return or more.")] = None,
    target_volatility: Annotated[float | None, flag("V", "Choose the most return at this volatility or less.")] = None,
    target_risk: Annotated[float | None, flag("X", "Choose the most return at this --risk or less.")] = None,
    absolute: Annotated[bool, flag("", "Only compare with the benchmark; do not choose by it.", "--absolute")] = False,
    seed: Seed = 0,
    effort: Effort = 1.0,
    prove: Annotated[bool, flag("", "Prove each date's portfolio optimal to 0.01%.", "--prove")] = False,
    time_limit: Annotated[float | None, flag("SECONDS", "Stop each date's search after this long.")] = None,
    overwrite: Annotated[bool, flag("", "Replace a backtest that DIR already holds.", "--overwrite")] = False,
    *,
    options: dict[str, object],
) -> None:
    """Walk forward through INPUT, and write it to DIR with a report."""
    goals = {"min_risk": min_risk, "max_sharpe": max_sharpe, "max_ratio": max_ratio}
    targets = {"target_return": target_return, "target_volatility": target_volatility, "target_risk": target_risk}
    choices: list[dict[str, object]] = [{"goal": goal} for goal, is_given in goals.items() if is_given]
    choices += [{name: level} for name, level in targets.items() if level is not None]
    if len(choices) > 1:
        raise InputError(
            "Give only one of --min-risk, --max-sharpe, --max-ratio, --target-return, --target-volatility and "
            "--target-risk."
        )

    runtime.configure(1)
    from jaxport.inputs.problem_file import read_spec
    from jaxport.report.backtest_page import describe_backtest, figures_table
    from jaxport.runtime.saving import check_writable
    from jaxport.studies.backtests.backtest import backtest_of
    from jaxport.studies.backtests.backtest_files import BACKTEST_FILES
    from jaxport.studies.backtests.result import tables_of

    check_writable(out, BACKTEST_FILES, overwrite)
    own = {"window": window, "every": every, "risk_free": risk_free, "relative": False if absolute else None}
    spec = read_spec(source, options | own)
    for choice in choices:  # it replaces that of a problem file
        spec["backtest"] = {key: value for key, value in spec["backtest"].items() if key not in _CHOICES} | choice
    result = backtest_of(spec, {"seed": seed, "effort": effort, "time_limit": time_limit, "prove": prove})
    result.save(out, overwrite=overwrite)

    run = result.run
    print(*map(printable, [*run["notes"], describe_backtest(run)]), "", sep="\n")
    print_table(figures_table(tables_of(result)))
    dates = f"{len(result.weights):,} date{'s' * (len(result.weights) > 1)}"
    print(f"\n{dates} in {run['search_seconds']:.2f} s, after {run['compile_seconds']:.2f} s of compiling.")
    print(printable(f"Wrote {out / 'weights.csv'} and {out / 'report.html'}."))
    exit_if_stopped(run, ["SIGINT", "SIGTERM"])
