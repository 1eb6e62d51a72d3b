"""Local searches, the table of maxima, and limits that lie beyond a regular maximum."""

import re

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from support import quietly

import jaxlife as jl

POINTS = np.array([-6.0, -5.8, 0.0, 5.0, 5.1, 5.3])
CAUCHY = jl.Model(
    "cauchy",
    loglik=lambda x, centre: -jnp.log1p((x - centre) ** 2),
    sample=lambda key, n, centre: (
        centre + POINTS + 0.1 * jl.families.exponential(rate=1.0).to_numpyro().sample(key, (n,))
    ),
    constraints={"centre": (None, None)},
)


def maximum_near(start, x=POINTS):
    found = optimize.minimize_scalar(
        lambda c: np.log1p((x - c) ** 2).sum(), bounds=(start - 1, start + 1), options={"xatol": 1e-10}
    )
    return found.x, -found.fun


def test_a_local_search_stays_with_its_start():
    for start in (-5.5, 0.1, 5.0):
        fit = jl.fit(CAUCHY, POINTS, start={"centre": start}, search="local")
        assert fit.status == "ok" and "one start alone" in " ".join(fit.summary().attrs["notes"])
        assert_allclose(fit.maxima.to_numpy(), [maximum_near(start)], atol=1e-6)
        assert_allclose([fit.params["centre"], fit.loglik], maximum_near(start), atol=1e-6)


def test_the_maxima_of_a_global_search_are_listed_best_first():
    maxima = jl.fit(CAUCHY, POINTS, start={"centre": -5.5}).maxima
    assert (
        list(maxima.columns) == ["centre", "loglik"]
        and len(maxima) >= 2
        and maxima["loglik"].is_monotonic_decreasing
    )
    assert_allclose(
        maxima.to_numpy(), [maximum_near(centre) for centre in maxima["centre"].round()], atol=1e-6
    )
    assert maxima["centre"].round().is_unique and maxima["centre"][0] == pytest.approx(5, abs=0.3)


def test_a_local_search_still_verifies_its_maximum():
    with quietly():
        fit = jl.fit(
            jl.families.lomax, jl.datasets.carbon_fibres(), start={"shape": 3, "scale": 5}, search="local"
        )
    assert fit.status == "boundary" and fit.maxima.empty


def test_the_maxima_of_another_criterion():
    fit = jl.fit(jl.families.weibull, jl.datasets.ball_bearings(), method="mps")
    assert_allclose(fit.maxima[["shape", "scale", "loglik"]].to_numpy(), [[*fit.params.values(), fit.loglik]])


def test_a_study_can_start_from_the_truth_or_from_given_values(tmp_path):
    estimators = {
        "global": jl.Classical(),
        "truth": jl.Classical(search="local", start="truth"),
        "far_left": jl.Classical(search="local", start={"centre": -5.5}),
        "both": jl.Classical(start={"centre": -5.5}),
    }
    settings = {"truth": {"centre": 0.0}, "n": 6, "replicates": 5, "checkpoint": tmp_path}
    study = jl.simulate(CAUCHY, estimators=estimators, **settings)
    found = study.estimates()["estimate"].to_numpy().reshape(4, 5)
    expected = [[maximum_near(start, study.data(k))[0] for k in range(5)] for start in (5, 0.3, -5.5, 5)]
    assert_allclose(found, expected, atol=1e-6)
    study.save(tmp_path / "saved")
    assert "truth climbed only from the true values" in repr(jl.load_study(tmp_path / "saved"))
    assert r"far\_left climbed only from" in study.to_latex()
    with pytest.raises(ValueError, match="different study"):
        jl.simulate(CAUCHY, estimators=estimators | {"truth": jl.Classical()}, **settings)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: jl.fit(CAUCHY, POINTS, search="local"), "give `start`"),
        (lambda: jl.fit(CAUCHY, POINTS, search="near"), "Unknown search"),
        (lambda: jl.Classical(search="local"), "give `start`"),
        (lambda: jl.Classical(start="true"), "or 'truth'"),
    ],
)
def test_mistaken_searches(mistake, message):
    with pytest.raises(ValueError, match=message):
        mistake()


def kumaraswamy_weibull_loglik(t, a, b, c, rate):
    """In logs throughout, since (rate t)^c underflows."""
    log_z = c * np.log(rate * t)
    log_g = np.where(log_z < -40, log_z, np.log(-np.expm1(-np.exp(log_z))))
    return np.sum(
        np.log(a * b * c / t)
        + log_z
        - np.exp(log_z)
        + (a - 1) * log_g
        + (b - 1) * np.log(-np.expm1(a * log_g))
    )


@pytest.mark.parametrize("is_typed", [True, False])
def test_a_degenerate_limit_beyond_the_regular_maximum_is_reported(is_typed):
    typed = jl.Family(
        "kw", cdf=lambda t, a, b, c, rate: 1 - (1 - (1 - jnp.exp(-((rate * t) ** c))) ** a) ** b
    )
    fit = jl.fit(
        typed if is_typed else jl.generators.kumaraswamy(jl.families.weibull), data := jl.datasets.aarset()
    )
    assert fit.status == "ok" and fit.loglik == pytest.approx(-204.733, abs=1e-3)
    height = float(
        re.search(
            r"only a local one. The log-likelihood is higher, (\S+), at .* degenerate limit", fit.message
        )[1]
    )
    assert height > fit.loglik + 1
    times = np.repeat(data.lower, data.count.astype(int))
    for c, expected in ((1e6, -196.64), (1e9, -187.84)):
        values = {"a": 0.38 / c, "b": 0.363, "c": c, "rate": 2 ** (1 / c) / 86}
        with np.errstate(all="ignore"):
            assert kumaraswamy_weibull_loglik(times, **values) == pytest.approx(expected, abs=0.01)
        assert typed(**values).logpdf(times).sum() == pytest.approx(expected, abs=0.01)


def test_a_healthy_family_with_three_parameters_stays_quiet():
    data = stats.exponweib(2, 1.5).ppf((np.arange(200) + 0.5) / 200)
    assert jl.fit(jl.families.exponentiated_weibull, data).message == ""


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_a_study_of_two_weibulls_has_the_statuses_of_single_fits(seed):
    mixture = jl.generators.mixture(jl.families.weibull, jl.families.weibull)
    truth = {"shape_1": 1.5, "shape_2": 4, "scale_1": 1, "scale_2": 4, "weight": 0.4}
    with quietly():
        study = jl.simulate(
            mixture, truth=truth, n=60, estimators={"MLE": jl.Classical()}, replicates=200, seed=seed
        )
        statuses = [jl.fit(mixture, study.data(k)).status for k in range(200)]
    assert study.estimates().query("target == 'weight'")["status"].tolist() == statuses
