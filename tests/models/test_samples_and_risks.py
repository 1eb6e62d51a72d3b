"""Several samples and competing risks, against closed forms and SciPy."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from numpyro.distributions import Gamma
from scipy import integrate, optimize, stats
from support import assert_is_maximum

import jaxlife as jl
from jaxlife import schemes
from jaxlife.core.target_values import target_values
from jaxlife.families import exponential, lognormal, weibull
from jaxlife.numerics.arrays import in_float64
from jaxlife.numerics.runtime.batching import run

MLE = {"MLE": jl.Classical()}
METHODS = ["quadrature", "lindley", "tierney_kadane", "mh", pytest.param("nuts", marks=pytest.mark.slow)]
PAIR = jl.Samples({"strength": exponential, "stress": exponential})
RISKS = jl.CompetingRisks({"a": exponential, "b": exponential})
TIMES = np.random.default_rng(0).exponential(size=60)
CAUSES = np.resize(["a", "a", "b", "", "?", "a"], 60)
MASKED = jl.Data.right_censored(TIMES, CAUSES != "", cause=CAUSES)
TWO = {"strength": 3 * TIMES[:35], "stress": TIMES[35:]}


@in_float64
def value_at(model, target, *values):
    model = model.as_model()
    return run(target_values, model, (target.checked_for(model),), np.array(values, float)).item()


@pytest.mark.quick
def test_a_shared_shape_as_r_fits_it():
    """The fibres of Bader and Priest (1982); computed in R and in SciPy."""
    data = jl.datasets.carbon_fibres_by_length()
    fit = jl.fit(jl.Samples(dict.fromkeys(data, weibull), shared="shape"), data)
    assert fit.params == pytest.approx(
        {"shape": 5.261922267, "mm10:scale": 3.328423133, "mm20:scale": 2.641229244}
    )
    target = jl.StressStrength(stress="mm20", strength="mm10")
    found = [fit.loglik, fit.se["shape"], fit.estimate(target), fit.standard_error(target)]
    assert_allclose(found, [-111.7803506, 0.3363085, 0.7715072814, 0.03420556], rtol=1e-6)
    assert fit.bic == pytest.approx(3 * np.log(132) - 2 * fit.loglik)
    assert fit.distribution_of("mm10").median() == pytest.approx(fit.estimate(jl.Quantile(0.5, of="mm10")))
    assert jl.plots.probability_paper(fit).get_legend_handles_labels()[1] == ["mm10", "mm20", "95% band"]
    plt.close("all")


@pytest.mark.slow
def test_samples_that_share_nothing_are_separate_fits():
    by_density = jl.Family("rayleigh", pdf=lambda t, s: t / s**2 * jnp.exp(-((t / s) ** 2) / 2))
    data = {
        1: jl.datasets.shock_absorber(),
        2: jl.Data([1, 0, 2, 3], [1, 2, 4, np.inf], entry=[0.5, 0, 1, 0]),
    }
    families = {1: weibull.fix(shape=3), 2: by_density}
    fit, each = jl.fit(jl.Samples(families), data), [jl.fit(families[k], data[k]) for k in data]
    assert fit.params == pytest.approx(
        {"1:scale": each[0].params["scale"], "2:s": each[1].params["s"]}, rel=1e-6
    )
    assert fit.loglik == pytest.approx(sum(own.loglik for own in each)) and fit.model.fixed == {"1:shape": 3}


@given(st.floats(-4, 4), st.floats(-5, 1.5), st.floats(-5, 1.5))
def test_stress_strength_of_lognormals_however_narrow(score, first, second):
    sigmas, pair = np.exp([first, second]), jl.Samples({"strength": lognormal, "stress": lognormal})
    found = value_at(pair, jl.StressStrength(), 9 + score * np.hypot(*sigmas), sigmas[0], 9, sigmas[1])
    assert found == pytest.approx(stats.norm.cdf(score), rel=1e-8)


@pytest.mark.parametrize(("s", "k"), [(1, 3), (2, 4), (60, 100)])
def test_s_out_of_k(s, k):
    """At least s outlast the stress if the first k - s + 1 events are not all failures of strengths."""
    alive = np.arange(s, k + 1) * 0.3
    assert value_at(PAIR, jl.StressStrength(s=s, k=k), 0.3, 2) == pytest.approx(
        1 - np.prod(alive / (alive + 2)), 1e-9
    )


@pytest.mark.slow
def test_a_typed_stress_that_ends():
    ending = jl.Family("gpd", sf=lambda t, xi, s: (1 + xi * t / s) ** (-1 / xi), constraints={"xi": (-1, 1)})
    exact = integrate.quad(lambda t: np.exp(-t) * stats.genpareto.pdf(t, -0.4), 0, 2.5)[0]
    pair = jl.Samples({"strength": exponential, "stress": ending})
    assert value_at(pair, jl.StressStrength(), 1, -0.4, 1) == pytest.approx(exact, rel=1e-7)


@pytest.mark.slow
def test_intervals_for_two_samples():
    fit, target = jl.fit(PAIR, TWO), jl.StressStrength()
    odds = TWO["strength"].mean() / TWO["stress"].mean()
    exact = 1 / (1 + 1 / (odds * stats.f.ppf([0.025, 0.975], 70, 50)))
    assert_allclose(fit.interval(target, method="bootstrap", replicates=3000), exact, atol=0.012)
    for end in fit.interval(target, method="profile"):
        ratio = end / (1 - end) / odds
        assert 2 * (60 * np.log((35 / ratio + 25) / 60) + 35 * np.log(ratio)) == pytest.approx(
            stats.chi2.ppf(0.95, 1), 1e-4
        )


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_posteriors_under_masking(method):
    """With one prior rate, the total hazard is a gamma and the first cause's share an independent beta."""
    posterior = jl.posterior(RISKS, MASKED, dict.fromkeys(RISKS.parameters, Gamma(2, 1)), method=method)
    assert posterior.status == "ok"
    assert posterior.estimate("a:rate") == pytest.approx(54 / (1 + TIMES.sum()) * 32 / 44, rel=0.01)
    if method == "quadrature":
        assert posterior.estimate(jl.Incidence(np.inf, of="a")) == pytest.approx(32 / 44, rel=1e-5)
        assert posterior.dic().value == pytest.approx(jl.fit(RISKS, MASKED).aic, abs=0.4)


