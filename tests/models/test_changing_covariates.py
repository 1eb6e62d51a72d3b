"""Covariates that change with time, as rows of (start, stop], against a likelihood written for whole units."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import jaxlife as jl

RANDOM = np.random.default_rng(0)
SWITCH, LIFE = RANDOM.uniform(0.2, 1.5, 80), RANDOM.weibull(1.5, 80)
HAS_SWITCHED = LIFE > SWITCH
DATA = jl.Data.right_censored(
    np.append(np.minimum(LIFE, SWITCH), LIFE[HAS_SWITCHED]),
    np.append(~HAS_SWITCHED, np.ones(HAS_SWITCHED.sum())),
    entry=np.append(np.zeros(80), SWITCH[HAS_SWITCHED]),
    covariates={"treated": np.repeat([0, 1], [80, HAS_SWITCHED.sum()])},
)


def test_proportional_hazards():
    def loss(values):
        shape, scale, ratio = np.exp(values)
        before, whole = (np.minimum(LIFE, SWITCH) / scale) ** shape, (LIFE / scale) ** shape
        return -np.sum(np.log(shape * whole / LIFE * ratio**HAS_SWITCHED) - before - ratio * (whole - before))

    shape, scale, effect = optimize.minimize(loss, np.zeros(3), tol=1e-10).x
    fit = jl.fit(jl.Regression(jl.families.weibull, ph="treated"), DATA)
    assert_allclose(list(fit.params.values()), [np.exp(shape), np.exp(scale), effect], atol=1e-5)
    with pytest.warns(jl.InferenceWarning, match="each row by itself"):
        fit.interval("shape", method="bootstrap", replicates=20)


def test_an_accelerated_life_is_not_cumulative_exposure():
    with pytest.warns(jl.InferenceWarning, match="successive periods"):
        jl.fit(jl.Regression(jl.families.lognormal, aft="treated"), DATA)
