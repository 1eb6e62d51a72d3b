"""Apply an estimator to a batch of samples, with the kernels that single fits use.

Nothing here is given the truth: searches start from each sample's own data.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jaxlife.bayes.asymptotic import lindley, tierney_kadane
from jaxlife.bayes.asymptotic.importance_check import SpotCheck
from jaxlife.bayes.losses.basic import SQUARED_ERROR, Answers
from jaxlife.bayes.options import SAMPLERS
from jaxlife.bayes.priors.log_posterior import LogPosterior
from jaxlife.bayes.reliability.invalid_region import flaws_of
from jaxlife.bayes.reliability.missed_mass import Limits, Survey
from jaxlife.classical import delta
from jaxlife.classical.bootstrap import BOOTSTRAPS
from jaxlife.classical.criteria import objective_for, with_valid_covariance
from jaxlife.classical.profile import Profile
from jaxlife.core.model import BaseModel
from jaxlife.core.protocol.likelihood import AnyRows
from jaxlife.core.protocol.sampling import Experiment
from jaxlife.core.status import BOUNDARY, OK, UNRELIABLE
from jaxlife.core.targets import Parameter, Targets, is_in_range, range_of
from jaxlife.maximum.invalid_estimates import are_flawed
from jaxlife.maximum.objectives import Objective
from jaxlife.maximum.optimum import Optimum
from jaxlife.maximum.pilot import Pilot, search
from jaxlife.maximum.problems import Problems
from jaxlife.maximum.search import search_widely
from jaxlife.numerics.arrays import HostArray, concatenate, put, take
from jaxlife.numerics.transforms import Box
from jaxlife.simulation.batched.bootstrap import bootstrap_intervals
from jaxlife.simulation.batched.user_estimator import by_rival
from jaxlife.simulation.chains import by_sampling
from jaxlife.simulation.estimators import AnyEstimator, Bayes, Classical
from jaxlife.simulation.grids import by_quadrature
from jaxlife.simulation.outcomes import Outcomes

_NEED_SMOOTHNESS = ("quadrature", "nuts")  # a random walk copes with a cliff in the density


@dataclass
class Batch:
    """Samples, and the optima found on them so far, so that Lindley reuses the MLE."""

    model: BaseModel
    targets: Targets
    rows: AnyRows
    seeds: HostArray
    pilot: Callable[[Any, Objective], Pilot]
    experiment: Experiment
    _optima: dict[Any, Optimum] = field(default_factory=dict)

    def solve(self, what: str | LogPosterior) -> tuple[Problems, Optimum]:
        """By a classical method, or for a posterior's mode."""
        key, objective = (
            (what, objective_for(self.model, what))
            if isinstance(what, str)
            else (id(what), what.for_its_mode())
        )
        problems = Problems.batch(objective, self.rows)
        if key not in self._optima:
            self._optima[key] = search(problems, self.pilot(key, objective))
        return problems, self._optima[key]


def _confidence_intervals(
    estimator: Classical, batch: Batch, problems: Problems, optimum: Optimum, found: delta.Estimates
) -> HostArray:
    """Shape (replicates, targets, 2)."""
    if estimator.interval in ("wald", "transformed"):
        box = range_of(batch.model, batch.targets) if estimator.interval == "transformed" else None
        return np.stack(delta.wald_interval(found, estimator.level, box), axis=-1)
    if estimator.interval in BOOTSTRAPS:
        solved = problems.objective, batch.pilot(estimator.method, problems.objective), optimum
        return bootstrap_intervals(
            estimator, batch.experiment, (batch.rows, batch.seeds), solved, batch.targets, found
        )
    is_sound = found.status == OK
    interval = np.full((*is_sound.shape, 2), np.nan)
    if estimator.interval == "profile":
        for k, target in enumerate(batch.targets):
            samples = np.flatnonzero(is_sound[:, k])
            interval[samples, k] = Profile.of(problems, optimum, target).interval(estimator.level, samples)
    return interval


def classical(estimator: Classical, batch: Batch) -> Outcomes:
    problems, optimum = batch.solve(estimator.method)
    found = delta.estimates(problems, with_valid_covariance(problems, optimum), batch.targets)
    fitted = np.flatnonzero(np.any(found.status == OK, axis=1))
    found.status[fitted[are_flawed(problems, fitted, optimum.point[fitted])]] = UNRELIABLE
    interval, status = _confidence_intervals(estimator, batch, problems, optimum, found), found.status
    if estimator.interval is not None:
        # An estimate on an edge is sound, though it has no Wald interval.
        is_missing = np.isnan(interval).any(axis=-1) & (found.edge_error == 0)
        status = np.where((status == OK) & is_missing, UNRELIABLE, status)
    return Outcomes.of(np.where(status == OK, found.value, np.nan)[..., None], interval, status[..., None])


