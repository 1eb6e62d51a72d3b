"""Expected information, from the slopes of the log hazard: each failure adds their outer product."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.lifetimes.law.evaluate import support_at
from jaxlife.lifetimes.law.law import Law
from jaxlife.lifetimes.law.support import Formula
from jaxlife.numerics.arrays import Array, Params
from jaxlife.numerics.jaxpr.derivatives import derivatives

_NUDGE = 1e-3


def hazard_slopes(loghazard: Formula, times: Array, params: Params, names: tuple[str, ...]) -> Array:
    """Shape (times, names), on the natural scale."""

    def at_times(values: Array) -> Array:
        return jax.vmap(loghazard, (0, None))(times, {**params, **dict(zip(names, values, strict=True))})

    return derivatives(at_times, jnp.stack([jnp.asarray(params[name], float) for name in names]), 1)[1]


def moving_an_end(law: Law, params: Params, names: tuple[str, ...]) -> list[str]:
    """Those of the parameters that do. The information about them may be infinite, and says nothing of an edge."""
    ends = support_at(law, params)
    nudged = {name: support_at(law, {**params, name: params[name] * (1 + _NUDGE) + _NUDGE}) for name in names}
    return [name for name in names if not np.array_equal(nudged[name], ends)]
