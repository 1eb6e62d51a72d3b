"""Mass far from the mode, improper posteriors and infinite expectations, against brute force and closed forms."""

import functools
import re

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from numpyro.distributions import Categorical, Gamma, ImproperUniform, MixtureSameFamily, Normal, constraints
from scipy import stats
from support import quietly

import jaxlife as jl
from jaxlife.numerics.integration.exponential_tails import log_integral_from

F, D = jl.families, jl.datasets
METHODS = ["lindley", "tierney_kadane", "quadrature", "mh", "nuts"]
VAGUE, FLAT = Gamma(0.001, 0.001), ImproperUniform(constraints.positive, (), ())
GOMPERTZ = jl.Family("gompertz", cumhazard=lambda t, a, b: b / a * (jnp.exp(a * t) - 1))
TIMES = F.exponential(rate=0.7).sample(30, seed=0)


def slow(*names):
    return [pytest.param(method, marks=[pytest.mark.slow] * (method in names)) for method in METHODS]


def gompertz_posterior(data, shape=0.001, rate=0.001):
    """The means of a and b, and the upper quartile and 97.5% point of a. b is integrated exactly."""
    u = np.linspace(-45, np.log(600 / data.lower.max()), 40_001)
    a, failed = np.exp(u), data.count * (data.lower == data.upper)
    exposure = np.expm1(np.outer(a, data.lower)) @ data.count / a + rate
    logs = shape * u - rate * a + a * (failed @ data.lower) - (failed.sum() + shape) * np.log(exposure)
    weight = np.exp(logs - logs.max())
    weight[0] *= 0.5 + 1 / shape / (u[1] - u[0])  # all that lies below, where the likelihood is level
    weight /= weight.sum()
    quantiles = np.interp([0.75, 0.975], np.cumsum(weight) - weight / 2, a)
    return np.array([weight @ a, weight @ ((failed.sum() + shape) / exposure)]), quantiles


@given(st.floats(0.01, 5), st.floats(0, 12))
def test_exponential_pieces_are_exact_for_an_exponential(decay, start):
    x = np.array([[0.0, 1.0, 3.0, 7.0, 9.0]])
    logs = np.where(x < 8, 2 - decay * x, np.nan)
    with np.errstate(all="ignore"):
        assert log_integral_from(x, logs, np.array([start])) == pytest.approx(
            2 - decay * start - np.log(decay)
        )
        assert log_integral_from(x, -logs, np.array([start])) == np.inf


def test_a_plunge_does_not_swamp_the_piece_before_it():
    x, logs = np.array([[0.0, 1.3, 2.9, 7.1]]), np.array([[0.0, -1.3, -4.7e114, -1.1e260]])
    assert np.exp(log_integral_from(x, logs, np.zeros(1))) == pytest.approx(1 - np.exp(-1.3))


@pytest.mark.parametrize(("name", "mean"), [("shock_absorber", 7.43e-5), ("aarset", 0.00379)])
def test_quadrature_integrates_a_plateau(name, mean):
    data = getattr(D, name)()
    posterior = jl.posterior(GOMPERTZ, data, {"a": VAGUE, "b": VAGUE}, method="quadrature")
    means, quantiles = gompertz_posterior(data)
    summary = posterior.summary()
    assert posterior.status == "ok" and means[0] == pytest.approx(mean, rel=1e-3)
    assert_allclose(summary["mean"], means, rtol=1e-5)
    assert (
        summary.loc["a", "97.5%"] == pytest.approx(quantiles[1], rel=1e-3) and summary.loc["a", "2.5%"] == 0
    )


@pytest.mark.parametrize("method", ["lindley", "mh", pytest.param("nuts", marks=pytest.mark.slow)])
def test_other_methods_say_how_much_they_miss(method):
    """The plateau holds 52%. A chain that strays onto it has seen the part down to its lowest draw."""
    advice = r"About (\d+)% .* a -> 0.*method='quadrature'"
    with pytest.warns(jl.InferenceWarning, match=advice):
        posterior = jl.posterior(GOMPERTZ, D.shock_absorber(), {"a": VAGUE, "b": VAGUE}, method=method)
    beyond = 0.52 * (1 if method == "lindley" else posterior.draws["a"].min() ** 0.001)
    assert int(re.search(advice, posterior.message)[1]) == pytest.approx(
        100 * beyond / (beyond + 0.48), abs=3
    )
    assert posterior.status == "unreliable"


def test_the_other_remedy_works():
    posterior = jl.posterior(GOMPERTZ, D.shock_absorber(), {"a": Gamma(2, 2), "b": Gamma(2, 2)}, method="mh")
    exact = gompertz_posterior(D.shock_absorber(), 2, 2)[0][0]
    assert posterior.status == "ok" and abs(posterior.estimate("a") - exact) < 4 * posterior.mcse("a")


