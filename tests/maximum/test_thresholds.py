"""Supports that move with the parameters: thresholds, and estimates on an edge."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from numpyro.distributions import Gamma, Uniform
from scipy import optimize, special, stats
from support import assert_is_maximum, quietly
from typed import PARETO

import jaxlife as jl

F, G = jl.families, jl.generators
SHIFTED, W = G.shifted(F.weibull), stats.weibull_min
BEARINGS = jl.datasets.ball_bearings().lower
INCOMES = stats.pareto(2, scale=3).rvs(30, random_state=1)
VAGUE = Gamma(0.001, 0.001)


@pytest.mark.parametrize("offset", [0, pytest.param(1e5, marks=pytest.mark.slow)])
def test_the_estimate_is_the_interior_maximum(offset):
    fit = jl.fit(SHIFTED, BEARINGS + offset)
    shape, scale, threshold = fit.params.values()
    assert_allclose(
        [shape, scale, threshold - offset],
        np.array(W.fit(BEARINGS, 1.6, loc=15, scale=64))[[0, 2, 1]],
        rtol=1e-4,
    )
    if not offset:
        assert_is_maximum(fit, lambda a, b, c: W.logpdf(BEARINGS, a, c, b).sum(), [1.5, 60, 14])


@pytest.mark.parametrize(
    "times", [[500, 600, 700, 800], jl.datasets.air_conditioning()], ids=["four", "falling hazard"]
)
def test_a_pole_is_no_estimate(times):
    with pytest.warns(jl.InferenceWarning, match="No maximum exists.*method='mps'"):
        fit = jl.fit(SHIFTED, times)
    assert fit.status == "boundary" and np.isnan(list(fit.se.values())).all()


@pytest.mark.slow
def test_the_spacings_serve_where_the_likelihood_has_a_pole():
    times = np.sort(W(0.7, 10, 5).rvs(40, random_state=1))

    def spacings(a, b, c):
        return special.xlogy(1, np.diff(W.cdf(times, a, c, b), prepend=0, append=1)).sum()

    best = optimize.minimize(lambda p: -spacings(*p), [0.7, 5, 9.9], method="Nelder-Mead", tol=1e-12)
    assert_allclose(list(jl.fit(SHIFTED, times, method="mps").params.values()), best.x, rtol=1e-5)
    for other in ([500, 600, 700, 800], jl.datasets.air_conditioning()):
        assert jl.fit(SHIFTED, other, method="mps").status == "ok"


def test_a_threshold_that_wants_to_be_zero():
    data = jl.datasets.glass_fibres()
    with pytest.warns(jl.InferenceWarning, match="favour no threshold"):
        fit = jl.fit(SHIFTED, data)
    assert fit.status == "boundary" and fit.loglik == pytest.approx(jl.fit(F.weibull, data).loglik, abs=1e-4)


def test_an_estimate_on_the_edge_is_exact_and_has_no_standard_error():
    fit, least, n = jl.fit(PARETO, INCOMES), INCOMES.min(), len(INCOMES)
    a = n / np.log(INCOMES / least).sum()
    assert fit.status == "ok" and fit.params["k"] == least and "'profile' or 'bootstrap'" in fit.message
    assert_allclose([fit.params["a"], fit.se["a"]], [a, a / np.sqrt(n)], rtol=1e-6)
    with pytest.warns(jl.InferenceWarning, match="rests on an edge"):
        assert np.isnan([fit.se["k"], *fit.interval("k")]).all()
    # The profile is -n log(1 + a log(least / k)), and twice its fall is a chi-square with two degrees of freedom.
    low = least * np.exp(-np.expm1(-np.log(0.05) / n) / a)
    assert_allclose(fit.interval("k", method="profile"), [low, least], rtol=1e-6)


@pytest.mark.slow
def test_the_bootstrap_on_an_edge_is_the_exact_interval():
    """n a log(least / k) is a unit exponential."""
    fit = jl.fit(PARETO, INCOMES)
    (a, k), ends = fit.params.values(), fit.interval("k", method="bootstrap", replicates=4000)
    assert_allclose(30 * a * np.log(k / np.array(ends)), -np.log([0.025, 0.975]), rtol=0.25)


@pytest.mark.slow
def test_the_profile_on_an_edge_covers():
    estimators = {"MLE": jl.Classical(interval="profile")}
    table = jl.simulate(
        PARETO, truth={"a": 2, "k": 3}, n=40, estimators=estimators, targets="k", replicates=1000
    ).table()
    assert table["coverage"].item() == pytest.approx(0.95, abs=0.025) and table["failed"].item() == 0
    assert abs(table["bias"].item() - 3 / 79) < 4 * table["bias_mcse"].item()


@pytest.mark.slow
def test_upper_ends():
    power = jl.Family("power", cdf=lambda t, a, b: (t / b) ** a, support=lambda b: (0, b))
    times = 3 * stats.powerlaw(2).rvs(30, random_state=1)
    assert jl.fit(power, times).params == {
        "a": pytest.approx(-30 / np.log(times / times.max()).sum()),
        "b": times.max(),
    }
    pareto = jl.Family(
        "gpd",
        sf=lambda t, xi, s: (1 + xi * t / s) ** (-1 / xi),
        constraints={"xi": (-np.inf, np.inf)},
        support=lambda xi, s: (0, jnp.where(xi < 0, -s / xi, jnp.inf)),
    )
    times = stats.genpareto(-0.3, scale=2).rvs(200, random_state=1)
    assert_is_maximum(
        jl.fit(pareto, times), lambda xi, s: stats.genpareto.logpdf(times, xi, 0, s).sum(), [-0.2, 2]
    )


@pytest.mark.slow
def test_a_level_stretch_between_two_edges():
    uniform = jl.Family("uniform", cdf=lambda t, a: t - a, support=lambda a: (a, a + 1))
    times = 3 + np.random.default_rng(0).random(20)
    fit = jl.fit(uniform, times)
    assert "middle of a range" in fit.message
    assert_allclose(fit.interval("a", method="profile"), [times.max() - 1, times.min()], rtol=1e-7)


@pytest.mark.slow
def test_posteriors_on_an_edge():
    k, n = np.linspace(1, INCOMES.min(), 400_001), len(INCOMES)
    rate = 0.001 + np.log(INCOMES).sum() - n * np.log(k)
    weight = np.exp(-(n + 0.001) * np.log(rate / rate.min()) - 0.999 * np.log(k) - 0.001 * k)
    means = [np.trapezoid(weight * g) / np.trapezoid(weight) for g in ((n + 0.001) / rate, k)]
    for method in ("quadrature", "nuts", "mh"):
        posterior = jl.posterior(PARETO, INCOMES, {"a": VAGUE, "k": VAGUE}, method=method)
        for name, mean in zip("ak", means, strict=True):
            error = 1e-5 if method == "quadrature" else 4 * posterior.mcse(name)
            assert posterior.estimate(name) == pytest.approx(mean, abs=error)
    for method in ("lindley", "tierney_kadane"):
        with pytest.warns(jl.InferenceWarning, match="edge of the support"):
            assert jl.posterior(PARETO, INCOMES, {"a": VAGUE, "k": VAGUE}, method=method).status == "boundary"
    with pytest.raises(jl.DataError, match="no mass where the data allow"):
        jl.posterior(PARETO, INCOMES, {"a": VAGUE, "k": Uniform(5, 6)})


@pytest.mark.slow
def test_a_replicate_is_the_single_fit_of_its_data():
    truth = {"shape": 1.6, "scale": 5, "threshold": 10}
    with quietly():
        study = jl.simulate(SHIFTED, truth=truth, n=15, estimators={"MLE": jl.Classical()}, replicates=100)
        fits = [jl.fit(SHIFTED, study.data(i)) for i in range(100)]
    row = study.table().iloc[-1]
    assert 0 < row["boundary"] == sum(fit.status == "boundary" for fit in fits) < 100
    assert row["mean"] == pytest.approx(
        np.mean([fit.params["threshold"] for fit in fits if fit.status == "ok"])
    )


@pytest.mark.slow
def test_thresholds_in_a_regression():
    z = np.repeat([0.0, 1, 2], 50)
    times = 5 + W(2.5, scale=np.exp(1 + 0.4 * z)).rvs(random_state=1)
    fit = jl.fit(jl.Regression(SHIFTED, scale="z"), jl.Data.exact(times, covariates={"z": z}))
    assert_is_maximum(
        fit, lambda a, b, c, d: W.logpdf(times, a, d, np.exp(b + c * z)).sum(), [2.5, 1, 0.4, 4.9]
    )

    times = np.exp(z / 2) * stats.pareto(2, scale=3).rvs(150, random_state=3)
    fit = jl.fit(jl.Regression(PARETO, k="z"), jl.Data.exact(times, covariates=pd.DataFrame({"z": z})))
    line = optimize.linprog([-150, -z.sum()], np.c_[z * 0 + 1, z], np.log(times), bounds=(None, None))
    assert fit.params["a"] == pytest.approx(150 / (np.log(times).sum() + line.fun), rel=1e-6)
    low, high = fit.interval("k:z", method="profile")
    assert low < line.x[1] < high < low + 0.2


@pytest.mark.slow
def test_a_cause_with_a_threshold():
    shock, wear = stats.expon(scale=15).rvs(200, random_state=1), W(3, 3, 4).rvs(200, random_state=2)
    t, is_shock = np.minimum(shock, wear), shock < wear
    model = jl.CompetingRisks({"shock": F.exponential, "wear": SHIFTED})
    assert_is_maximum(
        jl.fit(model, jl.Data.exact(t, cause=np.where(is_shock, "shock", "wear"))),
        lambda r, a, b, c: np.sum(
            np.where(is_shock, np.log(r) + W.logsf(t, a, c, b), W.logpdf(t, a, c, b)) - r * t
        ),
        [0.07, 3, 4, 3],
    )


@pytest.mark.slow
def test_stress_and_strength_with_one_edge():
    model = jl.Samples({"strength": PARETO, "stress": PARETO}, shared=["k"])
    for seed in range(5):
        fit = jl.fit(
            model, {"strength": INCOMES, "stress": stats.pareto(4, scale=3).rvs(30, random_state=seed + 2)}
        )
        a, b = fit.params["strength:a"], fit.params["stress:a"]
        found = fit.estimate(jl.StressStrength()), fit.standard_error(jl.StressStrength())
        assert_allclose(found, [b / (a + b), a * b / (a + b) ** 2 * np.sqrt(2 / 30)], rtol=1e-6)


@pytest.mark.parametrize(
    ("support", "message"),
    [
        (lambda c: (c, jnp.inf), "Unknown parameter"),
        (lambda k: k, "two ends"),
        (lambda k: (-1, k), "not negative"),
    ],
)
def test_a_support_that_is_none(support, message):
    with pytest.raises(jl.FamilyError, match=message):
        jl.Family("mine", cdf=lambda t, k: t / k, support=support)
