"""Non-parametric estimates and summaries: what the data say without a family.

The survival function is estimated by Kaplan and Meier's method under right censoring, by Lynden-Bell's under right
truncation, and by Turnbull's in general. Aalen and Johansen's estimate gives the incidence of competing causes.
Truncation can leave a part of the distribution undetermined, and the estimates then warn and say so in their notes.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxlife.classical.intervals.delta import normal_score
from jaxlife.core.reporting import table
from jaxlife.core.status import DataError, check_level, warn
from jaxlife.lifetimes.covariates_causes import MASKED
from jaxlife.lifetimes.data import (
    Data,
    as_data,
    has_horizon,
    is_complete,
    is_right_censored,
    is_sequence,
    is_weighted,
    refuse_weights,
    weighted_count,
)
from jaxlife.lifetimes.kaplan_meier import product_limit
from jaxlife.lifetimes.turnbull import turnbull_cells
from jaxlife.numerics.arrays import HostArray

if TYPE_CHECKING:
    import pandas as pd

    from jaxlife.core.table import Table

# Cells with less probability are left out, since the iterations only take an empty cell towards 0.
_LEAST_MASS = 1e-9
_SHARE_ROUNDING = 1e-12  # a cdf that reaches a quartile exactly may be computed just below it


def _as_sample(data: Any) -> Data:
    """Return the input as `Data`. Raise a `DataError` for record values, which are no sample of the population."""
    if is_sequence(data := as_data(data)):
        raise DataError(
            "Record values are not a random sample of the population, so they have no non-parametric "
            "estimate. Fit a family."
        )
    return data


def _gap_in_risk_set(data: Data) -> list[str]:
    """Warn and return a note if units enter at an age that no earlier one is known to have reached.

    The risk set is then empty for a while, and the survival across that gap is undetermined.
    """
    used, is_exact = data.count > 0, data.lower == data.upper
    just_before = np.nextafter(data.lower, 0)
    entry = np.where(is_exact, np.minimum(data.entry, just_before), data.entry)[used]
    alive = np.maximum(np.where(is_exact, just_before, data.lower)[used], entry)
    order = np.argsort(entry)
    entry, reached = entry[order], np.maximum.accumulate(alive[order])
    if len(gaps := np.flatnonzero(reached[:-1] < entry[1:])) == 0:
        return []
    start, last = reached[gaps[0]], entry[gaps[-1] + 1]
    note = (
        f"The risk set is empty between {start:.6g} and {entry[gaps[0] + 1]:.6g}: no unit is known to be alive and "
        f"under observation. The data do not determine the survival from {start:.6g} on, whatever is shown. For "
        f"the survival given an age of {last:.6g}, keep only the units that entered then or later; or fit a family."
    )
    warn(note)
    return [note]


def _notes_on_horizons(data: Data) -> list[str]:
    """Return notes on what an estimate from right-truncated data is conditional on.

    Also warn if the horizons leave a gap, so that earlier failures cannot be weighed against later ones.
    """
    if not has_horizon(data):
        return []
    used = data.count > 0
    order = np.argsort(data.lower[used])
    lower, reach = data.lower[used][order], np.maximum.accumulate(data.horizon[used][order])
    notes = (
        []
        if reach[-1] == np.inf
        else [f"All shares are of the units that fail by the last horizon, {reach[-1]:.6g}."]
    )
    if len(gaps := np.flatnonzero(reach[:-1] < lower[1:])):
        notes.append(
            f"No unit that failed before {lower[gaps[-1] + 1]:.6g} could have been seen to fail that late. The data do "
            "not determine the share that fails before then, whatever is shown. Fit a family."
        )
        warn(notes[-1])
    return notes


def _with_band(
    time: HostArray, at_risk: HostArray, failures: HostArray, product: HostArray, level: float
) -> dict[str, HostArray]:
    """Return the columns of a product-limit table, with Greenwood's standard error and a log-log band at `level`."""
    with np.errstate(divide="ignore", invalid="ignore"):
        relative = np.sqrt(np.cumsum(failures / (at_risk * (at_risk - failures))))
        power = np.exp(normal_score(level) * relative / -np.log(product))
        band = {"se": product * relative, "low": product**power, "high": product ** (1 / power)}
    return {
        "time": time,
        "at_risk": at_risk.astype(int),
        "failures": failures.astype(int),
        "survival": product,
        **band,
    }


