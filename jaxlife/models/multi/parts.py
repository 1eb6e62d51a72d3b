"""The optional objects that several samples and competing risks share: starts, the fast path and pointwise terms.

Each asks the components' own families, on the rows that each must explain, and joins their answers.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

import jax.numpy as jnp
import numpy as np

from jaxlife.core.protocol.fast_path import FastPath
from jaxlife.core.protocol.pointwise import Pointwise
from jaxlife.lifetimes.likelihood.blocks import Rows
from jaxlife.lifetimes.model import starts
from jaxlife.lifetimes.model.censored_family import CensoredFamily
from jaxlife.lifetimes.model.lifetime_model import LifetimeStarts
from jaxlife.maximum.objectives import LogLikelihood
from jaxlife.maximum.problems import Problems
from jaxlife.maximum.starts.multistart import LEADING
from jaxlife.models.multi.base import ComponentsModel
from jaxlife.numerics.arrays import Array, HostArray, Params
from jaxlife.numerics.transforms import Box

C = TypeVar("C", bound=ComponentsModel, covariant=True)


def _leading(model: CensoredFamily, rows: Rows, count: int) -> HostArray:
    """Return a family's `count` best candidate starts on its own rows, with repeats if it has too few."""
    candidates = model.starts.candidates(rows, None)
    if candidates.shape[1] <= count:
        return candidates[:, np.arange(count) % candidates.shape[1]]
    values = (
        Problems.batch(LogLikelihood(model), rows).paths[0].values_at(model.box.unconstrained(candidates))
    )
    return np.take_along_axis(candidates, np.argsort(-values, axis=1, kind="stable")[:, :count, None], axis=1)


class ComponentStarts(LifetimeStarts[C]):
    """Each component starts from its own family's best candidates on its own rows."""

    def _merged(self, values: Mapping[str, Params]) -> dict[str, Any]:
        """Join the components' values under the model's names. A shared parameter takes their mean."""
        found: dict[str, list[Any]] = {}
        for label, own in values.items():
            for parameter, value in own.items():
                found.setdefault(self.model.declared.name_of(label, parameter), []).append(value)
        return {name: sum(each) / len(each) for name, each in found.items() if name in self.model.parameters}

    def candidates(self, rows: Any, chosen: HostArray | None) -> HostArray:
        model, count, values = self.model, max(LEADING, self.distinct_kinds), {}
        for (label, member), own in zip(model.members.items(), model.rows_for_starts(rows), strict=True):
            if member.parameters:
                values[label] = member.params(_leading(member, own, count))
        merged = self._merged(values)
        return np.stack([merged[name] for name in model.parameters], axis=-1)

    @property
    def has_users_start(self) -> bool:
        return any(member.starts.has_users_start for member in self.model.members.values())

    def users_start(self, rows: Any) -> Params:
        pairs = zip(self.model.members.items(), self.model.rows_for_starts(rows), strict=True)
        return self._merged(
            {
                label: member.starts.users_start(own)
                for (label, member), own in pairs
                if member.starts.has_users_start
            }
        )

    def scatter(self, centres: HostArray) -> HostArray:
        model, spread = self.model, np.ones_like(centres)
        for label, member in model.members.items():
            for parameter, bounds in member.declared.bounds.items():
                if (name := model.declared.name_of(label, parameter)) in model.parameters:
                    own, law = (..., [model.parameters.index(name)]), member.declared.law
                    spread[own] = starts.scatter(law, (parameter,), Box.of([bounds]), centres[own])
        return spread


class ComponentFastPath(FastPath[C]):
    """The components take their fast paths together, and their costs and errors add."""

    def path_ids(self, rows: Any, is_single: bool) -> list[int]:
        parts = self.model.parts(rows)
        path_ids = {
            path_id for part in parts for path_id in part.model.fast_path.path_ids(part.rows, is_single)
        }
        return sorted(path_ids - {0}) or sorted(path_ids)

    def model_on_path(self, path_id: int | None) -> C:
        return self.model if path_id == self.model.path_id else replace(self.model, path_id=path_id)

    def needs_check(self, rows: Any) -> bool:
        return any(part.model.fast_path.needs_check(part.rows) for part in self.model.parts(rows))

    def error(self, params: Params, rows: Any) -> Array:
        parts = [
            part for part in self.model.parts(rows, params) if part.model.fast_path.needs_check(part.rows)
        ]
        return sum((part.model.fast_path.error(part.params, part.rows) for part in parts), jnp.zeros(()))

    def size(self, rows: Any) -> int:
        return sum(part.model.fast_path.size(part.rows) for part in self.model.parts(rows))

    def cost(self, rows: Any) -> int:
        return sum(part.model.fast_path.cost(part.rows) for part in self.model.parts(rows))


class ComponentPointwise(Pointwise[C]):
    """The terms of all the components, one after another."""

    def terms(self, params: Params, rows: Any) -> Array:
        own = [part.model.pointwise.terms(part.params, part.rows) for part in self.model.parts(rows, params)]
        return jnp.concatenate([jnp.zeros(0), *own])
