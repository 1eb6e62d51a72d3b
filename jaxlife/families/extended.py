"""Built-in families that extend the exponential, the Weibull and the Gompertz.

They follow the conventions of `standard`: a `level` is a value of log H, and formulas are written in logs so that both
tails stay accurate. Families of the same form share the private helpers above them.
"""

import math
from typing import Any

import jax.numpy as jnp

from jaxlife.families.builtin import builtin
from jaxlife.families.standard import log_power, weibull_logpdf, weibull_start
from jaxlife.numerics.arrays import Array, Numeric, Params
from jaxlife.numerics.special.logspace import (
    cloglog_of_log_p,
    cloglog_of_logit,
    complement,
    log1mexp,
    log_p,
    logit_of_cloglog,
)

_SERIES_BELOW = 0.01  # below this, four terms of a series are exact to rounding
_RUN_AWAY = 1e3  # a Gompertz with a larger lam has a hazard that rises by under 1% in a lifetime


def _modi_logpdf(base_logpdf: Array, base_cumhazard: Array, alpha: Array, beta: Array) -> Array:
    """Return the log-density of the Modi family, F = (1 + A) G / (A + G) with A = alpha^beta and G the base's cdf."""
    inverse_a = jnp.exp(-beta * jnp.log(alpha))
    return base_logpdf + jnp.log1p(inverse_a) - 2 * jnp.log1p(-inverse_a * jnp.expm1(-base_cumhazard))


def _modi_logsf(base_cumhazard: Array, alpha: Array, beta: Array) -> Array:
    return -base_cumhazard - jnp.log1p(-jnp.exp(-beta * jnp.log(alpha)) * jnp.expm1(-base_cumhazard))


def _modi_shift(level: Array, alpha: Array, beta: Array, sign: float) -> Array:
    """Map the base's log H to the Modi family's (sign 1), or back (sign -1).

    The Modi family multiplies the odds of failure by (1 + A) / A, with A = alpha^beta.
    """
    return cloglog_of_logit(logit_of_cloglog(level) + sign * jnp.log1p(jnp.exp(-beta * jnp.log(alpha))))


@builtin
def modified_weibull() -> dict[str, Any]:
    """S = A e / (1 + A - e), with e = exp(-(t/sigma)^p) and A = alpha^beta.

    The Modi family on a Weibull, not the modified Weibull of Lai, Xie and Murthy. Only A is
    identified, so fix alpha or beta. Neither SciPy nor base R has it.
    """

    def logpdf(t: Array, alpha: Array, beta: Array, p: Array, sigma: Array) -> Array:
        return _modi_logpdf(weibull_logpdf(t, p, sigma), jnp.exp(log_power(t, p, sigma)), alpha, beta)

    def inverse(level: Array, alpha: Array, beta: Array, p: Array, sigma: Array) -> Array:
        return sigma * jnp.exp(_modi_shift(level, alpha, beta, -1) / p)

    def start(centre: Array, spread: Array) -> dict[str, Numeric]:
        p, sigma = weibull_start(centre, spread)
        # A = 0.5 triples the odds of failure, which a longer scale roughly offsets.
        return {"alpha": 0.5, "beta": 1.0, "p": p, "sigma": sigma * jnp.exp(0.4 * spread)}

    return {
        "logpdf": logpdf,
        "logsf": lambda t, alpha, beta, p, sigma: _modi_logsf(jnp.exp(log_power(t, p, sigma)), alpha, beta),
        "logcumhazard": lambda t, alpha, beta, p, sigma: _modi_shift(log_power(t, p, sigma), alpha, beta, 1),
        "inverse_logcumhazard": inverse,
        "start": start,
    }


@builtin
def modified_exponential() -> dict[str, Any]:
    """S = A e / (1 + A - e), with e = exp(-rate t) and A = alpha^beta.

    Only A is identified, so fix alpha or beta. Neither SciPy nor base R has it.
    """
    return {
        "logpdf": lambda t, alpha, beta, rate: _modi_logpdf(jnp.log(rate) - rate * t, rate * t, alpha, beta),
        "logsf": lambda t, alpha, beta, rate: _modi_logsf(rate * t, alpha, beta),
        "inverse_logcumhazard": lambda level, alpha, beta, rate: (
            jnp.exp(_modi_shift(level, alpha, beta, -1)) / rate
        ),
    }


def _exp_minus_one(log_x: Array, log_slope: Array, lam: Array, theta: Numeric = 1.0) -> tuple[Array, Array]:
    """Return the log-density and log H for H = lam (exp(x) - 1)^theta, from log x and log(dx/dt)."""
    inner = logit_of_cloglog(log_x)
    level = jnp.log(lam) + theta * inner
    return level + jnp.log(theta) + log_slope + (jnp.exp(log_x) - inner) - jnp.exp(level), level