def _lynden_bell(data: Data, level: float) -> "Table":
    """Return Lynden-Bell's estimate for exact, right-truncated times, as Kaplan-Meier in reversed time.

    In reversed time a horizon is a late entry, and the product limit is the cdf just before each failure.
    """
    times, rank = np.unique(np.append(data.lower, data.horizon), return_inverse=True)
    before, entry = np.split(len(times) - rank.astype(float), 2)
    steps = product_limit(before, np.ones(len(data), bool), data.count, entry - 1 / 2)
    back = {name: column[::-1] for name, column in _with_band(*steps, level).items()}
    cdf, se, low, high = (
        np.append(back[name][1:], end) for name, end in (("survival", 1), ("se", 0), ("low", 1), ("high", 1))
    )
    columns = back | {
        "time": times[len(times) - back["time"].astype(int)],
        "survival": 1 - cdf,
        "se": se,
        "low": 1 - high,
        "high": 1 - low,
    }
    return table(columns, title="Kaplan-Meier estimate in reversed time", notes=_notes_on_horizons(data))


def has_product_limit(data: Data) -> bool:
    """Return whether `kaplan_meier` applies: to right-censored data, or to exact times with no late entry."""
    return is_right_censored(data) or (data.kinds["exact"] == data.n and not data.entry.any())


def kaplan_meier(data: Any, *, level: float = 0.95) -> "Table":
    """Return a table of the Kaplan-Meier estimate of the survival at each failure time.

    It has Greenwood's standard error, and a pointwise interval on the log-log scale. Exact times that are
    right-truncated get Lynden-Bell's estimate, which is the same estimate in reversed time.

    Args:
        data: A `Data`, or a sequence of exact times.
        level: The confidence level.

    Example:
        >>> import jaxlife as jl
        >>> jl.kaplan_meier(jl.Data.right_censored([1, 2, 3, 4], [1, 0, 1, 0]))["survival"].tolist()
        [0.75, 0.375]
    """
    data = _as_sample(data)
    check_level(level)
    if not has_product_limit(data):
        raise DataError(
            "Kaplan-Meier needs exact or right-censored times, or exact ones with horizons alone. For these data "
            "use turnbull."
        )
    if has_horizon(data):
        refuse_weights(data, "Lynden-Bell's estimate")
        return _lynden_bell(data, level)
    if is_weighted(data):
        steps = product_limit(data.lower, data.lower == data.upper, weighted_count(data), data.entry)
        columns = dict(zip(("time", "at_risk", "failures", "survival"), steps, strict=True))
        notes = [*_gap_in_risk_set(data), "Greenwood's standard error is not valid under sampling weights."]
        return table(
            columns | dict.fromkeys(("se", "low", "high"), np.nan),
            title="Weighted Kaplan-Meier estimate",
            notes=notes,
        )
    return table(
        _with_band(
            *product_limit(data.lower, data.lower == data.upper, weighted_count(data), data.entry), level
        ),
        title="Kaplan-Meier estimate",
        notes=_gap_in_risk_set(data),
    )


