"""The schemes that are run by the clock alone: inspections, progressive Type-I censoring and middle censoring.

The times at which these tests look at units or withdraw them do not depend on when the failures come. So they are not
`Staged`, and each has its own `censor`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.core.status import DataError
from jaxlife.lifetimes.data import Data, changed, column_of, counts_of, merged, refuse
from jaxlife.lifetimes.distribution import Distribution
from jaxlife.lifetimes.law.evaluate import standard_levels
from jaxlife.lifetimes.law.law import over
from jaxlife.lifetimes.likelihood.blocks import Block, Rows, to_data
from jaxlife.lifetimes.sampling.scheme import Scheme, TimeAt
from jaxlife.lifetimes.sampling.unit_rows import RIGHT_CENSORED
from jaxlife.numerics.arrays import Array, HostArray, Numeric, library_of
from jaxlife.numerics.transforms import POSITIVE, Bounds
from jaxlife.schemes.arguments import check_arguments, needed_n
from jaxlife.schemes.staged import Seen, seen_until
from jaxlife.schemes.standard import single

_COUNTS_ONLY = ("right", "left", "interval")  # the kinds of row where no failure is timed
_ROUNDING = 1e-9  # added before rounding down, so that 0.29 of 100 survivors are 29 and not 28


def _in_cells(times: Array, inspections: Any) -> Seen:
    """Return the inspection times on either side of each lifetime, with 0 before the first and inf after the last."""
    edges = jnp.concatenate([jnp.zeros(1), jnp.asarray(inspections), jnp.full(1, jnp.inf)])
    passed = jnp.sum(times[:, None] > edges[1:-1], axis=1)
    return edges[passed], edges[passed + 1]


def _counted(times: Array, failed: Array, withdrawn: Array) -> Rows:
    """Return the rows of a test from the numbers that were found failed, and were withdrawn, at each of `times`."""
    between = Block(times[:-1], failed[1:], times[1:]) if len(times) > 1 else None
    return Rows(right=Block(times, withdrawn), left=Block(times[:1], failed[:1]), interval=between)


@dataclass(frozen=True, repr=False)
class _AtTimes(Scheme):
    """The base of a test in which some survivors leave at each of `times`, and all of them at the last."""

    times: Sequence[float]

    def __post_init__(self) -> None:
        check_arguments(self, "times")

    def leaving(self, stage: Any, survivors: Numeric) -> Numeric:
        """Return how many of the `survivors` are to leave at `times[stage]`. If there are fewer, they all leave."""
        return 0.0

    def _leaves(self, times: Array, key: Array) -> Array:
        """Return the time at which each unit with these lifetimes would be withdrawn, if it lasted so long.

        The units are put in one random order, and at each stage the first survivors in that order leave.
        """
        order, stages = jax.random.permutation(key, len(times)), jnp.asarray(self.times)

        def at_stage(leaves: jax.Array, stage: Array) -> tuple[jax.Array, None]:
            is_alive = (times[order] > stages[stage]) & (leaves > stages[stage])
            goes = is_alive & (jnp.cumsum(is_alive) <= self.leaving(stage, is_alive.sum()))
            return jnp.where(goes, stages[stage], leaves), None

        leaves = jnp.full(len(times), stages[-1])
        if len(stages) > 1:
            leaves = jax.lax.scan(at_stage, leaves, np.arange(len(stages) - 1))[0]
        return jnp.zeros_like(leaves).at[order].set(leaves)

    def _withdrawn(self, n: int, failed: HostArray) -> HostArray:
        """Return the number withdrawn at each of `times`, given the number that failed since the one before."""
        withdrawn, left = np.zeros(len(failed)), float(n)
        for stage, count in enumerate(failed):
            if count > left:
                raise DataError(
                    f"{count:g} units fail up to {self.times[stage]:g}, but only {left:g} of n = {n} are left."
                )
            left -= count
            withdrawn[stage] = left if stage == len(failed) - 1 else min(left, self.leaving(stage, left))
            left -= withdrawn[stage]
        return withdrawn


@dataclass(frozen=True, repr=False)
class Inspection(_AtTimes):
    """Interval censoring by inspections, at which the failures since the last inspection are counted.

    Args:
        times: The times of the inspections, in order. The survivors of the last one are right-censored.

    Example:
        >>> import jaxlife as jl
        >>> life = jl.families.weibull(shape=2, scale=100)
        >>> jl.schemes.Inspection([50, 100, 150]).sample(life, 20).kinds
        {'exact': 0, 'right': 3, 'left': 3, 'interval': 14}
    """

    KINDS = _COUNTS_ONLY
    TRACED: ClassVar[tuple[str, ...]] = ("times",)
    TIMES = ("times",)
    INSPECTIONS = "times"
    IS_MIMICKED = True

    def censor(self, times: Array, key: Array) -> Seen:
        return _in_cells(times, self.times)

    def draw_rows(self, key: Array, time_at: TimeAt, n: int, support: Bounds) -> Rows:
        at = jnp.asarray(self.times)
        failed = jnp.sum(time_at(standard_levels(key, (n,)))[:, None] <= at, axis=0).astype(float)
        between = Block(at[:-1], jnp.diff(failed), at[1:]) if len(at) > 1 else None
        return Rows(right=single(at[-1], n - failed[-1]), left=single(at[0], failed[0]), interval=between)

    def is_shown_by(self, data: Data) -> bool:
        is_complete = data.kinds["right"] > 0 and (data.kinds["interval"] > 0 or len(self.times) == 1)
        return (
            self.IS_MIMICKED
            and is_complete
            and bool(np.isin(self.times, np.append(data.lower, data.upper)).all())
        )

    def entered(self, observed: Any, n: int | None, removed: Any) -> Data:
        self.refuse_removed(removed)
        failed = counts_of("The number of failures", observed, len(self.times))
        return to_data(_counted(np.array(self.times), failed, self._withdrawn(needed_n(self, n), failed)))


@dataclass(frozen=True, repr=False)
class ProgressiveInspection(Inspection):
    """Progressive interval censoring: at each inspection the failures are counted, and some survivors are withdrawn.

    Args:
        times: The times of the inspections, in order.
        fractions: The share of the survivors that is withdrawn at each. Their number is rounded down.

    Example:
        >>> import jaxlife as jl
        >>> life = jl.families.weibull(shape=2, scale=100)
        >>> jl.schemes.ProgressiveInspection([50, 100, 150], [0.25, 0.25, 1]).sample(life, 20).kinds
        {'exact': 0, 'right': 8, 'left': 2, 'interval': 10}
    """

    fractions: Sequence[float]

    KINDS = _COUNTS_ONLY
    TRACED = ("times", "fractions")
    TIMES = ("times",)
    INSPECTIONS = "times"
    IS_MIMICKED = False

    def __post_init__(self) -> None:
        check_arguments(self)
        if len(self.fractions) != len(self.times) or self.fractions[-1] != 1:
            raise ValueError(
                f"fractions needs a number for each of the {len(self.times)} times, ending in 1: "
                f"{list(self.fractions)}."
            )

    def leaving(self, stage: Any, survivors: Numeric) -> Numeric:
        xp = library_of(stage, survivors)
        return xp.floor(xp.asarray(self.fractions)[stage] * survivors + _ROUNDING)

    def censor(self, times: Array, key: Array) -> Seen:
        leaves, (lower, upper) = self._leaves(times, key), _in_cells(times, self.times)
        return jnp.where(times > leaves, leaves, lower), jnp.where(times > leaves, jnp.inf, upper)

    def draw_rows(self, key: Array, time_at: TimeAt, n: int, support: Bounds) -> Rows:
        lifetime_key, scheme_key = jax.random.split(key)
        at, (lower, upper) = (
            jnp.asarray(self.times),
            self.censor(time_at(standard_levels(lifetime_key, (n,))), scheme_key),
        )
        counts = (
            jnp.sum(end[:, None] == at, axis=0).astype(float)
            for end in (upper, jnp.where(upper == jnp.inf, lower, 0.0))
        )
        return _counted(at, *counts)

    def entered(self, observed: Any, n: int | None, removed: Any) -> Data:
        """Return the data of these counts of failures, with the withdrawals that `fractions` gives.

        Units also drop out by themselves, so `removed` may give the numbers that really left instead.
        """
        if removed is None:
            return super().entered(observed, n, None)
        failed, withdrawn = (
            counts_of(name, counts, len(self.times))
            for name, counts in (("The number of failures", observed), ("removed", removed))
        )
        if n not in (None, total := failed.sum() + withdrawn.sum()):
            raise DataError(f"The failures and removed account for {total:g} units, but n is {n}.")
        return to_data(_counted(np.array(self.times), failed, withdrawn))


@dataclass(frozen=True, repr=False)
class ProgressiveTypeI(_AtTimes):
    """Progressive Type-I censoring, in which survivors are withdrawn at fixed times.

    Args:
        times: The times of the withdrawals, followed by the time at which the test ends.
        removed: The number that is withdrawn at each time but the last. If fewer units are left, all are withdrawn.

    Example:
        >>> import jaxlife as jl
        >>> life = jl.families.weibull(shape=2, scale=100)
        >>> jl.schemes.ProgressiveTypeI([30, 60, 100], [3, 3]).sample(life, 20).kinds
        {'exact': 7, 'right': 13, 'left': 0, 'interval': 0}
    """

    removed: Sequence[int]

    KINDS = RIGHT_CENSORED
    TRACED = ("times", "removed")
    TIMES = ("times",)
    FOLLOWS_FROM_FAILURES = True

    def __post_init__(self) -> None:
        check_arguments(self)
        if len(self.removed) != len(self.times) - 1:
            raise ValueError(
                f"removed needs {len(self.times) - 1} numbers, not {len(self.removed)}: at the last time all leave."
            )

    def check_design(self, n: int, support: Bounds) -> None:
        super().check_design(n, support)
        if sum(self.removed) > n:
            raise ValueError(f"{self!r} has {sum(self.removed)} units removed, but n is {n}.")

    def leaving(self, stage: Any, survivors: Numeric) -> Numeric:
        return library_of(stage, survivors).asarray(self.removed)[stage]

    def censor(self, times: Array, key: Array) -> Seen:
        return seen_until(times, self._leaves(times, key))

    def data_of(self, rows: Rows) -> Data:
        return changed(merged(to_data(rows)), scheme=self)

    def entered(self, observed: Any, n: int | None, removed: Any) -> Data:
        self.refuse_removed(removed)
        times, stages = column_of("time", observed), np.array(self.times)
        self.check_design(n := needed_n(self, n), POSITIVE)
        refuse(times > stages[-1], lambda i: f"{self!r} ends before the failure at {times[i]:g}.")
        withdrawn = self._withdrawn(n, np.bincount(np.searchsorted(stages, times), minlength=len(stages)))
        return to_data(Rows(Block(times, np.ones(len(times))), Block(stages, withdrawn)))


@dataclass(frozen=True, repr=False)
class MiddleCensoring(Scheme):
    """Middle censoring, in which each unit is out of sight during a random interval.

    A failure within that interval is interval-censored, and any other is exact.

    Args:
        start, width: The distributions of the interval's start and of its width. A number is the mean of an
            exponential.

    Example:
        >>> import jaxlife as jl
        >>> life = jl.families.weibull(shape=2, scale=100)
        >>> jl.schemes.MiddleCensoring(50, 30).sample(life, 20).kinds
        {'exact': 13, 'right': 0, 'left': 0, 'interval': 7}
    """

    start: Distribution | float
    width: Distribution | float

    TRACED = ()

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not (
                isinstance(value, Distribution) or (isinstance(value, int | float) and 0 < value < math.inf)
            ):
                raise ValueError(
                    f"{name} must be a distribution, or the positive mean of an exponential, not {value!r}."
                )

    def censor(self, times: Array, key: Array) -> Seen:
        start, width = (
            over(law.law.time_at, levels, law.params)
            if isinstance(law, Distribution)
            else law * jnp.exp(levels)
            for law, levels in zip(
                (self.start, self.width), standard_levels(key, (2, len(times))), strict=True
            )
        )
        is_unseen = (start < times) & (times <= start + width)
        return jnp.where(is_unseen, start, times), jnp.where(is_unseen, start + width, times)
