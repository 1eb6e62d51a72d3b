"""Compute the values and derivatives of targets at many points.

Targets that are only parameters need no kernel, and are read off the points. A target with a fast path tries that
first, and only the points at which it gives NaN are computed again on the exact path.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.core.model import BaseModel
from jaxlife.core.protocol.likelihood import Point
from jaxlife.core.targets import Quantity, Targets, parameter_positions
from jaxlife.numerics.arrays import Array, HostArray, concatenate, put, take
from jaxlife.numerics.jaxpr.derivatives import derivatives
from jaxlife.numerics.runtime.batching import LaneLayout, bulk_layout, run_lanes
from jaxlife.numerics.transforms import Box

# What one lane may cost an accelerator, in evaluations of a formula: a target can be an integral.
_DERIVATIVE_COST, _VALUE_COST = 100, 16


def target_values(model: BaseModel, targets: Targets, values: Point) -> Array:
    """Return the targets at one point of natural values. This is a kernel."""
    params = {name: jnp.asarray(value, dtype=float) for name, value in model.params(values).items()}
    return jnp.stack([jnp.asarray(target.value_in(model, params)) for target in targets])


def may_lose_digits(model: BaseModel, targets: Targets) -> bool:
    """Return whether any of the targets has a fast path, on which it may fail and give NaN."""
    return any(target.has_fast_path_in(model) for target in targets)


def run_targets(
    kernel: Callable[..., Any],
    model: BaseModel,
    targets: Targets,
    box: Box,
    points: HostArray,
    layout: LaneLayout,
) -> Any:
    """Return `kernel(model, targets, box, point)` for each point, from the fast path wherever that is finite."""
    if not may_lose_digits(model, targets):
        return run_lanes(kernel, (model, targets, box), (points,), layout)
    found = run_lanes(kernel, (model.fast_path.model_on_path(0), targets, box), (points,), layout)
    is_finite = [np.isfinite(leaf).reshape(len(points), -1).all(axis=1) for leaf in jax.tree.leaves(found)]
    if len(failed := np.flatnonzero(~np.all(is_finite, axis=0))):
        put(found, failed, run_lanes(kernel, (model, targets, box), (points[failed],), layout))
    return found


def derivative_layout(is_single: bool) -> LaneLayout:
    """Return the layout for a kernel that differentiates targets, for a single fit or for a batch."""
    return LaneLayout(1) if is_single else bulk_layout(_DERIVATIVE_COST)


def values_in_box(model: BaseModel, targets: Targets, box: Box, u: Array) -> Array:
    """Return the targets at the point `u` in the unconstrained coordinates of `box`. This is a kernel."""
    return target_values(model, targets, box.natural(u))


def values_of(model: BaseModel, box: Box, targets: Targets, points: HostArray) -> HostArray:
    """Return the targets at unconstrained points of shape (..., dimension), in an array of shape (targets, ...)."""
    positions = parameter_positions(model, targets)
    if positions is not None and box.mixing is not None:
        return np.moveaxis(box.natural(points)[..., positions], -1, 0)
    if positions is not None:
        return np.stack([box.sides[i].natural(points[..., i]) for i in positions])
    flat, layout = points.reshape(-1, points.shape[-1]), bulk_layout(_VALUE_COST)
    values = run_targets(values_in_box, model, targets, box, flat, layout)
    return values.T.reshape(len(targets), *points.shape[:-1])


def _with_gradient(model: BaseModel, targets: Targets, box: Box, u: Array) -> tuple[Array, ...]:
    return derivatives(lambda u: values_in_box(model, targets, box, u), u, 1)


def with_gradients(
    model: BaseModel, box: Box, targets: Targets, points: HostArray, is_single: bool
) -> tuple[HostArray, HostArray]:
    """Return the targets at each unconstrained point, and their gradients in those coordinates.

    The shapes are (points, targets) and (points, targets, dimension).
    """
    positions = parameter_positions(model, targets)
    # Targets of one kind share a program if they are run in turn. Together, each would be traced anew.
    if positions is None and is_single and len(set(map(jax.tree.structure, targets))) < len(targets):
        return concatenate(
            [with_gradients(model, box, (target,), points, True) for target in targets], axis=1
        )
    if positions is None:
        return run_targets(_with_gradient, model, targets, box, points, derivative_layout(is_single))
    return box.natural(points)[:, positions], box.jacobian(points)[:, positions]


def distinct_rows(target: Quantity, count: int) -> tuple[Quantity, HostArray]:
    """Return the distinct rows of a result of `Quantity.for_rows`, and the place among them of each of its rows."""
    import pandas as pd

    columns = np.column_stack(
        [np.zeros(count), *(np.reshape(leaf, (count, -1)) for leaf in jax.tree.leaves(target))]
    )
    place = pd.DataFrame(columns).groupby(list(range(columns.shape[1])), sort=False).ngroup().to_numpy()
    return take(target, np.unique(place, return_index=True)[1]), place


def _of_row(model: BaseModel, box: Box, u: Array, target: Quantity, _: Array) -> tuple[Array, ...]:
    return _with_gradient(model, (target,), box, u)


def rows_with_gradients(
    model: BaseModel, box: Box, target: Quantity, count: int, point: HostArray
) -> tuple[HostArray, HostArray]:
    """Return what `with_gradients` does at one point, with the `count` rows of one target in place of the targets."""
    lanes = target, np.zeros(count)  # a target may have no leaves to show the number of lanes
    value, gradient = run_lanes(_of_row, (model, box, point), lanes, bulk_layout(_DERIVATIVE_COST))
    return np.asarray(value).T, np.asarray(gradient).swapaxes(0, 1)


def _of_row_at(model: BaseModel, target: Quantity, values: Array) -> Array:
    return target_values(model, (target,), values)[0]


def rows_at(model: BaseModel, target: Quantity, rows: HostArray, points: HostArray) -> HostArray:
    """Return these rows of a target at each of the natural `points`, in the shape (rows, points)."""
    lanes = take(target, np.repeat(rows, len(points))), np.tile(points, (len(rows), 1))
    return np.asarray(run_lanes(_of_row_at, (model,), lanes, bulk_layout(_VALUE_COST))).reshape(len(rows), -1)
