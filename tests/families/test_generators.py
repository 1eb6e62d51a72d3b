"""Every generator on many kinds of base, and the special functions behind `beta` and `prentice`."""

import itertools

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats
from support import assert_is_maximum, quietly
from typed import PARETO, POWER_LINDLEY

import jaxlife as jl
from jaxlife.numerics.jaxpr.derivatives import derivatives
from jaxlife.numerics.special.beta_loggamma import incomplete_beta_cloglog

F, G = jl.families, jl.generators
GENERATORS = {name: getattr(G, name) for name in G.__all__} | {
    "mixture": lambda base: G.mixture(base, F.loglogistic),
    "step_stress": lambda base: G.step_stress(base, 0.9),
}
NEW = ("beta", "cure", "mixture", "shifted", "step_stress")
BASES = [F.weibull, POWER_LINDLEY, PARETO, F.kumaraswamy, G.cure(F.gamma)]
PAIRS = [
    *itertools.product(NEW, BASES),
    *((name, G.shifted(F.lognormal)) for name in GENERATORS),
]
SHARES = np.array([1e-6, 1e-3, 0.05, 0.3, 0.6, 0.9, 0.999, 1 - 1e-6])


@pytest.mark.slow
@pytest.mark.parametrize(("generator", "base"), PAIRS, ids=lambda each: getattr(each, "name", each))
@settings(max_examples=6)
@given(shares=st.lists(st.floats(0.2, 0.8), min_size=7, max_size=7))
def test_the_density_integrates_to_the_cdf_and_the_quantile_inverts_it(generator, base, shares):
    family = GENERATORS[generator](base)
    pairs = zip(family.bounds.items(), shares, strict=False)
    # Powers from 1 to 2, so that no pole puts these shares within rounding of an end.
    d = family(**{name: share if high == 1 else 0.7 + 1.6 * share for (name, (_, high)), share in pairs})
    u = SHARES * d.cdf(np.inf)
    t = d.quantile(u)
    assert_allclose(d.cdf(t), u, rtol=1e-7)
    assert_allclose(d.sf(t), 1 - u, rtol=1e-7)

    jumps = [
        0.9,
        1.0,
        *(value + step for name, value in d.params.items() if name[0] in "kt" for step in (0, 1)),
    ]
    jumps += [0.9 + (end - 0.9) / d.params.get("acceleration", 1) for end in jumps]
    jumps += [d.params.get("k", 0) + d.params.get("threshold", 0)]
    ends = np.union1d(t, [jump for jump in jumps if t[0] < jump < t[-1]])
    # One jump may be listed twice, a rounding apart, and SciPy's rule gives NaN on so short a piece.
    ends = ends[np.diff(ends, prepend=0) > 4 * np.spacing(ends)]
    pieces = integrate.tanhsinh(
        lambda x: d.pdf(np.exp(x)) * np.exp(x), np.log(ends[:-1]), np.log(ends[1:]), atol=1e-15
    )
    assert_allclose(pieces.integral, np.diff(d.cdf(ends)), rtol=1e-6, atol=1e-13)


@pytest.mark.slow
def test_far_tails():
    u = np.array([1e-200, 1e-30, 0.2, 0.5])
    for d in (
        G.beta(F.weibull)(shape=2, scale=1, a=1.5, b=0.4),
        G.cure(F.weibull)(shape=2, scale=1, cured=0.3),
        G.mixture(F.weibull, F.lognormal)(shape_1=2, scale_1=1, mu_2=5, sigma_2=0.1, weight=0.3),
        G.step_stress(F.weibull, 0.5)(shape=2, scale=1, acceleration=3),
    ):
        assert_allclose(d.logcdf(d.quantile(u)), np.log(u), rtol=1e-10)
    t = np.array([5.0, 30.0])
    beta = G.beta(F.exponential)(rate=20, a=1, b=3)
    assert_allclose([beta.logsf(t), beta.logpdf(t)], [-60 * t, np.log(60) - 60 * t], rtol=1e-11)


@pytest.mark.slow
def test_moments_across_jumps_and_gaps():
    step = G.step_stress(F.exponential, 2.0)(rate=0.2, acceleration=5)
    assert_allclose([step.mean(), step.mode()], [5 - 4 * np.exp(-0.4), 2], rtol=1e-9)
    apart = G.mixture(F.lognormal, F.lognormal)(mu_1=0, sigma_1=0.01, mu_2=6, sigma_2=0.02, weight=0.3)
    assert apart.mean() == pytest.approx(0.3 * np.exp(0.01**2 / 2) + 0.7 * np.exp(6 + 0.02**2 / 2), rel=1e-9)
    late = G.shifted(F.weibull)(shape=2, scale=3, threshold=100)
    assert_allclose([late.mean(), late.var()], stats.weibull_min(2, 100, 3).stats(), rtol=1e-8)


