"""Turn lifetime data with causes into the rows that the kernels of competing risks take.

The likelihood of a survivor, or of an exact failure of known cause, *factorises* into one term for each cause: that
cause either struck at this time or had not struck yet. Any other failure, which is masked or known only to an interval,
has the likelihood of the first failure. If its cause is known, that is multiplied by the probability of the cause given
a failure in the interval.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxlife.core.status import DataError
from jaxlife.lifetimes.covariates_causes import MASKED, NO_CAUSE
from jaxlife.lifetimes.data import Data, changed, has_horizon, weighted_count
from jaxlife.lifetimes.likelihood.blocks import (
    FOR_ONE_SAMPLE,
    Block,
    Rows,
    TiedRows,
    distinct_rows,
    stack,
    thin,
)
from jaxlife.numerics.arrays import Array, HostArray, take
from jaxlife.numerics.transforms import Bounds

_LEAST_INTERVALS = 8  # the step in which intervals are padded, which is small as each costs a quadrature
_COARSE_INTERVALS = 64  # the intervals of each cause in the coarse sample on which the multistart begins


class Attributed(NamedTuple):
    """The intervals that hold failures of known cause, with the number of failures from each cause."""

    lower: Array
    upper: Array
    weight: Array  # (intervals, causes)


class RiskRows(NamedTuple):
    """The rows of a competing-risks model, for one sample or a batch."""

    own: tuple[Rows, ...]  # for each cause, the rows that factorise
    first: Rows  # the rows that do not factorise, for the law of the first failure
    attributed: Attributed | None  # those failures in `first` whose cause is known, if there are any


def seen_by(data: Data, label: str) -> Data:
    """Return the data as one cause sees them, with failures from the other causes as right-censored.

    That is exact for the rows that factorise. A masked failure counts as this cause's own.
    """
    is_own = (data.cause == label) | (data.cause == MASKED)
    return changed(data, upper=np.where(is_own, data.upper, np.inf), cause=None)


def factorises(data: Data) -> HostArray:
    """Return for each row whether it is a survivor or an exact failure of known cause."""
    return (data.cause == NO_CAUSE) | ((data.lower == data.upper) & (data.cause != MASKED))


def _own(data: Data, label: str, support: Bounds) -> Rows:
    """Return one cause's rows: those that factorise, and the late entries of all units, which always do."""
    rows = distinct_rows(changed(seen_by(data, label), count=data.count * factorises(data)), support)
    return rows.observed()._replace(entry=distinct_rows(data, support).entry if data.entry.any() else None)


def _first(data: Data, support: Bounds) -> Rows:
    """Return the rows that do not factorise. They include the horizons, which bound the first failure of any cause."""
    rows = distinct_rows(changed(data, count=data.count * ~factorises(data)), support).observed()
    whole = distinct_rows(data, support) if has_horizon(data) else Rows()
    return rows._replace(horizon=whole.horizon, window=whole.window)


def _attributed(data: Data, labels: Sequence[str]) -> Attributed:
    assert data.cause is not None
    rows = ~factorises(data) & (data.cause != MASKED) & (data.count > 0)
    # An interval is packed into one complex number, so that np.unique can merge equal ones.
    ends, position = np.unique(
        (np.maximum(data.lower, data.entry)[rows] + 1j * data.upper[rows]), return_inverse=True
    )
    weight = [
        np.bincount(position, (weighted_count(data) * (data.cause == label))[rows], len(ends))
        for label in labels
    ]
    return Attributed(ends.real, ends.imag, np.stack(weight, axis=1))


def _stacked(samples: list[Attributed], least: Attributed) -> Attributed | None:
    """Pad the samples' intervals to one length, at least that of `least`, and stack them.

    Return None if all are empty.
    """
    longest = max([*samples, least], key=lambda each: len(each.lower))
    if len(longest.lower) == 0:
        return None
    size = FOR_ONE_SAMPLE._replace(least_step=_LEAST_INTERVALS).size_for(len(longest.lower))

    def padded(own: Attributed) -> Attributed:
        spare = size - len(own.lower)
        lower, upper = (
            np.append(mine, np.full(spare, any_end[0]))
            for mine, any_end in zip(own[:2], longest[:2], strict=True)
        )
        return Attributed(lower, upper, np.pad(own.weight, [(0, spare), (0, 0)]))

    return Attributed(*map(np.stack, zip(*map(padded, samples), strict=True)))


def thinned(seen: Attributed | None) -> Attributed | None:
    """Return a few intervals for each cause that stand in for the many of a batch of one sample.

    If there are few already, return `seen` itself.
    """
    if seen is None or seen.lower.shape[-1] <= 2 * _COARSE_INTERVALS * seen.weight.shape[-1]:
        return seen
    lower, upper, weight = take(seen, 0)
    parts = []
    for column, is_cause in zip(weight.T, np.eye(weight.shape[1]), strict=True):
        if column.any():
            block = thin(Block(lower[column > 0], column[column > 0], upper[column > 0]), _COARSE_INTERVALS)
            parts.append((block.time, block.upper, np.outer(block.weight, is_cause)))
    few = Attributed(*map(np.concatenate, zip(*parts, strict=True)))
    return _stacked([few], few)