def test_masked_causes():
    fit, rate = jl.fit(RISKS, MASKED), 50 / TIMES.sum()
    assert fit.params == pytest.approx({"a:rate": 0.75 * rate, "b:rate": 0.25 * rate})
    assert fit.loglik == pytest.approx(50 * np.log(rate) - 50 + 30 * np.log(0.75) + 10 * np.log(0.25))
    share = jl.Incidence(np.inf, of="a")
    assert fit.standard_error(share) == pytest.approx(np.sqrt(0.75 * 0.25 / 40))
    assert_allclose(
        fit.interval(share, method="bootstrap"),
        stats.binom.interval(0.95, 40, 0.75) / np.array(40),
        atol=0.025,
    )
    assert (fit.estimate(jl.Mean()), fit.distribution.median()) == pytest.approx((1 / rate, np.log(2) / rate))
    assert fit.estimate(jl.Survival(1, of="b")) == pytest.approx(np.exp(-0.25 * rate))
    assert_allclose(fit.residuals().lower, rate * TIMES)


WEIBULLS = jl.CompetingRisks({"a": weibull, "b": weibull})


@given(st.floats(-1.5, 4), st.floats(-1.5, 4), st.floats(-2, 2), st.floats(-3, 3))
def test_incidence_however_the_causes_differ(first, second, gap, when):
    shapes, scale, t = np.exp([first, second]), np.exp(gap), np.exp(when)

    def other_survives(log_hazard):
        other = np.minimum(shapes[1] * (log_hazard / shapes[0] - gap), 700)
        return np.exp(log_hazard - np.exp(log_hazard) - np.exp(other))

    top = min(shapes[0] * when, 4)
    marks = np.clip(shapes[0] * (gap + np.array([-20, -3, 0, 2, 4]) / shapes[1]), top - 60, top)
    exact = integrate.quad(other_survives, top - 60, top, points=marks, limit=500, epsabs=1e-16)[0]
    found = value_at(WEIBULLS, jl.Incidence(t, of="a"), shapes[0], 1, shapes[1], scale)
    assert found == pytest.approx(exact, rel=1e-7, abs=1e-13)


