"""What the kernels of the proof take and give. B is the number of nodes, and J that of a weight's pieces.

The kernels use only what NumPy and JAX have in common, so a few nodes can be solved with nothing to compile.
"""

from types import ModuleType
from typing import Generic, NamedTuple

from jaxtyping import Float, Int, Int8

from jaxport.kernels.slots import Buffer

OUT, OPEN, IN = -1, 0, 1


class Nodes(NamedTuple, Generic[Buffer]):
    """A batch of nodes, each with the point from which its relaxation is solved. The points are in float32."""

    status: Int8[Buffer, "B N"]  # OUT, OPEN or IN
    weights: Float[Buffer, "B N"]
    multipliers: Float[Buffer, "B R"]  # of the rows: negative on a low limit, positive on a high one
    prices: Float[Buffer, "B S"]  # the same for the counts


class Model(NamedTuple, Generic[Buffer]):
    """Least x'Mx + sum (d x^2 - rebate x). The budget is row 0, and is met exactly.

    Set 0 has every asset that can be open. Cash is in at every node, and a member of no set.
    """

    convex: Float[Buffer, "N N"]  # M
    diagonal: Float[Buffer, " N"]  # d
    rebate: Float[Buffer, " N"]
    low: Float[Buffer, "J N"]  # the least and the most weight of a holding that ends in each piece
    high: Float[Buffer, "J N"]
    slopes: Float[Buffer, "J R N"]  # such a holding adds intercept + slope x to each row
    intercepts: Float[Buffer, "J R N"]
    row_low: Float[Buffer, " R"]  # with no limit on the return
    row_high: Float[Buffer, " R"]
    member: Float[Buffer, "S N"]
    fewest: Float[Buffer, " S"]
    most: Float[Buffer, " S"]
    rival: Int[Buffer, " N"] | None = None  # one that may not be held with each, or -1


def namespace(array: Buffer) -> ModuleType:
    """numpy or jax.numpy, whichever the array belongs to."""
    return array.__array_namespace__()
