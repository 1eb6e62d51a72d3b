"""The samples of a study of a family: n units under a censoring scheme."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from jaxlife.core.experiment import Experiment, replicate_key
from jaxlife.core.model import BaseModel
from jaxlife.lifetimes.data import Data
from jaxlife.lifetimes.endless import end_of_failures, given_up_at, warn_of_waiting
from jaxlife.lifetimes.evaluation import evaluate_on_host
from jaxlife.lifetimes.inverse_table import InverseTable, inverse_table
from jaxlife.lifetimes.law import INTEGRAL_COST, Law
from jaxlife.lifetimes.rows import FOR_A_STUDY, SLAB, Rows, pad, to_data
from jaxlife.lifetimes.scheme import Design, Scheme
from jaxlife.numerics.arrays import Array, HostArray, Params
from jaxlife.numerics.compile import bulk_plan, run_lanes
from jaxlife.numerics.once import Once

_INSPECTED = 32  # samples, for lifetimes without an end
_CHECKSUM_SAMPLES, _PROBED_ROWS = 4, 3  # both are part of the stored format
_TABLES: Once[InverseTable | None] = Once(most=1024)  # cells that differ in n or the scheme share one


def table_for(law: Law, params: Params) -> InverseTable | None:
    return _TABLES.get((law, *params.items()), lambda: inverse_table(law, params))


def check_drawn(rows: Rows, scheme: Scheme, name: str, params: Params) -> None:
    if rows.exact is not None and np.isnan(rows.exact.time).any():
        raise ValueError(
            f"{scheme!r} gave an invalid row for {name} at {params}: "
            "a time is NaN or negative, or lower is greater than upper."
        )


def _draw(design: Design, params: Params, table: InverseTable | None, cell_key: Array, index: Array) -> Rows:
    time_at = None if table is None else partial(table.time_at, design.law)
    rows = design.draw(params, replicate_key(cell_key, index), time_at)
    return rows.apply(lambda block: pad(block, FOR_A_STUDY.size_for(len(block.time))))


@dataclass(frozen=True)
class LifeTest(Experiment):
    scheme: Scheme
    law: Law

    def __post_init__(self) -> None:
        self.scheme.check_design(self.n, self.law.support)

    def rows(self, start: int, stop: int) -> Rows:
        table = table_for(self.law, self.params)
        cost = self.n * (INTEGRAL_COST if self.law.is_integrated and table is None else 1)
        plan = bulk_plan(cost) if self.n <= SLAB else bulk_plan(cost, groups=1)
        shared = Design(self.scheme, self.law, self.n), self.params, table, self.key
        rows = run_lanes(_draw, shared, (np.arange(start, stop, dtype=np.uint32),), plan)
        check_drawn(rows, self.scheme, self.law.name, self.params)
        return given_up_at(self._end, rows)

    @cached_property
    def _end(self) -> float | None:
        return end_of_failures(self.law, self.params)

    def data_of(self, rows: Rows) -> Data:
        return to_data(rows)

    def estimating_model(self) -> BaseModel:
        if self._end is not None:
            warn_of_waiting(self._end, self.rows(0, _INSPECTED), self.scheme)
        return self.model

    def checksum(self) -> float:
        blocks = self.rows(0, _CHECKSUM_SAMPLES).blocks().values()
        return float(sum((k + 1) * np.sum(block.time * block.weight) for k, block in enumerate(blocks)))

    def probes(self, params: Params) -> HostArray:
        blocks = self.rows(0, 1).blocks().values()
        times = np.concatenate([block.time[0, :_PROBED_ROWS] for block in blocks])
        return evaluate_on_host(self.law, "logpdf", times, params)
