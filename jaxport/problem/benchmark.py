"""A benchmark in any of its forms, as figures beside those of the assets."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, cast

import numpy as np

from jaxport import checks
from jaxport.arrays import ByAsset
from jaxport.errors import InputError, unknown
from jaxport.market.benchmark_history import IndexReturns, over_periods, own_index, read_index
from jaxport.market.market import Market, covariance_of, origin_of
from jaxport.notes import Code, code_of, is_warning, python_hints, warning
from jaxport.problem.constraints import MOST_HELD
from jaxport.problem.positions import IN_BENCHMARK, Positions, check_none_left_out
from jaxport.tables.sheets import Reading

if TYPE_CHECKING:
    import pandas as pd

# A column of the market, weights by asset, or returns.
Form: TypeAlias = str | dict[str, float] | IndexReturns

# Weights that add up to less than this are said to leave cash.
_NEARLY_WHOLE = 0.98
# A covariance is the scenarios' own if it agrees with theirs to this share of its size.
_SAME_COVARIANCE = 1e-9
# The share of its variance that is added to each asset's, so that a fit to few returns keeps its weights small.
_FITTING_RIDGE = 0.01
# Returns that are this many times as wide as any asset's are percentages.
_ABSURD_SPREAD = 5
_IN_PERCENT = "The benchmark's returns are far too large. Give fractions, not percentages."


class Benchmark(NamedTuple):
    """In the market's units."""

    form: Form
    mean: float
    variance: float
    covariances: ByAsset
    scenarios: np.ndarray | None
    notes: tuple[str, ...] = ()
    # Weights that have those covariances: its own, or a regression's. None if the covariances are a sample's.
    mix: ByAsset | None = None

    @property
    def name(self) -> str:
        return name_of_form(self.form)


def name_of_form(form: Form) -> str:
    if isinstance(form, dict):
        return f"weights in {len(form):,} asset{'s' * (len(form) > 1)}"
    return form if isinstance(form, str) else form.name


def form_of(given: object, names: tuple[str, ...], left_out: Mapping[str, str]) -> Form:
    """Return what the user has given, told apart by its labels, and checked as far as it can be without dates."""
    if isinstance(given, str | IndexReturns):
        return given
    if isinstance(given, Mapping):
        return _checked_weights(given)
    if hasattr(given, "columns") and cast("pd.DataFrame", given).shape[1] == 1:
        given = cast("pd.DataFrame", given).iloc[:, 0]
    if np.ndim(cast(Any, given)) != 1:
        raise InputError("benchmark must be the name of a column, a series of returns, or weights by asset.")
    import pandas as pd

    series = cast("pd.Series", given) if hasattr(given, "iloc") else pd.Series(np.asarray(given))
    is_named = series.index.map(str).isin([*names, *left_out])
    is_whole = _adds_up_to_one(series)
    # Rows may be numbered, and so may assets.
    if is_named.any() and (not pd.api.types.is_integer_dtype(series.index) or (is_whole and is_named.all())):
        return _checked_weights(series)
    if is_whole and len(series) == len(names) and isinstance(series.index, pd.RangeIndex) and (series >= 0).all():
        return _checked_weights(dict(zip(names, series)))
    with python_hints():
        return _as_returns(series)


def _adds_up_to_one(series: "pd.Series") -> bool:
    return series.dtype.kind in "fiu" and bool(2 - MOST_HELD <= series.sum() <= MOST_HELD)


def _as_returns(series: "pd.Series") -> IndexReturns:
    if series.dtype.kind in "fiu" and series.min() < -1:
        raise InputError(_IN_PERCENT)
    if series.dtype.kind in "fiu" and series.min() > 0 and series.median() > 0.5:
        raise InputError("The benchmark looks like prices, not returns. Pass prices.pct_change().")
    index = read_index(series.to_frame("benchmark"), Reading(), "returns")
    warnings = tuple(note for note in index.notes if is_warning(note) and code_of(note) is not Code.IRREGULAR_DATES)
    return index._replace(name="returns" if series.name is None else str(series.name), notes=warnings)


def _checked_weights(given: object) -> dict[str, float]:
    weights = checks.numbers_by_name("benchmark", given, each="benchmark weight")
    if not 0 < (total := sum(weights.values())) <= MOST_HELD:
        raise InputError(f"The benchmark's weights sum to {total:g}. Give them as fractions that sum to 1.")
    return {name: weight for name, weight in weights.items() if weight}


