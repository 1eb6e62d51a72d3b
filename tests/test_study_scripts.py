import numpy as np
import pandas as pd
import pytest
from scripted import run_script
from support import ROOT

TABLES = {
    "modified_weibull": 6,
    "interval_weibull": 2,
    "kumaraswamy_inverse_exponential": 8,
    "modified_extended_exponential": 2,
}


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((ROOT / "scripts").glob("study_*.py")), ids=lambda path: path.stem)
def test_study_at_a_few_replicates(path, tmp_path, monkeypatch):
    options = ["--replicates", 4, "--n", 50, "--out", tmp_path, "--checkpoint", tmp_path / "kept"]
    run_script(path, monkeypatch, *options, *["--quadrature"] * ("modified_weibull" in path.stem))
    assert len(list(tmp_path.glob("table_*.tex"))) == TABLES[path.stem.removeprefix("study_")]
    table = pd.concat(map(pd.read_csv, tmp_path.glob("*.csv")))
    # A proper posterior always has an estimate, though the MLE and its expansion may not exist.
    posteriors = table[~table["estimator"].isin(["MLE", "Lindley"])]
    assert len(posteriors) and (posteriors["used"] == 4).all() and posteriors["mse"].gt(0).all()
    assert (np.abs(posteriors["bias"] / posteriors["true"]).median()) < 0.25
