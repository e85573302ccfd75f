"""A mandate as the proof sees it: fully invested, with any cash as one more asset that is always held."""

import numpy as np

from jaxport.arrays import ByAsset, ByTarget, Covariance, Indices
from jaxport.problem.instance import Instance
from jaxport.problem.mandate import Mandate
from jaxport.problem.pieces import pieces_of
from jaxport.solver.kernels.nodes import IN, OPEN, OUT, Model
from jaxport.solver.proof.diagonal import split
from jaxport.solver.proof.leg_diagonal import split_of_legs


class Universe:
    def __init__(self, instance: Instance, mandate: Mandate) -> None:
        self._covariance, self._unit = instance.covariance, instance.variance.scale
        self._pieces, self._cash = pieces_of(mandate), mandate.max_cash
        pieces, sets = self._pieces, mandate.choice_sets(mandate.counts)[: 1 + len(mandate.counts)]
        ends = pieces.upper.cumsum(1)
        starts = ends - pieces.upper
        filled = pieces.rows * pieces.upper[:, :, None]
        intercepts = filled.cumsum(1) - filled - pieces.rows * starts[:, :, None]

        self.status = self._with_cash(np.where(mandate.required, IN, np.where(mandate.eligible, OPEN, OUT)), IN)
        self._low, self._high = self._with_cash((starts + pieces.lower).T, 0), self._with_cash(ends.T, self._cash)
        self._slopes = self._with_cash(pieces.rows.transpose(1, 2, 0), 0)
        self._slopes[:, 0] = 1
        self._intercepts = self._with_cash(intercepts.transpose(1, 2, 0), 0)
        self._member = self._with_cash(np.array([x.members for x in sets], float), 0)
        self._fewest, self._most = np.array([(x.fewest, x.most) for x in sets], float).T
        self._legs = None
        if (legs := mandate.legs) is not None:
            cash = legs.n_assets + 2
            self._legs = legs._replace(owner=self._with_cash(legs.owner, cash), factor=self._with_cash(legs.factor, 0))
        self.n_assets, self.n_rows, self.n_sets = len(mandate), len(pieces.row_low), len(sets)

    def __len__(self) -> int:
        return len(self.status)

    def _with_cash(self, values: np.ndarray, of_cash: float) -> np.ndarray:
        column = np.full((*values.shape[:-1], int(self._cash > 0)), of_cash, values.dtype)
        return np.concatenate([values, column], -1)

    def invested(self, weights: np.ndarray) -> np.ndarray:
        """Rows of weights, with their cash if there may be any."""
        return np.concatenate([weights, 1 - weights.sum(1, keepdims=True)], 1) if self._cash else weights

    def spread(self, values: np.ndarray, assets: Indices, fill: float = 0) -> np.ndarray:
        """Values for a shortlist's assets, as values for all of the mandate's."""
        every = np.full((*values.shape[:-1], len(self)), fill, float)
        every[..., assets] = values
        return every[..., : self.n_assets]

    def scaled(self, targets: ByTarget) -> ByTarget:
        """Net returns as values of the return row."""
        return self._pieces.scaled(targets)

    def covariance(self, assets: Indices) -> Covariance:
        """Of these assets, in units of a typical variance."""
        real = np.minimum(assets, self.n_assets - 1)
        block = self._covariance[real[:, None], real] / self._unit
        block[assets == self.n_assets] = block[:, assets == self.n_assets] = 0
        return block

    def model(self, assets: Indices, covariance: Covariance, worth: ByAsset | None) -> Model[np.ndarray]:
        """For portfolios of these assets alone. `worth` is for `split`."""
        if self._legs is None:
            parts, rival = split(covariance, worth), None
        else:
            legs = self._legs.among(assets)
            (covariance, parts), rival = split_of_legs(covariance, legs, worth), legs.rivals.astype(np.int32)
        cap: ByAsset = self._high[-1, assets]
        row_low = self._pieces.row_low.copy()
        row_low[0] = 1
        return Model(
            convex=covariance + np.diag(parts.ridge - parts.diagonal),
            diagonal=parts.diagonal,
            rebate=parts.ridge * cap,  # at least the ridge's own x^2
            low=self._low[:, assets],
            high=self._high[:, assets],
            slopes=self._slopes[:, :, assets],
            intercepts=self._intercepts[:, :, assets],
            row_low=row_low,
            row_high=self._pieces.row_high,
            member=self._member[:, assets],
            fewest=self._fewest,
            most=self._most,
            rival=rival,
        )
