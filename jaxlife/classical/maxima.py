"""List the distinct maxima that the climbs of one fit reached.

A search confirms only its best peak. Each of the others is confirmed here in the same way, when the list is asked for,
so that a climb which merely stalled on a plateau is not shown as a maximum.
"""

import numpy as np

from jaxlife.classical.intervals import delta
from jaxlife.core.reasons import Reason
from jaxlife.core.targets import as_targets
from jaxlife.maximum.invalid_estimates import flaw_of
from jaxlife.maximum.optimum import APART, Optimum
from jaxlife.maximum.problems import Problems
from jaxlife.maximum.search import search_locally
from jaxlife.numerics.arrays import HostArray
from jaxlife.numerics.optimisers.newton import Peak

_SAME_HEIGHT = 1e-5


def _is_same(known: Optimum, point: HostArray, value: float) -> bool:
    """Return whether a point belongs to a known maximum. All the points of a ridge, or of a plateau at an end, do."""
    if abs(value - known.value[0]) > _SAME_HEIGHT:
        return False
    is_apart = np.abs(point - known.point[0]) > APART * np.sqrt(np.diagonal(known.covariance[0]))
    is_regular = known.reason[0] == Reason.NONE and not (known.at_end.any() or known.is_on_edge[0])
    return not (is_regular and is_apart.any())


def distinct_maxima(problems: Problems, optimum: Optimum, peaks: Peak) -> list[Optimum]:
    """Return each confirmed maximum of a single fit, the highest first."""
    tried, found = [optimum], [optimum]
    for lane in np.argsort(-peaks.value[0], kind="stable"):
        point, value = peaks.point[0, lane], peaks.value[0, lane]
        if not (peaks.is_finished[0, lane] and np.isfinite(value)) or any(
            _is_same(each, point, value) for each in tried
        ):
            continue
        tried.append(other := search_locally(problems, point)[0])
        if not any(_is_same(each, other.point[0], other.value[0]) for each in found):
            found.append(other)
    sound = [each for each in found if each.reason[0] in (Reason.NONE, Reason.RIDGE)]
    return sorted(
        (each for each in sound if not flaw_of(problems, 0, each.point[0])), key=lambda each: -each.value[0]
    )


def columns_of(problems: Problems, maxima: list[Optimum], is_mle: bool) -> dict[str, HostArray]:
    """Return the parameters and the log-likelihood of each maximum, and for another method its criterion too."""
    model, likelihood = problems.model, problems.of_likelihood()
    values = np.reshape(
        [delta.estimates(problems, each, as_targets(model)).value for each in maxima],
        (-1, problems.dimension),
    )
    heights = np.array([each.value[0] for each in maxima])
    columns = dict(zip(model.parameters, values.T, strict=True))
    if is_mle:
        return columns | {"loglik": heights}
    logliks = np.array([likelihood.values_at(each.point[None]).item() for each in maxima])
    return columns | {"loglik": logliks, "criterion": heights}
