"""Tests and intervals where the usual chi-square and normal limits fail."""

import pickle

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import ndtr
from numpy.testing import assert_allclose
from numpyro.distributions import constraints
from scipy import optimize, stats
from support import quietly

import jaxlife as jl

F, G = jl.families, jl.generators
BEARINGS = jl.datasets.ball_bearings()
SHIFTED_WEIBULL = G.shifted(F.weibull)


def ratio(smaller, larger, data=BEARINGS, **options):
    with quietly():
        fits = jl.fit(smaller, data), jl.fit(larger, data)
    return jl.likelihood_ratio(*fits, **options)


def test_a_threshold_on_the_edge_counts_twice():
    shifted, times = G.shifted(F.exponential), np.repeat(BEARINGS.lower, BEARINGS.count.astype(int))
    exact = (np.sum(times - times.min()) / np.sum(times - 10)) ** (len(times) - 1)  # from the F distribution
    test = ratio(shifted.fix(threshold=10), shifted)
    assert exact == pytest.approx(0.0508, abs=3e-4) and "2 degrees of freedom" in test.method
    assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 2)) == pytest.approx(exact, abs=0.007)
    resampled = ratio(shifted.fix(threshold=10), shifted, method="bootstrap", replicates=4000)
    assert resampled.p_value == pytest.approx(exact, abs=0.01) and "bootstrap with 4000" in resampled.method
    assert ratio(shifted.fix(threshold=10), shifted, method="chi2").p_value == pytest.approx(0.0126, abs=1e-4)


def test_a_null_on_one_end_gets_the_mixture_of_two_limits():
    fans, cure = jl.datasets.generator_fans(), G.cure(F.weibull)
    for smaller in (F.weibull, cure.fix(cured=0)):
        test = ratio(smaller, cure, fans)
        assert (
            test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 1) / 2) and "mixture" in test.method
        )
    test = ratio(F.exponential, cure, fans)
    assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, [1, 2]).mean())
    assert ratio(F.weibull, cure).p_value == 1  # without survivors the estimate of `cured` goes to 0
    assert ratio(cure.fix(cured=0.3), cure, jl.datasets.bone_marrow()).method == "the chi-square limit"


@pytest.mark.parametrize(
    ("smaller", "larger"),
    [
        (F.exponential, G.mixture(F.exponential, F.exponential)),
        (F.exponential, F.lomax),
        (F.gamma, G.shifted(F.gamma)),
    ],
)
def test_other_irregular_nulls_get_a_bootstrap(smaller, larger):
    data = (
        stats.gamma(8).rvs(60, random_state=3) + 3 if smaller is F.gamma else jl.datasets.air_conditioning()
    )
    with quietly():
        assert "bootstrap" in ratio(smaller, larger, data, replicates=200).method


def test_the_bootstrap_of_one_population_against_two():
    data = jl.datasets.air_conditioning()
    test, rng = ratio(F.exponential, G.mixture(F.exponential, F.exponential), data), np.random.default_rng(0)
    t = rng.exponential(size=(1500, 1, 30))
    t /= t.mean(axis=-1, keepdims=True)
    weight, first, second = np.array([[0.1, 0.5, 0.9], [8.0, 2.0, 1.2], [0.9, 0.6, 0.4]])[..., None]
    for _ in range(150):  # EM from three starts
        one, two = weight * first * np.exp(-first * t), (1 - weight) * second * np.exp(-second * t)
        share = one / (one + two)
        weight = share.mean(axis=-1, keepdims=True)
        first, second = (
            part.sum(axis=-1, keepdims=True) / (part * t).sum(axis=-1, keepdims=True)
            for part in (share, 1 - share)
        )
    simulated = 2 * (np.log(one + two).sum(axis=-1).max(axis=1) + 30)
    # EM also climbs to components that rest on a single failure, which jaxlife does not count.
    assert (
        0.5 * np.mean(simulated >= test.statistic)
        < test.p_value
        < np.mean(simulated >= test.statistic) + 0.03
    )
    assert test.p_value < 0.6 * stats.chi2.sf(test.statistic, 2)


@pytest.mark.parametrize(
    ("smaller", "larger"), [(F.exponential, F.lognormal), (F.lognormal, F.exponentiated_weibull)]
)
def test_models_that_are_not_nested_warn(smaller, larger):
    with pytest.warns(jl.InferenceWarning, match="not nested"):
        ratio(smaller, larger)


def test_a_regular_test_is_still_three_numbers():
    test = ratio(F.weibull, F.exponentiated_weibull)
    statistic, df, p_value = test
    assert p_value == pytest.approx(stats.chi2.sf(statistic, df)) and test.method == "the chi-square limit"
    assert "mixture" in pickle.loads(pickle.dumps(ratio(F.weibull, G.cure(F.weibull)))).method


def weibull_profile(times, threshold):
    gaps = times - threshold

    def negative(shape):
        return -stats.weibull_min(shape, scale=np.mean(gaps**shape) ** (1 / shape)).logpdf(gaps).sum()

    return -optimize.minimize_scalar(negative, bounds=(1, 60), options={"xatol": 1e-10}).fun


@pytest.mark.parametrize("inside", [0.3, 1e-2, 1e-4, -1e-2])
def test_the_profile_of_a_threshold_reaches_zero_when_that_is_just_inside(inside):
    times = 1 + stats.weibull_min(3.5).ppf((np.arange(30) + 0.5) / 30)
    fit = jl.fit(SHIFTED_WEIBULL, times)
    fall = fit.loglik - weibull_profile(times, 0.0) + inside
    low, high = fit.interval("threshold", method="profile", level=stats.chi2.cdf(2 * fall, 1))
    assert (low == 0) == (inside > 0) and high < times.min()
    assert_allclose([fit.loglik - weibull_profile(times, end) for end in (low, high) if end], fall, atol=1e-5)


