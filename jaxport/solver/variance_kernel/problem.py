"""What the kernel is given: a problem, as arrays that are scaled to about 1."""

from typing import NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxport.arrays import AnyArray, CovarianceTable, SignedTable
from jaxport.kernels.conversions import numbered
from jaxport.problem.cardinality import Cardinality, padded_rules
from jaxport.problem.instance import Instance
from jaxport.problem.mandate import Mandate
from jaxport.problem.pieces import BUDGET_ROW, RETURN_ROW, Pieces, pieces_of
from jaxport.runtime.padding import padded, padded_size
from jaxport.solver import settings
from jaxport.solver.variance_kernel.critical_line import KernelGoal


class SupportRules(Protocol):
    """The discrete rules on a support, as `Cardinality` describes them."""

    @property
    def members(self) -> AnyArray: ...

    def support_violation(self, support: Array) -> Array: ...

    def violation_of_adding(self, support: Array) -> Array: ...

    def violation_changes(self, support: Array, entrants: Array) -> Array: ...


class Origin(NamedTuple):
    """The portfolio that weights are added to, if that is not the empty one."""

    variance: Float[Array, ""]
    covariances: Float[Array, " N+1"]  # with each asset
    intercepts: Float[Array, "R N+1"]  # what each asset of a support adds to the rows, whatever its weight
    is_discrete: Bool[Array, " N+1"]  # false if having it in a support, with no weight, is the same as not having it


class VarianceProblem(NamedTuple):
    """Assets are numbered from 1, and 0 is an empty slot. Each weight has J pieces, and is never negative."""

    covariance: CovarianceTable | SignedTable
    rows: Float[Array, "R J N+1"]  # the budget, the return, then the mandate's own
    row_low: Float[Array, " R"]
    row_high: Float[Array, " R"]
    lower: Float[Array, "J N+1"]  # for an asset that is held
    upper: Float[Array, "J N+1"]
    rules: SupportRules
    tolerance: Float[Array, ""]  # how far a limit may be passed besides the QP's rounding, where data are float32
    origin: Origin | None = None

    @property
    def size(self) -> int:
        """The number of assets, with the empty slot."""
        return self.lower.shape[1]


def row_floors(problem: VarianceProblem, goal: KernelGoal) -> Float[Array, " R"]:
    """Return the rows' lower limits, with any target as that of the return."""
    if goal.target is None:
        return problem.row_low
    return jnp.where(jnp.arange(len(problem.rows)) == RETURN_ROW, goal.target, problem.row_low)


def piece_starts(upper: Float[Array, "J K"]) -> Float[Array, "J K"]:
    """Return the weight at which each piece begins."""
    return jnp.stack([upper[:piece].sum(0) for piece in range(len(upper))])


def budget_curvature(problem: VarianceProblem) -> Array:
    """Return the factor on the square of the budget row that is added to the variance.

    That changes nothing where the budget is fixed, and gives riskless assets a pivot.
    """
    return (problem.row_low[BUDGET_ROW] == problem.row_high[BUDGET_ROW]).astype(problem.rows.dtype)


def of_assets(table: Array, assets: Int[Array, " K"]) -> Array:
    """Return these assets' entries of a table whose last axis is by asset number."""
    return jnp.asarray(table).at[..., assets].get(mode="promise_in_bounds", wrap_negative_indices=False)


def variance_problem(
    covariance: CovarianceTable, pieces: Pieces, rules: Cardinality[AnyArray], tolerance: float = 0.0
) -> VarianceProblem:
    """Lay the pieces out by asset number, beside a covariance and rules that are so already."""
    rows, lower, upper = (numbered(x).T for x in (pieces.rows, pieces.lower, pieces.upper))
    fields: tuple[AnyArray, ...] = (
        covariance,
        rows,
        pieces.row_low,
        pieces.row_high,
        lower,
        upper,
        rules,
        np.asarray(tolerance),
    )
    return VarianceProblem(*fields)


def padded_problem(instance: Instance, mandate: Mandate) -> VarianceProblem:
    """Lay a mandate out on the host in one of a few sizes, so that nearby problems share their compiled code.

    Assets that only pad may not be held, and rows that only pad have no limits.
    """
    pieces = pieces_of(mandate)
    size = padded_size(len(mandate) + 1, settings.LEAST_PADDED_ASSETS)
    n_pieces = pieces.lower.shape[1]
    n_rows = padded_size(len(pieces.row_low))
    pieces = pieces._replace(
        lower=padded(pieces.lower, size - 1, n_pieces),
        upper=padded(pieces.upper, size - 1, n_pieces),
        rows=padded(pieces.rows, size - 1, n_pieces, n_rows),
        row_low=padded(pieces.row_low, n_rows, fill=-np.inf),
        row_high=padded(pieces.row_high, n_rows, fill=np.inf),
    )
    rules = mandate.support_rules
    rules = padded_rules(rules, padded_size(len(rules.most), settings.LEAST_PADDED_SETS), size)
    return variance_problem(instance.covariance.kernel_table(instance.variance.scale, np.float64, size), pieces, rules)


def padded_slots(count: int) -> int:
    """Return the number of slots to compile for, so that nearby counts share their code."""
    if count > settings.MOST_STEPPED_SLOTS:
        return padded_size(count)
    return -(-count // settings.SLOT_STEP) * settings.SLOT_STEP
