"""The base of the models that have lifetime distributions, and the choice of one of those distributions.

A single family has one distribution, a regression has one at each value of the covariates, and other models have one
for each sample or cause. A user picks one with `at=` or `of=`, which the model turns into a *selection*. Targets,
predictions and plots can then treat all these models alike.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from jaxlife.core.model import BaseModel
from jaxlife.core.parametric import Parametric, suited_to
from jaxlife.core.pickles import Origin
from jaxlife.core.protocol.likelihood import AnyRows, Point
from jaxlife.core.protocol.nonregular import Mixtures, MovingSupport
from jaxlife.core.protocol.pointwise import Observations
from jaxlife.core.protocol.sampling import Sampler
from jaxlife.core.protocol.starts import Starts
from jaxlife.core.status import NotAvailableError
from jaxlife.lifetimes.data import Data
from jaxlife.lifetimes.distribution import Distribution
from jaxlife.lifetimes.law.law import Law
from jaxlife.lifetimes.model.law_uses import LawRows, LawUse
from jaxlife.lifetimes.model.mixtures import LawMixtures
from jaxlife.lifetimes.model.moving_support import LawSupports
from jaxlife.lifetimes.model.starts import seed_count
from jaxlife.lifetimes.sampling.bootstrap_by_scheme import under
from jaxlife.numerics.arrays import Params, in_float64

if TYPE_CHECKING:
    import pandas as pd

Selection = Any
"""A pytree that says which distribution is meant. Only its own model looks into it."""


@dataclass(frozen=True)
class LifetimeModel(BaseModel):
    """A model whose data are lifetimes, and from which a distribution can be selected."""

    def select(self, what: str, at: Any = None, of: Any = None) -> Selection:
        """Return the selection for a user's `at=` and `of=`. Raise an error that names `what` if they pick none."""
        if at is not None:
            raise ValueError(f"{what} has at=, but {self.name} has no covariates. Those need a Regression.")
        if of is not None:
            raise ValueError(f"{what} has of=, but {self.name} has no samples or causes to choose from.")
        return None

    def select_rows(self, what: str, frame: "pd.DataFrame", at: Any = None, of: Any = None) -> Selection:
        """Return the selections for all the rows of a frame, with the rows on the first axis of each leaf.

        The values in `at` replace the frame's columns of those names.
        """
        return self.select(what, at, of)

    @abstractmethod
    def law_of(self, selection: Selection) -> Law:
        """Return the law of the selected distribution, on the model's present path."""

    @abstractmethod
    def params_of(self, selection: Selection, params: Params) -> Params:
        """Return the selected law's parameters from the model's, which may be arrays, in a kernel or on the host."""

    @abstractmethod
    def distribution(self, selection: Selection, params: Params, is_checked: bool) -> Distribution:
        """Return the selected distribution at the model's `params`.

        If it `is_checked`, it warns where formulas fail.
        """

    @abstractmethod
    def residuals(self, params: Params, data: Any) -> Data:
        """Return the Cox-Snell residuals: the data with each time replaced by its unit's cumulative hazard there."""

    @property
    @abstractmethod
    def law_uses(self) -> list[LawUse]:
        """Each law that the model uses, on the exact path, with the names of its parameters in the model."""

    @abstractmethod
    def rows_by_law(self, rows: Any) -> list[LawRows]:
        """Return the rows that each law must explain, from the rows of one sample or of a batch."""

    @property
    def moving_support(self) -> MovingSupport | None:
        moves = any(law.ends is not None and any(law.ends.moves) for law, *_ in self.law_uses)
        return LawSupports(self.parameters, self.rows_by_law) if moves else None

    @property
    def mixtures(self) -> Mixtures | None:
        law_uses = self.law_uses
        return (
            LawMixtures(self.declared, law_uses, self.rows_by_law)
            if any(p.law.blends for p in law_uses)
            else None
        )


L = TypeVar("L", bound=LifetimeModel, covariant=True)


class LifetimeStarts(Starts[L]):
    """The base of a lifetime model's starts. A mixture or a cure model has candidates of several kinds."""

    @property
    def distinct_kinds(self) -> int:
        return max(seed_count(use.law) for use in self.model.law_uses)


class LifetimeSampler(Sampler[L], ABC):
    """The base of a lifetime model's sampler, whose data can come from a censoring scheme."""

    def under(self, scheme: Any, data: Any) -> Any:
        return under(scheme, data)


class Member(NamedTuple):
    """One distribution of a model, for any values of the parameters."""

    model: LifetimeModel
    selection: Selection

    @property
    def law(self) -> Law:
        """The law of this distribution, on the model's present path."""
        return self.model.law_of(self.selection)

    def params(self, values: Point) -> Params:
        """Return the law's parameters, from the natural values of the model's free parameters."""
        return self.model.params_of(self.selection, self.model.params(values))


def with_lifetimes(model: BaseModel, what: str) -> LifetimeModel:
    """Return the model if it has lifetime distributions. Otherwise raise a `NotAvailableError` that names `what`."""
    if not isinstance(model, LifetimeModel):
        raise NotAvailableError(
            f"{what} needs a lifetime distribution, and the model {model.name} is only a log-likelihood. "
            "Estimate its parameters or functions of them, or use a Family."
        )
    return model


def member_of(model: BaseModel, what: str, at: Any = None, of: Any = None) -> Member:
    """Return the distribution of a model that a user's `at=` and `of=` pick. Any error names `what`."""
    model = with_lifetimes(model, what)
    return Member(model, model.select(what, at, of))


def lifetime_observations(rows: AnyRows, data: Data) -> Observations:
    """Return the `Observations` of lifetime data, given their rows in the form that the model's terms take."""
    return Observations(rows, data.count, "lifetime", {"lifetime": data.lower, "upper": data.upper})


def origin_of(declared: Any, params: Params, at: Any = None, of: Any = None) -> Origin:
    """Return what a pickle needs in order to make one distribution of a user's family or model again."""
    return Origin("a distribution", (declared, dict(params), None if at is None else dict(at), of))


@in_float64
def restored_distribution(declared: Parametric, params: Params, at: Any, of: Any) -> Distribution:
    """Return the distribution that `origin_of` described."""
    model, selection = member_of(suited_to(declared, params).as_model(), "A pickled distribution", at, of)
    distribution = model.distribution(selection, params, True)
    distribution.origin = origin_of(declared, params, at, of)
    return distribution
