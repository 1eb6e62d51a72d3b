"""Cheaper ways to invert a law's cumulative hazard, for work that needs many quantiles.

A table of the inverse (see `inverse_table`) pays only while the parameters stay the same. Where they keep changing, as
in Jeffreys' prior or a matching estimator, the roots are found on the fast path's log H or from a nearby guess.
"""

import functools

from jaxlife.lifetimes.law.defective import up_to_plateau
from jaxlife.lifetimes.law.derive import derive, inverse_of
from jaxlife.lifetimes.law.law import KEPT_LAWS, Law
from jaxlife.lifetimes.law.support import Formula
from jaxlife.numerics.arrays import Array, Params

# The most steps of a root search from a guess. Without a low limit, one lost search would hold up a whole batch.
_STEPS_FROM_NEAR = 20


def has_cheap_inverse(law: Law) -> bool:
    """Return whether a quantile needs no quadrature: it has a closed form, or is the root of a closed form."""
    return not law.finds_roots or (law.fast.tail_cost == 1 if law.fast else not law.is_integrated)


@functools.lru_cache(maxsize=KEPT_LAWS)
def cheap_time_at(law: Law) -> Formula:
    """Return a version of `law.time_at` that finds the root of the fast path's log H, where that is cheaper.

    Its error is a few roundings in probability, so it is poor beyond S = 1e-12.
    """
    if not law.finds_roots or law.fast is None or law.fast.tail_cost > 1:
        return law.time_at
    given = {"logcumhazard": law.fast.logcumhazard}
    return derive(given, law.span, stated=law.stated_cdf, defect=law.defect)["time_at"]


def time_near(law: Law, level: Array, guess: Array, params: Params) -> Array:
    """Return the time at which log H reaches `level`, searching from the time `guess` on the law's present path.

    A good guess needs only a few steps. If the root is too far from it, the result is NaN.
    """
    if not law.finds_roots:
        return law.time_at(level, params)
    time_at = inverse_of(
        {"quantile": lambda *_: guess}, law.functions.logcumhazard, law.span, law.stated_cdf, _STEPS_FROM_NEAR
    )
    return (time_at if law.defect is None else up_to_plateau(time_at, law.defect))(level, params)
