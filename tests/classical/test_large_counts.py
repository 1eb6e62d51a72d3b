"""Data whose rows stand for very many units, and Turnbull's estimate on very many rows."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxlife as jl
from jaxlife.lifetimes.sampling import bootstrap_by_rows

INF = np.inf
WEIBULL = jl.families.weibull(shape=1.5, scale=10.0)
GROUPED = {
    "right-censored": jl.Data([1, 2.5, 3, 6, 7], [1, INF, 3, INF, 7], count=[9, 30, 8, 20, 3]),
    "inspected once": jl.Data([0, 2, 0, 5], [2, INF, 5, INF], count=[3, 30, 12, 20]),
    "common grid": jl.Data([0, 2, 2, 4, 6], [2, INF, 4, 6, INF], count=[5, 20, 9, 6, 30]),
    "own pace": jl.Data([0, 1, 2, 3, 6], [2, 4, 2, INF, INF], count=[5, 8, 9, 16, 30]),
    "late entry": jl.Data([2, 4, 4, 6], [4, INF, 6, INF], count=[9, 20, 6, 30], entry=[1, 3, 0, 2]),
    "horizons": jl.Data([1, 3, 4], [1, 3, 4], count=[20, 20, 20], horizon=[2, 5, 9], entry=[0, 1, 0]),
}


def _summaries(data, monkeypatch, is_grouped):
    """The numbers failed and censored by several ages, in each of many samples."""
    monkeypatch.setattr(bootstrap_by_rows, "is_heavily_grouped", lambda _: is_grouped)
    ages = np.array([[1.5], [2.7], [4.2], [6.5], [1e9]])
    with jax.enable_x64():
        samples = list(bootstrap_by_rows.resample(WEIBULL, data, 800, seed=1)[1])
    assert {each.n for each in samples} == {data.n}
    return np.array(
        [
            np.concatenate(
                [s.upper <= ages, (s.lower <= ages) & (s.upper == INF), s.lower == s.upper + 0 * ages]
            )
            @ s.count
            for s in samples
        ]
    )


@pytest.mark.parametrize("name", GROUPED)
def test_drawing_by_counts_agrees_with_drawing_each_unit(name, monkeypatch):
    singly, grouped = (_summaries(GROUPED[name], monkeypatch, way) for way in (False, True))
    error = np.sqrt((singly.var(axis=0) + grouped.var(axis=0)) / len(singly))
    assert np.all(np.abs(singly.mean(axis=0) - grouped.mean(axis=0)) <= 4 * error)
    assert_allclose(grouped.std(axis=0), singly.std(axis=0), rtol=0.15, atol=0.05)


def _field_data(survivors, **labels):
    times = np.sort(1000 * np.random.default_rng(0).random(30) ** 0.5)
    return jl.Data.right_censored([*times, 1000], [1] * 30 + [0], count=[1] * 30 + [survivors], **labels)


def test_a_billion_survivors():
    fit = jl.fit(jl.families.weibull.fix(shape=2), _field_data(1e9))
    # The number of failures is Poisson, and the estimate is the root of the exposure over it.
    expected = fit.params["scale"] * np.sqrt(30 / stats.poisson.ppf([0.975, 0.025], 30))
    assert_allclose(fit.interval("scale", method="bootstrap", replicates=2000), expected, rtol=0.03)
    assert fit.gof(replicates=200)["p_bootstrap"].min() > 0.02


def test_grouped_causes_and_covariates():
    lower, upper = np.tile([0, 1, 2, 3], 2), np.tile([1, 2, 3, INF], 2)
    count = [100, 290, 510, 1e8, 410, 1190, 2000, 1e8]
    lots = jl.Data(lower, upper, count=count, covariates={"lot": [0] * 4 + [1] * 4})
    modes = jl.Data(lower, upper, count=count, cause=[*"aaa", "", *"bbb", ""])
    risks = jl.CompetingRisks(dict.fromkeys("ab", jl.families.weibull))
    for fit in (jl.fit(jl.Regression(jl.families.weibull, scale="lot"), lots), jl.fit(risks, modes)):
        name = next(name for name in fit.params if "shape" in name)
        low, high = fit.interval(name, method="bootstrap", replicates=400)
        assert (high - low) / 3.92 == pytest.approx(fit.se[name], rel=0.15)


def test_work_past_a_limit_is_refused_in_words():
    fit = jl.fit(jl.families.weibull, jl.Data.exact([1, 2, 4], count=1e9))
    with pytest.raises(jl.DataError, match="3,000,000,000 units one at a time"):
        fit.interval("shape", method="bootstrap")
    with pytest.raises(ValueError, match="GB"):
        fit.gof(replicates=1e12)
    with pytest.raises(ValueError, match="replicates would need about 50,000 GB"):
        jl.simulate(fit.family, truth=fit.params, n=20, estimators={"MLE": jl.Classical()}, replicates=1e12)


def test_turnbull_on_many_inspections_is_the_isotonic_regression():
    random = np.random.default_rng(0)
    look = np.sort(random.uniform(0, 3, 100_000))
    failed = random.exponential(size=len(look)) < look
    estimate = jl.turnbull(jl.Data(np.where(failed, 0, look), np.where(failed, look, INF)))
    cdf = np.append(0, 1 - estimate["survival"])[np.searchsorted(estimate["upper"], look, "right")]
    assert_allclose(cdf, optimize.isotonic_regression(failed).x, atol=1e-8)


@pytest.mark.parametrize("is_truncated", [False, True])
def test_turnbull_meets_the_conditions_for_a_maximum(is_truncated):
    random = np.random.default_rng(1)
    times = 1 + random.weibull(1.5, 3000)
    lower, upper = times - random.uniform(0, 0.6, 3000), times + random.uniform(0, 0.6, 3000)
    entry = is_truncated * np.minimum(lower, 2) * random.random(3000)
    estimate = jl.turnbull(jl.Data(lower, upper, entry=entry))
    ends, mass, ages = estimate["upper"].to_numpy(), estimate["probability"].to_numpy(), np.unique(upper)

    def ratio(low, high):
        chance = ((low[:, None] < ends) & (ends <= high[:, None])) @ mass
        return (1 / chance) @ ((low[:, None] < ages) & (ages <= high[:, None]))

    # No age would raise the likelihood by getting more probability.
    assert np.max(ratio(lower, upper) / ratio(entry, upper + INF)) == pytest.approx(1, abs=1e-6)
