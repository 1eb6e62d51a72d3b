"""The generators for populations with two kinds of unit: cure fractions and two-component mixtures.

Both are weighted sums of distributions. A mixture has S = w S1 + (1 - w) S2, and a cure fraction is the case in which
one component never fails. The sums are taken in logs, for F and S separately, so that both tails stay accurate. These
likelihoods often have several maxima, so each generator also supplies a multistart from different divisions of the
data.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxlife.families.generating import free_name, generator, law_of
from jaxlife.lifetimes.family import Family
from jaxlife.lifetimes.law.breakpoints import has_landmarks, landmarks
from jaxlife.lifetimes.law.derive import derive
from jaxlife.lifetimes.law.law import FUNCTIONS, Base, Blend, Composition, FastFormulas, Law
from jaxlife.lifetimes.law.sketch import Powers, Seeds, Sketch
from jaxlife.lifetimes.law.support import OUTSIDE, Ends, Formula, Support, confined, hull
from jaxlife.lifetimes.model import starts
from jaxlife.numerics.arrays import Array, HostArray, Params
from jaxlife.numerics.special.logspace import cloglog_of_tails, log1mexp, log_add, log_p, scaled_log
from jaxlife.numerics.transforms import POSITIVE, UNIT

# Gives the named function of a component, by one of the two paths: it is `_on_exact_path` or `_on_fast_path`.
Functions = Callable[[Base, str], Formula]

_WEIGHT = "weight"
# The cured share starts at these multiples of the share of survivors. The observed shares that starts use are kept
# `_LEAST_SHARE` away from 0 and 1.
_CURED_SHARES, _LEAST_SHARE = (0.95, 0.6, 0.1), 0.02
# Starts for a mixture divide the ordered failures. At a cut, the first component takes those up to that share, and the
# second the rest. In a window, the first takes those between two shares, and the second takes all.
_CUTS, _WINDOWS = (0.1, 0.25, 0.5, 0.75, 0.9), ((0.3, 0.7), (0.1, 0.4), (0.6, 0.9))
# The share of the failures in a window that is credited to the first component's weight.
_SHARE_OF_WINDOW = 0.7
# Cuts after which the second component lies mostly beyond the data, to explain the survivors.
_CUTS_BEFORE_SURVIVORS = (0.5, 1.0)
_SPLITS = len(_CUTS) + len(_WINDOWS) + len(_CUTS_BEFORE_SURVIVORS)


def _span(law: Law) -> Ends:
    """Return the law's support as `Ends` even if it is fixed, so that `confined` acts on it."""
    return law.ends or Ends(lambda _: law.support, (False, False))


def _within_support(base: Base, function: str, formula: Formula) -> Formula:
    """Extend a component's formula beyond its own fixed support, since the other component may reach further."""
    is_needless = base.law.support == POSITIVE or base.law.ends is not None
    return formula if is_needless else confined(function, formula, _span(base.law))


def _on_exact_path(base: Base, function: str) -> Formula:
    """Return the named function of a component by the exact path.

    A typed formula may give anything past the end of its distribution, so there it is replaced by its limit.
    """
    formula = _within_support(base, function, base.at(getattr(base.law, function)))
    if base.law.stated_cdf is None:
        return formula
    return lambda t, params: jnp.where(
        base.law.is_past_end(t, base.own(params)), OUTSIDE[function][1], formula(t, params)
    )


def _on_fast_path(base: Base, function: str) -> Formula:
    """Return the named function of a component by its fast path, or by the exact one if it has none."""
    return _within_support(base, function, base.at(getattr(base.law.fast or base.law, function)))


def _blended(
    bases: list[Base], weights: Callable[[Params], list[Array]], functions: Functions
) -> dict[str, Formula]:
    """Return the four `FUNCTIONS` of a weighted sum of the components `bases`.

    `weights` gives the log of each component's share, followed for a cure fraction by that of the cured units.
    """

    def total(parts: list[Array], params: Params, with_rest: bool = False) -> Array:
        logs = weights(params)
        terms = [weight + part for weight, part in zip(logs, parts, strict=False)]
        first, *others = terms + (logs[len(parts) :] if with_rest else [])
        return log_add(first, *others) if others else first

    def each(function: str, t: Array, params: Params) -> list[Array]:
        return [functions(base, function)(t, params) for base in bases]

    def logpdf(t: Array, params: Params) -> Array:
        return total(each("logpdf", t, params), params)

    def logsf(t: Array, params: Params) -> Array:
        return total(each("logsf", t, params), params, with_rest=True)

    def logcumhazard(t: Array, params: Params) -> Array:
        levels = each("logcumhazard", t, params)
        survival = total([-jnp.exp(level) for level in levels], params, with_rest=True)
        return cloglog_of_tails(total(list(map(log_p, levels)), params), survival)

    def loghazard(t: Array, params: Params) -> Array:
        return logpdf(t, params) - logsf(t, params)

    return dict(zip(FUNCTIONS, (logpdf, logsf, logcumhazard, loghazard), strict=True))


