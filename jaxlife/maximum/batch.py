"""One objective on a batch of samples. A single fit is a batch of one, so both share every kernel."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import jax.numpy as jnp
import numpy as np

from jaxlife.core.model import BaseModel
from jaxlife.core.protocol.likelihood import AnyRows
from jaxlife.maximum.objectives import LogLikelihood, Objective
from jaxlife.numerics.arrays import Array, HostArray, Index, batch_size, put, take
from jaxlife.numerics.runtime.batching import LaneLayout, bulk_layout, for_each, run_lanes

T = TypeVar("T")

# In log-likelihood. An error of this size moves an estimate by about as many standard errors.
_LARGEST_ERROR = 1e-7
_ROUNDING = 1e-12  # relative: the sum over a large sample is itself no better
_SMALL_COST = 4096  # one data set that costs less than this climbs from all its starts at once
_STARTS, _MOST_STARTS = {1: 4, 2: 8, 3: 48}, 64  # by the number of parameters
_SIMPLE_DIMENSION = 2  # with more parameters, remote basins are common
_POINTS_PER_LANE = 4  # values take less room than a Hessian


def is_accurate(value: HostArray, error: HostArray) -> HostArray:
    return np.isfinite(value) & (error <= _LARGEST_ERROR + _ROUNDING * np.abs(value))


def finite_values(objective: Objective, rows: AnyRows, points: Array, axis: int = 0) -> Array:
    """A kernel: the objective at the points along `axis`, and -inf where it is not finite."""
    values = for_each(lambda u: objective(u, rows), jnp.moveaxis(points, axis, 0))
    return jnp.where(jnp.isfinite(values), values, -jnp.inf)


def _error(model: BaseModel, rows: AnyRows, values: Array) -> Array:
    return model.fast_path.error(model.params(values), rows)


@dataclass(frozen=True)
class ObjectiveBatch:
    """`rows` has the samples on its leading axis. Kernels take the careful path unless `escalate` calls them."""

    objective: Objective
    rows: AnyRows
    is_single: bool
    path_id: int | None = None

    @classmethod
    def single(cls, objective: Objective, rows: AnyRows) -> Self:
        return cls(objective, objective.arranged(rows), True)

    @classmethod
    def batch(cls, objective: Objective, rows: AnyRows) -> Self:
        return cls(objective, objective.arranged(rows), False)

    def __len__(self) -> int:
        return batch_size(self.rows)

    @property
    def model(self) -> BaseModel:
        return self.objective.model

    @property
    def dimension(self) -> int:
        return len(self.model.parameters)

    @property
    def is_simple(self) -> bool:
        return self.model.starts.search_dimension <= _SIMPLE_DIMENSION

    @property
    def start_count(self) -> int:
        return _STARTS.get(self.model.starts.search_dimension, _MOST_STARTS)

    @cached_property
    def _on_path(self) -> BaseModel:
        return self.model.fast_path.model_on_path(self.path_id)

    @property
    def cost(self) -> int:
        """About how many times a formula is evaluated for one value of the objective."""
        likelihoods = sum(self._on_path.fast_path.cost(rows) for rows in self.objective.rows_used(self.rows))
        return likelihoods + self.objective.cost_of(self.rows)

    @cached_property
    def _coarse_rows(self) -> AnyRows | None:
        return self.model.fast_path.coarse(self.rows) if self.is_single else None

    @property
    def is_large(self) -> bool:
        return self.is_single and self.model.fast_path.is_large(self.rows)

    @cached_property
    def layout(self) -> LaneLayout:
        cost = self.cost
        if not self.is_single:
            return bulk_layout(cost)
        return LaneLayout(1 if self.is_large or cost > _SMALL_COST else self.start_count)

    def subset(self, index: Index) -> Self:
        return self if self.is_single else replace(self, rows=take(self.rows, index))

    def with_objective(self, objective: Objective) -> Self:
        return replace(self, objective=objective)

    def of_likelihood(self) -> Self:
        """For kernels that need only the model, so that all objectives share them."""
        return self.with_objective(LogLikelihood(self.model))

    def coarse(self) -> Self:
        """With a small sample that stands for a large one, where the model has one."""
        return self if self._coarse_rows is None else replace(self, rows=self._coarse_rows)

    # Paths

    @property
    def paths(self) -> list[Self]:
        """These problems by each shortcut that they can take, the cheapest first, and then with care."""
        ways = self.model.fast_path.path_ids(self.objective.rows_used(self.rows)[-1], self.is_single)
        return [replace(self, path_id=way) for way in [*ways, None]]

    def escalate(
        self,
        attempt: Callable[[Self, HostArray], tuple[T, HostArray]],
        count: int | None = None,
        admits: Callable[[Self, HostArray], HostArray] | None = None,
        skipped: int = 0,
    ) -> T:
        """Take the cheap path, and repeat by the next only what fails its check.

        `attempt(path, index)` returns the results for those of the `count` items, by default the samples, and
        which of them hold. `admits(path, index)` may spare a long attempt that is sure to fail, and the
        first `skipped` shortcuts are not tried at all.
        """
        count = len(self) if count is None else count
        results: Any = None
        is_open = np.ones(count, bool)
        *cheap, exact_path = self.paths
        for path in [*cheap[skipped:], exact_path]:
            index = np.flatnonzero(is_open)
            if len(index) and admits is not None and path.path_id is not None:
                index = index[admits(path, index)]
            if len(index) == 0:
                continue
            found, holds = attempt(path, index)
            if len(index) == count:
                results = found
            else:
                results = take(found, np.zeros(count, int)) if results is None else results
                put(results, index, found)
            is_open[index[holds]] = False
        return results

    @property
    def needs_check(self) -> bool:
        """If not, a finite value is a right one."""
        return any(map(self._on_path.fast_path.needs_check, self.objective.rows_used(self.rows)))

    def error_at(self, samples: HostArray, points: HostArray) -> HostArray:
        """How far this path may leave the log-likelihood off at each lane's point, if it is finite there."""
        error = np.zeros(len(points))
        for rows in self.objective.rows_used(self.rows):
            if len(points) and self._on_path.fast_path.needs_check(rows):
                values = self.objective.box.natural(points)
                error += self._run(_error, self._on_path, rows, samples, (values,), self.layout)
        return error

    def holds_at(self, samples: HostArray, points: HostArray, values: HostArray) -> HostArray:
        """Whether each lane's value can be trusted."""
        return is_accurate(values, self.error_at(samples, points))

    def derivatives_hold_at(self, samples: HostArray, points: HostArray, found: HostArray) -> HostArray:
        """The same for an array of derivatives in each lane."""
        is_finite = np.isfinite(found).reshape(len(found), -1).all(axis=1)
        return is_finite & (self.error_at(samples, points) <= _LARGEST_ERROR)

    # Kernels. Their results arrive as NumPy arrays.

    def _run(
        self,
        kernel: Callable[..., Any],
        first: Any,
        rows: AnyRows,
        samples: Index,
        lanes: Any,
        layout: LaneLayout,
    ) -> Any:
        if self.is_single:
            return run_lanes(kernel, (first, take(rows, 0)), lanes, layout)
        return run_lanes(kernel, (first,), (take(rows, samples), *lanes), layout)

    def run(
        self, kernel: Callable[..., Any], samples: Index, *lanes: Any, layout: LaneLayout | None = None
    ) -> Any:
        """`kernel(objective, rows, *lane)` for each lane; `samples` says which sample each lane is on."""
        objective = replace(self.objective, model=self._on_path)
        return self._run(kernel, objective, self.rows, samples, lanes, layout or self.layout)

    def run_each(self, kernel: Callable[..., Any], *lanes: Any) -> Any:
        """`run` with one lane for each sample."""
        layout = self.layout._replace(width=1) if self.is_single else None
        return self.run(kernel, slice(None), *lanes, layout=layout)

    def values_at(self, points: HostArray) -> HostArray:
        """The objective at points of shape (samples, k, dimension); -inf where it is not finite."""
        samples, count, dimension = points.shape
        each = 1 if self.is_large else _POINTS_PER_LANE
        lanes = -(-count // each)
        padded = points[:, np.minimum(np.arange(lanes * each), count - 1)].reshape(-1, each, dimension)
        layout = self.layout if self.is_single else bulk_layout(2 * self.cost)
        values = self.run(finite_values, np.repeat(np.arange(samples), lanes), padded, layout=layout)
        return values.reshape(samples, -1)[:, :count]
