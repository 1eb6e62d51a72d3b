"""Choose round values of a family's parameters that show each shape of its hazard and of its density.

Many combinations are tried, and kept if their lifetimes are of about one size, so that they can share a figure. Each
curve is named by the order of its rises and falls. The clearest example of each shape is taken.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from jaxlife.lifetimes.family import Family
from jaxlife.lifetimes.law.evaluate import evaluate_on_host
from jaxlife.lifetimes.validation.at_given_values import flaw_at
from jaxlife.numerics.arrays import HostArray, in_float64
from jaxlife.numerics.transforms import Bounds

_DISTANCES = np.array(
    [0.05, 0.1, 0.2, 0.3, 0.5, 0.8, 1, 1.5, 2, 3, 5, 8, 15]
)  # from the one finite end of a range
_SHARES = np.array([0.05, 0.1, 0.25, 0.4, 0.5, 0.6, 0.75, 0.9, 0.95])  # of a range with two finite ends
_REALS = np.array([-2, -1, -0.5, -0.2, 0, 0.2, 0.5, 1, 2])
_TRIED, _CLASSIFIED, _LEAST_ALIKE = 3000, 500, 6
# Curves can share a figure if their times at this share failed lie within these multiples of one unit.
_TYPICAL_SHARE, _ALIKE = 0.4, (0.25, 1.6)
_WINDOW, _POINTS = 3.0, 100  # the curves are judged up to so many units, at so many times
_LEAST_CHANGE = 0.05  # a rise or fall counts if the log of the curve changes by this much
_LEAST_LOG_SURVIVAL = -15.0  # a curve is not judged beyond this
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
    hazards: list[str]
    densities: list[str]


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


def _turning_points(logs: HostArray) -> list[int]:
    """Return the positions at which a curve starts, turns and ends, or just one position if it is level."""
    turns, extreme, direction = [0], 0, 0.0
    for i, height in enumerate(logs):
        if (height - logs[extreme]) * direction > 0:
            extreme = i
        elif abs(height - logs[extreme]) > _LEAST_CHANGE:
            turns += [extreme] * bool(direction)
            direction, extreme = np.sign(height - logs[extreme]), i
    return turns + [extreme] * bool(direction)


def _shape_of(logs: HostArray, top: float, names: dict[str, str]) -> tuple[str, float]:
    """Return the name of a curve's shape, and a score of how well it shows in a figure of the height `top`."""
    turns = _turning_points(logs := logs[np.isfinite(logs)])
    signs = "".join("+" if step > 0 else "-" for step in np.diff(logs[turns]))
    name = names.get(signs) or "-".join("increasing" if sign == "+" else "decreasing" for sign in signs)
    heights = np.exp(np.minimum(logs - np.log(top), 0.0))
    # The smallest rise or fall decides, by its height and its length. Beyond a third of the figure, more is no better.
    tallness, length = (
        np.min(np.abs(np.diff(x)), initial=1 / 3) for x in (heights[turns], np.divide(turns, _POINTS))
    )
    return name, tallness * length * np.mean(heights < 1) ** 2 * min(heights.max(), 1 / 3) * len(logs)


@in_float64
def telling_values(family: Family) -> Curves:
    """Return up to six sets of values that show the family's shapes. Raise a `ValueError` if none gives a distribution."""
    law, tried, (low, high) = family.as_model().law, _candidates(family), family.support

    def evaluated(function: str, t: HostArray) -> HostArray:
        return evaluate_on_host(
            law, function, t, family.fixed | dict(zip(family.parameters, tried.T[..., None], strict=True))
        )

    typical = evaluated("quantile", np.array(_TYPICAL_SHARE))[:, 0] - low
    if not (is_valid := (typical > 0) & (typical < np.inf)).any():
        raise ValueError(
            f"No round values of the parameters of {family.name} give a distribution with a finite median."
        )
    for unit in [(high - low) / 2] if high < np.inf else [1.0, np.median(typical[is_valid])]:
        is_alike = (typical > _ALIKE[0] * unit) & (typical < _ALIKE[1] * unit)
        if is_alike.sum() >= min(_LEAST_ALIKE, is_valid.sum() / 3):
            break
    tried = tried[is_alike if is_alike.any() else is_valid][:_CLASSIFIED]
    times = np.linspace(low, high if high < np.inf else low + _WINDOW * unit, _POINTS + 2)[1:-1]
    logpdf, logsf = evaluated("logpdf", times), evaluated("logsf", times)
    logpdf = np.where(logsf > _LEAST_LOG_SURVIVAL, logpdf, np.nan)
    usable = np.flatnonzero(np.isfinite(logpdf).any(axis=1))
    hazards = {i: _shape_of(logpdf[i] - logsf[i], 3 / unit, _HAZARDS) for i in usable}
    densities = {i: _shape_of(logpdf[i], 1.5 / unit, _DENSITIES) for i in usable}

    def values_of(i: int) -> dict[str, float]:
        return dict(zip(family.parameters, tried[i].tolist(), strict=True))

    chosen: list[int] = []

    def take_first_valid(order: list[int]) -> None:
        valid = (i for i in order if i not in chosen and not flaw_at(law, family.fixed | values_of(i)))
        chosen.extend(itertools.islice(valid, int(len(chosen) < _MOST)))

    def distance_from_chosen(i: int) -> float:
        gaps = np.nanmean(np.abs(np.exp(logsf[chosen]) - np.exp(logsf[i])), axis=1)
        return np.min(gaps, initial=1.0) * hazards[i][1] * densities[i][1]

    for shapes, names in ((hazards, _HAZARDS), (densities, _DENSITIES)):
        ranked = sorted(usable, key=lambda i, shapes=shapes: -shapes[i][1] * densities[i][1] ** 0.3)  # type: ignore[misc]
        for name in dict.fromkeys(
            [
                *filter(lambda x: x not in ("constant", "flat"), names.values()),
                *(shapes[i][0] for i in ranked),
            ]
        ):
            if name not in [shapes[i][0] for i in chosen]:
                take_first_valid([i for i in ranked if shapes[i][0] == name])
    for _ in range(_FEWEST - len(chosen)):
        take_first_valid(sorted(usable, key=distance_from_chosen, reverse=True))
    if not chosen:
        raise ValueError(f"No round values of the parameters of {family.name} give a valid distribution.")
    return Curves(
        list(map(values_of, chosen)), *([shapes[i][0] for i in chosen] for shapes in (hazards, densities))
    )
