"""A mandate's intervals as a problem for the search over supports, in NumPy or in a trace.

Each asset rests at its holding, or at zero. A change takes it into one other interval, and plays the part of an asset:
its weight is the distance moved, and a support is a set of changes. So ten trades need ten slots, whatever is held.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxport.arrays import AnyArray, CovarianceTable, Indices, SignedTable, namespace
from jaxport.kernels.conversions import numbered
from jaxport.kernels.slots import at
from jaxport.problem.intervals import Intervals, of_choice
from jaxport.problem.pieces import BUDGET_ROW, RETURN_ROW
from jaxport.runtime.padding import padded, padded_size
from jaxport.solver import settings
from jaxport.solver.variance_kernel.problem import Origin, VarianceProblem
from jaxport.tolerances import WEIGHT_ROUNDING


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class ChangeRules:
    """What `Cardinality` is to a support of assets. A change may also lower a count, and an asset has one at most."""

    members: Float[Array, "S C+1"]  # set 0 has every change that is possible
    fewest: Float[Array, " S"]
    most: Float[Array, " S"]
    owner: Int[Array, " C+1"]  # the asset's number

    def support_violation(self, support: Int[Array, " K"]) -> Array:
        owners = at(self.owner, support)
        repeats = ((owners[:, None] == owners) & (support > 0)).sum() - (support > 0).sum()
        return self._excess(at(self.members.T, support).sum(0)) + repeats

    def violation_of_adding(self, support: Int[Array, " K"]) -> Float[Array, " C+1"]:
        """Another change of an asset that has one would take its place, and so adds nothing."""
        counts = at(self.members.T, support).sum(0)
        has_change = (at(self.owner, support)[:, None] == self.owner).any(0)
        return jnp.where(has_change, 0, self._excess(counts + self.members.T) - self._excess(counts))

    def violation_changes(self, support: Int[Array, " K"], entrants: Int[Array, " E"]) -> Float[Array, "K E"]:
        """Return what giving each slot to each entrant adds to the violation, or infinity if that is no move."""
        leaving = at(self.members.T, support).T
        entering = at(self.members.T, entrants).T
        counts = leaving.sum(1)
        changes = -self._excess(counts)
        for own, left, entered, fewest, most in zip(counts, leaving, entering, self.fewest, self.most):
            after = own - left[:, None] + entered
            changes += jnp.maximum(jnp.maximum(after - most, fewest - after), 0)
        is_empty = support == 0
        slots = jnp.arange(len(support))
        is_spare = is_empty & (slots != jnp.where(is_empty, slots, len(slots)).min())
        is_rival = at(self.owner, entrants) == at(self.owner, support)[:, None]
        is_new = (entering[0] > 0) & (entrants != support[:, None]) & (is_rival | ~is_rival.any(0))
        is_drop = (entrants == 0) & ~is_empty[:, None]
        return jnp.where(~is_spare[:, None] & (is_new | is_drop), changes, jnp.inf)

    def _excess(self, counts: Float[Array, "... S"]) -> Array:
        return jnp.maximum(jnp.maximum(counts - self.most, self.fewest - counts), 0).sum(-1)


class Changes(NamedTuple):
    """C pairs of an interval and an asset. Those that are not allowed, or are the asset's rest, only take up room."""

    intervals: Indices
    assets: Indices

    def directions(self, table: Intervals) -> Float[AnyArray, " C"]:
        """Return 1 for a change that raises its weight, and -1 for one that lowers it."""
        return namespace(table.low).where((table.low + table.high)[self] >= 2 * table.rest[self.assets], 1.0, -1.0)

    def are_possible(self, table: Intervals) -> Bool[AnyArray, " C"]:
        return table.allowed[self] & (self.intervals != table.resting_intervals[self.assets])


def all_changes(table: Intervals) -> Changes:
    return Changes(*np.indices(table.low.shape, np.int32).reshape(2, -1))


def rows_at_rest(table: Intervals) -> Float[AnyArray, " M"]:
    return namespace(table.low).concatenate([table.exposures @ table.rest, _terms_at_rest(table).sum(1)])


def _terms_at_rest(table: Intervals) -> Float[AnyArray, "V N"]:
    return of_choice(table.slopes * table.low + table.intercepts, table.resting_intervals)


def measured_from_rest(table: Intervals) -> Intervals:
    """Return the table with the return's offset such that `scaled` gives values of the changes' return row."""
    return table._replace(
        return_offset=table.return_offset + table.return_scale * rows_at_rest(table)[table.return_row]
    )


