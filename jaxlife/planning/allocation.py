"""Share the units of a test among its conditions, such as the temperatures of an accelerated test.

If each unit is followed until it fails or until a fixed time, the units' information adds. That of one unit is

    the integral, up to that time, of (grad log h)(grad log h)' dF,

where h is its hazard. The integral is taken by the trapezoid rule in log H, as for Jeffreys' prior.
"""

import itertools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxlife.core.parametric import Parametric, parametric
from jaxlife.core.reporting import table
from jaxlife.core.status import DataError, NotAvailableError, check_count
from jaxlife.core.target_values import rows_with_gradients
from jaxlife.lifetimes.frames import frame_of
from jaxlife.lifetimes.law.evaluate import evaluate_on_host
from jaxlife.lifetimes.targets import Hazard
from jaxlife.models.regression.model import RegressionModel
from jaxlife.numerics.arrays import HostArray, in_float64
from jaxlife.planning import search
from jaxlife.planning.plans import Guess, cost_of, covariance_of
from jaxlife.schemes import Complete, Scheme, TypeI

if TYPE_CHECKING:
    import pandas as pd

    from jaxlife.core.table import Table

_COMPLETE = Complete()
_STEP = 0.25
_LEVELS = np.arange(-22.0, 3.2, _STEP)  # of log H among the units that fail in the test
_MOST_CONDITIONS, _PARTS = 200, 1 << 14
_AGE = "age of a node"  # a column that is added to the conditions
_GAIN = 1e-12  # a move must lower the criterion by this share, or rounding could keep the search going


def _of_one_unit(guess: Guess, frame: "pd.DataFrame", end: float) -> tuple[HostArray, HostArray]:
    """Return the information of one unit at each condition, and its chance of failing by the `end` of the test."""
    model = guess.model
    assert isinstance(model, RegressionModel)
    own = {
        name: np.reshape(x, (-1, 1)) for name, x in model.of_rows(guess.params, model.design.columns).items()
    }
    failing = np.broadcast_to(-np.expm1(evaluate_on_host(model.law, "logsf", end, own)), (len(frame), 1))
    shares = failing * -np.expm1(-np.exp(_LEVELS))
    ages = evaluate_on_host(model.law, "quantile", shares, own)
    nodes = frame.iloc[np.repeat(np.arange(len(frame)), len(_LEVELS))].assign(**{_AGE: ages.ravel()})
    rows = Hazard(_AGE).log().for_rows(model, nodes)
    slopes = rows_with_gradients(model, model.box, rows, len(nodes), guess.point)[1][0] @ guess.to_natural
    slopes = np.where(shares[..., None] > 0, slopes.reshape(*ages.shape, -1), 0.0)
    weights = failing * _STEP * np.exp(_LEVELS - np.exp(_LEVELS))
    return np.einsum("ck,cki,ckj->cij", weights, slopes, slopes), failing[:, 0]


def _rounded(shares: HostArray, n: int) -> HostArray:
    """Return whole numbers that sum to n, in nearly these proportions."""
    return np.diff(np.round(n * np.cumsum(shares) / shares.sum()), prepend=0).astype(int)


def _by_exchanges(information: HostArray, units: HostArray, cost: search.Cost) -> HostArray:
    """Improve the `units` at each condition, by moving ever smaller groups between conditions while that gains."""
    count, n = len(information), int(units.sum())
    giver, taker = np.array(list(itertools.permutations(range(count), 2)), int).reshape(-1, 2).T
    step = max(1, n // count)
    while step and len(giver):
        whole, moved = np.tensordot(units, information, 1), np.minimum(step, units[giver])
        costs = cost(whole + moved[:, None, None] * (information[taker] - information[giver]))
        best = np.argmin(costs)
        if costs[best] < (1 - _GAIN) * cost(whole[None])[0]:
            units[[giver[best], taker[best]]] += moved[best] * np.array([-1, 1])
        else:
            step //= 2
    return units


@in_float64
def optimal_allocation(
    model: Parametric,
    *,
    truth: Mapping[str, float],
    n: int,
    conditions: Any,
    scheme: Scheme = _COMPLETE,
    criterion: Any = "D",
) -> "Table":
    """Divide the units of an accelerated test among its conditions, so that the estimates are most precise.

    The best plan trusts the model and the guessed values, and often uses no more conditions than it must. Add units at
    other conditions if you want to check the model.

    Args:
        model: A `Regression`.
        truth: A guess of the value of each parameter and coefficient.
        n: The number of units.
        conditions: A frame with a row for each condition at which units can be tested.
        scheme: `TypeI(time)`, or by default a test that waits for every failure.
        criterion: As for `optimal_removals`, such as `Quantile(0.1, at=use)` for the B10 life in use.

    Returns:
        A table of the conditions, with the number of `units` to test at each, and the `failures` expected there.

    Example:
        >>> import jaxlife as jl
        >>> model = jl.Regression(jl.families.exponential, rate="x")
        >>> truth, use = {"rate:Intercept": 0, "rate:x": 1}, jl.Mean(at={"x": 0})
        >>> best = jl.optimal_allocation(model, truth=truth, n=30, conditions={"x": [1, 1.5, 2]}, criterion=use)
        >>> best["units"].tolist()
        [20, 0, 10]
    """
    frame, n = frame_of(conditions, "conditions"), check_count("n", n)
    if type(scheme) not in (Complete, TypeI):
        raise NotAvailableError(
            f"Units are allocated for a test that runs to a fixed time or to the last failure, and not for {scheme!r}. "
            "Compare allocations under it with plan."
        )
    if len(frame) > _MOST_CONDITIONS:
        raise DataError(f"There are {len(frame)} conditions, and at most {_MOST_CONDITIONS} can be compared.")
    guess = Guess.of(parametric(model).with_covariates(frame, len(frame)), truth)
    information, failing = _of_one_unit(guess, frame, getattr(scheme, "time", np.inf))
    if not np.isfinite(covariance_of(whole := information.sum(axis=0))).all():
        raise ValueError(f"No test at these conditions can determine all the parameters of {model!r}.")
    # The criterion is convex in the shares, so those are found first, as if there were very many units.
    cost = cost_of(guess, criterion, whole)
    shares = _by_exchanges(information / _PARTS, _rounded(np.ones(len(frame)), _PARTS), cost)
    units = _by_exchanges(information, _rounded(shares, n), cost)
    if not np.isfinite(covariance_of(np.tensordot(units, information, 1))).all():
        raise ValueError(
            f"The best allocation of {n} units cannot determine all the parameters of {model!r}. Use more units, or "
            "criterion='D'."
        )
    return table(
        frame.assign(units=units, failures=units * failing), title=f"Best allocation under {scheme!r}"
    )
