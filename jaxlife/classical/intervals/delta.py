"""Targets at an optimum, with standard errors by the delta method and the Wald intervals built on them.

With g a target's gradient and C the optimum's covariance, the standard error is sqrt(g' C g). A target has none if it
changes along a ridge, if the fit has no maximum, or if it rests on the edge of a moving support, where an estimate is
not normal.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from jaxlife.core.reasons import Reason, first_of, reason_where, status_codes
from jaxlife.core.status import OK, UNIDENTIFIED
from jaxlife.core.targets import Parameter, Targets
from jaxlife.maximum.diagnosis.closed_ends import ends_of
from jaxlife.maximum.optimum import HELD_BY_EDGE, Optimum
from jaxlife.maximum.problems import Problems
from jaxlife.numerics.arrays import HostArray
from jaxlife.numerics.transforms import Box, Interval

# A target is constant along a ridge if its slopes cancel to this share of their size, or to this share of its se.
_CANCELLED, _NEGLIGIBLE = 1e-5, 1e-10
# A target counts as nearly normal if the variance that an edge adds is at most this share of its other variance.
_SLIGHT = 0.25
_TRACE = (
    1e3  # an error is a trace if it is less than this many times the change as a held coordinate moves by 1
)


class Estimates(NamedTuple):
    """The targets' estimates, in arrays of shape (samples, targets).

    A target that is constant along a ridge has the status "ok", although its fit does not.
    """

    value: HostArray
    se: HostArray
    reason: HostArray  # a `Reason`
    # A target that rests on the edge of the support has no standard error. For such a target these are the size of its
    # error, and the number of margins that it rests on. For any other they are 0.
    edge_error: HostArray
    edges: HostArray
    # Whether the target changes only with parameters that lie on closed ends. It then has no standard error either.
    is_at_end: HostArray

    @property
    def is_nonregular(self) -> HostArray:
        """Whether each estimate is sound, but has no standard error because it rests on an edge or a closed end."""
        return (self.edge_error > 0) | self.is_at_end

    @property
    def status(self) -> HostArray:
        """The number of each estimate's status, which follows from its reason."""
        return status_codes(self.reason)

    @property
    def error(self) -> HostArray:
        """The size of each estimate's error: its standard error, or `edge_error` if it rests on an edge."""
        return np.where(self.edges > 0, self.edge_error, self.se)


def normal_score(level: float) -> float:
    """Return the normal quantile for a two-sided interval at this level, such as 1.96 for 0.95."""
    return NormalDist().inv_cdf((1 + level) / 2)


def estimates(problems: Problems, optimum: Optimum, targets: Targets) -> Estimates:
    """Return the targets at each sample's optimum, with their standard errors and reasons."""
    value, gradient = problems.objective.targets_with_gradients(targets, optimum.point, problems.is_single)
    return from_gradients(problems, optimum, value, gradient, targets)


def from_gradients(
    problems: Problems, optimum: Optimum, value: HostArray, gradient: HostArray, targets: Targets = ()
) -> Estimates:
    """Return `estimates` from the targets' values and gradients. `targets` is needed only if some are parameters."""
    # The gradient is scaled by a power of 2, since the square of a slope such as 1e-200 would underflow.
    size = 2.0 ** np.frexp(np.abs(gradient).max(axis=-1))[1]
    scaled = gradient / size[..., None]
    se = size * np.sqrt(np.sum((scaled @ optimum.covariance) * scaled, axis=-1))
    reason = np.repeat(optimum.reason[:, None], value.shape[1], axis=1)
    if np.any(is_unidentified := optimum.status == UNIDENTIFIED):
        mixing = problems.objective.box.combinations
        drift = np.abs(gradient @ optimum.ridge)
        size = np.abs(gradient @ np.linalg.inv(mixing)) @ np.abs(mixing @ optimum.ridge)
        is_constant = np.all(drift <= _CANCELLED * size + _NEGLIGIBLE * se[..., None], axis=-1)
        reason[is_unidentified[:, None] & is_constant] = Reason.NONE
    se = np.where(reason == Reason.NONE, se, np.nan)
    reason = first_of(reason, reason_where(~np.isfinite(value + se), Reason.TARGET_NOT_FINITE))
    found = Estimates(value, se, reason, np.zeros(se.shape), np.zeros(se.shape), np.zeros(se.shape, bool))
    if optimum.at_end.any():
        found = _with_closed_ends(problems, optimum, targets, gradient, found)
    return _with_edges(problems, optimum, targets, gradient, found) if optimum.is_on_edge.any() else found


