"""The further measures of a study, its ranks, and the targets and intervals of a user's estimator."""

import functools
import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from numpyro.distributions import Gamma
from scipy import stats
from support import DATA

import jaxlife as jl

EXPONENTIAL, FURTHER = jl.families.exponential, ["rmse", "mae", "relative_bias", "relative_error", "risk"]


def run(estimators, **changes):
    return jl.simulate(
        EXPONENTIAL, **{"truth": {"rate": 2}, "n": 10, "estimators": estimators, "replicates": 300} | changes
    )


def test_the_measures_of_three_known_estimates():
    samples = run({"MLE": jl.Classical()}, replicates=3)
    known = {samples.data(i).lower[0]: value for i, value in enumerate([1, 2.5, 3.5])}
    row = (
        run({"own": jl.Estimator(lambda data: {"rate": known.get(data.lower[0])})}, replicates=3)
        .table(FURTHER)
        .iloc[0]
    )
    assert_allclose(row[FURTHER].astype(float), [1.080123, 1, 1 / 6, 0.5, 3.5 / 3], rtol=1e-6)
    assert row["mae_mcse"] == pytest.approx(stats.sem([1, 0.5, 1.5]))
    assert row["rmse_mcse"] == pytest.approx(stats.sem([1, 0.25, 2.25]) / (2 * row["rmse"]))


class Cubic(jl.Loss):
    def estimate(self, g):
        return g.mean()

    def evaluate(self, estimate, truth):
        return np.abs(estimate - truth) ** 3


LOSSES = {
    jl.SquaredError(): lambda d, mle: (d - 2) ** 2,
    jl.Linex(0.5): lambda d, mle: np.exp((d - 2) / 2) - (d - 2) / 2 - 1,
    jl.Entropy(-1.5): lambda d, mle: (d / 2) ** -1.5 + 1.5 * np.log(d / 2) - 1,
    jl.Precautionary(): lambda d, mle: (d - 2) ** 2 / d,
    jl.Quadratic(): lambda d, mle: (d - 2) ** 2 / 4,
    jl.WeightedSquared(): lambda d, mle: (d - 2) ** 2 / 2,
    jl.DeGroot(): lambda d, mle: (d - 2) ** 2 / d**2,
    jl.SquaredLog(): lambda d, mle: np.log(d / 2) ** 2,
    jl.Absolute(): lambda d, mle: np.abs(d - 2),
    jl.Balanced(jl.SquaredError(), 0.3): lambda d, mle: 0.3 * (d - mle) ** 2 + 0.7 * (d - 2) ** 2,
    Cubic(): lambda d, mle: np.abs(d - 2) ** 3,
}


def test_each_row_has_the_risk_of_its_own_loss_also_from_a_file(tmp_path):
    study = run(
        {"Bayes": jl.Bayes({"rate": Gamma(2, 1)}, "quadrature", list(LOSSES)), "MLE": jl.Classical()},
        replicates=40,
    )
    *bayes, mle = study.estimates()["estimate"].to_numpy().reshape(-1, 40)
    expected = [
        *(np.mean(loss(d, mle)) for loss, d in zip(LOSSES.values(), bayes, strict=True)),
        np.mean((mle - 2) ** 2),
    ]
    assert_allclose(study.table("risk")["risk"], expected, rtol=1e-9)
    study.save(tmp_path / "study.npz")
    with pytest.warns(jl.InferenceWarning, match=r"no risk under Cubic\(\)\."):
        assert_allclose(
            jl.load_study(tmp_path / "study.npz").table("risk")["risk"],
            [*expected[:-2], np.nan, expected[-1]],
        )


@pytest.mark.parametrize("file", ["saved.npz", "typed_saved.npz"])
def test_a_study_that_a_release_saved_has_them_all(file):
    study = jl.load_study(DATA / "format_1" / file)
    table = study.table(FURTHER)
    assert_allclose(table["rmse"] ** 2, table["mse"])
    assert table[[*FURTHER, "risk_mcse"]].notna().all(axis=None) and study.ranks()["rank"].min() < 2
    assert "MCSE of RMSE" in study.to_latex(measures=["rmse", "rmse_mcse", "risk"])


@functools.cache
def rivals(seed=0):
    estimators = {name: jl.Classical(name) for name in ("mle", "mps", "ls", "ad")} | {"twin": jl.Classical()}
    return run(estimators, n=[10, 30], targets=["rate", jl.Survival(1)], seed=seed)


