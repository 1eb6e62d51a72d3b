"""Special functions whose JAX versions lose a tail or a derivative."""

import jax.numpy as jnp
from jax import lax

from jaxlife.numerics.arrays import Array, Numeric
from jaxlife.numerics.integration.half_line import legendre_rule
from jaxlife.numerics.special.logspace import cloglog_of_tail, log_p

GAMMA_NODES = 40  # trades the accuracy of the incomplete gamma function against its time
_GAMMA_FALL = 42  # in logs, of its integrand over the range: exp(-42) is below float64's rounding
_START_MARGIN = 1.2  # covers the term in `rate` that a start from the exponential alone leaves out
_REACH_STEPS = 2  # the range need not be exact, and from above it can only be too long
_STIRLING_ABOVE = 100.0  # the first term left out of the series, 1 / (1680 a^7), is then below rounding

_FAR_TAIL = 12.0  # standard deviations: well before erfc underflows, yet where a short fraction converges
_FRACTION_TERMS = 12  # each gains a factor of about k / z^2, which reaches rounding at _FAR_TAIL
_MEDIAN_CLOGLOG = -0.3665  # log(log 2); it only chooses the smaller tail, so four digits do


def _log_poisson(a: Array, log_x: Array) -> Array:
    """log(x^a exp(-x) / Gamma(a + 1)), without the cancellation that its plain form has for large a."""
    large = a > _STIRLING_ABOVE
    big, small = jnp.where(large, a, _STIRLING_ABOVE), jnp.where(large, 1.0, a)
    y = jnp.where(large, log_x - jnp.log(big), 0.0)
    r = 1 / big
    stirling = r * (1 / 12 - r * r * (1 / 360 - r * r / 1260))
    return jnp.where(
        large,
        big * (y - jnp.expm1(y)) - jnp.log(2 * jnp.pi * big) / 2 - stirling,
        small * log_x - jnp.exp(log_x) - lax.lgamma(small + 1),
    )


def log_gamma_kernel(a: Array, log_x: Array) -> Array:
    """log(x^a exp(-x) / Gamma(a))."""
    return _log_poisson(a, log_x) + jnp.log(a)


def _gamma_reach(rate: Array, x: Array, is_upper: Array) -> Array:
    """The y at which x expm1(+-y) -+ rate y has grown to `_GAMMA_FALL`: Newton's method, from above."""
    side, fall = jnp.where(is_upper, 1.0, -1.0), _GAMMA_FALL
    above = jnp.minimum(jnp.sqrt(2 * fall / x), jnp.log1p(fall / x) + _START_MARGIN)
    below = jnp.minimum(fall / (rate - x), jnp.sqrt(2 * fall / rate) + fall / rate)
    y = jnp.where(is_upper, above, below)
    for _ in range(_REACH_STEPS):
        grown = x * jnp.expm1(side * y)
        y = y - (grown - side * rate * y - fall) / (side * (grown + x - rate))
    return y


def incomplete_gamma_cloglog(a: Numeric, log_x: Numeric) -> Array:
    """log(-log Q(a, x)) for scalars, with Q the regularised upper incomplete gamma function.

    It gives log P and log Q in both far tails, and has derivatives of every order in `a`. The smaller
    tail is integrated in y = |log(s / x)|; the lower one first by parts twice, to keep it short.
    """
    a, log_x = jnp.asarray(a, dtype=float), jnp.asarray(log_x, dtype=float)
    x = jnp.exp(log_x)
    is_upper = x > a + 1
    side, rate = jnp.where(is_upper, 1.0, -1.0), jnp.where(is_upper, a, a + 2)
    reach = _gamma_reach(lax.stop_gradient(rate), lax.stop_gradient(x), is_upper)
    nodes, weights = legendre_rule(GAMMA_NODES)
    y = side * reach * nodes
    integral = reach * jnp.sum(weights * jnp.exp(rate * y - x * jnp.expm1(y)))
    x_below = jnp.where(is_upper, 1.0, x)
    factor = jnp.where(is_upper, a * integral, 1 + x_below / (a + 1) * (1 + x_below * integral))
    return cloglog_of_tail(_log_poisson(a, log_x) + jnp.log(factor), is_upper)


def normal_cloglog(z: Array) -> Array:
    """log(-log(1 - Phi(z))), with three accurate derivatives everywhere."""
    is_upper = z > 0
    size = jnp.where(is_upper, z, -z)
    far = size > _FAR_TAIL
    near_size, far_size = jnp.where(far, 1.0, size), jnp.where(far, size, _FAR_TAIL)
    fraction = far_size  # Laplace's continued fraction for the reciprocal of Mills' ratio
    for k in range(_FRACTION_TERMS, 0, -1):
        fraction = far_size + k / fraction
    tail = jnp.where(
        far,
        -(far_size**2) / 2 - jnp.log(fraction * (2 * jnp.pi) ** 0.5),
        jnp.log(lax.erfc(near_size * 0.5**0.5) / 2),
    )
    return cloglog_of_tail(tail, is_upper)


def normal_quantile(cloglog: Array) -> Array:
    """The inverse of `normal_cloglog`."""
    from jax.scipy.special import ndtri

    is_upper = cloglog > _MEDIAN_CLOGLOG
    z = ndtri(jnp.exp(jnp.where(is_upper, -jnp.exp(cloglog), log_p(cloglog))))
    return jnp.where(is_upper, -z, z)
