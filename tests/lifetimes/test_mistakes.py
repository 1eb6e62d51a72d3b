"""Formulas that JAX or the checks once refused, and messages that name the cause of a mistake."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import betainc, gammainc, gammaincc
from numpy.testing import assert_allclose
from scipy import stats
from support import assert_is_maximum

import jaxlife as jl

BEARINGS = jl.datasets.ball_bearings()
TIMES = np.repeat(BEARINGS.lower, BEARINGS.count.astype(int))


def assert_is_weibull(fit):
    assert_is_maximum(fit, lambda c, s: stats.weibull_min(c, scale=s).logpdf(TIMES).sum(), [2, 80])


@jax.custom_vjp
def reverse_exp(x):
    return jnp.exp(jax.lax.stop_gradient(x))  # so that only the rule can give the derivative


reverse_exp.defvjp(lambda x: (reverse_exp(x),) * 2, lambda value, cotangent: (value * cotangent,))


def numpy_exp(x, **options):
    return jax.pure_callback(np.exp, jax.ShapeDtypeStruct(jnp.shape(x), jnp.result_type(x)), x, **options)


def with_rule(**options):
    exp = jax.custom_jvp(lambda x: numpy_exp(x, **options))
    exp.defjvps(lambda tangent, _, x: tangent * exp(x))
    return exp


@pytest.mark.parametrize(
    "exp",
    [reverse_exp, with_rule(vmap_method="expand_dims"), pytest.param(with_rule(), marks=pytest.mark.slow)],
    ids=["custom_vjp", "batched callback", "callback"],
)
def test_a_users_own_rules_and_callbacks(exp):
    assert_is_weibull(jl.fit(jl.Family("own", cumhazard=lambda t, c, s: exp(c * jnp.log(t / s))), BEARINGS))

    def loglik(t, c, s):
        return jnp.log(c / t) + c * jnp.log(t / s) - exp(c * jnp.log(t / s))

    assert_is_weibull(jl.fit(jl.Model("own", loglik=loglik), TIMES))


@pytest.mark.parametrize(
    ("formulas", "twin"),
    [
        ({"cdf": lambda t, a, b: gammainc(a, t / b)}, lambda a, b: stats.gamma(a, scale=b)),
        ({"sf": lambda t, a, b: gammaincc(a, t / b)}, lambda a, b: stats.gamma(a, scale=b)),
        ({"cdf": lambda t, a, b: betainc(a, b, t / (50 + t))}, lambda a, b: stats.betaprime(a, b, scale=50)),
    ],
)
def test_the_incomplete_gamma_and_beta_functions(formulas, twin):
    def loglik(a, b):
        return twin(a, b).logpdf(TIMES[TIMES <= 100]).sum() + np.sum(TIMES > 100) * twin(a, b).logsf(100)

    fit = jl.fit(jl.Family("special", **formulas), jl.Data.right_censored(TIMES.clip(max=100), TIMES <= 100))
    assert_is_maximum(fit, loglik, [4, 10])


def test_none_is_no_bound():
    cdf = lambda t, c, s: 1 - jnp.exp(-((t / s) ** c))  # noqa: E731
    family = jl.Family("wearing", cdf=cdf, constraints={"c": (1, None)}, support=(0, None))
    assert family.bounds["c"] == (1, np.inf)
    assert_is_weibull(jl.fit(family, BEARINGS))


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ({"cdf": lambda t, c, s: 1 - jnp.exp(-(t / s) ^ c)}, r"Write \*\* instead"),
        ({"cdf": lambda t, s: 1 - jnp.exp(-t / s / 2.0 ^ 2)}, r"Write \*\* instead"),
        ({"cdf": lambda t, p, c: 1 - p ** (t**c)}, r"constraints=\{'p': \(0, 1\)\}"),
        ({"cdf": lambda t, c, p: 1 - p ** -(t**c)}, r"constraints=\{'p': \(1, None\)\}"),
        ({"pdf": lambda t, s: 2 * jnp.exp(-t / s) / s}, "misprint.*`constraints`"),
        (
            {"cumhazard": lambda t, s: numpy_exp(jnp.log(t / s))},
            "Give the callback a rule with jax.custom_jvp",
        ),
        (
            {"cumhazard": lambda t, s: t / s, "constraints": {"s": ("0", 1)}},
            "from a lower to a higher number",
        ),
    ],
)
def test_the_message_names_the_cause(arguments, advice):
    with pytest.raises(jl.FamilyError, match=advice):
        jl.fit(jl.Family("mistaken", **arguments), BEARINGS)


@pytest.mark.parametrize("way", ["family", "fit", "call"])
def test_a_formula_need_only_hold_around_the_users_values(way):
    start = {"p": 0.999, "c": 1.5}
    family = jl.Family(
        f"by_{way}", cdf=lambda t, p, c: 1 - p ** (t**c), start=start if way == "family" else None
    )
    if way == "call":
        assert family(**start).sf(3.0) == pytest.approx(0.999 ** (3**1.5))
    fit = jl.fit(family, BEARINGS, start=start if way == "fit" else None)
    weibull = jl.fit(jl.families.weibull, BEARINGS)
    assert_allclose([fit.loglik, fit.params["c"]], [weibull.loglik, weibull.params["shape"]], rtol=1e-7)


def test_a_start_of_one_does_not_hide_a_misprint():
    family = jl.Family("misprinted", pdf=lambda t, c, s: (t / s) ** (c - 1) * jnp.exp(-((t / s) ** c)) / s)
    with pytest.raises(jl.FamilyError, match="integrates to"):
        jl.fit(family, BEARINGS, start={"c": 1, "s": 1})
