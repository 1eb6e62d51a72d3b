"""The parametric bootstrap: refit all the new data sets as one batch."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxlife.classical.delta import Estimates
from jaxlife.core.model import Resamples
from jaxlife.core.status import NOT_CONVERGED, warn
from jaxlife.core.targets import Targets, range_of
from jaxlife.maximum.objectives import Objective
from jaxlife.maximum.optimum import UNBOUNDED, Optimum
from jaxlife.maximum.pilot import PILOT, run_pilot, search
from jaxlife.maximum.problems import Problems
from jaxlife.numerics.arrays import HostArray, concatenate

_SLAB = 1 << 21  # rows held at once
_HARMLESS_LOSS = 0.01  # as a share of the samples


class Bootstrap(NamedTuple):
    objective: Objective
    optimum: Optimum
    measures: list[HostArray]  # one array for each slab

    @property
    def usable(self) -> HostArray:
        """Refits at a finite supremum count too: leaving them out would cut off one tail."""
        return (self.optimum.status != NOT_CONVERGED) & (self.optimum.trend != UNBOUNDED)

    def warn_of_losses(self) -> None:
        if (lost := int(np.sum(~self.usable))) > _HARMLESS_LOSS * len(self.usable):
            warn(
                f"{lost} of {len(self.usable)} bootstrap samples had no estimate and were left out, "
                "so treat this with care."
            )

    def interval(self, targets: Targets, level: float, found: Estimates) -> HostArray:
        """Percentile intervals, shape (targets, 2), for one sample's estimates.

        On the edge of the support an estimate errs to one side, and every refit errs further. So there the
        percentiles are reflected about it.
        """
        if not self.usable.any():
            return np.full((len(targets), 2), np.nan)
        values = self.objective.targets_with_gradients(targets, self.optimum.point[self.usable], False)[0]
        ends = np.nanquantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0, method="inverted_cdf")
        scale = range_of(self.objective.model, targets)
        reflected = scale.natural(2 * scale.unconstrained(found.value) - scale.unconstrained(ends[::-1]))
        return np.where(found.edges > 0, reflected, ends).T


def refit(
    objective: Objective,
    resamples: Resamples,
    like: Any,
    measure: Callable[[list[Any], HostArray], HostArray] | None = None,
) -> Bootstrap:
    """`measure(data sets, their estimates)` may compute more from each slab before it is let go."""
    model = objective.model
    size = max(model.units_in(like) or 0, model.size(model.rows_of([like])))
    optima, measures, pilot = [], [], None
    while slab := list(itertools.islice(resamples.samples, max(1, _SLAB // size))):
        problems = Problems.batch(objective, model.rows_of(slab, like))
        if pilot is None:
            pilot = run_pilot(problems.subset(slice(PILOT)))
        optima.append(search(problems, pilot))
        if measure is not None:
            measures.append(measure(slab, objective.box.natural(optima[-1].point)))
    return Bootstrap(objective, concatenate(optima), measures)


def bootstrap(objective: Objective, point: HostArray, data: Any, replicates: int, seed: int) -> Bootstrap:
    """From the model's own sampler, at the unconstrained estimate `point`."""
    return refit(
        objective, objective.model.resample(objective.params_at(point), data, replicates, seed), data
    )
