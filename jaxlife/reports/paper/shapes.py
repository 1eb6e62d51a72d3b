"""Choose round values of a family's parameters that show each shape of its hazard and of its density.

Many combinations are tried, and kept if their lifetimes are of about one size, so that they can share a figure. Each
curve is named by the order of its rises and falls. The clearest example of each shape is taken.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxlife.lifetimes.family import Family
from jaxlife.lifetimes.law.evaluate import evaluate_on_host
from jaxlife.lifetimes.model.starts import powers_of
from jaxlife.lifetimes.validation.at_given_values import flaw_at
from jaxlife.numerics.arrays import HostArray, in_float64
from jaxlife.numerics.transforms import Bounds

# The round values that are tried: distances from the one finite end of a range, or else shares of the range.
_DISTANCES = np.array([0.05, 0.1, 0.2, 0.3, 0.5, 0.8, 0.9, 1, 1.2, 1.5, 2, 3, 5, 8, 15])
_SHARES = np.array([0.05, 0.1, 0.25, 0.4, 0.5, 0.6, 0.75, 0.9, 0.95])
_REALS = np.array([-2, -1, -0.5, -0.2, 0, 0.2, 0.5, 1, 2])
_TRIED, _CLASSIFIED, _LEAST_ALIKE = 3000, 500, 6
# Curves can share a figure if their times at this share failed lie within these multiples of one unit.
_TYPICAL_SHARE, _ALIKE = 0.4, (0.25, 1.6)
_UNITS = (1.0, 3.0, 0.3, 10.0)  # the sizes that are tried for a family without a scale, the preferred first
_WINDOW, _POINTS = 3.0, 100  # the figures reach so many units, and are judged at so many times
# The likely heights of the figures, in the reciprocal of that unit.
_TOP_OF_HAZARD, _TOP_OF_DENSITY = 3.0, 1.5
# A shape is named from these times before and after the figure too, as shares of the distance from the end of the
# support, wherever log S lies between the two values of `_JUDGED`.
_OUTSIDE = np.append(np.geomspace(1e-40, 1e-4, 50), np.geomspace(2e-4, 0.85, 30))
_JUDGED = (-1e-30, -1e9)
# The least such share at an end other than 0 or infinity, where rounding would blur the times.
_NEAREST = 1e-8
# A rise or fall can be seen if the log of the curve changes by the first, and is more than rounding by the second.
_LEAST_CHANGE, _ROUNDING = 0.05, 1e-4
# Values are chosen for one function's curve. The clarity of the other's counts to this power, and is never quite 0.
_WEIGHT_OF_OTHER, _UNCLEAR = 0.3, 1e-4
_COST_OF_REPEAT = 4.0  # the merit of a further curve is divided by this for each chosen one of the same shape
_FEWEST, _MOST = 4, 6  # curves in a figure
# The names of the shapes, by their rises (+) and falls (-) in order.
_HAZARDS = {
    "+": "increasing",
    "-": "decreasing",
    "-+": "bathtub",
    "+-": "upside-down bathtub",
    "": "constant",
}
_DENSITIES = {
    "+-": "unimodal",
    "-": "decreasing",
    "+": "increasing",
    "-+": "U-shaped",
    "+-+-": "bimodal",
    "": "flat",
}


class Curves(NamedTuple):
    """The chosen values, with the names of the shapes that they give."""

    values: list[dict[str, float]]
    span: list[float]  # the range of times over which they show them
    hazards: list[str]
    densities: list[str]
    # Values for each other shape of the hazard that was found, but whose turns lie too far apart for a figure.
    unshown_hazards: dict[str, dict[str, float]]


def _round_values(bounds: Bounds) -> HostArray:
    low, high = bounds
    if math.isinf(low):
        return _REALS if math.isinf(high) else high - _DISTANCES
    return low + (_DISTANCES if math.isinf(high) else (high - low) * _SHARES)


def _candidates(family: Family) -> HostArray:
    """Return combinations of round values, one in each row: all of them, or a fixed random choice if there are many."""
    choices = [_round_values(bounds).round(10) for bounds in family.bounds.values()]
    if math.prod(map(len, choices)) <= _TRIED:
        return np.random.default_rng(0).permutation(list(itertools.product(*choices)))
    random = np.random.default_rng(0)
    return random.permutation(
        np.unique(np.column_stack([random.choice(each, _TRIED) for each in choices]), axis=0)
    )


def _turning_points(logs: HostArray, least: float = _LEAST_CHANGE) -> list[int]:
    """Return the positions at which a curve starts, turns and ends, or just one position if it is level."""
    turns, extreme, direction = [0], 0, 0.0
    for i, height in enumerate(logs):
        if (height - logs[extreme]) * direction > 0:
            extreme = i
        elif abs(height - logs[extreme]) > least:
            turns += [extreme] * bool(direction)
            direction, extreme = np.sign(height - logs[extreme]), i
    return turns + [extreme] * bool(direction)


def _name_of(logs: HostArray, names: dict[str, str], least: float = _LEAST_CHANGE) -> str:
    """Return the name of a curve's shape, from its logs where they are finite."""
    logs = logs[np.isfinite(logs)]
    signs = "".join("+" if step > 0 else "-" for step in np.diff(logs[_turning_points(logs, least)]))
    return names.get(signs) or "-".join("increasing" if sign == "+" else "decreasing" for sign in signs)


