"""The mechanism of all the life tests that are run by their failures.

Such a test is a rule for the withdrawals at each failure and a rule for the stop. From those two, `Staged` censors
given lifetimes, draws samples and checks real data. To draw a sample it needs no lifetimes of withdrawn units: on the
scale of the cumulative hazard, the gap before each failure is a unit exponential over the number at risk.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.core.status import DataError
from jaxlife.lifetimes.data import Data
from jaxlife.lifetimes.law.evaluate import standard_levels
from jaxlife.lifetimes.likelihood.blocks import Block, Rows, TiedRows, to_data
from jaxlife.lifetimes.sampling.scheme import Scheme, TimeAt
from jaxlife.numerics.arrays import GENERATOR, Array, HostArray, Numeric, in_float64, library_of, to_host
from jaxlife.numerics.transforms import POSITIVE, Bounds
from jaxlife.schemes.arguments import in_order, needed_n

Seen = tuple[Array, Array]  # each unit's `lower` and `upper`, as in `Data`
_PLAN_STREAM = 1  # folded into a key, to give random withdrawals a stream of their own


def seen_until(times: Array, stop: Numeric) -> Seen:
    """Return `lower` and `upper` for lifetimes that are right-censored at `stop`, which may differ between units."""
    return jnp.minimum(times, stop), jnp.where(times <= stop, times, jnp.inf)


def ordered(key: Array, time_at: TimeAt, at_risk: Array) -> Array:
    """Draw successive failure times, with `at_risk[i]` units on test before the i-th.

    They come from exponential spacings of the cumulative hazard, so nothing needs sorting.
    """
    return time_at(jnp.log(jnp.cumsum(jnp.exp(standard_levels(key, at_risk.shape)) / at_risk)))


def at_risk_before(n: int, withdrawn: Array) -> Array:
    """Return the number of units on test just before each failure, given the number `withdrawn` at each."""
    return n - (library_of(withdrawn).cumsum(withdrawn + 1) - withdrawn - 1)


def _run(times: Array, key: Array, planned: Array, until: Numeric) -> tuple[Array, Array]:
    """Run a test on given lifetimes. Return the time at which each unit leaves it, and the failure times in order.

    `planned[i]` survivors are withdrawn at the i-th failure, unless that comes after `until`. The units are put in one
    random order, and the first survivors in that order leave. The stop is not applied here.
    """
    order = jax.random.permutation(key, len(times))
    queue = times[order]

    def at_failure(leaves: jax.Array, count: Array) -> tuple[jax.Array, Array]:
        staying = jnp.where(leaves == jnp.inf, queue, jnp.inf)
        first, now = jnp.argmin(staying), jnp.min(staying)  # `now` is inf once no unit that can fail is left
        leaves = leaves.at[first].min(now)
        goes = (leaves == jnp.inf) & (jnp.cumsum(leaves == jnp.inf) <= count) & (now <= until)
        return jnp.where(goes, now, leaves), now

    leaves, failures = jax.lax.scan(at_failure, jnp.full(len(times), jnp.inf), planned)
    return jnp.zeros_like(leaves).at[order].set(leaves), failures


def _rows(n: int, failures: Array, withdrawn: Array, stop: Numeric) -> Rows:
    """Return the rows of a test of n units that ends at `stop`, with one row for each failure that it could see.

    A failure after the stop gets weight 0. The units that are left at the stop go in the first such row, or in the last
    row if every failure was seen.
    """
    xp = library_of(failures, withdrawn, stop)
    left = xp.maximum(at_risk_before(n, withdrawn), 0)
    is_seen = (failures <= stop) & (left > 0)
    withdrawn = xp.where(is_seen & (failures < stop), xp.minimum(withdrawn, left - 1), 0.0)
    is_last = np.arange(len(failures)) == xp.minimum(is_seen.sum(), len(failures) - 1)
    time = xp.where(left > 0, xp.minimum(failures, stop), xp.minimum(failures[0], stop))
    survivors = n - is_seen.sum() - withdrawn.sum()
    return TiedRows(Block(time, is_seen.astype(float)), Block(time, withdrawn + is_last * survivors))


class Staged(Scheme):
    """The base class for a test of your own that withdraws survivors at its failures, and stops by a rule.

    A subclass defines `stop`, and perhaps `withdrawals`, with `jax.numpy`.

    Example:
        >>> import jax.numpy as jnp, jaxlife as jl
        >>> class UntilTwiceTheThird(jl.schemes.Staged):
        ...     def withdrawals(self, n, key):
        ...         return [1, 1]
        ...     def stop(self, failures):
        ...         return 2 * failures[2]
        >>> UntilTwiceTheThird().apply([1, 1, 1, 1, 1, 5, 7, 9]).n
        8
    """

    FOLLOWS_FROM_FAILURES = True

    def stop(self, failures: Array) -> Numeric:
        """Return the time at which the test ends and all survivors leave.

        Args:
            failures: The failure times in order. There are `most_failures(n)` of them, and those that never come are
                inf.
        """
        raise NotImplementedError(f"{type(self).__name__} must define stop(self, failures).")

    def withdrawals(self, n: int, key: Array) -> Any:
        """Return how many survivors are withdrawn at each of the first failures, while any are left.

        By default none are.

        Args:
            n: The number of units.
            key: A JAX random key, for withdrawals that are left to chance.
        """
        return ()

    @property
    def withdraws_until(self) -> Numeric | None:
        """The time after which no survivor is withdrawn before the stop, or None if there is no such time."""
        return None

    def most_failures(self, n: int) -> int:
        """Return the most failures that the test can see. A smaller number makes its samples cheaper.

        Args:
            n: The number of units.
        """
        return n

    def _planned(self, n: int, key: Array) -> Array | None:
        """Return `withdrawals` padded or cut to `most_failures(n)` entries, or None if the test has none."""
        own = jnp.asarray(self.withdrawals(n, jax.random.fold_in(key, _PLAN_STREAM)), float)
        slots = self.most_failures(n)
        return jnp.pad(own, (0, slots))[:slots] if len(own) else None

    def censor(self, times: Array, key: Array) -> Seen:
        if (planned := self._planned(len(times), key)) is None:
            return seen_until(times, self.stop(jnp.sort(times)[: self.most_failures(len(times))]))
        leaves, failures = _run(times, key, planned, jnp.inf if (t := self.withdraws_until) is None else t)
        return seen_until(times, jnp.minimum(leaves, self.stop(failures)))

    def draw_rows(self, key: Array, time_at: TimeAt, n: int, support: Bounds) -> Rows:
        def failures_under(withdrawn: Array) -> Array:
            at_risk = at_risk_before(n, withdrawn)
            return jnp.where(at_risk > 0, ordered(key, time_at, jnp.maximum(at_risk, 1)), jnp.inf)

        planned = self._planned(n, key)
        withdrawn = jnp.zeros(self.most_failures(n)) if planned is None else planned
        # With the same key, runs with and without the later withdrawals agree up to the first failure after `until`. So
        # a first run shows which of the withdrawals take place.
        if (until := self.withdraws_until) is not None:
            withdrawn = jnp.where(failures_under(withdrawn) <= until, withdrawn, 0.0)
        failures = failures_under(withdrawn)
        return _rows(n, failures, withdrawn, self.stop(failures))

    def units(self) -> int | None:
        """Return the number of units on test if the scheme's arguments decide it, and otherwise None."""
        return None

    def withdrawn_in(self, n: int, removed: Any) -> HostArray:
        """Return the number that was to leave at each failure of a real test, for `entered`.

        `removed` is the user's argument to `Data.from_scheme`. By default it must be None.
        """
        self.refuse_removed(removed)
        planned = self._planned(n, jax.random.key(0, impl=GENERATOR))
        return np.zeros(self.most_failures(n)) if planned is None else np.asarray(planned)

    @in_float64
    def entered(self, observed: Any, n: int | None, removed: Any) -> Data:
        times, n = in_order(observed), needed_n(self, n or self.units())
        self.check_design(n, POSITIVE)
        withdrawn = self.withdrawn_in(n, removed)
        failures = np.append(times, np.full(len(withdrawn), np.inf))[: len(withdrawn)]
        if (until := self.withdraws_until) is not None:
            withdrawn = np.where(failures <= until, withdrawn, 0.0)
        if len(times) > (most := np.sum(at_risk_before(n, withdrawn) > 0)):
            raise DataError(
                f"With n = {n}, {self!r} sees at most {most} failures, but there are {len(times)}."
            )
        if (stop := float(self.stop(jnp.asarray(failures)))) == np.inf and len(times) < most:
            raise DataError(f"{self!r} would not have ended after these {len(times)} failures.")
        if np.any(times > stop):
            raise DataError(f"{self!r} ends at {stop:g}, and cannot have seen a failure at {times[-1]:g}.")
        # If a failure is tied with the last one, its withdrawals are counted among the survivors at the stop.
        return to_data(to_host(_rows(n, failures, withdrawn, stop)))
