"""Where to start: the best of a model's candidates, the user's own start, and points scattered around them."""

import functools
from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxlife.core.protocol.likelihood import AnyRows
from jaxlife.maximum.climb import label_switching
from jaxlife.maximum.climb.log_barrier import with_room
from jaxlife.maximum.objectives import Objective
from jaxlife.maximum.problems import Problems
from jaxlife.numerics.arrays import Array, HostArray

LEADING = 4  # candidates to scatter starts around
_PLAIN = 2  # the first starts are the best candidates as they are; the user's own comes next
_DISTANCES = (1.0, 2.0, 3.0, 6.0)  # each scattered start is the best of one try at each of these
_REACHES = 3  # successive starts go 1, 2 and 3 times as far
_JITTER = 3  # a try strays from its start's direction by up to the reciprocal of this
_ORDINARY = 0.1  # the unconstrained value of a parameter that the user's start leaves out


class Choice(NamedTuple):
    """The numbers of some of the starts, and of the candidates that they are made from; None for all."""

    starts: HostArray | None = None
    candidates: HostArray | None = None


_EVERYTHING = Choice()


def _by_rule(objective: Objective, rows: AnyRows, fallback: Array) -> Array:
    values, names = objective.model.starts.users_start(rows), objective.model.parameters
    return jnp.stack([jnp.asarray(values.get(name, fallback[i]), float) for i, name in enumerate(names)])


def own_starts(problems: Problems, fallback: HostArray | None = None) -> HostArray:
    """The user's start for each sample, in natural values. `fallback` has the parameters that it leaves out."""
    if fallback is None:
        fallback = problems.model.box.natural(np.full((len(problems), problems.dimension), _ORDINARY))
    return replace(problems.of_likelihood(), path_id=None).run_each(_by_rule, fallback)


def inside(objective: Objective, natural: HostArray) -> HostArray:
    """Natural values in the objective's coordinates, moved inside if a prior's range excludes them."""
    u = objective.box.unconstrained(natural)
    is_above = natural >= np.array([side.high for side in objective.box.sides])
    return np.where(np.isfinite(u), u, np.where(is_above, 1.0, -1.0))


def _plain(problems: Problems) -> int:
    return max(_PLAIN, min(problems.model.starts.distinct_kinds, problems.start_count - _PLAIN))


def _ranked(problems: Problems, chosen: HostArray | None) -> tuple[HostArray, HostArray]:
    """Each sample's candidates, and the positions of the leading ones."""
    points = inside(problems.objective, problems.model.starts.candidates(problems.rows, chosen))
    owner, flat = np.repeat(np.arange(len(points)), points.shape[1]), points.reshape(-1, problems.dimension)
    points = with_room(problems, owner, label_switching.in_order(problems, owner, flat)).reshape(points.shape)
    order = np.argsort(-problems.values_at(points), axis=1, kind="stable")
    return points, order[:, : max(LEADING, _plain(problems))]


def leading_candidates(problems: Problems) -> HostArray:
    """Those that any of these samples would start from."""
    return np.unique(_ranked(problems, None)[1])


@functools.cache
def _offsets(dimension: int, count: int) -> HostArray:
    directions = np.random.default_rng(1).uniform(-1, 1, (count, len(_DISTANCES), dimension))
    # Each start keeps its own direction, so that screening does not herd them all into one basin.
    lengths = np.outer(1 + np.arange(count) % _REACHES, _DISTANCES)
    return (directions[:, :1] + directions / _JITTER) * lengths[..., None]


def _scattered(problems: Problems, leading: HostArray, numbers: HostArray) -> HostArray:
    """The starts with these numbers. Even ones lie around the best candidate, and odd ones around each in turn."""
    centres = leading[:, np.where(numbers % 2, numbers // 2 % LEADING, 0)]
    unit = np.where(problems.objective.box.is_real, problems.model.starts.scatter(centres), 1.0)
    tries = (
        centres[:, :, None] + unit[:, :, None] * _offsets(problems.dimension, problems.start_count)[numbers]
    )
    values = problems.values_at(tries.reshape(len(problems), -1, problems.dimension))
    best = np.argmax(values.reshape(tries.shape[:-1]), axis=2)
    return tries[np.arange(len(problems))[:, None], np.arange(len(numbers)), best]


def many_starts(problems: Problems, choice: Choice = _EVERYTHING) -> HostArray:
    """Shape (samples, starts, dimension)."""
    numbers = np.arange(problems.start_count)
    numbers = numbers if choice.starts is None else choice.starts[choice.starts < len(numbers)]
    points, order = _ranked(problems, choice.candidates)
    leading = points[np.arange(len(points))[:, None], order]
    plain = _plain(problems)
    starts = leading[:, np.minimum(numbers, plain - 1)]
    is_own = (numbers == plain) & problems.model.starts.has_users_start
    if is_own.any():
        starts[:, is_own] = inside(problems.objective, own_starts(problems))[:, None]
    if np.any(others := (numbers >= plain) & ~is_own):
        starts[:, others] = _scattered(problems, leading, numbers[others])
    return starts
