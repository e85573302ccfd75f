"""The constraints as float64 arrays by asset position: the one definition of a feasible portfolio."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from jaxport.errors import InputError, listed, unknown
from jaxport.market.validation import Market
from jaxport.problem.constraints import Constraints, Lots, Rebalance

# An asset that must count as held, but has no buy-in, gets this one.
LEAST_HOLDING = 1e-6
TOLERANCE = 1e-10


@dataclass(frozen=True, eq=False)
class Mandate:
    names: tuple[str, ...]
    mean: np.ndarray
    floor: np.ndarray
    cap: np.ndarray  # zero for excluded assets
    required: np.ndarray
    min_assets: int
    max_assets: int
    group_names: tuple[str, ...]
    members: np.ndarray  # bool (G, N)
    group_weights: np.ndarray  # (G, 2): least and most
    group_counts: np.ndarray  # (G, 2)
    holdings: np.ndarray
    cost: np.ndarray
    max_turnover: float  # infinite if there is no limit
    lot: np.ndarray | None  # each asset's lot as a share of the capital
    max_cash: float

    @property
    def eligible(self) -> np.ndarray:
        return self.cap > 0

    @property
    def trades_matter(self) -> bool:
        return bool(self.cost.any()) or self.max_turnover < np.inf

    @property
    def weight_limited(self) -> np.ndarray:
        """Which groups limit their weight."""
        return (self.group_weights[:, 0] > 0) | (self.group_weights[:, 1] < 1)

    @property
    def count_limited(self) -> np.ndarray:
        """Which groups limit their count."""
        return (self.group_counts[:, 0] > 0) | (self.group_counts[:, 1] < (self.members & self.eligible).sum(1))

    @property
    def is_convex(self) -> bool:
        """Whether there is no discrete limit."""
        bought_in = (self.floor > 0) & self.eligible & ~self.required
        counted = self.max_assets < self.eligible.sum() or self.count_limited.any()
        return not (bought_in.any() or counted or self.lot is not None)

    @property
    def count_range(self) -> tuple[int, int]:
        """The limits on the count, tightened by what the caps must and the buy-ins can add up to."""
        optional, held = self.eligible & ~self.required, int(self.required.sum())
        caps = self.cap[self.required].sum() + np.cumsum(np.r_[0, -np.sort(-self.cap[optional])])
        floors = self.floor[self.required].sum() + np.cumsum(np.r_[0, np.sort(self.floor[optional])])
        fewest = held + int((caps < 1 - TOLERANCE).sum())
        most = held + int((floors <= 1 + TOLERANCE).sum()) - 1
        return max(self.min_assets, fewest), min(self.max_assets, most)

    def among(self, assets: np.ndarray) -> "Mandate":
        """The same limits for weights in these assets alone, which include the required. The others are sold."""
        by_asset = {
            name: getattr(self, name)[assets] for name in ("mean", "floor", "cap", "required", "holdings", "cost")
        }
        return replace(
            self,
            names=tuple(self.names[i] for i in assets),
            members=self.members[:, assets],
            max_turnover=self.max_turnover - self.holdings.sum() + self.holdings[assets].sum(),
            lot=None if self.lot is None else self.lot[assets],
            **by_asset,
        )

    def turnover(self, weights: np.ndarray) -> np.ndarray:
        return abs(weights - self.holdings).sum(-1)

    def costs(self, weights: np.ndarray) -> np.ndarray:
        return abs(weights - self.holdings) @ self.cost

    def net_return(self, weights: np.ndarray) -> np.ndarray:
        return weights @ self.mean - self.costs(weights) if self.cost.any() else weights @ self.mean

    def violation(self, weights: np.ndarray) -> np.ndarray:
        """For each row of weights, the summed breaches of every limit but that on whole lots."""

        def outside(values: np.ndarray, low: np.ndarray | float, high: np.ndarray | float) -> np.ndarray:
            return abs(values - np.clip(values, low, high))

        held = weights != 0
        total = (outside(weights, self.floor, self.cap) * held).sum(1)
        total += outside(weights.sum(1), 1 - self.max_cash, 1) + (~held[:, self.required]).sum(1)
        total += outside(held.sum(1), self.min_assets, self.max_assets)
        if len(self.members):
            members = self.members.T.astype(float)
            total += outside(weights @ members, *self.group_weights.T).sum(1)
            total += outside(held @ members, *self.group_counts.T).sum(1)
        if self.max_turnover < np.inf:
            total += np.maximum(self.turnover(weights) - self.max_turnover, 0)
        return total

    def allows(self, weights: np.ndarray) -> np.ndarray:
        """Which rows of weights keep every limit."""
        feasible = self.violation(weights) <= TOLERANCE
        if self.lot is not None:
            feasible &= (abs(weights - np.rint(weights / self.lot) * self.lot) <= 1e-14).all(1)
        return feasible


class _Positions:
    """Turns asset names into arrays."""

    def __init__(self, names: tuple[str, ...]) -> None:
        self._position = {name: i for i, name in enumerate(names)}

    def of(self, name: str, where: str) -> int:
        if name not in self._position:
            raise unknown(f"asset in {where}:", name, self._position)
        return self._position[name]

    def mask(self, names: Iterable[str], where: str) -> np.ndarray:
        return self.values(dict.fromkeys(names, 1.0), where) > 0

    def values(self, by_name: Mapping[str, float] | float, where: str) -> np.ndarray:
        if not isinstance(by_name, Mapping):
            return np.full(len(self._position), float(by_name))
        values = np.zeros(len(self._position))
        values[[self.of(name, where) for name in by_name]] = list(by_name.values())
        return values


def mandate_of(market: Market, constraints: Constraints, rebalance: Rebalance | None) -> Mandate:
    positions, size, groups = _Positions(market.names), len(market), constraints.groups
    floor, cap = np.full(size, constraints.min_weight), np.full(size, constraints.max_weight)
    for name, (low, high) in constraints.bounds.items():
        i = positions.of(name, "bounds")
        floor[i], cap[i] = floor[i] if low is None else low, cap[i] if high is None else high
        if floor[i] > cap[i] > 0:
            raise InputError(
                f"{name} has min_weight {floor[i]:g} but max_weight {cap[i]:g}. Change one, or exclude it."
            )
    required = positions.mask(constraints.required, "required")
    cap[positions.mask(constraints.excluded, "excluded")] = 0
    members = np.array([positions.mask(g.assets, f"group {g.name!r}") for g in groups], bool).reshape(-1, size)
    counts = np.array([(g.min_assets, size if g.max_assets is None else g.max_assets) for g in groups], int)
    weights = np.array([(g.min_weight, g.max_weight) for g in groups], float).reshape(-1, 2)
    counts = counts.reshape(-1, 2)
    counted = required | (constraints.min_assets > 1) | members[counts[:, 0] > 0].any(0)
    floor = np.where(counted, np.maximum(floor, np.minimum(LEAST_HOLDING, cap)), floor)

    lot, max_cash = None, 0.0
    if constraints.lots is not None:
        lot, max_cash = _lot_shares(constraints.lots, market.names, cap > 0)
        floor = np.maximum(np.ceil(floor / lot - 1e-9), 1) * lot
        cap = np.where(floor <= cap + 1e-12, np.maximum(cap, floor), 0)
    rebalance = rebalance or Rebalance({})
    return Mandate(
        names=market.names,
        mean=market.mean,
        floor=np.where(cap > 0, floor, 0),
        cap=cap,
        required=required,
        min_assets=constraints.min_assets,
        max_assets=constraints.max_assets or size,
        group_names=tuple(group.name for group in groups),
        members=members,
        group_weights=weights,
        group_counts=counts,
        holdings=positions.values(rebalance.holdings, "the holdings"),
        cost=positions.values(rebalance.cost, "the costs"),
        max_turnover=np.inf if rebalance.max_turnover is None else rebalance.max_turnover,
        lot=lot,
        max_cash=max_cash,
    )


def _lot_shares(lots: Lots, names: tuple[str, ...], eligible: np.ndarray) -> tuple[np.ndarray, float]:
    if unpriced := [name for name, may_hold in zip(names, eligible) if may_hold and name not in lots.prices]:
        raise InputError(f"Round lots need a price for {listed(unpriced)}. Add it, or exclude them.")
    share = np.array([lots.prices.get(name, lots.capital) * lots.size_of(name) for name in names]) / lots.capital
    if lots.max_cash is not None or not eligible.any():
        return share, lots.max_cash or 0.0
    return share, float(np.clip(0.01, share[eligible].min(), np.median(share[eligible])))
