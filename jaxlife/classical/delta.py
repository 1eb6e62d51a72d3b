"""Targets at an optimum, with standard errors by the delta method and the intervals built on them."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from jaxlife.core.reasons import Reason, first_of, reason_where, status_codes
from jaxlife.core.status import OK, UNIDENTIFIED
from jaxlife.core.targets import Parameter, Targets
from jaxlife.maximum.optimum import HELD_BY_EDGE, Optimum
from jaxlife.maximum.problems import Problems
from jaxlife.numerics.arrays import HostArray
from jaxlife.numerics.transforms import Box

# A target is constant along a ridge if its slopes cancel to this share of their size, or to this share of its se.
_CANCELLED, _NEGLIGIBLE = 1e-5, 1e-10
_SLIGHT = 0.25  # of a variance: so much from an edge leaves a target nearly normal


class Estimates(NamedTuple):
    """Shape (samples, targets). A target that a ridge leaves unchanged has the status "ok"."""

    value: HostArray
    se: HostArray
    reason: HostArray  # a `Reason`
    # Of a target that rests on the edge of the support, and so has no standard error: the size of its error, and the
    # number of margins behind that. Else 0.
    edge_error: HostArray
    edges: HostArray

    @property
    def status(self) -> HostArray:
        """The number of each estimate's status, which follows from its reason."""
        return status_codes(self.reason)

    @property
    def error(self) -> HostArray:
        return np.where(self.edges > 0, self.edge_error, self.se)


def normal_score(level: float) -> float:
    return NormalDist().inv_cdf((1 + level) / 2)


def estimates(problems: Problems, optimum: Optimum, targets: Targets) -> Estimates:
    value, gradient = problems.objective.targets_with_gradients(targets, optimum.point, problems.is_single)
    size = 2.0 ** np.frexp(np.abs(gradient).max(axis=-1))[1]  # the square of 1e-200 is no float
    scaled = gradient / size[..., None]
    se = size * np.sqrt(np.sum((scaled @ optimum.covariance) * scaled, axis=-1))
    reason = np.repeat(optimum.reason[:, None], len(targets), axis=1)
    if np.any(is_unidentified := optimum.status == UNIDENTIFIED):
        mixing = problems.objective.box.combinations
        drift = np.abs(gradient @ optimum.ridge)
        size = np.abs(gradient @ np.linalg.inv(mixing)) @ np.abs(mixing @ optimum.ridge)
        is_constant = np.all(drift <= _CANCELLED * size + _NEGLIGIBLE * se[..., None], axis=-1)
        reason[is_unidentified[:, None] & is_constant] = Reason.NONE
    se = np.where(reason == Reason.NONE, se, np.nan)
    reason = first_of(reason, reason_where(~np.isfinite(value + se), Reason.TARGET_NOT_FINITE))
    found = Estimates(value, se, reason, np.zeros(se.shape), np.zeros(se.shape))
    return _with_edges(problems, optimum, targets, gradient, found) if optimum.is_on_edge.any() else found


def _with_edges(
    problems: Problems, optimum: Optimum, targets: Targets, gradient: HostArray, found: Estimates
) -> Estimates:
    edge, value = optimum.edge, found.value.copy()
    assert edge is not None
    variance, most = np.sum((gradient @ edge.spread) * gradient, axis=-1), np.full(len(targets), _SLIGHT)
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
    """z, and its two-sided p-value."""
    z = estimate / se
    return {"z": z, "p": np.array([math.erfc(abs(score) / math.sqrt(2)) for score in z])}


def wald_interval(found: Estimates, level: float, box: Box | None = None) -> tuple[HostArray, HostArray]:
    """On the natural scale, or on the unconstrained scale of `box`, which keeps it in range."""
    margin = normal_score(level) * found.se
    if box is None:
        return found.value - margin, found.value + margin
    centre = box.unconstrained(found.value)
    margin = margin * np.exp(-box.log_slope(centre))
    at_end = np.isinf(centre) & np.isfinite(found.se)  # such as S(0) = 1
    low, high = (np.where(at_end, found.value, box.natural(centre + side * margin)) for side in (-1, 1))
    return low, high
