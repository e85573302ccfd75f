"""A market: named assets with expected returns, a covariance and, if known, return scenarios."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from functools import cached_property
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self, TypeVar, Unpack, cast

import numpy as np

from jaxport import checks
from jaxport.arrays import ByAsset, Numbers, SquareMatrix
from jaxport.errors import FrozenError, InputError, listed
from jaxport.market.by_name import by_name
from jaxport.market.covariance import Covariance, DenseCovariance
from jaxport.market.estimates import Estimate, Origin, Ratios
from jaxport.market.factor_covariance import FactorCovariance
from jaxport.market.factor_models import Variances, checked_factor_model
from jaxport.market.histories import HistoryOptions, Tables, check_options, estimated, opened, reading_of
from jaxport.market.matrices import aligned, checked_covariance
from jaxport.market.means import Means, as_vector, forecasts_for, names_in, notes_on_pairing, notes_on_units
from jaxport.market.scenarios import factor_scenarios, normal_scenarios, roe_from_statements
from jaxport.notes import as_text, code_of, python_hints, warn_of
from jaxport.tables.records import Records
from jaxport.tables.sheets import Reading, Source

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_SCENARIOS = 10_000
# What cannot be assigned, and what to do instead.
_FIXED = {
    "mean": "Use market = market.with_mean(series)",
    "scenarios": "Use market.simulate(), or make another with Market(mean, covariance, names, scenarios=...)",
    **dict.fromkeys(
        ("covariance", "volatility", "names", "periods_per_year", "left_out"),
        "Make another with Market(mean, covariance, names)",
    ),
    **dict.fromkeys(
        ("loadings", "factor_covariance", "specific_variance", "factor_names"), "Make another with Market.from_factors"
    ),
}


class Market:
    """Named assets with expected returns, a covariance and, if known, return scenarios. Its figures cannot be changed.

    pandas inputs are aligned by their labels, and arrays follow `names`.

    Args:
        mean: The expected return of each of N assets, as a fraction for any one period, such as a year.
        covariance: Their (N, N) covariance, for the same period.
        names: The assets' names. By default they are the labels of a pandas input, or numbers from 1.
        scenarios: Simple returns of single periods, of shape (S, N) and oldest first. Risks other than variance need
            them.
        periods_per_year: If the mean and the covariance are annual, the number of scenario periods in a year.
        notes: What was read and assumed, for the report.

    Attributes:
        left_out: The assets of the data that are not in the market, each with the reason.

    Raises:
        InputError: The shapes or labels disagree, a value is not finite, or the covariance is not symmetric and
            positive semidefinite.
    """

    left_out: Mapping[str, str] = MappingProxyType({})
    _ratios: Mapping[str, Ratios] | None = None
    _factors: FactorCovariance | None = None
    _origin = Origin()
    _coded_notes: Mapping[str, str] = MappingProxyType({})

    def __init__(
        self,
        mean: Means,
        covariance: Numbers,
        names: Iterable[object] | None = None,
        *,
        scenarios: Numbers | None = None,
        periods_per_year: float | None = None,
        notes: Sequence[str] = (),
        _semidefinite: bool = False,
    ) -> None:
        mean = as_vector(mean)
        self.names = tuple(str(name) for name in (names_in(mean, covariance) if names is None else names))
        with checks.asset_limit(isinstance(covariance, FactorCovariance)):
            checks.check_size(len(self.names))
        checks.check_distinct(self.names, "the market")
        self.left_out = {}
        self.periods_per_year = periods_per_year and checks.positive("periods_per_year", periods_per_year)
        self.mean: ByAsset = by_name(aligned("mean", mean, ("index",), self.names), self.names)
        if isinstance(covariance, FactorCovariance):
            self._factors = covariance
        else:
            vars(self)["covariance"] = aligned("covariance", covariance, ("index", "columns"), self.names)
        self.scenarios = None if scenarios is None else aligned("scenarios", scenarios, (None, "columns"), self.names)
        if self.scenarios is not None and len(self.scenarios) < 2:
            raise InputError("There must be at least 2 scenarios, one to a row.")
        doubts = notes_on_pairing(mean=mean, covariance=covariance, scenarios=scenarios)
        if not _semidefinite:
            vars(self)["covariance"], mended = checked_covariance(self.covariance, self.names)
            doubts += [*mended, *notes_on_units(self.mean, covariance_of(self))]
        self.notes: tuple[str, ...] = ()
        self._add_notes(*notes, *doubts)

        for array in arrays_of(self).values():
            array.flags.writeable = False
        warn_of(doubts)

    def _add_notes(self, *notes: str) -> None:
        """Users read `notes` as plain strings, so the codes are kept beside them."""
        self.notes = (*self.notes, *as_text(notes))
        self._coded_notes = {**self._coded_notes, **{note: note for note in notes if code_of(note)}}

    def __setattr__(self, name: str, value: object) -> None:
        if name in _FIXED and (
            name in vars(self) or isinstance(getattr(Market, name, None), property | cached_property)
        ):
            raise FrozenError(f"A market's {name} cannot be changed. {_FIXED[name]}.")
        super().__setattr__(name, value)

    @classmethod
    def from_factors(
        cls, mean: Means, loadings: Numbers, factor_covariance: Numbers, specific_variance: Variances
    ) -> Self:
        """Make a market from a factor model, whose covariance C = B F B' + diag(d) is never formed.

        It may have up to 100,000 assets. pandas inputs are matched by their labels, and arrays by position. The assets
        are those of the mean, so a labelled model may cover others too.

        Args:
            mean: The expected return of each of N assets, as a fraction for any one period. For the least risk alone,
                pass zeros.
            loadings: B, each asset's exposure to each of F factors, of shape (N, F).
            factor_covariance: F, the (F, F) covariance of the factors' returns, for the same period.
            specific_variance: d, the variance of each asset's own return for that period, not its volatility. It may
                be zero, as for cash or a future.

        Returns:
            The market, in factor form.

        Raises:
            InputError: An asset or a factor is missing, a value is not finite, a variance is negative, or the factor
                covariance is not symmetric and positive semidefinite.
        """
        mean = as_vector(mean)
        names = tuple(map(str, names_in(mean, loadings, specific_variance)))
        with checks.asset_limit(is_factor_form=True):
            checks.check_size(len(names))
        checks.check_distinct(names, "the market")
        means = aligned("mean", mean, ("index",), names)
        model, notes = checked_factor_model(names, loadings, factor_covariance, specific_variance)
        # A table's last axis is the one that is compared.
        of_assets = getattr(loadings, "T", loadings)
        notes += notes_on_pairing(mean=mean, loadings=of_assets, specific_variance=as_vector(specific_variance))
        notes += notes_on_units(means, model)
        warn_of(notes)
        return market_of(Estimate(names, means, model, notes=notes), cls)

    @classmethod
    def from_prices(
        cls,
        prices: Tables,
        *,
        missing: str = "auto",
        estimator: str = "sample",
        periods_per_year: float | None = None,
        dates: str | None = None,
        progress: bool = False,
        **options: Unpack[HistoryOptions],
    ) -> Self:
        """Estimate a market from prices, by way of the simple returns p(t) / p(t - 1) - 1.

        Dated figures are annualised. Assets that have stopped trading, or have too little history, are left out with a
        `JaxportWarning`. A short gap in an asset's prices is a holiday, and the move across it counts.

        Args:
            prices: Prices in money, wide or long: a DataFrame, a file, a folder, a list of files, or a dict of
                DataFrames by asset.
            missing: What to do about gaps: "common" keeps only the periods that every asset has, "pairwise" uses all
                that each pair shares, "filled" models them on the other assets, and "auto" is "common" unless that
                costs too much history.
            estimator: For the covariance: "sample", "ledoit-wolf", or "factor" for principal components and specific
                variances, in factor form.
            periods_per_year: The rows in a year, by which the mean and the covariance are multiplied. By default it
                comes from the dates.
            dates: "dmy", "mdy" or "ymd", for dates in text that could be read in several ways.
            progress: Whether to draw a progress bar, if standard error is a terminal.
            **options: `keep` and `keep_all` keep these assets, or all, however young or dead they are. `min_history` is
                the fewest returns that an asset needs, by default a year's, or less in a short table. `header_row`,
                `date_column`, `asset_column` and `value_column` say where things are, and `decimal`, `encoding` and
                `sheet` how to read a file. With `skip_bad_prices`, a price at or below zero counts as missing.
                `n_factors` is the number of principal components, by default those that stand out from noise.

        Returns:
            The market, with the returns as its scenarios.

        Raises:
            InputError: The table cannot be read or is ambiguous, a price is not above zero, or there are too few rows.
        """
        named = {"missing": missing, "estimator": estimator, "periods_per_year": periods_per_year, "dates": dates}
        return cls._from_history(prices, named | {"kind": "prices"}, options, progress)

    @classmethod
    def from_returns(
        cls,
        returns: Tables,
        *,
        percent: bool = False,
        missing: str = "auto",
        estimator: str = "sample",
        periods_per_year: float | None = None,
        dates: str | None = None,
        progress: bool = False,
        **options: Unpack[HistoryOptions],
    ) -> Self:
        """Estimate a market from simple returns, whether historical, resampled or simulated.

        Args:
            returns: The returns of single periods, in any form that `from_prices` takes.
            percent: Whether they are in percent, and not fractions.
            missing: What to do about gaps: "common" keeps only the periods that every asset has, "pairwise" uses all
                that each pair shares, "filled" models them on the other assets, and "auto" is "common" unless that
                costs too much history.
            estimator: For the covariance: "sample", "ledoit-wolf", or "factor" for principal components and specific
                variances, in factor form.
            periods_per_year: The rows in a year, by which the mean and the covariance are multiplied. By default it
                comes from the dates.
            dates: "dmy", "mdy" or "ymd", for dates in text that could be read in several ways.
            progress: Whether to draw a progress bar, if standard error is a terminal.
            **options: Those of `from_prices`.

        Returns:
            The market, with the returns as its scenarios.

        Raises:
            InputError: The table cannot be read or is ambiguous, a loss is above 100%, or there are too few rows.
        """
        named = {"missing": missing, "estimator": estimator, "periods_per_year": periods_per_year, "dates": dates}
        return cls._from_history(returns, named | {"kind": "percent" if percent else "returns"}, options, progress)

    @classmethod
    def _from_history(
        cls, source: Tables, named: Mapping[str, Any], options: Mapping[str, Any], progress: bool
    ) -> Self:
        check_options(options)
        settings = {**named, **options}
        with python_hints(), checks.asset_limit(named["estimator"] == "factor"):
            figures, _ = estimated(opened(source, reading_of(settings)), settings, progress)
        warn_of(figures.notes)
        return market_of(figures, cls)

    @classmethod
    def from_statements(
        cls,
        statements: Source,
        *,
        correlation: Numbers | Path | None = None,
        scenarios: int = DEFAULT_SCENARIOS,
        seed: int = 0,
    ) -> Self:
        """Simulate private companies' return on equity, ROE = ROA x leverage, from their annual statements.

        Args:
            statements: A table or its file, with the columns company, year, roa (a fraction) and leverage (assets over
                equity).
            correlation: The rank correlation between companies: one number, a matrix or its file. By default it comes
                from the statements.
            scenarios: The number of years to simulate.
            seed: A whole number that fixes the random numbers.

        Returns:
            A market of the companies, in annual figures.

        Raises:
            InputError: A column is missing, or the correlation is not a valid one.
        """
        records = Records.read(statements, Reading(), ["roa"])
        figures = roe_from_statements(records, correlation, scenarios, seed)
        warn_of(figures.notes)
        return market_of(figures, cls)

    @cached_property
    def covariance(self) -> SquareMatrix:
        """The (N, N) covariance. A market in factor form makes it on request, for up to 20,000 assets."""
        if len(self) > checks.MAX_ASSETS:
            raise InputError(
                f"The full covariance of {len(self):,} assets takes {8 * len(self) ** 2 / 2**30:.1f} GB, and is made "
                f"for at most {checks.MAX_ASSETS:,}. Use loadings, factor_covariance and specific_variance."
            )
        matrix = covariance_of(self).block(np.arange(len(self)))
        matrix.flags.writeable = False
        return matrix

    @property
    def factor_names(self) -> tuple[str, ...]:
        """The names of the factors, of which a market that is not in factor form has none."""
        return () if self._factors is None else self._factors.factor_names

    @property
    def loadings(self) -> np.ndarray | None:
        """Each asset's exposure to each factor, of shape (N, F), or None if the market is not in factor form."""
        return None if self._factors is None else self._factors.loadings

    @property
    def factor_covariance(self) -> np.ndarray | None:
        """The (F, F) covariance of the factors' returns, or None if the market is not in factor form."""
        return None if self._factors is None else self._factors.factor_covariance

    @property
    def specific_variance(self) -> np.ndarray | None:
        """The variance of each asset's return that the factors leave, or None if the market is not in factor form."""
        return None if self._factors is None else self._factors.specific_variance

    @property
    def volatility(self) -> ByAsset:
        """Each asset's standard deviation of return: the root of the covariance's diagonal."""
        return by_name(covariance_of(self).volatilities(), self.names)

    def to_frame(self) -> "pd.DataFrame":
        """Lay the assets out as a table.

        Returns:
            Each asset's mean and volatility, by name, in the market's units.
        """
        import pandas as pd

        return pd.DataFrame(
            {"mean": self.mean[:], "volatility": self.volatility[:]}, pd.Index(self.names, name="asset")
        )

    def covariance_frame(self) -> "pd.DataFrame":
        """Label the covariance.

        Returns:
            A copy of it, with the assets' names on both edges.
        """
        import pandas as pd

        return pd.DataFrame(self.covariance, list(self.names), list(self.names), copy=True)

    def scenarios_frame(self) -> "pd.DataFrame":
        """Label the scenarios.

        Returns:
            A copy of them, with a named column for each asset.

        Raises:
            InputError: The market has no scenarios.
        """
        import pandas as pd

        if self.scenarios is None:
            raise InputError("This market has no scenarios. Market.simulate draws some.")
        return pd.DataFrame(self.scenarios, columns=list(self.names), copy=True)

    def with_mean(self, mean: Means) -> Self:
        """Replace the expected returns by your own. The covariance and the scenarios stay, since they measure the risk.

        Args:
            mean: A Series or a dict by name, in the units of `market.mean`.

        Returns:
            A new market.

        Raises:
            InputError: An asset has no finite expected return.
        """
        changed = with_forecasts(self, mean, "with_mean")
        warn_of(notes_of(changed)[len(self.notes) :])
        return changed

    def simulate(self, scenarios: int = DEFAULT_SCENARIOS, seed: int = 0) -> Self:
        """Draw normal scenarios of one period, by Latin hypercube sampling, in place of any that the market has.

        Args:
            scenarios: The number of scenarios.
            seed: A whole number that fixes the random numbers.

        Returns:
            A new market with the same mean and covariance.

        Raises:
            InputError: The scenarios are too few, or more than the limit.
        """
        periods = self.periods_per_year or 1
        if self._factors is None:
            drawn = normal_scenarios(self.mean / periods, self.covariance / periods, scenarios, seed)
        else:
            drawn = factor_scenarios(self.mean / periods, self._factors.scaled(1 / periods), scenarios, seed)
        note = f"{scenarios:,} normal scenarios were simulated; they have no fat tails, skew or order in time."
        origin = Origin(is_shrunk=self._origin.is_shrunk)
        return market_of(estimate_of(self, note)._replace(scenarios=drawn, ratios=None, origin=origin), type(self))

    def with_riskless(self, returns: Mapping[str, float]) -> Self:
        """Add assets of zero variance, such as cash.

        Args:
            returns: Each new asset's return by its name, in the units of `market.mean`.

        Returns:
            A new market, with these assets last.

        Raises:
            InputError: A name is taken, or a return is not a finite number.
        """
        added = checks.numbers_by_name("riskless", returns, each="return")
        rates = np.array(list(added.values()))
        scenarios = self.scenarios
        if scenarios is not None:
            scenarios = np.c_[scenarios, np.tile(rates / (self.periods_per_year or 1), (len(scenarios), 1))]
        factors = self._factors
        note = "Added as riskless: " + ", ".join(f"{name} at {rate:g}" for name, rate in added.items()) + "."
        figures = estimate_of(self, note)._replace(
            names=(*self.names, *added),
            mean=np.r_[self.mean, rates],
            covariance=np.pad(self.covariance, (0, len(rates)))
            if factors is None
            else factors.with_riskless(len(rates)),
            scenarios=scenarios,
        )
        return market_of(figures, type(self))

    def __len__(self) -> int:
        """Count the assets.

        Returns:
            The number of names.
        """
        return len(self.names)

    def __repr__(self) -> str:
        return f"Market({len(self)} assets: {listed(self.names)})"


