"""The distribution of any function on a grid: its quantiles, shortest intervals and density.

Sorting the nodes would give a staircase. Instead each line of the grid, in the direction along which
the function changes most, is interpolated finely; summing over the lines keeps the grid's accuracy.
"""

import functools
from typing import NamedTuple

import numpy as np

from jaxlife.numerics.arrays import Array
from jaxlife.numerics.coordinates import Interval
from jaxlife.numerics.grid import Rule

_SOFTNESS = 2.5  # bins widen beyond this many standard deviations


class Resolution(NamedTuple):
    step: float  # along a line, in standard deviations
    bins: int
    reach: float


COARSE = Resolution(0.2, 64, 12.0)
FINE = Resolution(0.012, 280, 80.0)


def _lagrange(knots: Array, x: Array) -> list[Array]:
    """The weight of each of the knots on the first axis, for interpolation at x."""
    weights = []
    for i, knot in enumerate(knots):
        weight = np.ones_like(x)
        for other in (*knots[:i], *knots[i + 1 :]):
            weight = weight * (x - other) / (knot - other)
        weights.append(weight)
    return weights


@functools.lru_cache(maxsize=16)
def _interpolation(size: int, factor: int, middles: bool) -> Array:
    """The matrix from the nodes of a line to the ends, or the middles, of its finer segments."""
    x = (np.arange((size - 1) * factor + (not middles)) + middles / 2) / factor
    knots = np.clip(np.floor(x).astype(int) - 2, 0, size - 6) + np.arange(6)[:, None]
    matrix = np.zeros((size, len(x)))
    matrix[knots, np.arange(len(x))] = _lagrange(knots, x)
    return matrix


def _steepest_lines(rule: Rule, weight: Array, values: Array) -> tuple[Array, Array, Array]:
    """The lines that hold any weight: the sample that each belongs to, its weights and its values."""
    weight, values = rule.cube(weight), rule.cube(values)
    axes = range(1, rule.dimension + 1)
    change = [
        np.sum(np.abs(np.diff(values, axis=a)) * np.delete(weight, 0, a), axis=tuple(axes)) for a in axes
    ]
    steepest, parts = np.argmax(change, axis=0) + 1, []
    for axis in np.unique(steepest):
        samples = np.flatnonzero(steepest == axis)
        lines = [np.moveaxis(cube[samples], axis, -1).reshape(-1, rule.size) for cube in (weight, values)]
        kept = lines[0].max(axis=1) > 1e-9 / rule.size ** (rule.dimension - 1)
        parts.append(
            (np.repeat(samples, rule.size ** (rule.dimension - 1))[kept], lines[0][kept], lines[1][kept])
        )
    owner, weight, values = (np.concatenate(part) for part in zip(*parts, strict=True))
    return owner, weight, values


def _binned_cdf(rule: Rule, weight: Array, position: Array, resolution: Resolution) -> Array:
    """The cdf at 0, 1, ..., bins of `position`. Each segment of a line spreads its mass evenly."""
    owner, line_weight, line_position = _steepest_lines(rule, weight, position)
    factor, width = int(np.ceil(rule.step / resolution.step)), resolution.bins + 3
    log_weight = np.log(np.maximum(line_weight, 1e-18 * line_weight.max(axis=1, keepdims=True)))
    mass = np.exp(log_weight @ _interpolation(rule.size, factor, True))
    mass[:, 1:-1] = np.maximum(mass[:, 1:-1] - np.diff(mass, 2) / 24, 0)  # undoes the even spreading
    ends = np.clip(line_position @ _interpolation(rule.size, factor, False), 0, resolution.bins)
    low = np.minimum(ends[:, :-1], ends[:, 1:])
    span = np.maximum(np.abs(np.diff(ends)), 1e-3)
    density, kinks = mass / span, np.zeros(len(weight) * width)
    for edge, slope in ((low, density), (low + span, -density)):  # a ramp is the double sum of two kinks
        whole = edge.astype(np.intp)
        later = slope * (edge - whole)
        index = (whole + (owner * width + 1)[:, None]).ravel()
        kinks += np.bincount(index, (slope - later).ravel(), len(kinks))
        kinks[1:] += np.bincount(index, later.ravel(), len(kinks))[:-1]
    cdf = np.cumsum(np.cumsum(kinks.reshape(-1, width), axis=1), axis=1)
    return cdf[:, : resolution.bins + 1] / cdf[:, -1:]