def _log_x_at(level: Array, lam: Array, theta: Numeric = 1.0) -> Array:
    """Return the log x at which H = lam (exp(x) - 1)^theta has log H = level."""
    return cloglog_of_logit((level - jnp.log(lam)) / theta)


@builtin
def gompertz_extension() -> dict[str, Any]:
    """H = lam (exp(alpha t) - 1)^theta.

    It tends to the Weibull as alpha tends to 0. Neither SciPy nor base R has it.
    """

    def both(t: Array, alpha: Array, lam: Array, theta: Array) -> tuple[Array, Array]:
        return _exp_minus_one(jnp.log(alpha) + jnp.log(t), jnp.log(alpha), lam, theta)

    return {
        "logpdf": lambda t, alpha, lam, theta: both(t, alpha, lam, theta)[0],
        "logcumhazard": lambda t, alpha, lam, theta: both(t, alpha, lam, theta)[1],
        "inverse_logcumhazard": lambda level, alpha, lam, theta: (
            jnp.exp(_log_x_at(level, lam, theta)) / alpha
        ),
    }


def _falling_hazard(params: Params, data: Any) -> str:
    """Return advice for a Gompertz fit that has run towards the exponential, as it does if the hazard falls."""
    if params["lam"] < _RUN_AWAY:
        return ""
    return (
        "This Gompertz's hazard can only rise. jaxlife.families.real_gompertz lets it be level or fall too."
    )


@builtin
def gompertz() -> dict[str, Any]:
    """H = lam (exp(alpha t) - 1).

    SciPy: gompertz(lam, scale=1/alpha). R: flexsurv::dgompertz(shape=alpha, rate=alpha * lam).
    """
    return {
        "logpdf": lambda t, alpha, lam: (
            jnp.log(alpha) + jnp.log(lam) + alpha * t - lam * jnp.expm1(alpha * t)
        ),
        "logcumhazard": lambda t, alpha, lam: jnp.log(lam) + logit_of_cloglog(jnp.log(alpha) + jnp.log(t)),
        "inverse_logcumhazard": lambda level, alpha, lam: jnp.exp(_log_x_at(level, lam)) / alpha,
        "remark": _falling_hazard,
    }


def _log_exprel(x: Array) -> Array:
    """Return log((exp(x) - 1) / x) for any real x, with its derivatives at 0."""
    is_small = jnp.abs(x) < _SERIES_BELOW
    small, size = jnp.where(is_small, x, 0.0), jnp.where(is_small, 1.0, jnp.abs(x))
    series = small * (1 / 2 + small * (1 / 24 - small**2 * (1 / 2880 - small**2 / 181440)))
    return jnp.where(is_small, series, jnp.where(x > 0, size, 0.0) + log1mexp(-size) - jnp.log(size))


@builtin
def real_gompertz() -> dict[str, Any]:
    """h = rate exp(shape t), for any real shape.

    With a negative shape the hazard dies away, and a share exp(rate / shape) of the units never fail.

    SciPy: gompertz(rate/shape, scale=1/shape), if the shape is positive. R: flexsurv::dgompertz(shape, rate).
    """

    def logcumhazard(t: Array, shape: Array, rate: Array) -> Array:
        return jnp.log(rate) + jnp.log(t) + _log_exprel(shape * t)

    def logpdf(t: Array, shape: Array, rate: Array) -> Array:
        return jnp.log(rate) + shape * t - jnp.exp(logcumhazard(t, shape, rate))

    def inverse(level: Array, shape: Array, rate: Array) -> Array:
        plain = jnp.exp(level) / rate
        x = shape * plain
        is_small, is_reached = jnp.abs(x) < _SERIES_BELOW**2, x > -1
        far, small = jnp.where(is_small | ~is_reached, 1.0, x), jnp.where(is_small, x, 0.0)
        factor = jnp.where(is_small, 1 - small * (1 / 2 - small * (1 / 3 - small / 4)), jnp.log1p(far) / far)
        return jnp.where(is_reached, plain * factor, jnp.inf)

    def never_failing(params: Params) -> Array:
        falls = params["shape"] < 0
        return jnp.where(falls, jnp.exp(params["rate"] / jnp.where(falls, params["shape"], -1.0)), 0.0)

    return {
        "logpdf": logpdf,
        "logcumhazard": logcumhazard,
        "inverse_logcumhazard": inverse,
        "constraints": {"shape": (-math.inf, math.inf)},
        "defect": never_failing,
    }


