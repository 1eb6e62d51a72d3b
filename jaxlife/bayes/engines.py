"""The five methods behind one posterior. Each answers what it can, and says how far to trust it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxlife.bayes.asymptotic import lindley, tierney_kadane
from jaxlife.bayes.asymptotic.importance_check import SpotCheck
from jaxlife.bayes.losses.basic import SQUARED_ERROR, Answers, Entropy, Losses, weighted_estimate
from jaxlife.bayes.mcmc import summaries
from jaxlife.bayes.mcmc.chains import Chains, SamplerSettings
from jaxlife.bayes.quadrature import grid as quadrature
from jaxlife.bayes.quadrature.refinement import Finished, KeptGrids
from jaxlife.bayes.reliability.missed_mass import Survey
from jaxlife.core.model import BaseModel
from jaxlife.core.targets import Parameter, Quantity, Targets, is_never_negative, scale_of
from jaxlife.maximum.optimum import Optimum
from jaxlife.maximum.problems import Problems
from jaxlife.maximum.search import search_widely
from jaxlife.numerics.arrays import HostArray
from jaxlife.numerics.integration.grid_marginals import COARSE, FINE, Marginal, Resolution
from jaxlife.numerics.integration.half_line import legendre_rule

_RESAMPLED = 4000  # points from a grid, where draws are needed
_RESAMPLED_IF_ENDLESS = 20_000
_DENSITY_POINTS = 4000  # in which a marginal's peak is sought
_SHORTFALL_NODES = 32
_BAND_DRAWS = 8000  # for each time of a curve
_FINEST_BAND_IN_3D = 2  # a rung: the finer ones would take minutes for a curve
_TOP_OF_PEAK, _LEAST_POINTS_ON_TOP = 0.6, 10  # the share of its height above which a peak is nearly a cubic


@dataclass
class Engine:
    """By itself, a posterior that could not be computed: every number is NaN."""

    problems: Problems
    survey: Survey | None

    doubt_means = ""
    has_distribution = True

    @property
    def model(self) -> BaseModel:
        return self.problems.model

    @cached_property
    def maximum_likelihood(self) -> tuple[Problems, Optimum]:
        likelihood = self.problems.of_likelihood()
        return likelihood, search_widely(likelihood)[0]

    def distance(self, target: Quantity, value: float) -> float:
        """E|target - value|."""
        weight, values = self.weighted_values(target)
        return float(weight @ np.abs(values - value))

    def answers(self, targets: Targets, losses: Losses) -> Answers:
        return Answers.blank(1, self.problems.dimension, len(targets), len(losses))

    def weighted_values(self, target: Quantity) -> tuple[HostArray, HostArray]:
        return np.ones(1), np.full(1, np.nan)

    def doubts_sd(self, target: Quantity, sd: float) -> bool:
        """By the method's own means. For a positive target, the doubt is that of the mean of its square."""
        if not is_never_negative(self.model, target):
            return False
        return self.answers((target,), (Entropy(-2),)).doubt.item() > 1

    def quantiles(self, target: Quantity, shares: Sequence[float]) -> HostArray:
        return np.full(len(shares), np.nan)

    def shortest(self, target: Quantity, level: float) -> HostArray:
        return np.full(2, np.nan)

    def density(self, target: Quantity, points: int) -> tuple[HostArray, HostArray]:
        return np.full(1, np.nan), np.full(1, np.nan)

    def peak(self, target: Quantity) -> float:
        """The mode of the target's marginal density."""
        value, height = self.density(target, _DENSITY_POINTS)
        return value[np.argmax(height)]

    def points(self, count: int | None = None) -> HostArray:
        """Equally weighted unconstrained points of the posterior; `count` of them at most, if it is given."""
        raise ValueError("This posterior could not be computed; its message says why.")

    def band_at(self, target: Quantity, level: float) -> HostArray:
        """The mean and the equal-tailed interval, cheaply enough to repeat along a curve."""
        values = self.problems.objective.targets_at((target,), self.points(_BAND_DRAWS))[0]
        return np.append(values.mean(), summaries.interval(values, level, "equal_tailed"))

    def natural_points(self, count: int | None = None) -> HostArray:
        return self.problems.objective.box.natural(self.points(count))


