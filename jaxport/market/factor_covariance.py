"""A covariance in factor form, whose memory and products grow only linearly with the number of assets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Float
from numpy.typing import DTypeLike

from jaxport.arrays import ByAsset, ByPortfolio, CovarianceTable, FactorTable, Indices, SquareMatrix, Weights
from jaxport.market.covariance import Covariance
from jaxport.runtime.padding import padded

# The names of the arrays in a saved result, in the order of `Market.from_factors`.
_ARRAYS = ("loadings", "factor_covariance", "specific_variance")
# A kernel reads a full table faster than it multiplies loadings, as long as that stays in a processor's cache.
MOST_TABULATED = 1024


@dataclass(frozen=True, eq=False)
class FactorCovariance(Covariance):
    """C = B F B' + diag(d), for the loadings B, the factors' covariance F and the specific variances d.

    A benchmark adds a term u v' + v u', where v . w is 1 for every portfolio w. It is kept as two last columns of B,
    with a block of F that pairs them, so every product has the same form with a benchmark as without.
    """

    loadings: Float[np.ndarray, "N F"]
    factor_covariance: Float[np.ndarray, "F F"]
    specific_variance: ByAsset
    factor_names: tuple[str, ...] = ()
    has_benchmark: bool = False
    # With legs, several columns share the specific risk of one asset, each with its sign.
    owner: Indices | None = None
    sign: ByAsset | None = None

    def __len__(self) -> int:
        return len(self.loadings)

    @property
    def n_factors(self) -> int:
        return len(self.factor_covariance) - 2 * self.has_benchmark

    @property
    def owners(self) -> Indices:
        """For each column, a number that it shares only with the other legs of its asset."""
        return np.arange(len(self)) if self.owner is None else self.owner

    @cached_property
    def specific_volatility(self) -> ByAsset:
        """The root of each specific variance, which is negative for a short leg."""
        return np.sqrt(self.specific_variance) * (1 if self.sign is None else self.sign)

    @cached_property
    def _variances(self) -> ByAsset:
        common = np.einsum("nf,nf->n", self.loadings @ self.factor_covariance, self.loadings)
        return np.maximum(common + self.specific_variance, 0)

    def diagonal(self) -> ByAsset:
        return self._variances

    def block(self, rows: Indices, columns: Indices | None = None) -> Float[np.ndarray, "rows columns"]:
        others = rows if columns is None else columns
        block = self.loadings[rows] @ self.factor_covariance @ self.loadings[others].T
        owners = self.owners
        i, j = np.nonzero(owners[rows, None] == owners[others])
        block[i, j] += self.specific_volatility[rows[i]] * self.specific_volatility[others[j]]
        return block if columns is not None else (block + block.T) / 2

    def times(self, weights: ByAsset) -> ByAsset:
        return self.loadings @ (self.factor_covariance @ (weights @ self.loadings)) + self._specific_times(weights)

    def _specific_times(self, weights: ByAsset) -> ByAsset:
        if self.owner is None:
            return self.specific_variance * weights
        return self.specific_volatility * np.bincount(self.owner, self.specific_volatility * weights)[self.owner]

    def times_sparse(self, weights: Float[np.ndarray, " K"], assets: Indices) -> ByAsset:
        return self.times(np.bincount(assets, weights, len(self)))

    def variances(self, weights: Weights) -> ByPortfolio:
        exposures = weights @ self.loadings
        specific = np.array([row @ self._specific_times(row) for row in weights])
        return np.maximum(((exposures @ self.factor_covariance) * exposures).sum(1) + specific, 0)

    def scaled(self, multiple: float) -> "FactorCovariance":
        """Return the covariance of this many periods' returns."""
        return replace(
            self,
            factor_covariance=multiple * self.factor_covariance,
            specific_variance=multiple * self.specific_variance,
        )

    def among(self, assets: Indices) -> "FactorCovariance":
        return self.of_legs(assets, np.ones(len(assets)))

    def less_benchmark(self, covariances: ByAsset, variance: float) -> Covariance:
        return self._with_cross_term(variance / 2 - covariances, np.ones(len(self)))

    def with_benchmark(self, covariances: ByAsset, variance: float) -> Covariance:
        # A portfolio holds -1 of the benchmark's column.
        is_benchmark = np.arange(len(self) + 1) == len(self)
        return self.with_riskless(1)._with_cross_term(-np.append(covariances, variance / 2), -1.0 * is_benchmark)

    def _with_cross_term(self, u: ByAsset, v: ByAsset) -> "FactorCovariance":
        assert not self.has_benchmark
        factor_covariance = np.pad(self.factor_covariance, (0, 2))
        factor_covariance[-2:, -2:] = [[0, 1], [1, 0]]
        loadings = np.column_stack([self.loadings, u, v])
        return replace(self, loadings=loadings, factor_covariance=factor_covariance, has_benchmark=True)

    def with_riskless(self, count: int) -> "FactorCovariance":
        """Return the covariance with this many more assets, which have no risk."""
        assert self.owner is None
        loadings = np.pad(self.loadings, ((0, count), (0, 0)))
        return replace(self, loadings=loadings, specific_variance=np.pad(self.specific_variance, (0, count)))

    def of_legs(self, assets: Indices, factors: Float[np.ndarray, " legs"]) -> "FactorCovariance":
        distinct, owner = np.unique(self.owners[assets], return_inverse=True)
        are_shared = len(distinct) < len(assets)
        return replace(
            self,
            loadings=self.loadings[assets] * factors[:, None],
            specific_variance=self.specific_variance[assets] * factors**2,
            owner=owner if are_shared else None,
            sign=np.sign(self.specific_volatility[assets] * factors) if are_shared else None,
        )

    def kernel_table(self, unit: float, dtype: DTypeLike, size: int | None = None) -> CovarianceTable:
        size = size or len(self) + 1

        def numbered(values: np.ndarray) -> np.ndarray:
            return np.pad(values, [(1, size - len(self) - 1), *[(0, 0)] * (values.ndim - 1)])

        if size <= MOST_TABULATED:
            return padded(np.pad(self.block(np.arange(len(self))) / unit, (1, 0)), size, size).astype(dtype)
        return FactorTable(
            loadings=numbered(self.loadings).astype(dtype),
            factor_covariance=(self.factor_covariance / unit).astype(dtype),
            specific_volatility=numbered(self.specific_volatility / np.sqrt(unit)).astype(dtype),
            owner=None if self.owner is None else numbered(self.owner).astype(np.int32),
        )

    def arrays(self) -> dict[str, np.ndarray]:
        return dict(zip(_ARRAYS, (self.loadings, self.factor_covariance, self.specific_variance)))


def stored_covariance(arrays: Mapping[str, np.ndarray], factor_names: Sequence[str]) -> SquareMatrix | FactorCovariance:
    """Undo `arrays`, for a market with these factors or with none."""
    if not factor_names:
        return arrays["covariance"]
    loadings, factor_covariance, specific_variance = (arrays[name] for name in _ARRAYS)
    return FactorCovariance(loadings, factor_covariance, specific_variance, tuple(factor_names))
