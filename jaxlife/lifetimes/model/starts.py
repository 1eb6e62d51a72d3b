"""A family's starting values from the data alone, in any unit of time.

A parameter of a lifetime family usually scales as a power of the unit: 0 for a shape, 1 for a scale,
-1 for a rate. Those powers are found once for each family, by seeing which combination leaves its
density unchanged. Starts then scale with the data, so the unit cannot change the search. For a family
with no such powers, every combination is tried on the data.
"""

import functools
import itertools
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxlife.lifetimes.law.evaluate import evaluate_on_host
from jaxlife.lifetimes.law.law import KEPT_LAWS, Law
from jaxlife.lifetimes.law.sketch import Powers, Seeds, Sketch
from jaxlife.lifetimes.law.support import Reach
from jaxlife.lifetimes.likelihood.blocks import Block, Rows
from jaxlife.numerics.arrays import Array, HostArray, Params, library_of
from jaxlife.numerics.runtime.batching import LaneLayout, Static, run_lanes
from jaxlife.numerics.transforms import POSITIVE, REAL, Box

# For a real parameter the powers -1 and 1 mean a shift by the log of the unit, as for the lognormal's mu. So the codes
# -2 and 2 stand for a real parameter that is multiplied by the unit to the power -1 or 1.
_REAL_SCALING = 2
_POWERS = np.array([0, -1, 1, -_REAL_SCALING, _REAL_SCALING])
# The chance of each power in a random pattern, as most are shapes.
_POWER_SHARES = (0.6, 0.17, 0.17, 0.03, 0.03)
_TRIED_ON_DATA, _TRIED_ON_DENSITY = 5**4, 5**6  # every combination for up to four, and six, parameters
_OFF_ONE = 0.2  # an offset of the trial values in logs, since a value of exactly 1 is often a special case
# A parameter with two bounds has no unit, so its power only spreads the trial values, by this much in logits.
_BOUNDED_SPREAD = 0.75
_LEAST_SPREAD = 1e-10  # log times with a smaller standard deviation count as tied
_UNCHANGED = 1e-8  # a smaller change in the log-density counts as none; this is well above rounding
SKETCHED = 40  # the number of quantiles in a `Sketch`
_SCORED = 5  # the number of a sketch's quantiles at which a candidate's density is scored
_LEAST_CANDIDATES = 4
# The times, and the logs of the two units, at which `powers_of` compares densities.
_TRIAL_TIMES, _TRIAL_LOG_UNITS = np.array([0.4, 1.3]), np.array([0.0, 0.3])


def _log_time_summary(rows: Rows) -> tuple[Any, Any, Any]:
    """Return the mean, standard deviation and maximum of the rows' rough log times, over the last axis."""
    xp, blocks = library_of(rows), rows.observed().blocks().values()
    times = xp.concatenate([block.middle for block in blocks], axis=-1)
    weight = xp.where(times > 0, xp.concatenate([block.weight for block in blocks], axis=-1), 0.0)
    logs, units = xp.log(xp.where(weight > 0, times, 1.0)), xp.maximum(weight.sum(axis=-1), 1.0)
    centre = xp.sum(weight * logs, axis=-1) / units
    spread = xp.sqrt(xp.sum(weight * (logs - centre[..., None]) ** 2, axis=-1) / units)
    top = xp.max(xp.where(weight > 0, logs, centre[..., None]), axis=-1)
    return centre, xp.where(spread > _LEAST_SPREAD, spread, 1.0), top


@functools.cache
def _patterns(dimension: int, most: int) -> HostArray:
    """Return combinations of powers, one in each row and the simplest first, or a random `most` if there are more."""
    if len(_POWERS) ** dimension <= most:
        patterns = np.array(list(itertools.product(_POWERS, repeat=dimension)))
    else:
        patterns = np.random.default_rng(0).choice(_POWERS, (most, dimension), p=_POWER_SHARES)
    return patterns[np.argsort(np.abs(patterns).sum(axis=1), kind="stable")]


