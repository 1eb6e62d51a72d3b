"""The textbook families, such as the exponential, the Weibull, the gamma and the lognormal.

Each gives its log-density and either log S or log H, in forms that stay accurate in both tails. An inverse takes a
`level`, which is a value of log H. A "start" gives starting values from the mean (`centre`) and standard deviation
(`spread`) of the log times. The formulas avoid `pow`, which is slow on a CPU and overflows early.
"""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import lax

from jaxlife.families.builtin import builtin
from jaxlife.numerics.arrays import Array, Numeric, Params
from jaxlife.numerics.special.beta_loggamma import NODES, log_gamma_cloglog, log_gamma_logpdf
from jaxlife.numerics.special.gamma_normal import (
    GAMMA_NODES,
    incomplete_gamma_cloglog,
    log_gamma_kernel,
    normal_cloglog,
    normal_quantile,
)
from jaxlife.numerics.special.logspace import (
    cloglog_of_log_p,
    cloglog_of_logit,
    log1mexp,
    log_p,
    logit_of_cloglog,
    softplus,
)
from jaxlife.numerics.transforms import REAL, UNIT

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
# The fast path of the gammas: one integral of the density replaces an incomplete gamma function for each row.
_SHARED_INTEGRAL = {"rate": "logpdf", "tail_cost": GAMMA_NODES}
_NEARLY_LOGNORMAL = 25.0  # a k at which the log lifetime has a skewness of only -0.2
_LARGEST_SCORE = 12.0  # up to here the log of erfc has three accurate derivatives

# For starting values, from the mean and sd of log time. A few digits are enough.
_GUMBEL_SD = 1.2825  # pi / sqrt(6)
# From the Gumbel's mean to its mode, in standard deviations: Euler's constant over `_GUMBEL_SD`.
_GUMBEL_MEAN_TO_MODE = 0.45
_LOGISTIC_SD = 1.8138  # pi / sqrt(3)

# log1p(x) - x cancels for small x. Below `_SERIES_BELOW`, its series up to `_LAST_POWER` is accurate to rounding.
_SERIES_BELOW, _LAST_POWER = 0.01, 9


def _normal_tail(score: Callable[..., Array]) -> dict[str, Any]:
    """Return the fast path's log S, by erfc, and its error, for a family with F = Phi(score(t, parameters))."""

    def logsf(t: Array, params: Params) -> Array:
        return jnp.log(lax.erfc(score(t, **params) * 0.5**0.5) / 2)

    def error(t: Array, params: Params) -> Array:
        return jnp.where(score(t, **params) < _LARGEST_SCORE, 0.0, jnp.inf)

    return {"logsf": logsf, "error": error}


def log_power(t: Array, shape: Numeric, scale: Array) -> Array:
    """Return log((t / scale)^shape), which is the Weibull's log cumulative hazard."""
    return shape * (jnp.log(t) - jnp.log(scale))


def weibull_logpdf(t: Array, shape: Array, scale: Array) -> Array:
    """Return the log-density of the Weibull with H = (t / scale)^shape."""
    z = log_power(t, shape, scale)
    return jnp.log(shape) - jnp.log(t) + z - jnp.exp(z)


def weibull_start(centre: Array, spread: Array) -> tuple[Array, Array]:
    """Return a Weibull's shape and scale from the mean and standard deviation of log time, which is Gumbel."""
    return _GUMBEL_SD / spread, jnp.exp(centre + _GUMBEL_MEAN_TO_MODE * spread)


@builtin
def exponential() -> dict[str, Any]:
    """H = rate t.

    SciPy: expon(scale=1/rate). R: dexp(rate).
    """
    return {
        "logpdf": lambda t, rate: jnp.log(rate) - rate * t,
        "logsf": lambda t, rate: -rate * t,
        "inverse_logcumhazard": lambda level, rate: jnp.exp(level) / rate,
        "start": lambda centre, spread: {"rate": jnp.exp(-centre - _GUMBEL_MEAN_TO_MODE * spread)},
    }


@builtin
def weibull() -> dict[str, Any]:
    """H = (t/scale)^shape.

    SciPy: weibull_min(shape, scale=scale). R: dweibull(shape, scale).
    """
    return {
        "logpdf": weibull_logpdf,
        "logcumhazard": log_power,
        "inverse_logcumhazard": lambda level, shape, scale: scale * jnp.exp(level / shape),
        "start": lambda centre, spread: dict(
            zip(("shape", "scale"), weibull_start(centre, spread), strict=True)
        ),
    }


