"""The incomplete beta function, and the density and cdf of the log-gamma distribution.

The logit of a beta variable and the log of a gamma variable both have log-concave densities. So each cdf is found by
integrating the tail that leads away from the mode, where the density only falls. The integral is a Gauss-Legendre sum,
which has derivatives of every order in every argument. Probabilities are given as complementary log-logs, log(-log(1 -
F)), which keep their precision in both tails.
"""

import math
from collections.abc import Callable

import jax.numpy as jnp
from jax import lax

from jaxlife.numerics.arrays import Array, Numeric
from jaxlife.numerics.integration.half_line import legendre_rule
from jaxlife.numerics.roots import increasing_root
from jaxlife.numerics.special.logspace import cloglog_of_logit, cloglog_of_tail, logit_of_cloglog, softplus

NODES = 48  # of the Gauss-Legendre rule; trades accuracy against time
_FALL = 42.0  # the range ends where the log integrand has fallen by this; exp(-42) is below rounding
# The length of the range is sought by bisection within a factor exp(48) of its guess, and found to about a fifth.
_LOG_REACH, _HALVINGS = 48.0, 9
_EVEN_PARTS = 4  # the nodes are nearly evenly spaced over the first of this many parts of the range
_BEND = 2.0  # about the width over which the slope of a log-density changes, on these scales
_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
# Stirling's series, in odd powers of 1 / a. The first term left out is below 2e-14.
_STIRLING, _STIRLING_ABOVE = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188), 10.0
_SERIES_BELOW, _SERIES_TERMS = 0.5, 14  # for (exp(y) - 1 - y) / y^2, whose third derivative cancels early
_SHORT_STEP = 30.0  # for a step below this, a change in softplus is computed without a subtraction
_WIDEST_LOGIT = 1e12


def _log_tail(fall: Callable[[Array], Array], slope: Array, bend: Numeric) -> Array:
    """Return the log of the integral of exp(-fall(d)) over d > 0.

    `fall` is convex, is 0 at 0, and has the derivative `slope` there. `bend` is about the distance over which its
    derivative changes, within which the nodes must be dense.
    """
    log_reach, stride = -jnp.log1p(lax.stop_gradient(slope)), _LOG_REACH
    for _ in range(_HALVINGS):
        stride /= 2
        is_short = lax.stop_gradient(fall(jnp.exp(log_reach))) < _FALL
        log_reach += jnp.where(is_short, stride, -stride)
    reach = jnp.exp(log_reach + stride)
    # Nodes thin out with distance, since a slow tail may follow a quick bend.
    scale = jnp.minimum(reach / _EVEN_PARTS, lax.stop_gradient(bend))
    stretch, (nodes, weights) = jnp.log1p(reach / scale), legendre_rule(NODES)
    terms = weights * jnp.exp(stretch * nodes - fall(scale * jnp.expm1(stretch * nodes)))
    return jnp.log(scale * stretch) + jnp.log(jnp.sum(terms))


def _stirling_rest(reciprocal: Array) -> Array:
    """Return log Gamma(a) minus Stirling's formula, given 1 / a. It is smooth where 1 / a is 0."""
    is_large = reciprocal < 1 / _STIRLING_ABOVE
    r, a = jnp.where(is_large, reciprocal, 0.0), 1 / jnp.where(is_large, 1.0, reciprocal)
    series = r * sum(term * r ** (2 * k) for k, term in enumerate(_STIRLING))
    return jnp.where(is_large, series, lax.lgamma(a) - (a - 0.5) * jnp.log(a) + a - _LOG_ROOT_TWO_PI)