def _power_exp_minus_one(t: Array, lam: Numeric, xi: Array, alpha: Array) -> tuple[Array, Array]:
    """Return the log-density and log H for H = xi (exp((lam t)^alpha) - 1)."""
    log_x = alpha * (jnp.log(lam) + jnp.log(t))
    return _exp_minus_one(log_x, jnp.log(alpha) + log_x - jnp.log(t), xi)


@builtin
def gompertz_power() -> dict[str, Any]:
    """H = xi (exp((lam t)^alpha) - 1).

    SciPy: exponpow(alpha, scale=1/lam) is the case xi = 1. Base R has none.
    """
    return {
        "logpdf": lambda t, lam, xi, alpha: _power_exp_minus_one(t, lam, xi, alpha)[0],
        "logcumhazard": lambda t, lam, xi, alpha: _power_exp_minus_one(t, lam, xi, alpha)[1],
        "inverse_logcumhazard": lambda level, lam, xi, alpha: jnp.exp(_log_x_at(level, xi) / alpha) / lam,
    }


@builtin
def chen() -> dict[str, Any]:
    """H = lam (exp(t^beta) - 1).

    It has no scale, so its fit depends on the unit of time. SciPy: exponpow(beta) is the case
    lam = 1. Base R has none.
    """
    return {
        "logpdf": lambda t, lam, beta: _power_exp_minus_one(t, 1.0, lam, beta)[0],
        "logcumhazard": lambda t, lam, beta: _power_exp_minus_one(t, 1.0, lam, beta)[1],
        "inverse_logcumhazard": lambda level, lam, beta: jnp.exp(_log_x_at(level, lam) / beta),
    }


@builtin
def weibull_power() -> dict[str, Any]:
    """H = t^alpha / lam.

    SciPy: weibull_min(alpha, scale=lam**(1/alpha)). R: dweibull(alpha, lam^(1/alpha)).
    """

    def level(t: Array, lam: Array, alpha: Array) -> Array:
        return alpha * jnp.log(t) - jnp.log(lam)

    def start(centre: Array, spread: Array) -> dict[str, Array]:
        shape, scale = weibull_start(centre, spread)
        return {"lam": jnp.exp(shape * jnp.log(scale)), "alpha": shape}

    return {
        "logpdf": lambda t, lam, alpha: (
            jnp.log(alpha) - jnp.log(t) + (z := level(t, lam, alpha)) - jnp.exp(z)
        ),
        "logcumhazard": level,
        "inverse_logcumhazard": lambda level, lam, alpha: jnp.exp((level + jnp.log(lam)) / alpha),
        "start": start,
    }


def _inverse_kumaraswamy(power: float) -> dict[str, Any]:
    """Return the formulas of the family with S = (1 - exp(-x))^b and x = a (lam / t)^power."""

    def log_x(t: Array, a: Array, lam: Array) -> Array:
        return jnp.log(a) - log_power(t, power, lam)

    def logpdf(t: Array, a: Array, b: Array, lam: Array) -> Array:
        z = log_x(t, a, lam)
        return jnp.log(power * b) - jnp.log(t) + z - jnp.exp(z) + (b - 1) * log_p(z)

    def inverse(level: Array, a: Array, b: Array, lam: Array) -> Array:
        return lam * jnp.exp((jnp.log(a) - complement(level - jnp.log(b))) / power)

    return {
        "logpdf": logpdf,
        "logcumhazard": lambda t, a, b, lam: jnp.log(b) + complement(log_x(t, a, lam)),
        "inverse_logcumhazard": inverse,
    }


@builtin
def kumaraswamy_inverse_exponential() -> dict[str, Any]:
    """S = (1 - exp(-a lam / t))^b.

    Only b and the product a lam are identified. In SciPy, 1/T is exponweib(b, 1, scale=1/(a lam)).
    Base R has none.
    """
    return _inverse_kumaraswamy(1.0)


@builtin
def kumaraswamy_inverse_rayleigh() -> dict[str, Any]:
    """S = (1 - exp(-a lam^2 / t^2))^b.

    Only b and a lam^2 are identified. In SciPy, 1/T is exponweib(b, 2, scale=1/(sqrt(a) lam)).
    Base R has none.
    """
    return _inverse_kumaraswamy(2.0)


@builtin
def inverse_exponential() -> dict[str, Any]:
    """F = exp(-lam / t).

    SciPy: invweibull(1, scale=lam). R: actuar::dinvexp(scale=lam).
    """
    return {
        "logpdf": lambda t, lam: jnp.log(lam) - 2 * jnp.log(t) - lam / t,
        "logcumhazard": lambda t, lam: cloglog_of_log_p(-lam / t),
        "logsf": lambda t, lam: log1mexp(-lam / t),
        "inverse_logcumhazard": lambda level, lam: -lam / log_p(level),
    }


