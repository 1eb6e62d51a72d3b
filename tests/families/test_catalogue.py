"""One battery over every built-in family, and the generators that keep a support and a smooth density."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from support import REFERENCE

import jaxlife as jl
from jaxlife.lifetimes.law.law import over
from jaxlife.numerics.jaxpr.derivatives import derivatives
from jaxlife.numerics.runtime.batching import Static, run

F, G = jl.families, jl.generators
GENERATED = [
    *(
        generator(F.weibull)
        for generator in (
            G.exponentiated,
            G.inverse,
            G.kumaraswamy,
            G.marshall_olkin,
            G.modi,
            G.power,
            G.transmuted,
        )
    ),
    G.transmuted(G.inverse(G.exponentiated(F.lindley))),
    G.inverse(F.kumaraswamy.fix(b=3)),
]
A, B, C = VALUES = (1.7, 0.6, 2.3)
TWINS = {
    "exponential": stats.expon(scale=1 / A),
    "weibull": stats.weibull_min(A, scale=B),
    "rayleigh": stats.rayleigh(scale=A),
    "gamma": stats.gamma(A, scale=1 / B),
    "generalised_gamma": stats.gengamma(C, A, scale=B),
    "prentice": stats.gengamma(C**-2, C / B, scale=np.exp(A) * C ** (2 * B / C)),
    "lognormal": stats.lognorm(B, scale=np.exp(A)),
    "birnbaum_saunders": stats.fatiguelife(A, scale=B),
    "loglogistic": stats.fisk(A, scale=B),
    "burr_xii": stats.burr12(A, B, scale=C),
    "lomax": stats.lomax(A, scale=B),
    "gompertz": stats.gompertz(B, scale=1 / A),
    "weibull_power": stats.weibull_min(B, scale=A ** (1 / B)),
    "inverse_exponential": stats.invweibull(1, scale=A),
    "inverse_weibull": stats.invweibull(A, scale=B),
    "exponentiated_exponential": stats.exponweib(A, 1, scale=1 / B),
    "exponentiated_weibull": stats.exponweib(C, A, scale=B),
}


def member(family):
    values = dict(zip(family.parameters, [*VALUES, 1.4, 0.8], strict=False))
    return family(
        **{name: -0.6 if family.bounds[name] == (-1, 1) else value for name, value in values.items()}
    )


def in_battery(family):
    is_wide = len(family.parameters) > 2 or family.name not in F.__all__
    return pytest.param(family, id=family.name, marks=[pytest.mark.slow] * is_wide)


@pytest.mark.parametrize(
    "family", [*map(in_battery, [*(getattr(F, name) for name in F.__all__), *GENERATED])]
)
def test_battery(family):
    d = member(family)
    u = np.array([1e-9, 1e-4, 0.02, 0.3, 0.5, 0.8, 0.99, 1 - 1e-6])
    t = d.quantile(u)
    bounded = family.support != (0, np.inf)
    assert_allclose(d.logcdf(t), np.log(u), rtol=1e-6 if bounded else 1e-9)
    assert_allclose(d.logsf(t), np.log1p(-u), rtol=1e-6 if bounded else 1e-9)
    assert_allclose(d.hazard(t) * d.sf(t), d.pdf(t), rtol=1e-9)
    assert_allclose(d.cumhazard(t), -np.log1p(-d.cdf(t)), rtol=1e-8)
    # The density integrates to the cdf on every piece, and so to 1 in all.
    pieces = integrate.tanhsinh(
        lambda x: d.pdf(np.exp(x)) * np.exp(x), np.log(t[:-1]), np.log(t[1:]), rtol=1e-10
    ).integral
    assert_allclose(pieces, np.diff(u), rtol=1e-6 if bounded else 1e-8)
    assert stats.kstest(d.sample(120, seed=1), d.cdf).pvalue > 0.01
    if family not in GENERATED and (twin := TWINS.get(family.name)):
        assert_allclose(d.logpdf(t), twin.logpdf(t), rtol=1e-9, atol=1e-11)
        assert_allclose(d.cdf(t), twin.cdf(t), rtol=1e-8)
        assert_allclose(d.sf(t), twin.sf(t), rtol=1e-8)

    with jax.enable_x64(True):
        point, direction = np.array(list(d.params.values())), np.linspace(0.3, 0.1, len(d.params))
        found = [
            run(along_a_line, Static(family.law), t[1:], point + step * direction, direction)
            for step in (0, 1e-5, -1e-5)
        ]
    assert np.isfinite(found).all()
    assert_allclose((found[1] - found[2])[:-1] / 2e-5, found[0][1:], rtol=1e-4, atol=1e-5)


def along_a_line(law, t, point, direction):
    """log f and log H, and their first three derivatives in one direction of the parameters."""

    def both(step):
        params = dict(zip(law.value.parameters, point + step[0] * direction, strict=True))
        return over(law.value.logpdf, t, params) + over(law.value.logcumhazard, t, params)

    return jnp.stack([part.ravel() for part in derivatives(both, jnp.zeros(1), 3)])


@pytest.mark.parametrize("name", REFERENCE["distributions"])
def test_the_papers_families_match_mpmath_in_the_far_tails(name):
    for case in REFERENCE["distributions"][name]:
        d = getattr(F, name)(**case["params"])
        for function in ("logpdf", "logsf", "logcdf", "hazard"):
            found = getattr(d, function)([point["x"] for point in case["points"]])
            # A log-density near 0 is a sum of terms near 1, so there the error is absolute.
            atol = 1e-15 if function == "logpdf" else 0
            assert_allclose(found, [point[function] for point in case["points"]], rtol=1e-10, atol=atol)
        assert_allclose(
            d.quantile([q["u"] for q in case["quantiles"]]), [q["x"] for q in case["quantiles"]], rtol=1e-9
        )


SPECIAL_CASES = [
    (F.weibull(shape=1, scale=2), F.exponential(rate=0.5)),
    (F.gamma(shape=1, rate=0.5), F.exponential(rate=0.5)),
    (F.generalised_gamma(shape=A, scale=B, k=1), F.weibull(shape=A, scale=B)),
    (F.gompertz_extension(alpha=A, lam=B, theta=1), F.gompertz(alpha=A, lam=B)),
    (F.gompertz_power(lam=A, xi=B, alpha=1), F.gompertz(alpha=A, lam=B)),
    (F.gompertz_power(lam=1, xi=A, alpha=B), F.chen(lam=A, beta=B)),
    (F.modified_weibull(alpha=A, beta=B, p=1, sigma=2), F.modified_exponential(alpha=A, beta=B, rate=0.5)),
    (F.modified_extended_exponential(alpha=A, lam=2, beta=1), F.nadarajah_haghighi(shape=2 * A, rate=1)),
    (F.kumaraswamy_inverse_exponential(a=2, b=1, lam=B), F.inverse_exponential(lam=2 * B)),
    (F.kumaraswamy_inverse_rayleigh(a=4, b=1, lam=B), F.inverse_weibull(shape=2, scale=2 * B)),
    (GENERATED[0](shape=A, scale=B, a=C), F.exponentiated_weibull(shape=A, scale=B, power=C)),
    (GENERATED[1](shape=A, scale=1 / B), F.inverse_weibull(shape=A, scale=B)),
    (GENERATED[2](shape=A, scale=B, a=C, b=1), F.exponentiated_weibull(shape=A, scale=B, power=C)),
    (GENERATED[2](shape=2, scale=B, a=1, b=4), F.weibull(shape=2, scale=B / 2)),
    (GENERATED[3](shape=A, scale=B, alpha=0.2), F.modified_weibull(alpha=0.25, beta=1, p=A, sigma=B)),
    (GENERATED[4](shape=A, scale=B, alpha=C, beta=2), F.modified_weibull(alpha=C, beta=2, p=A, sigma=B)),
    (GENERATED[5](shape=1, scale=A, k=B), F.weibull_power(lam=A, alpha=B)),
    (GENERATED[6](shape=1, scale=1, lam=1), F.exponential(rate=2)),
    (GENERATED[6](shape=1, scale=1, lam=-1), F.exponentiated_exponential(shape=2, rate=1)),
]


@pytest.mark.parametrize(("general", "special"), SPECIAL_CASES, ids=repr)
def test_special_cases_collapse_far_into_both_tails(general, special):
    u = np.array([1e-100, 1e-20, 0.1, 0.7, 1 - 2.0**-50])
    t = special.quantile(u)
    assert_allclose(general.quantile(u), t, rtol=1e-9)
    for function in ("logpdf", "logcdf", "logsf"):
        assert_allclose(
            getattr(general, function)(t),
            getattr(special, function)(t),
            rtol=1e-10,
            atol=1e-12 * (function == "logpdf"),
        )


def test_generators_rename_clashes_and_keep_fixed_values():
    family = G.modi(F.modified_weibull.fix(alpha=0.5))
    assert family.parameters == ("beta", "p", "sigma", "alpha2", "beta2")
    assert family.fixed == {"alpha": 0.5}


def test_every_family_documents_its_formula_and_its_twins():
    for name in F.__all__:
        text = getattr(F, name).__doc__
        assert "=" in text.splitlines()[0] and "SciPy" in text and " R" in text.replace("\n", " "), name
