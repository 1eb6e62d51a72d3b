"""Follow the posterior from its mode to each edge of the parameter space.

Many families become a simpler one as a parameter goes to 0. The likelihood is level from there on, and a vague prior
can put most of the posterior on that plateau, where no chain, grid or expansion looks.

An *edge* is one end of an unconstrained coordinate. The *walk* to it holds that coordinate at ever longer distances
from the mode, called *rungs*, and integrates the others out by Laplace's method. That gives a rough marginal density. A
walk stops at a cliff. Once the log-likelihood has become a straight line, the line is extended and only the prior is
evaluated. All the walks of a batch advance together, each in a lane of its own.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxlife.bayes.priors.log_posterior import LogPosterior
from jaxlife.bayes.reliability.modes import PosteriorMode
from jaxlife.maximum.problems import Problems
from jaxlife.numerics.arrays import Array, HostArray, Index, put, take
from jaxlife.numerics.integration.exponential_tails import at_last, log_integrals_onward
from jaxlife.numerics.optimisers.newton import Peak
from jaxlife.numerics.runtime.batching import LaneLayout, bulk_layout, run_lanes
from jaxlife.numerics.transforms import Box


class WalkDistances(NamedTuple):
    """The distances of a walk's rungs from the mode. They grow geometrically from a first stride."""

    first_in_sds: float  # the first stride
    # A cap on that stride for a coordinate in logs, where a large sd says little of the posterior's shape.
    longest_first: float
    growth: float
    rungs: int
    # A Newton step that predicts a smaller gain in log-density than this is taken without being checked.
    trusted_gain: float


THOROUGH = WalkDistances(4.0, 2.0, 1.5, 32, 1e-4)
# The first stride of a brief walk takes a well-behaved posterior to a density that is too low to matter.
BRIEF = WalkDistances(9.0, 4.0, 2.0, 12, 4.0)

# The most steps of a climb over the other coordinates, and the longest Newton step that is taken without a check.
_STEPS, _TRUSTED_STEP = 40, 0.5
_END_OF_FLOATS = 700.0  # the exponential of a coordinate overflows or underflows soon after this
# A family nears its limiting form like exp(-distance). So from this distance on, the log-likelihood counts as a
# straight line if two successive slopes agree to within this share.
_STRAIGHT_FROM, _STRAIGHT_WITHIN = 12.0, 0.01
_POINTS_OF_A_BEND = 3  # the rungs that give two slopes to compare
_LEAST_FALL = 1e-9  # a smaller fall in log-density may be only rounding
_LONGEST_CURVE = 20.0  # the longest stride, in logs, over which a guess follows an exponential
# A slope of the log-likelihood below this counts as level: it is all that is left of the approach to the limit.
_PLATEAU = 2e-4
# A walk is on a cliff if it is this far out, its log-density is this far down, and its slope has grown by this factor.
# It stops there, since beyond a cliff nothing rises again, and formulas soon lose their digits.
_CLIFF_FROM, _CLIFF_DEPTH, _CLIFF_STEEPENING = 3.0, 50.0, 1.25
_CRUSHED = 1e9  # once the log prior has fallen by this much, the log-likelihood is lost in its rounding
# A coordinate has run away if a climb took it beyond the first distance in logs, and the next Newton step would be
# longer than the second.
_RUNAWAY, _UNCHECKED_RISE = 200.0, 100.0
# Wherever a walk's log-density is above the first number, the error of a fast path must be below the second.
_MATTERS, _LARGEST_ERROR = -25.0, 0.1


class TailWalks(NamedTuple):
    """The finished walks of a batch, in arrays of shape (samples, edges, rungs).

    Edge 2 i is the lower end of coordinate i, and 2 i + 1 its upper end. Densities are relative to the mode's mass.
    """

    points: HostArray  # with the coordinates on one more axis; rung 0 is the mode
    position: HostArray  # the distance from the mode, or for a real parameter its `stretched` form
    height: HostArray  # the log marginal density of the position; NaN from where it is not known
    is_plateau: HostArray  # (samples, edges): the likelihood levels off
    is_improper: HostArray  # (samples, edges): neither the posterior nor the prior falls away


