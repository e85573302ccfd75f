"""Between the host's arrays, which have a column for each asset, and the kernels' numbered assets in slots."""

import numpy as np
from jaxtyping import Shaped

from jaxport.arrays import Weights
from jaxport.kernels.slots import HostPortfolios, Portfolios


def numbered(values: Shaped[np.ndarray, "N ..."]) -> Shaped[np.ndarray, "N+1 ..."]:
    """A table by asset number, with zeros for the empty slot."""
    return np.concatenate([np.zeros((1, *values.shape[1:]), values.dtype), values])


def to_slots(weights: Weights, width: int) -> HostPortfolios:
    """Rows of weights as slots, held assets first."""
    columns = np.argsort(weights == 0, axis=1, kind="stable")[:, :width]
    kept = np.take_along_axis(weights, columns, 1)
    return Portfolios(np.where(kept != 0, columns + 1, 0).astype(np.int32), kept)


def to_weights(portfolios: Portfolios | HostPortfolios, n_assets: int) -> Weights:
    """Slots as float64 rows of weights."""
    assets = np.asarray(portfolios.assets)
    weights = np.zeros((len(assets), n_assets + 1))
    np.add.at(weights, (np.arange(len(assets))[:, None], assets), np.asarray(portfolios.weights))
    return weights[:, 1:]
