"""A covariance that may be a JAX tracer, full or in factor form, restated for a problem's benchmark and short legs."""

from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxport.arrays import AnyArray, CovarianceTable, FactorTable
from jaxport.kernels.conversions import numbered
from jaxport.kernels.slots import at
from jaxport.market.factor_covariance import MOST_TABULATED
from jaxport.market.market import covariance_of
from jaxport.problem.legs import Legs
from jaxport.problem.statement import Statement, benchmark_of


class Factors(NamedTuple):
    """The arguments of `Market.from_factors`, in the market's order."""

    loadings: Float[Array, "N F"]
    factor_covariance: Float[Array, "F F"]
    specific_variance: Float[Array, " N"]


OfAssets: TypeAlias = Float[Array, "N N"] | Factors


def _times(covariance: OfAssets, weights: AnyArray) -> Float[Array, " N"]:
    """Multiply by a matrix's symmetric part, so that the gradient with respect to it is symmetric too."""
    if isinstance(covariance, Factors):
        loadings, of_factors, specific = covariance
        return loadings @ _times(of_factors, weights @ loadings) + specific * weights
    return (covariance @ weights + weights @ covariance) / 2


class TracedCovariance:
    """Gives the kernels the covariance of a problem's columns, less its benchmark's returns."""

    def __init__(self, problem: Statement, legs: Legs) -> None:
        self._legs = legs
        self._net = problem.constraints.net
        self._mix = None  # of the assets, through which the benchmark follows any covariance
        if (benchmark := benchmark_of(problem)) is not None:
            self._mix = benchmark.mix
            if self._mix is None:
                matrix = covariance_of(problem.market).block(np.arange(legs.n_assets))
                self._mix = np.linalg.lstsq(matrix, benchmark.covariances)[0]

    def gradient(self, covariance: OfAssets, weights: Float[Array, " N"]) -> Float[Array, " N"]:
        """Return the variance's gradient in the assets' own weights."""
        return 2 * _times(covariance, weights if self._mix is None else weights - self._mix)

    def table(self, covariance: OfAssets, unit: AnyArray) -> CovarianceTable:
        """Return the columns' covariance by number, in this unit."""
        shift = None
        if self._mix is not None:
            # Each unit of the net weight takes its share of the benchmark off.
            covariances = _times(covariance, self._mix / self._net)
            shift = covariances - self._mix / self._net @ covariances / 2
        if not isinstance(covariance, Factors):
            return self._full_table(covariance, shift) / unit
        loadings, of_factors, specific = covariance
        if len(self._legs.owner) < MOST_TABULATED:
            return self._full_table(loadings @ of_factors @ loadings.T + jnp.diag(specific), shift) / unit
        of_factors = (of_factors + of_factors.T) / 2
        if shift is not None:  # as in `FactorCovariance`
            loadings = jnp.column_stack([loadings, -shift, jnp.ones_like(shift)])
            of_factors = jnp.pad(of_factors, (0, 2)).at[-2, -1].set(1).at[-1, -2].set(1)
        _, owner, signs, _ = self._legs
        return FactorTable(
            loadings=numbered(at(loadings, owner) * signs[:, None]),
            factor_covariance=of_factors / unit,
            specific_volatility=numbered(at(jnp.sqrt(specific / unit), owner) * signs),
            owner=numbered(owner).astype(np.int32),
        )

    def _full_table(self, matrix: Float[Array, "N N"], shift: Float[Array, " N"] | None) -> Array:
        if shift is not None:
            matrix -= shift[:, None] + shift
        if self._legs.is_short.any():
            shortable = self._legs.owner[self._legs.is_short]
            matrix = jnp.concatenate([matrix, -at(matrix, shortable)])
            matrix = jnp.concatenate([matrix, -at(matrix.T, shortable).T], 1)
        return jnp.pad(matrix, (1, 0))

    def block_times(
        self, covariance: OfAssets, numbers: Int[Array, " K"], amounts: Float[Array, " K"]
    ) -> Float[Array, " K"]:
        """Return the block of `table` for the columns with these numbers, times amounts of them.

        It makes no matrix, so nor does its derivative.
        """
        weights = self.weights(numbers, amounts)
        if self._mix is not None:
            weights -= weights.sum() * self._mix / self._net
        product = _times(covariance, weights)
        if self._mix is not None:
            product -= product @ self._mix / self._net
        return at(numbered(at(product, self._legs.owner) * self._legs.factor), numbers)

    def weights(self, numbers: Int[Array, " K"], amounts: Float[Array, " K"]) -> Float[Array, " N"]:
        """Return the assets' own weights, for amounts of the columns with these numbers."""
        signs = at(numbered(self._legs.factor), numbers).astype(amounts.dtype)
        return jax.ops.segment_sum(signs * amounts, at(numbered(self._legs.owner), numbers), self._legs.n_assets)
