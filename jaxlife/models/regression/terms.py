"""A regression's family and formulas, and the names of the parameters that follow from them.

A *slot* is what a formula predicts: a parameter of the family on its unconstrained scale, or the effect "aft" or "ph".
Its coefficients are called "slot:term". `Regression` adds the checks of a user's arguments and makes the model, which
needs to know only what is here.
"""

from abc import abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from jaxlife.core.parametric import Parametric
from jaxlife.lifetimes.family import Family
from jaxlife.models.regression.effects import EFFECTS
from jaxlife.numerics.transforms import REAL, Bounds

if TYPE_CHECKING:
    from jaxlife.models.regression.coding import Coding


@dataclass(frozen=True)
class RegressionStructure:
    """The part of a regression that decides which programs it needs."""

    formulas: tuple[tuple[str, str], ...] = field(compare=False)
    # The names of each formula's columns, by its slot. It is None until the formulas have been applied to data.
    terms: tuple[tuple[str, tuple[str, ...]], ...] | None = None

    @cached_property
    def coefficients(self) -> dict[str, tuple[str, ...]]:
        """The names of each slot's coefficients. Before there are data, each term is assumed to be one column."""
        terms = self.terms
        if terms is None:
            from jaxlife.models.regression.coding import terms_of

            terms = tuple(
                (slot, tuple(terms_of(formula, slot not in EFFECTS))) for slot, formula in self.formulas
            )
        return {slot: tuple(f"{slot}:{name}" for name in names) for slot, names in terms}


class RegressionTerms(Parametric):
    """The base of `Regression`: a family, its formulas, and the names and ranges of the parameters."""

    family: Family
    _shape: RegressionStructure
    # The coding of each slot's formula, and the names of all the covariates, once there have been data. They are left
    # out of the pytree, so kernels do not see them.
    codings: "dict[str, Coding] | None" = None
    headers: tuple[str, ...] = ()

    def _with(self, **changes: Any) -> Self:
        copy = object.__new__(type(self))
        vars(copy).update(vars(self), **changes)
        return copy

    def of_family(self, family: Family) -> Self:
        """Return a copy with another form of the same family, such as its defective one."""
        return self._with(family=family)

    @property
    def name(self) -> str:
        return f"{self.family.name} regression"

    @property
    def formulas(self) -> dict[str, str]:
        """The text of each formula, by its slot."""
        return dict(self._shape.formulas)

    @property
    def coefficients(self) -> dict[str, tuple[str, ...]]:
        """The names of each formula's coefficients, by its slot."""
        return dict(self._shape.coefficients)

    @property
    def needed(self) -> tuple[str, ...]:
        """The covariates that the formulas use. It is empty until the regression has seen data."""
        codings = (self.codings or {}).values()
        return tuple(dict.fromkeys(name for coding in codings for name in coding.quoted.columns))

    @property
    def in_several_formulas(self) -> tuple[str, ...]:
        """The covariates that appear in more than one formula, so that no single coefficient gives their effect."""
        uses = [name for coding in (self.codings or {}).values() for name in coding.quoted.columns]
        return tuple(name for name in self.needed if uses.count(name) > 1)

    @property
    def stresses(self) -> tuple[str, ...]:
        """The covariates that the formulas use as numbers, and not as factors."""
        factors = {name for coding in (self.codings or {}).values() for name in coding.levels}
        return tuple(name for name in self.needed if name not in factors)

    @property
    def fixed(self) -> dict[str, float]:
        return self.family.fixed | self._fixed

    @property
    def all_bounds(self) -> dict[str, Bounds]:
        own = self.family.all_bounds
        bounds: dict[str, Bounds] = {}
        for slot in (*own, *EFFECTS):
            if slot in self._shape.coefficients:
                bounds |= dict.fromkeys(self._shape.coefficients[slot], REAL)
            elif slot in own:
                bounds[slot] = own[slot]
        return bounds

    def __repr__(self) -> str:
        formulas, fixed = self.formulas, self.fixed
        names = [*self.family.all_bounds, *(slot for slot in EFFECTS if slot in formulas), *self._fixed]
        parts = [
            f"{p} ~ {formulas[p]}" if p in formulas else f"{p}={fixed[p]:g}" if p in fixed else p
            for p in names
        ]
        return f"{self.family.name}({', '.join(parts)})"

    @property
    def tested_against_zero(self) -> tuple[str, ...]:
        return tuple(name for name in self.parameters if name not in self.family.all_bounds)

    @abstractmethod
    def model_of_size(self, n: Any) -> Any:
        """Return the model of a study's n units, with the covariates that the user gave for that n."""
