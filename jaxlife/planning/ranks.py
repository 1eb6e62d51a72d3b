"""The exact expected information and duration of a progressive Type-II test.

Its failures are some of the order statistics of all n units, and which ones does not depend on their values. So any
expectation is a sum over ranks, weighted by the chance that each is seen. No term is negative, so nothing cancels. A
failure adds to the information the outer product of the gradient of the log hazard at its time.
"""

import math
from typing import NamedTuple

import numpy as np

from jaxlife.lifetimes.law.breakpoints import has_landmarks, landmarks
from jaxlife.lifetimes.law.expected_information import hazard_slopes
from jaxlife.lifetimes.law.law import over
from jaxlife.lifetimes.model.censored_family import CensoredFamily
from jaxlife.numerics.arrays import Array, HostArray, Params
from jaxlife.numerics.integration.half_line import legendre_rule
from jaxlife.numerics.runtime.batching import LaneLayout, run, run_lanes

MOST_UNITS = 1000  # the largest n, since the binomial coefficients overflow a float soon after
# The quadrature covers this range of log H, from F = 1e-13 to S = 1e-175, in panels of `_NODES` nodes. A panel is at
# most `_WIDEST` wide, and at most about `_WIDEST_IN_SDS` standard deviations of the sharpest order statistic.
_LEVELS, _WIDEST, _WIDEST_IN_SDS, _NODES = (-30.0, 6.0), 0.5, 2.0, 8
_MISSED = 1e-6  # the most of an order statistic's probability that the quadrature may miss
# A mean counts as infinite if more than the share `_DIVERGES` of it comes from the `_LAST_NODES` nodes.
_LAST_NODES, _DIVERGES = 2 * _NODES, 1e-4


class Ranks(NamedTuple):
    """The expected information and time of each order statistic of n units.

    Index k stands for rank k, and index 0 for the start of the test.
    """

    information: HostArray  # (n + 1, dimension, dimension), on the natural scale
    time: HostArray
    ways: HostArray  # at [r, k], the number of ways to choose r of the n - k units that outlast rank k

    def step(self, chance: HostArray, at_risk: HostArray | int) -> HostArray:
        """Return the chance of each rank for the next failure, from the `chance` of each for the previous one.

        `at_risk` units are on test between the two failures. Ranks lie on the last axis.
        """
        total = self.ways[at_risk]
        so_far = np.cumsum(chance / np.where(total > 0, total, np.inf), axis=-1)
        return self.ways[at_risk - 1] * np.concatenate([0 * so_far[..., :1], so_far[..., :-1]], axis=-1)

    def step_back(self, gain: HostArray, at_risk: int) -> HostArray:
        """Return the expectation of `gain` at the next failure's rank, given each rank of the previous failure.

        This is the transpose of `step`.
        """
        later, total = (
            np.cumsum((gain * self.ways[at_risk - 1])[..., ::-1], axis=-1)[..., ::-1],
            self.ways[at_risk],
        )
        return np.concatenate([later[..., 1:], 0 * later[..., :1]], axis=-1) / np.where(
            total > 0, total, np.inf
        )

    @property
    def start(self) -> HostArray:
        """The chance of each rank before the first failure, which is all at index 0."""
        return np.arange(len(self.time)) == 0

    def expected(self, at_risk: HostArray) -> tuple[HostArray, HostArray]:
        """Return the expected information and duration of each plan.

        `at_risk` has the shape (plans, failures), and holds the number of units on test before each failure.
        """
        chance, seen = self.start, np.zeros((len(at_risk), len(self.time)))
        for column in at_risk.T:
            seen += (chance := self.step(chance, column))
        return np.tensordot(seen, self.information, 1), np.sum(
            chance * np.where(chance > 0, self.time, 0.0), axis=1
        )


def _at_level(model: CensoredFamily, params: Params, level: Array) -> tuple[Array, Array]:
    """Return the time at which log H equals `level`, and the gradient of the log hazard there. This is a kernel."""
    time = model.law.time_at(level, params)
    return time, hazard_slopes(model.law.loghazard, time[None], params, model.parameters)[0]


def _landmark_levels(model: CensoredFamily, params: Params) -> Array:
    return over(model.law.logcumhazard, landmarks(model.law, params), params)


def ranks_of(model: CensoredFamily, params: Params, n: int) -> Ranks:
    """Integrate the information and the time of each order statistic of n units, at these parameter values.

    Raise a `ValueError` if the hazard or its derivatives are not finite where an order statistic may fall.
    """
    from scipy.special import comb, gammaln

    panels = math.ceil((_LEVELS[1] - _LEVELS[0]) / min(_WIDEST, _WIDEST_IN_SDS / math.sqrt(n)))
    breaks = np.linspace(*_LEVELS, panels + 1)
    if has_landmarks(model.law):
        breaks = np.union1d(
            breaks, np.clip(np.nan_to_num(run(_landmark_levels, model, dict(params))), *_LEVELS)
        )
    (nodes, weights), width = legendre_rule(_NODES), np.diff(breaks)[:, None]
    levels = (breaks[:-1, None] + width * nodes).ravel()
    time, slopes = run_lanes(_at_level, (model, dict(params)), (levels,), LaneLayout(256))
    known = np.isfinite(time) & np.isfinite(slopes).all(axis=1)  # a formula may overflow far out
    time, slopes, levels, weights = (
        time[known],
        slopes[known],
        levels[known],
        (width * weights).ravel()[known],
    )
    k, cumhazard = np.arange(1, n + 1)[:, None], np.exp(levels)
    log_density = (k - 1) * np.log(-np.expm1(-cumhazard)) - (n + 1 - k) * cumhazard + levels
    chance = weights * np.exp(log_density + gammaln(n + 1) - gammaln(k) - gammaln(n + 1 - k))
    if not np.allclose(chance.sum(axis=1), 1, atol=_MISSED):
        raise ValueError(f"The hazard of {model.name} or its derivatives are not finite at {dict(params)}.")
    mean = chance @ time
    mean[chance[:, -_LAST_NODES:] @ time[-_LAST_NODES:] > _DIVERGES * mean] = np.inf
    information = np.tensordot(chance, slopes[:, :, None] * slopes[:, None, :], 1)
    ways = comb(n - np.arange(n + 1), np.arange(n + 1)[:, None])
    return Ranks(np.concatenate([0 * information[:1], information]), np.append(0.0, mean), ways)
