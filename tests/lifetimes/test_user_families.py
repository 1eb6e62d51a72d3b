"""Any one formula is enough, and a wrong one is refused."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from numpyro.distributions import Gamma, Normal, constraints
from scipy import stats
from support import first_and_slow, quietly, rescaled

import jaxlife as jl

FIVE_WAYS = {
    "logpdf": lambda t, shape, scale: (
        jnp.log(shape / scale) + (shape - 1) * jnp.log(t / scale) - (t / scale) ** shape
    ),
    "cumhazard": lambda t, shape, scale: (t / scale) ** shape,
    "hazard": lambda t, shape, scale: shape / scale * (t / scale) ** (shape - 1),
    "logsf": lambda t, shape, scale: -((t / scale) ** shape),
    "cdf": lambda t, shape, scale: 1 - jnp.exp(-((t / scale) ** shape)),
}
WEIBULLS = {kind: jl.Family(kind, **{kind: formula}) for kind, formula in FIVE_WAYS.items()}
MIXED = jl.Data(
    [0.4, 0.7, 0.9, 1.1, 1.6, 2.2, 1.5, 2.5, 0, 0, 0.5, 1.0],
    [0.4, 0.7, 0.9, 1.1, 1.6, 2.2, np.inf, np.inf, 0.3, 0.8, 1.0, 2.0],
    count=[2, 3, 4, 3, 2, 2, 4, 2, 1, 3, 5, 6],
    entry=[0, 0, 0.2, 0, 0.5, 0, 0.1, 0, 0, 0.2, 0, 0],
)


def analysis(family, unit):
    data, priors = rescaled(MIXED, unit), {"shape": Gamma(2, 1), "scale": Gamma(2, 1 / unit)}
    fit, lindley = jl.fit(family, data), jl.posterior(family, data, priors, method="lindley")
    return [*fit.params.values(), *fit.se.values(), lindley.estimate("shape"), lindley.estimate("scale")]


@pytest.mark.parametrize("kind", first_and_slow(sorted(FIVE_WAYS, key=lambda kind: kind != "cdf")))
def test_one_family_written_five_ways(kind):
    for unit in (1e-3, 1.0, 1e6):
        assert_allclose(analysis(WEIBULLS[kind], unit), analysis(jl.families.weibull, unit), rtol=1e-6)


@pytest.mark.parametrize("kind", FIVE_WAYS)
def test_derived_functions_in_both_tails(kind):
    for shape, scale in [(0.3, 1e6), (1.5, 1e-3), (40, 7)]:
        typed, exact = WEIBULLS[kind](shape=shape, scale=scale), stats.weibull_min(shape, scale=scale)
        # Below 1e-7, this cdf's own "1 - exp" has already rounded the answer away.
        t = scale * np.array([1e-7 if kind == "cdf" else 1e-30, 0.01, 0.6, 0.8, 5, 14, 500]) ** (1 / shape)
        for function in ("logpdf", "logsf", "logcdf"):
            assert_allclose(
                getattr(typed, function)(t),
                getattr(exact, function)(t)
                if function != "logcdf"
                else jl.families.weibull(shape=shape, scale=scale).logcdf(t),
                rtol=1e-7,
            )
        u = [1e-6, 0.3, 0.9, 1 - 1e-12]
        assert_allclose(typed.quantile(u), exact.ppf(u), rtol=1e-8)


@pytest.mark.slow
def test_a_density_alone_has_reverse_mode_gradients_and_quantile_derivatives():
    with jax.enable_x64(True):
        at = {"shape": 1.4, "scale": 1.2}
        typed, builtin = (
            jax.jit(jax.grad(jl.log_likelihood(f, MIXED)))(at)
            for f in (WEIBULLS["logpdf"], jl.families.weibull)
        )
        assert_allclose(list(typed.values()), list(builtin.values()), rtol=1e-8)

        def third(family):
            return jax.jit(
                jax.jacfwd(jax.jacfwd(jax.jacfwd(lambda s: family(shape=s, scale=2.0).quantile(0.9))))
            )(1.4)

        assert_allclose(third(WEIBULLS["logpdf"]), third(jl.families.weibull), rtol=1e-7)


@pytest.mark.slow
def test_a_density_alone_can_be_simulated_under_censoring():
    design = {
        "truth": {"shape": 1.5, "scale": 1e4},
        "n": 25,
        "scheme": jl.schemes.TypeII(20),
        "replicates": 40,
    }
    typed, builtin = (
        jl.simulate(f, estimators={"MLE": jl.Classical()}, **design).table()
        for f in (WEIBULLS["logpdf"], jl.families.weibull)
    )
    assert_allclose(typed[["mean", "length"]], builtin[["mean", "length"]], rtol=1e-7)


def mixture(t, gap, sigma):
    parts = jax.scipy.stats.norm.logpdf(jnp.log(t), jnp.array([0.0, gap]), sigma)
    return jax.nn.logsumexp(parts) - jnp.log(2 * t)


@pytest.mark.slow
def test_a_density_with_two_peaks_is_right_or_says_that_it_is_not():
    family = jl.Family("mixture", logpdf=mixture, start={"gap": 3, "sigma": 0.05})
    x = np.linspace(-1, 4, 41)
    assert_allclose(
        family(gap=3, sigma=0.3).cdf(np.exp(x)),
        (stats.norm.cdf(x / 0.3) + stats.norm.cdf((x - 3) / 0.3)) / 2,
        atol=1e-9,
    )
    times = np.exp(np.random.default_rng(0).normal(np.repeat([0, 3], 20), 0.01))
    complete = jl.fit(family, times)
    with pytest.warns(jl.InferenceWarning, match="numerical cdf"):
        complete.summary(jl.Survival(1))
    with pytest.warns(jl.InferenceWarning, match="numerical cdf"):
        assert jl.fit(family, jl.Data.right_censored(times, np.arange(40) != 25)).status == "unreliable"

    narrow = family(gap=3, sigma=0.01)
    priors = {"gap": Normal(3, 1), "sigma": Gamma(2, 100)}
    posterior = jl.posterior(family, times, priors, method="quadrature")
    assert np.isfinite([narrow.pdf(1.0), posterior.estimate("gap")]).all()  # neither needs the cdf
    for use in (
        lambda: narrow.sf(2.0),
        lambda: complete.distribution.sf(2.0),
        lambda: posterior.interval(jl.Survival(2.0)),
        lambda: jl.simulate(family, truth=narrow.params, n=40, estimators={"MLE": jl.Classical()}),
    ):
        with pytest.raises(jl.InferenceWarning, match="numerical cdf"):
            use()


def test_real_parameters_and_a_unit_support():
    def logpdf(t, mu, sigma):
        return jax.scipy.stats.norm.logpdf(jnp.log(t / (1 - t)), mu, sigma) - jnp.log(t * (1 - t))

    family = jl.Family("logit_normal", logpdf=logpdf, constraints={"mu": constraints.real}, support=(0, 1))
    logits = np.random.default_rng(0).normal(-2, 0.5, 30)
    fit = jl.fit(family, 1 / (1 + np.exp(-logits)))
    assert_allclose(list(fit.params.values()), [logits.mean(), logits.std()], rtol=1e-9)
    assert_allclose(
        fit.distribution.sf(0.6), stats.norm.sf(np.log(1.5), logits.mean(), logits.std()), rtol=1e-8
    )
    with pytest.raises(jl.DataError, match=r"row 2.*support"):
        jl.fit(family, [0.5, 1.5])


def test_a_formula_that_loses_its_digits_at_the_boundary_still_finds_the_limit():
    family = jl.Family(
        "naive", cumhazard=lambda t, alpha, lam, theta: lam * (jnp.exp(alpha * t) - 1) ** theta
    )
    for unit in (1, 1e6):
        with quietly():
            fit = jl.fit(family, rescaled(jl.datasets.carbon_fibres(), unit))
        assert fit.status == "boundary" and "alpha -> 0" in fit.message
        assert fit.loglik + 100 * np.log(unit) == pytest.approx(-141.5293, abs=1e-4)


def test_a_given_quantile_carries_through_a_generator_into_the_far_tail():
    base = jl.Family("mine", logsf=lambda t, rate: -rate * t, quantile=lambda u, rate: -jnp.log1p(-u) / rate)
    assert_allclose(
        jl.generators.inverse(base)(rate=2).quantile([1e-40, 0.5]), -2 / np.log([1e-40, 0.5]), rtol=1e-10
    )


def test_a_hazard_with_a_jump_is_accepted():
    family = jl.Family(
        "steps", cumhazard=lambda t, early, late: early * jnp.minimum(t, 1) + late * jnp.maximum(t - 1, 0)
    )
    assert jl.fit(family, [0.5, 0.8, 2, 4]).params == pytest.approx({"early": 2 / 3.3, "late": 2 / 4})


def misprinted(t, alpha, beta):
    """The Nadarajah-Haghighi density with t^2 for t."""
    return jnp.log(alpha * beta) + (alpha - 1) * jnp.log1p(beta * t**2) + 1 - (1 + beta * t**2) ** alpha


@pytest.mark.parametrize(
    ("formulas", "cause"),
    [
        ({"logpdf": misprinted}, "integrates to"),
        ({"logpdf": lambda t, rate: jnp.log(rate * 1.001) - rate * t}, "integrates to 1.001"),
        ({"cumhazard": lambda t, a: a * t + 2 * jnp.sin(t)}, "cumulative hazard.* falls"),
        ({"cumhazard": lambda t, a: jnp.exp(a * t)}, "from 0 to infinity"),
        ({"hazard": lambda t, a: a - t}, "hazard is negative"),
        ({"logpdf": lambda t, r: jnp.log(r) - r * t, "cdf": lambda t, r: 1 - jnp.exp(-t / r)}, "disagree"),
        ({"hazard": lambda t, r: r, "logsf": lambda t, r: -r * t**2}, "disagree|integrates"),
        ({"logsf": lambda t, r: -r * t, "quantile": lambda u, r: -jnp.log(u) / r}, "quantile.*disagree"),
        ({"logpdf": lambda t, r: np.log(r) - r * t}, "jax.numpy"),
        ({"cdf": lambda t, r: 1 - math.exp(-r * t)}, "jax.numpy"),
        ({"hazard": lambda t, r: r if t < 1 else 2 * r}, "Python `if`"),
        ({"hazard": lambda t, r: jnp.array([r, t])}, "one number"),
    ],
)
def test_a_wrong_formula_is_refused_at_first_use(formulas, cause):
    family = jl.Family("wrong", **formulas)
    for user in (family, jl.generators.exponentiated(family)):
        with pytest.raises(jl.FamilyError, match=cause):
            jl.fit(user, [1.0, 2.0, 3.0])


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: jl.Family("none"), "needs a formula"),
        (lambda: jl.Family("f", logpdf=lambda t, *p: t), "name its parameters"),
        (lambda: jl.Family("f", logsf=lambda t, a: -t, cdf=lambda t, b: t), "different parameters"),
        (lambda: jl.Family("f", logsf=lambda t, mu: -t, constraints={"mew": constraints.real}), "'mew'"),
        (
            lambda: jl.Family("f", logsf=lambda t, mu: -t, constraints={"mu": constraints.simplex}),
            "range of real numbers",
        ),
        (lambda: jl.families.weibull.fix(shpe=2), "'shpe'.*Did you mean 'shape'"),
        (lambda: jl.families.weibull(shape=2), "needs a value for scale"),
        (lambda: jl.families.weibull(shape=-2, scale=1), "shape must lie"),
        (lambda: jl.fit(jl.families.exponential.fix(rate=1), [1.0]), "no free parameter"),
    ],
)
def test_mistakes_in_making_a_family_are_named(make, cause):
    with pytest.raises(jl.FamilyError, match=cause):
        make()


PRINTED_LOMAX = {
    "logpdf": lambda t, a, s: jnp.log(a / s) - (a + 1) * jnp.log(1 + t / s),
    "pdf": lambda t, a, s: a / s * (t / s + 1) ** -(a + 1),
    "sf": lambda t, a, s: (1 + t / s) ** -a,
}


@pytest.mark.quick
@pytest.mark.parametrize("kind", PRINTED_LOMAX)
def test_a_printed_formula_keeps_its_digits_on_the_way_to_a_limit(kind):
    data = jl.datasets.carbon_fibres()
    with pytest.warns(jl.InferenceWarning, match="tends to"):
        fit = jl.fit(jl.Family("lomax", **{kind: PRINTED_LOMAX[kind]}), data)
    assert fit.loglik == pytest.approx(-100 * (1 + np.log(data.lower.mean())), abs=1e-4)  # the exponential's


@pytest.mark.quick
def test_a_printed_cdf_keeps_its_lower_tail():
    family = jl.Family("exponentiated", cdf=lambda t, a, rate: (1 - jnp.exp(-rate * t)) ** a)
    assert family(a=2, rate=3).pdf(1e-30) == pytest.approx(18e-30, rel=1e-12, abs=0)


def test_a_rise_that_is_only_rounding_is_not_called_unbounded():
    def logpdf(t, a, s):
        return jnp.log(a / s) - (a + 1) * jnp.log(jnp.maximum(s + t, s) / s)  # which no algebra sees through

    rounded = {"a": 1e20, "s": 1e20}  # here s + t is s; whether a search finds such a place is chance
    with pytest.warns(jl.InferenceWarning, match="integrates to more than 1"):
        fit = jl.fit(jl.Family("lomax", logpdf=logpdf), jl.datasets.carbon_fibres(), start=rounded)
    assert fit.status == "unreliable" and np.isnan(fit.loglik)
    with pytest.warns(jl.InferenceWarning, match="grows without bound"):
        jl.fit(WEIBULLS["logpdf"], [2.0, 2.0, 2.0])


@pytest.mark.quick
@pytest.mark.parametrize(
    ("mistake", "hint"),
    [
        (lambda: jl.families.weibull(2, 3), r"weibull\(shape=..., scale=...\)"),
        (lambda: jl.fit([1.0, 2.0], jl.families.weibull), "family first"),
        (lambda: jl.compare([1.0, 2.0], [jl.families.weibull]), "family first"),
        (lambda: jl.fit(jl.families.weibull, [1.0, 2.0], start=[1, 2]), "start must be a dict"),
        (lambda: jl.Target(lambda shape, scale: shape), "one dict"),
        (lambda: jl.schemes.TypeII(0.8), "fraction=0.8"),
        (lambda: jl.Family("both", **PRINTED_LOMAX), "the log alone"),
    ],
)
def test_a_natural_mistake_is_named(mistake, hint):
    with pytest.raises((TypeError, ValueError), match=hint):
        mistake()
