"""Where a typed formula stops describing a distribution, for parameter values that it was not written for.

The generalised Pareto with a negative shape ends, and its printed survival then rises again. The Gompertz with
a negative shape never reaches 0. These are functions of one time and one set of parameters, for kernels.
"""

from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxlife.lifetimes.law.support import Formula
from jaxlife.numerics.arrays import Array, Numeric, Params
from jaxlife.numerics.transforms import Bounds, Interval

_ROUNDING = 1e-9  # of a probability, and of its slope in log time
_LOOKS_BACK = np.array([0.3, 1.5, 6.0, 25.0, 100.0])  # in unconstrained time, each about 4 times the last
_FAR_TIMES = np.array([1e25, 1e50, 1e100, 1e200])  # several, since a formula may overflow at the later ones
_LEAST_DEFECT = 1e-11  # a cdf that levels off nearer to 1 may owe that to rounding


def _of_cumhazard(value: Array) -> Array:
    return -jnp.expm1(-value)


# For each kind of formula that states a tail: the sign that makes it rise, and the way from that to F.
_TAILS: dict[str, tuple[float, Callable[[Array], Array]]] = {
    "logcumhazard": (1.0, lambda value: _of_cumhazard(jnp.exp(value))),
    "logsf": (-1.0, _of_cumhazard),
    "cumhazard": (1.0, _of_cumhazard),
    "cdf": (1.0, lambda value: value),
}


def stated_cdf(given: Mapping[str, Formula]) -> Formula | None:
    """F as typed, without derivatives, and NaN where it falls or is no probability. None if no formula states it."""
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
    """Whether a `stated_cdf` has given out at t, after it had begun to rise."""
    axis = Interval.of(support)
    earlier = axis.natural(axis.unconstrained(t) - _LOOKS_BACK.copy())
    values = jax.vmap(cdf, (0, None))(jnp.append(t, earlier), params)
    return jnp.isnan(values[0]) & jnp.any(values[1:] > 0)


def never_failing(cdf: Formula, logsf: Formula, params: Params) -> Numeric:
    """S(inf), for a support without an upper end: above 0 if a `stated_cdf` levels off below 1."""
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
