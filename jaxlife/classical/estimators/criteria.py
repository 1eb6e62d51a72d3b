"""The methods of `fit`, and the objective that each of them maximises.

An objective arranges the rows for its method, refuses data for which the method is not defined, and calls the kernel in
`spacings`, `minimum_distance` or `matching`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.classical.estimators import matching
from jaxlife.classical.estimators.minimum_distance import (
    SQUARES,
    anderson_darling,
    left_tail,
    right_tail,
    squares,
)
from jaxlife.classical.estimators.ordered import (
    direct_cdf,
    in_rising_order,
    one_by_one,
    withdrawals_at,
)
from jaxlife.classical.estimators.spacings import log_product_of_spacings
from jaxlife.core.model import BaseModel
from jaxlife.core.protocol.likelihood import Point
from jaxlife.core.status import DataError, check_choice
from jaxlife.lifetimes.law.law import Law
from jaxlife.lifetimes.likelihood.blocks import Rows
from jaxlife.lifetimes.model.censored_family import CensoredFamily, single_family
from jaxlife.maximum.objectives import LogLikelihood, Objective
from jaxlife.models.multi.samples import SamplesModel
from jaxlife.numerics.arrays import Array, HostArray, Params

# The methods of `fit`, with their names in tables and messages.
TITLES = {
    "mle": "maximum likelihood",
    "mps": "maximum product of spacings",
    "ls": "least squares",
    "wls": "weighted least squares",
    "cvm": "Cramer-von Mises distance",
    "ad": "Anderson-Darling distance",
    "rtad": "right-tail Anderson-Darling distance",
    "ltad": "left-tail Anderson-Darling distance",
    "moments": "the method of moments",
    "lmoments": "L-moments",
    "percentiles": "least squares on the percentiles",
}
_TRUNCATIONS = {"entry": "left-truncated", "horizon": "right-truncated", "window": "truncated"}
_PROGRESSIVE = ("ls", "wls", "percentiles")  # the methods that take progressively censored data
_EQUATIONS = ("moments", "lmoments")  # the methods whose estimate solves equations
_INTEGRAL_NODES = 170  # about how many evaluations of a formula one moment costs
# A criterion further than this below 0 leaves its equations unsolved, by 5e-4 standard errors or more.
_UNSOLVED = 1e-7
_CRITERIA: dict[str, Callable[[Law, Rows, Params], Array]] = {
    "mps": log_product_of_spacings,
    "ad": anderson_darling,
    "rtad": right_tail,
    "ltad": left_tail,
}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Criterion(Objective):
    """The objective of a classical method other than maximum likelihood, for one family.

    `kind` is the method, or "squares" for the three sums of squares, which share their programs.
    """

    model: CensoredFamily
    kind: str = field(metadata={"static": True})
    variant: int = 0  # for a sum of squares, the position of its method in `SQUARES`

    sees_only_data: ClassVar[bool] = True
    has_mass: ClassVar[bool] = False

    @property
    def method(self) -> str:
        """The method's name, as `fit` takes it."""
        return SQUARES[self.variant] if self.kind == "squares" else self.kind

    @property
    def is_matching(self) -> bool:
        """Whether the method matches moments, L-moments or percentiles."""
        return self.kind in matching.CRITERIA

    def __call__(self, u: Point, rows: Rows, extra: Any = None) -> Array:
        law, params = self.model.law, self.params_at(u)
        if self.is_matching:
            return matching.CRITERIA[self.method](law, rows, params, len(self.model.parameters))
        if self.kind == "squares":
            return squares(law, rows, params, self.variant)
        return _CRITERIA[self.kind](law, rows, params)

    @property
    def barrier(self) -> str | None:
        """None for a matching estimator, whose criterion stays smooth as a failure leaves the support.

        The other criteria are climbed inside the support, as the likelihood is. Of those, only the spacings and the
        Anderson-Darling distance would rule out a failure outside it by themselves.
        """
        return None if self.is_matching else super().barrier

    def falls_short(self, values: HostArray) -> HostArray:
        return (self.method in _EQUATIONS) & (values < -_UNSOLVED) & np.isfinite(values)

    def is_solved_at(self, values: HostArray) -> HostArray:
        return (self.method in _EQUATIONS) & (values >= -_UNSOLVED)

    def cost_of(self, rows: Rows) -> int:
        return _INTEGRAL_NODES * len(self.model.parameters) if self.method in _EQUATIONS else 0

    def rows_used(self, rows: Rows) -> list[Rows]:
        """Return the rows, and a copy censored on both sides at each failure, so that F and S are checked there."""
        if self.kind == "squares" and direct_cdf(self.model.law.on_path(0)) is not None:
            return [rows]  # sums of squares need no relative accuracy in either tail
        return [rows, Rows(right=rows.exact, left=rows.exact)]

    def arranged(self, rows: Rows) -> Rows:
        """Return the rows with the failures in rising order. Raise a `DataError` if the method cannot take them."""
        others = [
            kind for kind, block in rows.blocks().items() if kind != "exact" and np.any(block.weight > 0)
        ]
        allowed = ["right"] * (self.method == "mps" or self.method in _PROGRESSIVE)
        if rows.exact is None or not set(others) <= set(allowed):
            raise self._refusal(next((kind for kind in others if kind not in allowed), "right"))
        exact = in_rising_order(rows.exact)
        if self.method == "mps":
            return Rows(exact, rows.right)
        if rows.right is None or not others:
            return Rows(one_by_one(exact) if self.is_matching else exact)
        if (withdrawn := withdrawals_at(exact := one_by_one(exact), rows.right)) is None:
            raise self._refusal("right")
        return Rows(exact, withdrawn)

    def _refusal(self, kind: str) -> DataError:
        need = "complete or right-censored data with a failure" if self.method == "mps" else "complete data"
        if self.method in _PROGRESSIVE:
            need += (
                ", or survivors that all left at a failure time, as under Type-II or progressive censoring"
            )
        return DataError(
            f"Method {self.method!r} ({TITLES[self.method]}) is not defined for "
            f"{_TRUNCATIONS.get(kind, f'{kind}-censored')} data like these: it needs {need}. Use method='mle'."
        )


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SpacingsOfSamples(Objective):
    """The log of the product of the spacings of several independent samples."""

    model: SamplesModel

    sees_only_data: ClassVar[bool] = True
    has_mass: ClassVar[bool] = False

    def __call__(self, u: Point, rows: tuple[Rows, ...], extra: Any = None) -> Array:
        parts = self.model.parts(rows, self.params_at(u))
        return jnp.sum(
            jnp.stack([log_product_of_spacings(part.model.law, part.rows, part.params) for part in parts])
        )

    def rows_used(self, rows: tuple[Rows, ...]) -> list[tuple[Rows, ...]]:
        return [rows, tuple(Rows(right=own.exact, left=own.exact) for own in rows)]

    def arranged(self, rows: tuple[Rows, ...]) -> tuple[Rows, ...]:
        arranged = []
        for (label, member), own in zip(self.model.members.items(), rows, strict=True):
            try:
                arranged.append(Criterion(member, "mps").arranged(own))
            except DataError as error:
                raise DataError(f"In the sample {label}: {error}") from None
        return tuple(arranged)


def objective_for(model: BaseModel, method: str) -> Objective:
    """Return the objective that a method of `fit` maximises. Most methods need a single family."""
    check_choice("method", method, TITLES)
    if method == "mle":
        return LogLikelihood(model)
    if method == "mps" and isinstance(model, SamplesModel):
        return SpacingsOfSamples(model)
    family = single_family(model, f"Method {method!r} ({TITLES[method]})")
    if method in SQUARES:
        return Criterion(family, "squares", SQUARES.index(method))
    return Criterion(family, method)
