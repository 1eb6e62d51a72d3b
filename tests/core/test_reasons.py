"""Every status has a reason, which single results and studies report alike."""

import numpy as np
import pandas as pd
import pytest
from support import ROOT, quietly

import jaxlife as jl
from jaxlife.core.reasons import Reason, known_reasons

F, G = jl.families, jl.generators
FIBRES = jl.datasets.carbon_fibres()


def test_the_manual_has_every_reason_with_its_status_and_sentence():
    page = (ROOT / "docs" / "statuses.md").read_text()
    for reason in Reason:
        if reason.label not in ("none", "unrecorded"):
            assert f'| `"{reason.label}"` | `"{reason.status}"` | {reason.sentence} |' in page


@pytest.mark.parametrize(
    ("family", "data", "status", "reason"),
    [
        (F.weibull, FIBRES, "ok", "none"),
        (F.kumaraswamy_inverse_exponential, FIBRES, "unidentified", "ridge"),
        (F.exponential, jl.Data.right_censored([1, 2], [0, 0]), "boundary", "finite_limit"),
        (F.weibull, [2.0, 2.0, 2.0], "boundary", "unbounded"),
        (G.shifted(F.weibull), 1 + np.geomspace(1e-4, 10, 12), "boundary", "pole"),
    ],
)
def test_a_fit_names_its_reason(family, data, status, reason):
    with quietly():
        fit = jl.fit(family, data)
    assert (fit.status, fit.reason) == (status, reason)


def without_failures(replicates=400):
    """With probability exp(-1), none of the five units fails."""
    settings = {"n": 5, "scheme": jl.schemes.TypeI(0.2), "estimators": {"MLE": jl.Classical()}}
    return jl.simulate(F.exponential, truth={"rate": 1}, replicates=replicates, **settings)


def test_a_study_says_why_its_replicates_failed(tmp_path):
    with pytest.warns(jl.InferenceWarning, match="commonest is 'finite_limit'. The fit tends to a limit"):
        study = without_failures()
    is_empty = np.array([study.data(i).kinds["exact"] == 0 for i in range(study.replicates)])
    assert is_empty.mean() == pytest.approx(np.exp(-1), abs=0.08)
    (row,) = study.reasons().itertuples()
    assert (row.status, row.reason, row.failed, row.flagged) == (
        "boundary",
        "finite_limit",
        is_empty.sum(),
        0,
    )
    assert (study.estimates(reasons=True)["reason"] == np.where(is_empty, "finite_limit", "none")).all()
    assert "reason" not in study.estimates()
    study.save(tmp_path / "study.npz")
    pd.testing.assert_frame_equal(jl.load_study(tmp_path / "study.npz").reasons(), study.reasons())


def test_a_file_without_reasons_keeps_its_statuses(tmp_path):
    with quietly():
        (study := without_failures(40)).save(path := tmp_path / "study.npz")
    with np.load(path) as archive:
        arrays = {name: archive[name] for name in archive if name != "reason"}
    np.savez(path, **arrays)
    loaded = jl.load_study(path)
    pd.testing.assert_frame_equal(loaded.table(), study.table())
    assert loaded.reasons()[["status", "reason"]].values.tolist() == [["boundary", "unrecorded"]]


def test_a_reason_from_a_later_release_keeps_its_status():
    assert known_reasons(np.array([12, 127]), np.array([2, 4])).tolist() == [12, Reason.UNRECORDED_UNRELIABLE]