@builtin
def rayleigh() -> dict[str, Any]:
    """H = t^2 / (2 scale^2).

    SciPy: rayleigh(scale=scale). R: dweibull(2, scale * sqrt(2)).
    """
    return {
        "logpdf": lambda t, scale: jnp.log(t) - 2 * jnp.log(scale) - (t / scale) ** 2 / 2,
        "logcumhazard": lambda t, scale: log_power(t, 2.0, scale) - math.log(2),
        "inverse_logcumhazard": lambda level, scale: math.sqrt(2) * scale * jnp.exp(level / 2),
    }


@builtin
def gamma() -> dict[str, Any]:
    """f = rate^shape t^(shape-1) exp(-rate t) / Gamma(shape).

    SciPy: gamma(shape, scale=1/rate). R: dgamma(shape, rate).
    """

    def start(centre: Array, spread: Array) -> dict[str, Array]:
        # A rough inverse of var(log T) = trigamma(shape), and then of E[log T] = digamma(shape) - log(rate).
        shape = 1 / spread**2 + 0.4 / jnp.maximum(spread, 1.0)
        return {"shape": shape, "rate": shape * jnp.exp(-centre - 0.5 / shape)}

    return {
        "logpdf": lambda t, shape, rate: log_gamma_kernel(shape, jnp.log(rate) + jnp.log(t)) - jnp.log(t),
        "logcumhazard": lambda t, shape, rate: incomplete_gamma_cloglog(shape, jnp.log(rate) + jnp.log(t)),
        "start": start,
        "fast": _SHARED_INTEGRAL,
    }


def _near_the_lognormal(params: Params, data: Any) -> str:
    """Return advice for a generalised gamma fit that is near its lognormal limit, and otherwise ""."""
    if not params["k"] > _NEARLY_LOGNORMAL:
        return ""
    return "This is near its lognormal limit. Fit families.prentice: the same family, but smooth through that limit."


@builtin
def generalised_gamma() -> dict[str, Any]:
    """F = P(k, (t/scale)^shape), with P the regularised incomplete gamma function (Stacy's form).

    SciPy: gengamma(k, shape, scale=scale). R: flexsurv::dgengamma.orig(shape, scale, k).
    """

    def logpdf(t: Array, shape: Array, scale: Array, k: Array) -> Array:
        return jnp.log(shape) - jnp.log(t) + log_gamma_kernel(k, log_power(t, shape, scale))

    return {
        "logpdf": logpdf,
        "logcumhazard": lambda t, shape, scale, k: incomplete_gamma_cloglog(k, log_power(t, shape, scale)),
        "fast": _SHARED_INTEGRAL,
        "remark": _near_the_lognormal,
    }


@builtin
def prentice() -> dict[str, Any]:
    """The generalised gamma with q real: log T = mu + sigma log(q^2 X) / q, where X is a gamma of shape 1 / q^2.

    It is the lognormal at q = 0, the Weibull at 1 and the gamma at q = sigma.
    SciPy: gengamma(q^-2, q/sigma, scale=exp(mu) (q^2)^(sigma/q)). R: flexsurv::dgengamma(mu, sigma, Q).
    """

    def logpdf(t: Array, mu: Array, sigma: Array, q: Array) -> Array:
        return log_gamma_logpdf((jnp.log(t) - mu) / sigma, q) - jnp.log(sigma) - jnp.log(t)

    return {
        "logpdf": logpdf,
        "logcumhazard": lambda t, mu, sigma, q: log_gamma_cloglog((jnp.log(t) - mu) / sigma, q),
        "constraints": {"mu": REAL, "q": REAL},
        "start": lambda centre, spread: {"mu": centre, "sigma": spread, "q": 0.0},
        "fast": {"rate": "logpdf", "tail_cost": NODES},
    }


@builtin
def lognormal() -> dict[str, Any]:
    """F = Phi((log t - mu) / sigma), with mu any real number.

    SciPy: lognorm(sigma, scale=exp(mu)). R: dlnorm(mu, sigma).
    """

    def logpdf(t: Array, mu: Array, sigma: Array) -> Array:
        return -(((jnp.log(t) - mu) / sigma) ** 2) / 2 - jnp.log(t) - jnp.log(sigma) - _LOG_ROOT_TWO_PI

    return {
        "logpdf": logpdf,
        "logcumhazard": lambda t, mu, sigma: normal_cloglog((jnp.log(t) - mu) / sigma),
        "inverse_logcumhazard": lambda level, mu, sigma: jnp.exp(mu + sigma * normal_quantile(level)),
        "constraints": {"mu": REAL},
        "start": lambda centre, spread: {"mu": centre, "sigma": spread},
        "fast": _normal_tail(lambda t, mu, sigma: (jnp.log(t) - mu) / sigma),
    }


