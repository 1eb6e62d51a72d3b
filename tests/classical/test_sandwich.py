"""Sampling weights, and robust and clustered errors, against R.

`clustered.csv` is simulated. The figures are from survreg(Surv(t, s) ~ x) of survival 3.5-3. With weights, the errors
are the cross products of its weighted dfbeta residuals, since that release leaves the weights out of its own sandwich.
"""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import DATA

import jaxlife as jl

FRAME = pd.read_csv(DATA / "clustered.csv")
MODEL = jl.Regression(jl.families.weibull, scale="x")
# The two coefficients, the scale, and the log-likelihood.
PLAIN, WEIGHTED = (
    [1.0316292, 0.35510538, 0.883318, -100.73629],
    [0.98617608, 0.39992017, 0.84818294, -190.80842],
)


def data_with(weight=None, frame=FRAME, **more):
    return jl.Data.right_censored(
        frame["t"], frame["s"], covariates=frame[["x", "id"]], weight=weight, **more
    )


@pytest.mark.parametrize(
    ("weight", "options", "estimates", "errors"),
    [
        (None, {"robust": True}, PLAIN, [0.13613311, 0.15003051, 0.10037551]),
        (None, {"cluster": "id"}, PLAIN, [0.17492771, 0.15433848, 0.089186328]),
        (FRAME["w"], {}, WEIGHTED, [0.138008084, 0.162285421, 0.105237337]),
        (FRAME["w"], {"cluster": "id"}, WEIGHTED, [0.1670447866, 0.1690651260, 0.0954245673]),
    ],
)
def test_against_survreg(weight, options, estimates, errors):
    fit = pickle.loads(pickle.dumps(jl.fit(MODEL, data_with(weight), **options)))
    (shape, *slopes), (shape_se, *slopes_se) = fit.params.values(), fit.se.values()
    assert_allclose([*slopes, 1 / shape, fit.loglik], estimates, rtol=1e-6)
    assert_allclose([*slopes_se, shape_se / shape], errors, rtol=1e-6)
    assert fit.data.n == 60 and "sandwich" in repr(fit)


@pytest.mark.parametrize("factor", [1e-4, 1e5])
def test_the_scale_of_the_weights_does_not_matter(factor):
    usual, scaled = (jl.fit(jl.families.gamma, data_with(FRAME["w"] * k)) for k in (1, factor))
    assert_allclose(
        [*scaled.params.values(), *scaled.se.values()], [*usual.params.values(), *usual.se.values()]
    )


def test_a_count_is_so_many_independent_units():
    twice = pd.concat([FRAME, FRAME], ignore_index=True)
    counted, repeated = (
        jl.fit(MODEL, data_with(FRAME["w"], count=2)),
        jl.fit(MODEL, data_with(twice["w"], twice)),
    )
    assert_allclose(counted.cov, repeated.cov, rtol=1e-6)


def test_weights_in_samples_and_causes():
    times, weight = np.array([1.0, 2, 3, 6]), np.array([0.5, 2, 1, 1.5])
    data = jl.Data.exact(times, weight=weight, cause=[*"abab"])
    rate = weight.sum() / (weight @ times)
    error = rate**2 * np.linalg.norm(weight * (1 / rate - times)) / weight.sum()
    samples = jl.fit(
        jl.Samples(dict.fromkeys("ab", jl.families.exponential)), {"a": jl.Data.exact([1, 4]), "b": data}
    )
    assert_allclose([samples.params["b:rate"], samples.se["b:rate"]], [rate, error])
    risks = jl.fit(jl.CompetingRisks(dict.fromkeys("ab", jl.families.exponential)), data)
    assert_allclose(list(risks.params.values()), np.array([1.5, 3.5]) / (weight @ times))


def test_the_weighted_kaplan_meier_is_that_of_survfit():
    data = data_with(FRAME["w"])
    for estimate, time in ((jl.kaplan_meier(data), "time"), (jl.turnbull(data), "upper")):
        found = [estimate["survival"][estimate[time] <= t].iloc[-1] for t in (1, 3)]
        assert_allclose(found, [0.771304347826, 0.261739130435])


@pytest.mark.parametrize(
    "ask",
    [
        lambda fit: fit.interval("shape", method="profile"),
        lambda fit: fit.interval("shape", method="bootstrap"),
        lambda fit: fit.gof(),
        lambda fit: jl.likelihood_ratio(jl.fit(jl.families.exponential, fit.data), fit),
        lambda fit: jl.compare([jl.families.weibull], fit.data),
        lambda fit: jl.posterior(fit.family, fit.data, jl.WeakPrior()),
    ],
)
def test_what_is_not_valid_under_weights_says_so(ask):
    with pytest.raises(ValueError, match="not valid under sampling weights"):
        ask(jl.fit(jl.families.weibull, data_with(FRAME["w"])))


def test_other_cautions():
    with pytest.warns(jl.InferenceWarning, match="AIC"):
        assert np.isnan(jl.fit(jl.families.weibull, data_with(FRAME["w"])).aic)
    with pytest.warns(jl.InferenceWarning, match="not robust"):
        jl.fit(MODEL, data_with(), robust=True).interval("shape", method="profile")
    with pytest.warns(jl.InferenceWarning, match="only 10 clusters"):
        jl.fit(MODEL, data_with()[:30], cluster="id")
    with pytest.raises(jl.DataError, match="'idd'"):
        jl.fit(MODEL, data_with(), cluster="idd")
    with pytest.raises(jl.DataError, match="weight is 0"):
        data_with(0)
