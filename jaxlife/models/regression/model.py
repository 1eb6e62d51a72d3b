"""A regression, as a model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.core.model import AnyRows, Observations, Resamples
from jaxlife.core.model_checks import Checks
from jaxlife.core.status import DataError, NotAvailableError, listing, unknown
from jaxlife.lifetimes.covariates_causes import as_frame
from jaxlife.lifetimes.data import Data, RowError, as_data
from jaxlife.lifetimes.distribution import Distribution
from jaxlife.lifetimes.law.evaluate import on_hazard_scale
from jaxlife.lifetimes.law.law import Law
from jaxlife.lifetimes.likelihood import fast_path
from jaxlife.lifetimes.likelihood import terms as likelihood
from jaxlife.lifetimes.likelihood.blocks import Rows, classify
from jaxlife.lifetimes.model.law_uses import Piece, Placement
from jaxlife.lifetimes.model.lifetime_model import LifetimeModel
from jaxlife.lifetimes.model.starts import scaling_of
from jaxlife.lifetimes.targets import as_condition
from jaxlife.lifetimes.validation.data_in_support import check_admissible
from jaxlife.models.regression import checks, sampling, starts
from jaxlife.models.regression.design import Coordinates, Design
from jaxlife.models.regression.effects import AFT, EFFECTS, row_by_row, with_effects
from jaxlife.models.regression.groups import Group, Groups, groups_of, one_row, summed, thinned
from jaxlife.numerics.arrays import Array, HostArray, Numeric, Params, Scalars, is_traced, library_of, take
from jaxlife.numerics.linear_predictors import Taylor, predictors, summed_derivatives
from jaxlife.numerics.runtime.batching import Static
from jaxlife.numerics.special.logspace import scaled_log
from jaxlife.numerics.transforms import POSITIVE, REAL, Box, Interval

if TYPE_CHECKING:
    from jaxlife.models.regression.declared import Regression

Condition = dict[str, Array]  # for each formula, its columns at one value of the covariates
_LAST_LOGIT = 32.0  # within 1e-14 of an end
_COLUMNS_PER_FORMULA = 8  # roughly how many columns of a design cost as much as evaluating a formula


def _linked(side: Interval, value: Numeric) -> Numeric:
    # A scale may be 1e-200 where a covariate is a calendar year.
    if side.kind == "above" and is_traced(value):
        return scaled_log(jnp.asarray(value - side.low))
    return side.unconstrained(value)


def _natural(side: Interval, value: Numeric) -> Numeric:
    """A positive one is a bare exponential, so that a formula's log of it cancels."""
    xp = library_of(value)
    if side.kind == "between":  # rounding would put it on an end, where formulas have no derivatives
        value = xp.clip(value, -np.inf if side.low == 0 else -_LAST_LOGIT, _LAST_LOGIT)
    return xp.exp(value) if (side.low, side.high) == POSITIVE else side.natural(value)


