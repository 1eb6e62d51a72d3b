"""The computations of a paper, each as one expression in public calls.

A step's arguments name the settings and the earlier steps that it needs. Its own name is that of its result, and of the
file that holds it. `script` copies the expression after each `return` into `reproduce.py`, so the script cannot differ
from what was run. For that reason a step has no other statement, and uses `jl`, `np`, `panels` and its arguments.
"""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

import jaxlife as jl

ParameterValues = dict[str, float]
Settings = dict[str, Any]


def panels(rows: int = 1, columns: int = 1, size: tuple[float, float] = (4.6, 3.4)) -> Any:
    """Return the axes of a new figure. `size` is that of each panel, in inches."""
    return Figure((columns * size[0], rows * size[1]), layout="constrained").subplots(rows, columns)


def densities(family: jl.Family, shapes: list[ParameterValues], span: tuple[float, float]) -> Any:
    """Draw the density at each set of values."""
    return jl.plots.shapes(family, shapes, "pdf", times=np.linspace(*span, 402)[1:-1], ax=panels())


def hazards(family: jl.Family, shapes: list[ParameterValues], span: tuple[float, float]) -> Any:
    """Draw the hazard at each set of values."""
    return jl.plots.shapes(family, shapes, "hazard", times=np.linspace(*span, 402)[1:-1], ax=panels())


def properties(family: jl.Family, shapes: list[ParameterValues]) -> jl.Table:
    """Tabulate the moments and the like at each set of values."""
    return jl.properties(
        family,
        shapes,
        [
            jl.Mean(),
            jl.Quantile(0.5).named("median"),
            jl.Mode(),
            jl.Variance(),
            jl.Skewness(),
            jl.Kurtosis(),
            jl.Shannon(),
        ],
    )


def description(data: jl.Data) -> jl.Table:
    """Describe the data in one row."""
    return jl.Table([jl.describe(data)])


def ttt(data: jl.Data) -> Any:
    """Draw the total time on test."""
    return jl.plots.ttt(data, ax=panels())


def fit(family: jl.Family, data: jl.Data) -> jl.Fit:
    """Fit the family by maximum likelihood."""
    return jl.fit(family, data)


def estimates(fit: jl.Fit) -> jl.Table:
    """Tabulate the estimates with their profile intervals."""
    return fit.summary(method="profile")


def comparison(family: jl.Family, rivals: dict[str, jl.Family], data: jl.Data) -> jl.Table:
    """Compare the family with its rivals."""
    return jl.compare({family.name: family} | rivals, data, full=True)


def goodness_of_fit(fit: jl.Fit, seed: int) -> jl.Table:
    """Test the fit against simulated samples."""
    return fit.gof(replicates=500, seed=seed)


def fitted_density(fit: jl.Fit, comparison: Any, drawn: list[str]) -> Any:
    """Draw the best fitted densities over the data."""
    return jl.plots.fitted([fit, *(comparison.fits[name] for name in drawn)], "pdf", ax=panels())


def fitted_survival(fit: jl.Fit, comparison: Any, drawn: list[str]) -> Any:
    """Draw the best fitted survival curves over the data."""
    return jl.plots.fitted([fit, *(comparison.fits[name] for name in drawn)], "sf", ax=panels())


def pp(fit: jl.Fit) -> Any:
    """Draw the P-P plot of the family."""
    return jl.plots.pp(fit, ax=panels())


def profiles(fit: jl.Fit, family: jl.Family) -> list[Any]:
    """Draw the profile likelihood of each parameter."""
    return [jl.plots.profile(fit, name, ax=panels(size=(3.2, 2.6))) for name in family.parameters]


def posterior(family: jl.Family, data: jl.Data, priors: Any, sampler: Settings, seed: int) -> jl.Posterior:
    """Sample the posterior of the data."""
    return jl.posterior(family, data, priors, seed=seed, **sampler)


def posterior_summary(posterior: jl.Posterior) -> jl.Table:
    """Tabulate the posterior of each parameter."""
    return posterior.summary()


def bayes_estimates(posterior: jl.Posterior, losses: list[jl.Loss]) -> jl.Table:
    """Tabulate the Bayes estimates under each loss."""
    return posterior.estimates(None, losses)


def diagnostics(posterior: jl.Posterior) -> jl.Table:
    """Tabulate the diagnostics of the chains."""
    return posterior.diagnostics()


def chains(posterior: jl.Posterior, family: jl.Family) -> Any:
    """Draw the diagnostics of the chains."""
    return jl.plots.diagnostics(posterior, ax=panels(len(family.parameters), 3, (2.8, 1.9)))


def classical(family: jl.Family, methods: list[str], design: Settings) -> jl.Study:
    """Run the study of the classical estimators."""
    return jl.simulate(
        family, estimators={method.upper(): jl.Classical(method) for method in methods}, **design
    )


def study(classical: jl.Study) -> jl.Table:
    """Tabulate the measures of the classical study."""
    return classical.table(["rmse", "mae", "relative_error"])


def ranks(classical: jl.Study) -> jl.Table:
    """Rank the estimators of the classical study."""
    return classical.ranks(["bias", "mse", "relative_error"])


def study_failures(classical: jl.Study) -> jl.Table:
    """Count why replicates of the classical study failed."""
    return classical.reasons()


def bayes(
    family: jl.Family, priors: Any, losses: list[jl.Loss], in_study: Settings, design: Settings
) -> jl.Study:
    """Run the study of the Bayes estimators."""
    return jl.simulate(family, estimators={"Bayes": jl.Bayes(priors, losses=losses, **in_study)}, **design)


def bayes_study(bayes: jl.Study) -> jl.Table:
    """Tabulate the measures of the Bayes study."""
    return bayes.table(["risk"])


def bayes_study_failures(bayes: jl.Study) -> jl.Table:
    """Count why replicates of the Bayes study were flagged."""
    return bayes.reasons()
