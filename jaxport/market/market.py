"""The market that users meet: the model's, with the ways to estimate one."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np

from jaxport import checks
from jaxport.market.estimates import estimate
from jaxport.market.returns import as_returns, cleaned, kind_of, on_one_calendar, periods_in_a_year
from jaxport.market.scenarios import normal_scenarios, roe_from_statements
from jaxport.market.validation import Market as BareMarket
from jaxport.tables.panel import Panel, read_panel
from jaxport.tables.records import Records, read_matrix
from jaxport.tables.sheets import Reading, open_sheet

DEFAULT_SCENARIOS = 10_000


class Market(BareMarket):
    __doc__ = BareMarket.__doc__

    @classmethod
    def from_prices(
        cls,
        prices: Any,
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
        return cls._estimated(
            cleaned(read_panel(open_sheet(prices, Reading()), dates, "prices")),
            "prices",
            missing,
            estimator,
            periods_per_year,
        )

    @classmethod
    def from_returns(
        cls,
        returns: Any,
        *,
        percent: bool = False,
        missing: str = "auto",
        estimator: str = "sample",
        periods_per_year: float | None = None,
        dates: str | None = None,
    ) -> Self:
        """From simple returns, historical or simulated, as fractions or in `percent`. See `from_prices`."""
        panel = cleaned(read_panel(open_sheet(returns, Reading()), dates, "returns"))
        return cls._estimated(panel, "percent" if percent else "returns", missing, estimator, periods_per_year)

    @classmethod
    def from_statements(
        cls, statements: Any, *, correlation: Any = None, scenarios: int = DEFAULT_SCENARIOS, seed: int = 0
    ) -> Self:
        """Private companies' return on equity, from a table with company, year, roa and leverage.

        `correlation` is the rank correlation between companies: one number, a matrix or its file.
        By default it comes from the statements.
        """
        records = statements if isinstance(statements, Records) else Records.read(statements, Reading(), ["roa"])
        if isinstance(correlation, str | Path):
            correlation = read_matrix(correlation, Reading())
        names, roe = roe_from_statements(records, correlation, scenarios, seed)
        return cls._of_scenarios(roe, names, records.notes, 1)

    def simulate(self, scenarios: int = DEFAULT_SCENARIOS, seed: int = 0) -> Self:
        """The same market, with normal Latin hypercube scenarios of one period in place of any it had."""
        periods = self.periods_per_year or 1
        drawn = normal_scenarios(self.mean / periods, self.covariance / periods, scenarios, seed)
        note = f"{scenarios:,} normal scenarios were simulated; they have no fat tails, skew or order in time."
        return self._like(self.mean, self.covariance, self.names, drawn, note)

    def with_riskless(self, returns: Mapping[str, float]) -> Self:
        """The market and some assets of zero variance, by name, with returns in the units of its mean."""
        added = {
            name: checks.number(f"The return of {name}", x) for name, x in checks.by_name("riskless", returns).items()
        }
        rates, scenarios = np.array(list(added.values())), self.scenarios
        if scenarios is not None:
            scenarios = np.c_[scenarios, np.tile(rates / (self.periods_per_year or 1), (len(scenarios), 1))]
        note = "Added as riskless: " + ", ".join(f"{name} at {rate:g}" for name, rate in added.items()) + "."
        return self._like(
            np.r_[self.mean, rates], np.pad(self.covariance, (0, len(rates))), (*self.names, *added), scenarios, note
        )

    def _like(
        self, mean: np.ndarray, covariance: np.ndarray, names: tuple[str, ...], scenarios: Any, note: str
    ) -> Self:
        labels: Any = {"periods_per_year": self.periods_per_year, "notes": (*self.notes, note)}
        return type(self)(mean, covariance, names, scenarios=scenarios, _semidefinite=True, **labels)

    @classmethod
    def _of_scenarios(
        cls, scenarios: np.ndarray, names: Any, notes: list[str], periods_per_year: float | None = None
    ) -> Self:
        covariance = np.atleast_2d(np.cov(scenarios, rowvar=False))
        labels: Any = {"periods_per_year": periods_per_year, "notes": notes}
        return cls(scenarios.mean(0), covariance, names, scenarios=scenarios, _semidefinite=True, **labels)

    @classmethod
    def _estimated(
        cls, panel: Panel, kind: str | None, missing: str, estimator: str, periods_per_year: float | None
    ) -> Self:
        if periods_per_year is not None:
            checks.positive("periods_per_year", periods_per_year)
        panel = on_one_calendar(panel)
        frequency, periods = periods_in_a_year(panel, periods_per_year)
        kind = kind_of(panel, kind, periods)
        words = {"prices": "prices", "returns": "returns, as fractions", "percent": "returns in percent"}
        panel.notes.insert(0, f"Read {panel.name} as {frequency} {words[kind]}.")
        assets, mean, covariance, scenarios = estimate(as_returns(panel, kind), missing, estimator)
        if periods is None:
            panel.notes.append("Figures are fractions for one period. --periods-per-year annualises them.")
        else:
            panel.notes.append(f"Returns and volatilities are annualised fractions, at {periods:g} periods a year.")
            mean, covariance = mean * periods, np.multiply(covariance, periods, out=covariance)
        return cls(
            mean,
            covariance,
            assets,
            scenarios=scenarios,
            periods_per_year=periods,
            notes=panel.notes,
            _semidefinite=True,
        )
