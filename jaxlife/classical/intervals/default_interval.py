"""The default confidence interval: Wald's, on a scale that keeps it inside the target's range.

That fails if an end of the support is estimated, as a threshold is. Its estimate is skewed towards the outermost
failure, which the truth cannot pass, and it drags the other parameters with it. Wald's intervals then cover too seldom
and reach impossible values. So the MLE of each parameter of such a model gets its profile interval, unless the end lies
on that failure and leaves the others regular. Any other estimate of the end gets Wald's interval on the log of its
distance from the failure.
"""

import numpy as np

from jaxlife.classical.intervals import delta
from jaxlife.classical.intervals.profile import Profile
from jaxlife.core.targets import Parameter, Targets, range_of
from jaxlife.maximum.objectives import LogLikelihood
from jaxlife.maximum.optimum import Optimum
from jaxlife.maximum.problems import Problems
from jaxlife.numerics.arrays import HostArray


def _limits(problems: Problems) -> HostArray:
    """Return the range that each sample leaves each parameter, as `MovingSupport.limits` does."""
    support = problems.model.moving_support
    return (
        np.full((len(problems), problems.dimension, 2), np.inf)
        if support is None
        else support.limits(problems.rows)
    )


def is_profiled(problems: Problems, optimum: Optimum) -> HostArray:
    """Return whether the default intervals of each sample's parameters are profile intervals."""
    has_free_end = np.isfinite(_limits(problems)).any(axis=(1, 2))
    return has_free_end & ~optimum.is_on_edge & isinstance(problems.objective, LogLikelihood)


def transformed_interval(
    problems: Problems, optimum: Optimum, targets: Targets, found: delta.Estimates, level: float
) -> tuple[HostArray, HostArray]:
    """Return the lower and the upper ends of the default interval of each estimate that has a standard error."""
    box, limits, by_profile = (
        range_of(problems.model, targets),
        _limits(problems),
        is_profiled(problems, optimum),
    )
    low, high = delta.wald_interval(found, level, box)
    for k, target in enumerate(targets if np.isfinite(limits).any() else ()):
        if not isinstance(target, Parameter):
            continue
        own, has_error = limits[:, problems.model.parameters.index(target.label)], np.isfinite(found.se[:, k])
        if len(samples := np.flatnonzero(has_error & by_profile)):
            low[samples, k], high[samples, k] = (
                Profile.of(problems, optimum, target).interval(level, samples).T
            )
        if len(samples := np.flatnonzero(has_error & ~by_profile & np.isfinite(own).any(axis=1))):
            failure = np.where(np.isfinite(own[:, 1]), own[:, 1], own[:, 0])[samples, None]
            gap = found.value[samples, k, None] - failure
            ends = failure + gap * np.exp(
                delta.normal_score(level) * found.se[samples, k, None] / gap * [-1, 1]
            )
            low[samples, k], high[samples, k] = np.clip(ends, box.sides[k].low, box.sides[k].high).T
    return low, high
