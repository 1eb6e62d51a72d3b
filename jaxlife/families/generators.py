"""Generators make a new family from a base family, and can be applied to each other's results.

New parameters follow the base's. A name that is taken gets a number: `a`, then `a2`. Below, G is the base's cdf. Each
generator acts on the log cumulative hazard, so both tails stay accurate and the quantile stays in closed form where the
base's is.

    >>> import jaxlife as jl
    >>> jl.generators.kumaraswamy(jl.generators.exponentiated(jl.families.weibull)).parameters
    ('shape', 'scale', 'a', 'a2', 'b')
"""

import math
import numbers
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxlife.core.status import FamilyError
from jaxlife.families.blending import cure, mixture
from jaxlife.families.extended import raise_cdf
from jaxlife.families.generating import Map, TimeChange, generate, generator
from jaxlife.lifetimes.data import Data
from jaxlife.lifetimes.family import Family
from jaxlife.lifetimes.law.sketch import Sketch
from jaxlife.numerics.arrays import Array, Numeric, Params, library_of
from jaxlife.numerics.special.beta_loggamma import (
    NODES,
    incomplete_beta_cloglog,
    inverse_beta_cloglog,
    log_beta_kernel,
)
from jaxlife.numerics.special.logspace import (
    cloglog_of_logit,
    cloglog_of_tails,
    complement,
    log_p,
    logit_of_cloglog,
    softplus,
)
from jaxlife.numerics.transforms import POSITIVE, UNIT, Bounds, ThresholdBounds

__all__ = [
    "beta",
    "cure",
    "exponentiated",
    "inverse",
    "kumaraswamy",
    "marshall_olkin",
    "mixture",
    "modi",
    "power",
    "shifted",
    "step_stress",
    "transmuted",
]

# A start near 1. A value of exactly 1 is often a special case.
_NEAR_ONE = 1.2
# Starts for a threshold, as (gap, share): `gap` standard deviations below the first failure time, but no less than
# `share` times that time.
_THRESHOLD_GAPS = ((0.05, 0.9), (0.5, 0.5), (5.0, 0.05))
# Starts for the acceleration of a step stress.
_ACCELERATIONS = (_NEAR_ONE, 0.3, 4.0, 20.0)


@generator
def exponentiated(base: Family) -> Family:
    """Return the exponentiated family, F = G^a, where G is the cdf of `base`.

    Args:
        base: The family to build on.

    Example:
        >>> import jaxlife as jl
        >>> jl.generators.exponentiated(jl.families.weibull).parameters
        ('shape', 'scale', 'a')
    """
    return generate(
        "exponentiated",
        base,
        {"a": POSITIVE},
        levels=(
            lambda level, a: raise_cdf(level, jnp.log(a)),
            lambda level, a: raise_cdf(level, -jnp.log(a)),
        ),
        log_factor=lambda t, level, a: jnp.log(a) + (a - 1) * log_p(level),
    )


@generator
def kumaraswamy(base: Family) -> Family:
    """Return the Kumaraswamy-G family, S = (1 - G^a)^b, where G is the cdf of `base`.

    Args:
        base: The family to build on.

    Example:
        >>> import jaxlife as jl
        >>> jl.generators.kumaraswamy(jl.families.weibull).parameters
        ('shape', 'scale', 'a', 'b')
    """

    def log_factor(t: Array, level: Array, a: Array, b: Array) -> Array:
        # In the upper tail, log(1 - G) tends to `own` and log(1 - G^a) to `raised`. All four are then huge, so each
        # limit is subtracted before the two logs are compared.
        own, raised = complement(level), complement(level) + jnp.log(a)
        ratio = (log_p(own) - own) - (log_p(raised) - raised)
        return jnp.log(b) + (a - 1) * log_p(level) + ratio + b * log_p(raised)

    levels = (
        lambda level, a, b: raise_cdf(level, jnp.log(a)) + jnp.log(b),
        lambda level, a, b: raise_cdf(level - jnp.log(b), -jnp.log(a)),
    )
    return generate(
        "kumaraswamy",
        base,
        {"a": POSITIVE, "b": POSITIVE},
        levels=levels,
        log_factor=log_factor,
        is_of_hazard=True,
    )


