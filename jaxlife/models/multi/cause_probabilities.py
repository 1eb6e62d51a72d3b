"""The probability that one of several independent lifetimes ends first, for stress-strength and competing risks.

Cause j ends a unit within (a, b] with a probability that is the integral there of f_j times the other causes' S. Each
result is one such integral over the sum of them all, on the same Gauss-Legendre nodes in unconstrained time. The panels
lie between the quantiles of every law, so each law is resolved however narrow it is beside the others.
"""

import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.lifetimes.law.breakpoints import landmarks
from jaxlife.lifetimes.law.evaluate import evaluate
from jaxlife.lifetimes.law.law import Law
from jaxlife.lifetimes.law.support import limits
from jaxlife.numerics.arrays import Array, Params
from jaxlife.numerics.integration.half_line import log_sum_exp
from jaxlife.numerics.integration.piecewise import log_integrals
from jaxlife.numerics.transforms import Bounds, Interval

LawAtValues = tuple[Law, Params]  # a law on the exact path, with its parameters

_LEAST_WIDTH = 1e-9  # the least width of a panel, for when rounding has made two quantiles equal
_NODES = 12  # the Gauss-Legendre nodes in each panel
# `_NODES` suffice for this many strengths. For a larger number k, the chance that enough of them survive falls off over
# a width of 1 / sqrt(k), so the nodes grow as sqrt(k).
_SMOOTH_UP_TO = 4


def _breaks(law: Law, params: Params, support: Bounds) -> Array:
    """Return the ends of one law's panels, sorted and in unconstrained time.

    They carry derivatives only where the density may jump at one of them.
    """
    params = {name: jnp.asarray(value, float) for name, value in params.items()}
    times = landmarks(law, params)
    low, high = limits(support)
    x = Interval.of(support).unconstrained(times)
    is_low = (x < low) | (times <= support[0])
    return jnp.sort(jnp.where(is_low, low, jnp.where(x < high, x, high)))


def _log_tail(exact_law: LawAtValues, tail: str, t: Array) -> Array:
    """Return "logsf" or "logcdf" at t, as a constant -inf where the probability is 0.

    That can happen within rounding of an end of a moving support, and the log of 0 has no derivatives.
    """
    value = evaluate(exact_law[0], tail, t, exact_law[1])
    return jnp.where(value > -jnp.inf, value, -jnp.inf)


def _log_shares(
    integrands: Callable[[Array], Array],
    laws: Sequence[LawAtValues],
    support: Bounds,
    lower: Array,
    upper: Array,
    nodes: int = _NODES,
) -> Array:
    """Return the log of each integrand's share of their total integral over each range (lower, upper].

    `integrands` gives their logs at one time, and `laws` decide the panels. The result has the shape (ranges,
    integrands).
    """
    axis, each = Interval.of(support), [_breaks(*exact_law, support) for exact_law in laws]
    breaks = jnp.sort(jnp.concatenate(each))
    first, last = (jnp.max(jnp.stack([own[k] - own[k - 1] for own in each])) for k in (1, -1))
    with np.errstate(divide="ignore"):  # an end of the support, outside a kernel
        ends = axis.unconstrained(jnp.clip(jnp.stack([lower, upper]), *support))
    low, high = jnp.clip(ends, *limits(support))
    # A range beyond all the quantiles gets one more panel like the outermost.
    low = jnp.maximum(low, jnp.minimum(breaks[0], high - first - _LEAST_WIDTH))
    high = jnp.minimum(high, jnp.maximum(breaks[-1], low + last + _LEAST_WIDTH))
    logs = log_integrals(lambda x: integrands(axis.natural(x)) + axis.log_slope(x), breaks, low, high, nodes)
    return logs - jax.vmap(log_sum_exp)(logs)[:, None]


def log_cause_shares(causes: Sequence[LawAtValues], lower: Array, upper: Array) -> Array:
    """Return the log probability of each cause, given a first failure in (lower, upper].

    The result has the shape (ranges, causes).
    """

    def integrands(t: Array) -> Array:
        logsf = [_log_tail(cause, "logsf", t) for cause in causes]
        return jnp.stack(
            [
                evaluate(law, "logpdf", t, params) + sum(logsf[:j] + logsf[j + 1 :])
                for j, (law, params) in enumerate(causes)
            ]
        )

    return _log_shares(integrands, causes, causes[0][0].support, lower, upper)


def _log_binomial(counts: range, k: int, log_p: Array, log_q: Array) -> Array:
    """Return the log probability that the number of successes in k trials is among `counts`."""
    i = np.array(counts)
    ways = np.array([math.log(math.comb(k, count)) for count in counts])
    terms = (
        ways + jnp.where(i > 0, i * log_p[..., None], 0.0) + jnp.where(i < k, (k - i) * log_q[..., None], 0.0)
    )
    return jnp.vectorize(log_sum_exp, signature="(n)->()")(terms)


def outlasting(stress: LawAtValues, strength: LawAtValues, s: int, k: int) -> Array:
    """Return the probability that at least s of k independent strengths exceed one stress."""

    def integrands(t: Array) -> Array:
        tails = [_log_tail(strength, tail, t) for tail in ("logsf", "logcdf")]
        outcomes = [_log_binomial(counts, k, *tails) for counts in (range(s, k + 1), range(s))]
        return jnp.stack(outcomes) + evaluate(stress[0], "logpdf", t, stress[1])

    (law, params), nodes = stress, math.ceil(_NODES * math.sqrt(max(1, k / _SMOOTH_UP_TO)))
    lower, upper = (np.array([end]) for end in law.support)
    share = _log_shares(integrands, (stress, strength), law.support, lower, upper, nodes)[0, 0]
    return jnp.exp(share) * (1 - law.never_failing(params))
