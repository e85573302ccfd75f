"""From assets' names to their positions in the market."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import compress

import numpy as np

from jaxport.arrays import AssetMask, ByAsset
from jaxport.errors import InputError, listed, unknown
from jaxport.market.screening import UNUSABLE

# What an asset is to the user, and what to do if it was left out of the market.
REQUIRED = "required", "To hold it all the same, pass --keep {name}; or do not require it"
HELD = (
    "in the current holdings",
    "To trade it like any other, pass --keep {name}; to sell it, exclude it as well. If it was paid out or written "
    "off, take it out of the holdings",
)
EVALUATED = "in the weights", "To measure it all the same, pass --keep {name}; or take it out of the weights"
IN_BENCHMARK = "in the benchmark", "To count it all the same, pass --keep {name}; or take it out of the benchmark"


def check_none_left_out(names: Iterable[str], left_out: Mapping[str, str], role: tuple[str, str]) -> None:
    """Only the user knows whether such an asset can be bought or sold, and what it is worth."""
    if found := [name for name in names if name in left_out]:
        name = found[0]
        what, fix = role
        others = f" So are {listed(found[1:])}." if len(found) > 1 else ""
        fix = fix.format(name=f"{name} (keep=[{name!r}] when the market is read)")
        if left_out[name] in UNUSABLE:
            fix = "Give it more data, or take it out there"
        raise InputError(f"{name} is {what}, but is left out of the market: it {left_out[name]}.{others} {fix}.")


class Positions:
    """Turns names into arrays. `where` tells the user where an unknown name stood.

    Assets that were left out of the market may be named, and count for nothing.
    """

    def __init__(self, names: Sequence[str], left_out: Collection[str] = ()) -> None:
        self.names = names
        self.left_out = left_out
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
        """Return one number for all assets, or zero for those that are not named."""
        if not isinstance(by_name, Mapping):
            return np.full(len(self), float(by_name))
        values = np.zeros(len(self))
        for name, value in by_name.items():
            if name not in self.left_out:
                values[self.of(name, where)] = value
        return values

    def named(self, mask: AssetMask) -> list[str]:
        return list(compress(self.names, mask))
