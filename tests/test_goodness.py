"""Goodness of fit and the non-parametric estimates."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats
from support import REFERENCE

import jaxlife as jl

F, D = jl.families, jl.datasets


def test_statistics_and_bootstrap_p_values_match_scipy():
    times = D.ball_bearings().lower.repeat(D.ball_bearings().count.astype(int)) - 15
    table = jl.fit(F.exponential, times).gof(replicates=4000)
    for (_, row), name in zip(table.iterrows(), ("ks", "ad", "cvm"), strict=True):
        twin = stats.goodness_of_fit(
            stats.expon, times, known_params={"loc": 0}, statistic=name, n_mc_samples=4000, random_state=0
        )
        assert row["statistic"] == pytest.approx(twin.statistic, rel=1e-8)
        assert abs(row["p_bootstrap"] - twin.pvalue) < 4 * np.sqrt(2 * twin.pvalue / 4000)
    assert table["p_classical"].iloc[0] > 2 * table["p_bootstrap"].iloc[0]
    assert "ignores that the parameters were fitted" in repr(table)


def scipy_estimate(data):
    times, failed = (
        np.repeat(column, data.count.astype(int)) for column in (data.lower, data.lower == data.upper)
    )
    return stats.ecdf(stats.CensoredData(times[failed], right=times[~failed]))


def test_censored_statistics_are_integrals_against_kaplan_meier():
    data = D.shock_absorber()
    fit = jl.fit(F.weibull, data)
    t = np.linspace(1, data.lower.max(), 400_001)
    u = stats.weibull_min.cdf(t, fit.params["shape"], scale=fit.params["scale"])
    gap = scipy_estimate(data).cdf.evaluate(t) - u
    expected = [
        np.abs(gap).max(),
        38 * integrate.trapezoid(gap**2 / (u * (1 - u)), u),
        38 * integrate.trapezoid(gap**2, u),
    ]
    table = fit.gof(replicates=300)
    assert_allclose(table["statistic"], expected, rtol=1e-3)
    assert table["p_bootstrap"].min() > 0.1 and table["p_classical"].isna().all()
    assert jl.fit(F.exponential, data).gof(replicates=300)["p_bootstrap"].max() < 0.1


def test_intervals_have_no_goodness_of_fit_test():
    with pytest.raises(jl.DataError, match="complete or right-censored"):
        jl.fit(F.weibull, D.interval_weibull()).gof()


def test_kaplan_meier_matches_scipy():
    found, twin = jl.kaplan_meier(D.generator_fans()), scipy_estimate(D.generator_fans()).sf
    band = twin.confidence_interval(method="linear")
    assert_allclose(found["survival"], twin.evaluate(found["time"]))
    assert_allclose(found["survival"] - stats.norm.ppf(0.975) * found["se"], band.low.evaluate(found["time"]))
    with np.errstate(all="ignore"), pytest.warns(RuntimeWarning, match="undefined"):
        band = scipy_estimate(
            jl.Data.right_censored([1, 2, 3, 4, 5], [1, 0, 1, 1, 1])
        ).sf.confidence_interval(method="log-log")
    small = jl.kaplan_meier(jl.Data.right_censored([1, 2, 3, 4, 5], [1, 0, 1, 1, 1]))[:3]
    assert_allclose(small[["low", "high"]].T, [end.evaluate(small["time"]) for end in (band.low, band.high)])


@given(st.integers(0, 10**6), st.booleans())
def test_turnbull_is_kaplan_meier_on_right_censored_data(seed, truncated):
    random = np.random.default_rng(seed)
    times = random.integers(2, 15, 40).astype(float)
    entry = np.floor(times * random.random(40) / 2) * truncated
    data = jl.Data.right_censored(times, random.random(40) < 0.7, entry=entry)
    estimate = jl.kaplan_meier(data)
    assert estimate["at_risk"].tolist() == [np.sum((entry < t) & (times >= t)) for t in estimate["time"]]
    assert_allclose(
        jl.turnbull(data).set_index("upper")["survival"][estimate["time"]], estimate["survival"], atol=1e-6
    )


def test_turnbull_is_isotonic_regression_on_current_status_data():
    data = D.turbine()
    look, position = np.unique(np.where(data.lower > 0, data.lower, data.upper), return_inverse=True)
    seen = np.bincount(position, data.count)
    expected = optimize.isotonic_regression(
        np.bincount(position, data.count * (data.lower == 0)) / seen, weights=seen
    ).x
    estimate = jl.turnbull(data)
    assert_allclose(
        [estimate["probability"][estimate["upper"] <= t].sum() for t in look], expected, atol=1e-6
    )


def test_descriptive_statistics_and_ttt():
    found, expected = jl.describe(D.guinea_pigs()), REFERENCE["guinea_pigs"]["descriptive"]
    wanted = [
        *expected["quartiles_type7"],
        *(expected[k] for k in ("n", "mean", "sd", "skewness_g1", "excess_kurtosis_g2")),
    ]
    assert_allclose(found[["q1", "median", "q3", "n", "mean", "sd", "skewness", "kurtosis"]], wanted)
    assert "mean" not in jl.describe(D.generator_fans()) and np.isnan(
        jl.describe(D.generator_fans())["median"]
    )
    assert_allclose(
        jl.scaled_ttt([4, 1, 2])[["failed", "ttt"]].T, [[0, 1 / 3, 2 / 3, 1], [0, 3 / 7, 5 / 7, 1]]
    )
