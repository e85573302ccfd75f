"""A batch of portfolios in its two layouts: K slots of (asset, weight), or a dense row of N weights.

Assets are numbered from 1, and 0 marks an empty slot, so every per-asset table starts with a zero entry.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, Generic, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental.layout import Layout, with_layout_constraint
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int
from typing_extensions import TypeVar

from jaxport.runtime.devices import by_device, on_cpu

Tree = TypeVar("Tree")
# The same records hold JAX arrays inside kernels, and NumPy arrays on the host.
Buffer = TypeVar("Buffer", Array, np.ndarray, default=Array)
BySlot: TypeAlias = Float[Array, "P K"]


class Portfolios(NamedTuple, Generic[Buffer]):
    """A batch of P portfolios, each as K slots that hold an asset and its weight.

    Attributes:
        assets: The int32 number of each slot's asset, of shape (P, K). Assets are numbered from 1, and 0 is an empty
            slot.
        weights: Each slot's fraction of the capital, which is zero in an empty slot.
    """

    assets: Int[Buffer, "*P K"]  # int32
    weights: Float[Buffer, "*P K"]  # zero in empty slots

    @property
    def held(self) -> Bool[Buffer, "*P K"]:
        """Which slots hold an asset."""
        return self.assets > 0


HostPortfolios: TypeAlias = Portfolios[np.ndarray]


class Dense(Portfolios):
    """Portfolios with a slot for every asset, in the market's order. A slot of zero weight is empty.

    Only the weights are stored, and kernels skip all matching of assets. It reads like any other batch.
    """

    def __new__(cls, weights: Array) -> "Dense":
        return tuple.__new__(cls, (None, weights))

    def __iter__(self) -> Iterator[Array]:
        return iter((self.assets, self.weights))

    def __getitem__(self, index: Any) -> Any:
        return (self.assets, self.weights)[index]

    def __reduce__(self) -> tuple[type, tuple[Array]]:
        return Dense, (self.weights,)

    def __repr__(self) -> str:
        return f"Dense({self.weights!r})"

    @property
    def assets(self) -> Int[Array, "*P N"]:
        return self.held * np.arange(1, self.weights.shape[-1] + 1, dtype=np.int32)

    @property
    def held(self) -> Bool[Array, "*P N"]:
        return self.weights != 0

    def _replace(self, *, assets: Array | None = None, weights: Array | None = None) -> Any:
        weights = self.weights if weights is None else weights
        return Dense(weights) if assets is None else Portfolios(assets, weights)


jax.tree_util.register_pytree_node(Dense, lambda dense: ((dense.weights,), None), lambda _, leaves: Dense(*leaves))


def at(table: ArrayLike, index: ArrayLike | tuple[ArrayLike, ...]) -> Array:
    """Return `table[index]` for indices known to be in range, without the checks."""
    return jnp.asarray(table).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def unfused(tree: Tree) -> Tree:
    """Have a CPU write these arrays out, row by row. XLA would fuse across them, and its loops then do not vectorise.

    A constraint on the layout does that under anybody's `jit`. An optimisation barrier is dropped before fusing.
    """

    def in_rows(leaf: Array) -> Array:
        return with_layout_constraint(jnp.asarray(leaf), Layout(tuple(range(leaf.ndim))))

    return jax.tree.map(in_rows, tree) if on_cpu() else tree


def unfused_if_lowered_for_cpu(tree: Tree) -> Tree:
    """Do as `unfused` does, but leave nothing in code that is traced on a CPU and exported for an accelerator."""
    return by_device(tree, cpu=unfused, accelerator=lambda same: same)


def along(values: Array, columns: Int[Array, "P J"]) -> Array:
    """Return, for each row of `values`, the entries that the same row of `columns` names."""
    return at(values.ravel(), columns + lax.iota(np.int32, len(values))[:, None] * values.shape[1])


def take(tree: Tree, rows: Array) -> Tree:
    """Select rows of a batch.

    Args:
        tree: A pytree of arrays with the rows on their first axis, such as a `Population`.
        rows: Their numbers from 0. They must be in range, since they are not checked.

    Returns:
        A batch of the same kind.
    """
    return jax.tree.map(lambda leaf: at(leaf, rows), tree)


def join(*trees: Tree) -> Tree:
    """Concatenate batches.

    Args:
        *trees: Pytrees of the same kind, with the rows on their first axis.

    Returns:
        One batch, with their rows in order.
    """
    return _leaf_by_leaf(lambda *leaves: jnp.concatenate(leaves), *trees)


def choose(first_wins: Array, first: Tree, second: Tree) -> Tree:
    """Choose between two batches, row by row.

    Args:
        first_wins: A boolean for each row.
        first: A pytree of arrays with the rows on their first axis, such as a `Population`.
        second: Another of the same kind and shape.

    Returns:
        The rows of `first` where the mask is true, and those of `second` elsewhere.
    """

    def pick(a: Array, b: Array) -> Array:
        return jnp.where(first_wins.reshape(first_wins.shape + (1,) * (a.ndim - first_wins.ndim)), a, b)

    return _leaf_by_leaf(pick, first, second)


def _leaf_by_leaf(function: Callable[..., Array], *trees: Tree) -> Tree:
    """Do as `jax.tree.map` does, but make portfolios in slots dense where they meet dense ones."""

    def on_parts(*parts: Any) -> Any:
        for dense in (part for part in parts if isinstance(part, Dense)):
            parts = tuple(as_dense(part, dense.weights.shape[1]) for part in parts)
        return jax.tree.map(function, *parts)

    return jax.tree.map(on_parts, *trees, is_leaf=lambda part: isinstance(part, Portfolios))


def only(portfolios: Tree, keep: Array) -> Tree:
    """Return the portfolios with every other slot emptied."""
    return jax.tree.map(lambda leaf: jnp.where(keep, leaf, 0), portfolios)


def side_by_side(*parts: Portfolios) -> Portfolios:
    """Return wider portfolios that have the slots of all the parts."""
    return Portfolios(*(jnp.concatenate(leaves, 1) for leaves in zip(*parts)))


def to_dense(portfolios: Portfolios, n_assets: int) -> Float[Array, "P N+1"]:
    """Return weights indexed by asset number."""
    if isinstance(portfolios, Dense):
        return jnp.pad(portfolios.weights, ((0, 0), (1, 0)))

    size = len(portfolios.weights)
    cells = portfolios.assets + lax.iota(np.int32, size)[:, None] * (n_assets + 1)
    empty = jnp.zeros(size * (n_assets + 1), portfolios.weights.dtype).at[cells.ravel()]
    spread = empty.add(portfolios.weights.ravel(), mode="promise_in_bounds", wrap_negative_indices=False)
    return spread.reshape(size, n_assets + 1)


def as_dense(portfolios: Portfolios, n_assets: int) -> Dense:
    return portfolios if isinstance(portfolios, Dense) else Dense(to_dense(portfolios, n_assets)[:, 1:])


def look_up(table: Array, portfolios: Portfolios) -> Array:
    """Return each slot's entry in a table by asset number. A second axis of the table comes first in the result."""
    if isinstance(portfolios, Dense):
        return jnp.where(portfolios.held, table[1:].T[..., None, :], jnp.zeros((), table.dtype))
    found = at(table, portfolios.assets)
    return unfused(found if table.ndim == 1 else jnp.moveaxis(found, -1, 0))
