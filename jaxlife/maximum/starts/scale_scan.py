"""Find the orders of magnitude of a model's parameters, when nothing is known of how they follow the data's units.

From a few seeds, each parameter in turn tries a ladder of values that spans all magnitudes, with rungs at those
of the data. A real parameter has no logarithm to make it free of units, so it also gets a unit of its own.
"""

from typing import NamedTuple

import numpy as np

from jaxlife.maximum.problems import Problems
from jaxlife.maximum.starts.multistart import LEADING, users_starts
from jaxlife.numerics.arrays import TINY, HostArray, Params
from jaxlife.numerics.transforms import Interval

WIDEST_DECADE = 30  # a cube of such a number, or a product of ten, is still a float
_NEAR_ONE = np.array([0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0])  # where shapes and powers lie
_FAR = 10.0 ** np.arange(-WIDEST_DECADE, WIDEST_DECADE + 1, 2)  # the rungs that span all magnitudes
_LOGITS = np.array([0.5, 1.5, 3.0, 6.0, 10.0, 15.0])  # the rungs, of either sign, for a range with two ends
_NEARBY = np.array([0.1, 0.3, 0.6, 1.0, 1.6, 3.0, 10.0])  # multiples of the current value, between the rungs
_ROUNDS = 3  # the most sweeps over all the parameters
_RANDOM_SEEDS = 128
# The number of random trials of the parameters that have no effect alone, and how many of those move in each on
# average. There are about as many trials as a pair of parameters has likely values.
_JOINT_TRIALS, _MOVED_AT_ONCE = 4096, 2
_OFF_ONE = 0.2  # seeds differ from 1 by up to this in logs, since exactly 1 is often a special case
# Log-likelihoods this close count as equal. The most ordinary of such values is taken, which keeps off plateaus.
_AS_GOOD = 1.0
# The penalty, in log-likelihood, for each power of ten between a value and the nearest likely one. It is small, since a
# scale that is off by a power of ten loses 2.3 or more with each observation.
_COST_OF_A_DECADE = 1.0
# The candidates for a real parameter's unit. Powers of 2 scale it without rounding.
_STEPS = 2.0 ** np.arange(-120, 121, 2)
# Over one unit, the second difference of the log-likelihood reaches this for each observation. So the unit of a normal
# mean is about half a standard deviation.
_BEND = 0.25
_ROUNDING = 1e-9  # the relative error of a log-likelihood that is still far from its maximum


class Magnitudes(NamedTuple):
    """What the scan found: points to start from, and the unit in which to measure each parameter."""

    anchors: HostArray  # natural values of shape (LEADING, dimension), the best first
    units: HostArray  # 1 for a parameter that is not real


def _rungs(side: Interval, sizes: HostArray, places: HostArray) -> HostArray:
    """Return one parameter's unconstrained trial values.

    They lie at the distances `sizes` from 0 or from the end of its range, and at the natural values `places`. A range
    with two ends gets fixed logits instead of the sizes.
    """
    if side.kind == "real":
        rungs = np.concatenate([[0.0], sizes, -sizes])
    elif side.kind == "between":
        rungs = np.concatenate([[0.0], _LOGITS, -_LOGITS])
    else:
        rungs = np.log(sizes) if side.kind == "above" else -np.log(sizes)
    at_places = side.unconstrained(places)
    return np.unique(np.append(rungs, at_places[np.isfinite(at_places)]))


class _TrialValues(NamedTuple):
    """The ladder of unconstrained values that one parameter tries."""

    is_real: bool
    likely: HostArray  # near 1, or suggested by the data
    every: HostArray  # the likely values, and the rungs that span all magnitudes

    def around(self, current: HostArray) -> HostArray:
        """Return a row of options for each current value: some near it, and then every rung."""
        nearby = np.outer(current, _NEARBY) if self.is_real else np.add.outer(current, np.log(_NEARBY))
        return np.hstack([nearby, np.tile(self.every, (len(current), 1))])

    def oddness(self, options: HostArray) -> HostArray:
        """Return how many powers of ten lie between each option and the nearest likely value."""
        own, likely = (np.log(np.abs(u) + TINY) if self.is_real else u for u in (options, self.likely))
        return np.abs(own[..., None] - likely).min(axis=-1) / np.log(10)


