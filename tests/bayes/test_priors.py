"""Each kind of NumPyro prior, against SciPy's density of it on a dense grid."""

import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro.distributions import transforms
from scipy import stats

import jaxlife as jl

HALVES = dist.Categorical(np.array([0.5, 0.5]))
TIMES = [1.0, 2.0, 4.0]


def moved(base, *steps):
    return dist.TransformedDistribution(base, list(steps))


def mixed(*parts):
    return lambda x: sum(part.pdf(x) for part in parts)


SHIFTED = moved(dist.Exponential(1.0), transforms.AffineTransform(1, 1))
MISREPORTED = {
    "shifted": (SHIFTED, stats.expon(1).pdf),
    "reflected": (
        moved(dist.Exponential(1.0), transforms.AffineTransform(0.4, -1)),
        lambda x: stats.expon.pdf(0.4 - x),
    ),
    "scaled beta": (
        moved(dist.Beta(1.0, 2.0), transforms.AffineTransform(0.5, 2)),
        stats.beta(1, 2, 0.5, 2).pdf,
    ),
    "exp of a uniform": (
        moved(dist.Uniform(-0.5, 1.0), transforms.ExpTransform()),
        stats.loguniform(*np.exp([-0.5, 1])).pdf,
    ),
    "inverse of a uniform": (
        moved(dist.Uniform(0.5, 2.0), transforms.PowerTransform(-1.0)),
        lambda x: stats.uniform(0.5, 1.5).pdf(1 / x) / x**2,
    ),
    "twice moved": (moved(SHIFTED, transforms.AffineTransform(0, 0.5)), stats.expon(0.5, 0.5).pdf),
    "shifted lognormal": (
        moved(dist.LogNormal(0.0, 1.0), transforms.AffineTransform(0.3, 1)),
        stats.lognorm(1, 0.3).pdf,
    ),
    "folded uniform": (
        dist.FoldedDistribution(dist.Uniform(-0.3, 0.8)),
        lambda x: 1.0 * (x < 0.3) + (x < 0.8),
    ),
    "two uniforms": (
        dist.MixtureGeneral(HALVES, [dist.Uniform(0.0, 0.3), dist.Uniform(0.2, 2.0)]),
        mixed(stats.uniform(0, 0.3), stats.uniform(0.2, 1.8)),
    ),
}
PLAIN = {
    "Beta": (dist.Beta(2.0, 3.0), stats.beta(2, 3).pdf),
    "Cauchy": (dist.Cauchy(1.0, 2.0), stats.cauchy(1, 2).pdf),
    "Chi2": (dist.Chi2(3.0), stats.chi2(3).pdf),
    "Exponential": (dist.Exponential(2.0), stats.expon(scale=0.5).pdf),
    "folded t": (
        dist.FoldedDistribution(dist.StudentT(3.0, 0.5, 1.0)),
        mixed(stats.t(3, 0.5), stats.t(3, -0.5)),
    ),
    "Gumbel": (dist.Gumbel(0.5, 0.3), stats.gumbel_r(0.5, 0.3).pdf),
    "HalfCauchy": (dist.HalfCauchy(1.0), stats.halfcauchy().pdf),
    "HalfNormal": (dist.HalfNormal(0.5), stats.halfnorm(scale=0.5).pdf),
    "InverseGamma": (dist.InverseGamma(2.0, 3.0), stats.invgamma(2, scale=3).pdf),
    "Kumaraswamy": (dist.Kumaraswamy(2.0, 3.0), lambda x: x * np.maximum(1 - x**2, 0) ** 2),
    "Laplace": (dist.Laplace(0.6, 0.5), stats.laplace(0.6, 0.5).pdf),
    "Logistic": (dist.Logistic(1.0, 0.3), stats.logistic(1, 0.3).pdf),
    "LogNormal": (dist.LogNormal(0.5, 2.0), stats.lognorm(2, scale=np.exp(0.5)).pdf),
    "LogUniform": (dist.LogUniform(0.5, 10.0), stats.loguniform(0.5, 10).pdf),
    "masked": (dist.Gamma(5.0, 1.0).mask(False), np.ones_like),
    "mixture of gammas": (
        dist.MixtureSameFamily(HALVES, dist.Gamma(np.array([2.0, 9.0]), 6.0)),
        mixed(stats.gamma(2, scale=1 / 6), stats.gamma(9, scale=1 / 6)),
    ),
    "Normal": (dist.Normal(1.0, 0.5), stats.norm(1, 0.5).pdf),
    "Pareto": (dist.Pareto(0.5, 2.0), stats.pareto(2, scale=0.5).pdf),
    "TruncatedCauchy": (dist.TruncatedCauchy(0.0, 1.0, low=0.5), lambda x: stats.cauchy.pdf(x) * (x > 0.5)),
    "TruncatedNormal": (dist.TruncatedNormal(1.0, 1.0, low=0.5, high=2.0), stats.truncnorm(-0.5, 1, 1).pdf),
    "Weibull": (dist.Weibull(2.0, 1.5), stats.weibull_min(1.5, scale=2).pdf),
}


def exact_mean(density):
    rate = (np.arange(2_000_000) + 0.5) / 200_000
    weight = density(rate) * rate**3 * np.exp(-7 * rate)
    return weight @ rate / weight.sum()


@pytest.mark.parametrize("method", ["quadrature", "mh"])
def test_a_shifted_prior_keeps_its_support(method):
    posterior = jl.posterior(jl.families.exponential, TIMES, {"rate": SHIFTED}, method=method)
    assert exact_mean(stats.expon(1).pdf) == pytest.approx(1.17546, abs=1e-5)
    assert posterior.estimate("rate") == pytest.approx(1.17546, abs=1e-5 if method == "quadrature" else 0.01)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*MISREPORTED, *PLAIN])
def test_every_kind_of_prior(name):
    prior, density = (MISREPORTED | PLAIN)[name]
    model = jl.families.exponential, TIMES, {"rate": prior}
    if name in (
        "two uniforms",
        "folded uniform",
        "Laplace",
    ):  # a jump or a kink defeats a grid, which says so
        with pytest.warns(jl.InferenceWarning, match="method='nuts'"):
            jl.posterior(*model, method="quadrature", tolerance=1e-8 if name == "Laplace" else 1e-3)
        posterior = jl.posterior(*model, method="mh")
        assert abs(posterior.estimate("rate") - exact_mean(density)) < 4 * posterior.mcse("rate")
    else:
        posterior = jl.posterior(*model, method="quadrature")
        assert posterior.estimate("rate") == pytest.approx(exact_mean(density), rel=3e-5)


def test_a_prior_that_cannot_serve_is_refused():
    uneven = moved(MISREPORTED["two uniforms"][0], transforms.AffineTransform(1, 1))
    for prior, cause in [
        (dist.Delta(1.0), "fix"),
        (dist.Poisson(2.0), "real numbers"),
        (uneven, "each part"),
    ]:
        with pytest.raises(jl.FamilyError, match=cause):
            jl.posterior(jl.families.exponential, TIMES, {"rate": prior})
