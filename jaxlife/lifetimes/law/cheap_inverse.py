"""A cheap inverse, for work that needs many roots at parameter values that keep changing."""

import functools

from jaxlife.lifetimes.law.defective import up_to_plateau
from jaxlife.lifetimes.law.law import KEPT_LAWS, Law, derive, inverse_of
from jaxlife.lifetimes.law.support import Formula
from jaxlife.numerics.arrays import Array, Params

_STEPS_FROM_NEAR = 20  # one search that is lost would hold up a whole batch


def has_cheap_inverse(law: Law) -> bool:
    return not law.finds_roots or (law.quick.tail_cost == 1 if law.quick else not law.is_integrated)


@functools.lru_cache(maxsize=KEPT_LAWS)
def cheap_time_at(law: Law) -> Formula:
    """The root of the quick log H. It is off by a few roundings in probability, and so poor beyond S = 1e-12."""
    if not law.finds_roots or law.quick is None or law.quick.tail_cost > 1:
        return law.time_at
    given = {"logcumhazard": law.quick.logcumhazard}
    return derive(given, law.span, stated=law.stated_cdf, defect=law.defect)["time_at"]


def time_near(law: Law, level: Array, guess: Array, params: Params) -> Array:
    """By the law's own path. A root that is sought from a good `guess` takes a few steps. One far from it is NaN."""
    if not law.finds_roots:
        return law.time_at(level, params)
    time_at = inverse_of(
        {"quantile": lambda *_: guess}, law.functions.logcumhazard, law.span, law.stated_cdf, _STEPS_FROM_NEAR
    )
    return (time_at if law.defect is None else up_to_plateau(time_at, law.defect))(level, params)
