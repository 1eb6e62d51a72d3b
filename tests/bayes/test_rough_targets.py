"""Targets with an atom, a jump or a kink, a mixture's marginal likelihood, and the risk of an expansion."""

import functools

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from numpyro.distributions import Beta, Gamma, Uniform
from scipy import optimize, special, stats

import jaxlife as jl

EXPONENTIAL = jl.families.exponential
SHIFTED = jl.generators.shifted(EXPONENTIAL)
PRIORS = {"rate": Gamma(1, 10), "threshold": Uniform(0, 20)}
TIMES = np.repeat(jl.datasets.ball_bearings().lower, jl.datasets.ball_bearings().count.astype(int))


@functools.cache
def with_threshold():
    return jl.posterior(SHIFTED, TIMES, PRIORS, method="quadrature")


def exact_quantile(share, largest_rate, times=TIMES, high=1.0):
    """A quantile of a target that is at most x where the rate is at most `largest_rate(x, threshold)`."""
    threshold = (np.arange(40_000) + 0.5) / 40_000 * min(times.min(), 20)
    exposure, shape = 10 + times.sum() - len(times) * threshold, len(times) + 1
    weight = special.softmax(-shape * np.log(exposure))

    def cdf(x):
        return weight @ special.gammainc(shape, exposure * np.maximum(largest_rate(x, threshold), 0))

    return 0.0 if cdf(0.0) >= share else optimize.brentq(lambda x: cdf(x) - share, 0, high, xtol=1e-12)


def hazard_at(time):
    return lambda x, threshold: np.where(threshold > time, np.inf, x)


def cumhazard_at(time):
    return lambda x, threshold: np.where(threshold > time, np.inf, x / (time - threshold))


@pytest.mark.parametrize("time", [8.0, 15.0, 17.5, 40.0])
def test_intervals_and_bands_of_a_hazard_and_a_survival_near_the_threshold(time):
    posterior = with_threshold()
    hazard = [exact_quantile(share, hazard_at(time)) for share in (0.025, 0.975)]
    survival = np.exp([-exact_quantile(share, cumhazard_at(time), high=5.0) for share in (0.975, 0.025)])
    for name, target, expected in (("hazard", jl.Hazard(time), hazard), ("sf", jl.Survival(time), survival)):
        assert_allclose(posterior.interval(target, method="equal_tailed"), expected, rtol=2e-3)
        assert_allclose(posterior.band(name, [time])[["low", "high"]].to_numpy()[0], expected, rtol=4e-3)


def test_the_shortest_interval_begins_at_an_atom():
    expected = [np.exp(-exact_quantile(0.95, cumhazard_at(15.0))), 1.0]
    assert_allclose(with_threshold().interval(jl.Survival(15)), expected, rtol=1e-3)


@pytest.mark.parametrize(
    ("function", "largest_rate"),
    [
        (
            lambda p: p["rate"] * jnp.where(p["threshold"] > 12, 1.0, 3.0),
            lambda x, m: x / np.where(m > 12, 1, 3),
        ),
        (lambda p: p["rate"] * jnp.maximum(p["threshold"] - 15, 1.0), lambda x, m: x / np.maximum(m - 15, 1)),
        (lambda p: jnp.maximum(p["rate"], 0.015), lambda x, m: x * (x >= 0.015) + 0 * m),
    ],
)
def test_a_users_target_with_a_jump_a_kink_or_an_atom_inside_its_range(function, largest_rate):
    expected = [exact_quantile(share, largest_rate) for share in (0.025, 0.975)]
    assert_allclose(with_threshold().interval(function, method="equal_tailed"), expected, rtol=2e-3)


