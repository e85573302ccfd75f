"""Each date's market: estimated from its window, or asked of the user's function. Nothing here sees a later return."""

import traceback
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxport.arrays import AssetMask, Indices, SquareMatrix
from jaxport.errors import InputError, listed
from jaxport.market.covariance import Covariance, DenseCovariance
from jaxport.market.estimates import Estimate, Origin, estimate
from jaxport.market.factor_covariance import FactorCovariance
from jaxport.market.imputation import filled
from jaxport.market.market import Market, estimate_of
from jaxport.market.returns import History
from jaxport.market.timeline import Window
from jaxport.studies.backtests.dated_inputs import notes_on_unpriced
from jaxport.studies.backtests.settings import Settings
from jaxport.studies.backtests.study import Study
from jaxport.tables.panel import Panel


class MarketFunctionError(Exception):
    """The user's function failed on a date. The text says when and how, and its own error is the `__cause__`."""


class DateMarket(NamedTuple):
    """The figures of some assets on one date, and where each asset of the history is among them."""

    window: Window
    figures: Estimate | None  # None if no asset has a history
    positions: Indices  # -1 for an asset with no figures
    notes: Sequence[str] = ()

    @property
    def is_covered(self) -> AssetMask:
        return self.positions >= 0

    def figures_of(self, assets: Indices, names: Sequence[str]) -> Estimate:
        """Return the figures of these assets of the history, with zeros for any that have none."""
        figures = self.figures
        assert figures is not None
        positions = self.positions[assets]
        is_covered = positions >= 0
        covariance: SquareMatrix | FactorCovariance
        if isinstance(figures.covariance, FactorCovariance):
            # Each asset with no figures needs a row of its own, or they would count as the legs of one.
            riskless_rows = len(figures.names) + np.cumsum(~is_covered) - 1
            covariance = figures.covariance.with_riskless(len(assets)).among(
                np.where(is_covered, positions, riskless_rows)
            )
        else:
            covariance = DenseCovariance(figures.covariance).block(positions) * is_covered * is_covered[:, None]
        return Estimate(
            names,
            np.asarray(figures.mean)[positions] * is_covered,
            covariance,
            None if figures.scenarios is None else figures.scenarios[:, positions] * is_covered,
            figures.periods_per_year,
            origin=figures.origin,
        )


class Markets:
    """Makes the markets of one date after another. The backtests of a grid share those that they have in common."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._timeline = study.timeline
        self._asset_numbers = {name: number for number, name in enumerate(study.timeline.names)}
        self._moment = -1
        self._made: dict[Hashable, DateMarket | MarketFunctionError] = {}

    def at(self, moment: int, settings: Settings, wanted: AssetMask) -> DateMarket:
        """Return the market of as many of the wanted assets as have figures."""
        if moment != self._moment:
            self._moment = moment
            self._made = {}
        key = settings.window, settings.expanding, settings.estimator, wanted.tobytes()
        if key not in self._made:
            window = self._timeline.window(moment, settings.window, wanted, settings.expanding)
            try:
                self._made[key] = self._market(window, settings.estimator)
            except MarketFunctionError as error:
                self._made[key] = error
        if isinstance(market := self._made[key], MarketFunctionError):
            raise market
        return market

    def with_window_as_scenarios(self, market: DateMarket) -> DateMarket:
        """Return the user's market with the window's returns. It loses the assets that have too little history."""
        window = market.window
        own = market.figures
        assert own is not None
        returns = _without_gaps(self._timeline.returns_in(window))
        columns = market.positions[window.available]
        scenarios = np.zeros((len(returns), len(own.names)))
        scenarios[:, columns[columns >= 0]] = returns[:, columns >= 0]
        periods_per_year = own.periods_per_year or (
            window.periods_per_year if _is_annual(own, window, scenarios) else None
        )
        figures = own._replace(scenarios=scenarios, periods_per_year=periods_per_year, origin=Origin())
        return market._replace(figures=figures, positions=np.where(window.available, market.positions, -1))

    def _market(self, window: Window, estimator: str) -> DateMarket:
        positions = np.full(len(window.available), -1)
        if not window.available.any():
            return DateMarket(window, None, positions)
        returns = self._timeline.returns_in(window)
        if self._study.market_function is not None:
            return self._own_market(window, returns)
        positions[window.available] = np.arange(len(returns.assets))
        history = History(returns, window.periods_per_year, {}, None)
        return DateMarket(window, estimate(history, "filled", estimator), positions)

    def _own_market(self, window: Window, returns: Panel) -> DateMarket:
        function = self._study.market_function
        assert function is not None
        date = self._own_dates(window.closes[-1:]).tolist()[0]
        columns = [self._timeline.own_labels.columns.get(name, name) for name in returns.assets]
        try:
            market = function(date, pd.DataFrame(returns.values, self._own_dates(window.ends), columns))
            names = self._names_in(market, returns.assets)
        except Exception as error:
            raise MarketFunctionError(f"failed {self._timeline.when(self._moment)}{_in_words(error)}") from error
        numbers = np.array([self._asset_numbers.get(name, -1) for name in names])
        positions = np.full(len(window.available), -1)
        positions[numbers[numbers >= 0]] = np.flatnonzero(numbers >= 0)
        notes = notes_on_unpriced([name for name in names if name not in self._asset_numbers], "your market")
        return DateMarket(window, estimate_of(market), np.where(window.is_live, positions, -1), notes)

    def _own_dates(self, moments: Indices) -> pd.Index:
        """Return dates that the user's other tables can be cut at."""
        timeline = self._timeline
        if timeline.periods is None:
            return timeline.labels(moments)
        # Of an hour that comes twice when the clocks change, the first is the safe one.
        is_summer_time = np.ones(len(moments), bool)
        return timeline.closing_times(moments).tz_localize(timeline.own_labels.zone, is_summer_time, "shift_forward")

    def _names_in(self, market: object, columns: Sequence[str]) -> Sequence[str]:
        """A market of bare arrays numbers its assets from 1. They are then the window's columns, or all the assets."""
        if not isinstance(market, Market):
            raise InputError(f"It must return a jaxport.Market, not {type(market).__name__}.")
        if market.names == tuple(map(str, range(1, len(market) + 1))):
            for names in (columns, self._timeline.names):
                if len(names) == len(market) and set(names) != set(market.names):
                    return names
        if self._asset_numbers.keys().isdisjoint(market.names):
            raise InputError(f"Its market names {listed(market.names, 3)}, which have no prices. Use returns.columns.")
        return market.names


def _in_words(error: Exception) -> str:
    """Say at which of its own lines the user's function failed, and how."""
    caller, *frames = traceback.extract_tb(error.__traceback__)
    own_frames = [frame for frame in frames if frame.filename == frames[0].filename != caller.filename]
    place = f", in line {own_frames[-1].lineno} of {Path(own_frames[-1].filename).name}" if own_frames else ""
    return f"{place}. {type(error).__name__}: {error}"


def _without_gaps(returns: Panel) -> np.ndarray:
    return filled(returns.values) if np.isnan(returns.values).any() else returns.values


def _is_annual(own: Estimate, window: Window, scenarios: np.ndarray) -> bool:
    """Tell whether the market's variances are nearer to those of a year of these returns than of one period."""
    covariance = own.covariance if isinstance(own.covariance, Covariance) else DenseCovariance(own.covariance)
    sampled = scenarios.var(0)
    return bool(covariance.diagonal()[sampled > 0].sum() > sampled.sum() * (window.periods_per_year or 1) ** 0.5)
