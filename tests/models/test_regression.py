"""Regressions against stored R results, closed forms and SciPy."""

import json
import pickle

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from numpyro.distributions import Gamma, ImproperUniform, Normal, Uniform, constraints
from scipy import optimize, stats
from support import DATA, quietly

import jaxlife as jl
from jaxlife.families import exponential, lognormal, weibull

CASES = json.loads((DATA / "models" / "regressions.json").read_text())["cases"]
MOTORS, USE = jl.datasets.motor_insulation(), {"celsius": 130}
ARRHENIUS = jl.Regression(lognormal, mu="arrhenius(celsius)")
FLAT = ImproperUniform(constraints.real, (), ())
TYPED = jl.Family(
    "typed",
    pdf=lambda t, a, b: a * b * t ** (a - 1) * jnp.exp(-b * t**a),
    cdf=lambda t, a, b: 1 - jnp.exp(-b * t**a),
)

RANDOM = np.random.default_rng(0)
X, BATCH = RANDOM.normal(size=40), np.resize(["b", "a", "c"], 40)
TIMES = np.exp(1 + 0.5 * X + 0.4 * RANDOM.normal(size=40))
LINE = jl.Regression(lognormal, mu="x")
GROUPS = jl.Regression(exponential, rate="batch")


def complete(**covariates):
    return jl.Data.exact(TIMES, covariates=covariates)


def load(file):
    frame = pd.read_csv(DATA / "models" / file)
    return jl.Data(
        frame.lower, frame.upper, count=frame["count"], entry=frame.entry, covariates=frame.iloc[:, 4:]
    )


def values(found):
    return np.array(list(found.values()))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_stored_results(case):
    fit = jl.fit(jl.Regression(getattr(jl.families, case["family"]), **case["formulas"]), load(case["file"]))
    expected = case["expected"]
    assert list(fit.params) == list(expected["params"]) and fit.params == pytest.approx(
        expected["params"], rel=1e-7
    )
    assert fit.se == pytest.approx(expected["se"], rel=1e-5) and fit.loglik == pytest.approx(
        expected["loglik"]
    )
    for each in expected["derived"]:
        kind = jl.Quantile if "quantile" in each else jl.Survival
        target = kind(each.get("quantile", each.get("survival")), at=each["at"])
        assert_allclose(
            [fit.estimate(target), fit.standard_error(target)], [each["value"], each["se"]], rtol=1e-5
        )


@pytest.mark.quick
def test_an_accelerated_test_as_survreg_fits_it():
    """survreg(Surv(time, status) ~ I(11604.518 / (temp + 273.15)), imotor, dist="lognormal"), survival 3.5.3."""
    fit = jl.fit(ARRHENIUS, MOTORS)
    assert_allclose(
        [*values(fit.params)[:2], fit.loglik], [-13.857503514, 0.8552581468, -148.5373062], rtol=1e-7
    )
    assert fit.distribution_at(USE).median() == pytest.approx(47135.13408, rel=1e-7)
    test = jl.likelihood_ratio(jl.fit(lognormal, MOTORS), fit)
    assert test == pytest.approx((38.6572276, 1, stats.chi2.sf(38.6572276, 1)), rel=1e-6)
    summary = fit.summary()
    assert_allclose(summary["p"][:2], 2 * stats.norm.sf(np.abs(values(fit.params) / values(fit.se)))[:2])
    assert np.isnan(summary.at["sigma", "z"]) and np.allclose(np.diag(fit.cov), values(fit.se) ** 2)


@given(st.integers(-9, 9), st.sampled_from([0, 30, 2000, 1e6]))
def test_no_origin_or_unit_matters(decade, origin):
    x = 10.0**decade * (origin + X)
    fit, exact = jl.fit(LINE, complete(x=x)), stats.linregress(X, np.log(TIMES))
    slope = np.array([exact.slope, exact.stderr * 0.95**0.5]) / 10.0**decade
    assert_allclose([fit.params["mu:x"], fit.se["mu:x"]], slope, rtol=1e-7)
    median = jl.Quantile(0.5, at={"x": 10.0**decade * origin})
    assert fit.standard_error(median) / fit.estimate(median) == pytest.approx(
        exact.intercept_stderr * 0.95**0.5
    )


