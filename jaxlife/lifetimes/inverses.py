"""A cheap inverse, for work that needs many roots at parameter values that keep changing."""

import functools

from jaxlife.lifetimes.law import Formula, Law, derive
from jaxlife.numerics.arrays import Array, Params


def has_cheap_inverse(law: Law) -> bool:
    return not law.finds_roots or (law.quick.tail_cost == 1 if law.quick else not law.is_integrated)


@functools.lru_cache(maxsize=256)
def cheap_time_at(law: Law) -> Formula:
    """The root of the quick log H. It is off by a few roundings in probability, and so poor beyond S = 1e-12."""
    if not law.finds_roots or law.quick is None or law.quick.tail_cost > 1:
        return law.time_at
    given = {"logcumhazard": law.quick.logcumhazard}
    return derive(given, law.span, stated=law.stated_cdf, defect=law.defect)["time_at"]


def time_near(law: Law, level: Array, guess: Array, params: Params) -> Array:
    """By the law's own path. A root that is sought from a good `guess` takes a few steps, and not dozens."""
    if not law.finds_roots:
        return law.time_at(level, params)
    given = {"logcumhazard": law.functions.logcumhazard, "quantile": lambda *_: guess}
    return derive(given, law.span, stated=law.stated_cdf, defect=law.defect)["time_at"](level, params)
