"""Inference on lifetime distributions from one formula in JAX.

Make a `Family` from a density, a cdf or a hazard, or take one from `families`, and put the observations in a `Data`.
`fit` then gives classical estimates, `posterior` Bayes estimates, and `simulate` a Monte Carlo study of either.
`Regression`, `Samples`, `CompetingRisks` and `Model` describe larger models for the same functions.

Names are imported at first use, so that `jaxlife --help` does not wait for JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from jaxlife import datasets, families, plots, schemes
    from jaxlife.bayes.losses.basic import Entropy, Linex, Loss, SquaredError
    from jaxlife.bayes.losses.derived import (
        Absolute,
        Balanced,
        DeGroot,
        Precautionary,
        Quadratic,
        SquaredLog,
        WeightedSquared,
    )
    from jaxlife.bayes.mcmc.numpyro_kernel import MetropolisWithinGibbs
    from jaxlife.bayes.posterior import posterior
    from jaxlife.bayes.priors.joint import Jeffreys, Prior
    from jaxlife.bayes.priors.weak import WeakPrior
    from jaxlife.bayes.result import Posterior
    from jaxlife.classical.comparison import compare
    from jaxlife.classical.fitting import fit
    from jaxlife.classical.nested import likelihood_ratio
    from jaxlife.classical.nonparametric import aalen_johansen, describe, kaplan_meier, scaled_ttt, turnbull
    from jaxlife.classical.properties import properties
    from jaxlife.classical.result import Fit
    from jaxlife.core.log_likelihood import log_likelihood
    from jaxlife.core.status import DataError, FamilyError, InferenceWarning, Status
    from jaxlife.core.table import Table
    from jaxlife.core.targets import Parameter, Target
    from jaxlife.families import generators
    from jaxlife.families.splines import spline
    from jaxlife.lifetimes.average import Average
    from jaxlife.lifetimes.data import Data
    from jaxlife.lifetimes.distribution import Distribution
    from jaxlife.lifetimes.expectations import Expectation, Lorenz, TailMean
    from jaxlife.lifetimes.family import Family
    from jaxlife.lifetimes.shape_targets import (
        Extropy,
        Gini,
        Kurtosis,
        MeanResidualLife,
        Mode,
        Moment,
        Renyi,
        RestrictedMean,
        ReversedHazard,
        Shannon,
        Skewness,
        Tsallis,
        Variance,
        Variation,
    )
    from jaxlife.lifetimes.targets import Density, Hazard, Mean, Quantile, Survival
    from jaxlife.models.loglik.declared import Model
    from jaxlife.models.multi.competing_risks import CompetingRisks
    from jaxlife.models.multi.samples import Samples
    from jaxlife.models.multi.targets import Incidence, StressStrength
    from jaxlife.models.regression.declared import Regression
    from jaxlife.planning.allocation import optimal_allocation
    from jaxlife.planning.demonstration import demonstration
    from jaxlife.planning.plans import optimal_removals, plan
    from jaxlife.reader.read_data import read_data
    from jaxlife.reports.paper.build import paper
    from jaxlife.simulation.estimators import Bayes, Classical, Estimator
    from jaxlife.simulation.results.study import Study, load_study
    from jaxlife.simulation.simulate import simulate

# Where `__getattr__` finds each public name: first the subpackages and modules, and then the names within modules.
_MODULES = {
    "datasets": "jaxlife.datasets",
    "families": "jaxlife.families",
    "generators": "jaxlife.families.generators",
    "plots": "jaxlife.plots",
    "schemes": "jaxlife.schemes",
}
_NAMES = {
    "reports.paper.build": ["paper"],
    "lifetimes.expectations": ["Expectation", "TailMean", "Lorenz"],
    "planning.allocation": ["optimal_allocation"],
    "planning.demonstration": ["demonstration"],
    "bayes.priors.weak": ["WeakPrior"],
    "families.splines": ["spline"],
    "lifetimes.average": ["Average"],
    "bayes.losses.derived": [
        "Absolute",
        "Balanced",
        "DeGroot",
        "Precautionary",
        "Quadratic",
        "SquaredLog",
        "WeightedSquared",
    ],
    "bayes.priors.joint": ["Jeffreys", "Prior"],
    "classical.properties": ["properties"],
    "lifetimes.shape_targets": [
        "Moment",
        "Variance",
        "Mode",
        "Gini",
        "Tsallis",
        "Extropy",
        "Kurtosis",
        "MeanResidualLife",
        "Renyi",
        "RestrictedMean",
        "ReversedHazard",
        "Shannon",
        "Skewness",
        "Variation",
    ],
    "planning.plans": ["optimal_removals", "plan"],
    "bayes.posterior": ["posterior"],
    "bayes.losses.basic": ["Entropy", "Linex", "Loss", "SquaredError"],
    "bayes.mcmc.numpyro_kernel": ["MetropolisWithinGibbs"],
    "bayes.result": ["Posterior"],
    "classical.comparison": ["compare"],
    "classical.fitting": ["fit"],
    "classical.nonparametric": ["aalen_johansen", "describe", "kaplan_meier", "scaled_ttt", "turnbull"],
    "classical.result": ["Fit"],
    "reader.read_data": ["read_data"],
    "lifetimes.data": ["Data"],
    "lifetimes.distribution": ["Distribution"],
    "lifetimes.family": ["Family"],
    "core.log_likelihood": ["log_likelihood"],
    "core.targets": ["Parameter", "Target"],
    "models.loglik.declared": ["Model"],
    "models.regression.declared": ["Regression"],
    "models.multi.competing_risks": ["CompetingRisks"],
    "models.multi.samples": ["Samples"],
    "models.multi.targets": ["Incidence", "StressStrength"],
    "classical.nested": ["likelihood_ratio"],
    "core.status": ["DataError", "FamilyError", "InferenceWarning", "Status"],
    "core.table": ["Table"],
    "lifetimes.targets": ["Density", "Hazard", "Mean", "Quantile", "Survival"],
    "simulation.simulate": ["simulate"],
    "simulation.estimators": ["Bayes", "Classical", "Estimator"],
    "simulation.results.study": ["Study", "load_study"],
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names}

__all__ = [
    "Absolute",
    "Average",
    "Balanced",
    "Bayes",
    "Classical",
    "CompetingRisks",
    "Data",
    "DataError",
    "DeGroot",
    "Density",
    "Distribution",
    "Entropy",
    "Estimator",
    "Expectation",
    "Extropy",
    "Family",
    "FamilyError",
    "Fit",
    "Gini",
    "Hazard",
    "Incidence",
    "InferenceWarning",
    "Jeffreys",
    "Kurtosis",
    "Linex",
    "Lorenz",
    "Loss",
    "Mean",
    "MeanResidualLife",
    "MetropolisWithinGibbs",
    "Mode",
    "Model",
    "Moment",
    "Parameter",
    "Posterior",
    "Precautionary",
    "Prior",
    "Quadratic",
    "Quantile",
    "Regression",
    "Renyi",
    "RestrictedMean",
    "ReversedHazard",
    "Samples",
    "Shannon",
    "Skewness",
    "SquaredError",
    "SquaredLog",
    "Status",
    "StressStrength",
    "Study",
    "Survival",
    "Table",
    "TailMean",
    "Target",
    "Tsallis",
    "Variance",
    "Variation",
    "WeakPrior",
    "WeightedSquared",
    "aalen_johansen",
    "compare",
    "datasets",
    "demonstration",
    "describe",
    "families",
    "fit",
    "generators",
    "kaplan_meier",
    "likelihood_ratio",
    "load_study",
    "log_likelihood",
    "optimal_allocation",
    "optimal_removals",
    "paper",
    "plan",
    "plots",
    "posterior",
    "properties",
    "read_data",
    "scaled_ttt",
    "schemes",
    "simulate",
    "spline",
    "turnbull",
]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        value = importlib.import_module(_MODULES[name])
    elif name in _HOMES:
        value = getattr(importlib.import_module(f"jaxlife.{_HOMES[name]}"), name)
    else:
        raise AttributeError(f"module 'jaxlife' has no attribute {name!r}")
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
