"""Maximum likelihood against stored answers, and what it says when there is no answer."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from support import CASES, MODIFIED_WEIBULL, REFERENCE, case_data, new_programs, product, quietly, rescaled

import jaxlife as jl
from jaxlife.maximum.diagnosis import classify

F, D = jl.families, jl.datasets


def assert_matches(fit, expected):
    assert fit.status == "ok"
    assert_allclose([fit.params[name] for name in expected["names"]], expected["mle"], rtol=1e-7)
    assert_allclose([fit.se[name] for name in expected["names"]], expected["se"], rtol=1e-6)
    assert_allclose(fit.cov, expected["cov"], rtol=1e-6)
    assert_allclose(
        [fit.interval(name, method="wald") for name in expected["names"]], expected["wald95"], rtol=1e-5
    )
    criteria = [expected[key] for key in ("loglik", "AIC", "AICc", "BIC", "HQIC")]
    assert_allclose([fit.loglik, fit.aic, fit.aicc, fit.bic, fit.hqic], criteria, rtol=1e-10)
    if "ks" in expected:
        ks = fit.gof(replicates=0).iloc[0]
        assert_allclose(
            [ks["statistic"], ks["p_classical"]],
            [expected["ks"]["D"], expected["ks"]["p_asymptotic"]],
            rtol=1e-6,
        )


@pytest.mark.quick
def test_guinea_pigs():
    fit = jl.fit(MODIFIED_WEIBULL, D.guinea_pigs())
    assert_matches(fit, REFERENCE["guinea_pigs"])
    assert fit.estimate(jl.Survival(70)) == pytest.approx(REFERENCE["guinea_pigs"]["S(70)"], rel=1e-8)
    assert jnp.zeros(1).dtype == jnp.float32 and not jax.config.jax_enable_x64
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.loglik = 0
    with pytest.raises(jl.FamilyError, match=r"'sgima'.*Did you mean 'sigma'"):
        fit.estimate("sgima")
    with pytest.raises(jl.FamilyError, match="'sgima'"):
        fit.estimate(lambda params: params["sgima"])


@pytest.mark.parametrize("expected", REFERENCE["fits"], ids=lambda row: f"{row['data']}-{row['family']}")
def test_every_competitor_in_the_papers(expected):
    assert_matches(jl.fit(getattr(F, expected["family"]), getattr(D, expected["data"])()), expected)


@pytest.mark.parametrize(
    "case", [case for case in CASES if "expected" in case], ids=lambda case: case["name"]
)
def test_hard_cases(case):
    fit, expected = jl.fit(getattr(F, case["family"]), case_data(case["file"])), case["expected"]
    assert fit.status == "ok"
    assert fit.params == pytest.approx(expected["params"], rel=1e-7, abs=0)
    assert fit.se == pytest.approx(expected["se"], rel=1e-6, abs=0)
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-8)


HOPELESS = {
    "tied": (case_data("all_tied.csv"), "grows without bound.*tied"),
    "one value": (jl.Data.exact([3e5]), "grows without bound"),
    "last fails": (case_data("one_failure_is_largest.csv"), "grows without bound.*largest"),
    "no failures": (case_data("no_failures.csv"), "no failures"),
    "one survivor time": (jl.Data([1e-4], [np.inf], count=30), "no failures"),
}


@pytest.mark.parametrize("name", HOPELESS)
@pytest.mark.parametrize("family", [F.weibull, F.lognormal, F.gamma], ids=repr)
def test_data_without_a_maximum(family, name):
    data, cause = HOPELESS[name]
    with pytest.warns(jl.InferenceWarning, match=cause):
        fit = jl.fit(family, data)
    assert fit.status == "boundary" and np.isnan(list(fit.se.values())).all()
    with pytest.warns(jl.InferenceWarning, match="no transformed interval"):
        assert np.isnan(fit.interval(family.parameters[0])).all()


@pytest.mark.parametrize(
    ("data", "status"),
    [
        (jl.Data([0, 0], [1, 2]), "boundary"),
        (jl.Data([1, 2, 1.5], [3, 4, 5]), "boundary"),
        (jl.Data([0, 3], [2, np.inf], count=[4, 6]), "boundary"),
        (jl.Data([0, 2], [2, np.inf], count=[4, 6]), "unidentified"),
    ],
    ids=["all left-censored", "overlapping intervals", "failures only before survivors", "one inspection"],
)
def test_inspections_without_a_unique_maximum(data, status):
    with pytest.warns(jl.InferenceWarning):
        fit = jl.fit(F.weibull, data)
    assert fit.status == status
    if status == "unidentified":  # a binomial experiment
        assert_allclose(
            [fit.estimate(jl.Survival(2)), fit.standard_error(jl.Survival(2))],
            [0.6, np.sqrt(0.024)],
            rtol=1e-6,
        )
        with pytest.warns(jl.InferenceWarning, match=r"S\(3\) is not identified"):
            fit.estimate(jl.Survival(3))


def test_a_failure_at_zero_is_refused_only_where_the_density_is_unbounded():
    data = case_data("exact_zero_time.csv")
    with pytest.raises(jl.DataError, match=r"row 1.*left-censored"):
        jl.fit(F.weibull, data)
    assert jl.fit(F.exponential, [0, 1, 5]).params["rate"] == pytest.approx(0.5)


@pytest.mark.quick
def test_the_gompertz_extension_tends_to_the_weibull():
    with pytest.warns(jl.InferenceWarning, match=r"tends to -141\.5293 as alpha -> 0 and lam -> inf"):
        fit = jl.fit(F.gompertz_extension, D.carbon_fibres())
    assert fit.status == "boundary" and fit.loglik == pytest.approx(-141.5293, abs=1e-5)
    low, high = fit.interval("alpha", method="profile")
    assert low == 0 and 0.2 < high < 0.5  # the profile is 1.39 down at 0.2 and 4.51 down at 0.5


@pytest.mark.parametrize("unit", [1e-6, 1, 1e7])
def test_a_ridge_that_also_runs_to_a_boundary(unit):
    with pytest.warns(jl.InferenceWarning, match="No maximum"):
        fit = jl.fit(F.modified_exponential, rescaled(D.guinea_pigs(), unit))
    assert fit.status == "boundary" and fit.loglik + 72 * np.log(unit) == pytest.approx(-403.442136, abs=1e-5)


@pytest.mark.parametrize("expected", REFERENCE["ridges"], ids=lambda row: f"{row['data']}-{row['family']}")
def test_ridges_keep_their_identified_targets(expected):
    with pytest.warns(jl.InferenceWarning, match=r"a and lam are not identified.*identified parameters: 2"):
        fit = jl.fit(getattr(F, expected["family"]), getattr(D, expected["data"])())
    c = product if "exponential" in expected["family"] else lambda params: params["a"] * params["lam"] ** 2
    assert fit.status == "unidentified" and np.isnan([fit.se["a"], fit.se["lam"]]).all()
    assert_allclose([fit.estimate(c), fit.params["b"]], expected["mle"], rtol=1e-7)
    assert_allclose([fit.standard_error(c), fit.se["b"]], expected["se"], rtol=1e-6)
    assert_allclose([fit.aic, fit.bic], [expected["AIC"], expected["BIC"]], rtol=1e-10)
    with pytest.warns(jl.InferenceWarning, match="a is not identified"):
        assert np.isnan(fit.interval("a")).all()


def test_intervals_on_a_ridge_are_those_of_the_identified_family():
    with quietly():
        ridge = jl.fit(F.kumaraswamy_inverse_exponential, D.carbon_fibres())
    regular = jl.fit(F.kumaraswamy_inverse_exponential.fix(a=1), D.carbon_fibres())
    assert ridge.estimate(jl.Survival(3)) == pytest.approx(0.292994295, rel=1e-7)
    for target, method in [
        (jl.Survival(3), "profile"),
        (jl.Hazard(3), "wald"),
        (jl.Quantile(0.1), "transformed"),
    ]:
        assert_allclose(
            ridge.interval(target, method=method), regular.interval(target, method=method), rtol=1e-6
        )


def test_a_curved_ridge():
    with pytest.warns(jl.InferenceWarning, match="alpha and beta are not identified"):
        fit = jl.fit(F.modified_weibull, D.guinea_pigs())
    expected = REFERENCE["guinea_pigs"]["A_free"]
    targets = ["p", "sigma", lambda params: params["alpha"] ** params["beta"]]
    assert_allclose(fit.summary(targets)[["estimate", "se"]].T, [expected["mle"], expected["se"]], rtol=1e-5)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e7])
def test_the_higher_of_two_maxima_in_any_unit(unit):
    fit = jl.fit(F.modified_extended_exponential, rescaled(D.air_conditioning(), unit))
    assert fit.status == "ok" and fit.loglik + 30 * np.log(unit) == pytest.approx(-151.34786, abs=1e-5)
    assert "second local maximum" in fit.message and "alpha = 0.475617" in fit.message


def test_an_ill_conditioned_fit_is_still_ok():
    """log(lam) has a standard error of about 30 here."""
    data = rescaled(case_data("one_failure_interior.csv"), 1e-2)
    fit, plain = jl.fit(F.weibull_power, data), jl.fit(F.weibull, data)
    assert fit.status == "ok" and fit.se["lam"] > 20 * fit.params["lam"]
    assert_allclose(
        [fit.params["alpha"], fit.se["alpha"]], [plain.params["shape"], plain.se["shape"]], rtol=1e-6
    )


def test_a_kink_at_the_maximum_goes_to_the_rescue_and_is_not_called_ok(monkeypatch):
    calls, rescue = [], classify.rescue
    monkeypatch.setattr(classify, "rescue", lambda *args: calls.append(1) or rescue(*args))
    family = jl.Family("log_laplace", logpdf=lambda t, median: -jnp.abs(jnp.log(t / median)) - jnp.log(2 * t))
    with pytest.warns(jl.InferenceWarning, match="kink"):
        fit = jl.fit(family, [1, 2, 3, 5, 9])
    assert calls and fit.status == "not_converged" and fit.params["median"] == pytest.approx(3, rel=1e-5)


samples = st.builds(
    lambda seed, n, shape: (np.random.default_rng(seed), n, shape),
    st.integers(0, 10**6),
    st.integers(8, 40),
    st.floats(0.3, 8),
)


@given(samples, st.floats(-20, 20), st.sampled_from([F.weibull, F.lognormal, F.gamma]))
def test_unit_order_and_counts_do_not_change_the_answer(sample, log_unit, family):
    random, n, shape = sample
    times, failed, count = random.weibull(shape, n), np.arange(n) % 3 > 0, random.integers(1, 4, n)
    order, unit = random.permutation(count.sum()), np.exp(log_unit)
    grouped = jl.fit(family, jl.Data.right_censored(times, failed, count=count))
    repeated = jl.fit(
        family, jl.Data.right_censored(np.repeat(times, count)[order], np.repeat(failed, count)[order])
    )
    scaled = jl.fit(family, rescaled(grouped.data, unit))
    assert (repeated.params, repeated.se, repeated.bic) == (grouped.params, grouped.se, grouped.bic)
    assert scaled.loglik + count @ failed * log_unit == pytest.approx(grouped.loglik, abs=1e-7)
    assert_allclose(scaled.interval(jl.Survival(unit)), grouped.interval(jl.Survival(1)), rtol=1e-6)


def test_a_large_censored_sample_matches_scipy():
    random = np.random.default_rng(0)
    times, ends = 50 * random.weibull(1.7, 20_000), random.uniform(0, 120, 20_000)
    fit = jl.fit(F.weibull, jl.Data.right_censored(np.minimum(times, ends), times < ends))
    shape, _, scale = stats.weibull_min.fit(
        stats.CensoredData(times[times < ends], right=ends[times >= ends]), floc=0
    )
    assert_allclose(list(fit.params.values()), [shape, scale], rtol=1e-5)
    twin = stats.weibull_min(fit.params["shape"], scale=fit.params["scale"])
    assert fit.loglik == pytest.approx(
        twin.logpdf(times[times < ends]).sum() + twin.logsf(ends[times >= ends]).sum(), rel=1e-12
    )


def test_nearby_sizes_and_other_fixed_values_need_no_new_program():
    family = jl.Family("counted", cumhazard=lambda t, shape, scale: (t / scale) ** shape)
    with new_programs() as first:
        jl.fit(family.fix(shape=2), pd.Series(np.arange(1, 51)))
    with new_programs() as second:
        assert jl.fit(family.fix(shape=1), range(1, 58)).params["scale"] == pytest.approx(29)
    assert "_climb" in first and second == []


def test_compare_ranks_and_survives_a_failure():
    broken = jl.Family("broken", logpdf=lambda t, rate: -rate * t)
    with pytest.warns(jl.InferenceWarning, match=r"broken.*kumaraswamy"):
        table = jl.compare([broken, F.gamma, F.kumaraswamy, F.loglogistic, F.weibull], D.guinea_pigs())
    assert isinstance(table, pd.DataFrame)
    assert table["family"].tolist() == ["loglogistic", "gamma", "weibull", "broken", "kumaraswamy"]
    assert_allclose(
        table.loc[1, ["nll", "aic", "bic", "ks"]].astype(float),
        [394.247581, 792.495163, 797.048495, 0.138425597],
        rtol=1e-7,
    )
    assert "integrates to" in table.loc[3, "message"] and "support" in table.loc[4, "message"]


@pytest.mark.parametrize(
    ("last", "k", "loglik"),
    [(310, 309.838, -66.90355855), (313, 538.24, -66.94074086), (316, 1138.98, -66.97742987)],
)
def test_a_maximum_far_along_a_curved_valley_is_no_boundary(last, k, loglik):
    """The answers are Nelder-Mead's in Prentice's parameters, in which the valley is straight."""
    fit = jl.fit(jl.families.generalised_gamma, [31, 46, 57, 68, 80, 93, 108, 125, 147, 176, 219, last])
    assert fit.status == "ok" and fit.loglik == pytest.approx(loglik, abs=1e-8)
    assert fit.params["k"] == pytest.approx(k, rel=1e-4)
