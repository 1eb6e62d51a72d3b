"""Profile likelihoods of any target, for a batch of samples."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxlife.classical.delta import estimates, normal_score
from jaxlife.core.protocol.likelihood import AnyRows, Point
from jaxlife.core.status import BOUNDARY
from jaxlife.core.target_values import target_values
from jaxlife.core.targets import Parameter, Quantity, scale_of
from jaxlife.maximum.climb.label_switching import if_in_order
from jaxlife.maximum.objectives import Objective
from jaxlife.maximum.optimum import CANCELLED, UNDETERMINED, Optimum
from jaxlife.maximum.problems import Problems
from jaxlife.numerics.arrays import Array, HostArray, take
from jaxlife.numerics.optimisers.newton import Peak
from jaxlife.numerics.transforms import Interval

_STEPS, _ROUNDS = 100, 60
_STIFFNESS = 100.0  # in units of the target's own precision

# Without a standard error, as at a boundary, the unit of a search is rough.
_LOG_UNIT, _SHARE_OF_SIZE, _LEAST_UNIT = 0.3, 0.1, 1e-3
_CONVERGED = 1e-6  # in units, or in the root of twice the fall, which is about the same
_OVERSHOOT, _MOST_GROWTH = 1.05, 2.0  # of the distance, until an end is bracketed
# An end beyond this is that of the target's range: in units if it is real, and else in logits or logs.
_FARTHEST_UNITS, _FARTHEST_LOGIT, _FARTHEST_LOG = 1e8, 25.0, 100.0
_LEVEL_OUTWARD, _LEVEL_ELSEWHERE = 1e2, 1e4  # units; much further out, rounding gives a level profile a fall
_LARGEST_ERROR = 0.01  # in log-likelihood: with more, the formula has given out
_AT_WALL = 1.0  # units by which the target lags its pull: no slope of a profile holds it back so far
_FAR_ENOUGH = 0.15  # of that distance, for a formula that gives out first


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Pinned(Objective):
    """The log-likelihood with a spring that pulls a target, on its unconstrained scale, to a value.

    Wherever the target ends up, the maximum is exactly a point of its profile likelihood.
    """

    target: Quantity

    def __call__(self, u: Point, rows: AnyRows, extra: Any = None) -> Array:
        anchor, stiffness = extra
        value = target_values(self.model, (self.target,), self.box.natural(u))[0]
        stretch = scale_of(self.model, self.target).unconstrained(value) - anchor
        params = self.params_at(u)
        return if_in_order(self.model, params, self.model.loglik(params, rows) - stiffness * stretch**2 / 2)


class _Brackets:
    """The Illinois rule for the ends of many intervals.

    A distance is in units from the estimate. Its gap is the root of twice the fall there, less the normal score.
    """

    def __init__(self, score: HostArray) -> None:
        count, self.score, self.distance = len(score), score, score.copy()
        self.near, self.near_gap = np.zeros(count), -score
        self.far, self.far_gap = np.full(count, np.inf), np.full(count, np.nan)
        self.was_inside = np.zeros(count, bool)

    def narrow(self, i: HostArray, gap: HostArray) -> None:
        """Take in the gaps at the current distances, and choose the next ones."""
        inside, was_inside, distance = gap < 0, self.was_inside[i], self.distance[i]
        # The gap at an end that has been kept twice is halved.
        near_gap = np.where(inside, gap, self.near_gap[i] / np.where(was_inside, 1, 2))
        far_gap = np.where(inside, self.far_gap[i] / np.where(was_inside, 2, 1), gap)
        near, far = np.where(inside, distance, self.near[i]), np.where(inside, self.far[i], distance)
        between = near + np.nan_to_num(near_gap / (near_gap - far_gap), nan=0.5) * (far - near)
        onward = near * np.clip(_OVERSHOOT * self.score[i] / (gap + self.score[i]), _OVERSHOOT, _MOST_GROWTH)
        self.near[i], self.near_gap[i], self.far[i], self.far_gap[i] = near, near_gap, far, far_gap
        self.distance[i], self.was_inside[i] = np.where(np.isinf(far), onward, between), inside


class Profile(NamedTuple):
    """The profile of one target, on that target's unconstrained scale."""

    problems: Problems
    optimum: Optimum
    target: Quantity
    scale: Interval
    centre: HostArray
    unit: HostArray
    other_peaks: HostArray  # (samples, k, dimension): where other branches of the profile may start
    edges: HostArray  # as in `Estimates`

    @staticmethod
    def of(
        problems: Problems, optimum: Optimum, target: Quantity, other_peaks: HostArray | None = None
    ) -> "Profile":
        scale, found = scale_of(problems.model, target), estimates(problems, optimum, (target,))
        centre = scale.unconstrained(found.value[:, 0])
        se = found.error[:, 0] * np.exp(-scale.log_slope(centre))
        if scale.kind == "real":
            unit = np.where(se > 0, se, _SHARE_OF_SIZE * np.abs(centre) + _LEAST_UNIT)
        else:
            unit = np.where(se > 0, np.minimum(se, 1.0), _LOG_UNIT)
        others = optimum.point[:, None][:, :0] if other_peaks is None else other_peaks
        return Profile(problems, optimum, target, scale, centre, unit, others, found.edges[:, 0])

    def pull(
        self, samples: HostArray, anchors: HostArray, starts: HostArray
    ) -> tuple[HostArray, HostArray, HostArray]:
        """Pull the target towards `anchors`: the point reached, the target there and the fall in log-likelihood."""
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
        return peak.point, reached, np.where(is_rounding, np.nan, self.optimum.value[samples] - loglik)

    def _farthest(self, samples: HostArray) -> HostArray | float:
        if self.scale.kind == "real":
            return _FARTHEST_UNITS * self.unit[samples]
        return _FARTHEST_LOGIT if self.scale.kind == "between" else _FARTHEST_LOG

    def _level_enough(self, samples: HostArray, side: HostArray) -> HostArray:
        """At a boundary: how many units a profile must stay level for this side of its interval to be open."""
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

    def scores(self, level: float) -> HostArray:
        """The root of twice the fall at an interval's ends. Each edge gives that chi-square two degrees of freedom."""
        scores = np.full(len(self.edges), normal_score(level))
        if np.any(on_edge := self.edges > 0):
            from scipy.special import chdtri

            scores[on_edge] = np.sqrt(chdtri(2 * self.edges[on_edge], 1 - level))
        return scores

    def _within_limits(self, ends: HostArray, is_at_wall: HostArray, samples: HostArray) -> HostArray:
        """A parameter that is an end of the support can go just as far as the outermost observation."""
        model = self.problems.model
        if model.moving_support is None or not isinstance(self.target, Parameter):
            return ends
        limits = model.moving_support.limits(self.problems.rows)[
            samples, model.parameters.index(self.target.label)
        ]
        return np.where(is_at_wall & np.isfinite(limits), limits, np.clip(ends, limits[:, :1], limits[:, 1:]))

    def interval(self, level: float, samples: HostArray) -> HostArray:
        """Shape (samples, 2). An end that the likelihood never rules out is the end of the target's range."""
        sample, side = np.repeat(samples, 2), np.tile([-1.0, 1.0], len(samples))
        point, centre = self.optimum.point[sample], self.centre[sample]
        brackets, ends = (
            _Brackets(self.scores(level)[sample]),
            np.where(np.isinf(centre), centre, np.nan),
        )
        i, is_level = np.flatnonzero(np.isfinite(centre)), self.optimum.status[sample] == BOUNDARY
        level_enough, is_at_wall = self._level_enough(sample, side), np.zeros(len(sample), bool)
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
            if self.problems.model.moving_support is not None:
                lag = side[i] * (centre[i] + shift - reached) / self.unit[sample[i]]
                is_at_wall[i] = (gap < 0) & (lag > _AT_WALL)
                is_found |= is_at_wall[i]
            # Where the formula gives out first, the end is unknown, unless that is very far out.
            limit = self._farthest(sample[i]) * np.where(
                is_closed, _FAR_ENOUGH, np.where(gap < 0, 1.0, np.inf)
            )
            is_level[i] &= ~(fall > 2 * _LARGEST_ERROR)  # a fit at a boundary is that far out already
            is_far = is_closed | (brackets.near[i] > level_enough[i])
            never_fails = ~is_found & ((np.abs(shift) > limit) | (is_far & is_level[i]))
            ends[i] = np.where(is_found, reached, np.where(never_fails, side[i] * np.inf, np.nan))
            i = i[~is_found & ~never_fails & ~is_closed]
        return self._within_limits(
            self.scale.natural(ends).reshape(-1, 2), is_at_wall.reshape(-1, 2), samples
        )

    def curve(self, low: float, high: float, points: int) -> tuple[HostArray, HostArray]:
        """The first sample's profile log-likelihood between two unconstrained values of the target."""
        anchors, first = np.linspace(low, high, points), np.zeros(1, int)
        values, logliks = np.empty(points), np.empty(points)
        below = anchors < self.centre[0]
        for walk in (np.flatnonzero(below)[::-1], np.flatnonzero(~below)):
            point = self.optimum.point[:1]
            for k in walk:
                point, reached, fall = self.pull(first, anchors[k : k + 1], point)
                values[k], logliks[k] = reached[0], self.optimum.value[0] - fall[0]
        return self.scale.natural(values), logliks
