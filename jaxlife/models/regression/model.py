"""A regression as a model: its likelihood, put together with its optional objects.

The starts, the checks and the sampler have files of their own. The fast path and the pointwise terms are here.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.core.protocol.fast_path import FastPath
from jaxlife.core.protocol.likelihood import AnyRows
from jaxlife.core.protocol.pointwise import Observations, Pointwise
from jaxlife.lifetimes.data import Data
from jaxlife.lifetimes.likelihood import fast_path
from jaxlife.lifetimes.likelihood import terms as likelihood
from jaxlife.lifetimes.likelihood.blocks import Rows
from jaxlife.lifetimes.model.lifetime_model import lifetime_observations
from jaxlife.lifetimes.model.starts import scaling_of
from jaxlife.models.regression.checks import RegressionChecks
from jaxlife.models.regression.design import Coordinates, Design
from jaxlife.models.regression.groups import Group, Groups, one_row, summed, thinned, unit_groups
from jaxlife.models.regression.likelihood import RegressionLikelihood
from jaxlife.models.regression.sampling import RegressionSampler
from jaxlife.models.regression.starts import RegressionStarts
from jaxlife.models.regression.terms import RegressionTerms
from jaxlife.numerics.arrays import Array, Params, Scalars, take
from jaxlife.numerics.linear_predictors import Taylor, summed_derivatives
from jaxlife.numerics.runtime.batching import Static

_COLUMNS_PER_FORMULA = 8  # roughly how many columns of a design cost as much as evaluating a formula


@partial(
    jax.tree_util.register_dataclass,
    data_fields=["declared", "to_basis", "coordinates"],
    meta_fields=["slots", "widths", "scaling", "rough_scaling", "path_id"],
    drop_fields=["kept_design"],
)
@dataclass(frozen=True)
class RegressionModel(RegressionLikelihood):
    """The model that the methods see of a `Regression` on one design."""

    @staticmethod
    def of(declared: RegressionTerms, design: Design) -> "RegressionModel":
        """Make the model of a regression whose formulas are already coded, on the design of its covariates."""
        linked = [name for name in declared.all_bounds if name not in declared.family.fixed]
        coordinates = Coordinates.of(design.to_basis[:, np.isin(linked, declared.parameters)])
        static = design.slots, design.widths, tuple(design.scaling.items())
        rough = tuple(scaling_of(declared.family.law, is_exact=False).items())
        return RegressionModel(declared, design.to_basis, coordinates, *static, rough, kept_design=design)

    @property
    def starts(self) -> RegressionStarts[Self]:
        return RegressionStarts(self)

    @property
    def fast_path(self) -> "RegressionFastPath":
        return RegressionFastPath(self)

    @property
    def checks(self) -> RegressionChecks:
        return RegressionChecks(self)

    @property
    def pointwise(self) -> "RegressionPointwise":
        return RegressionPointwise(self)

    @property
    def sampler(self) -> RegressionSampler:
        return RegressionSampler(self)


class RegressionFastPath(FastPath[RegressionModel]):
    """The family's fast path for each row, and derivatives through the few linear predictors."""

    def path_ids(self, rows: Groups, is_single: bool) -> list[int]:
        return max(fast_path.path_ids_for(self.model.law, group.rows, is_single) for group in rows)

    def model_on_path(self, path_id: int | None) -> RegressionModel:
        return self.model if path_id == self.model.path_id else replace(self.model, path_id=path_id)

    def needs_check(self, rows: Groups) -> bool:
        return any(fast_path.needs_check(self.model.law, group.rows) for group in rows)

    def error(self, params: Params, rows: Groups) -> Array:
        return self.model.over_rows(partial(fast_path.error, self.model.law), params, rows)

    def size(self, rows: Groups) -> int:
        return sum(group.size for group in rows)

    def cost(self, rows: Groups) -> int:
        formulas = sum(group.design.shape[-3] * fast_path.cost(self.model.law, group.rows) for group in rows)
        return formulas + self.size(rows) * sum(self.model.widths) // _COLUMNS_PER_FORMULA

    def coarse(self, rows: Groups) -> Groups | None:
        return tuple(map(thinned, rows)) if self.is_large(rows) else None

    @property
    def local_rows(self) -> Callable[[Params, Groups, int], Taylor]:
        return self._taylor_polynomial

    def _taylor_polynomial(self, params: Params, rows: Groups, order: int) -> Taylor:
        """Differentiate each row in its linear predictors alone, and leave the rest to the chain rule."""
        model, basis = self.model, self.model.basis(params)

        def of_row(row: Rows, values: Scalars) -> Array:
            return likelihood.total(model.law, one_row(row), model.of_predictors(values))

        def of_slab(rows: Rows, columns: Array) -> tuple[Array, ...]:
            return summed_derivatives(of_row, rows, model.widths, columns, basis, order)

        return Taylor(basis, summed(of_slab, rows))


class RegressionPointwise(Pointwise[RegressionModel]):
    """The log-likelihood of each row of a `Data`, at that row's covariates."""

    def terms(self, params: Params, rows: Groups) -> Array:
        model = self.model

        def of_slab(slab: Group) -> Array:
            own = model.of_rows(params, slab.design)
            return model.each_row(partial(likelihood.total, model.law), slab.rows, own)

        return jnp.concatenate([jax.vmap(of_slab)(group).ravel() for group in rows])

    def observations(self, data: Data) -> Observations:
        found = unit_groups(data, self.model.law.support, self.model.design.columns)
        groups, index = (
            tuple(take(group, None) for group, _ in found),
            np.concatenate([rows for _, rows in found]),
        )
        return lifetime_observations((groups, index, Static(len(data))), data)

    def of_observations(self, params: Params, rows: AnyRows) -> Array:
        groups, index, size = rows
        return jnp.zeros(size.value).at[index].add(self.terms(params, groups))
