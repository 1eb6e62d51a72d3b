"""The posterior distribution of any function on a quadrature grid: its quantiles, shortest intervals and density.

Sorting the nodes by the function's value would give a staircase for the cdf. Instead each line of the grid, in the
direction along which the function changes most, is interpolated and cut into fine segments, whose mass is put into
bins. Summing over the lines keeps the grid's accuracy. Where a few digits will do, a cosine series for the cdf is
several times faster, and is used if it converges.

Both methods work in *stretched units*, arcsinh((y - mean) / (`_SOFTNESS` sd)), where y is the function's value on its
unconstrained scale. All arrays are NumPy's, with a batch of samples on the first axis.
"""

import functools
from typing import NamedTuple

import numpy as np

from jaxlife.numerics.arrays import TINY, HostArray
from jaxlife.numerics.integration.tensor_grid import GridRule
from jaxlife.numerics.transforms import Interval

_SOFTNESS = 2.5  # bins widen beyond this many standard deviations
_LONG_TAIL = 1e5  # how far the bins reach for a very long tail, in standard deviations
_LONG_TAIL_BINS = 3  # multiplies the bins for such a tail, whose range is several times as long
# These replace the unconstrained value of a point on a bound, which is infinite. They lie below the log of the least
# float, and above the logit of the last float before 1.
_LOWEST, _HIGHEST = -750.0, 40.0

_LINE_KNOTS, _QUANTILE_KNOTS = 6, 4  # a quintic along a line of the grid, and a cubic between edges
_NEGLIGIBLE_LINES = 1e-9  # the largest weights of all the lines that are dropped sum to less
_WEIGHT_FLOOR = 1e-18  # relative to a line's largest weight: negligible, yet with a finite log
_LEAST_ATOM = 1e-7  # a lighter atom on an end of the range does no harm
# The mean sixth difference of a function is at most this times the squared step if it is smooth. A kink gives more.
_SMOOTH = 0.05
_LEAST_MASS = 1e-13  # a lighter segment does not widen the bins
_LEAST_RANGE = 1e-9  # on each side of the centre, so that the bins of a constant have a width
_LEAST_SPAN = 1e-3  # in bins, so that a level segment has a finite density
_SPARE_EDGES = 2  # for the kinks of a segment that ends on or just past the last edge
_LAST_TERMS = 3  # the final terms of a series that must all be small, since one may be so by chance

_CDF_MARGIN = 1e-11  # the cdf stays this far from 0 and 1, which keeps its normal scores within 7 of 0
_SHARE_MARGIN = 1e-10  # the same for a quantile's probability; wider, so that it falls among the scores
# A ramp of this total height is added to the scores, since interpolation divides by their differences.
_SCORE_RISE = 1e-8
_ROW_OFFSET = 20  # more than the scores span, so that all rows can be searched as one
_SHOWN_SCORE = 4.5  # a density is given up to this normal score, which leaves out 3e-6 in each tail

# The search for the shortest interval tries this many splits of the tail probability on each side of the best so far.
_SPLITS_PER_SIDE = 6
_SPLIT_STRETCH = 3.5  # sinh(3.5) is a logit of 16.5, so one tail may get as little as 1e-7 of what remains


class Resolution(NamedTuple):
    """How finely a marginal distribution is computed. `COARSE` gives a few digits quickly, as a study needs."""

    step: float  # the length of a segment of a line, in standard deviations
    bins: int
    reach: float  # how far from the mean the bins may extend, in standard deviations
    last_term: float  # how small the last terms of a cosine series must be; with 0, no series is tried
    rounds: int  # of the search for the shortest interval

    @property
    def top(self) -> float:
        """The furthest that the bins may extend, in stretched units."""
        return np.arcsinh(self.reach / _SOFTNESS)


COARSE = Resolution(step=0.2, bins=64, reach=12.0, last_term=3e-3, rounds=3)
FINE = Resolution(step=0.012, bins=280, reach=80.0, last_term=0.0, rounds=7)


def _lagrange(knots: HostArray, x: HostArray) -> list[HostArray]:
    """Return the weight of each knot in Lagrange interpolation at x. The knots lie on the first axis."""
    weights = []
    for i, knot in enumerate(knots):
        weight = np.ones_like(x)
        for other in (*knots[:i], *knots[i + 1 :]):
            weight = weight * (x - other) / (knot - other)
        weights.append(weight)
    return weights


