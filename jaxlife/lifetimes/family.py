"""`Family`, a family of lifetime distributions that is made from one formula or more.

The constructor rewrites the user's formulas for accuracy and speed, and derives a `Law` with all the other functions.
Checking that the formulas describe a distribution waits until their first use, in `checked`. A formula may read a
Python variable, so each use also looks for a change in what it computes, and then makes the family again.
"""

import uuid
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, Never

import jax
import jax.numpy as jnp

from jaxlife.core.pickles import Origin
from jaxlife.core.protocol.parameters import (
    all_values,
    declared_bounds,
    named_arguments,
    out_of_range,
    some_values,
)
from jaxlife.core.status import FamilyError, listing, warn
from jaxlife.lifetimes.distribution import Distribution
from jaxlife.lifetimes.law.declared_support import declared_support
from jaxlife.lifetimes.law.derive import by_rate, derive, implied_logpdf
from jaxlife.lifetimes.law.fast_formulas import fast_formulas_of
from jaxlife.lifetimes.law.law import Base, Law
from jaxlife.lifetimes.law.rewriting import Rewriter
from jaxlife.lifetimes.law.typed_formulas import UserFormula, as_given, identified
from jaxlife.lifetimes.model.censored_family import CensoredFamily
from jaxlife.lifetimes.model.declared import DeclaredFamily
from jaxlife.lifetimes.model.lifetime_model import origin_of
from jaxlife.lifetimes.validation.at_given_values import leaves_survivors
from jaxlife.lifetimes.validation.at_trial_values import check_formulas, problem_at
from jaxlife.numerics.arrays import Array, Numeric, Params, is_traced
from jaxlife.numerics.interpreter.machine import machine
from jaxlife.numerics.jaxpr.fingerprint import Watch
from jaxlife.numerics.transforms import POSITIVE, Bounds

# The formulas that a family rests on, for `checked` to verify. Each entry has a law, the fixed values of its
# parameters, and a watch that notices when its formulas change.
Unchecked = list[tuple[Law, dict[str, float], Watch]]
# The kinds of formula of which any one defines a family.
_SUFFICIENT = ("logpdf", "cumhazard", "hazard", "logsf", "cdf", "logcumhazard", "pdf", "sf")


