"""From assets' names to their positions in the market."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import compress

import numpy as np

from jaxport.arrays import AssetMask, ByAsset
from jaxport.errors import unknown


class Positions:
    """Turns names into arrays. `where` tells the user where an unknown name stood."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        self._position = {name: i for i, name in enumerate(names)}

    def __len__(self) -> int:
        return len(self.names)

    def of(self, name: str, where: str) -> int:
        if name not in self._position:
            raise unknown(f"asset in {where}:", name, self._position)
        return self._position[name]

    def mask(self, names: Iterable[str], where: str) -> AssetMask:
        return self.values(dict.fromkeys(names, 1.0), where) > 0

    def values(self, by_name: Mapping[str, float] | float, where: str) -> ByAsset:
        """One number for all assets, or zero for those that are not named."""
        if not isinstance(by_name, Mapping):
            return np.full(len(self), float(by_name))
        values = np.zeros(len(self))
        values[[self.of(name, where) for name in by_name]] = list(by_name.values())
        return values

    def named(self, mask: AssetMask) -> list[str]:
        return list(compress(self.names, mask))
