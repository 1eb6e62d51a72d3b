"""Make a family from another by a change of its time, of its cumulative hazard, or of both.

All the generators but `cure` and `mixture` have the form

    log H(t) = m(log H0(s(t))),

where H0 is the base's cumulative hazard, s is a `TimeChange`, and m maps one *level* (a value of log H) to another.
Both s and m may depend on new parameters. From those maps and their inverses, `generate` builds the whole law: its
density, quantiles, support, share of units that never fail, fast path and starting values.
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, ParamSpec

import jax.numpy as jnp
import numpy as np

from jaxlife.core.pickles import Origin
from jaxlife.lifetimes.family import Family, current
from jaxlife.lifetimes.law.breakpoints import has_landmarks, landmarks
from jaxlife.lifetimes.law.defective import plateau_level
from jaxlife.lifetimes.law.derive import derive
from jaxlife.lifetimes.law.law import FUNCTIONS, INTEGRAL_COST, Base, Composition, FastFormulas, Law
from jaxlife.lifetimes.law.sketch import Powers, Seeds, Sketch
from jaxlife.lifetimes.law.support import Ends, Formula, confined, range_of
from jaxlife.lifetimes.model import starts
from jaxlife.numerics.arrays import Array, Numeric, Params
from jaxlife.numerics.transforms import Bounds, Box

P = ParamSpec("P")
# A map of times or of levels. Its arguments are the time or level, and then the values of the new parameters.
Map = Callable[..., Any]
# Gives starting values of the new parameters, as one tuple for each start, from a summary of the data.
Trials = Callable[[Sketch], Sequence[tuple[Numeric, ...]]]

# The default start of a new parameter, in unconstrained coordinates. At 0 a positive parameter would be exactly 1,
# which is often a special case.
_ORDINARY = 0.2
# If the two terms of a log-density cancel by more than this factor, what is left is rounding error, which a search
# would climb. The density is then NaN.
_MOST_CANCELLED = 1e9
# A dummy summary of data, used only to count the starts that a `Trials` gives.
_ANY_SKETCH = Sketch(np.array([[1.0, 2.0]]), np.ones(1), np.ones(1), np.ones(1))


def _same(x: Array, *_: Array) -> Array:
    return x


class TimeChange(NamedTuple):
    """A monotone map from the new family's time to its base's time. The default is the identity.

    `from_base` is the inverse of `to_base`. Each map takes a time and then the values of the new parameters.
    """

    to_base: Map = _same
    from_base: Map = _same
    # The log of the absolute value of the derivative of `to_base`.
    log_slope: Map = lambda t, *_: 0.0
    # Whether the map makes the lower and the upper end of a fixed support depend on the new parameters.
    moves: tuple[bool, bool] = (False, False)
    # A time at which the map's derivative jumps, and so the density too.
    kink: float | None = None
    # The base's time scales as this power of the new time: -1 for a reciprocal, which also swaps the ends.
    power: int = 1
    # Whether the base's parameters can absorb a change of the unit of time at all values of the new ones.
    is_exact: bool = True
    # Whether the map subtracts its one parameter, which is then a threshold.
    is_shift: bool = False


_NO_CHANGE = TimeChange()


def law_of(name: str, base: object) -> Law:
    """Return the law of `base`. Raise a `TypeError` that names the generator if `base` is not a `Family`."""
    if not isinstance(base, Family):
        raise TypeError(f"{name} needs a Family, such as jaxlife.families.weibull, not {base!r}.")
    return current(base).law


def generator(function: Callable[P, Family]) -> Callable[P, Family]:
    """Mark a public generator, so that a pickle of its result can name it and its arguments."""

    @functools.wraps(function)
    def recorded(*arguments: P.args, **keywords: P.kwargs) -> Family:
        family = function(*arguments, **keywords)
        family.origin = Origin(f"generators.{function.__name__}", arguments, keywords)
        return family

    return recorded


def free_name(wanted: str, taken: Sequence[str]) -> str:
    """Return `wanted`, or if that is taken, the first of wanted2, wanted3 and so on that is not."""
    numbered = (f"{wanted}{k if k > 1 else ''}" for k in itertools.count(1))
    return next(candidate for candidate in numbered if candidate not in taken)


def is_plain(law: Law) -> bool:
    """Return whether the law has no `Composition`, no moving end and no declared share that never fails.

    A law that is generated from a plain one can find its starts and its scaling from its own formulas.
    """
    return law.recipe is None and law.ends is None and law.defect is None


class _Change(NamedTuple):
    """The law with log H(t) = levels[0](base log H(time.to_base(t))). The fields are as in `generate`."""

    old: Law
    new: dict[str, Bounds]
    levels: tuple[Map, Map]
    log_factor: Map | None
    time: TimeChange
    # Whether `log_factor` applies to the base's hazard rather than its density.
    is_of_hazard: bool

    def values(self, params: Params) -> list[Numeric]:
        """Return the values of the new parameters, in the order in which the maps take them."""
        return [params[name] for name in self.new]

    @property
    def base(self) -> Base:
        return Base(
            self.old, self.old.parameters, lambda t, params: self.time.to_base(t, *self.values(params))
        )

    def formulas(self, inner: Law | FastFormulas) -> dict[str, Formula]:
        """Return the new log-density and log H, from the base's functions on the exact or the fast path."""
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
        """Return the ends of the new support, or None if neither moves with the parameters."""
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
        """Return the new law's S(inf), by mapping the base's log H(inf)."""
        never = self.old.never_failing(self.base.own(params))
        level = self.levels[0](plateau_level(jnp.where(never > 0, never, 1 / 2)), *self.values(params))
        return jnp.where(never > 0, jnp.exp(-jnp.exp(level)), 0.0)

    def landmarks(self, params: Params) -> Array:
        """Return the base's landmarks in the new time, and the kink if there is one."""
        times = self.time.from_base(landmarks(self.old, self.base.own(params)), *self.values(params))
        return times if self.time.kink is None else jnp.append(times, self.time.kink)

    def powers(self, is_exact: bool) -> Powers:
        """Return the power of the unit of time that each parameter scales with, or None if there are no such powers."""
        inner = starts.powers_of(self.old, is_exact)
        if inner is None or (is_exact and not self.time.is_exact):
            return None
        own = dict.fromkeys(self.new, int(self.time.is_shift))
        return {name: self.time.power * power for name, power in inner.items()} | own

    def seeds(self, trials: Trials, sketch: Sketch, fixed: Params) -> Seeds:
        """Return starting points: for each trial of the new parameters, the base's starts on the mapped times."""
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
        """Return the new law's `Composition`. Without `trials`, the new parameters start from one ordinary value."""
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
    """Return the family with log H(t) = levels[0](base log H(time.to_base(t))).

    Args:
        name: The generator's name, which is put before the base's.
        new: The new parameters and their bounds. A name that the base already has gets a number.
        levels: The map from the base's log H to the new one, and its inverse.
        log_factor: The log of the factor by which that map changes the density, as a function of
            (t, base level, new values...). None if only time is changed.
        support: The fixed range that the new support stays within, if it is not the base's.
        trials: Gives starting values of the new parameters, if they must depend on the data or be several.
        is_of_hazard: Whether the factor turns the base's hazard, rather than its density, into the new density.
            That avoids adding a huge log S and taking it away again.
        tail_cost: The cost of the map of levels, in evaluations of a formula. Above 1, the map is taken to be an
            integral, and its inverse a root search.
        remark: The new `Law.remark`, in place of the base's.
    """
    old = law_of(name, base)
    new = {free_name(wanted, old.parameters): bounds for wanted, bounds in new.items()}
    change, support = _Change(old, new, levels, log_factor, time, is_of_hazard), support or old.support
    span = change.ends() or support
    defect = None if old.defect is None else change.defect
    has_recipe, is_numerical = trials is not None or not is_plain(old), tail_cost > 1

    def functions(inner: Law | FastFormulas, derived: dict[str, Any]) -> dict[str, Any]:
        def loghazard(t: Array, params: Params) -> Array:
            if levels[0] is not _same:
                return derived["logpdf"](t, params) - derived["logsf"](t, params)
            return change.base.at(inner.loghazard)(t, params) + time.log_slope(t, *change.values(params))

        # A law without its own formula for the hazard gets the derivative of H by autodiff, as a typed one does.
        has_own_hazard = has_recipe or is_numerical
        return derived | (
            {"loghazard": confined("loghazard", loghazard, span, defect)} if has_own_hazard else {}
        )

    def quick_from(inner: FastFormulas) -> FastFormulas | None:
        # A shared integral on one panel cannot follow an end that moves, or a kink.
        if inner.rate and has_recipe:
            return None
        derived = functions(inner, derive(change.formulas(inner), span, defect=defect))
        needs_tail = log_factor is not None or inner.density_needs_tail
        fast = FastFormulas(
            **{function: derived[function] for function in FUNCTIONS},
            error=inner.error and confined("error", change.base.at(inner.error), span),
            density_needs_tail=needs_tail,
            rate="logpdf" if inner.rate and not needs_tail else None,
            tail_cost=inner.tail_cost + tail_cost - 1,
            density_has_error=inner.density_has_error,
        )
        if not is_numerical or has_recipe or inner.tail_cost > 1:
            return fast
        # The density is still in closed form, so one integral of it is cheaper than a tail for each row.
        return fast._replace(
            rate="logpdf", density_needs_tail=False, density_has_error=inner.error is not None
        )

    inner = old.fast if old.is_typed else None
    if inner is None and is_numerical:
        inner = FastFormulas(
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
        fast=inner and quick_from(inner),
        is_typed=old.is_typed,
        recipe=change.recipe(trials) if has_recipe else None,
        remark=remark or old.remark,
        **functions(old, derive(given, span, may_end=old.stated_cdf is not None, defect=defect)),
    )
    return base.with_law(
        dataclasses.replace(law, is_integrated=old.is_integrated, finds_roots=old.finds_roots or is_numerical)
    )
