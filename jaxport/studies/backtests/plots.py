"""A backtest in Matplotlib."""

from typing import TYPE_CHECKING

import pandas as pd
from matplotlib.axes import Axes

from jaxport.frontier.labels import Label
from jaxport.frontier.plots import COLOURS, dress, new_axes
from jaxport.studies.backtests.tables import PORTFOLIO, title_of

if TYPE_CHECKING:
    from jaxport.studies.backtests.result import Backtest

_NO_LABEL = Label("", False)


def draw_backtest(backtest: "Backtest", axes: Axes | None) -> Axes:
    if axes is None:
        axes, of_drawdown, of_turnover = new_axes(nrows=3, sharex=True, height_ratios=(3, 1, 1), figsize=(7.5, 6.5))
        _draw_lines(of_drawdown, -backtest.drawdown, labelled=False)
        dress(of_drawdown, _NO_LABEL, Label("Drawdown", True))
        of_turnover.vlines(backtest.turnover.index, 0, backtest.turnover.to_numpy(), COLOURS[0])
        dress(of_turnover, _NO_LABEL, Label("Turnover", True))
    wealth = backtest.wealth
    _draw_lines(axes, wealth, labelled=True)
    if len(failed := backtest.infeasible.index):
        axes.scatter(failed, wealth.loc[failed, PORTFOLIO], 24, COLOURS[3], marker="x", label="No portfolio", zorder=3)
    return dress(axes, _NO_LABEL, Label("Wealth, after costs", False))


def _draw_lines(axes: Axes, table: pd.DataFrame, labelled: bool) -> None:
    for name, colour in zip(table.columns, COLOURS):
        axes.plot(table.index, table[name], color=colour, lw=1.2, label=title_of(name) if labelled else None)
