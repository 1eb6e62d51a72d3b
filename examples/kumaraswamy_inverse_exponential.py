"""Rastogi and Oguntunde (2018): carbon and glass fibres, with a family in which only a * lam is identified."""

from numpyro.distributions import Gamma
from output_folder import panels, save_figure, save_table

import jaxlife as jl
from jaxlife import families, plots

family = families.kumaraswamy_inverse_exponential
rivals = [families.kumaraswamy_inverse_rayleigh, families.inverse_exponential, families.weibull]
losses = [jl.SquaredError(), *map(jl.Linex, (-0.1, 0.5, 1)), *map(jl.Entropy, (-0.5, 0.5, 1))]
product = jl.Target(lambda p: p["a"] * p["lam"], name="a*lam", bounds=(0, float("inf")))

for name, times in (("carbon_fibres", (1.5, 3)), ("glass_fibres", (1, 1.5))):
    data = getattr(jl.datasets, name)()
    targets = [product, "b", *map(jl.Survival, times), *map(jl.Hazard, times)]
    save_table(f"{name}_comparison", jl.compare([family, *rivals], data))
    fit = jl.fit(family, data)  # warns: a and lam are not identified
    save_table(f"{name}_mle", fit.summary(targets))

    # With a = 1, lam is the product. Under these priors E[exp(0.1 b)] is infinite, so LINEX(-0.1) of b has no value.
    vague = {"b": Gamma(0.001, 0.001), "lam": Gamma(0.001, 0.001)}
    posterior = jl.posterior(family.fix(a=1), data, vague, method="quadrature")
    save_table(f"{name}_bayes", posterior.estimates(targets, losses))

    ax = panels(1, 3)
    fits = [fit, jl.fit(families.weibull, data)]
    plots.fitted(fits, "pdf", ax=ax[0])
    plots.fitted(fits, "cdf", ax=ax[1])
    plots.marginal(posterior, "b", ax=ax[2])
    save_figure(name)
