"""The benchmark's censored studies: what yardsticks/censored.R does, with the formulas typed as printed."""

import jax.numpy as jnp
from numpyro.distributions import Gamma

import jaxlife as jl

REMOVED = [1] * 20 + [0] * 10
PROGRESSIVE = jl.schemes.Progressive(REMOVED)
CHAINS = {"mh": {"warmup": 2000, "draws": 8000}, "nuts": {"warmup": 500, "draws": 2000}}


def lindley_pdf(t, alpha, beta):
    return alpha * beta**2 / (beta + 1) * (1 + t**alpha) * t ** (alpha - 1) * jnp.exp(-beta * t**alpha)


def lindley_cdf(t, alpha, beta):
    return 1 - (1 + beta * t**alpha / (beta + 1)) * jnp.exp(-beta * t**alpha)


def lindley_logpdf(t, alpha, beta):
    return jnp.log(alpha * beta**2 / (beta + 1) * (1 + t**alpha)) + (alpha - 1) * jnp.log(t) - beta * t**alpha


def alpha_power_pdf(t, alpha, beta, lam):
    weibull = lam * beta * t ** (beta - 1) * jnp.exp(-lam * t**beta)
    return jnp.log(alpha) / (alpha - 1) * weibull * alpha ** (1 - jnp.exp(-lam * t**beta))


def alpha_power_cdf(t, alpha, beta, lam):
    return (alpha ** (1 - jnp.exp(-lam * t**beta)) - 1) / (alpha - 1)


def gompertz_pdf(t, a, b):
    """Its right tail falls doubly exponentially, which is the hard case for a survival function by integration."""
    return a * jnp.exp(b * t) * jnp.exp(-a / b * (jnp.exp(b * t) - 1))


FORMULAS = {
    "gompertz": {"pdf": gompertz_pdf},
    "power_lindley": {"pdf": lindley_pdf, "cdf": lindley_cdf, "logpdf": lindley_logpdf},
    "alpha_power_weibull": {"pdf": alpha_power_pdf, "cdf": alpha_power_cdf},
}
TRUTHS = {
    "gompertz": {"a": 0.5, "b": 1.2},
    "power_lindley": {"alpha": 1.5, "beta": 0.8},
    "alpha_power_weibull": {"alpha": 3, "beta": 1.5, "lam": 0.8},
    "modified_extended_exponential": {"alpha": 1.5, "lam": 0.5, "beta": 0.5},
    "gamma": {"shape": 2.5, "rate": 1.2},
    "lognormal": {"mu": 2, "sigma": 0.7},
}


def family_of(name, typed):
    """From the formulas of the kinds in `typed`, or else the built-in."""
    if not typed:
        return getattr(jl.families, name)
    return jl.Family(name, **{kind: FORMULAS[name][kind] for kind in typed})


def priors_of(family):
    return dict.fromkeys(family.parameters, Gamma(2, 1))


def study(family, method, replicates, seed=0):
    if method == "mle":
        estimator = jl.Classical(interval="wald")
    else:
        estimator = jl.Bayes(priors_of(family), method, **CHAINS[method])
    return jl.simulate(
        family,
        truth=TRUTHS[family.name],
        n=50,
        scheme=jl.schemes.Complete() if family.name == "modified_extended_exponential" else PROGRESSIVE,
        estimators={method: estimator},
        replicates=replicates,
        seed=seed,
    )