def _quick(bases: list[Base], weights: Callable[[Params], list[Array]], span: Support) -> FastFormulas:
    """Return the fast path of a weighted sum, from those of its components."""
    functions, fasts = (
        _blended(bases, weights, _on_fast_path),
        [base.law.fast for base in bases if base.law.fast],
    )

    def error(t: Array, params: Params) -> Array:
        """Return the error of log S: the components' errors, each weighted by its share of the survivors at t.

        A component that has no survivors left is off by one rounding at most.
        """
        total, whole = jnp.zeros(()), functions["logsf"](t, params)
        for base, weight in zip(bases, weights(params), strict=False):
            if base.law.fast is not None and base.law.fast.error is not None:
                share = jnp.exp(weight + _on_fast_path(base, "logsf")(t, params) - whole)
                own = jnp.minimum(_on_fast_path(base, "error")(t, params), 1.0)
                total += jnp.where(share == 0, jnp.finfo(float).eps * jnp.exp(-whole), share * own)
        return total

    is_smooth = all(base.law.span == span and base.law.recipe is None for base in bases) and not isinstance(
        span, Ends
    )
    needs_tail = any(fast.density_needs_tail for fast in fasts)
    shares_integral = is_smooth and not needs_tail and any(fast.rate for fast in fasts)
    return FastFormulas(
        **functions,
        error=error if any(fast.error for fast in fasts) else None,
        density_needs_tail=needs_tail,
        rate="logpdf" if shares_integral else None,
        density_has_error=any(fast.density_has_error for fast in fasts),
        tail_cost=max((fast.tail_cost for fast in fasts), default=1),
    )


def _law(
    name: str,
    share: str,
    weights: Callable[[Params], list[Array]],
    recipe: Composition,
    span: Support,
    defect: Callable[[Params], Array] | None,
    time_at: Formula | None = None,
) -> Law:
    """Return the law of a weighted sum of the bases of `recipe`.

    `share` is the name of the new parameter, and `weights` is as in `_blended`. `time_at` is the inverse of log H, if
    the components give it directly; otherwise it is found as a root.
    """
    bases, laws = list(recipe.bases), [base.law for base in recipe.bases]
    functions = _blended(bases, weights, _on_exact_path)
    given = {function: functions[function] for function in ("logpdf", "logcumhazard")}
    derived = derive(given | ({"inverse_logcumhazard": time_at} if time_at else {}), span, defect=defect)
    changes: dict[str, Any] = {
        "loghazard": functions["loghazard"],
        "is_integrated": any(law.is_integrated for law in laws),
        "finds_roots": time_at is None or laws[0].finds_roots,
    }
    return Law(
        "_".join([name, *(law.name for law in laws)]),
        (*(name for base in bases for name in base.names), share),
        (*(bounds for law in laws for bounds in law.bounds), UNIT),
        (min(law.support[0] for law in laws), max(law.support[1] for law in laws)),
        start=None,
        token=f"{name}({', '.join(law.token for law in laws)})",
        fast=_quick(bases, weights, span),
        is_typed=any(law.is_typed for law in laws),
        recipe=recipe,
        **derived | changes,
    )


def _powers(bases: tuple[Base, ...], share: str, is_exact: bool) -> Powers:
    """Return the power of the unit of time that each parameter scales with, or None if a component has none."""
    found: dict[str, int] = {share: 0}
    for base in bases:
        if (own := starts.powers_of(base.law, is_exact)) is None:
            return None
        found |= base.named(own)
    return found


@generator
def cure(base: Family) -> Family:
    """Return `base` with a share `cured` of units that never fail, as in a limited failure population.

    With G the cdf of `base`, S = cured + (1 - cured) (1 - G).

    Args:
        base: The family to build on.

    Example:
        >>> import jaxlife as jl
        >>> round(jl.generators.cure(jl.families.exponential)(rate=1, cured=0.3).sf(float("inf")), 12)
        0.3
    """
    old = law_of("cure", base)
    inner, cured = Base(old, old.parameters), free_name("cured", old.parameters)

    def weights(params: Params) -> list[Array]:
        return [jnp.log1p(-params[cured]), scaled_log(jnp.asarray(params[cured], float))]

    def defect(params: Params) -> Array:
        return jnp.asarray(params[cured] + (1 - params[cured]) * old.never_failing(inner.own(params)))

    def time_at(level: Array, params: Params) -> Array:
        (failing, never), logsf = weights(params), -jnp.exp(level)
        above = log1mexp(jnp.where(never > -jnp.inf, never - logsf, -jnp.inf))
        return old.time_at(
            cloglog_of_tails(log_p(level) - failing, logsf + above - failing), inner.own(params)
        )

    def seeds(sketch: Sketch, fixed: Params) -> Seeds:
        own = starts.seeds_of(old, sketch._replace(failed=np.ones_like(sketch.failed)), inner.own(fixed))
        shares = np.clip(np.outer(_CURED_SHARES, 1 - sketch.failed), _LEAST_SHARE, 1 - _LEAST_SHARE)
        return [seed | {cured: share} for seed in own for share in shares]

    recipe = Composition(
        (inner,),
        seeds,
        len(_CURED_SHARES) * starts.seed_count(old),
        lambda is_exact: _powers((inner,), cured, is_exact),
        (lambda params: landmarks(old, inner.own(params))) if has_landmarks(old) else None,
        tuple(blend.within(inner) for blend in old.blends),
    )
    law = _law(
        "cure", cured, weights, recipe, _span(old) if old.support[1] < np.inf else old.span, defect, time_at
    )
    return base.with_law(replace(law, support=(old.support[0], np.inf)))