def by_edge(per_coordinate: HostArray) -> HostArray:
    """Repeat each coordinate's entry on the last axis, once for its lower edge and once for its upper one."""
    return np.repeat(per_coordinate, 2, axis=-1)


def stretched(box: Box, distance: HostArray, sd: HostArray) -> HostArray:
    """Return distances from the mode on a scale where tails that are powers of a parameter are exponentials.

    The coordinate of a bounded parameter is a log or a logit, and has that property already. A real parameter's
    distance becomes arcsinh(distance / sd). The edges lie on the last axis but one.
    """
    return np.where(by_edge(box.is_real)[:, None], np.arcsinh(distance / by_edge(sd)[..., None]), distance)


def _log_priors(posterior: LogPosterior, centre: Array, u: Array) -> Array:
    return posterior.along_axes(centre, u)


class _Route(NamedTuple):
    """What is known of the walks before they start. One row for each sample and edge."""

    sample: HostArray
    axis: HostArray
    held: HostArray  # the value at which that coordinate is held at each rung
    position: HostArray
    log_stretch: HostArray  # the log of d distance / d position
    prior: HostArray  # the log prior density of the position; NaN where the floats give out
    # Whether the prior falls away towards the edge, so that its mass there is finite.
    has_prior_mass: HostArray

    @staticmethod
    def of(problems: Problems, mode: PosteriorMode, ladder: WalkDistances) -> "_Route":
        posterior: Any = problems.objective
        box, (samples, dimension) = posterior.box, mode.point.shape
        first = ladder.first_in_sds * mode.sd
        first = by_edge(np.where(box.is_real, first, np.minimum(first, ladder.longest_first)))
        distance = first[..., None] * np.append(0.0, ladder.growth ** np.arange(ladder.rungs - 1))
        held = by_edge(mode.point)[..., None] + np.tile([-1, 1], dimension)[:, None] * distance
        is_real = by_edge(box.is_real)[:, None]
        log_stretch = np.where(is_real, np.log(np.hypot(distance, by_edge(mode.sd)[..., None])), 0.0)
        layout = LaneLayout(1) if problems.is_single else bulk_layout(ladder.rungs)
        lanes = mode.point, held.reshape(samples, dimension, -1)
        prior = (
            np.asarray(run_lanes(_log_priors, (posterior,), lanes, layout)).reshape(held.shape) + log_stretch
        )
        known = np.logical_and.accumulate(
            np.isfinite(prior) & (is_real | (np.abs(held) < _END_OF_FLOATS)), -1
        )
        falls = at_last(known, prior) < at_last(known, prior, 1) - _LEAST_FALL
        tables = held, stretched(box, distance, mode.sd), log_stretch, np.where(known, prior, np.nan)
        return _Route._make(
            [
                np.repeat(np.arange(samples), 2 * dimension),
                np.tile(by_edge(np.arange(dimension)), samples),
                *(table.reshape(-1, ladder.rungs) for table in tables),
                falls.ravel(),
            ]
        )


