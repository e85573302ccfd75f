"""What a backtest returns."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Self

import pandas as pd

from jaxport.report.backtest_page import backtest_html, figures_table
from jaxport.report.contents import BENCHMARK, EQUAL, PORTFOLIO, BacktestTables, Record
from jaxport.runtime.display import table_html, table_lines
from jaxport.runtime.saving import staged
from jaxport.studies.backtests.backtest_files import BACKTEST_FILES, SAVED_BACKTEST, read_backtest, write_backtest

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """A walk forward through a history. Without dates, rows are labelled by the number of periods gone by.

    Attributes:
        weights: For each date of trading, the fractions of the wealth that were held from its close.
        all_returns: For each later period, the simple return net of costs of the `portfolio`, of `equal_weights` and of
            any `benchmark`.
        rebalances: For each date of trading, its turnover and cost as fractions of the wealth, and the return and risk
            that its market gave the portfolio. With a lag, `decided` is the date of the decision.
        run: The settings, the timings in seconds, and the notes. If your market function failed, `error` says how.
    """

    weights: pd.DataFrame
    all_returns: pd.DataFrame
    rebalances: pd.DataFrame
    run: Record

    @property
    def returns(self) -> pd.Series:
        """The portfolio's simple return in each period, net of costs."""
        return self.all_returns[PORTFOLIO]

    @property
    def wealth(self) -> pd.DataFrame:
        """The product of 1 + return so far, for each column of `all_returns`, from 1 on the first date."""
        start = pd.DataFrame(1.0, self.weights.index[:1], self.all_returns.columns)
        return pd.concat([start, (1 + self.all_returns).cumprod()])

    @property
    def drawdown(self) -> pd.DataFrame:
        """The fraction of its highest wealth so far that each has lost: 1 - wealth / highest wealth."""
        return 1 - (wealth := self.wealth) / wealth.cummax()

    @property
    def turnover(self) -> pd.Series:
        """The buys plus the sells on each date, from the drifted holdings, as a fraction of the wealth."""
        return self.rebalances["turnover"]

    @property
    def infeasible(self) -> pd.Series:
        """The dates on which no portfolio was chosen, with the reasons. Their `weights` are the drifted holdings."""
        reasons = self.rebalances["infeasible"]
        return reasons[reasons != ""]

    @property
    def figures(self) -> pd.DataFrame:
        """A row for each figure, annual if the history has a frequency, and the columns of `all_returns`."""
        return _figures_of(self)

    def __repr__(self) -> str:
        return "\n".join([self._title, *table_lines(figures_table(tables_of(self)))])

    def _repr_html_(self) -> str:
        return table_html(self._title, figures_table(tables_of(self)))

    @property
    def _title(self) -> str:
        failed = f", {len(self.infeasible):,} with no portfolio" if len(self.infeasible) else ""
        ending = "; ended by an error in the market function" * ("error" in self.run)
        return f"Backtest({len(self.weights):,} dates{failed}; {len(self.all_returns):,} periods{ending})"

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the wealth, and on a new figure the drawdown and the turnover under it.

        Args:
            ax: The Matplotlib axes to draw the wealth on. By default they are those of a new figure.

        Returns:
            The axes of the wealth.
        """
        from jaxport.report.plots import draw_backtest

        return draw_backtest(tables_of(self), ax)

    def save(self, directory: str | Path, *, overwrite: bool = False) -> None:
        """Write the tables as CSV, report.html, and backtest.json and backtest.npz for loading.

        Args:
            directory: Where to write. It is made if need be.
            overwrite: Whether to replace a backtest that is there.

        Raises:
            InputError: The directory cannot be written, or already holds a backtest.
            OSError: The disk is full, or another program holds a file open. An earlier backtest is then left whole.
        """
        tables = tables_of(self)
        with staged(Path(directory), BACKTEST_FILES, SAVED_BACKTEST.record, overwrite) as stage:
            (stage / "report.html").write_text(backtest_html(tables), encoding="utf-8")
            write_backtest(tables, stage)

    @classmethod
    def load(cls, directory: str | Path) -> Self:
        """Read a backtest that `save` or the command wrote.

        Args:
            directory: The directory that it was saved in.

        Returns:
            The backtest.

        Raises:
            InputError: The files are missing, damaged or from different saves, or were written by a newer release.
        """
        return cls(*read_backtest(Path(directory)))


def tables_of(backtest: Backtest) -> BacktestTables:
    return BacktestTables(
        backtest.weights,
        backtest.all_returns,
        backtest.wealth,
        backtest.drawdown,
        backtest.rebalances,
        backtest.figures,
        backtest.run,
    )


def _figures_of(backtest: Backtest) -> pd.DataFrame:
    returns = backtest.all_returns
    trades = backtest.rebalances
    end = backtest.wealth.iloc[-1]
    periods = backtest.run["periods_per_year"] or 1
    years = len(returns) / periods
    mean = returns.mean() * periods
    volatility = returns.std() * periods**0.5
    turnover = {PORTFOLIO: trades["turnover"], EQUAL: trades["equal_turnover"]}
    figures = {
        "total_return": end - 1,
        "growth": end ** (1 / years) - 1,
        "return": mean,
        "volatility": volatility,
        "sharpe": (mean - _financing(backtest)) / volatility,
        "max_drawdown": backtest.drawdown.max(),
        "turnover": pd.DataFrame(turnover).iloc[1:].mean(),
        "cost": pd.Series({PORTFOLIO: trades["cost"].sum(), EQUAL: trades["equal_cost"].sum()}) / years,
    }
    if BENCHMARK in returns:
        active = returns[[PORTFOLIO, EQUAL]].sub(returns[BENCHMARK], axis=0)
        excess = active.mean() * periods
        error = active.std() * periods**0.5
        figures |= {"active_return": excess, "tracking_error": error, "information_ratio": excess / error}
    return pd.DataFrame(figures).T[returns.columns].rename_axis("figure")


def _financing(backtest: Backtest) -> pd.Series:
    """Return what the money in each series would have earned without risk. A market-neutral portfolio takes none."""
    run = backtest.run
    rate = run.get("mean_risk_free", run["settings"]["risk_free"])  # format 1 has only the second
    financing = pd.Series(rate, backtest.all_returns.columns, float)
    financing[PORTFOLIO] *= run["problem"]["constraints"].get("net", 1)
    return financing
