"""Families as papers print them. Test files share these objects, and so their programs."""

import jax.numpy as jnp

import jaxlife as jl


def lindley_pdf(t, alpha, beta):
    return alpha * beta**2 / (beta + 1) * (1 + t**alpha) * t ** (alpha - 1) * jnp.exp(-beta * t**alpha)


def lindley_cdf(t, alpha, beta):
    return 1 - (1 + beta * t**alpha / (beta + 1)) * jnp.exp(-beta * t**alpha)


def alpha_power_pdf(t, alpha, beta, lam):
    weibull = lam * beta * t ** (beta - 1) * jnp.exp(-lam * t**beta)
    return jnp.log(alpha) / (alpha - 1) * weibull * alpha ** (1 - jnp.exp(-lam * t**beta))


def alpha_power_cdf(t, alpha, beta, lam):
    return (alpha ** (1 - jnp.exp(-lam * t**beta)) - 1) / (alpha - 1)


POWER_LINDLEY = jl.Family("power_lindley", pdf=lindley_pdf, cdf=lindley_cdf)
LINDLEY_DENSITY = jl.Family("power_lindley", pdf=lindley_pdf)
ALPHA_POWER = jl.Family("alpha_power_weibull", pdf=alpha_power_pdf, cdf=alpha_power_cdf)
PARETO = jl.Family(
    "pareto",
    pdf=lambda t, a, k: a * k**a / t ** (a + 1),
    cdf=lambda t, a, k: 1 - (k / t) ** a,
    support=lambda k: (k, jnp.inf),
)
LINDLEY_TRUTH = {"alpha": 1.5, "beta": 0.8}
PROGRESSIVE = jl.schemes.Progressive([1] * 20 + [0] * 10)
