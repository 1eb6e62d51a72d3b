"""The base of `Samples` and `CompetingRisks` as the user holds them: named families that may share parameters.

Each sample or cause is a *component*. Its parameters are called "component:name" in the model, except for those that
are shared, which keep their plain names.
"""

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, Self, cast

import jax

from jaxlife.core.parametric import Parametric
from jaxlife.core.pickles import Origin
from jaxlife.core.protocol.parameters import some_values
from jaxlife.core.status import FamilyError, listing, unknown
from jaxlife.lifetimes.covariates_causes import MASKED, label_of
from jaxlife.lifetimes.family import Family, checked
from jaxlife.numerics.transforms import Bounds

_LEAST = 2  # the fewest components of a model, and the fewest that can share a parameter


def _checked_shared(families: Mapping[str, Family], shared: Iterable[str]) -> tuple[str, ...]:
    names = tuple(dict.fromkeys([shared] if isinstance(shared, str) else shared))
    for name in names:
        having = {label: family for label, family in families.items() if name in family.all_bounds}
        if not having:
            known = dict.fromkeys(p for family in families.values() for p in family.parameters)
            raise FamilyError(f"In shared: {unknown('parameter', name, known)}")
        if len(having) < _LEAST:
            raise FamilyError(f"{name} cannot be shared: only {listing(having)} has it.")
        if fixed := [label for label, family in having.items() if name in family.fixed]:
            raise FamilyError(
                f"{name} cannot be shared: it is fixed in {listing(fixed)}. Fix it in the model."
            )
        if len({family.all_bounds[name] for family in having.values()}) > 1:
            raise FamilyError(f"{name} cannot be shared: it has different ranges in {listing(having)}.")
    return names


def family_of(component: Any) -> Family:
    """Return the family of a component, which is either that family itself or a regression on it."""
    return cast(Family, getattr(component, "family", component))


class Components(Parametric):
    """A named family for each component. A parameter is called "component:name", or just "name" if it is shared."""

    families: dict[str, Any]  # each is one of `_kinds`
    shared: tuple[str, ...]
    component: ClassVar[str]  # what messages call a component: "sample" or "cause"
    masked = 0.0  # the chance that a study hides the cause of a failure
    _kinds: ClassVar[tuple[type, ...]] = (Family,)

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node_class(cls)

    def __init__(self, families: Mapping[Any, Any], *, shared: Iterable[str] = ()) -> None:
        kind = type(self).__name__
        if not isinstance(families, Mapping) or not all(
            isinstance(each, self._kinds) for each in families.values()
        ):
            kinds = " or a ".join(each.__name__ for each in self._kinds)
            raise TypeError(
                f"{kind} needs a dict with a {kinds} for each {self.component}, not {families!r}."
            )
        self.families = {label_of(label): family for label, family in families.items()}
        if len(self.families) < max(_LEAST, len(families)) or {"", MASKED} & set(self.families):
            raise FamilyError(
                f"{kind} needs two or more {self.component}s with different names, other than '' and {MASKED!r}; "
                f"it has {list(families)}."
            )
        self.shared, self._fixed = _checked_shared(self.families, shared), {}

    @property
    def origin(self) -> Origin:  # type: ignore[override]
        return Origin(type(self).__name__, (self.families,), {"shared": self.shared})

    def name_of(self, label: str, parameter: str) -> str:
        """Return the model's name for a parameter of the component `label`."""
        return parameter if parameter in self.shared else f"{label}:{parameter}"

    @property
    def name(self) -> str:
        return (
            f"{' + '.join(dict.fromkeys(family.name for family in self.families.values()))} {self.component}s"
        )

    @property
    def all_bounds(self) -> dict[str, Bounds]:
        bounds = {
            self.name_of(label, parameter): pair
            for label, family in self.families.items()
            for parameter, pair in family.all_bounds.items()
        }
        return {name: bounds[name] for name in self.shared} | bounds

    @property
    def fixed(self) -> dict[str, float]:
        own = ((label, family.fixed) for label, family in self.families.items())
        return {
            self.name_of(label, p): value for label, fixed in own for p, value in fixed.items()
        } | self._fixed

    def fix(self, /, **values: float) -> Self:
        """Return a copy of the model in which some parameters are held at known values.

        Args:
            values: The known value of each parameter. A name with a colon is passed as in `fix(**{"wear:shape": 1})`.

        Example:
            >>> import jaxlife as jl
            >>> risks = jl.CompetingRisks({"wear": jl.families.weibull, "shock": jl.families.exponential})
            >>> risks.fix(**{"wear:shape": 3}).parameters
            ('wear:scale', 'shock:rate')
        """
        (families, _), static = self.tree_flatten()
        return self.tree_unflatten(static, (families, self._fixed | some_values(self, values)))

    def check_formulas(self) -> None:
        """Raise a `FamilyError` if the formulas of any component do not describe a distribution."""
        for each in self.families.values():
            checked(family_of(each))

    def _checked(self) -> Self:
        """Check each family's formulas, and return the model with any family remade whose variables have changed."""
        families = tuple(map(checked, self.families.values()))
        if all(new is old for new, old in zip(families, self.families.values(), strict=True)):
            return self
        return self.with_families(families)

    def with_families(self, families: tuple[Any, ...]) -> Self:
        """Return a copy with another form of each component's family, in the same order."""
        return self.tree_unflatten(self.tree_flatten()[1], (families, self._fixed))

    def tree_flatten(self) -> tuple[tuple[Any, Any], tuple[Any, ...]]:
        return (tuple(self.families.values()), self._fixed), (tuple(self.families), self.shared, self.masked)

    @classmethod
    def tree_unflatten(cls, static: tuple[Any, ...], children: tuple[Any, Any]) -> Self:
        components = object.__new__(cls)
        families = dict(zip(static[0], children[0], strict=True))
        vars(components).update(families=families, shared=static[1], masked=static[2], _fixed=children[1])
        return components
