"""Evaluate one objective on a batch of samples, by the cheapest path that is accurate enough.

A single fit is a batch of one, so fits and studies share every kernel. A kernel runs on many lanes, and an array
`samples` says which sample each lane belongs to. `ObjectiveBatch.escalate` tries the model's fast paths in turn, and
leaves to the exact path only the samples that fail their checks.
"""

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

# The largest error that a fast path may leave in a log-likelihood. It moves an estimate by about as many standard
# errors.
_LARGEST_ERROR = 1e-7
_ROUNDING = 1e-12  # the relative error allowed on top of that, since a long sum is itself no better
# A single data set climbs from all its starts at once if its `cost` is at most this.
_SMALL_COST = 4096
_STARTS, _MOST_STARTS = {1: 4, 2: 8, 3: 48}, 64  # the number of starts, by the dimension of the search
_SIMPLE_DIMENSION = 2  # with more parameters, remote basins are common
_POINTS_PER_LANE = 4  # for `values_at`, since values take less memory than a Hessian


def is_accurate(value: HostArray, error: HostArray) -> HostArray:
    """Return whether each value of an objective is finite, and its estimated error small enough to accept."""
    return np.isfinite(value) & (error <= _LARGEST_ERROR + _ROUNDING * np.abs(value))


def finite_values(objective: Objective, rows: AnyRows, points: Array, axis: int = 0) -> Array:
    """Return the objective at the points along `axis`, with -inf where it is not finite. This is a kernel."""
    values = for_each(lambda u: objective(u, rows), jnp.moveaxis(points, axis, 0))
    return jnp.where(jnp.isfinite(values), values, -jnp.inf)


def _error(model: BaseModel, rows: AnyRows, values: Array) -> Array:
    return model.fast_path.error(model.params(values), rows)


