import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from support import case_data, columns

import jaxlife as jl
from jaxlife.lifetimes.sampling.bootstrap_by_rows import resample

F, D = jl.families, jl.datasets
Z = stats.norm.ppf(0.975)


@pytest.mark.quick
def test_delta_method_against_the_exponentials_closed_forms():
    data = D.generator_fans()
    fit, m = jl.fit(F.exponential, data), data.kinds["exact"]
    rate = m / (data.lower @ data.count)
    spread = np.exp(np.array([-Z, Z]) / np.sqrt(m))
    assert_allclose(fit.interval("rate"), rate * spread)
    assert_allclose(fit.interval(jl.Hazard(5)), rate * spread)
    assert_allclose(fit.interval(jl.Mean()), spread / rate)
    assert_allclose(fit.interval(jl.Quantile(0.1)), -np.log(0.9) * spread / rate)
    s = np.exp(-rate * 1e4)
    se = 1e4 * rate * s / np.sqrt(m)
    assert_allclose(
        fit.interval(jl.Survival(1e4)),
        special.expit(special.logit(s) + np.array([-Z, Z]) * se / (s * (1 - s))),
    )
    assert_allclose(
        fit.interval(lambda p: F.exponential(**p).sf(1e4), method="wald"), [s - Z * se, s + Z * se]
    )
    assert fit.interval(jl.Survival(0)) == (1, 1)
    for options, cause in [({"level": 95}, "level"), ({"method": "profil"}, "Did you mean 'profile'")]:
        with pytest.raises(ValueError, match=cause):
            fit.interval("rate", **options)


def test_a_mean_that_does_not_exist_warns():
    fit = jl.fit(F.inverse_exponential, D.carbon_fibres())
    with pytest.warns(jl.InferenceWarning, match="may not exist"):
        assert fit.estimate(jl.Mean()) == np.inf


@pytest.mark.parametrize("file", ["shock_absorber.csv", "five_failures_100_censored.csv"])
def test_profile_intervals_against_scipy(file):
    data = case_data(file)
    fit, failed = jl.fit(F.weibull, data), data.lower == data.upper
    t = data.lower.max()

    def loglik(shape, scale):
        d = stats.weibull_min(shape, scale=scale)
        return data.count @ np.where(failed, d.logpdf(data.lower), d.logsf(data.lower))

    slices = {
        "shape": lambda value, x: loglik(value, t * np.exp(10 * x)),
        jl.Survival(t): lambda value, x: loglik(np.exp(x), t / (-np.log(value)) ** np.exp(-x)),
        jl.Quantile(0.1): lambda value, x: loglik(np.exp(x), value / (-np.log(0.9)) ** np.exp(-x)),
    }
    for target, at in slices.items():
        low, high = fit.interval(target, method="profile")
        assert low < fit.estimate(target) < high
        for end in (low, high):
            best = optimize.minimize_scalar(
                lambda x, at=at, end=end: -at(end, x), bounds=(-2, 2), options={"xatol": 1e-10}
            )
            assert fit.loglik + best.fun == pytest.approx(Z**2 / 2, abs=1e-5)


def test_a_profile_that_never_falls_far_enough_reaches_the_end_of_the_range():
    fit = jl.fit(F.modified_extended_exponential, D.air_conditioning())
    assert fit.interval("beta", method="profile")[0] == 0  # beta = 0 costs only 0.23
    assert fit.interval("alpha", method="profile")[1] > 0.6  # past the second maximum and the limit beta = 0


def test_bootstrap_under_progressive_censoring_has_the_exact_pivot():
    scheme = jl.schemes.Progressive([3, 0, 0, 5, 0, 0, 0, 4])
    fit = jl.fit(F.exponential, scheme.sample(F.exponential(rate=2), 20, seed=1))
    interval = np.array(fit.interval("rate", method="bootstrap", replicates=4000))
    assert_allclose(
        stats.chi2.sf(16 * fit.params["rate"] / interval, 16), [0.025, 0.975], atol=4 * np.sqrt(0.025 / 4000)
    )


def copies(data, family=F.weibull, count=300):
    name, samples = resample(jl.fit(family, data).distribution, data, count, 0)
    return name, list(samples)


def test_resamples_keep_a_fixed_end_of_test():
    data = jl.schemes.TypeI(1.0).sample(F.weibull(shape=2, scale=1), 40, seed=0)
    _, samples = copies(data)
    assert all(set(s.lower[s.upper == np.inf]) == {1.0} and s.lower.max() == 1 for s in samples)
    assert len({s.kinds["exact"] for s in samples}) > 5


