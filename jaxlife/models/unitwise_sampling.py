"""The samples of a study whose units differ. Each unit's lifetime is drawn, and the scheme is run on them all."""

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
from jaxlife.lifetimes.sampling.scheme import LifeTestSetup, Scheme, check_drawn, kinds_of, unit_rows
from jaxlife.numerics.arrays import Array, HostArray, Params, concatenate
from jaxlife.numerics.runtime.batching import Static, bulk_layout, run_lanes
from jaxlife.numerics.transforms import Interval

_MOST_TABLES = 32  # each takes as long as finding the roots of some hundred samples
_SHORT_INTERVAL = 0.1  # in unconstrained time, for padding


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Units:
    """Of one law. A parameter is one number, or has a value for each unit."""

    law: Law = field(metadata={"static": True})
    count: int = field(metadata={"static": True})
    params: Params
    table: InverseTable | None = None
    which: Array | int = 0  # each unit's part of the table

    @staticmethod
    def of(law: Law, count: int, params: Params) -> "Units":
        """With a table of the inverse for each distinct set of values, if there are few and the law needs them."""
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
        return self.count * (INTEGRAL_COST if self.law.is_integrated and self.table is None else 1)

    @property
    def end(self) -> float | None:
        return end_of_failures(self.law, self.params)

    def lifetimes(self, key: Array) -> Array:
        levels = standard_levels(key, (self.count,))
        if self.table is None:
            return over(self.law.time_at, levels, self.params)
        return self.table.time_at(self.law, levels, self.which)


def _observe(
    design: LifeTestSetup, groups: tuple[Units, ...], compete: Static[bool], cell_key: Array, index: Array
) -> tuple[Rows, Array | None]:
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
    def observed(
        self, scheme: Scheme, groups: tuple[Units, ...], start: int, stop: int, compete: bool = False
    ) -> tuple[Rows, HostArray]:
        """`unit_rows` of all the groups side by side; or, if they `compete`, of their minimum, and which that was."""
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
        return data if self.scheme.IS_MIMICKED else changed(data, scheme=self.scheme)
