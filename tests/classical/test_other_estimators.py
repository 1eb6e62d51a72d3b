import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from support import first_and_slow
from typed import LINDLEY_TRUTH, POWER_LINDLEY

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
        "rtad": n / 2 - 2 * u.sum() - np.mean((2 * i - 1) * np.log1p(-u[::-1])),
        "ltad": -3 * n / 2 + 2 * u.sum() - np.mean((2 * i - 1) * np.log(u)),
    }[method]


@pytest.mark.parametrize("method", ["mps", "ls", "wls", "cvm", "ad", "rtad", "ltad"])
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


@pytest.mark.quick
def test_the_values_of_the_definitions():
    """They were computed with SciPy from the sums that docs/mathematics.md gives."""
    complete, progressive = [0.2, 0.5, 1.0, 1.6, 3.0], jl.Data.progressive([0.2, 0.5, 1.0], [2, 0, 1])
    expected = {"rtad": 0.740196, "ltad": 0.694958, "ls": 0.852512, "wls": 0.843150, "percentiles": 0.852461}
    for method, rate in expected.items():
        fit = jl.fit(F.exponential, complete if method.endswith("ad") else progressive, method=method)
        assert fit.params["rate"] == pytest.approx(rate, abs=1e-6)


def progressive_criterion(method, d, times, at_risk):
    p = 1 - np.cumprod(at_risk / (at_risk + 1))
    v = np.cumprod(at_risk / (at_risk + 2)) - (1 - p) ** 2
    gaps = times - d.ppf(p) if method == "percentiles" else d.cdf(times) - p
    return np.sum(gaps**2 / (v if method == "wls" else 1))


PLANS = {
    "ties": (
        jl.schemes.Progressive([2, 0, 1] * 5),
        lambda removed: 30 - np.cumsum([0, *removed[:-1]]) - np.arange(15),
    ),
    "few failures": (jl.schemes.TypeII(15), lambda _: 5000.0 - np.arange(15)),
    "groups": (jl.schemes.FirstFailure([1] * 15, 3), lambda _: 3.0 * (30 - 2 * np.arange(15))),
}


@pytest.mark.parametrize("plan", first_and_slow(PLANS))
@pytest.mark.parametrize("method", ["ls", "wls", "percentiles"])
def test_least_squares_under_progressive_censoring(method, plan):
    (scheme, at_risk), times = PLANS[plan], np.unique(TIMES)[:15]
    removed = getattr(scheme, "removed", None)
    if plan == "ties":
        times[2] = times[1]  # the first of the two withdraws none, so the order among them is clear
    data = jl.Data.from_scheme(scheme, times, n=5000 if removed is None else None)
    fit = jl.fit(F.weibull, data, method=method)
    best = optimize.minimize(
        lambda x: np.log(
            progressive_criterion(
                method, stats.weibull_min(np.exp(x[0]), scale=np.exp(x[1])), times, at_risk(removed)
            )
        ),
        [0, 6],
        method="Nelder-Mead",
        options={"xatol": 1e-9, "fatol": 1e-14},
    )
    assert fit.status == "ok"
    assert_allclose(list(fit.params.values()), np.exp(best.x), rtol=1e-5)
    assert np.isfinite(fit.interval("shape", method="bootstrap", replicates=50)).all()


@pytest.mark.slow
def test_standard_errors_under_progressive_censoring_match_the_spread():
    estimators = {method: jl.Classical(method, "wald") for method in ("ls", "wls", "percentiles")}
    schemes = [jl.schemes.TypeII(150), jl.schemes.Progressive([3, 1, 1] * 50)]
    study = jl.simulate(
        POWER_LINDLEY, truth=LINDLEY_TRUTH, n=400, scheme=schemes, estimators=estimators, replicates=3000
    )
    table = study.table()
    assert_allclose(table["length"] / (2 * 1.96), np.sqrt(table["mse"] - table["bias"] ** 2), rtol=0.06)
    assert not table["failed"].any()


def test_spacings_of_several_samples():
    first, second = np.unique(TIMES)[::2], np.unique(TIMES)[1::2] * 3
    model = jl.Samples({"a": F.weibull, "b": F.weibull}, shared="shape")
    fit = jl.fit(
        model, {"a": first, "b": jl.Data.progressive(second, [0] * (len(second) - 1) + [4])}, method="mps"
    )

    def loss(x):
        a, b = (stats.weibull_min(np.exp(x[0]), scale=np.exp(scale)) for scale in x[1:])
        return criterion("mps", a, first) + criterion("mps", b, second) - 4 * b.logsf(second[-1])

    best = optimize.minimize(loss, [0, 4, 5], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-14})
    assert_allclose([fit.params[name] for name in ("shape", "a:scale", "b:scale")], np.exp(best.x), rtol=1e-6)
    with pytest.raises(jl.DataError, match="In the sample b: Method 'mps'"):
        jl.fit(model, {"a": first, "b": jl.datasets.interval_weibull()}, method="mps")


@pytest.mark.slow
@pytest.mark.parametrize("scheme", [jl.schemes.TypeII(12), jl.schemes.Joint(jl.schemes.TypeII(25))], ids=repr)
def test_spacings_of_several_samples_in_a_study(scheme):
    model, target = (
        jl.Samples({"a": POWER_LINDLEY, "b": F.weibull}),
        jl.StressStrength(stress="a", strength="b"),
    )
    truth = {f"a:{name}": value for name, value in LINDLEY_TRUTH.items()} | {"b:shape": 2, "b:scale": 1.5}
    study = jl.simulate(
        model,
        truth=truth,
        n=20,
        scheme=scheme,
        estimators={"MPS": jl.Classical("mps")},
        targets=target,
        replicates=40,
    )
    for row in study.estimates().head(3).itertuples():
        fit = jl.fit(model, study.data(row.replicate), method="mps")
        assert_allclose(
            [row.estimate, row.low, row.high], [fit.estimate(target), *fit.interval(target)], rtol=1e-5
        )


def test_the_normal_bootstrap_and_its_estimates():
    """The estimate of an exponential rate is n rate / Gamma(n), whose moments are known."""
    fit, n = jl.fit(F.exponential, TIMES), len(TIMES)
    rate, values = fit.params["rate"], fit.resamples("rate", replicates=4000, seed=3)
    assert values.shape == (4000,) and stats.kstest(n * rate / values, stats.gamma(n).cdf).pvalue > 0.01
    assert_allclose(fit.resamples(jl.Mean(), replicates=4000, seed=3), 1 / values)
    found = fit.interval("rate", method="bootstrap_normal", level=0.9, replicates=4000, seed=3)
    assert_allclose(found, stats.norm.interval(0.9, 2 * rate - values.mean(), values.std(ddof=1)))
    with pytest.warns(jl.InferenceWarning):
        no_maximum = jl.fit(F.lomax, jl.datasets.ball_bearings())
    with pytest.warns(jl.InferenceWarning, match="no estimate of .* to bootstrap"):
        assert np.isnan(no_maximum.resamples(F.lomax.parameters[0])).all()
    estimator = jl.Classical(interval="bootstrap_normal")
    row = (
        jl.simulate(F.exponential, truth={"rate": 1}, n=n, estimators={"N": estimator}, replicates=100)
        .table()
        .iloc[0]
    )
    assert row["length"] == pytest.approx(2 * 1.96 * row["mean"] * n / (n - 1) / np.sqrt(n - 2), rel=0.03)
