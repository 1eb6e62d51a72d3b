"""The one mechanism of all tests that are run by their failures: a rule for withdrawals, and a rule for the stop."""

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

Seen = tuple[Array, Array]  # lower and upper
_PLAN_STREAM = 1  # of a key, for withdrawals that are left to chance


def seen_until(times: Array, stop: Numeric) -> Seen:
    return jnp.minimum(times, stop), jnp.where(times <= stop, times, jnp.inf)


def ordered(key: Array, time_at: TimeAt, at_risk: Array) -> Array:
    """Successive failure times among `at_risk` units, from exponential spacings: no sorting needed."""
    return time_at(jnp.log(jnp.cumsum(jnp.exp(standard_levels(key, at_risk.shape)) / at_risk)))


def at_risk_before(n: int, withdrawn: Array) -> Array:
    return n - (library_of(withdrawn).cumsum(withdrawn + 1) - withdrawn - 1)


def _run(times: Array, key: Array, planned: Array, until: Numeric) -> tuple[Array, Array]:
    """When each unit is withdrawn, and the failure times. Units queue in a random order, and its head goes first."""
    order = jax.random.permutation(key, len(times))
    queue = times[order]

    def at_failure(leaves: jax.Array, count: Array) -> tuple[jax.Array, Array]:
        staying = jnp.where(leaves == jnp.inf, queue, jnp.inf)
        first, now = jnp.argmin(staying), jnp.min(staying)  # inf, once only those are left that never fail
        leaves = leaves.at[first].min(now)
        goes = (leaves == jnp.inf) & (jnp.cumsum(leaves == jnp.inf) <= count) & (now <= until)
        return jnp.where(goes, now, leaves), now

    leaves, failures = jax.lax.scan(at_failure, jnp.full(len(times), jnp.inf), planned)
    return jnp.zeros_like(leaves).at[order].set(leaves), failures


def _rows(n: int, failures: Array, withdrawn: Array, stop: Numeric) -> Rows:
    """With a slot for each failure that the test can see. The first one left empty holds the stop."""
    xp = library_of(failures, withdrawn, stop)
    left = xp.maximum(at_risk_before(n, withdrawn), 0)
    is_seen = (failures <= stop) & (left > 0)
    withdrawn = xp.where(is_seen & (failures < stop), xp.minimum(withdrawn, left - 1), 0.0)
    is_last = np.arange(len(failures)) == xp.minimum(is_seen.sum(), len(failures) - 1)
    time = xp.where(left > 0, xp.minimum(failures, stop), xp.minimum(failures[0], stop))
    survivors = n - is_seen.sum() - withdrawn.sum()
    return TiedRows(Block(time, is_seen.astype(float)), Block(time, withdrawn + is_last * survivors))


class Staged(Scheme):
    """A test that withdraws survivors at its failures, and stops by a rule. Write both with `jax.numpy`.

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
        """When all survivors leave, from the failure times in order. Those that never come are inf."""
        raise NotImplementedError(f"{type(self).__name__} must define stop(self, failures).")

    def withdrawals(self, n: int, key: Array) -> Any:
        """How many survivors leave at each of the first failures, as long as there are any; by default none."""
        return ()

    @property
    def withdraws_until(self) -> Numeric | None:
        """The time after which no survivor leaves before the stop."""
        return None

    def most_failures(self, n: int) -> int:
        """The test never goes on beyond so many. Fewer make its samples cheaper."""
        return n

    def _planned(self, n: int, key: Array) -> Array | None:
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
        if (
            until := self.withdraws_until
        ) is not None:  # with one key, two runs agree up to a failure after it
            withdrawn = jnp.where(failures_under(withdrawn) <= until, withdrawn, 0.0)
        failures = failures_under(withdrawn)
        return _rows(n, failures, withdrawn, self.stop(failures))

    def units(self) -> int | None:
        """n, if its arguments show it."""
        return None

    def withdrawn_in(self, n: int, removed: Any) -> HostArray:
        """For `entered`: the numbers that were to leave at each failure."""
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
        # A failure tied with the last one has its withdrawals at the stop.
        return to_data(to_host(_rows(n, failures, withdrawn, stop)))