@dataclass
class Expansion(Engine):
    """It gives no distribution, so its numbers are checked against a rough one."""

    has_distribution = False

    @cached_property
    def _spot_check(self) -> SpotCheck:
        assert self.survey is not None
        return SpotCheck(self.survey)

    def unchecked(self, targets: Targets, losses: Losses) -> Answers:
        raise NotImplementedError

    def answers(self, targets: Targets, losses: Losses) -> Answers:
        return self._spot_check.with_doubt(targets, losses, self.unchecked(targets, losses))

    def doubts_sd(self, target: Quantity, sd: float) -> bool:
        return self._spot_check.doubts_sd(target, sd)


@dataclass
class Lindley(Expansion):
    expansion: lindley.Expansion

    doubt_means = (
        "Lindley's correction is too large to trust, a prior's edge is too near, or the posterior is far from normal. "
        "Use method='quadrature' or 'nuts'."
    )

    def unchecked(self, targets: Targets, losses: Losses) -> Answers:
        return lindley.answers(self.problems, self.expansion, targets, losses)


@dataclass
class TierneyKadane(Expansion):
    mode: Optimum

    doubt_means = (
        "The posterior is too far from normal for Tierney-Kadane. Use method='quadrature' or 'nuts'."
    )

    def unchecked(self, targets: Targets, losses: Losses) -> Answers:
        return tierney_kadane.answers(self.problems, self.mode, targets, losses)


@dataclass
class Quadrature(Engine):
    """Grids are laid as targets need them, and kept. Each answer comes from the first that is good enough."""

    grids: KeptGrids
    first_rung: int = 2  # coarser grids give the means, but not intervals to three digits
    _latest: tuple[Quantity, Marginal] | None = None  # a summary asks for one marginal three times

    doubt_means = (
        "The quadrature missed its tolerance, so the expectation may be infinite or the grid too coarse."
    )

    def refined(self, targets: Targets, losses: Losses = (SQUARED_ERROR,)) -> Finished:
        (finished,) = self.grids.refine(
            targets, losses, coarsest_answer=self.first_rung, witnessed_from=self.first_rung
        )
        return finished

    def answers(self, targets: Targets, losses: Losses) -> Answers:
        return self.refined(targets, losses).answers

    def weighted_values(self, target: Quantity) -> tuple[HostArray, HostArray]:
        finished = self.refined((target,))
        weight = finished.grid.weight[0]
        return weight[weight > 0], finished.values[0, 0, weight > 0]

    def _on_rung(self, rung: int, target: Quantity, resolution: Resolution) -> tuple[float, Marginal]:
        """The mean and the marginal."""
        grid = self.grids.grid(rung)
        values = grid.values(self.problems.objective, (target,))[0]
        mean = weighted_estimate(SQUARED_ERROR, grid.weight, values)[0].item()
        return mean, grid.marginal(self.grids.rules[rung], values, scale_of(self.model, target), resolution)

    def _marginal(self, target: Quantity) -> Marginal:
        latest = self._latest
        if latest is None or latest[0] is not target:
            self._latest = latest = target, self._on_rung(self.first_rung, target, FINE)[1]
        return latest[1]

    def _if_endless(self, target: Quantity) -> HostArray | None:
        """Draws of a target that may be infinite, as a quantile past a plateau is. No marginal can smooth over that."""
        if isinstance(target, Parameter) or not self.model.checks.may_be_endless:
            return None
        if not np.any(self.problems.objective.targets_at((target,), self.points()) == np.inf):
            return None
        return self.problems.objective.targets_at((target,), self.points(_RESAMPLED_IF_ENDLESS))[0]

    def quantiles(self, target: Quantity, shares: Sequence[float]) -> HostArray:
        if (values := self._if_endless(target)) is not None:
            return summaries.quantiles(values, shares)
        return self._marginal(target).quantile(np.asarray(shares))[0]

    def shortest(self, target: Quantity, level: float) -> HostArray:
        if (values := self._if_endless(target)) is not None:
            return summaries.interval(values, level, "hpd")
        return self._marginal(target).shortest(level)[0]

    def density(self, target: Quantity, points: int) -> tuple[HostArray, HostArray]:
        if (values := self._if_endless(target)) is not None:
            return summaries.density(values, scale_of(self.model, target), points)
        return self._marginal(target).density(points)

    def distance(self, target: Quantity, value: float) -> float:
        """A grid cannot follow the kink, so this is E[g] - value, plus twice what the quantiles fall short of it."""
        shares = np.linspace(0, 1, _DENSITY_POINTS)
        below = np.interp(value, self.quantiles(target, shares.tolist()), shares)
        nodes, weights = legendre_rule(_SHORTFALL_NODES)
        shortfall = (
            below * (3 * nodes**2 * weights) @ (value - self.quantiles(target, (below * nodes**3).tolist()))
        )
        return float(self.answers((target,), (SQUARED_ERROR,)).estimate.item() - value + 2 * shortfall)

    def band_at(self, target: Quantity, level: float) -> HostArray:
        rung = self.first_rung
        if self.problems.dimension == quadrature.MOST_PARAMETERS:
            rung = min(rung - 1, _FINEST_BAND_IN_3D)
        mean, marginal = self._on_rung(rung, target, COARSE)
        return np.append(mean, marginal.quantile(np.array([1 - level, 1 + level]) / 2))

    def points(self, count: int | None = None) -> HostArray:
        """Nodes by systematic resampling, shuffled. That is exact enough for any smooth function."""
        grid, count = self.grids.grid(self.first_rung), count or _RESAMPLED
        index = np.searchsorted(np.cumsum(grid.weight[0]), (np.arange(count) + 0.5) / count)
        return grid.points[0, np.random.default_rng(0).permutation(index)]


