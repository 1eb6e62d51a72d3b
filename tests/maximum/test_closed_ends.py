"""Estimates on a closed end of a parameter's range, against SciPy's bounded optimisers."""

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from numpyro.distributions import Gamma, constraints
from scipy import optimize, stats
from support import quietly

import jaxlife as jl


def linear(name="linear", **ranges):
    return jl.Family(name, cumhazard=lambda t, a, m: a * t + m * t**2 / 2, constraints=ranges)


LINEAR = linear(m=constraints.nonnegative, a=constraints.nonnegative)
FALLING = stats.weibull_min(0.85).ppf(
    (np.arange(25) + 0.5) / 25
)  # its hazard falls, so the estimate of m is 0


def loglik(a, m, t=FALLING):
    return np.sum(np.log(a + m * t) - a * t - m * t**2 / 2)


def bounded_maximum(t):
    found = optimize.minimize(
        lambda p: -loglik(*p, t), [1, 0.5], method="L-BFGS-B", bounds=[(1e-300, None), (0, None)], tol=1e-14
    )
    return found.x


def test_an_estimate_on_a_closed_end():
    fit, rate = jl.fit(LINEAR, FALLING), 1 / FALLING.mean()
    assert fit.status == "ok" and fit.params == {"a": pytest.approx(rate), "m": 0.0} and fit.n_parameters == 2
    assert "The estimate of m is 0, at the end of its range" in fit.message
    assert np.isnan(fit.se["m"]) and fit.se["a"] == pytest.approx(rate / 5)
    assert fit.distribution.mean() == pytest.approx(1 / rate) and fit.maxima["m"].tolist() == [0]
    for target in ("m", lambda p: p["m"] * p["a"]):
        with pytest.warns(jl.InferenceWarning, match="rests on a closed end"):
            assert np.isnan(fit.interval(target)).all()


def test_profile_intervals_let_the_parameter_leave_its_end():
    fit = jl.fit(LINEAR, FALLING)

    def end(held, low, high):
        def gap(value):
            best = optimize.minimize_scalar(
                lambda x: -held(value, x), bounds=(0, 5), options={"xatol": 1e-12}
            )
            return -best.fun - fit.loglik + stats.chi2.ppf(0.95, 1) / 2

        return optimize.brentq(gap, low, high)

    upper = end(lambda m, a: loglik(a, m), 1e-6, 3)
    assert_allclose(fit.interval("m", method="profile"), [0, upper], rtol=1e-5)
    assert_allclose(
        fit.interval(lambda p: 2 * p["m"], method="profile"), [0, 2 * upper], rtol=1e-5, atol=1e-12
    )
    expected = [end(loglik, 0.05, fit.params["a"]), end(loglik, fit.params["a"], 4)]
    assert_allclose(fit.interval("a", method="profile"), expected, rtol=1e-5)
    assert expected[0] < jl.fit(LINEAR.fix(m=0), FALLING).interval("a", method="profile")[0] - 0.005


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([0.8, 1.1, 2.5]), st.sampled_from([1e-6, 1.0, 1e6]))
def test_any_sample_has_its_bounded_maximum_in_any_unit(seed, shape, unit):
    t = np.random.default_rng(seed).weibull(shape, 25)
    fit = jl.fit(LINEAR, t * unit)
    assert fit.status == "ok"
    assert_allclose([fit.params["a"] * unit, fit.params["m"] * unit**2], bounded_maximum(t), atol=2e-4)


@pytest.mark.parametrize(
    ("constraint", "end"),
    [
        (constraints.greater_than_eq(3), 3),
        (constraints.less_than_eq(1.5), 1.5),
        (constraints.unit_interval, 1),
        (constraints.interval(2.5, 9), 2.5),
    ],
)
@pytest.mark.parametrize("method", ["mle", "ls"])
def test_each_kind_of_closed_range(constraint, end, method):
    start = {"c": end - 0.3 if end < 2 else end + 0.3, "s": 80}
    family = jl.Family(
        "weibull", cdf=lambda t, c, s: 1 - jnp.exp(-((t / s) ** c)), constraints={"c": constraint}
    )
    fit = jl.fit(family, data := jl.datasets.ball_bearings(), method=method, start=start)
    held = jl.fit(jl.families.weibull.fix(shape=end), data, method=method)
    assert fit.status == "ok" and fit.params["c"] == end
    assert_allclose([fit.params["s"], fit.se["s"]], [held.params["scale"], held.se["scale"]], rtol=1e-6)
    if method == "mle" and end != 1.5:
        other = [each for each in fit.interval("c", method="profile") if each != end]
        at_other = jl.fit(jl.families.weibull.fix(shape=other[0]), data)
        assert len(other) == 1 and 2 * (fit.loglik - at_other.loglik) == pytest.approx(
            stats.chi2.ppf(0.95, 1), abs=1e-4
        )


