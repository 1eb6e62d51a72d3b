"""The interpreter gives what XLA gives, for every operation that it takes, and so does its fused code."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax import lax
from jax.scipy import special
from numpy.testing import assert_allclose, assert_array_equal
from support import first_and_slow, new_programs

from jaxlife.numerics.jaxpr.derivatives import derivatives
from jaxlife.numerics.jaxpr.scalar_formulas import traced_once
from jaxlife.numerics.jaxpr.translation.kernel import TracedKernel
from jaxlife.numerics.roots import increasing_root
from jaxlife.numerics.runtime.batching import LaneLayout, run, run_lanes
from jaxlife.numerics.runtime.executable import Executable

pytestmark = pytest.mark.quick


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True), np.errstate(all="ignore"):
        yield


def interpreted(function, *args):
    """The flat results, which must be the same to the last bit once the program is fused."""
    executable = Executable(TracedKernel(function, *args), len(args))
    plain = executable(args, [], 1)
    executable.fuse()
    for one, other in zip(plain, executable(args, [], 1), strict=True):
        assert_array_equal(one, other)
    return [result[0] for result in plain]


def assert_as_by_xla(function, *args, rtol=1e-13, atol=0.0):
    expected = jax.tree.leaves(jax.jit(function)(*args))
    for position, (found, right) in enumerate(zip(interpreted(function, *args), expected, strict=True)):
        assert (found.shape, found.dtype) == (right.shape, right.dtype)
        if found.dtype.kind == "f":
            tolerance = rtol if found.dtype == np.float64 else 1e-6
            assert_allclose(found, right, rtol=tolerance, atol=atol, err_msg=f"result {position}")
        else:
            assert_array_equal(found, right, err_msg=f"result {position}")


EDGES = np.array([0.0, 1.0, -1.0, 0.5, -0.5, 2.5, -3.0, 1.5, 1e-200, 30.0, 1e200, np.inf, -np.inf, np.nan])
UNARY = """exp expm1 log log1p sqrt rsqrt abs sign floor ceil round square neg logistic is_finite tanh sin cos tan
asin acos atan sinh cosh asinh acosh atanh erf erfc cbrt exp2 lgamma erf_inv bessel_i0e"""
BINARY = ["add", "sub", "mul", "div", "max", "min", "pow", "rem", "atan2", "eq", "ne", "lt", "le", "gt", "ge"]


def test_functions_of_reals_at_ordinary_and_special_values():
    def every(x):
        pairs = x[:, None], x[None]
        powers = [x**k for k in (-3, -1, 0, 1, 2, 5)]
        converted = [x.astype(dtype) for dtype in (bool, np.int32, np.float32)]
        unary, binary = [getattr(lax, f)(x) for f in UNARY.split()], [getattr(lax, f)(*pairs) for f in BINARY]
        return unary, binary, powers, converted, jnp.round(x), lax.clamp(-1.0, x, 2.0), jnp.logaddexp(*pairs)

    assert_as_by_xla(every, EDGES, atol=1e-15)


def test_a_zero_keeps_its_sign():
    names = ("expm1", "log1p", "sqrt", "neg", "sign", "floor", "ceil", "round", "sin", "tanh", "erf")
    assert_as_by_xla(lambda x: [1 / getattr(lax, f)(x) for f in names], np.array([0.0, -0.0, 0.3, -0.3]))


@pytest.mark.parametrize("dtype", [np.int64, np.int32, np.uint32, np.int8])
def test_whole_numbers_wrap_as_their_type_does(dtype):
    def every(x, y):
        shift = y % 7
        arithmetic = x + y, x - y, x * y, -x, x // y, x % y, x**3, abs(x), jnp.sign(x), jnp.maximum(x, y)
        bits = x & y, x | y, x ^ y, ~x, x << shift, x >> shift, lax.population_count(x)
        return (
            arithmetic,
            bits,
            x < y,
            x >= y,
            x != y,
            x.astype(float),
            x.astype(np.uint8),
            x.sum(dtype=dtype),
            x.min(),
        )

    limit = min(np.iinfo(dtype).max, 2**40)
    x = np.array([0, 1, 5, 100, limit, limit // 3, -1, -7, -limit]).astype(dtype)
    assert_as_by_xla(every, x, np.array([3, 1, 2, 100, 5, 7, 2, -2, 9]).astype(dtype))


def test_what_jax_builds_from_other_operations():
    """Which primitives these use depends on the version of JAX."""

    def every(x):
        functions = (
            jnp.log2,
            jnp.sinc,
            jnp.arcsin,
            special.ndtr,
            special.log_ndtr,
            special.ndtri,
            special.gamma,
        )
        slopes = [jax.vmap(jax.grad(f))(x) for f in (*functions, lambda x: special.betaln(x, 2.5))]
        return (
            [f(x) for f in functions],
            slopes,
            special.betaln(x, 30 * x),
            jnp.polyval(x, x),
            jnp.sinc(7 * x),
        )

    assert_as_by_xla(every, np.array([0.01, 0.3, 0.5, 0.99]), rtol=1e-11)


def test_special_functions_match_mpmath():
    x = np.array([1e-8, 0.03, 0.9, 2.0, 7.7, 150.0, 1e9, -0.4, -6.3])
    digamma, trigamma, tetragamma = interpreted(lambda x: [special.polygamma(k, x) for k in range(3)], x)
    for order, found in enumerate((digamma, trigamma, tetragamma)):
        assert_allclose(found, [float(mpmath.psi(order, value)) for value in x], rtol=5e-14)
    a, u = np.array([0.2, 3.0, 40.0]), np.array([0.1, 0.5, 0.7])
    lower, beta = interpreted(lambda a, u: (special.gammainc(a, 9 * u), special.betainc(a, 2.5, u)), a, u)
    pairs = list(zip(a, u, strict=True))
    assert_allclose(
        lower, [float(mpmath.gammainc(s, 0, 9 * v, regularized=True)) for s, v in pairs], rtol=1e-13
    )
    assert_allclose(
        beta, [float(mpmath.betainc(s, 2.5, 0, v, regularized=True)) for s, v in pairs], rtol=1e-13
    )


ARRAY_OPERATIONS = {
    "views": lambda x, i: (
        [x.T, x[::-1, ::2], x[:, -1], x.reshape(-1)[1::3], jnp.swapaxes(x, 0, 1)[None, ..., :1]],
        [jnp.tile(x, (2, 1, 2)), jnp.roll(x, 1, 1), jnp.broadcast_to(x[:, :1], (2, *x.shape)), x[:, :0]],
    ),
    "joins": lambda x, i: (
        [jnp.concatenate([x, x[:, :0], 2 * x], axis) for axis in (1, -2)],
        [jnp.stack([x, jnp.ones_like(x)], axis) for axis in range(4)],
        [jnp.unstack(x, axis=1), jnp.split(x, [1], 2), jnp.stack([x, -x], -1)[..., 1], jnp.tril(x)],
        [jnp.pad(x, 1, constant_values=7.0), lax.pad(x, 0.0, [(0, 0, 1), (2, -1, 0), (0, 1, 2)])],
    ),
    "sums": lambda x, i: (
        [f(x, axis) for f in (jnp.sum, jnp.max, jnp.min, jnp.prod) for axis in (None, 0, 1, 2, (0, 2))],
        [
            f(x, axis)
            for f in (jnp.argmax, jnp.argmin, jnp.cumsum, jnp.cumprod, lax.cummax)
            for axis in (0, 2)
        ],
        [(x > 0).any(1), (x > -1).all(), lax.cumsum(x, 1, reverse=True), jnp.sum(jnp.full(x.shape, x.max()))],
        [jnp.sum(jnp.where(x > 0, x * jnp.exp(x), 0.0)), jnp.sum(x[:, :0]), special.logsumexp(x, 1)],
    ),
    "products": lambda x, i: (x @ x.mT, jnp.einsum("abc,dbc->da", x, x), x[0, 0] @ x[0, 0], jnp.outer(i, i)),
    "orders": lambda x, i: (
        [jnp.sort(x, axis) for axis in range(3)],
        [
            jnp.argsort(jnp.round(x), -1),
            jnp.sort(jnp.where(x > 1, jnp.nan, x), None),
            jnp.lexsort((-i, i % 2)),
        ],
        [jnp.searchsorted(jnp.sort(x.ravel()), x[0]), jnp.interp(x, jnp.arange(3.0), jnp.array([1.0, 4, 2]))],
    ),
    "reads": lambda x, i: (
        [x[i], x[:, i], x[..., i[0]], x[i, :, i], x[i[:, None], i], x.at[i].get(mode="fill", fill_value=9.0)],
        [jnp.take_along_axis(x, jnp.argsort(x, 1), 1), lax.dynamic_slice(x, i[:3], (1, 1, x.shape[2]))],
        [jax.vmap(lambda plane, k: plane[k])(x, jnp.resize(i, len(x))), jnp.diagonal(x, 0, 1, 2)],
    ),
    "writes": lambda x, i: (
        [
            x.at[i[0]].set(3.0),
            x.at[:, i].add(2.0),
            x.at[i, :, i].add(1.0, mode="clip"),
            x.at[0, :, -1].set(0.0),
        ],
        [x.ravel().at[i].min(0.0), x.ravel().at[i[1]].max(0.5), jnp.bincount(jnp.abs(i), length=3)],
        [lax.dynamic_update_slice(x, -x[:1, :1], i[:3]), jax.vmap(lambda row: row.at[i[0]].set(1.0))(x)],
    ),
}


@pytest.mark.parametrize("name", ARRAY_OPERATIONS)
@settings(max_examples=4)
@given(st.tuples(st.integers(1, 3), st.integers(1, 9), st.integers(1, 19)), st.integers(0, 10**6))
def test_operations_on_arrays_of_any_shape(name, shape, seed):
    random = np.random.default_rng(seed)
    with jax.enable_x64(True):  # some of the positions lie outside the array
        assert_as_by_xla(
            ARRAY_OPERATIONS[name], random.normal(size=shape), random.integers(-2, 6, 4), atol=1e-13
        )


def test_loops_and_branches():
    def collatz(n):
        def step(state):
            return jnp.where(state[0] % 2, 3 * state[0] + 1, state[0] // 2), state[1] + 1

        return lax.while_loop(lambda state: state[0] > 1, step, (n, 0))[1]

    def every(x, n):
        swapped = lax.fori_loop(0, n[1], lambda _, pair: (pair[1], pair[0] + pair[1]), (x[:2], x[2:4]))
        backwards = lax.scan(lambda total, entry: (total + entry, total * x), 0.0, x, reverse=True)
        nested = lax.map(lambda k: lax.fori_loop(0, k, lambda j, total: total + jnp.log(x[j % 5]), 0.0), n)
        branches = [lax.switch(k, [jnp.sin, lambda x: 2 * x, jnp.cumsum], x) for k in n]
        never = lax.cond(x[0] > 0, lambda: 1.0, lambda: lax.while_loop(lambda v: v > 0, jnp.abs, x[0]))
        return jax.vmap(collatz)(n), swapped, backwards, nested, branches, never

    assert_as_by_xla(every, np.linspace(0.5, 3, 5), np.array([0, 7, 1, 27]))


def test_a_key_gives_the_same_numbers_as_in_jax():
    def draws(seed):
        key = jax.random.fold_in(jax.random.key(seed), 12)
        first, *others = keys = jax.random.split(key, 3)
        each = jax.vmap(lambda key: jax.random.uniform(key, (2,)))(keys)
        bits = jax.random.bits(first, (3, 5), np.uint32), jax.random.key_data(keys)
        return each, bits, jax.random.bernoulli(others[0], 0.3, (20,)), jax.random.permutation(others[1], 9)

    assert_as_by_xla(draws, np.int64(2**40 + 3), rtol=0)
    assert_as_by_xla(lambda seed: jax.random.normal(jax.random.key(seed), (50,)), np.int64(5), rtol=1e-11)


SAMPLERS = {
    "multinomial": lambda key, p: jax.random.multinomial(key, 3, jnp.array([p, 0, 1 - p])),
    "binomial": lambda key, p: jax.random.binomial(key, np.array([0, 5, 900])[:, None], jnp.array([0, p, 1])),
    "geometric": lambda key, p: jax.random.geometric(key, jnp.array([p, 1])),
    "wald": lambda key, p: jax.random.wald(key, p, (4,)),
    "weibull": lambda key, p: jax.random.weibull_min(key, 2.0, p, (4,)),
    "truncated": lambda key, p: jax.random.truncated_normal(key, p, jnp.inf, (4,)),
    "choice": lambda key, p: jax.random.choice(key, 3, (9,), p=jnp.array([p, 0, 1 - p])),
    "categorical": lambda key, p: jax.random.categorical(key, jnp.array([p, -jnp.inf, 0]), shape=(9,)),
}


@pytest.mark.parametrize("name", first_and_slow(list(SAMPLERS), 3))
def test_the_samplers_that_a_model_may_use_give_the_same_numbers_as_in_jax(name):
    def draws(seeds, p):
        return lax.map(lambda seed: SAMPLERS[name](jax.random.key(seed), p), seeds)

    assert_as_by_xla(draws, np.arange(20), np.float64(0.3), rtol=1e-10)


TIMES = np.linspace(0.2, 3, 37)


@jax.custom_jvp
def halved_slope(x):
    return x * x


halved_slope.defjvps(lambda tangent, _, x: jnp.sum(jnp.stack([x, 0 * x])) * tangent)


def quantile(p, u):
    return increasing_root(lambda x: u[0] * x + u[1] * jnp.sinh(x) - p, 0.0, -50, 50)


DIFFERENTIATED = {
    "special": lambda u: (
        special.gammaln(u[0]) * special.erfc(u[1]) / jnp.tanh(u[2]) + u[0] ** u[1] * u[2] ** -2
    ),
    "kinks": lambda u: jnp.max(jnp.abs(u[0] - TIMES) * u[1]) * jnp.sum(jnp.maximum(u[2] * TIMES, 1.0) ** 2),
    "unused NaN": lambda u: jnp.where(u[0] > 0, u[0] * jnp.sqrt(u[1]), jnp.log(-u[2])),
    "held": lambda u: lax.stop_gradient(u[0] * u[1]) * jnp.log1p(u[0] * u[2]),
    "moved": lambda u: (
        jnp.cumsum(jnp.sort(u * u))[::-1].at[np.array([0, 0])].add(u[1:]) @ jnp.outer(u, jnp.exp(u))
    ),
    "loop": lambda u: lax.scan(lambda x, t: (jnp.sin(x * u[0]) + t, x * u[1]), u[2], TIMES[:5])[1],
    "branch": lambda u: lax.cond(u[0] > 0, lambda: u[0] * jnp.exp(u[1] * u[2]), lambda: u[1]),
    "own rule": lambda u: (
        traced_once(lambda t, a: halved_slope(a * t))(TIMES, u[0] * u[1]) + jax.nn.softplus(u[2])
    ),
    "roots": lambda u: jnp.sum(traced_once(quantile)(TIMES, tuple(u))),
    "nested": lambda u: jnp.prod(derivatives(lambda v: jnp.exp(v[0] * u[0]) * v[1] ** u[1], u[1:], 1)[1]),
}


@pytest.mark.parametrize("name", DIFFERENTIATED)
def test_derivatives_are_those_of_jax(name):
    function, point = DIFFERENTIATED[name], np.array([0.7, 1.3, 2.1])
    expected = [function]
    for _ in range(2 if name in ("roots", "nested") else 3):
        expected.append(jax.jacfwd(expected[-1]))
    found = interpreted(lambda u: derivatives(function, u, len(expected) - 1), point)
    for tensor, right in zip(found, jax.jit(lambda u: [each(u) for each in expected])(point), strict=True):
        assert_allclose(tensor, right, rtol=1e-11, atol=1e-13)


@pytest.mark.parametrize("size", [1, 5, 16, 37])
def test_a_formula_with_an_integral_of_its_own_applies_to_each_entry(size):
    formula = traced_once(lambda t, a: jnp.mean(jnp.exp(-a * t * np.linspace(0, 1, 11))))
    expected = np.exp(-1.5 * TIMES[:size, None] * np.linspace(0, 1, 11)).mean(axis=1)
    assert_allclose(*interpreted(formula, TIMES[:size], 1.5), expected, rtol=1e-14)
    assert_allclose(
        *interpreted(lambda t: formula(t, 3) ** 0 * formula(3 * t / 2, 1), TIMES[:size]), expected
    )


def test_xla_takes_a_kernel_that_the_interpreter_cannot():
    def determinant(matrix):
        return jnp.linalg.slogdet(matrix)[1]

    matrices = np.random.default_rng(0).normal(size=(5, 4, 4))
    with new_programs() as programs:
        assert_allclose(
            run_lanes(determinant, (), (matrices,), LaneLayout(2)), np.linalg.slogdet(matrices)[1]
        )
        assert run(determinant, matrices[0]) == pytest.approx(np.linalg.slogdet(matrices[0])[1])
    assert programs == ["determinant", "XLA determinant"] * 2
