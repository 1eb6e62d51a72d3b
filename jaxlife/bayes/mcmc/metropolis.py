"""One sweep of Metropolis-within-Gibbs, as a pure function: a random-walk proposal for each coordinate in turn.

During the warm-up, each coordinate's scale grows after an acceptance and shrinks after a rejection, until 44% of its
proposals are accepted. The caller passes in the random numbers, so that it can draw those of many sweeps at once.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxlife.numerics.arrays import Array, library_of
from jaxlife.numerics.jaxpr.partial_update import StoredValues

# A log-density that is called as `Incremental` is. From a point, the stored intermediate results and the position of
# the coordinate that moved, it returns its value and the intermediate results that changed.
Update = Callable[[tuple[Array, ...], StoredValues, int], tuple[Array, StoredValues]]

_BEST_ACCEPTANCE = 0.44  # for a random walk in one dimension
# The rate of adaptation is a Robbins-Monro sequence. The delay keeps its first steps from swamping the scale.
_DELAY, _DECAY = 5.0, 0.7
_FRACTION_BITS = 23  # of a float32


class Walker(NamedTuple):
    """The state of one chain, in unconstrained coordinates."""

    point: Array
    log_density: Array
    scale: Array  # the sd of each coordinate's proposal


def draw_bits(key: Array, shape: tuple[int, ...]) -> Array:
    """Draw the random bits that `noise_from` needs for proposals of this shape.

    Single precision is ample for a proposal, and halves the number of bits.
    """
    return jax.random.bits(key, (2, *shape), jnp.uint32)


def noise_from(bits: Array) -> tuple[Array, Array]:
    """Turn random bits into standard normal steps, and the logs of the uniforms that decide their acceptance."""
    uniform = (bits >> (32 - _FRACTION_BITS)).astype(jnp.float32) * jnp.float32(2.0**-_FRACTION_BITS)
    centred = (2 * uniform[0] - 1) + jnp.float32(2.0**-_FRACTION_BITS)  # exactly symmetric about 0
    return (2**0.5 * jax.lax.erf_inv(centred)).astype(float), jnp.log1p(-uniform[1]).astype(float)


def learning_rate(sweep: Array, adapt_until: Array | int) -> Array:
    """Return the rate at which the scales adapt in this sweep.

    It is exactly 0 from sweep `adapt_until` on, so that the kept draws are a true Markov chain.
    """
    return library_of(sweep).where(sweep < adapt_until, (sweep + _DELAY) ** -_DECAY, 0.0)


def sweep(
    log_density: Update, walker: Walker, noise: tuple[Array, Array], rate: Array, memory: StoredValues
) -> tuple[Walker, StoredValues, Array]:
    """Update every coordinate once. Return the new state, the new `memory`, and which proposals were accepted.

    `noise` comes from `noise_from`, and `rate` from `learning_rate`. `memory` holds the intermediate results of the
    log-density at the present point.
    """
    point, height, scale = list(walker.point), walker.log_density, walker.scale
    jumps, thresholds = scale * noise[0], noise[1]
    accepted = []
    for i in range(len(point)):
        proposal = point[i] + jumps[i]
        new, changes = log_density((*point[:i], proposal, *point[i + 1 :]), memory, i)
        is_accepted = (thresholds[i] < new - height) & (new < jnp.inf)
        point[i], height = jnp.where(is_accepted, proposal, point[i]), jnp.where(is_accepted, new, height)
        memory = memory | {key: jnp.where(is_accepted, value, memory[key]) for key, value in changes.items()}
        accepted.append(is_accepted)
    outcome = jnp.stack(accepted)
    return (
        Walker(jnp.stack(point), height, scale * (1 + rate * (outcome - _BEST_ACCEPTANCE))),
        memory,
        outcome,
    )


def sweep_along(
    log_density: Callable[[Array], Array],
    directions: Array,
    walker: Walker,
    noise: tuple[Array, Array],
    rate: Array,
) -> tuple[Walker, Array]:
    """Sweep along the rows of `directions` in place of the coordinates. Return the new state and the acceptances."""

    def one(state: tuple[Array, Array], inputs: Any) -> Any:
        (point, height), (direction, scale, own_noise) = state, inputs
        on_line = Walker(jnp.zeros(1), height, scale)
        moved, _, accepted = sweep(
            lambda x, *_: (log_density(point + x[0] * direction), {}), on_line, own_noise, rate, {}
        )
        return (point + moved.point * direction, moved.log_density), (moved.scale[0], accepted[0])

    inputs = directions, walker.scale[:, None], (noise[0][:, None], noise[1][:, None])
    (point, height), (scale, outcome) = jax.lax.scan(one, (walker.point, walker.log_density), inputs)
    return Walker(point, height, scale), outcome
