"""A study's checked settings, and the computation of one chunk of it.

A `Job` is all that a thread or a remote worker needs. A replicate's sample does not depend on the chunk that holds it,
and the pilot is always made from a cell's first samples. So the outcomes do not depend on how the work is divided.
"""

import itertools
import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxlife.bayes.pipeline import posterior_for
from jaxlife.bayes.priors.log_posterior import LogPosterior
from jaxlife.bayes.priors.weak import WeakPrior
from jaxlife.classical.estimators.criteria import objective_for
from jaxlife.classical.intervals.bootstrap import BOOTSTRAPS
from jaxlife.core.model import BaseModel, sampler_of
from jaxlife.core.parametric import Parametric, estimable, suited_to
from jaxlife.core.protocol.parameters import all_values, unknown_parameter
from jaxlife.core.protocol.sampling import Experiment
from jaxlife.core.status import FamilyError, check_count, check_memory, listing
from jaxlife.core.target_values import target_values
from jaxlife.core.targets import Targets, as_targets, labels_of, parameter_positions
from jaxlife.lifetimes.sampling.basic_schemes import as_schemes
from jaxlife.maximum.objectives import Objective, start_point
from jaxlife.maximum.pilot import PILOT, Pilot, run_pilot
from jaxlife.maximum.problems import Problems
from jaxlife.numerics.arrays import HostArray, concatenate, in_float64, reuse_freed_memory, take
from jaxlife.numerics.once import Once
from jaxlife.numerics.runtime import devices
from jaxlife.numerics.runtime.batching import run
from jaxlife.schemes import Scheme
from jaxlife.simulation.batched.batch import Batch
from jaxlife.simulation.batched.bayes import bayes_outcomes
from jaxlife.simulation.batched.classical import classical_outcomes
from jaxlife.simulation.batched.user_estimator import check_function, users_outcomes
from jaxlife.simulation.estimators import AnyEstimator, Bayes, Estimator, loss_labels
from jaxlife.simulation.outcomes import Outcomes

# On a CPU a chunk is a multiple of 64 replicates and of bounded memory, and a cell has enough chunks to share out.
_MULTIPLE, _LEAST_CHUNKS, _MOST_REPLICATES, _MOST_UNITS = 64, 4, 4096, 1 << 19
# The most replicates in a chunk with profile or bootstrap intervals, so that a slow study still reports progress.
_SLOW_CHUNK, _BOOTSTRAP_CHUNK = 512, 64
_BYTES_PER_OUTCOME, _BYTES_PER_UNIT = 25, 16  # three floats and a reason; and a time with its weight


class Chunk(NamedTuple):
    """One task of a study: the replicates from `start` up to but not including `stop`, of the cell with this number."""

    cell: int
    start: int
    stop: int


@dataclass(frozen=True)
class Cell:
    """One combination of truth, sample size and scheme."""

    truth: dict[str, float]
    experiment: Experiment  # it draws the cell's samples
    model: BaseModel  # with the known parameters fixed
    posteriors: dict[str, LogPosterior]  # by the name of each Bayes estimator
    true_values: HostArray  # the targets' values at the truth
    starts: dict[str, HostArray]  # the unconstrained start of each classical estimator that was given one


def _listed(name: str, value: Any, is_one: bool) -> list[Any]:
    """Return a setting that may be one value or several as a list. `is_one` marks an iterable that is one value."""
    values = [value] if is_one or not np.iterable(value) else list(value)
    if not values:
        raise ValueError(f"{name} is empty: give one value or a list of them.")
    return values


def values_at(model: BaseModel, targets: Targets, values: HostArray) -> HostArray:
    """Return the targets at one point, given by the natural values of the free parameters."""
    positions = parameter_positions(model, targets)
    return np.asarray(run(target_values, model, targets, values)) if positions is None else values[positions]


