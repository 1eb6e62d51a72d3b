"""Maps between a bounded interval and the real line.

Optimisers, grids and samplers work in *unconstrained* coordinates u, where every point is valid. Models and users see
*natural* values x. The map depends on which bounds are finite:

    neither   u = x / unit
    low       u = log(x - low)
    high      u = -log(high - x)
    both      u = log(x - low) - log(high - x)

`Interval` is the map for one parameter, and `Box` for all the parameters of a model. Both work in kernels and on NumPy
arrays.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar, cast

import jax
import numpy as np

from jaxlife.numerics.arrays import Array, HostArray, Numeric, Scalars, library_of

Bounds = tuple[float, float]
REAL: Bounds = (-math.inf, math.inf)
POSITIVE: Bounds = (0.0, math.inf)
UNIT: Bounds = (0.0, 1.0)


class ClosedBounds(NamedTuple):
    """Bounds whose finite ends are themselves values that an estimate may take."""

    low: float
    high: float


class ThresholdBounds(ClosedBounds):
    """The closed bounds of a threshold, except that a likelihood which is greatest at 0 counts as a boundary."""


# Each map returns the kind of thing that it is given, so the host gets NumPy arrays back.
Values = TypeVar("Values", bound=Numeric)
Point = TypeVar("Point", bound=Array | Scalars)


def entries(point: Array | Scalars) -> Scalars:
    """Return the coordinates of a point as a tuple.

    A point has its coordinates on its last axis, or is already a tuple, which lets autodiff tell them apart.
    """
    return point if isinstance(point, tuple) else tuple(point[..., i] for i in range(point.shape[-1]))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Interval:
    """An open interval, with its map to the real line.

    Its ends may be traced. `kind` is static, and says which are finite: "real" for neither, "above" for values above
    `low`, "below" for values below `high`, and "between" for both. The whole line may have a `unit`, in which its
    unconstrained coordinate is measured.
    """

    low: Numeric
    high: Numeric
    kind: str = field(metadata={"static": True})
    unit: Numeric | None = None

    @staticmethod
    def of(bounds: Bounds, unit: Numeric | None = None) -> "Interval":
        """Return the interval with these concrete bounds. `unit` is ignored unless both are infinite."""
        low, high = bounds
        kinds = {
            (False, False): "real",
            (True, False): "above",
            (False, True): "below",
            (True, True): "between",
        }
        kind = kinds[math.isfinite(low), math.isfinite(high)]
        return Interval(float(low), float(high), kind, unit if kind == "real" else None)

    def natural(self, u: Values) -> Values:
        """Map unconstrained values into the interval."""
        xp = library_of(u, self)
        if self.kind == "real":
            return u if self.unit is None else cast(Values, self.unit * u)
        if self.kind == "above":
            return self.low + xp.exp(u)
        if self.kind == "below":
            return self.high - xp.exp(-u)
        share = 1 / (1 + np.exp(-u)) if xp is np else jax.lax.logistic(u)
        return cast(Values, self.low + (self.high - self.low) * share)

    def unconstrained(self, x: Values) -> Values:
        """Map values in the interval to the real line. This is the inverse of `natural`."""
        xp = library_of(x, self)
        if self.kind == "real":
            return x if self.unit is None else cast(Values, x / self.unit)
        above = xp.log(x - self.low) if self.kind != "below" else 0.0
        below = xp.log(self.high - x) if self.kind != "above" else 0.0
        return cast(Values, above - below)

    def log_slope(self, u: Values) -> Values:
        """Return the log of the derivative of `natural` at `u`, which is the log Jacobian of a density."""
        xp = library_of(u, self)
        if self.kind == "between":
            return xp.log(self.high - self.low) - xp.logaddexp(u, 0.0) - xp.logaddexp(-u, 0.0)
        if self.unit is not None:
            return 0.0 * u + xp.log(self.unit)
        direction = {"real": 0.0, "above": 1.0, "below": -1.0}[self.kind]
        return cast(Values, direction * u)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Box:
    """The map between a vector of parameters and unconstrained coordinates, with an `Interval` for each parameter.

    A point is an array with the coordinates on its last axis, or a tuple of coordinates. With a `mixing` matrix, the
    `sides` are applied to `mixing @ u` instead of u. The coordinates can then be nearly uncorrelated though the
    parameters are not, as in a regression.
    """

    sides: tuple[Interval, ...]
    mixing: Array | None = None

    @staticmethod
    def of(bounds: Sequence[Bounds], units: Sequence[Numeric | None] | None = None) -> "Box":
        """Return the box with these bounds and no mixing. `units` has the `Interval.unit` of each side, or None."""
        return Box(tuple(map(Interval.of, bounds, units or [None] * len(bounds))))

    def within(self, bounds: Sequence[Bounds]) -> "Box":
        """Return a box with these narrower bounds and no mixing. A side that is still the whole line keeps its unit."""
        return Box(tuple(Interval.of(pair, side.unit) for pair, side in zip(bounds, self.sides, strict=True)))

    def _each(self, method: str, point: Point) -> Point:
        parts = tuple(getattr(side, method)(x) for side, x in zip(self.sides, entries(point), strict=True))
        return cast(Point, parts) if isinstance(point, tuple) else library_of(parts).stack(parts, axis=-1)

    def _mixed(self, u: Point) -> Point:
        if self.mixing is None:
            return u
        if not isinstance(u, tuple):
            return cast(Point, u @ self.mixing.T)
        return cast(Point, entries(library_of(u).stack(u, axis=-1) @ self.mixing.T))

    def natural(self, u: Point) -> Point:
        """Return the parameters at the unconstrained point `u`."""
        return self._each("natural", self._mixed(u))

    def unconstrained(self, x: Point) -> Point:
        """Return the unconstrained point for the parameters `x`. With mixing, this works only on NumPy arrays."""
        apart = self._each("unconstrained", x)
        return apart if self.mixing is None else cast(Point, apart @ np.linalg.inv(self.mixing).T)

    def log_slope(self, u: Point) -> Point:
        """Return each side's `Interval.log_slope`, at its own entry of `mixing @ u`.

        The constant determinant of `mixing` is not included.
        """
        return self._each("log_slope", self._mixed(u))

    def jacobian(self, u: HostArray) -> HostArray:
        """Return the Jacobian of `natural` at `u`, with shape (..., parameters, coordinates)."""
        return np.exp(self.log_slope(u))[..., None] * self.combinations

    @property
    def combinations(self) -> HostArray:
        """The mixing matrix as a NumPy array, or the identity if there is none."""
        return np.eye(len(self.sides)) if self.mixing is None else np.asarray(self.mixing)

    @property
    def is_real(self) -> HostArray:
        """For each side, whether it is the whole line, so that its map is neither a log nor a logit."""
        return np.array([side.kind == "real" for side in self.sides])
