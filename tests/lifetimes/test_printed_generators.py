"""Generated families that are typed as their papers print them, against the same formulas in mpmath."""

import warnings

import jax.numpy as jnp
import mpmath
import numpy as np
import printed
import pytest
from jax import lax
from numpy.testing import assert_allclose
from scipy import integrate, stats
from support import first_and_slow

import jaxlife as jl

VALUES = {"a": 0.3, "b": 0.45, "c": 1.7, "lam": 0.8}
# For each base, times at which its own cdf is below 1e-20, ordinary, and within 1e-20 of 1.
TIMES = {
    "weibull": [1e-100, 1e-12, 0.7, 7, 12, 45],
    "frechet": [0.05, 0.5, 3, 1e7, 1e13],
    "lomax": [1e-100, 1e-12, 0.7, 1e7, 1e13, 1e40],
    "loglogistic": [1e-40, 1e-12, 0.7, 1e7, 1e13, 1e40],
    "power_lindley": [1e-100, 1e-12, 0.7, 7, 12, 40],
    "gompertz": [1e-100, 1e-12, 0.7, 2, 3, 4],
    "half_logistic": [1e-100, 1e-12, 0.7, 7, 12, 40],
    "lognormal": [1e-3, 0.3, 3, 1e3],
    "lognormal_by_erf": [1e-3, 0.3, 3, 1e3],
    "gamma": [1e-60, 1e-12, 0.7, 9, 60, 400],
}
ON_WEIBULL = ["odd_lomax", "weibull_g", "lomax_x", "kumaraswamy_topp_leone", "alpha_power", "sine", "gamma_g"]
CASES = [(name, "weibull") for name in ON_WEIBULL] + [("odd_burr", "power_lindley")]
CASES += [(name, "weibull") for name in printed.GENERATORS if name not in ON_WEIBULL]
CASES += [
    (name, base) for base in list(TIMES)[1:] for name in ("odd_loglogistic", "weibull_x", "kumaraswamy")
]


@pytest.mark.parametrize("case", first_and_slow(CASES, len(ON_WEIBULL) + 1), ids="-".join)
def test_both_tails(case, caplog):
    member, times = printed.family(*case)(**VALUES), TIMES[case[1]]
    exact = np.array([printed.exact_logs(*case, time, digits=600, **VALUES) for time in times])
    found = np.transpose([member.logpdf(times), member.logcdf(times), member.logsf(times)])
    known = np.abs(exact) < 700  # a cdf is a number, and underflows; nor has mpmath more digits than that
    known[:, 0] = np.isfinite(exact[:, 0])
    assert known.sum() >= 2 * len(times)
    assert_allclose(found[known], exact[known], rtol=1e-8, atol=1e-12)
    assert "as it was typed" not in caplog.text


def odd_lomax_weibull(kinds=("pdf", "cdf")):
    return printed.family("odd_lomax", "weibull", kinds)


@pytest.mark.parametrize("kinds", [("pdf", "cdf"), ("pdf",)])
def test_moments_and_hazards_of_an_odd_family(kinds):
    weibull = {"a": 0.2, "b": 1.0, "c": 2.0, "lam": 1.0}
    kurtosis = jl.properties(odd_lomax_weibull(kinds), [weibull])["kurtosis"].item()
    assert kurtosis == pytest.approx(3 + stats.weibull_min(2).stats("k"), rel=1e-7)
    times = np.linspace(0.5, 40, 80)
    assert_allclose(odd_lomax_weibull(kinds)(**weibull).hazard(times), 0.4 * times, rtol=1e-7)
    mean = integrate.quad(lambda t: np.exp(-0.05 * (np.logaddexp(0, t**3) - np.log(2))), 0, 12)[0]
    assert odd_lomax_weibull(kinds)(a=0.05, b=2, c=3, lam=1).mean() == pytest.approx(mean, rel=1e-7)


def exact_loglik(case, data, params):
    return sum(
        n * printed.exact_logs(*case, t, digits=300, **params)[0]
        for t, n in zip(data.lower, data.count, strict=True)
    )


def test_the_fit_of_an_odd_family():
    fit = jl.fit(odd_lomax_weibull(), data := jl.datasets.aarset())
    assert fit.status == "ok" and fit.loglik == pytest.approx(-221.277, abs=1e-3)
    assert fit.loglik == pytest.approx(exact_loglik(("odd_lomax", "weibull"), data, fit.params), abs=1e-7)


