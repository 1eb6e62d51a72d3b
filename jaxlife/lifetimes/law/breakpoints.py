"""Times between which a law's density is smooth and has one scale, for integrals in panels."""

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxlife.lifetimes.law.law import Law, over
from jaxlife.numerics.arrays import Array, Numeric, Params

# Log cumulative hazards, from F = 2e-16 to S = 1e-16. No panel spans more than a few powers of ten that matter.
LEVELS = np.array([-36, -27, -19, -13, -9, -6, -4, -2.5, -1.4, -0.5, 0.3, 1.0, 1.6, 2.2, 2.8, 3.3, 3.6])
_BELOW_PLATEAU = 1e-12  # a cdf that levels off never reaches its limit


def has_landmarks(law: Law) -> bool:
    """Beyond its own quantiles."""
    return law.recipe is not None and law.recipe.landmarks is not None


def among_failing(levels: Array, never: Numeric) -> Array:
    """A law's levels, from those among the units that ever fail."""
    reached = jnp.log(-jnp.log1p(jnp.expm1(-jnp.exp(levels)) * (1 - never) * (1 - _BELOW_PLATEAU)))
    return jnp.where(never > 0, reached, levels)


def quantiles(law: Law, levels: Array, params: Params) -> Array:
    """Among the units that ever fail."""
    return over(law.time_at, among_failing(levels, law.never_failing(params)), params)


def landmarks(law: Law, params: Params) -> Array:
    """In no order. Their derivatives are those of the support's ends, so that no jump crosses a panel."""
    if law.recipe is not None and law.recipe.landmarks is not None:
        return law.recipe.landmarks(params)
    times = quantiles(law, LEVELS.copy(), lax.stop_gradient(dict(params)))
    if law.ends is None:
        return times
    low, high = (jnp.asarray(end, float) for end in law.ends.at(params))
    width = jnp.where(high < jnp.inf, high, low) - low
    share = lax.stop_gradient(jnp.where(width > 0, (times - low) / width, 0.0))
    return times + (low - lax.stop_gradient(low)) + share * (width - lax.stop_gradient(width))
