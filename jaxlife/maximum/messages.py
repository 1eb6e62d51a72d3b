"""Put the outcome of a search into words.

A message words the `Reason` that the diagnosis recorded, with the names and values of the case at hand and a remedy.
Every `Optimum` here is that of one sample, without a leading axis.
"""

from typing import Any

import numpy as np

from jaxlife.core.reasons import Reason, reason_of
from jaxlife.core.status import OK, UNIDENTIFIED, Status, listing, sentences
from jaxlife.maximum.diagnosis.closed_ends import closed_coordinates, ends_of
from jaxlife.maximum.objectives import LogLikelihood, Objective
from jaxlife.maximum.optimum import CANCELLED, HELD_BY_EDGE, SETTLED, STILL_RISING, UNBOUNDED, Optimum
from jaxlife.numerics.arrays import HostArray
from jaxlife.numerics.transforms import Box

# A parameter is said to run to a boundary only if it went this share of the longest way that any went.
_MAIN_SHARE = 0.25
_LARGEST_PLAIN = 1e12  # a larger value is printed with an exponent, as a float has no four decimals left


def describe_point(objective: Objective, u: HostArray) -> str:
    """Return the natural values at an unconstrained point as text, such as "shape = 2.1, scale = 81.9"."""
    pairs = zip(objective.model.parameters, objective.box.natural(u), strict=True)
    return ", ".join(f"{name} = {value:.6g}" for name, value in pairs)


def towards(objective: Objective, axis: int, is_upward: bool) -> str:
    """Return text such as "shape -> 0", for the parameter at `axis` going to the upper or lower end of its range."""
    side = objective.box.sides[axis]
    return f"{objective.model.parameters[axis]} -> {side.high if is_upward else side.low:g}"


def _moves(box: Box, direction: HostArray) -> HostArray:
    """Return the sign of each parameter's change along a direction of the coordinates: -1, 0 or 1."""
    if box.mixing is None:
        return np.sign(direction)
    change = box.combinations @ direction
    largest = np.abs(box.combinations).max(axis=1) * np.abs(direction).max()
    return np.sign(change) * (np.abs(change) > CANCELLED * largest)


def _on_ridge(objective: Objective, optimum: Optimum) -> list[str]:
    """Return the names of the parameters that change along the ridge."""
    return objective.names_where(
        np.any([_moves(objective.box, direction) for direction in optimum.ridge.T], axis=0)
    )


def _ways_out(box: Box, optimum: Optimum) -> HostArray:
    """Return -1 or 1 for each parameter that runs to the lower or upper end of its range, and 0 for the others."""
    is_entry = box.combinations != np.diag(np.diag(box.combinations))
    is_mixed = is_entry.any(axis=0) | is_entry.any(axis=1)
    if not np.any(optimum.runs * is_mixed):
        return optimum.runs
    ways = _moves(box, optimum.heading)
    if optimum.trend != SETTLED:  # the heading is then the way travelled, on which everything moved a little
        travelled = np.abs(box.combinations @ optimum.heading)
        ways = ways * (travelled > _MAIN_SHARE * travelled.max())
    return np.where(is_mixed, ways, optimum.runs)


def _ridge(objective: Objective, optimum: Optimum) -> str:
    names, how = _on_ridge(objective, optimum), f"{objective.model.declared.noun}.fix(...)"
    if len(names) == 1:
        return f"{names[0]} is not identified: it does not change the fit. Fix it with {how}."
    return (
        f"{listing(names)} are not identified: they trade off along a ridge of equally good fits, so their values "
        f"are one arbitrary point of it and have no standard errors. Fix {np.sum(~optimum.free)} of them with {how}."
    )


def _closing(objective: Objective, optimum: Optimum) -> str:
    """Return advice on closing the bounds, if a finite limit is reached only as parameters go to finite, open ends."""
    ways = _ways_out(objective.box, optimum)
    names, ends = objective.names_where(ways != 0), ends_of(objective.box, ways)[ways != 0]
    is_open = ~closed_coordinates(objective)[ways != 0]
    if optimum.reason != Reason.FINITE_LIMIT or len(names) != 1 or not (np.isfinite(ends) & is_open).all():
        return ""
    side = objective.box.sides[objective.model.parameters.index(names[0])]
    closed = {
        "above": "nonnegative" if side.low == 0 else f"greater_than_eq({side.low:g})",
        "below": f"less_than_eq({side.high:g})",
        "between": f"interval({side.low:g}, {side.high:g})",
    }[side.kind]
    return (
        f"If {names[0]} may equal {ends[0]:g}, use fix({names[0]}={ends[0]:g}). For a formula of your own, NumPyro's "
        f"constraints.{closed} in `constraints` closes the range, and that end is then the estimate."
    )


def _boundary(objective: Objective, optimum: Optimum, cause: str, what: str) -> str:
    """Return the message for a supremum at a boundary. `cause` is what the data show of the reason, if anything."""
    ends = listing(
        towards(objective, axis, way > 0) for axis, way in enumerate(_ways_out(objective.box, optimum)) if way
    )
    value = f"{optimum.value:.4f}" if abs(optimum.value) < _LARGEST_PLAIN else f"{optimum.value:.6g}"
    verdict = {
        UNBOUNDED: f": the {what} grows without bound",
        SETTLED: f": the {what} tends to {value}",
        STILL_RISING: (
            f" within reach: the {what} is still rising, at {value} where the search had to stop,"
        ),
    }[int(optimum.trend)]
    if optimum.reason == Reason.ZERO_THRESHOLD and objective.model.checks.allows_spacings and not cause:
        return (
            f"No maximum exists inside the range: the {what} is greatest, at {value}, as {ends}. So the data "
            "favour no threshold, and these values have no standard errors. Fit the family without one, or "
            "use method='mps', the maximum product of spacings."
        )
    noun, ridge = objective.model.declared.noun, listing(_on_ridge(objective, optimum))
    return sentences(
        f"No maximum exists{verdict} as {ends}.",
        cause,
        "The parameter values are only where the search stopped, and have no standard errors.",
        "Fix a parameter or give proper priors."
        if cause
        else f"Fit the simpler limiting {noun}, or fix a parameter.",
        "" if cause or not objective.sees_only_data else _closing(objective, optimum),
        ""
        if optimum.free.all()
        else f"The {noun} also has more parameters than these data identify: {ridge}.",
    )


