"""A problem as an algorithm sees it: limits to keep and objectives to minimise."""

from dataclasses import dataclass, field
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
from jaxport.kernels.slots import Buffer, Portfolios
from jaxport.kernels.tolerances import HUGE

# Stands for NaN or infinity in every objective of a portfolio, so that any other portfolio dominates it.
INVALID = HUGE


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

    @jax.named_scope("evaluation")
    def evaluate(self, portfolios: Portfolios) -> Population:
        values = [measure(data, portfolios) for measure, data in zip(self.measures, self.data)]
        objectives = jnp.stack(values, 1) * self.signs
        valid = (abs(objectives) < INVALID).all(1, keepdims=True)
        return Population(portfolios, jnp.where(valid, objectives, INVALID))

    def offspring(self, rng: Stream, candidates: Portfolios, parents: Portfolios | None = None) -> Population:
        """Repair the candidates and evaluate them. One that cannot be mended becomes its parent."""
        return self.evaluate(repair(rng, self.limits, candidates, parents))
