"""A distribution that jaxlife does not have, from its log-density to the tables of a paper."""

import jax.numpy as jnp
from numpyro.distributions import Gamma
from output_folder import FOLDER, panels, save_figure, save_table

import jaxlife as jl
from jaxlife import plots


def logpdf(t, alpha, beta):
    return (
        jnp.log(alpha * beta**2 / (beta + 1))
        + jnp.log1p(t**alpha)
        + (alpha - 1) * jnp.log(t)
        - beta * t**alpha
    )


power_lindley = jl.Family("power_lindley", logpdf=logpdf)
data = jl.datasets.carbon_fibres()
priors = {"alpha": Gamma(2, 1), "beta": Gamma(1, 1)}

save_table("comparison", jl.compare([power_lindley, jl.families.weibull, jl.families.lindley], data))
fit = jl.fit(power_lindley, data)
save_table("mle", fit)
save_table("posterior", jl.posterior(power_lindley, data, priors, method="quadrature"))

study = jl.simulate(
    power_lindley,
    truth={"alpha": 2.0, "beta": 0.3},
    n=[30, 40, 50],
    estimators={"MLE": jl.Classical(), "Bayes": jl.Bayes(priors, method="quadrature")},
    replicates=1000,
)
save_table("study", study)
study.save(FOLDER / "study.npz")

ax = panels(2, 2)
plots.shapes(power_lindley, [{"alpha": alpha, "beta": 1} for alpha in (0.7, 1, 2)], "hazard", ax=ax[0])
plots.fitted(fit, "pdf", ax=ax[1])
plots.mse(study, "alpha", ax=ax[2])
plots.coverage(study, "alpha", ax=ax[3])
save_figure("power_lindley")