def risk_rows(samples: Sequence[Data], like: Data | None, labels: Sequence[str], support: Bounds) -> RiskRows:
    """Return the rows of a batch of data sets with causes, padded to at least the shapes that `like` needs."""
    like = like or samples[0]
    own = tuple(
        stack([_own(data, label, support) for data in samples], _own(like, label, support))
        for label in labels
    )
    first = stack([_first(data, support) for data in samples], _first(like, support))
    return RiskRows(
        own, first, _stacked([_attributed(data, labels) for data in samples], _attributed(like, labels))
    )


def _in_cells(seen: Attributed, ends: HostArray) -> Attributed:
    """Merge a batch's intervals into the cells between successive inspection times `ends`.

    Every interval must be such a cell. One quadrature for each cell then serves all its units.
    """
    in_cell = seen.upper[:, None, :] == ends[:, None]
    lower, upper = (np.tile(edge, (len(in_cell), 1)) for edge in (np.append(0.0, ends[:-1]), ends))
    is_a_cell = np.any(in_cell & (seen.lower[:, None, :] == lower[..., None]), axis=1)
    if np.any(seen.weight.any(axis=-1) & ~is_a_cell):
        raise DataError(
            "The scheme gave an interval that does not lie between two neighbours among its INSPECTIONS."
        )
    return Attributed(lower, upper, in_cell @ seen.weight)


def own_rows_of_units(rows: Rows, is_cause: HostArray) -> tuple[Rows, ...]:
    """Return each cause's rows that factorise, from simulated `unit_rows` and the mask of `RisksTest.drawn`."""
    exact, right, count = rows.exact, rows.right, is_cause.shape[-1] - 1
    if exact is None:
        return (Rows(right=right),) * count
    time = exact.time if right is None else np.where(exact.weight > 0, exact.time, right.time)
    seen = exact.weight * ~is_cause[..., -1] + (0.0 if right is None else right.weight)
    failed = [exact.weight * is_cause[..., j] for j in range(count)]
    return tuple(TiedRows(Block(time, weight), Block(time, seen - weight)) for weight in failed)


def from_units(rows: Rows, is_cause: HostArray, may_mask: bool, inspections: HostArray | None) -> RiskRows:
    """Return the rows of a batch of simulated samples, from their `unit_rows` and the mask of `RisksTest.drawn`.

    `inspections` has the times at which all the scheme's intervals end, if it has such times.
    """
    own, masked = own_rows_of_units(rows, is_cause), None
    if may_mask and rows.exact is not None:
        masked = rows.exact._replace(weight=rows.exact.weight * is_cause[..., -1])
    left, between = rows.left, rows.interval
    if left is None and between is None:
        return RiskRows(own, Rows(masked), None)
    # A left-censored unit failed in the interval from 0.
    ends: Any = between or (0.0, 0.0, None)
    lower, weight, upper = ends
    if left is not None:
        is_left = (left.weight > 0) | (between is None)
        lower, weight = np.where(is_left, 0.0, lower), weight + left.weight
        upper = left.time if upper is None else np.where(is_left, left.time, upper)
    seen = Attributed(lower, upper, weight[..., None] * is_cause)
    if inspections is not None:
        seen = _in_cells(seen, inspections)
        total = seen.weight.sum(axis=-1)
        left = Block(seen.upper[:, :1], total[:, :1])
        between = Block(seen.lower[:, 1:], total[:, 1:], seen.upper[:, 1:]) if len(inspections) > 1 else None
    known = seen._replace(weight=np.ascontiguousarray(seen.weight[..., :-1]))
    return RiskRows(own, Rows(masked, left=left, interval=between), known)


def to_data(rows: RiskRows, labels: Sequence[str]) -> Data:
    """Return one sample of `from_units` as a `Data` with causes, in order of time."""
    parts: list[tuple[Any, ...]] = []
    if rows.own[0].right is not None:
        time, others, _ = rows.own[0].right
        failed = [0 * others if own.exact is None else own.exact.weight for own in rows.own]
        parts += [(time, time, weight, label) for weight, label in zip(failed, labels, strict=True)]
        parts.append((time, np.full(len(time), np.inf), others - sum(failed[1:]), NO_CAUSE))
    if (seen := rows.attributed) is not None:
        parts += [(seen.lower, seen.upper, seen.weight[:, j], label) for j, label in enumerate(labels)]
        # The two blocks each have a row for every unit, or else they share out the cells between inspections.
        weights = [block.weight for block in (rows.first.left, rows.first.interval) if block is not None]
        total = sum(weights) if len(weights[0]) == len(seen.lower) else np.concatenate(weights)
        parts.append((seen.lower, seen.upper, total - seen.weight.sum(axis=-1), MASKED))
    if (masked := rows.first.exact) is not None:
        parts.append((masked.time, masked.time, masked.weight, MASKED))
    lower, upper, count, cause = map(
        np.concatenate, zip(*(np.broadcast_arrays(*part) for part in parts), strict=True)
    )
    order = [i for i in np.lexsort((upper, lower)) if count[i] > 0]
    return Data(lower[order], upper[order], count=count[order], cause=cause[order].tolist())
