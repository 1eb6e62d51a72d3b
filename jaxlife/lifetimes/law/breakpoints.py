"""The *landmarks* of a law: times at which to split an integral over its density into panels.

Between two landmarks the density is smooth and has one scale, so a Gauss-Legendre rule with few nodes is accurate. For
most laws they are the quantiles at `LEVELS`. A mixture or a step stress supplies its own, from the quantiles of each
part and any kink.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxlife.lifetimes.law.law import Law, over
from jaxlife.numerics.arrays import Array, Numeric, Params

# Log cumulative hazards, from F = 2e-16 to S = 1e-16. They are spaced so that, where the probability matters, no panel
# spans more than a few powers of ten of it.
LEVELS = np.array([-36, -27, -19, -13, -9, -6, -4, -2.5, -1.4, -0.5, 0.3, 1.0, 1.6, 2.2, 2.8, 3.3, 3.6])
# A cdf that levels off never reaches its limit, so probabilities are kept below the limit by this share.
_BELOW_PLATEAU = 1e-12


def has_landmarks(law: Law) -> bool:
    """Return whether the law supplies special landmarks, because its own quantiles would not do."""
    return law.recipe is not None and law.recipe.landmarks is not None


def among_failing(levels: Array, never: Numeric) -> Array:
    """Convert values of log H among the units that ever fail to those of the whole law, whose S(inf) is `never`."""
    reached = jnp.log(-jnp.log1p(jnp.expm1(-jnp.exp(levels)) * (1 - never) * (1 - _BELOW_PLATEAU)))
    return jnp.where(never > 0, reached, levels)


def quantiles(law: Law, levels: Array, params: Params) -> Array:
    """Return the times at which the distribution of the units that ever fail reaches these values of log H."""
    return over(law.time_at, among_failing(levels, law.never_failing(params)), params)


def landmarks(law: Law, params: Params) -> Array:
    """Return the law's landmarks, in no particular order.

    For autodiff they move only with the ends of the support, so that a jump of the density at an end never crosses into
    a panel.
    """
    if law.recipe is not None and law.recipe.landmarks is not None:
        return law.recipe.landmarks(params)
    times = quantiles(law, LEVELS.copy(), lax.stop_gradient(dict(params)))
    if law.ends is None:
        return times
    low, high = (jnp.asarray(end, float) for end in law.ends.at(params))
    width = jnp.where(high < jnp.inf, high, low) - low
    share = lax.stop_gradient(jnp.where(width > 0, (times - low) / width, 0.0))
    return times + (low - lax.stop_gradient(low)) + share * (width - lax.stop_gradient(width))
