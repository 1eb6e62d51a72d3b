"""The Royston-Parmar spline and the Gompertz with a real shape, against SciPy and closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import interpolate, optimize, stats

import jaxlife as jl

FANS, AARSET = jl.datasets.generator_fans(), jl.datasets.aarset()
LINKS = {"hazard": stats.gumbel_l, "odds": stats.logistic, "normal": stats.norm}


@pytest.mark.parametrize(
    ("scale", "name"), [("hazard", "weibull"), ("odds", "loglogistic"), ("normal", "lognormal")]
)
def test_a_spline_without_inner_knots(scale, name):
    spline, plain = jl.fit(jl.spline(FANS, 0, scale), FANS), jl.fit(getattr(jl.families, name), FANS)
    assert spline.loglik == pytest.approx(plain.loglik, abs=1e-8)
    for target in (jl.Quantile(0.1), jl.Mean()):
        assert_allclose(spline.interval(target), plain.interval(target), rtol=1e-5)


@pytest.mark.parametrize("scale", LINKS)
@pytest.mark.parametrize("unit", [1, 1e4])
def test_a_spline_against_scipys_natural_spline(scale, unit):
    times = np.repeat(AARSET.lower, AARSET.count.astype(int)) * unit
    x, link = np.log(times), LINKS[scale]
    knots = np.quantile(x, [0, 1 / 3, 2 / 3, 1])

    def loss(heights):
        curve = interpolate.CubicSpline(knots, heights, bc_type="natural")
        return -np.sum(link.logpdf(curve(x)) + np.log(np.maximum(curve(x, 1), 1e-300)) - x)

    options = {"xatol": 1e-8, "fatol": 1e-10, "maxfev": 5000}
    best = optimize.minimize(loss, (knots - x.mean()) / 2, method="Nelder-Mead", options=options)
    fit = jl.fit(jl.spline(jl.Data.exact(times), scale=scale), times)
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-6)
    assert_allclose(fit.distribution.cdf(np.exp(knots)), link.cdf(best.x), rtol=1e-4)


def test_the_basis_is_that_of_flexsurv():
    x, (first, knot, last) = np.log([0.5, 2, 5, 30]), np.log([1, 3, 10])
    share = (last - knot) / (last - first)
    cubic = sum(k * np.maximum(x - at, 0) ** 3 for k, at in ((1, knot), (-share, first), (share - 1, last)))
    member = jl.spline([1, 3, 10])(gamma0=-2, gamma1=1.5, gamma2=0.1)
    assert_allclose(np.log(member.cumhazard(np.exp(x))), -2 + 1.5 * x + 0.1 * cubic)


def test_a_spline_with_proportional_hazards():
    data = jl.datasets.motor_insulation()
    family = jl.spline(data, inner=1)
    by_gamma, by_ph = (jl.fit(jl.Regression(family, **{slot: "celsius"}), data) for slot in ("gamma0", "ph"))
    assert by_gamma.params["gamma0:celsius"] == pytest.approx(by_ph.params["ph:celsius"], rel=1e-6)


@pytest.mark.parametrize("knots", [[1], [1, 1, 2], [0, 1], jl.Data.exact([1, 1, 1, 1, 2])])
def test_bad_knots(knots):
    with pytest.raises(jl.FamilyError, match="different, positive knots"):
        jl.spline(knots)


@pytest.mark.parametrize("shape", [-0.5, -1e-9, 0, 1e-3, 0.7])
def test_the_real_gompertz(shape):
    member, t = jl.families.real_gompertz(shape=shape, rate=0.3), np.array([1e-3, 1, 4])
    cumhazard = 0.3 * (np.expm1(shape * t) / shape if shape else t)
    assert_allclose(member.cumhazard(t), cumhazard, rtol=1e-13)
    assert_allclose(member.hazard(t), 0.3 * np.exp(shape * t), rtol=1e-11)
    assert_allclose(member.quantile(-np.expm1(-cumhazard)), t, rtol=1e-9)
    assert member.sf(np.inf) == pytest.approx(np.exp(0.3 / shape) if shape < 0 else 0)
    if shape > 0:
        assert member.mean() == pytest.approx(stats.gompertz(0.3 / shape, scale=1 / shape).mean(), rel=1e-7)


@pytest.mark.parametrize("unit", [1, 1e-6, 1e6])
def test_the_gompertz_points_to_the_real_one_for_a_falling_hazard(unit):
    times = unit * stats.weibull_min(0.6).ppf(np.linspace(0.02, 0.98, 40))
    with pytest.warns(jl.InferenceWarning, match="real_gompertz"):
        jl.fit(jl.families.gompertz, times)

    def loss(shape):
        return 40 * np.log(np.sum(np.expm1(shape * times / unit) / shape)) - shape * times.sum() / unit

    expected = optimize.minimize_scalar(loss, bounds=(-5, -1e-3), options={"xatol": 1e-10}).x
    assert jl.fit(jl.families.real_gompertz, times).params["shape"] * unit == pytest.approx(
        expected, rel=1e-5
    )
