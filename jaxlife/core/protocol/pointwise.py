"""A log-likelihood as a sum over observations.

WAIC and the export to ArviZ need the term of each observation. The search uses the terms too: their score vectors
lack full rank if the parameters are not identified, which is the quickest way to find a ridge.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from jaxlife.core.protocol.likelihood import AnyRows, M, ModelPart
from jaxlife.numerics.arrays import Array, HostArray, Params, take


class Observations(NamedTuple):
    """One data set, laid out for `Pointwise.of_observations`."""

    rows: AnyRows
    units: HostArray  # the number of units that share each term
    name: str  # of the observed variable, for ArviZ
    columns: dict[str, HostArray]  # what was observed, with one entry for each term


class Pointwise(ModelPart[M], ABC):
    """The terms of a model's log-likelihood. A model with one term for each unit needs to define only `terms`."""

    @abstractmethod
    def terms(self, params: Params, rows: AnyRows) -> Array:
        """Return the log-likelihood of each row of one sample, in any order, with 0 for padding. This is a kernel."""

    def shows_ridges(self, rows: AnyRows) -> bool:
        """Return whether the rank of the terms' scores on this batch tells if the parameters are identified."""
        return True

    def observations(self, data: Any) -> Observations | None:
        """Lay checked data out for `of_observations`. Return None if their log-likelihood comes only as a sum."""
        if (units := self.model.units_in(data)) is None:
            return None
        return Observations(take(self.model.rows_of([data]), 0), np.ones(units), "observation", {})

    def of_observations(self, params: Params, rows: AnyRows) -> Array:
        """Return the log-likelihood of one unit of each of the `observations`, in their order. This is a kernel."""
        return self.terms(params, rows)
