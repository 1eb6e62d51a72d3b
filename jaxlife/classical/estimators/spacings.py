"""The log of the product of spacings, sum log(F_i - F_(i-1)) over the n + 1 gaps of an ordered sample.

It is a kernel, and takes rows that `ordered.in_rising_order` has arranged.
"""

import jax.numpy as jnp
from jax import lax

from jaxlife.classical.estimators.ordered import direct_cdf, level_at
from jaxlife.lifetimes.law.law import Law, over
from jaxlife.lifetimes.likelihood.blocks import Block, Rows
from jaxlife.lifetimes.likelihood.tail_probabilities import frame_of
from jaxlife.lifetimes.likelihood.terms import log_between, total, weighted_sum
from jaxlife.numerics.arrays import Array, Params
from jaxlife.numerics.special.logspace import log_p, scaled_log


def _log_spacings(law: Law, rows: Rows, params: Params, is_real: Array) -> tuple[Array, Array, Array]:
    """Return the logs of the spacings before the first failure, between failures, and after the last.

    `is_real` marks the inner spacings that end at a failure and not in the padding.
    """
    assert rows.exact is not None
    if (direct := direct_cdf(law)) is None:
        level = level_at(law, rows, params)
        inner = log_between(level[:-1], jnp.where(is_real, level[1:], level[:-1] + 1))
        return log_p(level[0]), inner, -jnp.exp(level[-1])
    time, logsf = rows.exact.time, law.functions.logsf
    if law.functions.error is not None:  # type: ignore[union-attr]  # a typed cdf, whose upper tail is checked
        inner = scaled_log(jnp.diff(over(direct, time, params)))
    else:
        logs = over(logsf, time, params)
        inner = logs[:-1] + scaled_log(-jnp.expm1(jnp.diff(logs)))
    return scaled_log(direct(time[0], params)), inner, logsf(time[-1], params)


def log_product_of_spacings(law: Law, rows: Rows, params: Params) -> Array:
    """Return the log of the product of spacings.

    A tie's zero spacing is replaced by the density (Cheng and Amin, 1983), and a survivor adds its log S. At an end
    that moves the density may have a pole, so the ties there share the outermost spacing instead.
    """
    assert rows.exact is not None
    time, count, _ = rows.exact
    first, inner, last = _log_spacings(law, rows, params, is_real := count[1:] > 0)
    ends, tied = first + last, jnp.maximum(count - 1, 0)
    outermost = (0, first), (jnp.sum(count > 0) - 1, last)
    for moves, (row, spacing) in zip(law.ends.moves if law.ends else (), outermost, strict=False):
        if moves:
            ends, tied = ends + tied[row] * spacing, tied.at[row].set(0)

    def of_others() -> Array:
        return total(law, Rows(Block(time, tied), rows.right), params, frame_of(law, rows))

    others = of_others() if rows.right is not None else lax.cond(jnp.any(tied > 0), of_others, lambda: 0.0)
    return jnp.where(count[0] > 0, weighted_sum(is_real, inner) + ends, 0.0) + others
