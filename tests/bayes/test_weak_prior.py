"""`WeakPrior`: its density, and the same answer in any unit of time."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from numpyro.distributions import LogNormal

import jaxlife as jl

TIMES, FAILED = np.tile([3.0, 5, 6, 9, 11, 14, 15, 15], 3), [1, 1, 0, 1, 1, 1, 1, 0] * 3
POWER = jl.Family("power", cdf=lambda t, lam, beta: 1 - jnp.exp(-lam * t**beta))


def median_life(model, unit=1.0, at=None, **labels):
    data = jl.Data.right_censored(TIMES * unit, FAILED, **labels)
    posterior = jl.posterior(model, data, jl.WeakPrior(), method="quadrature")
    return np.array(posterior.interval(jl.Quantile(0.5, at=at), method="equal_tailed")) / unit


def test_the_notes_list_the_priors_that_were_used():
    data, centre = jl.Data.right_censored(TIMES, FAILED), np.log(TIMES).mean()
    weak = jl.posterior(jl.families.weibull, data, jl.WeakPrior(), method="quadrature")
    priors = {"shape": LogNormal(0, 1.5), "scale": LogNormal(centre, 3)}
    stated = jl.posterior(jl.families.weibull, data, priors, method="quadrature")
    assert weak.estimate("shape") == pytest.approx(stated.estimate("shape"), rel=1e-5)
    notes = " ".join(weak.summary("shape").attrs["notes"])
    assert f"the log of shape is Normal(0, 1.5); the log of scale is Normal({centre:.4g}, 3)" in notes


@pytest.mark.parametrize(
    "family", [jl.families.lognormal, jl.families.gamma, jl.families.real_gompertz, POWER], ids=repr
)
def test_the_unit_of_time_does_not_matter(family):
    assert_allclose(median_life(family, 60), median_life(family), rtol=2e-3)


def test_nor_do_those_of_a_regression():
    model, x = jl.Regression(jl.families.exponential, rate="x"), np.arange(24.0) % 3
    usual = median_life(model, at={"x": 1}, covariates={"x": x})
    assert_allclose(
        median_life(model, 1e-4, at={"x": 3000}, covariates={"x": 2000 + 1000 * x}), usual, rtol=1e-3
    )


@pytest.mark.parametrize("effect", ["ph", "aft"])
@pytest.mark.parametrize("family", [jl.families.exponential, jl.families.weibull], ids=repr)
def test_nor_does_it_under_an_effect(effect, family):
    model, more = (
        jl.Regression(family, **{effect: "x"}),
        {"at": {"x": 1}, "covariates": {"x": np.arange(24.0) % 3}},
    )
    assert_allclose(median_life(model, 60, **more), median_life(model, **more), rtol=2e-3)


def test_a_study_with_weak_priors():
    estimators = {"Bayes": jl.Bayes(jl.WeakPrior(), method="quadrature")}
    study = jl.simulate(
        jl.families.exponential, truth={"rate": 1e-4}, n=30, estimators=estimators, replicates=500
    )
    assert study.table()["mean"].item() == pytest.approx(1e-4 * 30 / 29, rel=0.03)