class Job:
    """A whole study, ready to be computed in chunks. The arguments are those of `jaxlife.simulate`.

    They are all checked here, so that a mistake is reported before any work is sent to a thread or a worker.
    """

    def __init__(
        self,
        family: Parametric,
        truth: Any,
        n: Any,
        scheme: Any,
        estimators: Any,
        targets: Any,
        known: Any,
        replicates: int,
        seed: int,
    ) -> None:
        first = (
            truth
            if isinstance(truth, Mapping)
            else next(iter(truth), None)
            if isinstance(truth, Sequence)
            else None
        )
        family.check_near(first if isinstance(first, Mapping) else {})
        estimable(family)
        if (
            not isinstance(estimators, Mapping)
            or not estimators
            or not all(isinstance(e, AnyEstimator) for e in estimators.values())
        ):
            raise TypeError(
                'estimators must be a dict such as {"MLE": jaxlife.Classical(), "TK": jaxlife.Bayes(...)}.'
            )
        self.family = family
        self.estimators = {str(name): estimator for name, estimator in estimators.items()}
        self.replicates, self.seed = check_count("replicates", replicates), check_count("seed", seed, 0)
        self.known: Sequence[str] = [known] if isinstance(known, str) else list(known)
        for name in self.known:
            if name not in family.all_bounds:
                raise FamilyError(f"In known: {unknown_parameter(family, name)}")
        truths = [
            self._checked_truth(values) for values in _listed("truth", truth, isinstance(truth, Mapping))
        ]
        for values in truths:
            self.family = suited_to(self.family, self.family.fixed | values)
        for values in truths:
            self.family.as_model().checks.warn_at(self.family.fixed | values)  # the samples are drawn there
        self.targets = as_targets(self._estimated(truths[0]), targets)
        if not self.targets:
            raise ValueError("targets is empty: leave it out to estimate the parameters.")
        sizes, schemes = (
            _listed("n", n, isinstance(n, Mapping | str)),
            _listed("scheme", as_schemes(scheme), False),
        )
        outcomes = (
            len(truths) * len(sizes) * len(schemes) * self.replicates * len(self.targets) * len(self.series)
        )
        check_memory(outcomes * _BYTES_PER_OUTCOME, f"The results of {self.replicates:,} replicates")
        for size in (size for size in sizes if isinstance(size, numbers.Real)):
            check_memory(float(size) * PILOT * _BYTES_PER_UNIT, f"Samples of {float(size):,.0f} units")
        self.cells = [self._cell(*settings) for settings in itertools.product(truths, sizes, schemes)]
        self._pilots: Once[Pilot] = Once()

    def _checked_truth(self, truth: Any) -> dict[str, float]:
        if not isinstance(truth, Mapping):
            raise TypeError(
                f"truth must be a dict of values for {listing(self.family.parameters)}, or a list of them."
            )
        free = {name: value for name, value in truth.items() if self.family.fixed.get(name) != value}
        params = self.family.fixed | all_values(self.family, free)
        return {name: params[name] for name in self.family.all_bounds if name in truth}

    def _estimated(self, truth: dict[str, float]) -> BaseModel:
        """Return the model that the estimators fit, in which the known parameters are fixed at their true values."""
        return estimable(
            self.family.fix(**{name: truth[name] for name in self.known if name in self.family.parameters})
        )

    def _posterior(
        self, estimator: Bayes, experiment: Experiment, model: BaseModel, params: dict[str, float]
    ) -> LogPosterior:
        priors = estimator.priors(dict(params)) if callable(estimator.priors) else estimator.priors
        if isinstance(priors, WeakPrior):  # one prior serves a cell, and is scaled to its first sample
            priors = priors.for_data(model, experiment.data_of(take(experiment.rows(0, 1), 0)))
        return posterior_for(estimator.record, model, priors)

    def _cell(self, truth: dict[str, float], n: Any, scheme: Scheme) -> Cell:
        params = self.family.fixed | truth
        experiment = sampler_of(self._estimated(truth)).experiment(params, n, scheme, self.seed)
        model, posteriors, starts = experiment.estimating_model(), {}, {}
        for name, estimator in self.estimators.items():
            if isinstance(estimator, Bayes):
                posteriors[name] = self._posterior(estimator, experiment, model, params)
            elif isinstance(estimator, Estimator):
                check_function(estimator, experiment, model, labels_of(self.targets))
            else:
                objective = objective_for(
                    model, estimator.method
                )  # raises if the method does not suit the model
                if (start := truth if estimator.start == "truth" else estimator.start) is not None:
                    free = {
                        key: value for key, value in dict(start).items() if key not in model.declared.fixed
                    }
                    starts[name] = start_point(objective, free)
        for target in self.targets:
            target.warn_at(model, params)
        true_values = values_at(model, self.targets, np.array([truth[name] for name in model.parameters]))
        for label, value in zip(labels_of(self.targets), true_values, strict=True):
            if not np.isfinite(value):
                raise ValueError(
                    f"The target {label} is {value} at the truth {truth}, so it has no bias or MSE."
                )
        return Cell(truth, experiment, model, posteriors, true_values, starts)

    @property
    def series(self) -> list[tuple[str, str]]:
        """The name of the estimator and of the loss for each position on the last axis of `Outcomes`."""
        return [
            (name, loss) for name, estimator in self.estimators.items() for loss in loss_labels(estimator)
        ]

    def default_chunk_size(self) -> int:
        """Return a size large enough to hide the cost of a call, and small enough to share out and fit in memory."""
        device, n = devices.current(), max(cell.experiment.n for cell in self.cells)
        if device.is_accelerator:
            size = device.width(n)
        else:
            size = min(
                _MOST_REPLICATES,
                _MULTIPLE * math.ceil(self.replicates / (_LEAST_CHUNKS * _MULTIPLE)),
                max(1, _MOST_UNITS // n),
            )
        for estimator in self.estimators.values():
            if isinstance(estimator, Bayes):
                size = min(
                    size, estimator.record.samples_at_once(len(self.cells[0].model.parameters)) or size
                )
            elif estimator.interval in ("profile", *BOOTSTRAPS):
                size = min(size, _BOOTSTRAP_CHUNK if estimator.interval in BOOTSTRAPS else _SLOW_CHUNK)
        return size

    def chunks(self, size: int) -> list[Chunk]:
        """Split the study into chunks of this size. Cells take turns, so that threads do not all wait for one pilot."""
        starts = range(0, self.replicates, size)
        return [
            Chunk(cell, start, min(start + size, self.replicates))
            for start in starts
            for cell in range(len(self.cells))
        ]

    @in_float64
    def compute(self, chunk: Chunk) -> Outcomes:
        """Draw the samples of one chunk, and return the outcomes of every estimator on them."""
        reuse_freed_memory()
        cell = self.cells[chunk.cell]

        def pilot(key: Any, objective: Objective) -> Pilot:
            # Always the cell's first samples, so that the answer does not depend on the chunk.
            return self._pilots.get(
                (chunk.cell, key),
                lambda: run_pilot(Problems.batch(objective, cell.experiment.rows(0, PILOT))),
            )

        span = chunk.start, chunk.stop
        batch = Batch(
            cell.model,
            self.targets,
            cell.experiment.rows(*span),
            cell.experiment.seeds(*span),
            pilot,
            cell.experiment,
        )

        def outcomes(name: str, estimator: AnyEstimator) -> Outcomes:
            if isinstance(estimator, Bayes):
                return bayes_outcomes(estimator, cell.posteriors[name], batch)
            if isinstance(estimator, Estimator):
                return users_outcomes(estimator, batch)
            return classical_outcomes(estimator, batch, cell.starts.get(name))

        return concatenate([outcomes(*each) for each in self.estimators.items()], axis=2)
