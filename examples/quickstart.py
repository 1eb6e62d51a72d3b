"""From one log-density to four analyses of real data and a simulation study."""

import jax.numpy as jnp
from numpyro.distributions import Gamma

import jaxlife as jl


def logpdf(t, alpha, beta, p, sigma):
    """The Modified-Weibull density. The signature names the parameters."""
    a, z = alpha**beta, (t / sigma) ** p
    return jnp.log(a * (1 + a) * p / t * z) - z - 2 * jnp.log(1 + a - jnp.exp(-z))


family = jl.Family("modified_weibull", logpdf=logpdf).fix(alpha=0.1, beta=1)
data = jl.datasets.guinea_pigs()
targets = ["p", "sigma", jl.Survival(70)]

print(jl.fit(family, data).summary(targets), end="\n\n")

priors = {"p": Gamma(1e-4, 1e-4), "sigma": Gamma(1e-4, 1e-4)}
for method in ("lindley", "tierney_kadane", "nuts"):
    posterior = jl.posterior(family, data, priors, method=method)
    print(posterior.summary(targets)[["mean", "sd"]], end="\n\n")

study = jl.simulate(
    family,
    truth={"p": 2.2, "sigma": 240},
    n=100,
    estimators={
        "MLE": jl.Classical(),
        "Lindley": jl.Bayes(priors, method="lindley"),
        "Tierney-Kadane": jl.Bayes(priors, method="tierney_kadane"),
    },
    replicates=1000,
)
print(study)
