"""The law of the first of several independent lifetimes.

Its hazard and its cumulative hazard are the sums of the causes' own. Making it a `Law` lets the censored likelihood,
the targets and the bootstrap treat the first failure like any other lifetime.
"""

import functools
import math

import jax.numpy as jnp

from jaxlife.lifetimes.law.breakpoints import has_landmarks, landmarks
from jaxlife.lifetimes.law.derive import derive
from jaxlife.lifetimes.law.law import KEPT_LAWS, Base, Composition, Law
from jaxlife.lifetimes.law.support import Formula, hull
from jaxlife.numerics.arrays import Array, Numeric, Params
from jaxlife.numerics.special.logspace import log_add

Named = tuple[Law, tuple[str, ...]]  # a law, with the whole model's names for its parameters


@functools.lru_cache(maxsize=KEPT_LAWS)
def first_failure(causes: tuple[Named, ...]) -> Law:
    """Return the law of the minimum of the causes' lifetimes, which must have the same support."""
    bases = tuple(Base(*cause) for cause in causes)

    def values(function: str, t: Array, params: Params) -> Array:
        # Only `stated_cdf` can be None. Such a cause contributes its ordinary cdf.
        def of_cause(law: Law) -> Formula:
            return getattr(law, function) or (lambda t, own: jnp.exp(law.logcdf(t, own)))

        return jnp.stack([base.at(of_cause(base.law))(t, params) for base in bases])

    def defect(params: Params) -> Numeric:
        return math.prod(base.law.never_failing(base.own(params)) for base in bases)

    def all_landmarks(params: Params) -> Array:
        return jnp.concatenate([landmarks(base.law, base.own(params)) for base in bases])

    def logcumhazard(t: Array, params: Params) -> Array:
        return log_add(*values("logcumhazard", t, params))

    def loghazard(t: Array, params: Params) -> Array:
        return log_add(*values("loghazard", t, params))

    def logpdf(t: Array, params: Params) -> Array:
        return loghazard(t, params) - jnp.exp(logcumhazard(t, params))

    def stated_cdf(t: Array, params: Params) -> Array:
        return -jnp.expm1(jnp.sum(jnp.log1p(-jnp.minimum(values("stated_cdf", t, params), 1.0))))

    laws, support = [law for law, _ in causes], causes[0][0].support
    bounds = {name: pair for law, names in causes for name, pair in zip(names, law.bounds, strict=True)}
    stated = stated_cdf if any(law.stated_cdf for law in laws) else None
    span = hull([law.span for law in laws], [base.own for base in bases], to_first_end=True)
    is_defective = all(law.may_be_defective for law in laws) and any(law.defect for law in laws)
    given = {"logcumhazard": logcumhazard, "logpdf": logpdf}
    functions = derive(given, span, stated=stated, defect=defect if is_defective else None)
    # The density jumps where a cause sets in, so integrals need the landmarks of every cause.
    if any(law.ends is not None or has_landmarks(law) for law in laws):
        functions["recipe"] = Composition(bases, landmarks=all_landmarks)
    functions |= {"loghazard": loghazard, "is_integrated": any(law.is_integrated for law in laws)}
    token = f"first of {[(law.token, names) for law, names in causes]}"
    return Law(
        "first_failure", tuple(bounds), tuple(bounds.values()), support, start=None, token=token, **functions
    )