def test_a_square_of_the_year_is_as_good_as_a_centred_one():
    model = jl.Regression(lognormal, mu="x + I(x**2)")
    raw, centred = (jl.fit(model, complete(x=X + origin)) for origin in (1990, 0))
    assert raw.se["mu:I(x ** 2)"] == pytest.approx(centred.se["mu:I(x ** 2)"], rel=1e-6)
    assert_allclose(
        *(fit.interval(jl.Quantile(0.1, at={"x": x})) for fit, x in ((raw, 1991), (centred, 1))), rtol=1e-6
    )


@pytest.mark.slow
def test_every_interval():
    fit, exact = jl.fit(LINE, complete(x=X + 2000)), stats.linregress(X, np.log(TIMES))
    se = exact.stderr * 0.95**0.5
    half = se * np.sqrt(40 * np.expm1(stats.chi2.ppf(0.95, 1) / 40))
    assert_allclose(fit.interval("mu:x", method="profile"), exact.slope + np.array([-half, half]), rtol=1e-6)
    assert_allclose(fit.interval("mu:x", method="bootstrap"), fit.interval("mu:x"), atol=0.3 * se)
    assert jl.plots.contours(fit, "mu:x", "sigma").get_xlim()[0] < exact.slope - half
    plt.close("all")


@pytest.mark.parametrize("method", ["quadrature", "lindley", "tierney_kadane", "mh", "nuts"])
def test_every_bayes_method_on_a_calendar_year(method):
    """With sigma known, the posterior is normal."""
    design, priors = (
        np.column_stack([np.ones(40), X + 2000]),
        {"mu:Intercept": Normal(0, 1e3), "mu:x": Normal(0, 2)},
    )
    covariance = np.linalg.inv(design.T @ design / 0.16 + np.diag([1e-6, 0.25]))
    mean, sd = (covariance @ design.T @ np.log(TIMES) / 0.16)[1], covariance[1, 1] ** 0.5
    posterior = jl.posterior(LINE.fix(sigma=0.4), complete(x=X + 2000), priors, method=method)
    assert posterior.status == "ok" and posterior.estimate("mu:x") == pytest.approx(mean, abs=0.05 * sd)
    assert posterior.sd("mu:x") == pytest.approx(sd, rel=0.04)
    if method == "mh":
        assert posterior.diagnostics()["ess"].min() > 4000
        assert np.median(posterior.predict(1, at={"x": 2000})) == pytest.approx(np.exp(1), rel=0.15)
        assert posterior.waic().value == pytest.approx(posterior.dic().value, abs=2)
        assert posterior.predictive_check(replicates=40)["p_value"].between(0, 1).all()


@pytest.mark.slow
def test_bounded_and_improper_priors():
    data, exact = complete(x=X + 30), stats.linregress(X, np.log(TIMES))
    for priors in ([Uniform(-100, 100), Uniform(-5, 5)], [FLAT, FLAT]):
        posterior = jl.posterior(
            LINE.fix(sigma=0.4), data, dict(zip(LINE.parameters, priors, strict=False)), method="quadrature"
        )
        assert posterior.estimate("mu:x") == pytest.approx(exact.slope, rel=1e-4)
    spared = jl.Data.right_censored(TIMES, BATCH != "c", covariates={"batch": BATCH})
    with quietly():
        names = jl.fit(GROUPS, spared).model.parameters
        assert jl.posterior(GROUPS, spared, dict.fromkeys(names, FLAT), method="mh").status != "ok"
    assert (
        jl.posterior(GROUPS, spared, dict.fromkeys(names, Normal(0, 3)), method="quadrature").status == "ok"
    )


