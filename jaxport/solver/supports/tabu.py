"""Remembers which supports have been tried at which targets."""

import numpy as np

_TABLE_SIZE = 2**20


class TabuList:
    """A Zobrist hash: a support at a target is the sum of random codes, so a move changes two terms.

    The table has a fixed size. A collision forgets the older entry, which costs only a repeated QP.
    """

    def __init__(self, n_assets: int, n_targets: int, rng: np.random.Generator) -> None:
        self._asset_codes = np.r_[0, rng.integers(2**62, size=n_assets)]  # an empty slot adds nothing
        self._target_codes = rng.integers(2**62, size=n_targets)
        self._tried = np.zeros(_TABLE_SIZE, np.int64)

    def codes(self, supports: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """The last axis of `supports` has asset numbers. The others broadcast against `targets`."""
        return self._asset_codes[supports].sum(-1) + self._target_codes[targets]

    def after_swap(self, codes: np.ndarray, leaving: np.ndarray, entering: np.ndarray) -> np.ndarray:
        return codes + (self._asset_codes[entering] - self._asset_codes[leaving])

    def untried(self, codes: np.ndarray) -> np.ndarray:
        return self._tried[codes % _TABLE_SIZE] != codes

    def add(self, codes: np.ndarray) -> None:
        self._tried[codes % _TABLE_SIZE] = codes
