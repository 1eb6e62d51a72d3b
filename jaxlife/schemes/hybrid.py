"""The generalised, unified and progressive hybrid schemes, and binomial removals.

Each is a `Staged` test, so it states only its rules for the stop and for withdrawals. X[i] is the time of the i-th
failure, counted from 1. Names differ among papers, and docs/schemes.md lists the other ones.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.core.status import DataError
from jaxlife.lifetimes.data import counts_of
from jaxlife.lifetimes.sampling.unit_rows import RIGHT_CENSORED
from jaxlife.numerics.arrays import Array, HostArray, Numeric
from jaxlife.numerics.transforms import Bounds
from jaxlife.schemes.arguments import check_arguments
from jaxlife.schemes.staged import Staged
from jaxlife.schemes.standard import Planned


class _Counted(Staged):
    """The base of a staged test that aims for a number of `failures`, which must not exceed n."""

    failures: int

    def __post_init__(self) -> None:
        check_arguments(self)

    def check_design(self, n: int, support: Bounds) -> None:
        super().check_design(n, support)
        if self.failures > n:
            raise ValueError(f"{self!r} waits for {self.failures} failures, but n is {n}.")


@dataclass(frozen=True, repr=False)
class GeneralisedHybridI(_Counted):
    """The test ends at max(X[minimum], min(X[failures], time))."""

    minimum: int
    failures: int
    time: float

    KINDS = RIGHT_CENSORED
    TRACED = TIMES = ("time",)

    def stop(self, failures: Array) -> Numeric:
        return jnp.clip(self.time, failures[self.minimum - 1], failures[-1])

    def most_failures(self, n: int) -> int:
        return self.failures


@dataclass(frozen=True, repr=False)
class GeneralisedHybridII(_Counted):
    """The test ends at min(max(X[failures], time), limit)."""

    failures: int
    time: float
    limit: float

    KINDS = RIGHT_CENSORED
    TRACED = TIMES = ("time", "limit")

    def stop(self, failures: Array) -> Numeric:
        return jnp.clip(failures[self.failures - 1], self.time, self.limit)


@dataclass(frozen=True, repr=False)
class UnifiedHybrid(_Counted):
    """The test ends at max(X[minimum], min(max(X[failures], time), limit))."""

    minimum: int
    failures: int
    time: float
    limit: float

    KINDS = RIGHT_CENSORED
    TRACED = TIMES = ("time", "limit")

    def stop(self, failures: Array) -> Numeric:
        return jnp.maximum(
            failures[self.minimum - 1], jnp.clip(failures[self.failures - 1], self.time, self.limit)
        )


@dataclass(frozen=True, repr=False)
class ProgressiveHybridI(Planned):
    """As `Progressive`, but it ends at `time` if the last failure has not come by then."""

    time: float

    KINDS = RIGHT_CENSORED
    TRACED = ("removed", "time")
    TIMES = ("time",)

    def stop(self, failures: Array) -> Numeric:
        return jnp.minimum(failures[-1], self.time)


@dataclass(frozen=True, repr=False)
class ProgressiveHybridII(Planned):
    """As `Progressive`, but if the last failure comes before `time`, its survivors are watched until then."""

    time: float

    KINDS = RIGHT_CENSORED
    TRACED = ("removed", "time")
    TIMES = ("time",)

    def stop(self, failures: Array) -> Numeric:
        return jnp.maximum(failures[len(self.removed) - 1], self.time)

    def most_failures(self, n: int) -> int:
        return n


@dataclass(frozen=True, repr=False)
class GeneralisedProgressiveHybrid(Planned):
    """As `ProgressiveHybridI`, but it goes on, withdrawals and all, until it has a `minimum` of failures."""

    minimum: int
    time: float

    KINDS = RIGHT_CENSORED
    TRACED = ("removed", "time")
    TIMES = ("time",)

    def stop(self, failures: Array) -> Numeric:
        return jnp.clip(self.time, failures[self.minimum - 1], failures[-1])


@dataclass(frozen=True, repr=False)
class GeneralisedProgressiveHybridII(Planned):
    """As `ProgressiveHybridII`, but it ends at `limit` if the last planned failure has not come by then.

    With m entries in `removed`, the test ends at max(time, min(X[m], limit)).
    """

    time: float
    limit: float

    KINDS = RIGHT_CENSORED
    TRACED = ("removed", "time", "limit")
    TIMES = ("time", "limit")

    def stop(self, failures: Array) -> Numeric:
        return jnp.clip(failures[len(self.removed) - 1], self.time, self.limit)

    def most_failures(self, n: int) -> int:
        return n


@dataclass(frozen=True, repr=False)
class UnifiedProgressiveHybrid(Planned):
    """As `GeneralisedProgressiveHybridII`, but it goes on past `limit` until it has a `minimum` of failures.

    With m entries in `removed`, the test ends at max(X[minimum], min(max(X[m], time), limit)).
    """

    minimum: int
    time: float
    limit: float

    KINDS = RIGHT_CENSORED
    TRACED = ("removed", "time", "limit")
    TIMES = ("time", "limit")

    def stop(self, failures: Array) -> Numeric:
        planned = jnp.clip(failures[len(self.removed) - 1], self.time, self.limit)
        return jnp.maximum(failures[self.minimum - 1], planned)

    def most_failures(self, n: int) -> int:
        return n


@dataclass(frozen=True, repr=False)
class ImprovedAdaptive(Planned):
    """As `AdaptiveProgressive`, but it ends at `limit` if the last failure has not come by then."""

    time: float
    limit: float

    KINDS = RIGHT_CENSORED
    TRACED = ("removed", "time", "limit")
    TIMES = ("time", "limit")

    @property
    def withdraws_until(self) -> float:
        return self.time

    def stop(self, failures: Array) -> Numeric:
        return jnp.minimum(failures[-1], self.limit)


@dataclass(frozen=True, repr=False)
class BinomialRemovals(_Counted):
    """At each failure, every unit that the test can spare leaves with this `probability`. It ends at `failures`."""

    failures: int
    probability: float

    KINDS = RIGHT_CENSORED
    TRACED = ("probability",)
    FOLLOWS_FROM_FAILURES = False

    def withdrawals(self, n: int, key: Array) -> Array:
        """Draw the numbers withdrawn at each failure but the last.

        Each of the n - `failures` spare units leaves at the first success of its own Bernoulli trials. That time is
        geometric, so one uniform number for each unit decides it.
        """
        chances = jax.random.uniform(key, (n - self.failures, 1))
        return jnp.diff(jnp.sum(chances >= (1 - self.probability) ** np.arange(self.failures), axis=0))

    def stop(self, failures: Array) -> Numeric:
        return failures[-1]

    def most_failures(self, n: int) -> int:
        return self.failures

    def entered(self, observed: Any, n: int | None, removed: Any) -> Any:
        if removed is None:
            raise DataError(
                f"{self!r} leaves the withdrawals to chance. Give them as removed, one for each failure."
            )
        total = self.failures + int(counts_of("removed", removed, self.failures).sum())
        if n not in (None, total):
            raise DataError(f"The failures and removed account for {total} units, but n is {n}.")
        return super().entered(observed, total, removed)

    def withdrawn_in(self, n: int, removed: Any) -> HostArray:
        return np.asarray(removed, float)