@pytest.mark.parametrize(
    ("family", "effect"),
    [(weibull, "aft"), (weibull, "ph"), (TYPED, "aft"), (TYPED, "ph")],
    ids=str,
)
@pytest.mark.slow
def test_both_effects_are_one_model_in_a_weibull(family, effect):
    data, at = load("heart_programme.csv"), {"year": 1972, "age": 45}
    fit, plain = (
        jl.fit(jl.Regression(f, **{slot: "year + age"}), data)
        for f, slot in ((family, effect), (weibull, "scale"))
    )
    factor = 1 if effect == "aft" else -plain.params["shape"]
    assert fit.params[f"{effect}:year"] == pytest.approx(factor * plain.params["scale:year"], rel=1e-6)
    assert_allclose(*(each.interval(jl.Survival(365, at=at)) for each in (fit, plain)), rtol=1e-6)
    assert_allclose(*(each.distribution_at(at).quantile([0.1, 0.9]) for each in (fit, plain)), rtol=1e-6)


@pytest.mark.slow
def test_every_kind_of_row_under_both_effects():
    lower, upper = TIMES.copy(), TIMES.copy()
    upper[::4], lower[1::4], upper[2::4] = np.inf, 0, 1.5 * TIMES[2::4]
    entry, count, z = np.where(np.arange(40) % 3, 0, TIMES / 2), 1 + np.arange(40) % 3, BATCH == "b"
    data = jl.Data(lower, upper, entry=entry, count=count, covariates={"x": X, "z": 1.0 * z})

    def loglik(mu, sigma, aft, ph):
        base, ratio = stats.lognorm(sigma, scale=np.exp(mu + aft * X)), np.exp(ph * z)
        density = ratio * base.pdf(lower) * base.sf(lower) ** (ratio - 1)
        mass = base.sf(np.maximum(lower, entry)) ** ratio - base.sf(upper) ** ratio
        return count @ np.log(np.where(lower == upper, density, mass) / base.sf(entry) ** ratio)

    model = jl.Regression(lognormal, aft="x", ph="z")
    fit = jl.fit(model, data)
    best = optimize.minimize(lambda p: -loglik(*p), [1, 0.5, 0.5, 0], method="Nelder-Mead", tol=1e-10)
    assert_allclose([*values(fit.params), fit.loglik], [*best.x, -best.fun], rtol=1e-5)
    point = {"mu": 1.0, "sigma": 0.5, "aft:x": 0.3, "ph:z": -0.2}
    assert float(jax.jit(jl.log_likelihood(model, data))(point)) == pytest.approx(
        loglik(*point.values()), rel=1e-5
    )


def test_a_factor_has_a_rate_for_each_level():
    fit = jl.fit(GROUPS, complete(batch=BATCH))
    assert fit.model.parameters == ("rate:Intercept", "rate:batch[T.b]", "rate:batch[T.c]")
    for level in "abc":
        assert fit.distribution_at({"batch": level}).mean() == pytest.approx(TIMES[level == BATCH].mean())
    assert_allclose(fit.residuals().lower, TIMES / [TIMES[level == BATCH].mean() for level in BATCH])
    ordered = jl.fit(GROUPS, complete(batch=pd.Categorical(BATCH, ["c", "unused", "a", "b"])))
    assert ordered.params["rate:Intercept"] == pytest.approx(-np.log(TIMES[BATCH == "c"].mean()))
    held = jl.fit(GROUPS.fix(**{"rate:batch[T.b]": 0}), complete(batch=BATCH))
    assert held.params["rate:Intercept"] == pytest.approx(-np.log(TIMES[BATCH != "c"].mean()))
    assert jl.likelihood_ratio(held, fit).df == 1


@pytest.mark.slow
def test_splines_and_interactions_keep_their_coding():
    data = complete(x=X, batch=BATCH)
    fit = jl.fit(jl.Regression(lognormal, mu="bs(x, df=4) + batch + I(batch == 'a'):center(x)"), data)
    medians = [fit.distribution_at(data.covariates.iloc[[i]]).median() for i in range(3)]
    scores = stats.norm.isf(np.exp(-fit.residuals().lower[:3]))
    assert_allclose(np.log(TIMES[:3] / medians) / fit.params["sigma"], scores, rtol=1e-7)
    with pytest.raises(ValueError, match=r"bs\(x, df=4\).*(bounds|extend)"):
        fit.distribution_at({"x": 9, "batch": "a"})


