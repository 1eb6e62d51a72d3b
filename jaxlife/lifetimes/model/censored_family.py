"""A family under censoring and truncation, as a model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import jax
import jax.numpy as jnp

from jaxlife.core.model import AnyRows, BaseModel, Observations, Resamples
from jaxlife.core.status import NotAvailableError, check_count
from jaxlife.lifetimes.data import Data, as_data, size_of
from jaxlife.lifetimes.distribution import Distribution
from jaxlife.lifetimes.law.evaluate import on_hazard_scale
from jaxlife.lifetimes.law.law import Law
from jaxlife.lifetimes.likelihood import fast_path
from jaxlife.lifetimes.likelihood import terms as likelihood
from jaxlife.lifetimes.likelihood.blocks import Rows, classify, coarsened, distinct_rows, stack
from jaxlife.lifetimes.model import starts
from jaxlife.lifetimes.model.checks import FamilyChecks
from jaxlife.lifetimes.model.law_uses import Piece, Placement
from jaxlife.lifetimes.model.lifetime_model import LifetimeModel, with_lifetimes
from jaxlife.lifetimes.sampling.bootstrap_by_rows import resample
from jaxlife.lifetimes.sampling.life_test import LifeTest
from jaxlife.lifetimes.validation.data_in_support import check_admissible
from jaxlife.numerics.arrays import Array, HostArray, Params
from jaxlife.numerics.runtime.batching import Static

if TYPE_CHECKING:
    from jaxlife.lifetimes.family import Family


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class CensoredFamily(LifetimeModel):
    """Its data are a `Data`, and its rows are `Rows`."""

    declared: "Family"
    shortcut: int | None = field(default=None, metadata={"static": True})

    noun: ClassVar[str] = "family"

    @cached_property
    def law(self) -> Law:
        return self.declared.law.taking(self.shortcut)

    def law_of(self, selection: None) -> Law:
        return self.law

    def params_of(self, selection: None, params: Params) -> Params:
        return params

    def distribution(self, selection: None, params: Params, is_checked: bool) -> Distribution:
        return Distribution(self.law, params, is_checked)

    def residuals(self, params: Params, data: Data) -> Data:
        return on_hazard_scale(self.law, params, data)

    @cached_property
    def placements(self) -> list[Placement]:
        law = self.declared.law
        return [Placement(law, {name: (name,) for name in law.parameters}, dict)]

    def pieces(self, rows: Rows) -> list[Piece]:
        return [Piece(self.placements[0], rows, dict)]

    def checked(self, data: Any) -> Data:
        data = as_data(data)
        check_admissible(self.law, self.declared.fixed, data)
        return data

    def rows_of(self, samples: Sequence[Data], like: Data | None = None) -> Rows:
        least = None if like is None else distinct_rows(like, self.law.support)
        return stack([distinct_rows(data, self.law.support) for data in samples], least)

    def units_in(self, data: Data) -> int:
        return size_of(data)

    def size(self, rows: Rows) -> int:
        return rows.size

    def loglik(self, params: Params, rows: Rows) -> Array:
        return likelihood.total(self.law, rows, params)

    def traceable(self, data: Data) -> Callable[[Params], Array]:
        return likelihood.for_user(self.law, data)

    def has_terms(self, rows: Rows) -> bool:
        return True

    def terms(self, params: Params, rows: Rows) -> Array:
        blocks, values = rows.blocks(), likelihood.terms(self.law, rows, params)
        return jnp.concatenate([jnp.where(blocks[kind].weight > 0, values[kind], 0.0) for kind in values])

    def observations(self, data: Data) -> Observations:
        rows = (*classify(data, self.law.support), Static(len(data)))
        return Observations(rows, data.count, "lifetime", {"lifetime": data.lower, "upper": data.upper})

    def pointwise(self, params: Params, rows: AnyRows) -> Array:
        blocks, index, size = rows
        return likelihood.pointwise(self.law, blocks, index, size.value, params)

    def candidates(self, rows: Rows, chosen: HostArray | None) -> HostArray:
        return starts.candidates(self.declared.law, self.declared.fixed, rows, chosen)

    @property
    def has_start(self) -> bool:
        return self.law.start is not None

    def own_start(self, rows: Rows) -> Params:
        return starts.by_rule(self.law, rows)

    def scatter(self, centres: HostArray) -> HostArray:
        return starts.scatter(self.declared.law, self.parameters, self.box, centres)

    def resample(self, params: Params, data: Data, replicates: int, seed: int) -> Resamples:
        return Resamples(*resample(Distribution(self.law, params), data, replicates, seed))

    def experiment(self, params: dict[str, float], n: Any, scheme: Any, seed: int) -> LifeTest:
        return LifeTest(self, params, check_count("n", n), scheme, seed, self.law)

    def cost(self, rows: Rows) -> int:
        return fast_path.cost(self.law, rows)

    def coarse(self, rows: Rows) -> Rows | None:
        return coarsened(rows) if self.is_large(rows) else None

    def shortcuts(self, rows: Rows, is_single: bool) -> list[int]:
        return fast_path.shortcuts_for(self.declared.law, rows, is_single)

    def taking(self, shortcut: int | None) -> Self:
        return self if shortcut == self.shortcut else replace(self, shortcut=shortcut)

    def needs_check(self, rows: Rows) -> bool:
        return fast_path.needs_check(self.law, rows)

    def error(self, params: Params, rows: Rows) -> Array:
        return fast_path.error(self.law, rows, params)

    def suited_to(self, params: Params) -> "Family":
        return self.declared.suited_to(params)

    @property
    def checks(self) -> FamilyChecks:
        return FamilyChecks(self.law)


def single_family(model: BaseModel, what: str) -> CensoredFamily:
    """The model, if it is one family on one sample, as `what` needs."""
    if not isinstance(model := with_lifetimes(model, what), CensoredFamily):
        raise NotAvailableError(
            f"{what} is for one family on one sample, and not for {model.name}. To check its fit, use "
            "plots.probability_paper, plots.cox_snell or jaxlife.likelihood_ratio."
        )
    return model