SomeMarket = TypeVar("SomeMarket", bound=Market)


def market_of(figures: Estimate, kind: type[SomeMarket]) -> SomeMarket:
    """Return a market of jaxport's own figures, which skips the slow test of the covariance."""
    names, mean, covariance, scenarios, periods, notes, left_out, ratios, origin = figures
    market = kind(
        mean,
        cast(Numbers, covariance),
        names,
        scenarios=scenarios,
        periods_per_year=periods,
        notes=notes,
        _semidefinite=True,
    )
    present = set(market.names)
    vars(market)["left_out"] = {name: why for name, why in (left_out or {}).items() if name not in present}
    market._ratios = ratios
    market._origin = origin
    return market


def estimate_of(market: Market, *notes: str) -> Estimate:
    """Return the market's figures, from which `market_of` makes it again, with any further notes."""
    covariance = market.covariance if market._factors is None else market._factors
    figures = market.names, market.mean, covariance, market.scenarios, market.periods_per_year
    return Estimate(*figures, (*notes_of(market), *notes), market.left_out, market._ratios, market._origin)


def covariance_of(market: Market) -> Covariance:
    """Return the covariance as the library uses it. `market.covariance` is the matrix that users get."""
    return DenseCovariance(market.covariance) if market._factors is None else market._factors


