"""Keep the climbs of a mixture off its spikes, and its components' labels in order."""

import jax.numpy as jnp
import numpy as np

from jaxlife.core.model import BaseModel
from jaxlife.core.protocol.likelihood import AnyRows
from jaxlife.maximum.batch import ObjectiveBatch
from jaxlife.maximum.objectives import Objective
from jaxlife.numerics.arrays import Array, HostArray, Params
from jaxlife.numerics.optimisers.newton import Peak


def if_in_order(model: BaseModel, params: Params, value: Array) -> Array:
    """In a kernel, for an objective that tells the labels apart: they are not allowed to swap."""
    mixtures = model.mixtures
    return value if mixtures is None else jnp.where(mixtures.in_order(params)[1], value, -jnp.inf)


def _relabelled(objective: Objective, rows: AnyRows, values: Array) -> tuple[Array, Array]:
    model = objective.model
    assert model.mixtures is not None
    params, was_in_order = model.mixtures.in_order(model.params(values))
    return jnp.stack([params[name] for name in model.parameters]), was_in_order


def in_order(problems: ObjectiveBatch, samples: HostArray, points: HostArray) -> HostArray:
    if problems.model.mixtures is None:
        return points
    box = problems.objective.box
    values, was_in_order = problems.of_likelihood().paths[-1].run(_relabelled, samples, box.natural(points))
    swapped = box.unconstrained(values)
    swapped = np.where(np.isinf(swapped), -points, swapped)  # a weight that rounding has put on an end
    return np.where(was_in_order[:, None] | np.isnan(swapped).any(axis=1, keepdims=True), points, swapped)


def _spikes(objective: Objective, rows: AnyRows, values: Array) -> Array:
    assert objective.model.mixtures is not None
    return objective.model.mixtures.spikes(objective.model.params(values), rows)


def without_spikes(problems: ObjectiveBatch, samples: HostArray, peaks: Peak) -> Peak:
    """A climb that ends on one has found nothing."""
    values = problems.objective.box.natural(peaks.point)
    is_few, is_vanishing = problems.of_likelihood().paths[-1].run(_spikes, samples, values).T
    is_spike = is_few | (is_vanishing & ~peaks.is_maximum)
    return peaks._replace(
        value=np.where(is_spike, -np.inf, peaks.value),
        is_maximum=peaks.is_maximum & ~is_spike,
        is_finished=peaks.is_finished | is_spike,
    )
