"""The page for those who come from elsewhere translates the parameters rightly.

The figures are the MLEs for examples/breast_cancer.csv in years, from flexsurv 2.3.2, survival 3.8-12 and lifelines
0.30.3.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import ROOT

import jaxlife as jl

# For each family: the log-likelihood, and then the other programs' estimates in terms of jaxlife's.
CASES = {
    "exponential": (
        -883.526074,
        lambda rate: [-np.log(rate), rate, 1 / rate],
        [1.9549367, 0.141573437, 7.0634765],
    ),
    "weibull": (
        -873.00233,
        lambda shape, scale: [np.log(scale), 1 / shape, scale**-shape, scale],
        [1.82247278, 0.786460648, 0.0985383401, 6.187164],
    ),
    "lognormal": (-854.610971, lambda mu, sigma: [mu, sigma], [1.52187843, 1.11381457]),
    "loglogistic": (
        -863.673153,
        lambda shape, scale: [np.log(scale), 1 / shape, shape],
        [1.5039456, 0.652537062, 1.532463],
    ),
    "gamma": (-869.425046, lambda shape, rate: [shape, rate], [1.46887626, 0.251551544]),
    "real_gompertz": (-882.197525, lambda shape, rate: [shape, rate], [0.0617312181, 0.124265796]),
    "prentice": (
        -849.804615,
        lambda mu, sigma, q: [mu, np.log(sigma), q],
        [1.17955986, 0.22192196, -0.836327519],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_table_of_parameters(name):
    patients, (loglik, translated, theirs) = pd.read_csv(ROOT / "examples" / "breast_cancer.csv"), CASES[name]
    fit = jl.fit(
        getattr(jl.families, name), jl.Data.right_censored(patients["days"] / 365.25, patients["event"])
    )
    assert fit.loglik == pytest.approx(loglik, abs=1e-5)
    assert_allclose(translated(**fit.params), theirs, rtol=5e-4)  # the tolerance of their optimisers
