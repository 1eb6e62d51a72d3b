"""Special functions whose JAX versions lose a tail or a derivative."""

import jax.numpy as jnp
from jax import lax

from jaxlife.numerics.arrays import Array
from jaxlife.numerics.integrate import legendre_rule
from jaxlife.numerics.logspace import cloglog_of_tail, log_p

GAMMA_NODES = 40


def _log_poisson(a: Array, log_x: Array) -> Array:
    """log(x^a exp(-x) / Gamma(a + 1)), without the cancellation that its plain form has for large a."""
    large = a > 100
    big, small = jnp.where(large, a, 100.0), jnp.where(large, 1.0, a)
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
    """The y at which x expm1(+-y) -+ rate y has grown to 42: Newton's method, from above."""
    side = jnp.where(is_upper, 1.0, -1.0)
    above = jnp.minimum(jnp.sqrt(84 / x), jnp.log1p(42 / x) + 1.2)
    below = jnp.minimum(42 / (rate - x), jnp.sqrt(84 / rate) + 42 / rate)
    y = jnp.where(is_upper, above, below)
    for _ in range(2):
        grown = x * jnp.expm1(side * y)
        y = y - (grown - side * rate * y - 42) / (side * (grown + x - rate))
    return y


def incomplete_gamma_cloglog(a: Array, log_x: Array) -> Array:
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
    far = size > 12
    near_size, far_size = jnp.where(far, 1.0, size), jnp.where(far, size, 12.0)
    fraction = far_size  # Laplace's continued fraction for the reciprocal of Mills' ratio
    for k in range(12, 0, -1):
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

    is_upper = cloglog > -0.3665
    z = ndtri(jnp.exp(jnp.where(is_upper, -jnp.exp(cloglog), log_p(cloglog))))
    return jnp.where(is_upper, -z, z)
