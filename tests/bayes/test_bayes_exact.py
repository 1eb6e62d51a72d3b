"""Lindley, Tierney-Kadane and quadrature against exact answers."""

import functools

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from numpyro.distributions import Gamma, ImproperUniform, Normal, Uniform, constraints
from scipy import special, stats
from support import MODELS, REFERENCE, VAGUE, case_data, first_and_slow, quietly, target_named

import jaxlife as jl

F, D = jl.families, jl.datasets
POSTERIORS = REFERENCE["posteriors"]
REGULAR = ["guinea_pigs", "interval_weibull", "air_conditioning", "mexed_simulated"]
LOSSES = [jl.SquaredError(), *map(jl.Linex, (-0.1, 0.5, 1)), *map(jl.Entropy, (-0.5, 0.5, 1))]


@pytest.mark.parametrize("method", ["lindley", "tierney_kadane"])
@pytest.mark.parametrize(
    "name", [pytest.param(REGULAR[0], marks=pytest.mark.quick), *first_and_slow(REGULAR[1:])]
)
def test_approximations_match_mpmath(name, method):
    with quietly():
        posterior = jl.posterior(*MODELS[name], method=method)
        expected = POSTERIORS[name][method]
        assert_allclose(
            [posterior.estimate(target_named(label)) for label in expected],
            list(expected.values()),
            rtol=1e-6,
        )
    assert posterior.status == ("unreliable" if (name, method) == ("air_conditioning", "lindley") else "ok")


def test_the_typed_density_gives_the_built_ins_answers():
    def logpdf(t, alpha, beta, p, sigma):
        a, z = alpha**beta, (t / sigma) ** p
        return jnp.log(a * (1 + a) * p / t * z) - z - 2 * jnp.log(1 + a - jnp.exp(-z))

    family, data = jl.Family("typed", logpdf=logpdf).fix(alpha=0.1, beta=1), D.guinea_pigs()
    fit, expected = jl.fit(family, data), REFERENCE["guinea_pigs"]
    assert_allclose(
        [*fit.params.values(), *fit.se.values(), fit.estimate(jl.Survival(70))],
        [*expected["mle"], *expected["se"], expected["S(70)"]],
        rtol=1e-6,
    )
    for method in ("lindley", "tierney_kadane"):
        posterior = jl.posterior(family, data, VAGUE, method=method)
        for label in ("p", "sigma", "S(70)"):
            assert posterior.estimate(target_named(label)) == pytest.approx(
                POSTERIORS["guinea_pigs"][method][label], rel=1e-6
            )


def test_the_diagonal_form_is_labelled():
    posterior = jl.posterior(*MODELS["interval_weibull"], method="lindley", diagonal=True)
    expected = POSTERIORS["interval_weibull"]["lindley_paper_diagonal"]
    assert {name: posterior.estimate(name) for name in expected} == pytest.approx(expected, rel=1e-6)
    with pytest.warns(jl.InferenceWarning, match="standard deviation"):  # which needs the covariances
        assert "diagonal form" in posterior.message and "diagonal form" in repr(posterior)


@pytest.mark.parametrize(("name", "status"), [("gompertz", "boundary"), ("kumaraswamy", "unidentified")])
def test_lindley_refuses_without_a_regular_mle(name, status):
    with pytest.warns(jl.InferenceWarning, match="regular MLE"):
        posterior = jl.posterior(*MODELS[name], method="lindley")
    assert posterior.status == status and np.isnan(posterior.estimate("lam"))


@functools.cache
def exact(name):
    return jl.posterior(*MODELS[name], method="quadrature")


@pytest.mark.parametrize("name", [pytest.param(REGULAR[0], marks=pytest.mark.quick), *REGULAR[1:]])
def test_quadrature_matches_the_exact_posterior(name):
    assert exact(name).status == "ok"
    for label, expected in POSTERIORS[name]["exact"].items():
        row = exact(name).summary(target_named(label)).iloc[0]
        assert_allclose(row[["mean", "sd"]], [expected["mean"], expected["sd"]], rtol=1e-5)
        assert row["skewness"] == pytest.approx(expected["skewness"], abs=1e-3)
        if "quantiles" in expected:
            assert_allclose(
                row[["2.5%", "median", "97.5%"]],
                [expected["quantiles"][p] for p in ("0.025", "0.5", "0.975")],
                rtol=1e-4,
            )
        if "hpd95" in expected:
            assert_allclose(exact(name).interval(target_named(label)), expected["hpd95"], rtol=1e-4)
            assert row["mode"] == pytest.approx(expected["mode"], rel=1e-3)


