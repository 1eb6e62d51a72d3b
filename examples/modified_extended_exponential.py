"""El-Damcese and Ramadan (2015): the MExED on the air conditioning data, with its two maxima."""

from numpyro.distributions import Gamma
from output_folder import panels, save_figure, save_table

import jaxlife as jl
from jaxlife import families, plots

family = families.modified_extended_exponential
data = jl.datasets.air_conditioning()
targets = ["alpha", "lam", "beta", jl.Survival(50), jl.Hazard(50)]

rivals = ["exponential", "exponentiated_exponential", "gamma", "weibull", "nadarajah_haghighi"]
save_table("comparison", jl.compare([family, *(getattr(families, name) for name in rivals)], data))
fit = jl.fit(family, data)
save_table("mle", fit.summary(targets, method="wald"))

priors = {"alpha": Gamma(2, 4), "lam": Gamma(2, 20), "beta": Gamma(2, 200)}
for method in ("lindley", "tierney_kadane", "quadrature"):  # Lindley warns: it is 94% off for lam
    save_table(method, jl.posterior(family, data, priors, method=method).summary(targets))

values = [
    {"alpha": 0.5, "lam": 1, "beta": 2},
    {"alpha": 2, "lam": 0.5, "beta": 0.3},
    {"alpha": 0.3, "lam": 3, "beta": 3},
]
members = [(each, family(**each)) for each in values]
rows = [
    {**each, "mean": d.mean(), "variance": d.var(), "median": d.median(), "mode": d.mode()}
    for each, d in members
]
save_table("properties", jl.Table(rows))

ax = panels(2, 3)
plots.shapes(family, values, "pdf", ax=ax[0])
plots.shapes(family, values, "hazard", ax=ax[1])
plots.ttt(data, ax=ax[2])
plots.fitted(fit, "sf", ax=ax[3])
plots.qq(fit, ax=ax[4])
plots.profile(fit, "alpha", ax=ax[5])
save_figure("fit")
