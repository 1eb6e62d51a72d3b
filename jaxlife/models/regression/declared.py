"""`Regression`, the object that a user makes from a family and formulas.

It checks the arguments, and makes a `RegressionModel` once there are covariates, from data or from the settings of a
study. The first covariates that it sees fix the coding of the formulas, and with it the names of the coefficients.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import jax
import numpy as np

from jaxlife.core.pickles import Origin
from jaxlife.core.protocol.parameters import in_range, some_values
from jaxlife.core.status import DataError, FamilyError, check_count, unknown, warn
from jaxlife.lifetimes.covariates_causes import as_frame
from jaxlife.lifetimes.data import as_data, has_split_rows
from jaxlife.lifetimes.family import Family, checked
from jaxlife.lifetimes.model.starts import scaling_of
from jaxlife.models.regression.design import Design
from jaxlife.models.regression.effects import AFT, EFFECTS, PH
from jaxlife.models.regression.model import RegressionModel
from jaxlife.models.regression.terms import RegressionStructure, RegressionTerms
from jaxlife.numerics.arrays import HostArray
from jaxlife.numerics.transforms import POSITIVE, REAL

if TYPE_CHECKING:
    import pandas as pd


def _checked_formula(family: Family, slot: str, formula: object) -> str:
    if slot in family.fixed:
        raise FamilyError(f"{slot} is fixed in {family!r}, so it cannot have a formula.")
    if slot not in (*family.parameters, *EFFECTS):
        raise FamilyError(unknown(f"parameter of {family.name}", slot, (*family.parameters, *EFFECTS)))
    if not isinstance(formula, str) or not formula.strip("~ "):
        raise FamilyError(f'The formula for {slot} must be text, such as "volts + batch", not {formula!r}.')
    if slot == AFT and family.support != POSITIVE:
        raise FamilyError(
            f"aft= multiplies the lifetime, which would leave the support {family.support} of {family.name}. "
            "Use ph=, or a formula on a parameter."
        )
    return formula.strip().removeprefix("~").strip()


@jax.tree_util.register_pytree_node_class
class Regression(RegressionTerms):
    """Any family with covariates, for `fit`, `compare`, `posterior`, `log_likelihood` and `simulate`.

    Formulas are formulaic's, and also know `arrhenius(celsius)` and `arrhenius(kelvin, unit='K')`. Arithmetic goes
    inside `I(...)`. Covariates need no centring or scaling. The coefficients of a factor or a spline are known only
    once there are data: `fit.model` has their names.

    Args:
        family: The distribution of the lifetime for given covariates.
        formulas: A formula for any of the family's parameters, by name. It models the logarithm of a positive
            parameter, the logit of a bounded one, and otherwise the parameter itself. Two more names work for every
            family and have no intercept: `aft` models the log of a factor on the lifetime, and `ph` the log of a
            factor on the hazard.

    Example:
        >>> import jaxlife as jl
        >>> model = jl.Regression(jl.families.lognormal, mu="arrhenius(celsius)")
        >>> fit = jl.fit(model, jl.datasets.motor_insulation())
        >>> round(fit.params["mu:arrhenius(celsius)"], 3), round(fit.estimate(jl.Quantile(0.5, at={"celsius": 130})))
        (0.855, 47135)
    """

    # These two are set for a study, and are left out of the pytree, so kernels do not see them.
    _covariates: Callable[[int], Any] | None = None  # returns the covariates of n units
    _first_n = 0  # the study's first sample size, whose covariates fix the coding

    _coded_on: "pd.DataFrame | None" = (
        None  # the first covariates, from which a pickle learns the coding again
    )

    def __init__(self, family: Family, /, **formulas: str | None) -> None:
        if not isinstance(family, Family):
            raise TypeError(f"Regression needs a Family, such as jaxlife.families.weibull, not {family!r}.")
        given = {
            slot: _checked_formula(family, slot, text) for slot, text in formulas.items() if text is not None
        }
        if not given:
            raise FamilyError(f'Regression needs a formula, as in Regression({family.name}, aft="volts").')
        if clash := set(EFFECTS) & set(family.all_bounds):
            raise FamilyError(f"In a regression no parameter may be called {clash.pop()}: rename it.")
        ordered = tuple((slot, given[slot]) for slot in (*family.parameters, *EFFECTS) if slot in given)
        self.family, self._shape, self._fixed = family, RegressionStructure(ordered), {}

    @property
    def origin(self) -> Origin:  # type: ignore[override]
        if self._coded_on is None:
            return Origin("Regression", (self.family,), self.formulas)
        return Origin("a regression on covariates", (self.family, self.formulas, self._coded_on))

    def fix(self, /, **values: float) -> "Regression":
        """Return a copy of the model in which some parameters or coefficients are held at known values.

        Args:
            values: The known value of each. A name with a colon is passed as in `fix(**{"mu:volts": 0})`.

        Example:
            >>> import jaxlife as jl
            >>> model = jl.Regression(jl.families.lognormal, mu="arrhenius(celsius)").fix(sigma=0.6)
            >>> list(jl.fit(model, jl.datasets.motor_insulation()).params)
            ['mu:Intercept', 'mu:arrhenius(celsius)']
        """
        formulas = self.formulas
        if self.codings is not None:
            values = some_values(self, values)
        for name in formulas.keys() & values.keys():
            raise FamilyError(
                f"{name} has a formula. Fix its coefficients, whose names start with '{name}:'."
            )
        own = {
            name: in_range(name, value, REAL)
            for name, value in values.items()
            if name.partition(":")[0] in formulas
        }
        family = self.family.fix(**{name: value for name, value in values.items() if name not in own})
        return self._with(family=family, _fixed=self._fixed | own)

    def _coded(self, frame: "pd.DataFrame") -> tuple["Regression", dict[str, HostArray]]:
        """Return the regression with a coding for each formula, and each formula's columns for these covariates.

        A regression that has codings keeps them. Otherwise they are learnt from `frame`.
        """
        from jaxlife.models.regression.coding import Coding

        if self.codings is not None:
            return self, {slot: coding.columns_for(frame) for slot, coding in self.codings.items()}
        found = {
            slot: Coding.of(formula, slot not in EFFECTS, frame) for slot, formula in self._shape.formulas
        }
        shape = replace(self._shape, terms=tuple((slot, coding.names) for slot, (coding, _) in found.items()))
        codings = {slot: coding for slot, (coding, _) in found.items()}
        coded = self._with(
            _shape=shape, codings=codings, headers=tuple(frame.columns), _fixed={}, _coded_on=frame
        )
        return coded.fix(**self._fixed), {slot: matrix for slot, (_, matrix) in found.items()}

    def model_on(self, frame: "pd.DataFrame", weight: HostArray) -> RegressionModel:
        """Return the model for these covariates, in which each row of `frame` stands for `weight` units."""
        family = checked(self.family)
        coded, matrices = self._coded(frame)
        coded = coded.of_family(family)
        slots = [*family.parameters, *(slot for slot in EFFECTS if slot in matrices)]
        scaling = scaling_of(family.law, is_exact=True) if AFT in matrices else {}
        scaling = scaling if set(scaling) <= set(slots) else {}
        return RegressionModel.of(
            coded, Design.of(frame, weight, {s: matrices.get(s) for s in slots}, scaling)
        )

    def model_for(self, data: Any) -> RegressionModel:
        data = as_data(data)
        if data.covariates is None:
            raise DataError(
                f"{self!r} needs covariates, and the data have none. Pass covariates= to jaxlife.Data or "
                "jaxlife.read_data."
            )
        if set(self.formulas) != {PH} and len(self.family.all_bounds) > 1 and has_split_rows(data):
            warn(
                "The rows look like successive periods of the same units. Each period then has the hazard of a unit "
                "that always had its present covariates. Unless the formula is under ph=, that is not the model in "
                "which a stress uses up life faster while it lasts. For one step in a stress, use "
                "generators.step_stress."
            )
        return self.model_on(data.covariates, data.count)

    def with_covariates(self, covariates: Any, n: Any) -> "Regression":
        """Return a copy for a study with these covariates, or this function of n. The first n decides the coding."""
        if covariates is None:
            raise DataError(f"A study of {self!r} needs covariates=: a DataFrame with a row for each unit.")
        first = next(iter(n), None) if np.iterable(n) and not isinstance(n, Mapping) else n
        of_size = covariates if callable(covariates) else lambda _: covariates
        return cast("Regression", self._with(_covariates=of_size, _first_n=first).as_model().declared)

    def model_of_size(self, n: Any) -> RegressionModel:
        if self._covariates is None:
            raise DataError(f"{self!r} needs data with covariates.")
        frame = as_frame(self._covariates(n := check_count("n", n)))
        if len(frame) != n:
            raise DataError(
                f"covariates has {len(frame)} rows, but n is {n}: each unit needs one. For several sample sizes, "
                "give a function of n that returns the covariates."
            )
        return self.model_on(frame, np.ones(n))

    def as_model(self) -> RegressionModel:
        if self._covariates is None and self._coded_on is not None:
            return self.model_on(self._coded_on, np.ones(len(self._coded_on)))
        return self.model_of_size(self._first_n)

    def tree_flatten(self) -> tuple[tuple[Family, dict[str, float]], RegressionStructure]:
        return (self.family, self._fixed), self._shape

    @classmethod
    def tree_unflatten(
        cls, shape: RegressionStructure, children: tuple[Family, dict[str, float]]
    ) -> "Regression":
        regression = object.__new__(cls)
        vars(regression).update(_shape=shape, family=children[0], _fixed=children[1])
        return regression


def restored_regression(
    family: Family, formulas: Mapping[str, str], frame: "pd.DataFrame"
) -> RegressionTerms:
    """Return a pickled regression, with the levels and knots that it learnt from these covariates."""
    return Regression(family, **formulas).model_on(frame, np.ones(len(frame))).declared


def without_formulas(family: Family) -> Regression:
    """Return a family as a regression that ignores the covariates, so that it can stand beside true regressions."""
    return Regression.tree_unflatten(RegressionStructure(()), (family, {}))
