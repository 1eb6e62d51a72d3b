"""Tests of fit that compare the failures in cells of time with those expected, under any censoring and truncation.

They serve the data for which `distances` does not. The statistics are Pearson's chi-square, the likelihood ratio, and a
Kolmogorov-Smirnov distance between the cumulative counts. The times that divide the cells are called *edges*.

A unit whose row spans several cells is shared among them by the fitted distribution. For grouped data nothing is
shared, and the statistics are those of the textbook. Units that were each inspected once are instead grouped by their
inspection time, and each group has a cell of failures and one of survivors.
"""

from collections.abc import Callable

import numpy as np

from jaxlife.lifetimes.data import Data, is_truncated
from jaxlife.lifetimes.law.evaluate import evaluate_on_host
from jaxlife.lifetimes.model.censored_family import CensoredFamily
from jaxlife.numerics.arrays import HostArray

# A function from (model, data, estimate, edges) to the observed and the expected counts. See `counter`.
Counter = Callable[[CensoredFamily, Data, HostArray, HostArray], tuple[HostArray, HostArray]]

TESTS = ("Pearson chi-square", "Likelihood ratio", "Kolmogorov-Smirnov")
# The least expected count in a cell, after Cochran. Cells that expect less are merged.
_LEAST_EXPECTED = 1.0
# These set the number of cells for data that do not come in cells of their own.
_MOST_CELLS, _UNITS_PER_CELL = 10, 5
_MOST_OWN_EDGES = 2 * _MOST_CELLS  # data with no more distinct times than this keep them as edges
# For data with more distinct times, the edges are chosen among this many quantiles of them.
_CANDIDATE_EDGES = 100


def _ends(data: Data) -> HostArray:
    """Return the distinct positive, finite times at which the rows' intervals start or end, in order."""
    used = data.count > 0
    return np.setdiff1d(np.append(data.lower[used], data.upper[used]), [0, np.inf])


def _lies_in_one_cell(data: Data, edges: HostArray) -> HostArray:
    return np.searchsorted(edges, data.lower, "right") >= np.searchsorted(edges, data.upper, "left")


def _is_grouped(data: Data) -> bool:
    """Return whether all units were counted at the same inspections, from age 0 to the last."""
    is_plain = not data.kinds["exact"] and not is_truncated(data)
    return is_plain and bool(_lies_in_one_cell(data, _ends(data))[data.count > 0].all())


def is_inspected_once(data: Data) -> bool:
    """Return whether these are current-status data: every unit is left- or right-censored, with no truncation."""
    kinds = data.kinds
    return kinds["left"] + kinds["right"] == data.n and not is_truncated(data)


def free_counts(data: Data, edges: HostArray) -> int:
    """Return the degrees of freedom of the counts before fitting, or 0 if the statistics have no chi-square limit."""
    if is_inspected_once(data):
        return len(edges) + 1
    return len(edges) if _is_grouped(data) else 0


def is_saturated(data: Data, parameters: int) -> bool:
    """Return whether the data show S(t) at so few times that a family with this many parameters can match them all."""
    return not data.kinds["exact"] and len(np.union1d(_ends(data), data.entry[data.entry > 0])) <= parameters


def _share_failed(lower: HostArray, upper: HostArray, edges: HostArray) -> HostArray:
    """Return the chance of a failure by each edge, given one in the row's interval: shape (rows, edges).

    All three arguments are values of log S, so they fall as time goes on.
    """
    lower, upper = lower[:, None], upper[:, None]
    inside = np.expm1(edges - lower) / np.expm1(upper - lower)
    return np.where(edges <= upper, 1.0, np.where(edges >= lower, 0.0, inside))


