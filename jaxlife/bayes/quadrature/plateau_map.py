"""Change coordinates so that a grid can reach a long plateau of the posterior.

Under a Gamma(0.001, 0.001) prior a plateau is thousands of units long in logs, and half of it lies beyond the floats.
So the grid is laid in a coordinate x from which the unconstrained coordinate is, for a plateau on the lower side,

    u = x - width exp((mode - x) / width).

This map, which is double-exponential in the parameter, *folds* the plateau into a bump beside the mode. The formulas
are evaluated only as far as a *floor*, where the likelihood has been verified to be level. Beyond it, the density is
continued at the prior's own rate of decay.
"""

from typing import NamedTuple

import numpy as np

from jaxlife.bayes.reliability.missed_mass import Survey
from jaxlife.bayes.reliability.modes import log_densities
from jaxlife.bayes.reliability.tail_walk import by_edge
from jaxlife.numerics.arrays import HostArray
from jaxlife.numerics.integration.exponential_tails import at_last

# A plateau is folded only if its log-density falls more slowly than this. A plain grid reaches the end of any other.
_SLOW_DECAY = 0.5
# It must also hold this share of the mass that may go unseen. The share is small, as a walk's weights are rough.
_WORTH_FOLDING = 0.01
_DEPTHS = np.array([600.0, 200.0, 60.0, 25.0])  # floors to try, in logs from the mode
# Every other grid has its floor at this share of the depth, so that two grids agree only on a true plateau.
_SHALLOWER = 0.6
_LEVEL_WITHIN = 1e-5  # how far the log-density may depart from a straight line between the two floors
_WIDTH = 0.35  # the width of the map, in sds; grids converged fastest near this value
_LARGEST_EXPONENT = 30.0  # the map's exponent is capped here, where no plateau has any mass left


class Fold(NamedTuple):
    """The map for each edge of each sample, in arrays of shape (samples, edges).

    Edge 2 i is the lower end of coordinate i, and 2 i + 1 its upper end. One that is not folded has infinite depth.
    """

    mode: HostArray  # the mode's value of the edge's coordinate
    width: HostArray
    depth: HostArray  # the distance from the mode to the floor
    other_depth: HostArray  # the same for the next grid
    decay: HostArray  # the rate at which the log-density falls beyond the floor

    @property
    def is_used(self) -> HostArray:
        """Whether each sample has a folded edge."""
        return np.any(np.isfinite(self.depth), axis=1)

    def with_other_floor(self) -> "Fold":
        """Return the fold for the next grid, in which the two floors have changed places."""
        return self._replace(depth=self.other_depth, other_depth=self.depth)

    def unfolded(self, laid: HostArray) -> tuple[HostArray, HostArray]:
        """Return the unconstrained form of folded points of shape (samples, dimension, nodes), and the log Jacobian."""
        side, width = np.tile([-1.0, 1.0], laid.shape[1])[:, None], self.width[..., None]
        distance = side * (np.repeat(laid, 2, axis=1) - self.mode[..., None])
        slope = np.exp(np.minimum(distance / width, _LARGEST_EXPONENT)) * np.isfinite(self.depth)[..., None]
        extra = side * width * slope
        return laid + extra[:, ::2] + extra[:, 1::2], np.log1p(slope[:, ::2] + slope[:, 1::2]).sum(axis=1)

    def stopped(self, points: HostArray) -> tuple[HostArray, HostArray]:
        """Return unfolded points clipped at the floors, and the fall in log-density from there to the true points."""
        mode, depth, decay = self.mode[:, ::2, None], self.depth[..., None], self.decay[..., None]
        stopped = np.clip(points, mode - depth[:, ::2], mode + depth[:, 1::2])
        fall = np.where(points < stopped, decay[:, ::2], decay[:, 1::2]) * np.abs(points - stopped)
        return stopped, fall.sum(axis=1)


def _verified_depth(survey: Survey, sample: HostArray, edge: HostArray, decay: HostArray) -> HostArray:
    """Return the deepest floor up to which the computed log-density still falls at the rate `decay`, or inf if none."""
    known = ~np.isnan(survey.edges.height[sample, edge])
    far = survey.edges.points[sample, edge, known.sum(axis=1) - 1]
    depths = np.concatenate([[0.0], _DEPTHS, _SHALLOWER * _DEPTHS])
    mode, side = survey.mode.point[sample], np.where(edge % 2, 1.0, -1.0)
    is_held = np.eye(mode.shape[1], dtype=bool)[edge // 2, None]
    points = np.where(is_held, mode[:, None] + np.outer(side, depths)[..., None], far[:, None])
    points[:, 0] = mode
    deep, shallow = np.split(log_densities(survey.problems.subset(sample), points)[:, 1:], 2, axis=1)
    is_level = np.abs(shallow - deep - np.outer(decay, (1 - _SHALLOWER) * _DEPTHS)) < _LEVEL_WITHIN
    return np.where(is_level.any(axis=1), _DEPTHS[np.argmax(is_level, axis=1)], np.inf)


def fold_of(survey: Survey) -> Fold:
    """Return the fold of each plateau that the survey found, if it is long and holds enough mass to matter."""
    edges, known = survey.edges, ~np.isnan(survey.edges.height)
    end, height = at_last(known, edges.position), at_last(known, edges.height)
    decay = (at_last(known, edges.height, 1) - height) / (end - at_last(known, edges.position, 1))
    mass = np.exp(height + decay * end) / decay
    is_long = edges.is_plateau & (decay > 0) & (decay < _SLOW_DECAY) & ~edges.is_improper
    is_long &= ~by_edge(survey.posterior.box.is_real) & (mass > _WORTH_FOLDING * survey.limits.share)
    depth = np.full(decay.shape, np.inf)
    if is_long.any():
        sample, edge = np.nonzero(is_long)
        depth[is_long] = _verified_depth(survey, sample, edge, decay[is_long])
    width, decay = _WIDTH * np.minimum(by_edge(survey.mode.sd), 1.0), np.where(np.isfinite(depth), decay, 0.0)
    return Fold(by_edge(survey.mode.point), width, depth, _SHALLOWER * depth, decay)


def first_frame(survey: Survey, fold: Fold) -> tuple[HostArray, HostArray]:
    """Return a centre and a covariance for the first grid, which take in both the mode and the folded bumps."""
    mode, known = survey.mode, ~np.isnan(survey.edges.height)
    samples, dimension = mode.point.shape
    is_held, is_folded = np.repeat(np.eye(dimension, dtype=bool), 2, axis=0), np.isfinite(fold.depth)
    far = np.take_along_axis(survey.edges.points, known.sum(axis=2)[..., None, None] - 1, axis=2)[:, :, 0]
    distance = np.tile([-1.0, 1.0], dimension) * fold.width * -np.log(fold.decay * fold.width)
    offset = np.where(is_held, distance[..., None], far - mode.point[:, None])
    offset = np.where(is_folded[..., None], offset, 0.0)
    sd = np.where(is_folded.reshape(samples, dimension, 2).any(axis=2), np.minimum(mode.sd, 1.0), mode.sd)
    covariance = mode.covariance * (sd / mode.sd)[:, :, None] * (sd / mode.sd)[:, None, :]
    return mode.point + offset.sum(axis=1) / 2, covariance + offset.swapaxes(1, 2) @ offset / 4