def test_quadrature_on_a_ridge_that_only_the_prior_holds():
    for label, expected in POSTERIORS["kumaraswamy"]["exact"].items():
        wanted = [expected["squared"], *expected["linex"].values(), *expected["entropy"].values()]
        assert_allclose(
            [exact("kumaraswamy").estimate(target_named(label), loss=loss) for loss in LOSSES],
            wanted,
            rtol=1e-5,
        )


@pytest.mark.slow
def test_quadrature_admits_that_a_thin_curved_ridge_defeats_it():
    with pytest.warns(jl.InferenceWarning, match="above the tolerance"):
        assert jl.posterior(*MODELS["gompertz"], method="quadrature").status == "unreliable"


def conjugate(data, loss, shape=3.0, rate=2.0):
    shape, rate = shape + data.kinds["exact"], rate + data.count @ (data.lower - data.entry)
    if isinstance(loss, jl.Linex):
        return shape * np.log1p(loss.h / rate) / loss.h
    w = loss.w if isinstance(loss, jl.Entropy) else -1
    return np.exp(-(special.gammaln(shape - w) - special.gammaln(shape)) / w) / rate


TIMES = F.exponential(rate=1.5).sample(60, seed=3)
SAMPLES = [jl.Data.exact(TIMES), jl.Data.right_censored(np.minimum(TIMES, 1), TIMES < 1)]


@pytest.mark.parametrize("data", SAMPLES, ids=["complete", "censored"])
@pytest.mark.parametrize(
    ("method", "tolerance"),
    [("quadrature", 1e-8), ("tierney_kadane", 1e-4), ("lindley", 3e-3), ("mh", 0.006), ("nuts", 0.01)],
)
def test_the_conjugate_exponential_under_every_loss(method, tolerance, data):
    """The samplers' tolerances are four Monte Carlo errors; the approximations' are their O(1/n^2) terms."""
    posterior = jl.posterior(F.exponential, data, {"rate": Gamma(3, 2)}, method=method)
    assert_allclose(
        [posterior.estimate("rate", loss=loss) for loss in LOSSES],
        [conjugate(data, loss) for loss in LOSSES],
        rtol=tolerance,
    )
    sd = conjugate(data, LOSSES[0]) / np.sqrt(3 + data.kinds["exact"])
    assert posterior.sd("rate") == pytest.approx(sd, rel=1e-7 if method == "quadrature" else 0.05)


def test_marginal_likelihood_density_and_criteria_of_the_conjugate_exponential():
    posterior = jl.posterior(F.exponential, TIMES, {"rate": Gamma(3, 2)}, method="quadrature")
    shape, rate = 63, 2 + TIMES.sum()
    evidence = 3 * np.log(2) - special.gammaln(3) + special.gammaln(shape) - shape * np.log(rate)
    assert posterior.log_marginal_likelihood == pytest.approx(evidence, abs=1e-8)
    curve, twin = posterior.density("rate"), stats.gamma(shape, scale=1 / rate)
    assert_allclose(curve["density"], twin.pdf(curve["value"]), atol=1e-3)
    assert_allclose(posterior.interval("rate", method="equal_tailed"), twin.interval(0.95), rtol=1e-5)
    band = posterior.band("sf", [0.5]).iloc[0]
    assert_allclose(
        band[["estimate", "high", "low"]],
        [(1 + 0.5 / rate) ** -shape, *np.exp(-0.5 * np.array(twin.interval(0.95)))],
        rtol=0.02,
    )
    effective = 120 * (np.log(shape) - special.digamma(shape))
    assert_allclose(
        posterior.dic(),
        [2 * effective - 2 * stats.expon.logpdf(TIMES, scale=rate / shape).sum(), effective],
        atol=0.01,
    )
    penalty = np.sum(special.polygamma(1, shape) + TIMES**2 * shape / rate**2 - 2 * TIMES / rate)
    assert_allclose(
        posterior.waic(),
        [-2 * (stats.lomax.logpdf(TIMES, shape, scale=rate).sum() - penalty), penalty],
        atol=0.01,
    )
    assert stats.kstest(posterior.predict(3)[:, 0], stats.lomax(shape, scale=rate).cdf).pvalue > 0.001


