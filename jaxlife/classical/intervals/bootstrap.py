"""The parametric bootstrap, with percentile, normal, bootstrap-t and BCa intervals.

The simulated data sets are refitted in batches by the pilot search, as the replicates of a study are. They are drawn in
*slabs*, each small enough to hold in memory. docs/mathematics.md describes the intervals, and how the simulated data
are censored.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxlife.classical.estimators.covariance import with_valid_covariance
from jaxlife.classical.intervals.delta import Estimates, estimates, normal_score
from jaxlife.core.model import sampler_of
from jaxlife.core.protocol.sampling import Resamples
from jaxlife.core.status import NOT_CONVERGED, OK, warn
from jaxlife.core.targets import Targets, range_of
from jaxlife.lifetimes.data import Data
from jaxlife.maximum.objectives import Objective
from jaxlife.maximum.optimum import UNBOUNDED, Optimum
from jaxlife.maximum.pilot import PILOT, Pilot, run_pilot, search
from jaxlife.maximum.problems import Problems
from jaxlife.numerics.arrays import TINY, HostArray, concatenate

BOOTSTRAPS = ("bootstrap", "bootstrap_normal", "bootstrap_t", "bca")
_SLAB = 1 << 21  # about the most rows in one slab
_HARMLESS_LOSS = 0.01  # this share of the refits may be left out without a warning


class Bootstrap(NamedTuple):
    """The refits of the data sets simulated for one sample, or for each of several samples in turn."""

    objective: Objective
    optimum: Optimum
    # For BCa, the objective's gradient on each new data set at the estimate that it was drawn with. Otherwise NaN.
    scores: HostArray
    measures: list[HostArray]  # what the `measure` of `refit` returned, with one array for each slab

    @property
    def usable(self) -> HostArray:
        """Whether each refit gives an estimate.

        One at a boundary with a finite supremum counts too, since leaving those out would cut off one tail.
        """
        return (self.optimum.status != NOT_CONVERGED) & (self.optimum.trend != UNBOUNDED)

    def warn_of_losses(self, method: str = "bootstrap") -> None:
        """Warn if more than a few refits lack the estimate or the standard error that this method needs."""
        usable, what = (
            (self.optimum.status == OK, "standard error")
            if method == "bootstrap_t"
            else (self.usable, "estimate")
        )
        if (lost := int(np.sum(~usable))) > _HARMLESS_LOSS * len(usable):
            warn(
                f"{lost} of {len(usable)} bootstrap samples had no {what} and were left out. The result "
                "describes only the others, and so may understate the uncertainty. Compare it with that of "
                "another method."
            )

    def estimates(self, targets: Targets) -> Estimates:
        """Return the targets' estimates on every simulated data set, whether or not its refit is usable."""
        return estimates(Problems(self.objective, None, False), self.optimum, targets)

    def interval(
        self, method: str, targets: Targets, level: float, optimum: Optimum, found: Estimates
    ) -> HostArray:
        """Return the intervals by one of `BOOTSTRAPS`, in the shape (samples, targets, 2).

        `optimum` and `found` belong to the original samples, for which the data sets were simulated.
        """
        refits = self.estimates(targets)

        def by_sample(values: HostArray) -> HostArray:
            """Return the values in the shape (samples, targets, refits), with NaN for the refits that are left out."""
            return (
                np.where(self.usable[:, None], values, np.nan)
                .reshape(len(found.value), -1, len(targets))
                .swapaxes(1, 2)
            )

        values, tails = by_sample(refits.value), np.array([1 - level, 1 + level]) / 2
        scale, centre = range_of(self.objective.model, targets), found.value[..., None]
        if method == "bootstrap_normal":
            mean, count = _mean(values), np.sum(~np.isnan(values), axis=-1, keepdims=True)
            sd = np.sqrt(_mean((values - mean) ** 2) * count / (count - 1))
            return 2 * centre - mean + normal_score(level) * sd * np.array([-1, 1])
        if method == "bootstrap_t":
            pivots = np.where(values == centre, 0.0, (values - centre) / by_sample(refits.error))
            low, high = np.array([(side.low, side.high) for side in scale.sides]).T[..., None]
            return np.clip(centre - _percentiles(pivots, tails[::-1]) * found.error[..., None], low, high)
        ends = _percentiles(values, tails)
        # On the edge of the support an estimate errs to one side, and every refit errs further. So the percentiles are
        # reflected about the estimate there, which gives the basic bootstrap interval.
        mirrored = 2 * scale.unconstrained(found.value)[:, None] - scale.unconstrained(
            ends[..., ::-1].swapaxes(1, 2)
        )
        if method == "bca":
            gradient = self.objective.targets_with_gradients(targets, optimum.point, False)[1]
            scores = self.scores.reshape(len(gradient), -1, gradient.shape[-1]).swapaxes(1, 2)
            ends = _percentiles(
                values, _corrected(tails, values, centre, gradient @ optimum.covariance @ scores)
            )
        return np.where(found.edges[..., None] > 0, scale.natural(mirrored).swapaxes(1, 2), ends)