def test_a_study_has_the_same_intervals():
    estimators = {"exact": jl.Bayes(PRIORS, "quadrature", interval="equal_tailed", tolerance=0.1)}
    truth = {"rate": 0.02, "threshold": 14.0}
    study = jl.simulate(
        SHIFTED, truth=truth, n=23, estimators=estimators, targets=[jl.Survival(15)], replicates=4
    )
    for row in study.estimates().itertuples():
        times = study.data(row.replicate).lower
        expected = np.exp([-exact_quantile(share, cumhazard_at(15.0), times) for share in (0.975, 0.025)])
        assert_allclose([row.low, row.high], expected, rtol=0.01)


def test_the_quantile_of_a_cure_model_is_infinite_for_a_part_of_the_posterior():
    times = stats.expon.ppf((np.arange(18) + 0.5) / 18)
    data = jl.Data.right_censored([*times, *[60.0] * 12], [1] * 18 + [0] * 12)
    priors = {"rate": Gamma(2, 1), "cured": Beta(1, 1)}
    posterior = jl.posterior(jl.generators.cure(EXPONENTIAL), data, priors, method="quadrature")
    cured = stats.beta(13, 19).ppf(
        (np.arange(20_000) + 0.5) / 20_000
    )  # the survivors are all but surely cured

    def exact(share, of):
        level = -np.log1p(-of / (1 - cured[cured < 1 - of]))
        return optimize.brentq(
            lambda t: special.gammaincc(20, (1 + times.sum()) * level / t).sum() / len(cured) - share,
            1e-3,
            99,
        )

    low, high = posterior.interval(jl.Quantile(0.5), method="equal_tailed")
    assert low == pytest.approx(exact(0.025, 0.5), rel=3e-3) and high == np.inf
    found = posterior.interval(jl.Quantile(0.35), method="equal_tailed")
    assert_allclose(found, [exact(0.025, 0.35), exact(0.975, 0.35)], rtol=5e-3)


@pytest.mark.parametrize("second", [(2.0, 1.0), (3.0, 4.0)])
def test_the_marginal_likelihood_of_a_mixture_has_a_proper_prior(second):
    times = np.append(
        stats.expon.ppf((np.arange(15) + 0.5) / 15) / 8, stats.expon.ppf((np.arange(15) + 0.5) / 15) * 4
    )
    priors = {"rate_1": Gamma(2, 1), "rate_2": Gamma(*second), "weight": Beta(2, 2)}
    posterior = jl.posterior(
        jl.generators.mixture(EXPONENTIAL, EXPONENTIAL), times, priors, method="quadrature"
    )
    fast, slow, weight = np.ix_(
        np.geomspace(0.9, 40, 90), np.geomspace(0.02, 0.9, 90), (np.arange(60) + 0.5) / 60
    )
    logs = sum(
        np.log(weight * fast * np.exp(-fast * t) + (1 - weight) * slow * np.exp(-slow * t)) for t in times
    )
    logs += stats.gamma.logpdf(fast, 2) + stats.gamma.logpdf(slow, second[0], scale=1 / second[1])
    logs += stats.beta.logpdf(weight, 2, 2) + np.log(fast * slow * np.log(40 / 0.9) * np.log(45) / 89**2 / 60)
    in_order = stats.beta.sf(1 / (1 + second[1]), 2, second[0])  # the chance that rate_1 exceeds rate_2
    assert posterior.log_marginal_likelihood == pytest.approx(
        special.logsumexp(logs) - np.log(in_order), abs=2e-3
    )


@pytest.mark.parametrize("loss", [jl.SquaredError(), jl.Linex(0.5)])
def test_a_risk_by_lindley_is_flagged_unless_it_is_close(loss):
    def risks(n):
        data = stats.expon.ppf((np.arange(n) + 0.5) / n) * 3
        methods = "quadrature", "lindley"
        return [
            jl.posterior(EXPONENTIAL, data, {"rate": Gamma(2, 1)}, method=m).risk("rate", loss=loss)
            for m in methods
        ]

    with pytest.warns(jl.InferenceWarning, match="(risk|standard deviation) of rate.* is unreliable"):
        exact, approximate = risks(8)
    assert approximate < 0.8 * exact
    assert_allclose(*risks(60), rtol=0.1)