class Marginal(NamedTuple):
    """A batch of distributions, each as the normal score of its cdf at the edges of its bins."""

    scale: Interval
    centre: Array
    spread: Array
    edges: Array  # in stretched standard units
    scores: Array

    @staticmethod
    def of(rule: Rule, weight: Array, values: Array, scale: Interval, resolution: Resolution) -> "Marginal":
        from scipy.special import ndtri

        y = np.nan_to_num(scale.unconstrained(values), nan=0.0, posinf=40.0, neginf=-750.0)
        centre = np.sum(weight * y, axis=1, keepdims=True)
        spread = _SOFTNESS * np.sqrt(np.sum(weight * (y - centre) ** 2, axis=1, keepdims=True)) + 1e-300
        top = np.arcsinh(resolution.reach / _SOFTNESS)
        position = (np.arcsinh((y - centre) / spread) / top + 1) * (resolution.bins / 2)
        cdf = np.maximum.accumulate(_binned_cdf(rule, weight, position, resolution), axis=1)
        edges = np.linspace(-top, top, resolution.bins + 1)
        scores = ndtri(np.clip(np.nan_to_num(cdf), 1e-11, 1 - 1e-11)) + 1e-9 * edges
        return Marginal(scale, centre, spread, edges, scores)

    def _natural(self, stretched: Array) -> Array:
        return self.scale.natural(self.centre + self.spread * np.sinh(stretched))

    def quantile(self, shares: Array) -> Array:
        """Shape (samples, k), for shares that broadcast to it."""
        from scipy.special import ndtri

        samples, size = self.scores.shape
        row = np.arange(samples)[:, None]
        z = ndtri(np.clip(shares, 1e-10, 1 - 1e-10)) + np.zeros((samples, 1))
        above = np.searchsorted((self.scores + 20 * row).ravel(), z + 20 * row) - size * row
        above = np.clip(above, 1, size - 1)
        knots = np.clip(above - 2, 0, size - 4) + np.arange(4)[:, None, None]
        value = np.sum(_lagrange(self.scores[row, knots], z) * self.edges[knots], axis=0)
        return self._natural(np.clip(value, self.edges[above - 1], self.edges[above]))

    def shortest(self, level: float, rounds: int = 4) -> Array:
        """Shape (samples, 2): search over how the remaining probability is split between the tails."""
        row, best, span = np.arange(len(self.scores))[:, None], np.zeros((len(self.scores), 1)), 1.0
        for _ in range(rounds):
            tried = np.clip(best + span * np.linspace(-1, 1, 13), -1, 1)
            below = (1 - level) / (1 + np.exp(-np.sinh(3.5 * tried)))
            low, high = np.split(self.quantile(np.hstack([below, below + level])), 2, axis=1)
            choice = np.argmin(high - low, axis=1)[:, None]
            best, span = tried[row, choice], span / 6
        return np.hstack([low[row, choice], high[row, choice]])

    def density(self, points: int) -> tuple[Array, Array]:
        """Values and their density, for the first sample, over all but its far tails."""
        from scipy.interpolate import CubicSpline

        inside = np.flatnonzero(np.abs(self.scores[0]) < 4.5)
        stretched = np.linspace(self.edges[inside[0]], self.edges[inside[-1]], points)
        score = CubicSpline(self.edges[inside], self.scores[0, inside])
        y = self.centre[0] + self.spread[0] * np.sinh(stretched)
        slope = np.exp(self.scale.log_slope(y)) * self.spread[0] * np.cosh(stretched)
        height = (
            np.exp(-(score(stretched) ** 2) / 2) / np.sqrt(2 * np.pi) * np.maximum(score(stretched, 1), 0)
        )
        return self.scale.natural(y), height / slope
