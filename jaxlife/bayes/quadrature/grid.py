"""The posterior on a grid: exact for up to three parameters, with an estimate of its own error."""

from typing import NamedTuple

import numpy as np

from jaxlife.bayes.losses.answers import Answers, weighted_estimate
from jaxlife.bayes.losses.basic import Losses
from jaxlife.bayes.quadrature.plateau_map import Fold, first_frame
from jaxlife.bayes.reliability import fast_path_error
from jaxlife.bayes.reliability.missed_mass import Survey
from jaxlife.bayes.reliability.modes import Mode
from jaxlife.core.protocol.likelihood import AnyRows
from jaxlife.core.targets import Parameter, Targets
from jaxlife.maximum.batch import finite_values
from jaxlife.maximum.objectives import Objective
from jaxlife.maximum.problems import Problems
from jaxlife.numerics.arrays import TINY, Array, HostArray, take
from jaxlife.numerics.integration.grid_marginals import Marginal, Resolution
from jaxlife.numerics.integration.tensor_grid import GridRule, nodes_of, relative_error
from jaxlife.numerics.runtime.batching import bulk_layout
from jaxlife.numerics.small_linalg import square_root
from jaxlife.numerics.transforms import Interval

# (nodes on an axis, reach in standard deviations): each grid is both finer and wider than the last.
_LADDERS = {
    1: ((33, 8), (65, 14), (161, 25), (641, 50), (2561, 200)),
    2: ((17, 6.5), (27, 10), (57, 18), (129, 30), (385, 60)),
    3: ((19, 7), (31, 10), (57, 16), (97, 22), (161, 28)),
}
MOST_PARAMETERS = max(_LADDERS)
# In three dimensions, that tolerance may be met with a fifth of the nodes.
_LOOSE, _LOOSE_GRID = (
    1e-3,
    GridRule(3, 11, 5.0),
)
# Nodes in one lane: the first grid in two dimensions and the second in one, rounded up to whole vectors.
_SLAB, _SLAB_OF_A_LINE = 296, 72
_KEPT_FRAME = 0.05  # the share of a grid's frame in the next, in case the grid's own moments collapsed
_GAIN = 10  # a finer grid is trusted to be this much nearer the truth than the last
_SHARE_OF_SD = 0.1  # an estimate near 0 has its error measured against this instead
_SLAB_TERMS = 1 << 21
_VALUES_PER_HESSIAN = 16  # in memory
_ON_A_MODE = 2.0  # a squared distance in its sds


def serves(dimension: int) -> bool:
    return dimension in _LADDERS


def ladder(dimension: int, tolerance: float = 0.0) -> list[GridRule]:
    coarse = [_LOOSE_GRID] if dimension == _LOOSE_GRID.dimension and tolerance >= _LOOSE else []
    return coarse + [GridRule(dimension, *rung) for rung in _LADDERS[dimension]]


class GridFrame(NamedTuple):
    """Where a batch's grids are laid: in folded coordinates, if the samples have plateaus."""

    centre: HostArray
    covariance: HostArray
    fold: Fold | None

    @staticmethod
    def of(survey: Survey, fold: Fold) -> "GridFrame":
        """For samples that all have a plateau, or all have none."""
        if fold.is_used.any():
            return GridFrame(*first_frame(survey, fold), fold)
        return GridFrame(survey.mode.point.copy(), survey.mode.covariance.copy(), None)


class Grid(NamedTuple):
    """For a batch. Each sample's weights sum to 1."""

    points: HostArray  # (samples, nodes, dimension), unconstrained
    weight: HostArray
    log_evidence: HostArray
    span: HostArray
    # Only with a fold, which stops `points` at its floors: the nodes before and after unfolding, and the
    # weights of the peak alone.
    laid: HostArray | None = None
    unfolded: HostArray | None = None
    bulk: HostArray | None = None

    def values(self, posterior: Objective, targets: Targets) -> HostArray:
        if self.unfolded is None:
            return posterior.targets_at(targets, self.points)
        # A parameter needs no formula, and so no floor.
        places = (self.unfolded if isinstance(target, Parameter) else self.points for target in targets)
        return np.concatenate([posterior.targets_at((t,), at) for t, at in zip(targets, places, strict=True)])

    def moments(self) -> tuple[HostArray, HostArray]:
        points = self.points if self.laid is None else self.laid
        mean = (self.weight[:, None, :] @ points)[:, 0]
        centred = points - mean[:, None]
        return mean, (centred * self.weight[..., None]).swapaxes(1, 2) @ centred

    def marginal(
        self, rule: GridRule, values: HostArray, scale: Interval, resolution: Resolution
    ) -> Marginal:
        return Marginal.of(rule, self.weight, values, scale, resolution, self.bulk)

    def sees(self, mode: Mode) -> HostArray:
        """Whether a node lies on each sample's mode."""
        offset = np.linalg.solve(
            square_root(mode.covariance), (self.points - mode.point[:, None]).swapaxes(1, 2)
        )
        return np.sum(offset**2, axis=1).min(axis=1) < _ON_A_MODE


def _log_density(posterior: Objective, rows: AnyRows, points: Array) -> Array:
    return finite_values(posterior, rows, points, axis=1)


