"""A covariance as factors of unit variance plus a diagonal, which is the form that the Lagrangian dual needs."""

from typing import NamedTuple

import numpy as np

from jaxport.market.factor_covariance import FactorCovariance
from jaxport.problem.instance import Instance
from jaxport.problem.interval_form import interval_form
from jaxport.problem.intervals import columns_of
from jaxport.problem.mandate import Mandate
from jaxport.solver import settings
from jaxport.solver.branch_and_bound.diagonal import split
from jaxport.solver.factor_kernel.problem import SeparableVariance, separable_variance


class VarianceSplit(NamedTuple):
    """The variance of a mandate's signed weights."""

    variance: SeparableVariance
    unit: float  # a typical entry of the diagonal
    margin: float = 0.0  # the most by which it overstates a feasible portfolio's variance, in that unit


def split_by_factors(instance: Instance, mandate: Mandate) -> VarianceSplit:
    """Use a factor model's own parts."""
    covariance = instance.covariance
    assert isinstance(covariance, FactorCovariance)
    unit = float(np.median(covariance.specific_variance[mandate.eligible]))
    count = covariance.n_factors
    long = columns_of(mandate.legs, len(mandate)).long
    loadings = covariance.loadings if mandate.legs is None else covariance.loadings[long]
    variance = separable_variance(
        loadings[:, :count],
        covariance.factor_covariance[:count, :count] / unit,
        covariance.specific_variance[long] / unit,
        2 * loadings[:, count] / unit if covariance.has_benchmark else np.zeros(len(long)),
    )
    return VarianceSplit(variance, unit)


def split_densely(instance: Instance) -> VarianceSplit | None:
    """Take as large a diagonal as the matrix allows, and a factor for each asset. None means that it has none to spare.

    A fixed budget or a fixed weight has a constant square. Adding those makes room, and a linear term takes them off.
    """
    form = interval_form(instance.mandate)
    table = form.table
    matrix = instance.covariance.block(form.columns.long) / instance.variance.scale
    variances = matrix.diagonal().copy()
    low = np.where(table.allowed, table.low, np.inf).min(0)
    high = np.where(table.allowed, table.high, -np.inf).max(0)
    curvature = settings.LEG_EQUATION_CURVATURE * (low == high)
    matrix += np.diag(curvature)
    linear = -curvature * low
    if table.row_low[0] == table.row_high[0]:
        budget = table.exposures[0]
        matrix += settings.BUDGET_CURVATURE * np.outer(budget, budget)
        linear -= settings.BUDGET_CURVATURE * table.row_low[0] * budget
    is_small = len(matrix) <= settings.MOST_OPTIMISED_AT_ROOT
    priority = 1 / np.maximum(variances + curvature, settings.LEAST_SCALING_VARIANCE) if is_small else None
    diagonal, ridge = split(matrix, priority, budget_curvature=0.0)
    if np.median(diagonal / (variances + ridge)) < settings.LEAST_USEFUL_DIAGONAL:
        return None
    unit = float(np.median(diagonal))
    loadings = np.linalg.cholesky((matrix + np.diag(ridge - diagonal)) / unit).T
    specific = np.maximum(diagonal - ridge, 0)
    margin = float((specific + ridge - diagonal) @ np.maximum(low**2, high**2)) / unit
    variance = SeparableVariance(loadings, specific / unit, linear / unit)
    return VarianceSplit(variance, unit * instance.variance.scale, margin)
