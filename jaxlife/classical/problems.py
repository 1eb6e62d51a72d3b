"""One objective on a batch of samples. A single fit is a batch of one, so both share every kernel."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from jaxlife.classical.objectives import Objective
from jaxlife.model.rows import SLAB, Block, Rows, merge_ties, pad, stack, thin
from jaxlife.numerics.arrays import Array, take
from jaxlife.numerics.compile import Effort, Plan, run_lanes
from jaxlife.numerics.newton import Peak, maximise

T = TypeVar("T")

_COARSE_ROWS = 512
_SHARED_SIZE = 50
_GROUP_ROWS = 3200  # in one vmap of a batch: enough to vectorise, and few enough to stay in the cache


def start_count(dimension: int) -> int:
    return (4, 8, 48)[dimension - 1] if dimension <= 3 else 64


def _climb(objective: Objective, rows: Rows, start: Array, free: Array, steps: Array, extra: Any) -> Peak:
    return maximise(lambda u: objective(u, rows, extra), start, free, steps)


@dataclass(frozen=True)
class Problems:
    """`rows` has the samples on its leading axis."""

    objective: Objective
    rows: Rows
    is_single: bool

    @staticmethod
    def single(objective: Objective, rows: Rows) -> "Problems":
        return Problems(objective, rows, True)

    @staticmethod
    def batch(objective: Objective, rows: Rows) -> "Problems":
        return Problems(objective, rows, False)

    def __len__(self) -> int:
        return len(next(iter(self.rows.blocks().values())).time)

    @property
    def dimension(self) -> int:
        return len(self.objective.family.parameters)

    @property
    def cost(self) -> int:
        """About how many times a formula is evaluated for one value of the objective."""
        tails = self.rows._replace(exact=None).size
        return self.rows.size + (100 * tails if self.objective.family._law.is_integrated else 0)

    @property
    def is_large(self) -> bool:
        return self.is_single and self.rows.size > 4 * _COARSE_ROWS

    @property
    def plan(self) -> Plan:
        if self.is_single:
            is_cheap = self.cost <= 4 * _COARSE_ROWS
            effort = Effort.SOME if self.rows.size > 8 * SLAB else Effort.LEAST
            return Plan(start_count(self.dimension) if is_cheap else 1, effort=effort)
        return Plan(min(max(_GROUP_ROWS // self.cost // 8 * 8, 1), 64), 16, Effort.SOME)

    def subset(self, index: Array) -> "Problems":
        return self if self.is_single else replace(self, rows=take(self.rows, index))

    def with_objective(self, objective: Objective) -> "Problems":
        return replace(self, objective=objective)

    def coarse(self) -> "Problems":
        """A small weighted sample that stands for a large one."""
        if not self.is_large:
            return self
        small = take(self.rows, 0).apply(lambda block: merge_ties(thin(block, _COARSE_ROWS)))
        return replace(self, rows=stack([small]))

    def padded(self) -> "Problems":
        """For searches. They compile for longer than they run, so small samples borrow the next size's kernels."""
        if self.is_single or self.cost > self.rows.size:
            return self

        def widened(block: Block) -> Block:
            return pad(block, _SHARED_SIZE) if 2 * block.time.shape[-1] == _SHARED_SIZE else block

        return replace(self, rows=self.rows.apply(widened))

    def run(self, kernel: Callable[..., T], samples: Array, *lanes: Any, plan: Plan | None = None) -> T:
        """`kernel(objective, rows, *lane)` for each lane; `samples` says which sample each lane is on."""
        if not self.is_single:
            return run_lanes(kernel, (self.objective,), (take(self.rows, samples), *lanes), plan or self.plan)
        return run_lanes(kernel, (self.objective, take(self.rows, 0)), lanes, plan or self.plan)

    def run_each(self, kernel: Callable[..., T], *lanes: Any) -> T:
        """`run` with one lane for each sample."""
        return self.run(
            kernel, slice(None), *lanes, plan=self.plan._replace(width=1) if self.is_single else None
        )

    def climb(self, samples: Array, starts: Array, steps: int, free: Array = True, extra: Any = None) -> Peak:
        """Maximise from each start. With `steps=1` it only evaluates there."""
        free = np.broadcast_to(free, starts.shape)
        extra = self.objective.neutral_extra(len(starts)) if extra is None else extra
        return self.padded().run(_climb, samples, starts, free, np.full(len(starts), steps), extra)
