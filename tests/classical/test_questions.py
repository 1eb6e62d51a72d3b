"""Combined targets, one-sided bounds, predictions and forecasts, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from numpyro.distributions import Gamma, Normal
from scipy import stats

import jaxlife as jl

INF = np.inf
# Exponential lives in two arms: each rate is failures over exposure, and its log has the variance 1 / failures.
TIMES, ARMS = np.array([1.0, 2, 3, 6, 4, 8, 12, 16, 20]), [*"AAAA", *"BBBBB"]
DATA = jl.Data.exact(TIMES, covariates={"arm": ARMS})
RATE, FAILURES = {"A": 4 / 12, "B": 5 / 60}, {"A": 4, "B": 5}
A, B, Z = {"arm": "A"}, {"arm": "B"}, stats.norm.ppf(0.975)
MODEL = jl.Regression(jl.families.exponential, ph="arm")


@pytest.fixture(scope="module")
def fit():
    return jl.fit(MODEL, DATA)


@pytest.fixture(scope="module")
def exact_posterior():
    """The posterior of the rate is Gamma(11, 75)."""
    return jl.posterior(jl.families.exponential, TIMES, {"rate": Gamma(2, 3)}, method="quadrature")


@pytest.mark.parametrize(
    "ratio",
    [
        jl.Parameter("ph:arm[T.B]").exp(),
        jl.Hazard(2, at=B) / jl.Hazard(2, at=A),
        (jl.Quantile(0.5, at=B) / jl.Quantile(0.5, at=A)) ** -1,
        (jl.Mean(at=A).log() - jl.Mean(at=B).log()).exp().named("ratio"),
        np.float64(2) ** (jl.Parameter("ph:arm[T.B]") / np.log(2)),
    ],
    ids=repr,
)
def test_a_hazard_ratio_by_any_route(fit, ratio):
    assert fit.estimate(ratio) == pytest.approx(0.25)
    assert_allclose(fit.interval(ratio), 0.25 * np.exp(np.array([-Z, Z]) * np.sqrt(1 / 4 + 1 / 5)), rtol=1e-6)
    assert_allclose(
        fit.interval(ratio, method="profile"), np.exp(fit.interval("ph:arm[T.B]", method="profile")), 1e-5
    )


def test_the_ratios_of_a_summary(fit):
    row = fit.summary(ratios=True).loc["ph:arm[T.B]", ["ratio", "ratio_low", "ratio_high"]]
    assert_allclose(row, [0.25, *fit.interval(jl.Parameter("ph:arm[T.B]").exp())])


def test_labels_and_ranges(fit):
    a, b = jl.Parameter("a"), jl.Parameter("b")
    assert [x.label for x in ((a + b) * 2, a - (b - 1), 1 / (a * b), -(a**2))] == [
        "(a + b) * 2",
        "a - (b - 1)",
        "1 / (a * b)",
        "-a^2",
    ]
    assert_allclose(
        fit.interval(1 - jl.Survival(3, at=A)), 1 - np.array(fit.interval(jl.Survival(3, at=A)))[::-1]
    )


def test_a_standardised_difference_of_restricted_means(fit):
    frame = pd.DataFrame({"arm": ARMS, "note": "x"})
    gain = jl.Average(jl.RestrictedMean(5, at=B), over=frame) - jl.Average(
        jl.RestrictedMean(5, at=A), over=frame
    )
    area = {arm: -np.expm1(-5 * rate) / rate for arm, rate in RATE.items()}
    variance = sum((5 * np.exp(-5 * RATE[arm]) - area[arm]) ** 2 / FAILURES[arm] for arm in "AB")
    assert_allclose(
        [fit.estimate(gain), fit.standard_error(gain)], [area["B"] - area["A"], variance**0.5], 1e-6
    )
    weighted = jl.Average(
        jl.Survival("t"), over={"arm": [*"ABA"], "t": [1, 2, 1], "w": [1, 2, 5]}, weights="w"
    )
    assert fit.estimate(weighted) == pytest.approx(0.75 * np.exp(-RATE["A"]) + 0.25 * np.exp(-2 * RATE["B"]))


def test_the_life_of_a_unit_that_has_survived():
    fit = jl.fit(jl.families.weibull, TIMES)
    law = stats.weibull_min(fit.params["shape"], scale=fit.params["scale"])
    assert fit.estimate(jl.Survival(9, given=4)) == pytest.approx(law.sf(9) / law.sf(4))
    assert fit.estimate(jl.Quantile(0.3, given=400)) == pytest.approx(law.isf(0.7 * law.sf(400)))
    assert fit.interval(jl.Survival(3, given=4)) == (1, 1)


@pytest.mark.parametrize("method", ["quadrature", "nuts", "mh", "lindley", "tierney_kadane"])
def test_combinations_and_predictions_by_each_bayes_method(method):
    times = np.tile(TIMES, 5)
    posterior = jl.posterior(jl.families.exponential, times, {"rate": Gamma(2, 3)}, method=method)
    expected = (363 / (363 + np.array([2, 6]))) ** 47
    both = jl.Average(jl.Survival("t", given=1), over={"t": [3, 7]})
    assert posterior.estimate(1 - both) == pytest.approx(1 - expected.mean(), rel=0.01)
    assert_allclose(posterior.predictions(jl.Survival("t"), {"t": [2, 6]})["estimate"], expected, rtol=0.01)


def test_combinations_in_a_study():
    ratio = (jl.Mean(at=A) / jl.Mean(at=B)).named("ratio")
    frame = {"arm": [*"AB"] * 30}
    targets = [ratio, jl.Average(jl.Mean(), over=frame)]
    estimators = {"MLE": jl.Classical(interval="transformed")}
    truth = {"rate": 1, "ph:arm[T.B]": np.log(2)}
    study = jl.simulate(MODEL, truth=truth, n=60, covariates=frame, targets=targets, estimators=estimators)
    assert_allclose(study.table()["mean"], [2 * 30 / 29, 0.75], rtol=0.03)
    assert_allclose(study.table()["coverage"], 0.95, atol=0.025)


@pytest.mark.parametrize("method", ["transformed", "wald", "profile", "bootstrap", "bootstrap_t", "bca"])
def test_one_sided_bounds(fit, method):
    target = jl.Survival(2, at=A)
    low, high = fit.interval(target, level=0.8, method=method)
    assert fit.interval(target, level=0.9, method=method, side="lower") == pytest.approx((low, 1))
    row = fit.summary(target, level=0.9, method=method, side="upper")
    assert row[["low", "high"]].to_numpy()[0] == pytest.approx([0, high])


def test_a_bound_without_failures_is_the_exact_one():
    with pytest.warns(jl.InferenceWarning):
        fit = jl.fit(jl.families.exponential, jl.Data([10], [INF], count=22))
    assert fit.interval(jl.Survival(10), level=0.9, side="lower", method="profile") == pytest.approx(
        (0.1 ** (1 / 22), 1)
    )


def test_one_sided_credible_bounds(exact_posterior):
    bound = stats.gamma(11, scale=1 / 75).ppf(0.9)
    assert exact_posterior.interval("rate", level=0.9, side="upper") == pytest.approx((0, bound), rel=1e-4)
    assert exact_posterior.summary(level=0.9, side="upper").loc["rate", "high"] == pytest.approx(
        bound, rel=1e-4
    )
    band = exact_posterior.band("sf", [2], level=0.9, side="lower")
    assert band[["low", "high"]].to_numpy()[0] == pytest.approx([np.exp(-2 * bound), 1], rel=1e-3)


def test_predictions_keep_the_index_and_ignore_other_columns(fit):
    frame = pd.DataFrame({"arm": [*"BAB"], "age": [0, 1, 2], "end": [3, 3, 9], "note": None}, index=[*"xyz"])
    found = fit.predictions(jl.Survival("end", given="age"), frame, side="lower")
    assert list(found.index) == [*"xyz"] and list(found) == ["estimate", "se", "low", "high"]
    assert_allclose(found["estimate"], np.exp(-frame["arm"].map(RATE) * (frame["end"] - frame["age"])))
    for label, row in frame.iterrows():
        target = jl.Survival(row["end"], given=row["age"], at=row)
        expected = [fit.standard_error(target), *fit.interval(target, side="lower")]
        assert_allclose(found.loc[label, ["se", "low", "high"]], expected)
    ratio = fit.predictions(jl.Hazard("end") / jl.Hazard("end", at=A), frame)
    assert_allclose(ratio["estimate"], [0.25, 1, 0.25])


def test_the_prediction_interval_of_an_exponential_is_exact(exact_posterior):
    fit = jl.fit(jl.families.exponential, TIMES)
    assert_allclose(fit.prediction_interval(level=0.9), 8 * stats.f(2, 18).ppf([0.05, 0.95]), rtol=0.03)
    expected = stats.lomax(11, scale=75).ppf(0.1)
    assert exact_posterior.prediction_interval(level=0.9, side="lower") == pytest.approx(
        (expected, INF), rel=1e-3
    )


def test_the_prediction_interval_of_a_lognormal_regression_is_students():
    fit, logs = jl.fit(jl.Regression(jl.families.lognormal, mu="arm"), DATA), np.log(TIMES)
    spread = np.sqrt((4 * logs[:4].var() + 5 * logs[4:].var()) / 7 * (1 + 1 / 4))
    expected = logs[:4].mean() + spread * stats.t(7).ppf([0.05, 0.95])
    assert_allclose(np.log(fit.prediction_interval(at=A, level=0.9)), expected, atol=0.05)


def test_a_forecast_of_rare_failures_is_negative_binomial(exact_posterior):
    ages, count, period = [0, 5, 5], [600_000, 300_000, 100_000], 1e-3
    found = exact_posterior.forecast(ages, [period], count=count, level=0.9).iloc[0]
    law = stats.nbinom(11, 75 / (75 + 1000))
    assert_allclose(found[["expected", "low", "high"]], [law.mean(), *law.ppf([0.05, 0.95])], rtol=0.015)
    found = jl.fit(jl.families.exponential, TIMES).forecast(ages, period, count=count, level=0.9).iloc[0]
    expected = [1000 / 8, *stats.nbinom(9, 72 / (72 + 1000)).ppf([0.05, 0.95])]
    assert_allclose(found[["expected", "low", "high"]], expected, rtol=0.04)


def test_a_forecast_with_covariates(fit):
    expected = [
        sum(n * -np.expm1(-RATE[arm] * d) for arm, n in zip("AB", (10, 30), strict=True)) for d in (1, 4)
    ]
    found = fit.forecast([2, 7], [1, 4], count=[10, 30], covariates={"arm": [*"AB"]}, side="upper")
    assert_allclose(found["expected"], expected)
    assert (found["low"] == 0).all() and (found["high"] > found["expected"]).all()
    assert fit.forecast([2, 7], [1], covariates=A)["expected"][0] == pytest.approx(2 * -np.expm1(-1 / 3))
    posterior = jl.posterior(
        MODEL, DATA, {"rate": Gamma(0.01, 0.01), "ph:arm[T.B]": Normal(0, 10)}, method="quadrature"
    )
    assert posterior.forecast([2], [1], covariates=A)["expected"][0] == pytest.approx(
        1 - (12 / 13) ** 4, rel=0.01
    )


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda fit: fit.estimate(jl.Survival("end", at=A)), "needs a frame"),
        (lambda fit: fit.estimate(jl.Parameter("ph:arm").exp()), "ph:arm"),
        (lambda fit: jl.Mean() / "rate", "jaxlife.Parameter"),
        (
            lambda fit: fit.predictions(jl.Survival("edn"), {"arm": ["A"], "end": [1]}),
            "Did you mean 'end'|'edn'",
        ),
        (lambda fit: fit.predictions(jl.Mean(), {"arm": ["A", "C"]}), "row 2.*level of arm"),
        (lambda fit: fit.predictions(jl.Mean(), {"lot": [1, 2]}), "no value of 'arm'"),
        (lambda fit: fit.estimate(jl.Average(jl.Mean(at={"am": "B"}), over={"arm": ARMS})), "'am'"),
        (lambda fit: fit.interval("rate", side="left"), "side"),
        (lambda fit: fit.interval("rate", side="lower", level=0.1), "above 0.5"),
        (lambda fit: fit.forecast([1], [1]), "needs covariates="),
        (lambda fit: fit.forecast([1, -2], [1], covariates=A), "negative"),
        (lambda fit: fit.forecast([1], [1], covariates={"arm": ARMS}), "9 rows"),
    ],
)
def test_impossible_requests_name_their_cause(fit, ask, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        ask(fit)


def test_data_are_subset_by_a_mask():
    part = DATA[DATA.covariates["arm"] == "B"]
    assert part.lower.tolist() == TIMES[4:].tolist() and part.covariates["arm"].tolist() == ["B"] * 5
    assert DATA[[0, 8]].lower.tolist() == [1, 20] and len(DATA[:3]) == 3
    with pytest.raises(jl.DataError, match="mask has length 2"):
        DATA[[True, False]]