class _Example(NamedTuple):
    """One curve's shape over all times, and a score of how well a figure shows that."""

    shape: str
    turns: int
    clarity: float


def _example(logs: HostArray, is_shown: HostArray, top: float, names: dict[str, str]) -> _Example:
    """Judge a curve from its logs. The figure has the times where it `is_shown`, and the height `top`."""
    shape, shown = _name_of(logs, names, _ROUNDING), logs[is_shown & np.isfinite(logs)]
    count = len(_turning_points(logs[np.isfinite(logs)], _ROUNDING))
    if _name_of(shown, names) != shape:
        return _Example(shape, count, 0.0)
    turns, heights = _turning_points(shown), np.exp(np.minimum(shown - np.log(top), 0.0))
    # The least rise or fall decides, by its height and its length. Beyond a third of the figure, more is no better.
    least = [np.min(np.abs(np.diff(x)), initial=1 / 3) for x in (heights[turns], np.divide(turns, _POINTS))]
    return _Example(
        shape, count, np.prod(least) * np.mean(heights < 1) ** 2 * min(heights.max(), 1 / 3) * len(shown)
    )


def _evaluated(family: Family, function: str, t: ArrayLike, tried: HostArray) -> HostArray:
    """Return a function of the family at these times, with a row for each row of values in `tried`."""
    params = family.fixed | dict(zip(family.parameters, tried.T[..., None], strict=True))
    return evaluate_on_host(family.as_model().law, function, t, params)


def _alike(family: Family) -> dict[float, HostArray]:
    """Return groups of candidates whose lifetimes are of about one size, by that size.

    With a scale or a rate, the size 1 has every shape. Without one, some shapes may occur only at other sizes.
    """
    tried, (low, high) = _candidates(family), family.support
    typical = _evaluated(family, "quantile", _TYPICAL_SHARE, tried)[:, 0] - low
    if not (is_valid := (typical > 0) & (typical < np.inf)).any():
        raise ValueError(f"No round values of the parameters of {family.name} give a finite median.")
    central = (high - low) / 2 if high < np.inf else float(f"{np.median(typical[is_valid]):.1g}")
    has_scale = any((powers_of(family.law) or {}).get(name) for name in family.parameters)
    groups = {}
    for unit in [central] if high < np.inf else [1.0] if has_scale else [*_UNITS, central]:
        is_alike = (typical > _ALIKE[0] * unit) & (typical < _ALIKE[1] * unit)
        if is_alike.sum() >= min(_LEAST_ALIKE, is_valid.sum() / 3):
            groups[unit] = tried[is_alike][:_CLASSIFIED]
    return groups or {central: tried[is_valid][:_CLASSIFIED]}


def _clearest_first(
    examples: Sequence[_Example], fit_of_other: HostArray, usual: dict[str, str]
) -> dict[str, list[int]]:
    """Return the candidates that show each shape, the clearest first. The usual shapes come before the others."""
    ranked: dict[str, list[int]] = {shape: [] for signs, shape in usual.items() if signs}
    for i in np.argsort(
        [-each.clarity for each in examples] * fit_of_other**_WEIGHT_OF_OTHER, kind="stable"
    ).tolist():
        if examples[i].clarity > 0:
            ranked.setdefault(examples[i].shape, []).append(i)
    return ranked


