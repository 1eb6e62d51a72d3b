"""Estimators that match a complete sample's moments, L-moments or percentiles. Their rows hold one unit each."""

import jax.numpy as jnp
import numpy as np

from jaxlife.lifetimes import moments
from jaxlife.lifetimes.inverses import cheap_time_at
from jaxlife.lifetimes.law import Law, over
from jaxlife.lifetimes.rows import FOR_A_STUDY, Block, Rows, pad
from jaxlife.numerics.arrays import Array, Params
from jaxlife.numerics.linalg import whitened


def one_by_one(block: Block) -> Block:
    """For a batch in rising order, with the padding last."""
    time, weight, _ = block
    if weight.max() <= 1:
        return block
    size = FOR_A_STUDY.size_for(int(weight.sum(axis=1).max()))
    units = [np.repeat(own, count.astype(int)) for own, count in zip(time, weight, strict=True)]
    padded = [pad(Block(own, np.ones(len(own))), size) for own in units]
    return Block(np.stack([each.time for each in padded]), np.stack([each.weight for each in padded]))


def _sample(rows: Rows) -> tuple[Array, Array, Array]:
    """The times, the share of each, and n."""
    assert rows.exact is not None
    n = jnp.sum(rows.exact.weight)
    return rows.exact.time, rows.exact.weight / n, n


def _closeness(gaps: Array, influence: Array, share: Array, n: Array) -> Array:
    """0 where all the equations hold. Each gap is measured by the covariance of the units' influence on them.

    The inverse Hessian is then the estimate's covariance. Further off it falls only like a log, which spares steps.
    """
    centred = (influence - share @ influence) * jnp.sqrt(share)[:, None]
    return -n / 2 * jnp.log1p(jnp.sum(whitened(centred, gaps)[1] ** 2))


def of_moments(law: Law, rows: Rows, params: Params, count: int) -> Array:
    time, share, n = _sample(rows)
    orders, mean = np.arange(1.0, count + 1), share @ time
    powers = (time[:, None] / mean) ** orders
    own = over(lambda order, params: moments.moment(law, order, params), orders, params)
    return _closeness(own / mean**orders - share @ powers, powers, share, n)


def of_l_moments(law: Law, rows: Rows, params: Params, count: int) -> Array:
    time, share, n = _sample(rows)
    below, mean = np.arange(len(time)), share @ time
    weights = jnp.cumprod(
        jnp.stack([jnp.ones(len(time)), *((below - r) / (n - 1 - r) for r in range(count - 1))]), axis=0
    )
    influence = jnp.cumsum(
        jnp.diff(time, prepend=time[0])[:, None] * (below[:, None] / n) ** np.arange(count), axis=0
    )
    own = jnp.stack([moments.weighted_moment(law, power, params) for power in range(count)])
    return _closeness((own - weights @ (share * time)) / mean, influence / mean, share, n)


def fitted_percentiles(law: Law, rows: Rows, params: Params) -> Array:
    time, share, n = _sample(rows)
    position = jnp.where(share > 0, np.arange(1, len(time) + 1) / (n + 1), 1 / 2)
    time_at = law.time_at if law.shortcut is None else cheap_time_at(law)
    return over(time_at, jnp.log(-jnp.log1p(-position)), params)


def of_percentiles(law: Law, rows: Rows, params: Params, count: int) -> Array:
    time, share, n = _sample(rows)
    unit = time - share @ time
    return -n / 2 * jnp.log1p(share @ (time - fitted_percentiles(law, rows, params)) ** 2 / (share @ unit**2))


CRITERIA = {"moments": of_moments, "lmoments": of_l_moments, "percentiles": of_percentiles}
