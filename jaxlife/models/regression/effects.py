"""Give a law an accelerated-failure-time effect, a proportional-hazards effect, or both.

Each effect is one more real parameter. With H0 the base law's cumulative hazard,

    H(t) = exp(ph) H0(t / exp(aft)).

So exp(aft) multiplies the lifetime and exp(ph) the hazard. A regression then gives `aft` and `ph` linear predictors, as
it does any parameter of the family.
"""

import functools
from dataclasses import replace

import jax.numpy as jnp
from jax import lax

from jaxlife.lifetimes.law.breakpoints import LEVELS, has_landmarks, landmarks
from jaxlife.lifetimes.law.derive import derive
from jaxlife.lifetimes.law.law import KEPT_LAWS, Base, Composition, FastFormulas, Law, over
from jaxlife.lifetimes.law.support import Ends, Formula, log_or_least
from jaxlife.numerics.arrays import Array, Numeric, Params
from jaxlife.numerics.transforms import REAL

AFT, PH = "aft", "ph"  # the names of the two parameters, each of which is the log of its factor
EFFECTS = (AFT, PH)
_RATES = ("logcumhazard", "loghazard")  # under `ph`, the density and S are computed from these two
# A log S below this cannot come from 1 - cdf, which rounds to 0 long before. So it comes from a formula for the tail
# itself, and can be trusted.
_BEYOND_ROUNDING = -100.0


def _reaching_far(law: Law) -> Law:
    """Return a typed law whose far upper tail comes from its fast `logsf`, on the exact path too.

    A small hazard ratio goes with a huge H0. There a typed survival function underflows, but its log, as the fast path
    has rewritten it, does not.
    """
    if (fast := law.fast) is None or not law.is_typed:
        return law

    def far_or(near: Formula, function: str) -> Formula:
        def formula(t: Array, params: Params) -> Array:
            logsf = fast.logsf(t, params)
            is_far = (logsf < _BEYOND_ROUNDING) & (logsf > -jnp.inf)
            return jnp.where(is_far, far[function](t, params), near(t, params))

        return formula

    far = derive({"logsf": fast.logsf}, law.span) | {"error": lambda t, params: 0.0}
    exact_path, cheap = (
        {name: far_or(getattr(inner, name), name) for name in _RATES} for inner in (law, fast)
    )
    if law.finds_roots:
        exact_path["time_at"] = derive(
            {"logcumhazard": exact_path["logcumhazard"]}, law.span, stated=law.stated_cdf, defect=law.defect
        )["time_at"]
    if fast.error is not None:
        cheap["error"] = far_or(fast.error, "error")
    return replace(law, **exact_path, fast=fast._replace(**cheap))  # type: ignore[arg-type]


def _stretched(times: Numeric, params: Params) -> Numeric:
    """Multiply times by exp(aft). Infinite times are kept out of the product, where they would give NaN derivatives."""
    return jnp.where(
        times < jnp.inf, jnp.where(times < jnp.inf, times, 0.0) * jnp.exp(params.get(AFT, 0.0)), times
    )


def _ends(inner: Base, effects: tuple[str, ...]) -> Ends | None:
    """Return the ends of the base's moving support, multiplied by exp(aft) if the law has that effect."""
    if (own := inner.law.ends) is None or AFT not in effects:
        return own

    def at(params: Params) -> tuple[Numeric, Numeric]:
        low, high = own.at(inner.own(params))
        return _stretched(low, params), _stretched(high, params)

    return Ends(at, own.moves)


def _recipe(inner: Base) -> Composition | None:
    """Return the new law's `Composition`, which carries over the base's landmarks and mixtures, if the base has one."""
    if (own := inner.law.recipe) is None:
        return None

    def stretched_landmarks(params: Params) -> Array:
        times = landmarks(inner.law, inner.own(params))
        if PH in params:  # a hazard ratio moves the bulk of the distribution to other quantiles of the base
            levels = LEVELS - params[PH]
            times = jnp.append(
                times, over(inner.law.time_at, *lax.stop_gradient((levels, inner.own(params))))
            )
        return jnp.asarray(_stretched(times, params))

    return Composition(
        (inner,),
        seed_count=own.seed_count,
        landmarks=stretched_landmarks if has_landmarks(inner.law) else None,
        blends=tuple(blend.within(inner) for blend in own.blends),
    )


