"""Fit a model to one data set: validate the arguments, search for the maximum, and judge the result.

The search says whether a maximum exists. This module then checks the model's formulas where the search ended, settles
the status, and words the message, including any remarks on a fit that is "ok".
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxlife.classical.estimators.covariance import with_valid_covariance
from jaxlife.classical.estimators.criteria import Criterion, objective_for
from jaxlife.classical.intervals.sandwich import Sandwich, with_mean_weight_one
from jaxlife.classical.result import Fit
from jaxlife.classical.solution import Solution
from jaxlife.core.parametric import Case, Parametric, prepare
from jaxlife.core.protocol.checks import Flaw
from jaxlife.core.reasons import Reason, reason_of
from jaxlife.core.status import BOUNDARY, OK, Status, check_choice, listing, sentences, warn
from jaxlife.lifetimes.data import is_weighted
from jaxlife.maximum.diagnosis import remote_rise
from jaxlife.maximum.invalid_estimates import flaw_of
from jaxlife.maximum.messages import at_ends, describe_point, explain, false_rise, on_edge
from jaxlife.maximum.objectives import LogLikelihood, Objective, start_point
from jaxlife.maximum.optimum import (
    LARGE_VARIANCE,
    SAME_VALUE,
    SETTLED,
    UNBOUNDED,
    Optimum,
    is_regular,
    with_rival,
)
from jaxlife.maximum.problems import Problems
from jaxlife.maximum.search import search_locally, search_widely
from jaxlife.maximum.starts.multistart import inside, users_starts
from jaxlife.numerics.arrays import concatenate, in_float64, take
from jaxlife.numerics.optimisers.newton import Peak

_CLOSE = 3.0  # in log-likelihood: another maximum this near is worth a mention
_SAME_ESTIMATE = 1e-3  # in standard errors
_IMPOSSIBLE_DATA = (
    "The estimate leaves an observation outside the support, so its likelihood is 0. Use method='mle' or "
    "'mps', whose estimates never do so."
)


def _flaw_of_formula(problems: Problems, best: Optimum, data: Any) -> Flaw | None:
    """Return the gravest reason why the model's formulas cannot be trusted where the search ended, or None."""
    objective, checks = problems.objective, problems.model.checks
    if rise := false_rise(objective, best, data):
        return Flaw(rise, reason=Reason.FALSE_RISE)
    params = objective.params_at(best.point)
    if _is_mle(objective) and np.isfinite(best.value) and (flaw := checks.flaw_in_terms(params, data)):
        return flaw
    # At a boundary the distribution may be degenerate, which no grid could confirm.
    can_check = best.is_attained
    rises_unexplained = best.trend == UNBOUNDED and not checks.cause_in(data)
    if (can_check or rises_unexplained) and (flaw := flaw_of(problems, 0, best.point)):
        return flaw
    if not can_check:
        return None
    doubt = checks.numerical_doubt(params, data if _is_mle(objective) else None)
    return Flaw(doubt, math.inf, Reason.INACCURATE_CDF) if doubt else None


def _is_mle(objective: Objective) -> bool:
    return isinstance(objective, LogLikelihood)


def _rival(objective: Objective, best: Optimum, what: str) -> str:
    where = describe_point(objective, best.rival_point)
    if objective.is_solved_at(best.rival_value):
        return (
            f"The equations have a second solution, at {where}. Only another method can choose between them."
        )
    advice = (
        " Prefer profile intervals, which cover both maxima unless the likelihood is much lower between them."
    ) * _is_mle(objective)
    heights = f"{what} {best.rival_value:.5f} against {best.value:.5f}"
    return f"A second local maximum comes close: {heights}, at {where}.{advice}"


def _message(problems: Problems, best: Optimum, data: Any) -> str:
    """Return the message of a fit whose formulas are sound, or an empty string if there is nothing to say."""
    objective = problems.objective
    what = "log-likelihood" if _is_mle(objective) else "criterion"
    if objective.falls_short(best.value):
        return (
            f"No member of the family matches the sample's first {problems.dimension} moments of this kind, so there "
            "is no estimate. The parameter values are only the closest match that the search found. Use method='mle'."
        )
    if best.is_on_edge:
        return on_edge(objective, best)
    if best.reason == Reason.RIDGE:
        return (
            f"{explain(objective, best, data, what)} Targets that do not change along the ridge keep valid "
            f"intervals. The information criteria count only the identified parameters: {best.free.sum()}."
        )
    if best.status != OK:
        return explain(objective, best, data, what)
    if best.rival_value > best.value - _CLOSE:
        return _rival(objective, best, what)
    moving_support, is_smooth = (
        objective.model.moving_support,
        isinstance(objective, Criterion) and objective.is_matching,
    )
    if (
        moving_support
        and not is_smooth
        and moving_support.is_steep(objective.params_at(best.point), problems.rows)
    ):
        advice = "profile or bootstrap" if _is_mle(objective) else "bootstrap"
        return (
            "The density rises so steeply from the end of its support that the estimate of that end is not "
            f"normally distributed, however large the sample. Prefer {advice} intervals."
        )
    weak = objective.names_where((np.diagonal(best.covariance) > LARGE_VARIANCE) & ~objective.box.is_real)
    return (
        f"The data barely determine {listing(weak)}. Prefer profile intervals."
        if weak and _is_mle(objective)
        else ""
    )


