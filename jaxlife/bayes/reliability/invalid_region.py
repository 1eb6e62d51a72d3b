"""Find posteriors that spread over values at which a user's formulas give no valid model.

A typed formula may have a negative hazard, say, for some values within its constraints, and still give a finite
likelihood. The formulas are checked at the mode, and at a point on either side of it along each coordinate.
"""

import numpy as np

from jaxlife.bayes.reliability.missed_mass import Survey
from jaxlife.bayes.reliability.modes import log_densities
from jaxlife.core.protocol.checks import Flaw
from jaxlife.maximum.invalid_estimates import flaw_of, suspicious
from jaxlife.numerics.arrays import HostArray

_REACH = 2.5  # the distance of those points in sds, beyond which a normal posterior has 0.6% of its mass
_FALL = 6.0  # a point whose log-density is this far below the mode's has no mass around it, and is ignored


def _probe_points(survey: Survey) -> HostArray:
    """Return the mode and a point towards each edge, in the shape (samples, 1 + edges, dimension)."""
    mode = survey.mode
    steps = _REACH * mode.covariance / mode.sd[..., None]
    return mode.point[:, None] + np.concatenate([0 * steps[:, :1], -steps, steps], axis=1)


def flaws_of(survey: Survey) -> dict[int, Flaw]:
    """Return the first flaw that is found in each posterior, by the position of each sample that has one."""
    problems, points = survey.problems, _probe_points(survey)
    samples, count, dimension = points.shape
    # A batch is screened by a cheap kernel first. For one sample, the full check takes less time than tracing that.
    if problems.is_single:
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
