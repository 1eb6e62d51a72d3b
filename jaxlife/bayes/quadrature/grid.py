"""Evaluate a posterior of up to three parameters on a grid, and compute estimates with their own errors.

The rule is the trapezoid rule on a stretched grid, from `numerics/integration`. Its standardised nodes are placed by a
*frame*: a centre and a covariance, first those of the mode and then the moments of the grid before. The grids of one
dimension form a *ladder*, each *rung* of which is finer and wider than the last.
"""

from typing import NamedTuple

import numpy as np

from jaxlife.bayes.losses.answers import Answers, weighted_estimate
from jaxlife.bayes.losses.basic import Losses
from jaxlife.bayes.quadrature.plateau_map import Fold, first_frame
from jaxlife.bayes.reliability import fast_path_error
from jaxlife.bayes.reliability.missed_mass import Survey
from jaxlife.bayes.reliability.modes import PosteriorMode
from jaxlife.core.protocol.likelihood import AnyRows
from jaxlife.core.targets import Parameter, Quantity, Targets
from jaxlife.maximum.batch import finite_values
from jaxlife.maximum.objectives import Objective
from jaxlife.maximum.problems import Problems
from jaxlife.numerics.arrays import TINY, Array, HostArray, take
from jaxlife.numerics.integration.grid_marginals import Marginal, Resolution, is_rough
from jaxlife.numerics.integration.tensor_grid import GridRule, nodes_of, relative_error, scattered_nodes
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
# In three dimensions, a tolerance of `_LOOSE` or more first tries this grid, with a fifth of the first rung's nodes.
_LOOSE, _LOOSE_GRID = 1e-3, GridRule(3, 11, 5.0)
# The nodes that one lane of the kernel evaluates, in several dimensions and in one. They hold the first grid in two
# dimensions and the second in one, rounded up to whole SIMD vectors.
_SLAB, _SLAB_OF_A_LINE = 296, 72
_KEPT_FRAME = 0.05  # the share of a grid's frame in the next, in case the grid's own moments collapsed
_GAIN = 10  # a grid is trusted to be this many times nearer the truth than the one before
# Errors are relative to the estimate plus this share of the sd, so that an estimate near 0 can meet a tolerance.
_SHARE_OF_SD = 0.1
_SLAB_TERMS = 1 << 21  # the most terms of the log-likelihood in one lane, which bounds its memory
_VALUES_PER_HESSIAN = 16  # so many values of the density take about the memory of one Hessian
_ON_A_MODE = 2.0  # a node lies on a mode if it is within this squared Mahalanobis distance


def serves(dimension: int) -> bool:
    """Return whether there are grids for this number of parameters."""
    return dimension in _LADDERS


def ladder(dimension: int, tolerance: float = 0.0) -> list[GridRule]:
    """Return the rules of the grids to try, the coarsest first. A loose tolerance may add a coarser one."""
    coarse = [_LOOSE_GRID] if dimension == _LOOSE_GRID.dimension and tolerance >= _LOOSE else []
    return coarse + [GridRule(dimension, *rung) for rung in _LADDERS[dimension]]


class GridFrame(NamedTuple):
    """The centre and covariance by which each sample's grid is placed, in folded coordinates if there is a `fold`."""

    centre: HostArray
    covariance: HostArray
    fold: Fold | None

    @staticmethod
    def of(survey: Survey, fold: Fold) -> "GridFrame":
        """Return the frame of the first grid. Either all the samples must have a folded plateau, or none."""
        if fold.is_used.any():
            return GridFrame(*first_frame(survey, fold), fold)
        return GridFrame(survey.mode.point.copy(), survey.mode.covariance.copy(), None)


class Grid(NamedTuple):
    """The nodes of one grid for each sample of a batch, with their posterior weights."""

    points: HostArray  # (samples, nodes, dimension), unconstrained
    weight: HostArray  # (samples, nodes); they sum to 1 for each sample
    log_evidence: HostArray  # the log of the integral of the unnormalised posterior
    span: HostArray  # (samples, dimension, 2): the range of each coordinate that the grid covers
    frame: GridFrame  # by which it was laid
    # The rest are set only with a fold, in which case `points` are clipped at its floors. `laid` has the nodes in
    # folded coordinates, and `unfolded` the same in ordinary ones, unclipped. `bulk` has the weights of the peak
    # without the plateau.
    laid: HostArray | None = None
    unfolded: HostArray | None = None
    bulk: HostArray | None = None

    def values(self, posterior: Objective, targets: Targets) -> HostArray:
        """Return the targets at the nodes, in the shape (targets, samples, nodes)."""
        if self.unfolded is None:
            return posterior.targets_at(targets, self.points)
        # A floor protects formulas from overflow. A parameter needs no formula, so it takes its true value.
        places = (self.unfolded if isinstance(target, Parameter) else self.points for target in targets)
        return np.concatenate([posterior.targets_at((t,), at) for t, at in zip(targets, places, strict=True)])

    def moments(self) -> tuple[HostArray, HostArray]:
        """Return each sample's posterior mean and covariance, in the coordinates in which the grid was laid."""
        points = self.points if self.laid is None else self.laid
        mean = (self.weight[:, None, :] @ points)[:, 0]
        centred = points - mean[:, None]
        return mean, (centred * self.weight[..., None]).swapaxes(1, 2) @ centred

    def marginal(
        self, rule: GridRule, values: HostArray, scale: Interval, resolution: Resolution
    ) -> Marginal:
        """Return the marginal distribution of a target that has these values at the nodes."""
        return Marginal.of(rule, self.weight, values, scale, resolution, self.bulk)

    def is_rough(self, rule: GridRule, target: Quantity, values: HostArray, scale: Interval) -> HostArray:
        """Return whether a target has an atom, a jump or a kink in each posterior, which `marginal` cannot take."""
        if isinstance(target, Parameter):
            return np.zeros(len(values), bool)
        return is_rough(rule, self.weight, values, scale, is_folded=self.laid is not None)

    def sees(self, mode: PosteriorMode) -> HostArray:
        """Return whether some node lies on each sample's `mode`."""
        offset = np.linalg.solve(
            square_root(mode.covariance), (self.points - mode.point[:, None]).swapaxes(1, 2)
        )
        return np.sum(offset**2, axis=1).min(axis=1) < _ON_A_MODE


