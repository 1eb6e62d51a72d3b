"""Quadrature as a Bayes method: the posterior on ever finer grids, for up to three parameters.

`bayes/quadrature` lays and refines the grids. A study lets each grid go once its sample's answers are good enough.
A single posterior keeps its grids, starts from a finer one, and may go on to grids that a study could not afford.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxlife.bayes.engine import DENSITY_POINTS, Engine, Request, Setup, Summary
from jaxlife.bayes.losses.answers import Answers, weighted_estimate
from jaxlife.bayes.losses.basic import SQUARED_ERROR, Losses
from jaxlife.bayes.mcmc import summaries
from jaxlife.bayes.messages import second_mode
from jaxlife.bayes.method import Method
from jaxlife.bayes.quadrature import grid
from jaxlife.bayes.quadrature.label_order import log_chance_of_order
from jaxlife.bayes.quadrature.plateau_map import fold_of
from jaxlife.bayes.quadrature.refinement import FINE_RUNG, Finished, Grids, KeptGrids
from jaxlife.bayes.reliability.missed_mass import Limits, Survey
from jaxlife.bayes.reliability.modes import share_of
from jaxlife.core.model import BaseModel
from jaxlife.core.reasons import Reason, reason_where
from jaxlife.core.status import listing
from jaxlife.core.targets import Quantity, Targets, scale_of
from jaxlife.numerics.arrays import HostArray, put, take
from jaxlife.numerics.integration.grid_marginals import COARSE, FINE, Marginal, Resolution
from jaxlife.numerics.integration.half_line import legendre_rule
from jaxlife.numerics.transforms import Interval

# The tail walks are only rough integrals, so quadrature may miss these multiples of its tolerance.
_IN_TOLERANCES = Limits(share=10, shift=100, spread=1000, second_mode=1)
_LEAST_SPREAD = 0.01  # an sd may always be off by this share
_CHUNK = 512  # replicates: few enough that a study still reports its progress
_VISIBLE_MODE = 0.01  # a second mode with this share of the mass is the likely cause of a grid's error
_RESAMPLED = 4000  # the points that are resampled from a grid where draws are needed
# The points that are scattered over a grid for a target with an atom or a jump: in a study, and for one posterior.
_SCATTERED, _KEPT_SCATTERED = 1 << 12, 1 << 17
_SHORTFALL_NODES = 32  # of the rule by which `distance` integrates the quantile function
# The finest rung on which a band is computed for three parameters. Finer grids would take minutes for a curve.
_FINEST_BAND_IN_3D = 2
_HARD_TO_INTEGRATE = (
    "The posterior has a thin curved ridge, a jump or a very heavy tail, and the mean may be infinite. "
    "Use method='nuts', or more informative priors."
)
_TWO_MODES = "Try method='nuts' or 'mh', whose R-hat shows whether the chains pass between them."
_HARD_PLATEAU = (
    "The posterior spreads over a plateau of the likelihood, which no sampler would cross. Accept a looser "
    "tolerance, or use priors with less mass there, such as Gammas of shape 2."
)


class _Resampled(NamedTuple):
    """A target's equally weighted values, of shape (samples, count). It stands in for a `Marginal` that would fail."""

    values: HostArray
    scale: Interval

    @staticmethod
    def of(weight: HostArray, values: HostArray, scale: Interval) -> "_Resampled":
        """Return the draws that stand for these weighted values."""
        return _Resampled(
            np.stack([grid.equally_likely(*own) for own in zip(weight, values, strict=True)]), scale
        )

    def quantile(self, shares: HostArray) -> HostArray:
        """Return the quantiles at these probabilities, in the shape (samples, k)."""
        return summaries.quantiles(self.values, shares).T

    def shortest(self, level: float) -> HostArray:
        """Return the ends of the shortest interval that holds this probability, in the shape (samples, 2)."""
        return summaries.interval(self.values, level, "hpd")

    def density(self, points: int) -> tuple[HostArray, HostArray]:
        """Return values of the target and a kernel estimate of its density there, for the first sample."""
        return summaries.density(self.values[0], self.scale, points)


def _quantiles(request: Request, marginal: Marginal | _Resampled) -> HostArray:
    """Return the ends of the requested interval, and then the further quantiles, for each sample."""
    tails = np.array([1 - request.level, 1 + request.level]) / 2
    if request.interval == "equal_tailed":
        return marginal.quantile(np.append(tails, request.shares))
    if not request.shares:
        return marginal.shortest(request.level)
    found = marginal.quantile(np.append(tails, request.shares))
    found[:, :2] = marginal.shortest(request.level) if request.interval else np.nan
    return found


