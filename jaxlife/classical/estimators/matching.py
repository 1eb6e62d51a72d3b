"""Estimators that match a sample's moments, L-moments or percentiles.

The first two solve as many equations as there are parameters. So that the usual search can solve them, it maximises

    -n / 2 log(1 + d' V^-1 d),

where d holds the gaps between the family's moments and the sample's, and V is the covariance of the units' influence on
them. Percentiles are matched by least squares. All the criteria are kernels, and need rows that hold one unit each, in
rising order.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.classical.estimators.ordered import progressive_positions
from jaxlife.lifetimes.law import moments
from jaxlife.lifetimes.law.cheap_inverse import time_near
from jaxlife.lifetimes.law.law import Law, over
from jaxlife.lifetimes.law.support import on_line
from jaxlife.lifetimes.likelihood.blocks import Rows
from jaxlife.lifetimes.likelihood.tail_probabilities import spread_of
from jaxlife.numerics.arrays import Array, Params
from jaxlife.numerics.small_linalg import whitened
from jaxlife.numerics.special.logspace import log_p
from jaxlife.numerics.transforms import Interval

# The trapezoid rule of the fast path. The sinh of a node is its distance from the mean of the log times, in their
# standard deviations, so the nodes reach 33 of those to each side.
_STEP = 0.05
_NODES = _STEP * np.arange(-84, 85)
# The relative errors allowed to the rule, and to that with half as many nodes, which has about half as many digits.
_LARGEST_ERROR, _COARSER_ERROR = 1e-9, 3e-5
_NO_MASS = -100.0  # a term whose log is below this counts as 0


def _sample(rows: Rows) -> tuple[Array, Array, Array]:
    """Return the times, the share of the sample at each, and the sample size n."""
    assert rows.exact is not None
    n = jnp.sum(rows.exact.weight)
    return rows.exact.time, rows.exact.weight / n, n


def _closeness(gaps: Array, influence: Array, share: Array, n: Array) -> Array:
    """Return the module's criterion for these gaps, which is 0 where all the equations hold.

    `influence` has a row for each unit. Measuring the gaps by its covariance makes the inverse Hessian the estimate's
    covariance. Further from the solution the criterion falls only like a log, which spares Newton's steps.
    """
    centred = (influence - share @ influence) * jnp.sqrt(share)[:, None]
    return -n / 2 * jnp.log1p(jnp.sum(whitened(centred, gaps)[1] ** 2))


def _has_fast_moments(law: Law) -> bool:
    return law.path_id == 0 and law.ends is None and law.defect is None


def _fast_moments(law: Law, rows: Rows, params: Params, log_weights: Callable[[Array], Array]) -> Array:
    """Return the expectation of exp of each row of `log_weights(t)`, by one trapezoid rule centred on the data.

    This is the fast path. A result is NaN where the rule is too coarse or too short, or misses any mass.
    """
    centre, spread = spread_of(law, rows)
    x = centre + spread * np.sinh(_NODES)
    logs = over(on_line(law.functions.logpdf, law.support), x, params) + jnp.log(
        spread * _STEP * np.cosh(_NODES)
    )
    logs += jnp.vstack([jnp.zeros(len(x)), log_weights(Interval.of(law.support).natural(x))])
    terms = jnp.where(jnp.isnan(logs) | (logs < _NO_MASS), 0.0, jnp.exp(logs))
    total = terms.sum(axis=1)
    is_fine = jnp.abs(2 * terms[:, ::2].sum(axis=1) - total) < _COARSER_ERROR * total
    is_whole = (terms[:, 0] + terms[:, -1] < _LARGEST_ERROR * total) & (
        jnp.abs(total[0] - 1) < _LARGEST_ERROR
    )
    return jnp.where(is_fine & is_whole, total, jnp.nan)[1:]


def of_moments(law: Law, rows: Rows, params: Params, count: int) -> Array:
    """Return the criterion that matches the first `count` raw moments, with times in units of the sample's mean."""
    time, share, n = _sample(rows)
    orders, mean = np.arange(1.0, count + 1), share @ time
    powers = (time[:, None] / mean) ** orders
    if _has_fast_moments(law):
        own = _fast_moments(law, rows, params, lambda t: orders[:, None] * jnp.log(t / mean))
    else:
        own = over(lambda order, params: moments.moment(law, order, params), orders, params) / mean**orders
    return _closeness(own - share @ powers, powers, share, n)


def of_l_moments(law: Law, rows: Rows, params: Params, count: int) -> Array:
    """Return the criterion that matches the first `count` L-moments.

    It matches the probability-weighted moments E[T F(T)^r] to their unbiased estimates, which is equivalent.
    """
    time, share, n = _sample(rows)
    below, mean = np.arange(len(time)), share @ time
    weights = jnp.cumprod(
        jnp.stack([jnp.ones(len(time)), *((below - r) / (n - 1 - r) for r in range(count - 1))]), axis=0
    )
    influence = jnp.cumsum(
        jnp.diff(time, prepend=time[0])[:, None] * (below[:, None] / n) ** np.arange(count), axis=0
    )

    def log_weights(t: Array) -> Array:
        logcdf = log_p(over(law.functions.logcumhazard, t, params))
        return jnp.log(t / mean) + jnp.stack([power * logcdf if power else 0 * t for power in range(count)])

    if _has_fast_moments(law):
        own = _fast_moments(law, rows, params, log_weights)
    else:
        own = (
            over(lambda power, params: moments.weighted_moment(law, power, params), np.arange(count), params)
            / mean
        )
    return _closeness(own - weights @ (share * time) / mean, influence / mean, share, n)


def fitted_percentiles(law: Law, rows: Rows, params: Params) -> Array:
    """Return the family's quantile at each failure's plotting position, and its median for the padding."""
    time, share, n = _sample(rows)
    means = np.arange(1, len(time) + 1) / (n + 1) if rows.right is None else progressive_positions(rows)[0]
    position = jnp.where(share > 0, means, 1 / 2)
    guess = jnp.where(share > 0, time, share @ time)
    return jax.vmap(lambda level, near: time_near(law, level, near, params))(
        jnp.log(-jnp.log1p(-position)), guess
    )


def of_percentiles(law: Law, rows: Rows, params: Params, count: int) -> Array:
    """Return -n / 2 log(1 + RSS / TSS), for the ordered times against the fitted percentiles. `count` is not used."""
    time, share, n = _sample(rows)
    unit = time - share @ time
    return -n / 2 * jnp.log1p(share @ (time - fitted_percentiles(law, rows, params)) ** 2 / (share @ unit**2))


CRITERIA = {"moments": of_moments, "lmoments": of_l_moments, "percentiles": of_percentiles}
