"""Units that never fail, mixtures and right truncation."""

import json

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from numpyro.distributions import Beta, Gamma
from scipy import special, stats
from support import DATA, assert_is_maximum, quietly
from typed import LINDLEY_TRUTH, POWER_LINDLEY

import jaxlife as jl

F, G, W = jl.families, jl.generators, stats.weibull_min
CURE, MIXTURE = G.cure(F.weibull), G.mixture(F.weibull, F.weibull)
CASES = json.loads((DATA / "models" / "cure_and_truncation.json").read_text())["cases"]
TWO_MODES = np.append(W(1.5, scale=2).rvs(30, random_state=1), W(5, scale=12).rvs(70, random_state=2))
REAL = (-np.inf, np.inf)


def data_in(file):
    return jl.datasets.bone_marrow() if file is None else jl.read_data(DATA / "models" / file)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_cases_from_r(case):
    base, data = getattr(F, case["family"]), data_in(case["file"])
    family = G.cure(base) if case["kind"] == "cure" else base
    if "expected" not in case:
        with pytest.warns(jl.InferenceWarning, match="scale -> inf.*cannot determine the scale"):
            fit = jl.fit(family, data)
        assert (fit.status, fit.loglik) == ("boundary", pytest.approx(case["loglik_supremum"], abs=1e-4))
        return
    fit, expected = jl.fit(family, data), case["expected"]
    assert fit.params == pytest.approx(expected["params"], rel=1e-7)
    assert fit.se == pytest.approx(expected["se"], rel=1e-5)
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-6)
    for derived in expected.get("derived", []):
        row = fit.summary(jl.Survival(derived["survival"])).iloc[0]
        assert_allclose([row["estimate"], row["se"]], [derived["value"], derived["se"]], rtol=1e-5)


@pytest.mark.slow
def test_a_cured_share_in_the_distribution_and_its_samples():
    d = CURE(shape=1.5, scale=2, cured=0.3)
    assert_allclose([d.sf(np.inf), d.cdf(np.inf)], [0.3, 0.7])
    assert_allclose(d.quantile([0.35, 0.71, 1]), [W.median(1.5, scale=2), np.inf, np.inf])
    with pytest.warns(jl.InferenceWarning, match="0.3 of its units never fail"):
        assert d.mean() == np.inf
    assert np.isinf(d.sample(10_000)).mean() == pytest.approx(0.3, abs=0.02)
    assert jl.schemes.TypeI(50).sample(d, 4000).kinds["right"] == pytest.approx(1200, abs=120)
    with pytest.warns(jl.InferenceWarning, match="waits for them"):
        data = jl.schemes.TypeII(failures=90).sample(d, 100)
    assert data.n == 100 and 55 < data.kinds["exact"] < 85 and np.isfinite(data.lower).all()


@pytest.mark.slow
@pytest.mark.parametrize("is_declared", [True, False])
@pytest.mark.parametrize("kind", ["cumhazard", "hazard", "pdf"])
def test_a_defective_gompertz(kind, is_declared):
    def cumhazard(t, a, b):
        return b / a * jnp.expm1(a * t)

    formulas = {
        "cumhazard": cumhazard,
        "hazard": lambda t, a, b: b * jnp.exp(a * t),
        "pdf": lambda t, a, b: b * jnp.exp(a * t - cumhazard(t, a, b)),
    }
    family = jl.Family("gompertz", **{kind: formulas[kind]}, constraints={"a": REAL}, defective=is_declared)
    t = np.minimum(family(a=-0.5, b=0.6).sample(150, seed=1), 12)
    fit = jl.fit(family, jl.Data.right_censored(t, t < 12))
    assert_is_maximum(
        fit, lambda a, b: np.sum((t < 12) * (np.log(b) + a * t) - b / a * np.expm1(a * t)), [-0.5, 0.6]
    )
    assert fit.estimate(jl.Survival(np.inf)) == pytest.approx(np.exp(fit.params["b"] / fit.params["a"]))