class _WalksUnderWay:
    """All the walks of a batch, which advance one rung at a time. Each lane is one sample and one edge.

    `likelihood` is the log marginal density less the log prior of the held coordinate. `drift` is how far each
    coordinate moves for a unit move of the held one.
    """

    def __init__(self, problems: Problems, mode: PosteriorMode, ladder: WalkDistances) -> None:
        self.problems, self.mode, self.ladder = problems, mode, ladder
        self.route = route = _Route.of(problems, mode, ladder)
        own_sd = mode.sd[route.sample, route.axis]
        self.is_held = np.eye(problems.dimension, dtype=bool)[route.axis]
        self.is_real = problems.objective.box.is_real[route.axis]
        self.points = np.repeat(mode.point[route.sample, None], ladder.rungs, axis=1)
        self.drift = mode.covariance[route.sample, :, route.axis] / own_sd[:, None] ** 2
        self.log_width = mode.log_width[route.sample] - np.log(own_sd)  # of the other coordinates
        self.likelihood = np.full(route.held.shape, np.nan)
        self.likelihood[:, 0] = self._height(mode.value[route.sample], slice(None), 0) - route.prior[:, 0]
        # For a walk that stops early, the slope with which `likelihood` is continued.
        self.onward_slope = np.full(len(own_sd), np.nan)
        # Under an improper prior, the integral over the other coordinates may diverge at any depth.
        self.may_diverge = ~np.all(route.has_prior_mass.reshape(len(mode.point), -1), axis=1)[route.sample]
        self.is_plateau, self.is_improper = np.zeros((2, len(own_sd)), bool)

    def _height(self, value: HostArray, lanes: Index, rung: int) -> HostArray:
        """Turn the log-density at a maximum over the other coordinates into the position's log marginal density."""
        relative = value + self.log_width[lanes] - self.mode.log_mass[self.route.sample[lanes]]
        return relative - np.log(2 * np.pi) / 2 + self.route.log_stretch[lanes, rung]

    def _starts(self, lanes: HostArray, rung: int) -> HostArray:
        """Return the best of four guesses at the other coordinates on this rung.

        They drift in proportion to the held coordinate, or to its exponential (at half the rate, if it is real), or
        they stay where they are, or they return to their values at the mode.
        """
        held, last = self.route.held[lanes], self.points[lanes, rung - 1]
        stride, before = held[:, rung] - held[:, rung - 1], held[:, rung - 1] - held[:, max(rung - 2, 0)]
        curved = np.expm1(np.minimum(stride, _LONGEST_CURVE)) * np.where(
            before == 0, 1.0, before / -np.expm1(-before)
        )
        moves = np.stack([stride, np.where(self.is_real[lanes], stride / 2, curved), 0 * stride], axis=1)
        guesses = last[:, None] + moves[..., None] * self.drift[lanes, None]
        guesses = np.concatenate([guesses, self.points[lanes, :1]], axis=1)
        guesses = np.where(self.is_held[lanes, None], held[:, rung, None, None], guesses)
        values = self.problems.subset(self.route.sample[lanes]).values_at(guesses)
        return guesses[np.arange(len(lanes)), np.argmax(values, axis=1)]

    def _tops(self, lanes: HostArray, rung: int) -> Peak:
        """Return the maxima over the other coordinates. From a good guess, one Newton step is taken without a check."""
        sample, starts, free = self.route.sample[lanes], self._starts(lanes, rung), ~self.is_held[lanes]
        seen = self.problems.climb(sample, starts, 1, free)
        step = np.einsum("rij,rj->ri", seen.covariance, seen.gradient) * ~seen.is_maximum[:, None]
        gain = np.sum(step * seen.gradient, axis=1) / 2
        is_near = np.isfinite(seen.log_determinant) & (gain < self.ladder.trusted_gain)
        is_near &= np.abs(step).max(axis=1) < _TRUSTED_STEP
        peak = seen._replace(point=seen.point + step, value=seen.value + gain, is_maximum=is_near)
        if len(far := np.flatnonzero(~is_near)):
            put(peak, far, self.problems.climb(sample[far], starts[far], _STEPS, free[far]))
        return peak

    def advance(self, lanes: HostArray, rung: int) -> None:
        """Take these walks to this rung, and record their points and densities there."""
        route, peak = self.route, self._tops(lanes, rung)
        stride = route.held[lanes, rung] - route.held[lanes, rung - 1]
        self.drift[lanes] = (peak.point - self.points[lanes, rung - 1]) / stride[:, None]
        self.points[lanes, rung] = peak.point
        has_width = peak.is_maximum if peak.edge is None else peak.is_maximum & ~peak.edge.is_pressed
        self.log_width[lanes] = np.where(has_width, -peak.log_determinant / 2, self.log_width[lanes])
        likelihood = self._height(peak.value, lanes, rung) - route.prior[lanes, rung]
        self.likelihood[lanes, rung] = np.where(np.isfinite(likelihood), likelihood, np.nan)
        self._note_runaways(lanes, peak)

    def _note_runaways(self, lanes: HostArray, peak: Peak) -> None:
        """Mark an edge as improper if a climb runs off towards it without end, and the prior is improper there too."""
        has_run = (
            (np.abs(peak.point) > _RUNAWAY) & ~self.is_held[lanes] & ~self.problems.objective.box.is_real
        )
        lane, axis = np.nonzero(has_run & self.may_diverge[lanes, None])
        if len(lane) == 0:
            return
        sample, side = self.route.sample[lanes[lane]], np.sign(peak.point[lane, axis])
        # Where the climb stopped, its derivatives have begun to overflow.
        nearer = np.where(has_run, np.clip(peak.point, -_RUNAWAY, _RUNAWAY), peak.point)[lane]
        seen, each = self.problems.climb(sample, nearer, 1), np.arange(len(lane))
        goes_on = side * seen.gradient[each, axis] > _UNCHECKED_RISE * np.abs(seen.hessian[each, axis, axis])
        edge = 2 * (sample * self.problems.dimension + axis) + (side > 0)
        self.is_improper[edge[goes_on & ~self.route.has_prior_mass[edge]]] = True

    def is_crushed_after(self, lanes: HostArray, rung: int) -> HostArray:
        """Return whether the prior falls so low at the next rung that the likelihood would be lost in its rounding."""
        prior = self.route.prior[lanes]
        return prior[:, min(rung + 1, prior.shape[1] - 1)] < prior[:, 0] - _CRUSHED

    def has_settled(self, lanes: HostArray, rung: int) -> HostArray:
        """Return whether each walk can stop, since it has reached a straight line or a cliff.

        Also record whether it is on a plateau, and the slope with which a straight line goes on.
        """
        if rung + 1 < _POINTS_OF_A_BEND:
            return np.zeros(len(lanes), bool)
        latest = lanes, slice(rung + 1 - _POINTS_OF_A_BEND, rung + 1)
        position, likelihood = self.route.position[latest], self.likelihood[latest]
        before, slope = (np.diff(likelihood) / np.diff(position)).T
        is_far = position[:, -1] >= _STRAIGHT_FROM
        self.is_plateau[lanes] = is_far & (np.abs(slope) < _PLATEAU) & (np.abs(before) < _STRAIGHT_WITHIN)
        is_straight = self.is_plateau[lanes] | (
            is_far & (np.abs(slope - before) < _STRAIGHT_WITHIN * np.abs(slope))
        )
        is_straight |= self.is_crushed_after(lanes, rung)
        self.onward_slope[lanes] = np.where(self.is_plateau[lanes], 0.0, np.where(is_straight, slope, np.nan))
        is_deep = likelihood[:, -1] + self.route.prior[lanes, rung] < -_CLIFF_DEPTH
        is_cliff = (
            (position[:, -1] >= _CLIFF_FROM) & is_deep & (slope < _CLIFF_STEEPENING * np.minimum(before, 0))
        )
        return is_straight | (is_cliff & (is_far | ~self.may_diverge[lanes]))

    def edges(self) -> TailWalks:
        """Return the finished walks. Those that stopped on a straight line are continued along it."""
        route, known = self.route, ~np.isnan(self.likelihood)
        further = route.position - at_last(known, route.position)[:, None]
        onward = at_last(known, self.likelihood)[:, None] + self.onward_slope[:, None] * further
        height = np.where(known, self.likelihood, onward) + route.prior
        last = self.points[np.arange(len(known)), known.sum(axis=1) - 1]
        drift = np.where(self.onward_slope[:, None] == 0, self.is_held, self.drift)
        moved = route.held - at_last(known, route.held)[:, None]
        points = np.where(known[..., None], self.points, last[:, None] + moved[..., None] * drift[:, None])
        # A line that drifts out of the floats ends there.
        is_inside = np.all((np.abs(points) < _END_OF_FLOATS) | self.problems.objective.box.is_real, axis=2)
        known = np.logical_and.accumulate(is_inside & ~np.isnan(height), axis=1)
        never_falls = known[:, 1] & (at_last(known, height) > at_last(known, height, 1) - _LEAST_FALL)
        is_improper = self.is_improper | (never_falls & ~route.has_prior_mass)
        parts = points, route.position, np.where(known, height, np.nan), self.is_plateau, is_improper
        return TailWalks._make(part.reshape(len(self.mode.point), -1, *np.shape(part)[1:]) for part in parts)