def aalen_johansen(data: Any) -> "Table":
    """Return each cause's cumulative incidence at each failure time: the share of units that it has ended by then.

    A masked failure, whose cause is unknown, is shared among the causes like the known failures nearest to it in time.

    Args:
        data: A `Data` with causes, whose times are exact or right-censored.

    Example:
        >>> import jaxlife as jl
        >>> data = jl.Data.right_censored([1, 2, 3, 4], [1, 0, 1, 1], cause=["a", None, "b", "a"])
        >>> jl.aalen_johansen(data)["a"].tolist()
        [0.25, 0.25, 0.625]
    """
    data = as_data(data)
    if data.cause is None or not is_right_censored(data):
        raise DataError(
            "The Aalen-Johansen estimate needs exact or right-censored times with causes, and no horizon."
        )
    failed = (data.lower == data.upper) & (data.count > 0)
    time, at_risk, failures, survival = product_limit(data.lower, failed, weighted_count(data), data.entry)
    if not (labels := sorted(set(data.cause[failed]) - {MASKED})):
        raise DataError("The Aalen-Johansen estimate needs a failure of known cause.")
    step, cause = np.searchsorted(time, data.lower[failed]), data.cause[failed]
    known = np.stack(
        [np.bincount(step, weighted_count(data)[failed] * (cause == label), len(time)) for label in labels], 1
    )
    masked = failures - known.sum(axis=1)
    ended = known + masked[:, None] * _nearby_shares(known)
    incidence = np.cumsum(ended * (np.append(1.0, survival[:-1]) / at_risk)[:, None], axis=0)
    notes = [
        *_gap_in_risk_set(data),
        f"{masked.sum():g} masked failures, whose cause is unknown, are divided among the causes."
        * bool(np.any(cause == MASKED)),
    ]
    columns = {
        f"{label} (cause)" if label == "time" else label: incidence[:, j] for j, label in enumerate(labels)
    }
    return table({"time": time, **columns}, title="Aalen-Johansen estimate", notes=notes)


def _nearby_shares(known: HostArray) -> HostArray:
    """Return each cause's share of the failures of known cause near each failure time.

    `known` holds their counts, and like the result has the shape (times, causes). If k times have such failures, the
    window takes about sqrt(k) of them on each side.
    """
    steps = np.flatnonzero(known.any(axis=1))
    so_far, reach = np.cumsum(np.vstack([0 * known[:1], known[steps]]), axis=0), int(np.sqrt(len(steps)))
    place = np.searchsorted(steps, np.arange(len(known)))
    near = so_far[np.minimum(place + reach, len(steps))] - so_far[np.maximum(place - reach, 0)]
    return near / near.sum(axis=1, keepdims=True)


def turnbull(data: Any) -> "Table":
    """Return a table of Turnbull's non-parametric maximum likelihood estimate, under any censoring and truncation.

    Each row is an interval that holds probability, with the survival after it. The data do not say where inside the
    interval the probability lies.

    Args:
        data: A `Data`, or a sequence of exact times.

    Example:
        >>> import jaxlife as jl
        >>> jl.turnbull(jl.Data([0, 1, 3], [2, 2, 4]))["survival"].round(3).tolist()
        [0.333, 0.0]
    """
    data = _as_sample(data)
    notes, (lower, upper, mass, has_converged) = (
        _gap_in_risk_set(data) + _notes_on_horizons(data),
        turnbull_cells(data),
    )
    if not has_converged:
        warn("Turnbull's estimate has not converged; its last digits are uncertain.")
    survival = np.append(np.cumsum(mass[::-1])[::-1][1:], 0.0)
    columns = {"lower": lower, "upper": upper, "probability": mass, "survival": survival}
    filled = {name: column[mass > _LEAST_MASS] for name, column in columns.items()}
    return table(filled, title="Turnbull estimate", notes=notes)


def survival_steps(data: Data) -> tuple[HostArray, HostArray, HostArray]:
    """Return the lower and upper ends of the finite intervals where the estimated survival falls, and its new values.

    The estimate is Kaplan and Meier's where that applies, and each interval is then one time. Otherwise it is
    Turnbull's.
    """
    if is_right_censored(_as_sample(data)):
        _gap_in_risk_set(data)
        times, *_, survival = product_limit(
            data.lower, data.lower == data.upper, weighted_count(data), data.entry
        )
        return times, times, survival
    if has_product_limit(data) and not is_weighted(data):
        times, survival = kaplan_meier(data)[["time", "survival"]].to_numpy().T
        return times, times, survival
    estimate = turnbull(data)
    finite = estimate[np.isfinite(estimate["upper"])]
    return finite["lower"].to_numpy(), finite["upper"].to_numpy(), finite["survival"].to_numpy()


