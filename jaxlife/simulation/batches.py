"""Apply an estimator to a batch of samples, with the kernels that single fits use.

Nothing here is given the truth: searches start from each sample's own data.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jaxlife.bayes import lindley, quadrature, tierney_kadane
from jaxlife.bayes.losses import Answers
from jaxlife.bayes.options import TOLERANCE
from jaxlife.bayes.priors import LogPosterior, values_of
from jaxlife.classical import delta
from jaxlife.classical.bootstrap import bootstrap
from jaxlife.classical.criteria import prepared
from jaxlife.classical.objectives import Criterion, Objective
from jaxlife.classical.optimum import Optimum
from jaxlife.classical.pilot import Pilot, search
from jaxlife.classical.problems import Problems
from jaxlife.classical.profile import Profile
from jaxlife.model.distribution import Distribution
from jaxlife.model.family import Family, all_params
from jaxlife.model.rows import Rows, to_data
from jaxlife.model.status import OK, UNRELIABLE
from jaxlife.model.targets import Targets, is_in_range, range_of
from jaxlife.numerics import devices
from jaxlife.numerics.arrays import Array, put, take
from jaxlife.numerics.coordinates import Interval
from jaxlife.numerics.marginal import COARSE, Marginal
from jaxlife.simulation.chains import by_sampling
from jaxlife.simulation.estimators import Bayes, Classical

_GRID_VALUES = 1 << 16  # nodes summarised at once, so that they stay in a CPU's cache
_BYTES_PER_NODE = 512  # on the host, which summarises the grids of an accelerator too


class Outcomes(NamedTuple):
    """Shape (replicates, targets, series), where a series is one estimator under one loss.

    A replicate without an estimate has NaN. One that is "unreliable" but in range keeps its number.
    """

    estimate: Array
    low: Array
    high: Array
    status: Array


def problems_for(objective: Objective, rows: Rows) -> Problems:
    return Problems.batch(objective, prepared(getattr(objective, "method", "mle"), rows))


@dataclass
class Batch:
    """Samples, and the optima found on them so far, so that Lindley reuses the MLE."""

    family: Family
    targets: Targets
    rows: Rows
    seeds: Array
    pilot: Callable[[Any, Objective], Pilot]
    _optima: dict[Any, Optimum] = field(default_factory=dict)

    def solve(self, objective: Objective) -> tuple[Problems, Optimum]:
        key = objective.method if isinstance(objective, Criterion) else id(objective)
        problems = problems_for(objective, self.rows)
        if key not in self._optima:
            self._optima[key] = search(problems, self.pilot(key, objective))
        return problems, self._optima[key]


def _outcomes(estimate: Array, interval: Array, status: Array) -> Outcomes:
    """From `interval` of shape (replicates, targets, 2), which all losses share."""
    low, high = (np.where(np.isnan(estimate), np.nan, interval[..., end, None]) for end in (0, 1))
    return Outcomes(estimate, low, high, status.astype(np.int8))


def classical(estimator: Classical, batch: Batch) -> Outcomes:
    objective = Criterion(batch.family, estimator.method)
    problems, optimum = batch.solve(objective)
    found = delta.estimates(
        problems, delta.with_valid_covariance(problems, optimum, estimator.method), batch.targets
    )
    sound = found.status == OK
    interval = np.full((*sound.shape, 2), np.nan)
    if estimator.interval in ("wald", "transformed"):
        box = range_of(batch.family, batch.targets) if estimator.interval == "transformed" else None
        interval = np.stack(delta.wald_interval(found, estimator.level, box), axis=-1)
    elif estimator.interval == "profile":
        for k, target in enumerate(batch.targets):
            interval[sound[:, k], k] = Profile.of(problems, optimum, target).interval(
                estimator.level, np.flatnonzero(sound[:, k])
            )
    elif estimator.interval == "bootstrap":
        for i in np.flatnonzero(sound.any(axis=1)):
            fitted = Distribution(
                batch.family._law, all_params(batch.family, objective.box.natural(optimum.point[i]))
            )
            seed = int(np.random.SeedSequence(batch.seeds[i]).generate_state(1)[0])
            refits = bootstrap(objective, fitted, to_data(take(batch.rows, i)), estimator.resamples, seed)
            interval[i] = refits.interval(objective, batch.targets, estimator.level)
    status = found.status
    if estimator.interval is not None:
        status = np.where(sound & np.isnan(interval).any(axis=-1), UNRELIABLE, status)
    return _outcomes(np.where(status == OK, found.value, np.nan)[..., None], interval, status[..., None])


def _blank(samples: int, targets: Targets, estimator: Bayes) -> tuple[Answers, Array]:
    shape = (samples, len(targets), len(estimator.losses))
    return Answers(np.full(shape, np.nan), np.full(shape[:2], np.nan), np.full(shape, np.inf)), np.full(
        (*shape[:2], 2), np.nan
    )


def _grid_intervals(estimator: Bayes, marginal: Marginal) -> Array:
    if estimator.interval == "hpd":
        return marginal.shortest(estimator.level)
    return marginal.quantile(np.array([1 - estimator.level, 1 + estimator.level]) / 2)


def _by_quadrature(
    estimator: Bayes, problems: Problems, mode: Optimum, targets: Targets
) -> tuple[Answers, Array]:
    """Each sample gets finer grids until it meets the tolerance, short of the very largest."""
    answers, interval = _blank(len(problems), targets, estimator)
    tolerance, law = estimator.options.get("tolerance", TOLERANCE), problems.objective.family._law
    centre, covariance, todo = mode.point.copy(), mode.covariance.copy(), np.arange(len(problems))
    rules = [
        rule
        for rule in quadrature.ladder(problems.dimension, tolerance)
        if rule.size**rule.dimension < 200_000
    ]
    device = devices.current()
    at_once = _GRID_VALUES * (
        device.lanes_holding(_GRID_VALUES * _BYTES_PER_NODE) if device.is_accelerator else 1
    )
    for rung, rule in enumerate(rules):
        step = max(1, at_once // rule.size**rule.dimension)
        pieces, todo = [todo[start : start + step] for start in range(0, len(todo), step)], todo[:0]
        for index in pieces:
            grid = quadrature.lay_grid(problems.subset(index), rule, centre[index], covariance[index])
            values = values_of(problems.objective, targets, grid.points)
            found = quadrature.answers(rule, grid, values, estimator.losses, tolerance)
            put(
                answers,
                index,
                quadrature.witnessed(rule, found, answers.estimate[index], tolerance) if rung > 2 else found,
            )
            is_open = np.any((answers.doubt[index] > 1) & ~np.isnan(found.estimate), axis=(1, 2)) & (
                rule != rules[-1]
            )
            unfinished, finished = index[is_open], index[~is_open]
            if len(unfinished):
                frame = quadrature.next_frame(take(grid, is_open), centre[unfinished], covariance[unfinished])
                centre[unfinished], covariance[unfinished] = frame
                todo = np.append(todo, unfinished)
            for k, target in enumerate(targets if estimator.interval and len(finished) else ()):
                scale = Interval.of(target._bounds(law))
                marginal = Marginal.of(rule, grid.weight[~is_open], values[k, ~is_open], scale, COARSE)
                interval[finished, k] = _grid_intervals(estimator, marginal)
    return answers, interval


def bayes(estimator: Bayes, posterior: LogPosterior, batch: Batch) -> Outcomes:
    targets, method = batch.targets, estimator.method
    _, optimum = batch.solve(Criterion(batch.family) if method == "lindley" else posterior)
    answers, interval = _blank(len(optimum.value), targets, estimator)
    index = np.flatnonzero(optimum.status == OK)
    if len(index):
        problems, mode = problems_for(posterior, take(batch.rows, index)), take(optimum, index)
        if method == "lindley":
            mle = Criterion(batch.family).box.natural(mode.point)
            expansion = lindley.expand(problems, mle, estimator.options.get("diagonal", False))
            found = lindley.answers(problems, expansion, targets, estimator.losses)
        elif method == "tierney_kadane":
            found = tierney_kadane.answers(problems, mode, targets, estimator.losses, with_sd=False)
        elif method == "quadrature":
            found, interval[index] = _by_quadrature(estimator, problems, mode, targets)
        else:
            found, interval[index] = by_sampling(estimator, problems, mode, targets, batch.seeds[index])
        put(answers, index, found)
    in_range = is_in_range(batch.family, targets, answers.estimate)
    own_status = np.where(in_range & (answers.doubt <= 1), OK, UNRELIABLE)
    status = np.where(optimum.status[:, None, None] == OK, own_status, optimum.status[:, None, None])
    return _outcomes(np.where(in_range, answers.estimate, np.nan), interval, status)