def _scaled(box: Box, patterns: HostArray, log_unit: HostArray, offset: float = _OFF_ONE) -> HostArray:
    """Return unconstrained parameter values that suit times of size exp(log_unit), for each pattern of powers."""
    shift = patterns * log_unit[..., None]
    real = np.where(np.abs(patterns) == _REAL_SCALING, np.exp(shift / _REAL_SCALING), shift + offset / 2)
    kinds = np.array([side.kind for side in box.sides])
    bounded = np.where(
        kinds == "between", _BOUNDED_SPREAD * patterns, np.where(kinds == "below", -shift, shift)
    )
    unequal_offsets = offset * np.cos(1 + 2 * np.arange(len(kinds)))
    return np.where(box.is_real, real, bounded + unequal_offsets)


@functools.lru_cache(maxsize=KEPT_LAWS)
def powers_of(law: Law, is_exact: bool = False) -> Powers:
    """Return the power of the unit of time that each parameter scales with, or None if there are no such powers.

    Unless `is_exact`, the powers need hold only where the shapes are 1. A cumulative hazard such as t^alpha / lam then
    has powers too.
    """
    if law.recipe is not None:
        return law.recipe.powers(is_exact)
    if law.support != POSITIVE:
        return dict.fromkeys(law.parameters, 0) if law.support[1] <= 1 else None
    box, patterns = Box.of(law.bounds), _patterns(len(law.parameters), _TRIED_ON_DENSITY)
    times, log_units = _TRIAL_TIMES[:, None, None], _TRIAL_LOG_UNITS[:, None]
    for offset in (_OFF_ONE,) if is_exact else (_OFF_ONE, 0.0):
        values = box.natural(_scaled(box, patterns, log_units, offset))
        params = {name: values[..., i] for i, name in enumerate(law.parameters)}
        inside = times
        if law.ends is not None:
            ends = (evaluate_on_host(law, end, 1.0, params)[0] for end in ("low", "high"))
            inside = Reach(*ends).natural(np.log(times))
        heights = evaluate_on_host(law, "logpdf", inside * np.exp(log_units), params) + log_units
        if np.any(unchanged := np.all(np.abs(heights[:, 0] - heights[:, 1]) < _UNCHANGED, axis=0)):
            return dict(zip(law.parameters, patterns[np.argmax(unchanged)].tolist(), strict=True))
    return None


@functools.lru_cache(maxsize=KEPT_LAWS)
def exponents_of(law: Law) -> dict[str, str]:
    """Return, for each parameter whose power of the unit is multiplied by a shape, the name of that shape.

    In the cumulative hazard lam t^beta, lam scales as the unit to the power -beta, so the result is {"lam": "beta"}.
    """
    powers = powers_of(law)
    if powers is None or law.recipe is not None or law.ends is not None or powers_of(law, True) is not None:
        return {}
    bounds = dict(zip(law.parameters, law.bounds, strict=True))
    scales = [name for name, power in powers.items() if power and bounds[name] == POSITIVE]
    shapes = [name for name, power in powers.items() if not power and bounds[name] == POSITIVE]
    choices = list(itertools.islice(itertools.product([None, *shapes], repeat=len(scales)), _TRIED_ON_DATA))
    box, log_units = Box.of(law.bounds), _TRIAL_LOG_UNITS[:, None]
    values = box.natural(_scaled(box, np.array([[powers[name] for name in law.parameters]]), log_units))
    params = {name: values[..., i] for i, name in enumerate(law.parameters)}
    for name, own in zip(scales, zip(*choices, strict=True), strict=True):
        exponent = np.array([1.0 if shape is None else params[shape][0, 0] for shape in own])
        params[name] = params[name] * np.exp(powers[name] * log_units * (exponent - 1))
    heights = (
        evaluate_on_host(law, "logpdf", _TRIAL_TIMES[:, None, None] * np.exp(log_units), params) + log_units
    )
    unchanged = np.flatnonzero(np.all(np.abs(heights[:, 0] - heights[:, 1]) < _UNCHANGED, axis=0))
    return {
        name: shape for i in unchanged[:1] for name, shape in zip(scales, choices[i], strict=True) if shape
    }


