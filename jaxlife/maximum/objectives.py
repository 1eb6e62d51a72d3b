"""What the optimiser maximises, as functions of unconstrained coordinates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import numpy as np

from jaxlife.core.model import BaseModel
from jaxlife.core.protocol.likelihood import AnyRows, Point
from jaxlife.core.protocol.parameters import checked_start
from jaxlife.core.status import FamilyError
from jaxlife.core.target_values import values_of, with_gradients
from jaxlife.core.targets import Targets
from jaxlife.numerics.arrays import Array, HostArray
from jaxlife.numerics.jaxpr.derivatives import Expand, derivatives, expansion
from jaxlife.numerics.transforms import Box


@dataclass(frozen=True)
class Objective:
    """A pytree, so that other values of its numbers need no new program."""

    model: BaseModel

    sees_only_data: ClassVar[bool] = False  # then a ridge of the likelihood is one of its own
    # Whether a posterior may rest on it. If so, its lower maxima hold probability and must be found too.
    has_mass: ClassVar[bool] = True

    @property
    def box(self) -> Box:
        return self.model.box

    @property
    def barrier(self) -> str | None:
        """At the edge of a moving support: "lowered" or "kept". None if a climb cannot get there."""
        return None if self.model.moving_support is None else "lowered"

    def __call__(self, u: Point, rows: AnyRows, extra: Any = None) -> Array:
        """`extra` holds whatever differs between the lanes of one batch."""
        raise NotImplementedError

    def expansion(self, rows: AnyRows, like: Array, order: int, extra: Any = None) -> Expand:
        """In a kernel: the value and the derivatives, as a function of the point."""
        if (local_rows := self.model.fast_path.local_rows) is None:
            return expansion(lambda u: self(u, rows, extra), like, order)

        def expand(point: Array) -> tuple[Array, ...]:
            near = local_rows(self.params_at(point), rows, order)
            return derivatives(lambda u: self(u, near, extra), point, order)

        return expand

    def cost_of(self, rows: AnyRows) -> int:
        """In evaluations of a formula, beside those of the likelihood."""
        return 0

    def is_solved_at(self, values: HostArray) -> HostArray:
        """Whether no point can be higher, since the objective's equations hold."""
        return np.zeros(np.shape(values), bool)

    def falls_short(self, values: HostArray) -> HostArray:
        """Of the height that an estimate must reach, if it is the solution of equations."""
        return np.zeros(np.shape(values), bool)

    def neutral_extra(self, lanes: int) -> Any:
        return None

    def arranged(self, rows: AnyRows) -> AnyRows:
        """A batch of samples as it needs them. Raises a `DataError` if it is not defined for them."""
        return rows

    def rows_used(self, rows: AnyRows) -> list[AnyRows]:
        """Rows whose likelihoods need the same probabilities, so that checking those checks this."""
        return [rows]

    def params_at(self, u: Point) -> dict[str, Any]:
        return self.model.params(self.box.natural(u))

    def targets_at(self, targets: Targets, points: HostArray) -> HostArray:
        """At points of any leading shape, on a new first axis."""
        return values_of(self.model, self.box, targets, points)

    def targets_with_gradients(
        self, targets: Targets, points: HostArray, is_single: bool
    ) -> tuple[HostArray, HostArray]:
        return with_gradients(self.model, self.box, targets, points, is_single)

    def names_where(self, chosen: HostArray | Sequence[bool]) -> list[str]:
        return [name for name, is_chosen in zip(self.model.parameters, chosen, strict=True) if is_chosen]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LogLikelihood(Objective):
    sees_only_data: ClassVar[bool] = True

    def __call__(self, u: Point, rows: AnyRows, extra: Any = None) -> Array:
        return self.model.loglik(self.params_at(u), rows)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Unmixed(LogLikelihood):
    """With one coordinate for each parameter, so that a parameter can be held."""

    @property
    def box(self) -> Box:
        return Box(self.model.box.sides)


def start_point(objective: Objective, start: Mapping[str, float]) -> HostArray:
    """A user's starting values, checked, in unconstrained coordinates."""
    names = objective.model.parameters
    values = checked_start(objective.model.declared, start)
    u = objective.box.unconstrained(np.array([values[name] for name in names]))
    if outside := objective.names_where(~np.isfinite(u)):
        name = outside[0]
        raise FamilyError(f"The start {name} = {values[name]:g} is not inside the range that it may take.")
    return u
