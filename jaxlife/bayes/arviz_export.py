"""Chains for ArviZ 0.23 or 1.x."""

from typing import Any

import numpy as np

from jaxlife.bayes.methods.sampler import ChainEngine
from jaxlife.bayes.predictive.dic_waic import pointwise_slabs
from jaxlife.core.model import observations_of
from jaxlife.core.targets import as_targets


def to_arviz(sampler: ChainEngine, data: Any) -> Any:
    try:
        import arviz
    except ImportError as error:
        raise ImportError("to_arviz needs ArviZ: install jaxlife with the extra [arviz].") from error
    model, dims = sampler.model, {}
    groups: dict[str, Any] = {
        "posterior": dict(zip(model.parameters, sampler.values(as_targets(model)), strict=True))
    }
    if (observed := observations_of(model, data)) is not None:
        unit = np.repeat(np.arange(len(observed.units)), observed.units.astype(int))
        terms = np.concatenate(list(pointwise_slabs(model, sampler.natural_points(), observed)))
        groups["log_likelihood"] = {
            observed.name: terms[:, unit].reshape(*sampler.chains.points.shape[1:3], -1)
        }
        if observed.columns:
            groups["observed_data"] = {name: column[unit] for name, column in observed.columns.items()}
        dims = {name: ["unit"] for name in (observed.name, *observed.columns)}
    if sampler.method.can_diverge:
        groups["sample_stats"] = {"diverging": sampler.chains.flags[0, ..., 0]}
    # Each version takes the other's form wrongly, and the older one without complaint.
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, dims=dims)
    return arviz.from_dict(groups, dims=dims)
