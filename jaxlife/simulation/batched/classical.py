"""A classical estimator on a batch of samples, with the search, the delta method and the intervals of `jaxlife.fit`.

A replicate whose fit is not "ok" for a target has no estimate of that target. One that only lacks its interval keeps
its estimate and is flagged, so that the bias does not depend on which interval was asked for.
"""

import numpy as np

from jaxlife.classical.estimators.covariance import with_valid_covariance
from jaxlife.classical.estimators.criteria import objective_for
from jaxlife.classical.intervals import delta
from jaxlife.classical.intervals.bootstrap import BOOTSTRAPS
from jaxlife.classical.intervals.default_interval import transformed_interval
from jaxlife.classical.intervals.profile import Profile
from jaxlife.core.reasons import Reason, first_of, reason_where
from jaxlife.core.status import OK
from jaxlife.maximum.invalid_estimates import are_flawed
from jaxlife.maximum.optimum import Optimum
from jaxlife.maximum.pilot import Pilot, search
from jaxlife.maximum.problems import Problems
from jaxlife.numerics.arrays import HostArray
from jaxlife.simulation.batched.batch import Batch
from jaxlife.simulation.batched.bootstrap import bootstrap_intervals
from jaxlife.simulation.estimators import Classical
from jaxlife.simulation.outcomes import Outcomes


def _confidence_intervals(
    estimator: Classical,
    batch: Batch,
    problems: Problems,
    pilot: Pilot,
    optimum: Optimum,
    found: delta.Estimates,
) -> HostArray:
    """Return the estimator's intervals in the shape (replicates, targets, 2), with NaN where there is none."""
    if estimator.interval == "wald":
        return np.stack(delta.wald_interval(found, estimator.level), axis=-1)
    if estimator.interval == "transformed":
        return np.stack(
            transformed_interval(problems, optimum, batch.targets, found, estimator.level), axis=-1
        )
    if estimator.interval in BOOTSTRAPS:
        solved = problems.objective, pilot, optimum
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


def _searched(estimator: Classical, batch: Batch, start: HostArray | None) -> tuple[Problems, Pilot, Optimum]:
    if start is None:
        problems, optimum = batch.fitted(estimator.method)
        return problems, batch.pilot(estimator.method, problems.objective), optimum
    problems = Problems.batch(objective_for(batch.model, estimator.method), batch.rows)
    if estimator.search == "local":
        pilot = Pilot.local(start)
    else:
        pilot = batch.pilot(estimator.method, problems.objective)._replace(users_start=start)
    return problems, pilot, search(problems, pilot)


def classical_outcomes(estimator: Classical, batch: Batch, start: HostArray | None) -> Outcomes:
    """Return the estimate and the confidence interval of each target on each sample. `start` is the user's, if any."""
    problems, pilot, optimum = _searched(estimator, batch, start)
    with_errors = with_valid_covariance(problems, optimum, is_needed=estimator.interval is not None)
    found = delta.estimates(problems, with_errors, batch.targets)
    found.reason[(found.reason == Reason.TARGET_NOT_FINITE) & np.isfinite(found.value)] = Reason.NONE
    fitted = np.flatnonzero(np.any(found.status == OK, axis=1))
    found.reason[fitted[are_flawed(problems, fitted, optimum.point[fitted])]] = Reason.INVALID_MODEL
    estimate, reason = np.where(found.reason == Reason.NONE, found.value, np.nan), found.reason
    interval = _confidence_intervals(estimator, batch, problems, pilot, optimum, found)
    if estimator.interval is not None:
        # An estimate on an edge or a closed end is sound, though it has no Wald interval.
        interval[is_missing := np.isnan(interval).any(axis=-1)] = np.nan
        is_expected = found.is_nonregular & (estimator.interval != "profile")
        reason = first_of(reason, reason_where(is_missing & ~is_expected, Reason.NO_INTERVAL))
    return Outcomes.of(estimate[..., None], interval, reason[..., None])
