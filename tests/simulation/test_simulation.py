import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from numpyro.distributions import Gamma
from support import REFERENCE, first_and_slow, new_programs, product, quietly

import jaxlife as jl

F, S = jl.families, jl.schemes
PRIORS = {"shape": Gamma(3, 2), "scale": Gamma(2, 1)}
TRUTH = {"shape": 1.5, "scale": 2.0}


@pytest.mark.parametrize("cell", first_and_slow(REFERENCE["cells"]), ids=lambda cell: f"n={cell['n']}")
def test_the_modified_weibull_cells(cell):
    priors = {"p": Gamma(*cell["prior"][:2]), "sigma": Gamma(*cell["prior"][2:])}
    estimators = {
        "MLE": jl.Classical(interval="wald"),
        "exact": jl.Bayes(priors, "quadrature", interval=None),
        "TK": jl.Bayes(priors, "tierney_kadane"),
    }
    study = jl.simulate(
        F.modified_weibull,
        truth=cell["truth"],
        known=["alpha", "beta"],
        n=cell["n"],
        estimators=estimators,
        replicates=8000,
    )
    table = study.table().set_index(["estimator", "target"])
    assert (table["used"] == 8000).all() and (table["alpha"] == cell["truth"]["alpha"]).all()
    checks = [
        ("MLE", "mse", "mse"),
        ("MLE", "length", "length"),
        ("MLE", "coverage", "coverage"),
        ("exact", "mse", "bayes_mse"),
        ("TK", "mse", "bayes_mse"),
    ]
    for target in ("p", "sigma"):
        for estimator, measure, key in checks:
            row, (expected, error) = table.loc[estimator, target], cell[target][key]
            assert abs(row[measure] - expected) < 3.5 * np.hypot(row[f"{measure}_mcse"], error), (
                estimator,
                target,
                measure,
            )


TARGETS, LOSSES = ["shape", jl.Survival(1.0)], [jl.SquaredError(), jl.Linex(0.5), jl.Entropy(1)]


def replicate(study, index):
    rows = study.estimates()
    return rows[rows["replicate"] == index]


@pytest.mark.parametrize(
    "method", first_and_slow(["lindley", "tierney_kadane", "quadrature", "mh", "nuts"], 4)
)
def test_a_bayes_replicate_is_the_single_posterior_of_its_data(method):
    estimator = jl.Bayes(lambda truth: PRIORS if truth == TRUTH else None, method, LOSSES, draws=4000)
    study = jl.simulate(
        F.weibull,
        truth=TRUTH,
        n=50,
        scheme=S.TypeII(fraction=0.8),
        estimators={method: estimator},
        targets=TARGETS,
        replicates=6,
    )
    sampler = method in ("mh", "nuts")
    single = jl.posterior(F.weibull, study.data(4), PRIORS, method="quadrature" if sampler else method)
    rows, sds = replicate(study, 4), np.tile([single.sd(target) for target in TARGETS], 3)
    expected = [single.estimate(target, loss=loss) for loss in LOSSES for target in TARGETS]
    assert (rows["status"] == "ok").all()
    assert np.all(abs(rows["estimate"] - expected) < (0.15 if sampler else 5e-5) * sds)
    if sampler or method == "quadrature":
        ends = np.tile([single.interval(target) for target in TARGETS], (3, 1))
        assert np.all(abs(rows[["low", "high"]] - ends) < (0.45 if sampler else 0.02) * sds[:, None])
    else:
        assert rows["low"].isna().all()


@pytest.mark.parametrize(
    ("method", "interval", "n", "scheme"),
    [
        ("mle", "transformed", 50, S.TypeI(2.5)),
        ("mle", "profile", 50, S.TypeI(2.5)),
        ("mps", "wald", 20, S.TypeI(2.5)),
        ("mle", "wald", 50, S.Inspection([0.5, 1, 2, 3])),
    ],
)
def test_a_classical_replicate_is_the_single_fit_of_its_data(method, interval, n, scheme):
    estimators = {"it": jl.Classical(method, interval, level=0.9)}
    study = jl.simulate(
        F.weibull, truth=TRUTH, n=n, scheme=scheme, estimators=estimators, targets=TARGETS, replicates=6
    )
    fit = jl.fit(F.weibull, study.data(5), method=method)
    expected = [
        [fit.estimate(target), *fit.interval(target, method=interval, level=0.9)] for target in TARGETS
    ]
    assert_allclose(replicate(study, 5)[["estimate", "low", "high"]], expected, rtol=1e-6)


def test_bootstrap_intervals_in_a_study():
    estimators = {"boot": jl.Classical(interval="bootstrap", resamples=500), "log": jl.Classical()}
    table = jl.simulate(
        F.weibull, truth=TRUTH, n=50, estimators=estimators, targets="scale", replicates=4
    ).table()
    assert table["length"][0] == pytest.approx(table["length"][1], rel=0.1)


