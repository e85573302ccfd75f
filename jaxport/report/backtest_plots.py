"""A backtest in Matplotlib."""

import pandas as pd
from matplotlib.axes import Axes

from jaxport.report.backtest_page import title_of
from jaxport.report.contents import PORTFOLIO, BacktestTables
from jaxport.report.labels import Label
from jaxport.report.plots import COLOURS, dress, new_axes

_NO_LABEL = Label("", False)


def draw_backtest(backtest: BacktestTables, axes: Axes | None) -> Axes:
    rebalances = backtest.rebalances
    if axes is None:
        axes, of_drawdown, of_turnover = new_axes(nrows=3, sharex=True, height_ratios=(3, 1, 1), figsize=(7.5, 6.5))
        _draw_lines(of_drawdown, -backtest.drawdown, labelled=False)
        dress(of_drawdown, _NO_LABEL, Label("Drawdown", True))
        of_turnover.vlines(rebalances.index, 0, rebalances["turnover"].to_numpy(), COLOURS[0])
        dress(of_turnover, _NO_LABEL, Label("Turnover", True))
    wealth = backtest.wealth
    _draw_lines(axes, wealth, labelled=True)
    if len(failed := rebalances.index[rebalances["infeasible"] != ""]):
        axes.scatter(failed, wealth.loc[failed, PORTFOLIO], 24, COLOURS[3], marker="x", label="No portfolio", zorder=3)
    return dress(axes, _NO_LABEL, Label("Wealth, after costs", False))


def _draw_lines(axes: Axes, table: pd.DataFrame, labelled: bool) -> None:
    for name, colour in zip(table.columns, COLOURS):
        axes.plot(table.index, table[name], color=colour, lw=1.2, label=title_of(name) if labelled else None)