def _local_maximum(problems: Problems, best: Optimum, peaks: Peak) -> str:
    """Return a sentence about the highest regular maximum of a likelihood that rises on, or an empty string.

    Where a likelihood has a pole, the usual estimate is such a local maximum beside it.
    """
    heights = np.where(is_regular(problems, peaks), peaks.value, -np.inf)[0]
    if best.status != BOUNDARY or best.trend == SETTLED or not np.isfinite(heights.max()):
        return ""
    where = describe_point(problems.objective, peaks.point[0, np.argmax(heights)])
    return (
        f"A regular local maximum of {heights.max():.4f} lies at {where}. To make it the estimate, give those values "
        "as `start` with search='local'."
    )


def _loglik(case: Case, objective: Objective, best: Optimum, flaw: Flaw | None) -> float:
    """Return the log-likelihood to report, by any method: NaN if it means nothing, and inf if it is unbounded."""
    if not np.isfinite(best.value) or (flaw is not None and case.model.checks.spoils(flaw, case.data)):
        return math.nan
    if not _is_mle(objective):
        return Problems.single(LogLikelihood(case.model), case.rows).values_at(best.point[None, None]).item()
    return math.inf if best.status == BOUNDARY and best.trend == UNBOUNDED else float(best.value)


def check_search(search: str, has_start: bool) -> None:
    """Raise a `ValueError` unless `search` names a kind of search, and has a start if it needs one."""
    check_choice("search", search, ("global", "local"))
    if search == "local" and not has_start:
        raise ValueError(
            "search='local' climbs from one start alone, so give `start` a value for each parameter."
        )


def _with_remote_rise(
    problems: Problems, data: Any, optimum: Optimum, peaks: Peak
) -> tuple[Optimum, Peak, str]:
    """Look beyond a regular maximum of the likelihood. Return the optimum, all the peaks, and a sentence to add.

    A higher maximum or a higher finite limit takes its place. A rise without end gives no estimate, and does not.
    """
    objective, checks = problems.objective, problems.model.checks
    point = remote_rise.higher_point(problems, optimum) if remote_rise.is_worth_a_look(problems) else None
    if point is None:
        return optimum, peaks, ""
    height = problems.values_at(point[None, None]).item()
    params = objective.params_at(point)
    is_false = checks.false_rise(params, data, height) or checks.flaw_in_terms(params, data)
    if not height > optimum.value[0] or is_false or flaw_of(problems, 0, point):
        return optimum, peaks, ""
    other, reached = search_locally(problems, point)
    is_better = other.reason[0] in (Reason.NONE, Reason.FINITE_LIMIT) and other.value[0] > height - SAME_VALUE
    if is_better and not _flaw_of_formula(problems, take(other, 0), data):
        peaks = concatenate([peaks, reached], axis=1)
        return with_rival(other, peaks), peaks, ""
    return (
        optimum,
        peaks,
        (
            f"This maximum is only a local one. The log-likelihood is higher, {height:.4f}, at "
            f"{describe_point(objective, point)}. It is still rising there, perhaps without bound, as the family tends "
            "to a degenerate limit with a spike or an abrupt end at an observation. That limit gives no estimate, so "
            "this one is the highest regular maximum."
        ),
    )


def _searched(
    problems: Problems, data: Any, start: Mapping[str, float] | None, search: str
) -> tuple[Optimum, Peak, str]:
    """Make the search that the user asked for, and return what `_with_remote_rise` does."""
    objective = problems.objective
    check_search(search, start is not None or problems.model.starts.has_users_start)
    point = None if start is None else start_point(objective, start)
    if search == "local":
        declared = point if point is not None else inside(objective, users_starts(problems))[0]
        return *search_locally(problems, declared), ""
    optimum, peaks = search_widely(problems, point)
    if optimum.status[0] == OK and _is_mle(objective):
        return _with_remote_rise(problems, data, optimum, peaks)
    return optimum, peaks, ""


