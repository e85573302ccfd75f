"""The covariance of some assets' returns, as the operations that the rest of the library needs of it.

Only a solver that exploits a form knows of it. `factor_covariance.py` has the other form.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from numpy.typing import DTypeLike

from jaxport.arrays import ByAsset, ByPortfolio, CovarianceTable, Indices, SquareMatrix, Weights


class Covariance(ABC):
    """A symmetric, positive semidefinite operator C on N assets."""

    @abstractmethod
    def __len__(self) -> int:
        """Return the number of assets."""

    @abstractmethod
    def diagonal(self) -> ByAsset:
        """Return each asset's variance."""

    @abstractmethod
    def block(self, rows: Indices, columns: Indices | None = None) -> Float[np.ndarray, "rows columns"]:
        """Return C[rows, columns] as a new dense matrix. The columns are by default the rows."""

    @abstractmethod
    def times(self, weights: ByAsset) -> ByAsset:
        """Return C w."""

    @abstractmethod
    def times_sparse(self, weights: Float[np.ndarray, " K"], assets: Indices) -> ByAsset:
        """Return C w for weights in these assets alone. An asset may come more than once."""

    @abstractmethod
    def variances(self, weights: Weights) -> ByPortfolio:
        """Return w'Cw for each row, never below zero."""

    @abstractmethod
    def among(self, assets: Indices) -> "Covariance":
        """Return the covariance of these assets alone."""

    @abstractmethod
    def less_benchmark(self, covariances: ByAsset, variance: float) -> "Covariance":
        """Return the covariance of active returns, given a benchmark's covariances with the assets and its variance."""

    @abstractmethod
    def with_benchmark(self, covariances: ByAsset, variance: float) -> "Covariance":
        """Return the covariance with such a benchmark as one more asset."""

    @abstractmethod
    def of_legs(self, assets: Indices, factors: Float[np.ndarray, " legs"]) -> "Covariance":
        """Return the covariance of multiples of these assets' returns. A short leg has a negative factor."""

    @abstractmethod
    def kernel_table(self, unit: float, dtype: DTypeLike, size: int | None = None) -> CovarianceTable:
        """Return C / unit as the kernels read it: by asset number from 1, and padded with zeros to `size`."""

    @abstractmethod
    def arrays(self) -> dict[str, np.ndarray]:
        """Return the arrays that define it, by the names under which they are saved."""

    def volatilities(self) -> ByAsset:
        return np.sqrt(self.diagonal())


@dataclass(frozen=True, eq=False)
class DenseCovariance(Covariance):
    """A covariance that is stored as its full matrix, which it shares and never changes."""

    _matrix: SquareMatrix

    def __len__(self) -> int:
        return len(self._matrix)

    def diagonal(self) -> ByAsset:
        return self._matrix.diagonal()

    def block(self, rows: Indices, columns: Indices | None = None) -> Float[np.ndarray, "rows columns"]:
        return self._matrix[rows[:, None], rows if columns is None else columns]

    def times(self, weights: ByAsset) -> ByAsset:
        return self._matrix @ weights

    def times_sparse(self, weights: Float[np.ndarray, " K"], assets: Indices) -> ByAsset:
        return weights @ self._matrix[assets]

    def variances(self, weights: Weights) -> ByPortfolio:
        used = np.flatnonzero(weights.any(0))
        matrix = self._matrix if len(used) == len(self) else self.block(used)
        return np.maximum(((weights[:, used] @ matrix) * weights[:, used]).sum(1), 0)

    def among(self, assets: Indices) -> Covariance:
        return DenseCovariance(self.block(assets))

    def less_benchmark(self, covariances: ByAsset, variance: float) -> Covariance:
        shift = covariances - variance / 2
        matrix = self._matrix - (shift[:, None] + shift)
        # An asset that is the benchmark has no active variance, which rounding could make negative.
        np.fill_diagonal(matrix, np.maximum(matrix.diagonal(), 0))
        return DenseCovariance(matrix)

    def with_benchmark(self, covariances: ByAsset, variance: float) -> Covariance:
        matrix = np.pad(self._matrix, (0, 1))
        matrix[-1] = np.append(covariances, variance)
        matrix[:, -1] = matrix[-1]
        return DenseCovariance(matrix)

    def of_legs(self, assets: Indices, factors: Float[np.ndarray, " legs"]) -> Covariance:
        matrix = self.block(assets)
        matrix *= factors[:, None]
        matrix *= factors
        return DenseCovariance(matrix)

    def kernel_table(self, unit: float, dtype: DTypeLike, size: int | None = None) -> np.ndarray:
        end = len(self) + 1
        table = np.zeros((size or end, size or end), dtype)
        # Dividing in place saves a second copy, which can take gigabytes.
        np.divide(self._matrix, unit, out=table[1:end, 1:end], casting="same_kind")
        return table

    def arrays(self) -> dict[str, np.ndarray]:
        return {"covariance": self._matrix}
