"""The precision, the number of failures and the duration that a life test is expected to give.

Precision is measured by the inverse of the expected Fisher information, at guessed values of the parameters, so it
holds for large samples. For complete, Type-II and progressive tests, `ranks` computes the information exactly. For any
other it is the mean of minus the Hessian of the log-likelihood over simulated samples.
"""

import itertools
import logging
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import jax
import numpy as np

from jaxlife.core.parametric import Parametric, estimable, parametric, suited_to
from jaxlife.core.protocol.parameters import all_values
from jaxlife.core.protocol.sampling import slabs_of
from jaxlife.core.reporting import table
from jaxlife.core.status import NotAvailableError, check_count, check_replicates, listing, warn
from jaxlife.core.target_values import with_gradients
from jaxlife.core.targets import TargetLike, Targets, as_targets, labels_of
from jaxlife.lifetimes.law.evaluate import never_failing_at
from jaxlife.lifetimes.law.expected_information import moving_an_end
from jaxlife.lifetimes.likelihood.blocks import Rows
from jaxlife.lifetimes.model.censored_family import CensoredFamily
from jaxlife.lifetimes.model.moving_support import is_steep_at
from jaxlife.lifetimes.sampling.basic_schemes import as_schemes
from jaxlife.maximum.objectives import LogLikelihood
from jaxlife.maximum.problems import Problems
from jaxlife.models.regression.groups import Groups
from jaxlife.models.regression.model import RegressionModel
from jaxlife.numerics.arrays import HostArray, in_float64
from jaxlife.numerics.small_linalg import small_factors, solved_by
from jaxlife.planning import search
from jaxlife.planning.ranks import MOST_UNITS, ranks_of
from jaxlife.schemes import Complete, Progressive, Scheme, TypeII

if TYPE_CHECKING:
    from jaxlife.core.table import Table

_COMPLETE = Complete()
# Each unit of a regression has parameters of its own, so fewer are simulated. They still give about three digits.
_MOST_REGRESSION_UNITS, _FEWEST_REPLICATES = 3_000_000, 100
_SINGULAR = 1e-9  # an information matrix, scaled to a unit diagonal, is singular if an eigenvalue is smaller


class Guess(NamedTuple):
    """A family at the values that a plan is made for."""

    model: CensoredFamily | RegressionModel
    params: dict[str, float]

    @staticmethod
    def of(family: Parametric, truth: Mapping[str, float]) -> "Guess":
        """Check the user's family and values. Raise a `NotAvailableError` if the information cannot guide a plan."""
        if not isinstance(truth, Mapping):
            raise TypeError(f"truth must be one dict of the parameters' values, not {truth!r}.")
        estimable(family)
        params = family.fixed | all_values(
            family, {p: x for p, x in truth.items() if family.fixed.get(p) != x}
        )
        if not isinstance(model := estimable(suited_to(family, params)), CensoredFamily | RegressionModel):
            raise NotAvailableError(
                f"Plans are for one family or a regression. For {model.name}, use simulate."
            )
        model.checks.warn_at(params)
        law, own = model.law_uses[0].law, model.law_uses[0].params(params)
        own = {name: float(own[name]) for name in law.parameters}
        moving = moving_an_end(law, own, tuple(name for name in law.parameters if name not in family.fixed))
        if moving and is_steep_at(law, own):
            raise NotAvailableError(
                f"{listing(moving)} moves an end of the support at which the density is steep, so the information "
                "says nothing of its estimate. Fix it, or compare plans with simulate."
            )
        return Guess(model, params)

    @property
    def point(self) -> HostArray:
        """The guessed values of the free parameters, in unconstrained coordinates."""
        return self.model.box.unconstrained(np.array([self.params[name] for name in self.model.parameters]))

    @property
    def to_natural(self) -> HostArray:
        """The matrix that turns a gradient in the unconstrained coordinates into one in the natural parameters."""
        return np.linalg.inv(self.model.box.combinations) * np.exp(-self.model.box.log_slope(self.point))

    def gradients(self, targets: Targets) -> HostArray:
        """Return the targets' gradients in the natural parameters, in the shape (targets, dimension)."""
        return (
            with_gradients(self.model, self.model.box, targets, self.point[None], True)[1][0]
            @ self.to_natural
        )

    @property
    def all_fail(self) -> bool:
        return not never_failing_at(self.model.law, self.params) > 0


class _Expected(NamedTuple):
    """What one test is expected to give. The information is on the natural scale."""

    information: HostArray
    failures: float
    duration: float
    error: float = 0.0  # the relative Monte Carlo error of the information's diagonal