def _edge_parameters(objective: Objective, optimum: Optimum) -> HostArray:
    """Return whether the edge of the support decides the estimate of each parameter."""
    assert optimum.edge is not None
    mixing = objective.box.combinations
    held, own = (
        np.diagonal(mixing @ matrix @ mixing.T) for matrix in (optimum.edge.spread, optimum.covariance)
    )
    return held > HELD_BY_EDGE * own


def at_ends(objective: Objective, optimum: Optimum) -> str:
    """Return the message for an estimate on closed ends of the parameters' ranges, or else an empty string."""
    is_at_end, ends = optimum.at_end != 0, ends_of(objective.box, optimum.at_end)
    if not is_at_end.any():
        return ""
    method = "profile" if isinstance(objective, LogLikelihood) else "bootstrap"
    pairs = zip(objective.names_where(is_at_end), ends[is_at_end], strict=True)
    return sentences(
        *(f"The estimate of {name} is {end:g}, at the end of its range." for name, end in pairs),
        "Such an estimate is a true maximum, but it is not normally distributed, and has no standard error. "
        "The other standard errors take it as known, and so may be too small. For intervals that allow for "
        f"its uncertainty, use method={method!r}.",
    )


def on_edge(objective: Objective, optimum: Optimum) -> str:
    """Return the message for an estimate that lies on the edge of the support."""
    assert optimum.edge is not None
    names = listing(objective.names_where(_edge_parameters(objective, optimum)) or ["the parameters"])
    nature = (
        "puts an observation on the edge of the support. It is a true maximum, but not normally distributed"
    )
    if optimum.edge.is_level:
        nature = (
            "is the middle of a range of equally good values between edges of the support. It is not normally "
            "distributed"
        )
    return (
        f"The estimate of {names} {nature}, so neither it nor a target that rests on it has a standard error. "
        "For valid intervals use method='profile' or 'bootstrap'."
    )


def _pole(objective: Objective, optimum: Optimum, what: str) -> str:
    assert optimum.edge is not None
    shift = objective.box.combinations @ optimum.edge.slope
    name = objective.model.parameters[
        np.argmax(np.abs(shift) / np.sqrt(np.abs(np.diagonal(optimum.covariance))))
    ]
    remedy = "Use method='mps', the maximum product of spacings, whose criterion stays finite there"
    if not isinstance(objective, LogLikelihood) or not objective.model.checks.allows_spacings:
        remedy = f"Enter the outermost failures as intervals, whose probabilities stay finite, or fix {name}"
    return (
        f"No maximum exists: the {what} grows without bound as {name} takes an end of the support to a failure, "
        "where the density is infinite, and it has no peak on the way. The parameter values are only where the search "
        f"stopped, and have no standard errors. {remedy}."
    )


def _one_population(optimum: Optimum, what: str) -> str:
    alone = optimum.one_population
    return (
        f"The data show only one population: a second component raises the {what} from {alone:.4f} by "
        f"{optimum.value - alone:.3g}, which is too little to tell it from chance. So the weight and the components "
        "are not identified, and have no standard errors. Fit a single family."
    )


def explain(objective: Objective, optimum: Optimum, data: Any, what: str = "log-likelihood") -> str:
    """Word the reason of one sample's optimum, with its values and a remedy. A regular maximum gets an empty string.

    `what` is the name of the objective in the message.
    """
    model, reason = objective.model, reason_of(optimum.reason)
    if reason.status == Status.BOUNDARY and reason != Reason.POLE:
        return _boundary(objective, optimum, model.checks.cause_in(data), what)
    match reason:
        case Reason.ONE_POPULATION:
            return _one_population(optimum, what)
        case Reason.POLE:
            return _pole(objective, optimum, what)
        case Reason.RIDGE:
            return _ridge(objective, optimum)
        case Reason.NOT_FINITE:
            return (
                f"The {what} or its derivatives were not finite at any trial value of "
                f"{listing(model.parameters)}. Check the formula for overflow on these data, or give a start."
            )
        case Reason.STALLED:
            where = describe_point(objective, optimum.point)
            return sentences(
                f"The search stopped at {where} without confirming a maximum of the {what}.",
                model.checks.cause_in(data),
                "The formula may have a kink there, stop being a distribution, or lose its accuracy to "
                "rounding. Give a `start`, or fix a parameter.",
            )
    return "" if reason == Reason.NONE else reason.sentence


def false_rise(objective: Objective, optimum: Optimum, data: Any) -> str | None:
    """Return a message if a search without a maximum has only exploited a fault in a user's formula, or else None."""
    if (
        optimum.status in (OK, UNIDENTIFIED)
        or optimum.reason == Reason.POLE
        or not np.isfinite(optimum.value)
    ):
        return None
    fault = objective.model.checks.false_rise(objective.params_at(optimum.point), data, float(optimum.value))
    return fault and f"The search ran to {describe_point(objective, optimum.point)}, where {fault}"
