"""Figures of a fitted model: its curves over the data, P-P and Q-Q plots, and its likelihood.

The data appear as their Kaplan-Meier or Turnbull estimate, so the figures allow for censoring. Truncated data describe
only the units that fail within a window of ages, so a `Window` converts between them and the fit.
"""

import itertools
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxlife.bayes.result import Posterior
from jaxlife.classical.result import Fit
from jaxlife.core.notation import label_with_symbols
from jaxlife.core.status import DataError, Status, check_choice
from jaxlife.core.targets import TargetLike, as_target
from jaxlife.lifetimes.data import Data, is_sequence, pooled, times_of
from jaxlife.lifetimes.model.censored_family import CensoredFamily, single_family
from jaxlife.lifetimes.model.lifetime_model import member_of
from jaxlife.lifetimes.targets import describe_condition
from jaxlife.numerics.arrays import HostArray, in_float64
from jaxlife.numerics.transforms import Box
from jaxlife.plots import style
from jaxlife.plots.data import draw_bars, draw_steps, failure_steps, last_time
from jaxlife.plots.families import limit_height
from jaxlife.plots.strata import Stratum, conditions_in, model_of, strata, units_at
from jaxlife.plots.window import Window

# The axis of a profile, or of a contour plot, is logarithmic if the ratio of its ends exceeds this.
_WIDE_PROFILE, _WIDE_CONTOUR = 100, 30
# Each axis of the contours' grid has this many points, and spans the profile interval at this level.
_CONTOUR_POINTS, _CONTOUR_LEVEL = 41, 0.999
# Where that interval has no end, the grid reaches this far from the estimate on the unconstrained scale.
_OPEN_END = 2.0
_MOST_BANDS = 3  # more would hide each other
_LONG_NAME = 24  # a family's name of so many characters does not fit along an axis
_DEEPEST_FALL = 1e3  # a cap on the fall of the log-likelihood, so that -inf does not spoil the contours


def data_of(result: Fit | Posterior) -> Data:
    """Return the data of a fit or a posterior. Raise an error unless its model is a single family of lifetimes."""
    single_family(model_of(result), "This figure")
    return result.data


def legend_of(result: Fit | Posterior) -> str:
    """Return the result's label in a legend: the name of its family, with its status unless that is "ok"."""
    name = result.family.name + ("" if result.status == Status.OK else f" ({result.status})")
    return style.plain(textwrap.fill(name.replace("_", " "), 20))


def band_of(
    result: Fit | Posterior, function: str, times: HostArray, level: float, at: Any = None, of: Any = None
) -> HostArray:
    """Return the estimate of "sf", "hazard" or "pdf" with its pointwise interval, in the shape (times, 3).

    The columns are the estimate, low and high. If an end of the support depends on the parameters, the delta method
    does not hold between that end and the data, so a fit's interval is NaN beyond the data on that side.
    """
    band = result.band(function, times, level=level, at=at, of=of)[["estimate", "low", "high"]].to_numpy(
        copy=True
    )
    if isinstance(result, Fit) and (ends := member_of(result.solution.model, "A band", at, of).law.ends):
        data = pooled(result.data.values()) if isinstance(result.data, dict) else result.data
        is_outside = ends.moves[0] & (times < data.upper.min()) | ends.moves[1] & (times > data.lower.max())
        band[is_outside, 1:] = np.nan
    return band


def _groups_of(result: Fit | Posterior, at: Any) -> list[tuple[Stratum, bool]]:
    """Return the groups whose curves are drawn, each with whether its data are its own."""
    if at is None:
        return [(each, True) for each in strata(result)]
    groups = []
    for condition in conditions_in(at):
        member_of(model_of(result), "This figure", condition)
        needed = {name: condition[name] for name in result.family.needed}
        rows = units_at(result.data, needed)
        own = times_of(result.data, rows) if rows.any() else result.data
        groups.append((Stratum(describe_condition(needed), own, needed), bool(rows.any() and not rows.all())))
    if not groups:
        raise DataError("at= is empty. Give at least one condition.")
    return groups