def test_a_study_keeps_the_replicates_on_the_end():
    estimators = {
        "wald": jl.Classical(),
        "profile": jl.Classical(interval="profile"),
        "none": jl.Classical(interval=None),
    }
    study = jl.simulate(
        LINEAR, truth={"a": 1, "m": 0}, n=25, estimators=estimators, targets=["m"], replicates=300
    )
    table, found = study.table(), study.estimates().query("estimator == 'wald'")["estimate"].to_numpy()
    assert (
        table["used"].tolist() == [300] * 3
        and table["bias"].nunique() == 1
        and 0.3 < np.mean(found == 0) < 0.6
    )
    assert_allclose(found[:40], [bounded_maximum(study.data(k).lower)[1] for k in range(40)], atol=2e-4)
    assert table["coverage"][1] > 0.93 and "have no interval" in " ".join(table.attrs["notes"])


def test_a_parameter_that_loses_its_effect_on_the_end():
    ranges = {"m": constraints.nonnegative, "c": constraints.interval(2, 3)}
    with pytest.warns(jl.InferenceWarning, match="The estimate of m is 0.* c is not identified"):
        fit = jl.fit(
            jl.Family("sum", cumhazard=lambda t, a, m, c: a * t + m * t**c, constraints=ranges), FALLING
        )
    assert fit.params["m"] == 0 and fit.se["a"] == pytest.approx(1 / FALLING.mean() / 5)


def test_an_open_end_is_a_boundary_whose_message_says_how_to_close_it():
    with pytest.warns(jl.InferenceWarning, match=r"use fix\(m=0\).*constraints.nonnegative"):
        assert jl.fit(linear("open"), FALLING).status == "boundary"
    assert jl.fit(linear("open").fix(m=0), FALLING).params["a"] == pytest.approx(1 / FALLING.mean())


def test_an_end_at_which_the_formula_fails_is_no_estimate():
    gompertz = jl.Family(
        "gompertz",
        cumhazard=lambda t, a, b: b / a * (jnp.exp(a * t) - 1),
        constraints={"a": constraints.nonnegative},
    )
    with quietly():
        assert jl.fit(gompertz, FALLING).status == "boundary"
    for fix in (
        lambda: gompertz.fix(a=0),
        lambda: jl.families.weibull.fix(shape=0),
        lambda: linear("open").fix(a=0, m=0),
    ):
        with pytest.raises(jl.FamilyError, match="only if the formulas are still a distribution"):
            fix()


def test_a_power_of_a_parameter_that_is_fixed_at_zero():
    family = jl.Family("sum", sf=lambda t, a, c, m: jnp.exp(-((a * t) ** c) - (m * t) ** (c + 1)))
    assert jl.fit(family.fix(m=0), FALLING).loglik == pytest.approx(
        jl.fit(jl.families.weibull, FALLING).loglik
    )


def test_other_models_and_methods():
    binomial = jl.Model(
        "binomial",
        loglik=lambda x, p: jnp.where(x > 0, jnp.log(p), jnp.log1p(-p)),
        constraints={"p": constraints.unit_interval},
    )
    fit = jl.fit(binomial, np.zeros(22))
    assert fit.params == {"p": 0} and fit.interval("p", method="profile") == pytest.approx(
        (0, stats.beta.ppf(0.975, 1, 22))
    )
    samples = jl.fit(
        jl.Samples({"old": LINEAR, "new": jl.families.exponential}), {"old": FALLING, "new": FALLING}
    )
    assert samples.status == "ok" and 0 in samples.params.values()
    with pytest.warns(jl.InferenceWarning, match="an end of a parameter's range"):
        jl.posterior(LINEAR, FALLING, {"a": Gamma(2, 1), "m": Gamma(1, 1)}, method="lindley")
