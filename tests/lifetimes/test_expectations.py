"""`Expectation` and the named properties, against closed forms and SciPy's quadrature."""

import math

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from numpyro.distributions import Gamma
from scipy import integrate, special, stats
from support import first_and_slow

import jaxlife as jl

F, G = jl.families, jl.generators
LOMAX = jl.Family("typed_lomax", cdf=lambda t, a, s: 1 - (1 + t / s) ** -a)


def values(family, params, *targets):
    return jl.properties(family, params, targets).iloc[0, -len(targets) :].tolist()


def identity(t):
    return t


@pytest.mark.quick
def test_the_named_properties_of_a_rayleigh():
    quantile = math.sqrt(math.log(4))
    partial = math.gamma(1.5) * special.gammainc(1.5, quantile**2)
    expected = {
        jl.Moment(3): math.gamma(2.5),
        jl.Moment(-1): math.gamma(0.5),
        jl.Variance(): 1 - math.pi / 4,
        jl.Mode(): 0.5**0.5,
        jl.TailMean(0.75): 4 * (math.gamma(1.5) - partial),
        jl.Lorenz(0.75): partial / math.gamma(1.5),
        jl.Gini(): 1 - 0.5**0.5,
        jl.Tsallis(2): 1 - math.sqrt(math.pi / 8),
        jl.Tsallis(1): 1 + np.euler_gamma / 2 - math.log(2),
        jl.Extropy(): -math.sqrt(math.pi / 32),
    }
    assert_allclose(
        values(F.weibull, {"shape": 2, "scale": 1}, *expected), list(expected.values()), rtol=1e-9
    )


@given(st.floats(0.2, 20), st.floats(-12, 12), st.floats(1e-9, 0.5), st.floats(0.5, 1 - 1e-9))
def test_incomplete_moments_in_any_unit(shape, log_scale, low, high):
    scale = math.exp(log_scale)
    ends = -np.log1p(-np.array([low, high]))
    lower, upper = scale * ends ** (1 / shape)
    [found] = values(F.weibull, {"shape": shape, "scale": scale}, jl.Expectation(jnp.square, lower, upper))
    whole = scale**2 * math.gamma(1 + 2 / shape)
    assert found == pytest.approx(
        whole * np.diff(special.gammainc(1 + 2 / shape, ends))[0], rel=1e-8, abs=1e-15 * whole
    )


FUNCTIONS = [
    (jnp.log, np.log, ()),
    (lambda t: jnp.abs(t - 0.8), lambda t: abs(t - 0.8), (0.8,)),
    (lambda t: jnp.maximum(t - 0.9, 0) ** 2, lambda t: max(t - 0.9, 0) ** 2, (0.9,)),
    (lambda t: (t > 0.6) & (t < 0.7), lambda t: 0.6 < t < 0.7, (0.6, 0.7)),
    (lambda t: (t - 1) * jnp.exp(-t), lambda t: (t - 1) * np.exp(-t), ()),
]
MEMBERS = [
    (LOMAX, {"a": 3.5, "s": 2}, stats.lomax(3.5, scale=2)),
    (F.lognormal, {"mu": 0.2, "sigma": 1.1}, stats.lognorm(1.1, scale=math.exp(0.2))),
    (G.shifted(F.weibull), {"shape": 1.5, "scale": 1, "threshold": 0.5}, stats.weibull_min(1.5, 0.5)),
    (jl.Family("power", cdf=lambda t, a: t**a, support=(0, 1)), {"a": 0.7}, stats.powerlaw(0.7)),
    (jl.Family("density", pdf=lambda t, b: b**2 * t * jnp.exp(-b * t)), {"b": 2}, stats.gamma(2, scale=0.5)),
]


@pytest.mark.parametrize("member", first_and_slow(MEMBERS))
def test_functions_with_signs_kinks_and_jumps(member):
    family, params, twin = member
    for function, plain, kinks in FUNCTIONS:
        edges = sorted({*twin.support(), twin.median(), *kinks})
        expected = sum(
            integrate.quad(lambda t, g=plain: g(t) * twin.pdf(t), *pair, epsabs=1e-12, epsrel=1e-12)[0]
            for pair in zip(edges, edges[1:], strict=False)  # noqa: RUF007
        )
        assert values(family, params, jl.Expectation(function)) == pytest.approx([expected], rel=1e-8)


def test_far_tails_and_generating_functions():
    targets = [
        jl.Expectation(identity, lower=100),
        jl.Expectation(identity, 100, 101),
        jl.Expectation(identity, upper=1e-20),
        jl.Expectation(lambda t: jnp.exp(0.99 * t)),
        jl.Expectation(identity, 2, 2),
    ]
    expected = [101 * math.exp(-100), 101 * math.exp(-100) - 102 * math.exp(-101), 5e-41, 100, 0]
    assert_allclose(values(F.exponential, {"rate": 1}, *targets), expected, rtol=1e-8)
    [cut_off] = values(LOMAX, {"a": 1, "s": 1}, jl.Expectation(identity, upper=1e25))
    assert cut_off == pytest.approx(math.log(1e25) - 1)