def _for_shapes(
    law: Law, free: tuple[str, ...], fixed: Params, u: HostArray, log_unit: HostArray
) -> HostArray:
    """Return what to add to unconstrained points whose scales would suit the unit if their shapes were 1."""
    powers, shift = powers_of(law) or {}, np.zeros(u.shape)
    for name, shape in exponents_of(law).items():
        if name in free:
            exponent = np.exp(u[..., free.index(shape)]) if shape in free else fixed[shape]
            shift[..., free.index(name)] = powers[name] * log_unit * (exponent - 1)
    return shift


def realigned(
    law: Law, free: tuple[str, ...], fixed: Params, rows: Rows, centres: HostArray, tries: HostArray
) -> HostArray:
    """Return the `tries` around the `centres`, with each scale moved as far as the change in its exponent requires."""
    if not exponents_of(law):
        return tries
    log_unit = _log_time_summary(rows)[0].reshape(-1, *[1] * (tries.ndim - 2))
    return (
        tries
        + _for_shapes(law, free, fixed, tries, log_unit)
        - _for_shapes(law, free, fixed, centres, log_unit)
    )


def scaling_of(law: Law, *, is_exact: bool) -> dict[str, int]:
    """Return the parameters that rescale the lifetime, each with the sign 1 or -1.

    Adding sign times log c to their unconstrained values multiplies all lifetimes by c. The result is empty if no such
    shift does that. Unless `is_exact`, it need do so only where the shapes are 1.
    """
    powers = powers_of(law, is_exact) or {}
    moving = {name: power for name, power in powers.items() if power}
    bounds = dict(zip(law.parameters, law.bounds, strict=True))
    is_shift = all(abs(power) == 1 and bounds[name] in (POSITIVE, REAL) for name, power in moving.items())
    return moving if is_shift else {}


def _sketch(rows: Rows) -> Sketch:
    """Return the `Sketch` of each sample of a batch. A sample without failures uses its censoring times instead."""
    blocks = rows.observed().blocks()
    times, weight = (
        np.concatenate(parts, axis=1)
        for parts in zip(*((b.middle, b.weight) for b in blocks.values()), strict=True)
    )
    has_failed = np.concatenate([np.full(b.weight.shape[1], kind != "right") for kind, b in blocks.items()])
    weight = np.where((times > 0) & (times < np.inf), weight, 0.0)
    failed = weight @ has_failed / weight.sum(axis=1)
    last = np.where(weight > 0, times, 0.0).max(axis=1)
    weight = np.where(has_failed | (failed == 0)[:, None], weight, 0.0)
    order = np.argsort(np.where(weight > 0, times, np.inf), axis=1)
    times, share = (
        np.take_along_axis(times, order, 1),
        np.cumsum(np.take_along_axis(weight, order, 1), axis=1),
    )
    index = [np.sum(share < (k + 0.5) / SKETCHED * share[:, -1:], axis=1) for k in range(SKETCHED)]
    return Sketch(np.take_along_axis(times, np.stack(index, axis=1), 1), times[:, 0], last, failed)


def _of_rule(law: Static[Law], centre: Array, spread: Array, fallback: Array) -> Array:
    """Return the family's own start as a vector, with `fallback` for the parameters that it omits. This is a kernel."""
    assert law.value.start is not None
    values = law.value.start(centre, spread)
    return jnp.stack([values.get(name, fallback[i]) for i, name in enumerate(law.value.parameters)])


