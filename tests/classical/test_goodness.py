"""Goodness of fit and the non-parametric estimates."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats
from support import REFERENCE, quietly

import jaxlife as jl
from jaxlife.classical.goodness.rounding import rounding_of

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


def test_rounded_times_are_tested_as_rounded():
    table = jl.fit(F.weibull, jl.Data.exact(range(1, 8), count=[22, 28, 25, 15, 7, 2, 1])).gof(replicates=200)
    assert table["p_bootstrap"].min() > 0.3 and "nearest multiple of 1," in " ".join(table.attrs["notes"])
    two_humps = jl.Data.exact(range(1, 8), count=[8, 35, 7, 3, 7, 32, 8])
    assert jl.fit(F.weibull, two_humps).gof(replicates=200)["p_bootstrap"].max() < 0.01


@given(
    st.integers(0, 10**6), st.sampled_from([0.01, 0.25, 1 / 12, 1.0, 24.0, 0.3048]), st.sampled_from([0, 0.5])
)
def test_the_step_of_a_rounding_is_found(seed, step, shift):
    random = np.random.default_rng(seed)
    times = step * (random.choice(np.arange(1, 40), 60) + shift)
    rounding = rounding_of(jl.Data.exact(times.astype(np.float32)))
    assert rounding.step == pytest.approx(step, rel=1e-6)
    assert_allclose(rounding.recorded(times + step * random.uniform(-0.49, 0.49, 60)), times, rtol=1e-5)
    assert rounding_of(jl.Data.exact(random.random(60))) is None


def test_ties_that_no_rounding_explains_warn():
    visits = np.exp(np.arange(0.3, 3.3, 0.37))
    times = visits[np.searchsorted(visits, F.weibull(shape=3, scale=10).sample(100))]
    with pytest.warns(jl.InferenceWarning, match="tied with others.*interval"):
        jl.fit(F.weibull, times).gof(replicates=200)


def in_cells(times, edges=(0, 5, 7, 9, 11, 13, np.inf)):
    return jl.Data(edges[:-1], edges[1:], count=np.histogram(times, edges)[0])


def inspected_unevenly(times, random):
    pace = random.uniform(1, 4, len(times))
    first = pace * random.random(len(times))
    before = first + np.floor((times - first) / pace) * pace
    return jl.Data(np.maximum(before, 0), before + pace)


def truncated(times, random):
    entry = random.uniform(0, 8, len(times))
    return jl.Data.exact(times[times > entry], entry=entry[times > entry])


OBSERVED = {
    "rounded": lambda times, _: np.maximum(np.round(times), 1),
    "rounded up": lambda times, _: np.ceil(times**3 / 400),
    "one significant digit": lambda times, _: [float(f"{t**2:.1g}") for t in times],
    "rounded and censored": lambda times, _: jl.Data.right_censored(np.round(times.clip(1, 10)), times <= 10),
    "grouped": lambda times, _: in_cells(times),
    "uneven intervals": inspected_unevenly,
    "truncated": truncated,
}


@pytest.mark.slow
@pytest.mark.parametrize("how", OBSERVED)
def test_p_values_are_uniform_under_the_true_model(how):
    random = np.random.default_rng(0)
    with quietly():
        fits = (jl.fit(F.weibull, OBSERVED[how](10 * random.weibull(3, 100), random)) for _ in range(60))
        p_values = np.array([fit.gof(replicates=59, seed=k)["p_bootstrap"] for k, fit in enumerate(fits)])
    assert np.all(np.sum(p_values <= 0.05, axis=0) <= stats.binom.ppf(0.999, 60, 0.05))
    assert_allclose(p_values.mean(axis=0), 0.5, atol=4 * np.sqrt(1 / 12 / 60))


def test_grouped_data_get_the_textbook_chi_square():
    data = in_cells(F.lognormal(mu=2.1, sigma=0.35).sample(200, seed=1))
    fit = jl.fit(F.weibull, data)
    twin = stats.weibull_min(fit.params["shape"], scale=fit.params["scale"])
    expected = 200 * (twin.cdf(data.upper) - twin.cdf(data.lower))
    table = fit.gof(replicates=500)
    for row, power in (("Pearson chi-square", 1), ("Likelihood ratio", 0)):
        found = stats.power_divergence(data.count, expected, ddof=2, lambda_=power)
        assert_allclose(table.loc[row, ["statistic", "p_classical"]], found, rtol=1e-8)
        assert table.loc[row, "p_bootstrap"] == pytest.approx(found.pvalue, abs=0.03)
    with pytest.warns(jl.InferenceWarning, match="too few inspection times"):
        assert (
            jl.fit(F.weibull, in_cells(twin.rvs(50, 0), (0, 8, 11, np.inf))).gof()["p_bootstrap"].isna().all()
        )


def test_units_inspected_once_are_grouped_by_their_inspection():
    look, seen, failed = np.array([2.0, 4, 6, 8, 10]), 40, np.array([5, 9, 22, 25, 36])
    fit = jl.fit(
        F.weibull, jl.Data([*0 * look, *look], [*look, *look + np.inf], count=[*failed, *seen - failed])
    )
    chance = stats.weibull_min.cdf(look, fit.params["shape"], scale=fit.params["scale"])
    pearson = np.sum((failed - seen * chance) ** 2 / (seen * chance * (1 - chance)))
    row = fit.gof(replicates=0).iloc[0]
    assert (row["statistic"], row["p_classical"]) == pytest.approx((pearson, stats.chi2.sf(pearson, 3)))


@pytest.mark.parametrize("estimate", [jl.kaplan_meier, jl.turnbull, jl.scaled_ttt])
def test_an_empty_risk_set_is_reported(estimate):
    times, failed = [2, 3, 6, 7, 9], [1, 1, 1, 0, 1]
    for observed, entry in [
        (failed, [0, 1, 4, 4, 5]),
        (failed, [0, 1, 3, 4, 5]),
        ([1, 0, 1, 0, 1], [0, 1, 4, 4, 5]),
    ]:
        with pytest.warns(jl.InferenceWarning, match="risk set is empty between 3 and"):
            estimate(jl.Data.right_censored(times, observed, entry=entry))
    estimate(
        jl.Data.right_censored(times, [1, 0, 1, 0, 1], entry=[0, 1, 3, 4, 5])
    )  # one takes over from another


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
