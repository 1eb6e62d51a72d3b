"""Predict how many working units will fail, and the life of a new one.

Both are random even if the parameters are known, and the parameters are not known. So each prediction is a mixture over
many plausible distributions, which come from a posterior or from the bootstrap. Plugging in the estimates would give
intervals that are too short (Tian, Meng, Nordman and Meeker, 2022, "Predicting the number of future events").
"""

from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from jaxlife.core.model import BaseModel
from jaxlife.core.reporting import table
from jaxlife.core.sides import describe_ends, on_side, two_sided_level
from jaxlife.core.status import DataError, NotAvailableError, check_count
from jaxlife.lifetimes.data import column_of, counts_of, refuse
from jaxlife.lifetimes.frames import check_pairing, frame_of
from jaxlife.lifetimes.law.evaluate import evaluate_on_host
from jaxlife.lifetimes.model.lifetime_model import Member, member_of, with_lifetimes
from jaxlife.numerics.arrays import HostArray, take

if TYPE_CHECKING:
    from jaxlife.core.table import Table

_SLAB = 1 << 20  # the most chances that are held at once
# Each plausible distribution is used for several draws of the count, up to this many in all and within this work.
_DRAWS, _MOST_BINOMIALS = 100_000, 1e7
_FIRST_LOG_STEP, _LAST_LOG = 0.5, 700.0  # of the search for a bracket around an end of a prediction interval


class Plausible(NamedTuple):
    """Equally likely values of a model's free parameters, on the natural scale."""

    points: HostArray  # (count, dimension)
    estimate: HostArray | None = None  # the estimate at which they were drawn, if they are bootstrap refits

    def cumhazards(self, member: Member, times: HostArray) -> HostArray:
        """Return H at the `times` under each plausible distribution, in the shape (count, times).

        A refit errs from the estimate as the estimate errs from the truth. So its own distribution errs the wrong way,
        and is reflected: the age that it puts at the estimate's H(t) is read off the estimate's H. That is the
        calibration of Lawless and Fredette (2005), which is exact for a location and a scale under Type-II censoring.
        It needs a fixed support and units that all fail, and otherwise the refits are used as they are.
        """
        law, drawn = member.law, member.params(self.points[:, None])
        if self.estimate is None or law.ends is not None or law.defect is not None:
            return np.broadcast_to(
                -evaluate_on_host(law, "logsf", times, drawn), (len(self.points), len(times))
            )
        fitted = member.params(self.estimate)
        level = evaluate_on_host(law, "logcumhazard", times, fitted)
        ages = evaluate_on_host(law, "time_at", np.where(np.isfinite(level), level, 0.0), drawn)
        return np.where(np.isfinite(level), -evaluate_on_host(law, "logsf", ages, fitted), np.exp(level))


class Fleet(NamedTuple):
    """Working units, in groups that share an age and covariates, and the periods for which they are forecast."""

    member: Member  # its selection has the groups on the first axis of each leaf
    ages: HostArray
    units: HostArray
    periods: HostArray

    @staticmethod
    def of(model: BaseModel, ages: Any, periods: Any, count: Any, covariates: Any, of: Any) -> "Fleet":
        """Check the arguments of a forecast, and merge the units that are alike."""
        what, model = "A forecast", with_lifetimes(model, "A forecast")
        check_pairing(ages=ages, count=count, covariates=covariates)
        ages, periods = column_of("ages", ages), column_of("periods", periods)
        if not len(ages) or not len(periods):
            raise DataError("A forecast needs the age of at least one working unit, and at least one period.")
        refuse(np.isinf(ages), lambda _: "the age is infinite.")
        count = counts_of("count", 1 if count is None else count, len(ages))
        if covariates is None and getattr(model.declared, "needed", None):
            raise NotAvailableError(
                "A forecast from a regression needs covariates=, with a row for each age."
            )
        if covariates is None or (
            hasattr(covariates, "items") and not any(np.ndim(x) for _, x in covariates.items())
        ):
            one = model.select(what, covariates, of)
            selection = jax.tree.map(lambda x: np.broadcast_to(x, (len(ages), *x.shape)), one)
        elif len(frame := frame_of(covariates, "covariates")) != len(ages):
            raise DataError(f"covariates has {len(frame)} rows, but there are {len(ages)} ages.")
        else:
            selection = model.select_rows(what, frame, of=of)
        columns = np.column_stack([ages, *jax.tree.leaves(selection)])
        _, first, place = np.unique(columns, axis=0, return_index=True, return_inverse=True)
        units = np.bincount(place.ravel(), count).astype(np.int64)
        return Fleet(Member(model, take(selection, first)), ages[first], units, periods)

    def chances(self, plausible: Plausible, groups: slice) -> HostArray:
        """Return the chance that a unit of these groups fails in each period, in the shape (periods, count, groups)."""
        member = self.member._replace(selection=jax.tree.map(lambda x: x[groups].T, self.member.selection))
        ages = self.ages[groups]
        now = plausible.cumhazards(member, ages)
        later = np.stack([plausible.cumhazards(member, ages + period) for period in self.periods])
        # A distribution under which no unit reaches the age has it fail at once.
        return np.where(now == np.inf, 1.0, -np.expm1(now - later)).clip(0, 1)