@dataclass
class Sampler(Engine):
    settings: SamplerSettings
    chains: Chains

    doubt_means = "A few draws dominate this estimate, so the expectation behind it may be infinite."

    @cached_property
    def _span(self) -> HostArray:
        return summaries.span_of(self.chains.pooled)

    def values(self, targets: Targets) -> HostArray:
        """Shape (targets, chains, draws)."""
        return self.problems.objective.targets_at(targets, self.chains.points[0])

    def answers(self, targets: Targets, losses: Losses) -> Answers:
        return summaries.answers(self.values(targets).reshape(len(targets), 1, -1), losses, self._span)

    def weighted_values(self, target: Quantity) -> tuple[HostArray, HostArray]:
        values = self.values((target,)).ravel()
        return np.full(len(values), 1 / len(values)), values

    def quantiles(self, target: Quantity, shares: Sequence[float]) -> HostArray:
        return summaries.quantiles(self.values((target,)).ravel(), shares)

    def shortest(self, target: Quantity, level: float) -> HostArray:
        return summaries.interval(self.values((target,)).ravel(), level, "hpd")

    def density(self, target: Quantity, points: int) -> tuple[HostArray, HostArray]:
        return summaries.density(self.values((target,)).ravel(), scale_of(self.model, target), points)

    def peak(self, target: Quantity) -> float:
        """The top of a kernel estimate is noisy, so it is smoothed by a cubic."""
        value, height = self.density(target, _DENSITY_POINTS)
        top = height >= _TOP_OF_PEAK * height.max()
        if top.sum() < _LEAST_POINTS_ON_TOP:
            return value[np.argmax(height)]
        cubic = np.polynomial.Polynomial.fit(value[top], np.log(height[top]), 3)
        return value[top][np.argmax(cubic(value[top]))]

    def points(self, count: int | None = None) -> HostArray:
        points = self.chains.points.reshape(-1, self.problems.dimension)
        return points if count is None else points[:: math.ceil(len(points) / count)]