@jax.tree_util.register_pytree_node_class
class Family(DeclaredFamily):
    """A family of lifetime distributions. Any one formula other than an inverse is enough.

    A formula is written with `jax.numpy` as `f(t, a, b, ...)`, and its signature names the
    parameters. More formulas make the family faster. They are checked when the family is first used.
    If a formula reads a variable, each new analysis uses the value that the variable has then.

    Args:
        name: The name under which results show the family.
        logpdf, cumhazard, hazard, logsf, cdf: The log-density, the cumulative hazard H(t), the hazard h(t), the log of
            the survival function, and the cumulative distribution function.
        logcumhazard: log H(t). It is the only formula that stays accurate far out in both tails.
        pdf, sf: The density and the survival function, as papers print them. Far out in the tails they underflow to 0,
            which their logarithms do not.
        quantile: `f(u, a, b, ...)`, the inverse of the cdf.
        inverse_logcumhazard: `f(level, a, b, ...)`, the time at which log H equals `level`.
        constraints: A NumPyro constraint or a (low, high) pair for each parameter that is not simply positive. None in
            a pair means no bound. An estimate may lie on an end that the constraint includes, as
            `constraints.nonnegative` includes 0.
        support: The range of the lifetimes, or a JAX function of some of the parameters that returns it, as in `lambda
            scale: (scale, jnp.inf)`.
        start: Starting values to try beside the automatic ones: a dict, or a JAX function of the mean and standard
            deviation of the log times that returns one.
        defective: Whether some units may never fail, so that S(inf) is above 0.

    Example:
        >>> import jaxlife as jl
        >>> rayleigh = jl.Family("rayleigh", cumhazard=lambda t, scale: (t / scale) ** 2 / 2)
        >>> round(rayleigh(scale=2.0).median(), 4)
        2.3548
    """

    _unchecked: Unchecked
    # Makes the family again from the same arguments. Only a family that a user typed has it.
    _made_again: Callable[[], "Family"] | None = None

    def __init__(
        self,
        name: str,
        *,
        logpdf: UserFormula | None = None,
        cumhazard: UserFormula | None = None,
        hazard: UserFormula | None = None,
        logsf: UserFormula | None = None,
        cdf: UserFormula | None = None,
        logcumhazard: UserFormula | None = None,
        pdf: UserFormula | None = None,
        sf: UserFormula | None = None,
        quantile: UserFormula | None = None,
        inverse_logcumhazard: UserFormula | None = None,
        constraints: Mapping[str, Any] | None = None,
        support: Any = POSITIVE,
        start: Mapping[str, float] | Callable[[Array, Array], Params] | None = None,
        defective: bool = False,
    ) -> None:
        if not isinstance(name, str):
            raise FamilyError('A family starts with its name, as in Family("mine", logpdf=logpdf).')
        sufficient = logpdf, cumhazard, hazard, logsf, cdf, logcumhazard, pdf, sf
        offered = dict(zip(_SUFFICIENT, sufficient, strict=True))
        if all(formula is None for formula in offered.values()):
            raise FamilyError(f"Family {name!r} needs a formula: give one of {', '.join(_SUFFICIENT)}.")
        offered |= {"quantile": quantile, "inverse_logcumhazard": inverse_logcumhazard}
        formulas = {kind: formula for kind, formula in offered.items() if formula is not None}
        parameters = _parameter_names(name, formulas)
        bounds = declared_bounds(name, parameters, constraints, start)
        made_again = partial(
            Family,
            name,
            constraints=constraints,
            support=support,
            start=start,
            defective=defective,
            **formulas,
        )
        self.origin = Origin("Family", (name,), made_again.keywords)
        support, ends = declared_support(name, support, parameters)
        rule = (lambda *_: start) if isinstance(start, Mapping) else start
        given: Mapping[str, Any] = as_given(formulas)
        if len(given) < len(formulas):
            raise FamilyError(f"Family {name!r} has both a function and its log. Give the log alone.")
        fast, is_typed = None, not all(map(_is_from_catalogue, formulas.values()))
        token, watch = uuid.uuid4().hex, Watch()
        if is_typed:  # the built-in formulas are already written for accuracy and speed
            machine()  # the interpreter is built in another thread, while the formulas are traced
            token, watch = identified(given, formulas, parameters, ends, rule, (name, repr(bounds), support))
            self._made_again = made_again
            rewriter = Rewriter(name, support, dict(zip(parameters, bounds, strict=True)))
            fast = fast_formulas_of(given, rewriter, ends)
            given = {kind: rewriter.for_exact_path(kind, formula) for kind, formula in given.items()}
        if defective and support[1] < jnp.inf:
            raise FamilyError(
                f"Units of {name!r} cannot last for ever if its support ends at {support[1]:g}."
            )
        derived = derive(given, ends or support, is_typed)
        law = Law(
            name,
            parameters,
            bounds,
            support,
            start=rule,
            token=token,
            fast=fast,
            is_typed=is_typed,
            implied_logpdf=implied_logpdf(derived["given"], ends or support) if is_typed else None,
            **derived,
        )
        self.law = _as_defective(law) if defective else law
        # A typed density or hazard may turn out to leave survivors at some values, so keep a defective form ready.
        if not defective and is_typed and law.stated_cdf is None and support[1] == jnp.inf:
            self.law = replace(law, as_defective=_as_defective(law))
        self._fixed, self._unchecked = {}, [(self.law, {}, watch)]

    @property
    def name(self) -> str:
        return self.law.name

    @property
    def all_bounds(self) -> dict[str, Bounds]:
        return dict(zip(self.law.parameters, self.law.bounds, strict=True))

    @property
    def support(self) -> Bounds:
        return self.law.support

    def check_ends(self, names: list[str], values: Mapping[str, float]) -> None:
        if problem := problem_at(current(self).law, self._fixed | dict(values)):
            name, bounds = names[0], self.all_bounds[names[0]]
            raise FamilyError(
                f"{out_of_range(name, values[name], (bounds[0], bounds[1]))} An end of a range is allowed only if the "
                f"formulas are still a distribution there, but {problem}"
            )

    def check_near(self, values: Mapping[str, Any]) -> None:
        numbers = {name: float(value) for name, value in values.items() if isinstance(value, Real)}
        for law, known, _ in current(self)._unchecked:  # noqa: SLF001
            check_formulas(law, known, numbers)

    def fix(self, /, **values: float) -> "Family":
        """Return a copy of the family in which some parameters are held at known values.

        Args:
            values: The known value of each of those parameters, by name.

        Example:
            >>> import jaxlife as jl
            >>> jl.families.weibull.fix(shape=2).parameters
            ('scale',)
        """
        values = some_values(self, values)
        unchecked = [(law, known | values, watch) for law, known, watch in self._unchecked]
        family = Family._assembled(self.law, self._fixed | values, unchecked)
        vars(family).update(_made_again=self._made_again, origin=self.origin)
        return family

    def __call__(self, /, *unnamed: Never, **values: Numeric) -> Distribution:
        """Return the distribution with these values of the free parameters."""
        if unnamed:
            raise TypeError(f"Name the parameters, as in {self.name}({'=..., '.join(self.parameters)}=...).")
        params = self._fixed | all_values(self, values)
        self.check_near(params)
        family = checked(self)
        member = Distribution((family.defective_form(params) or family).law, params, checks_cdf=True)
        member.check_formulas()
        member.origin = origin_of(self, params)
        return member

    def defective_form(self, params: Params) -> "Family | None":
        twin = self.law.as_defective
        if twin is None or is_traced(params) or not leaves_survivors(self.law, params):
            return None
        family = self.with_law(twin)
        family.origin = self.origin  # the first form turns into this one wherever it must
        return family

    def as_model(self) -> CensoredFamily:
        return CensoredFamily(checked(self))

    def with_law(self, law: Law, *, is_checked: bool = False) -> "Family":
        """Return a family with this law, which was made from the present one and has its parameters' names.

        It keeps the fixed values. Unless the law `is_checked`, it also keeps the formulas that are still to be checked.
        """
        return Family._assembled(law, self.fixed, [] if is_checked else current(self)._unchecked)  # noqa: SLF001

    @classmethod
    def from_parts(cls, law: Law, parts: list[tuple["Family", Base]]) -> "Family":
        """Return a family whose law was made from those of several others, as `with_law` does for one.

        Each part is a family with the `Base` that gives its parameters' names in the new law.
        """
        fixed = {name: value for family, base in parts for name, value in base.named(family.fixed).items()}
        unchecked = [each for family, _ in parts for each in current(family)._unchecked]  # noqa: SLF001
        return cls._assembled(law, fixed, unchecked)

    @classmethod
    def _assembled(cls, law: Law, fixed: dict[str, float], unchecked: Unchecked) -> "Family":
        family = object.__new__(cls)
        vars(family).update(law=law, _fixed=fixed, _unchecked=unchecked)
        return family

    def tree_flatten(self) -> tuple[tuple[dict[str, float]], Law]:
        return (self._fixed,), self.law

    @classmethod
    def tree_unflatten(cls, law: Law, children: tuple[dict[str, float]]) -> "Family":
        return cls._assembled(law, children[0], [])


