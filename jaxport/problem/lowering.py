"""From a named problem to the arrays that kernels take."""

from typing import Any, NamedTuple

import numpy as np

from jaxport.kernels import measures
from jaxport.kernels.limits import Groups, Limits, Sets, Turnover
from jaxport.kernels.slots import Portfolios
from jaxport.kernels.task import Task
from jaxport.market.validation import Market
from jaxport.problem.feasibility import anchors, highest_return, without_lots
from jaxport.problem.mandate import Mandate
from jaxport.problem.objectives import Objective, name_of
from jaxport.problem.probing import probes
from jaxport.problem.problem import Problem
from jaxport.solver.kernels.supports import Counts


class Criterion(NamedTuple):
    """One objective: `scale * measure(data, portfolios)` is its figure, and `sign` makes it a loss."""

    name: str
    measure: measures.Measure
    data: Any
    scale: float = 1.0
    sign: float = 1.0


def numbered(values: np.ndarray) -> Any:
    """A table by asset number, with zeros for the empty slot."""
    return np.concatenate([np.zeros((1, *values.shape[1:]), values.dtype), values])


def to_slots(weights: np.ndarray, width: int) -> Portfolios:
    """Rows of weights as slots, held assets first."""
    columns: Any = np.argsort(weights == 0, axis=1, kind="stable")[:, :width]
    kept = np.take_along_axis(weights, columns, 1)
    assets: Any = np.where(kept != 0, columns + 1, 0).astype(np.int32)
    return Portfolios(assets, kept)  # type: ignore[arg-type]


def to_weights(portfolios: Portfolios, n_assets: int) -> np.ndarray:
    """Slots as float64 rows of weights."""
    assets = np.asarray(portfolios.assets)
    weights = np.zeros((len(assets), n_assets + 1))
    np.add.at(weights, (np.arange(len(assets))[:, None], assets), np.asarray(portfolios.weights))
    return weights[:, 1:]


def typical_variance(market: Market) -> float:
    variances = np.diag(market.covariance)
    return float(np.median(variances[variances > 0])) if variances.any() else 1.0


def scaled_covariance(market: Market, dtype: Any = np.float64) -> Any:
    """The covariance by asset number, over the typical variance, made without a second copy."""
    covariance = np.zeros((len(market) + 1, len(market) + 1), dtype)
    np.divide(market.covariance, typical_variance(market), out=covariance[1:, 1:], casting="same_kind")
    return covariance


def criterion(problem: Problem, objective: str | Objective, dtype: Any = np.float64) -> Criterion:
    market, name = problem.market, name_of(objective)
    if isinstance(objective, Objective):
        sign = -1.0 if objective.maximize else 1.0
        if objective.function is not None:
            return Criterion(name, measures.OfWeights(probes(problem)[name], len(market)), None, 1.0, sign)
        scores = np.array([(objective.scores or {}).get(asset, 0.0) for asset in market.names])
        scale = abs(scores).max() or 1.0
        return Criterion(name, measures.linear, numbered(scores / scale).astype(dtype), scale, sign)
    if objective == "variance":
        return Criterion(name, measures.variance, scaled_covariance(market, dtype), typical_variance(market))
    assert market.scenarios is not None
    statistics: dict[str, tuple[Any, int]] = {
        "semivariance": (measures.semivariance, 2),
        "mad": (measures.mean_absolute_deviation, 1),
        "cvar": (measures.ConditionalValueAtRisk(problem.cvar_level), 1),
        "max-drawdown": (measures.max_drawdown, 1),
        "skewness": (measures.skewness, 0),
    }
    statistic, degree = statistics[objective]
    unit = float(market.scenarios.std()) or 1.0
    data = np.ascontiguousarray(numbered(market.scenarios.T / unit), dtype)
    return Criterion(name, measures.OverScenarios(statistic), data, unit**degree, -1.0 if degree == 0 else 1.0)


def return_criterion(mandate: Mandate, dtype: Any) -> Criterion:
    scale = abs(mandate.mean).max() or 1.0
    mean, cost, holdings = (
        numbered(x).astype(dtype) for x in (mandate.mean / scale, mandate.cost / scale, mandate.holdings)
    )
    if mandate.cost.any():
        return Criterion("return", measures.net_return, measures.Rewards(mean, cost, holdings), scale, -1.0)
    return Criterion("return", measures.linear, mean, scale, -1.0)


