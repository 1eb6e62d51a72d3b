"""DIC, WAIC and the terms of the log-likelihood, from points of a posterior. Points are rows of natural values."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxlife.core.model import BaseModel, observations_of
from jaxlife.core.protocol.likelihood import AnyRows
from jaxlife.core.protocol.pointwise import Observations
from jaxlife.core.status import NotAvailableError
from jaxlife.numerics.arrays import Array, HostArray, take
from jaxlife.numerics.runtime.batching import bulk_layout, run_lanes

_SLAB = 1 << 22  # terms held at once


class InformationCriterion(NamedTuple):
    """On the deviance scale, where smaller is better."""

    value: float
    effective_parameters: float


def _pointwise(model: BaseModel, rows: AnyRows, values: Array) -> Array:
    assert model.pointwise is not None
    return model.pointwise.of_observations(model.params(values), rows)


def _total(model: BaseModel, rows: AnyRows, values: Array) -> Array:
    return model.loglik(model.params(values), rows)


def pointwise_slabs(model: BaseModel, points: HostArray, observed: Observations) -> Iterator[HostArray]:
    """The log-likelihood of one unit of each observation, in slabs of shape (points, observations)."""
    size = len(observed.units)
    step = max(1, _SLAB // size)
    for start in range(0, len(points), step):
        yield np.asarray(
            run_lanes(_pointwise, (model, observed.rows), (points[start : start + step],), bulk_layout(size))
        )


def _logliks(model: BaseModel, points: HostArray, data: Any) -> HostArray:
    if (observed := observations_of(model, data)) is not None:  # by the kernel that WAIC shares
        return np.concatenate([slab @ observed.units for slab in pointwise_slabs(model, points, observed)])
    rows = model.rows_of([data])
    return np.asarray(
        run_lanes(_total, (model, take(rows, 0)), (points,), bulk_layout(model.fast_path.size(rows)))
    )


def dic(model: BaseModel, points: HostArray, data: Any) -> InformationCriterion:
    deviance_at_mean = -2 * _logliks(model, points.mean(axis=0)[None], data).item()
    mean_deviance = -2 * float(_logliks(model, points, data).mean())
    effective_parameters = mean_deviance - deviance_at_mean
    return InformationCriterion(mean_deviance + effective_parameters, effective_parameters)


def waic(model: BaseModel, points: HostArray, data: Any) -> InformationCriterion:
    if (observed := observations_of(model, data)) is None:
        raise NotAvailableError(
            f"WAIC needs a term for each observation, and the loglik of {model.name} returns only their sum. "
            "Return the terms, or use DIC."
        )
    size, count = len(observed.units), len(points)
    log_sum, first, second = np.full(size, -np.inf), np.zeros(size), np.zeros(size)
    for slab in pointwise_slabs(model, points, observed):
        log_sum = np.logaddexp(log_sum, np.logaddexp.reduce(slab, axis=0))
        first, second = first + slab.sum(axis=0), second + np.sum(slab**2, axis=0)
    log_predictive_density = (log_sum - np.log(count)) @ observed.units
    penalty = (second - first**2 / count) / (count - 1) @ observed.units
    return InformationCriterion(float(-2 * (log_predictive_density - penalty)), float(penalty))
