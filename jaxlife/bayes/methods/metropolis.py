"""Metropolis-within-Gibbs as a Bayes method. `bayes/mcmc/metropolis.py` has the sweep itself.

Each coordinate in turn takes a normal random-walk step, whose scale adapts during the warm-up. This is the sampler
that most papers in the field use. It copes with a cliff in the density, where NUTS and a grid do not.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax import lax

from jaxlife.bayes.mcmc import metropolis
from jaxlife.bayes.mcmc.chains import Advance, ChainStarts, chain_layout
from jaxlife.bayes.methods.sampler import ChainMethod
from jaxlife.core.protocol.likelihood import AnyRows
from jaxlife.maximum.objectives import Objective
from jaxlife.maximum.problems import Problems
from jaxlife.numerics.arrays import Array, HostArray, typed_key
from jaxlife.numerics.jaxpr.partial_update import Incremental, StoredValues
from jaxlife.numerics.runtime.batching import Static, run_lanes

_SEGMENT = 250  # sweeps; a seed's random numbers are drawn by segments, so this must not change
_PROPOSAL_SDS = 2.4  # in conditional sds: the best step of a random walk on a normal curve


def _bits(dimension: Static[int], key: Array, done: Array) -> Array:
    """Draw the random bits of one chain for the segment that begins after `done` sweeps. This is a kernel."""
    return metropolis.draw_bits(jax.random.fold_in(typed_key(key), done), (_SEGMENT, dimension.value))


def _metropolis(
    posterior: Objective,
    rows: AnyRows,
    walker: metropolis.Walker,
    noise: tuple[Array, Array],
    rates: Array,
    directions: Array | None,
) -> Any:
    """Run one chain for one segment, and return its new state and each sweep's point and acceptances.

    This is a kernel. Proposals go along the rows of `directions`, or along the coordinates if that is None.
    """
    if directions is not None:

        def turned(walker: metropolis.Walker, inputs: Any) -> Any:
            walker, accepted = metropolis.sweep_along(
                lambda u: posterior(u, rows), directions, walker, *inputs
            )
            return walker, (walker.point, accepted)

        return lax.scan(turned, walker, (noise, rates))

    # A proposal moves one coordinate, so the terms of the density that do not depend on it are reused.
    density = Incremental(lambda u: posterior(u, rows), tuple(walker.point))

    def step(state: tuple[metropolis.Walker, StoredValues], inputs: Any) -> Any:
        (walker, memory), (noise, rate) = state, inputs
        walker, memory, accepted = metropolis.sweep(density, walker, noise, rate, memory)
        return (walker, memory), (walker.point, accepted)

    (walker, _), path = lax.scan(step, (walker, density(tuple(walker.point), {}, 0)[1]), (noise, rates))
    return walker, path


@dataclass(frozen=True)
class Metropolis(ChainMethod):
    """Metropolis-within-Gibbs. `proposal_scale` fixes each parameter's proposal sd on its unconstrained scale.

    With `decorrelate`, the steps go along directions that are uncorrelated at the mode, and not along the parameters.
    """

    draws: int = 10_000
    proposal_scale: Mapping[str, float] | None = None
    decorrelate: bool = False

    name = "mh"
    title = "Metropolis-within-Gibbs"
    segment = _SEGMENT

    @property
    def on_poor_mixing(self) -> str:
        return f"Run more draws, or use {'decorrelate=True or ' * (not self.decorrelate)}method='nuts'."

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.decorrelate and self.proposal_scale is not None:
            raise ValueError("decorrelate=True chooses its own steps, so leave out proposal_scale.")

    def _given_scales(self, posterior: Objective) -> HostArray:
        """Return `proposal_scale` in the posterior's coordinates. A real parameter's is given in its own units."""
        given, parameters = self.proposal_scale, posterior.model.parameters
        if (
            not isinstance(given, Mapping)
            or set(given) != set(parameters)
            or not all(0 < v < np.inf for v in given.values())
        ):
            raise ValueError(
                f"proposal_scale must be a dict with a positive number for each of {', '.join(parameters)}."
            )
        units = [1.0 if side.unit is None else side.unit for side in posterior.box.sides]
        return np.array([given[name] for name in parameters], float) / units

    def begin(self, problems: Problems, lanes: ChainStarts) -> tuple[Any, Advance]:
        layout, count, sweeps = chain_layout(problems, self), len(lanes.sample), np.arange(_SEGMENT)
        directions = None
        scale: HostArray
        if self.proposal_scale is None and (self.decorrelate or problems.model.box.mixing is not None):
            # A regression's coefficients are always too correlated to move one at a time.
            directions = lanes.root.swapaxes(1, 2)
            scale, adapt_until = np.full(lanes.start.shape, _PROPOSAL_SDS), self.warmup
        elif self.proposal_scale is None:
            conditional_sd = np.linalg.norm(np.linalg.inv(lanes.root), axis=1) ** -1.0
            scale, adapt_until = _PROPOSAL_SDS * conditional_sd, self.warmup
        else:
            scale, adapt_until = np.tile(self._given_scales(problems.objective), (count, 1)), 0

        def advance(state: Any, done: int) -> tuple[Any, Any]:
            bits = run_lanes(_bits, (Static(problems.dimension),), (lanes.key, np.full(count, done)), layout)
            # XLA takes this step on every device: its single-precision functions decide what a seed gives.
            noise = run_lanes(metropolis.noise_from, (), (bits,), layout._replace(is_compiled=True))
            rates = np.broadcast_to(
                metropolis.learning_rate(done + sweeps, adapt_until), (count, len(sweeps))
            )
            return problems.run(_metropolis, lanes.sample, state, noise, rates, directions, layout=layout)

        return metropolis.Walker(lanes.start, lanes.height, scale), advance