def _counts_by_inspection(
    model: CensoredFamily, data: Data, estimate: HostArray, edges: HostArray
) -> tuple[HostArray, HostArray]:
    """Return the observed and expected failures and survivors in each group of inspection times: shape (2, groups)."""
    has_failed = data.upper < np.inf
    look = np.where(has_failed, data.upper, data.lower)
    chance = np.exp(evaluate_on_host(model.law, "logcdf", look, model.params(estimate)))

    def in_groups(share: HostArray) -> HostArray:
        group = np.searchsorted(edges, look, "left")
        return np.array(
            [np.bincount(group, data.count * part, len(edges) + 1) for part in (share, 1 - share)]
        )

    return in_groups(has_failed), in_groups(chance)


def _counts_by_failure(
    model: CensoredFamily, data: Data, estimate: HostArray, edges: HostArray
) -> tuple[HostArray, HostArray]:
    """Return the observed and the expected failures in each cell, each of shape (1, cells)."""
    times = np.concatenate([np.maximum(data.lower, data.entry), data.upper, data.entry, data.horizon, edges])
    logsf = evaluate_on_host(model.law, "logsf", times, model.params(estimate))
    logsf[times == np.inf] = -np.inf  # the last cell also holds the units that never fail
    lower, upper, entry, horizon, at_edges = np.split(logsf, len(data) * np.arange(1, 5))
    observed = data.count @ _share_failed(lower, upper, at_edges)
    expected = data.count @ _share_failed(entry, horizon, at_edges)
    return np.diff([observed], prepend=0, append=data.n), np.diff([expected], prepend=0, append=data.n)


def counter(data: Data) -> Counter:
    """Return the function that counts the observed and the expected units, for data of this kind.

    Each of its two results has the shape (kinds of cell, edges + 1). Current-status data have two kinds of cell, for
    failures and for survivors, and other data have one.
    """
    return _counts_by_inspection if is_inspected_once(data) else _counts_by_failure


def edges_for(model: CensoredFamily, data: Data, estimate: HostArray) -> HostArray:
    """Choose the edges of the cells: times at which the data show S(t), with enough units expected between them."""
    ends = _ends(data)
    if data.kinds["exact"]:  # an edge on a failure time would always fall just after a failure
        ends = (ends[1:] + ends[:-1]) / 2
    has_own_cells = _is_grouped(data) or len(ends) <= _MOST_OWN_EDGES
    if not has_own_cells:
        ends = np.unique(np.quantile(ends, np.linspace(0, 1, _CANDIDATE_EDGES), method="lower"))
    expected = np.cumsum(counter(data)(model, data, estimate, ends)[1], axis=1).T
    # Fewer cells would leave no degree of freedom after the fit.
    fewest_cells = len(model.parameters) + 2
    cells = np.clip(data.n // _UNITS_PER_CELL, fewest_cells, _MOST_CELLS)
    least_units = 0.0 if has_own_cells else expected[-2].sum() / (cells + 1)
    kept, before = [], 0.0
    for end, by_then in zip(ends, expected, strict=False):
        is_filled = np.minimum(by_then - before, expected[-1] - by_then).min() >= _LEAST_EXPECTED
        if is_filled and np.sum(by_then - before) >= least_units:
            kept.append(end)
            before = by_then
    return np.array(kept)


def statistics(
    model: CensoredFamily, count: Counter, edges: HostArray, samples: list[Data], estimates: HostArray
) -> HostArray:
    """Return the statistics of `TESTS` for each data set at its own estimates, with shape (samples, 3).

    `count` is the result of `counter`. A bootstrap uses the observed data's `count` and `edges` for all its samples.
    """
    pairs = [count(model, data, estimate, edges) for data, estimate in zip(samples, estimates, strict=True)]
    observed, expected = np.array(pairs).swapaxes(0, 1)
    pearson = np.where(observed == expected, 0.0, (observed - expected) ** 2 / expected).sum(axis=(1, 2))
    ratio = 2 * np.where(observed > 0, observed * np.log(observed / expected), 0.0).sum(axis=(1, 2))
    distance = np.abs(np.cumsum(observed - expected, axis=2)).max(axis=(1, 2)) / samples[0].n
    return np.stack([pearson, ratio, distance], axis=1)