def lay_grid(problems: Problems, rule: GridRule, frame: GridFrame) -> Grid:
    """`problems` holds a `LogPosterior` with the Jacobian. One program serves every rule."""

    def attempt(path: Problems, index: HostArray) -> tuple[Grid, HostArray]:
        path = path.subset(index)
        grid = _by_path(path, rule, take(frame, index))
        return grid, fast_path_error.grid_holds(path, nodes_of(rule)[0], grid.points, grid.weight)

    return problems.escalate(attempt)


def densities_at(problems: Problems, points: HostArray) -> HostArray:
    """Their logs, at many points of shape (samples, nodes, dimension)."""
    points = points.swapaxes(1, 2)
    samples, dimension, count = points.shape
    slab = max(1, min(_SLAB if dimension > 1 else _SLAB_OF_A_LINE, _SLAB_TERMS // problems.cost))
    slabs = -(-count // slab)
    lanes = np.pad(points, ((0, 0), (0, 0), (0, slabs * slab - count)), mode="edge")
    lanes = lanes.reshape(samples, dimension, slabs, slab).swapaxes(1, 2).reshape(-1, dimension, slab)
    layout = bulk_layout(slab * problems.cost // _VALUES_PER_HESSIAN)
    density = problems.run(_log_density, np.repeat(np.arange(samples), slabs), lanes, layout=layout)
    return density.reshape(samples, -1)[:, :count]


def _normalised(logs: HostArray) -> tuple[HostArray, HostArray]:
    """The weights, and the log of their sum."""
    top = logs.max(axis=1)
    weight = np.exp(logs - top[:, None])
    mass = weight.sum(axis=1)
    return weight / mass[:, None], top + np.log(mass)


def _by_path(problems: Problems, rule: GridRule, frame: GridFrame) -> Grid:
    nodes, log_volume = nodes_of(rule)
    root = square_root(frame.covariance)
    laid = frame.centre[:, :, None] + root @ nodes
    log_cell = np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1)
    span = frame.centre[..., None] + rule.reach * np.abs(root).sum(axis=2, keepdims=True) * [-1, 1]
    if frame.fold is None:
        weight, log_mass = _normalised(densities_at(problems, laid.swapaxes(1, 2)) + log_volume)
        return Grid(laid.swapaxes(1, 2), weight, log_mass + log_cell, span)
    unfolded, log_stretch = frame.fold.unfolded(laid)
    points, fall = frame.fold.stopped(unfolded)
    logs = densities_at(problems, points.swapaxes(1, 2)) + log_volume - fall
    weight, log_mass = _normalised(logs + log_stretch)
    points, laid, unfolded = (each.swapaxes(1, 2) for each in (points, laid, unfolded))
    bulk = _normalised(logs - log_stretch)[0]
    return Grid(points, weight, log_mass + log_cell, frame.fold.unfolded(span)[0], laid, unfolded, bulk)


def next_frame(grid: Grid, frame: GridFrame) -> GridFrame:
    """Where to lay the next grid: by this one's moments."""
    mean, spread = grid.moments()
    known = np.all(np.isfinite(mean), axis=1)
    blend = (1 - _KEPT_FRAME) * spread + _KEPT_FRAME * frame.covariance
    return GridFrame(
        np.where(known[:, None], mean, frame.centre),
        np.where(known[:, None, None], blend, frame.covariance),
        None if frame.fold is None else frame.fold.with_other_floor(),
    )


def answers(rule: GridRule, grid: Grid, values: HostArray, losses: Losses, tolerance: float) -> Answers:
    """From the targets' `values` at the nodes. The doubt is the estimated relative error over `tolerance`."""
    own_error = relative_error(rule, grid.weight)
    estimates, errors, sds = [], [], []
    for target in values:
        for loss in losses:
            estimate, terms = weighted_estimate(loss, grid.weight, target)
            estimates.append(estimate)
            errors.append(
                np.maximum(own_error, np.where(terms.any(axis=1), relative_error(rule, terms), 0.0))
            )
        target = np.where(grid.weight > 0, target, 0.0)
        mean = np.sum(grid.weight * target, axis=1, keepdims=True)
        sds.append(np.sqrt(np.sum(grid.weight * (target - mean) ** 2, axis=1)))
    shape = (len(grid.weight), len(values), len(losses))
    doubt = np.nan_to_num(np.stack(errors, axis=1) / tolerance, nan=np.inf, posinf=np.inf)
    estimate = np.stack(estimates, axis=1).reshape(shape)
    return Answers(estimate, np.stack(sds, axis=1), doubt.reshape(shape), grid.span)


def compared_with_coarser(
    rule: GridRule, grid: Grid, found: Answers, before: HostArray, tolerance: float
) -> Answers:
    """Add the coarser grid's estimates as a second witness.

    The finest grid is not trusted to gain on it: to need that one, the rule must be converging slowly, unless it
    had a fold to resolve.
    """
    size = np.abs(found.estimate) + _SHARE_OF_SD * found.sd[..., None] + TINY
    gain = 1 if rule == ladder(rule.dimension)[-1] and grid.laid is None else _GAIN
    return found._replace(
        doubt=np.fmax(found.doubt, np.abs(found.estimate - before) / size / gain / tolerance)
    )
