"""Make a family from another by a change of its time, of its cumulative hazard, or of both."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxlife.lifetimes.family import Family, current
from jaxlife.lifetimes.law.breakpoints import has_landmarks, landmarks
from jaxlife.lifetimes.law.composition import Base, Composition, Powers, Seeds, Sketch
from jaxlife.lifetimes.law.defective import plateau_level
from jaxlife.lifetimes.law.law import FUNCTIONS, INTEGRAL_COST, Law, Quick, derive
from jaxlife.lifetimes.law.support import Ends, Formula, confined, range_of
from jaxlife.lifetimes.model import starts
from jaxlife.numerics.arrays import Array, Numeric, Params
from jaxlife.numerics.transforms import Bounds, Box

Map = Callable[..., Any]  # (a time or a level, *the new parameters) -> another
Trials = Callable[[Sketch], Sequence[tuple[Numeric, ...]]]  # values of the new parameters to start from

_ORDINARY = 0.2  # an unconstrained start: a value of exactly 1 is often a special case
# Two logs that cancel by more leave rounding, which a search would climb. Then the density is unknown.
_MOST_CANCELLED = 1e9
_ANY_SKETCH = Sketch(np.array([[1.0, 2.0]]), np.ones(1), np.ones(1), np.ones(1))


def _same(x: Array, *_: Array) -> Array:
    return x


class TimeChange(NamedTuple):
    to_base: Map = _same
    from_base: Map = _same
    log_slope: Map = lambda t, *_: 0.0  # of the size of the derivative of `to_base`
    moves: tuple[bool, bool] = (False, False)  # the ends of a fixed support
    kink: float | None = None
    power: int = 1  # of the unit of time, in the base's
    is_exact: bool = True  # in any unit of time
    is_shift: bool = False  # by its one parameter


_NO_CHANGE = TimeChange()


def law_of(generator: str, base: object) -> Law:
    if not isinstance(base, Family):
        raise TypeError(f"{generator} needs a Family, such as jaxlife.families.weibull, not {base!r}.")
    return current(base).law


def free_name(wanted: str, taken: Sequence[str]) -> str:
    numbered = (f"{wanted}{k if k > 1 else ''}" for k in itertools.count(1))
    return next(candidate for candidate in numbered if candidate not in taken)


def is_plain(law: Law) -> bool:
    """Then a law made from it can find its starts and its scale from its own formulas."""
    return law.recipe is None and law.ends is None and law.defect is None


class _Change(NamedTuple):
    """The law with log H(t) = levels[0](base log H(time.to_base(t)))."""

    old: Law
    new: dict[str, Bounds]
    levels: tuple[Map, Map]
    log_factor: Map | None
    time: TimeChange
    is_of_hazard: bool  # the factor

    def values(self, params: Params) -> list[Numeric]:
        return [params[name] for name in self.new]

    @property
    def base(self) -> Base:
        return Base(
            self.old, self.old.parameters, lambda t, params: self.time.to_base(t, *self.values(params))
        )

    def formulas(self, inner: Law | Quick) -> dict[str, Formula]:
        base_level = self.base.at(inner.logcumhazard)
        base_rate = self.base.at(inner.loghazard if self.is_of_hazard else inner.logpdf)

        def logpdf(t: Array, params: Params) -> Array:
            value = base_rate(t, params) + self.time.log_slope(t, *self.values(params))
            if self.log_factor is None:  # a change of time alone needs no cdf, which may be an integral
                return value
            total = value + self.log_factor(t, base_level(t, params), *self.values(params))
            return jnp.where(jnp.abs(value) > _MOST_CANCELLED * (1 + jnp.abs(total)), jnp.nan, total)

        def logcumhazard(t: Array, params: Params) -> Array:
            return self.levels[0](base_level(t, params), *self.values(params))

        return {"logpdf": logpdf, "logcumhazard": logcumhazard}

    def time_at(self, level: Array, params: Params) -> Array:
        values = self.values(params)
        return self.time.from_base(
            self.old.time_at(self.levels[1](level, *values), self.base.own(params)), *values
        )

    def ends(self) -> Ends | None:
        own, step = self.old.ends, self.time.power
        moves = np.logical_or(self.time.moves, (False, False) if own is None else own.moves[::step])
        if not moves.any():
            return None

        def at(params: Params) -> tuple[Numeric, Numeric]:
            inner = range_of(self.old.span, self.base.own(params))[::step]
            low, high = (self.time.from_base(jnp.asarray(end, float), *self.values(params)) for end in inner)
            return low, high if moves[1] else (self.old.support[1] if step > 0 else math.inf)

        names = own.names if own is not None and self.time is _NO_CHANGE else (None, None)
        if self.time.is_shift and self.old.support[0] == 0 and (own is None or not own.moves[0]):
            names = (next(iter(self.new)), None)
        return Ends(at, (bool(moves[0]), bool(moves[1])), names)

    def defect(self, params: Params) -> Array:
        never = self.old.never_failing(self.base.own(params))
        level = self.levels[0](plateau_level(jnp.where(never > 0, never, 1 / 2)), *self.values(params))
        return jnp.where(never > 0, jnp.exp(-jnp.exp(level)), 0.0)

    def landmarks(self, params: Params) -> Array:
        times = self.time.from_base(landmarks(self.old, self.base.own(params)), *self.values(params))
        return times if self.time.kink is None else jnp.append(times, self.time.kink)

    def powers(self, is_exact: bool) -> Powers:
        inner = starts.powers_of(self.old, is_exact)
        if inner is None or (is_exact and not self.time.is_exact):
            return None
        own = dict.fromkeys(self.new, int(self.time.is_shift))
        return {name: self.time.power * power for name, power in inner.items()} | own

    def seeds(self, trials: Trials, sketch: Sketch, fixed: Params) -> Seeds:
        found = []
        for trial in trials(sketch):
            own: dict[str, Any] = {
                name: fixed.get(name, value) + 0 * sketch.first
                for name, value in zip(self.new, trial, strict=True)
            }
            every = np.column_stack([sketch.times, sketch.first, sketch.last])
            every = np.asarray(self.time.to_base(every, *(value[:, None] for value in own.values())))
            times = np.sort(every[:, :-2], axis=1)
            inner = Sketch(times, every[:, -2:].min(axis=1), every[:, -2:].max(axis=1), sketch.failed)
            found += [seed | own for seed in starts.seeds_of(self.old, inner, self.base.own(fixed))]
        return found

    def recipe(self, trials: Trials | None) -> Composition:
        ordinary = tuple(Box.of(list(self.new.values())).natural((np.array(_ORDINARY),) * len(self.new)))
        chosen = trials or (lambda _: [ordinary])
        return Composition(
            (self.base,),
            lambda sketch, fixed: self.seeds(chosen, sketch, fixed),
            len(chosen(_ANY_SKETCH)) * starts.seed_count(self.old),
            self.powers,
            self.landmarks if has_landmarks(self.old) or self.time.kink is not None else None,
            tuple(blend.within(self.base) for blend in self.old.blends),
        )


def generate(
    name: str,
    base: Family,
    new: dict[str, Bounds],
    *,
    levels: tuple[Map, Map] = (_same, _same),
    log_factor: Map | None = None,
    time: TimeChange = _NO_CHANGE,
    support: Bounds | None = None,
    trials: Trials | None = None,
    is_of_hazard: bool = False,
    tail_cost: int = 1,
    remark: Callable[[Params, Any], str] | None = None,
) -> Family:
    """`levels` is a map of log H and its inverse, which need an integral and a root if they have a `tail_cost`.

    `log_factor(t, base level, *new values)` is the log of the factor by which that map changes the density. If it
    `is_of_hazard`, it makes the density from the base's hazard, so that no huge log S is added and taken away again.
    """
    old = law_of(name, base)
    new = {free_name(wanted, old.parameters): bounds for wanted, bounds in new.items()}
    change, support = _Change(old, new, levels, log_factor, time, is_of_hazard), support or old.support
    span = change.ends() or support
    defect = None if old.defect is None else change.defect
    has_recipe, is_numerical = trials is not None or not is_plain(old), tail_cost > 1

    def functions(inner: Law | Quick, derived: dict[str, Any]) -> dict[str, Any]:
        def loghazard(t: Array, params: Params) -> Array:
            if levels[0] is not _same:
                return derived["logpdf"](t, params) - derived["logsf"](t, params)
            return change.base.at(inner.loghazard)(t, params) + time.log_slope(t, *change.values(params))

        # Without it the slope of log H serves, as it does for a typed one.
        has_own_hazard = has_recipe or is_numerical
        return derived | (
            {"loghazard": confined("loghazard", loghazard, span, defect)} if has_own_hazard else {}
        )

    def quick_from(inner: Quick) -> Quick | None:
        if inner.rate and has_recipe:  # one panel cannot follow an end that moves, or a kink
            return None
        derived = functions(inner, derive(change.formulas(inner), span, defect=defect))
        needs_tail = log_factor is not None or inner.density_needs_tail
        quick = Quick(
            **{function: derived[function] for function in FUNCTIONS},
            error=inner.error and confined("error", change.base.at(inner.error), span),
            density_needs_tail=needs_tail,
            rate="logpdf" if inner.rate and not needs_tail else None,
            tail_cost=inner.tail_cost + tail_cost - 1,
            density_has_error=inner.density_has_error,
        )
        if not is_numerical or has_recipe or inner.tail_cost > 1:
            return quick
        # The density is still in closed form, so one integral of it is cheaper than a tail for each row.
        return quick._replace(
            rate="logpdf", density_needs_tail=False, density_has_error=inner.error is not None
        )

    inner = old.quick if old.is_typed else None
    if inner is None and is_numerical:
        inner = Quick(
            *(getattr(old, function) for function in FUNCTIONS),
            tail_cost=INTEGRAL_COST if old.is_integrated else 1,
        )  # type: ignore[misc]

    given = change.formulas(old) | {"inverse_logcumhazard": change.time_at}
    law = Law(
        f"{name}_{old.name}",
        (*old.parameters, *new),
        (*old.bounds, *new.values()),
        support,
        start=None,
        token=f"{name}({old.token}, {time.kink})",
        quick=inner and quick_from(inner),
        is_typed=old.is_typed,
        recipe=change.recipe(trials) if has_recipe else None,
        remark=remark or old.remark,
        **functions(old, derive(given, span, may_end=old.stated_cdf is not None, defect=defect)),
    )
    return base.with_law(
        dataclasses.replace(law, is_integrated=old.is_integrated, finds_roots=old.finds_roots or is_numerical)
    )