class _Scan:
    """The steps of the scan on one sample. All points are unconstrained, with the coordinates on their last axis."""

    def __init__(self, problems: Problems, sizes: HostArray, places: HostArray) -> None:
        self.problems, self.box, self.sizes = problems, problems.objective.box, np.append(_NEAR_ONE, sizes)
        self.ladders = [
            _TrialValues(
                side.kind == "real",
                _rungs(side, self.sizes, places),
                _rungs(side, np.append(_FAR, self.sizes), places),
            )
            for side in self.box.sides
        ]

    def values(self, points: HostArray) -> HostArray:
        return self.problems.values_at(points.reshape(1, -1, points.shape[-1])).reshape(points.shape[:-1])

    def merits(self, points: HostArray) -> HostArray:
        """Return the log-likelihood at each point, less a penalty for values of unlikely magnitude.

        Without the penalty, a value such as 1e25 would be taken to fit a single outlier.
        """
        oddness = sum(ladder.oddness(points[..., axis]) for axis, ladder in enumerate(self.ladders))
        return self.values(points) - _COST_OF_A_DECADE * oddness

    def seeds(self, start: Params | None) -> HostArray:
        """Return the `LEADING` points from which the sweeps begin.

        The user's starts and an ordinary point come first, if the likelihood is finite there. The best of many other
        points follow.
        """
        box, model = self.box, self.problems.model
        ordinary = np.where(box.is_real, 0.0, _OFF_ONE * np.cos(1 + 2 * np.arange(len(box.sides))))
        given = [] if start is None else [np.array([start[name] for name in model.parameters])]
        if model.starts.has_users_start:
            given.append(users_starts(self.problems, box.natural(ordinary)[None])[0])
        preferred = [*map(box.unconstrained, given), ordinary]
        # Several parameters may have to be small at once, as in exp(a x + b y).
        sizes = np.append(_FAR, self.sizes)[:, None]
        alike = np.where(box.is_real, 0.0, ordinary + np.log(sizes)), np.where(box.is_real, sizes, ordinary)
        random = np.random.default_rng(0)
        mixed = np.stack([random.choice(ladder.likely, _RANDOM_SEEDS) for ladder in self.ladders], axis=1)
        pool = np.vstack([*preferred, *alike, mixed])
        merit = self.merits(pool)
        merit[: len(preferred)] = np.where(np.isfinite(merit[: len(preferred)]), np.inf, -np.inf)
        return pool[np.argsort(-merit, kind="stable")[:LEADING]]

    def _moved(self, points: HostArray, axis: int) -> HostArray:
        """Return the best value of the coordinate `axis` for each point, with the others held."""
        options = self.ladders[axis].around(points[:, axis])
        trials = np.repeat(points[:, None], options.shape[1], axis=1)
        trials[..., axis] = options
        values = self.values(trials)
        merit = values - _COST_OF_A_DECADE * self.ladders[axis].oddness(options)
        best = merit.max(axis=1, keepdims=True)
        # A likely value may lie deep in a plateau, and an odd one at its rim.
        is_level = (
            np.abs(values - np.take_along_axis(values, np.argmax(merit, axis=1)[:, None], axis=1)) < _AS_GOOD
        )
        chosen = np.argmin(np.where((merit >= best - _AS_GOOD) | is_level, np.abs(options), np.inf), axis=1)
        return np.where(np.isfinite(best[:, 0]), options[np.arange(len(points)), chosen], points[:, axis])

    def swept(self, points: HostArray) -> HostArray:
        """Return the points after moving each coordinate in turn to its best value, for a few rounds."""
        points = points.copy()
        for turn in range(_ROUNDS):
            before = points.copy()
            for axis in range(len(self.ladders))[:: -1 if turn % 2 else 1]:
                points[:, axis] = self._moved(points, axis)
            if np.array_equal(points, before):
                break
        return points

    def escaped(self, point: HostArray) -> HostArray | None:
        """Return a clearly better point found by moving several parameters at once, or None.

        Parameters that have no effect one at a time may have one together, as a and k do in a exp(-k t).
        """
        steps = np.diag(np.where(self.box.is_real, point, 1.0))
        around = self.values(point + np.multiply.outer([-1, 0, 1], steps))
        if len(idle := np.flatnonzero(around.min(axis=0) > around.max(axis=0) - _AS_GOOD)) <= 1:
            return None
        random, trials = np.random.default_rng(0), np.tile(point, (_JOINT_TRIALS, 1))
        for axis in idle:
            moves = random.random(_JOINT_TRIALS) < _MOVED_AT_ONCE / len(idle)
            trials[moves, axis] = random.choice(self.ladders[axis].likely, moves.sum())
        values = self.values(trials)
        return trials[np.argmax(values)] if values.max() > around[1, 0] + _AS_GOOD else None

    def unit(self, points: HostArray, axis: int, observations: int) -> float:
        """Return a real coordinate's unit, which is the shortest step over which the log-likelihood bends markedly.

        It is measured at the first of the points that shows such a step. It is 1 if none does, or if the coordinate is
        not real.
        """
        for point in points if self.ladders[axis].is_real else ():
            offsets = np.outer([-1, 0, 1], _STEPS)[..., None] * np.eye(len(point))[axis]
            down, middle, up = self.values(point + offsets)
            is_slight = np.abs(up - 2 * middle + down) < _BEND * observations + _ROUNDING * np.abs(middle)
            if is_slight[0] and not is_slight.all():
                return float(_STEPS[np.argmin(is_slight)])
        return 1.0


def find_magnitudes(
    problems: Problems, sizes: HostArray, places: HostArray, observations: int, start: Params | None
) -> Magnitudes | None:
    """Scan the likelihood of one sample for its parameters' magnitudes. Return None if it was finite nowhere.

    The coordinates of `problems` must have no units yet. `sizes` are positive numbers that a parameter may be about as
    large as, and `places` are values that it may be near. `observations` is the size of the sample.
    """
    scan = _Scan(problems, sizes, places)
    points = scan.swept(scan.seeds(start))
    if (escaped := scan.escaped(points[np.argmax(scan.merits(points))])) is not None:
        points = np.vstack([points, scan.swept(escaped[None])])
    merit = scan.merits(points)
    if not np.isfinite(merit).any():
        return None
    points = points[np.argsort(-merit, kind="stable")[: np.isfinite(merit).sum()]]
    units = [scan.unit(points, axis, observations) for axis in range(problems.dimension)]
    return Magnitudes(scan.box.natural(np.resize(points, (LEADING, problems.dimension))), np.array(units))
