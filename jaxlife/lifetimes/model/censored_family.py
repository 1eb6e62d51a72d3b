"""The model of one family on one sample, under any censoring and truncation.

This module implements the protocol of `core/model.py` for a `Family`. The work is done elsewhere: the terms in
`lifetimes/likelihood`, the starts and checks beside this file, and the samples in `lifetimes/sampling`. Models of
several samples or causes use one `CensoredFamily` for each component.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp

from jaxlife.core.model import BaseModel
from jaxlife.core.protocol.fast_path import FastPath
from jaxlife.core.protocol.likelihood import AnyRows
from jaxlife.core.protocol.pointwise import Observations, Pointwise
from jaxlife.core.protocol.sampling import Resamples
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
from jaxlife.lifetimes.model.declared import DeclaredFamily
from jaxlife.lifetimes.model.law_uses import LawRows, LawUse
from jaxlife.lifetimes.model.lifetime_model import (
    LifetimeModel,
    LifetimeSampler,
    LifetimeStarts,
    lifetime_observations,
    with_lifetimes,
)
from jaxlife.lifetimes.sampling.bootstrap_by_rows import resample
from jaxlife.lifetimes.sampling.life_test import LifeTest
from jaxlife.lifetimes.validation.data_in_support import check_admissible
from jaxlife.numerics.arrays import Array, HostArray, Params
from jaxlife.numerics.runtime.batching import Static


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class CensoredFamily(LifetimeModel):
    """The model that the methods see of a `Family`. Its data are a `Data`, and its rows are `Rows`."""

    declared: DeclaredFamily
    path_id: int | None = field(default=None, metadata={"static": True})

    @cached_property
    def law(self) -> Law:
        """The family's law on the model's present path."""
        return self.declared.law.on_path(self.path_id)

    def law_of(self, selection: None) -> Law:
        return self.law

    def params_of(self, selection: None, params: Params) -> Params:
        return params

    def distribution(self, selection: None, params: Params, is_checked: bool) -> Distribution:
        return Distribution(self.law, params, is_checked)

    def residuals(self, params: Params, data: Data) -> Data:
        return on_hazard_scale(self.law, params, data)

    @cached_property
    def law_uses(self) -> list[LawUse]:
        law = self.declared.law
        return [LawUse(law, {name: (name,) for name in law.parameters}, dict)]

    def rows_by_law(self, rows: Rows) -> list[LawRows]:
        return [LawRows(self.law_uses[0], rows, dict)]

    def checked(self, data: Any) -> Data:
        data = as_data(data)
        check_admissible(self.law, self.declared.fixed, data)
        return data

    def rows_of(self, samples: Sequence[Data], like: Data | None = None) -> Rows:
        least = None if like is None else distinct_rows(like, self.law.support)
        return stack([distinct_rows(data, self.law.support) for data in samples], least)

    def units_in(self, data: Data) -> int:
        return size_of(data)

    def loglik(self, params: Params, rows: Rows) -> Array:
        return likelihood.total(self.law, rows, params)

    def traceable(self, data: Data) -> Callable[[Params], Array]:
        return likelihood.traceable(self.law, data)

    @property
    def starts(self) -> "FamilyStarts":
        return FamilyStarts(self)

    @property
    def fast_path(self) -> "FamilyFastPath":
        return FamilyFastPath(self)

    @property
    def checks(self) -> FamilyChecks:
        return FamilyChecks(self.declared, self.law)

    @property
    def pointwise(self) -> "FamilyPointwise":
        return FamilyPointwise(self)

    @property
    def sampler(self) -> "FamilySampler":
        return FamilySampler(self)


class FamilyStarts(LifetimeStarts[CensoredFamily]):
    """Starting values that follow the data's unit of time."""

    def candidates(self, rows: Rows, chosen: HostArray | None) -> HostArray:
        family = self.model.declared
        return starts.candidates(family.law, family.fixed, rows, chosen)

    @property
    def has_users_start(self) -> bool:
        return self.model.law.start is not None

    def users_start(self, rows: Rows) -> Params:
        return starts.by_rule(self.model.law, rows)

    def scatter(self, centres: HostArray) -> HostArray:
        model = self.model
        return starts.scatter(model.declared.law, model.parameters, model.box, centres)

    def realigned(self, rows: Rows, centres: HostArray, tries: HostArray) -> HostArray:
        family = self.model.declared
        return starts.realigned(family.law, self.model.parameters, family.fixed, rows, centres, tries)


class FamilyFastPath(FastPath[CensoredFamily]):
    """The family's formulas as they were typed, and one shared integral for the tails of a density given alone."""

    def path_ids(self, rows: Rows, is_single: bool) -> list[int]:
        return fast_path.path_ids_for(self.model.declared.law, rows, is_single)

    def model_on_path(self, path_id: int | None) -> CensoredFamily:
        return self.model if path_id == self.model.path_id else replace(self.model, path_id=path_id)

    def needs_check(self, rows: Rows) -> bool:
        return fast_path.needs_check(self.model.law, rows)

    def error(self, params: Params, rows: Rows) -> Array:
        return fast_path.error(self.model.law, rows, params)

    def size(self, rows: Rows) -> int:
        return rows.size

    def cost(self, rows: Rows) -> int:
        return fast_path.cost(self.model.law, rows)

    def coarse(self, rows: Rows) -> Rows | None:
        return coarsened(rows) if self.is_large(rows) else None


class FamilyPointwise(Pointwise[CensoredFamily]):
    """The log-likelihood of each row of a `Data`."""

    def terms(self, params: Params, rows: Rows) -> Array:
        blocks, values = rows.blocks(), likelihood.terms(self.model.law, rows, params)
        return jnp.concatenate([jnp.where(blocks[kind].weight > 0, values[kind], 0.0) for kind in values])

    def observations(self, data: Data) -> Observations:
        return lifetime_observations((*classify(data, self.model.law.support), Static(len(data))), data)

    def of_observations(self, params: Params, rows: AnyRows) -> Array:
        blocks, index, size = rows
        return likelihood.pointwise(self.model.law, blocks, index, size.value, params)


class FamilySampler(LifetimeSampler[CensoredFamily]):
    """Samples of n units under a censoring scheme, or censored like the observed ones."""

    def experiment(self, params: dict[str, float], n: Any, scheme: Any, seed: int) -> LifeTest:
        return LifeTest(self.model, params, check_count("n", n), scheme, seed, self.model.law)

    def resample(self, params: Params, data: Data, replicates: int, seed: int) -> Resamples:
        return Resamples(*resample(Distribution(self.model.law, params), data, replicates, seed))


def single_family(model: BaseModel, what: str) -> CensoredFamily:
    """Return the model if it is one family on one sample. Otherwise raise a `NotAvailableError` that names `what`."""
    if not isinstance(model := with_lifetimes(model, what), CensoredFamily):
        raise NotAvailableError(
            f"{what} is for one family on one sample, and not for {model.name}. To check its fit, use "
            "plots.probability_paper, plots.cox_snell or jaxlife.likelihood_ratio."
        )
    return model
