"""Starting values from the data alone, in any unit of time.

A parameter of a lifetime family scales as some power of the unit: 0 for a shape, 1 for a scale, -1
for a rate. Nobody says which, so every combination is tried, and the best are scattered.
"""

import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.classical.objectives import Objective
from jaxlife.classical.problems import Problems, start_count
from jaxlife.model.family import box_of
from jaxlife.model.rows import Rows
from jaxlife.numerics.arrays import Array

_OPTIONS = 5
_MAX_PATTERNS = 1024
_SCATTER = (1.0, 2.0, 3.0, 6.0)  # each start is the best of one try at each of these distances


def _log_time_summary(rows: Rows) -> tuple[Array, Array, Array]:
    """The mean, standard deviation and maximum of rough log times."""
    blocks = [block for kind, block in rows.blocks().items() if kind != "entry"]
    times = jnp.concatenate([b.time if b.upper is None else (b.time + b.upper) / 2 for b in blocks])
    weight = jnp.where(times > 0, jnp.concatenate([block.weight for block in blocks]), 0.0)
    logs = jnp.log(jnp.where(weight > 0, times, 1.0))
    weight = weight / jnp.maximum(weight.sum(), 1.0)
    center = jnp.sum(weight * logs)
    spread = jnp.sqrt(jnp.sum(weight * (logs - center) ** 2))
    return center, jnp.where(spread > 1e-10, spread, 1.0), jnp.max(jnp.where(weight > 0, logs, center))


@functools.cache
def _patterns(dimension: int) -> Array:
    if _OPTIONS**dimension <= _MAX_PATTERNS:
        return np.array(list(itertools.product(range(_OPTIONS), repeat=dimension)))
    odds = (0.5, 0.2, 0.15, 0.05, 0.1)
    return np.random.default_rng(0).choice(_OPTIONS, (_MAX_PATTERNS, dimension), p=odds)


def _inside(objective: Objective, natural: Array) -> Array:
    """Natural values in the objective's coordinates, moved inside if a prior's range excludes them."""
    u = objective.box.unconstrained(natural)
    above = natural >= jnp.stack([side.high for side in objective.box.sides])
    return jnp.where(jnp.isfinite(u), u, jnp.where(above, 1.0, -1.0))


def _by_rule(objective: Objective, rows: Rows) -> Array:
    family = objective.family
    center, spread, _ = _log_time_summary(rows)
    values = family._law.start(center, spread) if family._law.start else {}
    plain = box_of(family).natural(np.full(len(family.parameters), 0.1))
    chosen = [values.get(name, default) for name, default in zip(family.parameters, plain, strict=True)]
    return _inside(objective, jnp.stack([jnp.asarray(value, float) for value in chosen]))


def _by_pattern(objective: Objective, rows: Rows) -> Array:
    center, _, top = _log_time_summary(rows)
    box = box_of(objective.family)
    options = {
        "real": [0.1, center, jnp.exp(center), -center, jnp.exp(-top)],
        "between": [0.0, -1.5, 1.5, -0.5, 0.5],
        "above": [0.0, -center, center, -2 * center, -top],
        "below": [0.0, center, -center, 2 * center, top],
    }
    patterns = _patterns(len(box.sides))
    u = jnp.stack(
        [jnp.array(options[side.kind])[patterns[:, i]] for i, side in enumerate(box.sides)], axis=-1
    )
    # Off the point where all parameters are 1, which is often a degenerate special case.
    u = u + np.where(box.is_real, 0.0, 0.2 * np.cos(1 + 2 * np.arange(len(box.sides))))
    return _inside(objective, box.natural(u))


def _values(objective: Objective, rows: Rows, points: Array) -> Array:
    values = jax.vmap(lambda u: objective(u, rows))(points)
    return jnp.where(jnp.isfinite(values), values, -jnp.inf)


def _first_start(objective: Objective, rows: Rows, _: Array) -> Array:
    if objective.family._law.start is not None:
        return _by_rule(objective, rows)
    points = _by_pattern(objective, rows)
    return points[jnp.argmax(_values(objective, rows, points))]


def _candidates(objective: Objective, rows: Rows, _: Array) -> Array:
    points = _by_pattern(objective, rows)
    return points if objective.family._law.start is None else jnp.vstack([_by_rule(objective, rows), points])


def _value(objective: Objective, rows: Rows, point: Array) -> Array:
    return _values(objective, rows, point[None])[0]


def values_at(problems: Problems, points: Array) -> Array:
    """The objective at points of shape (samples, k, dimension); -inf where it is not finite."""
    samples, count, dimension = points.shape
    plan = problems.plan._replace(width=32) if problems.is_single and not problems.is_large else None
    lanes = np.repeat(np.arange(samples), count)
    return problems.run(_value, lanes, points.reshape(-1, dimension), plan=plan).reshape(samples, count)


def one_start(problems: Problems) -> Array:
    """Shape (samples, 1, dimension)."""
    return problems.run_each(_first_start, np.zeros(len(problems)))[:, None]


@functools.cache
def _offsets(count: int, dimension: int) -> Array:
    directions = np.random.default_rng(1).uniform(-1, 1, (count, len(_SCATTER), dimension))
    # Each start keeps its own direction, so that screening does not herd them all into one basin.
    return (
        (directions[:, :1] + directions / 3)
        * np.array(_SCATTER)[:, None]
        * (1 + np.arange(count) % 3)[:, None, None]
    )


def many_starts(problems: Problems) -> Array:
    """Shape (samples, starts, dimension), with the most promising first."""
    count, every = start_count(problems.dimension), np.arange(len(problems))[:, None]
    points = problems.run_each(_candidates, np.zeros(len(problems)))
    leading = points[every, np.argsort(-values_at(problems, points), axis=1, kind="stable")[:, :4]]
    centres = leading[:, np.where(np.arange(count) % 2, np.arange(count) // 2 % 4, 0)]
    unit = np.where(problems.objective.box.is_real, np.abs(centres) / 2 + 1e-300, 1.0)
    tries = centres[:, :, None] + unit[:, :, None] * _offsets(count, problems.dimension)
    values = values_at(problems, tries.reshape(len(problems), -1, problems.dimension)).reshape(
        tries.shape[:-1]
    )
    starts = tries[every, np.arange(count), np.argmax(values, axis=2)]
    starts[:, :2] = leading[:, :2]
    if problems.objective.family._law.start is not None:
        starts[:, 2] = points[:, 0]
    return starts
