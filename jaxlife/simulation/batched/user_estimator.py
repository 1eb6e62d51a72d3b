"""A user's own estimator on a batch of samples.

The function is ordinary Python, so it is called on one sample at a time. It returns parameters or targets, with or
without intervals. The targets that it does not give are computed from its parameters for the whole batch.
"""

import threading
from collections.abc import Mapping, Sequence
from concurrent.futures import CancelledError
from contextvars import ContextVar
from typing import Any

import numpy as np

from jaxlife.core.model import BaseModel
from jaxlife.core.protocol.sampling import Experiment
from jaxlife.core.reasons import Reason, first_of, reason_where
from jaxlife.core.status import listing, warn
from jaxlife.core.target_values import values_of
from jaxlife.core.targets import labels_of, parameter_positions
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


# What the function gave on one sample: the estimate and the two ends of the interval, by the name of what they are for.
_Given = dict[str, tuple[float, ...]]
_NOTHING = (np.nan,) * 3


def _numbers(estimator: Estimator, name: str, value: Any) -> tuple[float, ...]:
    """Return one value of the user's dict as an estimate and an interval, with NaN for what is missing."""
    try:
        estimate, low, high = value if np.size(value) > 1 else (value, None, None)
        numbers = tuple(np.nan if x is None else float(np.asarray(x).item()) for x in (estimate, low, high))
    except (TypeError, ValueError):
        numbers = ()
    if not numbers or numbers[1] > numbers[2]:
        raise TypeError(
            f"{estimator!r} must give {name} as a number, or as (estimate, low, high) with low <= high, "
            f"not {value!r:.80}."
        )
    return numbers


def _returned(estimator: Estimator, data: Any) -> Any:
    """Return the user's result on one sample, or the error by which the function declined."""
    try:
        with _ONE_AT_A_TIME:
            if (stopped := STOPPED.get()) is not None and stopped.is_set():
                raise CancelledError
            return estimator.function(data)
    except (ArithmeticError, RuntimeError, ValueError) as error:
        return error


def _given(estimator: Estimator, found: Any, model: BaseModel, labels: Sequence[str]) -> _Given:
    """Return the parameters and targets in one result of the user's function. It is empty if there is no estimate."""
    if found is None or isinstance(found, Exception) or (isinstance(found, float) and np.isnan(found)):
        return {}
    named = (
        {getattr(key, "label", key): value for key, value in found.items()}
        if isinstance(found, Mapping)
        else {}
    )
    if not set(model.parameters) <= set(named) and not set(labels) & set(named):
        others = [label for label in labels if label not in model.parameters]
        raise TypeError(
            f"{estimator!r} must return a dict with {listing(model.parameters)}"
            f"{f', or with any of {listing(labels)}' if others else ''}, not {found!r:.80}."
        )
    return {
        name: _numbers(estimator, name, named[name]) for name in (*model.parameters, *labels) if name in named
    }


def _first_result(estimator: Estimator, experiment: Experiment) -> Any:
    """Return the function's result on the first of a cell's samples on which it raises no error.

    If it raises on all that are tried, so does this.
    """
    rows, errors = experiment.rows(0, _TRIED), []
    for i in range(_TRIED):
        if not isinstance(found := _returned(estimator, experiment.data_of(take(rows, i))), Exception):
            return found
        errors.append(found)
    raise errors[0]


def check_function(
    estimator: Estimator, experiment: Experiment, model: BaseModel, labels: Sequence[str]
) -> None:
    """Try the function before any work is sent out. Warn of a key that may be a misspelt name of a target."""
    given = _given(estimator, found := _first_result(estimator, experiment), model, labels)
    known = {*model.declared.all_bounds, *labels}
    unknown = [key for key in (found if given else ()) if getattr(key, "label", key) not in known]
    if unknown and set(labels) - set(given):
        warn(
            f"{estimator!r} returns {listing(unknown)}, which the study ignores. Its targets are {listing(labels)}."
        )


def probe(
    estimator: Estimator, experiment: Experiment, model: BaseModel, labels: Sequence[str]
) -> list[float]:
    """Return the numbers of the function's first result, which tell a checkpoint whether it has changed.

    The estimates of the parameters come first. The file format needs those alone from a function that gives no more.
    """
    given = _given(estimator, _first_result(estimator, experiment), model, labels)
    rest = [
        x for name, numbers in given.items() for x in numbers[name in model.parameters :] if not np.isnan(x)
    ]
    return [*(given.get(name, _NOTHING)[0] for name in model.parameters), *rest]


def error_on(estimator: Estimator, experiment: Experiment, replicate: int) -> str:
    """Return the error that the user's function raises on one replicate as text, or "" if it raises none."""
    found = _returned(estimator, experiment.data_of(take(experiment.rows(replicate, replicate + 1), 0)))
    return (
        f"{type(found).__name__}: {' '.join(str(found).split()):.300}" if isinstance(found, Exception) else ""
    )


def _from_parameters(batch: Batch, values: HostArray) -> tuple[HostArray, HostArray]:
    """Return the targets at the user's estimates of the parameters, and the reason for each that has no value."""
    model, targets = batch.model, batch.targets
    box = Box.of(list(model.declared.bounds.values()))
    points, positions = box.unconstrained(values), parameter_positions(model, targets)
    estimate = values_of(model, box, targets, points).T if positions is None else values[:, positions]
    is_invalid = np.isnan(points).any(axis=1, keepdims=True) | ~np.isfinite(estimate)
    return estimate, first_of(
        reason_where(np.isnan(values).any(axis=1, keepdims=True), Reason.NO_ESTIMATE),
        reason_where(is_invalid, Reason.OUT_OF_RANGE),
    )


def users_outcomes(estimator: Estimator, batch: Batch) -> Outcomes:
    """Call the user's function on each sample, and return its estimate and interval of each target."""
    model, labels = batch.model, labels_of(batch.targets)
    samples = (batch.experiment.data_of(take(batch.rows, i)) for i in range(len(batch.seeds)))
    found = [_given(estimator, _returned(estimator, data), model, labels) for data in samples]

    def numbers(names: Sequence[str]) -> HostArray:
        return np.array([[given.get(name, _NOTHING) for name in names] for given in found])

    estimate, reason = _from_parameters(batch, numbers(model.parameters)[..., 0])
    is_partial = np.array([[bool(given) and not set(model.parameters) <= set(given)] for given in found])
    reason = np.where(is_partial, Reason.NOT_GIVEN, reason)
    # A whole set of parameters is judged together, and anything else that the function names is taken as it is.
    own, is_parameter = numbers(labels), np.isin(labels, model.parameters)
    is_own = np.array([[label in given for label in labels] for given in found]) & (
        is_partial | ~is_parameter
    )
    own_reason = first_of(
        reason_where(np.isnan(own[..., 0]), Reason.NO_ESTIMATE),
        reason_where(np.isinf(own[..., 0]), Reason.OUT_OF_RANGE),
    )
    reason = np.where(is_own, own_reason, reason)
    estimate = np.where(reason == Reason.NONE, np.where(is_own, own[..., 0], estimate), np.nan)
    interval = np.where(np.isnan(own[..., 1:]).any(axis=-1, keepdims=True), np.nan, own[..., 1:])
    return Outcomes.of(estimate[..., None], interval, reason[..., None])
