import runpy
import subprocess
import sys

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


@pytest.mark.slow
def test_the_comparison_of_devices():
    command = [sys.executable, ROOT / "scripts" / "gpu_against_cpu.py", "--share", "0.02", "--platform"]
    same = subprocess.run([*command, "cpu"], capture_output=True, text=True, check=True)
    assert same.stdout.count("the tables agree") == 3
    absent = subprocess.run([*command, "abacus"], capture_output=True, text=True, check=False)
    assert absent.returncode == 2 and "could not run on 'abacus'" in absent.stderr
    agree = runpy.run_path(str(command[1]))["agree"]
    assert not agree({"figures": [1.0], "errors": [0.1]}, {"figures": [1.2], "errors": [0.1]}, 1.0)