def _most_at_stake(walk: _WalksUnderWay) -> HostArray:
    """Bound the effect of the rest of each walk on its parameter's mean, if the likelihood stays level from a rung on.

    The result is the log of the effect in sds, for each rung, and the `likelihood` at that rung must be added to it.
    """
    route, box = walk.route, walk.problems.objective.box
    held = route.held.reshape(len(walk.mode.point), len(box.sides), -1).swapaxes(1, 2)
    natural_sd = walk.mode.sd * np.exp(box.log_slope(walk.mode.point))
    moved = np.abs(box.natural(held) - box.natural(walk.mode.point)[:, None]) / natural_sd[:, None]
    weighted = route.prior + np.log1p(moved).swapaxes(1, 2).reshape(route.prior.shape)
    return log_integrals_onward(route.position, weighted)


def _walk(problems: Problems, mode: PosteriorMode, negligible: float | None) -> _WalksUnderWay:
    walk = _WalksUnderWay(problems, mode, THOROUGH if negligible is None else BRIEF)
    at_stake = None if negligible is None else _most_at_stake(walk) - np.log(negligible)
    lanes = np.flatnonzero(np.isfinite(walk.likelihood[:, 0]))
    for rung in range(1, walk.ladder.rungs):
        if len(lanes := lanes[np.isfinite(walk.route.prior[lanes, rung])]) == 0:
            break
        walk.advance(lanes, rung)
        lanes = lanes[np.isfinite(walk.likelihood[lanes, rung])]
        lanes = lanes[~walk.has_settled(lanes, rung)]
        if at_stake is not None:
            is_enough = (walk.likelihood[lanes, rung] + at_stake[lanes, rung] < 0) & ~walk.may_diverge[lanes]
            walk.onward_slope[lanes[is_enough]], lanes = 0.0, lanes[~is_enough]
    return walk


def walk_to_edges(problems: Problems, mode: PosteriorMode, negligible: float | None = None) -> TailWalks:
    """Walk from each sample's mode to every edge. `problems` holds a `LogPosterior` with the Jacobian.

    With `negligible` the walks are brief. Each stops once a level likelihood would move its parameter's mean by fewer
    sds than that, and is continued as if it were level. The heights are then upper bounds.
    """

    def attempt(path: Problems, index: HostArray) -> tuple[TailWalks, HostArray]:
        path = path.subset(index)
        walk = _walk(path, take(mode, index), negligible)
        holds: HostArray = np.isfinite(walk.likelihood[:, 0]).reshape(len(index), -1).all(axis=1)
        lane, rung = np.nonzero(walk.likelihood + walk.route.prior > _MATTERS)
        sample = walk.route.sample[lane]
        holds[sample[~(path.error_at(sample, walk.points[lane, rung]) < _LARGEST_ERROR)]] = False
        return walk.edges(), holds

    return problems.escalate(attempt)