def scaled_ttt(data: Any) -> "Table":
    """Return a table of the scaled total time on test (TTT) against the share of the units that has failed.

    The curve is concave for a rising hazard, and convex for a falling one. Under censoring it comes from the
    Kaplan-Meier or Turnbull estimate, and both axes are scaled so that they end at 1 at the last failure.

    Args:
        data: A `Data`, or a sequence of exact times.

    Example:
        >>> import jaxlife as jl
        >>> jl.scaled_ttt([1, 2, 5]).round(2).to_dict("list")
        {'time': [0.0, 1.0, 2.0, 5.0], 'failed': [0.0, 0.33, 0.67, 1.0], 'ttt': [0.0, 0.37, 0.62, 1.0]}
    """
    lower, upper, survival = survival_steps(as_data(data))
    if len(survival) == 0 or upper[-1] == 0:
        raise DataError("The TTT transform needs at least one failure after time 0.")
    times = np.append(0.0, (lower + upper) / 2)
    area = np.append(0.0, np.cumsum(np.diff(times) * np.append(1.0, survival[:-1])))
    failed = np.append(0.0, 1 - survival)
    return table(
        {"time": times, "failed": failed / failed[-1], "ttt": area / area[-1]}, title="Scaled TTT transform"
    )


def quartiles(data: Data) -> HostArray:
    """Return the three quartiles of the lifetimes.

    For complete data they are of type 7, the default of R and NumPy. Otherwise they come from the estimated survival,
    and are NaN where that does not fall far enough.
    """
    shares = np.array([0.25, 0.5, 0.75])
    if is_complete(data) and not is_weighted(data):
        order = np.argsort(data.lower)
        ranks = (data.n - 1) * shares
        low, high = (
            data.lower[order][np.searchsorted(np.cumsum(data.count[order]), r, "right")]
            for r in (np.floor(ranks), np.ceil(ranks))
        )
        return low + (ranks % 1) * (high - low)
    lower, upper, survival = survival_steps(data)
    return np.append((lower + upper) / 2, np.nan)[np.searchsorted(1 - survival, shares - _SHARE_ROUNDING)]


def describe(data: Any) -> "pd.Series":
    """Return a pandas Series with a sample's counts of units and quartiles, and its moments if it is complete.

    `sd` divides by n - 1. With m2, m3 and m4 the central moments, `skewness` is m3 / m2^1.5, and `kurtosis` is the
    excess kurtosis m4 / m2^2 - 3.

    Args:
        data: A `Data`, or a sequence of exact times.

    Example:
        >>> import jaxlife as jl
        >>> round(float(jl.describe(jl.datasets.ball_bearings())["median"]), 1)
        67.8
    """
    import pandas as pd

    data = as_data(data)
    values = {"n": data.n, **data.kinds, **dict(zip(("q1", "median", "q3"), quartiles(data), strict=True))}
    if is_complete(data) and not is_weighted(data):
        times, mean = data.lower[data.count > 0], np.average(data.lower, weights=data.count)
        m2, m3, m4 = (np.average((data.lower - mean) ** k, weights=data.count) for k in (2, 3, 4))
        with np.errstate(divide="ignore", invalid="ignore"):
            shape = {
                "sd": np.sqrt(m2 * data.n / (data.n - 1)),
                "skewness": m3 / m2**1.5,
                "kurtosis": m4 / m2**2 - 3,
            }
        values |= {"min": times.min(), "max": times.max(), "mean": mean, **shape}
    return pd.Series(values, dtype=float)