@builtin
def birnbaum_saunders() -> dict[str, Any]:
    """F = Phi((sqrt(t/scale) - sqrt(scale/t)) / shape).

    SciPy: fatiguelife(shape, scale=scale). R: VGAM::dbisa(scale, shape).
    """

    def normal(t: Array, shape: Array, scale: Array) -> Array:
        return 2 * jnp.sinh(log_power(t, 0.5, scale)) / shape

    def logpdf(t: Array, shape: Array, scale: Array) -> Array:
        half = log_power(t, 0.5, scale)
        log_slope = softplus(2 * half) - half - jnp.log(2 * shape) - jnp.log(t)
        return log_slope - normal(t, shape, scale) ** 2 / 2 - _LOG_ROOT_TWO_PI

    def inverse(level: Array, shape: Array, scale: Array) -> Array:
        return scale * jnp.exp(2 * jnp.arcsinh(shape * normal_quantile(level) / 2))

    return {
        "logpdf": logpdf,
        "logcumhazard": lambda t, shape, scale: normal_cloglog(normal(t, shape, scale)),
        "fast": _normal_tail(normal),
        "inverse_logcumhazard": inverse,
    }


def _burr_logpdf(t: Array, c: Array, k: Numeric, scale: Array) -> Array:
    z = log_power(t, c, scale)
    return jnp.log(c) + jnp.log(k) - jnp.log(t) - softplus(-z) - k * softplus(z)


@builtin
def loglogistic() -> dict[str, Any]:
    """S = 1 / (1 + (t/scale)^shape).

    SciPy: fisk(shape, scale=scale). R: flexsurv::dllogis(shape, scale).
    """
    return {
        "logpdf": lambda t, shape, scale: _burr_logpdf(t, shape, 1.0, scale),
        "logsf": lambda t, shape, scale: -softplus(log_power(t, shape, scale)),
        "logcumhazard": lambda t, shape, scale: cloglog_of_logit(log_power(t, shape, scale)),
        "inverse_logcumhazard": lambda level, shape, scale: scale * jnp.exp(logit_of_cloglog(level) / shape),
        "start": lambda centre, spread: {"shape": _LOGISTIC_SD / spread, "scale": jnp.exp(centre)},
    }


@builtin
def burr_xii() -> dict[str, Any]:
    """S = (1 + (t/scale)^c)^-k.

    SciPy: burr12(c, k, scale=scale). R: actuar::dburr(shape1=k, shape2=c, scale=scale).
    """
    return {
        "logpdf": _burr_logpdf,
        "logcumhazard": lambda t, c, k, scale: jnp.log(k) + cloglog_of_logit(log_power(t, c, scale)),
        "inverse_logcumhazard": lambda level, c, k, scale: (
            scale * jnp.exp(logit_of_cloglog(level - jnp.log(k)) / c)
        ),
    }


@builtin
def lomax() -> dict[str, Any]:
    """S = (1 + t/scale)^-shape.

    SciPy: lomax(shape, scale=scale). R: actuar::dpareto(shape, scale).
    """
    return {
        "logpdf": lambda t, shape, scale: (
            jnp.log(shape) - jnp.log(scale) - (shape + 1) * jnp.log1p(t / scale)
        ),
        "logsf": lambda t, shape, scale: -shape * jnp.log1p(t / scale),
        "inverse_logcumhazard": lambda level, shape, scale: scale * jnp.expm1(jnp.exp(level) / shape),
    }


@builtin
def lindley() -> dict[str, Any]:
    """f = theta^2 (1 + t) exp(-theta t) / (1 + theta).

    SciPy has none. R: VGAM::dlind(theta).
    """

    def logsf(t: Array, theta: Array) -> Array:
        x = theta * t / (1 + theta)
        small = jnp.where(x < _SERIES_BELOW, x, 0.0)
        series = sum((-small) ** k / -k for k in range(_LAST_POWER, 1, -1))
        return jnp.where(x < _SERIES_BELOW, series, jnp.log1p(x) - x) - theta * x

    return {
        "logpdf": lambda t, theta: 2 * jnp.log(theta) - jnp.log1p(theta) + jnp.log1p(t) - theta * t,
        "logsf": logsf,
    }


@builtin
def kumaraswamy() -> dict[str, Any]:
    """S = (1 - t^a)^b on (0, 1).

    SciPy has none. R: VGAM::dkumar(a, b). NumPyro: Kumaraswamy(a, b).
    """

    def logpdf(t: Array, a: Array, b: Array) -> Array:
        return jnp.log(a) + jnp.log(b) + (a - 1) * jnp.log(t) + (b - 1) * log1mexp(a * jnp.log(t))

    return {
        "logpdf": logpdf,
        "logcumhazard": lambda t, a, b: jnp.log(b) + cloglog_of_log_p(a * jnp.log(t)),
        "inverse_logcumhazard": lambda level, a, b: jnp.exp(log_p(level - jnp.log(b)) / a),
        "support": UNIT,
    }