def test_an_infinite_expectation_is_not_passed_off_as_a_number():
    posterior = jl.posterior(F.exponential, [0.3, 0.5], {"rate": Gamma(1, 1)}, method="quadrature")
    for loss in (jl.Linex(-2), jl.Entropy(3)):  # the posterior is Gamma(3, 1.8)
        with pytest.warns(jl.InferenceWarning, match="may be infinite"):
            posterior.estimate("rate", loss=loss)


@pytest.mark.parametrize("method", ["lindley", "tierney_kadane", "quadrature"])
@pytest.mark.parametrize("centre", [-3.0, 0.0, 0.1])
def test_a_target_that_can_be_negative(method, centre):
    logs = np.random.default_rng(0).normal(size=40)
    logs += centre - logs.mean()
    posterior = jl.posterior(F.lognormal.fix(sigma=1), np.exp(logs), {"mu": Normal(1, 10)}, method=method)
    mean, variance = (40 * centre + 0.01) / 40.01, 1 / 40.01
    assert posterior.estimate("mu") == pytest.approx(mean, abs=1e-6)
    assert posterior.estimate(lambda params: 2 * params["mu"]) == pytest.approx(2 * mean, abs=2e-6)
    assert posterior.estimate("mu", loss=jl.Linex(1)) == pytest.approx(mean - variance / 2, abs=2e-4)
    assert posterior.sd("mu") == pytest.approx(np.sqrt(variance), rel=1e-3)
    with pytest.raises(ValueError, match="positive target"):
        posterior.estimate("mu", loss=jl.Entropy(1))


FLAT = ImproperUniform(constraints.positive, (), ())


def test_uniform_and_improper_priors():
    twin = stats.gamma(61, scale=1 / TIMES.sum())
    for method, tolerance in (("quadrature", 1e-8), ("tierney_kadane", 1e-4), ("lindley", 1e-8)):
        assert jl.posterior(F.exponential, TIMES, {"rate": FLAT}, method=method).estimate(
            "rate"
        ) == pytest.approx(twin.mean(), rel=tolerance)
    narrow = {"rate": Uniform(0.5, 1.2)}  # it excludes the MLE
    assert jl.posterior(F.exponential, TIMES, narrow, method="quadrature").estimate("rate") == pytest.approx(
        twin.expect(lb=0.5, ub=1.2, conditional=True), rel=1e-6
    )
    for method, cause in (
        ("lindley", "rules out the MLE of rate"),
        ("tierney_kadane", "regular posterior mode"),
    ):
        with pytest.warns(jl.InferenceWarning, match=cause):
            assert jl.posterior(F.exponential, TIMES, narrow, method=method).status != "ok"


@pytest.mark.parametrize("method", ["quadrature", "nuts"])
def test_an_improper_posterior_is_refused(method):
    with pytest.warns(jl.InferenceWarning, match=r"scale.*improper"):
        posterior = jl.posterior(
            F.weibull, case_data("no_failures.csv"), {"shape": Gamma(2, 1), "scale": FLAT}, method=method
        )
    assert posterior.status == "boundary" and np.isnan(posterior.estimate("scale"))