@functools.lru_cache(maxsize=KEPT_LAWS)
def with_effects(base: Law, effects: tuple[str, ...]) -> Law:
    """Return the law with H(t) = exp(ph) H0(t / exp(aft)), whose last parameters are these `effects`."""
    if not effects:
        return base
    base = _reaching_far(base) if PH in effects else base

    def base_time(t: Array, params: Params) -> Array:
        """Return t / exp(aft), written as one exponential so that a formula's log of the time cancels it."""
        return jnp.exp(jnp.log(t) - params[AFT]) if AFT in effects else t

    placed = Base(base, base.parameters, base_time)
    own, at_base_time = placed.own, placed.at

    def defect(params: Params) -> Array:
        return jnp.exp(jnp.exp(params.get(PH, 0.0)) * log_or_least(base.never_failing(own(params))))

    def formulas(inner: Law | FastFormulas) -> dict[str, Formula]:
        def logcumhazard(t: Array, params: Params) -> Array:
            return at_base_time(inner.logcumhazard)(t, params) + params.get(PH, 0.0)

        def loghazard(t: Array, params: Params) -> Array:
            return at_base_time(inner.loghazard)(t, params) + params.get(PH, 0.0) - params.get(AFT, 0.0)

        def logsf(t: Array, params: Params) -> Array:
            return (
                -jnp.exp(logcumhazard(t, params)) if PH in effects else at_base_time(inner.logsf)(t, params)
            )

        def logpdf(t: Array, params: Params) -> Array:
            if PH in effects:
                return loghazard(t, params) + logsf(t, params)
            return at_base_time(inner.logpdf)(t, params) - params[AFT]

        return {"logpdf": logpdf, "logsf": logsf, "logcumhazard": logcumhazard, "loghazard": loghazard}

    def time_at(level: Array, params: Params) -> Array:
        return base.time_at(level - params.get(PH, 0.0), own(params)) * jnp.exp(params.get(AFT, 0.0))

    def stated_cdf(t: Array, params: Params) -> Array:
        assert base.stated_cdf is not None
        cdf = at_base_time(base.stated_cdf)(t, params)
        return -jnp.expm1(jnp.exp(params[PH]) * jnp.log1p(-jnp.minimum(cdf, 1.0))) if PH in effects else cdf

    def error(t: Array, params: Params) -> Array:
        assert base.fast is not None and base.fast.error is not None
        return at_base_time(base.fast.error)(t, params) * (1 + jnp.exp(params.get(PH, -jnp.inf)))

    fast = base.fast and base.fast._replace(
        **formulas(base.fast),  # type: ignore[arg-type]
        error=base.fast.error and error,
        cdf=None,
        density_needs_tail=base.fast.density_needs_tail or PH in effects,
    )
    return replace(
        base,
        parameters=base.parameters + effects,
        bounds=base.bounds + (REAL,) * len(effects),
        token=f"{base.token} with {effects}",
        time_at=time_at,
        stated_cdf=base.stated_cdf and stated_cdf,
        fast=fast,
        ends=_ends(placed, effects),
        defect=base.defect and defect,
        recipe=_recipe(placed),
        **formulas(base),  # type: ignore[arg-type]
    )


@functools.lru_cache(maxsize=KEPT_LAWS)
def row_by_row(law: Law) -> Law:
    """Return the law without its fast path if that uses one shared integral.

    Rows that differ in their parameters cannot share an integral.
    """
    if law.fast is None or law.fast.rate is None:
        return law
    return replace(law, fast=None, token=f"{law.token} row by row")
