import shutil
import subprocess

import numpy as np
import pytest
from scipy.special import logsumexp
from scripted import cell, run_script
from support import ROOT

import jaxlife as jl


def linex_of_b():
    """Given the product c, b has a gamma posterior, which leaves one integral."""
    t, c = jl.datasets.glass_fibres().lower, np.linspace(0.5, 20, 4000)
    total = -np.log1p(-np.exp(-c[:, None] / t)).sum(axis=1)
    rest = (63.001 - 1) * np.log(c) - c * (0.001 + np.sum(1 / t)) + total
    return logsumexp(rest - 63.001 * np.log(total + 0.001)) - logsumexp(rest - 63.001 * np.log(total + 1.001))


GROWTH_HOURS = np.array([5, 40, 43, 175, 389, 712, 747, 795, 1299, 1478])
# One number from each example's tables: (table, row, column, value, relative tolerance).
EXPECTED = {
    "modified_weibull": ("tierney_kadane", "sigma", "mean", 245.857996, 1e-6),
    "gompertz_extension": ("order_statistics", 30, "sd", 0.1791, 0.05),
    "interval_weibull": ("estimates", "Lindley, diagonal", "lam", 1.71308526, 1e-6),
    "kumaraswamy_inverse_exponential": ("glass_fibres_bayes", "b", "LINEX(1)", linex_of_b(), 1e-4),
    "modified_extended_exponential": ("comparison", "modified_extended_exponential", "aic", 308.695715, 1e-7),
    "new_distribution": ("comparison", "weibull", "nll", 141.5293, 1e-6),
    "reliability_growth": ("estimates", "b", "estimate", 10 / np.log(1478 / GROWTH_HOURS).sum(), 1e-7),
    # The next five are from R; the two likelihoods are survreg's.
    "accelerated_test": ("comparison", "lognormal regression", "nll", 148.5373, 1e-6),
    "stress_strength": ("estimates", "P(mm10 > mm20)", "estimate", 0.7715072814, 1e-6),
    "competing_risks": ("comparison", "weibull, weibull", "nll", 2305.1853, 1e-7),
    "threshold_cure_mixture": ("cure", "cured", "estimate", 0.3803653837, 1e-6),
    "whole_paper": ("comparison", "weibull", "nll", 141.5293, 1e-6),
    "field_data": ("weibull", "shape", "estimate", 1.05844585, 1e-6),
}


def test_no_example_is_left_out():
    assert {path.stem for path in (ROOT / "examples").glob("*.py")} == {
        *EXPECTED,
        "quickstart",
        "output_folder",
        "power_lindley",  # the README's command runs it
    }


@pytest.mark.slow
@pytest.mark.parametrize("name", EXPECTED)
def test_example(name, tmp_path, monkeypatch):
    run_script(ROOT / "examples" / f"{name}.py", monkeypatch, tmp_path)
    *where, value, tolerance = EXPECTED[name]
    assert cell(tmp_path, *where) == pytest.approx(value, rel=tolerance)
    assert any(tmp_path.glob("*.png")) and any(tmp_path.glob("*.tex"))
    if shutil.which("pdflatex"):
        tables = "\n\n".join(path.read_text() for path in tmp_path.glob("*.tex"))
        (tmp_path / "all.tex").write_text(
            rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{tables}\end{{document}}"
        )
        subprocess.run(
            ["pdflatex", "-halt-on-error", "all.tex"], cwd=tmp_path, capture_output=True, check=True
        )
