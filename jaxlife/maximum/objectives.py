"""The functions that the optimiser maximises, in unconstrained coordinates.

The search and the diagnosis see only an `Objective`, so the same code serves the log-likelihood, which is defined here,
the other classical criteria, profile likelihoods and posterior densities.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import numpy as np

from jaxlife.core.model import BaseModel
from jaxlife.core.protocol.likelihood import AnyRows, Point
from jaxlife.core.protocol.parameters import checked_start
from jaxlife.core.target_values import values_of, with_gradients
from jaxlife.core.targets import Targets
from jaxlife.numerics.arrays import Array, HostArray
from jaxlife.numerics.jaxpr.derivatives import Expand, derivatives, expansion
from jaxlife.numerics.transforms import Box


@dataclass(frozen=True)
class Objective:
    """A function to maximise, of an unconstrained point and the rows of one sample.

    A subclass must be a pytree, so that one program serves all values of the numbers that it holds.
    """

    model: BaseModel

    # Whether it depends on the parameters only through the distribution of the data, with no prior or penalty. If so, a
    # ridge of the likelihood is a ridge of the objective too.
    sees_only_data: ClassVar[bool] = False
    # Whether it may stand for a posterior. If so, its lower maxima hold probability and must be found too.
    has_mass: ClassVar[bool] = True

    @property
    def box(self) -> Box:
        """The map from the objective's unconstrained coordinates to the parameters."""
        return self.model.box

    @property
    def barrier(self) -> str | None:
        """How a climb uses the log barrier at the edge of a moving support, or None if it needs no barrier.

        "lowered" takes the barrier's weight to 0 by continuation, and "kept" leaves it at its full weight.
        """
        return None if self.model.moving_support is None else "lowered"

    def __call__(self, u: Point, rows: AnyRows, extra: Any = None) -> Array:
        """Return the value at the point `u`. This is a kernel.

        `extra` holds any further inputs that differ between lanes, such as the value at which a profile is taken.
        """
        raise NotImplementedError

    def expansion(self, rows: AnyRows, like: Array, order: int, extra: Any = None) -> Expand:
        """Return a function from a point to the value and the derivatives up to `order`. Call it inside a kernel.

        `like` is any array with the shape of a point.
        """
        if (local_rows := self.model.fast_path.local_rows) is None:
            return expansion(lambda u: self(u, rows, extra), like, order)

        def expand(point: Array) -> tuple[Array, ...]:
            near = local_rows(self.params_at(point), rows, order)
            return derivatives(lambda u: self(u, near, extra), point, order)

        return expand

    def cost_of(self, rows: AnyRows) -> int:
        """Return how many evaluations of a formula one value costs, beyond those for the likelihoods of `rows_used`."""
        return 0

    def is_solved_at(self, values: HostArray) -> HostArray:
        """Return whether each value shows that the estimating equations hold, so that no point can be higher.

        This is always False for an objective that does not come from equations.
        """
        return np.zeros(np.shape(values), bool)

    def falls_short(self, values: HostArray) -> HostArray:
        """Return whether each value is too low for the estimating equations to hold, if the objective has any."""
        return np.zeros(np.shape(values), bool)

    def neutral_extra(self, lanes: int) -> Any:
        """Return the `extra` argument, for this many lanes, that leaves the objective as it is."""
        return None

    def arranged(self, rows: AnyRows) -> AnyRows:
        """Return a batch of rows in the form that the objective needs. Raise a `DataError` if it cannot take them."""
        return rows

    def rows_used(self, rows: AnyRows) -> list[AnyRows]:
        """Return rows whose likelihoods need the same probabilities as the objective does.

        A fast path can estimate only the error of a likelihood, so it is checked on these rows instead.
        """
        return [rows]

    def params_at(self, u: Point) -> dict[str, Any]:
        """Return all the parameters by name, fixed ones included, at the unconstrained point `u`."""
        return self.model.params(self.box.natural(u))

    def targets_at(self, targets: Targets, points: HostArray) -> HostArray:
        """Return the targets at points of shape (..., dimension), in an array of shape (targets, ...)."""
        return values_of(self.model, self.box, targets, points)

    def targets_with_gradients(
        self, targets: Targets, points: HostArray, is_single: bool
    ) -> tuple[HostArray, HostArray]:
        """Return the targets at each point, and their gradients in the objective's unconstrained coordinates."""
        return with_gradients(self.model, self.box, targets, points, is_single)

    def names_where(self, chosen: HostArray | Sequence[bool]) -> list[str]:
        """Return the names of the free parameters for which `chosen` is true."""
        return [name for name, is_chosen in zip(self.model.parameters, chosen, strict=True) if is_chosen]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LogLikelihood(Objective):
    """The model's log-likelihood, in the model's own unconstrained coordinates."""

    sees_only_data: ClassVar[bool] = True

    def __call__(self, u: Point, rows: AnyRows, extra: Any = None) -> Array:
        return self.model.loglik(self.params_at(u), rows)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Unmixed(LogLikelihood):
    """The log-likelihood in coordinates without a mixing matrix, so that holding a coordinate holds one parameter."""

    @property
    def box(self) -> Box:
        return Box(self.model.box.sides)


def start_point(objective: Objective, start: Mapping[str, float]) -> HostArray:
    """Return the user's start as an unconstrained point, which is infinite for a value on an end of its range."""
    values = checked_start(objective.model.declared, start)
    natural, box = np.array([values[name] for name in objective.model.parameters]), objective.box
    apart = Box(box.sides).unconstrained(natural)
    inner = box.unconstrained(
        np.where(np.isinf(apart), Box(box.sides).natural(np.zeros(len(apart))), natural)
    )
    return np.where(np.isinf(apart), apart, inner)
