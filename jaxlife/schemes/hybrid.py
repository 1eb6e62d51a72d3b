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
    """Generalised Type-I hybrid censoring, which guarantees a minimum of failures.

    With X[i] the time of the i-th failure, the test ends at max(X[minimum], min(X[failures], time)).

    Args:
        minimum: The number of failures that the test always waits for.
        failures: The planned number of failures.
        time: The planned duration of the test.

    Example:
        >>> import jaxlife as jl
        >>> life = jl.families.weibull(shape=2, scale=100)
        >>> jl.schemes.GeneralisedHybridI(5, 15, 80).sample(life, 20).kinds
        {'exact': 8, 'right': 12, 'left': 0, 'interval': 0}
    """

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
    """Generalised Type-II hybrid censoring, which guarantees that the test ends by a time limit.

    With X[i] the time of the i-th failure, the test ends at min(max(X[failures], time), limit).

    Args:
        failures: The planned number of failures.
        time: The planned duration of the test.
        limit: The time at which the test ends in any case. It is later than `time`.

    Example:
        >>> import jaxlife as jl
        >>> life = jl.families.weibull(shape=2, scale=100)
        >>> jl.schemes.GeneralisedHybridII(15, 80, 120).sample(life, 20).kinds
        {'exact': 13, 'right': 7, 'left': 0, 'interval': 0}
    """

    failures: int
    time: float
    limit: float

    KINDS = RIGHT_CENSORED
    TRACED = TIMES = ("time", "limit")

    def stop(self, failures: Array) -> Numeric:
        return jnp.clip(failures[self.failures - 1], self.time, self.limit)


@dataclass(frozen=True, repr=False)
class UnifiedHybrid(_Counted):
    """Unified hybrid censoring, which has both a minimum of failures and a time limit.

    With X[i] the time of the i-th failure, the test ends at max(X[minimum], min(max(X[failures], time), limit)).

    Args:
        minimum: The number of failures that the test always waits for.
        failures: The planned number of failures.
        time: The planned duration of the test.
        limit: The time by which the test ends, once it has the minimum of failures. It is later than `time`.

    Example:
        >>> import jaxlife as jl
        >>> life = jl.families.weibull(shape=2, scale=100)
        >>> jl.schemes.UnifiedHybrid(5, 15, 80, 120).sample(life, 20).kinds
        {'exact': 13, 'right': 7, 'left': 0, 'interval': 0}
    """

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
    """Type-I progressive hybrid censoring: the test ends at the last planned failure or at a time, whichever is first.

    Args:
        removed: The number of survivors to withdraw at each failure. It has an entry for each planned failure.
        time: The planned duration of the test.

    Example:
        >>> import jaxlife as jl
        >>> life = jl.families.weibull(shape=2, scale=100)
        >>> jl.schemes.ProgressiveHybridI([5, 0, 5, 0, 5], 50).sample(life, 20).kinds
        {'exact': 2, 'right': 18, 'left': 0, 'interval': 0}
    """

    time: float

    KINDS = RIGHT_CENSORED
    TRACED = ("removed", "time")
    TIMES = ("time",)

    def stop(self, failures: Array) -> Numeric:
        return jnp.minimum(failures[-1], self.time)


