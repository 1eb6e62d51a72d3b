"""Figures of the data alone, without a fitted model.

All are drawn from the nonparametric estimate of the survival function, Kaplan and Meier's or Turnbull's, so that they
allow for censoring and truncation. The figures of fits use `draw_bars` and `draw_steps` to show the data under their
curves.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxlife.classical.nonparametric import (
    has_product_limit,
    kaplan_meier,
    quartiles,
    scaled_ttt,
    survival_steps,
)
from jaxlife.core.status import DataError
from jaxlife.lifetimes.data import Data, as_data, has_horizon, is_complete, is_right_censored, window_of
from jaxlife.numerics.arrays import HostArray
from jaxlife.plots import style
from jaxlife.plots.window import WHOLE, Window

_MOST_OWN_BINS = 30  # grouped data with no more intervals than this use those as their bins
_FEWEST_BINS, _MOST_BINS = 4, 40  # otherwise the number is the square root of the failures, within these
_WHISKER = 1.5  # the furthest that a whisker reaches, in lengths of the box (Tukey's rule)
_BOX_BOTTOM, _BOX_TOP = 0.8, 1.2  # the whiskers are drawn at height 1
_LEAST_SURVIVAL = 1e-9  # a smaller survival is 0 but for rounding or Turnbull's iterations
_MOST_TICKS = 200  # marks at censored times; more would merge into a bar


def last_time(data: Data) -> float:
    """Return the latest finite time in the data, whether of a failure or of censoring."""
    return float(np.where(np.isfinite(data.upper), data.upper, data.lower)[data.count > 0].max())


def failure_steps(data: Data) -> tuple[HostArray, HostArray, HostArray]:
    """Return the ends of the intervals over which the estimated survival falls, and its value after each.

    This is `survival_steps` for a figure that needs a failure, so it raises a `DataError` if there is none.
    """
    steps = survival_steps(data)
    if len(steps[0]) == 0:
        raise DataError("This figure needs at least one failure.")
    return steps


def histogram(data: Any, *, bins: Any = None, ax: Axes | None = None) -> Axes:
    """Draw a histogram of the lifetimes on the scale of a density.

    Its area is the estimated share of the units that has failed, which is below 1 if the longest times are censored.

    Args:
        data: A `Data`, or a sequence of exact times.
        bins: A number of bins or their edges, as in NumPy.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Example:
        >>> import jaxlife as jl
        >>> ax = jl.plots.histogram(jl.datasets.ball_bearings())
    """
    return draw_bars(ax, as_data(data), bins)


def draw_bars(ax: Axes | None, data: Data, bins: Any = None, window: Window = WHOLE) -> Axes:
    """Draw the histogram of the data, scaled by the share of all units that fail in `window`, and return the axes.

    The probability that the estimate gives to an interval is spread evenly over that interval.
    """
    lower, upper, survival = failure_steps(data)
    mass, is_point = -np.diff(survival, prepend=1.0) * window.inside, lower == upper
    if bins is None and not is_point.any() and len(lower) <= _MOST_OWN_BINS:
        bins = np.union1d(lower, upper)
    usual = int(np.clip(np.sqrt(data.n - data.kinds["right"]), _FEWEST_BINS, _MOST_BINS))
    edges = np.histogram_bin_edges(np.append(lower, upper), usual if bins is None else bins)
    share = np.histogram(lower[is_point], edges, weights=mass[is_point])[0]
    spread = np.clip((edges[:, None] - lower[~is_point]) / (upper - lower)[~is_point], 0, 1)
    share = share + np.diff(spread @ mass[~is_point])
    ax = style.axes(ax, "Time", "Density")
    label = (
        "Data"
        if is_complete(data)
        else f"Data, allowing\nfor {'truncation' if has_horizon(data) else 'censoring'}"
    )
    ax.bar(
        edges[:-1],
        share / np.diff(edges),
        np.diff(edges),
        align="edge",
        label=label,
        **style.BARS,
    )
    return ax


def box(data: Any, *, ax: Axes | None = None) -> Axes:
    """Draw a box plot of the lifetimes.

    Under censoring the quartiles come from the estimated survival. If that never falls to the upper quartile, the box
    is left open at the last time.

    Args:
        data: A `Data`, or a sequence of exact times.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Example:
        >>> import jaxlife as jl
        >>> ax = jl.plots.box(jl.datasets.ball_bearings())
    """
    data = as_data(data)
    lower, upper, survival = failure_steps(data)
    times, end = (lower + upper) / 2, last_time(data)
    first, median, third = quartiles(data)
    ax = style.axes(ax, "Time")
    if np.isnan(first):
        ax.text(
            0.5, 0.7, "Under a quarter have failed: no quartile is known", ha="center", transform=ax.transAxes
        )
        style.dots(ax, times, np.ones(len(times)))
    else:
        top = end if np.isnan(third) else third
        reach = _WHISKER * (top - first)
        inside = (times >= first - reach) & (times <= top + reach)
        ax.fill_between([first, top], _BOX_BOTTOM, _BOX_TOP, **style.band())
        ax.vlines([first, median, third], _BOX_BOTTOM, _BOX_TOP, color="black", linewidth=[1, 2.5, 1])
        ax.hlines(
            [_BOX_BOTTOM, _BOX_TOP, 1, 1],
            [first, first, times[inside].min(initial=first), top],
            [top, top, first, times[inside].max(initial=top)],
            color="black",
            linewidth=1,
        )
        style.dots(ax, times[~inside], np.ones(np.sum(~inside)))
    if survival[-1] > _LEAST_SURVIVAL:
        ax.plot(end, 1, ">", color="black", label=f"{survival[-1]:.0%} last longer")
        style.legend(ax)
    ax.set(yticks=[], ylim=(0.4, 1.6))
    ax.spines["left"].set_visible(False)
    return ax


def ttt(data: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the scaled total time on test (TTT), which shows the shape of the hazard.

    The curve lies above the diagonal for a rising hazard, and below it for a falling one.

    Args:
        data: A `Data`, or a sequence of exact times.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Example:
        >>> import jaxlife as jl
        >>> ax = jl.plots.ttt(jl.datasets.aarset())
    """
    points = scaled_ttt(data)
    ax = style.axes(ax, "Share of the failures", "Scaled total time on test")
    style.diagonal(ax, 0, 1, label="Constant hazard")
    ax.plot(points["failed"], points["ttt"], label="Data", **next(style.lines()))
    return style.legend(ax)


