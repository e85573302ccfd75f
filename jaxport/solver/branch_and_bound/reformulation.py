"""The perspective reformulation of a mandate, and its restrictions to fewer assets, ready for the kernels."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import TypeAlias

import jax
import numpy as np

from jaxport.arrays import ByAsset, ByPortfolio, ByTarget, Indices, SquareMatrix
from jaxport.market.factor_covariance import FactorCovariance
from jaxport.problem.cardinality import HELD, ZERO, padded_rules, restricted_to, root_domain
from jaxport.problem.instance import Instance
from jaxport.problem.mandate import Mandate
from jaxport.problem.pieces import pieces_of
from jaxport.runtime.clock import Clock
from jaxport.runtime.compiling import compiled
from jaxport.runtime.devices import on_cpu
from jaxport.runtime.padding import padded, padded_size
from jaxport.solver import settings
from jaxport.solver.branch_and_bound.admm import AdmmSystem, NodeSolutions, admm_system, solve_nodes
from jaxport.solver.branch_and_bound.diagonal import split, split_of_legs
from jaxport.solver.branch_and_bound.perspective_bound import NodeBounds, Nodes, PerspectiveModel, bound_nodes

HostNodes: TypeAlias = Nodes[np.ndarray]
# Takes nodes, the values of their return rows, their cutoffs and a number of ADMM steps.
NodeSolver: TypeAlias = Callable[[HostNodes, ByPortfolio, ByPortfolio, int], NodeSolutions[np.ndarray]]


def batch_size() -> int:
    return settings.NODE_BATCH if on_cpu() else settings.ACCELERATOR_NODE_BATCH


class Reformulation:
    """A mandate as a fully invested one, with any cash as a last asset that is always held."""

    def __init__(self, instance: Instance, mandate: Mandate) -> None:
        pieces = pieces_of(mandate)
        self._pieces = pieces
        self._covariance = instance.covariance
        self._variance_unit = instance.variance.scale
        self._cash = mandate.max_cash
        self._rules = mandate.presolved_cardinality
        self.n_assets = len(mandate)
        self.n_rows = len(pieces.row_low)
        self.n_sets = len(self._rules.most)
        self.root = self._with_cash(root_domain(mandate.required, mandate.eligible), HELD)

        ends = pieces.upper.cumsum(1)
        starts = ends - pieces.upper
        filled = pieces.rows * pieces.upper[:, :, None]
        intercepts = filled.cumsum(1) - filled - pieces.rows * starts[:, :, None]
        self._low = self._with_cash((starts + pieces.lower).T, 0)
        self._high = self._with_cash(ends.T, self._cash)
        self._slopes = self._with_cash(pieces.rows.transpose(1, 2, 0), 0)
        self._slopes[:, 0] = 1
        self._intercepts = self._with_cash(intercepts.transpose(1, 2, 0), 0)

        self._legs = None
        if (legs := mandate.legs) is not None:
            owner_of_cash = legs.n_assets + 2
            owner = self._with_cash(legs.owner, owner_of_cash)
            self._legs = legs._replace(owner=owner, factor=self._with_cash(legs.factor, 0))

    def __len__(self) -> int:
        return len(self.root)

    def _with_cash(self, values: np.ndarray, of_cash: float) -> np.ndarray:
        column = np.full((*values.shape[:-1], int(self._cash > 0)), of_cash, values.dtype)
        return np.concatenate([values, column], -1)

    def invested(self, weights: np.ndarray) -> np.ndarray:
        """Return the portfolios with their cash, if there may be any."""
        return np.concatenate([weights, 1 - weights.sum(1, keepdims=True)], 1) if self._cash else weights

    def for_all_assets(self, values: np.ndarray, assets: Indices, fill: float = 0) -> np.ndarray:
        """Turn values for these assets into values for all of the mandate's."""
        expanded = np.full((*values.shape[:-1], len(self)), fill, float)
        expanded[..., assets] = values
        return expanded[..., : self.n_assets]

    def scaled(self, targets: ByTarget) -> ByTarget:
        """Turn net returns into values of the return row."""
        return self._pieces.scaled(targets)

    def covariance(self, assets: Indices) -> SquareMatrix:
        """Return the covariance of these assets, in units of a typical variance."""
        block = self._covariance.block(np.minimum(assets, self.n_assets - 1)) / self._variance_unit
        is_cash = assets == self.n_assets
        block[is_cash] = 0
        block[:, is_cash] = 0
        return block

    def model(
        self, assets: Indices, covariance: SquareMatrix, priority: ByAsset | None
    ) -> PerspectiveModel[np.ndarray]:
        """Return the model for portfolios of these assets alone. `priority` steers the diagonal, as in `split`."""
        specific = None
        if isinstance(self._covariance, FactorCovariance):
            specific = self._with_cash(self._covariance.specific_variance, 0)[assets] / self._variance_unit
        if self._legs is None:
            parts = split(covariance, priority, specific)
        else:
            covariance, parts = split_of_legs(covariance, self._legs.among(assets), priority, specific)
        row_low = self._pieces.row_low.copy()
        row_low[0] = 1
        return PerspectiveModel(
            convex=covariance + np.diag(parts.ridge - parts.diagonal),
            diagonal=parts.diagonal,
            rebate=parts.ridge * self._high[-1, assets],  # times x, at least the ridge's own x^2
            low=self._low[:, assets],
            high=self._high[:, assets],
            slopes=self._slopes[:, :, assets],
            intercepts=self._intercepts[:, :, assets],
            row_low=row_low,
            row_high=self._pieces.row_high,
            rules=restricted_to(self._rules, assets),
        )


