"""Integrals over many ranges, by Gauss-Legendre rules between breakpoints at which the integrands change.

The interval between two breakpoints is a *panel*. The caller chooses the breakpoints, such as the quantiles of each
part of a mixture, so that the integrands are smooth within each panel. Integrands and integrals are held in logs.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax

from jaxlife.numerics.arrays import Array
from jaxlife.numerics.integration.half_line import legendre_rule, log_sum_exp

_RANGES_AT_ONCE = 1024  # more ranges are taken in batches of this size, to bound the memory


def log_panels(integrands: Callable[[Array], Array], low: Array, high: Array, nodes: int) -> Array:
    """Return the log of the integral over each panel from `low` to `high`, with shape (..., panels).

    `integrands` maps points of shape (panels, nodes) to logs of shape (..., panels, nodes). A log that is not finite
    adds nothing.
    """
    points, weights = legendre_rule(nodes)
    width = (high - low)[:, None]
    logs = integrands(low[:, None] + width * points) + jnp.log(width * weights)
    return jnp.vectorize(log_sum_exp, signature="(n)->()")(jnp.where(jnp.isfinite(logs), logs, -jnp.inf))


def log_integrals(
    integrands: Callable[[Array], Array], breaks: Array, lower: Array, upper: Array, nodes: int
) -> Array:
    """Return the log of each integrand's integral from each `lower` to `upper`, with shape (ranges, integrands).

    `integrands(x)` returns their logs on a new first axis. `breaks` must rise, and each panel gets `nodes` nodes. The
    whole panels are integrated once for all ranges, and each range adds the partial panels at its two ends. Nothing is
    subtracted, so a range with little mass keeps its digits.
    """

    whole = log_panels(integrands, breaks[:-1], breaks[1:], nodes)

    def between(ends: tuple[Array, Array]) -> Array:
        low, high = ends
        first = jnp.minimum(jnp.min(jnp.where(breaks >= low, breaks, jnp.inf)), high)
        last = jnp.maximum(jnp.max(jnp.where(breaks <= high, breaks, -jnp.inf)), first)
        inside = jnp.where((breaks[:-1] >= low) & (breaks[1:] <= high), whole, -jnp.inf)
        outer = log_panels(integrands, jnp.stack([low, last]), jnp.stack([first, high]), nodes)
        parts = jnp.concatenate([inside, outer], axis=1)
        return jax.vmap(log_sum_exp)(parts)

    if len(lower) <= _RANGES_AT_ONCE:
        return jax.vmap(between)((lower, upper))
    return lax.map(between, (lower, upper), batch_size=_RANGES_AT_ONCE)
