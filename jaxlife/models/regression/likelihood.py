"""The log-likelihood of a regression, and its distribution at given covariates.

The user's parameters are mapped to the basis values of `design`, and those to one linear predictor for each slot and
row. The inverse of each slot's link, which is a log, a logit or the identity as its range requires, then gives the
parameters of that row's law. The log-likelihood is the sum of the rows' ordinary censored terms.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.core.status import DataError, NotAvailableError, listing, unknown
from jaxlife.lifetimes.covariates_causes import as_frame
from jaxlife.lifetimes.data import Data, RowError, as_data
from jaxlife.lifetimes.distribution import Distribution
from jaxlife.lifetimes.law.evaluate import on_hazard_scale
from jaxlife.lifetimes.law.law import Law
from jaxlife.lifetimes.likelihood import terms as likelihood
from jaxlife.lifetimes.likelihood.blocks import Rows
from jaxlife.lifetimes.model.law_uses import LawRows, LawUse
from jaxlife.lifetimes.model.lifetime_model import LifetimeModel
from jaxlife.lifetimes.targets import as_condition
from jaxlife.lifetimes.validation.data_in_support import check_admissible
from jaxlife.models.regression.design import Coordinates, Design
from jaxlife.models.regression.effects import AFT, EFFECTS, row_by_row, with_effects
from jaxlife.models.regression.groups import Groups, groups_of, one_row, summed
from jaxlife.models.regression.terms import RegressionTerms
from jaxlife.numerics.arrays import Array, HostArray, Numeric, Params, is_traced, library_of, take
from jaxlife.numerics.linear_predictors import Taylor, predictors
from jaxlife.numerics.special.logspace import scaled_log
from jaxlife.numerics.transforms import POSITIVE, REAL, Box, Interval

if TYPE_CHECKING:
    import pandas as pd

Condition = dict[str, Array]  # for each formula, its columns at one value of the covariates
_LAST_LOGIT = 32.0  # the largest logit that is used, which is within 1e-14 of an end of the range


def _linked(side: Interval, value: Numeric) -> Numeric:
    """Apply the link of a parameter with the range `side`, which gives its unconstrained value."""
    # A scale may be 1e-200 where a covariate is a calendar year, and the derivatives of a plain log overflow there.
    if side.kind == "above" and is_traced(value):
        return scaled_log(jnp.asarray(value - side.low))
    return side.unconstrained(value)


def _natural(side: Interval, value: Numeric) -> Numeric:
    """Invert `_linked`. A positive parameter is a bare exponential, so that a formula's log of it cancels."""
    xp = library_of(value)
    # A larger logit would round to an end of the range, where formulas have no derivatives.
    if side.kind == "between":
        value = xp.clip(value, -np.inf if side.low == 0 else -_LAST_LOGIT, _LAST_LOGIT)
    return xp.exp(value) if (side.low, side.high) == POSITIVE else side.natural(value)


