"""Maps between a bounded interval and the real line: identity, log or logit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.numerics.arrays import Array, is_traced

Bounds = tuple[float, float]
REAL: Bounds = (-math.inf, math.inf)
POSITIVE: Bounds = (0.0, math.inf)
UNIT: Bounds = (0.0, 1.0)


def _library(*values: Any) -> Any:
    """NumPy for concrete values, which spares the host a compilation for each operation."""
    return jnp if is_traced(values) else np


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Interval:
    """An open interval. Its ends may be traced; which of them are finite may not."""

    low: Array
    high: Array
    kind: str = field(metadata={"static": True})

    @staticmethod
    def of(bounds: Bounds) -> "Interval":
        low, high = bounds
        kinds = {
            (False, False): "real",
            (True, False): "above",
            (False, True): "below",
            (True, True): "between",
        }
        return Interval(float(low), float(high), kinds[math.isfinite(low), math.isfinite(high)])

    def natural(self, u: Array) -> Array:
        xp = _library(u, self)
        if self.kind == "real":
            return u
        if self.kind == "above":
            return self.low + xp.exp(u)
        if self.kind == "below":
            return self.high - xp.exp(-u)
        share = 1 / (1 + np.exp(-u)) if xp is np else jax.lax.logistic(u)
        return self.low + (self.high - self.low) * share

    def unconstrained(self, x: Array) -> Array:
        xp = _library(x, self)
        if self.kind == "real":
            return x
        above = xp.log(x - self.low) if self.kind != "below" else 0.0
        return above - (xp.log(self.high - x) if self.kind != "above" else 0.0)

    def log_slope(self, u: Array) -> Array:
        """The log of the derivative of `natural`."""
        xp = _library(u, self)
        if self.kind == "between":
            return xp.log(self.high - self.low) - xp.logaddexp(u, 0.0) - xp.logaddexp(-u, 0.0)
        return {"real": 0.0, "above": 1.0, "below": -1.0}[self.kind] * u


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Box:
    """One interval for each entry on the last axis of a point."""

    sides: tuple[Interval, ...]

    @staticmethod
    def of(bounds: Sequence[Bounds]) -> "Box":
        return Box(tuple(Interval.of(pair) for pair in bounds))

    def _each(self, method: str, point: Array) -> Array:
        parts = [getattr(side, method)(point[..., i]) for i, side in enumerate(self.sides)]
        return _library(parts).stack(parts, axis=-1)

    def natural(self, u: Array) -> Array:
        return self._each("natural", u)

    def unconstrained(self, x: Array) -> Array:
        return self._each("unconstrained", x)

    def log_slope(self, u: Array) -> Array:
        return self._each("log_slope", u)

    @property
    def is_real(self) -> Array:
        """Which coordinates keep the user's own units."""
        return np.array([side.kind == "real" for side in self.sides])