def test_failed_replicates_are_counted_and_shown():
    with pytest.warns(jl.InferenceWarning, match=r"MLE: \d+ of 400 boundary for rate"):
        study = jl.simulate(
            F.exponential,
            truth={"rate": 1},
            n=10,
            scheme=S.TypeI(0.1),
            estimators={"MLE": jl.Classical()},
            replicates=400,
        )
    row, empty = study.table().iloc[0], [study.data(i).kinds["exact"] == 0 for i in range(400)]
    assert (row["failed"], row["boundary"], row["used"]) == (sum(empty), sum(empty), 400 - sum(empty))
    assert (study.estimates()["status"] == "boundary").tolist() == empty
    assert "boundary" in repr(study) and "Failed" in study.to_latex()


def test_a_ridge_fails_only_its_unidentified_targets():
    with pytest.warns(jl.InferenceWarning, match="40 of 40 unidentified for a"):
        study = jl.simulate(
            F.kumaraswamy_inverse_exponential,
            truth={"a": 1.5, "b": 1.5, "lam": 1.5},
            n=50,
            estimators={"MLE": jl.Classical()},
            targets=["a", "b", product],
            replicates=40,
        )
    assert study.table()["used"].tolist() == [0, 40, 40]
    fit = jl.fit(F.kumaraswamy_inverse_exponential.fix(a=1), study.data(3))
    assert_allclose(
        replicate(study, 3)[["estimate", "high"]].iloc[2],
        [fit.params["lam"], fit.interval("lam", method="wald")[1]],
        rtol=1e-6,
    )


def test_a_two_parameter_family_with_two_maxima_gets_many_starts():
    family = jl.generators.transmuted(F.exponential)
    with quietly():
        study = jl.simulate(
            family,
            truth={"rate": 1, "lam": 0.6},
            n=50,
            estimators={"MLE": jl.Classical()},
            targets="rate",
            replicates=40,
        )
        fits = [jl.fit(family, study.data(i)) for i in range(40)]
    assert_allclose(
        study.estimates()["estimate"],
        [fit.params["rate"] if fit.status == "ok" else np.nan for fit in fits],
        rtol=1e-6,
    )


def small_study(**changes):
    estimators = {
        "MLE": jl.Classical(),
        "grid": jl.Bayes(PRIORS, "quadrature"),
        "MH": jl.Bayes(PRIORS, "mh", draws=2000),
    }
    settings = {
        "truth": TRUTH,
        "n": 50,
        "scheme": S.TypeII(fraction=0.8),
        "estimators": estimators,
        "replicates": 70,
    }
    return jl.simulate(F.weibull, **settings | changes)


def test_results_depend_on_neither_chunks_nor_other_cells():
    table = small_study().table()
    pd.testing.assert_frame_equal(small_study(chunk_size=23).table(), table, rtol=1e-12)
    wider = small_study(truth=[{"shape": 3, "scale": 1}, TRUTH]).table()
    pd.testing.assert_frame_equal(wider[wider["shape"] == 1.5].reset_index(drop=True), table, rtol=1e-12)
    assert not np.isin(small_study(seed=1).table()["mse"], table["mse"]).any()


def test_other_truths_known_values_and_priors_need_no_new_program():
    def run(alpha, p, rate):
        priors = {"p": Gamma(3, rate), "sigma": Gamma(rate, 1)}
        estimators = {"MLE": jl.Classical(), "TK": jl.Bayes(priors, "tierney_kadane")}
        truth = {"alpha": alpha, "beta": 1, "p": p, "sigma": 1}
        jl.simulate(
            F.modified_weibull,
            truth=truth,
            known=["alpha", "beta"],
            n=50,
            estimators=estimators,
            targets=["p", jl.Survival(p)],
            replicates=100 * rate,
        )

    run(0.5, 1.5, 2)
    with new_programs() as programs:
        run(2, 1, 3.0)
    assert programs == []


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"truth": {"shape": 1}}, "value for scale"),
        ({"truth": TRUTH | {"shap": 1}}, "'shap'"),
        ({"known": ["scal"]}, "'scal'"),
        ({"targets": ["rate"]}, "'rate'"),
        ({"n": 0}, "n must be"),
        ({"replicates": 2.5}, "replicates must be"),
        ({"scheme": S.TypeII}, "scheme must be"),
        ({"estimators": [jl.Classical()]}, "estimators must be a dict"),
        ({"estimators": {"B": jl.Bayes({"shape": Gamma(1, 1)})}}, "no prior for scale"),
        ({"estimators": {"LS": jl.Classical("cvm")}}, "not defined for right-censored"),
        ({"executor": 4}, "executor must be"),
    ],
)
def test_mistakes_are_named(changes, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        small_study(**changes)


def test_a_loose_tolerance_in_three_dimensions_is_still_met():
    priors, truth = dict.fromkeys(["a", "b", "lam"], Gamma(6, 4)), dict.fromkeys(["a", "b", "lam"], 1.5)
    estimators = {
        str(tolerance): jl.Bayes(priors, "quadrature", LOSSES, None, tolerance=tolerance)
        for tolerance in (5e-3, 1e-5)
    }
    study = jl.simulate(
        F.kumaraswamy_inverse_exponential, truth=truth, n=50, estimators=estimators, replicates=5
    )
    loose, tight = study.estimates()["estimate"].to_numpy().reshape(2, -1)
    assert 0 < np.abs(loose / tight - 1).max() < 5e-3
