"""Reads a covariance inside a kernel, from a full table by asset number or from the parts of a factor model."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from jaxport.arrays import CovarianceTable, FactorTable, SignedTable
from jaxport.kernels.slots import at


def diagonal_of(matrix: CovarianceTable | SignedTable) -> Float[Array, " K"]:
    """Return the diagonal by reading it alone, where `jnp.diagonal` may go through the whole matrix."""
    if isinstance(matrix, SignedTable):
        return at(diagonal_of(matrix.table), matrix.number) * matrix.sign**2
    if isinstance(matrix, FactorTable):
        common = (jnp.matmul(matrix.loadings, matrix.factor_covariance) * matrix.loadings).sum(1)
        return common + matrix.specific_volatility**2
    places = jnp.arange(len(matrix))
    return at(matrix, (places, places))


def rows_of(table: CovarianceTable | SignedTable, assets: Int[Array, " K"]) -> Float[Array, "K N+1"]:
    """Return these assets' covariances with all assets."""
    if isinstance(table, SignedTable):
        rows = rows_of(table.table, at(table.number, assets))
        return at(table.sign, assets)[:, None] * rows.at[:, table.number].get(mode="promise_in_bounds") * table.sign
    if isinstance(table, FactorTable):
        return _between(_among(table, assets), _with_owners(table))
    return at(table, assets)


def block_of(table: CovarianceTable | SignedTable, assets: Int[Array, " K"]) -> Float[Array, "K K"]:
    """Return these assets' covariances with each other."""
    if isinstance(table, SignedTable):
        signs = at(table.sign, assets)
        return signs[:, None] * block_of(table.table, at(table.number, assets)) * signs
    if isinstance(table, FactorTable):
        chosen = _among(table, assets)
        return _between(chosen, chosen)
    return at(table, (assets[:, None], assets))


def _with_owners(table: FactorTable) -> FactorTable:
    return table._replace(owner=jnp.arange(len(table.loadings), dtype=jnp.int32)) if table.owner is None else table


def _among(table: FactorTable, assets: Int[Array, " K"]) -> FactorTable:
    owner = assets if table.owner is None else at(table.owner, assets)
    return FactorTable(
        at(table.loadings, assets), table.factor_covariance, at(table.specific_volatility, assets), owner
    )


def _between(first: FactorTable, second: FactorTable) -> Array:
    assert first.owner is not None
    is_same_asset = first.owner[:, None] == second.owner
    specific = jnp.where(is_same_asset, first.specific_volatility[:, None] * second.specific_volatility, 0)
    return first.loadings @ first.factor_covariance @ second.loadings.T + specific