@pytest.mark.parametrize(
    ("level", "ways"),
    [
        ("c", r"as rate:batch\[T.c\] -> -inf\."),
        ("a", r"as rate:Intercept -> -inf, rate:batch\[T.b\] -> inf and rate:batch\[T.c\] -> inf\."),
    ],
)
def test_a_level_without_a_failure_is_a_boundary(level, ways):
    others = level != BATCH
    with pytest.warns(jl.InferenceWarning, match=f"{ways} No unit with batch = {level} failed"):
        fit = jl.fit(GROUPS, jl.Data.right_censored(TIMES, others, covariates={"batch": BATCH}))
    supremum = -sum(
        np.sum(each == BATCH) * (1 + np.log(TIMES[each == BATCH].mean())) for each in set(BATCH[others])
    )
    assert fit.status == "boundary" and fit.loglik == pytest.approx(supremum, abs=1e-5)


def test_collinear_columns_are_unidentified_and_the_others_are_not():
    data = complete(c=X + 20, f=32 + 1.8 * (X + 20), z=np.arange(40.0))
    with pytest.warns(jl.InferenceWarning, match="mu:Intercept, mu:c and mu:f are not identified"):
        fit = jl.fit(jl.Regression(lognormal, mu="c + f + z"), data)
    plain = jl.fit(jl.Regression(lognormal, mu="c + z"), data)
    assert fit.status == "unidentified" and (fit.aic, fit.se["mu:z"]) == pytest.approx(
        (plain.aic, plain.se["mu:z"])
    )
    on_line = jl.Quantile(0.1, at={"c": 20, "f": 68, "z": 1})
    assert_allclose(fit.interval(on_line), plain.interval(on_line))
    with pytest.warns(jl.InferenceWarning, match="not identified"):
        fit.distribution_at({"c": 20, "f": 70, "z": 1})


@pytest.mark.slow
def test_a_large_sample_with_a_rare_level():
    random = np.random.default_rng(1)
    x, is_rare = random.normal(size=(20_000, 6)), np.arange(20_000) % 7001 == 5
    logs = x.sum(axis=1) + is_rare + 0.1 * random.normal(size=20_000)
    frame = pd.DataFrame(x, columns=list("uvwxyz")).assign(rare=1.0 * is_rare)
    model = jl.Regression(lognormal, mu=" + ".join(frame))
    fit, design = jl.fit(model, jl.Data.exact(np.exp(logs), covariates=frame)), np.c_[np.ones(20_000), frame]
    assert_allclose(values(fit.params)[:-1], np.linalg.lstsq(design, logs)[0], atol=1e-9)
    assert_allclose(
        fit.cov[:-1, :-1], fit.params["sigma"] ** 2 * np.linalg.inv(design.T @ design), atol=1e-12
    )
    with pytest.warns(jl.InferenceWarning, match="as mu:rare -> inf"):
        jl.fit(model, jl.Data.right_censored(np.exp(logs), ~is_rare, covariates=frame))


@pytest.mark.slow
def test_a_typed_formula_is_checked_at_the_rows():
    linear = jl.Family(
        "linear", cumhazard=lambda t, a, b: a * t + b * t**2 / 2, constraints={"a": constraints.real}
    )
    with pytest.warns(jl.InferenceWarning, match="hazard is negative|integrates to more than 1"):
        fit = jl.fit(jl.Regression(linear, a="x"), jl.Data.exact(2 + TIMES**0.5, covariates={"x": X}))
    assert fit.status == "unreliable"


