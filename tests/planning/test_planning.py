"""Expected information, and the search for the best progressive plan."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from typed import ALPHA_POWER, PARETO

import jaxlife as jl
from jaxlife.planning import search

F, S, TRUTH = jl.families, jl.schemes, {"shape": 1.5, "scale": 2}
REMOVED = [4, 0, 3, 0, 0, 1, 0, 4]


def test_exact_expectations():
    row = jl.plan(
        F.exponential, truth={"rate": 2}, n=20, scheme=S.Progressive(REMOVED), targets=jl.Mean()
    ).iloc[0]
    duration = np.sum(1 / np.cumsum(np.array(REMOVED[::-1]) + 1)) / 2
    assert_allclose(
        row[["failures", "duration", "trace", "se(mean)"]].tolist(), [8, duration, 4 / 8, 0.5 / 8**0.5]
    )
    table = jl.plan(F.weibull, truth=TRUTH, n=[10, 400])
    assert_allclose(table["se(shape)"], 1.5 * np.sqrt(6 / table["n"]) / np.pi)
    assert_allclose(table["determinant"], 6 * 2**2 / (np.pi * table["n"]) ** 2)


@pytest.mark.slow
def test_simulated_expectations():
    row = jl.plan(F.exponential, truth={"rate": 2}, n=20, scheme=S.TypeI(0.5)).iloc[0]
    failures = -20 * np.expm1(-1)
    assert_allclose(
        [row["failures"], row["trace"], row["duration"]], [failures, 4 / failures, 0.5], rtol=0.005
    )
    for family, truth in (
        (F.weibull, TRUTH),
        (jl.generators.step_stress(F.weibull, 1), TRUTH | {"acceleration": 2}),
    ):
        table = jl.plan(
            family, truth=truth, n=20, scheme=[S.Progressive(REMOVED), S.ProgressiveHybridI(REMOVED, 1e3)]
        )
        assert_allclose(*table.iloc[:, 2:].to_numpy(), rtol=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("failures", [1, 2, 3, 4, 9])
@pytest.mark.parametrize(
    ("criterion", "column"), [("D", "determinant"), ("A", "trace"), (jl.Quantile(0.1), "se(Q(0.1))")], ids=str
)
def test_the_best_plan_is_the_best_of_all(criterion, column, failures, monkeypatch):
    plans = [
        S.Progressive(-np.diff([9, *rest, 0]) - 1)
        for rest in itertools.combinations(range(8, 0, -1), failures - 1)
    ]
    table = jl.plan(F.weibull, truth=TRUTH, n=9, scheme=plans, targets=jl.Quantile(0.1))
    best = jl.optimal_removals(F.weibull, truth=TRUTH, n=9, failures=failures, criterion=criterion)
    assert best == plans[table[column].argmin()] and best.exhaustive
    assert repr(best) == f"Progressive(removed={list(best.removed)})"
    if 1 < failures < 9:
        monkeypatch.setattr(search, "can_try_all", lambda *_: False)
        local = jl.optimal_removals(F.weibull, truth=TRUTH, n=9, failures=failures, criterion=criterion)
        assert local == best and local.exhaustive is False


@pytest.mark.slow
def test_ten_million_plans_of_a_typed_family(monkeypatch):
    problem = {"truth": {"alpha": 3, "beta": 1.5, "lam": 1}, "n": 30, "failures": 10}
    best = jl.optimal_removals(ALPHA_POWER, **problem)
    monkeypatch.setattr(search, "can_try_all", lambda *_: False)
    assert best.exhaustive and best == jl.optimal_removals(ALPHA_POWER, **problem)


@pytest.mark.slow
def test_plans_that_say_nothing():
    with pytest.warns(jl.InferenceWarning, match="cannot determine all"):
        assert (
            jl.plan(F.modified_exponential, truth={"alpha": 2, "beta": 1, "rate": 1}, n=20)["trace"].item()
            == np.inf
        )
    with pytest.raises(ValueError, match="k moves an end"):
        jl.plan(PARETO, truth={"a": 2, "k": 3}, n=20)
    assert jl.plan(PARETO.fix(k=3), truth={"a": 2}, n=25)["se(a)"].item() == pytest.approx(0.4)
    with pytest.raises(ValueError, match="between failures"):
        jl.optimal_removals(F.weibull, truth=TRUTH, n=5, failures=6)