@pytest.mark.slow
def test_the_incomplete_beta_and_three_derivatives_match_mpmath():
    def ours(point, x):
        return incomplete_beta_cloglog(point[0], point[1], jnp.log(-jnp.log1p(-x)))

    expansion = jax.jit(lambda point, x: derivatives(lambda p: ours(p, x), point, 3))
    for a, b, x in [(2.5, 0.7, 0.3), (0.05, 3.0, 0.9), (40.0, 60.0, 0.41), (3.0, 2.0, 1e-5)]:
        with jax.enable_x64(True):
            found = expansion(np.array([a, b]), x)

        def exact(a, b, x=x):
            return mpmath.log(-mpmath.log1p(-mpmath.betainc(a, b, 0, x, regularized=True)))

        with mpmath.workdps(40):
            for order, tensor in enumerate(found):
                for in_b in range(order + 1):
                    expected = float(mpmath.diff(exact, (a, b), (order - in_b, in_b)))
                    assert tensor[(0,) * (order - in_b) + (1,) * in_b] == pytest.approx(
                        expected, rel=1e-7, abs=1e-11
                    )


@pytest.mark.slow
def test_a_censored_fit_of_a_beta_family():
    t = np.minimum(-np.log1p(-stats.beta(2.5, 0.7).rvs(80, random_state=1)), 3)

    def loglik(a, b):
        failed = stats.beta.logpdf(-np.expm1(-t), a, b) - t
        return np.where(t < 3, failed, np.log(special.betaincc(a, b, -np.expm1(-t)))).sum()

    assert_is_maximum(
        jl.fit(G.beta(F.exponential).fix(rate=1), jl.Data.right_censored(t, t < 3)), loglik, [2, 1]
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "family", [G.kumaraswamy(F.exponential), G.beta(F.exponential), G.exponentiated(F.lognormal)], ids=repr
)
def test_no_search_climbs_the_rounding_of_a_generator(family):
    for t in (np.random.default_rng(0).beta(2, 1, 60), stats.gamma(2.2).rvs(60, random_state=1)):
        with quietly():
            assert jl.fit(family, t).loglik < stats.gaussian_kde(t).logpdf(t).sum() + 15


@pytest.mark.slow
def test_step_stress():
    family = G.step_stress(F.exponential, 1.0)
    fit = jl.fit(
        family, jl.Data.right_censored([0.2, 0.7, 1.1, 1.3, 1.5], [1, 1, 1, 1, 0], count=[1, 1, 1, 1, 4])
    )
    assert fit.params == pytest.approx({"rate": 2 / 6.9, "acceleration": 6.9 / 2.4})
    with pytest.warns(jl.InferenceWarning, match="No unit failed after the step"):
        assert jl.fit(family, jl.Data.right_censored([0.2, 0.7, 1.5], [1, 1, 0])).status == "boundary"


@pytest.mark.slow
def test_prentice_is_smooth_through_the_lognormal():
    t = np.array([0.01, 1, 3, 200])
    lognormal = stats.lognorm(0.5, scale=np.e)
    for q in (0, 1e-13, -1e-13):
        d = F.prentice(mu=1, sigma=0.5, q=q)
        assert_allclose(
            [d.logpdf(t), d.logcdf(t), d.logsf(t)],
            [lognormal.logpdf(t), lognormal.logcdf(t), lognormal.logsf(t)],
            rtol=1e-9,
        )
    times = 1 / stats.gamma(30).rvs(300, random_state=2)
    assert "families.prentice" in jl.fit(F.generalised_gamma, times).message

    def loglik(mu, sigma, q):  # in mpmath, since differences of SciPy's lose digits so near q = 0
        k, logs = q**-2, [mpmath.log(time) for time in times]
        constant = mpmath.log(abs(q) / sigma) + k * mpmath.log(k) - mpmath.loggamma(k)
        return sum(constant - x + k * (q * (x - mu) / sigma - mpmath.exp(q * (x - mu) / sigma)) for x in logs)

    fit, unit = jl.fit(F.prentice, times), np.eye(3, dtype=int)
    with mpmath.workdps(30):
        point = [mpmath.mpf(value) for value in fit.params.values()]
        value = float(loglik(*point))
        score = np.array([mpmath.diff(loglik, point, a.tolist()) for a in unit], float)
        hessian = np.array(
            [[mpmath.diff(loglik, point, (a + b).tolist()) for a in unit] for b in unit], float
        )
    se = np.sqrt(np.diag(np.linalg.inv(-hessian)))
    assert fit.status == "ok" and abs(fit.loglik - value) < 1e-7
    assert_allclose(np.linalg.solve(hessian, score) / se, 0, atol=1e-4)
    assert_allclose(list(fit.se.values()), se, rtol=1e-6)


def test_a_quantile_just_below_a_plateau_that_is_neared_slowly():
    """So far out the gamma's units have all failed, and only the log-logistic's tail is left."""
    values = {"shape_1": 1.5, "rate_1": 1.5, "cured_1": 0.5, "shape_2": 1.1, "scale_2": 1.5, "weight": 0.5}
    left = np.array([1e-4, 1e-6, 1e-7])
    found = G.mixture(G.cure(F.gamma), F.loglogistic)(**values).quantile(0.75 - left)
    assert_allclose(found, stats.fisk.isf(left / 0.5, 1.1, scale=1.5), rtol=1e-6)
