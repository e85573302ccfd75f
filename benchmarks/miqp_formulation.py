"""A mandate as the arrays of a mixed-integer QP, with only the variables that its rules need.

| variables | there are some for |
| --- | --- |
| an amount, which is a weight or a count of lots | every asset |
| whether it is held | every asset, under a buy-in or a cardinality constraint, unless the next line tells it |
| whether it is closed, reduced or bought | every asset, if it matters whether it is traded |
| the sale | each current holding, under a proportional cost or a limit on turnover |
| a count of lots apart from the amount | each odd lot that may stay |
| whether it is over the threshold, and by how much | each asset that can be, under a concentration limit |

An asset's rows for trading are the convex hull of its intervals, so no big-M is looser than it must be.
"""

import numpy as np
from scipy import sparse

from benchmarks.mandates import ROUNDING, Part

_MOST_VARIABLES_AN_ASSET = 8
# An end of an interval that misses a whole lot by this share of one, or a limit by this weight, is on it.
_LOT_ROUNDING = 1e-9
_WEIGHT_ROUNDING = 1e-12


class Formulation:
    """Minimise a'(hessian)a + gradient'a + offset over the amounts a, which are the first variables.

    Row 0 is the return. Solvers' tolerances are absolute, so variances and means are brought near 1. While the rows
    are built, an affine expression is a vector of coefficients whose last entry is its constant.
    """

    def __init__(self, mandate):
        self.size = len(mandate.mean)
        self.unit = np.ones(self.size) if mandate.lot is None else mandate.lot
        # A tracking variance is far smaller than a portfolio's own.
        self.variance_unit = np.median(np.diag(mandate.covariance)) / (100 if mandate.benchmark is None else 10_000)
        covariance = mandate.covariance / self.variance_unit
        self.hessian = covariance * np.outer(self.unit, self.unit)
        self.gradient = -2 * self.unit * (covariance @ mandate.index)
        self.offset = float(mandate.index @ covariance @ mandate.index)

        self._mandate = mandate
        self._one = np.r_[np.zeros(_MOST_VARIABLES_AN_ASSET * self.size), 1.0]
        self._columns = []
        self._rows = []
        self._pinned = []
        self._read_bounds()
        self._add_portfolio()
        lower, upper, kinds = zip(*self._columns)
        self.lower = np.array(lower, float)
        self.upper = np.array(upper, float)
        self.kinds = "".join(kinds)
        matrix, self.senses, self.limits = zip(*self._rows)
        self.matrix = sparse.csr_array(np.array(matrix)[:, : len(kinds)])

    def scaled(self, target):
        """Return the right-hand side of row 0 for this target return."""
        return max(target / abs(self._mandate.mean).max() + self.limits[0], -1e3)

    def weights(self, values):
        """Return a solution's weights, with closed and untouched positions exactly where its binaries put them."""
        values = np.where(np.array(list(self.kinds)) == "I", np.rint(values), values)
        weights = np.clip(values[: self.size] * self.unit, self._least, self._most)
        for asset, indicator, weight in self._pinned:
            if indicator[: len(values)] @ values + indicator[-1] == 1:
                weights[asset] = weight
        return weights

    def _read_bounds(self):
        mandate = self._mandate
        current = mandate.current
        reach = np.where(mandate.frozen, 0.0, np.inf if mandate.max_trade is None else mandate.max_trade)
        self._least = np.where(mandate.no_sell, current, np.maximum(current - reach, 0))
        self._most = np.minimum(current + reach, mandate.cap)
        self._floor = mandate.by_asset(mandate.floor)
        self._required = mandate.by_asset(mandate.required)
        self._is_odd = np.zeros(self.size, bool)
        if mandate.lot is not None:
            self._is_odd = abs(current - np.rint(current / mandate.lot) * mandate.lot) > ROUNDING
        is_counted = mandate.fewest > 1 or mandate.most is not None or self._required.any()
        is_counted |= any(part.fewest or part.most is not None for part in mandate.parts)
        self._needs_held = is_counted | (self._floor > 0)
        has_rates = np.any(mandate.rates)
        self._needs_sales = has_rates or mandate.turnover is not None
        # With lots the fees are in the budget, so they must be exact, or buying and selling at once would burn cash.
        self._needs_sides = mandate.has_discrete_trades or (
            mandate.lot is not None and (has_rates or mandate.keeps_odd_lots)
        )

    def _variable(self, lower, upper, kind):
        expression = np.zeros_like(self._one)
        expression[len(self._columns)] = 1
        self._columns.append((lower, upper, kind))
        return expression

    def _require(self, expression, low=None, high=None):
        sides = [("=", low)] if low == high else [(">", low), ("<", high)]
        self._rows += [
            (expression, sense, float(limit - expression[-1])) for sense, limit in sides if limit is not None
        ]

    def _add_portfolio(self):
        mandate = self._mandate
        weights = np.array([self._add_amount(asset) for asset in range(self.size)])
        add_position = self._add_sides if self._needs_sides else self._add_holding
        held, traded, sales = map(np.array, zip(*map(add_position, range(self.size), weights)))
        purchases = weights + sales - np.outer(mandate.current, self._one)
        buy_cost, sell_cost = mandate.rates
        fees = buy_cost @ purchases + sell_cost @ sales + mandate.by_asset(mandate.fixed_cost) @ traded
        net_return = mandate.mean @ weights - mandate.mean @ mandate.index * self._one - fees
        self._require(net_return / abs(mandate.mean).max(), low=0)
        self._rows.insert(0, self._rows.pop())

        self._require(weights.sum(0) + (0 if mandate.lot is None else fees), 1 - mandate.cash, 1)
        for part in mandate.parts:
            self._require(weights[part.members].sum(0), part.low or None, part.high if part.high < 1 else None)
        # The budget already makes a portfolio hold one asset.
        whole = Part(mandate.by_asset(True), fewest=mandate.fewest if mandate.fewest > 1 else 0, most=mandate.most)
        for part in (whole, *mandate.parts):
            self._require(held[part.members].sum(0), part.fewest or None, part.most)
        self._require((purchases + sales).sum(0), high=mandate.turnover)
        self._require(traded.sum(0), high=mandate.max_trades)
        if mandate.concentration is not None:
            self._add_concentration(weights, *mandate.concentration)

    def _add_amount(self, asset):
        """Return the asset's weight."""
        unit = self.unit[asset]
        may_be_odd = self._is_odd[asset] and self._mandate.keeps_odd_lots
        if self._mandate.lot is None or may_be_odd:
            return unit * self._variable(self._least[asset] / unit, self._most[asset] / unit, "C")
        low, high = self._in_lots(asset, self._least[asset], self._most[asset])
        return unit * self._variable(np.rint(low / unit), np.rint(high / unit), "I")

    def _in_lots(self, asset, low, high):
        """Shrink an interval of weights to whole lots, if the mandate has any."""
        if self._mandate.lot is None:
            return low, high
        lot = self.unit[asset]
        return lot * np.ceil(low / lot - _LOT_ROUNDING), lot * np.floor(high / lot + _LOT_ROUNDING)

    def _least_held(self, asset):
        return max(self._floor[asset], 0.0 if self._mandate.lot is None else self.unit[asset])

    def _add_holding(self, asset, weight):
        """Return whether the asset is held, a zero for whether it is traded, and its sale."""
        zero = 0 * self._one
        current = self._mandate.current[asset]
        held = zero
        sale = zero
        if self._needs_held[asset]:
            held = self._variable(self._required[asset], 1, "I")
            low, high = self._in_lots(asset, self._least_held(asset), self._most[asset])
            self._require(weight - low * held, low=0 if low else None)
            self._require(weight - high * held, high=0)
            self._pinned.append((asset, self._one - held, 0.0))
        if current and self._needs_sales:
            sale = self._variable(0, current, "C")
            self._require(weight + sale, low=current)
        return held, zero, sale

    def _intervals(self, asset):
        """Return the intervals of weights that a trade can lead to, by name, without the empty ones."""
        mandate = self._mandate
        current = mandate.current[asset]
        # With lots a trade is never of size zero, so that no fixed cost can be paid for nothing.
        step = max(mandate.by_asset(mandate.min_trade)[asset], 0 if mandate.lot is None else 1e-6 * self.unit[asset])
        low = max(self._least[asset], self._least_held(asset))
        intervals = {"bought": self._in_lots(asset, max(low, current + step), self._most[asset])}
        if current and self._needs_held[asset]:
            intervals["reduced"] = self._in_lots(asset, low, min(current - step, self._most[asset]))
            if self._least[asset] <= _WEIGHT_ROUNDING and not self._required[asset]:
                intervals["closed"] = 0.0, 0.0
        elif current:
            intervals["reduced"] = self._in_lots(
                asset, self._least[asset], np.clip(current - step, 0, self._most[asset])
            )
        return {name: (low, high) for name, (low, high) in intervals.items() if low <= high + _WEIGHT_ROUNDING}

    def _may_stay(self, asset):
        current = self._mandate.current[asset]
        if not current:
            return not self._required[asset]
        is_in_bounds = self._floor[asset] - _WEIGHT_ROUNDING <= current <= self._most[asset] + _WEIGHT_ROUNDING
        return is_in_bounds and (self._mandate.keeps_odd_lots or not self._is_odd[asset])

    def _add_sides(self, asset, weight):
        """Return whether the asset is held, whether it is traded, and its sale."""
        zero = 0 * self._one
        current = self._mandate.current[asset]
        intervals = self._intervals(asset)
        chosen = {name: self._variable(0, 1, "I") for name in intervals}
        traded = sum(chosen.values(), zero)
        untouched = self._one - traded
        if not self._may_stay(asset):
            self._require(traded, 1, 1)
        elif len(chosen) > 1:
            self._require(traded, high=1)

        def confine(change, names):
            """Keep a change of weight within the chosen one of these intervals, and at zero if none is chosen."""
            low, high = (
                sum(((intervals[name][end] - current) * chosen[name] for name in names if name in chosen), zero)
                for end in (0, 1)
            )
            self._require(change - low, low=0)
            self._require(change - high, high=0)

        change = weight - current * self._one
        sale = zero
        if current and self._needs_sales:
            sale = self._variable(0, current, "C")
            confine(-sale, ["closed", "reduced"])
            confine(change + sale, ["bought"])
        else:
            confine(change, intervals)
        if self._is_odd[asset] and self._mandate.keeps_odd_lots:
            lots = self._variable(0, np.ceil(self._most[asset] / self.unit[asset]), "I")
            self._require((weight - current * untouched) / self.unit[asset] - lots, 0, 0)
        closed = chosen.get("closed", zero)
        self._pinned += [(asset, untouched, current), (asset, closed, 0.0)]
        return self._one - closed if current else traded, traded, sale

    def _add_concentration(self, weights, threshold, total):
        counted = 0 * self._one
        for weight, most in zip(weights, self._most):
            if most > threshold:
                is_over = self._variable(0, 1, "I")
                excess = self._variable(0, most - threshold, "C")
                self._require(weight - excess, high=threshold)
                self._require(excess - (min(most, total) - threshold) * is_over, high=0)
                counted = counted + excess + threshold * is_over
        self._require(counted, high=total)
