"""One fit of a typed family with three parameters, and its summary."""

import families

import jaxlife as jl

family, _ = families.alpha_power_weibull()
print(jl.fit(family, jl.datasets.carbon_fibres()).summary())