def arrays_of(market: Market) -> dict[str, np.ndarray]:
    """Return the market's figures, by the names under which they are saved."""
    arrays = {"mean": market.mean, **covariance_of(market).arrays()}
    return arrays if market.scenarios is None else arrays | {"scenarios": market.scenarios}


def shareable_objects_of(market: Market) -> list[object]:
    """Return the market, and the matrices that it may have in common with others, as `with_mean` leaves them."""
    return [market, *(array for array in arrays_of(market).values() if array.ndim > 1)]


def ratios_of(market: Market) -> Mapping[str, Ratios]:
    """Return what each company's scenarios were simulated from. Saved results do not keep this."""
    return market._ratios or {}


def notes_of(market: Market) -> list[str]:
    """Return the market's notes, with their codes and levels."""
    return [market._coded_notes.get(note, note) for note in market.notes]


def origin_of(market: Market) -> Origin:
    return market._origin


def noted(market: SomeMarket, *notes: str) -> SomeMarket:
    """Return the same market with more notes. It shares the arrays."""
    longer = copy(market)
    longer._add_notes(*notes)

    return longer


def with_forecasts(market: SomeMarket, forecasts: Means, source: str) -> SomeMarket:
    """Return the same market with another mean. It shares the other arrays."""
    mean, doubts = forecasts_for(market.names, market.left_out, forecasts, source)
    mean.flags.writeable = False
    unit = "a year" if market.periods_per_year else "a period"
    note = f"Expected returns, as fractions for {unit}, come from {source}; the risk is as it was."
    changed = noted(market, note, *doubts, *notes_on_units(mean, covariance_of(market)))
    vars(changed)["mean"] = by_name(mean, market.names)
    return changed
