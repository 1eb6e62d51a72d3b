"""An ordered sample as the estimators see it: its rows, its plotting positions, and the fitted cdf at its failures.

The exact times are distinct and in rising order, with the padding last. A row with count w holds the ranks
`before + 1` to `before + w`. Under progressive censoring each failure has a row of its own, and the right-censored
block has the same times, with the number of units that were withdrawn at each.
"""

import jax.numpy as jnp
import numpy as np

from jaxlife.lifetimes.data import check_units
from jaxlife.lifetimes.law.law import Law, over
from jaxlife.lifetimes.law.support import Formula
from jaxlife.lifetimes.likelihood.blocks import FOR_A_STUDY, Block, Rows, pad
from jaxlife.lifetimes.likelihood.tail_probabilities import tails
from jaxlife.numerics.arrays import Array, Params, library_of
from jaxlife.numerics.special.logspace import log_p, scaled_log

_CDF_ROUNDING = 1e-12  # a typed formula that is further than this outside (0, 1) is no cdf


def in_rising_order(block: Block) -> Block:
    """Sort each sample's times. The padding comes last, and repeats the largest time."""
    time, weight, _ = block
    order = np.argsort(np.where(weight > 0, time, np.inf), axis=-1, kind="stable")
    time, weight = np.take_along_axis(time, order, -1), np.take_along_axis(weight, order, -1)
    last = np.maximum(np.sum(weight > 0, axis=-1, keepdims=True) - 1, 0)
    return Block(np.where(weight > 0, time, np.take_along_axis(time, last, -1)), weight)


def one_by_one(block: Block) -> Block:
    """Return a batch of exact times with one row for each unit. It must be in rising order, with the padding last."""
    time, weight, _ = block
    if weight.max() <= 1:
        return block
    check_units(np.asarray(weight[np.argmax(weight.sum(axis=1))]), "This estimator")
    size = FOR_A_STUDY.size_for(int(weight.sum(axis=1).max()))
    units = [np.repeat(own, count.astype(int)) for own, count in zip(time, weight, strict=True)]
    padded = [pad(Block(own, np.ones(len(own))), size) for own in units]
    return Block(np.stack([each.time for each in padded]), np.stack([each.weight for each in padded]))


def withdrawals_at(failures: Block, survivors: Block) -> Block | None:
    """Return the number of survivors that left at each failure of a batch, or None if any left at another time.

    The failures must have a row each. Survivors count as leaving at the last of any failures that are tied.
    """
    withdrawn = np.zeros(np.shape(failures.weight))
    for sample, (times, weights) in enumerate(zip(survivors.time, survivors.weight, strict=True)):
        seen, left = failures.time[sample][failures.weight[sample] > 0], times[weights > 0]
        rows = np.searchsorted(seen, left, side="right") - 1
        if np.any(rows < 0) or np.any(seen[rows] != left):
            return None
        withdrawn[sample] = np.bincount(rows, weights[weights > 0], withdrawn.shape[1])
    return Block(failures.time, withdrawn)


def progressive_positions(rows: Rows) -> tuple[Array, Array]:
    """Return the mean and the variance of F at each failure of a progressively censored sample, or of a batch.

    With g_j units at risk before failure j, 1 - F_i is a product of independent Beta(g_j, 1) variables for j <= i. The
    padding repeats the values of the last failure.
    """
    assert rows.exact is not None and rows.right is not None
    xp, is_real = library_of(rows), rows.exact.weight > 0
    leaving = rows.exact.weight + rows.right.weight
    at_risk = xp.maximum(xp.sum(leaving, axis=-1, keepdims=True) - xp.cumsum(leaving, axis=-1) + leaving, 1.0)
    log_survival = -xp.cumsum(is_real * xp.log1p(1 / at_risk), axis=-1)
    log_excess = xp.cumsum(is_real * xp.log1p(1 / (at_risk * (at_risk + 2))), axis=-1)
    return -xp.expm1(log_survival), xp.exp(2 * log_survival) * xp.expm1(log_excess)


def ranks_of(rows: Rows) -> tuple[Array, Array, Array]:
    """Return each row's count, the number of failures before each row, and the sample size n."""
    assert rows.exact is not None
    count = rows.exact.weight
    return count, jnp.cumsum(count) - count, jnp.sum(count)


def direct_cdf(law: Law) -> Formula | None:
    """Return the cdf as it follows from the user's formula if the fast path is in use and has one, or else None."""
    return law.fast.cdf if law.fast is not None and law.path_id == 0 else None


def level_at(law: Law, rows: Rows, params: Params) -> Array:
    """Return the log cumulative hazard at each failure, which keeps the digits of both tails."""
    return tails(law, Rows(left=rows.exact), params).level["left"]


def cdf_at(law: Law, rows: Rows, params: Params) -> Array:
    """Return the fitted cdf at each failure."""
    assert rows.exact is not None
    if (direct := direct_cdf(law)) is None:
        return jnp.exp(log_p(level_at(law, rows, params)))
    value = over(direct, rows.exact.time, params)
    return jnp.where(jnp.abs(value - 0.5) < 0.5 + _CDF_ROUNDING, value, jnp.nan)


def log_tails_at(law: Law, rows: Rows, params: Params) -> tuple[Array, Array]:
    """Return log F and log S at each failure."""
    assert rows.exact is not None
    if (direct := direct_cdf(law)) is None:
        level = level_at(law, rows, params)
        return log_p(level), -jnp.exp(level)
    time = rows.exact.time
    return scaled_log(over(direct, time, params)), over(law.functions.logsf, time, params)
