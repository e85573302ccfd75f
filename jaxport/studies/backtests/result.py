"""What a backtest returns."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Self

import pandas as pd

from jaxport.frontier.record import Record
from jaxport.runtime.display import table_html, table_lines
from jaxport.runtime.files import check_writable, staged
from jaxport.studies.backtests.report import report_html
from jaxport.studies.backtests.storage import BACKTEST_FILES, read_backtest, write_backtest
from jaxport.studies.backtests.tables import PORTFOLIO, figures_of, figures_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """A walk forward through a history. Without dates, rows are labelled by the number of periods gone by.

    `weights` has a row for each rebalancing: what was held from that date's close. `rebalances` has its turnover and
    cost, and what its window foretold. `all_returns` has a row for each later period, net of costs, and the columns
    `portfolio`, `equal_weights` and perhaps `benchmark`. `run` holds the settings, timings and notes.
    """

    weights: pd.DataFrame
    all_returns: pd.DataFrame
    rebalances: pd.DataFrame
    run: Record

    @property
    def returns(self) -> pd.Series:
        """The portfolio's, net of costs."""
        return self.all_returns[PORTFOLIO]

    @property
    def wealth(self) -> pd.DataFrame:
        """For each column of `all_returns`, from 1 on the first date."""
        start = pd.DataFrame(1.0, self.weights.index[:1], self.all_returns.columns)
        return pd.concat([start, (1 + self.all_returns).cumprod()])

    @property
    def drawdown(self) -> pd.DataFrame:
        """The share of its highest wealth so far that each has lost."""
        return 1 - (wealth := self.wealth) / wealth.cummax()

    @property
    def turnover(self) -> pd.Series:
        """Buys plus sells on each date, from the drifted holdings."""
        return self.rebalances["turnover"]

    @property
    def infeasible(self) -> pd.Series:
        """The dates on which no portfolio was chosen, with the reasons. Their `weights` are the drifted holdings."""
        reasons = self.rebalances["infeasible"]
        return reasons[reasons != ""]

    @property
    def figures(self) -> pd.DataFrame:
        """A row for each figure, annual if the history has a frequency, and the columns of `all_returns`."""
        return figures_of(self)

    def __repr__(self) -> str:
        return "\n".join([self._title, *table_lines(figures_table(self))])

    def _repr_html_(self) -> str:
        return table_html(self._title, figures_table(self))

    @property
    def _title(self) -> str:
        failed = f", {len(self.infeasible):,} with no portfolio" if len(self.infeasible) else ""
        return f"Backtest({len(self.weights):,} dates{failed}; {len(self.all_returns):,} periods)"

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the wealth, and on a new figure the drawdown and turnover under it. Returns the wealth's axes."""
        from jaxport.studies.backtests.plots import draw_backtest

        return draw_backtest(self, ax)

    def save(self, directory: str | Path, *, overwrite: bool = False) -> None:
        """Write the tables as CSV, report.html, and backtest.json and backtest.npz for loading."""
        check_writable(Path(directory), BACKTEST_FILES, overwrite)
        with staged(Path(directory), BACKTEST_FILES) as stage:
            write_backtest(self, stage)
            (stage / "report.html").write_text(report_html(self), encoding="utf-8")

    @classmethod
    def load(cls, directory: str | Path) -> Self:
        """A backtest that `save` or the command wrote."""
        return cls(*read_backtest(Path(directory)))
