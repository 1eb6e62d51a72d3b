"""Draw batches of samples from one family, each of n units under a censoring scheme.

Each replicate is one lane of a kernel, with a random key of its own. A law whose inverse needs root finding is sampled
from a table of that inverse, which is made once for each set of parameter values.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from jaxlife.core.model import BaseModel
from jaxlife.core.protocol.sampling import CHECKSUM_SAMPLES, Experiment, replicate_key
from jaxlife.lifetimes.data import Data
from jaxlife.lifetimes.law.cheap_inverse import cheap_time_at, has_cheap_inverse
from jaxlife.lifetimes.law.evaluate import evaluate_on_host, never_failing_at
from jaxlife.lifetimes.law.inverse_table import InverseTable, inverse_table
from jaxlife.lifetimes.law.law import INTEGRAL_COST, Law, over
from jaxlife.lifetimes.likelihood.blocks import FOR_A_STUDY, Rows, pad
from jaxlife.lifetimes.sampling.never_failing import end_of_failures, given_up_at, warn_of_waiting
from jaxlife.lifetimes.sampling.scheme import LifeTestSetup, Scheme, check_drawn
from jaxlife.numerics.arrays import Array, HostArray, Params, concatenate, take
from jaxlife.numerics.once import Once
from jaxlife.numerics.runtime.batching import bulk_layout, run_lanes

_INSPECTED = 32  # the number of samples that are searched for units which never fail, to warn of them
_PROBED_ROWS = 3  # the rows of each block that `probes` uses, which is a part of the stored format
_TABLES: Once[InverseTable | None] = Once(most=1024)  # cells that differ in n or the scheme share one


def table_for(law: Law, params: Params) -> InverseTable | None:
    """Return the cached table of the law's inverse at these values, or None if `inverse_table` makes none."""
    key = law.token, law.path_id, *((name, float(value)) for name, value in params.items())
    return _TABLES.get(key, lambda: inverse_table(law, params))


def _padded(rows: Rows) -> Rows:
    return rows.apply(lambda block: pad(block, FOR_A_STUDY.size_for(len(block.time))))


def _draw(
    design: LifeTestSetup, params: Params, table: InverseTable | None, cell_key: Array, index: Array
) -> Rows:
    """Draw one replicate of a cell, by the table if there is one. This is a kernel."""
    time_at = None if table is None else partial(table.time_at, design.law)
    return _padded(design.draw(params, replicate_key(cell_key, index), time_at))


def _redraw(design: LifeTestSetup, params: Params, key: Array, index: Array) -> Rows:
    """Draw one replicate in a lane that has its own parameter values, and so has no table. This is a kernel."""
    time_at = design.law.time_at if design.scheme.IS_SEQUENCE else cheap_time_at(design.law)
    return _padded(
        design.draw(params, replicate_key(key, index), lambda levels: over(time_at, levels, params))
    )


def drawn(
    design: LifeTestSetup, params: Params, key: HostArray, start: int, stop: int, by_table: bool = True
) -> Rows:
    """Draw the replicates from `start` up to `stop` of the stream that `key` names, as one batch.

    `by_table` allows a table of the law's inverse. Records never use one, since they go ever further into a tail.
    """
    law = design.law
    table = table_for(law, params) if by_table and not design.scheme.IS_SEQUENCE else None
    layout = bulk_layout(design.n * (INTEGRAL_COST if law.is_integrated and table is None else 1))
    rows = run_lanes(_draw, (design, params, table, key), (np.arange(start, stop, dtype=np.uint32),), layout)
    check_drawn(rows, design.scheme, law.name, params)
    return rows


@dataclass(frozen=True)
class LifeTest(Experiment[BaseModel]):
    """The samples of one cell of a study of a family: n units under a censoring scheme."""

    scheme: Scheme
    law: Law

    def __post_init__(self) -> None:
        self.scheme.check_design(self.n, self.law.support)

    def rows(self, start: int, stop: int) -> Rows:
        self.scheme.check_end(self._end)
        return given_up_at(
            self._end, drawn(LifeTestSetup(self.scheme, self.law, self.n), self.params, self.key, start, stop)
        )

    def rows_at(self, params: Params, keys: HostArray, count: int) -> Rows:
        design = LifeTestSetup(self.scheme, self.law, self.n)
        each = {name: np.broadcast_to(value, len(keys)) for name, value in params.items()}
        if has_cheap_inverse(self.law):
            lanes = take((each, keys), np.repeat(np.arange(len(keys)), count))
            rows = run_lanes(
                _redraw,
                (design,),
                (*lanes, np.tile(np.arange(count, dtype=np.uint32), len(keys))),
                bulk_layout(self.n),
            )
        else:
            rows = concatenate([drawn(design, take(each, i), key, 0, count) for i, key in enumerate(keys)])
        if not np.any(never_failing_at(self.law, each) > 0):
            return rows
        parts = (take(rows, slice(i * count, (i + 1) * count)) for i in range(len(keys)))
        return concatenate([given_up_at(self._end_at(take(each, i)), part) for i, part in enumerate(parts)])

    def _end_at(self, params: Params) -> float:
        """Return the time at which to stop waiting for failures at these values.

        If all units fail, any time will do. Giving one all the same ensures that every sample has the same blocks.
        """
        return end_of_failures(self.law, params) or float(evaluate_on_host(self.law, "quantile", 0.5, params))

    @cached_property
    def _end(self) -> float | None:
        return end_of_failures(self.law, self.params)

    def data_of(self, rows: Rows) -> Data:
        return self.scheme.data_of(rows)

    def estimating_model(self) -> BaseModel:
        if self._end is not None:
            warn_of_waiting(self._end, self.rows(0, _INSPECTED), self.scheme)
        return self.model

    def checksum(self) -> float:
        blocks = self.rows(0, CHECKSUM_SAMPLES).blocks().values()
        return float(sum((k + 1) * np.sum(block.time * block.weight) for k, block in enumerate(blocks)))

    def probes(self, params: Params) -> HostArray:
        blocks = self.rows(0, 1).blocks().values()
        times = np.concatenate([block.time[0, :_PROBED_ROWS] for block in blocks])
        return evaluate_on_host(self.law, "logpdf", times, params)
