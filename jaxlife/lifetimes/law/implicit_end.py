"""Find where a typed formula stops describing a distribution, at parameter values that it was not written for.

The generalised Pareto with a negative shape ends at a finite time, and its printed survival function then rises again.
The survival function of the Gompertz with a negative shape never reaches 0. Users seldom declare either, so both are
detected from the formula itself. These are functions of one time and one set of parameters, for kernels.
"""

from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxlife.lifetimes.law.support import Formula
from jaxlife.numerics.arrays import Array, Numeric, Params
from jaxlife.numerics.transforms import Bounds, Interval

# The allowance for rounding in a probability, and in its slope in log time.
_ROUNDING = 1e-9
# How far before a time to look for valid values of the cdf, in unconstrained time. Each is about 4 times the last.
_LOOKS_BACK = np.array([0.3, 1.5, 6.0, 25.0, 100.0])
# The times at which to see whether a cdf has levelled off. There are several, since it may overflow at the later ones.
_FAR_TIMES = np.array([1e25, 1e50, 1e100, 1e200])
# A smaller S(inf) may be only the rounding of the cdf, and counts as 0.
_LEAST_DEFECT = 1e-11


def _of_cumhazard(value: Array) -> Array:
    return -jnp.expm1(-value)


# For each kind of formula that states a tail probability: the sign that makes it increase with time, and the function
# that turns the signed value into F.
_TAILS: dict[str, tuple[float, Callable[[Array], Array]]] = {
    "logcumhazard": (1.0, lambda value: _of_cumhazard(jnp.exp(value))),
    "logsf": (-1.0, _of_cumhazard),
    "cumhazard": (1.0, _of_cumhazard),
    "cdf": (1.0, lambda value: value),
}


def stated_cdf(given: Mapping[str, Formula]) -> Formula | None:
    """Return the formula for F as the user typed it, or None if only a density or a hazard was given.

    The formula gives NaN where F falls or lies outside [0, 1]. It serves for checks, and carries no derivatives.
    """
    kind = next((kind for kind in _TAILS if kind in given), None)
    if kind is None:
        return None
    formula, (sign, to_cdf) = given[kind], _TAILS[kind]

    def cdf(t: Array, params: Params) -> Array:
        t, params = lax.stop_gradient((t, dict(params)))
        rising, slope = jax.jvp(lambda t: sign * formula(t, params), (t,), (t,))
        value = to_cdf(rising)
        is_invalid = (slope < -_ROUNDING) | (value < -_ROUNDING) | (value > 1 + _ROUNDING)
        return jnp.where(is_invalid, jnp.nan, value)

    return cdf


def is_past_end(cdf: Formula, support: Bounds, t: Array, params: Params) -> Array:
    """Return whether the distribution has ended by t: the `stated_cdf` is NaN there, but was positive earlier."""
    axis = Interval.of(support)
    earlier = axis.natural(axis.unconstrained(t) - _LOOKS_BACK.copy())
    values = jax.vmap(cdf, (0, None))(jnp.append(t, earlier), params)
    return jnp.isnan(values[0]) & jnp.any(values[1:] > 0)


def never_failing(cdf: Formula, logsf: Formula, params: Params) -> Numeric:
    """Return S(inf) for a support without an upper end. It is above 0 if the `stated_cdf` levels off below 1.

    That cdf carries no derivatives, so they are taken from `logsf`.
    """
    times = jnp.asarray(
        _FAR_TIMES ** (jnp.finfo(jnp.result_type(float)).maxexp / np.finfo(float).maxexp), dtype=float
    )
    far = jax.vmap(cdf, (0, None))(times, params)
    left = 1 - far[1:]
    is_level = (jnp.abs(jnp.diff(far)) < _ROUNDING * jnp.minimum(far[1:], left)) & (left > _LEAST_DEFECT)
    # The earliest such time has the derivatives that are least likely to overflow.
    level = jnp.exp(logsf(jnp.where(is_level.any(), times[jnp.argmax(is_level)], 1.0), params))
    value = jnp.max(jnp.where(is_level, left, 0.0))
    return jnp.where(value > 0, value + (level - lax.stop_gradient(level)), 0.0)