@dataclass(frozen=True, repr=False)
class ProgressiveHybridII(Planned):
    """Type-II progressive hybrid censoring: the test ends at the last planned failure or at a time, whichever is last.

    If the last planned failure comes before `time`, its survivors stay on test until then.

    Args:
        removed: The number of survivors to withdraw at each failure. It has an entry for each planned failure.
        time: The planned duration of the test.

    Example:
        >>> import jaxlife as jl
        >>> life = jl.families.weibull(shape=2, scale=100)
        >>> jl.schemes.ProgressiveHybridII([5, 0, 5, 0, 5], 100).sample(life, 20).kinds
        {'exact': 6, 'right': 14, 'left': 0, 'interval': 0}
    """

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
    """Generalised progressive hybrid censoring, which guarantees a minimum of failures.

    It is `ProgressiveHybridI`, except that the test and its withdrawals go on past `time` until the minimum is reached.

    Args:
        removed: The number of survivors to withdraw at each failure. It has an entry for each planned failure.
        minimum: The number of failures that the test always waits for.
        time: The planned duration of the test.

    Example:
        >>> import jaxlife as jl
        >>> life = jl.families.weibull(shape=2, scale=100)
        >>> jl.schemes.GeneralisedProgressiveHybrid([5, 0, 5, 0, 5], 3, 30).sample(life, 20).kinds
        {'exact': 3, 'right': 17, 'left': 0, 'interval': 0}
    """

    minimum: int
    time: float

    KINDS = RIGHT_CENSORED
    TRACED = ("removed", "time")
    TIMES = ("time",)

    def stop(self, failures: Array) -> Numeric:
        return jnp.clip(self.time, failures[self.minimum - 1], failures[-1])


@dataclass(frozen=True, repr=False)
class GeneralisedProgressiveHybridII(Planned):
    """Generalised Type-II progressive hybrid censoring, which guarantees that the test ends by a time limit.

    With X[m] the time of the last planned failure, the test ends at max(time, min(X[m], limit)).

    Args:
        removed: The number of survivors to withdraw at each failure. It has an entry for each planned failure.
        time: The planned duration of the test.
        limit: The time at which the test ends in any case. It is later than `time`.

    Example:
        >>> import jaxlife as jl
        >>> life = jl.families.weibull(shape=2, scale=100)
        >>> jl.schemes.GeneralisedProgressiveHybridII([5, 0, 5, 0, 5], 30, 60).sample(life, 20).kinds
        {'exact': 3, 'right': 17, 'left': 0, 'interval': 0}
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
    """Unified progressive hybrid censoring, which has both a minimum of failures and a time limit.

    With X[i] the time of the i-th failure, and m planned failures, the test ends at max(X[minimum], min(max(X[m],
    time), limit)).

    Args:
        removed: The number of survivors to withdraw at each failure. It has an entry for each planned failure.
        minimum: The number of failures that the test always waits for.
        time: The planned duration of the test.
        limit: The time by which the test ends, once it has the minimum of failures. It is later than `time`.

    Example:
        >>> import jaxlife as jl
        >>> life = jl.families.weibull(shape=2, scale=100)
        >>> jl.schemes.UnifiedProgressiveHybrid([5, 0, 5, 0, 5], 3, 30, 60).sample(life, 20).kinds
        {'exact': 3, 'right': 17, 'left': 0, 'interval': 0}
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
    """Improved adaptive progressive censoring, which is `AdaptiveProgressive` with a time limit.

    Args:
        removed: The number of survivors to withdraw at each failure. It has an entry for each planned failure.
        time: The time after which no more units are withdrawn.
        limit: The time at which the test ends in any case. It is later than `time`.

    Example:
        >>> import jaxlife as jl
        >>> life = jl.families.weibull(shape=2, scale=100)
        >>> jl.schemes.ImprovedAdaptive([5, 0, 5, 0, 5], 30, 60).sample(life, 20).kinds
        {'exact': 3, 'right': 17, 'left': 0, 'interval': 0}
    """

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
    """Progressive Type-II censoring with random, binomial numbers of withdrawals.

    Enough units are always kept on test to reach the last failure.

    Args:
        failures: The number of failures at which the test ends.
        probability: The chance with which each unit that the test can spare is withdrawn at each failure.

    Example:
        >>> import jaxlife as jl
        >>> life = jl.families.weibull(shape=2, scale=100)
        >>> jl.schemes.BinomialRemovals(10, 0.2).sample(life, 20).kinds
        {'exact': 10, 'right': 10, 'left': 0, 'interval': 0}
    """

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
