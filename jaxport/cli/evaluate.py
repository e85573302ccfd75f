"""`jaxport evaluate`."""

from pathlib import Path
from typing import Annotated

from jaxport.cli import runtime
from jaxport.cli.flags import Source, flag
from jaxport.cli.help_sections import Section
from jaxport.cli.problem_flags import with_problem_flags
from jaxport.cli.terminal import print_table
from jaxport.errors import InputError
from jaxport.runtime.display import Table, printable


@with_problem_flags()
def evaluate(
    source: Source,
    weights: Annotated[
        Path | None,
        flag(Section.FILES, "FILE", "The portfolio, in any form that --holdings takes. Default: the holdings."),
    ] = None,
    *,
    options: dict[str, object],
) -> None:
    """Measure your own portfolio, and list the limits it breaks.

    \b
    Example:
      jaxport evaluate prices.csv --weights holdings.csv --max-weight 0.2
    """
    runtime.configure(1)
    from jaxport.inputs.holdings import Valuation, read_holdings
    from jaxport.inputs.loading import problem_on
    from jaxport.inputs.problem_file import read_spec
    from jaxport.market.sources import read_market
    from jaxport.problem.statement import notes_on, trading_in
    from jaxport.problem.trading import capital_after_flow
    from jaxport.report.labels import label_of, repeated_figures

    spec = read_spec(source, options)
    if weights is None and "holdings" not in spec["rebalance"]:
        raise InputError("There is no portfolio to evaluate. Pass --weights FILE.")
    market, last_prices = read_market(spec["data"], progress=True)
    problem = problem_on(spec, market, last_prices)
    notes = list(notes_on(problem))
    lots = problem.constraints.lots
    trading = trading_in(problem)
    portfolio = {} if trading is None else dict(zip(market.names, trading.holdings.tolist()))
    if weights is not None:
        valuation = Valuation(last_prices, None)
        if lots is not None:
            valuation = Valuation(lots.prices, capital_after_flow(problem.constraints, problem.rebalance), lots.prices)
        valuation = valuation._replace(net=problem.constraints.net)
        portfolio = read_holdings(weights, spec["data"], "weights", market, valuation, notes)
    result = problem.evaluate(portfolio)

    print(*map(printable, notes), "", sep="\n")
    labelled = (
        (label_of(problem, name), x) for name, x in result.figures.items() if name not in repeated_figures(problem)
    )
    rows = [[label.text, f"{value:.3%}" if label.percent else f"{value:.4g}"] for label, value in labelled]
    print_table(Table(["figure", "value"], rows, [0]))
    print("\nIt keeps every limit." if result.feasible else "\nIt breaks:")
    for line in result.broken:
        print(f"  {printable(line)}")