def test_a_study_has_the_exact_law_of_its_estimates(tmp_path):
    frame, truth = pd.DataFrame({"x": X[:12] + 2000}), {"mu:Intercept": -999, "mu:x": 0.5, "sigma": 0.4}
    settings = {"truth": truth, "n": 12, "covariates": frame, "estimators": {"MLE": jl.Classical()}}
    study = jl.simulate(LINE, **settings, replicates=4000, checkpoint=tmp_path)
    slope = study.table().set_index("target").loc["mu:x"]
    assert slope["mse"] == pytest.approx(0.16 / 12 / X[:12].var(), abs=4 * slope["mse_mcse"])
    coverage = 2 * stats.t.cdf(stats.norm.ppf(0.975) * (10 / 12) ** 0.5, 10) - 1
    assert slope["failed"] == 0 and slope["coverage"] == pytest.approx(
        coverage, abs=4 * slope["coverage_mcse"]
    )
    study.save(tmp_path / "study.npz")
    sample = jl.load_study(tmp_path / "study.npz", family=LINE, covariates=frame).data(5)
    assert_allclose(
        values(jl.fit(LINE, sample).params), study.estimates().query("replicate == 5")["estimate"]
    )
    with pytest.raises(ValueError, match="different study"):
        jl.simulate(LINE, **settings | {"covariates": frame + 1}, replicates=4000, checkpoint=tmp_path)
    with pytest.raises(jl.DataError, match="12 rows, but n is 24"):
        jl.simulate(LINE, **settings | {"n": 24})


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", ["bootstrap", "profile", "lindley", "tierney_kadane", "quadrature", "mh", "nuts"]
)
def test_every_estimator_in_a_study_of_a_typed_family(method):
    truth, model = {"b:Intercept": 0.0, "b:x": 0.5}, jl.Regression(TYPED.fix(a=2), b="x")
    estimator = (
        jl.Classical(interval=method, resamples=100)
        if method in ("bootstrap", "profile")
        else jl.Bayes(dict.fromkeys(truth, Normal(0, 10)), method, draws=3000)
    )
    study = jl.simulate(
        model,
        truth=truth,
        n=[60, 64],
        covariates=lambda n: {"x": np.arange(n) % 2},
        scheme=jl.schemes.TypeI(1.2),
        estimators={"it": estimator},
        targets="b:x",
        replicates=6,
    )
    for row in study.estimates().itertuples():
        data = study.data(row.replicate, row.cell)
        failed, exposure = (
            np.bincount(data.covariates["x"], each) for each in (data.upper < np.inf, data.lower**2)
        )
        assert row.status == "ok" and row.estimate == pytest.approx(
            np.diff(np.log(failed / exposure))[0], abs=0.05
        )
        if method in ("lindley", "tierney_kadane"):
            assert np.isnan([row.low, row.high]).all()
        else:
            assert row.high - row.low == pytest.approx(3.92 * np.sum(1 / failed) ** 0.5, rel=0.3)


def test_the_bootstrap_keeps_each_levels_end_of_test():
    fit = jl.fit(ARRHENIUS, MOTORS)
    with jax.enable_x64(True):
        samples = list(fit.solution.model.sampler.resample(fit.params, MOTORS, 200, 0).samples)
    ends, failures = {150: 8064, 170: 5448, 190: 1680, 220: 528}, []
    for data in samples:
        celsius, survived = data.covariates["celsius"], data.upper == np.inf
        assert data.n == 40 and np.all(data.lower[survived] == celsius[survived].map(ends))
        failures.append(data.count @ ~survived)
    expected = 10 * sum(fit.distribution_at({"celsius": c}).cdf(end) for c, end in ends.items())
    assert np.mean(failures) == pytest.approx(expected, abs=0.7)


@pytest.mark.parametrize(
    "header", ["Oven (C)", "a + b", "class", "C", "x`y", "__import__('os').abort()", "50% load [kN]", "np.pi"]
)
@pytest.mark.slow
def test_a_header_is_a_name_whatever_it_holds(header):
    slope = stats.linregress(X, np.log(TIMES)).slope
    assert jl.fit(jl.Regression(lognormal, mu=header), complete(**{header: X})).params[
        f"mu:{header}"
    ] == pytest.approx(slope)
    fit = jl.fit(jl.Regression(lognormal, mu=f"log({header})"), complete(**{header: np.exp(X)}))
    assert (
        fit.params[f"mu:log({header})"] == pytest.approx(slope)
        and fit.distribution_at({header: 1}).mean() > 0
    )