def seeds_of(law: Law, sketch: Sketch, fixed: Params) -> Seeds:
    """Return the starting points of a law that is a part of another, for the data that `sketch` summarises.

    A law that is itself made from others gives its own seeds. Any other gives the one candidate that fits the sketch
    best, with the `fixed` values in place.
    """
    if law.recipe is not None:
        return law.recipe.seeds(sketch, fixed)
    rows = Rows(Block(sketch.times, np.ones_like(sketch.times)))
    natural = _by_powers(law, law.parameters, {}, Box.of(law.bounds), rows, None)
    if law.start is not None:
        lanes = *_log_time_summary(rows)[:2], natural[:, 0]
        own = run_lanes(_of_rule, (Static(law),), lanes, LaneLayout(256))
        natural = np.concatenate([np.asarray(own)[:, None], natural], axis=1)
    params = {name: natural[..., i, None] for i, name in enumerate(law.parameters)} | dict(fixed)
    times = sketch.times[:, None, np.linspace(0, sketch.times.shape[1] - 1, _SCORED).astype(int)]
    merit = np.nan_to_num(evaluate_on_host(law, "logpdf", times, params).sum(axis=-1), nan=-np.inf)
    best = natural[np.arange(len(natural)), np.argmax(merit, axis=1)]
    return [dict(zip(law.parameters, best.T, strict=True))]


def seed_count(law: Law) -> int:
    """Return the number of starting points that `seeds_of` gives for this law."""
    return 1 if law.recipe is None else law.recipe.seed_count


def candidates(law: Law, fixed: Params, rows: Rows, chosen: HostArray | None) -> HostArray:
    """Return candidate starts for the free parameters on the natural scale, in the shape (samples, k, dimension).

    `chosen` is as in `Starts.candidates`. Only the long list of a family without powers is cut down to it.
    """
    free = {name: pair for name, pair in zip(law.parameters, law.bounds, strict=True) if name not in fixed}
    if law.recipe is None:
        return _by_powers(law, tuple(free), fixed, Box.of(list(free.values())), rows, chosen)
    seeds = [np.stack([seed[name] for name in free], axis=-1) for seed in seeds_of(law, _sketch(rows), fixed)]
    return np.stack([seeds[k % len(seeds)] for k in range(max(len(seeds), _LEAST_CANDIDATES))], axis=1)


def _by_powers(
    law: Law, free: tuple[str, ...], fixed: Params, box: Box, rows: Rows, chosen: HostArray | None
) -> HostArray:
    """Return four candidates scaled to each sample by the law's powers, or one for each pattern if it has none.

    Each pattern is tried twice, with the typical and with the largest time as the unit.
    """
    powers = powers_of(law)
    centre, spread, top = _log_time_summary(rows)
    if powers is None:
        patterns = _patterns(len(free), _TRIED_ON_DATA)
        chosen = np.arange(2 * len(patterns)) if chosen is None else chosen
        log_unit = np.where(chosen < len(patterns), centre[:, None], top[:, None])
        return box.natural(_scaled(box, patterns[chosen % len(patterns)], log_unit))
    # Two candidates take the typical and the largest time as the unit. Two more take the typical time, and divide or
    # multiply the shapes by the spread of the log times.
    pattern = np.array([powers[name] for name in free])
    log_unit = np.stack([centre, top, centre, centre], axis=1)
    u = _scaled(box, pattern, log_unit)
    is_shape = (pattern == 0) & ~box.is_real
    u = u + np.log(spread)[:, None, None] * np.array([0, 0, -1, 1])[:, None] * is_shape
    return box.natural(u + _for_shapes(law, free, fixed, u, log_unit))


def by_rule(law: Law, rows: Rows) -> Params:
    """Return the values that the family's own `start` gives for these rows. This is a kernel."""
    assert law.start is not None
    centre, spread, _ = _log_time_summary(rows)
    return law.start(centre, spread)


def scatter(law: Law, free: tuple[str, ...], box: Box, centres: HostArray) -> HostArray:
    """Return how far apart to try further starts around the unconstrained `centres`, in each coordinate.

    That is 1, except for a real parameter that scales with time, or may, which is scattered in proportion to its size.
    """
    powers = powers_of(law) or {}
    scales = [abs(powers.get(name, _REAL_SCALING)) == _REAL_SCALING for name in free]
    return np.where(box.is_real & scales, np.abs(centres), 1.0)
