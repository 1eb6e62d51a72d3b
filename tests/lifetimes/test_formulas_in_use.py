"""Typed formulas at values that they were not written for: right, or loud."""

import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from jax.scipy.special import betaln, gammaln
from numpy.testing import assert_allclose
from numpyro.distributions import Gamma, Normal
from scipy import integrate, stats
from support import quietly

import jaxlife as jl

REAL = (-np.inf, np.inf)


def pareto_sf(t, xi, scale):
    return (1 + xi * t / scale) ** (-1 / xi)


def pareto_pdf(t, xi, scale):
    return (1 + xi * t / scale) ** (-1 / xi - 1) / scale


PARETO = {
    "sf": jl.Family("gpd", sf=pareto_sf, constraints={"xi": REAL}),
    "pdf and cdf": jl.Family(
        "gpd", pdf=pareto_pdf, cdf=lambda t, xi, scale: 1 - pareto_sf(t, xi, scale), constraints={"xi": REAL}
    ),
}
LINEAR = jl.Family(
    "linear", cumhazard=lambda t, a, b: a * t + b * t**2 / 2, constraints={"a": REAL, "b": REAL}
)
DEFECTIVE = jl.Family(
    "gompertz",
    cumhazard=lambda t, shape, rate: rate / shape * jnp.expm1(shape * t),
    constraints={"shape": REAL},
)
CURED = jl.Data.right_censored([1, 2, 3, 5, 8, 13, 30], [1] * 6 + [0], count=[1] * 6 + [6])
WEARING = jl.families.weibull(shape=2.6, scale=1.6).sample(60, seed=1)


@pytest.mark.parametrize(
    "typed",
    [pytest.param("sf", marks=pytest.mark.quick), pytest.param("pdf and cdf", marks=pytest.mark.slow)],
)
def test_a_distribution_that_ends(typed):
    """Past the end, the printed survival rises again, turns negative or is NaN, by the shape."""
    for xi, scale in [(-0.5, 1), (-0.8, 1), (-1 / 3, 1e-3), (-0.25, 1e4), (-0.1, 1), (-1.5, 2), (0.3, 1)]:
        member, twin = PARETO[typed](xi=xi, scale=scale), stats.genpareto(xi, scale=scale)
        shares, times = [0.01, 0.5, 0.99, 0.99999], scale * np.array([0.3, 1.1, 3.5, 11, 1e6, np.inf])
        assert_allclose(member.quantile(shares), twin.ppf(shares), rtol=1e-7)
        assert_allclose([member.sf(times), member.pdf(times)], [twin.sf(times), twin.pdf(times)], rtol=1e-6)
        assert_allclose([member.mean(), member.var()], twin.stats(), rtol=1e-5)


def test_a_study_of_a_distribution_that_ends_draws_the_right_samples():
    with quietly():
        study = jl.simulate(
            PARETO["sf"],
            truth={"xi": -0.5, "scale": 1},
            n=100,
            estimators={"MLE": jl.Classical()},
            replicates=64,
        )
    pooled = np.concatenate([study.data(k).lower for k in range(20)])
    assert stats.kstest(pooled, stats.genpareto(-0.5).cdf).pvalue > 0.01
    row = study.table().iloc[0]
    assert row["used"] >= 60 and abs(row["bias"] + 0.04) < 4 * row["bias_mcse"]


def power_function(t, a, end):
    return jnp.where(t < end, jnp.log(a / end) + (a - 1) * jnp.log(t / end), -jnp.inf)


@pytest.mark.parametrize(
    ("family", "twin"),
    [
        (jl.Family("power", logpdf=power_function), lambda a, end: stats.powerlaw(a, scale=end)),
        (
            jl.Family("pareto", sf=lambda t, a, end: jnp.where(t > end, (end / t) ** a, 1.0)),
            lambda a, end: stats.pareto(a, scale=end),
        ),
    ],
    ids=["power function", "Pareto I"],
)
def test_moments_of_a_density_with_a_jump(family, twin):
    for a, end in [(2.5, 3.0), (7.0, 0.02), (3.0, 1.0)]:
        member = family(a=a, end=end)
        assert_allclose([member.mean(), member.var()], twin(a, end).stats(), rtol=1e-8)
        assert member.cdf(twin(a, end).ppf(0.9)) == pytest.approx(0.9, rel=1e-8)
    if family.name == "pareto":
        with pytest.warns(jl.InferenceWarning, match="diverges"):
            assert family(a=0.9, end=2.0).mean() == np.inf


def test_a_negative_hazard_at_the_estimate_wins_no_comparison():
    with pytest.warns(jl.InferenceWarning, match="hazard is negative.*constraints"):
        fit = jl.fit(LINEAR, WEARING)
    assert fit.status == "unreliable" and fit.params["a"] < 0 and np.isnan(fit.loglik)
    with pytest.warns(jl.InferenceWarning, match="hazard is negative"):  # and not "grows without bound"
        jl.fit(LINEAR, WEARING + 3)
    with quietly():
        assert jl.compare([LINEAR, jl.families.exponential], WEARING)["family"].tolist() == [
            "exponential",
            "linear",
        ]


@pytest.mark.parametrize(("a", "b"), [(-0.5, 2.0), (-0.01, 1.0), (1.0, -0.2)])
def test_values_that_give_no_distribution_warn(a, b):
    with pytest.warns(jl.InferenceWarning, match="no distribution"):
        LINEAR(a=a, b=b)