@pytest.mark.parametrize(
    ("priors", "options", "cause"),
    [
        ({"shape": Gamma(1, 1)}, {}, "no prior for scale"),
        ({"shape": Gamma(1, 1), "scal": Gamma(1, 1)}, {}, "'scal'.*Did you mean 'scale'"),
        ({"shape": Gamma(1, 1), "scale": stats.gamma(1)}, {}, "prior for scale must be a NumPyro"),
        ({"shape": Uniform(-2, -1), "scale": FLAT}, {}, "prior for shape lies"),
        ({"shape": FLAT, "scale": FLAT}, {"method": "tk"}, "Unknown method 'tk'"),
        ({"shape": FLAT, "scale": FLAT}, {"draws": 0}, "draws must be"),
        ({"shape": FLAT, "scale": FLAT}, {"drawz": 10}, "no option 'drawz'"),
    ],
)
def test_mistakes_are_named(priors, options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        jl.posterior(F.weibull, [1, 2, 3], priors, **options)


def test_an_approximation_says_what_it_cannot_give():
    posterior = jl.posterior(*MODELS["guinea_pigs"], method="lindley")
    assert list(posterior.summary().columns) == ["mean", "sd"] and not hasattr(posterior, "draws")
    with pytest.raises(ValueError, match="no intervals"):
        posterior.interval("p")
    with pytest.warns(jl.InferenceWarning, match="LINEX"):
        posterior.estimate("sigma", loss=jl.Linex(1))


@pytest.mark.parametrize("method", ["lindley", "tierney_kadane"])
def test_an_expansion_near_the_edge_of_a_prior_is_unreliable(method):
    """Both give 1.03, and the posterior mean is 0.90."""
    with pytest.warns(jl.InferenceWarning):
        assert (
            jl.posterior(F.exponential, np.ones(30), {"rate": Uniform(0, 1.05)}, method=method).status
            == "unreliable"
        )


def test_tierney_kadane_judges_each_loss():
    posterior = jl.posterior(F.exponential, [1, 2, 4], {"rate": Gamma(0.01, 0.01)}, method="tierney_kadane")
    with pytest.warns(jl.InferenceWarning, match="entropy"):
        posterior.estimate("rate", loss=jl.Entropy(2))  # twice the exact value


def test_infinite_moments_warn():
    model = F.exponential, [1.0], {"rate": Gamma(1, 1)}  # the posterior has shape 2
    with pytest.warns(jl.InferenceWarning, match="standard deviation of Q"):
        jl.posterior(*model, method="quadrature").sd(jl.Quantile(0.5))
    with pytest.warns(jl.InferenceWarning, match="few draws dominate"):
        jl.posterior(*model, method="mh").estimate(lambda params: params["rate"] ** -3)


@pytest.mark.quick
def test_intervals_reach_a_hard_edge_of_the_posterior():
    times = np.linspace(0.1, 1.9, 20)
    rate = stats.gamma(21, scale=1 / 20)  # under a flat prior
    cut = jl.posterior(jl.families.exponential, times, {"rate": Uniform(0, 0.8)}, method="quadrature")
    low, *tails = rate.ppf(np.array([0.05, 0.025, 0.975]) * rate.cdf(0.8))
    assert_allclose(cut.interval("rate"), [low, 0.8], rtol=1e-4)
    assert_allclose(cut.interval("rate", method="equal_tailed"), tails, rtol=1e-5)
    assert_allclose(cut.interval(jl.Survival(1)), np.exp([-0.8, -low]), rtol=1e-4)

    # f(1) = rate exp(-rate) is at most 1/e, where its posterior density has a pole.
    whole = jl.posterior(jl.families.exponential, times, {"rate": Gamma(1, 1e-12)}, method="quadrature")
    rates = rate.ppf((np.arange(100_000) + 0.5) / 100_000)
    assert_allclose(whole.interval(jl.Density(1)), np.quantile(rates * np.exp(-rates), [0.05, 1]), rtol=1e-4)


def test_a_band_by_quadrature_has_no_sampling_noise():
    times, at = np.linspace(0.1, 1.9, 20), np.array([0.0, 0.5, 2.0])
    posterior = jl.posterior(jl.families.exponential, times, {"rate": Gamma(1, 1)}, method="quadrature")
    band, (low, high) = posterior.band("sf", at), stats.gamma.interval(0.95, 21, scale=1 / 21)
    assert_allclose(band["estimate"], (1 + at / 21) ** -21, rtol=1e-6)
    assert_allclose(band[["low", "high"]], np.exp(-np.outer(at, [high, low])), rtol=2e-4)