@pytest.mark.slow
def test_every_kind_of_row_with_causes():
    lower, upper = TIMES.copy(), np.where(CAUSES == "", np.inf, TIMES)
    lower[::5], upper[1::5] = 0, 2 * upper[1::5]
    entry = np.where(np.arange(60) % 7, 0, TIMES / 2)
    data = jl.Data(lower, upper, entry=entry, cause=CAUSES)
    nodes, weights = np.polynomial.legendre.leggauss(200)

    def loglik(shape, scale, rate):
        def survival(t):
            return np.exp(-((t / scale) ** shape) - rate * t)

        def density(t):
            first = shape / scale * (t / scale) ** (shape - 1)
            return (first * (CAUSES != "b") + rate * (CAUSES != "a")) * survival(t)

        start, u = np.maximum(lower, entry), (nodes[:, None] + 1) / 2
        width = np.where(CAUSES == "", 1, upper - start)
        mass = weights @ (density(start + width * u**6 + 1e-300) * 3 * u**5) * width
        seen = np.where(CAUSES == "", survival(lower), np.where(lower == upper, density(TIMES), mass))
        return np.sum(np.log(seen / survival(entry)))

    model = jl.CompetingRisks({"a": weibull, "b": exponential})
    fit = jl.fit(model, data)
    best = optimize.minimize(lambda p: -loglik(*p), [1, 1, 0.2], method="Nelder-Mead", tol=1e-10)
    assert_allclose([*fit.params.values(), fit.loglik], [*best.x, -best.fun], rtol=1e-6)
    with jax.enable_x64(True):
        prepared = fit.solution.model
        assert prepared.pointwise.of_observations(
            fit.params, prepared.pointwise.observations(data).rows
        ).sum() == pytest.approx(fit.loglik)
        samples = list(prepared.sampler.resample(fit.params, data, 20, 0).samples)
    causes = np.concatenate([sample.cause for sample in samples])
    assert_allclose([np.mean(causes == cause) for cause in ("a", "b", "?")], [1 / 2, 1 / 6, 1 / 6], atol=0.06)


def test_many_distinct_intervals_with_causes():
    """The starts are tried on a few of them. Under a common shape, a cause's share is the same in any interval."""
    random = np.random.default_rng(0)
    first, second = random.weibull(1.5, 400), 1.3 * random.weibull(1.5, 400)
    lower, upper = np.minimum(first, second) * random.uniform([[0.6], [1]], [[1], [1.4]], (2, 400))
    risks = jl.CompetingRisks(dict.fromkeys("ab", jl.families.weibull), shared=["shape"])

    def loglik(shape, a, b):
        rate = a**-shape + b**-shape
        shares = np.where(first < second, a, b) ** -shape / rate
        return np.sum(np.log(shares * (np.exp(-rate * lower**shape) - np.exp(-rate * upper**shape))))

    fit = jl.fit(risks, jl.Data(lower, upper, cause=np.where(first < second, "a", "b")))
    assert_is_maximum(fit, loglik, [1.5, 1, 1.3])


