"""The base of the models of several samples and of competing risks.

Both consist of named families, the *components*, which may share parameters. Each component is treated as a
`CensoredFamily` with rows of its own, and this base translates between its parameters and the whole model's.
"""

from abc import abstractmethod
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax.numpy as jnp

from jaxlife.core.status import NotAvailableError, listing, unknown
from jaxlife.lifetimes.covariates_causes import label_of
from jaxlife.lifetimes.data import Data
from jaxlife.lifetimes.distribution import Distribution
from jaxlife.lifetimes.law.law import Law
from jaxlife.lifetimes.likelihood.blocks import Rows
from jaxlife.lifetimes.model.censored_family import CensoredFamily
from jaxlife.lifetimes.model.law_uses import LawRows, LawUse
from jaxlife.lifetimes.model.lifetime_model import LifetimeModel
from jaxlife.models.multi.declared import Components
from jaxlife.numerics.arrays import Array, Params
from jaxlife.numerics.runtime.batching import Static


class Part(NamedTuple):
    """One component, with its own rows and its parameters under its family's names."""

    label: str
    model: CensoredFamily
    rows: Rows
    params: Params


@dataclass(frozen=True)
class ComponentsModel(LifetimeModel):
    """A model in which each component has `Rows` of its own, and the components' log-likelihoods add."""

    declared: Components
    path_id: int | None = field(default=None, metadata={"static": True})

    @cached_property
    def members(self) -> dict[str, CensoredFamily]:
        """The model of each component, by its label, on the path nearest to the whole model's that its law offers.

        A law without fast formulas stays on the exact path, and one without a shared integral takes path 0.
        """

        def own_path_id(law: Law) -> int | None:
            return None if self.path_id is None or law.fast is None else self.path_id * bool(law.fast.rate)

        families = self.declared.families
        return {label: CensoredFamily(family, own_path_id(family.law)) for label, family in families.items()}

    def params_in(self, label: str, params: Params) -> dict[str, Any]:
        """Return one component's parameters under its family's names, from those of the whole model."""
        return {p: params[self.declared.name_of(label, p)] for p in self.declared.families[label].all_bounds}

    def exact_law(self, label: str, params: Params) -> tuple[Law, Params]:
        """Return one component's law on the exact path, with its parameters."""
        return self.declared.families[label].law, self.params_in(label, params)

    @abstractmethod
    def own_rows(self, rows: Any) -> tuple[Rows, ...]:
        """Return each component's own rows, in the order of `members`. Some may have no blocks."""

    def rows_for_starts(self, rows: Any) -> tuple[Rows, ...]:
        """Return the rows from which each component's starts are made. Unlike `own_rows`, none is empty."""
        return self.own_rows(rows)

    @abstractmethod
    def own_data(self, data: Any) -> dict[str, Data]:
        """Return what the data say of each component by itself, by its label."""

    def parts(self, rows: Any, params: Params | None = None) -> list[Part]:
        """Return the components that have any rows. Without `params`, their own parameters are left empty."""
        return [
            Part(label, model, own, {} if params is None else self.params_in(label, params))
            for (label, model), own in zip(self.members.items(), self.own_rows(rows), strict=True)
            if own.blocks()
        ]

    @cached_property
    def law_uses(self) -> list[LawUse]:
        def names(label: str, law: Law) -> dict[str, tuple[str, ...]]:
            return {parameter: (self.declared.name_of(label, parameter),) for parameter in law.parameters}

        families = self.declared.families.items()
        return [LawUse(f.law, names(label, f.law), partial(self.params_in, label)) for label, f in families]

    def rows_by_law(self, rows: Any) -> list[LawRows]:
        pairs = zip(self.law_uses, self.own_rows(rows), strict=True)
        return [LawRows(use, own, use.params) for use, own in pairs if own.blocks()]

    # Distributions

    def select(self, what: str, at: Any = None, of: Any = None) -> Static[str] | None:
        super().select(what, at=at)
        if of is None:
            raise NotAvailableError(
                f"{what} differs between the {self.declared.component}s: choose one of {listing(self.members)} with "
                "of=, or use distribution_of."
            )
        if label_of(of) not in self.members:
            raise ValueError(f"{what}: {unknown(self.declared.component, of, self.members)}")
        return Static(label_of(of))

    def law_of(self, selection: Static[str]) -> Law:
        return self.members[selection.value].law

    def params_of(self, selection: Static[str], params: Params) -> Params:
        return self.params_in(selection.value, params)

    def distribution(self, selection: Static[str], params: Params, is_checked: bool) -> Distribution:
        return Distribution(self.law_of(selection), self.params_of(selection, params), is_checked)

    # The log-likelihood

    def loglik(self, params: Params, rows: Any) -> Array:
        return sum(
            (part.model.loglik(part.params, part.rows) for part in self.parts(rows, params)), jnp.zeros(())
        )
