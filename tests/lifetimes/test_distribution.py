import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from numpy.testing import assert_allclose
from numpyro.infer import MCMC, NUTS
from scipy import integrate, special, stats
from support import REFERENCE

import jaxlife as jl

F = jl.families


@pytest.mark.quick
@pytest.mark.parametrize("case", REFERENCE["mexed_properties"])
def test_mexed_properties(case):
    d = F.modified_extended_exponential(**dict(zip(("alpha", "lam", "beta"), case["params"], strict=True)))
    assert_allclose(
        [d.mean(), d.var(), d.median(), d.mode()],
        [case[k] for k in ("mean", "variance", "median", "mode")],
        rtol=1e-7,
    )


@pytest.mark.parametrize("shape", [0.1, 0.7, 3.0, 400.0])
@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_weibull_moments_in_any_unit(shape, scale):
    d, twin = F.weibull(shape=shape, scale=scale), stats.weibull_min(shape, scale=scale)
    assert_allclose([d.mean(), d.var()], [twin.mean(), twin.var()], rtol=1e-8)
    for r in (2.5, -shape / 20):
        assert_allclose(d.moment(r), scale**r * special.gamma(1 + r / shape), rtol=1e-8)
    assert_allclose(d.mode(), scale * (1 - 1 / shape) ** (1 / shape) if shape > 1 else 0, rtol=1e-9)


@pytest.mark.parametrize("shape", [1.001, 1.2, 5.0])
def test_a_moment_that_barely_exists(shape):
    assert_allclose(F.lomax(shape=shape, scale=3).mean(), 3 / (shape - 1), rtol=1e-7)


@pytest.mark.parametrize(
    "compute",
    [
        lambda: F.lomax(shape=1, scale=3).mean(),
        lambda: F.lomax(shape=0.2, scale=3).mean(),
        lambda: F.lomax(shape=2, scale=3).var(),
        lambda: F.lomax(shape=0.9, scale=3).mean_residual_life(1.0),
        lambda: F.weibull(shape=1, scale=3).moment(-1),
        lambda: F.inverse_exponential(lam=2).mean(),
    ],
)
def test_a_moment_that_does_not_exist_is_infinite(compute):
    with pytest.warns(jl.InferenceWarning, match="does not exist"):
        assert compute() == np.inf


def test_residual_life_and_failure_rate_average():
    t = np.array([0, 1e-6, 0.5, 3, 400])
    assert_allclose(F.lomax(shape=2.5, scale=3).mean_residual_life(t), (3 + t) / 1.5, rtol=1e-8)
    d = F.weibull(shape=2, scale=3)
    assert_allclose(d.mean_residual_life(t), 1.5 * np.sqrt(np.pi) * special.erfcx(t / 3), rtol=1e-8)
    assert_allclose(d.failure_rate_average(t), t / 9)


def test_unit_family_moments_and_mode():
    d = F.kumaraswamy(a=2, b=0.4)
    assert_allclose(d.mean(), 0.4 * special.beta(1.5, 0.4), rtol=1e-7)
    assert d.mode() == 1
    assert_allclose(F.kumaraswamy(a=2, b=3).mode(), np.sqrt(1 / 5))
    assert_allclose(d.mean_residual_life(0.9), integrate.quad(d.sf, 0.9, 1)[0] / d.sf(0.9), rtol=1e-6)


def test_ends_of_the_support_and_array_shapes():
    d, t = F.weibull(shape=2, scale=3), [-1, 0, np.inf]
    assert (d.pdf(t).tolist(), d.cdf(t).tolist(), d.sf(t).tolist()) == ([0, 0, 0], [0, 0, 1], [1, 1, 0])
    assert d.quantile([0, 1]).tolist() == [0, np.inf]
    assert F.weibull(shape=1, scale=4).pdf(0) == pytest.approx(0.25)
    assert F.weibull(shape=0.5, scale=4).hazard(0) == np.inf
    assert type(d.sf(1)) is float and d.sf(np.ones((2, 3))).shape == (2, 3) and d.sf([]).shape == (0,)
    assert np.isnan(d.sf(np.nan))
    with pytest.raises(ValueError, match="between 0 and 1"):
        d.quantile(95)


@pytest.mark.quick
def test_numpyro_distribution_in_a_users_model():
    times = F.exponential(rate=2).sample(40, seed=0)

    def model():
        rate = numpyro.sample("rate", numpyro.distributions.Gamma(2, 1))
        with numpyro.plate("units", len(times)):
            numpyro.sample("t", F.exponential(rate=rate).to_numpyro(), obs=times)

    for kernel, draws in ((NUTS(model), 1000), (jl.MetropolisWithinGibbs(model), 5000)):
        mcmc = MCMC(
            kernel,
            num_warmup=300,
            num_samples=draws,
            num_chains=2,
            chain_method="vectorized",
            progress_bar=False,
        )
        mcmc.run(jax.random.key(0))
        rate, exact = mcmc.get_samples()["rate"], stats.gamma(42, scale=1 / (1 + times.sum()))
        assert rate.dtype == jnp.float32
        assert abs(rate.mean() - exact.mean()) < 0.15 * exact.std()
        assert rate.std() == pytest.approx(exact.std(), rel=0.1)


def test_numpyro_distribution_samples_and_jits():
    assert F.gamma(shape=2, rate=3).median() == pytest.approx(stats.gamma.median(2) / 3)  # float64 first
    d = F.gamma(shape=2, rate=3).to_numpyro()
    assert isinstance(d, numpyro.distributions.Distribution)
    draws = jax.jit(lambda d, key: d.sample(key, (500,)))(d, jax.random.key(0))
    assert stats.kstest(np.asarray(draws), stats.gamma(2, scale=1 / 3).cdf).pvalue > 0.001
    assert jax.jit(lambda d: d.log_survival(300.0))(d) == pytest.approx(np.log(901) - 900, rel=1e-5)


@pytest.mark.quick
def test_a_distribution_with_known_values_serves_inside_traced_code():
    stress = jl.families.exponential(rate=0.02)
    times = [20.0, 50.0, 80.0]  # so the fitted rate is 0.02 too
    fit = jl.fit(jl.families.exponential, times)
    assert fit.estimate(lambda p: jl.families.exponential(**p).sf(stress.median())) == pytest.approx(0.5)
    assert jax.jit(lambda x: x * stress.mean() * stress.sf(50.0))(2.0) == pytest.approx(100 / np.e)

    def first_use(rate):
        return jl.Family("new", cumhazard=lambda t, rate: rate * t)(rate=rate).logsf(3.0)

    assert jax.jit(jax.grad(first_use))(1.0) == pytest.approx(-3)
