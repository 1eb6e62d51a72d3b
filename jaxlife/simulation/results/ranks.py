"""Rank the estimators of a study, as papers do.

In each cell the estimators are ranked on the size of each measure for each target. The rank of the sum of those ranks
is the cell's *partial rank*, and the overall rank is that of the sum of the partial ranks. Ties get their mean rank.

The Monte Carlo errors come from resampling each cell's replicates and ranking again. All estimators get the same
resamples, as they got the same samples.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from jaxlife.numerics.arrays import HostArray
from jaxlife.simulation.results.measures import Replicates

_RESAMPLES = 200

Series = tuple[str, str]  # the names of an estimator and of its loss


def _ranks(values: HostArray) -> HostArray:
    """Return the rank of each value along the last axis, from 1 for the least. NaN comes last."""
    values = np.where(np.isnan(values), np.inf, values)
    own, others = values[..., :, None], values[..., None, :]
    return np.sum(others < own, axis=-1) + (np.sum(others == own, axis=-1) + 1) / 2


def _sizes(row: Replicates, measure: str, level: float, counts: HostArray) -> HostArray:
    """Return how far the measure is from its ideal, for each row of `counts` of how often a replicate is drawn."""
    terms = row.terms(measure)
    is_finite, is_infinite = np.isfinite(terms), np.isinf(terms)
    with np.errstate(all="ignore"):
        means = counts @ np.where(is_finite, terms, 0.0) / (counts @ is_finite)
    means = np.where(counts @ is_infinite > 0, np.inf, means)
    return np.abs(means - level).round(12) if measure == "coverage" else np.abs(means)


def partial_ranks(
    rows: Sequence[Replicates], series: Sequence[Series], measures: Sequence[str], levels: Mapping[str, float]
) -> HostArray:
    """Return the partial rank of each series in the cell that has these rows, in the shape (1 + resamples, series).

    The first entry is from the replicates as they are.
    """
    size, random = len(rows[0].outcomes.estimate), np.random.default_rng(rows[0].cell)
    drawn = (np.bincount(random.integers(size, size=size), minlength=size) for _ in range(_RESAMPLES))
    counts = np.array([np.ones(size), *drawn])
    sizes: dict[tuple[str, str], HostArray] = defaultdict(lambda: np.full((len(counts), len(series)), np.nan))
    for row in rows:
        estimator, loss, target = (row.labels[name] for name in ("estimator", "loss", "target"))
        for measure in measures:
            found = _sizes(row, measure, levels.get(estimator, np.nan), counts)
            sizes[target, measure][:, series.index((estimator, loss))] = found
    return _ranks(np.sum([_ranks(each) for each in sizes.values()], axis=0))


def overall(partial: Sequence[HostArray]) -> dict[str, HostArray]:
    """Return the columns with the sum of the cells' partial ranks, its rank, and their Monte Carlo errors."""
    total = np.sum(partial, axis=0)
    found = {"sum": total, "rank": _ranks(total)}
    errors = {f"{name}_mcse": values[1:].std(axis=0, ddof=1) for name, values in found.items()}
    return {name: values[0] for name, values in found.items()} | errors
