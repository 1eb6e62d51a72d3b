"""The rewriter of typed formulas, on formulas that are drawn at random and on the generators of the literature."""

import operator

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import printed
import pytest
from numpy.testing import assert_allclose
from support import first_and_slow

from jaxlife.numerics.jaxpr.algebra.reading import rewritten
from jaxlife.numerics.runtime.batching import run_once
from jaxlife.numerics.transforms import POSITIVE, REAL, UNIT

BOUNDS = {"a": POSITIVE, "b": UNIT, "c": REAL}
STEPS = [
    lambda m, x, y: 1 - x,
    lambda m, x, y: 1 - x * y,
    lambda m, x, y: 1 + x,
    lambda m, x, y: x - 1,
    lambda m, x, y: 2 - x,
    lambda m, x, y: m.exp(-x),
    lambda m, x, y: 1 - m.exp(-x * y),
    lambda m, x, y: m.exp(x) - 1,
    lambda m, x, y: m.log(x),
    lambda m, x, y: x**2,
    lambda m, x, y: m.sqrt(x),
    lambda m, x, y: x / (x + y),
    lambda m, x, y: m.sin(m.pi / 2 * x),
    lambda m, x, y: m.cos(m.pi / 2 * x),
    lambda m, x, y: 2 / m.pi * m.atan(x),
    lambda m, x, y: m.ndtr(x),
    *(
        lambda m, x, y, f=f: f(x, y)
        for f in (operator.add, operator.sub, operator.mul, operator.truediv, operator.pow) * 2
    ),
]


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True), np.errstate(all="ignore"):
        yield


def random_formula(seed):
    """A formula of a dozen steps, each on the last result and an earlier one. It returns all its results."""
    rng = np.random.default_rng(seed)
    plan = [
        (STEPS[rng.integers(len(STEPS))], rng.integers(4 + k), rng.random() < 0.3)
        for k in range(rng.integers(4, 13))
    ]

    def formula(m, t, params):
        values = [params["a"], params["b"], params["c"], t]
        for step, earlier, is_swapped in plan:
            values.append(step(m, *[values[-1], values[earlier]][:: -1 if is_swapped else 1]))
        return values

    return formula


def exact_value_and_slope(formula, t, params):
    """The value and its derivative in a, or NaNs if any step is complex, huge or nearly 0."""
    with mpmath.workdps(60):
        point = {name: mpmath.mpf(float(value)) for name, value in params.items()}

        def steps(a):
            def checked(function):
                return lambda x: function(x) if x.imag == 0 and abs(x) < 1e3 else mpmath.nan

            safe = type(printed.MPMATH)(
                **{k: f if k in ("pi", "e") else checked(f) for k, f in vars(printed.MPMATH).items()}
            )
            return formula(safe, mpmath.mpf(float(t)), point | {"a": a})

        try:
            values = steps(point["a"])
        except (ZeroDivisionError, OverflowError, MemoryError):
            return np.nan, np.nan
        if not all(x.imag == 0 and 1e-4 < abs(x) < 1e3 for x in values):
            return np.nan, np.nan
        step = mpmath.mpf(10) ** -25
        return float(values[-1].real), float(((steps(point["a"] + step)[-1] - values[-1]) / step).real)


@pytest.mark.parametrize("block", first_and_slow(range(8)))
def test_a_random_formula_keeps_its_value_and_slope(block):
    compared = 0
    for seed in range(40 * block, 40 * (block + 1)):
        formula, rng = random_formula(seed), np.random.default_rng(seed)
        t, params = (
            rng.lognormal(size=12),
            {"a": rng.lognormal(size=12), "b": rng.random(12), "c": rng.normal(size=12)},
        )
        exact = np.array(
            [exact_value_and_slope(formula, t[i], {k: v[i] for k, v in params.items()}) for i in range(12)]
        )
        if not np.any(known := np.isfinite(exact).all(axis=1)):
            continue
        for is_exact in (False, True):
            form = rewritten(
                lambda t, p, f=formula: f(printed.JAX, t, p)[-1], POSITIVE, BOUNDS, is_exact=is_exact
            )
            found = run_once(
                lambda t, p, f=form: jax.jvp(lambda a: f(t, p | {"a": a}), (p["a"],), (1.0,)), (t, params)
            )
            assert_allclose(
                np.transpose(found)[known], exact[known], rtol=1e-7, atol=1e-8, err_msg=f"{seed=}"
            )
        compared += known.sum()
    assert compared > 100


def test_a_long_series_is_read_in_pieces():
    def series(t, params):
        return jnp.log(sum((-1) ** k * params["b"] ** k * jnp.exp(-k * t) for k in range(400)))

    found = rewritten(series, POSITIVE, BOUNDS, is_exact=True)(jnp.array(0.3), {"b": jnp.array(0.8)})
    assert found == pytest.approx(-np.log1p(0.8 * np.exp(-0.3)))