def test_bad_covariates_name_the_row_the_column_or_the_level():
    holed = np.where(np.arange(40) == 6, np.nan, X)
    for formula, covariates, message in [
        ("x", {"x": holed}, r"row 7 .*'x' is missing"),
        ("batch", {"batch": np.where(np.isnan(holed), None, BATCH)}, r"row 7 .*'batch' is missing"),
        ("batch", {"batch": np.where(np.isnan(holed), " ", BATCH)}, r"row 7 .*'batch' is missing"),
        ("x", {"x": [*X[:39], "1,5"]}, r"row 40 .*'1,5', among numbers"),
        ("log(x)", {"x": np.arange(40)}, r"row 1 .*log\(x\) is -inf"),
        ("volt", {"volts": X}, "Unknown column 'volt'.*Did you mean 'volts'"),
        ("x +", {"x": X}, "The formula 'x \\+' cannot be used"),
        ("x ~ x", {"x": X}, "right-hand side"),
        ("x", {"x": pd.date_range("2020", periods=40)}, "Convert them"),
    ]:
        with pytest.raises(ValueError, match=message):
            jl.fit(jl.Regression(lognormal, mu=formula), complete(**covariates))
    assert jl.fit(LINE, complete(x=X, unused=holed)).status == "ok"
    fit = jl.fit(GROUPS, complete(batch=BATCH))
    for at, message in [
        (None, "give at= with a value for 'batch'"),
        ({"batch": "d"}, "Unknown level of batch 'd'"),
        ({"bach": "a"}, "Unknown column 'bach'"),
        ({}, "no value of 'batch'"),
        ({"batch": ["a", "b"]}, "one value of each"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit.estimate(jl.Mean(at=at))
    with pytest.raises(jl.DataError, match="Unknown level of x '3'"):
        jl.fit(jl.Regression(exponential, rate="C(x)"), complete(x=np.arange(40) % 3)).distribution_at(
            {"x": 3}
        )


def test_what_a_regression_refuses():
    fit = jl.fit(LINE, complete(x=X))
    for call, message in [
        (lambda: jl.Regression(weibull, mu="x"), "Unknown parameter of weibull 'mu'"),
        (lambda: jl.Regression(weibull), "needs a formula"),
        (lambda: jl.Regression(weibull.fix(shape=1), shape="x"), "is fixed"),
        (lambda: LINE.fix(mu=1), "has a formula"),
        (lambda: jl.fit(LINE.fix(**{"mu:y": 1}), complete(x=X)), "Unknown parameter.*'mu:y'"),
        (lambda: jl.fit(LINE, TIMES), "needs covariates"),
        (lambda: complete(x=X[1:]), "39 rows, but there are 40"),
        (fit.gof, "one family on one sample"),
        (lambda: jl.fit(lognormal, TIMES).estimate(jl.Mean(at={"x": 1})), "has no covariates"),
        (lambda: jl.likelihood_ratio(fit, jl.fit(lognormal, TIMES)), "must be the smaller"),
        (lambda: jl.likelihood_ratio(jl.fit(lognormal, 2 * TIMES), fit), "different data"),
        (
            lambda: jl.posterior(
                jl.Regression(lognormal, mu="batch"), complete(batch=BATCH), {}, method="quadrature"
            ),
            "works for up to 3 parameters.*'nuts'",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_data_keep_a_copy_of_their_covariates_by_position():
    frame = pd.DataFrame({"x": [1.0, 2.0, 3.0]}, index=[7, 5, 9])
    data = jl.Data.progressive([1, 2, 3], [2, 0, 1], covariates=frame, cause=["a", 2.0, "?"])
    frame["x"] = 0.0
    for each in (data, pickle.loads(pickle.dumps(data))):
        assert each.covariates["x"].tolist() == [1, 2, 3, 1, 3] and each.cause.tolist() == [
            "a",
            "2",
            "?",
            "",
            "",
        ]


def test_figures():
    fit = jl.fit(ARRHENIUS, MOTORS)
    ax = jl.plots.life_stress(fit, at=USE)
    celsius, life = ax.lines[0].get_data()
    assert celsius[0] == 130 and life[0] == pytest.approx(fit.estimate(jl.Quantile(0.1, at=USE)))
    band = ax.collections[0].get_paths()[0].vertices
    assert_allclose(np.unique(band[band[:, 0] == 130, 1]), fit.interval(jl.Quantile(0.1, at=USE)))
    labels = jl.plots.probability_paper(fit, at=USE).get_legend_handles_labels()[1]
    assert labels == [*(f"celsius={c}" for c in (150, 170, 190, 220, 130)), "95% band"]
    residual, hazard = jl.plots.cox_snell(jl.fit(LINE, complete(x=X))).lines[1].get_data()
    assert_allclose(hazard, -np.log1p(-(np.arange(40) + 0.5) / 40))
    assert np.corrcoef(residual, hazard)[0, 1] > 0.95
    with pytest.raises(jl.DataError, match="40 distinct values"):
        jl.plots.probability_paper(jl.fit(LINE, complete(x=X)))
    plt.close("all")


def test_a_formula_that_uses_a_whole_column_has_no_value_at_one_condition():
    fit = jl.fit(jl.Regression(lognormal, mu="I(x - np.mean(x))"), complete(x=X))
    with pytest.raises(jl.DataError, match="uses a whole column"):
        fit.distribution_at({"x": 1})
    centred, plain = (jl.fit(jl.Regression(lognormal, mu=f), complete(x=X)) for f in ("center(x)", "x"))
    assert centred.distribution_at({"x": 1}).mean() == pytest.approx(plain.distribution_at({"x": 1}).mean())


def test_whole_numbers_do_not_overflow():
    x = np.arange(160, 200)
    fit = jl.fit(jl.Regression(lognormal, mu="I(x**2)"), complete(x=x.astype("uint8")))
    assert fit.params["mu:I(x ** 2)"] == pytest.approx(stats.linregress(x**2, np.log(TIMES)).slope)


@pytest.mark.slow
def test_two_levels_without_a_failure_beside_a_ridge():
    lot = np.resize(list("abcd"), 40)
    data = jl.Data.right_censored(TIMES, lot < "c", covariates={"lot": lot, "x": X, "y": 2 * X})
    named = r"as mu:lot\[T.c\] -> inf and mu:lot\[T.d\] -> inf\..*identify: mu:x and mu:y"
    with pytest.warns(jl.InferenceWarning, match=named):
        jl.fit(jl.Regression(lognormal, mu="lot + x + y"), data)


def test_a_profile_interval_is_open_towards_the_boundary():
    with quietly():
        fit = jl.fit(GROUPS, jl.Data.right_censored(TIMES, BATCH != "c", covariates={"batch": BATCH}))
    failures, exposure, other = np.sum(BATCH == "a"), TIMES[BATCH == "a"].sum(), TIMES[BATCH == "c"].sum()
    high = np.log(exposure / other * np.expm1(stats.chi2.ppf(0.95, 1) / 2 / failures))
    assert_allclose(fit.interval("rate:batch[T.c]", method="profile"), [-np.inf, high], rtol=1e-5)
    assert np.isfinite(fit.interval("rate:batch[T.b]", method="profile")).all()


@pytest.mark.slow
def test_a_vague_prior_on_a_far_baseline_is_not_vague():
    priors, data = {"rate": Gamma(0.001, 0.001), "aft:x": Normal(0, 100)}, complete(x=X + 2000)
    with pytest.warns(jl.InferenceWarning) as caught:
        jl.posterior(jl.Regression(exponential, aft="x"), data, priors, method="mh")
    assert "The priors pull" in str(caught[0].message) and "center(x)" in str(caught[0].message)
    model = jl.Regression(exponential, aft="center(x)")
    assert jl.posterior(model, data, {"rate": priors["rate"], "aft:center(x)": Normal(0, 100)}).status == "ok"


@pytest.mark.slow
def test_a_baseline_beyond_the_floats_is_not_called_a_boundary():
    data = complete(year=2000 + X / 2, age=np.arange(40.0))
    with pytest.warns(jl.InferenceWarning, match=r"too small for floating point.*center\(year\)"):
        assert jl.fit(jl.Regression(weibull, aft="year + age"), data).status == "unreliable"
    centred = jl.fit(jl.Regression(weibull, aft="center(year) + age"), data)
    plain = jl.fit(jl.Regression(weibull, scale="year + age"), data)
    assert centred.params["aft:center(year)"] == pytest.approx(plain.params["scale:year"])
