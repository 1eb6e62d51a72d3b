"""Priors and exports that depend on how NumPyro and ArviZ behave."""

import arviz
import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest

import jaxlife as jl

pytestmark = pytest.mark.quick


def test_a_log_uniform_prior_beyond_single_precision():
    with jax.enable_x64(False):
        prior = dist.LogUniform(1e-50, 1e50)
    posterior = jl.posterior(jl.families.exponential, [1, 2, 3], {"rate": prior}, method="quadrature")
    assert posterior.estimate("rate") == pytest.approx(3 / 6, rel=1e-5)  # the mean of Gamma(3, 6)


def test_a_name_with_a_slash_reaches_arviz():
    random = np.random.default_rng(0)
    data = jl.Data.exact(random.exponential(size=40), covariates={"x": random.uniform(1, 3, 40)})
    model = jl.Regression(jl.families.exponential, rate="I(1 / x)")
    posterior = jl.posterior(model, data, dict.fromkeys(model.parameters, dist.Normal(0, 3)), method="nuts")
    slope = list(posterior.to_arviz().posterior.data_vars.values())[1]
    assert float(slope.mean()) == pytest.approx(posterior.estimate(model.parameters[1]))


def test_arviz_reads_a_run_of_the_gibbs_kernel():
    def model():
        numpyro.sample("y", dist.Normal(numpyro.sample("mu", dist.Normal())), obs=np.array([2.0]))

    mcmc = numpyro.infer.MCMC(
        jl.MetropolisWithinGibbs(model), num_warmup=300, num_samples=3000, progress_bar=False
    )
    mcmc.run(jax.random.key(0))
    assert float(arviz.from_numpyro(mcmc).posterior["mu"].mean()) == pytest.approx(1, abs=0.12)
