"""A user's own estimator on a batch of samples.

The function is ordinary Python, so it is called on one sample at a time. It returns the parameters, and the targets are
then computed from those for the whole batch.
"""

import threading
from collections.abc import Mapping
from concurrent.futures import CancelledError
from contextvars import ContextVar
from typing import Any

import numpy as np

from jaxlife.core.model import BaseModel
from jaxlife.core.protocol.sampling import Experiment
from jaxlife.core.reasons import Reason, first_of, reason_where
from jaxlife.core.status import listing
from jaxlife.core.target_values import values_of
from jaxlife.core.targets import parameter_positions
from jaxlife.numerics.arrays import HostArray, take
from jaxlife.numerics.transforms import Box
from jaxlife.simulation.batched.batch import Batch
from jaxlife.simulation.estimators import Estimator
from jaxlife.simulation.outcomes import Outcomes

_ONE_AT_A_TIME = threading.RLock()  # chunks run in threads, and a user's code need not be thread-safe
# A function that raises an error on each of this many samples is taken to have a bug, and not just to lack estimates.
_TRIED = 20
# Set once a study has been interrupted or has failed, so that its threads do not work through their chunks first.
STOPPED: ContextVar[threading.Event | None] = ContextVar("stopped", default=None)


def _values(estimator: Estimator, model: BaseModel, data: Any) -> HostArray | Exception:
    """Return the user's estimates of the parameters on one sample, or the error by which the function declined."""
    try:
        with _ONE_AT_A_TIME:
            if (stopped := STOPPED.get()) is not None and stopped.is_set():
                raise CancelledError
            found = estimator.function(data)
    except (ArithmeticError, RuntimeError, ValueError) as error:
        return error
    if found is None:
        return np.full(len(model.parameters), np.nan)
    if not isinstance(found, Mapping) or not set(model.parameters) <= set(found):
        raise TypeError(
            f"{estimator!r} must return a dict with {listing(model.parameters)}, not {found!r:.80}."
        )
    return np.array([float(found[name]) for name in model.parameters])


def first_estimate(estimator: Estimator, experiment: Experiment, model: BaseModel) -> HostArray:
    """Return the parameters from the first of a cell's samples on which the user's function raises no error.

    If it raises on all that are tried, so does this. That checks the function before any work is sent out, and the
    values tell a checkpoint whether the function has changed.
    """
    rows, errors = experiment.rows(0, _TRIED), []
    for i in range(_TRIED):
        if not isinstance(found := _values(estimator, model, experiment.data_of(take(rows, i))), Exception):
            return found
        errors.append(found)
    raise errors[0]


def error_on(estimator: Estimator, experiment: Experiment, model: BaseModel, replicate: int) -> str:
    """Return the error that the user's function raises on one replicate as text, or "" if it raises none."""
    found = _values(estimator, model, experiment.data_of(take(experiment.rows(replicate, replicate + 1), 0)))
    return (
        f"{type(found).__name__}: {' '.join(str(found).split()):.300}" if isinstance(found, Exception) else ""
    )


def users_outcomes(estimator: Estimator, batch: Batch) -> Outcomes:
    """Call the user's function on each sample, and return the targets at the values that it gives."""
    model, targets = batch.model, batch.targets
    samples = [batch.experiment.data_of(take(batch.rows, i)) for i in range(len(batch.seeds))]
    found = (_values(estimator, model, data) for data in samples)
    values = np.array(
        [np.full(len(model.parameters), np.nan) if isinstance(each, Exception) else each for each in found]
    )
    box = Box.of(list(model.declared.bounds.values()))
    points, positions = box.unconstrained(values), parameter_positions(model, targets)
    estimate = values_of(model, box, targets, points).T if positions is None else values[:, positions]
    is_invalid = np.isnan(points).any(axis=1, keepdims=True) | ~np.isfinite(estimate)
    reason = first_of(
        reason_where(np.isnan(values).any(axis=1, keepdims=True), Reason.NO_ESTIMATE),
        reason_where(is_invalid, Reason.OUT_OF_RANGE),
    )
    estimate = np.where(reason == Reason.NONE, estimate, np.nan)
    return Outcomes.of(estimate[..., None], np.full((*estimate.shape, 2), np.nan), reason[..., None])