def test_resamples_keep_the_share_of_random_censoring():
    data = D.generator_fans()
    _, samples = copies(data)
    assert np.mean([s.kinds["exact"] for s in samples]) == pytest.approx(12, abs=1)
    assert all(np.isin(s.lower[s.upper == np.inf], data.lower).all() for s in samples)


def test_resamples_keep_the_inspections_and_the_entries():
    name, samples = copies(D.interval_weibull())
    assert name == "common inspection times"
    assert {pair for s in samples for pair in zip(s.lower, s.upper, strict=True)} == {
        (k / 2, (k + 1) / 2) for k in range(6)
    } | {(3, np.inf)}
    turbine = D.turbine()
    looks = np.repeat(np.where(turbine.lower > 0, turbine.lower, turbine.upper), turbine.count.astype(int))
    assert all(
        sorted(np.where(s.lower > 0, s.lower, s.upper)) == sorted(looks)
        for s in copies(turbine, F.lognormal, 5)[1]
    )
    data = case_data("left_censored_and_truncated.csv")
    _, samples = copies(data, F.lognormal, 50)
    assert all(
        set(s.entry) == set(data.entry) and set(s.upper[s.lower == 0]) == {data.upper[0]} for s in samples
    )
    assert np.mean([s.kinds["left"] for s in samples]) == pytest.approx(data.kinds["left"], rel=0.03)


def test_bootstrap_of_mixed_data_is_seeded_and_near_the_profile():
    fit = jl.fit(F.weibull, case_data("life_table_weights.csv"))
    assert_allclose(
        fit.interval("shape", method="bootstrap", replicates=400),
        fit.interval("shape", method="profile"),
        rtol=0.03,
    )
    mixed = case_data("mixed_exact_interval.csv")
    first, second = (copies(mixed, count=20)[1] for _ in range(2))
    assert [columns(s) for s in first] == [columns(s) for s in second]
    assert all(sum(s.kinds[kind] for s in first) > 0 for kind in ("exact", "interval", "right"))


def test_a_target_that_reads_a_changing_variable_is_not_stale():
    fit, factor = jl.fit(F.exponential, [1, 3]), [1.0]

    def scaled(params):
        return params["rate"] * factor[0]

    for factor[0] in (1.0, 1.000000001, 3.0):
        assert fit.estimate(scaled) == pytest.approx(factor[0] / 2, rel=1e-12)


def test_a_profile_comes_back_from_an_estimate_that_is_far_out():
    """The Marshall-Olkin Nadarajah-Haghighi tends to a log-logistic on these data, with lam near 1e290."""

    def sf(t, alpha, lam, theta):
        base = jnp.exp(1 - (1 + lam * t) ** alpha)
        return theta * base / (1 - (1 - theta) * base)

    family, data = jl.Family("monh", sf=sf), jl.datasets.guinea_pigs()
    with pytest.warns(jl.InferenceWarning, match="No maximum exists"):
        fit = jl.fit(family, data)
    assert fit.params["lam"] > 1e100 and fit.params["theta"] > 1e50

    def loglik(alpha, lam, theta):
        t = data.lower
        log_base = 1 - (1 + lam * t) ** alpha
        logs = np.log(theta * alpha * lam) + (alpha - 1) * np.log1p(lam * t) + log_base
        return np.sum(logs - 2 * np.log1p((theta - 1) * np.exp(log_base)))

    for name, start in {"lam": {"alpha": 0.2, "theta": 1e4}, "theta": {"alpha": 0.2, "lam": 300}}.items():
        low, high = fit.interval(name, method="profile")
        best = optimize.minimize(
            lambda u, known, free: -loglik(**known, **dict(zip(free, np.exp(u), strict=True))),
            np.log(list(start.values())),
            ({name: low}, list(start)),
            method="Nelder-Mead",
        )
        assert fit.loglik + best.fun == pytest.approx(Z**2 / 2, abs=2e-3) and high == np.inf
    lows = [fit.interval("lam", method="profile", level=level)[0] for level in (0.9, 0.95, 0.99, 0.995)]
    assert lows == sorted(lows, reverse=True) and lows[-1] > 0
    heights = fit.profile("alpha")["loglik"]
    assert heights.min() > fit.loglik - 3.4  # nothing from a lower branch lies within the 99% interval