def problem_of_changes(
    table: Intervals,
    changes: Changes,
    covariance: CovarianceTable,
    columns: Indices,
    covariances_with_rest: Float[AnyArray, " N"],
    tolerance: float = 0.0,
) -> VarianceProblem:
    """Lay the changes out by number. `covariance` is of the mandate's columns, and these are the assets' long ones."""
    xp = namespace(table.low)
    assets = changes.assets
    is_possible = changes.are_possible(table)
    directions = changes.directions(table)
    rest = table.rest[assets]
    ends = directions * (xp.stack([table.low[changes], table.high[changes]]) - rest) * is_possible
    lower = xp.where(directions > 0, ends[0], ends[1])
    upper = xp.where(directions > 0, ends[1], ends[0])

    varying = table.slopes[:, *changes]
    jumps = (varying * rest + table.intercepts[:, *changes] - _terms_at_rest(table)[:, assets]) * is_possible
    counts = jumps[-table.n_counts :]
    slopes = directions * xp.concatenate([table.exposures[:, assets], varying])
    jumps = xp.concatenate([0 * table.exposures[:, assets], jumps])
    # Moves are estimated better from a slope than from a jump, and where the distance is fixed the two are the same.
    is_fixed = (lower == upper) & (upper > 0)
    slopes = slopes + is_fixed * jumps / xp.where(is_fixed, upper, 1)
    jumps = jumps * ~is_fixed
    first = table.return_row
    rows = np.r_[BUDGET_ROW, first, RETURN_ROW:first, first + 1 : len(table.row_low) - table.n_counts]
    row_low, row_high = (limits - rows_at_rest(table) for limits in (table.row_low, table.row_high))

    must_change = ~of_choice(table.allowed, table.resting_intervals)
    members = xp.concatenate([xp.stack([is_possible, is_possible & must_change[assets]]), counts])
    rules = ChangeRules(
        members=_by_number(members).astype(np.float32),
        fewest=xp.concatenate([xp.array([0, must_change.sum()]), row_low[-len(counts) :]]).astype(np.float32),
        most=xp.concatenate([xp.full(2, np.inf), row_high[-len(counts) :]]).astype(np.float32),
        owner=numbered(assets + 1).astype(np.int32),
    )
    is_counted = (table.counts_that_can_break(table.allowed).any(0)[:, None] & (counts != 0)).any(0)
    origin = Origin(
        variance=covariances_with_rest @ table.rest,
        covariances=numbered(directions * covariances_with_rest[assets]),
        intercepts=_by_number(jumps[rows]),
        is_discrete=numbered((lower > 0) | is_counted | (abs(jumps[rows]) > WEIGHT_ROUNDING).any(0)),
    )
    return VarianceProblem(
        covariance=SignedTable(covariance, numbered(columns[assets] + 1).astype(np.int32), numbered(directions)),
        rows=_by_number(slopes[rows])[:, None],
        row_low=row_low[rows],
        row_high=row_high[rows],
        lower=numbered(lower)[None],
        upper=numbered(upper)[None],
        rules=rules,
        tolerance=xp.asarray(tolerance),
        origin=origin,
    )


def with_padded_rows(problem: VarianceProblem) -> VarianceProblem:
    """Add rows and sets with no limits on the host, so that nearby problems share their compiled code."""
    rules = problem.rules
    origin = problem.origin
    assert isinstance(rules, ChangeRules) and origin is not None
    n_rows, n_sets = (padded_size(len(x), settings.LEAST_PADDED_CHANGE_ROWS) for x in (problem.rows, rules.most))

    def longer(table: AnyArray, length: int, fill: float = 0) -> AnyArray:
        return padded(table, length, *table.shape[1:], fill=fill)

    return problem._replace(
        rows=longer(problem.rows, n_rows),
        row_low=longer(problem.row_low, n_rows, -np.inf),
        row_high=longer(problem.row_high, n_rows, np.inf),
        rules=replace(rules, **{name: longer(getattr(rules, name), n_sets) for name in ("members", "fewest", "most")}),
        origin=origin._replace(intercepts=longer(origin.intercepts, n_rows)),
    )


def _by_number(rows: Float[AnyArray, "R C"]) -> Float[AnyArray, "R C+1"]:
    return numbered(rows.T).T
