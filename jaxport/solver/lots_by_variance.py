"""Whole lots where the risk is variance: the local search, and then sphere decoding from its result."""

import numpy as np

from jaxport.arrays import ByAsset, Covariance, Indices
from jaxport.problem.mandate import Mandate
from jaxport.runtime.compiling import Meter
from jaxport.solver.lattice import MOST_DECODED, nearby_in_lots
from jaxport.solver.lots import Loss, LotRounder, of_what_is_left
from jaxport.solver.tolerances import LOTS_IMPROVEMENT

# At effort 1. The first is near the continuous weights, and the others near the best supports that come up.
_DECODINGS = 3
_OUTSIDERS = 30
_KEPT = 300


class VarianceRounder(LotRounder):
    def __init__(self, mandate: Mandate, rng: np.random.Generator, covariance: Covariance, meter: Meter) -> None:
        super().__init__(mandate, rng, meter)
        self._covariance = covariance

    def _bettered(self, best: ByAsset, continuous: ByAsset, target: float, loss: Loss, effort: float) -> ByAsset:
        if np.count_nonzero(continuous) > MOST_DECODED or self._meter.out_of_time():
            return best
        assets = self._promising_assets(best, continuous)
        mandate, block = self._mandate.among(assets), self._covariance[assets[:, None], assets]
        block = block / (block.diagonal().mean() or 1)
        ranked, centre, tried = best[None, assets], continuous[assets], np.zeros((0, len(assets)), bool)
        for _ in range(max(1, round(_DECODINGS * effort))):
            tried = np.vstack([tried, centre > 0])
            trials = np.vstack([ranked, nearby_in_lots(mandate, block, centre, target, ranked[0] @ block @ ranked[0])])
            losses = loss(of_what_is_left(mandate, trials), assets)
            losses[0] *= 1 - LOTS_IMPROVEMENT
            ranked = trials[np.lexsort((losses, self._breaches(mandate, trials, target)))[:_KEPT]]
            is_new = ((ranked > 0)[:, None] != tried).any(2).all(1) & ranked.any(1)
            if not is_new.any():
                break
            centre = ranked[is_new.argmax()]
        best = np.zeros(len(best))
        best[assets] = ranked[0]
        return best

    def _promising_assets(self, best: ByAsset, continuous: ByAsset) -> Indices:
        """Those that are held, and the others whose covariance with the portfolio is least for their mean."""
        held = (best > 0) | (continuous > 0) | self._mandate.required
        gradient, means = continuous[held] @ self._covariance[held], self._mandate.net_return.slope
        _, for_a_unit_of_mean = np.linalg.lstsq(np.c_[np.ones(held.sum()), means[held]], gradient[held], rcond=None)[0]
        outsiders = np.flatnonzero(self._mandate.eligible & ~held)
        ranked = outsiders[np.argsort((gradient - for_a_unit_of_mean * means)[outsiders], kind="stable")]
        return np.r_[np.flatnonzero(held), ranked[:_OUTSIDERS]]