def _proportional_odds(name: str, base: Family, new: dict[str, Bounds], log_ratio: Map) -> Family:
    """Return the family whose odds of failure are the base's times exp(log_ratio(new values...))."""

    def log_factor(t: Array, level: Array, *values: Array) -> Array:
        shift = log_ratio(*values)
        return shift - 2 * jnp.logaddexp(-jnp.exp(level), shift + log_p(level))

    levels = (
        lambda level, *values: cloglog_of_logit(logit_of_cloglog(level) + log_ratio(*values)),
        lambda level, *values: cloglog_of_logit(logit_of_cloglog(level) - log_ratio(*values)),
    )
    return generate(name, base, new, levels=levels, log_factor=log_factor)


@generator
def marshall_olkin(base: Family) -> Family:
    """Return the Marshall-Olkin family, S = alpha (1 - G) / (G + alpha (1 - G)), where G is the cdf of `base`.

    Args:
        base: The family to build on.

    Example:
        >>> import jaxlife as jl
        >>> jl.generators.marshall_olkin(jl.families.weibull).parameters
        ('shape', 'scale', 'alpha')
    """
    return _proportional_odds("marshall_olkin", base, {"alpha": POSITIVE}, lambda alpha: -jnp.log(alpha))


@generator
def modi(base: Family) -> Family:
    """Return the Modi family, F = (1 + A) G / (A + G), where A = alpha^beta and G is the cdf of `base`.

    Only A is identified, so fix alpha or beta.

    Args:
        base: The family to build on.

    Example:
        >>> import jaxlife as jl
        >>> jl.generators.modi(jl.families.weibull).fix(beta=1).parameters
        ('shape', 'scale', 'alpha')
    """
    new = {"alpha": POSITIVE, "beta": POSITIVE}
    return _proportional_odds("modi", base, new, lambda alpha, beta: softplus(-beta * jnp.log(alpha)))


@generator
def transmuted(base: Family) -> Family:
    """Return the transmuted family, F = (1 + lam) G - lam G^2, where G is the cdf of `base` and -1 < lam < 1.

    Args:
        base: The family to build on.

    Example:
        >>> import jaxlife as jl
        >>> jl.generators.transmuted(jl.families.weibull).parameters
        ('shape', 'scale', 'lam')
    """

    # Sums of positive terms only, so that nothing cancels as lam nears -1 or 1.
    def mix(first: Numeric, second: Numeric, logs: tuple[Array, Array]) -> Array:
        return jnp.logaddexp(jnp.log(first) + logs[0], jnp.log(second) + logs[1])

    def tails(level: Array) -> tuple[Array, Array]:
        return log_p(level), -jnp.exp(level)

    def forward(level: Array, lam: Array) -> Array:
        logs = tails(level)
        return cloglog_of_tails(logs[0] + mix(1.0, 1 + lam, logs), logs[1] + mix(1 - lam, 1.0, logs))

    def backward(level: Array, lam: Array) -> Array:
        logs = tails(level)
        root = mix((1 - lam) ** 2, (1 + lam) ** 2, logs) / 2
        lower, upper = (
            logs[i] - jnp.logaddexp(jnp.log1p(s * lam), root) + math.log(2) for i, s in ((0, 1), (1, -1))
        )
        return cloglog_of_tails(lower, upper)

    return generate(
        "transmuted",
        base,
        {"lam": (-1.0, 1.0)},
        levels=(forward, backward),
        log_factor=lambda t, level, lam: mix(1 - lam, 1 + lam, tails(level)),
    )


@generator
def inverse(base: Family) -> Family:
    """Return the family of 1/T, where T follows `base` with the cdf G: F(t) = 1 - G(1/t).

    Args:
        base: The family to build on.

    Example:
        >>> import jaxlife as jl
        >>> round(jl.generators.inverse(jl.families.exponential)(rate=2).cdf(4), 3)
        0.607
    """
    low, high = getattr(base, "support", POSITIVE)
    if isinstance(base, Family) and base.law.defect is not None and not base.law.blends:
        raise FamilyError(
            f"Some units of {base.name} may never fail, so its inverse would have lifetimes of 0."
        )
    return generate(
        "inverse",
        base,
        {},
        levels=(complement, complement),
        time=TimeChange(jnp.reciprocal, jnp.reciprocal, lambda t: -2 * jnp.log(t), power=-1),
        support=(1 / high, 1 / low if low else math.inf),
    )


