"""What several samples and competing risks have in common: named families that may share parameters."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.core.model_checks import Checks
from jaxlife.core.parametric import Parametric, some_values
from jaxlife.core.status import FamilyError, NotAvailableError, listing, unknown
from jaxlife.lifetimes.covariates_causes import MASKED, label_of
from jaxlife.lifetimes.data import Data
from jaxlife.lifetimes.distribution import Distribution
from jaxlife.lifetimes.family import Family, checked
from jaxlife.lifetimes.law.law import Law
from jaxlife.lifetimes.likelihood.blocks import Rows
from jaxlife.lifetimes.model import starts
from jaxlife.lifetimes.model.censored_family import CensoredFamily
from jaxlife.lifetimes.model.law_uses import Piece, Placement
from jaxlife.lifetimes.model.lifetime_model import LifetimeModel
from jaxlife.maximum.objectives import LogLikelihood
from jaxlife.maximum.problems import Problems
from jaxlife.maximum.starts.multistart import LEADING
from jaxlife.models.multi.checks import ComponentChecks
from jaxlife.numerics.arrays import Array, HostArray, Params
from jaxlife.numerics.runtime.batching import Static
from jaxlife.numerics.transforms import Bounds, Box

_LEAST = 2  # components, and among them those that share a parameter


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


class Components(Parametric):
    """A parameter is called "component:name", or just "name" if it is shared."""

    families: dict[str, Family]
    shared: tuple[str, ...]
    component: ClassVar[str]  # for messages

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node_class(cls)

    def __init__(self, families: Mapping[Any, Family], *, shared: Iterable[str] = ()) -> None:
        kind = type(self).__name__
        if not isinstance(families, Mapping) or not all(
            isinstance(each, Family) for each in families.values()
        ):
            raise TypeError(f"{kind} needs a dict with a Family for each {self.component}, not {families!r}.")
        self.families = {label_of(label): family for label, family in families.items()}
        if len(self.families) < max(_LEAST, len(families)) or {"", MASKED} & set(self.families):
            raise FamilyError(
                f"{kind} needs two or more {self.component}s with different names, other than '' and {MASKED!r}; "
                f"it has {list(families)}."
            )
        self.shared, self._fixed = _checked_shared(self.families, shared), {}

    def name_of(self, label: str, parameter: str) -> str:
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
        """With these parameters held at known values, as in `fix(**{"old:shape": 1})`."""
        families, static = tuple(self.families.values()), (tuple(self.families), self.shared)
        return self.tree_unflatten(static, (families, self._fixed | some_values(self, values)))

    def check_formulas(self) -> None:
        self._checked()

    def _checked(self) -> Self:
        """With each family as it is now, if its formulas read a variable that has changed."""
        families = tuple(map(checked, self.families.values()))
        if all(new is old for new, old in zip(families, self.families.values(), strict=True)):
            return self
        return self.tree_unflatten((tuple(self.families), self.shared), (families, self._fixed))

    def tree_flatten(self) -> tuple[tuple[Any, Any], tuple[Any, Any]]:
        return (tuple(self.families.values()), self._fixed), (tuple(self.families), self.shared)

    @classmethod
    def tree_unflatten(cls, static: tuple[Any, Any], children: tuple[Any, Any]) -> Self:
        components = object.__new__(cls)
        families = dict(zip(static[0], children[0], strict=True))
        vars(components).update(families=families, shared=static[1], _fixed=children[1])
        return components


class Part(NamedTuple):
    """One component, with its share of some rows and parameters."""

    label: str
    model: CensoredFamily
    rows: Rows
    params: Params


@dataclass(frozen=True)
class ComponentsModel(LifetimeModel):
    """Each component has `Rows` of its own, and their log-likelihoods add."""

    declared: Components
    shortcut: int | None = field(default=None, metadata={"static": True})

    @cached_property
    def members(self) -> dict[str, CensoredFamily]:
        """Each takes the shortcut as far as it can."""

        def own_shortcut(law: Law) -> int | None:
            return (
                None if self.shortcut is None or law.quick is None else self.shortcut * bool(law.quick.rate)
            )

        families = self.declared.families
        return {label: CensoredFamily(family, own_shortcut(family.law)) for label, family in families.items()}

    def params_in(self, label: str, params: Params) -> dict[str, Any]:
        return {p: params[self.declared.name_of(label, p)] for p in self.members[label].law.parameters}

    def runner(self, label: str, params: Params) -> tuple[Law, Params]:
        """With care."""
        return self.declared.families[label].law, self.params_in(label, params)

    @abstractmethod
    def own_rows(self, rows: Any) -> tuple[Rows, ...]: ...

    def rows_for_starts(self, rows: Any) -> tuple[Rows, ...]:
        """For each component, and none of them empty."""
        return self.own_rows(rows)

    @abstractmethod
    def own_data(self, data: Any) -> dict[str, Data]:
        """What the data say of each component by itself."""

    def parts(self, rows: Any, params: Params | None = None) -> list[Part]:
        """Those that have rows."""
        return [
            Part(label, model, own, {} if params is None else self.params_in(label, params))
            for (label, model), own in zip(self.members.items(), self.own_rows(rows), strict=True)
            if own.blocks()
        ]

    @cached_property
    def placements(self) -> list[Placement]:
        def names(label: str, law: Law) -> dict[str, tuple[str, ...]]:
            return {parameter: (self.declared.name_of(label, parameter),) for parameter in law.parameters}

        families = self.declared.families.items()
        return [
            Placement(f.law, names(label, f.law), partial(self.params_in, label)) for label, f in families
        ]

    def pieces(self, rows: Any) -> list[Piece]:
        pairs = zip(self.placements, self.own_rows(rows), strict=True)
        return [Piece(placement, own, placement.params) for placement, own in pairs if own.blocks()]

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

    def size(self, rows: Any) -> int:
        return sum(part.rows.size for part in self.parts(rows))

    def loglik(self, params: Params, rows: Any) -> Array:
        return sum(
            (part.model.loglik(part.params, part.rows) for part in self.parts(rows, params)), jnp.zeros(())
        )

    def has_terms(self, rows: Any) -> bool:
        return True

    def terms(self, params: Params, rows: Any) -> Array:
        return jnp.concatenate(
            [jnp.zeros(0), *(p.model.terms(p.params, p.rows) for p in self.parts(rows, params))]
        )

    # Starts

    def _merged(self, values: Mapping[str, Params]) -> dict[str, Any]:
        """From each component's values. A shared parameter takes their mean."""
        found: dict[str, list[Any]] = {}
        for label, own in values.items():
            for parameter, value in own.items():
                found.setdefault(self.declared.name_of(label, parameter), []).append(value)
        return {name: sum(each) / len(each) for name, each in found.items() if name in self.parameters}

    def candidates(self, rows: Any, chosen: HostArray | None) -> HostArray:
        values = {}
        for (label, model), own in zip(self.members.items(), self.rows_for_starts(rows), strict=True):
            if model.parameters:
                values[label] = model.params(_leading(model, own, max(LEADING, self.kinds_of_start)))
        merged = self._merged(values)
        return np.stack([merged[name] for name in self.parameters], axis=-1)

    @property
    def has_start(self) -> bool:
        return any(model.has_start for model in self.members.values())

    def own_start(self, rows: Any) -> Params:
        pairs = zip(self.members.items(), self.rows_for_starts(rows), strict=True)
        return self._merged({label: model.own_start(own) for (label, model), own in pairs if model.has_start})

    def scatter(self, centres: HostArray) -> HostArray:
        spread = np.ones_like(centres)
        for label, model in self.members.items():
            for parameter, bounds in model.declared.bounds.items():
                if (name := self.declared.name_of(label, parameter)) in self.parameters:
                    own = ..., [self.parameters.index(name)]
                    spread[own] = starts.scatter(
                        model.declared.law, (parameter,), Box.of([bounds]), centres[own]
                    )
        return spread

    # Speed

    def cost(self, rows: Any) -> int:
        return sum(part.model.cost(part.rows) for part in self.parts(rows))

    def shortcuts(self, rows: Any, is_single: bool) -> list[int]:
        ways = {way for part in self.parts(rows) for way in part.model.shortcuts(part.rows, is_single)}
        return sorted(ways - {0}) or sorted(ways)

    def taking(self, shortcut: int | None) -> Self:
        return self if shortcut == self.shortcut else replace(self, shortcut=shortcut)

    def needs_check(self, rows: Any) -> bool:
        return any(part.model.needs_check(part.rows) for part in self.parts(rows))

    def error(self, params: Params, rows: Any) -> Array:
        checked = [part for part in self.parts(rows, params) if part.model.needs_check(part.rows)]
        return sum((part.model.error(part.params, part.rows) for part in checked), jnp.zeros(()))

    def suited_to(self, params: Params) -> Components:
        families = self.declared.families
        suited = tuple(family.suited_to(self.params_in(label, params)) for label, family in families.items())
        if all(new is old for new, old in zip(suited, families.values(), strict=True)):
            return self.declared
        (_, fixed), static = self.declared.tree_flatten()
        return self.declared.tree_unflatten(static, (suited, fixed))

    @property
    def checks(self) -> Checks:
        return ComponentChecks(self)


def _leading(model: CensoredFamily, rows: Rows, count: int) -> HostArray:
    """A family's best candidates on its own rows, repeated if it has too few."""
    candidates = model.candidates(rows, None)
    if candidates.shape[1] <= count:
        return candidates[:, np.arange(count) % candidates.shape[1]]
    values = (
        Problems.batch(LogLikelihood(model), rows).paths[0].values_at(model.box.unconstrained(candidates))
    )
    return np.take_along_axis(candidates, np.argsort(-values, axis=1, kind="stable")[:, :count, None], axis=1)
