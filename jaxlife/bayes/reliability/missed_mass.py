"""Weigh what a method has not seen: the edges of the parameter space, and a second mode."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxlife.bayes.losses.basic import Answers, BasicLoss, Entropy, Losses, SquaredError, log_tilt, tilt
from jaxlife.bayes.options import SAMPLERS, TOLERANCE
from jaxlife.bayes.priors.log_posterior import LogPosterior
from jaxlife.bayes.reliability.modes import Mode, modes_of, share_of, with_hills
from jaxlife.bayes.reliability.tail_walk import Edges, by_edge, stretched, walk_to_edges
from jaxlife.core.targets import Quantity, Targets
from jaxlife.maximum.optimum import Optimum
from jaxlife.maximum.problems import Problems
from jaxlife.numerics.arrays import TINY, HostArray, take
from jaxlife.numerics.integration.exponential_tails import log_integral_from
from jaxlife.numerics.transforms import Box

_NEAR = 4.0  # sds from the mode, within which every method answers for itself
_BOUNDED_DEPTH = -25.0  # below this log-density a bounded target cannot matter, and is not computed
_VALLEY = 1e-6  # an estimate is this stable, in sds, before a remote divergence sets in
_BRIEF_MARGIN = 30.0  # a brief walk goes on until the bound on an effect is this far below its limit
_FLOATS = np.finfo(float)


class Limits(NamedTuple):
    """What a method may miss and still be called reliable: about the size of its own error."""

    share: float  # of the posterior
    shift: float  # of an estimate, in sds
    spread: float  # the relative change in an sd
    second_mode: float  # its share

    @staticmethod
    def of(method: str, options: Mapping[str, Any]) -> "Limits":
        if method != "quadrature":
            return SAMPLED if method in SAMPLERS else EXPANDED
        tolerance = options.get("tolerance", TOLERANCE)
        share, shift, spread, second_mode = (tolerance * multiple for multiple in _IN_TOLERANCES)
        return Limits(share, shift, max(spread, _LEAST_SPREAD), second_mode)


# A walk is only a rough integral, so quadrature may miss these multiples of its tolerance.
_IN_TOLERANCES, _LEAST_SPREAD = Limits(share=10, shift=100, spread=1000, second_mode=1), 0.01
SAMPLED = Limits(share=0.005, shift=0.04, spread=0.05, second_mode=0.005)
EXPANDED = Limits(share=0.04, shift=0.15, spread=0.2, second_mode=0.02)


class Effect(NamedTuple):
    """What the worst edge does to a number, for each sample."""

    size: HostArray  # inf if the integral diverges
    edge: HostArray
    is_remote: HostArray  # so that the bulk of the posterior still has a value of its own


def _log_influence(loss: BasicLoss, values: HostArray, estimate: HostArray) -> HostArray:
    """How far a unit of mass at these values would move the estimate."""
    if isinstance(loss, SquaredError):
        return np.log(np.abs(values - estimate))
    linear, logarithmic = tilt(loss)
    excess = log_tilt(loss, values) - log_tilt(loss, estimate)
    log_change = np.maximum(excess, 0) + np.log(-np.expm1(-np.abs(excess)))
    return log_change + np.log(np.abs(1 / linear if linear else estimate / logarithmic))


@dataclass(frozen=True)
class Survey:
    """For a batch. `problems` holds a `LogPosterior` with the Jacobian.

    A `span` has the shape (samples, dimension, 2): the range of each coordinate that a method went over.
    """

    problems: Problems
    mode: Mode
    second: Mode
    limits: Limits
    edges: Edges

    @staticmethod
    def of(problems: Problems, mode: Mode, second: Mode, limits: Limits, is_brief: bool = False) -> "Survey":
        negligible = limits.shift / _BRIEF_MARGIN if is_brief else None
        edges = walk_to_edges(problems, mode, negligible)
        return Survey(
            problems, mode, with_hills(problems, mode, second, edges.points, edges.height), limits, edges
        )

    @staticmethod
    def around(optimum: Optimum, searched: Box, problems: Problems, limits: Limits) -> "Survey":
        """From a search in the coordinates `searched`. `problems` may lack the Jacobian. A batch's is brief."""
        assert isinstance(problems.objective, LogPosterior)
        whole = problems.with_objective(problems.objective.with_jacobian())
        return Survey.of(whole, *modes_of(whole, optimum, searched), limits, is_brief=not problems.is_single)

    @property
    def posterior(self) -> LogPosterior:
        assert isinstance(self.problems.objective, LogPosterior)
        return self.problems.objective

    def subset(self, index: HostArray) -> "Survey":
        mode, second, edges = take((self.mode, self.second, self.edges), index)
        return Survey(self.problems.subset(index), mode, second, self.limits, edges)

    def _effect(self, span: HostArray, log_weight: HostArray | float = 0.0) -> Effect:
        reach = np.abs(span - self.mode.point[..., None]).reshape(len(span), -1)
        reach = np.fmax(reach, _NEAR * by_edge(self.mode.sd))
        start = stretched(self.problems.objective.box, reach[..., None], self.mode.sd)[..., 0]
        logs = self.edges.height + log_weight
        sizes = np.exp(log_integral_from(self.edges.position, logs, start))
        worst = np.arange(len(sizes)), np.argmax(sizes, axis=1)
        logs = logs[worst]
        lowest = np.fmin.accumulate(logs, axis=1)
        rises_from_valley = np.any((lowest < np.log(_VALLEY)) & (logs > lowest), axis=1)
        return Effect(sizes[worst], worst[1], rises_from_valley)

    def odds(self, span: HostArray) -> Effect:
        """The mass beyond the span, for each unit of it around the mode."""
        return self._effect(span)

    def missed_mode(self, span: HostArray) -> HostArray:
        """The second mode's share, unless the span holds it."""
        is_inside = (span[..., 0] <= self.second.point) & (self.second.point <= span[..., 1])
        return np.where(is_inside.all(axis=1), 0.0, share_of(self.second, self.mode))

    def values(self, target: Quantity, losses: Losses) -> HostArray:
        """The target at each rung, or at the mode where it cannot matter."""
        posterior, height = self.problems.objective, self.edges.height
        is_bounded = np.isfinite(target.range_in(posterior.model)).all()
        is_tame = is_bounded and not any(isinstance(loss, Entropy) for loss in losses)
        wanted = height > (_BOUNDED_DEPTH if is_tame else -np.inf)
        wanted[..., 0] = True
        values = np.zeros(height.shape)
        values[wanted] = posterior.targets_at((target,), self.edges.points[wanted])[0]
        return np.where(wanted, values, values[..., :1])

    def _in_sds(self, values: HostArray, loss: BasicLoss, estimate: HostArray, sd: HostArray) -> HostArray:
        """The log of the influence of each rung. A value beyond the floats counts as their end, and ends the walk."""
        estimate, sd = estimate[:, None, None], sd[:, None, None]
        overflows = values == np.inf
        if isinstance(loss, Entropy):
            overflows |= (values == 0) & (loss.w > 0)
            values = np.where(values == 0, _FLOATS.tiny, values)
        influence = _log_influence(loss, np.clip(values, _FLOATS.min, _FLOATS.max), estimate) - np.log(sd)
        ends = np.isnan(influence)
        ends[..., 2:] |= overflows[..., 1:-1]
        return np.where(np.logical_or.accumulate(ends, axis=-1), np.nan, np.clip(influence, 0.0, 1 / TINY))

    def shift(
        self, values: HostArray, loss: BasicLoss, estimate: HostArray, sd: HostArray, span: HostArray
    ) -> Effect:
        """Of an estimate, in sds."""
        return self._effect(span, self._in_sds(values, loss, estimate, sd))

    def spread(
        self, values: HostArray, mean: HostArray, sd: HostArray, span: HostArray, power: int = 2
    ) -> Effect:
        """The relative change in an sd, or with another power in the root of that moment."""
        return self._effect(span, power * self._in_sds(values, SquaredError(), mean, sd) - np.log(power))

    def doubt_of(self, targets: Targets, losses: Losses, answers: Answers) -> HostArray:
        """Like the answers' own: above 1 where what the method has not seen matters."""
        limits, span = self.limits, answers.span
        general = np.maximum(self.odds(span).size / limits.share, self.missed_mode(span) / limits.second_mode)
        general[self.edges.is_improper.any(axis=1)] = np.inf
        doubt = np.empty(answers.estimate.shape)
        for t, target in enumerate(targets):
            values = self.values(target, losses)
            for k, loss in enumerate(losses):
                shift = self.shift(values, loss, answers.estimate[:, t, k], answers.sd[:, t], span)
                doubt[:, t, k] = np.maximum(general, shift.size / limits.shift)
        return doubt

    def with_doubt(self, targets: Targets, losses: Losses, answers: Answers) -> Answers:
        """For a brief survey. What it cannot clear, and the method had not doubted already, gets a thorough one."""
        doubt = self.doubt_of(targets, losses, answers)
        if len(index := np.flatnonzero(np.any((doubt > 1) & (answers.doubt <= 1), axis=(1, 2)))):
            part = self.subset(index)
            thorough = Survey.of(part.problems, part.mode, part.second, self.limits)
            doubt[index] = thorough.doubt_of(targets, losses, take(answers, index))
        return answers._replace(doubt=np.where(doubt > answers.doubt, doubt, answers.doubt))
