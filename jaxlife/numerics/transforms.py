"""Maps between a bounded interval and the real line: identity, log or logit."""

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


class ClosedBelow(NamedTuple):
    """Bounds whose lower end is itself a value that may be taken."""

    low: float
    high: float


# Each map returns the kind of thing that it is given, so the host gets NumPy arrays back.
Values = TypeVar("Values", bound=Numeric)
Point = TypeVar("Point", bound=Array | Scalars)


def entries(point: Array | Scalars) -> Scalars:
    """A point has its coordinates on its last axis, or in a tuple, which lets autodiff tell them apart."""
    return point if isinstance(point, tuple) else tuple(point[..., i] for i in range(point.shape[-1]))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Interval:
    """An open interval. Its ends may be traced; which of them are finite may not.

    The whole line may have a `unit`, in which its unconstrained coordinate is measured.
    """

    low: Numeric
    high: Numeric
    kind: str = field(metadata={"static": True})
    unit: Numeric | None = None

    @staticmethod
    def of(bounds: Bounds, unit: Numeric | None = None) -> "Interval":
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
        xp = library_of(x, self)
        if self.kind == "real":
            return x if self.unit is None else cast(Values, x / self.unit)
        above = xp.log(x - self.low) if self.kind != "below" else 0.0
        below = xp.log(self.high - x) if self.kind != "above" else 0.0
        return cast(Values, above - below)

    def log_slope(self, u: Values) -> Values:
        """The log of the derivative of `natural`."""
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
    """One interval for each of the `entries` of a point.

    With a `mixing` matrix the sides take linear combinations of the coordinates, which may so be nearly
    uncorrelated though the parameters are not.
    """

    sides: tuple[Interval, ...]
    mixing: Array | None = None

    @staticmethod
    def of(bounds: Sequence[Bounds], units: Sequence[Numeric | None] | None = None) -> "Box":
        return Box(tuple(map(Interval.of, bounds, units or [None] * len(bounds))))

    def within(self, bounds: Sequence[Bounds]) -> "Box":
        """With narrower bounds, and one coordinate for each parameter. A side that is still real keeps its unit."""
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
        return self._each("natural", self._mixed(u))

    def unconstrained(self, x: Point) -> Point:
        """With mixing, for the host only."""
        apart = self._each("unconstrained", x)
        return apart if self.mixing is None else cast(Point, apart @ np.linalg.inv(self.mixing).T)

    def log_slope(self, u: Point) -> Point:
        """Of each side, in its own combination of the coordinates."""
        return self._each("log_slope", self._mixed(u))

    def jacobian(self, u: HostArray) -> HostArray:
        """Of `natural`, with the parameters on the last axis but one."""
        return np.exp(self.log_slope(u))[..., None] * self.combinations

    @property
    def combinations(self) -> HostArray:
        return np.eye(len(self.sides)) if self.mixing is None else np.asarray(self.mixing)

    @property
    def is_real(self) -> HostArray:
        """Which coordinates are not logs or logits."""
        return np.array([side.kind == "real" for side in self.sides])
