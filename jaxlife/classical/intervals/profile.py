"""Profile likelihoods of any target, and their intervals, for a batch of samples.

A target g can be any function of the parameters, so it cannot be held as a coordinate can. Instead the climb maximises

    loglik(u) - stiffness (g(u) - anchor)^2 / 2,

with g on its unconstrained scale. The maximum is exactly a point of the profile, at a value of g near the anchor. An
interval's ends are found by moving the anchor until the *fall* of the profile below its peak is half the chi-square
quantile. Distances are measured in a *unit*, which is about the target's standard error.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxlife.classical.intervals.delta import estimates, normal_score
from jaxlife.core.protocol.likelihood import AnyRows, Point
from jaxlife.core.reasons import Reason
from jaxlife.core.status import BOUNDARY
from jaxlife.core.target_values import target_values
from jaxlife.core.targets import Parameter, Quantity, scale_of
from jaxlife.maximum.climb.label_switching import if_in_order
from jaxlife.maximum.diagnosis.closed_ends import closed_coordinates, off_the_ends
from jaxlife.maximum.objectives import Objective
from jaxlife.maximum.optimum import CANCELLED, UNDETERMINED, Optimum
from jaxlife.maximum.problems import Problems
from jaxlife.numerics.arrays import Array, HostArray, take
from jaxlife.numerics.optimisers.newton import Peak
from jaxlife.numerics.transforms import Interval

_STEPS, _ROUNDS = 100, 60  # the limits on Newton's steps for one point, and on the points for one end
_STIFFNESS = 100.0  # the stiffness of the penalty is this over the square of the unit

# Without a standard error, as at a boundary, the unit is a guess: a fixed step in logs or logits, or for a real target
# a share of its size plus a little.
_LOG_UNIT, _SHARE_OF_SIZE, _LEAST_UNIT = 0.3, 0.1, 1e-3
# The tolerance for an end, in units or in the root of twice the fall, which is about the same.
_CONVERGED = 1e-6
_OVERSHOOT, _MOST_GROWTH = 1.05, 2.0  # the least and most factor on the distance, until an end is bracketed
# An interval that reaches this far ends where the target's range does. It is in units for a real target.
_FARTHEST_UNITS, _FARTHEST_LOGIT, _FARTHEST_LOG = 1e8, 25.0, 100.0
# At a boundary, a side of an interval is open once the profile has stayed level for this many units: the first towards
# the boundary, and the second in any other undetermined direction. Much further out, rounding makes it fall.
_LEVEL_OUTWARD, _LEVEL_ELSEWHERE = 1e2, 1e4
_LARGEST_ERROR = 0.01  # with a larger error in the log-likelihood, the formula is taken to have given out
# A target that stays this many units short of its anchor has met the edge of the support or a closed end. No slope
# of a profile could hold it back so far.
_AT_WALL = 1.0
# If the formula gives out first, this share of the farthest distance counts as reaching it.
_FAR_ENOUGH = 0.15
_LIMITS = (Reason.FINITE_LIMIT, Reason.ZERO_THRESHOLD)
# A parameter with this log is about to leave the floats, so a climb that ends there with this slope was stopped.
_LAST_LOG, _LEAST_SLOPE = 660.0, 1e-4
_JUST_INSIDE = 10.0  # in logs, back towards an end from where the likelihood first feels the parameter
_CERTAIN = 1e-5  # data whose log-likelihood is this near to 0 at a boundary have the probability 1 there


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Pinned(Objective):
    """The log-likelihood with a quadratic penalty that pulls a target, on its unconstrained scale, to an anchor.

    `extra` is the pair (anchor, stiffness). Wherever the target ends up, the maximum is exactly a point of its profile.
    """

    target: Quantity

    def __call__(self, u: Point, rows: AnyRows, extra: Any = None) -> Array:
        anchor, stiffness = extra
        value = target_values(self.model, (self.target,), self.box.natural(u))[0]
        stretch = scale_of(self.model, self.target).unconstrained(value) - anchor
        params = self.params_at(u)
        return if_in_order(self.model, params, self.model.loglik(params, rows) - stiffness * stretch**2 / 2)


class _Brackets:
    """The state of a root search by the Illinois rule (a form of regula falsi), for the ends of many intervals.

    A distance is in units from the estimate. Its gap is the root of twice the fall there, less the critical `score`.
    `near` is the last distance found inside the interval, and `far` the last outside, or inf until there is one.
    """

    def __init__(self, score: HostArray) -> None:
        count, self.score, self.distance = len(score), score, score.copy()
        self.near, self.near_gap = np.zeros(count), -score
        self.far, self.far_gap = np.full(count, np.inf), np.full(count, np.nan)
        self.was_inside, self.least_growth = np.zeros(count, bool), np.full(count, _OVERSHOOT)

    def narrow(self, i: HostArray, gap: HostArray) -> None:
        """Take in the gaps at the current distances of the ends `i`, and choose their next distances."""
        inside, was_inside, distance = gap < 0, self.was_inside[i], self.distance[i]
        # The gap at an end that has been kept twice is halved.
        near_gap = np.where(inside, gap, self.near_gap[i] / np.where(was_inside, 1, 2))
        far_gap = np.where(inside, self.far_gap[i] / np.where(was_inside, 2, 1), gap)
        near, far = np.where(inside, distance, self.near[i]), np.where(inside, self.far[i], distance)
        between = near + np.nan_to_num(near_gap / (near_gap - far_gap), nan=0.5) * (far - near)
        onward = near * np.clip(
            _OVERSHOOT * self.score[i] / (gap + self.score[i]), self.least_growth[i], _MOST_GROWTH
        )
        # A profile that levels off just inside the interval always seems about to leave it, so the steps must grow.
        self.least_growth[i] = np.minimum(self.least_growth[i] ** 2, _MOST_GROWTH)
        self.near[i], self.near_gap[i], self.far[i], self.far_gap[i] = near, near_gap, far, far_gap
        self.distance[i], self.was_inside[i] = np.where(np.isinf(far), onward, between), inside


class Profile(NamedTuple):
    """The profile likelihood of one target for each sample of a batch, on that target's unconstrained scale."""

    problems: Problems
    optimum: Optimum
    target: Quantity
    scale: Interval  # the map between that scale and the target's range
    centre: HostArray  # the estimate on that scale
    unit: HostArray  # about its standard error there
    other_peaks: HostArray  # (samples, k, dimension): where other branches of the profile may start
    edges: HostArray  # as in `Estimates`
    # Whether the data alone explain a boundary, as when no unit of some group has failed.
    has_extreme_data: bool = False

    @staticmethod
    def of(
        problems: Problems, optimum: Optimum, target: Quantity, other_peaks: HostArray | None = None
    ) -> "Profile":
        """Return the profile of a target about each sample's optimum."""
        scale, found = scale_of(problems.model, target), estimates(problems, optimum, (target,))
        is_one_limit = np.isin(optimum.reason, _LIMITS) & (np.sum(optimum.runs != 0, axis=1) == 1)
        ways = optimum.at_end + optimum.runs * (is_one_limit[:, None] & ~problems.objective.box.is_real)
        value, others = (
            found.value[:, 0],
            optimum.point[:, None][:, :0] if other_peaks is None else other_peaks,
        )
        if ways.any():
            others = np.concatenate([others, off_the_ends(problems, optimum, ways)[:, None]], axis=1)
        if found.is_at_end.any():  # an end itself is at infinity, so the profile starts from just inside it
            inside = others[:, -1] + _JUST_INSIDE * optimum.at_end
            near = problems.objective.targets_with_gradients((target,), inside, problems.is_single)[0][:, 0]
            value = np.where(found.is_at_end[:, 0], near, value)
        centre = scale.unconstrained(value)
        se = found.error[:, 0] * np.exp(-scale.log_slope(centre))
        if scale.kind == "real":
            unit = np.where(se > 0, se, _SHARE_OF_SIZE * np.abs(centre) + _LEAST_UNIT)
        else:
            unit = np.where(se > 0, np.minimum(se, 1.0), _LOG_UNIT)
        return Profile(problems, optimum, target, scale, centre, unit, others, found.edges[:, 0])

    def pull(
        self, samples: HostArray, anchors: HostArray, starts: HostArray
    ) -> tuple[HostArray, HostArray, HostArray]:
        """Find a point of the profile for each lane, by pulling the target towards its anchor from `starts`.

        Return the points, the target's unconstrained values there, and the falls in log-likelihood. A fall is NaN where
        the formula has lost its digits, or where another parameter has met the end of the floats.
        """
        model, targets = self.problems.model, (self.target,)
        starts = np.concatenate([starts[:, None], self.other_peaks[samples]], axis=1)
        count, stiffness = starts.shape[1], _STIFFNESS / self.unit[samples] ** 2

        def attempt(path: Problems, index: HostArray) -> tuple[Peak, HostArray]:
            extra = np.repeat(anchors[index], count), np.repeat(stiffness[index], count)
            points = starts[index].reshape(-1, starts.shape[2])
            peaks = path.climb(np.repeat(samples[index], count), points, _STEPS, extra=extra)
            best = take(
                peaks, np.arange(len(index)) * count + np.argmax(peaks.value.reshape(-1, count), axis=1)
            )
            return best, path.peaks_hold(samples[index], best, targets)

        peak = self.problems.with_objective(Pinned(model, self.target)).escalate(attempt, len(samples))
        values = self.problems.objective.targets_with_gradients(targets, peak.point, self.problems.is_single)[
            0
        ]
        reached = self.scale.unconstrained(values[:, 0])
        loglik = peak.value + stiffness * (reached - anchors) ** 2 / 2
        is_rounding = self.problems.error_at(samples, peak.point) > _LARGEST_ERROR
        box, fall = self.problems.objective.box, self.optimum.value[samples] - loglik
        # The estimate itself may be that far out, and a point on the way back from it has not been stopped.
        size, at_estimate = (
            np.abs(u @ box.combinations.T) for u in (peak.point, self.optimum.point[samples])
        )
        is_extreme = (size > np.maximum(_LAST_LOG, at_estimate - _LARGEST_ERROR)) & ~box.is_real
        is_stopped = is_extreme.any(axis=1) & (np.abs(peak.gradient).max(axis=1) > _LEAST_SLOPE)
        return peak.point, reached, np.where(is_rounding | is_stopped, np.nan, fall)

    def _farthest(self, samples: HostArray, side: HostArray) -> HostArray | float:
        if self.scale.kind == "real":
            return _FARTHEST_UNITS * self.unit[samples]
        # An estimate near one end of the range, as at a boundary, must first come back through the ordinary values.
        way_back = np.maximum(-side * self.centre[samples], 0)
        return way_back + (_FARTHEST_LOGIT if self.scale.kind == "between" else _FARTHEST_LOG)

    def _level_enough(self, samples: HostArray, side: HostArray) -> HostArray:
        """Return how many units a profile must stay level for this side of its interval to be open, at a boundary."""
        heading = self.optimum.heading[samples]
        if not heading.any():
            return np.full(len(samples), np.inf)
        objective, points = self.problems.objective, self.optimum.point[samples]
        slope = objective.targets_with_gradients((self.target,), points, self.problems.is_single)[1][:, 0]
        slope = slope / np.abs(slope).max(axis=1, keepdims=True)
        is_outward = side * np.sum(slope * heading, axis=1) > CANCELLED * np.abs(heading).max(axis=1)
        variance = np.abs(np.einsum("ri,rij,rj->r", slope, self.optimum.covariance[samples], slope))
        is_free = (variance > UNDETERMINED) & (objective.box.mixing is not None)
        return np.where(is_outward, _LEVEL_OUTWARD, np.where(is_free, _LEVEL_ELSEWHERE, np.inf))

    def _runs(self, samples: HostArray) -> HostArray:
        """Return -1 or 1 if the target is a parameter that tends to an end of its range as the likelihood rises."""
        if not isinstance(self.target, Parameter) or self.problems.objective.box.mixing is not None:
            return np.zeros(len(samples))
        runs = self.optimum.runs[samples, self.problems.model.parameters.index(self.target.label)]
        return runs * (self.optimum.status[samples] == BOUNDARY)

    def scores(self, level: float) -> HostArray:
        """Return the root of twice the fall at the ends of each sample's interval.

        Twice the fall is a chi-square quantile with one degree of freedom, or with two for each margin if the target
        rests on the edge of the support. No such limit holds if the data are as extreme as they can be, as without
        failures. Their likelihood is then itself the probability of a tail, so an end is where it equals (1 - level) /
        2. That is the exact bound of Clopper and Pearson.
        """
        scores = np.full(len(self.edges), normal_score(level))
        if np.any(on_edge := self.edges > 0):
            from scipy.special import chdtri

            scores[on_edge] = np.sqrt(chdtri(2 * self.edges[on_edge], 1 - level))
        at_limit = (self.optimum.status == BOUNDARY) | self.optimum.at_end.any(axis=1)
        is_extreme = at_limit & (np.abs(self.optimum.value) < _CERTAIN)
        # A regression coefficient keeps the chi-square limit, so that its interval is the one that R prints.
        if (
            self.has_extreme_data
            and self.target.label not in self.problems.model.declared.tested_against_zero
        ):
            samples = np.arange(len(scores))
            for side in (-1.0, 1.0):
                is_extreme |= np.isfinite(self._level_enough(samples, np.full(len(samples), side)))
        return np.where(is_extreme, np.sqrt(-2 * np.log((1 - level) / 2)), scores)

    def _within_limits(self, ends: HostArray, is_at_wall: HostArray, samples: HostArray) -> HostArray:
        """Limit the intervals of a parameter that is an end of the support, which cannot pass the outermost time."""
        model = self.problems.model
        if model.moving_support is None or not isinstance(self.target, Parameter):
            return ends
        limits = model.moving_support.limits(self.problems.rows)[
            samples, model.parameters.index(self.target.label)
        ]
        return np.where(is_at_wall & np.isfinite(limits), limits, np.clip(ends, limits[:, :1], limits[:, 1:]))

    def interval(self, level: float, samples: HostArray) -> HostArray:
        """Return the intervals of the samples at these positions, in the shape (samples, 2).

        An end that the likelihood never rules out is the end of the target's range. One that was not found is NaN.
        """
        sample, side = np.repeat(samples, 2), np.tile([-1.0, 1.0], len(samples))
        point, centre = self.optimum.point[sample], self.centre[sample]
        brackets, ends = (
            _Brackets(self.scores(level)[sample]),
            np.where(np.isinf(centre), centre, np.nan),
        )
        i, runs = np.flatnonzero(np.isfinite(centre)), self._runs(sample)
        # On the way back from a boundary a profile starts level too, but that says nothing of the far end.
        is_level = (self.optimum.status[sample] == BOUNDARY) & (runs != -side)
        level_enough, is_at_wall = self._level_enough(sample, side), np.zeros(len(sample), bool)
        has_walls = (
            self.problems.model.moving_support is not None
            or closed_coordinates(self.problems.objective).any()
        )
        if isinstance(self.target, Parameter):  # an estimate on a closed end is that end of its interval
            is_there = (
                self.optimum.at_end[sample, self.problems.model.parameters.index(self.target.label)] == side
            )
            ends[is_there], i = side[is_there] * np.inf, i[~is_there[i]]
        for _ in range(_ROUNDS):
            if len(i) == 0:
                break
            shift = side[i] * self.unit[sample[i]] * brackets.distance[i]
            moved, reached, fall = self.pull(sample[i], centre[i] + shift, point[i])
            gap = np.where(np.isfinite(fall), np.sqrt(2 * np.maximum(fall, 0)) - brackets.score[i], np.nan)
            brackets.narrow(i, gap)
            point[i] = np.where((gap < 0)[:, None], moved, point[i])

            is_closed = brackets.far[i] - brackets.near[i] < _CONVERGED
            is_found = (np.abs(gap) < _CONVERGED) | (is_closed & np.isfinite(brackets.far_gap[i]))
            if has_walls:
                lag = side[i] * (centre[i] + shift - reached) / self.unit[sample[i]]
                is_at_wall[i] = (gap < 0) & (lag > _AT_WALL)
                is_found |= is_at_wall[i]
            # Where the formula gives out first, the end is unknown, unless that is very far out.
            limit = self._farthest(sample[i], side[i]) * np.where(
                is_closed, _FAR_ENOUGH, np.where(gap < 0, 1.0, np.inf)
            )
            # A fit at a boundary is very far out already, so a profile that has never fallen needs less distance.
            is_level[i] &= ~(fall > 2 * _LARGEST_ERROR)
            is_far = is_closed | (brackets.near[i] > level_enough[i])
            never_fails = ~is_found & ((np.abs(shift) > limit) | (is_far & is_level[i]))
            ends[i] = np.where(is_found, reached, np.where(never_fails, side[i] * np.inf, np.nan))
            i = i[~is_found & ~never_fails & ~is_closed]
        # The side towards which a parameter runs is open, even if its profile cannot be computed any further out.
        ends = np.where(np.isnan(ends) & (runs == side), side * np.inf, ends)
        return self._within_limits(
            self.scale.natural(ends).reshape(-1, 2), is_at_wall.reshape(-1, 2), samples
        )

    def curve(self, low: float, high: float, points: int) -> tuple[HostArray, HostArray]:
        """Return natural values of the target, and the first sample's profile log-likelihood at each.

        The anchors are evenly spaced from `low` to `high`, on the unconstrained scale.
        """
        anchors, first = np.linspace(low, high, points), np.zeros(1, int)
        values, logliks = anchors.copy(), np.full(points, np.nan)
        below = anchors < self.centre[0]
        for walk in (np.flatnonzero(below)[::-1], np.flatnonzero(~below)):
            point = self.optimum.point[:1]
            for k in walk:
                point, reached, fall = self.pull(first, anchors[k : k + 1], point)
                if np.isnan(fall[0]):  # a climb from here could only reach some lower branch of the profile
                    break
                values[k], logliks[k] = reached[0], self.optimum.value[0] - fall[0]
        return self.scale.natural(values), logliks