def log_beta_kernel(a: Array, b: Array, logit: Array) -> Array:
    """Return log(x^a (1 - x)^b / B(a, b)) from the logit of x, without the cancellation of large gamma functions."""
    powers = a * (jnp.log1p(b / a) - softplus(-logit)) + b * (jnp.log1p(a / b) - softplus(logit))
    rest = _stirling_rest(1 / (a + b)) - _stirling_rest(1 / a) - _stirling_rest(1 / b)
    return powers - jnp.log(1 / a + 1 / b) / 2 - _LOG_ROOT_TWO_PI + rest


def _softplus_change(z: Array, step: Array) -> Array:
    """Return softplus(z + step) - softplus(z), without cancellation when the change is small."""
    change = lax.logistic(z) * jnp.expm1(jnp.where(step < _SHORT_STEP, step, 0.0))
    is_slight = (step < _SHORT_STEP) & (change > -1 / 2)
    return jnp.where(
        is_slight, jnp.log1p(jnp.where(is_slight, change, 0.0)), softplus(z + step) - softplus(z)
    )


def incomplete_beta_cloglog(a: Numeric, b: Numeric, cloglog: Numeric) -> Array:
    """Return the complementary log-log of the regularised incomplete beta function I(x; a, b), for scalars.

    `cloglog` is the complementary log-log of x.
    """
    a, b, cloglog = (jnp.asarray(value, dtype=float) for value in (a, b, cloglog))
    is_inside = jnp.isfinite(cloglog)
    z = logit_of_cloglog(jnp.where(is_inside, cloglog, 0.0))
    slope = b * lax.logistic(z) - a * lax.logistic(-z)
    is_upper = slope > 0
    side = jnp.where(is_upper, 1.0, -1.0)

    def fall(distance: Array) -> Array:
        return a * _softplus_change(-z, -side * distance) + b * _softplus_change(z, side * distance)

    tail = log_beta_kernel(a, b, z) + _log_tail(fall, side * slope, _BEND)
    return jnp.where(is_inside, cloglog_of_tail(tail, is_upper), cloglog)


def inverse_beta_cloglog(a: Array, b: Array, cloglog: Array) -> Array:
    """Return the complementary log-log of x from that of I(x; a, b). This inverts `incomplete_beta_cloglog`."""

    def excess(z: Array) -> Array:
        return incomplete_beta_cloglog(a, b, cloglog_of_logit(z)) - cloglog

    return cloglog_of_logit(increasing_root(excess, jnp.log(a / b), -_WIDEST_LOGIT, _WIDEST_LOGIT))


def _exponential_rest(y: Array) -> Array:
    """Return (exp(y) - 1 - y) / y^2, by its series near 0."""
    is_small = jnp.abs(y) < _SERIES_BELOW
    small, large = jnp.where(is_small, y, 0.0), jnp.where(is_small, 1.0, y)
    series = jnp.zeros_like(y)
    for k in range(_SERIES_TERMS + 1, 1, -1):
        series = series * small + 1 / math.factorial(k)
    return jnp.where(is_small, series, (jnp.expm1(large) - large) / large**2)


def log_gamma_logpdf(w: Array, q: Array) -> Array:
    """Return the log-density at `w` of W = log(q^2 X) / q, where X is a gamma variable of shape 1 / q^2.

    At q = 0, W is standard normal, and the function is smooth there.
    """
    return -(w**2) * _exponential_rest(q * w) - _LOG_ROOT_TWO_PI - _stirling_rest(q**2)


def log_gamma_cloglog(w: Array, q: Array) -> Array:
    """Return the complementary log-log of the cdf at `w` of the W of `log_gamma_logpdf`, for scalars."""
    is_upper = w > 0
    side = jnp.where(is_upper, 1.0, -1.0)
    slope = side * w * (1 + q * w * _exponential_rest(q * w))

    def fall(distance: Array) -> Array:
        return distance * slope + jnp.exp(q * w) * distance**2 * _exponential_rest(side * q * distance)

    tail = log_gamma_logpdf(w, q) + _log_tail(fall, slope, _BEND / jnp.abs(q))
    return cloglog_of_tail(tail, is_upper)
