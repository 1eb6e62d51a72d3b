"""The criteria of the classical estimators other than maximum likelihood, and the covariance of their estimates.

With F_i the fitted cdf at the i-th of n ordered failures, the criteria to maximise are

    mps   sum log(F_i - F_(i-1)) over the n + 1 spacings
    ls    -6 sum (F_i - p_i)^2, with p_i = i / (n + 1)
    wls   -sum (F_i - p_i)^2 / (p_i (1 - p_i))
    cvm   -6 sum (F_i - (i - 1/2) / n)^2
    ad    minus the Anderson-Darling statistic

and those of `matching.py`. Each is scaled to curve about as much as a log-likelihood, so that the search's tolerances
suit it too.

They need distinct exact times in rising order, with the padding last. A row with count w holds the ranks `before + 1`
to `before + w`, and sums over those are taken in closed form.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxlife.classical import matching
from jaxlife.core.model import BaseModel
from jaxlife.core.protocol.likelihood import Point
from jaxlife.core.reasons import Reason
from jaxlife.core.status import OK, DataError, check_choice
from jaxlife.lifetimes.law.law import Law, over
from jaxlife.lifetimes.law.support import Formula
from jaxlife.lifetimes.likelihood.blocks import Block, Rows
from jaxlife.lifetimes.likelihood.tail_probabilities import frame_of, tails
from jaxlife.lifetimes.likelihood.terms import log_between, total, weighted_sum
from jaxlife.lifetimes.model.censored_family import CensoredFamily, single_family
from jaxlife.maximum.objectives import LogLikelihood, Objective
from jaxlife.maximum.optimum import Optimum
from jaxlife.maximum.problems import Problems
from jaxlife.numerics.arrays import TINY, Array, HostArray, Params
from jaxlife.numerics.jaxpr.derivatives import derivatives
from jaxlife.numerics.special.logspace import log_p, scaled_log

# The methods of `fit`, with their names in tables and messages.
TITLES = {
    "mle": "maximum likelihood",
    "mps": "maximum product of spacings",
    "ls": "least squares",
    "wls": "weighted least squares",
    "cvm": "Cramer-von Mises distance",
    "ad": "Anderson-Darling distance",
    "moments": "the method of moments",
    "lmoments": "L-moments",
    "percentiles": "least squares on the percentiles",
}
_TRUNCATIONS = {"entry": "left-truncated", "horizon": "right-truncated", "window": "truncated"}
_SQUARES = ("ls", "wls", "cvm")
_DISTANCES = (*_SQUARES, "ad")
_CDF_ROUNDING = 1e-12  # a typed formula that is further than this outside (0, 1) is no cdf
_EQUATIONS = ("moments", "lmoments")  # the methods whose estimate solves equations
_INTEGRAL_NODES = 170  # about how many evaluations of a formula one moment costs
# A criterion further than this below 0 leaves its equations unsolved, by 5e-4 standard errors or more.
_UNSOLVED = 1e-7
# The weight of an unweighted square. A normal log-density has 1 / (2 variance), and a uniform's variance is 1/12.
_LIKE_A_LIKELIHOOD = 6


def _ranks(rows: Rows) -> tuple[Array, Array, Array]:
    """Return each row's count, the number of failures before each row, and the sample size n."""
    assert rows.exact is not None
    count = rows.exact.weight
    return count, jnp.cumsum(count) - count, jnp.sum(count)


def _direct_cdf(law: Law) -> Formula | None:
    """Return the cdf as it follows from the user's formula if the fast path is in use and has one, or else None."""
    return law.fast.cdf if law.fast is not None and law.path_id == 0 else None


def _level(law: Law, rows: Rows, params: Params) -> Array:
    """Return the log cumulative hazard at each failure, which keeps the digits of both tails."""
    return tails(law, Rows(left=rows.exact), params).level["left"]


def _cdf(law: Law, rows: Rows, params: Params) -> Array:
    assert rows.exact is not None
    if (direct := _direct_cdf(law)) is None:
        return jnp.exp(log_p(_level(law, rows, params)))
    value = over(direct, rows.exact.time, params)
    return jnp.where(jnp.abs(value - 0.5) < 0.5 + _CDF_ROUNDING, value, jnp.nan)


