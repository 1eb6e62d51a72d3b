"""A Bayes estimator on a batch of samples, through the pipeline that `jaxlife.posterior` uses.

A replicate without a centre has no estimate. An unreliable one keeps its number, if that is within the target's range.
"""

import functools
from typing import NamedTuple

import numpy as np

from jaxlife.bayes.engine import Request, Summary
from jaxlife.bayes.method import Method
from jaxlife.bayes.pipeline import Centres, find_centres, set_up, single_problem, solve
from jaxlife.bayes.priors.log_posterior import LogPosterior
from jaxlife.classical.intervals import delta
from jaxlife.core.reasons import Reason, first_of, reason_where
from jaxlife.core.status import OK
from jaxlife.core.targets import is_in_range
from jaxlife.maximum.optimum import Optimum
from jaxlife.maximum.problems import Problems
from jaxlife.maximum.search import search_widely
from jaxlife.numerics.arrays import HostArray, concatenate, put, take
from jaxlife.simulation.batched.batch import Batch
from jaxlife.simulation.estimators import Bayes
from jaxlife.simulation.outcomes import Outcomes


class _Posteriors(NamedTuple):
    """What a study keeps of the posteriors of a batch."""

    summary: Summary
    reasons: HostArray  # one for each of the summary's answers
    refused: HostArray  # for each sample, why the method could not start, if it could not


def _solved(method: Method, centres: Centres, request: Request, seeds: HostArray) -> _Posteriors:
    summary = Summary.blank(centres.problems, request)
    reasons = np.zeros(summary.answers.estimate.shape, int)
    if len(index := np.flatnonzero(centres.reason == Reason.NONE)):
        solved = solve(method, set_up(method, centres, seeds), request)
        put((summary, reasons), index, (solved.summary, solved.reasons))
    return _Posteriors(summary, reasons, centres.reason)


def _posteriors(method: Method, posterior: LogPosterior, batch: Batch, request: Request) -> _Posteriors:
    def by_itself(sample: int, limits: HostArray) -> _Posteriors:
        rows = take(batch.rows, slice(sample, sample + 1))
        # Where `jaxlife.posterior` would raise an error, a study finds no finite density and goes on.
        has_room = posterior.has_room_within(limits)
        problems = single_problem(method, posterior, rows) if has_room else Problems.single(posterior, rows)
        return _solved(method, find_centres(method, problems), request, batch.seeds[[sample]])

    def search(problems: Problems) -> Optimum:
        key = "mle" if method.expands_about_mle else id(posterior)
        # Either of two equal maxima will do for a fit, but a posterior has mass at both, so all the starts are needed.
        has_twins = batch.pilot(key, problems.objective).has_twins
        return search_widely(problems)[0] if has_twins else batch.optimum(key, problems)

    moving_support = batch.model.moving_support
    if (
        method.needs_smoothness
        and moving_support is not None
        and np.isfinite(limits := moving_support.limits(batch.rows)).any()
    ):
        return concatenate([by_itself(*each) for each in enumerate(limits)])
    return _solved(
        method, find_centres(method, Problems.batch(posterior, batch.rows), search), request, batch.seeds
    )


def bayes_outcomes(estimator: Bayes, posterior: LogPosterior, batch: Batch) -> Outcomes:
    """Return the estimate of each target under each loss on each sample, and the credible intervals."""

    @functools.cache
    def mle() -> tuple[HostArray, HostArray]:
        found = delta.estimates(*batch.fitted("mle"), batch.targets)
        return np.where(found.status == OK, found.value, np.nan), found.reason

    agenda = estimator.agenda
    request, positions = agenda.request(batch.model, batch.targets, estimator.interval, estimator.level)
    summary, reasons, refused = _posteriors(estimator.record, posterior, batch, request)
    each = [agenda.estimates(loss, summary, reasons, positions, mle) for loss in estimator.losses]
    estimate, reason = (np.stack(parts, axis=-1) for parts in zip(*each, strict=True))
    in_range = is_in_range(batch.model, batch.targets, estimate)
    reason = first_of(refused[:, None, None], reason, reason_where(~in_range, Reason.OUT_OF_RANGE))
    return Outcomes.of(np.where(in_range, estimate, np.nan), summary.quantiles[:, positions[0], :2], reason)
