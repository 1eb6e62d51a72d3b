"""A paper's table of properties, and its new family against five rivals on two data sets."""

import families
from jax.numpy import exp

import jaxlife as jl


def power_lindley_cdf(t, a, b):
    return 1 - (1 + b * t**a / (b + 1)) * exp(-b * t**a)


def marshall_olkin_sf(t, a, b, c):
    return a * exp(-b * t**c) / (1 - (1 - a) * exp(-b * t**c))


family, truth = families.alpha_power_weibull()
rivals = [
    jl.Family("power_lindley", cdf=power_lindley_cdf),
    jl.Family("marshall_olkin_weibull", sf=marshall_olkin_sf),
    jl.families.exponentiated_weibull,
    jl.families.gamma,
    jl.families.weibull,
]
print(jl.properties(family, [truth, truth | {"beta": 0.7}, truth | {"alpha": 0.3}]))

glass, bearings = jl.datasets.glass_fibres(), jl.datasets.ball_bearings()
for data in (glass, bearings):
    print(jl.compare([family, *rivals], data))
    for method in ("mps", "ls", "wls", "cvm", "ad"):
        print(jl.fit(family, data, method=method).params)

fit = jl.fit(family, glass)
print(fit.summary([*truth, jl.Survival(1.5), jl.Hazard(1.5)]))
print(fit.gof(replicates=500))
