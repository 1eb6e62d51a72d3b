"""Plans for accelerated tests, and demonstration tests, against closed forms and enumeration."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxlife as jl

MODEL, TRUTH = jl.Regression(jl.families.exponential, rate="x"), {"rate:Intercept": -5, "rate:x": 2}
X, END, USE = np.array([1.0, 1.5, 2, 3]), jl.schemes.TypeI(4), jl.Mean(at={"x": 0})
FAILING = -np.expm1(-4 * np.exp(-5 + 2 * X))


def covariance(units):
    """An exponential unit's information on its log rate is its chance of failing."""
    design = np.column_stack([np.ones(4), X])
    return np.linalg.inv(design.T @ (design * (units * FAILING)[:, None]))


def test_the_plan_of_a_regression():
    found = jl.plan(
        MODEL, truth=TRUTH, n=40, scheme=END, covariates={"x": np.repeat(X, 10)}, replicates=20_000
    )
    expected = [10 * FAILING.sum(), *np.sqrt(np.diagonal(covariance(10)))]
    assert_allclose(found[["failures", "se(rate:Intercept)", "se(rate:x)"]].iloc[0], expected, rtol=0.01)


@pytest.mark.parametrize(
    ("criterion", "loss"), [(USE, lambda c: c[0, 0]), ("D", np.linalg.det), ("A", np.trace)]
)
def test_the_best_allocation_is_that_of_trying_all(criterion, loss):
    every = [np.array([*u, 20 - sum(u)]) for u in itertools.product(range(20), repeat=3) if 0 < sum(u) <= 20]
    best = min(every, key=lambda units: loss(covariance(units)))
    found = jl.optimal_allocation(
        MODEL, truth=TRUTH, n=20, scheme=END, conditions={"x": X}, criterion=criterion
    )
    assert found["units"].tolist() == best.tolist()
    assert_allclose(found["failures"], best * FAILING)


def test_an_allocation_for_a_weibull_is_better_than_its_neighbours_by_simulation():
    model = jl.Regression(jl.families.weibull, scale="arrhenius(celsius)")
    truth = dict(zip(model.parameters, [2, -13, 0.8], strict=True))
    test = {"truth": truth, "n": 60, "scheme": jl.schemes.TypeI(3000)}
    b10, ovens = jl.Quantile(0.1, at={"celsius": 100}), [160, 220]
    cool = jl.optimal_allocation(model, conditions={"celsius": ovens}, criterion=b10, **test)["units"][0]
    frames = ({"celsius": np.repeat(ovens, [k, 60 - k])} for k in (cool - 10, cool, cool + 7))
    errors = [
        jl.plan(model, covariates=frame, targets=b10, replicates=4000, **test).iloc[0, -1] for frame in frames
    ]
    assert errors[1] == min(errors)


def test_impossible_allocations():
    with pytest.raises(ValueError, match="No test at these conditions"):
        jl.optimal_allocation(MODEL, truth=TRUTH, n=20, conditions={"x": [1]})
    with pytest.raises(ValueError, match="fixed time"):
        jl.optimal_allocation(MODEL, truth=TRUTH, n=20, conditions={"x": X}, scheme=jl.schemes.TypeII(5))


@pytest.mark.parametrize(
    ("reliability", "confidence", "failures"), [(0.9, 0.9, 0), (0.95, 0.95, 2), (0.9999, 0.6, 7)]
)
def test_a_demonstration_is_the_smallest_that_will_do(reliability, confidence, failures):
    n = jl.demonstration(reliability, confidence, failures)
    passing = stats.binom.cdf(failures, [n, n - 1], 1 - reliability)
    assert passing[0] <= 1 - confidence < passing[1]
    longer = jl.demonstration(reliability, confidence, failures, shape=2, life=10, duration=30)
    assert longer == jl.demonstration(reliability**9, confidence, failures)
    with pytest.raises(ValueError, match="together"):
        jl.demonstration(reliability, confidence, shape=2)