@pytest.mark.slow
def test_a_regression_of_the_cured_share():
    z, random = np.repeat([0.0, 1, 2], 50), np.random.default_rng(0)
    t = np.where(
        random.random(150) < special.expit(0.7 * z - 1), 6, np.minimum(2 * random.weibull(1.5, 150), 6)
    )
    data = jl.Data.right_censored(t, t < 6, covariates={"z": z})

    def loglik(a, b, level, slope):
        cured = special.expit(level + slope * z)
        return np.log(
            np.where(t < 6, (1 - cured) * W.pdf(t, a, 0, b), cured + (1 - cured) * W.sf(t, a, 0, b))
        ).sum()

    assert_is_maximum(jl.fit(jl.Regression(CURE, cured="z"), data), loglik, [1.5, 2, -1, 0.7])
    gompertz = jl.Family("gompertz", hazard=lambda t, a, b: b * jnp.exp(a * t), constraints={"a": REAL})
    member = jl.fit(jl.Regression(gompertz, b="z"), data).distribution_at({"z": 1})
    assert member.sf(np.inf) == pytest.approx(np.exp(member.params["b"] / member.params["a"]))


@pytest.mark.slow
def test_a_study_of_a_typed_family_with_a_cure():
    table = jl.simulate(
        G.cure(POWER_LINDLEY),
        truth=LINDLEY_TRUTH | {"cured": 0.3},
        n=100,
        scheme=jl.schemes.TypeI(8),
        estimators={"MLE": jl.Classical()},
    ).table()
    assert_allclose(table["coverage"], 0.95, atol=0.025)
    assert table["mse"].iloc[-1] == pytest.approx(0.3 * 0.7 / 100, rel=0.15)  # nearly a binomial share


@pytest.mark.slow
def test_a_posterior_with_lifetimes_that_may_be_infinite():
    priors = {"shape": Gamma(2, 1), "scale": Gamma(2, 0.005), "cured": Beta(1, 1)}
    exact, chain = (
        jl.posterior(CURE, jl.datasets.bone_marrow(), priors, method=m) for m in ("quadrature", "mh")
    )
    assert exact.estimate("cured") == pytest.approx(chain.estimate("cured"), abs=4 * chain.mcse("cured"))
    assert_allclose(*(p.interval(jl.Quantile(0.6), method="equal_tailed") for p in (exact, chain)), rtol=0.03)
    with pytest.warns(jl.InferenceWarning, match="is infinite"):
        assert exact.summary(jl.Mean())["median"].item() == np.inf
    with pytest.warns(jl.InferenceWarning, match="never fail"):
        ranks = chain.order_statistics(10, [1, 10])
    assert ranks["high"].iloc[0] < np.inf == ranks["median"].iloc[1]


def two_weibulls(t, a, b, c, d, weight):
    return np.log(weight * W.pdf(t, a, 0, b) + (1 - weight) * W.pdf(t, c, 0, d)).sum()


@pytest.mark.slow
def test_a_mixture_keeps_its_labels():
    fit = jl.fit(
        MIXTURE, TWO_MODES, start={"shape_1": 5, "scale_1": 12, "shape_2": 1.5, "scale_2": 2, "weight": 0.7}
    )
    assert_is_maximum(fit, lambda *p: two_weibulls(TWO_MODES, *p), [1.5, 2, 5, 12, 0.3])
    assert fit.interval("scale_1", method="bootstrap", replicates=200, level=0.99)[1] < 8
    priors = {name: Gamma(2, 0.3) for name in MIXTURE.parameters} | {"weight": Beta(2, 2)}
    draws = jl.posterior(MIXTURE, TWO_MODES, priors, method="mh").draws
    assert np.all(
        W.median(draws["shape_1"], 0, draws["scale_1"]) < W.median(draws["shape_2"], 0, draws["scale_2"])
    )