def _count_rules(mandate: Mandate, groups: np.ndarray) -> list[tuple[Any, ...]]:
    """Sets as (members, fewest, most, least weight, most weight): all assets, these groups, the required."""
    rules = [(mandate.eligible, *mandate.count_range, 1.0, 1.0)]
    for index in np.flatnonzero(groups):
        rules.append(
            (mandate.members[index] & mandate.eligible, *mandate.group_counts[index], *mandate.group_weights[index])
        )
    if mandate.required.any():
        rules.append((mandate.required, mandate.required.sum(), len(mandate.names), 0.0, 1.0))
    return rules


def counts_of(mandate: Mandate) -> Counts:
    members, fewest, most, _, _ = map(np.array, zip(*_count_rules(mandate, mandate.count_limited)))
    return Counts(numbered(members.T.astype(np.float32)), fewest.astype(np.float32), most.astype(np.float32))  # type: ignore[arg-type]


def _sets(mandate: Mandate) -> Sets:
    rules = _count_rules(mandate, mandate.count_limited | mandate.weight_limited)
    # What a group may not hold, the other assets must.
    for members, (low, high) in zip(mandate.members, mandate.group_weights):
        if high < 1:
            rules.insert(1, (~members & mandate.eligible, 0, len(members), 1 - high, 1 - low))
    members, fewest, most, low, high = map(np.array, zip(*rules))
    roster = np.argsort(~members, axis=1, kind="stable") + 1
    whole: Any = [x.astype(np.int32) for x in (roster, members.sum(1), fewest, most)]
    return Sets(numbered(members.T), *whole, low.astype(np.float32), high.astype(np.float32))  # type: ignore[call-arg]


def limits_of(mandate: Mandate) -> Limits:
    def single(values: Any) -> Any:
        return np.asarray(values, np.float32)

    limited = mandate.weight_limited
    width = mandate.count_range[1]
    start, sets = to_slots(anchors(mandate), width), _sets(mandate)
    uncapped = (mandate.cap[mandate.eligible] == 1).all() and mandate.min_assets == 1
    any_support_fits = len(sets.size) == 1 and uncapped and width * mandate.floor.max() <= 1
    groups = Groups(numbered(mandate.members[limited].T), *single(mandate.group_weights[limited].T))
    turnover = Turnover(*map(single, (numbered(mandate.holdings), mandate.holdings.sum(), mandate.max_turnover)))
    return Limits(
        floor=single(numbered(mandate.floor)),
        cap=single(numbered(mandate.cap)),
        sets=sets,
        edits=None if any_support_fits else single(2 * width + 8),
        required=numbered(mandate.required) if mandate.required.any() else None,
        groups=groups if limited.any() else None,
        turnover=turnover if mandate.max_turnover < np.inf else None,
        anchors=Portfolios(start.assets, single(start.weights)),
    )


def task_of(problem: Problem, mandate: Mandate | None = None) -> tuple[Task, np.ndarray]:
    """The float32 task, and the factors that turn its objectives back into the problem's units."""
    if problem._mandate.lot is not None:
        highest_return(problem._mandate)  # raises now, and not after the search, if no whole lots fit
    mandate, market = mandate or without_lots(problem._mandate), problem.market
    limits = limits_of(mandate)
    criteria = [criterion(problem, problem.risk, np.float32), return_criterion(mandate, np.float32)]
    if problem.third is not None:
        criteria.append(criterion(problem, problem.third, np.float32))
    inverse = 1 / np.where(market.volatility > 0, market.volatility, np.inf)
    merits = np.array([-market.mean, market.volatility, inverse * (market.covariance @ inverse)])
    arrays: Any = {
        "signs": np.array([c.sign for c in criteria], np.float32),
        "shortlists": np.argsort(np.where(mandate.eligible, merits, np.inf), 1)[:, : limits.slots].astype(np.int32) + 1,
        "generations": np.float32(1),
    }
    task = Task(limits, tuple(c.measure for c in criteria), tuple(c.data for c in criteria), **arrays)
    return task, np.array([c.scale for c in criteria])
