"""Finds the portfolio of highest utility on the frontier: the best ratio, or the best return less a price on risk."""

from abc import abstractmethod

import numpy as np

from jaxport.arrays import ByAsset, ByTarget
from jaxport.errors import InputError
from jaxport.runtime.progress import Report
from jaxport.solver import settings
from jaxport.solver.methods.method import ExactMethod
from jaxport.solver.parametric_search import Bracket, ParametricSearch
from jaxport.solver.target_solver import TargetSolver
from jaxport.solver.targets import LEAST_RISK
from jaxport.solver.tolerances import MIP_GAP, PEAK_BRACKET, SAME_UTILITY, UTILITY_GAP


class UtilitySearch(ParametricSearch):
    """Maximises a utility that rises with the return and falls with the risk. Risks are by their roots."""

    _narrowest = PEAK_BRACKET
    _lowest_target: float  # that can matter

    @abstractmethod
    def _utility(self, returns: ByTarget, risks: ByTarget) -> ByTarget:
        """Return the goal's value at these points."""

    @abstractmethod
    def _return_for(self, utility: float, risk: float) -> float:
        """Return the return at this risk on a utility's indifference curve."""

    @abstractmethod
    def _risks_for(self, utility: float, returns: ByTarget) -> ByTarget:
        """Return the risks at these returns on a utility's indifference curve, not by their roots."""

    @property
    @abstractmethod
    def _utility_scale(self) -> float:
        """The amount of utility that a proof's gap is a share of."""

    @property
    def weights(self) -> ByAsset:
        return self._portfolios[self._utilities.argmax()]

    @property
    def _utilities(self) -> ByTarget:
        return self._utility(self._returns, self._risks)

    def _find_peak(self) -> None:
        # Gaps in the frontier can give several peaks. Between two targets, the higher return at the lower risk bounds
        # the utility.
        for _ in range(0 if self._is_convex else settings.PEAK_GRIDS):
            promising = np.flatnonzero(self._utility(self._targets[1:], self._risks[:-1]) > self._utilities.max())
            if len(promising) and not self._solver.context.budget.out_of_time():
                inside = np.linspace(0, 1, max(1, settings.PEAK_TARGETS // len(promising)) + 2)[1:-1]
                self._sample(
                    (self._targets[promising, None] + np.diff(self._targets)[promising, None] * inside).ravel()
                )
        self._refine()

    def _deciding_row(self) -> int:
        """Several targets can share the best portfolio, and this is the one nearest to its return."""
        return int(abs(self._targets - self._returns[self._utilities.argmax()]).argmin())

    def _bracket(self) -> Bracket:
        rows = np.clip(self._deciding_row() + np.arange(-2, 3), 0, len(self._targets) - 1)
        targets = self._targets[rows]
        utilities = self._utility(targets, self._risks[rows])
        low, best, high = targets[1:4]
        if np.ptp(utilities[1:4]) <= SAME_UTILITY**self._degree * self._utility_scale:
            return Bracket(best, best, [])
        with np.errstate(divide="ignore", invalid="ignore"):
            slopes = np.diff(utilities) / np.diff(targets)
            if self._degree == 2:  # the peak of a parabola through the best sample and its neighbours
                peaks = [(low + best) / 2 + (high - low) / 2 * slopes[1] / (slopes[1] - slopes[2])]
            else:  # an LP's frontier peaks at a kink, where the secants on either side of an interval cross
                rises = (slopes[1:3] - slopes[2:]) / (slopes[:2] - slopes[2:])
                peaks = list(targets[1:3] + np.diff(targets)[1:3] * rises)
        inside = [peak for peak in peaks if low <= peak <= high]
        return Bracket(low, high, inside or [best])

    def _bounds_to_prove(self, method: ExactMethod, trusts_samples: bool) -> tuple[ByTarget, ByTarget]:
        """Return targets, and risks that form a staircase under the frontier.

        The least risk at one target bounds the utility up to the next.
        Where the utility is nearly the best over a long stretch, the steps are many, and the proof settles for less.
        """
        best = self._utilities.max()
        gap = UTILITY_GAP
        while True:
            targets = self._staircase(method, best + (gap - 2 * MIP_GAP) * self._utility_scale, trusts_samples)
            if len(targets) < settings.MOST_STAIRCASE_STEPS:
                break
            gap *= 2
        ends = np.r_[targets[1:], self._return_bound]
        return targets, self._risks_for(best + (gap - MIP_GAP) * self._utility_scale, ends)

    def _staircase(self, method: ExactMethod, utility: float, trusts_samples: bool) -> ByTarget:
        """Return targets, each the return that `utility` gives for the likely risk at the one before.

        Once a sample has proved too high, only the bounds are trusted.
        """
        best = self._utilities.max()
        targets = [self._lowest_target]
        while len(targets) < settings.MOST_STAIRCASE_STEPS:
            target = np.array(targets[-1:])
            below = max(np.searchsorted(self._targets, target[0], side="right") - 1, 0)
            likely = self._risks[below] if trusts_samples else self._root(method.lower_bound(target))[0]
            following = self._return_for(utility, max(likely, self._root(self._risks_for(best, target))[0]))
            if following >= self._highest_return:
                break
            targets.append(following)
        return np.array(targets)


class RatioSearch(UtilitySearch):
    """Finds the highest (return - risk_free) / risk."""

    def __init__(self, solver: TargetSolver, risk_free: float) -> None:
        instance, _, feasible, _ = solver.context
        if feasible.highest_return <= risk_free:
            raise InputError(
                f"No portfolio beats the risk-free rate {risk_free:g}: {feasible.describe_highest_return()}. "
                "Give the rate as a fraction, in the units of the returns."
            )
        super().__init__(solver)
        self._risk_free = risk_free
        self._lowest_target = risk_free
        # A riskless portfolio that pays just the risk-free rate must not win by 0 / 0.
        self._hurdle = risk_free + solver.method.subproblem.return_slack
        if not instance.risk.is_convex and self._risks[0] < -self._riskless:
            raise InputError(
                f"A ratio needs a risk that is never negative, and {instance.risk.name} can be {self._risks[0]:.6g}. "
                "Shift it, or use at_risk."
            )
        if not self._is_infinite:
            self._find_peak()

    @property
    def weights(self) -> ByAsset:
        return self._portfolios[0] if self._is_infinite else super().weights

    def prove(self, method: ExactMethod, report: Report) -> float:
        """The bound is infinite if a riskless portfolio pays the rate, since no staircase can start from no risk."""
        self._sample(np.array([self._risk_free]))
        is_riskless = self._risks[np.searchsorted(self._targets, self._risk_free)] <= self._riskless
        return np.inf if is_riskless or self._utilities.max() <= 0 else super().prove(method, report)

    @property
    def _is_infinite(self) -> bool:
        return abs(self._risks[0]) <= self._riskless and self._returns[0] > self._hurdle

    @property
    def _utility_scale(self) -> float:
        return abs(self._utilities.max())

    def _utility(self, returns: ByTarget, risks: ByTarget) -> ByTarget:
        return (returns - self._hurdle) / np.maximum(risks, self._riskless)

    def _return_for(self, utility: float, risk: float) -> float:
        return self._risk_free + utility * max(risk, self._riskless)

    def _risks_for(self, utility: float, returns: ByTarget) -> ByTarget:
        return ((returns - self._risk_free) / utility) ** self._degree

    def _upper_bound_from(self, targets: ByTarget, lower_bounds: ByTarget) -> float:
        most_excess = np.r_[targets[1:], self._return_bound] - self._risk_free
        with np.errstate(divide="ignore"):
            return float((most_excess / self._root(np.maximum(lower_bounds, 0))).max())


class RiskAversionSearch(UtilitySearch):
    """Finds the highest return - risk_aversion x risk."""

    _lowest_target = LEAST_RISK

    def __init__(self, solver: TargetSolver, risk_aversion: float) -> None:
        super().__init__(solver)
        self._risk_aversion = risk_aversion
        self._find_peak()

    def prove(self, method: ExactMethod, report: Report) -> float:
        return super().prove(method, report) if self._risk_aversion else self._return_bound

    @property
    def _utility_scale(self) -> float:
        """The utility can be zero or negative, so this is the larger of its two terms."""
        row = self._utilities.argmax()
        price_of_risk = self._risk_aversion * max(abs(self._risks[row]), self._riskless) ** self._degree
        return max(abs(self._returns[row]), price_of_risk, self._solver.method.subproblem.return_slack / MIP_GAP)

    def _utility(self, returns: ByTarget, risks: ByTarget) -> ByTarget:
        return returns - self._risk_aversion * risks**self._degree

    def _return_for(self, utility: float, risk: float) -> float:
        return utility + self._risk_aversion * risk**self._degree

    def _risks_for(self, utility: float, returns: ByTarget) -> ByTarget:
        return (returns - utility) / self._risk_aversion

    def _upper_bound_from(self, targets: ByTarget, lower_bounds: ByTarget) -> float:
        return float((np.r_[targets[1:], self._return_bound] - self._risk_aversion * lower_bounds).max())
