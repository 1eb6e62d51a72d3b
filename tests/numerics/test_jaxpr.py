"""Rewriting a formula, and its derivatives, changes its speed and not its value."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from typed import alpha_power_cdf, alpha_power_pdf, lindley_cdf, lindley_pdf

import jaxlife as jl
from jaxlife.numerics.integration.cumulative import Panel, integral_above
from jaxlife.numerics.jaxpr.algebra.reading import rewritten
from jaxlife.numerics.jaxpr.derivatives import expansion
from jaxlife.numerics.jaxpr.flatten import traced
from jaxlife.numerics.jaxpr.partial_update import Incremental
from jaxlife.numerics.transforms import POSITIVE, REAL

pytestmark = pytest.mark.quick


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True), np.errstate(all="ignore"):
        yield


FORMULAS = {
    "lindley pdf": lambda t, a, b, c: lindley_pdf(t, a, b),
    "lindley sf": lambda t, a, b, c: 1 - lindley_cdf(t, a, b),
    "two negative factors": lambda t, a, b, c: alpha_power_pdf(t, a, b, 0.3),
    "alpha power sf": lambda t, a, b, c: 1 - alpha_power_cdf(t, a, b, 0.3),
    "kumaraswamy-G": lambda t, a, b, c: (1 - (1 - jnp.exp(-((t / b) ** a))) ** b) ** a,
    "a real parameter": lambda t, a, b, c: c * jnp.expm1(c * t) / t * jnp.exp(c * t) ** a,
    "a negative base": lambda t, a, b, c: (c - t) ** 2.0 * (-t * a) ** (a / a + 1) / -(b - 2 * b),
    "a time of either sign": lambda t, a, b, c: jnp.log(t) * c * (jnp.log(t) * c) * (1 - (1 - a * t)),
    "a sum over an array": lambda t, a, b, c: (
        jnp.sum(jnp.exp(-jnp.array([a, b]) * t)) * jnp.where(t > 1, a, b)
    ),
}
BOUNDS = {"a": POSITIVE, "b": POSITIVE, "c": REAL}


@functools.cache
def both_ways(name, is_exact=False):
    def plain(t, params):
        return jnp.log(FORMULAS[name](t, **params))

    def with_slope(formula):
        return jax.jit(
            lambda t, params: jax.jvp(lambda t, b: formula(t, params | {"b": b}), (t, params["b"]), (t, 1.0))
        )

    return with_slope(plain), with_slope(rewritten(plain, POSITIVE, BOUNDS, is_exact=is_exact))


@pytest.mark.parametrize("name", FORMULAS)
@given(st.integers(0, 10**6), st.booleans())
def test_a_formula_in_logs_keeps_its_value_and_slope(name, seed, is_exact):
    with jax.enable_x64(True):
        t, a, b, c = np.exp(np.random.default_rng(seed).uniform(-0.7, 0.7, 4))
        plain, other = (way(t, {"a": a, "b": b, "c": 3 * np.log(c)}) for way in both_ways(name, is_exact))
    assert np.isfinite(plain).all()
    assert_allclose(other, plain, rtol=1e-7, atol=1e-10)


def test_a_formula_in_logs_does_not_underflow():
    params = {"a": np.float64(2), "b": np.float64(3), "c": np.float64(0)}
    assert both_ways("lindley sf")[1](100.0, params)[0] == pytest.approx(np.log(7501) - 30_000, rel=1e-14)
    exponentiated = rewritten(
        lambda t, p: jnp.log((1 - jnp.exp(-(t ** p["a"]))) ** p["b"]), POSITIVE, BOUNDS, is_exact=False
    )
    assert exponentiated(np.float64(1e-200), params) == pytest.approx(6 * np.log(1e-200), rel=1e-14)


def keeping_digits(formula, x, *others):
    """The formula's rewritten form at arguments of any sign, of which the first is taken for the time."""
    params = {str(k): jnp.asarray(value) for k, value in enumerate(others)}
    exact = rewritten(lambda x, p: formula(x, *p.values()), REAL, dict.fromkeys(params, REAL), is_exact=True)
    return exact(jnp.asarray(x), params)


@given(
    st.floats(-3, 3).filter(lambda x: min(abs(x), abs(abs(x) - 1)) > 0.01),
    st.sampled_from([-2.0, 0.0, 0.7, 3.0]),
)
def test_keeping_digits_changes_neither_values_nor_slopes(x, y):
    for formula in (
        lambda x, y: (1 - x) ** y,
        lambda x, y: (1 + x**2 + jnp.abs(x)) ** y - 1,
        lambda x, y: jnp.log(1 - jnp.exp(-(x**2))) * y,
        lambda x, y: 1 - (1 - jnp.exp(-(x**2))) ** y + jax.nn.softplus(jnp.log(jnp.exp(x) * 2)),
    ):
        plain = jax.value_and_grad(formula)(x, y)
        kept = jax.value_and_grad(functools.partial(keeping_digits, formula))(x, y)
        assert_allclose(kept, plain, rtol=1e-9, atol=1e-12)