class RestrictedProblem:
    """The reformulation for some assets, with a diagonal of its own. The fewer they are, the larger that can be."""

    def __init__(self, reformulation: Reformulation, assets: Indices, priority: ByAsset | None) -> None:
        covariance = reformulation.covariance(assets)
        self.assets = assets
        self.variances = covariance.diagonal().copy()
        self.model = reformulation.model(assets, covariance, priority)
        self._system = admm_system(self.model, self.variances)

    def __len__(self) -> int:
        return len(self.assets)

    @property
    def bytes(self) -> int:
        """The memory of its square matrices, on the host and the device."""
        return 5 * self.model.convex.nbytes

    def solve(
        self, nodes: HostNodes, targets: ByPortfolio, cutoffs: ByPortfolio, steps: int
    ) -> NodeSolutions[np.ndarray]:
        """Take ADMM steps and bound the nodes, in NumPy."""
        with np.errstate(all="ignore"):
            return solve_nodes(self.model, self._system, nodes, targets, cutoffs, steps)

    def bound(self, nodes: HostNodes, targets: ByPortfolio, cutoffs: ByPortfolio) -> NodeBounds[np.ndarray]:
        """Bound the nodes at their own points, in NumPy."""
        with np.errstate(all="ignore"):
            return bound_nodes(self.model, nodes, targets, cutoffs)

    def compiled_solver(self, clock: Clock) -> NodeSolver:
        """Return `solve` as a compiled kernel, for at most a batch of nodes. Any thread may call it."""
        model, system = self._on_device
        _, n_rows, width = model.slopes.shape
        widths = width, width, n_rows, len(model.rules.most)
        rows = batch_size()

        def arguments(nodes: HostNodes, targets: ByPortfolio, cutoffs: ByPortfolio, steps: int) -> tuple[object, ...]:
            batch = Nodes(*(padded(x, rows, n, fill=fill) for x, n, fill in zip(nodes, widths, (ZERO, 0, 0, 0))))
            return model, system, batch, padded(targets, rows), padded(cutoffs, rows), np.int32(steps)

        empty: HostNodes = Nodes(*(np.zeros((0, 0), kind) for kind in ("int8", "float32", "float32", "float32")))
        kernel = compiled(clock, solve_nodes, solve_nodes, *arguments(empty, np.zeros(0), np.zeros(0), 0))

        def solve(
            nodes: HostNodes, targets: ByPortfolio, cutoffs: ByPortfolio, steps: int
        ) -> NodeSolutions[np.ndarray]:
            with jax.enable_x64():
                found = kernel(*arguments(nodes, targets, cutoffs, steps))
            count, size = nodes.domain.shape
            solved = Nodes(*(np.asarray(x)[:count, : before.shape[1]] for x, before in zip(found.nodes, nodes)))
            by_asset = (np.asarray(x)[:count, :size] for x in found[2:])
            return NodeSolutions(solved, np.asarray(found.bound)[:count], *by_asset)

        return solve

    @cached_property
    def _on_device(self) -> tuple[PerspectiveModel, AdmmSystem]:
        """Padded to a few sizes, so that restricted problems share their kernels."""
        system = self._system
        width = padded_size(len(self), settings.LEAST_COMPILED_ASSETS)
        n_rows = padded_size(len(self.model.row_low))
        pad_model = partial(_padded_model, width=width, n_rows=n_rows, n_sets=padded_size(len(self.model.rules.most)))
        system = system._replace(
            model=pad_model(system.model),
            penalty=padded(system.penalty, width, fill=1),
            row_penalty=padded(system.row_penalty, n_rows),
            response=padded(system.response, width, width),
            offset=padded(system.offset, width),
        )
        return jax.device_put(pad_model(self.model)), jax.device_put(system)


def _padded_model(
    model: PerspectiveModel[np.ndarray], width: int, n_rows: int, n_sets: int
) -> PerspectiveModel[np.ndarray]:
    return PerspectiveModel(
        convex=padded(model.convex, width, width),
        diagonal=padded(model.diagonal, width),
        rebate=padded(model.rebate, width),
        low=padded(model.low, width),
        high=padded(model.high, width),
        slopes=padded(model.slopes, n_rows, width),
        intercepts=padded(model.intercepts, n_rows, width),
        row_low=padded(model.row_low, n_rows, fill=-np.inf),
        row_high=padded(model.row_high, n_rows, fill=np.inf),
        rules=padded_rules(model.rules, n_sets, width),
    )