@dataclass(frozen=True)
class ObjectiveBatch:
    """An objective with the rows of a batch of samples, which lie on the leading axis of each array.

    `is_single` marks the one data set of a fit, whose rows all lanes share. `path_id` is the fast path on which kernels
    run. It is None, for the exact path, except in the copies that `paths` makes.
    """

    objective: Objective
    rows: AnyRows
    is_single: bool
    path_id: int | None = None

    @classmethod
    def single(cls, objective: Objective, rows: AnyRows) -> Self:
        """Return the batch for a single fit, from rows that hold one sample."""
        return cls(objective, objective.arranged(rows), True)

    @classmethod
    def batch(cls, objective: Objective, rows: AnyRows) -> Self:
        """Return the batch for the samples of a study or a bootstrap."""
        return cls(objective, objective.arranged(rows), False)

    def __len__(self) -> int:
        return batch_size(self.rows)

    @property
    def model(self) -> BaseModel:
        """The objective's model, which does not depend on `path_id`."""
        return self.objective.model

    @property
    def dimension(self) -> int:
        """The number of free parameters."""
        return len(self.model.parameters)

    @property
    def is_simple(self) -> bool:
        """Whether the search has so few dimensions that remote basins are rare."""
        return self.model.starts.search_dimension <= _SIMPLE_DIMENSION

    @property
    def start_count(self) -> int:
        """The number of starts in a full multistart search."""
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
        """Whether this is a single data set so large that one evaluation keeps a core busy."""
        return self.is_single and self.model.fast_path.is_large(self.rows)

    @cached_property
    def layout(self) -> LaneLayout:
        """How the lanes of this batch's kernels are grouped, given the cost of each."""
        cost = self.cost
        if not self.is_single:
            return bulk_layout(cost)
        return LaneLayout(1 if self.is_large or cost > _SMALL_COST else self.start_count)

    def subset(self, index: Index) -> Self:
        """Return the batch of the samples at `index`. A single fit is returned as it is."""
        return self if self.is_single else replace(self, rows=take(self.rows, index))

    def with_objective(self, objective: Objective) -> Self:
        """Return the same rows with another objective. They are not arranged again for it."""
        return replace(self, objective=objective)

    def of_likelihood(self) -> Self:
        """Return the batch with the log-likelihood as its objective.

        A kernel that needs only the model is run on this, so that all objectives share one program.
        """
        return self.with_objective(LogLikelihood(self.model))

    def coarse(self) -> Self:
        """Return the batch with a small stand-in for its one large sample, or the batch itself if there is none."""
        return self if self._coarse_rows is None else replace(self, rows=self._coarse_rows)

    # Fast paths and their checks

    @property
    def paths(self) -> list[Self]:
        """A copy of this batch on each fast path that suits it, the cheapest first, and last on the exact path."""
        ways = self.model.fast_path.path_ids(self.objective.rows_used(self.rows)[-1], self.is_single)
        return [replace(self, path_id=way) for way in [*ways, None]]

    def escalate(
        self,
        attempt: Callable[[Self, HostArray], tuple[T, HostArray]],
        count: int | None = None,
        admits: Callable[[Self, HostArray], HostArray] | None = None,
        skipped: int = 0,
    ) -> T:
        """Run `attempt` on the cheapest path, and repeat on each next path only the items that fail their check.

        There are `count` items, which by default are the samples. `attempt(path, index)` returns the results for the
        items at `index`, and whether each can be trusted. The results of the exact path are kept in any case.

        `admits(path, index)` says which items are worth trying on a fast path, to spare a long attempt that is sure to
        fail. The first `skipped` fast paths are not tried at all.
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
        """Whether the present path can lose accuracy on these rows. If it cannot, any finite value is trusted."""
        return any(map(self._on_path.fast_path.needs_check, self.objective.rows_used(self.rows)))

    def error_at(self, samples: HostArray, points: HostArray) -> HostArray:
        """Estimate this path's error in the log-likelihood at each lane's point, supposing that it is finite there."""
        error = np.zeros(len(points))
        for rows in self.objective.rows_used(self.rows):
            if len(points) and self._on_path.fast_path.needs_check(rows):
                values = self.objective.box.natural(points)
                error += self._run(_error, self._on_path, rows, samples, (values,), self.layout)
        return error

    def holds_at(self, samples: HostArray, points: HostArray, values: HostArray) -> HostArray:
        """Return whether each lane's value, which this path gave at its point, can be trusted."""
        return is_accurate(values, self.error_at(samples, points))

    def derivatives_hold_at(self, samples: HostArray, points: HostArray, found: HostArray) -> HostArray:
        """Return whether each lane's array of derivatives in `found` is finite, and this path accurate at its point."""
        is_finite = np.isfinite(found).reshape(len(found), -1).all(axis=1)
        return is_finite & (self.error_at(samples, points) <= _LARGEST_ERROR)

    # Running kernels, whose results arrive as NumPy arrays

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
        """Return `kernel(objective, rows, *lane)` for each lane, on the present path.

        Each of `lanes` has the lanes on its leading axis, and `samples` says whose rows each lane gets.
        """
        objective = replace(self.objective, model=self._on_path)
        return self._run(kernel, objective, self.rows, samples, lanes, layout or self.layout)

    def run_each(self, kernel: Callable[..., Any], *lanes: Any) -> Any:
        """Run a kernel as `run` does, with one lane for each sample."""
        layout = self.layout._replace(width=1) if self.is_single else None
        return self.run(kernel, slice(None), *lanes, layout=layout)

    def values_at(self, points: HostArray) -> HostArray:
        """Return the objective at points of shape (samples, k, dimension), with -inf where it is not finite."""
        samples, count, dimension = points.shape
        each = 1 if self.is_large else _POINTS_PER_LANE
        lanes = -(-count // each)
        padded = points[:, np.minimum(np.arange(lanes * each), count - 1)].reshape(-1, each, dimension)
        layout = self.layout if self.is_single else bulk_layout(2 * self.cost)
        values = self.run(finite_values, np.repeat(np.arange(samples), lanes), padded, layout=layout)
        return values.reshape(samples, -1)[:, :count]