@pytest.mark.parametrize("n", [30, pytest.param(100, marks=pytest.mark.slow)])
def test_the_default_intervals_of_a_family_with_a_threshold_cover(n):
    estimators = {"mle": jl.Classical(), "mps": jl.Classical("mps")}
    with quietly():
        truth = {"shape": 3.5, "scale": 1, "threshold": 1}
        study = jl.simulate(SHIFTED_WEIBULL, truth=truth, n=n, estimators=estimators, replicates=300)
    assert study.table().query("estimator == 'mle' or target == 'threshold'")["coverage"].min() > 0.9
    ends = study.estimates().query("target == 'threshold' and replicate < 30").dropna()
    assert all(row.high <= study.data(row.replicate).lower.min() for row in ends.itertuples())
    fit = jl.fit(SHIFTED_WEIBULL, study.data(int(ends["replicate"].iloc[0])))
    assert_allclose(
        fit.summary().loc["threshold", ["low", "high"]], fit.interval("threshold", method="profile")
    )


def test_without_failures_the_profile_gives_the_exact_bound():
    survivors, failed = jl.Data.right_censored([100] * 22, [0] * 22), jl.Data([0.0], [100.0], count=[22])
    bound, options = 0.1 ** (1 / 22), {"level": 0.8, "method": "profile"}
    with quietly():
        for family in (F.exponential, F.weibull):
            assert jl.fit(family, survivors).interval(jl.Survival(100), **options) == pytest.approx(
                (bound, 1)
            )
        assert jl.fit(F.exponential, failed).interval(jl.Survival(100), **options) == pytest.approx(
            (0, 1 - bound)
        )
        fit = jl.fit(
            jl.Samples({"old": F.exponential, "new": F.exponential}), {"old": BEARINGS, "new": survivors}
        )
    assert fit.interval(jl.Survival(100, of="new"), **options) == pytest.approx((bound, 1))
    alone = jl.fit(F.exponential, BEARINGS).interval(jl.Survival(100), **options)
    assert fit.interval(jl.Survival(100, of="old"), **options) == pytest.approx(alone, rel=1e-5)


def test_the_bias_does_not_depend_on_the_interval():
    kinked = jl.Target(
        lambda p: jnp.sqrt(jnp.maximum(p["rate"] - 1, 0.0)), name="kinked"
    )  # it has no slope below 1
    estimators = {
        str(name): jl.Classical(interval=name, resamples=20)
        for name in (None, "wald", "profile", "bootstrap_t")
    }
    with quietly():
        study = jl.simulate(
            F.exponential, truth={"rate": 1}, n=10, estimators=estimators, targets=[kinked], replicates=64
        )
    rates = np.array([1 / study.data(k).lower.mean() for k in range(64)])
    assert_allclose(study.table()["bias"], np.sqrt(np.maximum(rates - 1, 0)).mean())


def _additive_weibull():
    return jl.Family(
        "additive",
        pdf=lambda x, a, b, c, d: (
            (a * b * x ** (b - 1) + c * d * x ** (d - 1)) * jnp.exp(-a * x**b - c * x**d)
        ),
        cdf=lambda x, a, b, c, d: 1 - jnp.exp(-a * x**b - c * x**d),
    )


def _rescaled(data, unit):
    return jl.Data(data.lower * unit, data.upper * unit, count=data.count)


@pytest.mark.slow
def test_a_profile_that_meets_the_end_of_the_floats_gives_no_end():
    family, data = _additive_weibull(), jl.datasets.aarset()
    fit = jl.fit(family, data)
    low, high = fit.interval(max("bd", key=fit.params.get), method="profile")
    fit = jl.fit(family, _rescaled(data, 24))  # at the upper end, the rate would be 2040^-136
    with pytest.warns(jl.InferenceWarning, match="too small for floating point"):
        found = fit.interval(max("bd", key=fit.params.get), method="profile")
    assert high == pytest.approx(136.04, abs=0.01)  # by brute force
    assert found[0] == pytest.approx(low, rel=1e-5) and np.isnan(found[1])


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1, 60, 1000])
def test_a_rate_whose_unit_is_a_power_of_a_shape_is_found_in_any_unit(unit):
    def base(x, al, g, m):
        return 1 - jnp.exp(-al * x**g * jnp.exp(m * x))

    family = jl.Family(
        "kumaraswamy_modified",
        cdf=lambda x, a, b, al, g, m: 1 - (1 - base(x, al, g, m) ** a) ** b,
        constraints={"m": constraints.nonnegative},
    )
    data = _rescaled(jl.datasets.glass_fibres(), unit)
    for fit in (jl.fit(family, data), jl.fit(family.fix(m=0), data)):
        assert fit.status == "ok" and fit.params.get("m", 0) == 0
        assert fit.loglik + data.n * np.log(unit) == pytest.approx(
            -13.35638, abs=1e-5
        )  # mpmath, at the maximum


def test_a_printed_normal_cdf_keeps_its_tails():
    family = jl.Family("power_lognormal", cdf=lambda x, a, s: ndtr(jnp.log(x) / s) ** a)
    expected = 0.004 * stats.norm.logcdf(np.log(0.01) / 0.05)
    assert family(a=0.004, s=0.05).logcdf(0.01) == pytest.approx(expected, rel=1e-11)