def _log_tails(law: Law, rows: Rows, params: Params) -> tuple[Array, Array]:
    """Return log F and log S at each failure."""
    assert rows.exact is not None
    if (direct := _direct_cdf(law)) is None:
        level = _level(law, rows, params)
        return log_p(level), -jnp.exp(level)
    time = rows.exact.time
    return scaled_log(over(direct, time, params)), over(law.functions.logsf, time, params)


def _log_spacings(law: Law, rows: Rows, params: Params, is_real: Array) -> tuple[Array, Array, Array]:
    """Return the logs of the spacings before the first failure, between failures, and after the last.

    `is_real` marks the inner spacings that end at a failure and not in the padding.
    """
    assert rows.exact is not None
    if (direct := _direct_cdf(law)) is None:
        level = _level(law, rows, params)
        inner = log_between(level[:-1], jnp.where(is_real, level[1:], level[:-1] + 1))
        return log_p(level[0]), inner, -jnp.exp(level[-1])
    time, logsf = rows.exact.time, law.functions.logsf
    if law.functions.error is not None:  # type: ignore[union-attr]  # a typed cdf, whose upper tail is checked
        inner = scaled_log(jnp.diff(over(direct, time, params)))
    else:
        logs = over(logsf, time, params)
        inner = logs[:-1] + scaled_log(-jnp.expm1(jnp.diff(logs)))
    return scaled_log(direct(time[0], params)), inner, logsf(time[-1], params)


def _spacings(law: Law, rows: Rows, params: Params) -> Array:
    """Return the log of the product of spacings.

    A tie's zero spacing is replaced by the density (Cheng and Amin, 1983), and a survivor adds its log S. At an end
    that moves the density may have a pole, so the ties there share the outermost spacing instead.
    """
    assert rows.exact is not None
    time, count, _ = rows.exact
    first, inner, last = _log_spacings(law, rows, params, is_real := count[1:] > 0)
    ends, tied = first + last, jnp.maximum(count - 1, 0)
    outermost = (0, first), (jnp.sum(count > 0) - 1, last)
    for moves, (row, spacing) in zip(law.ends.moves if law.ends else (), outermost, strict=False):
        if moves:
            ends, tied = ends + tied[row] * spacing, tied.at[row].set(0)

    def of_others() -> Array:
        return total(law, Rows(Block(time, tied), rows.right), params, frame_of(law, rows))

    others = of_others() if rows.right is not None else lax.cond(jnp.any(tied > 0), of_others, lambda: 0.0)
    return jnp.where(count[0] > 0, weighted_sum(is_real, inner) + ends, 0.0) + others


def _inverse_variance_weights(rows: Rows) -> tuple[Array, Array]:
    """Return each row's total weight for weighted least squares, and its weighted mean of p.

    Rank i has the position p = i / (n + 1) and the weight 1 / (p (1 - p)).
    """
    count, before, n = _ranks(rows)
    after = n - before - count

    def reciprocals(start: Array) -> Array:
        """Return the sum of 1 / (start + k) for k from 1 to the count."""
        return lax.cond(
            jnp.any(count > 1),
            lambda: lax.digamma(start + count + 1) - lax.digamma(start + 1),
            lambda: count / (start + 1),
        )

    from_below, from_above = reciprocals(before), reciprocals(after)
    both = jnp.where(count > 0, from_below + from_above, 0.0)
    return (n + 1) * both, from_above / jnp.where(count > 0, both, 1.0)


def _squares(law: Law, rows: Rows, params: Params, variant: Any) -> Array:
    """Return minus a weighted sum of squared gaps between the cdf and plotting positions, for `_SQUARES[variant]`.

    Least squares has the positions i / (n + 1), and the Cramer-von Mises distance (i - 1/2) / n.
    """

    def equal_weights(rows: Rows) -> tuple[Array, Array]:
        (count, before, n), shift = _ranks(rows), jnp.where(variant == _SQUARES.index("ls"), 1.0, 0.0)
        return _LIKE_A_LIKELIHOOD * count, (before + (count + shift) / 2) / (n + shift)

    is_weighted = variant == _SQUARES.index("wls")
    weight, position = lax.cond(is_weighted, _inverse_variance_weights, equal_weights, rows)
    gap = _cdf(law, rows, params) - position
    return -weighted_sum(weight, gap * gap)