def current(family: Family) -> Family:
    """Return the family, or a new one if its formulas read a variable that has changed since it was made."""
    made_again, unchecked = family._made_again, family._unchecked  # noqa: SLF001
    if made_again is None or not any(watch.has_changed() for *_, watch in unchecked):
        return family
    return made_again().fix(**family.fixed)


def checked(family: Family) -> Family:
    """Return the `current` family. Raise a `FamilyError` if its formulas do not describe a distribution.

    A family that was generated from another cannot be made again, so a changed variable then only gives a warning.
    """
    family = current(family)
    for law, known, watch in family._unchecked:  # noqa: SLF001
        check_formulas(law, known)
        if family._made_again is None and watch.has_changed():  # noqa: SLF001
            warn(
                f"A formula of {law.name} reads a variable that has changed since {family.name} was made from "
                f"it. These results use the earlier value. To use the new one, make {family.name} again."
            )
    return family


def _as_defective(law: Law) -> Law:
    """Return the law derived again from the same formulas, allowing that some units never fail."""
    defect = by_rate(law.given, law.span) or law.never_failing
    return replace(law, token=f"{law.token} defective", **derive(law.given, law.span, True, defect=defect))


def _parameter_names(name: str, formulas: Mapping[str, UserFormula]) -> tuple[str, ...]:
    """Return the parameters in the first formula's order. Raise a `FamilyError` if the formulas name different ones."""
    found = {kind: named_arguments(formula, kind, name, "t") for kind, formula in formulas.items()}
    (first_kind, first), *others = found.items()
    for kind, names in others:
        if set(names) != set(first):
            raise FamilyError(
                f"The formulas of {name!r} name different parameters: {first_kind} has {listing(first)}, "
                f"but {kind} has {listing(names)}."
            )
    return first


def _is_from_catalogue(formula: UserFormula) -> bool:
    return str(getattr(formula, "__module__", "")).startswith("jaxlife.")