def _with_closed_ends(
    problems: Problems, optimum: Optimum, targets: Targets, gradient: HostArray, found: Estimates
) -> Estimates:
    """Return the estimates with exact values on closed ends, and no error for a target that rests on those alone."""
    value, ends = found.value.copy(), ends_of(problems.objective.box, optimum.at_end)
    for k, target in enumerate(targets):
        if isinstance(target, Parameter):
            axis = problems.model.parameters.index(target.label)
            value[:, k] = np.where(optimum.at_end[:, axis], ends[:, axis], value[:, k])
    # On an end, a parameter is within rounding of it. So a target such as m times b has only a trace of an error.
    slope = np.abs(gradient * optimum.at_end[:, None]).sum(axis=-1)
    is_at_end = found.se < _TRACE * slope
    return found._replace(value=value, se=np.where(is_at_end, np.nan, found.se), is_at_end=is_at_end)


def _with_edges(
    problems: Problems, optimum: Optimum, targets: Targets, gradient: HostArray, found: Estimates
) -> Estimates:
    """Return the estimates, with `edge_error` in place of the standard error of each target that rests on an edge.

    A parameter that is known to be at its limit also gets that exact value.
    """
    edge, value = optimum.edge, found.value.copy()
    assert edge is not None
    variance, most = np.sum((gradient @ edge.spread) * gradient, axis=-1), np.full(value.shape[1], _SLIGHT)
    for k, target in enumerate(targets):
        if isinstance(target, Parameter):
            exact, most[k] = edge.exact[:, problems.model.parameters.index(target.label)], HELD_BY_EDGE
            value[:, k] = np.where(np.isnan(exact), value[:, k], exact)
    rests = optimum.is_on_edge[:, None] & (found.status == OK) & (variance > most * found.se**2)
    in_step = np.round(np.sum(gradient * edge.slope[:, None], axis=-1) ** 2 / variance)
    edges = np.maximum(np.minimum(in_step, np.round(edge.pressure)[:, None]), edge.is_pressed[:, None])
    return found._replace(
        value=value,
        se=np.where(rests, np.nan, found.se),
        edge_error=np.where(rests, np.sqrt(np.sum((gradient @ edge.error) * gradient, axis=-1)), 0.0),
        edges=np.where(rests, edges, 0.0),
    )


def wald_test(estimate: HostArray, se: HostArray) -> dict[str, HostArray]:
    """Return the columns "z" and "p": Wald's statistic for a true value of 0, and its two-sided p-value."""
    z = estimate / se
    return {"z": z, "p": np.array([math.erfc(abs(score) / math.sqrt(2)) for score in z])}


def wald_interval(
    found: Estimates, level: float, box: Box | Interval | None = None
) -> tuple[HostArray, HostArray]:
    """Return the lower and upper ends of Wald's interval for each estimate.

    With a `box` of the targets' ranges, the interval is made on their unconstrained scales, which keeps it in range.
    """
    margin = normal_score(level) * found.se
    if box is None:
        return found.value - margin, found.value + margin
    centre = box.unconstrained(found.value)
    margin = margin * np.exp(-box.log_slope(centre))
    at_end = np.isinf(centre) & np.isfinite(found.se)  # such as S(0) = 1
    low, high = (np.where(at_end, found.value, box.natural(centre + side * margin)) for side in (-1, 1))
    return low, high