def test_ranks_follow_the_papers_rule():
    measures, table = ["bias", "mae", "coverage"], rivals().table("mae")
    sizes = table.assign(bias=table["bias"].abs(), coverage=(table["coverage"] - 0.95).abs().round(9))
    each = sizes.groupby(["n", "target"])[measures].rank().sum(axis=1)
    partial = each.groupby([table["estimator"], table["n"]], sort=False).sum().unstack().rank()
    found = rivals().ranks(measures).set_index("estimator").loc[partial.index]
    assert_allclose(found[["n = 10", "n = 30"]], partial)
    assert_allclose(found[["sum", "rank"]].T, [partial.sum(axis=1), partial.sum(axis=1).rank()])
    assert found.loc["mle", "rank"] == found.loc["twin", "rank"]
    by_mse = rivals().ranks("mse", where={"n": 30, "target": "rate"})
    assert_allclose(by_mse["rank"], table.query("n == 30 and target == 'rate'")["mse"].rank())
    with pytest.raises(ValueError, match="Did you mean 'mse'"):
        rivals().ranks(["mses"])


@pytest.mark.slow
def test_the_monte_carlo_error_of_the_ranks_matches_their_spread():
    tables = pd.concat([rivals(seed).ranks() for seed in range(30)]).groupby("estimator")
    assert tables["sum_mcse"].mean().mean() == pytest.approx(tables["sum"].std().mean(), rel=0.3)


def test_a_parameter_may_have_the_name_of_a_measure():
    family = jl.Family("named", cumhazard=lambda t, risk: risk * t)
    study = jl.simulate(family, truth={"risk": 2}, n=10, estimators={"MLE": jl.Classical()}, replicates=20)
    assert study.table()["risk"][0] == study.table("risk")["truth_risk"][0] == 2


def exact(data):
    total = data.lower @ data.count
    return {"rate": ((data.n - 1) / total, *stats.gamma.ppf([0.05, 0.95], data.n) / total)}


def umvue(data):
    return {"S(1)": max(1 - 1 / data.lower.sum(), 0) ** (data.n - 1)}


def test_a_rival_may_give_targets_and_intervals(tmp_path):
    estimators = {"exact": jl.Estimator(exact, level=0.9), "UMVUE": jl.Estimator(umvue)}
    settings = {"targets": ["rate", jl.Survival(1)], "replicates": 2000, "checkpoint": tmp_path}
    study = run(estimators, **settings)
    table = study.table().set_index(["estimator", "target"])
    assert (
        list(table.index) == [("exact", "rate"), ("exact", "S(1)"), ("UMVUE", "S(1)")]
        and not table["failed"].any()
    )
    scores = (table["bias"] / table["bias_mcse"]).abs().tolist()
    assert scores[0] < 3 and scores[2] < 3 < scores[1]  # the plug-in estimate of S(1) is biased
    assert (
        table["coverage"].iloc[0] == pytest.approx(0.9, abs=0.02) and table["coverage"].iloc[1:].isna().all()
    )
    assert study.levels == {"exact": 0.9} and study.reasons().empty and "--" in study.to_latex()
    with pytest.raises(ValueError, match="function of UMVUE changed"):
        run(estimators | {"UMVUE": jl.Estimator(lambda data: {"S(1)": 0.5})}, **settings)


def test_mistakes_of_a_rival_are_named():
    targets = ["rate", jl.Survival(1)]
    with pytest.warns(jl.InferenceWarning, match=r"returns S\(1.0\), which the study ignores"):
        run({"own": jl.Estimator(lambda data: {"rate": 1, "S(1.0)": 0.5})}, targets=targets)
    for result, message in [
        ({"S": 1}, "any of rate and S"),
        ({"rate": (1, 2)}, "estimate, low, high"),
        ({"rate": (1, 3, 2)}, "low <= high"),
    ]:
        with pytest.raises(TypeError, match=message):
            run({"own": jl.Estimator(lambda data, result=result: result)}, targets=targets)
    sometimes = itertools.cycle([{"rate": 1}, {jl.Survival(1): 0.5}])
    with pytest.warns(jl.InferenceWarning, match="neither this target nor all the parameters"):
        assert run({"own": jl.Estimator(lambda data: next(sometimes))}, targets=targets).table()[
            "failed"
        ].tolist() == [150, 0]