def _knots_around(above: HostArray, count: int, size: int) -> HostArray:
    """Return the `count` indices below `size` that best surround the gap before each of `above`, on a new axis 0."""
    return np.add.outer(np.arange(count), np.clip(above - count // 2, 0, size - count))


@functools.lru_cache(maxsize=16)
def _interpolation(size: int, factor: int, middles: bool) -> HostArray:
    """Return the matrix that interpolates from the `size` nodes of a line to the ends, or `middles`, of its segments.

    Each gap between nodes is cut into `factor` segments.
    """
    x = (np.arange((size - 1) * factor + (not middles)) + middles / 2) / factor
    knots = _knots_around(np.floor(x).astype(int) + 1, _LINE_KNOTS, size)
    matrix = np.zeros((size, len(x)))
    matrix[knots, np.arange(len(x))] = _lagrange(knots, x)
    return matrix


def _steepest_lines(
    rule: GridRule, weight: HostArray, values: HostArray
) -> tuple[HostArray, HostArray, HostArray]:
    """Return the lines of each grid along the axis on which `values` change most, without those of negligible weight.

    The results are the sample that owns each line, and the weights and values with shape (lines, size).
    """
    weight, values = rule.cube(weight), rule.cube(values)
    axes = range(1, rule.dimension + 1)
    change = [
        np.sum(np.abs(np.diff(values, axis=a)) * np.delete(weight, 0, a), axis=tuple(axes)) for a in axes
    ]
    steepest, parts = np.argmax(change, axis=0) + 1, []
    line_count = rule.size ** (rule.dimension - 1)
    for axis in np.unique(steepest):
        samples = np.flatnonzero(steepest == axis)
        lines = [np.moveaxis(cube[samples], axis, -1).reshape(-1, rule.size) for cube in (weight, values)]
        kept = lines[0].max(axis=1) > _NEGLIGIBLE_LINES / line_count
        parts.append((np.repeat(samples, line_count)[kept], lines[0][kept], lines[1][kept]))
    owner, weight, values = (np.concatenate(part) for part in zip(*parts, strict=True))
    return owner, weight, values


def _segments(
    rule: GridRule, weight: HostArray, values: HostArray, resolution: Resolution
) -> tuple[HostArray, HostArray]:
    """Cut the lines into fine segments. Return the mass of each, and the function's values at their ends."""
    factor = int(np.ceil(rule.step / resolution.step))
    log_weight = np.log(np.maximum(weight, _WEIGHT_FLOOR * weight.max(axis=1, keepdims=True)))
    mass = np.exp(log_weight @ _interpolation(rule.size, factor, True))
    # Spreading each segment's mass evenly will blur the density. The second difference corrects for that in advance.
    mass[:, 1:-1] = np.maximum(mass[:, 1:-1] - np.diff(mass, 2) / 24, 0)
    return mass, np.clip(values @ _interpolation(rule.size, factor, False), -resolution.top, resolution.top)


def _occupied_range(
    owner: HostArray, mass: HostArray, ends: HostArray, samples: int
) -> tuple[HostArray, HostArray]:
    """Return the middle and the half-width of the range of values that hold mass, each with shape (samples, 1)."""
    least, most, occurs = np.full(samples, -_LEAST_RANGE), np.full(samples, _LEAST_RANGE), mass > _LEAST_MASS
    np.minimum.at(least, owner, ends[:, 1:].min(axis=1, where=occurs, initial=0))
    np.maximum.at(most, owner, ends[:, 1:].max(axis=1, where=occurs, initial=0))
    return (most + least)[:, None] / 2, (most - least)[:, None] / 2


def _cdf_of_segments(
    owner: HostArray, mass: HostArray, ends: HostArray, samples: int, bins: int
) -> HostArray:
    """Return each sample's cdf at the edges 0 to `bins`, if each segment spreads its mass evenly between its ends.

    `ends` are measured in bins.
    """
    width = bins + 1 + _SPARE_EDGES
    low = np.minimum(ends[:, :-1], ends[:, 1:])
    span = np.maximum(np.abs(np.diff(ends)), _LEAST_SPAN)
    density, kinks = mass / span, np.zeros(samples * width)
    # A segment's cdf is a ramp, whose slope changes at two kinks. Two cumulative sums of those changes add the ramps.
    for edge, slope in ((low, density), (low + span, -density)):
        whole = edge.astype(np.intp)
        later = slope * (edge - whole)
        index = (whole + (owner * width + 1)[:, None]).ravel()
        kinks += np.bincount(index, (slope - later).ravel(), len(kinks))
        kinks[1:] += np.bincount(index, later.ravel(), len(kinks))[:-1]
    cdf = np.cumsum(np.cumsum(kinks.reshape(-1, width), axis=1), axis=1)
    cdf[:, bins] = cdf[:, -1]
    return cdf[:, : bins + 1] / cdf[:, -1:]


def _binned_cdf(
    rule: GridRule, weight: HostArray, values: HostArray, resolution: Resolution
) -> tuple[HostArray, HostArray]:
    """Return the edges of the bins and the cdf at them, each with shape (samples, bins + 1).

    The bins span the values that occur, and narrow towards both ends. There the density may jump, as at the end of a
    uniform prior, or have a pole, as at a target's own maximum.
    """
    samples, bins = len(weight), resolution.bins
    owner, line_weight, line_values = _steepest_lines(rule, weight, values)
    mass, ends = _segments(rule, line_weight, line_values, resolution)
    middle, half = _occupied_range(owner, mass, ends, samples)
    edges = middle - half * np.cos(np.linspace(0, np.pi, bins + 1))
    ends_in_bins = np.arccos(np.clip((middle[owner] - ends) / half[owner], -1, 1)) * (bins / np.pi)
    return edges, _cdf_of_segments(owner, mass, ends_in_bins, samples, bins)


def _series_cdf(
    rule: GridRule, weight: HostArray, values: HostArray, resolution: Resolution
) -> tuple[HostArray, HostArray]:
    """Return edges and the cdf at them, as `_binned_cdf` does, from a cosine series for the density.

    Its coefficients are expectations of cosines, up to the highest frequency that the grid can follow. If a sample's
    last terms are still large, its density has a feature that they miss, and it is binned after all.
    """
    top = resolution.top
    orders = np.arange(1, int(2 * top * _SOFTNESS / rule.step) + 1)
    cosine = -np.sin(np.clip(values / top, -1, 1).astype(np.float32) * np.float32(np.pi / 2))
    before = weight.astype(np.float32)
    current, doubled, terms = before * cosine, 2 * cosine, []
    for _ in orders:  # Chebyshev's recurrence
        terms.append(current.sum(axis=1))
        before, current = current, doubled * current - before
    angles = np.linspace(0, np.pi, resolution.bins + 1)
    waves = np.einsum("kr,kb->rb", terms, np.sin(np.outer(orders, angles)) / orders[:, None])
    edges, cdf = np.tile(np.linspace(-top, top, len(angles)), (len(weight), 1)), (angles + 2 * waves) / np.pi
    rough = ~(np.abs(terms[-_LAST_TERMS:]).max(axis=0) < resolution.last_term)
    if rough.any():
        edges[rough], cdf[rough] = _binned_cdf(rule, weight[rough], values[rough], resolution)
    return edges, cdf


def is_rough(
    rule: GridRule, weight: HostArray, values: HostArray, scale: Interval, is_folded: bool
) -> HostArray:
    """Return whether each sample's function cannot be interpolated between the nodes where the posterior has mass.

    That is so if it has an atom on an end of its range, or if its high differences show a jump or a kink. Along a grid
    that `is_folded` even a smooth function has large differences, so those are then ignored.
    """
    y = scale.unconstrained(values)
    has_atom = np.sum(weight, axis=1, where=~np.isfinite(y)) > _LEAST_ATOM
    if is_folded or has_atom.all():
        return has_atom
    y = np.nan_to_num(y, nan=0.0, posinf=_HIGHEST, neginf=_LOWEST)
    y -= np.sum(weight * y, axis=1, keepdims=True)
    y = rule.cube(
        np.arcsinh(y / (_SOFTNESS * np.sqrt(np.sum(weight * y**2, axis=1, keepdims=True)) + _LEAST_RANGE))
    )
    middle, roughness = np.arange(_LINE_KNOTS // 2, rule.size - _LINE_KNOTS // 2), np.zeros(len(y))
    for axis in range(1, rule.dimension + 1):
        errors = np.abs(np.diff(y, _LINE_KNOTS, axis=axis)) * np.take(rule.cube(weight), middle, axis=axis)
        roughness += errors.reshape(len(y), -1).sum(axis=1)
    return has_atom | (roughness > _SMOOTH * rule.step**2)


class Marginal(NamedTuple):
    """The distribution of one function for each sample of a batch.

    Each is held as the normal scores of its cdf at the edges of its bins. Those are nearly linear in the edges, and so
    interpolate well. An edge e stands for the value `scale.natural(centre + spread * sinh(e))`.
    """

    scale: Interval
    centre: HostArray
    spread: HostArray
    edges: HostArray  # in stretched units, with shape (samples, bins + 1)
    scores: HostArray
    rounds: int  # of the search for the shortest interval

    @staticmethod
    def of(
        rule: GridRule,
        weight: HostArray,
        values: HostArray,
        scale: Interval,
        resolution: Resolution,
        bulk: HostArray | None = None,
    ) -> "Marginal":
        """Return the distribution of `values` under `weight`. Both have shape (samples, nodes).

        Each sample's weights sum to 1, and `scale` is the range of the function. Where a tail is thousands of times as
        wide as the peak, pass the weights of the peak alone as `bulk`, so that the bins resolve the peak.
        """
        from scipy.special import ndtri

        if bulk is None:
            bulk = weight
        else:
            bins = _LONG_TAIL_BINS * resolution.bins
            resolution = resolution._replace(bins=bins, reach=_LONG_TAIL, last_term=0.0)
        y = np.nan_to_num(scale.unconstrained(values), nan=0.0, posinf=_HIGHEST, neginf=_LOWEST)
        centre = np.sum(bulk * y, axis=1, keepdims=True)
        spread = _SOFTNESS * np.sqrt(np.sum(bulk * (y - centre) ** 2, axis=1, keepdims=True)) + TINY
        method = _series_cdf if resolution.last_term else _binned_cdf
        edges, cdf = method(rule, weight, np.arcsinh((y - centre) / spread), resolution)
        cdf = np.clip(np.nan_to_num(np.maximum.accumulate(cdf, axis=1)), _CDF_MARGIN, 1 - _CDF_MARGIN)
        scores = ndtri(cdf) + np.linspace(0, _SCORE_RISE, cdf.shape[1])
        return Marginal(scale, centre, spread, edges, scores, resolution.rounds)

    def _natural(self, stretched: HostArray) -> HostArray:
        return self.scale.natural(self.centre + self.spread * np.sinh(stretched))

    def quantile(self, shares: HostArray) -> HostArray:
        """Return the quantiles at the probabilities `shares`, which must broadcast to the result's (samples, k)."""
        from scipy.special import ndtri

        samples, size = self.scores.shape
        row = np.arange(samples)[:, None]
        z = ndtri(np.clip(shares, _SHARE_MARGIN, 1 - _SHARE_MARGIN)) + np.zeros((samples, 1))
        offset = _ROW_OFFSET * row
        above = np.searchsorted((self.scores + offset).ravel(), z + offset) - size * row
        above = np.clip(above, 1, size - 1)
        knots = _knots_around(above, _QUANTILE_KNOTS, size)
        value = np.sum(_lagrange(self.scores[row, knots], z) * self.edges[row, knots], axis=0)
        return self._natural(np.clip(value, self.edges[row, above - 1], self.edges[row, above]))

    def shortest(self, level: float) -> HostArray:
        """Return the ends of the shortest interval that holds the probability `level`, with shape (samples, 2).

        The search is over how the remaining probability is split between the two tails.
        """
        row, best, span = np.arange(len(self.scores))[:, None], np.zeros((len(self.scores), 1)), 1.0
        for _ in range(self.rounds):
            tried = np.clip(best + span * np.linspace(-1, 1, 2 * _SPLITS_PER_SIDE + 1), -1, 1)
            below = (1 - level) / (1 + np.exp(-np.sinh(_SPLIT_STRETCH * tried)))
            low, high = np.split(self.quantile(np.hstack([below, below + level])), 2, axis=1)
            choice = np.argmin(high - low, axis=1)[:, None]
            best, span = tried[row, choice], span / _SPLITS_PER_SIDE
        return np.hstack([low[row, choice], high[row, choice]])

    def density(self, points: int) -> tuple[HostArray, HostArray]:
        """Return `points` values and the density at them, for the first sample, over all but its far tails."""
        from scipy.interpolate import CubicSpline

        inside = np.flatnonzero(np.abs(self.scores[0]) < _SHOWN_SCORE)
        stretched = np.linspace(self.edges[0, inside[0]], self.edges[0, inside[-1]], points)
        score = CubicSpline(self.edges[0, inside], self.scores[0, inside])
        y = self.centre[0] + self.spread[0] * np.sinh(stretched)
        slope = np.exp(self.scale.log_slope(y)) * self.spread[0] * np.cosh(stretched)
        normal = np.exp(-(score(stretched) ** 2) / 2) / np.sqrt(2 * np.pi)
        height = normal * np.maximum(score(stretched, 1), 0)
        return self.scale.natural(y), height / slope