@pytest.mark.slow
def test_one_population_is_not_made_into_two():
    for seed in range(8):
        times = W(2, scale=10).rvs(50, random_state=seed)
        with pytest.warns(jl.InferenceWarning, match="only one population"):
            fit = jl.fit(MIXTURE, np.append(times, 40) if seed % 2 else times)  # the outlier invites a spike
        assert fit.status == "unidentified" and max(fit.params["shape_1"], fit.params["shape_2"]) < 200


@pytest.mark.slow
def test_a_study_of_a_mixture():
    family, truth = G.mixture(F.exponential, F.exponential), {"rate_1": 3, "rate_2": 0.1, "weight": 0.4}
    table = jl.simulate(
        family, truth=truth, n=200, estimators={"MLE": jl.Classical()}, replicates=400
    ).table()
    assert_allclose(table["coverage"], 0.95, atol=0.04)


def test_the_estimate_without_a_family_under_right_truncation():
    # Reversed in time, two of the three are at risk at 3, two at 2, and one at 1.
    data = jl.Data.exact([1, 2, 3], horizon=[2.5, 4, 4])
    for estimate in (jl.kaplan_meier(data), jl.turnbull(data)):
        assert_allclose(estimate["survival"], [0.75, 0.5, 0], atol=1e-8)
    with pytest.warns(jl.InferenceWarning, match="do not determine the share"):
        jl.kaplan_meier(jl.Data.exact([1, 3], horizon=[2, 4]))
    with pytest.raises(jl.DataError, match=r"horizon \(2\) is too early"):
        jl.Data.exact([1, 3], horizon=2)


@pytest.mark.slow
def test_windows_in_larger_models():
    random, z = np.random.default_rng(0), np.repeat([0.0, 1, 2], 50)
    units = pd.DataFrame(
        {"t": np.exp(0.3 * z) * random.weibull(1.5, 150), "z": z, "end": random.uniform(1, 5, 150)}
    )
    units = units.assign(start=random.uniform(0, 0.3, 150) * (z > 0)).query("start < t < end")
    (t, z, end, start), is_shock = units.to_numpy().T, random.random(len(units)) < 0.4
    data = jl.Data.exact(
        t, entry=start, horizon=end, covariates={"z": z}, cause=np.where(is_shock, "shock", "wear")
    )

    def regression(a, b, c):
        law = W(a, scale=np.exp(b + c * z))
        return np.sum(law.logpdf(t) - np.log(law.cdf(end) - law.cdf(start)))

    def risks(rate, a, b):
        def sf(t):
            return np.exp(-rate * t - (t / b) ** a)

        return np.log(
            np.where(is_shock, rate, a / b * (t / b) ** (a - 1)) * sf(t) / (sf(start) - sf(end))
        ).sum()

    assert_is_maximum(jl.fit(jl.Regression(F.weibull, scale="z"), data), regression, [1.5, 0.1, 0.3])
    assert_is_maximum(
        jl.fit(jl.CompetingRisks({"shock": F.exponential, "wear": F.weibull}), data), risks, [0.3, 1, 2]
    )


@pytest.mark.slow
def test_the_bootstrap_and_the_figures_allow_for_horizons():
    horizon = np.random.default_rng(0).uniform(1, 4, 3000)
    t = W(2, scale=2).rvs(3000, random_state=1)
    fit = jl.fit(F.weibull, jl.Data.exact(t[t < horizon], horizon=horizon[t < horizon]))
    assert_allclose(fit.interval("scale", method="bootstrap"), fit.interval("scale"), rtol=0.01)
    assert fit.gof(replicates=100)["p_bootstrap"].min() > 0.01
    for draw in (jl.plots.pp, jl.plots.cox_snell):
        x, y = draw(fit).lines[-1].get_data()
        assert np.median(np.abs(x - y)) < 0.02
    steps, curve = jl.plots.fitted(fit).lines[:2]
    assert np.abs(np.interp(curve.get_xdata(), *steps.get_data()) - curve.get_ydata()).max() < 0.03
    with quietly():  # rounded times, of which some are at their horizon
        assert jl.fit(F.weibull, data_in("aids_children.csv")).gof(replicates=20)["p_bootstrap"].notna().all()
    plt.close("all")
