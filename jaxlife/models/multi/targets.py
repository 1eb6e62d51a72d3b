"""The targets that involve several of a model's distributions: stress-strength reliability and cumulative incidence.

Both are probabilities that one lifetime ends before others, which `cause_probabilities` integrates numerically.
"""

import contextlib
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np

from jaxlife.core.model import BaseModel
from jaxlife.core.status import NotAvailableError, check_count, unknown
from jaxlife.core.targets import Quantity
from jaxlife.lifetimes.covariates_causes import label_of
from jaxlife.lifetimes.law.evaluate import evaluate
from jaxlife.lifetimes.targets import OfDistribution, written
from jaxlife.models.multi import cause_probabilities
from jaxlife.models.multi.base import ComponentsModel
from jaxlife.models.multi.risks_model import RisksModel
from jaxlife.numerics.arrays import Array, Params
from jaxlife.numerics.transforms import UNIT, Bounds

if TYPE_CHECKING:
    import pandas as pd


class StressStrength(Quantity):
    """The stress-strength reliability in `Samples`: the probability that a strength exceeds a stress.

    Args:
        stress, strength: The names of the two samples.
        s, k: For a system of k independent components under one stress, which works if at least s of them withstand it.

    Example:
        >>> import jaxlife as jl
        >>> pair = jl.Samples({"strength": jl.families.exponential, "stress": jl.families.exponential})
        >>> fit = jl.fit(pair, {"strength": [2, 4, 12], "stress": [1, 3]})
        >>> round(fit.estimate(jl.StressStrength()), 3), round(fit.estimate(jl.StressStrength(s=2, k=3)), 3)
        (0.75, 0.8)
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
                f"{self.label} compares two samples of a Samples model, which {model.name} is not."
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


class Incidence(OfDistribution):
    """The cumulative incidence in `CompetingRisks`: the probability of failing from one cause by t, while all act.

    Args:
        t: The age. At inf the target is the share of all units that this cause ends. In `predictions` and `Average` it
            may be the name of a column.
        of: The name of the cause.
        at: The values of the covariates, if a cause is a regression.

    Example:
        >>> import jaxlife as jl
        >>> risks = jl.CompetingRisks({"wear": jl.families.exponential, "shock": jl.families.exponential})
        >>> fit = jl.fit(risks, jl.Data.exact([1, 2, 3, 4], cause=["wear", "wear", "shock", "wear"]))
        >>> round(fit.estimate(jl.Incidence(2, of="wear")), 3)
        0.413
    """

    def __init__(self, t: float | str, *, of: Any, at: Any = None) -> None:
        super().__init__(at=at)
        if isinstance(t, str):
            with contextlib.suppress(ValueError):
                t = float(t)
        if not isinstance(t, str) and (np.ndim(t) or not float(t) >= 0):
            raise ValueError(f"Incidence needs one time that is not negative, not {t!r}.")
        self._number, self._static = t if isinstance(t, str) else float(t), label_of(of)

    @property
    def label(self) -> str:
        return f"I({written(self._number)}) of {self._static}{self._where}"

    def _check_cause(self, model: BaseModel) -> None:
        if not isinstance(model, RisksModel):
            raise NotAvailableError(f"{self.label} needs a CompetingRisks model, which {model.name} is not.")
        if self._static not in model.members:
            raise ValueError(f"The target {self.label}: {unknown('cause', self._static, model.members)}")

    def checked_for(self, model: BaseModel) -> Quantity:
        self._check_cause(model)
        return super().checked_for(model)

    def for_rows(self, model: BaseModel, frame: "pd.DataFrame") -> Quantity:
        self._check_cause(model)
        return super().for_rows(model, frame)

    def value_in(self, model: BaseModel, params: Params) -> Array:
        assert isinstance(model, RisksModel)
        first, t, params = model.first, jnp.asarray(self._number, float), self._params(model, params)
        failed = jnp.where(
            t == jnp.inf, 1 - first.never_failing(params), jnp.exp(evaluate(first, "logcdf", t, params))
        )
        shares = model.log_shares(params, jnp.full(1, first.support[0]), t[None])
        return jnp.where(
            failed == 0, 0.0, failed * jnp.exp(shares[0, list(model.members).index(self._static)])
        )

    def range_in(self, model: BaseModel) -> Bounds:
        return UNIT