def _part(sketch: Sketch, low: float, high: float) -> Sketch:
    """Return the sketch of only those failures that lie between the quantiles `low` and `high`."""
    size = sketch.times.shape[1]
    times = sketch.times[:, np.linspace(low * size, high * size - 1, size).astype(int)]
    return Sketch(times, times[:, 0] if low else sketch.first, sketch.last, np.ones_like(sketch.failed))


def _splits(sketch: Sketch) -> list[tuple[Sketch, Sketch, HostArray]]:
    """Return ways to divide the data between two components: a sketch for each, and the first one's weight."""
    whole, failed = _part(sketch, 0, 1), np.clip(sketch.failed, _LEAST_SHARE, 1 - _LEAST_SHARE)
    found = [(_part(sketch, 0, cut), _part(sketch, cut, 1), cut * failed) for cut in _CUTS]
    found += [
        (_part(sketch, low, high), whole, _SHARE_OF_WINDOW * (high - low) * failed) for low, high in _WINDOWS
    ]
    for cut in _CUTS_BEFORE_SURVIVORS:
        early = _part(sketch, 0, cut)
        late = np.geomspace(early.times[:, -1], 2 * sketch.last / failed, sketch.times.shape[1], axis=1)
        found.append((early, whole._replace(times=late, first=late[:, 0]), cut * failed))
    return found


@generator
def mixture(first: Family, second: Family) -> Family:
    """Return the mixture F = weight G1 + (1 - weight) G2, where G1 and G2 are the cdfs of `first` and `second`.

    The components' parameters end in _1 and _2. If the two families are the same, their labels could switch, so
    estimates call the component with the smaller median 1.

    Args:
        first, second: The families of the two components.

    Example:
        >>> import jaxlife as jl
        >>> jl.generators.mixture(jl.families.exponential, jl.families.weibull).parameters
        ('rate_1', 'shape_2', 'scale_2', 'weight')
    """
    laws = law_of("mixture", first), law_of("mixture", second)
    one, two = (Base(law, tuple(f"{name}_{k}" for name in law.parameters)) for k, law in enumerate(laws, 1))
    is_alike = laws[0] == laws[1] and first.fixed == second.fixed

    def weights(params: Params) -> list[Array]:
        return [scaled_log(jnp.asarray(params[_WEIGHT], float)), jnp.log1p(-params[_WEIGHT])]

    def defect(params: Params) -> Array:
        never = [base.law.never_failing(base.own(params)) for base in (one, two)]
        return jnp.asarray(params[_WEIGHT] * never[0] + (1 - params[_WEIGHT]) * never[1])

    def seeds(sketch: Sketch, fixed: Params) -> Seeds:
        splits, found = _splits(sketch), []
        for own, other, weight in splits + [(late, early, 1 - weight) for early, late, weight in splits]:
            pairs = ((one, own), (two, other))
            each = [list(map(b.named, starts.seeds_of(b.law, part, b.own(fixed)))) for b, part in pairs]
            found += [
                each[0][k % len(each[0])] | each[1][k % len(each[1])] | {_WEIGHT: weight} for k in range(most)
            ]
            if len(found) == count:
                break
        return found

    most = max(map(starts.seed_count, laws))
    count = _SPLITS * most * (1 if is_alike else 2)
    recipe = Composition(
        (one, two),
        seeds,
        count,
        lambda is_exact: _powers((one, two), _WEIGHT, is_exact),
        lambda params: jnp.concatenate([landmarks(base.law, base.own(params)) for base in (one, two)]),
        (
            Blend(_WEIGHT, (one, two)),
            *(blend.within(base) for base in (one, two) for blend in base.law.blends),
        ),
    )
    span = hull([law.span for law in laws], [one.own, two.own])
    law = _law(
        "mixture",
        _WEIGHT,
        weights,
        recipe,
        span,
        defect if any(law.may_be_defective for law in laws) else None,
    )
    return Family.from_parts(law, [(first, one), (second, two)])
