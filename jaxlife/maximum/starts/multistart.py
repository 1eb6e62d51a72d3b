"""The starts of a multistart search: a model's best candidates, the user's start, and points scattered around.

The candidates are ranked by the objective, and the first starts are the best of them. The user's start comes next, if
the model has one. Each of the rest is the best of a few tries in its own direction from a leading candidate. A start's
number decides how it is made, so a pilot can pick the numbers that are worth using for other samples.
"""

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

LEADING = 4  # the number of best candidates around which starts are scattered
_PLAIN = 2  # at least this many of the first starts are the best candidates as they are
_DISTANCES = (1.0, 2.0, 3.0, 6.0)  # each scattered start is the best of one try at each of these
_REACHES = 3  # successive starts go 1, 2 and 3 times as far
_JITTER = 3  # a try strays from its start's direction by up to 1 / _JITTER in each coordinate
_ORDINARY = 0.1  # the unconstrained value of a parameter that the user's start leaves out


class Choice(NamedTuple):
    """Which starts to use, and which of the model's candidates to make them from, by number. None means all."""

    starts: HostArray | None = None
    candidates: HostArray | None = None


_EVERYTHING = Choice()


def _users_start(objective: Objective, rows: AnyRows, fallback: Array) -> Array:
    values, names = objective.model.starts.users_start(rows), objective.model.parameters
    return jnp.stack([jnp.asarray(values.get(name, fallback[i]), float) for i, name in enumerate(names)])


def users_starts(problems: Problems, fallback: HostArray | None = None) -> HostArray:
    """Return the start that the user declared with the model, in natural values of shape (samples, dimension).

    `fallback` has the same shape, and supplies the parameters that the user left out.
    """
    if fallback is None:
        fallback = problems.model.box.natural(np.full((len(problems), problems.dimension), _ORDINARY))
    return replace(problems.of_likelihood(), path_id=None).run_each(_users_start, fallback)


def inside(objective: Objective, natural: HostArray) -> HostArray:
    """Return natural values as unconstrained points. A value out of range, as under a narrow prior, is moved inside."""
    u = objective.box.unconstrained(natural)
    is_above = natural >= np.array([side.high for side in objective.box.sides])
    return np.where(np.isfinite(u), u, np.where(is_above, 1.0, -1.0))


def _unscattered_count(problems: Problems) -> int:
    """Return how many of the first starts are candidates as they are."""
    return max(_PLAIN, min(problems.model.starts.distinct_kinds, problems.start_count - _PLAIN))


def _ranked(problems: Problems, chosen: HostArray | None) -> tuple[HostArray, HostArray]:
    """Return each sample's candidates as unconstrained points, and the positions of the leading ones, best first."""
    points = inside(problems.objective, problems.model.starts.candidates(problems.rows, chosen))
    owner, flat = np.repeat(np.arange(len(points)), points.shape[1]), points.reshape(-1, problems.dimension)
    points = with_room(problems, owner, label_switching.in_order(problems, owner, flat)).reshape(points.shape)
    order = np.argsort(-problems.values_at(points), axis=1, kind="stable")
    return points, order[:, : max(LEADING, _unscattered_count(problems))]


def leading_candidates(problems: Problems) -> HostArray:
    """Return the numbers of the candidates that are among the leading ones for any sample of the batch."""
    return np.unique(_ranked(problems, None)[1])


@functools.cache
def _offsets(dimension: int, count: int) -> HostArray:
    """Return the offsets of each start's tries from its centre, in the shape (starts, tries, dimension)."""
    directions = np.random.default_rng(1).uniform(-1, 1, (count, len(_DISTANCES), dimension))
    # Each start keeps its own direction, so that screening does not herd them all into one basin.
    lengths = np.outer(1 + np.arange(count) % _REACHES, _DISTANCES)
    return (directions[:, :1] + directions / _JITTER) * lengths[..., None]


def _scattered(problems: Problems, leading: HostArray, numbers: HostArray) -> HostArray:
    """Return the scattered starts with these numbers.

    Those with even numbers lie around the best candidate, and those with odd ones around each leading one in turn.
    """
    centres = leading[:, np.where(numbers % 2, numbers // 2 % LEADING, 0)]
    unit = np.where(problems.objective.box.is_real, problems.model.starts.scatter(centres), 1.0)
    tries = (
        centres[:, :, None] + unit[:, :, None] * _offsets(problems.dimension, problems.start_count)[numbers]
    )
    if problems.objective.sees_only_data:  # a prior has a box of its own
        tries = problems.model.starts.realigned(problems.rows, centres[:, :, None], tries)
    values = problems.values_at(tries.reshape(len(problems), -1, problems.dimension))
    best = np.argmax(values.reshape(tries.shape[:-1]), axis=2)
    return tries[np.arange(len(problems))[:, None], np.arange(len(numbers)), best]


def many_starts(problems: Problems, choice: Choice = _EVERYTHING) -> HostArray:
    """Return the chosen starts of each sample, as unconstrained points of shape (samples, starts, dimension)."""
    numbers = np.arange(problems.start_count)
    numbers = numbers if choice.starts is None else choice.starts[choice.starts < len(numbers)]
    points, order = _ranked(problems, choice.candidates)
    leading = points[np.arange(len(points))[:, None], order]
    plain = _unscattered_count(problems)
    starts = leading[:, np.minimum(numbers, plain - 1)]
    is_own = (numbers == plain) & problems.model.starts.has_users_start
    if is_own.any():
        starts[:, is_own] = inside(problems.objective, users_starts(problems))[:, None]
    if np.any(others := (numbers >= plain) & ~is_own):
        starts[:, others] = _scattered(problems, leading, numbers[others])
    return starts
