"""The built-in censoring schemes.

`censor` runs the test on any n lifetimes. `draw_rows` is the quick way for units that are all alike.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.core.status import check_count
from jaxlife.lifetimes.distribution import Distribution
from jaxlife.lifetimes.evaluation import standard_levels
from jaxlife.lifetimes.law import over
from jaxlife.lifetimes.rows import Block, Rows, TiedRows
from jaxlife.lifetimes.scheme import Kinds, Scheme, TimeAt
from jaxlife.numerics.arrays import Array, Numeric
from jaxlife.numerics.coordinates import Bounds

Seen = tuple[Array, Array]  # lower and upper
_ROUNDING = 1e-9  # so that a product meant to end in .5 rounds up


def _set(scheme: Scheme, name: str, value: Any) -> None:
    object.__setattr__(scheme, name, value)


def _positive_time(time: Any) -> float:
    if np.ndim(time) or not 0 < float(time) < math.inf:
        raise ValueError(f"A scheme's time must be one positive, finite number, not {time!r}.")
    return float(time)


def _single(time: Numeric, weight: Numeric) -> Block:
    return Block(jnp.asarray(time, float).reshape(1), jnp.asarray(weight, float).reshape(1))


def _stopped(times: Array, stop: Numeric, n: int) -> Rows:
    """A test of n units that ends at `stop`."""
    failed = times <= stop
    return Rows(Block(jnp.minimum(times, stop), failed.astype(float)), _single(stop, n - failed.sum()))


def _seen_until(times: Array, stop: Numeric) -> Seen:
    return jnp.minimum(times, stop), jnp.where(times <= stop, times, jnp.inf)


def _failure(times: Array, rank: int) -> Array:
    return jnp.sort(times)[rank - 1]


def _withdrawn_at(times: Array, key: Array, removed: Array, until: Numeric) -> Array:
    """When each unit leaves a progressive test. Units queue in a random order, and its head is withdrawn."""
    order = jax.random.permutation(key, len(times))
    queue = times[order]

    def at_failure(leaves: jax.Array, planned: Array) -> tuple[jax.Array, None]:
        staying = jnp.where(leaves == jnp.inf, queue, jnp.inf)
        first, now = jnp.argmin(staying), jnp.min(staying)  # inf, once only those are left that never fail
        leaves = leaves.at[first].min(now)
        count = jnp.where((now <= until) | (planned == jnp.inf), planned, 0)
        return jnp.where((leaves == jnp.inf) & (jnp.cumsum(leaves == jnp.inf) <= count), now, leaves), None

    all_at_last = jnp.append(jnp.asarray(removed, float)[:-1], jnp.inf)
    leaves = jax.lax.scan(at_failure, jnp.full(len(times), jnp.inf), all_at_last)[0]
    return jnp.zeros_like(leaves).at[order].set(leaves)


def _ordered(key: Array, time_at: TimeAt, at_risk: Array) -> Array:
    """Successive failure times among `at_risk` units, from exponential spacings: no sorting needed."""
    return time_at(jnp.log(jnp.cumsum(jnp.exp(standard_levels(key, at_risk.shape)) / at_risk)))


@dataclass(frozen=True, repr=False)
class _Timed(Scheme):
    time: float

    def __post_init__(self) -> None:
        _set(self, "time", _positive_time(self.time))


class TypeI(_Timed):
    """The test ends at `time`."""

    def censor(self, times: Array, key: Array) -> Seen:
        return _seen_until(times, self.time)

    def draw_rows(self, key: Array, time_at: TimeAt, n: int, support: Bounds) -> Rows:
        return _stopped(time_at(standard_levels(key, (n,))), self.time, n)


class LeftCensoring(_Timed):
    """Failures before `time`, a detection limit, are only counted."""

    KINDS: ClassVar[Kinds] = ("exact", "left")

    def censor(self, times: Array, key: Array) -> Seen:
        return jnp.where(times > self.time, times, 0.0), jnp.maximum(times, self.time)

    def draw_rows(self, key: Array, time_at: TimeAt, n: int, support: Bounds) -> Rows:
        times = time_at(standard_levels(key, (n,)))
        seen = times > self.time
        return Rows(
            Block(jnp.maximum(times, self.time), seen.astype(float)), left=_single(self.time, n - seen.sum())
        )


@dataclass(frozen=True, repr=False)
class TypeII(Scheme):
    """The test ends at a number of `failures`, or when a `fraction` of n, rounded, has failed."""

    failures: int | None = None
    fraction: float | None = None

    def __post_init__(self) -> None:
        if (self.failures is None) == (self.fraction is None):
            raise ValueError("TypeII needs either failures or fraction, and not both.")
        if isinstance(self.failures, float) and 0 < self.failures < 1:
            raise ValueError(
                f"failures is a whole number. For a share, write TypeII(fraction={self.failures})."
            )
        if self.fraction is None:
            _set(self, "failures", check_count("failures", self.failures))
        elif not 0 < self.fraction <= 1:
            raise ValueError(f"fraction must lie in (0, 1], not {self.fraction!r}.")

    def _failures(self, n: int) -> int:
        return self.failures or math.floor((self.fraction or 1.0) * n + 0.5 + _ROUNDING)

    def check_design(self, n: int, support: Bounds) -> None:
        if not 1 <= self._failures(n) <= n:
            raise ValueError(f"{self!r} waits for {self._failures(n)} failures, but n is {n}.")

    def censor(self, times: Array, key: Array) -> Seen:
        return _seen_until(times, _failure(times, self._failures(len(times))))

    def draw_rows(self, key: Array, time_at: TimeAt, n: int, support: Bounds) -> Rows:
        m = self._failures(n)
        times = _ordered(key, time_at, n - np.arange(m))
        return Rows(Block(times, jnp.ones(m)), _single(times[-1], n - m))


@dataclass(frozen=True, repr=False)
class _Hybrid(Scheme):
    failures: int
    time: float

    def __post_init__(self) -> None:
        _set(self, "failures", check_count("failures", self.failures))
        _set(self, "time", _positive_time(self.time))

    def check_design(self, n: int, support: Bounds) -> None:
        super().check_design(n, support)
        TypeII(self.failures).check_design(n, support)


class HybridTypeI(_Hybrid):
    """The test ends at a number of `failures` or at `time`, whichever comes first."""

    def censor(self, times: Array, key: Array) -> Seen:
        return _seen_until(times, jnp.minimum(_failure(times, self.failures), self.time))

    def draw_rows(self, key: Array, time_at: TimeAt, n: int, support: Bounds) -> Rows:
        times = _ordered(key, time_at, n - np.arange(self.failures))
        return _stopped(times, jnp.minimum(times[-1], self.time), n)


class HybridTypeII(_Hybrid):
    """The test ends at a number of `failures` or at `time`, whichever comes last."""

    def censor(self, times: Array, key: Array) -> Seen:
        return _seen_until(times, jnp.maximum(_failure(times, self.failures), self.time))

    def draw_rows(self, key: Array, time_at: TimeAt, n: int, support: Bounds) -> Rows:
        times = _ordered(key, time_at, n - np.arange(n))
        return _stopped(times, jnp.maximum(times[self.failures - 1], self.time), n)


@dataclass(frozen=True, repr=False)
class Progressive(Scheme):
    """Progressive Type-II: `removed[i]` survivors are withdrawn at the i-th failure."""

    removed: Sequence[int]

    def __post_init__(self) -> None:
        _set(self, "removed", tuple(check_count("Each of removed", r, 0) for r in np.ravel(self.removed)))

    def check_design(self, n: int, support: Bounds) -> None:
        super().check_design(n, support)
        if (needed := len(self.removed) + sum(self.removed)) != n:
            raise ValueError(f"{self!r} accounts for {needed} units (failures plus removed), but n is {n}.")

    def censor(self, times: Array, key: Array) -> Seen:
        until = getattr(self, "time", jnp.inf)
        return _seen_until(times, _withdrawn_at(times, key, jnp.asarray(self.removed), until))

    def draw_rows(self, key: Array, time_at: TimeAt, n: int, support: Bounds) -> Rows:
        return self._with_removals(key, time_at, n, jnp.asarray(self.removed, dtype=float))

    @staticmethod
    def _with_removals(key: Array, time_at: TimeAt, n: int, removed: Array) -> Rows:
        times = _ordered(key, time_at, n - (jnp.cumsum(removed + 1) - removed - 1))
        return TiedRows(Block(times, jnp.ones_like(times)), Block(times, removed))


@dataclass(frozen=True, repr=False)
class AdaptiveProgressive(Progressive):
    """As `Progressive` until `time`; after it nobody is withdrawn until the last failure."""

    time: float

    def __post_init__(self) -> None:
        super().__post_init__()
        _set(self, "time", _positive_time(self.time))

    def draw_rows(self, key: Array, time_at: TimeAt, n: int, support: Bounds) -> Rows:
        # With the same key both runs agree up to the first failure after `time`.
        planned: Any = super().draw_rows(key, time_at, n, support).right
        early = jnp.where(planned.time <= self.time, planned.weight, 0.0)[:-1]
        return self._with_removals(
            key, time_at, n, jnp.append(early, jnp.sum(jnp.asarray(self.removed)) - early.sum())
        )


@dataclass(frozen=True, repr=False)
class RandomCensoring(Scheme):
    """Each unit is censored at its own independent time from `distribution`."""

    distribution: Distribution

    def __post_init__(self) -> None:
        if not isinstance(self.distribution, Distribution):
            raise TypeError(
                "RandomCensoring needs a distribution, such as jaxlife.families.exponential(rate=0.1)."
            )

    def censor(self, times: Array, key: Array) -> Seen:
        law, levels = self.distribution.law, standard_levels(key, times.shape)
        return _seen_until(times, over(law.time_at, levels, self.distribution.params))

    def draw_rows(self, key: Array, time_at: TimeAt, n: int, support: Bounds) -> Rows:
        lifetimes, others = standard_levels(key, (2, n))
        times = time_at(lifetimes)
        ends = over(self.distribution.law.time_at, others, self.distribution.params)
        seen = jnp.where(ends > support[0], jnp.minimum(times, ends), times)
        censored = (ends < times) & (ends > support[0])
        return TiedRows(Block(seen, (times <= ends).astype(float)), Block(seen, censored.astype(float)))


@dataclass(frozen=True, repr=False)
class Inspection(Scheme):
    """Units are looked at only at `times`; survivors of the last inspection are right-censored."""

    times: Sequence[float]

    KINDS: ClassVar[Kinds] = ("right", "left", "interval")

    def __post_init__(self) -> None:
        _set(self, "times", tuple(_positive_time(time) for time in np.ravel(self.times)))
        if not self.times or np.any(np.diff(self.times) <= 0):
            raise ValueError(
                f"Inspection times must rise, and there must be at least one: {list(self.times)}."
            )

    def censor(self, times: Array, key: Array) -> Seen:
        edges = jnp.concatenate([jnp.zeros(1), jnp.asarray(self.times), jnp.full(1, jnp.inf)])
        passed = jnp.sum(times[:, None] > edges[1:-1], axis=1)
        return edges[passed], edges[passed + 1]

    def draw_rows(self, key: Array, time_at: TimeAt, n: int, support: Bounds) -> Rows:
        at = jnp.asarray(self.times)
        failed = jnp.sum(time_at(standard_levels(key, (n,)))[:, None] <= at, axis=0).astype(float)
        between = Block(at[:-1], jnp.diff(failed), at[1:]) if len(at) > 1 else None
        return Rows(right=_single(at[-1], n - failed[-1]), left=_single(at[0], failed[0]), interval=between)
