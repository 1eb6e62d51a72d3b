"""Chaudhary and Kumar: the Gompertz extension on the carbon fibres, where no MLE exists."""

from numpyro.distributions import Gamma, Uniform
from output_folder import panels, save_figure, save_table

import jaxlife as jl
from jaxlife import families, plots

family = families.gompertz_extension
data = jl.datasets.carbon_fibres()
targets = ["alpha", "lam", "theta", jl.Survival(2), jl.Hazard(2)]

save_table("descriptive", jl.Table([jl.describe(data)]))
fit = jl.fit(family, data)  # warns: the likelihood rises towards the Weibull limit
save_table("mle", fit)
save_table("comparison", jl.compare([family, families.weibull], data))

priors = {"alpha": Uniform(0, 10), "lam": Gamma(1, 0.01), "theta": Gamma(0.001, 0.001)}
posterior = jl.posterior(family, data, priors, draws=5000)
save_table("posterior", posterior.summary(targets))
save_table("diagnostics", posterior.diagnostics())
save_table("order_statistics", posterior.order_statistics(100, [1, 30, 100]))
save_table("plugin_quantiles", posterior.plugin_quantiles(100, [1, 30, 100]))
save_table("predictive_checks", posterior.predictive_check())

figures = (plots.trace, plots.running_mean, plots.gelman_rubin, plots.marginal)
for row, name in zip(panels(3, 4).reshape(3, 4), family.parameters, strict=True):
    for ax, draw in zip(row, figures, strict=True):
        draw(posterior, name, ax=ax)
save_figure("chains")
plots.pairs(posterior)
save_figure("pairs")

ax = panels(2, 3)
plots.profile(fit, "alpha", ax=ax[0])
plots.fitted(posterior, "pdf", ax=ax[1])
plots.fitted(posterior, "sf", ax=ax[2])
plots.density_strip(posterior, targets[3:], ax=ax[3])
plots.predictive_order_statistics(posterior, 100, [1, 30, 100], ax=ax[4])
plots.predictive_qq(posterior, ax=ax[5])
save_figure("fit")