class GridEngine(Engine):
    """Quadrature for a batch. Each sample's answers come from the first grid that is good enough for all of them."""

    survey: Survey

    doubt_reason = Reason.GRID_TOO_COARSE
    doubt_means = (
        "The quadrature missed its tolerance, so the expectation may be infinite or the grid too coarse. "
        "Report the median or an interval, or compare the result with that of method='nuts'."
    )

    def __init__(self, setup: Setup, tolerance: float) -> None:
        super().__init__(setup)
        self._has_kink = setup.centre.reason == Reason.STALLED
        self._tolerance, self._grid_tolerance = tolerance, setup.survey.posterior.grid_tolerance(tolerance)

    def _refine(self, request: Request) -> Iterator[tuple[HostArray, Grids, Finished]]:
        """Yield the positions of some samples in the batch, their grids, and their final answers."""
        fold = fold_of(self.survey)
        # A plateau needs folded coordinates and a kink needs finer grids, so each kind of sample is refined apart.
        kinds = 2 * fold.is_used + self._has_kink
        for index in (np.flatnonzero(kinds == kind) for kind in np.unique(kinds)):
            part = self.survey.subset(index)
            grids = Grids(part, grid.GridFrame.of(part, take(fold, index)), self._grid_tolerance)
            if self._has_kink[index[0]]:  # a grid's estimate of its own error takes the density to be smooth
                grids.answer_from(FINE_RUNG)
            yield from (
                (index[done.samples], grids, done) for done in grids.refine(request.targets, request.losses)
            )

    def _reason(self, grids: Grids, done: Finished) -> HostArray:
        is_doubtful = self._faulty_means(done.answers)[1].any(axis=1)
        is_visible = share_of(grids.survey.second, grids.survey.mode)[done.samples] > _VISIBLE_MODE
        has_two_modes = is_visible | grids.misses_second_mode(done.samples, done.grid)
        return reason_where(is_doubtful, np.where(has_two_modes, Reason.SECOND_MODE, Reason.GRID_TOO_COARSE))

    def _quantiles_of(self, request: Request, k: int, grids: Grids, done: Finished) -> HostArray:
        """Return the interval and the further quantiles of target k, for the samples that are `done`."""
        target, rule = request.targets[k], grids.rules[done.rung]
        scale = scale_of(self.model, target)
        found = _quantiles(request, done.grid.marginal(rule, done.values[k], scale, COARSE))
        if len(rough := np.flatnonzero(done.grid.is_rough(rule, target, done.values[k], scale))):
            problems = grids.survey.problems.subset(done.samples[rough])
            points = grid.scattered(problems, rule, take(done.grid, rough), _SCATTERED)
            found[rough] = _quantiles(
                request, _Resampled.of(points.weight, points.values(problems.objective, (target,))[0], scale)
            )
        return found

    def summary(self, request: Request) -> Summary:
        found = Summary.blank(self.problems, request)
        for index, grids, done in self._refine(request):
            put(found.answers, index, done.answers)
            found.reason[index] = self._reason(grids, done)
            for k in request.with_quantiles:
                found.quantiles[index, k] = self._quantiles_of(request, k, grids, done)
        return found


