"""The jobs' families, typed as papers print them. `yardsticks/estimators_table.R` has the same ones."""

from jax.numpy import exp, log

import jaxlife as jl


def alpha_power_weibull():
    def pdf(t, alpha, beta, lam):
        survival = exp(-lam * t**beta)
        return log(alpha) / (alpha - 1) * lam * beta * t ** (beta - 1) * survival * alpha ** (1 - survival)

    def cdf(t, alpha, beta, lam):
        return (alpha ** (1 - exp(-lam * t**beta)) - 1) / (alpha - 1)

    return jl.Family("alpha_power_weibull", pdf=pdf, cdf=cdf), {"alpha": 3.0, "beta": 1.5, "lam": 0.8}


def exponentiated_weibull():
    def pdf(t, a, c, lam):
        return a * c * lam * t ** (c - 1) * exp(-lam * t**c) * (1 - exp(-lam * t**c)) ** (a - 1)

    def cdf(t, a, c, lam):
        return (1 - exp(-lam * t**c)) ** a

    return jl.Family("exponentiated_weibull", pdf=pdf, cdf=cdf), {"a": 2.0, "c": 1.5, "lam": 0.8}


def generalised_exponential():
    def pdf(t, a, lam):
        return a * lam * exp(-lam * t) * (1 - exp(-lam * t)) ** (a - 1)

    def cdf(t, a, lam):
        return (1 - exp(-lam * t)) ** a

    return jl.Family("generalised_exponential", pdf=pdf, cdf=cdf), {"a": 2.0, "lam": 0.8}


def nadarajah_haghighi():
    def pdf(t, a, lam):
        return a * lam * (1 + lam * t) ** (a - 1) * exp(1 - (1 + lam * t) ** a)

    def cdf(t, a, lam):
        return 1 - exp(1 - (1 + lam * t) ** a)

    return jl.Family("nadarajah_haghighi", pdf=pdf, cdf=cdf), {"a": 0.7, "lam": 1.5}
