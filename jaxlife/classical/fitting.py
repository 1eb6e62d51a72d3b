"""Fit a model to one data set: validate the arguments, search for the maximum, and judge the result.

The search says whether a maximum exists. This module then checks the model's formulas where the search ended, settles
the status, and words the message, including any remarks on a fit that is "ok".
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxlife.classical.criteria import Criterion, objective_for, with_valid_covariance
from jaxlife.classical.result import Fit
from jaxlife.classical.solution import Solution
from jaxlife.core.parametric import Case, Parametric, prepare
from jaxlife.core.protocol.checks import Flaw
from jaxlife.core.reasons import Reason, reason_of
from jaxlife.core.status import BOUNDARY, OK, Status, listing, sentences, warn
from jaxlife.maximum.invalid_estimates import flaw_of
from jaxlife.maximum.messages import describe_point, explain, false_rise, on_edge
from jaxlife.maximum.objectives import LogLikelihood, Objective, start_point
from jaxlife.maximum.optimum import LARGE_VARIANCE, UNBOUNDED, Optimum, is_regular
from jaxlife.maximum.problems import Problems
from jaxlife.maximum.search import search_widely
from jaxlife.numerics.arrays import HostArray, in_float64, take
from jaxlife.numerics.optimisers.newton import Peak

_CLOSE = 3.0  # in log-likelihood: another maximum this near is worth a mention
# A profile also starts from this many of the highest peaks, among those within twice `_CLOSE` of the best.
_BRANCHES = 4
_DECIMALS = 4  # two peaks are distinct if their log-likelihoods differ when rounded to these decimals
_IMPOSSIBLE_DATA = (
    "The estimate leaves an observation outside the support, so its likelihood is 0. The methods 'mle' and 'mps' "
    "cannot do that."
)


def _flaw_of_formula(problems: Problems, best: Optimum, data: Any) -> Flaw | None:
    """Return the gravest reason why the model's formulas cannot be trusted where the search ended, or None."""
    objective, checks = problems.objective, problems.model.checks
    if rise := false_rise(objective, best, data):
        return Flaw(rise, reason=Reason.FALSE_RISE)
    # At a boundary the distribution may be degenerate, which no grid could confirm.
    can_check = best.is_attained
    rises_unexplained = best.trend == UNBOUNDED and not checks.cause_in(data)
    if (can_check or rises_unexplained) and (flaw := flaw_of(problems, 0, best.point)):
        return flaw
    if not can_check:
        return None
    doubt = checks.numerical_doubt(objective.params_at(best.point), data if _is_mle(objective) else None)
    return Flaw(doubt, math.inf, Reason.INACCURATE_CDF) if doubt else None


def _is_mle(objective: Objective) -> bool:
    return isinstance(objective, LogLikelihood)


def _rival(objective: Objective, best: Optimum, what: str) -> str:
    where = describe_point(objective, best.rival_point)
    if objective.is_solved_at(best.rival_value):
        return (
            f"The equations have a second solution, at {where}. Only another method can choose between them."
        )
    advice = " Prefer profile intervals, which see both unless a deep valley parts them." * _is_mle(objective)
    heights = f"{what} {best.rival_value:.5f} against {best.value:.5f}"
    return f"A second local maximum comes close: {heights}, at {where}.{advice}"


def _message(problems: Problems, best: Optimum, data: Any) -> str:
    """Return the message of a fit whose formulas are sound, or an empty string if there is nothing to say."""
    objective = problems.objective
    what = "log-likelihood" if _is_mle(objective) else "criterion"
    if objective.falls_short(best.value):
        return (
            f"No member of the family matches the sample's first {problems.dimension} moments of this kind, so there "
            "is no estimate. The parameter values are only the nearest that the search came. Use method='mle'."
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
            "The density rises so steeply from the end of its support that the estimate of that end is not normal, "
            f"however large the sample. Prefer {advice} intervals."
        )
    weak = objective.names_where((np.diagonal(best.covariance) > LARGE_VARIANCE) & ~objective.box.is_real)
    return (
        f"The data barely determine {listing(weak)}. Prefer profile intervals."
        if weak and _is_mle(objective)
        else ""
    )


