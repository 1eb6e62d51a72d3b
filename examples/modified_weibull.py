"""Kumawat and Nagar (2025): the Modified-Weibull on the guinea pigs."""

from numpyro.distributions import Gamma
from output_folder import panels, save_figure, save_table

import jaxlife as jl
from jaxlife import families, plots

family = families.modified_weibull.fix(alpha=0.1, beta=1)
data = jl.datasets.guinea_pigs()
targets = ["p", "sigma", jl.Survival(70), jl.Hazard(70)]
priors = {"p": Gamma(1e-4, 1e-4), "sigma": Gamma(1e-4, 1e-4)}

save_table("descriptive", jl.Table([jl.describe(data)]))
rivals = [families.weibull, families.gamma, families.exponentiated_exponential, families.modified_exponential]
save_table("comparison", jl.compare([family, *rivals, families.loglogistic], data))
fit = jl.fit(family, data)
save_table("mle", fit.summary(targets, method="wald"))
save_table("goodness_of_fit", fit.gof())
for method in ("tierney_kadane", "quadrature", "mh"):
    posterior = jl.posterior(family, data, priors, method=method)
    save_table(method, posterior.summary(targets))

values = [{"p": 0.6, "sigma": 1}, {"p": 1.5, "sigma": 1.5}, {"p": 3, "sigma": 2}]
for ax, function in zip(panels(1, 3), ("pdf", "sf", "hazard"), strict=True):
    plots.shapes(family, values, function, ax=ax)
save_figure("shapes")

ax = panels(2, 3)
plots.box(data, ax=ax[0])
plots.ttt(data, ax=ax[1])
plots.fitted(fit, "pdf", ax=ax[2])
plots.fitted(fit, "cdf", ax=ax[3])
plots.pp(fit, ax=ax[4])
plots.contours(fit, ax=ax[5])
save_figure("fit")

for row, name in zip(panels(2, 3).reshape(2, 3), family.parameters, strict=True):
    for ax, draw in zip(row, (plots.trace, plots.autocorrelation, plots.marginal), strict=True):
        draw(posterior, name, ax=ax)
save_figure("chains")