def _log_density(posterior: Objective, rows: AnyRows, points: Array) -> Array:
    return finite_values(posterior, rows, points, axis=1)


def lay_grid(problems: Problems, rule: GridRule, frame: GridFrame) -> Grid:
    """Evaluate each sample's posterior on the grid of this rule and frame, by the cheapest path that is accurate.

    `problems` holds a `LogPosterior` with the Jacobian.
    """

    def attempt(path: Problems, index: HostArray) -> tuple[Grid, HostArray]:
        path = path.subset(index)
        grid = _by_path(path, rule, take(frame, index), *nodes_of(rule))
        return grid, fast_path_error.grid_holds(path, nodes_of(rule)[0], grid.points, grid.weight)

    return problems.escalate(attempt)


def densities_at(problems: Problems, points: HostArray) -> HostArray:
    """Return the log-densities at many points of shape (samples, nodes, dimension).

    The points are cut into lanes of a fixed length, so that one program serves every size of grid.
    """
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
    """Return the weights with these logs, scaled to sum to 1 for each sample, and the log of their former sum."""
    top = logs.max(axis=1)
    weight = np.exp(logs - top[:, None])
    mass = weight.sum(axis=1)
    return weight / mass[:, None], top + np.log(mass)


def _by_path(
    problems: Problems, rule: GridRule, frame: GridFrame, nodes: HostArray, log_volume: HostArray
) -> Grid:
    """Lay these standardised nodes on the path that `problems` is on, without checking that path's accuracy."""
    root = square_root(frame.covariance)
    laid = frame.centre[:, :, None] + root @ nodes
    log_cell = np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1)
    span = frame.centre[..., None] + rule.reach * np.abs(root).sum(axis=2, keepdims=True) * [-1, 1]
    if frame.fold is None:
        weight, log_mass = _normalised(densities_at(problems, laid.swapaxes(1, 2)) + log_volume)
        return Grid(laid.swapaxes(1, 2), weight, log_mass + log_cell, span, frame)
    unfolded, log_stretch = frame.fold.unfolded(laid)
    points, fall = frame.fold.stopped(unfolded)
    logs = densities_at(problems, points.swapaxes(1, 2)) + log_volume - fall
    weight, log_mass = _normalised(logs + log_stretch)
    points, laid, unfolded = (each.swapaxes(1, 2) for each in (points, laid, unfolded))
    bulk = _normalised(logs - log_stretch)[0]
    return Grid(
        points, weight, log_mass + log_cell, frame.fold.unfolded(span)[0], frame, laid, unfolded, bulk
    )


def scattered(problems: Problems, rule: GridRule, grid: Grid, count: int) -> Grid:
    """Return `count` weighted points of each posterior, spread evenly within the cells of its grid.

    The nodes themselves cannot place a jump of a target more closely than their spacing. These points are no grid, so
    the result has no `marginal`.
    """
    nodes, log_volume = scattered_nodes(rule, grid.weight, count)

    def attempt(path: Problems, index: HostArray) -> tuple[Grid, HostArray]:
        path = path.subset(index)
        holds = fast_path_error.grid_holds(path, nodes_of(rule)[0], grid.points[index], grid.weight[index])
        found = _by_path(path, rule, take(grid.frame, index), nodes[index], log_volume[index])
        return found, holds & np.isfinite(found.log_evidence)

    return problems.escalate(attempt)


def equally_likely(weight: HostArray, values: HostArray) -> HostArray:
    """Return as many equally weighted values, in order, as stand for the weighted ones of one sample."""
    order = np.argsort(values)
    shares = (np.arange(len(values)) + 1 / 2) / len(values)
    return values[order[np.minimum(np.searchsorted(np.cumsum(weight[order]), shares), len(values) - 1)]]


def next_frame(grid: Grid, frame: GridFrame) -> GridFrame:
    """Return the frame of the next grid, from this grid's moments. A fold changes to its other floor."""
    mean, spread = grid.moments()
    known = np.all(np.isfinite(mean), axis=1)
    blend = (1 - _KEPT_FRAME) * spread + _KEPT_FRAME * frame.covariance
    return GridFrame(
        np.where(known[:, None], mean, frame.centre),
        np.where(known[:, None, None], blend, frame.covariance),
        None if frame.fold is None else frame.fold.with_other_floor(),
    )


def answers(rule: GridRule, grid: Grid, values: HostArray, losses: Losses, tolerance: float) -> Answers:
    """Return the estimates under each loss, from `values` of shape (targets, samples, nodes).

    The doubt is the grid's estimate of its relative error, divided by `tolerance`.
    """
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
    """Return the answers with more doubt where they differ from `before`, the estimates of the coarser grid.

    The error is taken to be a tenth of that difference. On the ladder's finest grid it is the whole difference, since a
    posterior that needs that grid must be converging slowly, unless it had a fold to resolve.
    """
    size = np.abs(found.estimate) + _SHARE_OF_SD * found.sd[..., None] + TINY
    gain = 1 if rule == ladder(rule.dimension)[-1] and grid.laid is None else _GAIN
    return found._replace(
        doubt=np.fmax(found.doubt, np.abs(found.estimate - before) / size / gain / tolerance)
    )