def _at_risk(scheme: Scheme, n: int) -> HostArray | None:
    """Return the number at risk before each failure, or None unless the scheme fixes those numbers in advance."""
    if type(scheme) is Progressive:
        return search.at_risk_of(np.array(scheme.removed))
    if type(scheme) is TypeII:
        return n - np.arange(scheme.most_failures(n))
    return n - np.arange(n) if type(scheme) is Complete else None


def _failures_and_duration(rows: Rows | Groups) -> HostArray:
    """Return the number of failures and the last time observed in each sample of a batch, as two columns."""
    if not isinstance(rows, Rows):  # the samples of a regression are one group, in slabs
        rows = jax.tree.map(lambda column: column.reshape(len(column), -1), rows[0].rows)
    assert isinstance(rows, Rows)
    blocks = rows.observed().blocks()
    failures = sum(block.weight.sum(axis=1) for kind, block in blocks.items() if kind != "right")
    ends = [
        np.where(b.weight > 0, b.time if b.upper is None else b.upper, 0.0).max(axis=1)
        for b in blocks.values()
    ]
    return np.column_stack([failures, np.max(ends, axis=0)])


def _simulated(guess: Guess, n: int, scheme: Scheme, replicates: int, seed: int) -> _Expected:
    """Estimate a test's expectations as means over simulated samples."""
    test, curvatures, outcomes = guess.model.sampler.experiment(guess.params, n, scheme, seed), [], []

    if isinstance(guess.model, RegressionModel):
        replicates = min(replicates, max(_FEWEST_REPLICATES, _MOST_REGRESSION_UNITS // n))
        guess = guess._replace(model=cast(RegressionModel, test.estimating_model()))
    for span in slabs_of(replicates, n):
        rows = test.rows(*span)
        problems = Problems.batch(LogLikelihood(test.estimating_model()), rows)
        curvatures.append(-problems.derivative_at(np.tile(guess.point, (len(problems), 1)), "hessian"))
        outcomes.append(_failures_and_duration(rows))
    each = guess.to_natural.T @ np.concatenate(curvatures) @ guess.to_natural
    error = np.diagonal(each.std(axis=0) / np.abs(each.mean(axis=0))).max() / math.sqrt(replicates)
    failures, duration = np.concatenate(outcomes).mean(axis=0)
    return _Expected(each.mean(axis=0), failures, duration, error)


def _expected(guess: Guess, n: int, scheme: Scheme, replicates: int, seed: int) -> _Expected:
    """Return a test's expectations, which are exact where `ranks` applies and otherwise simulated."""
    scheme.check_design(n, guess.model.law.support)
    at_risk, model = _at_risk(scheme, n), guess.model
    if isinstance(model, RegressionModel) or at_risk is None or n > MOST_UNITS or not guess.all_fail:
        return _simulated(guess, n, scheme, replicates, seed)
    information, duration = ranks_of(model, guess.params, n).expected(at_risk[None])
    return _Expected(information[0], float(len(at_risk)), duration.item())


def covariance_of(information: HostArray) -> HostArray:
    """Return the inverse of an information matrix, or a matrix of inf if it is singular or not finite."""
    size = np.sqrt(np.diagonal(information))
    scaled = information / np.outer(size, size)
    if not np.isfinite(scaled).all() or np.linalg.eigvalsh(scaled)[0] < _SINGULAR:
        return np.full(information.shape, np.inf)
    return np.linalg.inv(scaled) / np.outer(size, size)


@in_float64
def plan(
    family: Parametric,
    *,
    truth: Mapping[str, float],
    n: int | Sequence[int],
    scheme: Scheme | Sequence[Scheme] = _COMPLETE,
    targets: TargetLike | Sequence[TargetLike] | None = None,
    replicates: int = 100_000,
    seed: int = 0,
    covariates: Any = None,
) -> "Table":
    """Return a table of what life tests of different sizes and schemes are expected to give.

    Complete, Type-II and progressive tests are computed exactly, and the others by simulation. A `Regression` is always
    simulated, with at most 3 million units in all.

    Args:
        family: A `Family` or a model.
        truth: A guess of the value of each parameter.
        n: The number of units, or a list of numbers.
        scheme: The censoring, as one scheme or a list.
        targets: One target or a list. By default they are the parameters.
        replicates: The number of simulated tests, where they are needed.
        seed: The seed of the random numbers.
        covariates: For a `Regression`: as for `simulate`.

    Returns:
        A table with a row for each n and scheme. It has the expected `failures` and `duration`, the `trace` and the
        `determinant` of the inverse information, and the large-sample standard error of each target.

    Example:
        >>> import jaxlife as jl
        >>> found = jl.plan(jl.families.exponential, truth={"rate": 2}, n=20, scheme=jl.schemes.TypeII(16))
        >>> round(found["se(rate)"].item(), 6)
        0.5
    """
    family = parametric(family).with_covariates(covariates, n)
    guess, sizes = (
        Guess.of(family, truth),
        [check_count("n", size) for size in np.ravel(np.array(n, object))],
    )
    quantities, rows, errors = as_targets(guess.model, targets), [], [0.0]
    gradients, settings = (
        guess.gradients(quantities),
        (check_replicates(replicates), check_count("seed", seed, 0)),
    )
    for size, each in itertools.product(sizes, as_schemes(scheme)):
        information, failures, duration, error = _expected(guess, size, each, *settings)
        if not (exists := np.isfinite(covariance := covariance_of(information)).all()):
            warn(f"With n = {size}, {each!r} cannot determine all the parameters of {family!r}.")
        se = (
            np.sqrt(np.sum(gradients @ covariance * gradients, axis=1))
            if exists
            else np.full(len(gradients), np.inf)
        )
        row = {"n": size, "scheme": repr(each), "failures": failures, "duration": duration}
        row |= {"trace": np.trace(covariance), "determinant": np.linalg.det(covariance) if exists else np.inf}
        rows.append(
            row | {f"se({label})": value for label, value in zip(labels_of(quantities), se, strict=True)}
        )
        errors.append(error)
    note = (
        f"The information was simulated, and has a relative Monte Carlo error of up to {max(errors):.2%}."
    ) * any(errors)
    return table(rows, title=f"Expected of {family!r} at {dict(truth)}", notes=[note])


def cost_of(guess: Guess, criterion: Any, whole: HostArray) -> search.Cost:
    """Return the function of information matrices that the best plan minimises.

    It is proportional to the determinant of the inverse information, or is a sum of variances. `whole` is the
    information of a complete sample, by whose diagonal the matrices are scaled before they are factorised.
    """
    size = np.sqrt(np.diagonal(whole))
    if isinstance(criterion, str) and criterion in ("D", "A"):
        directions = None if criterion == "D" else np.eye(len(size)) / size
    else:
        directions = guess.gradients(as_targets(guess.model, criterion)) / size
    if directions is not None and not np.isfinite(directions).all():
        raise ValueError(f"The criterion {criterion!r} has no finite gradient at {guess.params}.")

    def cost(information: HostArray) -> HostArray:
        factor = small_factors(information / np.outer(size, size))
        if directions is None:
            total = 1 / math.prod(row[-1] for row in factor) ** 2
        else:
            total = sum(part**2 for direction in directions for part in solved_by(factor, direction))
        return np.where(np.isnan(total), np.inf, total)

    return cost


@in_float64
def optimal_removals(
    family: Parametric, *, truth: Mapping[str, float], n: int, failures: int, criterion: Any = "D"
) -> Progressive:
    """Return the progressive censoring plan that gives the most precise estimates, as a `schemes.Progressive`.

    The plan's attribute `exhaustive` says whether every plan was tried. If there are more than some tens of millions,
    the search moves units from one failure to another for as long as that helps.

    Args:
        family: The family of the lifetimes.
        truth: A guess of the value of each parameter.
        n: The number of units.
        failures: The number of failures at which the test ends.
        criterion: "D" for the least determinant of the inverse information, "A" for its least trace, or a target for
            the least variance of its estimate. For a list of targets it is the sum of theirs.

    Example:
        >>> import jaxlife as jl
        >>> best = jl.optimal_removals(jl.families.weibull, truth={"shape": 2, "scale": 1}, n=10, failures=4)
        >>> best.removed, best.exhaustive
        ((6, 0, 0, 0), True)
    """
    guess, n, failures = Guess.of(family, truth), check_count("n", n), check_count("failures", failures)
    if not failures <= n <= MOST_UNITS:
        raise ValueError(f"n must lie between failures ({failures}) and {MOST_UNITS}, but it is {n}.")
    if isinstance(guess.model, RegressionModel):
        raise NotAvailableError(
            "Removals are planned for one family. For a regression, use optimal_allocation."
        )
    if not guess.all_fail:
        raise NotAvailableError(
            f"Some units of {family.name} never fail, so a progressive test may never end."
        )
    ranks = ranks_of(guess.model, guess.params, n)
    if not np.isfinite(covariance_of(whole := ranks.information.sum(axis=0))).all():
        raise ValueError(
            f"No test can determine all the parameters of {family!r}, since they are not identified. Fix one "
            "of them."
        )
    is_exhaustive = search.can_try_all(n, failures, len(whole))
    at_risk = (search.exhaustive if is_exhaustive else search.by_exchanges)(
        ranks, n, failures, cost_of(guess, criterion, whole)
    )
    best = Progressive(search.removed_of(at_risk).tolist(), exhaustive=is_exhaustive)
    how = "every one" if is_exhaustive else "some"
    logging.getLogger("jaxlife").info("Tried %s of %.3g plans.", how, math.comb(n - 1, failures - 1))
    return best
