"""Users' log-likelihoods that are hard to search or to diagnose, against SciPy from a good start."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy import special as jspecial
from jax.scipy import stats as jstats
from numpy.testing import assert_allclose
from numpyro.distributions import Normal, constraints
from scipy import optimize, special, stats
from support import case_data, quietly, scipy_maximum
from typed import ALPHA_POWER, alpha_power_cdf

import jaxlife as jl

pytestmark = pytest.mark.slow

REAL = constraints.real
UNITS = [1e-9, 1.0, 3e8]
NOISE = np.random.default_rng(2).normal(size=30)


def fitted(model, data):
    with quietly():
        return jl.fit(model, data)


def polished(loss, start):
    return optimize.minimize(loss, start, method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-13}).x


STUDENT = jl.Model(
    "student", loglik=lambda x, df, mu, s: jstats.t.logpdf(x, df, mu, s), constraints={"mu": REAL}
)


@pytest.mark.parametrize("unit", UNITS)
def test_students_t_in_any_units(unit):
    x = 5 + np.random.default_rng(3).standard_t(3, 60)
    expected = polished(lambda p: -stats.t.logpdf(x, *p).sum(), [3, 5, 1])
    fit = jl.fit(STUDENT, unit * x)
    assert_allclose(list(fit.params.values()), expected * [1, unit, unit], rtol=1e-5)


def test_students_t_on_light_tails_tends_to_the_normal():
    x = np.linspace(1, 2, 60)
    fit = fitted(STUDENT, x)
    assert fit.status == "boundary" and "df -> inf" in fit.message
    assert fit.loglik == pytest.approx(stats.norm.logpdf(x, x.mean(), x.std()).sum(), abs=1e-3)


def test_a_negative_binomial_without_overdispersion_tends_to_the_poisson():
    """Differences of log-gammas are noise at r = 1e15, and would let the likelihood rise without bound."""

    def loglik(k, r, m):
        ways = jspecial.gammaln(k + r) - jspecial.gammaln(r) - jspecial.gammaln(k + 1)
        return ways + r * jnp.log(r / (r + m)) + k * jnp.log(m / (r + m))

    model = jl.Model("negative_binomial", loglik=loglik)
    for seed in range(4):
        k = np.random.default_rng(seed).binomial(10, 0.5, 40)
        fit = fitted(model, k)
        assert fit.status == "boundary" and "r -> inf" in fit.message and "m ->" not in fit.message
        assert fit.loglik == pytest.approx(stats.poisson.logpmf(k, k.mean()).sum(), abs=1e-3)


def test_a_lomax_on_a_light_tail_tends_to_the_exponential():
    x = np.linspace(1, 9, 25)
    fit = fitted(jl.Model("lomax", loglik=lambda x, a, s: jnp.log(a / s * (1 + x / s) ** -(a + 1))), x)
    assert fit.status == "boundary" and fit.loglik == pytest.approx(-25 * (np.log(5) + 1), abs=1e-3)


COX_LEWIS = jl.Model(
    "cox_lewis",
    loglik=lambda t, a, b: jnp.sum(a + b * t) - jnp.exp(a) * (jnp.exp(b * t[-1]) - 1) / b,
    constraints={"a": REAL, "b": REAL},
)


@pytest.mark.parametrize("unit", UNITS)
def test_a_formula_that_cancels_near_zero(unit):
    """At b = 1e-20 it expects no failure at all, for any a."""
    t = np.array([5, 40, 43, 175, 389, 712, 747, 795, 1299, 1478]) / 1478
    b = optimize.brentq(lambda b: t.mean() + 1 / b + 1 / np.expm1(-b), -9, -0.01)
    fit = jl.fit(COX_LEWIS, unit * t)
    assert fit.params == pytest.approx({"a": np.log(10 * b / np.expm1(b) / unit), "b": b / unit}, rel=1e-6)


def decay(x, a, k, c, exp=np.exp):
    return c + a * exp(-k * x)


def sigmoid(x, a, k, c, exp=np.exp):
    return a / (1 + exp(-k * (x - c)))


@pytest.mark.parametrize("curve", [decay, sigmoid])
def test_parameters_that_have_an_effect_only_together(curve):
    x, truth = np.linspace(0, 10, 30), [4, 0.8, 5]
    y = curve(x, *truth) + 0.1 * NOISE
    best = optimize.curve_fit(lambda x, *p: curve(x, *p), x, y, truth, xtol=1e-13, ftol=1e-13)[0]
    model = jl.Model(
        curve.__name__,
        loglik=lambda data, a, k, c, sd: jstats.norm.logpdf(data[1], curve(data[0], a, k, c, jnp.exp), sd),
        constraints={"c": REAL},
    )
    for across, up in [(1, 1), (1e6, 1e-7), (1e-5, 1e9)]:
        fit = jl.fit(model, (across * x, up * y))
        expected = best * [up, 1 / across, up if curve is decay else across]
        assert_allclose(list(fit.params.values())[:3], expected, rtol=1e-5)


def test_a_curved_ridge_in_a_sum():
    model = jl.Model("circle", loglik=lambda x, a, b: jnp.sum(jstats.norm.logpdf(x, 0, jnp.hypot(a, b))))
    fit = fitted(model, NOISE)
    assert fit.status == "unidentified" and "a and b" in fit.message
    assert fit.estimate(lambda p: p["a"] ** 2 + p["b"] ** 2) == pytest.approx(np.mean(NOISE**2), rel=1e-6)


def test_the_end_of_a_support_is_not_an_unbounded_likelihood():
    model = jl.Model("uniform", loglik=lambda x, a: jnp.where(x <= a, -jnp.log(a), -jnp.inf))
    fit = fitted(model, [1.0, 2.5, 4.0])
    assert fit.status == "not_converged" and fit.loglik == pytest.approx(-3 * np.log(4), abs=1e-3)


def test_a_kink_is_reached_and_not_called_regular():
    model = jl.Model(
        "laplace", loglik=lambda x, m, s: jstats.laplace.logpdf(x, m, s), constraints={"m": REAL}
    )
    fit = fitted(model, NOISE[:21])
    assert fit.status == "not_converged" and "kink" in fit.message
    assert fit.params["m"] == pytest.approx(np.median(NOISE[:21]), abs=1e-3)


def test_a_pole_and_the_regular_maximum_beside_it():
    def loglik(x, mu, sd):
        return jnp.logaddexp(jstats.norm.logpdf(x, 0, 1), jstats.norm.logpdf(x, mu, sd)) - jnp.log(2)

    x = np.append(NOISE[:15], 4 + NOISE[15:])
    regular = polished(lambda p: -np.sum(np.log(stats.norm.pdf(x) + stats.norm.pdf(x, *p))), [4, 1])
    model = jl.Model("mixture", loglik=loglik, constraints={"mu": REAL})
    assert_allclose(list(jl.fit(model, x).params.values()), regular, rtol=1e-5)
    with pytest.warns(jl.InferenceWarning, match=f"without bound.*local maximum.*mu = {regular[0]:.6g}"):
        assert jl.fit(model, x, start={"mu": x[0], "sd": 1e-9}).status == "boundary"


def test_a_large_sample():
    random = np.random.default_rng(4)
    x = random.normal(2e4, 3e3, 20_000)
    y = random.random(20_000) < special.expit(x / 2e3 - 9)
    model = jl.Model(
        "logistic",
        loglik=lambda data, a, b: -jnp.logaddexp(0, (1 - 2 * data["y"]) * (a + b * data["x"])),
        constraints={"a": REAL, "b": REAL},
    )
    fit = jl.fit(model, {"x": x, "y": y})
    design, p = np.column_stack([np.ones(len(x)), x]), special.expit(fit.params["a"] + fit.params["b"] * x)
    covariance = np.linalg.inv(design.T * p * (1 - p) @ design)
    assert_allclose(fit.cov, covariance, rtol=1e-6)
    assert np.all(np.abs(covariance @ design.T @ (y - p)) < 1e-5 * np.sqrt(np.diag(covariance)))


def genotypes(p):
    return jnp.array([p * p, 2 * p * (1 - p), (1 - p) ** 2])


def test_the_bootstrap_of_a_table_of_counts_takes_its_total_for_n():
    def model(sample):
        return jl.Model(
            "genes", loglik=lambda c, p: c * jnp.log(genotypes(p)), sample=sample, constraints={"p": (0, 1)}
        )

    fit = jl.fit(model(lambda key, n, p: jax.random.multinomial(key, n, genotypes(p))), [300, 500, 200])
    assert_allclose(
        fit.interval("p", method="bootstrap"), stats.binom.ppf([0.025, 0.975], 2000, 0.55) / 2000, atol=3e-3
    )
    fit = jl.fit(model(lambda key, n, p: jax.random.poisson(key, 3 * n * genotypes(p))), [300, 500, 200])
    with pytest.raises(ValueError, match="same shapes for any n"):
        fit.interval("p", method="bootstrap")


def test_whole_numbers_do_not_overflow():
    x = np.array([1_000_000_000, 2_000_000_000, 2_500_000_000, 4_000_000_000])
    model = jl.Model("rayleigh", loglik=lambda x, s: jnp.log(x / s**2) - x**2 / (2 * s**2))
    assert jl.fit(model, x).params["s"] == pytest.approx(np.sqrt(np.mean(1.0 * x * x) / 2))


def test_slips_that_jax_lets_pass():
    groups = jl.Model(
        "groups", loglik=lambda d, a, b: jstats.poisson.logpmf(d["y"], jnp.array([a, b])[d["g"]])
    )
    assert jl.fit(groups, {"g": [0, 1, 1], "y": [1, 2, 4]}).params == pytest.approx({"a": 1, "b": 3})
    with pytest.raises(jl.DataError, match="beyond its end"):
        jl.fit(groups, {"g": [0, 1, 2], "y": [1, 2, 4]})
    line = jl.Model("line", loglik=lambda d, b: -((d["y"] - b * d["x"]) ** 2))
    with pytest.warns(jl.InferenceWarning, match=r"data\['x'\] is a column of shape \(3, 1\)"):
        jl.fit(line, {"x": [[1.0], [2.0], [3.0]], "y": [2.1, 3.9, 6.2]})


def test_likelihoods_of_different_observations_are_not_compared_quietly():
    lagged = jl.Model("lagged", loglik=lambda x, s: jstats.norm.logpdf(x[1:], x[:-1], s))
    with pytest.warns(jl.InferenceWarning, match="one has 30 observations and the other 29"):
        jl.compare([lagged, jl.Model("noise", loglik=lambda x, s: jstats.norm.logpdf(x, 0, s))], NOISE)


@pytest.mark.parametrize("k", [[3, 9, 7, 6, 2, 8, 4, 6, 10, 5], [5, 6, 7, 6, 5, 8, 4, 6, 7, 6]])
def test_rounding_does_not_end_a_profile_interval(k):
    """The binomial limit is within 0.4 of the maximum, or is the supremum."""
    model = jl.Model("beta_binomial", loglik=lambda k, a, b: jstats.betabinom.logpmf(k, 20, a, b))
    low, high = fitted(model, k).interval("a", method="profile")
    assert 0 < low < 50 and high == np.inf


def test_a_prior_that_the_default_range_cuts_off():
    model, prior = jl.Model("mean", loglik=lambda x, mu: -((x - mu) ** 2) / 2), {"mu": Normal(0, 10)}
    with pytest.warns(jl.InferenceWarning, match="positive by default"):
        jl.posterior(model, [-1, 0.5, -0.3, 0.4], prior, method="quadrature")
    assert jl.posterior(model, [9, 9.5, 10, 11.5], prior, method="quadrature").status == "ok"


# Two samples from the alpha power Weibull, whose likelihoods rise until alpha is far beyond 1e100.
FAR_MAXIMUM = """0.467 0.685 0.732 0.752 0.781 0.785 0.789 0.814 0.848 0.908 1.205 1.322 1.428 1.487 1.576 1.974
2.005 2.041 2.496 2.626"""
NO_MAXIMUM = """0.349 0.501 0.508 0.64 0.643 0.685 0.75 0.821 0.829 0.897 0.931 0.994 1.113 1.69 1.906 1.932
1.932 3.059 3.142 4.885"""


def test_a_hessian_that_would_underflow_confirms_no_false_maximum():
    def loglik(times, log_alpha, beta, lam):
        hazard = lam * times**beta
        weibull = np.log(beta * hazard / times) - hazard
        return np.sum(
            np.log(log_alpha) - np.log1p(-np.exp(-log_alpha)) + weibull - log_alpha * np.exp(-hazard)
        )

    far, none = (np.array(sample.split(), float) for sample in (FAR_MAXIMUM, NO_MAXIMUM))
    with quietly():
        found, rising = jl.fit(ALPHA_POWER, far), jl.fit(ALPHA_POWER, none)
    point, value, _ = scipy_maximum(functools.partial(loglik, far), [250, 0.4, 5.7])
    assert found.status == "ok" and found.loglik == pytest.approx(value, abs=1e-8)
    assert np.log(found.params["alpha"]) == pytest.approx(point[0], rel=1e-3) and point[0] > 300
    assert scipy_maximum(functools.partial(loglik, none), [250, 0.3, 5.9])[0][0] > np.log(np.finfo(float).max)
    assert rising.status == "boundary"


def test_a_slow_rise_to_a_maximum_beyond_the_floats_is_not_called_unbounded():
    data = case_data("far_tail_censored_gamma.csv")

    def loglik(log_alpha, beta, lam):
        """For an alpha so large that alpha - 1 is alpha."""
        hazard = lam * data.lower**beta
        logcdf = -log_alpha * np.exp(-hazard)
        logpdf = logcdf + np.log(log_alpha * beta * hazard / data.lower) - hazard
        return data.count @ np.where(data.upper == np.inf, np.log(-np.expm1(logcdf)), logpdf)

    with pytest.warns(jl.InferenceWarning, match="still rising"):
        fit = jl.fit(jl.Family("alpha_power_weibull", cdf=alpha_power_cdf), data)
    alpha, beta, lam = fit.params.values()
    point, highest, _ = scipy_maximum(loglik, [np.log(alpha), beta, lam])
    assert fit.status == "boundary" and fit.loglik == pytest.approx(
        loglik(np.log(alpha), beta, lam), abs=1e-6
    )
    assert fit.loglik < highest < fit.loglik + 100 and point[0] > np.log(np.finfo(float).max)
