"""Random data sets from a model, for Monte Carlo studies, the bootstrap and posterior predictive checks.

A seed must give the same samples in every release, so the way in which random keys are derived here never changes.
"""

import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple

import jax
import numpy as np

from jaxlife.core.protocol.likelihood import AnyRows, Likelihood, M, ModelPart
from jaxlife.core.status import NotAvailableError
from jaxlife.numerics.arrays import Array, HostArray, Params, take, typed_key
from jaxlife.numerics.runtime.batching import run

# The relative amount by which a checksum or a probe may differ between machines and versions.
SAME_SHARE = 1e-8
CHECKSUM_SAMPLES = 4  # the replicates that a checksum covers, which is a part of the stored format
_UNITS_AT_ONCE = 1 << 20  # the most units that a bootstrap draws at once, which bounds its memory


def key_of(seed: Any) -> HostArray:
    """Return a random key in the form of `Experiment.key`, from one integer or several."""
    return np.random.SeedSequence(seed).generate_state(2)


def replicate_key(cell_key: Array, index: Array) -> Array:
    """Return the JAX key of the replicate with this index, from `Experiment.key`. Call it inside a kernel."""
    return jax.random.fold_in(typed_key(cell_key), index)


def slabs_of(replicates: int, n: int) -> list[tuple[int, int]]:
    """Split samples of size n into ranges (start, stop) that are each small enough to draw at once."""
    step = max(1, _UNITS_AT_ONCE // n)
    return [(start, min(start + step, replicates)) for start in range(0, replicates, step)]


def _loglik(model: Likelihood, params: Params, rows: AnyRows) -> Array:
    return model.loglik(params, rows)


@dataclass(frozen=True)
class Experiment(ABC, Generic[M]):
    """The random samples of one cell of a study: a model, its true parameters, a sample size and a scheme.

    A replicate depends only on the seed, these settings and its own index. So it is the same in whichever chunk or
    process it is drawn, and `Study.data` can draw it again.
    """

    model: M
    params: dict[str, float]  # the true values of all the parameters, fixed ones included
    n: int
    scheme: Any
    seed: int

    @abstractmethod
    def rows(self, start: int, stop: int) -> AnyRows:
        """Draw the replicates from `start` up to `stop` as one batch, each from its own `replicate_key`."""

    @abstractmethod
    def data_of(self, rows: AnyRows) -> Any:
        """Return one sample of such a batch in the form in which a user would give it."""

    @property
    def sizes(self) -> dict[str, int]:
        """The size of each of several samples, if the user gave them one by one. Then n is their sum."""
        return {}

    @property
    def key(self) -> HostArray:
        """The cell's random key, which is a hash of the seed and the cell's settings."""
        identity = json.dumps(
            [self.seed, sorted(self.params.items()), self.sizes or self.n, repr(self.scheme)]
        )
        return np.frombuffer(hashlib.sha256(identity.encode()).digest()[:8], "<u4")

    def seeds(self, start: int, stop: int) -> HostArray:
        """Return a row of integers for each replicate, to seed an estimator's own randomness."""
        return np.column_stack([np.tile(self.key, (stop - start, 1)), np.arange(start, stop)])

    def samples(self, count: int) -> Iterator[Any]:
        """Yield the first `count` replicates as data sets."""
        for start, stop in slabs_of(count, self.n):
            rows = self.rows(start, stop)
            yield from (self.data_of(take(rows, i)) for i in range(stop - start))

    def rows_at(self, params: Params, keys: HostArray, count: int) -> AnyRows | None:
        """Draw `count` samples at each of many parameter values as one batch, for the bootstrap within a study.

        Return None if there is no batched way, and each replicate is then resampled by itself.
        """
        return None

    def estimating_model(self) -> M:
        """Return the model that estimators get. It may be scaled to the first samples, but never to the truth."""
        return self.model

    # A file cannot store code. It stores the numbers below, and a change in them shows that the code has changed.

    def checksum(self) -> float:
        """Return a number that changes with the sampler, the scheme or JAX's random generator."""
        leaves = jax.tree.leaves(self.rows(0, CHECKSUM_SAMPLES))
        return float(
            sum((k + 1) * np.sum(np.abs(leaf), where=np.isfinite(leaf)) for k, leaf in enumerate(leaves))
        )

    def probes(self, params: Params) -> HostArray:
        """Return numbers that change with the formula of the log-likelihood."""
        return np.asarray(run(_loglik, self.model, dict(params), take(self.rows(0, 1), 0)))


class Resamples(NamedTuple):
    """Data sets that are simulated like an observed one."""

    description: str  # of how they were observed, for a table's note
    samples: Iterator[Any]


class Sampler(ModelPart[M], ABC):
    """A model's way to draw data sets. A model whose data sets are fixed by their size needs only `experiment`."""

    @abstractmethod
    def experiment(self, params: dict[str, float], n: Any, scheme: Any, seed: int) -> Experiment[Any]:
        """Return the samples of one cell of a study. Raise an error if n or the scheme does not suit the model."""

    def resample(self, params: Params, data: Any, replicates: int, seed: int) -> Resamples:
        """Draw data sets at these parameter values that are observed as `data` were."""
        values = {name: float(value) for name, value in params.items()}
        experiment = self.experiment(values, self.model.units_in(data), None, seed)
        return Resamples("the model's own sampler", experiment.samples(replicates))

    def under(self, scheme: Any, data: Any) -> Any:
        """Return the data marked as coming from this life test, so that `resample` runs the test again."""
        raise NotAvailableError(f"A scheme censors lifetimes, and {self.model.name} draws its own data.")