def benchmark_in(market: Market, given: object) -> Benchmark:
    form = form_of(given, market.names, market.left_out)
    origin = origin_of(market)
    if isinstance(form, str):
        index = own_index(form, origin.index_returns)
        return _of_column(market, form) if index is None else _of_returns(market, index)
    if isinstance(form, dict):
        return _of_weights(market, form)
    if market.scenarios is None:
        raise InputError(
            "A benchmark's returns need the assets' own, and this market has only a mean and a covariance. Give the "
            "benchmark as weights by asset, or as one of the market's assets."
        )
    return _of_returns(market, over_periods(form, origin.periods, market.scenarios.mean(1)))


def _of_weights(market: Market, by_name: dict[str, float]) -> Benchmark:
    check_none_left_out(by_name, market.left_out, IN_BENCHMARK)
    weights = Positions(market.names).values(by_name, "the benchmark")
    covariances = covariance_of(market).times(weights)
    scenarios = market.scenarios
    return Benchmark(
        form=by_name,
        mean=float(market.mean @ weights),
        variance=float(weights @ covariances),
        covariances=covariances,
        scenarios=None if scenarios is None else scenarios @ weights,
        notes=notes_on_cash(weights),
        mix=weights,
    )


def notes_on_cash(weights: ByAsset) -> tuple[str, ...]:
    note = warning(
        Code.BENCHMARK_CASH,
        f"the benchmark's weights sum to {weights.sum():.4g}. The rest counts as cash that earns nothing.",
    )
    return (note,) if weights.sum() < _NEARLY_WHOLE else ()


def _of_column(market: Market, name: str) -> Benchmark:
    if name not in market.names and name not in market.left_out:
        raise unknown("column for the benchmark:", name, market.names)
    benchmark = _of_weights(market, {name: 1.0})._replace(form=name)
    if not origin_of(market).is_shrunk or benchmark.scenarios is None:
        return benchmark
    # Shrinking has given the column a risk of its own, which an index does not have.
    variance, covariances, mix = _fitted(market, benchmark.scenarios, np.array(market.names) != name)
    return benchmark._replace(variance=variance, covariances=covariances, mix=mix)


def _of_returns(market: Market, index: IndexReturns) -> Benchmark:
    assert market.scenarios is not None
    returns = index.values
    periods = market.periods_per_year or 1
    centred = market.scenarios - market.scenarios.mean(0)
    if returns.std() > _ABSURD_SPREAD * centred.std(0).max() > 0:
        raise InputError(_IN_PERCENT)
    per_product = periods / (len(returns) - 1)
    probe = np.sin(np.arange(1, len(market) + 1) ** 2)
    stated = covariance_of(market).times(probe)
    sampled = per_product * (centred @ probe) @ centred
    mix = None
    if not market.factor_names and abs(stated - sampled).max() <= _SAME_COVARIANCE * abs(stated).max():
        variance = periods * float(returns.var(ddof=1))
        covariances = per_product * returns @ centred
    else:
        variance, covariances, mix = _fitted(market, returns, np.ones(len(market), bool))
    return Benchmark(index, periods * float(returns.mean()), variance, covariances, returns, index.notes, mix)


def _fitted(market: Market, returns: np.ndarray, usable: np.ndarray) -> tuple[float, ByAsset, ByAsset]:
    """Return the variance, the covariances and the mix, where the market's covariance is not that of its scenarios.

    The sample's own would not fit beside it, and could give a negative variance. So the benchmark is taken as the
    mix of assets that follows it best, plus a remainder that is independent of them.
    """
    assert market.scenarios is not None
    centred = market.scenarios - market.scenarios.mean(0)
    deviations = returns - returns.mean()
    sizes = np.linalg.norm(centred, axis=0)
    scales = usable / np.where(sizes > 0, sizes, np.inf)
    scaled = centred * scales
    count, size = centred.shape
    if count < size:  # the same ridge regression, by the smaller of its two systems
        mix = scales * (np.linalg.solve(scaled @ scaled.T + _FITTING_RIDGE * np.eye(count), deviations) @ scaled)
    else:
        mix = scales * np.linalg.solve(scaled.T @ scaled + _FITTING_RIDGE * np.eye(size), deviations @ scaled)
    covariances = covariance_of(market).times(mix)
    remainder = deviations - centred @ mix
    return float(mix @ covariances + (market.periods_per_year or 1) * remainder.var(ddof=1)), covariances, mix