def _anderson_darling(law: Law, rows: Rows, params: Params) -> Array:
    (count, before, n), (logcdf, logsf) = _ranks(rows), _log_tails(law, rows, params)
    share = (2 * before + count) / n
    return n + weighted_sum(count, share * logcdf + (2 - share) * logsf)


_CRITERIA: dict[str, Callable[[Law, Rows, Params], Array]] = {"mps": _spacings, "ad": _anderson_darling}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Criterion(Objective):
    """The objective of a classical method other than maximum likelihood, for one family.

    `kind` is the method, or "squares" for the three sums of squares, which share their programs.
    """

    model: CensoredFamily
    kind: str = field(metadata={"static": True})
    variant: int = 0  # for a sum of squares, the position of its method in `_SQUARES`

    sees_only_data: ClassVar[bool] = True
    has_mass: ClassVar[bool] = False

    @property
    def method(self) -> str:
        """The method's name, as `fit` takes it."""
        return _SQUARES[self.variant] if self.kind == "squares" else self.kind

    @property
    def is_matching(self) -> bool:
        """Whether the method matches moments, L-moments or percentiles."""
        return self.kind in matching.CRITERIA

    def __call__(self, u: Point, rows: Rows, extra: Any = None) -> Array:
        law, params = self.model.law, self.params_at(u)
        if self.is_matching:
            return matching.CRITERIA[self.method](law, rows, params, len(self.model.parameters))
        if self.kind == "squares":
            return _squares(law, rows, params, self.variant)
        return _CRITERIA[self.kind](law, rows, params)

    @property
    def barrier(self) -> str | None:
        """None for a matching estimator, whose criterion stays smooth as a failure leaves the support.

        The other criteria are climbed inside the support, as the likelihood is. Of those, only the spacings and the
        Anderson-Darling distance would rule out a failure outside it by themselves.
        """
        return None if self.is_matching else super().barrier

    def falls_short(self, values: HostArray) -> HostArray:
        return (self.method in _EQUATIONS) & (values < -_UNSOLVED) & np.isfinite(values)

    def is_solved_at(self, values: HostArray) -> HostArray:
        return (self.method in _EQUATIONS) & (values >= -_UNSOLVED)

    def cost_of(self, rows: Rows) -> int:
        return _INTEGRAL_NODES * len(self.model.parameters) if self.method in _EQUATIONS else 0

    def rows_used(self, rows: Rows) -> list[Rows]:
        """Return the rows, and a copy censored on both sides at each failure, so that F and S are checked there."""
        if self.kind == "squares" and _direct_cdf(self.model.law.on_path(0)) is not None:
            return [rows]  # sums of squares need no relative accuracy in either tail
        return [rows, Rows(right=rows.exact, left=rows.exact)]

    def arranged(self, rows: Rows) -> Rows:
        """Return the rows with the failures in rising order. Raise a `DataError` if the method cannot take them."""
        takes_survivors = self.method == "mps"
        allowed = ("exact", "right") if takes_survivors else ("exact",)
        present = [kind for kind, block in rows.blocks().items() if np.any(block.weight > 0)]
        if rows.exact is None or not set(present) <= set(allowed):
            kind = next((kind for kind in present if kind not in allowed), "right")
            have = _TRUNCATIONS.get(kind, f"{kind}-censored")
            need = "complete or right-censored data with a failure" if takes_survivors else "complete data"
            raise DataError(
                f"Method {self.method!r} ({TITLES[self.method]}) is not defined for {have} data like these: "
                f"it needs {need}. Use method='mle'."
            )
        exact = _in_rising_order(rows.exact)
        return Rows(
            matching.one_by_one(exact) if self.is_matching else exact,
            rows.right if takes_survivors else None,
        )


def _in_rising_order(block: Block) -> Block:
    """Sort each sample's times. The padding comes last, and repeats the largest time."""
    time, weight, _ = block
    order = np.argsort(np.where(weight > 0, time, np.inf), axis=-1, kind="stable")
    time, weight = np.take_along_axis(time, order, -1), np.take_along_axis(weight, order, -1)
    last = np.maximum(np.sum(weight > 0, axis=-1, keepdims=True) - 1, 0)
    return Block(np.where(weight > 0, time, np.take_along_axis(time, last, -1)), weight)


