"""A problem as an algorithm sees it: limits to keep and objectives to minimise."""

from dataclasses import dataclass, field, replace
from typing import Generic, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxport.kernels.limits import Limits
from jaxport.kernels.measures import Data, Measure
from jaxport.kernels.random import Stream
from jaxport.kernels.repair import repair
from jaxport.kernels.slots import Buffer, Portfolios, as_dense
from jaxport.kernels.tolerances import HUGE
from jaxport.kernels.variation import heaviest

# Stands for NaN or infinity in every objective of a portfolio, so that any other portfolio dominates it.
INVALID = HUGE
# Slots cost by the square of their number. Measured from 31 to 457 assets, they pay up to 10 and one for every 7.5.
_FEW_SLOTS, _ASSETS_FOR_A_SLOT = 10, 7.5


class Population(NamedTuple, Generic[Buffer]):
    """Feasible portfolios and their objectives, all minimised: risk, minus return, and perhaps a third."""

    portfolios: Portfolios[Buffer]
    objectives: Float[Buffer, "*P M"]

    @property
    def size(self) -> int:
        return self.objectives.shape[0]


HostPopulation: TypeAlias = Population[np.ndarray]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Task:
    """All numbers are traced, so new ones of the same shape need no new compilation."""

    limits: Limits
    measures: tuple[Measure, ...] = field(metadata={"static": True})
    data: tuple[Data, ...]  # one for each measure
    signs: Float[Array, " M"]  # -1 where more is better
    shortlists: Int[Array, "3 L"]  # assets by highest mean, least deviation and least correlation
    generations: Float[Array, ""]  # how many steps the budget allows
    units: Float[Array, " M"] | None = None  # objectives times these are in the problem's own units

    @jax.named_scope("evaluation")
    def evaluate(self, portfolios: Portfolios) -> Population:
        """The portfolios as they are, feasible or not, with their objectives."""
        values = [measure(data, portfolios) for measure, data in zip(self.measures, self.data)]
        objectives = jnp.stack(values, 1) * self.signs
        valid = (abs(objectives) < INVALID).all(1, keepdims=True)
        return Population(portfolios, jnp.where(valid, objectives, INVALID))

    def repair(self, rng: Stream, candidates: Portfolios, parents: Portfolios | None = None) -> Portfolios:
        """Feasible portfolios near the candidates. One that cannot be mended becomes its parent.

        Candidates may have any number of slots. Of too many, the heaviest are kept.
        """
        limits = self.limits
        if not limits.is_dense:
            widths = {x.weights.shape[1] for x in (candidates, limits.anchors if parents is None else parents)}
            if len(widths) > 1 or max(widths) > limits.slots:
                candidates, parents = _in_slots(limits, candidates), parents and _in_slots(limits, parents)
            candidates, parents = Portfolios(*candidates), parents and Portfolios(*parents)
        return repair(rng, limits, candidates, parents)

    def offspring(self, rng: Stream, candidates: Portfolios, parents: Portfolios | None = None) -> Population:
        """The candidates, repaired and evaluated."""
        return self.evaluate(self.repair(rng, candidates, parents))


def _in_slots(limits: Limits, portfolios: Portfolios) -> Portfolios:
    """With exactly the limits' number of slots."""
    spare = limits.slots - portfolios.weights.shape[1]
    if spare < 0:
        return heaviest(limits, portfolios)
    return Portfolios(*(jnp.pad(leaf, ((0, 0), (0, spare))) for leaf in portfolios))


def is_wide(task: Task) -> bool:
    """Whether its portfolios are faster dense than in slots."""
    return task.limits.slots > _FEW_SLOTS + task.limits.n_assets / _ASSETS_FOR_A_SLOT


def densely(task: Task) -> Task:
    """The same task, for portfolios with a slot for every asset."""
    return replace(task, limits=task.limits._replace(anchors=_spread_out(task.limits.anchors, task.limits.n_assets)))


# One small kernel, where each step on its own would be compiled.
_spread_out = jax.jit(as_dense, static_argnums=1)
