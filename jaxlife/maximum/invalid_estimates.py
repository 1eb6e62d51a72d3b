"""Find the samples of a batch at whose estimates a user's formulas give no valid model.

A typed formula may have a negative hazard, say, for some values within the parameters' ranges. The model's full check
is slow and takes one sample at a time, so a cheap kernel first clears most of the batch.
"""

import numpy as np

from jaxlife.core.protocol.checks import Flaw
from jaxlife.core.protocol.likelihood import AnyRows
from jaxlife.maximum.objectives import Objective
from jaxlife.maximum.problems import Problems
from jaxlife.numerics.arrays import Array, HostArray, take


def _may_be_flawed(objective: Objective, rows: AnyRows, values: Array) -> Array | bool:
    return objective.model.checks.may_be_flawed(objective.model.params(values), rows)


def suspicious(problems: Problems, samples: HostArray, points: HostArray) -> HostArray:
    """Return whether the model may be invalid at each lane's unconstrained point, by a cheap screen."""
    if not problems.model.checks.has_flaws or len(samples) == 0:
        return np.zeros(len(samples), bool)
    cheapest = problems.of_likelihood().paths[0]
    return cheapest.run(_may_be_flawed, samples, problems.objective.box.natural(points))


def flaw_of(problems: Problems, sample: int, point: HostArray) -> Flaw | None:
    """Return what makes the model invalid for one sample at an unconstrained point, or None if it is valid."""
    return problems.model.checks.flaw_at(problems.objective.params_at(point), take(problems.rows, sample))


def are_flawed(problems: Problems, samples: HostArray, points: HostArray) -> HostArray:
    """Return whether the model is invalid at each lane's point. Only `suspicious` lanes get the full check."""
    found = suspicious(problems, samples, points)
    for lane in np.flatnonzero(found):
        found[lane] = flaw_of(problems, samples[lane], points[lane]) is not None
    return found