@pytest.mark.slow
@pytest.mark.parametrize(("prior", "n"), [((0.001, 0.001), 30), ((0.001, 0.001), 150), ((1, 0.5), 30)])
def test_in_a_study_ok_means_right(prior, n):
    priors = dict.fromkeys("ab", Gamma(*prior))
    with quietly():
        study = jl.simulate(
            GOMPERTZ,
            truth={"a": 0.8, "b": 0.3},
            n=n,
            scheme=jl.schemes.TypeII(fraction=0.8),
            estimators={method: jl.Bayes(priors, method) for method in METHODS[:4]},
            replicates=40,
        )
    exact = np.array([gompertz_posterior(study.data(k), *prior)[0] for k in range(40)])
    for method, rows in study.estimates().groupby("estimator"):
        error = np.abs(rows["estimate"].to_numpy() / exact.T.ravel() - 1)
        is_ok = (rows["status"] == "ok").to_numpy()
        assert error[is_ok].max(initial=0) < (1e-4 if method == "quadrature" else 0.16), method
        assert is_ok.mean() > (0.95 if method == "quadrature" else 0.3 if n == 150 else -1), method


@pytest.mark.parametrize("method", slow("nuts"))
def test_an_improper_posterior_behind_a_regular_peak(method):
    with pytest.warns(jl.InferenceWarning, match="improper.*proper prior for scale"):
        posterior = jl.posterior(F.weibull, D.ball_bearings(), {"shape": FLAT, "scale": FLAT}, method=method)
    assert posterior.status == "unreliable"
    assert (
        jl.posterior(F.weibull, D.ball_bearings(), {"shape": FLAT, "scale": VAGUE}, method=method).status
        == "ok"
    )


@pytest.mark.slow
def test_an_improper_posterior_in_a_study_and_a_large_sample():
    flat = {"shape": FLAT, "scale": FLAT}
    with quietly():
        study = jl.simulate(
            F.weibull,
            truth={"shape": 2, "scale": 1},
            n=2000,
            estimators={"L": jl.Bayes(flat, "lindley")},
            replicates=8,
        )
    assert study.table()["flagged"].tolist() == [8, 8]


@pytest.mark.parametrize("method", METHODS)
def test_an_expectation_that_diverges_where_no_method_goes(method):
    """E[exp(0.5 / rate)] is infinite under any gamma posterior, and E[exp(-0.5 / rate)] is not."""
    posterior = jl.posterior(F.exponential, TIMES, {"rate": VAGUE}, method=method)
    with pytest.warns(jl.InferenceWarning, match="infinite.*rate -> 0"):
        posterior.estimate(jl.Quantile(0.5), loss=jl.Linex(-0.5))
    exact = -2 * np.log(
        stats.invgamma(30.001, scale=np.log(2) * (TIMES.sum() + 0.001)).expect(lambda x: np.exp(-x / 2))
    )
    assert posterior.estimate(jl.Quantile(0.5), loss=jl.Linex(0.5)) == pytest.approx(exact, rel=0.01)


def test_a_study_flags_only_the_loss_that_diverges():
    estimator = jl.Bayes({"rate": VAGUE}, "lindley", [jl.Linex(-0.5), jl.Linex(0.5), jl.SquaredError()])
    with pytest.warns(jl.InferenceWarning, match=r"them\. L under LINEX\(-0.5\): 50 of 50 for Q\(0.5\)\. Of"):
        jl.simulate(
            F.exponential,
            truth={"rate": 1},
            n=30,
            estimators={"L": estimator},
            targets=jl.Quantile(0.5),
            replicates=50,
        )


def test_a_posterior_that_reaches_beyond_the_floats():
    model = F.exponential, jl.Data([1000.0], [np.inf]), {"rate": VAGUE}
    exact = jl.posterior(*model, method="quadrature")
    assert exact.estimate("rate") == pytest.approx(0.001 / 1000.001, rel=1e-5)
    high = stats.gamma.ppf(0.975, 0.001) / 1000.001
    assert_allclose(exact.interval("rate", method="equal_tailed"), [0, high], rtol=2e-3)
    with pytest.warns(jl.InferenceWarning, match="rate -> 0.*method='quadrature'"):
        assert jl.posterior(*model, method="mh").status == "unreliable"


@pytest.mark.parametrize("method", ["quadrature", "mh"])
def test_predictive_moments_that_draws_cannot_give(method):
    """The predictive is a Lomax whose shape is the number of failures."""
    with pytest.warns(jl.InferenceWarning) as caught:
        jl.posterior(F.exponential, [940.0], {"rate": VAGUE}, method=method).order_statistics(1)
    mean, sd = (str(warning.message) for warning in caught)
    assert "mean of rank 1" in mean and "standard deviation of rank 1" in sd and "infinite" in sd
    row = jl.posterior(F.exponential, TIMES, {"rate": VAGUE}, method=method).order_statistics(1).iloc[0]
    twin = stats.lomax(30.001, scale=TIMES.sum())
    assert_allclose(row[["mean", "sd"]], [twin.mean(), twin.std()], rtol=0.04)