def test_a_cause_without_a_failure_is_a_boundary():
    with pytest.warns(jl.InferenceWarning, match="b:rate -> 0. For the cause b: The data hold no failures"):
        fit = jl.fit(RISKS, jl.Data.exact(TIMES, cause="a"))
    assert fit.status == "boundary" and fit.loglik == pytest.approx(-60 * (1 + np.log(TIMES.mean())))
    with pytest.warns(jl.InferenceWarning, match="a:rate and b:rate are not identified"):
        assert jl.fit(RISKS, jl.Data.exact(TIMES, cause="?")).estimate(jl.Mean()) == pytest.approx(
            TIMES.mean()
        )


def test_survivors_do_not_tell_masked_causes_apart():
    with pytest.warns(jl.InferenceWarning, match="a:rate and b:rate are not identified"):
        fit = jl.fit(RISKS, jl.Data.right_censored([1, 2, 3, 4], [1, 1, 1, 0], cause=["?", "?", "?", None]))
    assert sum(fit.params.values()) == pytest.approx(0.3)


def test_aalen_johansen_as_r_computes_it():
    """summary(survfit(Surv(time, cause) ~ 1), times=c(2000, 5000, 10000))$pstate, survival 3.5.3."""
    estimate = jl.aalen_johansen(jl.datasets.gammopathy())
    rows = estimate.iloc[np.searchsorted(estimate["time"], [2000, 5000, 10000], "right") - 1]
    assert_allclose(rows["death"], [0.1908713693, 0.3734439834, 0.6307053942])
    assert_allclose(rows["progression"], [0.04564315353, 0.19087136929, 0.24896265560])
    masked = jl.aalen_johansen(MASKED)
    assert_allclose(masked["a"] + masked["b"], 1 - jl.kaplan_meier(MASKED)["survival"])
    fit = jl.fit(RISKS, MASKED)
    curve, steps = (line.get_ydata() for line in jl.plots.incidence(fit).lines[:2])
    assert (
        curve[-1] == pytest.approx(fit.estimate(jl.Incidence(TIMES.max(), of="a")))
        and steps[-1] == masked["a"].iloc[-1]
    )
    plt.close("all")


PLANS = [
    schemes.TypeI(0.7),
    schemes.TypeII(6),
    schemes.HybridTypeI(6, 0.7),
    schemes.HybridTypeII(6, 0.7),
    schemes.Progressive([3, 0, 2, 0, 0, 1]),
    schemes.AdaptiveProgressive([3, 0, 2, 0, 0, 1], 0.2),
    schemes.RandomCensoring(exponential(rate=0.5)),
    schemes.LeftCensoring(0.4),
    schemes.Inspection([0.3, 0.8, 2]),
]


@pytest.mark.parametrize("scheme", PLANS, ids=lambda scheme: type(scheme).__name__)
@in_float64
@pytest.mark.slow
def test_a_scheme_run_on_units_agrees_with_its_own_sampler(scheme):
    def summaries(model, truth):
        test = model.as_model().sampler.experiment(truth, 12, scheme, 0)
        rows = test.rows(0, 1500)
        samples = [test.data_of(jax.tree.map(lambda leaf, i=i: leaf[i], rows)) for i in range(1500)]
        assert {data.n for data in samples} == {12}
        return np.array(
            [[data.kinds["right"], data.count @ data.lower, data.lower.max()] for data in samples]
        )

    alike, raced = summaries(exponential, {"rate": 1.0}), summaries(RISKS, {"a:rate": 0.25, "b:rate": 0.75})
    assert np.all(
        np.abs(alike.mean(axis=0) - raced.mean(axis=0)) <= 4 * alike.std(axis=0) * (2 / 1500) ** 0.5
    )


@pytest.mark.parametrize(
    "scheme",
    [schemes.TypeII(30), pytest.param(schemes.Inspection([0.5, 1]), marks=pytest.mark.slow)],
    ids=str,
)
def test_a_study_of_competing_risks(scheme):
    share = jl.Incidence(np.inf, of="a")
    study = jl.simulate(
        RISKS,
        truth={"a:rate": 0.6, "b:rate": 0.4},
        n=40,
        scheme=scheme,
        estimators=MLE,
        targets=share,
        replicates=300,
    )
    for row in study.estimates().head(5).itertuples():
        data = study.data(row.replicate)
        assert row.estimate == pytest.approx(
            data.count @ (data.cause == "a") / (data.count @ (data.cause != ""))
        )
    assert abs(study.table()["bias"][0]) < 4 * study.table()["bias_mcse"][0]


