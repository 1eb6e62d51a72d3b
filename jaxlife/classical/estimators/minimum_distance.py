"""The criteria of the estimators that minimise a distance between the fitted and the empirical cdf.

With F_i the fitted cdf at the i-th of n ordered failures, the criteria to maximise are

    ls    -6 sum (F_i - p_i)^2, with p_i = i / (n + 1)
    wls   -sum (F_i - p_i)^2 / (p_i (1 - p_i))
    cvm   -6 sum (F_i - (i - 1/2) / n)^2
    ad    minus the Anderson-Darling statistic
    rtad  minus twice its right-tail form, which gives the squared gaps the weight 1 / (1 - F)
    ltad  minus twice its left-tail form, with the weight 1 / F

Each is scaled to curve about as much as a log-likelihood, so that the search's tolerances suit it too. Sums over the
ranks of tied failures are taken in closed form. All the functions are kernels.
"""

from typing import Any

import jax.numpy as jnp
from jax import lax

from jaxlife.classical.estimators.ordered import cdf_at, log_tails_at, progressive_positions, ranks_of
from jaxlife.lifetimes.law.law import Law
from jaxlife.lifetimes.likelihood.blocks import Rows
from jaxlife.lifetimes.likelihood.terms import weighted_sum
from jaxlife.numerics.arrays import Array, Params

# These methods share their programs, and are told apart by their position here.
SQUARES = ("ls", "wls", "cvm")
# The weight of an unweighted square. A normal log-density has 1 / (2 variance), and a uniform's variance is 1/12.
_LIKE_A_LIKELIHOOD = 6


def _inverse_variance_weights(rows: Rows) -> tuple[Array, Array]:
    """Return each row's total weight for weighted least squares, and its weighted mean of p.

    Rank i has the position p = i / (n + 1) and the weight 1 / (p (1 - p)).
    """
    count, before, n = ranks_of(rows)
    after = n - before - count

    def reciprocals(start: Array) -> Array:
        """Return the sum of 1 / (start + k) for k from 1 to the count."""
        return lax.cond(
            jnp.any(count > 1),
            lambda: lax.digamma(start + count + 1) - lax.digamma(start + 1),
            lambda: count / (start + 1),
        )

    from_below, from_above = reciprocals(before), reciprocals(after)
    both = jnp.where(count > 0, from_below + from_above, 0.0)
    return (n + 1) * both, from_above / jnp.where(count > 0, both, 1.0)


def squares(law: Law, rows: Rows, params: Params, variant: Any) -> Array:
    """Return minus a weighted sum of squared gaps between the cdf and plotting positions, for `SQUARES[variant]`.

    Least squares has the positions i / (n + 1), and the Cramer-von Mises distance (i - 1/2) / n. Under progressive
    censoring the positions are the means of the F_i, and the weights come from their variances.
    """

    def equal_weights(rows: Rows) -> tuple[Array, Array]:
        (count, before, n), shift = ranks_of(rows), jnp.where(variant == SQUARES.index("ls"), 1.0, 0.0)
        return _LIKE_A_LIKELIHOOD * count, (before + (count + shift) / 2) / (n + shift)

    is_weighted = variant == SQUARES.index("wls")
    if rows.right is None:
        weight, position = lax.cond(is_weighted, _inverse_variance_weights, equal_weights, rows)
    else:
        (count, _, failures), (position, variance) = ranks_of(rows), progressive_positions(rows)
        weight = count / jnp.where(is_weighted, failures * variance, jnp.sum(count * variance))
    gap = cdf_at(law, rows, params) - position
    return -weighted_sum(weight, gap * gap)


def anderson_darling(law: Law, rows: Rows, params: Params) -> Array:
    """Return minus the Anderson-Darling statistic of a complete sample."""
    (count, before, n), (logcdf, logsf) = ranks_of(rows), log_tails_at(law, rows, params)
    share = (2 * before + count) / n
    return n + weighted_sum(count, share * logcdf + (2 - share) * logsf)


def right_tail(law: Law, rows: Rows, params: Params) -> Array:
    """Return minus twice the right-tail Anderson-Darling statistic of a complete sample."""
    (count, before, n), (_, logsf) = ranks_of(rows), log_tails_at(law, rows, params)
    share = (2 * before + count) / n
    return 3 * n + 2 * weighted_sum(count, (2 - share) * logsf - 2 * jnp.exp(logsf))


def left_tail(law: Law, rows: Rows, params: Params) -> Array:
    """Return minus twice the left-tail Anderson-Darling statistic of a complete sample."""
    (count, before, n), (logcdf, _) = ranks_of(rows), log_tails_at(law, rows, params)
    share = (2 * before + count) / n
    return 3 * n + 2 * weighted_sum(count, share * logcdf - 2 * jnp.exp(logcdf))