@pytest.mark.parametrize("method", slow("tierney_kadane", "quadrature", "nuts"))
@pytest.mark.parametrize(
    "family",
    [F.weibull, *(pytest.param(f, marks=pytest.mark.slow) for f in (F.lognormal, F.gamma))],
    ids=repr,
)
def test_vague_priors_on_a_well_identified_family_stay_quiet(family, method):
    priors = {name: Normal(0, 100) if name == "mu" else VAGUE for name in family.parameters}
    posterior = jl.posterior(family, D.ball_bearings(), priors, method=method)
    summary = posterior.summary([*family.parameters, jl.Survival(50), jl.Quantile(0.1)])
    assert posterior.status == "ok" and not any(
        "left out" in note or "infinite" in note for note in summary.attrs["notes"]
    )


def test_a_remote_divergence_is_a_note_in_a_table_and_a_warning_by_itself():
    """A Weibull's upper quantiles grow like exp(1 / shape), which no gamma prior holds down."""
    posterior = jl.posterior(F.weibull, D.ball_bearings(), {"shape": VAGUE, "scale": VAGUE}, method="mh")
    assert "infinite" in posterior.summary(jl.Quantile(0.9)).attrs["notes"][-1]
    with pytest.warns(jl.InferenceWarning, match="shape -> 0.*almost no posterior probability"):
        posterior.estimate(jl.Quantile(0.9))


@pytest.mark.parametrize("method", ["lindley", "tierney_kadane"])
@pytest.mark.parametrize("failures", [1, 2, 3, 5, 10, 40])
def test_each_number_of_an_expansion_is_right_or_warns(method, failures, recwarn):
    times = np.linspace(20, 180, failures) if failures > 1 else [100.0]
    rate = stats.gamma(failures + 0.001, scale=1 / (np.sum(times) + 0.001))
    median = stats.invgamma(failures + 0.001, scale=np.log(2) * (np.sum(times) + 0.001))
    posterior = jl.posterior(F.exponential, times, {"rate": VAGUE}, method=method)
    for number, exact in [
        (functools.partial(posterior.sd, jl.Quantile(0.5)), median.std()),
        (functools.partial(posterior.sd, "rate"), rate.std()),
        (functools.partial(posterior.estimate, jl.Quantile(0.5)), median.mean()),
        (functools.partial(posterior.estimate, "rate", loss=jl.Entropy(1)), np.log(2) / median.mean()),
    ]:
        recwarn.clear()
        value = number()
        is_vouched_for = posterior.status == "ok" and not recwarn.list
        if is_vouched_for:
            assert value == pytest.approx(exact, rel=0.21)
        if failures == 40:  # the expansions are then good, and must say so
            assert is_vouched_for
        if not np.isfinite(exact):
            assert not is_vouched_for


@pytest.mark.slow
def test_a_study_sees_a_second_mode():
    """The prior has two narrow humps, and the data lie between them."""
    humps = MixtureSameFamily(Categorical(np.array([0.5, 0.5])), Normal(np.array([-0.4, 0.4]), 0.04))
    estimators = {method: jl.Bayes({"mu": humps}, method) for method in METHODS[1:4]}
    with quietly():
        study = jl.simulate(
            F.lognormal,
            truth={"mu": 0, "sigma": 1},
            known=["sigma"],
            n=20,
            estimators=estimators,
            replicates=40,
        )
    centre = np.array([np.log(study.data(k).lower).mean() for k in range(40)])[:, None]
    weight = stats.norm.pdf(centre, [-0.4, 0.4], np.hypot(0.04, 20**-0.5))
    exact = np.sum(weight * (20 * centre + 625 * np.array([-0.4, 0.4])) / 645, axis=1) / weight.sum(axis=1)
    for method, rows in study.estimates().groupby("estimator"):
        is_ok = (rows["status"] == "ok").to_numpy()
        assert np.abs(rows["estimate"].to_numpy() - exact)[is_ok].max(initial=0) < 0.02, method


def test_a_chain_that_strays_to_the_end_of_the_floats_still_has_a_summary():
    gompertz = jl.Family("gompertz", cumhazard=lambda t, a, b: b / a * (jnp.exp(a * t) - 1))
    with quietly():
        posterior = jl.posterior(gompertz, jl.datasets.shock_absorber(), {"a": VAGUE, "b": VAGUE}, seed=3)
        summary = posterior.summary()
    assert posterior.status == "unreliable" and 0 <= summary.loc["a", "mode"] <= summary.loc["a", "97.5%"]


def test_a_table_of_estimates_keeps_the_warning_of_one_that_is_infinite():
    # The posterior of the rate is Gamma(5, 10), so E exp(20 rate) is infinite.
    posterior = jl.posterior(F.exponential, [1, 2, 4], {"rate": Gamma(2, 3)}, method="quadrature")
    with pytest.warns(jl.InferenceWarning, match="infinite"):
        found = posterior.estimates(None, [jl.SquaredError(), jl.Linex(-20)])
    assert "infinite" in found.to_latex() and found["squared error"].item() == pytest.approx(0.5)
