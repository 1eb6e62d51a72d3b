"""Find posteriors that spread over values at which a user's formulas give no valid model."""

import numpy as np

from jaxlife.bayes.reliability.missed_mass import Survey
from jaxlife.bayes.reliability.modes import log_densities
from jaxlife.core.protocol.checks import Flaw
from jaxlife.maximum.invalid_estimates import flaw_of, suspicious
from jaxlife.numerics.arrays import HostArray

_REACH = 2.5  # sds along each coordinate, beyond which a normal posterior has 0.6%
_FALL = 6.0  # of the log-density from the mode; a point below that has no mass around it


def _probe_points(survey: Survey) -> HostArray:
    """Shape (samples, 1 + edges, dimension): the mode, and a point towards each edge."""
    mode = survey.mode
    steps = _REACH * mode.covariance / mode.sd[..., None]
    return mode.point[:, None] + np.concatenate([0 * steps[:, :1], -steps, steps], axis=1)


def flaws_of(survey: Survey) -> dict[int, Flaw]:
    """By the number of each sample that has one."""
    problems, points = survey.problems, _probe_points(survey)
    samples, count, dimension = points.shape
    if problems.is_single:  # the full check of one sample takes less time than tracing the screen
        is_suspect = np.full((samples, count), problems.model.checks.has_flaws)
    else:
        lanes = np.repeat(np.arange(samples), count), points.reshape(-1, dimension)
        is_suspect = suspicious(problems, *lanes).reshape(samples, count)
    if len(index := np.flatnonzero(is_suspect.any(axis=1))):
        heights = log_densities(problems.subset(index), points[index])
        is_suspect[index] &= heights > heights[:, :1] - _FALL
    found: dict[int, Flaw] = {}
    for sample, probe in zip(*np.nonzero(is_suspect), strict=True):
        if sample not in found and (flaw := flaw_of(problems, int(sample), points[sample, probe])):
            found[int(sample)] = flaw
    return found
