"""Some assets with a diagonal of their own, ready for the kernels. The fewer they are, the larger it can be."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import cast

import jax
import numpy as np

from jaxport.arrays import ByAsset, ByPortfolio, Covariance, Indices
from jaxport.runtime.compiling import Meter, compiled
from jaxport.runtime.devices import on_cpu
from jaxport.runtime.padding import padded, padded_size
from jaxport.solver.kernels.node_bounds import Bounded, bounded
from jaxport.solver.kernels.nodes import OUT, Model, Nodes
from jaxport.solver.kernels.perspective import Relaxed, Stepper, relax
from jaxport.solver.proof.universe import Universe
from jaxport.solver.tolerances import CONSTANT_ROW
from jaxport.tolerances import NEVER_ZERO

# Where a variance sets a scale, a safer asset is taken to have this share of a typical one's.
LEAST_VARIANCE = 0.05
# A weight is pulled with this many times its variance, less most of what the diagonal takes of that.
_STIFFNESS, _DIAGONAL_SHARE = 3.0, 0.9
# A row is pulled this many times as hard as the weights resist moving it.
_ROW_STIFFNESS = 6.0
_FEWEST_COMPILED = 32
BATCH = 64

HostNodes = Nodes[np.ndarray]
Solve = Callable[[HostNodes, ByPortfolio, ByPortfolio, int], Relaxed[np.ndarray]]


def batch_size() -> int:
    """On a CPU a batch stays in the cache. An accelerator has room for more, and pays more for each call."""
    return BATCH if on_cpu() else 16 * BATCH


class Shortlist:
    def __init__(self, universe: Universe, assets: Indices, worth: ByAsset | None) -> None:
        covariance = universe.covariance(assets)
        self.assets, self.variances = assets, covariance.diagonal().copy()
        self.model = universe.model(assets, covariance, worth)
        self._stepper = _stepper(self.model, covariance)

    def __len__(self) -> int:
        return len(self.assets)

    @property
    def bytes(self) -> int:
        """Of its square matrices, on the host and the device."""
        return 5 * self.model.convex.nbytes

    def relax(self, nodes: HostNodes, targets: ByPortfolio, cutoffs: ByPortfolio, steps: int) -> Relaxed[np.ndarray]:
        """In NumPy."""
        with np.errstate(all="ignore"):
            return relax(self.model, self._stepper, nodes, targets, cutoffs, steps)

    def bounded(self, nodes: HostNodes, targets: ByPortfolio, cutoffs: ByPortfolio) -> Bounded[np.ndarray]:
        """At the nodes' own points, in NumPy."""
        with np.errstate(all="ignore"):
            return bounded(self.model, nodes, targets, cutoffs)

    def compiled_relax(self, meter: Meter) -> Solve:
        """The same as a compiled kernel, for at most a batch of nodes. Any thread may call it."""
        model, stepper = self._on_device
        (_, n_rows, width), n_sets = model.slopes.shape, len(model.member)
        widths, rows = (width, width, n_rows, n_sets), batch_size()

        def arguments(nodes: HostNodes, targets: ByPortfolio, cutoffs: ByPortfolio, steps: int) -> tuple[object, ...]:
            batch = Nodes(*(padded(x, rows, n, fill=fill) for x, n, fill in zip(nodes, widths, (OUT, 0, 0, 0))))
            return model, stepper, batch, padded(targets, rows), padded(cutoffs, rows), np.int32(steps)

        empty: HostNodes = Nodes(*(np.zeros((0, 0), kind) for kind in ("int8", "float32", "float32", "float32")))
        kernel = compiled(meter, relax, relax, *arguments(empty, np.zeros(0), np.zeros(0), 0))

        def solve(nodes: HostNodes, targets: ByPortfolio, cutoffs: ByPortfolio, steps: int) -> Relaxed[np.ndarray]:
            with jax.enable_x64():
                found = kernel(*arguments(nodes, targets, cutoffs, steps))
            count, size = nodes.status.shape
            solved = Nodes(*(np.asarray(x)[:count, : before.shape[1]] for x, before in zip(found.nodes, nodes)))
            return Relaxed(solved, np.asarray(found.bound)[:count], *(np.asarray(x)[:count, :size] for x in found[2:]))

        return solve

    @cached_property
    def _on_device(self) -> tuple[Model, Stepper]:
        model, stepper = self.model, self._stepper
        width = padded_size(len(self), _FEWEST_COMPILED)
        n_rows, n_sets = padded_size(len(model.row_low)), padded_size(len(model.member))
        larger = partial(_padded_model, width=width, n_rows=n_rows, n_sets=n_sets)
        stepper = stepper._replace(
            model=larger(stepper.model),
            stiffness=padded(stepper.stiffness, width, fill=1),
            row_stiffness=padded(stepper.row_stiffness, n_rows),
            response=padded(stepper.response, width, width),
            at_rest=padded(stepper.at_rest, width),
        )
        return cast(tuple[Model, Stepper], jax.device_put((larger(model), stepper)))


def _padded_model(model: Model[np.ndarray], width: int, n_rows: int, n_sets: int) -> Model[np.ndarray]:
    return Model(
        convex=padded(model.convex, width, width),
        diagonal=padded(model.diagonal, width),
        rebate=padded(model.rebate, width),
        low=padded(model.low, width),
        high=padded(model.high, width),
        slopes=padded(model.slopes, n_rows, width),
        intercepts=padded(model.intercepts, n_rows, width),
        row_low=padded(model.row_low, n_rows, fill=-np.inf),
        row_high=padded(model.row_high, n_rows, fill=np.inf),
        member=padded(model.member, n_sets, width),
        fewest=padded(model.fewest, n_sets),
        most=padded(model.most, n_sets),
        rival=None if model.rival is None else padded(model.rival, width, fill=-1),
    )


def _stepper(model: Model[np.ndarray], covariance: Covariance) -> Stepper[np.ndarray]:
    """Inverts the system of a step's first half: 2M + the pulls, bordered by the budget."""
    left = covariance.diagonal() - _DIAGONAL_SHARE * model.diagonal
    stiffness = _STIFFNESS * np.maximum(left, LEAST_VARIANCE * (1 - _DIAGONAL_SHARE))
    rows, size = model.slopes[-1], len(stiffness)
    system = np.ones((size + 1, size + 1))
    system[:size, :size], system[size, size] = 2 * model.convex + np.diag(stiffness), 0
    inverse = np.linalg.inv(system)

    reach = inverse[:, :size] @ rows.T
    compliance = (rows.T * reach[:size]).sum(0)
    bends = (model.slopes[:-1] - rows) * (model.high > model.low)[:-1, None]
    # A kink is not in the system, so its row must be soft enough not to overshoot.
    softness = compliance / _ROW_STIFFNESS + (bends**2 / stiffness).sum((0, 2))
    moves = softness > CONSTANT_ROW * (rows**2 / stiffness).sum(1)
    row_stiffness = np.where(moves, 1 / np.maximum(softness, NEVER_ZERO), 1.0)
    row_stiffness[0] = 0
    # The rows join by the Woodbury identity.
    coupling = np.eye(len(rows)) + row_stiffness[:, None] * (rows @ reach[:size])
    inverse -= reach @ np.linalg.solve(coupling, row_stiffness[:, None] * reach.T)
    stepper = Stepper(model, stiffness, row_stiffness, inverse[:size, :size], inverse[size, :size], inverse[size, size])
    return jax.tree.map(lambda x: np.asarray(x, np.float32 if x.dtype.kind == "f" else x.dtype, order="C"), stepper)
