"""Ahmed (2014): the Weibull under interval censoring. The paper has no data, so these are simulated."""

from numpyro.distributions import Gamma
from output_folder import panels, save_figure, save_table

import jaxlife as jl
from jaxlife import plots

family = jl.families.weibull_power
data = jl.datasets.interval_weibull()
priors = {"lam": Gamma(2, 1), "alpha": Gamma(3, 2)}

fit = jl.fit(family, data)
results = {
    "MLE": fit,
    "Lindley": jl.posterior(family, data, priors, method="lindley"),
    "Lindley, diagonal": jl.posterior(family, data, priors, method="lindley", diagonal=True),
    "Metropolis": jl.posterior(family, data, priors, method="mh"),
    "Exact": jl.posterior(family, data, priors, method="quadrature"),
}
rows = [
    {"method": name, "lam": r.estimate("lam"), "alpha": r.estimate("alpha")} for name, r in results.items()
]
save_table("estimates", jl.Table(rows))
save_table("mle", fit)
save_table("turnbull", jl.turnbull(data))

ax = panels(2, 2)
plots.fitted([fit], "sf", ax=ax[0])
plots.fitted([fit], "pdf", ax=ax[1])
plots.marginal(results["Exact"], "lam", ax=ax[2])
plots.marginal(results["Exact"], "alpha", ax=ax[3])
save_figure("fit")
