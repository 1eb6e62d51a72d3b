"""The posterior of one target for each row of a frame."""

import numpy as np

from jaxlife.bayes.engine import Engine
from jaxlife.bayes.losses.basic import SQUARED_ERROR
from jaxlife.core.target_values import distinct_rows, rows_at
from jaxlife.core.targets import Quantity
from jaxlife.numerics.arrays import HostArray, take

POINTS = 4000  # the most points of the posterior that a prediction uses
_SLAB = 1 << 20  # the most values that are held at once


def columns_of_rows(engine: Engine, rows: Quantity, count: int, level: float) -> dict[str, HostArray]:
    """Return the mean, the sd and the equal-tailed interval of each of the `count` rows of a `Quantity.for_rows`.

    An expansion has no intervals, and must be made for each distinct row in turn.
    """
    rows, place = distinct_rows(rows, count)
    found = np.full((4, place.max() + 1), np.nan)
    if engine.has_distribution:
        points = engine.natural_points(POINTS)
        for part in np.array_split(np.arange(found.shape[1]), 1 + found.shape[1] * len(points) // _SLAB):
            values = rows_at(engine.model, rows, part, points)
            ends = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=1)
            found[:, part] = values.mean(axis=1), values.std(axis=1, ddof=1), *ends
    else:
        for i in range(found.shape[1]):
            answers = engine.answers((take(rows, i),), (SQUARED_ERROR,))
            found[:2, i] = answers.estimate.item(), answers.sd.item()
    return dict(zip(("estimate", "se", "low", "high"), found[:, place], strict=True))
