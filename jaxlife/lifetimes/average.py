"""`Average`, the mean of a target over the units of a frame, which is also called standardisation."""

from typing import Any

import jax
import numpy as np

from jaxlife.core.model import BaseModel
from jaxlife.core.status import DataError, unknown
from jaxlife.core.target_values import distinct_rows
from jaxlife.core.targets import Quantity
from jaxlife.lifetimes.data import column_of, refuse
from jaxlife.lifetimes.frames import check_pairing, frame_of
from jaxlife.numerics.arrays import Array, Params, take
from jaxlife.numerics.transforms import Bounds


class Average(Quantity):
    """The mean of a target over the rows of a frame, such as the survival of a trial's patients under one treatment.

    The rows count as fixed, so an interval reflects only the uncertainty of the parameters.

    Args:
        target: The target to average. Each row supplies its covariates, and any time for which the target names a
            column. If the target has its own `at=`, those values replace the columns of the same names.
        over: A DataFrame, or a dict of columns.
        weights: A weight for each row, or the name of their column. They need not sum to 1.

    Example:
        >>> import jaxlife as jl
        >>> data = jl.datasets.motor_insulation()
        >>> fit = jl.fit(jl.Regression(jl.families.lognormal, mu="arrhenius(celsius)"), data)
        >>> round(fit.estimate(jl.Average(jl.Survival(20000), over={"celsius": [130, 150]}, weights=[3, 1])), 2)
        0.77
    """

    def __init__(self, target: Quantity, *, over: Any, weights: Any = None) -> None:
        if not isinstance(target, Quantity):
            raise TypeError(f"Average takes a target such as Survival(10), not {target!r:.60}.")
        frame = frame_of(over, "over=").copy()
        if isinstance(weights, str) and weights not in frame:
            raise DataError(f"In weights=: {unknown('column', weights, frame.columns)}")
        check_pairing(over=frame, weights=weights)
        given = frame[weights] if isinstance(weights, str) else 1 if weights is None else weights
        weights = column_of("weights", given, len(frame))
        refuse(np.isinf(weights), lambda _: "the weight is infinite.")
        if not weights.any():
            raise DataError("The weights of an Average are all 0.")
        self._target, self._frame, self._weights = (
            target,
            frame[weights > 0],
            weights[weights > 0] / weights.sum(),
        )

    @property
    def label(self) -> str:
        return f"average({self._target.label})"

    def checked_for(self, model: BaseModel) -> Quantity:
        rows, place = distinct_rows(self._target.for_rows(model, self._frame), len(self._frame))
        return self._with(_selection=rows, _number=np.bincount(place, self._weights))

    def value_in(self, model: BaseModel, params: Params) -> Array:
        return jax.vmap(lambda row, weight: weight * row.value_in(model, params))(
            self._selection, self._number
        ).sum()

    def range_in(self, model: BaseModel) -> Bounds:
        return self._selection.range_in(model)

    def has_fast_path_in(self, model: BaseModel) -> bool:
        return self._selection.has_fast_path_in(model)

    def warn_at(self, model: BaseModel, params: Params) -> None:
        warn_at_extremes(self._selection, model, params)


def warn_at_extremes(rows: Quantity, model: BaseModel, params: Params) -> None:
    """Call `warn_at` for those rows of a result of `for_rows` in which some covariate is least or greatest."""
    columns = [leaf for leaf in jax.tree.leaves(rows) if np.ndim(leaf) > 1]
    for row in {
        int(i) for leaf in columns for find in (np.argmin, np.argmax) for i in np.ravel(find(leaf, axis=0))
    }:
        take(rows, row).warn_at(model, params)