@builtin
def inverse_weibull() -> dict[str, Any]:
    """F = exp(-(scale/t)^shape), the Frechet distribution.

    SciPy: invweibull(shape, scale=scale). R: actuar::dinvweibull(shape, scale=scale).
    """

    def logpdf(t: Array, shape: Array, scale: Array) -> Array:
        z = -log_power(t, shape, scale)
        return jnp.log(shape) - jnp.log(t) + z - jnp.exp(z)

    return {
        "logpdf": logpdf,
        "logcumhazard": lambda t, shape, scale: complement(-log_power(t, shape, scale)),
        "inverse_logcumhazard": lambda level, shape, scale: scale * jnp.exp(-complement(level) / shape),
    }


def _power_minus_one_logpdf(x: Array, slope: Array, power: Array) -> Array:
    """Return the log-density for H = (1 + x)^power - 1, from x and dx/dt."""
    return jnp.log(power) + jnp.log(slope) + (power - 1) * jnp.log1p(x) + 1 - jnp.exp(power * jnp.log1p(x))


def _x_at(level: Array, power: Array) -> Array:
    """Return the x at which H = (1 + x)^power - 1 has log H = level."""
    return jnp.expm1(jnp.log1p(jnp.exp(level)) / power)


@builtin
def modified_extended_exponential() -> dict[str, Any]:
    """H = (1 + lam t + beta t^2)^alpha - 1, the MExED.

    Its likelihood often has two maxima. Neither SciPy nor base R has it.
    """

    def logpdf(t: Array, alpha: Array, lam: Array, beta: Array) -> Array:
        return _power_minus_one_logpdf(t * (lam + beta * t), lam + 2 * beta * t, alpha)

    def inverse(level: Array, alpha: Array, lam: Array, beta: Array) -> Array:
        x = _x_at(level, alpha)
        return 2 * x / (lam + jnp.sqrt(lam**2 + 4 * beta * x))

    return {
        "logpdf": logpdf,
        "logsf": lambda t, alpha, lam, beta: -jnp.expm1(alpha * jnp.log1p(t * (lam + beta * t))),
        "inverse_logcumhazard": inverse,
    }


@builtin
def nadarajah_haghighi() -> dict[str, Any]:
    """H = (1 + rate t)^shape - 1.

    Neither SciPy nor base R has it.
    """
    return {
        "logpdf": lambda t, shape, rate: _power_minus_one_logpdf(rate * t, rate, shape),
        "logsf": lambda t, shape, rate: -jnp.expm1(shape * jnp.log1p(rate * t)),
        "inverse_logcumhazard": lambda level, shape, rate: _x_at(level, shape) / rate,
    }


def raise_cdf(level: Array, log_exponent: Array) -> Array:
    """Return the log H of the cdf F^exponent, from `level`, the log H of F, and the log of the exponent."""
    return complement(complement(level) + log_exponent)


def _exponentiated_logpdf(t: Array, level: Array, shape: Numeric, power: Array) -> Array:
    """Return the log-density of G^power, where G is a Weibull cdf with this `shape` and log H = level at t.

    In the lower tail `level` and log G are large and nearly equal, so they are subtracted first.
    """
    logcdf = log_p(level)
    return jnp.log(power) + jnp.log(shape) - jnp.log(t) + (level - logcdf) - jnp.exp(level) + power * logcdf


@builtin
def exponentiated_exponential() -> dict[str, Any]:
    """F = (1 - exp(-rate t))^shape.

    SciPy: exponweib(shape, 1, scale=1/rate). R: VGAM's expexpff(rate, shape).
    """
    return {
        "logpdf": lambda t, shape, rate: _exponentiated_logpdf(t, jnp.log(rate) + jnp.log(t), 1.0, shape),
        "logcumhazard": lambda t, shape, rate: raise_cdf(jnp.log(rate) + jnp.log(t), jnp.log(shape)),
        "inverse_logcumhazard": lambda level, shape, rate: jnp.exp(raise_cdf(level, -jnp.log(shape))) / rate,
    }


@builtin
def exponentiated_weibull() -> dict[str, Any]:
    """F = (1 - exp(-(t/scale)^shape))^power.

    SciPy: exponweib(power, shape, scale=scale). R: pweibull(t, shape, scale)^power.
    """

    def inverse(level: Array, shape: Array, scale: Array, power: Array) -> Array:
        return scale * jnp.exp(raise_cdf(level, -jnp.log(power)) / shape)

    return {
        "logpdf": lambda t, shape, scale, power: _exponentiated_logpdf(
            t, log_power(t, shape, scale), shape, power
        ),
        "logcumhazard": lambda t, shape, scale, power: raise_cdf(log_power(t, shape, scale), jnp.log(power)),
        "inverse_logcumhazard": inverse,
    }
