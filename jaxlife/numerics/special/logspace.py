"""Probabilities held in logs, accurate in both tails and safe to differentiate.

A probability F is often carried as its complementary log-log, L = log(-log(1 - F)). That one number
keeps full precision when F is 1e-500 and when 1 - F is. Each `where` here feeds its unused branch a
harmless value, because a NaN there would reach reverse-mode gradients.
"""

import functools

import jax
import jax.numpy as jnp
from jax import lax

from jaxlife.numerics.arrays import Array, Numeric

_LOG_HALF = -0.6931471805599453
_NEGLIGIBLE = -40  # exp(-40) is below float64's rounding, so log F, its logit and L are then the same number
_SERIES_BELOW = -20  # log F = L - exp(L) / 2 leaves out a term in exp(2 L), which is then negligible
_NEARLY_CERTAIN = 3.7  # exp(3.7) > 40, so 1 - F is negligible and equals -log F
_CERTAIN = 10.0  # 1 - F has underflowed to 0, and exp(L) is still far from overflowing


@jax.custom_jvp
def _log_of_one(x: Array) -> Array:
    """Return log(x) for an x that is known to be 1, so that only its derivatives cost anything."""
    return x - 1


_log_of_one.defjvps(lambda tangent, _, x: tangent / x)


@jax.custom_jvp
def expm1(x: Array) -> Array:
    """Return exp(x) - 1, with exp(x) as its derivative.

    JAX takes the derivative as expm1(x) + 1, which rounds to 0 for very negative x. A density that is derived from a
    cdf would so lose its far tail.
    """
    return jnp.expm1(x)


expm1.defjvps(lambda tangent, _, x: tangent * jnp.exp(x))


def scaled_log(x: Array) -> Array:
    """Return log(x), with higher derivatives that do not overflow for tiny x and are zero at 0 and inf."""
    size = lax.stop_gradient(x)
    ordinary = (size > 0) & (size < jnp.inf)
    ratio = jnp.where(ordinary, x, 1.0) / jnp.where(ordinary, size, 1.0)
    return jnp.log(size) + _log_of_one(ratio)


def log1mexp(x: Array) -> Array:
    """Return log(1 - exp(x)) for x <= 0, accurately at both ends of that range."""
    near = x > _LOG_HALF
    return jnp.where(
        near, jnp.log(-jnp.expm1(jnp.where(near, x, -1.0))), jnp.log1p(-jnp.exp(jnp.where(near, -1.0, x)))
    )


def log_add(first: Array, *others: Array) -> Array:
    """Return the log of the sum of the arguments' exponentials, entry by entry.

    A term that is -inf or negligible is dropped, so that it cannot make the derivatives NaN.
    """
    top = lax.stop_gradient(functools.reduce(jnp.maximum, others, first))

    def share(term: Array) -> Array:
        is_dropped = (term == -jnp.inf) | (term < top + 2 * _NEGLIGIBLE)
        return jnp.exp(jnp.where(is_dropped, -jnp.inf, term - top))

    total = sum(map(share, others), share(first))
    return jnp.where(jnp.isinf(top), top, top + jnp.log(jnp.where(jnp.isinf(top), 1.0, total)))


def log_expm1(x: Array) -> Array:
    """Return log(exp(x) - 1) for x > 0, without overflow."""
    return x + jnp.log(-jnp.expm1(-x))


def softplus(x: Array) -> Array:
    """Return log(1 + exp(x)), without overflow."""
    positive = x > 0
    return jnp.where(positive, x, 0.0) + jnp.log1p(jnp.exp(jnp.where(positive, -x, x)))


def log_p(cloglog: Numeric) -> Array:
    """Return log F from the complementary log-log of F."""
    tiny, certain = cloglog < _SERIES_BELOW, cloglog > _CERTAIN
    size = jnp.exp(jnp.where(certain, _CERTAIN, cloglog))
    return jnp.where(tiny, cloglog - size / 2, log1mexp(-jnp.where(tiny, 1.0, size)))


def p_of_log_q(logq: Array) -> Array:
    """Return F from log(1 - F)."""
    certain = logq < 2 * _NEGLIGIBLE
    return jnp.where(certain, 1.0, -expm1(jnp.where(certain, 0.0, logq)))


def cloglog_of_log_p(logp: Array) -> Array:
    """Return the complementary log-log of F from log F."""
    tiny = logp < _NEGLIGIBLE
    return jnp.where(tiny, logp, jnp.log(-log1mexp(jnp.where(tiny, -1.0, logp))))


def cloglog_of_tail(log_tail: Array, is_upper: Array) -> Array:
    """Return the complementary log-log of F. `log_tail` is log(1 - F) where `is_upper`, and log F elsewhere."""
    return jnp.where(
        is_upper,
        jnp.log(-jnp.where(is_upper, log_tail, -1.0)),
        cloglog_of_log_p(jnp.where(is_upper, -1.0, log_tail)),
    )


def cloglog_of_tails(log_lower: Array, log_upper: Array) -> Array:
    """Return the complementary log-log of F from the smaller of `log_lower` = log F and `log_upper` = log(1 - F)."""
    is_upper = log_upper < log_lower
    return cloglog_of_tail(jnp.where(is_upper, log_upper, log_lower), is_upper)


def complement(cloglog: Array) -> Array:
    """Return the complementary log-log of 1 - F from that of F. It is log(-log F), and the map is its own inverse."""
    certain = cloglog > _NEARLY_CERTAIN
    return jnp.where(
        certain, -jnp.exp(jnp.where(certain, cloglog, 0.0)), jnp.log(-log_p(jnp.where(certain, 0.0, cloglog)))
    )


def logit_of_cloglog(cloglog: Array) -> Array:
    """Return log(F / (1 - F)) from the complementary log-log L of F. This is log(expm1(exp(L)))."""
    tiny = cloglog < _NEGLIGIBLE
    return jnp.where(tiny, cloglog, log_expm1(jnp.exp(jnp.where(tiny, 0.0, cloglog))))


def cloglog_of_logit(logit: Array) -> Array:
    """Return the complementary log-log of F from its logit z. This is log(log1p(exp(z)))."""
    tiny = logit < _NEGLIGIBLE
    return jnp.where(tiny, logit, jnp.log(softplus(jnp.where(tiny, 0.0, logit))))
