"""`CompetingRisks`, the object that a user makes from a family or a regression for each cause of failure."""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self

import numpy as np

from jaxlife.core.pickles import Origin
from jaxlife.core.status import FamilyError, listing
from jaxlife.lifetimes.data import as_data
from jaxlife.lifetimes.family import Family
from jaxlife.models.multi.declared import Components, family_of
from jaxlife.models.multi.regressed_risks import RegressedRisks
from jaxlife.models.multi.risks_model import RisksModel
from jaxlife.models.regression.declared import Regression, without_formulas
from jaxlife.models.regression.model import RegressionModel


class CompetingRisks(Components):
    """Independent causes of failure, for `fit`, `compare`, `posterior`, `log_likelihood` and `simulate`.

    Its data are a `Data` with `cause=`. A target with `of=` is that of one cause if it acted alone, and one
    without is that of the first failure.

    Args:
        families: A family or a `Regression` for each cause, by its name. Their parameters are called "cause:parameter",
            and their coefficients "cause:parameter:term".
        shared: Parameters or coefficients that are one and the same in all the causes that have them.
        masked: For a study: the chance that the cause of a failure is not recorded. It has no effect on a fit.

    Example:
        >>> import jaxlife as jl
        >>> risks = jl.CompetingRisks({"wear": jl.families.exponential, "shock": jl.families.exponential})
        >>> fit = jl.fit(risks, jl.Data.exact([1, 2, 3, 4], cause=["wear", "wear", "shock", "wear"]))
        >>> round(fit.params["shock:rate"], 6), round(fit.estimate(jl.Incidence(float("inf"), of="wear")), 6)
        (0.1, 0.75)
    """

    component, _kinds = "cause", (Family, Regression)

    def __init__(
        self, families: Mapping[Any, Family | Regression], *, shared: Iterable[str] = (), masked: float = 0.0
    ) -> None:
        super().__init__(families, shared=shared)
        if len(supports := {family_of(each).support for each in self.families.values()}) > 1:
            raise FamilyError(
                f"The causes need families with one support, and these have {listing(supports)}."
            )
        if np.ndim(masked) or isinstance(masked, str) or not 0 <= masked < 1:
            raise ValueError(
                f"masked is the chance that a cause is unknown, from 0 to below 1, not {masked!r}."
            )
        self.masked = float(masked)

    @property
    def origin(self) -> Origin:  # type: ignore[override]
        return Origin("CompetingRisks", (self.families,), {"shared": self.shared, "masked": self.masked})

    def __repr__(self) -> str:
        return super().__repr__() + (f" with {100 * self.masked:g}% masked" if self.masked else "")

    @property
    def _regressions(self) -> dict[str, Regression]:
        return {label: each for label, each in self.families.items() if isinstance(each, Regression)}

    @property
    def in_several_formulas(self) -> tuple[str, ...]:
        """The covariates that appear in more than one formula of one cause."""
        regressions = self._regressions.values()
        return tuple(dict.fromkeys(name for each in regressions for name in each.in_several_formulas))

    @property
    def needed(self) -> tuple[str, ...]:
        """The covariates that the causes' formulas use. It is empty until the model has seen data."""
        return tuple(dict.fromkeys(name for each in self._regressions.values() for name in each.needed))

    @property
    def tested_against_zero(self) -> tuple[str, ...]:
        regressions = self._regressions.items()
        names = {
            self.name_of(label, name) for label, each in regressions for name in each.tested_against_zero
        }
        return tuple(name for name in self.parameters if name in names)

    def _with_causes(self, causes: Mapping[str, Family | Regression]) -> Self:
        """Return a copy with some causes replaced. The data decide the coefficients, so names are checked again."""
        return type(self)({**self.families, **causes}, shared=self.shared, masked=self.masked).fix(
            **self._fixed
        )

    def _regressed(self, model_of: Callable[[Regression], RegressionModel], count: Any = 1) -> RegressedRisks:
        """Return the model on one table of covariates, from the model of each regression on it."""
        found = {label: model_of(each) for label, each in self._regressions.items()}
        coded: dict[str, Any] = {label: model.declared for label, model in found.items()}
        frame = next(iter(found.values())).design.frame
        for label in self.families.keys() - found.keys():
            if not self.families[label].parameters:
                raise FamilyError(
                    f"Beside a regression, the family of the cause {label} needs a free parameter. Fix its "
                    f"parameters in the whole model instead, as in model.fix(**{{'{label}:name': value}})."
                )
            found[label] = without_formulas(self.families[label]).model_on(frame, count * np.ones(len(frame)))
            coded[label] = found[label].declared.family
        return RegressedRisks.of(self._with_causes(coded), tuple(found[label] for label in self.families))

    def as_model(self) -> RisksModel:
        return self._regressed(Regression.as_model) if self._regressions else RisksModel(self._checked())

    def model_for(self, data: Any) -> RisksModel:
        if not self._regressions:
            return self.as_model()
        data = as_data(data)
        return self._regressed(lambda each: each.model_for(data), data.count)

    def model_of_size(self, n: Any) -> RegressedRisks:
        """Return the model of a study's n units, with the covariates that the user gave for that n."""
        return self._regressed(lambda each: each.model_of_size(n))

    def with_covariates(self, covariates: Any, n: Any) -> Self:
        if not self._regressions:
            return super().with_covariates(covariates, n)
        # All the causes act on the same units, so a function that draws covariates is called once for each n.
        shared = functools.cache(covariates) if callable(covariates) else covariates
        return self._with_causes(
            {label: each.with_covariates(shared, n) for label, each in self._regressions.items()}
        )
