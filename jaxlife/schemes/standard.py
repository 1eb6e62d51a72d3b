"""The classical schemes: Type-I, Type-II, hybrid, progressive, left and random censoring.

Each has a `draw_rows` of its own, which draws only what is observed. A seed must keep giving the same samples, so the
way in which these use their random keys must not change.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np

from jaxlife.core.status import DataError
from jaxlife.lifetimes.data import Data, column_of, refuse
from jaxlife.lifetimes.distribution import Distribution
from jaxlife.lifetimes.law.evaluate import standard_levels
from jaxlife.lifetimes.law.law import over
from jaxlife.lifetimes.likelihood.blocks import Block, Rows, TiedRows, to_data
from jaxlife.lifetimes.sampling.scheme import NOT_A_SETTING, Scheme, TimeAt
from jaxlife.lifetimes.sampling.unit_rows import RIGHT_CENSORED
from jaxlife.numerics.arrays import Array, Numeric
from jaxlife.numerics.transforms import Bounds
from jaxlife.schemes.arguments import check_arguments, needed_n
from jaxlife.schemes.staged import Seen, Staged, at_risk_before, ordered, seen_until

_OF_PLANS = ("removed", "time", "limit", "minimum", "group")  # the arguments that `Planned` checks
_ROUNDING = 1e-9  # so that a product meant to end in .5 rounds up


def single(time: Numeric, weight: Numeric) -> Block:
    """Return a block of one row, which holds `weight` units at this time."""
    return Block(jnp.asarray(time, float).reshape(1), jnp.asarray(weight, float).reshape(1))


def _stopped(times: Array, stop: Numeric, n: int) -> Rows:
    """Return the rows of a test of n units that ends at `stop`. `times` must include all the failures up to then."""
    failed = times <= stop
    return Rows(Block(jnp.minimum(times, stop), failed.astype(float)), single(stop, n - failed.sum()))


@dataclass(frozen=True, repr=False)
class _Timed(Scheme):
    """The base of a scheme whose only argument is one `time`."""

    time: float

    IS_MIMICKED = True

    def __post_init__(self) -> None:
        check_arguments(self, "time")


class TypeI(_Timed, Staged):
    """Type-I censoring, in which the test ends at a fixed time.

    Args:
        time: The time at which the test ends.

    Example:
        >>> import jaxlife as jl
        >>> life = jl.families.weibull(shape=2, scale=100)
        >>> jl.schemes.TypeI(100).sample(life, 20).kinds
        {'exact': 12, 'right': 8, 'left': 0, 'interval': 0}
    """

    KINDS = RIGHT_CENSORED
    TRACED = TIMES = ("time",)

    def stop(self, failures: Array) -> Numeric:
        return self.time

    def is_shown_by(self, data: Data) -> bool:
        return data.kinds["right"] > 0

    def draw_rows(self, key: Array, time_at: TimeAt, n: int, support: Bounds) -> Rows:
        return _stopped(time_at(standard_levels(key, (n,))), self.time, n)


class LeftCensoring(_Timed):
    """Left censoring at a detection limit, below which failures are only counted.

    Args:
        time: The detection limit.

    Example:
        >>> import jaxlife as jl
        >>> life = jl.families.weibull(shape=2, scale=100)
        >>> jl.schemes.LeftCensoring(50).sample(life, 20).kinds
        {'exact': 17, 'right': 0, 'left': 3, 'interval': 0}
    """

    KINDS = ("exact", "left")
    TRACED = TIMES = ("time",)
    INSPECTIONS = "time"
    FOLLOWS_FROM_FAILURES = True

    def is_shown_by(self, data: Data) -> bool:
        return 0 < data.kinds["left"] < data.n

    def entered(self, observed: Any, n: int | None, removed: Any) -> Data:
        self.refuse_removed(removed)
        times, n = column_of("time", observed), needed_n(self, n)
        refuse(times < self.time, lambda i: f"{self!r} cannot see the time of a failure at {times[i]:g}.")
        if len(times) > n:
            raise DataError(f"There are {len(times)} failures, but n is {n}.")
        return to_data(
            Rows(
                Block(times, np.ones(len(times))),
                left=Block(np.array([self.time]), np.array([n - len(times)])),
            )
        )

    def censor(self, times: Array, key: Array) -> Seen:
        return jnp.where(times > self.time, times, 0.0), jnp.maximum(times, self.time)

    def draw_rows(self, key: Array, time_at: TimeAt, n: int, support: Bounds) -> Rows:
        times = time_at(standard_levels(key, (n,)))
        seen = times > self.time
        return Rows(
            Block(jnp.maximum(times, self.time), seen.astype(float)), left=single(self.time, n - seen.sum())
        )


@dataclass(frozen=True, repr=False)
class TypeII(Staged):
    """Type-II censoring, in which the test ends at a fixed number of failures. Give one of the two arguments.

    Args:
        failures: The number of failures.
        fraction: The share of the n units that fails, which suits a study of several sample sizes. The number is
            rounded.

    Example:
        >>> import jaxlife as jl
        >>> life = jl.families.weibull(shape=2, scale=100)
        >>> jl.schemes.TypeII(15).sample(life, 20).kinds
        {'exact': 15, 'right': 5, 'left': 0, 'interval': 0}
    """

    failures: int | None = None
    fraction: float | None = None

    KINDS = RIGHT_CENSORED
    TRACED = ()
    IS_MIMICKED = True

    def __post_init__(self) -> None:
        if (self.failures is None) == (self.fraction is None):
            raise ValueError("TypeII needs either failures or fraction, and not both.")
        if isinstance(self.failures, float) and 0 < self.failures < 1:
            raise ValueError(
                f"failures is a whole number. For a share, write TypeII(fraction={self.failures})."
            )
        if self.fraction is None:
            check_arguments(self, "failures")
        elif not 0 < self.fraction <= 1:
            raise ValueError(f"fraction must lie in (0, 1], not {self.fraction!r}.")

    def most_failures(self, n: int) -> int:
        return self.failures or math.floor((self.fraction or 1.0) * n + 0.5 + _ROUNDING)

    def check_design(self, n: int, support: Bounds) -> None:
        if not 1 <= self.most_failures(n) <= n:
            raise ValueError(f"{self!r} waits for {self.most_failures(n)} failures, but n is {n}.")

    def stop(self, failures: Array) -> Numeric:
        return failures[-1]

    def draw_rows(self, key: Array, time_at: TimeAt, n: int, support: Bounds) -> Rows:
        m = self.most_failures(n)
        times = ordered(key, time_at, n - np.arange(m))
        return Rows(Block(times, jnp.ones(m)), single(times[-1], n - m))


@dataclass(frozen=True, repr=False)
class _Hybrid(Staged):
    """The base of the two hybrid schemes, which end at a number of `failures` or at a `time`."""

    failures: int
    time: float

    def __post_init__(self) -> None:
        check_arguments(self, "failures", "time")

    def check_design(self, n: int, support: Bounds) -> None:
        super().check_design(n, support)
        TypeII(self.failures).check_design(n, support)


class HybridTypeI(_Hybrid):
    """Type-I hybrid censoring: the test ends at a number of failures or at a time, whichever comes first.

    Args:
        failures: The planned number of failures.
        time: The planned duration of the test.

    Example:
        >>> import jaxlife as jl
        >>> life = jl.families.weibull(shape=2, scale=100)
        >>> jl.schemes.HybridTypeI(15, 80).sample(life, 20).kinds
        {'exact': 8, 'right': 12, 'left': 0, 'interval': 0}
    """

    KINDS = RIGHT_CENSORED
    TRACED = TIMES = ("time",)

    def stop(self, failures: Array) -> Numeric:
        return jnp.minimum(failures[self.failures - 1], self.time)

    def most_failures(self, n: int) -> int:
        return self.failures

    def draw_rows(self, key: Array, time_at: TimeAt, n: int, support: Bounds) -> Rows:
        times = ordered(key, time_at, n - np.arange(self.failures))
        return _stopped(times, jnp.minimum(times[-1], self.time), n)


class HybridTypeII(_Hybrid):
    """Type-II hybrid censoring: the test ends at a number of failures or at a time, whichever comes last.

    Args:
        failures: The planned number of failures.
        time: The planned duration of the test.

    Example:
        >>> import jaxlife as jl
        >>> life = jl.families.weibull(shape=2, scale=100)
        >>> jl.schemes.HybridTypeII(15, 80).sample(life, 20).kinds
        {'exact': 15, 'right': 5, 'left': 0, 'interval': 0}
    """

    KINDS = RIGHT_CENSORED
    TRACED = TIMES = ("time",)

    def stop(self, failures: Array) -> Numeric:
        return jnp.maximum(failures[self.failures - 1], self.time)

    def draw_rows(self, key: Array, time_at: TimeAt, n: int, support: Bounds) -> Rows:
        times = ordered(key, time_at, n - np.arange(n))
        return _stopped(times, jnp.maximum(times[self.failures - 1], self.time), n)


@dataclass(frozen=True, repr=False)
class Planned(Staged):
    """The base of the progressive schemes, which withdraw `removed[i]` survivors at the i-th failure.

    The last entry of `removed` only helps to decide n, since all the units that are left leave at the stop.
    """

    removed: Sequence[int]

    def __post_init__(self) -> None:
        check_arguments(self, *(each.name for each in fields(self) if each.name in _OF_PLANS))
        if not self.removed:
            raise ValueError("removed is empty: it needs a number for each failure.")

    def units(self) -> int:
        return len(self.removed) + sum(self.removed)

    def withdrawals(self, n: int, key: Array) -> Array:
        return jnp.asarray(self.removed).at[-1].set(0)

    def most_failures(self, n: int) -> int:
        return len(self.removed)

    def check_design(self, n: int, support: Bounds) -> None:
        super().check_design(n, support)
        if (needed := self.units()) != n:
            raise ValueError(f"{self!r} accounts for {needed} units (failures plus removed), but n is {n}.")


@dataclass(frozen=True, repr=False)
class Progressive(Planned):
    """Progressive Type-II censoring, in which survivors are withdrawn at the failures.

    Args:
        removed: The number of survivors to withdraw at each failure. It has an entry for each planned failure.
        exhaustive: In a plan from `optimal_removals`, whether the search tried every plan.

    Example:
        >>> import jaxlife as jl
        >>> life = jl.families.weibull(shape=2, scale=100)
        >>> jl.schemes.Progressive([5, 0, 5, 0, 5]).sample(life, 20).kinds
        {'exact': 5, 'right': 15, 'left': 0, 'interval': 0}
    """

    exhaustive: bool | None = field(default=None, kw_only=True, compare=False, metadata=NOT_A_SETTING)

    KINDS = RIGHT_CENSORED
    TRACED: ClassVar[tuple[str, ...]] = ("removed",)
    IS_MIMICKED = True

    def stop(self, failures: Array) -> Numeric:
        return failures[-1]

    def draw_rows(self, key: Array, time_at: TimeAt, n: int, support: Bounds) -> Rows:
        return self._with_removals(key, time_at, n, jnp.asarray(self.removed, dtype=float))

    @staticmethod
    def _with_removals(key: Array, time_at: TimeAt, n: int, removed: Array) -> Rows:
        times = ordered(key, time_at, at_risk_before(n, removed))
        return TiedRows(Block(times, jnp.ones_like(times)), Block(times, removed))


@dataclass(frozen=True, repr=False)
class AdaptiveProgressive(Progressive):
    """Adaptive progressive Type-II censoring, which stops withdrawing units if the test runs late.

    It follows the plan until `time`. After that, no unit is withdrawn until the last planned failure.

    Args:
        removed: The number of survivors to withdraw at each failure. It has an entry for each planned failure.
        time: The time after which no more units are withdrawn.
        exhaustive: In a plan from `optimal_removals`, whether the search tried every plan.

    Example:
        >>> import jaxlife as jl
        >>> life = jl.families.weibull(shape=2, scale=100)
        >>> jl.schemes.AdaptiveProgressive([5, 0, 5, 0, 5], 30).sample(life, 20).kinds
        {'exact': 5, 'right': 15, 'left': 0, 'interval': 0}
    """

    time: float

    KINDS = RIGHT_CENSORED
    TRACED = ("removed", "time")
    TIMES = ("time",)
    IS_MIMICKED = False

    @property
    def withdraws_until(self) -> float:
        return self.time

    def draw_rows(self, key: Array, time_at: TimeAt, n: int, support: Bounds) -> Rows:
        # With the same key both runs agree up to the first failure after `time`.
        planned: Any = super().draw_rows(key, time_at, n, support).right
        early = jnp.where(planned.time <= self.time, planned.weight, 0.0)[:-1]
        return self._with_removals(
            key, time_at, n, jnp.append(early, jnp.sum(jnp.asarray(self.removed)) - early.sum())
        )


@dataclass(frozen=True, repr=False)
class RandomCensoring(Scheme):
    """Random right censoring, in which each unit has its own independent time of censoring.

    Args:
        distribution: The distribution of those times.

    Example:
        >>> import jaxlife as jl
        >>> scheme = jl.schemes.RandomCensoring(jl.families.exponential(rate=0.005))
        >>> scheme.sample(jl.families.weibull(shape=2, scale=100), 20).kinds
        {'exact': 11, 'right': 9, 'left': 0, 'interval': 0}
    """

    distribution: Distribution

    KINDS = RIGHT_CENSORED
    TRACED = ()

    def __post_init__(self) -> None:
        if not isinstance(self.distribution, Distribution):
            raise TypeError(
                "RandomCensoring needs a distribution, such as jaxlife.families.exponential(rate=0.1)."
            )

    def censor(self, times: Array, key: Array) -> Seen:
        law, levels = self.distribution.law, standard_levels(key, times.shape)
        return seen_until(times, over(law.time_at, levels, self.distribution.params))

    def draw_rows(self, key: Array, time_at: TimeAt, n: int, support: Bounds) -> Rows:
        lifetimes, others = standard_levels(key, (2, n))
        times = time_at(lifetimes)
        ends = over(self.distribution.law.time_at, others, self.distribution.params)
        seen = jnp.where(ends > support[0], jnp.minimum(times, ends), times)
        censored = (ends < times) & (ends > support[0])
        return TiedRows(Block(seen, (times <= ends).astype(float)), Block(seen, censored.astype(float)))