def _fitted_by_group(results: list[Fit | Posterior], function: str, level: float, at: Any, ax: Axes) -> Axes:
    """Draw a curve for each group and result. A group has a colour, and each of several results a style of line."""
    groups, curves = _groups_of(results[0], at), []
    times = np.linspace(0, 1.05 * max(last_time(each.data) for each, _ in groups), 152)[1:]
    for (group, has_data), colour, own in zip(
        groups, itertools.cycle(style.COLOURS), style.lines(), strict=False
    ):
        for result, line in zip(results, style.lines() if len(results) > 1 else [own], strict=False):
            band = band_of(result, function.replace("cdf", "sf"), times, level, group.at, group.of)
            band, is_first = 1 - band if function == "cdf" else band, result is results[0]
            label = style.plain(group.label) if is_first else None
            line.update(color=colour)
            ax.plot(times, band[:, 0], label=label, **line)
            curves.append(band[:, 0])
            if is_first and len(groups) <= _MOST_BANDS and np.isfinite(band[:, 1]).any():
                ax.fill_between(times, band[:, 1], band[:, 2], **style.band(colour))
        if has_data and function in ("sf", "cdf"):
            draw_steps(ax, group.data, function == "cdf", _window_of(results[0], group), colour)
    if len(results) > 1:
        for result, line in zip(results, style.lines(), strict=False):
            line.update(color=style.DATA)
            ax.plot([], [], label=legend_of(result), **line)
    if ax.collections:
        ax.fill_between([], [], label=f"{level:.0%} band", **style.band(style.DATA))
    if function in ("pdf", "hazard"):
        limit_height(ax, curves)
    return style.legend(style.axes(ax, "Time", style.FUNCTIONS[function]), is_above=True)


def _window_of(result: Fit | Posterior, group: Stratum) -> Window:
    return Window.of(
        group.data, lambda t: 1 - band_of(result, "sf", np.array([t]), 0.5, group.at, group.of)[0, 0]
    )


