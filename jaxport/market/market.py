"""A market: named assets with expected returns, a covariance and, if known, return scenarios."""

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from pathlib import Path
from typing import TYPE_CHECKING, Self, TypeVar, cast

import numpy as np

from jaxport import checks
from jaxport.arrays import ByAsset, Numbers
from jaxport.errors import InputError, listed
from jaxport.market.estimates import Estimate, estimate
from jaxport.market.matrices import aligned, checked_covariance
from jaxport.market.returns import cleaned, history_of
from jaxport.market.scenarios import normal_scenarios, roe_from_statements
from jaxport.tables.panel import read_panel
from jaxport.tables.records import Records
from jaxport.tables.sheets import Reading, Source, open_sheet

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_SCENARIOS = 10_000


class Market:
    """Expected returns (N,) and their covariance (N, N), in any one unit.

    pandas inputs are aligned by name. `scenarios` (S, N) are returns of single periods, oldest first;
    risk measures other than variance need them. `periods_per_year` says that the mean and covariance
    are annual figures of such periods. `notes` say what was read and assumed, and go into the report.
    """

    def __init__(
        self,
        mean: Numbers,
        covariance: Numbers,
        names: Iterable[object] | None = None,
        *,
        scenarios: Numbers | None = None,
        periods_per_year: float | None = None,
        notes: Sequence[str] = (),
        _semidefinite: bool = False,
    ) -> None:
        if isinstance(mean, dict):
            raise InputError("Give the mean as a pandas Series, or as an array with `names`.")
        self.names = tuple(str(name) for name in (_names_in(mean, covariance) if names is None else names))
        checks.check_size(len(self.names))
        checks.check_distinct(self.names, "the market")
        self.notes = tuple(notes)
        self.periods_per_year = periods_per_year and checks.positive("periods_per_year", periods_per_year)
        self.mean = aligned("mean", mean, ("index",), self.names)
        self.covariance = aligned("covariance", covariance, ("index", "columns"), self.names)
        self.scenarios = None if scenarios is None else aligned("scenarios", scenarios, (None, "columns"), self.names)
        if self.scenarios is not None and len(self.scenarios) < 2:
            raise InputError("There must be at least 2 scenarios, one to a row.")
        if not _semidefinite:
            self.covariance, mended = checked_covariance(self.covariance, self.names)
            self.notes += tuple(mended)
        for array in (self.mean, self.covariance, self.scenarios):
            if array is not None:
                array.flags.writeable = False

    @classmethod
    def from_prices(
        cls,
        prices: Source,
        *,
        missing: str = "auto",
        estimator: str = "sample",
        periods_per_year: float | None = None,
        dates: str | None = None,
    ) -> Self:
        """From a DataFrame or a file of prices, wide or long. Dated figures are annualised.

        `missing` is "common" (only periods that every asset has), "pairwise", or "auto": common, unless
        that leaves too few. `estimator` is "sample" or "ledoit-wolf". `dates` is "dmy", "mdy" or
        "ymd", for dates in text that could be read in several ways.
        """
        panel = cleaned(read_panel(open_sheet(prices, Reading()), dates, "prices"))
        return market_of(estimate(history_of(panel, "prices", periods_per_year), missing, estimator), cls)

    @classmethod
    def from_returns(
        cls,
        returns: Source,
        *,
        percent: bool = False,
        missing: str = "auto",
        estimator: str = "sample",
        periods_per_year: float | None = None,
        dates: str | None = None,
    ) -> Self:
        """From simple returns, historical or simulated, as fractions or in `percent`. See `from_prices`."""
        panel = cleaned(read_panel(open_sheet(returns, Reading()), dates, "returns"))
        history = history_of(panel, "percent" if percent else "returns", periods_per_year)
        return market_of(estimate(history, missing, estimator), cls)

    @classmethod
    def from_statements(
        cls,
        statements: Source,
        *,
        correlation: Numbers | Path | None = None,
        scenarios: int = DEFAULT_SCENARIOS,
        seed: int = 0,
    ) -> Self:
        """Private companies' return on equity, from a table with company, year, roa and leverage.

        `correlation` is the rank correlation between companies: one number, a matrix or its file.
        By default it comes from the statements.
        """
        records = Records.read(statements, Reading(), ["roa"])
        return market_of(roe_from_statements(records, correlation, scenarios, seed), cls)

    @property
    def volatility(self) -> ByAsset:
        return np.sqrt(np.diag(self.covariance))

    def simulate(self, scenarios: int = DEFAULT_SCENARIOS, seed: int = 0) -> Self:
        """The same market, with normal Latin hypercube scenarios of one period in place of any it had."""
        periods = self.periods_per_year or 1
        drawn = normal_scenarios(self.mean / periods, self.covariance / periods, scenarios, seed)
        note = f"{scenarios:,} normal scenarios were simulated; they have no fat tails, skew or order in time."
        figures = Estimate(self.names, self.mean, self.covariance, drawn, self.periods_per_year, (*self.notes, note))
        return market_of(figures, type(self))

    def with_riskless(self, returns: Mapping[str, float]) -> Self:
        """The market and some assets of zero variance, by name, with returns in the units of its mean."""
        added = checks.numbers_by_name("riskless", returns, each="return")
        rates, scenarios = np.array(list(added.values())), self.scenarios
        if scenarios is not None:
            scenarios = np.c_[scenarios, np.tile(rates / (self.periods_per_year or 1), (len(scenarios), 1))]
        note = "Added as riskless: " + ", ".join(f"{name} at {rate:g}" for name, rate in added.items()) + "."
        figures = Estimate(
            names=(*self.names, *added),
            mean=np.r_[self.mean, rates],
            covariance=np.pad(self.covariance, (0, len(rates))),
            scenarios=scenarios,
            periods_per_year=self.periods_per_year,
            notes=(*self.notes, note),
        )
        return market_of(figures, type(self))

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        return f"Market({len(self)} assets: {listed(self.names)})"


SomeMarket = TypeVar("SomeMarket", bound=Market)


def market_of(figures: Estimate, kind: type[SomeMarket]) -> SomeMarket:
    """A market of jaxport's own figures, which skips the slow test of the covariance."""
    names, mean, covariance, scenarios, periods, notes = figures
    return kind(mean, covariance, names, scenarios=scenarios, periods_per_year=periods, notes=notes, _semidefinite=True)


def noted(market: Market, *notes: str) -> Market:
    """The same market with more notes. It shares the arrays."""
    longer = copy(market)
    longer.notes += notes
    return longer


def _names_in(mean: Numbers, covariance: Numbers) -> Iterable[object]:
    """The labels of the first pandas input, or else the numbers from 1."""
    labelled = [cast("pd.Series", values) for values in (mean, covariance) if hasattr(values, "iloc")]
    return labelled[0].index if labelled else range(1, np.size(mean) + 1)
