"""Guard the climbs of a mixture against label switching and spikes.

Swapping the labels of two like components leaves the likelihood unchanged, so each peak has a mirror image. Points are
put into one order of the labels, so that estimates can be compared. The likelihood also grows without bound as a
component shrinks onto a few failures. Such a *spike* is no estimate, and a climb that ends on one is discarded.
"""

import jax.numpy as jnp
import numpy as np

from jaxlife.core.model import BaseModel
from jaxlife.core.protocol.likelihood import AnyRows
from jaxlife.maximum.batch import ObjectiveBatch
from jaxlife.maximum.objectives import Objective
from jaxlife.numerics.arrays import Array, HostArray, Params
from jaxlife.numerics.optimisers.newton import Peak


def if_in_order(model: BaseModel, params: Params, value: Array) -> Array:
    """Return `value` if the mixtures' labels are in order, and -inf otherwise. Call it inside a kernel.

    An objective that tells the labels apart, such as the profile of one component's scale, needs this to stop a climb
    from swapping them.
    """
    mixtures = model.mixtures
    return value if mixtures is None else jnp.where(mixtures.in_order(params)[1], value, -jnp.inf)


def relabelled(objective: Objective, rows: AnyRows, values: Array) -> tuple[Array, Array]:
    """Return natural values with the labels in order, and whether they already were. This is a kernel."""
    model = objective.model
    assert model.mixtures is not None
    params, was_in_order = model.mixtures.in_order(model.params(values))
    return jnp.stack([params[name] for name in model.parameters]), was_in_order


def in_order(problems: ObjectiveBatch, samples: HostArray, points: HostArray) -> HostArray:
    """Return each lane's unconstrained point with the labels of its mixtures in order, if the model has any."""
    if problems.model.mixtures is None:
        return points
    box = problems.objective.box
    values, was_in_order = problems.of_likelihood().paths[-1].run(relabelled, samples, box.natural(points))
    swapped = box.unconstrained(values)
    # A weight that rounds to 0 or 1 has an infinite logit. Swapping the labels only changes the logit's sign.
    swapped = np.where(np.isinf(swapped), -points, swapped)
    return np.where(was_in_order[:, None] | np.isnan(swapped).any(axis=1, keepdims=True), points, swapped)


def _spikes(objective: Objective, rows: AnyRows, values: Array) -> Array:
    assert objective.model.mixtures is not None
    return objective.model.mixtures.spikes(objective.model.params(values), rows)


def without_spikes(problems: ObjectiveBatch, samples: HostArray, peaks: Peak) -> Peak:
    """Return the peaks, with the value -inf for each climb that ended on a spike and so has found nothing."""
    values = problems.objective.box.natural(peaks.point)
    is_few, is_vanishing = problems.of_likelihood().paths[-1].run(_spikes, samples, values).T
    is_spike = is_few | (is_vanishing & ~peaks.is_maximum)
    return peaks._replace(
        value=np.where(is_spike, -np.inf, peaks.value),
        is_maximum=peaks.is_maximum & ~is_spike,
        is_finished=peaks.is_finished | is_spike,
    )
