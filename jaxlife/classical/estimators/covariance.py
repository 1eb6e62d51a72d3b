"""The covariance of the classical estimators whose criterion is no likelihood.

For the distances and the percentiles the inverse Hessian would be wrong, so a sandwich takes its place.
"""

import jax.numpy as jnp
import numpy as np

from jaxlife.classical.estimators import matching
from jaxlife.classical.estimators.criteria import Criterion
from jaxlife.classical.estimators.ordered import cdf_at, progressive_positions
from jaxlife.core.reasons import Reason
from jaxlife.core.status import OK
from jaxlife.lifetimes.law.law import over
from jaxlife.lifetimes.likelihood.blocks import Rows
from jaxlife.maximum.optimum import Optimum
from jaxlife.maximum.problems import Problems
from jaxlife.numerics.arrays import TINY, Array, HostArray
from jaxlife.numerics.jaxpr.derivatives import derivatives

_WITH_SANDWICH = ("ls", "wls", "cvm", "ad", "rtad", "ltad", "percentiles")


def _positions(rows: Rows) -> tuple[HostArray, HostArray]:
    """Return the mean and the variance of F at each failure of a batch. Tied failures take their middle rank."""
    assert rows.exact is not None
    if rows.right is not None:
        mean, variance = progressive_positions(rows)
        return np.asarray(mean), np.asarray(variance)
    count = np.asarray(rows.exact.weight)
    n = count.sum(axis=1, keepdims=True)
    p = np.where(count > 0, (np.cumsum(count, axis=1) - (count - 1) / 2) / (n + 1), 0.5)
    return p, p * (1 - p) / (n + 2)


def _sandwich(method: str, rows: Rows, slopes: HostArray, density: HostArray, free: HostArray) -> HostArray:
    """Return the covariance of a batch of minimum-distance estimates, from the cdf's gradient at each time.

    These estimates are regressions on uniform order statistics. With means p and variances v, those have the covariance
    v_i (1 - p_j) / (1 - p_i) for i <= j. A gap in time is one in probability over the `density`, which is 1 for every
    estimator but the percentiles.
    """
    assert rows.exact is not None
    count, (p, variance) = np.asarray(rows.exact.weight), _positions(rows)
    divisors = {"wls": variance, "ad": variance, "rtad": 1 - p, "ltad": p}
    weight = count / np.where(count > 0, divisors.get(method, density**2), 1.0)
    slopes = np.nan_to_num(np.where(free[:, None, :], slopes, 0.0))
    weighted = weight[..., None] * slopes
    bread = np.einsum("rni,rnj->rij", weighted, slopes) + np.eye(free.shape[1]) * ~free[:, None, :]
    low, high = weighted * (variance / (1 - p))[..., None], weighted * (1 - p)[..., None]
    half = np.einsum("rni,rnj->rij", np.cumsum(low, axis=1) - low / 2, high)
    size = np.sqrt(np.diagonal(bread, axis1=1, axis2=2)) + np.sqrt(TINY)
    scale = size[:, :, None] * size[:, None, :]
    inverse = np.linalg.pinv(np.nan_to_num(bread / scale), hermitian=True) / scale
    return inverse @ (half + half.swapaxes(1, 2)) @ inverse


def _cdf_slopes(objective: Criterion, rows: Rows, u: Array) -> Array:
    return derivatives(lambda u: cdf_at(objective.model.law, rows, objective.params_at(u)), u, 1)[1]


def _percentile_slopes(objective: Criterion, rows: Rows, u: Array) -> Array:
    """Return the cdf's gradient at the fitted percentiles, with the density there as a last column."""
    law = objective.model.law
    times, slopes = derivatives(
        lambda u: matching.fitted_percentiles(law, rows, objective.params_at(u)), u, 1
    )
    density = jnp.exp(over(law.logpdf, times, objective.params_at(u)))[:, None]
    return jnp.hstack([-density * slopes, density])


def with_valid_covariance(problems: Problems, optimum: Optimum, is_needed: bool = True) -> Optimum:
    """Return the optimum with the covariance that is right for its method.

    The inverse Hessian serves the likelihood, the spacings and the moments. The distances and the percentiles need a
    sandwich. A maximum that leaves its method's equations unsolved is no estimate, and gets `Reason.NO_SOLUTION`.
    Unless the covariance `is_needed`, only that check is made.
    """
    objective = problems.objective
    optimum.reason[objective.falls_short(optimum.value) & (optimum.status == OK)] = Reason.NO_SOLUTION
    if not (is_needed and isinstance(objective, Criterion) and objective.method in _WITH_SANDWICH):
        return optimum
    is_in_time = objective.method == "percentiles"

    def attempt(path: Problems, index: HostArray) -> tuple[HostArray, HostArray]:
        slopes = path.subset(index).run_each(
            _percentile_slopes if is_in_time else _cdf_slopes, optimum.point[index]
        )
        return slopes, path.derivatives_hold_at(index, optimum.point[index], slopes)

    slopes = problems.escalate(attempt)
    slopes, density = (slopes[..., :-1], slopes[..., -1]) if is_in_time else (slopes, np.ones(1))
    return optimum._replace(
        covariance=_sandwich(
            objective.method,
            problems.rows,
            slopes,
            density,
            optimum.free & (optimum.at_end == 0),
        )
    )