@generator
def power(base: Family) -> Family:
    """Return the family of T^(1/k), where T follows `base` with the cdf G: F(t) = G(t^k).

    Args:
        base: The family to build on.

    Example:
        >>> import jaxlife as jl
        >>> jl.generators.power(jl.families.lindley).parameters
        ('theta', 'k')
    """
    if getattr(base, "support", POSITIVE) not in (POSITIVE, UNIT, (1.0, math.inf)):
        raise FamilyError(
            f"A power would move the support {base.support} of {base.name}; it must end at 0, 1 or inf."
        )
    return generate(
        "power",
        base,
        {"k": POSITIVE},
        time=TimeChange(
            lambda t, k: jnp.exp(k * jnp.log(t)),
            lambda s, k: jnp.exp(jnp.log(s) / k),
            lambda t, k: jnp.log(k) + (k - 1) * jnp.log(t),
            is_exact=False,
        ),
    )


@generator
def beta(base: Family) -> Family:
    """Return the beta-G family, F = I(G; a, b), where G is the cdf of `base`.

    I is the regularised incomplete beta function.

    Args:
        base: The family to build on.

    Example:
        >>> import jaxlife as jl
        >>> jl.generators.beta(jl.families.weibull).parameters
        ('shape', 'scale', 'a', 'b')
    """

    def log_factor(t: Array, level: Array, a: Array, b: Array) -> Array:
        return log_beta_kernel(a, b, logit_of_cloglog(level)) - log_p(level)

    levels = (
        lambda level, a, b: incomplete_beta_cloglog(a, b, level),
        lambda level, a, b: inverse_beta_cloglog(a, b, level),
    )
    new = {"a": POSITIVE, "b": POSITIVE}
    return generate(
        "beta", base, new, levels=levels, log_factor=log_factor, is_of_hazard=True, tail_cost=NODES
    )


@generator
def shifted(base: Family) -> Family:
    """Return `base` with a threshold of 0 or more, before which no unit fails.

    With G the cdf of `base`, F(t) = G(t - threshold).

    Args:
        base: The family to build on.

    Example:
        >>> import jaxlife as jl
        >>> jl.generators.shifted(jl.families.exponential)(rate=0.5, threshold=10).support
        (10.0, inf)
    """

    def thresholds(sketch: Sketch) -> list[tuple[Numeric, ...]]:
        sd = sketch.times.std(axis=1)
        sd = np.where(sd > 0, sd, sketch.first)
        return [
            (np.maximum(sketch.first - gap * sd, share * sketch.first),) for gap, share in _THRESHOLD_GAPS
        ]

    low, high = getattr(base, "support", POSITIVE)
    return generate(
        "shifted",
        base,
        {"threshold": ThresholdBounds(*POSITIVE)},
        time=TimeChange(
            lambda t, threshold: t - threshold,
            lambda s, threshold: s + threshold,
            lambda t, threshold: 0.0,
            moves=(True, high < math.inf),
            is_shift=True,
        ),
        support=(low, math.inf),
        trials=thresholds,
    )


@generator
def step_stress(base: Family, time: float) -> Family:
    """Return the family of a partially accelerated life test, in which the stress is raised at `time`.

    With G the cdf of `base`, F(t) = G(t) up to `time`, and then G(time + acceleration (t - time)).

    Args:
        base: The family of the lifetime under the normal stress.
        time: The time at which the stress is raised.

    Example:
        >>> import jaxlife as jl
        >>> jl.generators.step_stress(jl.families.weibull, 100).parameters
        ('shape', 'scale', 'acceleration')
    """
    low, high = getattr(base, "support", POSITIVE)
    if not isinstance(time, numbers.Real) or not low < time < high:
        raise FamilyError(f"The time of the step must be one number in ({low:g}, {high:g}), not {time!r}.")
    step = float(time)

    def faster(t: Numeric, acceleration: Numeric) -> Array:
        xp = library_of(t, acceleration)
        after = step + acceleration * (xp.where(t < math.inf, t, step) - step)
        return xp.where((t <= step) | (t == math.inf), t, after)

    def remark(params: Params, data: Any) -> str:
        if not isinstance(data, Data) or not np.any(has_failed := (data.upper < np.inf) & (data.count > 0)):
            return ""
        if not np.any(has_failed & (data.upper > step)):
            return f"No unit failed after the step at {step:g}, so the data cannot measure the acceleration."
        return ""

    return generate(
        "step_stress",
        base,
        {"acceleration": POSITIVE},
        time=TimeChange(
            faster,
            lambda s, acceleration: faster(s, 1 / acceleration),
            lambda t, acceleration: jnp.where(t <= step, 0.0, jnp.log(acceleration)),
            moves=(False, high < math.inf),
            kink=step,
            is_exact=False,
        ),
        support=(low, math.inf),
        trials=lambda sketch: [(acceleration,) for acceleration in _ACCELERATIONS],
        remark=remark,
    )
