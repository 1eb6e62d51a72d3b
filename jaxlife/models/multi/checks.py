"""The checks of a model of several samples or competing risks.

A component can fail in the same ways as a single family. So each check is passed on to the components' own families,
with their own parameters and data, and the answer names the component that it concerns.
"""

from typing import Any

import jax.numpy as jnp

from jaxlife.core.protocol.checks import Checks, Flaw
from jaxlife.core.status import sentences
from jaxlife.lifetimes.family import Family
from jaxlife.lifetimes.likelihood.blocks import Rows
from jaxlife.models.multi.base import ComponentsModel
from jaxlife.models.multi.declared import Components, family_of
from jaxlife.numerics.arrays import Array, Params


class ComponentChecks(Checks):
    """The checks of each component's family, joined into those of the whole model."""

    def __init__(self, model: ComponentsModel) -> None:
        self._model, self._own = model, {label: member.checks for label, member in model.members.items()}
        self.has_flaws = any(checks.has_flaws for checks in self._own.values())
        self.may_be_defective = any(checks.may_be_defective for checks in self._own.values())

    def _about(self, label: str, text: str) -> str:
        return f"For the {self._model.declared.component} {label}: {text}"

    def _typed(self, params: Params, rows: Any) -> list[tuple[str, Params, Rows]]:
        """Return the label, parameters and rows of each component whose formulas a user typed, and so may be flawed."""
        pairs = zip(self._own.items(), self._model.rows_for_starts(rows), strict=True)
        return [
            (label, self._model.params_in(label, params), own)
            for (label, checks), own in pairs
            if checks.has_flaws
        ]

    def may_be_flawed(self, params: Params, rows: Any) -> Array:
        return jnp.any(
            jnp.stack(
                [self._own[label].may_be_flawed(own, its) for label, own, its in self._typed(params, rows)]
            )
        )

    def flaw_at(self, params: Params, rows: Any) -> Flaw | None:
        for label, own, own_rows in self._typed(params, rows):
            if flaw := self._own[label].flaw_at(own, own_rows):
                return flaw._replace(description=self._about(label, flaw.description))
        return None

    def spoils(self, flaw: Flaw, data: Any) -> bool:
        return any(self._own[label].spoils(flaw, own) for label, own in self._model.own_data(data).items())

    def false_rise(self, params: Params, data: Any, loglik: float) -> str | None:
        for label, own in self._model.own_data(data).items():
            if fault := self._own[label].false_rise(self._model.params_in(label, params), own, loglik):
                return f"for {label} {fault}"
        return None

    def numerical_doubt(self, params: Params, data: Any = None) -> str | None:
        own_data = {} if data is None else self._model.own_data(data)
        for label, checks in self._own.items():
            if doubt := checks.numerical_doubt(self._model.params_in(label, params), own_data.get(label)):
                return self._about(label, doubt)
        return None

    def better_form(self, params: Params) -> Components | None:
        declared = self._model.declared
        forms = {
            label: checks.better_form(self._model.params_in(label, params))
            for label, checks in self._own.items()
        }
        if not any(forms.values()):
            return None
        # Among regressions a plain family is modelled as one without formulas, but the user's model keeps the family.
        return declared.with_families(
            tuple(
                family_of(forms[label] or own) if isinstance(own, Family) else forms[label] or own
                for label, own in declared.families.items()
            )
        )

    def warn_at(self, params: Params) -> None:
        for label, checks in self._own.items():
            checks.warn_at(self._model.params_in(label, params))

    def remark(self, params: Params, data: Any) -> str:
        own_data = self._model.own_data(data).items()
        remarks = {
            label: self._own[label].remark(self._model.params_in(label, params), own)
            for label, own in own_data
        }
        return sentences(*(self._about(label, remark) for label, remark in remarks.items() if remark))

    def cause_in(self, data: Any) -> str:
        causes = {label: self._own[label].cause_in(own) for label, own in self._model.own_data(data).items()}
        return sentences(*(self._about(label, cause) for label, cause in causes.items() if cause))
