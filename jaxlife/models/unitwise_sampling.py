"""Simulate a life test whose units do not all have the same distribution.

A scheme's own `draw_rows` assumes identically distributed units, which a regression and a joint test of several samples
lack, and it cannot tell which of several causes ended a unit. So here every unit's lifetime is drawn first, and the
scheme's `censor` is then applied to them all.
"""

from abc import ABC
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.core.protocol.likelihood import M
from jaxlife.core.protocol.sampling import Experiment, replicate_key
from jaxlife.lifetimes.data import Data, changed
from jaxlife.lifetimes.law.evaluate import standard_levels
from jaxlife.lifetimes.law.inverse_table import InverseTable
from jaxlife.lifetimes.law.law import INTEGRAL_COST, Law, over
from jaxlife.lifetimes.likelihood.blocks import Rows
from jaxlife.lifetimes.sampling.life_test import table_for
from jaxlife.lifetimes.sampling.never_failing import end_of_failures, given_up_at, warn_of_waiting
from jaxlife.lifetimes.sampling.scheme import LifeTestSetup, Scheme, check_drawn, kinds_of
from jaxlife.lifetimes.sampling.unit_rows import unit_rows
from jaxlife.numerics.arrays import Array, HostArray, Params, concatenate
from jaxlife.numerics.runtime.batching import Static, bulk_layout, run_lanes
from jaxlife.numerics.transforms import Interval

# The most inverse tables to make for one group. Each takes as long as finding the roots of some hundred samples.
_MOST_TABLES = 32
_SHORT_INTERVAL = 0.1  # the width of a padding row's interval, in unconstrained time


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Units:
    """A group of `count` units with one law. Each parameter is one number, or has a value for each unit."""

    law: Law = field(metadata={"static": True})
    count: int = field(metadata={"static": True})
    params: Params
    table: InverseTable | None = None  # the tabulated inverses of log H, one for each distinct set of values
    which: Array | int = 0  # for each unit, the index of its own inverse in `table`

    @staticmethod
    def of(law: Law, count: int, params: Params) -> "Units":
        """Make the group. It gets inverse tables if the law finds roots and its units have few distinct values."""
        if not law.finds_roots:
            return Units(law, count, params)
        values = np.stack([np.broadcast_to(value, count) for value in params.values()], axis=1)
        distinct, which = np.unique(values, axis=0, return_inverse=True)
        if len(distinct) > _MOST_TABLES:
            return Units(law, count, params)
        tables = [table_for(law, dict(zip(params, own.tolist(), strict=True))) for own in distinct]
        if any(table is None for table in tables) or len(set(map(jax.tree.structure, tables))) > 1:
            return Units(law, count, params)
        return Units(law, count, params, concatenate(tables, axis=1), which.ravel())

    @property
    def cost(self) -> int:
        """About how many formula evaluations it takes to draw all the group's lifetimes once."""
        return self.count * (INTEGRAL_COST if self.law.is_integrated and self.table is None else 1)

    @property
    def end(self) -> float | None:
        """A time by which all the units that ever fail have failed, or None if every unit fails."""
        return end_of_failures(self.law, self.params)

    def lifetimes(self, key: Array) -> Array:
        """Draw one lifetime for each unit. This is a kernel."""
        levels = standard_levels(key, (self.count,))
        if self.table is None:
            return over(self.law.time_at, levels, self.params)
        return self.table.time_at(self.law, levels, self.which)


def _observe(
    design: LifeTestSetup, groups: tuple[Units, ...], compete: Static[bool], cell_key: Array, index: Array
) -> tuple[Rows, Array | None]:
    """Draw and censor one replicate. This is the kernel of `UnlikeUnits.observed`."""
    scheme_key, *keys = jax.random.split(replicate_key(cell_key, index), 1 + len(groups))
    drawn = [units.lifetimes(key) for units, key in zip(groups, keys, strict=True)]
    times = jnp.min(jnp.stack(drawn), axis=0) if compete.value else jnp.concatenate(drawn)
    axis = Interval.of(design.law.support)
    own = jnp.where(jnp.isfinite(times), times, axis.natural(0.0))
    typical = jnp.stack([own, axis.natural(axis.unconstrained(own) + _SHORT_INTERVAL)])
    seen = design.scheme.censor(times, scheme_key)
    rows = unit_rows(*seen, design.n, typical, design.law.support, kinds_of(design.scheme))
    return rows, jnp.argmin(jnp.stack(drawn), axis=0) if compete.value else None


@dataclass(frozen=True)
class UnlikeUnits(Experiment[M], ABC):
    """The base of an experiment that draws each unit's lifetime by itself, and then censors them together."""

    def observed(
        self, scheme: Scheme, groups: tuple[Units, ...], start: int, stop: int, compete: bool = False
    ) -> tuple[Rows, HostArray]:
        """Draw the replicates from `start` up to `stop`, and return them as a batch of `unit_rows`.

        The groups' units stand side by side on one test. If they `compete`, each group is instead one cause acting on
        the same units, and a unit fails at the least of its lifetimes. Only then does the second result have a meaning:
        it holds the index of each unit's first cause, in the shape (replicates, units).
        """
        n = groups[0].count if compete else sum(units.count for units in groups)
        layout = bulk_layout(sum(units.cost for units in groups))
        shared = LifeTestSetup(scheme, groups[0].law, n), groups, Static(compete), self.key
        lanes = (np.arange(start, stop, dtype=np.uint32),)
        rows, first = run_lanes(_observe, shared, lanes, layout)
        check_drawn(rows, scheme, self.model.name, self.params)
        ends = [units.end for units in groups]
        known = [end for end in ends if end is not None]
        end = max(known, default=None) if not compete or len(known) == len(ends) else None
        scheme.check_end(end)
        rows = given_up_at(end, rows)
        if start == 0:
            warn_of_waiting(end, rows, scheme)
        return rows, np.asarray(first)

    def remembering(self, data: Data) -> Data:
        """Return the data marked with the scheme, unless a bootstrap can infer that scheme from their rows."""
        return data if self.scheme.IS_MIMICKED else changed(data, scheme=self.scheme)
