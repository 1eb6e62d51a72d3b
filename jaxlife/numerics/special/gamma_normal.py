"""The incomplete gamma function and the normal cdf, accurate in both far tails.

JAX's versions lose a tail or a derivative: its incomplete gamma function has only one derivative in the shape, and
Newton's method needs two. Here that function is a Gauss-Legendre sum, which has them all. Probabilities are given as
complementary log-logs, log(-log(1 - F)), as in `logspace`.
"""

import math

import jax.numpy as jnp
from jax import lax

from jaxlife.numerics.arrays import Array, Numeric
from jaxlife.numerics.integration.half_line import legendre_rule
from jaxlife.numerics.special.logspace import cloglog_of_tail, log_p

GAMMA_NODES = 40  # trades the accuracy of the incomplete gamma function against its time
_GAMMA_FALL = 42  # its range ends where the log integrand has fallen by this; exp(-42) is below rounding
# Added to the guess log(1 + fall / x) for the range of the upper tail, to cover the term in `rate` that it ignores.
_START_MARGIN = 1.2
_REACH_STEPS = 2  # of Newton's method for the range, which need not be exact and can only be too long
_STIRLING_ABOVE = 100.0  # the first term left out of the series, 1 / (1680 a^7), is then below rounding

# Beyond this many standard deviations, a continued fraction gives the normal tail. That is well before erfc underflows,
# yet far enough for a short fraction to converge.
_FAR_TAIL = 12.0
_FRACTION_TERMS = 12  # each gains a factor of about k / z^2, which reaches rounding at _FAR_TAIL
_MEDIAN_CLOGLOG = -0.3665  # log(log 2); it only chooses the smaller tail, so four digits do


def _log_poisson(a: Array, log_x: Array) -> Array:
    """Return log(x^a exp(-x) / Gamma(a + 1)), without the cancellation that its plain form has for large a."""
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
    """Return log(x^a exp(-x) / Gamma(a)), which is the density of log X, in logs, for a gamma X of shape a."""
    return _log_poisson(a, log_x) + jnp.log(a)


def _gamma_reach(rate: Array, x: Array, is_upper: Array) -> Array:
    """Return the length of the range of integration: the y at which x expm1(s y) - s rate y equals `_GAMMA_FALL`.

    The sign s is 1 for the upper tail and -1 for the lower. Newton's method approaches that y from above.
    """
    side, fall = jnp.where(is_upper, 1.0, -1.0), _GAMMA_FALL
    above = jnp.minimum(jnp.sqrt(2 * fall / x), jnp.log1p(fall / x) + _START_MARGIN)
    below = jnp.minimum(fall / (rate - x), jnp.sqrt(2 * fall / rate) + fall / rate)
    y = jnp.where(is_upper, above, below)
    for _ in range(_REACH_STEPS):
        grown = x * jnp.expm1(side * y)
        y = y - (grown - side * rate * y - fall) / (side * (grown + x - rate))
    return y


def incomplete_gamma_cloglog(a: Numeric, log_x: Numeric) -> Array:
    """Return log(-log Q(a, x)) for scalars, with Q the regularised upper incomplete gamma function.

    Both log Q and log(1 - Q) follow from it accurately in the far tails, and it has derivatives of every order in `a`.
    The smaller tail of s^(a - 1) exp(-s) is integrated in y = |log(s / x)|. The lower tail is first integrated by parts
    twice, which keeps its range short when `a` is small.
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
    """Return log(-log(1 - Phi(z))) for the standard normal cdf Phi, with three accurate derivatives everywhere."""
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


def log_erfc(u: Numeric) -> Array:
    """Return log(erfc(u)), also where erfc(u) underflows."""
    return math.log(2) - jnp.exp(normal_cloglog(math.sqrt(2) * jnp.asarray(u)))


def normal_quantile(cloglog: Array) -> Array:
    """Return the standard normal quantile of the probability with this complementary log-log."""
    from jax.scipy.special import ndtri

    is_upper = cloglog > _MEDIAN_CLOGLOG
    z = ndtri(jnp.exp(jnp.where(is_upper, -jnp.exp(cloglog), log_p(cloglog))))
    return jnp.where(is_upper, -z, z)
