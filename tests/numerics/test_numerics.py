import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from jaxlife.numerics.integration.grid_marginals import COARSE, Marginal
from jaxlife.numerics.integration.tensor_grid import GridRule, nodes_of
from jaxlife.numerics.jaxpr.derivatives import derivatives, expansion
from jaxlife.numerics.optimisers.bfgs import rescue
from jaxlife.numerics.optimisers.newton import maximise
from jaxlife.numerics.runtime.batching import LaneLayout, run, run_lanes
from jaxlife.numerics.small_linalg import symmetric_eigen
from jaxlife.numerics.special import gamma_normal, logspace
from jaxlife.numerics.transforms import REAL, Interval

pytestmark = pytest.mark.quick


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True), mpmath.workdps(60), np.errstate(all="ignore"):
        yield


def gamma_tails(a, x):
    level = gamma_normal.incomplete_gamma_cloglog(a[0], jnp.log(x))
    return jnp.stack([logspace.log_p(level), -jnp.exp(level)])


def gamma_derivatives(a, x):
    return [part.reshape(2) for part in derivatives(lambda a: gamma_tails(a, x), a, 3)]


@pytest.mark.parametrize("a", [0.003, 0.4, 1.0, 2.0, 17.5, 99.0, 3000.0])
def test_incomplete_gamma_and_three_shape_derivatives_match_mpmath(a):
    for x in [1e-30, 0.01, 0.9 * a, a + 0.999, a + 1.001, 1.2 * a + 3, 2 * a + 800]:
        upper = x > a
        limits = (x, mpmath.inf) if upper else (0, x)
        exact = mpmath.diffs(
            lambda s, limits=limits: mpmath.log(mpmath.gammainc(s, *limits, regularized=True)), a, 3
        )
        found = [part[int(upper)] for part in run(gamma_derivatives, np.array([a]), x)]
        assert_allclose(found, [float(value) for value in exact], rtol=2e-8, atol=1e-13)


def normal_derivatives(z):
    return derivatives(lambda z: logspace.log_p(gamma_normal.normal_cloglog(z[0])), z, 3)


@pytest.mark.parametrize("z", [-300.0, -20.1, -12.01, -11.99, -1.0, 0.0, 3.0, 13.0])
def test_log_normal_cdf_has_three_accurate_derivatives(z):
    exact = [float(value) for value in mpmath.diffs(lambda z: mpmath.log(mpmath.ncdf(z)), z, 3)]
    assert_allclose([part.item() for part in run(normal_derivatives, np.array([z]))], exact, rtol=1e-7)


def elementary(x, y):
    return jnp.log(x), jnp.log1p(x), x**y, jnp.expm1(x)


def test_elementary_functions_match_numpy_special_values_included():
    random = np.random.default_rng(0)
    edge = [0.0, -1.0, 1.0, -2.0, np.inf, -np.inf, np.nan, 1e-300, 1e308, 1 + 1e-12, 1 - 1e-12, 709.7, 709.9]
    x = np.concatenate(
        [
            np.repeat(edge, 6),
            np.exp(random.uniform(-60, 60, 2000)),
            random.uniform(-1, 1, 2000),
            -np.exp(random.uniform(-60, 7, 999)),
        ]
    )
    y = np.resize([0.0, 2.0, 3.0, -1.0, 0.5, -1.7], len(x))
    log, log1p, power, expm1 = run_lanes(elementary, (), (x, y), LaneLayout(1))
    assert_allclose(log, np.log(x), rtol=1e-15)
    assert_allclose(log1p, np.log1p(x), rtol=1e-15)
    assert_allclose(expm1, np.expm1(x), rtol=2e-15)
    assert_allclose(power, x**y, rtol=1e-15, atol=3e-308)


@given(st.floats(-600, 6))
def test_log_space_maps_invert_each_other(level):
    assert_allclose(logspace.complement(logspace.complement(level)), level, rtol=1e-11, atol=1e-13)
    assert_allclose(
        logspace.cloglog_of_logit(logspace.logit_of_cloglog(level)), level, rtol=1e-11, atol=1e-13
    )
    assert_allclose(
        logspace.log_p(level), float(mpmath.log(-mpmath.expm1(-mpmath.exp(level)))), rtol=1e-12, atol=1e-55
    )


@given(st.sampled_from([1, 2, 3, 5, 6, 7, 22, 51]), st.integers(0, 1000))
def test_jacobi_matches_lapack(size, seed):
    matrix = np.random.default_rng(seed).normal(size=(size, size))
    values, vectors = run(symmetric_eigen, matrix + matrix.T)
    assert_allclose(np.sort(values), np.linalg.eigvalsh(matrix + matrix.T), atol=1e-12)
    assert_allclose(vectors * values @ vectors.T, matrix + matrix.T, atol=1e-12)


def rosenbrock(u):
    return -100 * (u[1] - u[0] ** 2) ** 2 - (1 - u[0]) ** 2


def test_newton_and_its_rescue_follow_a_curved_valley():
    start = jnp.array([-1.2, 1.0])
    peak = maximise(expansion(rosenbrock, start, 2), start, np.ones(2, bool), 200)
    assert peak.is_maximum
    assert_allclose(peak.point, [1, 1], atol=1e-10)
    assert_allclose(peak.covariance, np.linalg.inv([[802, -400], [-400, 200]]), rtol=1e-6)
    assert_allclose(rescue(rosenbrock, start), [1, 1], atol=1e-6)


def test_newton_goes_on_after_a_step_over_a_cliff():
    def function(u):
        return jnp.where(u[0] < 1.5, u[0] - jnp.exp(10 * (u[0] - 1)) / 10, -jnp.inf)

    peak = maximise(expansion(function, jnp.zeros(1), 2), jnp.zeros(1), np.ones(1, bool), 100)
    assert peak.is_maximum and peak.point[0] == pytest.approx(1)


@pytest.mark.parametrize("function", [lambda u: -jnp.exp(-u[0]) - u[1] ** 2, lambda u: u[0] ** 2 - u[1] ** 2])
def test_newton_calls_neither_an_asymptote_nor_a_saddle_a_maximum(function):
    assert not maximise(expansion(function, jnp.zeros(2), 2), jnp.zeros(2), np.ones(2, bool), 200).is_maximum


@pytest.mark.parametrize("is_compiled", [False, True])
@pytest.mark.parametrize("count", [1, 12, 13, 400])
def test_any_number_of_lanes_runs(count, is_compiled):
    found = run_lanes(jnp.multiply, (3.0,), (np.arange(count),), LaneLayout(4, is_compiled=is_compiled))
    assert found.tolist() == [3 * i for i in range(count)]


@pytest.mark.parametrize(
    ("function", "exact"),
    [
        (lambda a, b: 0.6 * a - 0.8 * b, stats.norm()),
        (lambda a, b: np.exp(0.18 * a + 0.24 * b), stats.lognorm(0.3)),
        (lambda a, b: (0.6 * a + 0.8 * b + 1) ** 2, stats.ncx2(1, 1)),  # a pole, which no series follows
    ],
)
def test_coarse_quantiles_of_functions_of_two_normals(function, exact):
    rule = GridRule(2, 17, 6.5)
    nodes, log_volume = nodes_of(rule)
    weight = np.exp(log_volume - np.sum(nodes**2, axis=0) / 2)[None]
    marginal = Marginal.of(rule, weight / weight.sum(), function(*nodes)[None], Interval.of(REAL), COARSE)
    shares = np.array([0.025, 0.5, 0.975])
    assert_allclose(marginal.quantile(shares)[0], exact.ppf(shares), atol=0.005 * np.ptp(exact.ppf(shares)))
