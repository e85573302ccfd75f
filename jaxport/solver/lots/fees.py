"""Trading fees that are paid out of the capital, as they are with whole lots."""

import numpy as np

from jaxport.arrays import ByTarget, PortfolioMask, Weights, WeightsByTarget
from jaxport.problem.mandate import Mandate
from jaxport.problem.scoring import Scorer
from jaxport.solver import settings


def affordable(mandate: Mandate, weights: np.ndarray) -> np.ndarray:
    """Cut the purchases back by enough to pay the fees. Buying less adds no trade, and no turnover."""
    if mandate.fees is None or mandate.fees.kink is None:
        return weights
    holdings, cost = mandate.fees.kink
    spare = np.maximum(weights - np.maximum(holdings, mandate.floor), 0)
    overdraft = np.maximum(mandate.spent(weights) - 1, 0)
    saved = spare @ (1 + cost + mandate.fees.slope)
    return weights - spare * np.minimum(overdraft / np.where(saved > 0, saved, 1), 1)[:, None]


def shares_after_fees(mandate: Mandate, weights: np.ndarray) -> np.ndarray:
    """Return the weights as shares of the capital after fees.

    Otherwise trading would lower the risk, by leaving less.
    """
    return weights if mandate.fees is None else weights / (1 - settings.FEE_AVERSION * mandate.fees(weights))[:, None]


def only_pays_more_fees(scorer: Scorer, challengers: Weights, incumbents: Weights) -> PortfolioMask:
    """Mark the challengers that trade far more, and are safer only because their fees leave less to invest."""
    mandate = scorer.instance.mandate
    if mandate.fees is None or mandate.holdings is None:
        return np.zeros(len(challengers), bool)
    turnovers = [abs(weights - np.maximum(mandate.holdings, 0)).sum(1) for weights in (challengers, incumbents)]
    risks = [scorer.risk(shares_after_fees(mandate, weights)) for weights in (challengers, incumbents)]
    return (turnovers[0] > turnovers[1] + settings.CHURN_TURNOVER) & (risks[0] >= risks[1])


def targets_before_fees(in_lots: Mandate, weights: WeightsByTarget, targets: ByTarget, overshoot: float) -> ByTarget:
    """Raise the targets so that fully invested portfolios like these still reach them after paying their fees."""
    has_target = np.isfinite(targets)
    shortfall = np.where(has_target, targets - in_lots.net_return(affordable(in_lots, weights)), 0)
    return np.where(has_target, in_lots.net_return(weights) + shortfall + overshoot * abs(shortfall), targets)