@dataclass(frozen=True)
class RegressionLikelihood(LifetimeModel):
    """A regression's model without its optional objects, which `RegressionModel` adds.

    Its data are a `Data` with the covariates of its design, and its rows are `Groups`. `to_basis`, `slots`, `widths`
    and `scaling` are copied from the `Design`.
    """

    declared: RegressionTerms
    to_basis: HostArray
    coordinates: Coordinates
    slots: tuple[str, ...]
    widths: tuple[int, ...]
    scaling: tuple[tuple[str, int], ...]  # the slots that take over the mean of `aft`, with their signs
    rough_scaling: tuple[tuple[str, int], ...]  # the slots that rescale time well enough for a start
    path_id: int | None = None
    kept_design: Design | None = None  # None inside a kernel, which gets the design's columns with the rows

    @property
    def design(self) -> Design:
        """The design of the model's own covariates. It is available only on the host."""
        assert self.kept_design is not None
        return self.kept_design

    @property
    def box(self) -> Box:
        return self.coordinates.box(self.declared.bounds)

    @cached_property
    def law(self) -> Law:
        """The family's law with the regression's effects, on the model's present path."""
        effects = tuple(slot for slot in self.slots if slot in EFFECTS)
        return with_effects(row_by_row(self.declared.family.law), effects).on_path(self.path_id)

    # From the user's parameters to those of each row

    @cached_property
    def links(self) -> tuple[Interval, ...]:
        """The range of each slot, whose map to an unconstrained value is that slot's link."""
        return tuple(Interval.of(self.declared.family.all_bounds.get(slot, REAL)) for slot in self.slots)

    def basis(self, params: Params) -> Array:
        """Return the basis values, which are the constant and the orthogonal columns' coefficients of each slot."""
        coefficients, linked = self.declared.coefficients, []
        for slot, link in zip(self.slots, self.links, strict=True):
            linked += (
                [params[name] for name in coefficients[slot]]
                if slot in coefficients
                else [_linked(link, params[slot])]
            )
        xp = library_of(linked, self.to_basis)
        return xp.array(self.to_basis) @ xp.stack(linked)

    def of_predictors(self, values: Sequence[Numeric]) -> dict[str, Any]:
        """Return all the law's parameters, from the value of each slot's linear predictor."""
        own = {
            slot: _natural(link, value)
            for slot, link, value in zip(self.slots, self.links, values, strict=True)
        }
        return self.declared.family.fixed | own

    def of_rows(self, params: Params, columns: Array) -> dict[str, Any]:
        """Return the law's parameters for the rows whose part of the design is `columns`, of shape (columns, rows).

        A parameter without covariates is one number, and any other has a value for each row.
        """
        return self.of_predictors(predictors(self.widths, columns, self.basis(params)))

    def at_mean(self, params: Params) -> dict[str, Any]:
        """Return the law's parameters at the mean of the design."""
        return self.of_rows(params, np.zeros(sum(self.widths)))

    @cached_property
    def law_uses(self) -> list[LawUse]:
        law, coefficients = self.law.on_path(None), self.declared.coefficients
        names = {name: coefficients.get(name, (name,)) for name in law.parameters}
        return [LawUse(law, names, self.at_mean, frozenset(coefficients), self.declared.family.law)]

    def rows_by_law(self, rows: Groups) -> list[LawRows]:
        def of_group(design: Array, params: Params) -> Params:
            return self.of_rows(params, jnp.concatenate(list(design), axis=1))

        return [LawRows(self.law_uses[0], group.rows, partial(of_group, group.design)) for group in rows]

    def each_row(self, function: Callable[[Rows, Params], Array], rows: Rows, own: Params) -> Array:
        """Return `function(row, parameters)` for each row of a slab.

        `own` has the law's parameters, as `of_rows` gives them.
        """
        axes = {name: 0 if jnp.ndim(value) else None for name, value in own.items()}
        return jax.vmap(lambda row, own: function(one_row(row), own), (0, axes))(rows, own)

    def over_rows(self, function: Callable[[Rows, Params], Array], params: Params, groups: Groups) -> Array:
        """Return the sum of `function(row, parameters)` over all the rows of one sample, each at its own parameters."""
        basis = self.basis(params)

        def of_slab(rows: Rows, columns: Array) -> Array:
            own = self.of_predictors(predictors(self.widths, columns, basis))
            return jnp.sum(self.each_row(function, rows, own))

        return summed(of_slab, groups)

    # Distributions

    def select(self, what: str, at: Any = None, of: Any = None) -> Condition:
        if at is None and (needed := self.declared.needed):
            raise NotAvailableError(
                f"{what} depends on the covariates: give at= with a value for {listing(map(repr, needed))}, or "
                "use distribution_at."
            )
        row = as_frame(
            {name: [value] for name, value in as_condition({} if at is None else at).items()} or {"": [0]}
        )
        try:
            return take(self.select_rows(what, row, of=of), 0)
        except RowError as error:
            raise DataError(f"{what}: {error.problem}") from None

    def select_rows(self, what: str, frame: "pd.DataFrame", at: Any = None, of: Any = None) -> Condition:
        super().select(what, of=of)
        codings, needed = self.declared.codings or {}, self.declared.needed
        # Other columns are ignored, but a name in `at` that would change nothing is a mistake.
        is_short = not set(needed) <= {*frame.columns, *(at or ())}
        named = [*(at or ()), *(frame.columns if is_short and len(frame) == 1 else ())]
        if strangers := [name for name in named if name and name not in self.declared.headers]:
            raise DataError(f"{what}: {unknown('column', strangers[0], needed)}")
        if by_column := [coding.formula for coding in codings.values() if not coding.is_row_by_row]:
            raise DataError(
                f"{what}: the formula {by_column[0]!r} uses a whole column at once, so it has no value at one "
                "condition. Write the number itself, or use center() or scale(), which remember theirs."
            )
        frame = frame.reset_index(drop=True)
        for name, value in (at or {}).items():
            frame[name] = value
        try:
            return {slot: coding.columns_for(frame) for slot, coding in codings.items()}
        except RowError:
            raise
        except DataError as error:
            raise DataError(f"{what}: {error}") from None

    def law_of(self, selection: Condition) -> Law:
        return self.law

    def params_of(self, selection: Condition, params: Params) -> Params:
        def predictor(slot: str, link: Interval) -> Numeric:
            if slot not in selection:
                return _linked(link, params[slot])
            return sum(
                x * params[name]
                for x, name in zip(selection[slot], self.declared.coefficients[slot], strict=True)
            )

        values = {slot: predictor(slot, link) for slot, link in zip(self.slots, self.links, strict=True)}
        if self.scaling:
            values |= {slot: values[slot] + power * values[AFT] for slot, power in self.scaling}
            values[AFT] = 0.0 * values[AFT]
        return self.of_predictors(tuple(values.values()))

    def distribution(self, selection: Condition, params: Params, is_checked: bool) -> Distribution:
        own = {name: float(value) for name, value in self.params_of(selection, params).items()}
        base = Distribution(self.declared.family.law, own, is_checked)
        if not any(own.get(effect) for effect in EFFECTS):
            return base
        base.check()
        return Distribution(self.law, own)

    def residuals(self, params: Params, data: Data) -> Data:
        return on_hazard_scale(self.law, self.of_rows(params, self.design.columns), data)

    # Data

    def checked(self, data: Any) -> Data:
        data = as_data(data)
        check_admissible(self.declared.family.law, self.declared.family.fixed, data)
        return data

    def rows_of(self, samples: Sequence[Data], like: Data | None = None) -> Groups:
        return groups_of(samples, like, self.law.support, self.design.columns)

    def units_in(self, data: Data) -> int:
        return data.n

    # The log-likelihood

    def loglik(self, params: Params, rows: Groups | Taylor) -> Array:
        # For derivatives, the fast path's `local_rows` replaces the rows by a polynomial in the basis values.
        if isinstance(rows, Taylor):
            return rows(self.basis(params))
        return self.over_rows(partial(likelihood.total, self.law), params, rows)

    def traceable(self, data: Data) -> Callable[[Params], Array]:
        function = super().traceable(data)
        return lambda params: function({name: jnp.asarray(value, float) for name, value in params.items()})
