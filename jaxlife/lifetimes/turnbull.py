"""Turnbull's non-parametric maximum likelihood estimate, under any censoring and truncation.

The probability lies in *cells*, which are the innermost intervals of the rows. Each round makes one step of Turnbull's
self-consistency (EM) iteration and one of the iterative convex minorant algorithm (Wellner and Zhan, 1997). The first
is quick where times are exact, and the second empties the many cells that interval-censored data leave without
probability, which EM alone does only in the limit.
"""

import functools
from typing import NamedTuple

import numpy as np

from jaxlife.lifetimes.data import Data, merged, weighted_count
from jaxlife.numerics.arrays import HostArray

# A budget of work bounds the wait for large data, and lets small data have many rounds.
_WORK = 2e8  # rounds times the number of rows and cells
_FEWEST_ROUNDS, _MOST_ROUNDS = 500, 20_000  # limits on what that budget allows
# The rounds stop when hardly any probability moves, and no cell, however light, would still grow.
_SETTLED_CHANGE, _SETTLED_GROWTH = 1e-11, 1e-7
_VISIBLE_CHANGE = 1e-5  # a last step this large shows in the printed digits
_HALVINGS = 6  # of a step that lowers the likelihood, before the round goes on without it
_ROUNDING = 1e-15  # the relative error of a log-likelihood


class TurnbullEstimate(NamedTuple):
    """The estimate: the cells (lower, upper], which are points where the two are equal, and their probabilities."""

    lower: HostArray
    upper: HostArray
    probability: HostArray
    has_converged: bool


def _beyond(mass: HostArray) -> HostArray:
    """Return the probability beyond each of the boundaries of the cells, of which there is one more than cells."""
    return np.append(np.cumsum(mass[::-1])[::-1], 0.0)


class _RowsInCells(NamedTuple):
    """The rows by the numbers of the cells. The `units[i]` units of row i failed in the cells `first[i]:stop[i]`.

    Because of truncation, `watched[j]` units could only have been seen in the cells `entered[j]:closed[j]`.
    """

    first: HostArray
    stop: HostArray
    units: HostArray
    entered: HostArray
    closed: HostArray
    watched: HostArray

    def chances(self, beyond: HostArray) -> tuple[HostArray, HostArray]:
        """Return the probability of each row's interval, and of each window of truncation."""
        return beyond[self.first] - beyond[self.stop], beyond[self.entered] - beyond[self.closed]

    def slope(self, of_rows: HostArray, of_windows: HostArray, size: int) -> HostArray:
        """Return the log-likelihood's derivative by the probability beyond each of `size` boundaries."""
        seen, units = self.units / of_rows, self.watched / of_windows
        ends = (self.first, seen), (self.stop, -seen), (self.entered, -units), (self.closed, units)
        return np.sum([np.bincount(at, weight, size) for at, weight in ends], axis=0)

    def growth(self, mass: HostArray) -> HostArray:
        """Return the factor by which the EM step multiplies each cell's probability. At the maximum none exceeds 1."""
        of_rows, of_windows = self.chances(_beyond(mass))
        # The units that the rows stand for include those that failed where they could not be seen.
        units = np.sum(self.watched / of_windows)
        return 1 + np.cumsum(self.slope(of_rows, of_windows, len(mass) + 1))[:-1] / units

    def minorant_step(self, mass: HostArray) -> HostArray:
        """Return the probabilities after a diagonal Newton step on the survival, made monotone by isotonic regression.

        If no fraction of that step raises the likelihood, return `mass` itself.
        """
        from scipy.optimize import isotonic_regression

        beyond = _beyond(mass)
        of_rows, of_windows = self.chances(beyond)
        ends = (self.first, self.stop)
        curvature = np.sum([np.bincount(at, self.units / of_rows**2, len(beyond)) for at in ends], axis=0)[
            1:-1
        ]
        curvature = np.maximum(curvature, self.units.min())  # a boundary that only truncation makes has none
        target = beyond[1:-1] + self.slope(of_rows, of_windows, len(beyond))[1:-1] / curvature
        survival = isotonic_regression(target, weights=curvature, increasing=False).x.clip(0, 1)
        proposed = -np.diff(survival, prepend=1, append=0)
        for _ in range(_HALVINGS):
            new_rows, new_windows = self.chances(_beyond(proposed))
            if new_rows.min() > 0:
                gain = self.units @ np.log(new_rows / of_rows) - self.watched @ np.log(
                    new_windows / of_windows
                )
                if gain >= -_ROUNDING * self.units.sum():
                    return proposed
            proposed = (proposed + mass) / 2
        return mass


def _maximum(likelihood: _RowsInCells, size: int) -> tuple[HostArray, bool]:
    """Return the probabilities of `size` cells that maximise the likelihood, and whether the rounds converged."""
    mass = np.full(size, 1 / size)
    for _ in range(int(np.clip(_WORK // (len(likelihood.units) + size), _FEWEST_ROUNDS, _MOST_ROUNDS))):
        growth = likelihood.growth(mass)
        change, mass = np.abs(growth - 1) @ mass, mass * growth
        if change < _SETTLED_CHANGE and growth.max() < 1 + _SETTLED_GROWTH:
            break
        mass = likelihood.minorant_step(mass)
    return mass, bool(change < _VISIBLE_CHANGE)


def _innermost_cells(opens: HostArray, closes: HostArray) -> tuple[HostArray, HostArray]:
    """Return the starts and ends of Turnbull's innermost intervals, which alone can hold probability.

    Each is a closed interval from one of `opens` to one of `closes`, with no other of either in between.
    """
    starts, closes = np.unique(opens), np.unique(closes)
    ends = closes[np.searchsorted(closes, starts, "left")]
    is_innermost = np.append(ends[:-1] < starts[1:], True)
    return starts[is_innermost], ends[is_innermost]


@functools.lru_cache(maxsize=2)  # a report asks for the estimate of one `Data` in several figures
def turnbull_cells(data: Data) -> TurnbullEstimate:
    """Return Turnbull's estimate for the data. The caller must not change its arrays."""
    rows = merged(data)
    lower, upper, entry, horizon = np.maximum(rows.lower, rows.entry), rows.upper, rows.entry, rows.horizon
    exact = lower == upper
    opens = np.where(exact, lower, np.nextafter(lower, np.inf))  # as closed intervals
    starts, ends = _innermost_cells(
        np.append(opens, np.nextafter(horizon[horizon < upper.max()], np.inf)),
        np.append(upper, entry[entry > 0]),
    )
    first, stop = np.searchsorted(starts, opens, "left"), np.searchsorted(ends, upper, "right")
    entered, closed = (
        np.minimum(np.searchsorted(starts, entry, "right"), first),
        np.searchsorted(ends, horizon, "right"),
    )

    def distinct(start: HostArray, end: HostArray) -> tuple[HostArray, HostArray, HostArray]:
        pairs, position = np.unique(start * (len(starts) + 1) + end, return_inverse=True)
        return *np.divmod(pairs, len(starts) + 1), np.bincount(position, weighted_count(rows))

    likelihood = _RowsInCells(*distinct(first, stop), *distinct(entered, closed))
    is_point = np.isin(starts, lower[exact]) & (starts == ends)
    return TurnbullEstimate(
        np.where(is_point, starts, np.nextafter(starts, -1)), ends, *_maximum(likelihood, len(starts))
    )
