"""Integrate a positive function that is known at a few points, as an exponential between and beyond them.

This estimates how much of a posterior lies far out in a tail, from its height along a path. All arrays are NumPy's. The
rising points `x` and the function's `logs` there lie on the last axis. A row may end early, and its logs are NaN from
there on.
"""

import numpy as np

from jaxlife.numerics.arrays import TINY, HostArray

LEVEL = 1e-8  # a log that falls more slowly than this may be a constant with rounding error
_LOWEST_LOG = -1e300  # stands in for -inf, which would give NaN when subtracted from itself


def at_last(known: HostArray, values: HostArray, back: int = 0) -> HostArray:
    """Return each row's value at its last `known` point, or `back` points before it. Known points come first."""
    index = np.maximum(known.sum(axis=-1, keepdims=True) - 1 - back, 0)
    return np.take_along_axis(np.broadcast_to(values, known.shape), index, axis=-1)[..., 0]


def _log_pieces(left: HostArray, right: HostArray, length: HostArray) -> HostArray:
    """Return the log of the integral over each piece, from the logs at its two ends. An unknown piece gives -inf."""
    change = np.abs(right - left) + TINY
    logs = np.maximum(left, right) + np.log(length * -np.expm1(-change) / change)
    return np.where(np.isnan(logs), -np.inf, logs)


def _log_tail(x: HostArray, logs: HostArray, start: HostArray) -> HostArray:
    """Return the log of the integral beyond both `start` and the last known point, by extending the last piece."""
    known = ~np.isnan(logs)
    end, height = at_last(known, x), at_last(known, logs)
    decay = (at_last(known, logs, 1) - height) / (end - at_last(known, x, 1))
    tail = np.where(decay > LEVEL, height - decay * np.maximum(start - end, 0) - np.log(decay), np.inf)
    return np.where(known[..., 1], tail, -np.inf)


def log_integral_from(x: HostArray, logs: HostArray, start: HostArray) -> HostArray:
    """Return the log of each row's integral from `start` to infinity. It is inf if the last piece does not fall."""
    left, right = np.maximum(x[..., :-1], start[..., None]), x[..., 1:]
    at_left = logs[..., :-1] + np.diff(logs) / np.diff(x) * (left - x[..., :-1])
    pieces = _log_pieces(at_left, logs[..., 1:], right - left)
    top = np.maximum(pieces.max(axis=-1, keepdims=True), _LOWEST_LOG)
    body = top[..., 0] + np.log(np.exp(pieces - top).sum(axis=-1))
    return np.logaddexp(body, _log_tail(x, logs, start))


def log_integrals_onward(x: HostArray, logs: HostArray) -> HostArray:
    """Return the log of an upper bound on the integral from each point to infinity.

    The bound is the largest later piece times the number of points, so it is too high by at most that factor.
    """
    pieces = _log_pieces(logs[..., :-1], logs[..., 1:], np.diff(x))
    pieces = np.concatenate([pieces, _log_tail(x, logs, x[..., 0])[..., None]], axis=-1)
    return np.maximum.accumulate(pieces[..., ::-1], axis=-1)[..., ::-1] + np.log(x.shape[-1])