def _by_expansion(
    estimator: Bayes, problems: Problems, mode: Optimum, survey: Survey, targets: Targets
) -> Answers:
    losses = estimator.agenda.basic
    if estimator.method == "lindley":
        mle, diagonal = problems.model.box.natural(mode.point), estimator.options.get("diagonal", False)
        found = lindley.answers(problems, lindley.expand(problems, mle, diagonal), targets, losses)
    else:
        found = tierney_kadane.answers(problems, mode, targets, losses, with_sd=False)
    found = SpotCheck(survey).with_doubt(targets, losses, found)
    # As for a single posterior, an expansion that fails for one parameter's mean serves for nothing.
    if SQUARED_ERROR in losses:
        is_parameter = [isinstance(target, Parameter) for target in targets]
        found.doubt[np.any(found.doubt[:, is_parameter, losses.index(SQUARED_ERROR)] > 1, axis=1)] = np.inf
    return found


class _Found(NamedTuple):
    """For the targets and the basic losses of an estimator's agenda."""

    answers: Answers
    quantiles: HostArray  # (samples, targets, k): the interval's ends, and then the agenda's shares
    status: HostArray  # of the search


def _from_modes(
    estimator: Bayes, problems: Problems, searched: Box, optimum: Optimum, targets: Targets, seeds: HostArray
) -> _Found:
    method, status = estimator.method, np.where(optimum.is_on_edge, BOUNDARY, optimum.status)
    targets, losses = estimator.agenda.targets(targets), estimator.agenda.basic
    answers = Answers.blank(len(problems), problems.dimension, len(targets), len(losses))
    quantiles = np.full((*answers.sd.shape, 2 + len(estimator.agenda.shares)), np.nan)
    if len(index := np.flatnonzero(status == OK)):
        problems, mode = problems.subset(index), take(optimum, index)
        survey = Survey.around(mode, searched, problems, Limits.of(method, estimator.options))
        if method == "quadrature":
            found, quantiles[index] = by_quadrature(estimator, survey, targets)
        elif method in SAMPLERS:
            found, quantiles[index] = by_sampling(estimator, problems, mode, targets, seeds[index])
        else:
            found = _by_expansion(estimator, problems, mode, survey, targets)
        found.doubt[list(flaws_of(survey))] = np.inf
        put(answers, index, survey.with_doubt(targets, losses, found))
    return _Found(answers, quantiles, status)


def _within_limits(
    estimator: Bayes, posterior: LogPosterior, batch: Batch, sample: int, limits: HostArray
) -> _Found:
    """One sample by itself, since its coordinates are its own."""
    rows = take(batch.rows, slice(sample, sample + 1))
    if posterior.has_room_within(limits):
        posterior = posterior.within(limits)
    problems = Problems.single(posterior, rows)
    return _from_modes(
        estimator, problems, posterior.box, search_widely(problems)[0], batch.targets, batch.seeds[[sample]]
    )


def _found(estimator: Bayes, posterior: LogPosterior, batch: Batch) -> _Found:
    frontier = batch.model.frontier
    needs_smoothness = estimator.method in _NEED_SMOOTHNESS
    if needs_smoothness and frontier is not None and np.isfinite(limits := frontier.limits(batch.rows)).any():
        return concatenate([_within_limits(estimator, posterior, batch, *each) for each in enumerate(limits)])
    searched, optimum = batch.solve("mle" if estimator.method == "lindley" else posterior)
    problems = Problems.batch(posterior, batch.rows)
    return _from_modes(estimator, problems, searched.objective.box, optimum, batch.targets, batch.seeds)


def bayes(estimator: Bayes, posterior: LogPosterior, batch: Batch) -> Outcomes:
    @functools.cache
    def mle() -> tuple[HostArray, HostArray]:
        found = delta.estimates(*batch.solve("mle"), batch.targets)
        return np.where(found.status == OK, found.value, np.nan), found.status

    answers, quantiles, searched = _found(estimator, posterior, batch)
    each = [estimator.agenda.estimates(loss, answers, quantiles[..., 2:], mle) for loss in estimator.losses]
    estimate, status = (np.stack(parts, axis=-1) for parts in zip(*each, strict=True))
    in_range = is_in_range(batch.model, batch.targets, estimate)
    status = np.where((status == OK) & ~in_range, UNRELIABLE, status)
    status = np.where(searched[:, None, None] == OK, status, searched[:, None, None])
    return Outcomes.of(np.where(in_range, estimate, np.nan), quantiles[:, : len(batch.targets), :2], status)


def outcomes(estimator: AnyEstimator, posterior: LogPosterior | None, batch: Batch) -> Outcomes:
    if isinstance(estimator, Classical):
        return classical(estimator, batch)
    if isinstance(estimator, Bayes):
        assert posterior is not None
        return bayes(estimator, posterior, batch)
    samples = [batch.experiment.data_of(take(batch.rows, i)) for i in range(len(batch.seeds))]
    return by_rival(estimator, batch.model, batch.targets, samples)
