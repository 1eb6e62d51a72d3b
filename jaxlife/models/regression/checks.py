"""The ways in which a regression's formulas or data can mislead a fit.

Each row has its own values of the family's parameters, and checking them all would be slow, so the family's checks run
only at the extreme rows. Two more problems are special to a regression: a level of a factor in which no unit failed,
and a covariate so far from 0 that the family's baseline parameters become extreme.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.core.protocol.checks import Checks, Flaw
from jaxlife.core.status import listing
from jaxlife.lifetimes.covariates_causes import label_of
from jaxlife.lifetimes.data import Data
from jaxlife.lifetimes.law.evaluate import evaluate_on_host
from jaxlife.lifetimes.likelihood.blocks import Rows
from jaxlife.lifetimes.likelihood.tail_probabilities import spread_of
from jaxlife.lifetimes.model.checks import FamilyChecks
from jaxlife.lifetimes.validation import at_given_values
from jaxlife.models.regression.effects import AFT, EFFECTS, PH
from jaxlife.models.regression.groups import Groups
from jaxlife.models.regression.likelihood import RegressionLikelihood
from jaxlife.models.regression.starts import pooled
from jaxlife.models.regression.terms import RegressionTerms
from jaxlife.numerics.arrays import Array, Params, library_of, take

_TWO_VALUES = 2  # a numeric covariate with only this many values is in effect a factor
# A covariate is far from 0 if its mean is this many standard deviations away. An ordinary coefficient then changes the
# baseline by many powers of ten.
_FAR_FROM_ZERO = 10.0
_EXTREME = 1e150  # a parameter beyond this, or below its reciprocal, has a square near the limits of a float
_MOST_NAMED = 5  # the most levels that a message lists


class RegressionChecks(Checks):
    """The family's own checks, at the rows where each of its parameters is least and greatest."""

    def __init__(self, model: RegressionLikelihood) -> None:
        self._model, self._law = model, model.declared.family.law
        self._family = FamilyChecks(model.declared.family, self._law)
        self.has_flaws, self.may_be_defective = self._law.is_typed, model.law.may_be_defective

    def _at_extremes(self, params: Params, columns: Array) -> dict[str, Any]:
        """Return the law's parameters at the rows where one of them is least or greatest.

        Each parameter is an array with an entry for each such row.
        """
        own = self._model.of_rows(params, columns)
        xp, size = library_of(own), columns.shape[-1]
        varying = [value for name, value in own.items() if np.ndim(value) and name in self._law.parameters]
        index = xp.array([find(value) for value in varying for find in (xp.argmin, xp.argmax)] or [0])
        return {name: xp.broadcast_to(value, size)[index] for name, value in own.items()}

    def _extremes(self, params: Params) -> list[Params]:
        """Return the distinct sets of values among the extreme rows, or none if the law needs no checks."""
        if not (self.has_flaws or self._law.is_integrated):
            return []
        own = self._at_extremes(params, self._model.design.columns)
        return [
            dict(zip(own, values, strict=True)) for values in dict.fromkeys(zip(*own.values(), strict=True))
        ]

    def may_be_flawed(self, params: Params, rows: Groups) -> Array:
        block, columns = pooled(rows)
        centre, spread = spread_of(self._law, Rows(block))

        def screened(own: Params) -> Array:
            base = {name: own[name] for name in self._law.parameters}
            return at_given_values.may_be_flawed(self._law, centre - own.get(AFT, 0.0), spread, base)

        return jnp.any(jax.vmap(screened)(self._at_extremes(params, columns)))

    def _outlived(self, params: Params, rows: Groups) -> Flaw | None:
        """Return a flaw if a survivor lies past the end of its distribution, where a typed S may rise again."""
        for group in rows:
            if (block := group.rows.right) is not None and self._law.stated_cdf is not None:
                own = self._model.of_rows(params, np.concatenate(list(group.design), axis=1))
                logsf = evaluate_on_host(self._model.law, "logsf", block.time.ravel(), own)
                if np.any(is_past := (logsf == -np.inf) & (block.weight.ravel() > 0)):
                    return Flaw(
                        f"A unit lasted until {block.time.ravel()[is_past][0]:.6g}, past the end of its fitted "
                        f"distribution. Narrow the `constraints` of {self._law.name}, or use jnp.where to make "
                        "the survival 0 where the formula stops holding."
                    )
        return None

    def flaw_at(self, params: Params, rows: Groups) -> Flaw | None:
        flaws = (at_given_values.flaw_at(self._law, own) for own in self._extremes(params))
        return next(filter(None, flaws), None) or self._outlived(params, rows)

    def spoils(self, flaw: Flaw, data: Data) -> bool:
        return AFT in self._model.slots or self._family.spoils(flaw, data)

    def false_rise(self, params: Params, data: Data, loglik: float) -> str | None:
        model = self._model
        plain = [float(params[name]) for name in self._law.parameters if name in params]
        if any(not 1 / _EXTREME < abs(value) < _EXTREME for value in plain) and (
            far := self._far_baseline(data)
        ):
            return (
                "the numbers are too large or too small for floating point. So it is not known whether a "
                f"maximum exists. {far}"
            )
        at_mean = model.at_mean(params)
        return self._family.false_rise({name: at_mean[name] for name in self._law.parameters}, data, loglik)

    def numerical_doubt(self, params: Params, data: Data | None = None) -> str | None:
        # Under proportional hazards even a density needs the cdf.
        data = None if PH in self._model.slots else data
        return next(
            filter(None, (self._family.numerical_doubt(own, data) for own in self._extremes(params))), None
        )

    def better_form(self, params: Params) -> RegressionTerms | None:
        """Return the regression on the defective form of its family, if an extreme row needs that, or else None."""
        if self._law.as_defective is None:
            return None
        declared, own = self._model.declared, self._model.of_rows(params, self._model.design.columns)
        units = np.broadcast_arrays(*map(np.atleast_1d, own.values()))
        for row in np.unique([np.argmin(units, axis=1), np.argmax(units, axis=1)]):
            if defective := declared.family.defective_form(dict(zip(own, take(units, row), strict=True))):
                return declared.of_family(defective)
        return None

    def warn_at(self, params: Params) -> None:
        for own in self._extremes(params):
            self._family.warn_at(own)

    def _without_failures(self, data: Data) -> list[str]:
        """Describe each level at which no unit failed, among the factors and the covariates with only two values."""
        assert data.covariates is not None
        failed = (data.upper < np.inf) & (data.count > 0)
        found: dict[str, None] = {}
        for coding in (self._model.declared.codings or {}).values():
            for name in coding.quoted.columns:
                column = data.covariates[name]
                if name in coding.levels or column.nunique() == _TWO_VALUES:
                    spared = column[(data.count > 0) & ~column.isin(column[failed])].unique()
                    found |= dict.fromkeys(f"{name} = {label_of(level)}" for level in spared)
        return list(found)

    def _far_baseline(self, data: Data) -> str:
        """Advise centring a term of `aft` or `ph` that lies far from 0, or return an empty string if none does."""
        assert data.covariates is not None
        for slot, coding in (self._model.declared.codings or {}).items():
            columns = coding.columns_for(data.covariates) if slot in EFFECTS else np.empty((1, 0))
            if np.any(is_far := np.abs(columns.mean(axis=0)) > _FAR_FROM_ZERO * columns.std(axis=0)):
                term = coding.names[np.argmax(is_far)]
                return (
                    f"With {slot}= the family's own parameters are those at {term} = 0, which is far from the data "
                    f"and may make them extreme. Try center({term})."
                )
        return ""

    def remark(self, params: Params, data: Data) -> str:
        return self._family.remark(self._model.at_mean(params), data)

    def trap_for_priors(self, data: Data) -> str:
        return self._far_baseline(data)

    def cause_in(self, data: Data) -> str:
        if cause := self._family.cause_in(data):
            return cause
        if not (levels := self._without_failures(data)):
            return self._far_baseline(data)
        more = f" and {len(levels) - _MOST_NAMED} more" if len(levels) > _MOST_NAMED else ""
        return (
            f"No unit with {listing(levels[:_MOST_NAMED])}{more} failed, so the data only bound those lifetimes "
            "from below. Merge such a level with another."
        )
