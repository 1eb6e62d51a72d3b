"""Draw a fit and its data on Weibull probability paper.

The paper plots log(-log S(t)) against log t. For a Weibull distribution this is

    log(-log S(t)) = shape (log t - log scale),

a straight line whose slope is the shape. Any other family appears as a curve, which the points should follow.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxlife.classical.result import Fit
from jaxlife.lifetimes.targets import describe_condition
from jaxlife.numerics.arrays import HostArray
from jaxlife.plots import style
from jaxlife.plots.data import last_time
from jaxlife.plots.fits import band_of, legend_of, plotting_positions
from jaxlife.plots.strata import Stratum, conditions_in, strata
from jaxlife.plots.window import Window

# The shares failed that are labelled on the vertical axis.
_MARKS = np.array([1e-4, 0.001, 0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99, 0.9999])
_MOST_BANDS = 3  # more would hide each other
_MARGIN = 1.2  # the factor by which the time axis extends beyond the times on each side
# The time axis also covers these quantiles at each further condition, which has no data of its own.
_SHOWN_AT_USE = np.array([0.01, 0.5])


def _height(survival: HostArray) -> HostArray:
    """Return the position of a survival probability on the paper's vertical axis."""
    with np.errstate(divide="ignore"):
        return np.log(-np.log(survival))


def _points(fit: Fit, stratum: Stratum) -> tuple[HostArray, HostArray]:
    """Return the times and the heights of one stratum's points.

    Under truncation the heights depend on the fit, through its shares failed by the first entry and the last horizon.
    """
    times, failed = plotting_positions(stratum.data)
    survival = 1 - Window.of(stratum.data, stratum.distribution(fit).cdf).of_all(failed)
    return times[times > 0], _height(survival[times > 0])


def _line(
    ax: Axes, fit: Fit, where: Stratum, grid: HostArray, level: float | None, line: dict[str, Any]
) -> None:
    """Draw one stratum's fitted curve, with a band unless `level` is None."""
    if level is None:
        ax.plot(grid, _height(where.distribution(fit).sf(grid)), **line)
        return
    curve, low, high = _height(band_of(fit, "sf", grid, level, where.at, where.of).T)
    ax.plot(grid, curve, **line)
    if np.isfinite(low).any():
        ax.fill_between(grid, low, high, **style.band(line["color"]))


def _span(fit: Fit, groups: list[Stratum], failures: list[HostArray], uses: list[Stratum]) -> HostArray:
    """Return a grid of times that covers the data of all the `groups`, and the lives at the conditions in `uses`."""
    at_use = [use.distribution(fit).quantile(_SHOWN_AT_USE) for use in uses]
    ends = np.concatenate([*failures, [last_time(each.data) for each in groups], *at_use])
    ends = ends[np.isfinite(ends) & (ends > 0)]
    return np.geomspace(ends.min() / _MARGIN, ends.max() * _MARGIN, 100)


def probability_paper(
    fit: Fit, *, level: float = 0.95, at: Mapping[str, Any] | Sequence[Any] = (), ax: Axes | None = None
) -> Axes:
    """Draw a fit of any family, with its band and its data, on Weibull probability paper.

    A Weibull distribution is a straight line on this paper. Each stress level, sample or cause has its own points and
    line, and a band too if there are at most three.

    Args:
        fit: The result of `jaxlife.fit`.
        level: The confidence level of the pointwise band.
        at: For a regression: a dict of covariates, such as the condition of use, or a list of such dicts. Each gets
            a line with a band, and the tested conditions then get no bands.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Example:
        >>> import jaxlife as jl
        >>> fit = jl.fit(jl.families.weibull, jl.datasets.ball_bearings())
        >>> ax = jl.plots.probability_paper(fit)
    """
    conditions = conditions_in(at)
    groups, uses = strata(fit), [Stratum(describe_condition(each), fit.data, each) for each in conditions]
    is_single = len(groups) == 1 and not uses
    points = [
        _points(fit, each) if each.has_failure or is_single else (np.empty(0), np.empty(0)) for each in groups
    ]
    grid, ax = (
        _span(fit, groups, [times for times, _ in points], uses),
        style.axes(ax, "Time", "Share failed"),
    )
    had_band = bool(ax.collections)
    for each, (times, heights), line in zip(groups, points, style.lines(markers=True), strict=False):
        marker = line.pop("marker")
        if is_single:
            _line(ax, fit, each, grid, level, line | {"label": legend_of(fit)})
            style.dots(ax, times, heights, label=style.plain(each.label))
        else:
            key: dict[str, Any] = {"marker": marker if len(times) else "", "markerfacecolor": "white"}
            ax.plot([], [], label=style.plain(each.label), **key, **line)
            _line(ax, fit, each, grid, level if len(groups) <= _MOST_BANDS and not uses else None, line)
            style.dots(ax, times, heights, marker=marker, color=line["color"])
    for use, line in zip(uses, style.lines(), strict=False):
        bold = {"color": style.DATA, "linewidth": 2.2, "label": style.plain(use.label)}
        _line(ax, fit, use, grid, level, line | bold)
    if ax.collections and not had_band:
        ax.collections[-1].set_label(f"{level:.0%} band")  # one entry for all, after those of the lines
    style.log_axis(ax, "x", grid[0], grid[-1])
    ax.set_yticks(_height(1 - _MARKS), [f"{100 * mark:g}%" for mark in _MARKS])
    if len(heights := np.concatenate([heights for _, heights in points])):
        ax.set_ylim(heights.min() - 1, heights.max() + 0.7)
    ax.grid(color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)
    return style.legend(ax, is_above=not is_single)
