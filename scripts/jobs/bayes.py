"""A paper's Bayes section: three censoring plans, two priors, three methods and three losses."""

import itertools

import families
from numpyro.distributions import Gamma, LogNormal

import jaxlife as jl

family, _ = families.alpha_power_weibull()
plans = [jl.schemes.Complete(), jl.schemes.TypeII(80), jl.schemes.Progressive([1] * 40 + [0] * 20)]
samples = [plan.apply(jl.datasets.carbon_fibres(), seed=1) for plan in plans]
priors = [dict.fromkeys(family.parameters, prior) for prior in (Gamma(2.0, 1.0), LogNormal(0.0, 1.0))]
targets, losses = [*family.parameters, jl.Survival(2)], [jl.SquaredError(), jl.Linex(0.1), jl.Entropy(1)]

for data, prior, method in itertools.product(samples, priors, ("lindley", "tierney_kadane", "mh")):
    print(jl.posterior(family, data, prior, method=method).estimates(targets, losses))