def draw_steps(
    ax: Axes, data: Data, as_cdf: bool = False, window: Window = WHOLE, colour: str | None = None
) -> None:
    """Draw the nonparametric estimate of the survival, or of the cdf, rescaled from `window` to all units.

    Turnbull's estimate is not determined within its intervals, so it is drawn straight across them. With a `colour`, it
    belongs to a fitted curve, and has no entry in the legend.
    """
    lower, upper, survival = survival_steps(data)
    kept, level = style.thinned(len(lower)), 1 - window.of_all(1 - np.append(1.0, survival))
    x = np.concatenate(
        [[window_of(data)[0]], np.column_stack([lower, upper])[kept].ravel(), [last_time(data)]]
    )
    y = np.concatenate([level[:1], np.column_stack([level[:-1], level[1:]])[kept].ravel(), level[-1:]])
    label = "Data" if is_complete(data) else "Kaplan-Meier" if has_product_limit(data) else "Turnbull"
    ax.plot(
        x, 1 - y if as_cdf else y, color=colour or style.DATA, linewidth=1, label=None if colour else label
    )
    if is_right_censored(data):
        censored = np.unique(data.lower[(data.upper == np.inf) & (data.count > 0)])
        censored = censored[style.thinned(len(censored), _MOST_TICKS)]
        height = level[np.searchsorted(upper, censored, "right")]
        ax.plot(censored, 1 - height if as_cdf else height, "|", color=colour or style.DATA, markersize=6)


def _draw_with_band(
    ax: Axes, data: Data, level: float, name: str = "", line: dict[str, Any] | None = None
) -> None:
    """Draw the estimated survival and its band. One of several samples has a `name`, and the style of its `line`."""
    colour, first = line["color"] if line else None, len(ax.lines)
    draw_steps(ax, data, colour=colour)
    if line:
        ax.lines[first].set(label=style.plain(name), **line)
    if has_product_limit(data) and len(estimate := kaplan_meier(data, level=level)):
        kept = estimate.iloc[style.thinned(len(estimate))]
        low, high = (np.append(kept[end], kept[end].iloc[-1]) for end in ("low", "high"))
        band = style.band(colour) if colour else style.band() | {"label": f"{level:.0%} band"}
        ax.fill_between(np.append(kept["time"], last_time(data)), low, high, step="post", **band)


def nonparametric(data: Any, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """Draw the Kaplan-Meier estimate of the survival, with its pointwise band and ticks at the censored times.

    Data that have no such estimate, such as interval-censored data, get Turnbull's estimate without a band.

    Args:
        data: A `Data`, or a sequence of exact times. For a curve for each of several groups, such as the arms of a
            trial, give a dict of those by the groups' names.
        level: The confidence level of the pointwise band.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Example:
        >>> import jaxlife as jl
        >>> ax = jl.plots.nonparametric(jl.datasets.generator_fans())
        >>> ax = jl.plots.nonparametric(jl.datasets.carbon_fibres_by_length())
    """
    is_grouped = isinstance(data, Mapping) and len(data) > 0
    samples = {str(name): as_data(own) for name, own in data.items()} if is_grouped else {"": as_data(data)}
    ax = style.axes(ax, "Time", "Survival")
    if (horizons := {window_of(own)[1] for own in samples.values()}) != {np.inf}:
        by = f"{horizons.pop():.4g}" if len(horizons) == 1 else "the group's horizon"
        ax.set_ylabel(f"Survival, given failure by {by}")
    for (name, own), line in zip(samples.items(), style.lines(), strict=False):
        _draw_with_band(ax, own, level, name, line if is_grouped else None)
    ax.set_ylim(0, 1.02)
    return style.legend(ax)