def forecast_table(
    fleet: Fleet, plausible: Plausible, level: float, side: str, seed: int, notes: list[str]
) -> "Table":
    """Return the table of a forecast. It has no intervals if there are no plausible points."""
    tail, random = (1 - two_sided_level(level, side)) / 2, np.random.default_rng(check_count("seed", seed, 0))
    count, groups, periods = len(plausible.points), len(fleet.ages), len(fleet.periods)
    expected, low, high = np.zeros(periods), np.full(periods, np.nan), np.full(periods, np.nan)
    if plausible.estimate is not None:
        expected = fleet.chances(Plausible(plausible.estimate[None]), slice(None))[:, 0] @ fleet.units
    if count:
        repeats = int(np.clip(min(_DRAWS, _MOST_BINOMIALS / (groups * periods)) // count, 1, None))
        failed, step = np.zeros((repeats, periods, count)), max(1, _SLAB // (count * periods * repeats))
        for part in (slice(start, start + step) for start in range(0, groups, step)):
            if np.isnan(chances := fleet.chances(plausible, part)).any():
                raise ValueError(
                    "The family's formulas give NaN at these ages for some plausible parameter values."
                )
            failed += random.binomial(fleet.units[part], chances, (repeats, *chances.shape)).sum(axis=-1)
            if plausible.estimate is None:
                expected += chances.mean(axis=1) @ fleet.units[part]
        low, high = np.quantile(failed, [tail, 1 - tail], axis=(0, 2), method="inverted_cdf")
    low, high = on_side(low, high, side, (0, fleet.units.sum()))
    return table(
        {"period": fleet.periods, "expected": expected, "low": low, "high": high},
        title=f"Failures among {fleet.units.sum():,} working units, from now to the end of each period",
        notes=[f"For the actual number, {describe_ends(level, side, 'prediction')}.", *notes],
    )


def _time_at_share(member: Member, plausible: Plausible, share: float) -> float:
    """Return the time by which a new unit fails with this predictive probability."""
    from scipy.optimize import brentq

    def excess(log_time: float) -> float:
        return float(np.mean(-np.expm1(-plausible.cumhazards(member, np.exp([log_time]))))) - share

    own = evaluate_on_host(member.law, "quantile", share, member.params(plausible.points))
    finite = own[(own > 0) & (own < np.inf)]
    start = np.log(np.median(finite)) if len(finite) else 0.0
    way, step = -np.sign(excess(start)), _FIRST_LOG_STEP
    while way * excess(start + way * step) < 0:
        start, step = start + way * step, 2 * step
        if abs(start + way * step) > _LAST_LOG:
            return float(np.exp(way * np.inf))
    return float(np.exp(brentq(excess, start, start + way * step, xtol=1e-10)))


def new_life(
    model: BaseModel, plausible: Plausible, level: float, side: str, at: Any, of: Any
) -> tuple[float, float]:
    """Return the equal-tailed prediction interval for the life of one new unit, or NaNs without plausible points."""
    tail, member = (1 - two_sided_level(level, side)) / 2, member_of(model, "A prediction interval", at, of)
    if len(plausible.points) == 0:
        return np.nan, np.nan
    low, high = member.law.support
    return (
        low if side == "upper" else _time_at_share(member, plausible, tail),
        high if side == "lower" else _time_at_share(member, plausible, 1 - tail),
    )
