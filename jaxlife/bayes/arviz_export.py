"""Export the chains of a posterior to ArviZ 0.23 or 1.x, for its plots, diagnostics and model comparisons.

ArviZ is an optional dependency, so it is imported only when it is needed.
"""

from typing import Any

import numpy as np

from jaxlife.bayes.methods.sampler import ChainEngine
from jaxlife.bayes.predictive.dic_waic import pointwise_slabs
from jaxlife.core.model import observations_of
from jaxlife.core.status import check_memory
from jaxlife.core.targets import as_targets

_BYTES_PER_TERM = 8


def _without_slashes(name: str) -> str:
    """Return a name for ArviZ 1.x, in which "/" would separate groups. It becomes the look-alike division slash."""
    return name.replace("/", "\N{DIVISION SLASH}")


def to_arviz(sampler: ChainEngine, data: Any) -> Any:
    """Return ArviZ's container with the draws, and with the divergences if the sampler has any to report.

    If the model has a log-likelihood term for each observation, those terms and the observed data are included. A row
    with a count is repeated for each of its units, so that cross-validation leaves out one unit at a time.
    """
    try:
        import arviz
    except ImportError as error:
        raise ImportError("to_arviz needs ArviZ: install jaxlife with the extra [arviz].") from error
    model, dims = sampler.model, {}
    groups: dict[str, Any] = {
        "posterior": dict(zip(model.parameters, sampler.values(as_targets(model)), strict=True))
    }
    if (observed := observations_of(model, data)) is not None:
        size = _BYTES_PER_TERM * observed.units.sum() * len(sampler.natural_points())
        check_memory(size, "ArviZ's log-likelihood term for each unit and each draw")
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
    # The two versions of `from_dict` take the groups in different forms. Each misreads the other's form, and the older
    # one raises no error, so the version must be tested.
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, dims=dims)
    groups = {group: {_without_slashes(name): x for name, x in own.items()} for group, own in groups.items()}
    return arviz.from_dict(groups, dims={_without_slashes(name): own for name, own in dims.items()})