def test_large_terms_cancel_exactly_near_a_limit():
    params = {"a": 1e-30, "b": 1.0, "c": 2.0, "lam": 1e15}  # a Weibull of scale 1
    assert_allclose(
        odd_lomax_weibull()(**params).logpdf([0.5, 2]), stats.weibull_min(2).logpdf([0.5, 2]), rtol=1e-11
    )
    lomax = jl.Family("lomax", pdf=lambda t, a, s: a * s**a / (s + t) ** (a + 1))
    assert lomax(a=1e25, s=5e24).logpdf(3.0) == pytest.approx(np.log(2) - 6, rel=1e-11)


def test_a_power_of_zero_at_an_end_of_the_support():
    pdf = lambda t, a, b: a * b * t ** (a - 1) * (1 - t**a) ** (b - 1)  # noqa: E731
    kumaraswamy = jl.Family("kumaraswamy", pdf=pdf, support=(0, 1))
    assert_allclose(kumaraswamy(a=2, b=1).pdf([0, 1]), [0, 2])
    assert_allclose(kumaraswamy(a=1, b=3).pdf([0, 1]), [3, 0])
    assert_allclose(kumaraswamy(a=0.5, b=0.5).pdf([0, 1]), [np.inf, np.inf])


def hidden(kinds):
    """The same odd family, with its G behind an operation that no algebra sees through, so that 1 - G is lost."""

    def both(x, a, b, c, lam):
        g, G = printed.BASES["weibull"](printed.JAX, x, c, lam)
        return printed.GENERATORS["odd_lomax"](printed.JAX, g, lax.min(G, 1.0), a, b)

    typed = {
        "pdf": lambda x, a, b, c, lam: both(x, a, b, c, lam)[0],
        "cdf": lambda x, a, b, c, lam: printed.formulas("odd_lomax", "weibull", printed.JAX, x, a, b, c, lam)[
            1
        ],
    }
    return jl.Family(
        "hidden", start={"a": 3, "b": 1.2, "c": 1.5, "lam": 1}, **{kind: typed[kind] for kind in kinds}
    )


def test_formulas_that_rounding_has_parted_are_noticed():
    with pytest.warns(jl.InferenceWarning, match="the density and the cdf of hidden disagree from t = [56]"):
        hidden(("pdf", "cdf"))(a=0.2, b=1, c=2, lam=1)
    assert hidden(("pdf", "cdf"))(a=2, b=1, c=2, lam=1).mean() == pytest.approx(
        stats.weibull_min(2).mean() / 2**0.5
    )


@pytest.mark.parametrize("kinds", [("pdf", "cdf"), ("pdf",)])
@pytest.mark.parametrize("data", ["aarset", "glass_fibres", "air_conditioning"])
def test_compare_never_ranks_a_likelihood_that_rounding_made(kinds, data):
    data = getattr(jl.datasets, data)()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jl.InferenceWarning)
        table, fit = jl.compare([hidden(kinds), jl.families.weibull], data), jl.fit(hidden(kinds), data)
    if np.isnan(fit.loglik):
        assert fit.status == "unreliable" and list(table["family"]) == ["weibull", "hidden"]
    else:
        with mpmath.workdps(50):
            assert fit.loglik == pytest.approx(
                exact_loglik(("odd_lomax", "weibull"), data, fit.params), abs=0.05
            )


def test_a_misprint_that_only_shows_at_the_estimate():
    def pdf(t, shape, scale):
        power = jnp.minimum(shape, 2.0)  # right at the trial values
        return power / scale * (t / scale) ** (power - 1) * jnp.exp(-((t / scale) ** shape))

    family = jl.Family("late", pdf=pdf, cdf=lambda t, shape, scale: 1 - jnp.exp(-((t / scale) ** shape)))
    with pytest.warns(jl.InferenceWarning, match="disagree"):
        fit = jl.fit(family, jl.datasets.glass_fibres())
    assert (fit.status, fit.reason) == ("unreliable", "formulas_disagree") and np.isnan(fit.loglik)


def test_a_power_of_a_difference_whose_terms_underflow_together():
    def cdf(t, alpha, beta, theta):
        return (1 - (1 + beta * t**alpha / (beta + 1)) * jnp.exp(-beta * t**alpha)) ** theta

    times = 10.0 ** np.array([-300, -240, -237, -100])
    found = jl.Family("exponentiated_power_lindley", cdf=cdf)(alpha=1.3, beta=0.6, theta=0.5).logcdf(times)
    # Near 0 the base is beta^2 / (beta + 1) t^alpha.
    assert_allclose(found, 0.5 * (np.log(0.36 / 1.6) + 1.3 * np.log(times)))
