"""The ingredients of the expected (Fisher) information, for Jeffreys' prior and for the planning of tests.

Each observed failure adds the outer product of the gradient of the log hazard in the parameters. For one complete
observation,

    I = E[grad log h(T) grad log h(T)'].

Callers take the expectation with their own nodes and weights. The identity needs a support that does not move.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.lifetimes.law.evaluate import support_at
from jaxlife.lifetimes.law.law import Law
from jaxlife.lifetimes.law.support import Formula
from jaxlife.numerics.arrays import Array, Params
from jaxlife.numerics.jaxpr.derivatives import derivatives

# The relative and absolute change of a parameter that tests whether it moves the support.
_NUDGE = 1e-3


def hazard_slopes(loghazard: Formula, times: Array, params: Params, names: tuple[str, ...]) -> Array:
    """Return the gradient of the log hazard in the named parameters, on the natural scale: shape (times, names)."""

    def at_times(values: Array) -> Array:
        return jax.vmap(loghazard, (0, None))(times, {**params, **dict(zip(names, values, strict=True))})

    return derivatives(at_times, jnp.stack([jnp.asarray(params[name], float) for name in names]), 1)[1]


def moving_an_end(law: Law, params: Params, names: tuple[str, ...]) -> list[str]:
    """Return those of the named parameters that move an end of the support, near `params`.

    The information about such a parameter may be infinite, and does not describe an estimate on an edge.
    """
    ends = support_at(law, params)
    nudged = {name: support_at(law, {**params, name: params[name] * (1 + _NUDGE) + _NUDGE}) for name in names}
    return [name for name in names if not np.array_equal(nudged[name], ends)]
