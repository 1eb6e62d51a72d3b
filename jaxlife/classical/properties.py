"""A table of a family's properties at given parameter values, such as papers print for a new family.

It needs no data. Any target can be a column, and one that is not finite gives a warning.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxlife.core.parametric import Parametric, model_of, suited_to
from jaxlife.core.protocol.parameters import all_values
from jaxlife.core.reporting import table
from jaxlife.core.status import listing, warn
from jaxlife.core.target_values import target_values
from jaxlife.core.targets import TargetLike, as_targets, labels_of
from jaxlife.lifetimes.shape_targets import Kurtosis, Skewness, Variation
from jaxlife.lifetimes.targets import Mean, Quantile
from jaxlife.numerics.arrays import in_float64
from jaxlife.numerics.runtime.batching import run

if TYPE_CHECKING:
    from jaxlife.core.table import Table


@in_float64
def properties(
    family: Parametric,
    values: Mapping[str, float] | Sequence[Mapping[str, float]],
    targets: TargetLike | Sequence[TargetLike] | None = None,
) -> "Table":
    """Return a table of a family's properties, with a row for each set of values of its parameters.

    Args:
        family: A `Family` or a model.
        values: A dict with the value of each parameter, or a list of such dicts.
        targets: The properties. By default they are the mean, the median, the coefficient of variation, the skewness
            and the kurtosis.

    Example:
        >>> import jaxlife as jl
        >>> jl.properties(jl.families.exponential, {"rate": 2}, [jl.Mean(), jl.Skewness()]).round(6).values.tolist()
        [[2.0, 0.5, 2.0]]
    """
    targets = [Mean(), Quantile(0.5), Variation(), Skewness(), Kurtosis()] if targets is None else targets
    rows = []
    for each in [values] if isinstance(values, Mapping) else values:
        own = all_values(family, each)
        model = model_of(suited_to(family, params := family.fixed | own))
        model.checks.warn_at(params)
        quantities, point = as_targets(model, targets), np.array([own[name] for name in model.parameters])
        for quantity in quantities:
            quantity.warn_at(model, params)
        found = dict(
            zip(
                labels_of(quantities),
                run(target_values, model, quantities, point).tolist(),
                strict=True,
            )
        )
        if missing := [label for label, value in found.items() if not np.isfinite(value)]:
            where = ", ".join(f"{name} = {value:g}" for name, value in own.items())
            warn(f"At {where}, {family.name} has no finite {listing(missing)}.")
        rows.append({name: own[name] for name in model.parameters} | found)
    frame = table(rows, title=f"Properties of {family!r}")
    frame.attrs["last_label"] = (
        family.parameters[-1] if family.parameters else None
    )  # every panel in LaTeX repeats them
    return frame
