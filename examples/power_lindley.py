"""The power Lindley distribution as its paper prints it, for `jaxlife paper examples/power_lindley.py:family`."""

from jax.numpy import exp

import jaxlife as jl


def pdf(t, alpha, beta):
    return alpha * beta**2 / (beta + 1) * (1 + t**alpha) * t ** (alpha - 1) * exp(-beta * t**alpha)


def cdf(t, alpha, beta):
    return 1 - (1 + beta * t**alpha / (beta + 1)) * exp(-beta * t**alpha)


family = jl.Family("power_lindley", pdf=pdf, cdf=cdf)
