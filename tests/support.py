"""Reference values and helpers that several test files share."""

import json
import re
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from numpyro.distributions import Gamma, Uniform
from scipy import optimize

import jaxlife as jl
from jaxlife.numerics.runtime import batching as compiling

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


def first_and_slow(cases, count=1):
    """The first few run in the default suite, and the rest with the wide sweeps."""
    cases = list(cases)
    return [*cases[:count], *(pytest.param(case, marks=pytest.mark.slow) for case in cases[count:])]


def product(params):
    return params["a"] * params["lam"]


def target_named(label):
    if match := re.fullmatch(r"([Sh])\((.*)\)", label):
        return {"S": jl.Survival, "h": jl.Hazard}[match[1]](float(match[2]))
    return product if label == "c" else label


def case_data(file):
    lower, upper, count, entry = np.loadtxt(DATA / "cases" / file, delimiter=",", skiprows=1, ndmin=2).T
    return jl.Data(lower, upper, count=count, entry=entry)


def scipy_maximum(loglik, start):
    """The point, the value and the standard errors of a local maximum, without JAX."""
    options = {"xatol": 1e-10, "fatol": 1e-13, "maxiter": 20_000, "maxfev": 20_000}
    with np.errstate(all="ignore"):
        best = optimize.minimize(lambda p: -loglik(*p), start, method="Nelder-Mead", options=options)
    steps = np.diag(1e-4 * np.abs(best.x))
    differences = [
        [sum(a * b * loglik(*(best.x + a * h + b * k)) for a in (1, -1) for b in (1, -1)) for k in steps]
        for h in steps
    ]
    hessian = np.array(differences) / np.outer(2 * np.diag(steps), 2 * np.diag(steps))
    return best.x, -best.fun, np.sqrt(np.diag(np.linalg.inv(-hessian)))


def assert_is_maximum(fit, loglik, start):
    point, value, se = scipy_maximum(loglik, start)
    assert fit.status == "ok" and abs(fit.loglik - value) < 1e-7
    np.testing.assert_allclose((np.array(list(fit.params.values())) - point) / se, 0, atol=1e-4)
    np.testing.assert_allclose(list(fit.se.values()), se, rtol=2e-3)


def rescaled(data, factor):
    return jl.Data(data.lower * factor, data.upper * factor, count=data.count, entry=data.entry * factor)


def columns(data):
    return [column.tolist() for column in (data.lower, data.upper, data.count, data.entry)]


@contextmanager
def quietly():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jl.InferenceWarning)
        yield


@contextmanager
def new_programs():
    """The names of the kernels that are traced meanwhile, with "XLA" before those that it has to compile."""
    names, interpret, jit = [], compiling._interpret, compiling._jit

    def noting(prefix, make):
        return lambda kernel, *rest: names.append(prefix + kernel.__name__) or make(kernel, *rest)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compiling, "_interpret", noting("", interpret))
        patch.setattr(compiling, "_jit", noting("XLA ", jit))
        yield names
