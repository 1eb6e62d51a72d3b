"""The information criteria DIC and WAIC, from points of a posterior, which are rows of natural values.

With D the deviance, -2 log L, and l_i the log-likelihood of unit i, and with moments taken over the posterior,

    DIC  = E[D] + p,                        where p = E[D] - D(E[parameters]),
    WAIC = -2 (sum_i log E[exp(l_i)] - p),  where p = sum_i Var[l_i].

In each, p is the effective number of parameters. DIC is due to Spiegelhalter et al. (2002), and WAIC to Watanabe
(2010).
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxlife.core.model import BaseModel, observations_of
from jaxlife.core.protocol.likelihood import AnyRows
from jaxlife.core.protocol.pointwise import Observations
from jaxlife.core.status import NotAvailableError
from jaxlife.numerics.arrays import Array, HostArray, take
from jaxlife.numerics.runtime.batching import bulk_layout, run_lanes

_SLAB = 1 << 22  # the most terms of the log-likelihood that are in memory at once


class InformationCriterion(NamedTuple):
    """The value of DIC or WAIC, with its effective number of parameters. On this deviance scale, smaller is better."""

    value: float
    effective_parameters: float


def _pointwise(model: BaseModel, rows: AnyRows, values: Array) -> Array:
    assert model.pointwise is not None
    return model.pointwise.of_observations(model.params(values), rows)


def _total(model: BaseModel, rows: AnyRows, values: Array) -> Array:
    return model.loglik(model.params(values), rows)


def pointwise_slabs(model: BaseModel, points: HostArray, observed: Observations) -> Iterator[HostArray]:
    """Yield the log-likelihood of one unit of each observation, in slabs of shape (some points, observations)."""
    size = len(observed.units)
    step = max(1, _SLAB // size)
    for start in range(0, len(points), step):
        yield np.asarray(
            run_lanes(_pointwise, (model, observed.rows), (points[start : start + step],), bulk_layout(size))
        )


def _logliks(model: BaseModel, points: HostArray, data: Any) -> HostArray:
    """Return the log-likelihood of the data at each point."""
    if (observed := observations_of(model, data)) is not None:  # so that DIC and WAIC share one program
        return np.concatenate([slab @ observed.units for slab in pointwise_slabs(model, points, observed)])
    rows = model.rows_of([data])
    return np.asarray(
        run_lanes(_total, (model, take(rows, 0)), (points,), bulk_layout(model.fast_path.size(rows)))
    )


def dic(model: BaseModel, points: HostArray, data: Any) -> InformationCriterion:
    """Return the deviance information criterion, with the mean of the natural `points` plugged in."""
    deviance_at_mean = -2 * _logliks(model, points.mean(axis=0)[None], data).item()
    mean_deviance = -2 * float(_logliks(model, points, data).mean())
    effective_parameters = mean_deviance - deviance_at_mean
    return InformationCriterion(mean_deviance + effective_parameters, effective_parameters)


def waic(model: BaseModel, points: HostArray, data: Any) -> InformationCriterion:
    """Return WAIC. Raise a `NotAvailableError` if the model has no log-likelihood term for each observation."""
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
