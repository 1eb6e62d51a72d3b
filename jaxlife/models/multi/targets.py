"""The targets that involve several of a model's distributions: stress-strength reliability and cumulative incidence.

Both are probabilities that one lifetime ends before others, which `cause_probabilities` integrates numerically.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxlife.core.model import BaseModel
from jaxlife.core.status import NotAvailableError, check_count
from jaxlife.core.targets import Quantity
from jaxlife.lifetimes.covariates_causes import label_of
from jaxlife.lifetimes.law.evaluate import evaluate
from jaxlife.models.multi import cause_probabilities
from jaxlife.models.multi.base import ComponentsModel
from jaxlife.models.multi.competing_risks import RisksModel
from jaxlife.numerics.arrays import Array, Params
from jaxlife.numerics.transforms import UNIT, Bounds


class StressStrength(Quantity):
    """For `Samples`: the probability that at least s of k independent strengths exceed one stress.

    Args:
        stress, strength: The names of the two samples.
    """

    def __init__(self, *, stress: Any = "stress", strength: Any = "strength", s: int = 1, k: int = 1) -> None:
        s, k = check_count("s", s), check_count("k", k)
        if s > k:
            raise ValueError(f"At least s = {s} of k = {k} strengths cannot hold: s must not exceed k.")
        self._static = label_of(stress), label_of(strength), s, k

    @property
    def label(self) -> str:
        stress, strength, s, k = self._static
        return f"P({f'{s} of {k} ' if k > 1 else ''}{strength} > {stress})"

    def checked_for(self, model: BaseModel) -> Quantity:
        if not isinstance(model, ComponentsModel):
            raise NotAvailableError(
                f"{self.label} compares two samples of a Samples model, and {model.name} is none."
            )
        for name in self._static[:2]:
            model.select(f"The target {self.label}", of=name)
        return self

    def value_in(self, model: BaseModel, params: Params) -> Array:
        assert isinstance(model, ComponentsModel)
        stress, strength, s, k = self._static
        return cause_probabilities.outlasting(
            model.exact_law(stress, params), model.exact_law(strength, params), s, k
        )

    def range_in(self, model: BaseModel) -> Bounds:
        return UNIT


class Incidence(Quantity):
    """For `CompetingRisks`: the probability of failing from the cause `of` by t, while all causes act.

    With an infinite t it is the share of all units that this cause ends.
    """

    def __init__(self, t: float, *, of: Any) -> None:
        if np.ndim(t) or not float(t) >= 0:
            raise ValueError(f"Incidence needs one time that is not negative, not {t!r}.")
        self._number, self._static = float(t), label_of(of)

    @property
    def label(self) -> str:
        return f"I({self._number:.12g}) of {self._static}"

    def checked_for(self, model: BaseModel) -> Quantity:
        if not isinstance(model, RisksModel):
            raise NotAvailableError(f"{self.label} needs a CompetingRisks model, and {model.name} is none.")
        model.select(f"The target {self.label}", of=self._static)
        return self

    def value_in(self, model: BaseModel, params: Params) -> Array:
        assert isinstance(model, RisksModel)
        first, t = model.first, jnp.asarray(self._number, float)
        failed = jnp.where(
            t == jnp.inf, 1 - first.never_failing(params), jnp.exp(evaluate(first, "logcdf", t, params))
        )
        shares = model.log_shares(params, jnp.full(1, first.support[0]), t[None])
        return jnp.where(
            failed == 0, 0.0, failed * jnp.exp(shares[0, list(model.members).index(self._static)])
        )

    def range_in(self, model: BaseModel) -> Bounds:
        return UNIT
