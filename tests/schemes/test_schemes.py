"""Each scheme against exact theory for the exponential with mean 1."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from support import DATA, columns
from typed import POWER_LINDLEY

import jaxlife as jl
from jaxlife.lifetimes.law.inverse_table import inverse_table
from jaxlife.lifetimes.likelihood.blocks import to_data
from jaxlife.numerics.arrays import take

S, UNIT = jl.schemes, jl.families.exponential(rate=1)
N, REMOVED = 20, [4, 0, 3, 0, 0, 1, 0, 4]


def samples(scheme, count=1500):
    return [scheme.sample(UNIT, N, seed=seed) for seed in range(count)]


def assert_mean(values, expected):
    assert abs(np.mean(values) - expected) < 4 * stats.sem(values) + 1e-12


def expected_failures(rule):
    """Of rule(D), for the number D that fail by time 0.5."""
    return stats.binom(N, UNIT.cdf(0.5)).expect(rule)


@pytest.mark.parametrize(
    ("scheme", "failures"),
    [
        (S.Complete(), lambda: N),
        (S.TypeI(0.5), lambda: N * -np.expm1(-0.5)),
        (S.TypeII(fraction=0.8), lambda: 16),
        (S.HybridTypeI(8, 0.5), lambda: expected_failures(lambda d: np.minimum(d, 8))),
        (S.HybridTypeII(8, 0.5), lambda: expected_failures(lambda d: np.maximum(d, 8))),
        (S.Progressive(REMOVED), lambda: 8),
        (S.AdaptiveProgressive(REMOVED, 0.15), lambda: 8),
        (S.RandomCensoring(jl.families.exponential(rate=3)), lambda: N / 4),
    ],
    ids=lambda value: repr(value) if isinstance(value, S.Scheme) else "",
)
def test_right_censoring_schemes(scheme, failures):
    drawn = samples(scheme)
    assert all(data.n == N for data in drawn)
    assert_mean([data.kinds["exact"] for data in drawn], failures())
    # Under any stopping rule, failures minus the total time on test is a martingale.
    assert_mean([data.kinds["exact"] - data.lower @ data.count for data in drawn], 0)


def test_adaptive_withdrawals_stop_after_the_time():
    for data in samples(S.AdaptiveProgressive(REMOVED, 0.15), 100):
        failures = data.lower[data.lower == data.upper]
        left = dict(zip(data.lower[data.upper == np.inf], data.count[data.upper == np.inf], strict=True))
        assert [left.get(t, 0) for t in failures[:-1]] == [
            r * (t <= 0.15) for r, t in zip(REMOVED[:-1], failures, strict=False)
        ]


def test_left_censoring_and_inspections():
    drawn = samples(S.LeftCensoring(0.4))
    assert_mean([data.kinds["left"] for data in drawn], N * -np.expm1(-0.4))
    assert (
        stats.kstest(
            np.concatenate([data.lower[data.lower > 0] for data in drawn]), stats.expon(0.4).cdf
        ).pvalue
        > 0.001
    )
    drawn = samples(S.Inspection([0.3, 1, 2]))
    for low, high in [(0, 0.3), (0.3, 1), (1, 2), (2, np.inf)]:
        counts = [data.count[(data.lower == low) & (data.upper == high)].sum() for data in drawn]
        assert_mean(counts, N * (np.exp(-low) - np.exp(-high)))


@pytest.mark.parametrize(
    "scheme",
    [
        *(S.Complete(), S.TypeI(1.5), S.LeftCensoring(0.4), S.TypeII(15), S.Inspection([0.5, 1, 2])),
        *(S.HybridTypeI(8, 0.7), S.HybridTypeII(8, 0.7), S.Progressive(REMOVED)),
        *(S.AdaptiveProgressive(REMOVED, 0.3), S.RandomCensoring(jl.families.exponential(rate=0.5))),
    ],
    ids=repr,
)
def test_a_seed_gives_the_samples_of_the_first_release(scheme):
    truth = {"shape": 1.5, "scale": 1.0}
    with jax.enable_x64(True):
        replicate = to_data(
            take(jl.families.weibull.as_model().sampler.experiment(truth, N, scheme, 7).rows(2, 3), 0)
        )
    drawn = scheme.sample(jl.families.weibull(**truth), N, seed=7), replicate
    released = json.loads((DATA / "released_samples.json").read_text())["sums"][repr(scheme)]
    assert_allclose([data.lower @ data.count for data in drawn], released, rtol=1e-13)


def mean_life(params):
    return 1 / params["rate"]


def exponential_study(scheme, replicates=20_000):
    design = {"truth": {"rate": 0.5}, "n": N, "targets": [mean_life], "replicates": replicates}
    return jl.simulate(
        jl.families.exponential, scheme=scheme, estimators={"MLE": jl.Classical(interval="wald")}, **design
    )


@pytest.mark.quick
def test_the_mle_of_the_mean_after_m_failures():
    """It is the mean times a Gamma(m, m), whichever units are withdrawn."""
    table = exponential_study(
        [S.TypeII(8), S.Progressive(REMOVED), S.AdaptiveProgressive(REMOVED, 0.3)]
    ).table()
    pivot, margin = stats.gamma(8, scale=1 / 8), stats.norm.ppf(0.975) / np.sqrt(8)
    expected = {
        "bias": 0,
        "mse": 4 / 8,
        "length": 4 * margin,
        "coverage": pivot.cdf(1 / (1 - margin)) - pivot.cdf(1 / (1 + margin)),
    }
    for measure, value in expected.items():
        assert (abs(table[measure] - value) < 4 * table[f"{measure}_mcse"]).all(), measure
    assert_allclose(table["bias_mcse"], np.sqrt(0.5 / 20_000), rtol=0.03)
    fourth = integrate.quad(lambda x: 16 * (x - 1) ** 4 * pivot.pdf(x), 0, 20)[0]
    assert_allclose(table["mse_mcse"], np.sqrt((fourth - 0.25) / 20_000), rtol=0.1)


class HalfInspected(S.Scheme):
    """Half the units are watched, and the others looked at once at a random time."""

    def censor(self, times, key):
        look, watched = jax.random.exponential(key, times.shape), jnp.arange(len(times)) % 2 == 0
        lower, upper = jnp.where(times > look, look, 0), jnp.where(times > look, jnp.inf, look)
        return jnp.where(watched, times, lower), jnp.where(watched, times, upper)


def test_a_users_scheme():
    assert_mean([data.kinds["left"] for data in samples(HalfInspected(), 500)], N / 4)
    assert columns(HalfInspected().sample(UNIT, N, seed=3)) == columns(
        HalfInspected().sample(UNIT, N, seed=3)
    )
    study = exponential_study(HalfInspected(), 50)
    assert study.table()["scheme"].item() == "HalfInspected()"
    assert study.estimates()["estimate"][7] == pytest.approx(
        jl.fit(jl.families.exponential, study.data(7)).estimate(mean_life)
    )


def test_a_scheme_that_contradicts_itself_is_refused():
    class Backwards(S.Scheme):
        def censor(self, times, key):
            return times + 1, times

    with pytest.raises(ValueError, match=r"Backwards.*lower is greater than upper"):
        exponential_study(Backwards(), 10)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (S.TypeII, "either failures or fraction"),
        (lambda: S.TypeII(0.8), "whole number"),
        (lambda: S.TypeII(30).sample(UNIT, 20), "30 failures, but n is 20"),
        (lambda: S.Progressive([1, 2]).sample(UNIT, 20), "5 units"),
        (lambda: S.TypeI(-1), "positive"),
        (lambda: S.Inspection([2, 1]), "rise"),
        (lambda: S.TypeI(2).sample(jl.families.kumaraswamy(a=1, b=1), 5), "support"),
    ],
)
def test_impossible_schemes_are_refused(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


@pytest.mark.parametrize("shape", [0.2, 3, 500])
def test_the_table_of_an_inverse_matches_scipy(shape):
    d, u = jl.families.gamma(shape=shape, rate=1e-4), np.array([1e-12, 1e-5, 0.123, 0.5, 0.987, 1 - 1e-9])
    with jax.enable_x64(True):
        times = jax.jit(lambda table: table.time_at(d.law, np.log(-np.log1p(-u))))(
            inverse_table(d.law, d.params)
        )
    assert_allclose(times, stats.gamma.ppf(u, shape, scale=1e4), rtol=1e-9)


def test_a_cdf_whose_lower_tail_is_rounding_still_has_its_quantiles_and_a_table():
    alpha, beta, u = 2.53, 1.17, np.exp(np.linspace(-24, -16, 120))
    # F is beta^2 / (beta + 1) t^alpha there, to seven digits.
    expected = (u * (beta + 1) / beta**2) ** (1 / alpha)
    assert_allclose(POWER_LINDLEY(alpha=alpha, beta=beta).quantile(u), expected, rtol=1e-4)
    assert inverse_table(POWER_LINDLEY.law, {"alpha": alpha, "beta": beta}) is not None


def test_a_kinked_inverse_gets_no_table():
    family = jl.Family(
        "steps", cumhazard=lambda t, late: jnp.minimum(t, 0.7) + late * jnp.maximum(t - 0.7, 0)
    )
    assert inverse_table(family.law, {"late": 3.0}) is None