class KeptGridEngine(GridEngine):
    """Quadrature for one posterior. Grids are laid as targets need them, and are kept."""

    def __init__(self, setup: Setup, tolerance: float) -> None:
        super().__init__(setup, tolerance)
        frame = grid.GridFrame.of(self.survey, fold_of(self.survey))
        self._grids = KeptGrids(self.survey, frame, self._grid_tolerance)
        self._latest: tuple[Quantity, Marginal | _Resampled] | None = (
            None  # a summary asks for one marginal three times
        )

    def _refined(self, targets: Targets, losses: Losses) -> Finished:
        (finished,) = self._grids.refine(targets, losses)
        return finished

    def _refine(self, request: Request) -> Iterator[tuple[HostArray, Grids, Finished]]:
        done = self._refined(request.targets, request.losses)
        self._grids.answer_from(done.rung)  # no later answer is coarser than the parameters' means needed
        yield done.samples, self._grids, done

    def answers(self, targets: Targets, losses: Losses) -> Answers:
        return self._refined(targets, losses).answers

    def explain(self, reason: Reason, answers: Answers) -> str:
        if reason == Reason.SECOND_MODE:
            return f"{second_mode(self.survey)}, which the grid does not resolve. {_TWO_MODES}"
        grids, doubt = self._grids, answers.doubt[0, :, 0]
        names, error = (
            listing(self.problems.objective.names_where(~(doubt <= 1))),
            doubt.max() * grids.tolerance,
        )
        error = error if grids.tolerance == self._tolerance else np.sqrt(error)
        return (
            f"On {grids.rules[grids.coarsest_answer].nodes:,} nodes the error in the mean of {names} may still be "
            f"{error:.1g}, above the tolerance {self._tolerance:g}. "
            f"{_HARD_TO_INTEGRATE if grids.frame.fold is None else _HARD_PLATEAU}"
        )

    def log_marginal_likelihood(self) -> float:
        return self._grids.grid(self._grids.coarsest_answer).log_evidence.item() - log_chance_of_order(
            self.survey
        )

    def weighted_values(self, target: Quantity) -> tuple[HostArray, HostArray]:
        finished = self._refined((target,), (SQUARED_ERROR,))
        weight = finished.grid.weight[0]
        return weight[weight > 0], finished.values[0, 0, weight > 0]

    @cached_property
    def _scattered(self) -> grid.Grid:
        rung = self._grids.coarsest_answer
        return grid.scattered(self.problems, self._grids.rules[rung], self._grids.grid(rung), _KEPT_SCATTERED)

    def _on_rung(
        self, rung: int, target: Quantity, resolution: Resolution
    ) -> tuple[float, Marginal | _Resampled]:
        """Return the target's mean and marginal distribution, from the grid of this rung if the target is smooth."""
        laid, rule, scale = self._grids.grid(rung), self._grids.rules[rung], scale_of(self.model, target)
        values = laid.values(self.problems.objective, (target,))[0]
        if is_rough := laid.is_rough(rule, target, values, scale).item():
            laid, values = self._scattered, self._scattered.values(self.problems.objective, (target,))[0]
        mean = weighted_estimate(SQUARED_ERROR, laid.weight, values)[0].item()
        return mean, _Resampled.of(laid.weight, values, scale) if is_rough else laid.marginal(
            rule, values, scale, resolution
        )

    def _marginal(self, target: Quantity) -> Marginal | _Resampled:
        latest = self._latest
        if latest is None or latest[0] is not target:
            self._latest = latest = target, self._on_rung(self._grids.coarsest_answer, target, FINE)[1]
        return latest[1]

    def quantiles(self, target: Quantity, shares: Sequence[float]) -> HostArray:
        return self._marginal(target).quantile(np.asarray(shares))[0]

    def shortest(self, target: Quantity, level: float) -> HostArray:
        return self._marginal(target).shortest(level)[0]

    def density(self, target: Quantity, points: int) -> tuple[HostArray, HostArray]:
        return self._marginal(target).density(points)

    def distance(self, target: Quantity, value: float) -> float:
        """Return the expected absolute difference, as E[g] - value + 2 E[max(value - g, 0)].

        A grid cannot follow the kink of an absolute value, so the last term is an integral of the quantile function.
        """
        shares = np.linspace(0, 1, DENSITY_POINTS)
        below = np.interp(value, self.quantiles(target, shares.tolist()), shares)
        nodes, weights = legendre_rule(_SHORTFALL_NODES)
        shortfall = (
            below * (3 * nodes**2 * weights) @ (value - self.quantiles(target, (below * nodes**3).tolist()))
        )
        return float(self.answers((target,), (SQUARED_ERROR,)).estimate.item() - value + 2 * shortfall)

    def band_at(self, target: Quantity, level: float) -> HostArray:
        rung = self._grids.coarsest_answer
        if self.problems.dimension == grid.MOST_PARAMETERS:
            rung = min(rung - 1, _FINEST_BAND_IN_3D)
        mean, marginal = self._on_rung(rung, target, COARSE)
        return np.append(mean, marginal.quantile(np.array([1 - level, 1 + level]) / 2))

    def points(self, count: int | None = None) -> HostArray:
        """Return shuffled nodes of the grid, by systematic resampling. That is exact enough for a smooth function."""
        laid, count = self._grids.grid(self._grids.coarsest_answer), count or _RESAMPLED
        index = np.searchsorted(np.cumsum(laid.weight[0]), (np.arange(count) + 0.5) / count)
        return laid.points[0, np.random.default_rng(0).permutation(index)]


@dataclass(frozen=True)
class Quadrature(Method):
    """Numerical integration, to a relative error of `tolerance` in each estimate."""

    tolerance: float = 1e-5

    name = "quadrature"
    title = "quadrature"
    needs_smoothness = True
    has_tolerance = True
    is_random = False

    def __post_init__(self) -> None:
        if not 0 < self.tolerance < 1:
            raise ValueError(f"tolerance must lie between 0 and 1, not {self.tolerance!r}.")

    @property
    def limits(self) -> Limits:
        limits = Limits._make(self.tolerance * multiple for multiple in _IN_TOLERANCES)
        return limits._replace(spread=max(limits.spread, _LEAST_SPREAD))

    def engine(self, setup: Setup) -> Engine:
        return (KeptGridEngine if setup.is_kept else GridEngine)(setup, self.tolerance)

    def check_model(self, model: BaseModel) -> None:
        if not grid.serves(len(model.parameters)):
            raise ValueError(
                f"Quadrature works for up to {grid.MOST_PARAMETERS} parameters, and {model.name} has "
                f"{len(model.parameters)}. Use method='nuts', or fix some of the parameters."
            )

    def samples_at_once(self, dimension: int) -> int:
        return _CHUNK
