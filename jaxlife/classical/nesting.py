"""Find how a smaller fitted model lies within a larger one, which decides the null distribution of their ratio.

The larger model is fitted by least squares to the smaller one's log-likelihood of each observation. If it can match
them all, the models are nested. The search's own diagnosis of that match then tells the rest. At a regular maximum
Wilks' theorem holds. At a boundary the null lies on an end of a range, and on a ridge it leaves parameters
unidentified.
"""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.classical.result import Fit
from jaxlife.core.model import BaseModel, observations_of
from jaxlife.core.protocol.likelihood import AnyRows, Point
from jaxlife.core.reasons import Reason
from jaxlife.maximum.diagnosis.closed_ends import ends_of
from jaxlife.maximum.objectives import Objective
from jaxlife.maximum.optimum import Optimum
from jaxlife.maximum.problems import Problems
from jaxlife.maximum.search import search_widely
from jaxlife.numerics.arrays import Array, HostArray, Params, take
from jaxlife.numerics.jaxpr.derivatives import Expand, expansion
from jaxlife.numerics.runtime.batching import run

_MATCHED = (
    1e-4  # half the sum of squares below which the terms are the same; it is about the loss in log-likelihood
)
_MOST_WORK = (
    3e7  # evaluations of a formula times entries of the Hessian, above which the search would be slow
)


class Nesting(Enum):
    """Where the smaller model lies in the larger one."""

    INTERIOR = (
        auto()
    )  # where all the larger one's parameters are identified, and none is at an end of its range
    ON_ONE_END = auto()  # the same, except that one parameter is at a finite end
    IRREGULAR = auto()  # at several ends, at infinity, or where parameters are not identified
    OUTSIDE = auto()
    UNKNOWN = auto()  # a model gives no terms, or is too large


def _terms(model: BaseModel, params: Params, rows: AnyRows) -> Array:
    assert model.pointwise is not None
    return model.pointwise.of_observations(params, rows)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Match(Objective):
    """Minus half the squared distance of the model's terms from `wanted`. Near 0 it curves like a likelihood."""

    observed: AnyRows
    wanted: Array
    units: Array

    def __call__(self, u: Point, rows: AnyRows, extra: Any = None) -> Array:
        gaps = _terms(self.model, self.params_at(u), self.observed) - self.wanted
        return -jnp.sum(jnp.where(self.units > 0, self.units * gaps**2, 0.0)) / 2

    def expansion(self, rows: AnyRows, like: Array, order: int, extra: Any = None) -> Expand:
        return expansion(lambda u: self(u, rows), like, order)


def _by_names(smaller: Fit, larger: Fit) -> HostArray | None:
    """Return the larger model's point that has the smaller one's values, and 0 for coefficients that only it has."""
    values = dict.fromkeys(larger.family.tested_against_zero, 0.0) | smaller.family.fixed | smaller.params
    if not set(values) >= set(larger.family.parameters):
        return None
    point = larger.solution.model.box.unconstrained(
        np.array([values[name] for name in larger.family.parameters])
    )
    return point if np.isfinite(point).all() else None


def _drops_only_coefficients(smaller: Fit, larger: Fit, point: HostArray | None) -> bool:
    dropped = set(larger.family.parameters) - set(smaller.family.parameters)
    if point is None or not dropped <= set(larger.family.tested_against_zero):
        return False
    return bool(abs(larger.solution.problems.values_at(point[None, None]).item() - smaller.loglik) < _MATCHED)


def _judged(match: Optimum, larger: Fit) -> Nesting:
    if match.value < -_MATCHED:
        return Nesting.OUTSIDE
    if match.free.sum() != larger.n_parameters:
        return Nesting.IRREGULAR
    if match.reason in (Reason.NONE, Reason.RIDGE):
        return Nesting.INTERIOR
    ends = ends_of(larger.solution.model.box, match.runs)[match.runs != 0]
    return Nesting.ON_ONE_END if len(ends) == 1 and np.isfinite(ends[0]) else Nesting.IRREGULAR


def nesting_of(smaller: Fit, larger: Fit) -> Nesting:
    """Return how the first fit's distribution lies within the second one's model, as far as these data show."""
    point, problems = _by_names(smaller, larger), larger.solution.problems
    if _drops_only_coefficients(smaller, larger, point):
        return Nesting.INTERIOR
    small, large = smaller.solution.model, larger.solution.model
    own, other = observations_of(small, smaller.data), observations_of(large, larger.data)
    if own is None or other is None or problems.cost * problems.dimension**2 > _MOST_WORK:
        return Nesting.UNKNOWN
    shared = own.columns.keys() & other.columns.keys()
    pairs = [(own.units, other.units), *((own.columns[name], other.columns[name]) for name in shared)]
    if not all(
        np.array_equal(*pair) for pair in pairs
    ):  # the rows are in another order, or grouped otherwise
        return Nesting.UNKNOWN
    wanted = run(
        _terms, small, smaller.solution.problems.objective.params_at(smaller.solution.point), own.rows
    )
    matching = Problems.single(
        _Match(large, other.rows, wanted, np.asarray(other.units, float)), problems.rows
    )
    return _judged(take(search_widely(matching, point)[0], 0), larger)