def fitted(
    results: Fit | Posterior | Sequence[Fit | Posterior],
    function: str = "sf",
    *,
    level: float = 0.95,
    at: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a fitted curve of one or more fits or posteriors, over an estimate from the data alone.

    The first result supplies the data, and gets a pointwise band. A hazard is drawn without an estimate from the data.
    For truncated data, that estimate is scaled to the share of all units that fail within the window of observation,
    according to the first result.

    A regression, several samples or competing risks get a curve for each group, beside that group's Kaplan-Meier or
    Turnbull estimate.

    Args:
        results: A fit or a posterior, or a list of them.
        function: "pdf", "cdf", "sf" or "hazard".
        level: The confidence level of the pointwise band.
        at: For a regression: the conditions to draw, as a list of dicts or a frame. The Kaplan-Meier estimate beside
            each uses all units with the same levels of the factors, and ignores their continuous covariates.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Example:
        >>> import jaxlife as jl
        >>> fit = jl.fit(jl.families.weibull, jl.datasets.ball_bearings())
        >>> ax = jl.plots.fitted(fit, "sf")
    """
    check_choice("function", function, style.FUNCTIONS)
    results = list(results) if isinstance(results, Sequence) else [results]
    if at is not None or not isinstance(model_of(results[0]), CensoredFamily):
        return _fitted_by_group(results, function, level, at, style.axes(ax))
    data, (low, high) = data_of(results[0]), results[0].family.support
    ax = style.axes(ax)
    window = _window_of(results[0], Stratum("Data", data))
    if is_sequence(data):
        ax.plot(data.upper, np.zeros(len(data)), "|", color=style.DATA, label="Records")
    elif function == "pdf":
        draw_bars(ax, data, window=window)
    elif function != "hazard":
        draw_steps(ax, data, function == "cdf", window)
    times, curves = np.linspace(low, min(1.05 * last_time(data), high), 152)[1:-1], []
    for result, line in zip(results, style.lines(), strict=False):
        band = band_of(result, function.replace("cdf", "sf"), times, level)
        band = 1 - band if function == "cdf" else band
        ax.plot(times, band[:, 0], label=legend_of(result), **line)
        curves.append(band[:, 0])
        if result is results[0] and np.isfinite(band[:, 1]).any():
            ax.fill_between(times, band[:, 1], band[:, 2], label=f"{level:.0%} band", **style.band())
            curves.append(band[:, 2])
    if function in ("pdf", "hazard"):
        limit_height(
            ax, [*curves, *(np.full(50, bar.get_height()) for bars in ax.containers for bar in bars)]
        )
    return style.legend(style.axes(ax, "Time", style.FUNCTIONS[function]), is_above=function == "pdf")


def plotting_positions(data: Data) -> tuple[HostArray, HostArray]:
    """Return the failure times, and the nonparametric estimate of the share that has failed by each.

    At an exact time the share is the middle of the estimate's jump. For an interval, both are taken at its upper end. A
    point whose share is 1 is left out.
    """
    lower, upper, survival = failure_steps(data)
    failed = 1 - np.where(lower == upper, (survival + np.append(1.0, survival[:-1])) / 2, survival)
    return upper[failed < 1], failed[failed < 1]


def _against_diagonal(ax: Axes, fits: list[Fit], points: list[tuple[HostArray, HostArray]]) -> Axes:
    """Draw the points of each fit, with a marker and an entry in the legend for each if there are several."""
    if len(fits) == 1:
        style.dots(ax, *points[0])
        return ax
    for fit, (x, y), line in zip(fits, points, style.lines(markers=True), strict=False):
        style.dots(ax, x, y, marker=line["marker"], color=line["color"], label=legend_of(fit))
    return style.legend(ax)


def pp(fit: Fit | Sequence[Fit], *, ax: Axes | None = None) -> Axes:
    """Draw a P-P plot of one fit or several: the fitted against the observed share failed.

    A good fit follows the diagonal.

    Args:
        fit: A fit, or a list of fits to the same data.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Example:
        >>> import jaxlife as jl
        >>> fit = jl.fit(jl.families.weibull, jl.datasets.ball_bearings())
        >>> ax = jl.plots.pp(fit)
    """
    fits, points = list(fit) if isinstance(fit, Sequence) else [fit], []
    for each in fits:
        times, failed = plotting_positions(data_of(each))
        points.append(
            (failed, Window.of(each.data, each.distribution.cdf).of_seen(each.distribution.cdf(times)))
        )
    fitted_by = (
        f"Fitted by {fits[0].family.name}"
        if len(fits) == 1 and len(fits[0].family.name) < _LONG_NAME
        else "Fitted share failed"
    )
    ax = style.axes(ax, "Observed share failed", fitted_by)
    style.diagonal(ax, 0, min(1, 1.1 * np.concatenate(points, axis=1).max(initial=0.01)))
    return _against_diagonal(ax, fits, points)


def qq(fit: Fit | Sequence[Fit], *, ax: Axes | None = None) -> Axes:
    """Draw a Q-Q plot of one fit or several: the observed failure times against the fitted quantiles.

    A good fit follows the diagonal.

    Args:
        fit: A fit, or a list of fits to the same data.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Example:
        >>> import jaxlife as jl
        >>> fit = jl.fit(jl.families.weibull, jl.datasets.ball_bearings())
        >>> ax = jl.plots.qq(fit)
    """
    fits, points = list(fit) if isinstance(fit, Sequence) else [fit], []
    for each in fits:
        times, failed = plotting_positions(data_of(each))
        expected = each.distribution.quantile(Window.of(each.data, each.distribution.cdf).of_all(failed))
        # A quantile is infinite if its share exceeds that of the units that ever fail, as in a cure model.
        points.append((expected[expected < np.inf], times[expected < np.inf]))
    ax = style.axes(
        ax, f"Quantile of {fits[0].family.name}" if len(fits) == 1 else "Fitted quantile", "Observed time"
    )
    every: HostArray = np.concatenate(points, axis=1)
    if every.size:
        style.diagonal(ax, every.min(), every.max())
    return _against_diagonal(ax, fits, points)


@in_float64
def profile(fit: Fit, target: TargetLike, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """Draw the profile log-likelihood of a parameter or another target.

    The curve crosses the horizontal line at the ends of the profile interval at `level`.

    Args:
        fit: The result of `jaxlife.fit`.
        target: A parameter's name, an object such as `Quantile(0.1)`, or a JAX function of the dict of parameters.
        level: The confidence level of the interval.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Example:
        >>> import jaxlife as jl
        >>> fit = jl.fit(jl.families.weibull, jl.datasets.ball_bearings())
        >>> ax = jl.plots.profile(fit, "shape")
    """
    curve = fit.profile(target, level=1 - (1 - level) / 10)
    quantity = as_target(fit.solution.model, target)
    ax, score = (
        style.axes(ax, label_with_symbols(quantity.label), "Profile log-likelihood"),
        fit.solution.profile(quantity).scores(level)[0],
    )
    ax.plot(curve["value"], curve["loglik"], **next(style.lines()))
    ax.axhline(fit.loglik - score**2 / 2, color=style.DATA, linestyle=":", label=f"{level:.0%} limit")
    if curve["value"].min() > 0 and curve["value"].max() > _WIDE_PROFILE * curve["value"].min():
        ax.set_xscale("log")
    ax.ticklabel_format(axis="y", useOffset=False)
    return style.legend(ax)


@in_float64
def contours(
    fit: Fit, first: str | None = None, second: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw the 50%, 90% and 99% joint likelihood-ratio regions for two parameters.

    The likelihood is maximised over any other parameters.

    Args:
        fit: The result of `jaxlife.fit`.
        first, second: The names of the parameters. By default they are the model's first two.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Example:
        >>> import jaxlife as jl
        >>> fit = jl.fit(jl.families.weibull, jl.datasets.ball_bearings())
        >>> ax = jl.plots.contours(fit)
    """
    if fit.sandwich is not None:
        fit.sandwich.check("A likelihood-ratio region")
    names = fit.family.parameters
    if len(names) == 1 or fit.method != "mle":
        raise ValueError("Contours need a maximum likelihood fit with at least two parameters.")
    pair = [
        names.index(as_target(fit.solution.model, name).label)
        for name in (first or names[0], second or names[1])
    ]
    mixed, size = fit.solution.model.box, _CONTOUR_POINTS
    box, centre = Box(mixed.sides), mixed.combinations @ fit.solution.point
    spans = []
    for i in pair:
        ends = (
            box.sides[i].unconstrained(
                np.array(fit.interval(names[i], level=_CONTOUR_LEVEL, method="profile"))
            )
            if fit.status == Status.OK
            else np.full(2, np.nan)
        )
        low, high = np.where(np.isfinite(ends), ends, centre[i] + np.array([-_OPEN_END, _OPEN_END]))
        spans.append(np.linspace(low, high, size))
    values = fit.solution.surface(pair, np.stack(np.meshgrid(*spans), axis=-1).reshape(-1, 2))
    ax = style.axes(ax, *(label_with_symbols(names[i]) for i in pair))
    x, y = (box.sides[i].natural(span) for i, span in zip(pair, spans, strict=True))
    # The fall of the log-likelihood is half a chi-square with 2 degrees of freedom, whose quantile is -log(1 - p).
    levels = {-np.log1p(-share): f"{share:.0%}" for share in (0.5, 0.9, 0.99)}
    fall = np.minimum(values.max() - values, _DEEPEST_FALL).reshape(size, size)
    ax.clabel(
        ax.contour(x, y, fall, list(levels), colors=style.COLOURS[0], linewidths=1),
        fmt=lambda value: levels[value],
        fontsize="small",
    )
    ax.plot(*box.natural(centre)[pair], "+", color="black", markersize=9)
    ax.set(
        **{
            f"{name}scale": "log"
            for name, grid in (("x", x), ("y", y))
            if 0 < _WIDE_CONTOUR * grid[0] < grid[-1]
        }
    )
    return ax