@partial(
    jax.tree_util.register_dataclass,
    data_fields=["declared", "to_basis", "coordinates"],
    meta_fields=["slots", "widths", "scaling", "rough_scaling", "shortcut"],
    drop_fields=["kept_design"],
)
@dataclass(frozen=True)
class RegressionModel(LifetimeModel):
    """Its data are a `Data` with the covariates of its design, and its rows are `Groups`."""

    declared: "Regression"
    to_basis: HostArray
    coordinates: Coordinates
    slots: tuple[str, ...]
    widths: tuple[int, ...]
    scaling: tuple[tuple[str, int], ...]  # the slots that can stand in for `aft`, with their signs
    rough_scaling: tuple[tuple[str, int], ...]  # and those that do so well enough for a start
    shortcut: int | None = None
    kept_design: Design | None = None  # kernels get its columns with the rows

    @staticmethod
    def of(declared: "Regression", design: Design) -> "RegressionModel":
        linked = [name for name in declared.all_bounds if name not in declared.family.fixed]
        coordinates = Coordinates.of(design.to_basis[:, np.isin(linked, declared.parameters)])
        static = design.slots, design.widths, tuple(design.scaling.items())
        rough = tuple(scaling_of(declared.family.law, is_exact=False).items())
        return RegressionModel(declared, design.to_basis, coordinates, *static, rough, kept_design=design)

    @property
    def design(self) -> Design:
        assert self.kept_design is not None
        return self.kept_design

    @property
    def box(self) -> Box:
        sides = Box.of(list(self.declared.bounds.values()), list(self.coordinates.units)).sides
        return Box(sides, self.coordinates.mixing)

    @property
    def coefficients(self) -> tuple[str, ...]:
        return tuple(name for name in self.parameters if name not in self.declared.family.all_bounds)

    @cached_property
    def law(self) -> Law:
        effects = tuple(slot for slot in self.slots if slot in EFFECTS)
        return with_effects(row_by_row(self.declared.family.law), effects).taking(self.shortcut)

    # From the user's parameters to those of each row

    @cached_property
    def links(self) -> tuple[Interval, ...]:
        """Of each slot."""
        return tuple(Interval.of(self.declared.family.all_bounds.get(slot, REAL)) for slot in self.slots)

    def basis(self, params: Params) -> Array:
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
        """The law's parameters."""
        own = {
            slot: _natural(link, value)
            for slot, link, value in zip(self.slots, self.links, values, strict=True)
        }
        return self.declared.family.fixed | own

    def of_rows(self, params: Params, columns: Array) -> dict[str, Any]:
        """The law's parameters for rows with these columns of the design. Some are one number for all."""
        return self.of_predictors(predictors(self.widths, columns, self.basis(params)))

    def at_mean(self, params: Params) -> dict[str, Any]:
        """The law's parameters at the mean of the design."""
        return self.of_rows(params, np.zeros(sum(self.widths)))

    @cached_property
    def placements(self) -> list[Placement]:
        law, coefficients = self.law.taking(None), self.declared.coefficients
        names = {name: coefficients.get(name, (name,)) for name in law.parameters}
        return [Placement(law, names, self.at_mean, frozenset(coefficients))]

    def pieces(self, rows: Groups) -> list[Piece]:
        def of_group(design: Array, params: Params) -> Params:
            return self.of_rows(params, jnp.concatenate(list(design), axis=1))

        return [Piece(self.placements[0], group.rows, partial(of_group, group.design)) for group in rows]

    def _each_row(self, function: Callable[[Rows, Params], Array], rows: Rows, own: Params) -> Array:
        axes = {name: 0 if jnp.ndim(value) else None for name, value in own.items()}
        return jax.vmap(lambda row, own: function(one_row(row), own), (0, axes))(rows, own)

    def _over_rows(self, function: Callable[[Rows, Params], Array], params: Params, groups: Groups) -> Array:
        basis = self.basis(params)

        def of_slab(rows: Rows, columns: Array) -> Array:
            own = self.of_predictors(predictors(self.widths, columns, basis))
            return jnp.sum(self._each_row(function, rows, own))

        return summed(of_slab, groups)

    # Distributions

    def select(self, what: str, at: Any = None, of: Any = None) -> Condition:
        super().select(what, of=of)
        codings, headers, needed = self.declared.codings or {}, self.declared.headers, self.declared.needed
        if at is None and needed:
            raise NotAvailableError(
                f"{what} depends on the covariates: give at= with a value for {listing(map(repr, needed))}, or "
                "use distribution_at."
            )
        at = {} if at is None else as_condition(at)
        if strangers := [name for name in at if name not in headers]:
            raise DataError(f"{what}: {unknown('column', strangers[0], needed)}")
        if by_column := [coding.formula for coding in codings.values() if not coding.is_row_by_row]:
            raise DataError(
                f"{what}: the formula {by_column[0]!r} uses a whole column at once, so it has no value at one "
                "condition. Write the number itself, or use center() or scale(), which remember theirs."
            )
        frame = as_frame({name: [value] for name, value in at.items()} or {"": [0]})
        try:
            return {slot: coding.columns_for(frame)[0] for slot, coding in codings.items()}
        except RowError as error:
            raise DataError(f"{what}: {error.problem}") from None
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

    def size(self, rows: Groups) -> int:
        return sum(group.size for group in rows)

    # The log-likelihood

    def loglik(self, params: Params, rows: Groups | Taylor) -> Array:
        if isinstance(rows, Taylor):
            return rows(self.basis(params))
        return self._over_rows(partial(likelihood.total, self.law), params, rows)

    @property
    def has_near(self) -> bool:
        return True

    def near(self, params: Params, rows: Groups, order: int) -> Taylor:
        basis = self.basis(params)

        def of_row(row: Rows, values: Scalars) -> Array:
            return likelihood.total(self.law, one_row(row), self.of_predictors(values))

        def of_slab(rows: Rows, columns: Array) -> tuple[Array, ...]:
            return summed_derivatives(of_row, rows, self.widths, columns, basis, order)

        return Taylor(basis, summed(of_slab, rows))

    def traceable(self, data: Data) -> Callable[[Params], Array]:
        groups = take(self.rows_of([data]), 0)

        def function(params: Params) -> Array:
            return self.loglik(
                {name: jnp.asarray(x, float) for name, x in params.items()}, jax.tree.map(jnp.array, groups)
            )

        return function

    def has_terms(self, rows: Groups) -> bool:
        return True

    def terms(self, params: Params, rows: Groups) -> Array:
        def of_slab(slab: Group) -> Array:
            return self._each_row(
                partial(likelihood.total, self.law), slab.rows, self.of_rows(params, slab.design)
            )

        return jnp.concatenate([jax.vmap(of_slab)(group).ravel() for group in rows])

    def observations(self, data: Data) -> Observations:
        blocks, index = classify(data, self.law.support)
        ones = blocks.apply(lambda block: block._replace(weight=np.ones(len(block.time))))
        groups = tuple(
            take(Group(Rows(**{kind: block}), self.design.columns[:, index[kind]]), None)
            for kind, block in ones.blocks().items()
        )
        rows = groups, np.concatenate(list(index.values())), Static(len(data))
        return Observations(rows, data.count, "lifetime", {"lifetime": data.lower, "upper": data.upper})

    def pointwise(self, params: Params, rows: AnyRows) -> Array:
        groups, index, size = rows
        return jnp.zeros(size.value).at[index].add(self.terms(params, groups))

    # Starts

    def candidates(self, rows: Groups, chosen: HostArray | None) -> HostArray:
        return starts.candidates(self, rows, chosen)

    @property
    def search_dimension(self) -> int:
        return max(1, len(self.declared.family.parameters))

    @property
    def has_start(self) -> bool:
        return self.law.start is not None

    def own_start(self, rows: Groups) -> Params:
        return starts.by_rule(self, rows)

    def scatter(self, centres: HostArray) -> HostArray:
        return np.broadcast_to(starts.spread(self), centres.shape)

    # The sampler

    def resample(self, params: Params, data: Data, replicates: int, seed: int) -> Resamples:
        of_rows = self.of_rows(params, self.design.columns)
        if data.scheme is None:
            return sampling.resampled(self.law, of_rows, data, self.design, replicates, seed)
        values = {name: float(value) for name, value in params.items()}
        test = sampling.CovariateTest(self, values, data.n, data.scheme, seed, self.law, of_rows, self.design)
        return sampling.rerun(test, data, replicates)

    def experiment(self, params: dict[str, float], n: Any, scheme: Any, seed: int) -> sampling.CovariateTest:
        model = self if n == len(self.design.frame) else self.declared.model_of_size(n)
        units = model.of_rows(params, model.design.columns)
        return sampling.CovariateTest(model, params, int(n), scheme, seed, model.law, units, model.design)

    # Speed

    def cost(self, rows: Groups) -> int:
        formulas = sum(group.design.shape[-3] * fast_path.cost(self.law, group.rows) for group in rows)
        return formulas + self.size(rows) * sum(self.widths) // _COLUMNS_PER_FORMULA

    def coarse(self, rows: Groups) -> Groups | None:
        return tuple(map(thinned, rows)) if self.is_large(rows) else None

    def shortcuts(self, rows: Groups, is_single: bool) -> list[int]:
        return max(fast_path.shortcuts_for(self.law, group.rows, is_single) for group in rows)

    def taking(self, shortcut: int | None) -> Self:
        return self if shortcut == self.shortcut else replace(self, shortcut=shortcut)

    def needs_check(self, rows: Groups) -> bool:
        return any(fast_path.needs_check(self.law, group.rows) for group in rows)

    def error(self, params: Params, rows: Groups) -> Array:
        return self._over_rows(partial(fast_path.error, self.law), params, rows)

    def suited_to(self, params: Params) -> "Regression":
        """Judged at the units with the least and the greatest value of each parameter."""
        family = self.declared.family
        if family.law.as_defective is None:
            return self.declared
        units = np.broadcast_arrays(
            *map(np.atleast_1d, (own := self.of_rows(params, self.design.columns)).values())
        )
        for row in np.unique([np.argmin(units, axis=1), np.argmax(units, axis=1)]):
            if (suited := family.suited_to(dict(zip(own, take(units, row), strict=True)))) is not family:
                return self.declared.of_family(suited)
        return self.declared

    @property
    def checks(self) -> Checks:
        return checks.RegressionChecks(self)
