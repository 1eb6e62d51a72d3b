"""The random samples of one cell of a study."""

import hashlib
import json
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jaxlife.core.model import AnyRows, BaseModel
from jaxlife.numerics.arrays import Array, HostArray, Params, take, typed_key
from jaxlife.numerics.runtime.batching import run

SAME_SHARE = 1e-8  # relative: how far a checksum or a probe may move between machines and versions


def key_of(seed: Any) -> HostArray:
    """As `Experiment.key`, from one integer or several."""
    return np.random.SeedSequence(seed).generate_state(2)


def replicate_key(cell_key: Array, index: Array) -> Array:
    """In a kernel, from `Experiment.key`."""
    return jax.random.fold_in(typed_key(cell_key), index)


def _loglik(model: BaseModel, params: Params, rows: AnyRows) -> Array:
    return model.loglik(params, rows)


@dataclass(frozen=True)
class Experiment(ABC):
    """A replicate depends only on the seed, the cell's own settings and its index."""

    model: BaseModel
    params: dict[str, float]  # the truth, with all the parameters
    n: int
    scheme: Any
    seed: int

    @property
    def sizes(self) -> dict[str, int]:
        """Of each sample, if they were given one by one. Then n is their sum."""
        return {}

    @property
    def key(self) -> HostArray:
        identity = json.dumps(
            [self.seed, sorted(self.params.items()), self.sizes or self.n, repr(self.scheme)]
        )
        return np.frombuffer(hashlib.sha256(identity.encode()).digest()[:8], "<u4")

    def seeds(self, start: int, stop: int) -> HostArray:
        """A row of integers for each replicate, to seed an estimator's own randomness."""
        return np.column_stack([np.tile(self.key, (stop - start, 1)), np.arange(start, stop)])

    @abstractmethod
    def rows(self, start: int, stop: int) -> AnyRows:
        """These replicates, as a batch."""

    def rows_at(self, params: Params, keys: HostArray, count: int) -> AnyRows | None:
        """`count` samples at each of many values of the parameters, as one batch; None if it has no quick way."""
        return None

    @abstractmethod
    def data_of(self, rows: AnyRows) -> Any:
        """One sample of such a batch, as a user would give it."""

    @abstractmethod
    def estimating_model(self) -> BaseModel:
        """The model as estimators get it: adapted to the first samples, and never to the truth.

        It warns if those samples show that the study cannot work as meant.
        """

    # Code cannot be compared, so stored studies know it by the numbers that it gives.

    @abstractmethod
    def checksum(self) -> float:
        """A number that changes with the sampler, the scheme or the random generator."""

    def probes(self, params: Params) -> HostArray:
        """Numbers that change with the log-likelihood's formula."""
        return np.asarray(run(_loglik, self.model, dict(params), take(self.rows(0, 1), 0)))