@pytest.mark.parametrize(
    "case",
    first_and_slow(
        [
            (
                LOMAX,
                {"a": 0.9, "s": 1},
                [jl.TailMean(0.9), jl.Lorenz(0.5), jl.Gini(), jl.Variance(), jl.Moment(1)],
            ),
            (F.lognormal, {"mu": 0, "sigma": 0.25}, [jl.Expectation(lambda t: jnp.exp(0.01 * t))]),
            (F.exponential, {"rate": 1}, [jl.Expectation(jnp.exp), jl.Expectation(lambda t: 1 / t - t)]),
            (F.weibull, {"shape": 0.4, "scale": 1}, [-jl.Extropy(), -jl.Tsallis(2)]),
            (
                G.cure(F.exponential),
                {"rate": 1, "cured": 0.2},
                [jl.TailMean(0.5), jl.TailMean(0.9), jl.Gini(), jl.Lorenz(0.9)],
            ),
        ],
        2,
    ),
)
def test_one_that_does_not_exist_is_infinite_and_warns(case):
    family, params, targets = case
    with pytest.warns(jl.InferenceWarning, match="has no finite"):
        assert values(family, params, *targets) == [math.inf] * len(targets)


@pytest.mark.slow
def test_units_that_never_fail_count_at_infinity():
    targets = jl.Expectation(lambda t: jnp.minimum(t, 2)), jl.Expectation(identity, upper=2)
    expected = [0.4 + 0.8 * (1 - math.exp(-2)), 0.8 * (1 - 3 * math.exp(-2))]
    assert_allclose(values(G.cure(F.exponential), {"rate": 1, "cured": 0.2}, *targets), expected, rtol=1e-9)


def test_a_function_that_the_rule_cannot_follow_warns():
    with pytest.warns(jl.InferenceWarning, match="may be wrong by about"):
        values(F.exponential, {"rate": 1}, jl.Expectation(jnp.floor))


def test_a_changed_variable_is_seen():
    power = [1]
    target = jl.Expectation(lambda t: t ** power[0])
    first = values(F.exponential, {"rate": 1}, target)
    power[0] = 3
    assert first + values(F.exponential, {"rate": 1}, target) == pytest.approx([1, 6])


def test_they_are_estimated_with_errors():
    """Under the exponential each is a multiple of 1 / rate, with the same relative error."""
    times = np.array([0.2, 0.5, 1.0, 1.6, 3.0])
    fit = jl.fit(F.exponential, times)
    multiples = {
        jl.TailMean(0.5): 1 + math.log(2),
        jl.Lorenz(0.5) * jl.Mean(): (1 - math.log(2)) / 2,
        jl.Expectation(identity, jl.Quantile(0.5), jl.Mean()): (1 + math.log(2)) / 2 - 2 / math.e,
    }
    expected = times.mean() * np.outer(list(multiples.values()), [1, 5**-0.5])
    assert_allclose(fit.summary(list(multiples))[["estimate", "se"]], expected, rtol=1e-7)


@pytest.mark.slow
def test_they_serve_every_method():
    times, prior = [0.2, 0.5, 1.0, 1.6, 3.0] * 8, {"rate": Gamma(2, 3)}
    excess, plain = jl.Expectation(lambda t: jnp.maximum(t - 1, 0)), lambda p: jnp.exp(-p["rate"]) / p["rate"]
    for method in ("quadrature", "lindley", "tierney_kadane"):
        posterior = jl.posterior(F.exponential, times, prior, method=method)
        assert posterior.estimate(excess) == pytest.approx(posterior.estimate(plain), rel=1e-5)
    fit = jl.fit(F.exponential, times)
    assert_allclose(fit.interval(excess, method="profile"), fit.interval(plain, method="profile"), rtol=1e-6)
    study = jl.simulate(
        F.exponential,
        truth={"rate": 1},
        n=30,
        estimators={"MLE": jl.Classical()},
        targets=[excess, plain],
        replicates=50,
    )
    assert_allclose(*study.table()[["true", "bias", "length"]].to_numpy(), rtol=1e-7)
    frame = pd.DataFrame({"x": [0.0, 1.0] * 20})
    fit = jl.fit(jl.Regression(F.exponential, rate="x"), jl.Data(times, times, covariates=frame))
    found = fit.predictions(jl.Expectation(identity, lower=jl.Quantile(0.5)), frame[:2])
    assert_allclose(
        2 * found, fit.predictions(jl.TailMean(0.5), frame[:2]).assign(low=2 * found.low, high=2 * found.high)
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jl.Expectation(2), "takes a function"),
        (lambda: jl.Expectation(identity, 3, 2), "must not exceed"),
        (lambda: jl.Expectation(identity, upper=math.nan), "upper= takes a time"),
        (lambda: jl.Expectation(math.exp), "jax.numpy"),
        (lambda: jl.Expectation(lambda t: jnp.array([t, t])), "one number"),
        (lambda: jl.Lorenz(1), "between 0 and 1"),
        (lambda: jl.Tsallis(0), "Tsallis needs one positive"),
        (lambda: jl.Moment(math.inf), "finite order"),
    ],
)
def test_mistakes(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        values(F.exponential, {"rate": 1}, make())
