import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxlife as jl

F = jl.families
TIMES = np.sort(jl.datasets.air_conditioning().lower)  # with ties


def criterion(method, d, t):
    """The textbook sums, one term for each unit."""
    n, i, u = len(t), np.arange(1, len(t) + 1), d.cdf(t)
    if method == "mps":
        gaps = np.diff(u, prepend=0)
        return -np.sum(np.log(np.where(np.diff(t, prepend=0) > 0, gaps, d.pdf(t)))) - d.logsf(t[-1])
    return {
        "ls": np.sum((u - i / (n + 1)) ** 2),
        "wls": np.sum((n + 1) ** 2 * (n + 2) / (i * (n - i + 1)) * (u - i / (n + 1)) ** 2),
        "cvm": np.sum((u - (2 * i - 1) / (2 * n)) ** 2),
        "ad": -np.mean((2 * i - 1) * (np.log(u) + np.log1p(-u[::-1]))),
    }[method]


@pytest.mark.parametrize("method", ["mps", "ls", "wls", "cvm", "ad"])
def test_estimates_match_scipy_and_standard_errors_match_the_spread(method):
    fit = jl.fit(F.weibull, TIMES, method=method)
    best = optimize.minimize(
        lambda x: criterion(method, stats.weibull_min(np.exp(x[0]), scale=np.exp(x[1])), TIMES),
        [0, 4],
        method="Nelder-Mead",
        options={"xatol": 1e-9, "fatol": 1e-14},
    )
    assert fit.status == "ok"
    assert_allclose(list(fit.params.values()), np.exp(best.x), rtol=1e-6)
    assert fit.loglik == pytest.approx(
        stats.weibull_min.logpdf(TIMES, *np.insert(np.exp(best.x), 1, 0)).sum()
    )

    estimators = {method: jl.Classical(method, "wald")}
    study = jl.simulate(
        F.weibull, truth={"shape": 1.5, "scale": 2}, n=200, estimators=estimators, replicates=3000
    )
    table = study.table()
    assert_allclose(table["length"] / (2 * 1.96), np.sqrt(table["mse"] - table["bias"] ** 2), rtol=0.05)
    assert_allclose(table["coverage"], 0.95, atol=0.025)


def test_spacings_under_type_two_censoring():
    t = np.unique(TIMES)[:12]
    fit = jl.fit(F.exponential, jl.Data.progressive(t, [0] * 11 + [8]), method="mps")
    best = optimize.minimize_scalar(
        lambda s: criterion("mps", stats.expon(scale=s), t) + 8 * t[-1] / s, (10, 50), tol=1e-12
    )
    assert fit.params["rate"] == pytest.approx(1 / best.x, rel=1e-6)


@pytest.mark.parametrize(
    ("method", "data", "kind"),
    [("ls", "generator_fans", "right"), ("ad", "turbine", "right"), ("mps", "interval_weibull", "left")],
)
def test_a_method_that_is_not_defined_for_the_censoring_says_so(method, data, kind):
    with pytest.raises(jl.DataError, match=f"'{method}'.*not defined for {kind}-censored"):
        jl.fit(F.weibull, getattr(jl.datasets, data)(), method=method)
