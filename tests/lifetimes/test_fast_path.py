"""The fast path serves ordinary data, and hands over to the exact one where it would be wrong."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from numpyro.distributions import Gamma
from scipy import optimize, stats
from support import first_and_slow, new_programs, quietly
from typed import ALPHA_POWER, LINDLEY_DENSITY, LINDLEY_TRUTH, POWER_LINDLEY, PROGRESSIVE

import jaxlife as jl
from jaxlife.maximum.problems import Problems

MLE = {"MLE": jl.Classical(interval="wald")}
# An exponential whose cdf does not hold its own survival function, so that 1 - cdf loses its digits.
ROUNDING = jl.Family(
    "rounding",
    pdf=lambda t, rate: rate * jnp.exp(-rate * t),
    cdf=lambda t, rate: jnp.minimum(-jnp.expm1(-rate * t), 2.0),
)


@pytest.fixture
def paths(monkeypatch):
    """For each kernel, the paths by which it ran: None is the exact one."""
    taken, run = {}, Problems.run

    def recorded(problems, kernel, *args, **options):
        taken.setdefault(kernel.__name__, set()).add(problems.path_id)
        return run(problems, kernel, *args, **options)

    monkeypatch.setattr(Problems, "run", recorded)
    return taken


def took_care(paths):
    return any(None in taken for taken in paths.values())


def lindley_by_scipy(data):
    def minus_loglik(u):
        (alpha, beta), t = np.exp(u), data.lower
        density = np.log(alpha * beta**2 / (beta + 1) * (1 + t**alpha) * t ** (alpha - 1))
        survival = np.log1p(beta * t**alpha / (beta + 1))
        return -data.count @ (np.where(data.upper == t, density, survival) - beta * t**alpha)

    return np.exp(optimize.minimize(minus_loglik, [0, 0], method="Nelder-Mead", options={"xatol": 1e-10}).x)


@pytest.mark.quick
def test_a_typed_family_on_censored_data_never_needs_care(paths):
    fibres = jl.datasets.carbon_fibres()
    data = jl.Data.right_censored(np.minimum(fibres.lower, 3.3), fibres.lower <= 3.3, count=fibres.count)
    fit = jl.fit(POWER_LINDLEY, data)
    assert_allclose(list(fit.params.values()), lindley_by_scipy(data), rtol=1e-6)
    assert np.isfinite(fit.interval("alpha", method="profile")).all()
    priors = {"alpha": Gamma(2, 1), "beta": Gamma(1, 1)}
    means = [
        jl.posterior(POWER_LINDLEY, data, priors, method=method).estimate("alpha")
        for method in ("quadrature", "lindley", "tierney_kadane", "mh")
    ]
    assert_allclose(means, means[0], rtol=0.01)
    assert {"_climb", "_log_density", "_metropolis", "_derivatives"} <= set(paths) and not took_care(paths)


def lindley_study(family, **changes):
    settings = {"truth": LINDLEY_TRUTH, "n": 50, "scheme": PROGRESSIVE, "estimators": MLE, "replicates": 200}
    return jl.simulate(family, **settings | changes)


@pytest.mark.parametrize("family", first_and_slow([POWER_LINDLEY, LINDLEY_DENSITY]), ids=["cdf", "density"])
def test_a_typed_study_never_needs_care_and_ignores_its_chunks(family, paths):
    study = lindley_study(family)
    found = study.estimates()["estimate"].to_numpy().reshape(2, -1).T
    assert_allclose(found[::20], [lindley_by_scipy(study.data(i)) for i in range(0, 200, 20)], rtol=1e-6)
    assert "_climb" in paths and not took_care(paths)
    pd.testing.assert_frame_equal(lindley_study(family, chunk_size=37).table(), study.table(), rtol=1e-12)


@pytest.mark.parametrize(
    "scheme", [jl.schemes.Inspection([0.5, 1, 2, 3]), jl.schemes.LeftCensoring(0.8)], ids=repr
)
def test_a_shared_integral_serves_other_rows_than_survivors(scheme, paths):
    hazard = jl.Family("weibull", hazard=lambda t, shape, scale: shape / scale * (t / scale) ** (shape - 1))
    data = scheme.sample(jl.families.weibull(shape=1.5, scale=2), 40)
    typed = jl.fit(hazard, data)
    assert not took_care(paths)
    builtin = jl.fit(jl.families.weibull, data)
    assert_allclose([typed.loglik, *typed.cov.ravel()], [builtin.loglik, *builtin.cov.ravel()], rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["mps", "ad"])
def test_other_estimators_take_the_fast_path_too(method, paths):
    times = POWER_LINDLEY(**LINDLEY_TRUTH).sample(30)
    fits = [jl.fit(family, times, method=method) for family in (POWER_LINDLEY, LINDLEY_DENSITY)]
    assert paths["_climb"] == {0, 96}
    assert_allclose(*([*fit.params.values(), *fit.se.values()] for fit in fits), rtol=1e-7)


def test_a_survivor_far_in_the_tail_takes_the_exact_path(paths):
    times = np.append(np.linspace(0.01, 0.2, 60), 40.0)  # S is 3e-23 there
    fit = jl.fit(ROUNDING, jl.Data.right_censored(times, times < 1))
    rate = 60 / times.sum()
    assert fit.status == "ok" and took_care(paths)
    assert_allclose([fit.params["rate"], fit.se["rate"]], [rate, rate / 60**0.5], rtol=1e-7)


def test_a_target_far_in_the_tail_takes_the_exact_path():
    fit = jl.fit(ROUNDING, [1.0, 2.0, 3.0])
    found = fit.summary([jl.Survival(100), jl.Hazard(100), jl.Survival(1)])["estimate"]
    assert_allclose(found, [np.exp(-50), 0.5, np.exp(-0.5)], rtol=1e-7)


@pytest.mark.parametrize("method", ["mh", "quadrature"])
def test_a_posterior_is_checked_where_it_went(method, paths):
    """Units enter at 10, where S is 2e-4 at the mode, and far below the rounding of 1 in the upper tail."""
    data = jl.Data([11.0], [11.0], entry=[10.0])
    posterior, exact = (
        jl.posterior(ROUNDING, data, {"rate": Gamma(1, 1.4)}, method=method),
        stats.gamma(2, 0, 1 / 2.4),
    )
    assert paths["_metropolis" if method == "mh" else "_log_density"] == {0, None}
    assert None not in paths["finite_values"]  # the search for the mode needed no care
    found = [posterior.estimate("rate"), posterior.interval("rate", level=0.998, method="equal_tailed")[1]]
    assert_allclose(found, [exact.mean(), exact.ppf(0.999)], rtol=0.1 if method == "mh" else 2e-3)


class LateLook(jl.schemes.Scheme):
    """In about one sample of five, one more survivor is reported at an age where S is tiny."""

    def censor(self, times, key):
        is_late = (jnp.arange(len(times)) == 0) & (jax.random.uniform(key) < 0.2)
        return jnp.where(is_late, 500.0, times), jnp.where(is_late, jnp.inf, times)


@pytest.mark.slow
def test_only_the_replicates_that_fail_the_check_are_repeated(monkeypatch):
    exact_path, climb = [], Problems.climb

    def counted(problems, *args, **options):
        exact_path.extend([len(problems)] * (problems.path_id is None))
        return climb(problems, *args, **options)

    monkeypatch.setattr(Problems, "climb", counted)
    study = jl.simulate(ROUNDING, truth={"rate": 1}, n=40, scheme=LateLook(), estimators=MLE, replicates=50)
    samples = [study.data(i) for i in range(50)]
    assert_allclose(
        study.estimates()["estimate"], [d.kinds["exact"] / (d.lower @ d.count) for d in samples], rtol=1e-7
    )
    assert 0 < max(exact_path) == sum(data.kinds["right"] for data in samples) < 25


def bump_pdf(t, rate, width):
    """A tenth of the units fail near t = 1."""
    return 0.9 * rate * jnp.exp(-rate * t) + 0.1 * jax.scipy.stats.norm.pdf(jnp.log(t), 0, width) / t


@pytest.mark.slow
def test_a_spike_between_the_nodes_is_noticed(paths):
    family, times = jl.Family("bump", pdf=bump_pdf), np.array([1e-4, 0.01, 0.3, 0.7, 1.0, 1.4, 3.0, 4.0])
    data, bump = jl.Data.right_censored(times, times < 2), stats.lognorm(0.2)

    def minus_loglik(rate):
        rest = 0.9 * np.exp(-rate * times)
        return -np.log(
            np.where(times < 2, rate * rest + bump.pdf(times) / 10, rest + bump.sf(times) / 10)
        ).sum()

    fit = jl.fit(family.fix(width=0.2), data)
    exact = optimize.minimize_scalar(minus_loglik, bounds=(0.01, 5), options={"xatol": 1e-10})
    assert len(paths["_climb"]) > 1
    assert_allclose([fit.params["rate"], fit.loglik], [exact.x, -exact.fun], rtol=1e-6)
    # No rule sees this one, so they all agree, and only the total mass gives it away.
    with pytest.warns(jl.InferenceWarning, match="numerical cdf"):
        assert jl.fit(family.fix(width=1e-3), data).status == "unreliable"
    assert took_care(paths)


def test_a_failure_at_zero_is_left_to_the_formula_as_typed():
    family = jl.Family("weibull", pdf=lambda t, k, rate: k * rate * t ** (k - 1) * jnp.exp(-rate * t**k)).fix(
        k=1
    )
    assert jl.fit(family, [0, 1, 5]).params["rate"] == pytest.approx(0.5)


@pytest.mark.slow
def test_a_generator_keeps_the_fast_path_of_a_typed_base(paths):
    data = PROGRESSIVE.sample(jl.families.weibull(shape=2, scale=1), 50)
    typed = jl.fit(jl.generators.exponentiated(ROUNDING), data)
    assert not took_care(paths)
    builtin = jl.fit(jl.generators.exponentiated(jl.families.exponential), data)
    assert_allclose([typed.loglik, *typed.cov.ravel()], [builtin.loglik, *builtin.cov.ravel()], rtol=1e-6)


SIX_ESTIMATORS = ("wls", "mle", "mps", "ls", "cvm", "ad")
THREE_PARAMETERS = {
    "alpha power": (ALPHA_POWER, {"alpha": 3, "beta": 1.5, "lam": 0.8}, PROGRESSIVE),
    "MExED": (
        jl.families.modified_extended_exponential,
        {"alpha": 1.5, "lam": 0.5, "beta": 0.5},
        jl.schemes.Complete(),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", THREE_PARAMETERS)
def test_replicates_with_three_parameters_are_their_single_fits(name):
    replicates = 300
    family, truth, scheme = THREE_PARAMETERS[name]
    settings = {
        "truth": truth,
        "n": 50,
        "scheme": scheme,
        "estimators": MLE,
        "targets": "beta",
        "replicates": replicates,
    }
    with quietly():
        study, rechunked = (jl.simulate(family, **settings, chunk_size=size) for size in (None, 33))
        fits = [jl.fit(family, study.data(i)) for i in range(replicates)]
    found = study.estimates()
    expected = [fit.params["beta"] if fit.status == "ok" else np.nan for fit in fits]
    agrees = np.isclose(found["estimate"], expected, rtol=1e-5, equal_nan=True)
    assert np.mean(agrees & (found["status"] == [fit.status for fit in fits])) >= 0.99
    pd.testing.assert_frame_equal(rechunked.estimates(), found, rtol=1e-12)


def test_twelve_progressive_plans_share_their_programs():
    plans = [jl.schemes.Progressive([k] + [0] * 28 + [20 - k]) for k in range(12)]
    lindley_study(POWER_LINDLEY, replicates=10)
    with new_programs() as programs:
        study = lindley_study(POWER_LINDLEY, scheme=plans, replicates=10)
    assert programs == []
    assert [study.data(0, cell=k).count[-1] for k in range(12)] == [20 - k for k in range(12)]


@pytest.mark.parametrize("n", first_and_slow([20, 50]))
@pytest.mark.parametrize("method", first_and_slow(SIX_ESTIMATORS))
def test_replicates_of_each_estimator_are_their_single_fits(method, n):
    """Small samples of this family often have several peaks, of which the highest may be remote."""
    truth, estimators = {"alpha": 3.0, "beta": 1.5, "lam": 0.8}, {method: jl.Classical(method, interval=None)}
    with quietly():
        study = jl.simulate(
            ALPHA_POWER, truth=truth, n=n, estimators=estimators, targets="beta", replicates=430
        )
        later = range(130, 430)  # than the pilot
        fits = [jl.fit(ALPHA_POWER, study.data(i), method=method) for i in later]
    found = study.estimates().iloc[later]
    expected = [fit.params["beta"] if fit.status == "ok" else np.nan for fit in fits]
    agrees = np.isclose(found["estimate"], expected, rtol=1e-5, equal_nan=True)
    assert np.mean(agrees & (found["status"] == [fit.status for fit in fits])) >= 0.99
