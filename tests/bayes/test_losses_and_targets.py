"""The further losses, joint priors, estimators and targets, against closed forms."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from numpyro.distributions import Gamma
from scipy import integrate, optimize, special, stats
from support import quietly
from typed import LINDLEY_TRUTH, POWER_LINDLEY

import jaxlife as jl

F, G = jl.families, jl.generators
TIMES, PRIOR = stats.expon(scale=2).rvs(40, random_state=1), {"rate": Gamma(2, 3)}
POSTERIOR, MLE = stats.gamma(42, scale=1 / (3 + TIMES.sum())), 1 / TIMES.mean()
LOSSES = {
    jl.SquaredError(): lambda d, g: (d - g) ** 2,
    jl.Linex(2): lambda d, g: np.expm1(2 * (d - g)) - 2 * (d - g),
    jl.Entropy(1.5): lambda d, g: (d / g) ** 1.5 - 1.5 * np.log(d / g) - 1,
    jl.Precautionary(): lambda d, g: (d - g) ** 2 / d,
    jl.Quadratic(): lambda d, g: (d - g) ** 2 / g**2,
    jl.WeightedSquared(): lambda d, g: (d - g) ** 2 / g,
    jl.DeGroot(): lambda d, g: (d - g) ** 2 / d**2,
    jl.SquaredLog(): lambda d, g: np.log(d / g) ** 2,
    jl.Absolute(): lambda d, g: np.abs(d - g),
}


def least_risk(formula, weight=0.0):
    """The estimate and its risk, by minimising the expected loss itself."""
    g = POSTERIOR.ppf((np.arange(200_000) + 0.5) / 200_000)
    best = optimize.minimize_scalar(
        lambda d: weight * formula(d, MLE) + (1 - weight) * formula(d, g).mean(),
        bounds=(0.2, 1),
        options={"xatol": 1e-9},
    )
    return best.x, best.fun


@pytest.mark.parametrize(
    ("method", "of_estimate", "of_risk"),
    [
        ("quadrature", 1e-5, 2e-4),
        *(
            pytest.param(*row, marks=pytest.mark.slow)
            for row in [("mh", 0.01, 0.06), ("lindley", 0.004, 0.15), ("tierney_kadane", 0.002, 0.05)]
        ),
    ],
)
def test_each_estimate_minimises_its_risk(method, of_estimate, of_risk):
    posterior = jl.posterior(F.exponential, TIMES, PRIOR, method=method)
    for loss, formula in LOSSES.items():
        if loss == jl.Absolute() and not posterior.engine.has_distribution:
            with pytest.raises(ValueError, match="no quantiles"):
                posterior.estimate("rate", loss=loss)
            continue
        for weight in (0, 0.03, 0.4):
            own, (estimate, risk) = jl.Balanced(loss, weight) if weight else loss, least_risk(formula, weight)
            assert posterior.estimate("rate", loss=own) == pytest.approx(estimate, rel=of_estimate), own
            assert posterior.risk("rate", loss=own) == pytest.approx(risk, rel=of_risk), own


class KLoss(jl.Loss):
    def estimate(self, g):
        return np.sqrt(g.mean() / g.moment(-1))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "tolerance"), [("quadrature", 2e-3), ("mh", 0.03), ("tierney_kadane", 3e-3), ("lindley", 0.02)]
)
def test_losses_in_a_study(method, tolerance, tmp_path):
    a = 42
    times_rate = {
        jl.Precautionary(): np.sqrt(a * (a + 1)),
        jl.Quadratic(): a - 2,
        jl.WeightedSquared(): a - 1,
        jl.DeGroot(): a + 1,
        jl.SquaredLog(): np.exp(special.digamma(a)),
        KLoss(): np.sqrt(a * (a - 1)),
    } | ({jl.Absolute(): stats.gamma(a).median()} if method in ("quadrature", "mh") else {})
    estimators = {
        "Bayes": jl.Bayes(PRIOR, method, [*times_rate, jl.Balanced(jl.SquaredError(), 0.3)], interval=None)
    }
    study = jl.simulate(
        F.exponential, truth={"rate": 0.5}, n=40, estimators=estimators, replicates=8, checkpoint=tmp_path
    )
    total = study.data(5).lower.sum()
    expected = [
        *(np.array(list(times_rate.values())) / (3 + total)),
        0.3 * 40 / total + 0.7 * a / (3 + total),
    ]
    assert_allclose(study.estimates().query("replicate == 5")["estimate"], expected, rtol=tolerance)


def test_a_loss_that_cannot_be_served():
    with pytest.raises(ValueError, match="absolute needs a quantile"):
        jl.Bayes(PRIOR, "lindley", jl.Absolute())
    with pytest.raises(ValueError, match="weight"):
        jl.Balanced(jl.SquaredError(), 1.5)
    with pytest.raises(ValueError, match="squared log needs a positive target"):
        jl.posterior(F.exponential, TIMES, PRIOR, method="quadrature").estimate(
            lambda p: p["rate"] - 0.5, loss=jl.SquaredLog()
        )


def test_the_failures_of_withdrawn_units():
    posterior = jl.posterior(F.exponential, TIMES, PRIOR, method="quadrature")
    expected = 500 + (3 + TIMES.sum()) / 41 * np.cumsum([1 / 3, 1 / 2, 1])
    assert_allclose(posterior.order_statistics(3, after=500)["mean"], expected, atol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["quadrature", "nuts", "lindley", "tierney_kadane"])
def test_jeffreys_prior_of_the_weibull_is_one_over_its_scale(method):
    data = jl.datasets.carbon_fibres()
    with pytest.warns(jl.InferenceWarning, match="scale .* may be infinite"):  # as its mean is, for any data
        found, written = (
            jl.posterior(F.weibull, data, prior, method=method, draws=1000 if method == "nuts" else 4000)
            for prior in (jl.Jeffreys(), jl.Prior(lambda p: -jnp.log(p["scale"])))
        )
    shape, logs = np.linspace(1, 5, 2001), np.log(data.lower)
    weight = special.softmax(
        99 * np.log(shape) + shape * logs.sum() - 100 * special.logsumexp(np.outer(shape, logs), 1)
    )
    tolerance = {"quadrature": 1e-6, "nuts": 0.01}.get(method, 1e-3)
    assert_allclose([found.estimate("shape"), written.estimate("shape")], weight @ shape, rtol=tolerance)


@pytest.mark.slow
def test_jeffreys_prior_of_a_typed_family_and_under_censoring():
    typed = jl.Family(
        "exponential", pdf=lambda t, m: jnp.exp(-t / m) / m, cdf=lambda t, m: 1 - jnp.exp(-t / m)
    )
    data, m = (
        jl.Data.from_scheme(jl.schemes.TypeI(1), [0.1, 0.3, 0.4, 0.6, 0.7, 0.9], n=10),
        np.geomspace(0.01, 1e4, 20_000),
    )
    for prior, density in (
        (jl.Jeffreys(), 1 / m),
        (jl.Jeffreys(data.scheme), np.sqrt(-np.expm1(-1 / m)) / m),
    ):
        weight = special.softmax(np.log(density) - 5 * np.log(m) - 7 / m)
        assert jl.posterior(typed, data, prior, method="quadrature").estimate("m") == pytest.approx(
            weight @ m, rel=1e-4
        )
    with pytest.raises(jl.FamilyError, match="not identified"):
        jl.posterior(F.modified_exponential, TIMES, jl.Jeffreys())
    with pytest.raises(ValueError, match="threshold moves the support"):
        jl.posterior(G.shifted(F.weibull), TIMES, jl.Jeffreys())


@pytest.mark.slow
def test_an_improper_posterior_under_a_joint_prior_says_so():
    survivors, flat_in_logs = (
        jl.Data.right_censored([1, 2], [0, 0]),
        jl.Prior(lambda p: -jnp.log(p["shape"] * p["scale"])),
    )
    for model in (
        (F.exponential, survivors, jl.Jeffreys()),
        (F.lomax, jl.datasets.air_conditioning(), flat_in_logs),
    ):
        with pytest.warns(jl.InferenceWarning, match="improper"):
            assert jl.posterior(*model, method="quadrature").status != "ok"


@pytest.mark.slow
def test_a_joint_prior_that_is_a_product_gives_the_same_plateau():
    gompertz = jl.Family("gompertz", cumhazard=lambda t, a, b: b / a * (jnp.exp(a * t) - 1))
    vague = jl.Prior(lambda p: sum(-0.999 * jnp.log(x) - 0.001 * x for x in p.values()))
    priors = vague, dict.fromkeys("ab", Gamma(0.001, 0.001))
    joint, apart = (
        jl.posterior(gompertz, jl.datasets.shock_absorber(), each, method="quadrature") for each in priors
    )
    assert joint.estimate("a") == pytest.approx(apart.estimate("a"), rel=1e-4)


@pytest.mark.slow
def test_a_joint_prior_in_a_study_and_its_checkpoint(tmp_path):
    def study(prior):
        estimators = {"Bayes": jl.Bayes(prior, "quadrature")}
        return jl.simulate(
            F.exponential, truth={"rate": 2}, n=10, estimators=estimators, replicates=20, checkpoint=tmp_path
        )

    found = study(jl.Jeffreys())
    assert found.estimates()["estimate"][3] == pytest.approx(1 / found.data(3).lower.mean(), rel=1e-5)
    with pytest.raises(ValueError, match="prior of Bayes changed"):
        study(jl.Prior(lambda p: -p["rate"]))


TARGETS = [
    jl.ReversedHazard(1.5),
    jl.MeanResidualLife(1.5),
    *map(jl.RestrictedMean, (0.2, 1.5, 1e6)),
    *(jl.Variation(), jl.Skewness(), jl.Kurtosis(), jl.Shannon(), jl.Renyi(0.5), jl.Renyi(1), jl.Renyi(3)),
]


def by_scipy(law):
    def area(function, low, high):
        return integrate.quad(function, low, high, epsabs=1e-13, limit=200)[0]

    (mean, variance, skewness, excess), (low, end) = law.stats("mvsk"), law.support()
    return [
        law.pdf(1.5) / law.cdf(1.5),
        area(law.sf, 1.5, end) / law.sf(1.5),
        *(min(t, low) + area(law.sf, min(t, low), t) for t in (0.2, 1.5)),
        *(mean, np.sqrt(variance) / mean, skewness, excess + 3, law.entropy()),
        2 * np.log(area(lambda t: np.sqrt(law.pdf(t)), low, end)),
        law.entropy(),
        -np.log(area(lambda t: law.pdf(t) ** 3, low, end)) / 2,
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "values", "law"),
    [
        (F.weibull, {"shape": 1, "scale": 2}, stats.expon(scale=2)),
        (F.weibull, {"shape": 12, "scale": 1.6}, stats.weibull_min(12, scale=1.6)),
        (F.lognormal, {"mu": 0, "sigma": 1}, stats.lognorm(1)),
        (G.shifted(F.gamma), {"shape": 2, "rate": 1, "threshold": 1}, stats.gamma(2, 1)),
        (jl.Family("lomax", cdf=lambda t, a: 1 - (1 + t) ** -a), {"a": 6}, stats.lomax(6)),
    ],
    ids=["exponential", "narrow", "lognormal", "shifted", "typed"],
)
def test_the_further_targets(family, values, law):
    assert_allclose(jl.properties(family, values, TARGETS).iloc[0, len(values) :], by_scipy(law), rtol=1e-7)


@pytest.mark.slow
def test_targets_that_do_not_exist():
    targets = [jl.RestrictedMean(50), jl.Skewness(), jl.Shannon()]
    with pytest.warns(jl.InferenceWarning, match="no finite skewness and Shannon"):
        found = jl.properties(G.cure(F.exponential), {"rate": 1, "cured": 0.3}, targets)
    assert found["RM(50)"].item() == pytest.approx(0.3 * 50 + 0.7)
    with pytest.warns(jl.InferenceWarning, match="no finite skewness"):
        assert jl.properties(F.lomax, {"shape": 2.5, "scale": 1}, jl.Skewness())["skewness"].item() == np.inf


@pytest.mark.slow
def test_the_further_targets_have_intervals_and_posteriors():
    fit, posterior = (
        jl.fit(F.exponential, TIMES),
        jl.posterior(F.exponential, TIMES, PRIOR, method="quadrature"),
    )
    found = fit.summary([jl.Shannon(), jl.MeanResidualLife(3), jl.RestrictedMean(3)])
    slope = (3 * MLE * np.exp(-3 * MLE) + np.expm1(-3 * MLE)) / MLE
    assert_allclose(found["se"], np.abs([1, 1 / MLE, slope]) / np.sqrt(40), rtol=1e-7)
    shannon = 1 - special.digamma(42) + np.log(3 + TIMES.sum())
    assert posterior.estimate(jl.Shannon()) == pytest.approx(shannon, rel=1e-6)
    assert jl.posterior(F.exponential, TIMES, PRIOR, method="lindley").estimate(
        jl.Shannon()
    ) == pytest.approx(shannon, rel=2e-3)


@pytest.mark.slow
def test_moments_l_moments_and_percentiles():
    data = jl.datasets.carbon_fibres()  # with ties
    t = np.sort(data.lower)
    assert_allclose(
        list(jl.fit(F.gamma, data, method="moments").params.values()),
        t.mean() * np.array([t.mean(), 1]) / t.var(),
    )
    first, second = stats.lmoment(t, [1, 2])
    shape = -1 / np.log2(1 - second / first)
    assert_allclose(
        list(jl.fit(F.weibull, data, method="lmoments").params.values()),
        [shape, first / special.gamma(1 + 1 / shape)],
    )
    best = optimize.least_squares(
        lambda p: t - p[1] * (-np.log1p(-np.arange(1, 101) / 101)) ** (1 / p[0]), [3, 3], ftol=1e-14
    )
    assert_allclose(list(jl.fit(F.weibull, data, method="percentiles").params.values()), best.x, rtol=1e-6)
    with pytest.warns(
        jl.InferenceWarning, match="No member of the family matches"
    ):  # its CV is never below 1
        assert jl.fit(F.lomax, data, method="moments").status != "ok"
    with pytest.raises(jl.DataError, match="needs complete data"):
        jl.fit(F.weibull, jl.datasets.generator_fans(), method="lmoments")


@pytest.mark.slow
def test_a_matched_estimate_that_rules_out_an_observation_says_so():
    times = np.array([1.0, 5.0, 5.1, 5.2, 5.4, 5.7, 6.1, 6.8, 7.5, 9.0])
    with pytest.warns(jl.InferenceWarning, match="outside the support"):
        fit = jl.fit(jl.generators.shifted(F.exponential), times, method="moments")
    assert_allclose(list(fit.params.values()), [1 / times.std(), times.mean() - times.std()], rtol=1e-6)
    assert fit.loglik == -np.inf
    assert "steep" not in fit.message


@pytest.mark.slow
def test_their_standard_errors_match_their_spread():
    estimators = {method: jl.Classical(method, "wald") for method in ("moments", "lmoments", "percentiles")}
    table = jl.simulate(
        POWER_LINDLEY, truth=LINDLEY_TRUTH, n=200, estimators=estimators, replicates=300
    ).table()
    assert_allclose(table["length"] / 3.92, np.sqrt(table["mse"]), rtol=0.15)
    assert not table["failed"].any()


def test_a_rivals_estimator_sees_the_same_samples():
    def by_total_time(data):
        return {"rate": data.kinds["exact"] / (data.lower @ data.count)} if data.kinds["exact"] > 9 else None

    design = {"truth": {"rate": 0.5}, "n": 20, "scheme": jl.schemes.TypeI(2), "replicates": 100}
    with quietly():
        study = jl.simulate(
            F.exponential, estimators={"MLE": jl.Classical(), "own": jl.Estimator(by_total_time)}, **design
        )
    ours, theirs = study.estimates()["estimate"].to_numpy().reshape(2, -1)
    assert 0 < np.isnan(theirs).sum() == study.table()["not_converged"][1] < 20
    assert_allclose(theirs[~np.isnan(theirs)], ours[~np.isnan(theirs)])
    with pytest.raises(TypeError, match="must return a dict with rate"):
        jl.simulate(F.exponential, estimators={"own": jl.Estimator(lambda data: {"scale": 1})}, **design)