def _curves_among(family: Family, tried: HostArray, unit: float) -> Curves:
    """Choose among these candidates, whose lifetimes have about the size `unit`."""
    (low, high), law = family.support, family.as_model().law
    end = high if high < np.inf else low + _WINDOW * unit
    shown = np.linspace(low, end, _POINTS + 2)[1:-1]
    near = _OUTSIDE[_OUTSIDE > _NEAREST]
    earlier = low + (shown[0] - low) * (near if low else _OUTSIDE)
    later = end - (end - shown[-1]) * near[::-1] if high < np.inf else low + (end - low) / _OUTSIDE[::-1]
    times = np.concatenate([earlier, shown, later])
    logpdf, logsf = (_evaluated(family, function, times, tried) for function in ("logpdf", "logsf"))
    logpdf = np.where((logsf < _JUDGED[0]) & (logsf > _JUDGED[1]), logpdf, np.nan)
    usable = np.isfinite(logpdf[:, is_shown := np.isin(times, shown)]).any(axis=1)
    values = [dict(zip(family.parameters, row, strict=True)) for row in tried[usable].tolist()]
    hazards = [_example(logs, is_shown, _TOP_OF_HAZARD / unit, _HAZARDS) for logs in (logpdf - logsf)[usable]]
    densities = [_example(logs, is_shown, _TOP_OF_DENSITY / unit, _DENSITIES) for logs in logpdf[usable]]
    of_hazard, of_density = (
        np.array([each.clarity for each in examples]) + _UNCLEAR for examples in (hazards, densities)
    )
    chosen: list[int] = []

    def take_first_valid(order: list[int]) -> None:
        valid = (i for i in order if i not in chosen and not flaw_at(law, family.fixed | values[i]))
        chosen.extend(itertools.islice(valid, int(len(chosen) < _MOST)))

    for examples, other, usual in ((hazards, of_density, _HAZARDS), (densities, of_hazard, _DENSITIES)):
        for shape, order in _clearest_first(examples, other, usual).items():
            if shape not in [examples[i].shape for i in chosen]:
                take_first_valid(order)
    survival = np.nan_to_num(np.exp(logsf[usable][:, is_shown]))
    # These curves add no shape, so they are only kept apart from the others.
    for _ in range(_FEWEST - len(chosen)):
        distance = np.min(np.abs(survival[:, None] - survival[chosen]).mean(axis=2), axis=1, initial=1.0)
        is_varied = np.array([each.shape != _HAZARDS[""] for each in hazards])
        repeats = np.array([sum(each.shape == hazards[i].shape for i in chosen) for each in hazards])
        merit = distance * (of_hazard * of_density) ** 0.5 * (is_varied + _UNCLEAR) / _COST_OF_REPEAT**repeats
        take_first_valid(np.argsort(-merit).tolist())
    # A curve may seem to have fewer turns than it has, since only a range of times is judged, but never more.
    most_turns = max((hazards[i].turns for i in chosen), default=0)
    unshown: dict[str, dict[str, float]] = {}
    for each, own in zip(hazards, values, strict=True):
        if each.turns > most_turns and each.shape not in unshown and not flaw_at(law, family.fixed | own):
            unshown[each.shape] = own
    hazard_names, density_names = ([examples[i].shape for i in chosen] for examples in (hazards, densities))
    return Curves([values[i] for i in chosen], [low, end], hazard_names, density_names, unshown)


@in_float64
def telling_values(family: Family) -> Curves:
    """Return up to six sets of values that show the family's shapes. Raise a `ValueError` if none is valid."""
    options = [_curves_among(family, tried, unit) for unit, tried in _alike(family).items()]
    best = max(
        options, key=lambda curves: (len(set(curves.hazards)), len(set(curves.densities)), len(curves.values))
    )
    if not best.values:
        raise ValueError(f"No round values of the parameters of {family.name} give a valid distribution.")
    return best
