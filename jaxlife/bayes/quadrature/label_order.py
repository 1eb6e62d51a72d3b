"""The prior probability that the labels of a model's mixtures are in order.

The prior is restricted to that order, so a marginal likelihood must divide by this probability. It is 1/2 for each pair
of components whose priors are alike. Otherwise it is an average over points that are spread evenly over the prior.
"""

import numpy as np

from jaxlife.bayes.priors.log_posterior import LogPosterior
from jaxlife.bayes.reliability.missed_mass import Survey
from jaxlife.maximum.climb.label_switching import relabelled
from jaxlife.numerics.arrays import Array, HostArray
from jaxlife.numerics.integration.qmc_normal import even_points
from jaxlife.numerics.runtime.batching import bulk_layout, run, run_lanes

_POINTS = 1 << 16
_OFFSETS = (
    np.sinh(np.linspace(-7.0, 7.0, 4096)) / 2
)  # from the posterior mode, in logs, at which each prior is read
_ALIKE = 1e-8  # two log densities within this are equal


def _along_axes(posterior: LogPosterior, centre: Array, u: Array) -> Array:
    return posterior.along_axes(centre, u)


def _log_prior(posterior: LogPosterior, values: Array) -> Array:
    return posterior.log_prior(values)


def _spread_over_prior(posterior: LogPosterior, mode: HostArray) -> tuple[HostArray, HostArray]:
    """Return unconstrained points that follow the prior of each coordinate, and the log of their density."""
    edges = mode[:, None] + _OFFSETS
    heights = np.nan_to_num(
        run(_along_axes, posterior, mode, (edges[:, 1:] + edges[:, :-1]) / 2), nan=-np.inf, posinf=-np.inf
    )
    masses = np.exp(heights - heights.max(axis=1, keepdims=True)) * np.diff(_OFFSETS)
    cdfs = np.cumsum(np.pad(masses, ((0, 0), (1, 0))), axis=1) / masses.sum(axis=1, keepdims=True)
    points = [np.interp(*each) for each in zip(even_points(_POINTS, len(mode)).T, cdfs, edges, strict=True)]
    cells = [np.searchsorted(own, x).clip(1) - 1 for own, x in zip(edges, points, strict=True)]
    return np.transpose(points), np.take_along_axis(heights, np.array(cells), axis=1).sum(axis=0)


def log_chance_of_order(survey: Survey) -> float:
    """Return the log of that probability for a single posterior. It is 0 for a model without mixtures."""
    posterior, box = survey.posterior, survey.posterior.box
    if posterior.model.mixtures is None:
        return 0.0
    points, log_density = _spread_over_prior(posterior, survey.mode.point[0])
    values, layout = box.natural(points), bulk_layout(1)
    swapped, is_in_order = run_lanes(relabelled, (posterior, None), (values,), layout)
    own, mirrored = (run_lanes(_log_prior, (posterior,), (each,), layout) for each in (values, swapped))
    logs = np.nan_to_num(own + box.log_slope(points).sum(axis=1) - log_density, nan=-np.inf, posinf=-np.inf)
    weight = np.exp(logs - logs.max())
    chance = weight @ is_in_order / weight.sum()
    is_inside = ~np.isnan(box.unconstrained(swapped)).any(axis=1)
    is_alike = np.all((is_inside & ~(np.abs(own - mirrored) > _ALIKE * (1 + np.abs(own))))[np.isfinite(logs)])
    return float(np.round(np.log2(chance)) * np.log(2) if is_alike else np.log(chance))
