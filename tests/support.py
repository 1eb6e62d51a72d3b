"""Reference values and helpers that several test files share."""

import json
import re
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from numpyro.distributions import Gamma, Uniform

import jaxlife as jl

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
REFERENCE = json.loads((DATA / "reference.json").read_text())
CASES = json.loads((DATA / "cases.json").read_text())

MODIFIED_WEIBULL = jl.families.modified_weibull.fix(alpha=0.1, beta=1)
VAGUE = {"p": Gamma(1e-4, 1e-4), "sigma": Gamma(1e-4, 1e-4)}
_MEXED_PRIORS = {"alpha": Gamma(2, 4), "lam": Gamma(2, 20), "beta": Gamma(2, 200)}
MODELS = {
    "guinea_pigs": (MODIFIED_WEIBULL, jl.datasets.guinea_pigs(), VAGUE),
    "interval_weibull": (
        jl.families.weibull_power,
        jl.datasets.interval_weibull(),
        {"lam": Gamma(2, 1), "alpha": Gamma(3, 2)},
    ),
    "air_conditioning": (
        jl.families.modified_extended_exponential,
        jl.datasets.air_conditioning(),
        _MEXED_PRIORS,
    ),
    "mexed_simulated": (
        jl.families.modified_extended_exponential,
        jl.datasets.mexed_simulated(),
        _MEXED_PRIORS,
    ),
    "kumaraswamy": (
        jl.families.kumaraswamy_inverse_exponential,
        jl.datasets.carbon_fibres(),
        {"a": Gamma(2, 1), "b": Gamma(2, 0.2), "lam": Gamma(2, 1)},
    ),
    "gompertz": (
        jl.families.gompertz_extension,
        jl.datasets.carbon_fibres(),
        {"alpha": Uniform(0, 10), "lam": Gamma(1, 0.01), "theta": Gamma(0.001, 0.001)},
    ),
}


def product(params):
    return params["a"] * params["lam"]


def target_named(label):
    if match := re.fullmatch(r"([Sh])\((.*)\)", label):
        return {"S": jl.Survival, "h": jl.Hazard}[match[1]](float(match[2]))
    return product if label == "c" else label


def case_data(file):
    lower, upper, count, entry = np.loadtxt(DATA / "cases" / file, delimiter=",", skiprows=1, ndmin=2).T
    return jl.Data(lower, upper, count=count, entry=entry)


def rescaled(data, factor):
    return jl.Data(data.lower * factor, data.upper * factor, count=data.count, entry=data.entry * factor)


def columns(data):
    return [column.tolist() for column in (data.lower, data.upper, data.count, data.entry)]


@contextmanager
def quietly():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jl.InferenceWarning)
        yield
