"""A whole paper on the power Lindley distribution, from its pdf and cdf: properties, a study, a plan and real data."""

import jax.numpy as jnp
from numpyro.distributions import Gamma
from output_folder import FOLDER, panels, save_figure, save_table

import jaxlife as jl

family = jl.Family(
    "power_lindley",
    pdf=lambda t, a, b: a * b**2 / (b + 1) * (1 + t**a) * t ** (a - 1) * jnp.exp(-b * t**a),
    cdf=lambda t, a, b: 1 - (1 + b * t**a / (b + 1)) * jnp.exp(-b * t**a),
)
truth, priors = {"a": 1.5, "b": 0.8}, {"a": Gamma(0.001, 0.001), "b": Gamma(0.001, 0.001)}
losses = [jl.SquaredError(), jl.Linex(0.5), jl.Precautionary()]
save_table("properties", jl.properties(family, [{"a": a, "b": b} for a in (0.5, 1.5, 3) for b in (0.8, 2)]))

plans = [jl.schemes.ProgressiveHybridI(removed, time=3) for removed in ([10] + [0] * 29, [0] * 29 + [10])]
estimators = {
    "MLE": jl.Classical(interval="wald"),
    "MLE, bootstrap": jl.Classical(interval="bootstrap"),
    "MPS": jl.Classical("mps", interval="wald"),
    "Lindley": jl.Bayes(priors, "lindley", losses),
    "MCMC": jl.Bayes(priors, "mh", losses, interval="hpd"),
}
study = jl.simulate(family, truth=truth, n=40, scheme=plans, estimators=estimators, replicates=1000)
study.to_latex(FOLDER / "study.tex", digits=3)
study.to_csv(FOLDER / "study.csv")

best = jl.optimal_removals(family, truth=truth, n=30, failures=10, criterion="D")
save_table("plans", jl.plan(family, truth=truth, n=30, scheme=[best, jl.schemes.TypeII(10)]))

fibres = jl.datasets.carbon_fibres()
save_table("comparison", jl.compare([family, jl.families.weibull, jl.families.lognormal], fibres))
data = jl.schemes.ProgressiveHybridI([1] * 25 + [0] * 50, time=4).apply(fibres, seed=1)
fit, posterior = jl.fit(family, data), jl.posterior(family, data, priors, method="mh")
save_table("estimates", fit.summary(method="bootstrap"))
save_table("bayes", posterior.estimates(None, losses))

ax = panels(2, 2)
jl.plots.shapes(family, [{"a": a, "b": 0.8} for a in (0.5, 1, 1.5)], "hazard", ax=ax[0])
jl.plots.fitted(fit, "sf", ax=ax[1])
jl.plots.probability_paper(fit, ax=ax[2])
jl.plots.marginal(posterior, "a", ax=ax[3])
save_figure("whole_paper")
