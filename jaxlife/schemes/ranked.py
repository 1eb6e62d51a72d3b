"""The schemes that observe chosen order statistics: given ranks, first failures of groups, ranked sets and records.

Each is written as ordinary censored or truncated rows, so it needs no likelihood of its own. The i-th smallest of a set
of k, for example, is one exact failure with i - 1 units left-censored and k - i right-censored at the same time.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxlife.core.status import DataError, NotAvailableError, check_count
from jaxlife.lifetimes.data import Data, changed, column_of, refuse
from jaxlife.lifetimes.law.evaluate import standard_levels
from jaxlife.lifetimes.likelihood.blocks import Block, Rows, TiedRows, to_data
from jaxlife.lifetimes.sampling.scheme import Scheme, TimeAt, complete_times
from jaxlife.lifetimes.sampling.unit_rows import RIGHT_CENSORED
from jaxlife.numerics.arrays import Array, HostArray, library_of
from jaxlife.numerics.special.logspace import complement
from jaxlife.numerics.transforms import POSITIVE, Bounds
from jaxlife.schemes.arguments import check_arguments, check_length, in_order, needed_n
from jaxlife.schemes.staged import Seen, at_risk_before, ordered
from jaxlife.schemes.standard import Progressive


def _block(time: Array, weight: HostArray, upper: Array | None = None) -> Block | None:
    """Return a block of the rows whose weight is not 0, or None if there are none."""
    used = np.flatnonzero(weight)
    return (
        Block(time[used], weight[used].astype(float), None if upper is None else upper[used])
        if len(used)
        else None
    )


def _shuffled(times: Any, seed: int) -> HostArray:
    return np.random.default_rng(check_count("seed", seed, 0)).permutation(complete_times(times))


class _OfRanks(Scheme):
    """The base of a test that times only the failures of certain `ranks`, which are counted from 1."""

    ranks: Sequence[int]

    FOLLOWS_FROM_FAILURES = True
    NEEDS_FAILURES = True

    def check_design(self, n: int, support: Bounds) -> None:
        if self.ranks[-1] > n:
            raise ValueError(f"{self!r} waits for failure {self.ranks[-1]}, but n is {n}.")

    def censor(self, times: Array, key: Array) -> Seen:
        seen = jnp.sort(times)[np.array(self.ranks) - 1]
        lower = jnp.max(jnp.where(seen <= times[:, None], seen, 0.0), axis=1)
        return lower, jnp.min(jnp.where(seen >= times[:, None], seen, jnp.inf), axis=1)

    def _rows(self, seen: Array, n: int) -> Rows:
        """Return the rows of n units: the `seen` failures, and the counts of those after, before and between them."""
        unseen = np.diff([0, *self.ranks, n + 1]) - 1
        return Rows(
            _block(seen, np.ones(len(seen))),
            _block(seen[-1:], unseen[-1:]),
            _block(seen[:1], unseen[:1]),
            _block(seen[:-1], unseen[1:-1], seen[1:]),
        )

    def draw_rows(self, key: Array, time_at: TimeAt, n: int, support: Bounds) -> Rows:
        ranks = np.array(self.ranks)
        return self._rows(
            ordered(key, lambda levels: time_at(levels[ranks - 1]), n - np.arange(ranks[-1])), n
        )

    def entered(self, observed: Any, n: int | None, removed: Any) -> Data:
        self.refuse_removed(removed)
        self.check_design(n := needed_n(self, n), POSITIVE)
        check_length(self, "failure times", len(times := in_order(observed)), len(self.ranks))
        return to_data(self._rows(times, n))


@dataclass(frozen=True, repr=False)
class MultiplyTypeII(_OfRanks):
    """Multiply Type-II censoring, in which only some failures are timed, and those between them are counted.

    Args:
        ranks: The ranks of the failures that are timed, counted from 1.

    Example:
        >>> import jaxlife as jl
        >>> life = jl.families.weibull(shape=2, scale=100)
        >>> jl.schemes.MultiplyTypeII([2, 3, 8, 15]).sample(life, 20).kinds
        {'exact': 4, 'right': 5, 'left': 1, 'interval': 10}
    """

    ranks: Sequence[int]

    TRACED = ()

    def __post_init__(self) -> None:
        check_arguments(self)


@dataclass(frozen=True, repr=False)
class DoublyTypeII(_OfRanks):
    """Doubly Type-II censoring, in which the earliest and the latest failures are only counted.

    Args:
        first, last: The ranks of the first and the last failure that are timed, counted from 1.

    Example:
        >>> import jaxlife as jl
        >>> life = jl.families.weibull(shape=2, scale=100)
        >>> jl.schemes.DoublyTypeII(3, 15).sample(life, 20).kinds
        {'exact': 13, 'right': 5, 'left': 2, 'interval': 0}
    """

    first: int
    last: int

    TRACED = ()

    def __post_init__(self) -> None:
        check_arguments(self)
        if self.first > self.last:
            raise ValueError(f"first ({self.first}) must not exceed last ({self.last}).")

    @property
    def ranks(self) -> Sequence[int]:  # type: ignore[override]
        return range(self.first, self.last + 1)


class _NoPlainSample(Scheme):
    """The base of a scheme whose n counts groups, sets or records, so that it cannot censor n given lifetimes."""

    def censor(self, times: Array, key: Array) -> Seen:
        raise NotAvailableError(f"{self!r} draws from one family, and cannot be run on units that differ.")

    def size_of(self, data: Data) -> int:
        return data.kinds["exact"]


@dataclass(frozen=True, repr=False)
class FirstFailure(_NoPlainSample):
    """Progressive first-failure censoring, in which units are tested in groups and n counts the groups.

    When a unit fails, its whole group leaves the test.

    Args:
        removed: The number of further groups that are withdrawn at each failure.
        group: The number of units in a group.

    Example:
        >>> import jaxlife as jl
        >>> life = jl.families.weibull(shape=2, scale=100)
        >>> jl.schemes.FirstFailure([5, 0, 5, 0, 5], 3).sample(life, 20).kinds
        {'exact': 5, 'right': 55, 'left': 0, 'interval': 0}
    """

    removed: Sequence[int]
    group: int

    KINDS = RIGHT_CENSORED
    TRACED = ("removed",)
    FOLLOWS_FROM_FAILURES = True

    def __post_init__(self) -> None:
        check_arguments(self)

    def check_design(self, n: int, support: Bounds) -> None:
        if (needed := Progressive(self.removed).units()) != n:
            raise ValueError(f"{self!r} accounts for {needed} groups (failures plus removed), but n is {n}.")

    def size_of(self, data: Data) -> int:
        return data.n // self.group

    def _rows(self, times: Array) -> Rows:
        xp = library_of(times)
        return TiedRows(
            Block(times, xp.ones_like(times)), Block(times, self.group * (xp.asarray(self.removed) + 1.0) - 1)
        )

    def draw_rows(self, key: Array, time_at: TimeAt, n: int, support: Bounds) -> Rows:
        return self._rows(ordered(key, time_at, self.group * at_risk_before(n, jnp.asarray(self.removed))))

    def entered(self, observed: Any, n: int | None, removed: Any) -> Data:
        self.refuse_removed(removed)
        self.check_design(n or Progressive(self.removed).units(), POSITIVE)
        check_length(self, "failure times", len(times := in_order(observed)), len(self.removed))
        return to_data(self._rows(times))

    def apply(self, times: Any, *, seed: int = 0) -> Data:
        """Return what this test would have seen of a complete sample, whose units are dealt into groups at random."""
        plan, units = Progressive(self.removed), _shuffled(times, seed)
        check_length(self, "units", len(units), plan.units() * self.group)
        firsts = plan.apply(units.reshape(-1, self.group).min(axis=1), seed=seed)
        is_exact = firsts.lower == firsts.upper
        return Data.from_scheme(self, np.repeat(firsts.lower[is_exact], firsts.count[is_exact].astype(int)))


@dataclass(frozen=True, repr=False)
class RankedSet(_NoPlainSample):
    """Ranked set sampling, in which n sets of units are ranked without error, and one unit of each set is measured.

    The sets come in cycles. In the i-th set of a cycle, the i-th smallest unit is measured.

    Args:
        size: The number of units in a set, which is also the number of sets in a cycle.

    Example:
        >>> import jaxlife as jl
        >>> life = jl.families.weibull(shape=2, scale=100)
        >>> jl.schemes.RankedSet(4).sample(life, 20).kinds
        {'exact': 20, 'right': 30, 'left': 30, 'interval': 0}
    """

    size: int

    TRACED = ()
    NEEDS_FAILURES = True

    def __post_init__(self) -> None:
        check_arguments(self)

    def check_design(self, n: int, support: Bounds) -> None:
        if n % self.size:
            raise ValueError(
                f"{self!r} measures whole cycles, so n must be a multiple of {self.size}, and it is {n}."
            )

    def _rows(self, times: Array) -> Rows:
        """Return each measured time as a failure, with the rest of its set right- or left-censored at that time."""
        below = np.arange(len(times)) % self.size
        return Rows(
            _block(times, np.ones(len(times))), _block(times, self.size - 1 - below), _block(times, below)
        )

    def draw_rows(self, key: Array, time_at: TimeAt, n: int, support: Bounds) -> Rows:
        ranks = np.arange(self.size)
        spacings = jnp.exp(standard_levels(key, (n, self.size))) / (self.size - ranks)
        return self._rows(
            time_at(jnp.log(jnp.sum(spacings * (ranks <= np.arange(n)[:, None] % self.size), axis=1)))
        )

    def entered(self, observed: Any, n: int | None, removed: Any) -> Data:
        self.refuse_removed(removed)
        if np.ndim(observed) > 1:
            check_length(self, "times in each cycle, which is a row", np.shape(observed)[-1], self.size)
        times = column_of("time", np.ravel(observed))
        check_length(self, "times", len(times), n or len(times))
        self.check_design(len(times), POSITIVE)
        return to_data(self._rows(times))

    def apply(self, times: Any, *, seed: int = 0) -> Data:
        """Return a ranked set sample from a complete one, dealt at random into as many cycles as it has units for."""
        units = _shuffled(times, seed)
        if (cycles := len(units) // self.size**2) == 0:
            raise DataError(f"One cycle of {self!r} needs {self.size**2} units, but there are {len(units)}.")
        sets = np.sort(units[: cycles * self.size**2].reshape(cycles, self.size, self.size))
        return Data.from_scheme(self, np.diagonal(sets, axis1=1, axis2=2))


@dataclass(frozen=True, repr=False)
class Records(_NoPlainSample):
    """The first n record values of an infinite sequence of lifetimes.

    Args:
        lower: Whether the records are lower records. By default they are upper records.
        k: For k-records, which are the successive values of the k-th largest lifetime so far, or of the k-th smallest.

    Example:
        >>> import jaxlife as jl
        >>> records = jl.schemes.Records().sample(jl.families.weibull(shape=2, scale=100), 4)
        >>> records.upper.round().tolist()
        [74.0, 89.0, 204.0, 224.0]
    """

    lower: bool = False
    k: int = 1

    TRACED = ()
    IS_SEQUENCE = True
    FOLLOWS_FROM_FAILURES = True
    NEEDS_FAILURES = True

    def __post_init__(self) -> None:
        check_arguments(self)
        if not isinstance(self.lower, bool):
            raise ValueError(f"lower must be True or False, not {self.lower!r}.")

    def draw_rows(self, key: Array, time_at: TimeAt, n: int, support: Bounds) -> Rows:
        """Draw n records. Each comes from the distribution truncated at the record before it."""
        at_level = (lambda levels: time_at(complement(levels))) if self.lower else time_at
        times = ordered(key, at_level, np.full(n, self.k))
        seen, last, before = (
            _block(times, np.ones(n)),
            _block(times[-1:], np.array([self.k - 1])),
            _block(times, np.arange(n) < n - 1),
        )
        return Rows(seen, left=last, horizon=before) if self.lower else Rows(seen, last, entry=before)

    def _data(self, records: HostArray) -> Data:
        """Return the records as data, each truncated at the one before, with k - 1 units censored at the last."""
        size, last = len(records) + (self.k > 1), records[-1]
        count, before = np.append(np.ones(len(records)), self.k - 1)[:size], records[:-1]
        if self.lower:
            horizon = np.concatenate([[np.inf], before, [np.inf]])[:size]
            return Data(
                np.append(records, 0)[:size], np.append(records, last)[:size], count=count, horizon=horizon
            )
        entry = np.concatenate([[0], before, [0]])[:size]
        return Data(
            np.append(records, last)[:size], np.append(records, np.inf)[:size], count=count, entry=entry
        )

    def as_entered(self, failures: HostArray) -> HostArray:
        return failures[::-1] if self.lower else failures

    def data_of(self, rows: Rows) -> Data:
        assert rows.exact is not None
        return changed(self._data(np.asarray(rows.exact.time[rows.exact.weight > 0])), scheme=self)

    def entered(self, observed: Any, n: int | None, removed: Any) -> Data:
        self.refuse_removed(removed)
        records = in_order(observed, is_falling=self.lower)
        check_length(self, "records", len(records), n or max(len(records), 1))
        if self.k == 1:
            refuse(
                np.diff(records, prepend=-1) == 0,
                lambda i: f"{records[i]:g} only equals the record before it.",
            )
        return self._data(records)

    def apply(self, times: Any, *, seed: int = 0) -> Data:
        """Return the records of a complete sample, which is read in the order given."""
        sign, values = -1 if self.lower else 1, complete_times(times)
        if len(values) < self.k:
            raise DataError(f"{self!r} needs at least {self.k} values, but there are {len(values)}.")
        best = sorted(sign * values[: self.k])
        records = [best[0]]
        for value in sign * values[self.k :]:
            if value > best[0]:
                best = sorted([value, *best[1:]])
                records.append(best[0])
        return Data.from_scheme(self, sign * np.array(records))
