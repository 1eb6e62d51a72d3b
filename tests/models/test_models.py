"""Models that are no lifetime family, through every method, against closed forms."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.scipy import stats as jstats
from numpy.testing import assert_allclose
from numpyro.distributions import Beta, Gamma, InverseGamma, Normal, constraints
from scipy import optimize, special, stats
from support import quietly

import jaxlife as jl

REAL = constraints.real
METHODS = ["quadrature", "lindley", "tierney_kadane", "mh", "nuts"]
MLE = {"MLE": jl.Classical()}

HOURS = np.linspace(50, 400, 20)
FAULTS = {"hours": HOURS, "count": np.random.default_rng(0).poisson(0.02 * HOURS)}
TOTAL, EXPOSURE = FAULTS["count"].sum(), HOURS.sum()
POISSON = jl.Model(
    "poisson",
    loglik=lambda data, rate: jstats.poisson.logpmf(data["count"], rate * data["hours"]),
    sample=lambda key, n, rate: {
        "hours": (hours := jnp.linspace(50, 400, n)),
        "count": jax.random.poisson(key, rate * hours),
    },
)

NORMAL = jl.Model(
    "normal",
    loglik=lambda x, mu, variance: jstats.norm.logpdf(x, mu, jnp.sqrt(variance)),
    sample=lambda key, n, mu, variance: mu + jnp.sqrt(variance) * jax.random.normal(key, (n,)),
    constraints={"mu": REAL},
)
Z = np.random.default_rng(1).normal(size=40)

LINE = jl.Model(
    "line",
    loglik=lambda data, a, b, sd: jstats.norm.logpdf(data[1], a + b * data[0], sd),
    constraints={"a": REAL, "b": REAL},
)
LOGISTIC = jl.Model(
    "logistic",
    loglik=lambda data, a, b: -jnp.logaddexp(0, (1 - 2 * data["y"]) * (a + b * data["x"])),
    constraints={"a": REAL, "b": REAL},
)
GROWTH = jl.Model(  # it returns a sum
    "growth",
    loglik=lambda data, a, b: jnp.sum(jnp.log(a * b * data["times"] ** (b - 1))) - a * data["end"] ** b,
)
TIMES = np.array([5, 40, 43, 175, 389, 712, 747, 795, 1299, 1478])
BINOMIAL = jl.Model(
    "binomial",
    loglik=lambda data, p: jstats.binom.logpmf(data["k"], data["n"], p),
    sample=lambda key, n, p: {"k": jax.random.binomial(key, n, p), "n": n},
    constraints={"p": (0, 1)},
)


@pytest.mark.quick
def test_a_poisson_rate_and_its_intervals():
    fit, rate = jl.fit(POISSON, FAULTS), TOTAL / EXPOSURE
    loglik, z = stats.poisson.logpmf(FAULTS["count"], rate * HOURS).sum(), stats.norm.ppf(0.975) / TOTAL**0.5
    assert (fit.status, fit.message, fit.model) == ("ok", "", POISSON) and "n = 20: ok" in repr(fit)
    assert_allclose([fit.params["rate"], fit.se["rate"]], [rate, rate / TOTAL**0.5], rtol=1e-8)
    assert_allclose([fit.loglik, fit.bic], [loglik, np.log(20) - 2 * loglik], rtol=1e-12)
    assert_allclose(fit.interval("rate", method="wald"), rate * (1 + np.array([-z, z])), rtol=1e-8)
    assert_allclose(fit.interval("rate"), rate * np.exp([-z, z]), rtol=1e-8)
    ratios = [optimize.brentq(lambda r: r - 1 - np.log(r) - z**2 / 2, *ends) for ends in ((0.1, 1), (1, 9))]
    assert_allclose(fit.interval("rate", method="profile"), rate * np.array(ratios), rtol=1e-6)
    bootstrap = np.array(fit.interval("rate", method="bootstrap", replicates=4000))
    assert_allclose(bootstrap * EXPOSURE, stats.poisson.ppf([0.025, 0.975], TOTAL), atol=1.01)
    assert_allclose(fit.standard_error(lambda p: 1 / p["rate"]), 1 / rate / TOTAL**0.5, rtol=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_a_conjugate_posterior(method):
    posterior = jl.posterior(POISSON, FAULTS, {"rate": Gamma(2, 30)}, method=method)
    shape, rate = 2 + TOTAL, 30 + EXPOSURE
    exact = stats.gamma(shape, scale=1 / rate)
    lindley = (TOTAL + 2 - 30 * TOTAL / EXPOSURE) / EXPOSURE
    tierney_kadane = shape / rate * (shape / (shape - 1)) ** (shape - 0.5) / np.e
    mean = {"lindley": lindley, "tierney_kadane": tierney_kadane}.get(method, exact.mean())
    is_sampled = method in ("mh", "nuts")
    assert posterior.status == "ok"
    error = 4 * posterior.mcse("rate") if is_sampled else 1e-6 * mean
    assert posterior.estimate("rate") == pytest.approx(mean, abs=error)
    assert posterior.sd("rate") == pytest.approx(exact.std(), rel=0.03)
    linex = shape / 200 * np.log1p(200 / rate)
    assert posterior.estimate("rate", loss=jl.Linex(200)) == pytest.approx(linex, rel=6e-3)
    if method not in ("lindley", "tierney_kadane"):
        interval = posterior.interval("rate", method="equal_tailed")
        assert_allclose(interval, exact.interval(0.95), rtol=0.02 if is_sampled else 1e-4)


def test_evidence_information_criteria_and_predictive_checks():
    posterior = jl.posterior(POISSON, FAULTS, {"rate": Gamma(2, 30)}, method="quadrature")
    count, shape, rate = FAULTS["count"], 2 + TOTAL, 30 + EXPOSURE
    constant = np.sum(count * np.log(HOURS) - special.gammaln(count + 1))
    evidence = constant + 2 * np.log(30) + special.gammaln(shape) - shape * np.log(rate)
    assert posterior.log_marginal_likelihood == pytest.approx(evidence, abs=1e-6)
    assert posterior.dic().effective_parameters == pytest.approx(
        2 * TOTAL * (np.log(shape) - special.digamma(shape)), rel=2e-3
    )
    variances = count**2 * special.polygamma(1, shape) + HOURS**2 * shape / rate**2 - 2 * count * HOURS / rate
    density = stats.nbinom.logpmf(count, shape, rate / (rate + HOURS)).sum()
    assert posterior.waic().value == pytest.approx(-2 * (density - variances.sum()), rel=1e-4)
    check = posterior.predictive_check(replicates=300).loc["mean of count"]
    assert check["observed"] == count.mean() and check["replicated"] == pytest.approx(
        shape / rate * HOURS.mean(), rel=0.04
    )


@given(st.integers(-12, 12), st.sampled_from([0, 1, -50, 1e6]))
def test_a_mean_and_a_variance_in_any_units(decade, offset):
    x = 10.0**decade * (offset + Z - Z.mean())
    fit, se = jl.fit(NORMAL, x), x.std() / 40**0.5
    assert fit.status == "ok" and fit.params["mu"] == pytest.approx(x.mean(), abs=1e-6 * se)
    assert_allclose([fit.params["variance"], *fit.se.values()], [x.var(), se, x.var() / 20**0.5], rtol=1e-6)


@given(st.integers(-9, 9), st.integers(-9, 9), st.sampled_from([0, 2000]))
def test_a_line_in_any_units(x_decade, y_decade, origin):
    x, y = 10.0**x_decade * (origin + np.arange(40)), 10.0**y_decade * (3 + 0.2 * np.arange(40) + Z)
    fit, exact = jl.fit(LINE, (x, y)), stats.linregress(x, y)
    assert fit.status == "ok"
    assert_allclose([fit.params["a"], fit.params["b"]], [exact.intercept, exact.slope], rtol=1e-6)
    assert_allclose(
        [fit.se["a"], fit.se["b"]], np.array([exact.intercept_stderr, exact.stderr]) * 0.95**0.5, rtol=1e-5
    )


@given(st.integers(-12, 12))
def test_a_summed_log_likelihood_in_any_units(decade):
    end = 1500 * 10.0**decade
    fit, b = jl.fit(GROWTH, {"times": TIMES * 10.0**decade, "end": end}), 10 / np.log(1500 / TIMES).sum()
    assert fit.status == "ok" and fit.bic == pytest.approx(2 * np.log(10) - 2 * fit.loglik)
    assert_allclose([*fit.params.values(), fit.se["b"]], [10 / end**b, b, b / 10**0.5], rtol=1e-6)


@pytest.mark.parametrize("unit", [1e-7, 1, 1e7])
def test_separation_is_a_boundary_and_overlap_is_not(unit):
    x = np.repeat([-1.0, 2.0], 10) * unit
    with pytest.warns(jl.InferenceWarning, match="No maximum exists.*b -> inf"):
        fit = jl.fit(LOGISTIC, {"x": x, "y": x > 0})
    assert fit.status == "boundary" and fit.loglik == pytest.approx(0, abs=1e-5) and np.isnan(fit.se["b"])
    fit = jl.fit(LOGISTIC, {"x": x, "y": np.r_[np.arange(10) < 2, np.arange(10) < 7]})
    slope, variance = special.logit(0.7) - special.logit(0.2), 1 / 2 + 1 / 8 + 1 / 7 + 1 / 3
    assert_allclose([fit.params["b"], fit.se["b"]], np.array([slope, variance**0.5]) / 3 / unit, rtol=1e-7)


def test_no_events_and_no_spread_are_boundaries():
    with pytest.warns(jl.InferenceWarning, match="rate -> 0"):
        fit = jl.fit(POISSON, FAULTS | {"count": 0 * FAULTS["count"]})
    assert fit.status == "boundary"
    assert_allclose(
        fit.interval("rate", method="profile"), [0, stats.gamma.ppf(0.975, 1) / EXPOSURE], rtol=1e-4
    )
    with pytest.warns(jl.InferenceWarning, match="without bound as variance -> 0"):
        assert jl.fit(NORMAL, np.full(40, 3.0)).loglik == np.inf


@pytest.mark.parametrize("total", [jnp.asarray, jnp.sum], ids=["terms", "sum"])
def test_a_ridge_is_unidentified_and_its_product_is_not(total):
    model = jl.Model(
        "product",
        loglik=lambda data, a, b: total(jstats.poisson.logpmf(data["count"], a * b * data["hours"])),
    )
    with pytest.warns(jl.InferenceWarning, match=r"a and b are not identified.*model\.fix"):
        fit = jl.fit(model, FAULTS)
    plain = jl.fit(POISSON, FAULTS)
    assert (fit.status, fit.n_parameters) == ("unidentified", 1) and fit.aic == pytest.approx(plain.aic)
    assert_allclose(fit.interval(lambda p: p["a"] * p["b"]), plain.interval("rate", method="wald"), rtol=1e-6)
    assert jl.fit(model.fix(a=4), FAULTS).params == pytest.approx({"b": TOTAL / EXPOSURE / 4})


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_a_constant_covariate_is_unidentified(unit):
    with pytest.warns(jl.InferenceWarning, match="a and b are not identified"):
        fit = jl.fit(LINE, (np.full(40, unit), Z / unit))
    assert fit.status == "unidentified" and fit.params["sd"] == pytest.approx(Z.std() / unit)


@pytest.mark.parametrize("method", [*METHODS[:-1], pytest.param("nuts", marks=pytest.mark.slow)])
def test_a_real_parameter_has_its_posterior_in_large_units(method):
    x, priors = 1e6 * (5 + Z), {"mu": Normal(4e6, 2e6), "variance": InverseGamma(3, 2e12)}
    options = {"proposal_scale": {"mu": 4e5, "variance": 0.5}} if method == "mh" else {}
    posterior = jl.posterior(NORMAL, x, priors, method=method, **options)
    mu = np.linspace(3e6, 7e6, 4001)  # the variance is integrated exactly
    scale = 2e12 + ((x[:, None] - mu) ** 2).sum(axis=0) / 2
    weight = special.softmax(stats.norm.logpdf(mu, 4e6, 2e6) - 23 * np.log(scale))
    mean = weight @ mu
    sd, tolerance = np.sqrt(weight @ (mu - mean) ** 2), 1e-5 if method == "quadrature" else 0.07
    assert posterior.status == "ok" and posterior.estimate("mu") == pytest.approx(mean, abs=tolerance * sd)
    assert posterior.sd("mu") == pytest.approx(sd, rel=tolerance)
    assert posterior.estimate("variance") == pytest.approx(weight @ scale / 22, rel=tolerance / 4)


@pytest.mark.slow
def test_totals_are_data_too():
    data = {"k": 7, "n": 20}
    posterior = jl.posterior(BINOMIAL, data, {"p": Beta(2, 3)}, method="quadrature")
    assert posterior.estimate("p") == pytest.approx(9 / 25, rel=1e-6)
    assert posterior.dic().effective_parameters == pytest.approx(
        14 * (np.log(9) - special.digamma(9))
        + 26 * (np.log(16) - special.digamma(16))
        - 40 * (np.log(25) - special.digamma(25)),
        rel=2e-3,
    )
    with pytest.raises(ValueError, match="WAIC needs a term for each observation"):
        posterior.waic()
    fit = jl.fit(BINOMIAL, data)
    assert np.isnan([fit.bic, fit.aicc, fit.hqic]).all()
    assert_allclose(
        fit.interval("p", method="bootstrap", level=0.8, replicates=8000),
        stats.binom.ppf([0.1, 0.9], 20, 0.35) / 20,
        rtol=1e-6,
    )


def test_a_study_has_the_exact_bias_and_coverage():
    study = jl.simulate(NORMAL, truth={"mu": -3e8, "variance": 4e10}, n=10, estimators=MLE, replicates=8000)
    mu, variance = study.table().to_dict("records")
    coverage = 2 * stats.t.cdf(stats.norm.ppf(0.975) * 0.9**0.5, 9) - 1
    assert mu["failed"] == 0 and mu["coverage"] == pytest.approx(coverage, abs=4 * mu["coverage_mcse"])
    assert mu["mse"] == pytest.approx(4e9, abs=4 * mu["mse_mcse"])
    assert variance["bias"] == pytest.approx(-4e9, abs=4 * variance["bias_mcse"])


ESTIMATORS = {
    **{name: jl.Classical(interval=name, resamples=50) for name in ("wald", "profile", "bootstrap")},
    **{name: jl.Bayes({"rate": Gamma(2, 30)}, name, draws=2000) for name in METHODS},
}


@pytest.mark.parametrize("name", ESTIMATORS)
@pytest.mark.slow
def test_every_estimator_in_a_study(name):
    study = jl.simulate(
        POISSON, truth={"rate": 0.02}, n=20, estimators={name: ESTIMATORS[name]}, replicates=12
    )
    totals, found = np.array([study.data(i)["count"].sum() for i in range(12)]), study.estimates()
    exact = (totals + 2) / (EXPOSURE + 30) if name in METHODS else totals / EXPOSURE
    assert_allclose(
        found["estimate"],
        exact,
        rtol={"mh": 0.02, "nuts": 0.02, "lindley": 1e-3, "tierney_kadane": 1e-4}.get(name, 1e-5),
    )
    assert set(found["status"]) == {"ok"}
    if name not in ("lindley", "tierney_kadane"):
        assert_allclose(found["high"] - found["low"], 3.92 * np.sqrt(totals) / EXPOSURE, rtol=0.35)


def test_a_study_counts_boundaries_resumes_and_reopens(tmp_path):
    def run(model=POISSON, **options):
        with quietly():
            return jl.simulate(model, truth={"rate": 2e-4}, n=20, estimators=MLE, replicates=200, **options)

    study = run(checkpoint=tmp_path, chunk_size=64)
    totals = np.array([study.data(i)["count"].sum() for i in range(200)])
    assert study.estimates()["status"].tolist() == np.where(totals == 0, "boundary", "ok").tolist()
    assert 50 < np.sum(totals == 0) < 110
    pd.testing.assert_frame_equal(run().estimates(), run(checkpoint=tmp_path).estimates())
    doubled = jl.Model(
        "poisson",
        loglik=lambda data, rate: -2 * rate * data["hours"],
        sample=lambda key, n, rate: {"hours": jnp.ones(n)},
    )
    with pytest.raises(ValueError, match="different study"):
        run(doubled, checkpoint=tmp_path)
    study.save(tmp_path / "study.npz")
    assert_allclose(
        jl.load_study(tmp_path / "study.npz", family=POISSON).data(7)["count"], study.data(7)["count"]
    )


def test_a_known_parameter_in_a_study():
    study = jl.simulate(
        NORMAL, truth={"mu": 1, "variance": 2}, known="mu", n=10, estimators=MLE, replicates=5
    )
    assert_allclose(
        study.estimates()["estimate"], [np.mean((study.data(i) - 1) ** 2) for i in range(5)], rtol=1e-8
    )


def test_a_model_agrees_with_a_family_and_is_compared_with_it():
    data = jl.datasets.shock_absorber()

    def loglik(data, shape, scale):
        z = data.lower / scale
        return data.count * (
            jnp.where(data.upper < jnp.inf, jnp.log(shape / scale * z ** (shape - 1)), 0) - z**shape
        )

    model = jl.Model("by_hand", loglik=loglik)
    table = jl.compare([jl.families.exponential, model, jl.families.weibull], data).set_index("family")
    assert table.index[-1] == "exponential" and table.at["by_hand", "aic"] == pytest.approx(
        table.at["weibull", "aic"]
    )
    assert_allclose(jl.fit(model, data).cov, jl.fit(jl.families.weibull, data).cov, rtol=1e-6)


def test_data_come_as_frames_lists_and_pytrees_and_are_copied():
    frame, expected = pd.DataFrame(FAULTS), jl.fit(POISSON, FAULTS).params
    as_lists = {name: column.tolist() for name, column in FAULTS.items()}
    assert jl.fit(POISSON, frame).params == jl.fit(POISSON, as_lists).params == expected

    @jax.tree_util.register_dataclass
    @dataclass
    class Grouped:
        group: list
        x: np.ndarray

    means = jl.Model("means", loglik=lambda data, a, b: -((data.x - jnp.stack([a, b])[data.group]) ** 2) / 2)
    fit = jl.fit(means, Grouped([0, 1, 1], x := np.array([1.0, 2.0, 4.0])))
    x[:] = 0
    assert fit.params == pytest.approx({"a": 1, "b": 3}) and fit.data.x.tolist() == [1, 2, 4]


def test_the_log_likelihood_is_traceable():
    function = jl.log_likelihood(NORMAL.fix(variance=4), Z)
    assert float(jax.grad(function)({"mu": 1.0})["mu"]) == pytest.approx(np.sum(Z - 1) / 4, rel=1e-5)
    with pytest.raises(jl.FamilyError, match="needs a value for mu"):
        function({})


@pytest.mark.parametrize("start", [{"m": 123.45}, lambda x: {"m": 123 + x[0]}], ids=["dict", "function"])
def test_a_start_finds_a_narrow_region(start):
    def loglik(x, m):
        return jnp.log(0.01 - (m - 123 - x) ** 2)

    with pytest.raises(jl.FamilyError, match=r"NaN or infinite at every start.*give a `start`"):
        jl.fit(jl.Model("narrow", loglik=loglik), [0.44, 0.48])
    assert jl.fit(jl.Model("narrow", loglik=loglik, start=start), [0.44, 0.48]).params["m"] == pytest.approx(
        123.46
    )
    assert jl.fit(jl.Model("narrow", loglik=loglik), [0.44, 0.48], start={"m": 123.45}).params[
        "m"
    ] == pytest.approx(123.46)


def test_what_has_no_meaning_says_why():
    fit, priors = jl.fit(POISSON, FAULTS), {"rate": Gamma(2, 30)}
    posterior = jl.posterior(POISSON, FAULTS, priors, method="quadrature")
    study = {"truth": {"rate": 1}, "n": 20, "estimators": MLE}
    calls = [
        *(
            lambda target=target: fit.estimate(target)
            for target in (jl.Survival(1), jl.Quantile(0.5), jl.Mean())
        ),
        *(
            lambda plot=plot: plot(fit)
            for plot in (jl.plots.fitted, jl.plots.pp, jl.plots.qq, jl.plots.probability_paper)
        ),
        lambda: fit.distribution,
        lambda: fit.band("sf", [1]),
        fit.gof,
        lambda: jl.fit(POISSON, FAULTS, method="mps"),
        lambda: posterior.estimate(jl.Hazard(1)),
        lambda: posterior.band("sf", [1]),
        lambda: posterior.predict(3),
        lambda: posterior.order_statistics(3),
        lambda: posterior.plugin_quantiles(3),
        lambda: jl.plots.predictive_qq(posterior),
        lambda: jl.plots.shapes(POISSON, [{"rate": 1}]),
        lambda: jl.simulate(POISSON, **study, targets=jl.Survival(1)),
        lambda: jl.simulate(POISSON, **study | {"estimators": {"LS": jl.Classical("ls")}}),
    ]
    for call in calls:
        with pytest.raises(ValueError, match="needs a lifetime distribution, and the model poisson"):
            call()
    with pytest.raises(ValueError, match="censors lifetimes"):
        jl.simulate(POISSON, **study, scheme=jl.schemes.TypeI(1))
    with pytest.raises(ValueError, match="growth has no sampler"):
        jl.fit(GROWTH, {"times": TIMES * 1.0, "end": 1500.0}).interval("b", method="bootstrap")
    with pytest.raises(ValueError, match="growth has no sampler"):
        jl.simulate(GROWTH, truth={"a": 1, "b": 1}, n=5, estimators=MLE)


def test_figures_of_parameters():
    fit = jl.fit(NORMAL, 1e6 * Z)
    x = jl.plots.contours(fit).get_xlim()
    assert_allclose(x, fit.interval("mu", method="profile", level=0.999), rtol=1e-6)
    assert jl.plots.profile(fit, "mu").lines[0].get_ydata().max() == pytest.approx(fit.loglik, abs=0.01)
    plt.close("all")


def test_a_bootstrap_notices_a_sampler_of_another_experiment():
    with pytest.warns(jl.InferenceWarning, match=r"makes data\['hours'\] unlike those observed"):
        jl.fit(POISSON, FAULTS | {"hours": 2 * HOURS}).interval("rate", method="bootstrap", replicates=20)
    short = jl.Model("short", loglik=lambda x, m: -((x - m) ** 2), sample=lambda key, n, m: jnp.full(3, m))
    with pytest.raises(ValueError, match="makes no data set like this one"):
        jl.fit(short, [1.0, 2.0]).interval("m", method="bootstrap")


@pytest.mark.parametrize(
    ("loglik", "message"),
    [
        (lambda x, a: jnp.log(-a) + x, "NaN or infinite at every start"),
        (lambda x, a: -np.exp(a * x), "numpy, scipy or math.*cannot trace"),
        (lambda x, a: -a if a > 1 else a, "Python `if`"),
        (lambda x, a: -a * x[x > 1], "selects entries by a condition"),
        (lambda x, a: x.missing, "AttributeError"),
        (lambda x, a: (a, x), "must return an array"),
        (lambda x, a: jnp.log(jax.scipy.special.betainc(a, 1.0, x / 4)), "Differentiating the loglik"),
    ],
)
def test_a_log_likelihood_that_cannot_serve(loglik, message):
    with pytest.raises(jl.FamilyError, match=message):
        jl.fit(jl.Model("bad", loglik=loglik), [1.0, 2.0])


def test_bad_definitions_and_data():
    def loglik(x, a):
        return -a * x

    for options, message in [
        ({"loglik": lambda x, *p: x}, "must name its parameters"),
        ({"constraints": {"b": REAL}}, "Unknown parameter of bad 'b'"),
        ({"start": {"a": -1}}, r"a must lie in \(0, inf\)"),
        ({"sample": lambda key, n, b: b}, "name different parameters"),
        ({"start": lambda x: {"b": x[0]}}, "Unknown parameter 'b'"),
    ]:
        with pytest.raises(jl.FamilyError, match=message):
            jl.fit(jl.Model("bad", **{"loglik": loglik} | options), [1.0])
    by_numpy = jl.Model(
        "bad", loglik=loglik, sample=lambda key, n, a: np.random.default_rng(0).exponential(a, n)
    )
    with pytest.raises(jl.FamilyError, match="The sample of 'bad'"):
        jl.simulate(by_numpy, truth={"a": 1}, n=5, estimators=MLE)
    with pytest.raises(jl.FamilyError, match=r"There are NaNs in data\['hours'\]"):
        jl.fit(POISSON, FAULTS | {"hours": np.ma.masked_less(HOURS, 60)})
    for data, message in [
        ("file.csv", "must be real numbers"),
        ([], "empty"),
        (pd.DataFrame({"x": ["a"]}), "column 'x'"),
    ]:
        with pytest.raises(jl.DataError, match=message):
            jl.fit(POISSON, data)