@pytest.mark.slow
def test_studies_of_samples(tmp_path):
    plans = [
        {"strength": schemes.TypeII(15), "stress": schemes.Complete()},
        schemes.Joint(schemes.TypeII(25)),
    ]
    settings = {
        "truth": {"strength:rate": 1, "stress:rate": 1},
        "n": {"strength": 20, "stress": 12},
        "estimators": MLE,
    }
    study = jl.simulate(PAIR, **settings, scheme=plans, replicates=3000, checkpoint=tmp_path)
    table, estimates = study.table(), study.estimates(0)["estimate"].to_numpy().reshape(2, -1)
    assert table[["n", "n of strength", "n of stress"]].iloc[0].tolist() == [32, 20, 12]
    assert np.all(np.abs(table["bias"][:2] - [1 / 14, 1 / 11]) < 4 * table["bias_mcse"][:2])
    assert abs(np.corrcoef(estimates)[0, 1]) < 0.07
    study.save(tmp_path / "study.npz")
    loaded = jl.load_study(tmp_path / "study.npz", family=PAIR, scheme=plans)
    failures = np.array([[data.kinds["exact"] for data in loaded.data(i, 1).values()] for i in range(60)])
    assert set(failures.sum(axis=1)) == {25} and failures[:, 0].mean() == pytest.approx(25 * 20 / 32, abs=0.6)
    alike = jl.simulate(PAIR, **settings | {"n": 12}, replicates=2).data(0)
    assert alike["strength"].n == 12 and not np.allclose(alike["strength"].lower, alike["stress"].lower)


def test_what_is_refused():
    fit, study = jl.fit(PAIR, TWO), {"truth": {"rate": 1}, "estimators": MLE}
    for call, message in [
        (lambda: jl.Samples({"a": weibull}), "two or more"),
        (lambda: jl.Samples({"a": weibull, "b": exponential}, shared=["shape"]), "only a has it"),
        (lambda: jl.Samples({"a": weibull, "b": weibull}, shared=["shap"]), "Did you mean 'shape'"),
        (lambda: jl.fit(PAIR, {"strength": [1, 2]}), "an entry for each of strength and stress"),
        (lambda: jl.fit(PAIR, TWO | {"stress": [1, -2]}), "In the sample stress: .*row 2"),
        (lambda: fit.estimate(jl.Mean()), "choose one of strength and stress"),
        (lambda: fit.estimate(jl.StressStrength(stress="load")), "Unknown sample 'load'"),
        (lambda: fit.estimate(jl.Incidence(1, of="stress")), "needs a CompetingRisks"),
        (lambda: jl.StressStrength(s=3, k=2), "must not exceed"),
        (
            lambda: jl.simulate(exponential, **study, n=9, scheme=schemes.Joint(schemes.TypeII(3))),
            "For one sample",
        ),
        (lambda: jl.simulate(exponential, **study, n=9, covariates={"x": range(9)}), "has no covariates"),
        (lambda: jl.fit(RISKS, TIMES), "need each failure's cause"),
        (lambda: jl.fit(RISKS, jl.Data.exact([1, 2], cause=["a", "c"])), "row 2 .*Unknown cause 'c'"),
        (lambda: jl.Data.exact([1, 2], cause=["a", np.nan]), r"row 2 .*no cause. Write '\?'"),
        (lambda: jl.Data.right_censored([1, 2], [1, 0], cause=["a", "b"]), "row 2 .*has not failed"),
        (
            lambda: jl.likelihood_ratio(jl.fit(exponential, MASKED), jl.fit(RISKS, MASKED)),
            "also a likelihood of the causes",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
