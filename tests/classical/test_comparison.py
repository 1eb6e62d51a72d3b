"""The full table of `compare`, against SciPy and the definitions."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from typed import POWER_LINDLEY

import jaxlife as jl
from jaxlife.classical.goodness.distances import classical_ks_p, corrected_distances

F = jl.families


def test_the_corrected_statistics_of_a_small_sample():
    times = np.array([0.2, 0.5, 1.0, 1.6, 3.0])
    at_rate_one = corrected_distances(F.exponential.as_model(), jl.Data.exact(times), np.ones(1))
    assert at_rate_one == pytest.approx((0.0193440, 0.167846), rel=3e-6)
    row = jl.compare([F.exponential], times, full=True).iloc[0]
    assert row["ks_p"] == pytest.approx(stats.kstest(times, stats.expon(scale=times.mean()).cdf).pvalue)
    assert row["estimates"] == "rate = 0.7937 (0.355)"


@pytest.mark.parametrize("name", ["air_conditioning", "carbon_fibres"])
def test_every_statistic_follows_its_definition(name):
    times = np.sort(getattr(jl.datasets, name)().lower)
    table, n = jl.compare([POWER_LINDLEY, F.weibull], times, full=True), len(times)
    i = np.arange(1, n + 1)

    def cvm_and_ad(u):
        return np.sum((u - (i - 0.5) / n) ** 2) + 1 / (12 * n), -n - np.mean(
            (2 * i - 1) * np.log(u * (1 - u[::-1]))
        )

    assert list(table.fits) == list(table["family"])
    for row in table.itertuples():
        fit = table.fits[row.family]
        u = fit.distribution.cdf(times)
        corrected = cvm_and_ad(stats.norm.cdf(stats.zscore(stats.norm.ppf(u), ddof=1)))
        expected = [*cvm_and_ad(u), *np.multiply(corrected, [1 + 0.5 / n, 1 + 0.75 / n + 2.25 / n**2])]
        assert_allclose([row.cvm, row.ad, row.w_star, row.a_star], expected, rtol=1e-9)
        assert row.ks_p == pytest.approx(stats.kstwobign.sf(np.sqrt(n) * row.ks)) and row.aic == fit.aic
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(table)), table)


@given(st.integers(1, 99), st.floats(0.0, 1.0))
def test_the_exact_ks_p_value(n, share):
    distance = 0.5 / n + share**2 * (1 - 0.5 / n)
    data = jl.Data.exact(np.arange(1.0, n + 1))
    assert classical_ks_p(distance, data) == pytest.approx(stats.kstwo.sf(distance, n), rel=1e-6, abs=1e-300)


def test_the_ks_p_value_is_asymptotic_where_r_makes_it_so():
    times = np.arange(1.0, 101)
    assert classical_ks_p(0.2, jl.Data.exact(times[:20])) == pytest.approx(0.353, abs=5e-4)
    for sample in (times, [*times[:19], 1]):
        assert classical_ks_p(0.2, jl.Data.exact(sample)) == pytest.approx(
            stats.kstwobign.sf(0.2 * len(sample) ** 0.5)
        )


def test_a_refused_family_and_censored_data():
    unit = jl.Family("unit", cdf=lambda t, a: t**a, support=(0, 1))
    with pytest.warns(jl.InferenceWarning, match=r"unit \(refused\)"):
        table = jl.compare([unit, F.weibull], jl.datasets.generator_fans(), full=True)
    assert table["status"].tolist() == ["ok", "refused"] and list(table.fits) == ["weibull"]
    assert table.iloc[0][["cvm", "ad", "w_star", "ks_p"]].isna().tolist() == [False, False, True, True]
    assert "$2$ & " in table.to_latex()