@pytest.mark.parametrize(
    "formula",
    [
        {"hazard": lambda t, a, b: a + b * t},
        {"pdf": lambda t, a, b: (a + b * t) * jnp.exp(-a * t - b * t**2 / 2)},
    ],
    ids=["hazard", "pdf"],
)
def test_a_negative_hazard_shows_in_any_formula(formula):
    family = jl.Family("linear", **formula, constraints={"a": REAL})
    family(a=0.5, b=2.0)
    with pytest.warns(jl.InferenceWarning, match="no distribution"):
        family(a=-0.5, b=2.0)


def test_studies_check_the_truth_and_each_estimate():
    settings = {"n": 30, "estimators": {"MLE": jl.Classical()}, "replicates": 40}
    with quietly():
        study = jl.simulate(LINEAR, truth={"a": 0.1, "b": 2}, **settings)
        fits = [jl.fit(LINEAR, study.data(k)) for k in range(40)]
    negative = [fit.params["a"] < 0 for fit in fits]
    assert 5 < sum(negative) < 35 and [fit.status == "unreliable" for fit in fits] == negative
    assert (study.estimates().query("target == 'a'")["status"] == "unreliable").tolist() == negative
    with pytest.warns(jl.InferenceWarning) as caught:
        jl.simulate(LINEAR, truth={"a": -0.5, "b": 2}, **settings)
    assert "a = -0.5 and b = 2, linear is no distribution" in str(caught[0].message)


def test_a_posterior_that_spreads_over_impossible_values():
    times = LINEAR(a=0.3, b=2).sample(30, seed=2)
    with pytest.warns(jl.InferenceWarning, match="impossible values"):
        jl.posterior(LINEAR, times, {"a": Normal(0, 5), "b": Gamma(2, 1)}, method="lindley")


@pytest.mark.slow
def test_a_hazard_alone_may_leave_units_that_never_fail():
    family = jl.Family("gompertz", hazard=lambda t, a, b: b * jnp.exp(a * t), constraints={"a": REAL})
    fit = jl.fit(family, CURED)
    assert_allclose(list(fit.params.values()), [-0.145350, 0.100045], atol=1e-6)
    a, b = fit.params.values()
    assert_allclose(
        fit.distribution.sf([20, 1e4, np.inf]), np.exp(-b / a * np.expm1(a * np.array([20, 1e4, np.inf])))
    )
    with pytest.warns(jl.InferenceWarning, match="0.5024 of its units never fail"):
        assert fit.distribution.mean() == np.inf
    for a in (1e-9, 1.0, 1e6):
        assert family(a=a, b=2.0).median() == pytest.approx(np.log1p(a * np.log(2) / 2) / a)


@pytest.mark.slow
def test_a_family_that_is_defective_at_its_estimate():
    fit = jl.fit(DEFECTIVE, CURED)
    shape, rate = fit.params.values()
    assert fit.status == "ok" and (shape, rate) == pytest.approx((-0.145350, 0.100045), abs=1e-6)
    member = fit.distribution
    assert (member.sf(np.inf), member.cdf(np.inf)) == pytest.approx((0.502428, 0.497572), abs=1e-6)
    assert_allclose(member.quantile([0.3, 0.9]), [np.log1p(-np.log(0.7) * shape / rate) / shape, np.inf])
    for infinite in (member.mean, member.var, lambda: member.mean_residual_life(20.0)):
        with pytest.warns(jl.InferenceWarning, match="never fail"):
            assert infinite() == np.inf
    root = integrate.quad(
        lambda t: t**-0.5 * rate * np.exp(shape * t - rate / shape * np.expm1(shape * t)), 0, np.inf
    )
    assert member.moment(-0.5) == pytest.approx(root[0], rel=1e-6)
    with pytest.warns(jl.InferenceWarning, match="not finite"):
        assert fit.estimate(jl.Quantile(0.9)) == np.inf
    with quietly():
        assert np.isfinite(fit.interval(jl.Survival(20), method="bootstrap", replicates=50)).all()


def beta_weibull(log_beta):
    def logpdf(t, a, b, shape, scale):
        z = (t / scale) ** shape
        return jnp.log(shape / t * z) - b * z + (a - 1) * jnp.log(1 - jnp.exp(-z)) - log_beta(a, b)

    return jl.Family("beta_weibull", logpdf=logpdf)


@pytest.mark.slow
def test_the_advice_on_cancelling_gamma_functions_works():
    fibres = jl.datasets.carbon_fibres()
    with pytest.warns(jl.InferenceWarning, match="betaln"):
        fit = jl.fit(beta_weibull(lambda a, b: gammaln(a) + gammaln(b) - gammaln(a + b)), fibres)
    assert fit.status == "unreliable" and np.isnan(fit.loglik) and "log1p" not in fit.message
    with quietly():
        fit = jl.fit(beta_weibull(betaln), fibres)
    # It is still rising where the floats end, so the value is a lower bound, and must be a true one.
    assert fit.status == "boundary" and "within reach" in fit.message and fit.loglik >= -141.16966
    with mpmath.workdps(400):
        a, b, shape, scale = map(mpmath.mpf, fit.params.values())
        powers = {t: (t / scale) ** shape for t in fibres.lower.tolist()}
        terms = [
            mpmath.log(shape / t * powers[t])
            - b * powers[t]
            + (a - 1) * mpmath.log1p(-mpmath.exp(-powers[t]))
            for t in fibres.lower.tolist()
        ]
        exact = float(sum(terms) - fibres.n * mpmath.log(mpmath.beta(a, b)))
    assert fit.loglik == pytest.approx(exact, abs=1e-7)