def objective_for(model: BaseModel, method: str) -> Objective:
    """Return the objective that a method of `fit` maximises. Every method but "mle" needs a single family."""
    check_choice("method", method, TITLES)
    if method == "mle":
        return LogLikelihood(model)
    family = single_family(model, f"Method {method!r} ({TITLES[method]})")
    if method in _SQUARES:
        return Criterion(family, "squares", _SQUARES.index(method))
    return Criterion(family, method)


def _sandwich(
    method: str, count: HostArray, slopes: HostArray, density: HostArray, free: HostArray
) -> HostArray:
    """Return the covariance of a batch of minimum-distance estimates, from the cdf's gradient at each time.

    The inverse Hessian would be wrong here. These estimates are regressions on uniform order
    statistics, whose covariance is p_i (1 - p_j) / (n + 2) for i <= j. A gap in time is one in
    probability over the `density`, which is 1 for the other estimators.
    """
    n = count.sum(axis=1, keepdims=True)
    p = np.where(count > 0, (np.cumsum(count, axis=1) - (count - 1) / 2) / (n + 1), 0.5)
    weight = (
        count / (p * (1 - p)) if method in ("wls", "ad") else count / np.where(count > 0, density, 1.0) ** 2
    )
    slopes = np.nan_to_num(np.where(free[:, None, :], slopes, 0.0))
    weighted = weight[..., None] * slopes
    bread = np.einsum("rni,rnj->rij", weighted, slopes) + np.eye(free.shape[1]) * ~free[:, None, :]
    low, high = weighted * p[..., None], weighted * (1 - p)[..., None]
    half = np.einsum("rni,rnj->rij", np.cumsum(low, axis=1) - low / 2, high)
    size = np.sqrt(np.diagonal(bread, axis1=1, axis2=2)) + np.sqrt(TINY)
    scale = size[:, :, None] * size[:, None, :]
    inverse = np.linalg.pinv(np.nan_to_num(bread / scale), hermitian=True) / scale
    return inverse @ (half + half.swapaxes(1, 2)) @ inverse / (n[..., None] + 2)


def _cdf_slopes(objective: Criterion, rows: Rows, u: Array) -> Array:
    return derivatives(lambda u: _cdf(objective.model.law, rows, objective.params_at(u)), u, 1)[1]


def _percentile_slopes(objective: Criterion, rows: Rows, u: Array) -> Array:
    """Return the cdf's gradient at the fitted percentiles, with the density there as a last column."""
    law = objective.model.law
    times, slopes = derivatives(
        lambda u: matching.fitted_percentiles(law, rows, objective.params_at(u)), u, 1
    )
    density = jnp.exp(over(law.logpdf, times, objective.params_at(u)))[:, None]
    return jnp.hstack([-density * slopes, density])


def with_valid_covariance(problems: Problems, optimum: Optimum, is_needed: bool = True) -> Optimum:
    """Return the optimum with the covariance that is right for its method.

    The inverse Hessian serves the likelihood, the spacings and the moments. The distances and the percentiles need a
    sandwich. A maximum that leaves its method's equations unsolved is no estimate, and gets `Reason.NO_SOLUTION`.
    Unless the covariance `is_needed`, only that check is made.
    """
    objective = problems.objective
    optimum.reason[objective.falls_short(optimum.value) & (optimum.status == OK)] = Reason.NO_SOLUTION
    if not (
        is_needed and isinstance(objective, Criterion) and objective.method in (*_DISTANCES, "percentiles")
    ):
        return optimum
    is_in_time = objective.method == "percentiles"

    def attempt(path: Problems, index: HostArray) -> tuple[HostArray, HostArray]:
        slopes = path.subset(index).run_each(
            _percentile_slopes if is_in_time else _cdf_slopes, optimum.point[index]
        )
        return slopes, path.derivatives_hold_at(index, optimum.point[index], slopes)

    slopes = problems.escalate(attempt)
    slopes, density = (slopes[..., :-1], slopes[..., -1]) if is_in_time else (slopes, np.ones(1))
    return optimum._replace(
        covariance=_sandwich(
            objective.method,
            problems.rows.exact.weight,
            slopes,
            density,
            optimum.free & (optimum.at_end == 0),
        )
    )