def _mean(values: HostArray) -> HostArray:
    """Return the mean along the last axis, ignoring NaNs."""
    return np.nansum(values, axis=-1, keepdims=True) / np.sum(~np.isnan(values), axis=-1, keepdims=True)


def _percentiles(values: HostArray, shares: HostArray) -> HostArray:
    """Return the inverse of the empirical cdf along the last axis at these shares, ignoring NaNs."""
    count = np.sum(~np.isnan(values), axis=-1, keepdims=True)
    index = np.ceil(count * np.nan_to_num(shares) - 1).clip(0).astype(int)
    return np.where(np.isnan(shares), np.nan, np.take_along_axis(np.sort(values), index, axis=-1))


def _corrected(tails: HostArray, values: HostArray, centre: HostArray, linear: HostArray) -> HostArray:
    """Return the shares at which Efron's BCa interval takes its percentiles, in place of `tails`.

    The acceleration is a sixth of the skewness of the estimate's `linear` approximation.
    """
    from scipy.special import ndtr, ndtri

    bias, linear = ndtri(_mean((1 - np.sign(values - centre)) / 2)), linear - _mean(linear)
    acceleration, z = np.nan_to_num(_mean(linear**3) / _mean(linear**2) ** 1.5) / 6, bias + ndtri(tails)
    return ndtr(bias + z / np.maximum(1 - acceleration * z, TINY))


def refitted(problems: Problems, pilot: Pilot, points: HostArray | None) -> Bootstrap:
    """Fit a batch of simulated samples. If the `points` that they were drawn at are given, take the scores there."""
    optimum = with_valid_covariance(problems, search(problems, pilot))
    scores = (
        np.full(optimum.point.shape, np.nan) if points is None else problems.derivative_at(points, "gradient")
    )
    return Bootstrap(problems.objective, optimum, scores, [])


def joined(parts: list[Bootstrap]) -> Bootstrap:
    """Return the refits of several slabs as one."""
    optimum, scores = concatenate([(part.optimum, part.scores) for part in parts])
    return Bootstrap(parts[0].objective, optimum, scores, [each for part in parts for each in part.measures])


def _rows_in(data: Any) -> int:
    """Return the number of rows in lifetime data or in several samples of them, and 0 for other data."""
    if isinstance(data, dict):
        return sum(map(_rows_in, data.values()))
    return len(data) if isinstance(data, Data) else 0


def _next_slab(samples: Iterator[Any], least_rows: int) -> list[Any]:
    """Return as many more samples as fit in a slab. Each takes at least as many rows as the original data."""
    slab, room = [], _SLAB
    for sample in samples:
        slab.append(sample)
        size = max(least_rows, _rows_in(sample))
        if (room := room - size) < size:
            break
    return slab


def refit(
    objective: Objective,
    resamples: Resamples,
    like: Any,
    measure: Callable[[list[Any], HostArray], HostArray] | None = None,
    point: HostArray | None = None,
    pilot: Pilot | None = None,
) -> Bootstrap:
    """Fit each of the `resamples`, which were simulated like the data `like`, one slab at a time.

    `measure(data sets, their natural estimates)` may compute more from each slab before it is discarded. If the
    unconstrained `point` that they were drawn at is given, the scores are taken there. Without a `pilot`, the first
    samples make one.
    """
    model = objective.model
    parts = []
    while slab := _next_slab(resamples.samples, model.fast_path.size(model.rows_of([like]))):
        problems = Problems.batch(objective, model.rows_of(slab, like))
        if pilot is None:
            pilot = run_pilot(problems.subset(slice(PILOT)))
        parts.append(refitted(problems, pilot, None if point is None else np.tile(point, (len(slab), 1))))
        if measure is not None:
            parts[-1].measures.append(measure(slab, objective.box.natural(parts[-1].optimum.point)))
    return joined(parts)


def bootstrap(
    objective: Objective,
    point: HostArray,
    data: Any,
    replicates: int,
    seed: int,
    with_scores: bool,
    pilot: Pilot | None = None,
) -> Bootstrap:
    """Draw data sets like `data` from the model's sampler at the unconstrained estimate `point`, and refit them."""
    resamples = sampler_of(objective.model).resample(objective.params_at(point), data, replicates, seed)
    return refit(objective, resamples, data, point=point if with_scores else None, pilot=pilot)