def test_keeping_digits_keeps_a_small_term_after_a_difference():
    assert keeping_digits(lambda p, x: jnp.log(1 - p + p * jnp.exp(-x)), 1.0, 100.0) == pytest.approx(-100)
    assert keeping_digits(lambda x: jnp.log(1 + x + 2 * x), 1e-30) == pytest.approx(3e-30, rel=1e-14, abs=0)


@pytest.mark.parametrize("cdf", [lambda t: 1 - jnp.exp(-t), lambda t: -jnp.expm1(-t)])
def test_keeping_digits_keeps_the_slope_in_the_far_tail(cdf):
    assert_allclose(jax.grad(functools.partial(keeping_digits, cdf))(500.0), np.exp(-500), rtol=1e-14)


def test_two_rules_from_one_factory_stay_apart():
    def scaling(factors):
        scaled = jax.custom_jvp(jax.jit(lambda x: jnp.sum(factors) * x))
        scaled.defjvps(lambda tangent, _, x: jnp.sum(factors) * tangent)
        return scaled

    double, triple, times = scaling(jnp.ones(2)), scaling(1.5 * jnp.ones(2)), [0.2, 0.5, 1.1]
    family = jl.Family("sum", sf=lambda t, rate: jnp.exp(-double(rate * t) - triple(rate * t)))
    assert jl.fit(family, times).params["rate"] == pytest.approx(1 / (5 * np.mean(times)), rel=1e-9)


def test_a_jitted_formula_keeps_its_digits():
    lomax = jl.Family("lomax", sf=jax.jit(lambda t, a, s: (1 + t / s) ** -a))
    assert lomax(a=1e13, s=1e13).sf(1.0) == pytest.approx(np.exp(-1), rel=1e-12)


def test_a_program_computes_nothing_twice_and_nothing_unused():
    def function(x, times):
        return jnp.sum(jnp.exp(x * jnp.log(times)) + jnp.exp(x * jnp.log(times))), jnp.sin(x)

    times = np.array([1.0, 2.0])
    program = traced(lambda x: function(x, times)[0], 1.0)
    names = [equation.primitive.name for equation in program.jaxpr.eqns]
    assert [names.count(name) for name in ("exp", "log", "sin")] == [1, 1, 0]
    assert program(3.0) == pytest.approx(18)


def test_an_update_reuses_only_what_the_moved_argument_does_not_affect():
    times = np.linspace(0.1, 2, 10)
    function = Incremental(lambda u: jnp.sum(jnp.log1p(u[1] * times ** u[0])), (1.0, 1.0))
    memory = function((1.5, 0.2), {}, 0)[1]
    assert_allclose(*memory.values(), times**1.5)
    value, changes = function((1.5, 0.7), memory, 1)
    assert changes == {} and value == pytest.approx(np.log1p(0.7 * times**1.5).sum())
    value, changes = function((2.5, 0.7), memory, 0)
    assert changes.keys() == memory.keys() and value == pytest.approx(np.log1p(0.7 * times**2.5).sum())


def rough(u):
    return u[0] ** 2 * u[1] * jnp.exp(u[2]) + jnp.sin(u[1])


def looped(u):
    return jax.lax.fori_loop(0, 2, lambda _, total: total + rough(u) / 2, 0.0)


@pytest.mark.parametrize("function", [rough, looped])
def test_an_expansion_has_every_mixed_derivative(function):
    x, y, z = point = np.array([0.7, -1.2, 0.4])
    value, gradient, hessian = jax.jit(lambda point: expansion(function, point, 2)(point))(point)
    e = np.exp(z)
    assert_allclose(
        [value, *gradient], [x * x * y * e + np.sin(y), 2 * x * y * e, x * x * e + np.cos(y), x * x * y * e]
    )
    rows = [
        [2 * y * e, 2 * x * e, 2 * x * y * e],
        [2 * x * e, -np.sin(y), x * x * e],
        [2 * x * y * e, x * x * e, x * x * y * e],
    ]
    assert_allclose(hessian, rows)


@pytest.mark.parametrize(
    ("twin", "size"), [(stats.gamma(0.4), 48), (stats.lognorm(2), 96), (stats.invweibull(2), 256)]
)
def test_one_panel_gives_the_cdf_at_every_time(twin, size):
    x = np.log(twin.ppf(np.linspace(0.02, 0.95, 30)))
    panel = jax.jit(lambda x: Panel.below(x, np.ones(30, bool), x.mean(), x.std(), (-600, 600), size))(x)

    def density(x):
        return twin.logpdf(np.exp(x)) + np.asarray(x)

    assert_allclose(panel.integrals(density(panel.nodes)), twin.cdf(np.exp(x)), atol=1e-10)
    assert integral_above(density, x[-1], x.std(), 600, size) == pytest.approx(0.05, abs=1e-7)