def _local_maximum(problems: Problems, best: Optimum, peaks: Peak) -> str:
    """Return a sentence about the highest regular maximum of an unbounded likelihood, or an empty string.

    Where a likelihood has a pole, the usual estimate is such a local maximum beside it.
    """
    heights = np.where(is_regular(problems, peaks), peaks.value, -np.inf)[0]
    if best.trend != UNBOUNDED or not np.isfinite(heights.max()):
        return ""
    where = describe_point(problems.objective, peaks.point[0, np.argmax(heights)])
    return f"A regular local maximum of {heights.max():.4f} lies at {where}; narrower `constraints` would select it."


def _loglik(case: Case, objective: Objective, best: Optimum, flaw: Flaw | None) -> float:
    """Return the log-likelihood to report, by any method: NaN if it means nothing, and inf if it is unbounded."""
    if not np.isfinite(best.value) or (flaw is not None and case.model.checks.spoils(flaw, case.data)):
        return math.nan
    if not _is_mle(objective):
        return Problems.single(LogLikelihood(case.model), case.rows).values_at(best.point[None, None]).item()
    return math.inf if best.status == BOUNDARY and best.trend == UNBOUNDED else float(best.value)


def _other_peaks(peaks: Peak, best: Optimum) -> HostArray:
    """Return the points of the highest distinct peaks, the best included, from which a profile may branch."""
    near = np.flatnonzero(peaks.value[0] > best.value - 2 * _CLOSE)
    distinct = np.unique(peaks.value[0, near].round(_DECIMALS), return_index=True)[1]
    return peaks.point[:, near[distinct[-_BRANCHES:]]]


@in_float64
def fit_quietly(
    family: Parametric, data: Any, method: str = "mle", start: Mapping[str, float] | None = None
) -> Fit:
    """Fit as `fit` does but without its warning, for callers that report the status in their own way."""
    case = prepare(family, data, start)
    objective = objective_for(case.model, method)
    problems = Problems.single(objective, case.rows)

    optimum, peaks = search_widely(problems, None if start is None else start_point(objective, start))

    optimum = with_valid_covariance(problems, optimum)
    best = take(optimum, 0)
    params = objective.params_at(best.point)
    if best.is_attained and (suited := case.model.checks.better_form(params)):
        return fit_quietly(suited, data, method, start)
    flaw = _flaw_of_formula(problems, best, case.data)
    reason = reason_of(best.reason) if flaw is None else flaw.reason
    status = reason.status
    remark = case.model.checks.remark(params, case.data) if np.isfinite(best.value) else ""
    message = (
        sentences(_message(problems, best, case.data), _local_maximum(problems, best, peaks), remark)
        if flaw is None
        else flaw.description
    )
    loglik = _loglik(case, objective, best, flaw)
    if loglik == -math.inf and status == Status.OK:
        message = sentences(_IMPOSSIBLE_DATA, message)
    optimum.point[~np.isfinite(optimum.value)] = math.nan
    solution = Solution(problems, optimum, _other_peaks(peaks, best), status == Status.OK)
    return Fit(case.model.declared, case.data, method, status, reason.label, message, loglik, solution)


def fit(
    family: Parametric, data: Any, *, method: str = "mle", start: Mapping[str, float] | None = None
) -> Fit:
    """Estimate the parameters of a family or a model, with no need for starting values or rescaling.

    Args:
        data: A `Data`, or a sequence of exact times; for a `Model`, what its `loglik` takes.
        method: "mle"; "mps" (maximum product of spacings; complete or right-censored data); or, for
            complete data, "ls", "wls", "cvm" or "ad" (least squares, weighted least squares, and the
            Cramer-von Mises and Anderson-Darling distances), "moments", "lmoments" or "percentiles".
        start: Values to try beside the automatic ones.

    Example:
        >>> import jaxlife as jl
        >>> result = jl.fit(jl.families.weibull, jl.datasets.ball_bearings())
        >>> result.status, round(result.params["shape"], 4)
        ('ok', 2.1018)
    """
    result = fit_quietly(family, data, method, start)
    if result.status != Status.OK or result.loglik == -math.inf:
        warn(f"{family.name}: {result.message}")
    return result
