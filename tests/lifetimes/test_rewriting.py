"""A rewritten formula is used only where it agrees with the typed one."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.distributions import Gamma
from scipy import stats
from typed import alpha_power_cdf, alpha_power_pdf, lindley_cdf, lindley_pdf

import jaxlife as jl
from jaxlife.lifetimes.law import rewriting
from jaxlife.numerics.jaxpr import flatten

pytestmark = pytest.mark.quick
DATA = jl.Data.right_censored([0.4, 0.9, 1.3, 2.2, 3.1], [1, 1, 1, 1, 0])
NAMES = (f"rewritten_{number}" for number in itertools.count())  # equal families would share their programs


def assert_right_from_the_typed_formula(caplog, cause, kind="sf"):
    """The cumulative hazard is 5 rate t^2, in two parts with derivative rules from one factory."""

    def scaling(factors):
        scaled = jax.custom_jvp(jax.jit(lambda x: jnp.sum(factors) * x))
        scaled.defjvps(lambda tangent, _, x: jnp.sum(factors) * tangent)
        return scaled

    flatten.report_fallback.cache_clear()
    double, triple = scaling(jnp.ones(2)), scaling(1.5 * jnp.ones(2))

    def sf(t, rate):
        return jnp.exp(-double(rate * t**2) - triple(rate * t**2))

    with_cdf = {"cdf": lambda t, rate: 1 - sf(t, rate), "pdf": lambda t, rate: 10 * rate * t * sf(t, rate)}
    family = jl.Family(next(NAMES), **({"sf": sf} if kind == "sf" else with_cdf))
    exposure, fit = 5 * np.sum(DATA.lower**2), jl.fit(family, DATA)
    assert [fit.params["rate"], fit.se["rate"]] == pytest.approx([4 / exposure, 2 / exposure], rel=1e-8)
    assert family(rate=0.1).sf(2.0) == pytest.approx(np.exp(-2))
    chain = jl.posterior(family, DATA, {"rate": Gamma(2, 1)}, method="mh")
    assert chain.estimate("rate") == pytest.approx(6 / (1 + exposure), rel=0.03)
    assert "just as it was typed" in caplog.text and cause in caplog.text


def broken(*args, **options):
    raise AttributeError("as a later version of JAX might")


def test_a_rewriter_that_raises_an_error(monkeypatch, caplog):
    monkeypatch.setattr(rewriting, "rewritten", broken)
    assert_right_from_the_typed_formula(caplog, "cannot be made with this version of JAX")


def test_a_rewriter_that_is_slightly_wrong(monkeypatch, caplog):
    monkeypatch.setattr(rewriting, "rewritten", lambda formula, *_, **__: lambda *x: (1 + 1e-6) * formula(*x))
    assert_right_from_the_typed_formula(caplog, "has other values")


def test_programs_that_cannot_be_flattened(monkeypatch, caplog):
    monkeypatch.setattr(flatten._Flattener, "inline", broken)
    assert_right_from_the_typed_formula(caplog, "cannot be flattened")


@pytest.mark.parametrize("kind", ["sf", "cdf"])
def test_a_flattener_that_merges_two_different_rules(kind, monkeypatch, caplog):
    signature = flatten._signature

    def by_inputs_alone(equation, inputs):
        is_users = "custom_jvp" in equation.primitive.name and "reduce_sum" in str(equation)
        return (equation.primitive, inputs[-1]) if is_users else signature(equation, inputs)

    monkeypatch.setattr(flatten, "_signature", by_inputs_alone)
    # The cdf's derivative is flattened again, so the comparison with the pdf would rightly report this flattener.
    monkeypatch.setattr("jaxlife.lifetimes.family.implied_logpdf", lambda *_: None)
    assert_right_from_the_typed_formula(caplog, "has other values", kind)


HEALTHY = {
    "lindley": {"pdf": lindley_pdf, "cdf": lindley_cdf},
    "alpha power": {"pdf": alpha_power_pdf, "cdf": alpha_power_cdf},
    "gompertz": {"cdf": lambda t, a, b: 1 - jnp.exp(-b / a * (jnp.exp(a * t) - 1))},
    "kumaraswamy weibull": {"cdf": lambda t, a, b, c, s: 1 - (1 - (1 - jnp.exp(-((t / s) ** c))) ** a) ** b},
    "lomax": {
        "sf": lambda t, a, s: (1 + t / s) ** -a,
        "quantile": lambda u, a, s: s * ((1 - u) ** (-1 / a) - 1),
    },
}


@pytest.mark.parametrize("name", HEALTHY)
def test_lost_digits_in_the_typed_formula_are_no_reason_to_fall_back(name, caplog):
    flatten.report_fallback.cache_clear()
    family = jl.Family(next(NAMES), **HEALTHY[name])
    ones = dict.fromkeys(family.parameters[1:], 0.7)
    times = stats.expon.ppf(np.linspace(0.05, 0.95, 12))
    fit = jl.fit(family.fix(**ones), jl.Data.right_censored(times.clip(max=2), times <= 2))
    assert fit.distribution.cdf(fit.distribution.quantile(0.3)) == pytest.approx(0.3)
    assert "typed" not in caplog.text