@in_float64
def fit_quietly(
    family: Parametric,
    data: Any,
    method: str = "mle",
    start: Mapping[str, float] | None = None,
    search: str = "global",
    robust: bool = False,
    cluster: str | None = None,
) -> Fit:
    """Fit as `fit` does but without its warning, for callers that report the status in their own way."""
    scaled, mean_weight = with_mean_weight_one(data)
    case = prepare(family, scaled, start)
    sandwich = (
        Sandwich(is_weighted(data), cluster) if robust or cluster is not None or is_weighted(data) else None
    )
    if sandwich is not None:
        sandwich.clusters_in(case.data)
        if method != "mle":
            raise ValueError(f"Sampling weights and sandwich errors need method='mle', not {method!r}.")
    objective = objective_for(case.model, method)
    problems = Problems.single(objective, case.rows)
    optimum, peaks, beyond = _searched(problems, case.data, start, search)
    optimum = with_valid_covariance(problems, optimum)
    best = take(optimum, 0)
    params = objective.params_at(best.point)
    if best.is_attained and (suited := case.model.checks.better_form(params)):
        return fit_quietly(suited, data, method, start, search, robust, cluster)
    flaw = _flaw_of_formula(problems, best, case.data)
    reason = reason_of(best.reason) if flaw is None else flaw.reason
    status = reason.status
    remark = case.model.checks.remark(params, case.data) if np.isfinite(best.value) else ""
    message = (
        sentences(
            beyond,
            at_ends(objective, best),
            _message(problems, best, case.data),
            _local_maximum(problems, best, peaks),
            remark,
        )
        if flaw is None
        else flaw.description
    )
    loglik = _loglik(case, objective, best, flaw)
    if loglik == -math.inf and status == Status.OK:
        message = sentences(_IMPOSSIBLE_DATA, message)
    optimum.point[~np.isfinite(optimum.value)] = math.nan
    if sandwich is not None and best.is_attained:
        optimum.covariance[0] = sandwich.covariance(objective, case.data, best.point, best.covariance)
    solution = Solution(problems, optimum, peaks, status == Status.OK, search == "local")
    found = status, reason.label, message, mean_weight * loglik, solution
    return Fit(case.model.declared, data if is_weighted(data) else case.data, method, *found, sandwich, start)


def fit(
    family: Parametric,
    data: Any,
    *,
    method: str = "mle",
    start: Mapping[str, float] | None = None,
    search: str = "global",
    robust: bool = False,
    cluster: str | None = None,
) -> Fit:
    """Estimate the parameters of a family or a model, with no need for starting values or rescaling.

    Args:
        family: A `Family`, or a `Regression`, `Samples`, `CompetingRisks` or `Model`.
        data: A `Data`, or a sequence of exact times; for a `Model`, what its `loglik` takes.
        method: "mle", or one of these for a single family. "mps" is the maximum product of spacings, for complete or
            right-censored data, and serves `Samples` too. "ls", "wls" and "percentiles" are least squares, weighted
            least squares and least squares on the percentiles, for complete, Type-II or progressively censored data.
            The rest need complete data: the distances "cvm" (Cramer-von Mises), "ad" (Anderson-Darling), "rtad" and
            "ltad" (its right-tail and left-tail forms), and "moments" and "lmoments".
        start: A dict of starting values to try beside the automatic ones.
        search: "global" seeks the highest maximum from many starts. "local" climbs from `start` alone, as the software
            behind most papers does, and still verifies that it has reached a maximum.
        robust: Whether to give sandwich standard errors, which hold even if the family is wrong. Data with sampling
            weights always get them.
        cluster: The name of a covariate whose values mark groups of dependent units, for sandwich errors.

    Returns:
        A `Fit`. If no regular maximum exists, its `status` and `message` say so, and an `InferenceWarning` is given.

    Example:
        >>> import jaxlife as jl
        >>> result = jl.fit(jl.families.weibull, jl.datasets.ball_bearings())
        >>> result.status, round(result.params["shape"], 4)
        ('ok', 2.1018)
    """
    result = fit_quietly(family, data, method, start, search, robust, cluster)
    if result.status != Status.OK or result.loglik == -math.inf:
        warn(f"{family.name}: {result.message}")
    return result


def restored_fit(family: Parametric, data: Any, options: Mapping[str, Any], found: Mapping[str, Any]) -> Fit:
    """Return a pickled fit, by making its search again. Warn if that does not confirm what was `found` before.

    A later release may find another maximum. The stored estimate is then kept if it is still a maximum.
    """

    def agrees(fit: Fit) -> bool:
        gaps = (
            abs(fit.params[name] - x) / found["se"][name]
            for name, x in found["params"].items()
            if found["se"][name]
        )
        return fit.status == found["status"] and not any(gap > _SAME_ESTIMATE for gap in gaps)

    if agrees(fresh := fit_quietly(family, data, **options)):
        return fresh
    changes = f"has the status {fresh.status!r} and the log-likelihood {fresh.loglik:.4f}"
    if found["status"] == Status.OK:
        local = fit_quietly(family, data, **{**options, "start": found["params"], "search": "local"})
        if agrees(local):
            warn(
                f"The pickled fit is restored as it was, but a new search {changes}, against the stored "
                f"{local.loglik:.4f}. Fit the data again to get the new result."
            )
            return local
    warn(
        f"The pickled fit could not be confirmed, so the data were fitted again. The new fit {changes}. The "
        f"stored figures are {dict(found)}."
    )
    return fresh
