"""Figures of a fitted model: its curves over the data, P-P and Q-Q plots, and its likelihood.

The data appear as their Kaplan-Meier or Turnbull estimate, so the figures allow for censoring. Truncated data describe
only the units that fail within a window of ages, so a `Window` converts between them and the fit.
"""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxlife.bayes.result import Posterior
from jaxlife.classical.result import Fit
from jaxlife.core.status import Status, check_choice
from jaxlife.core.targets import TargetLike, as_target
from jaxlife.lifetimes.data import Data, is_sequence, pooled
from jaxlife.lifetimes.model.censored_family import single_family
from jaxlife.lifetimes.model.lifetime_model import member_of
from jaxlife.numerics.arrays import HostArray, in_float64
from jaxlife.numerics.transforms import Box
from jaxlife.plots import style
from jaxlife.plots.data import draw_bars, draw_steps, failure_steps, last_time
from jaxlife.plots.families import limit_height
from jaxlife.plots.window import Window

# The axis of a profile, or of a contour plot, is logarithmic if the ratio of its ends exceeds this.
_WIDE_PROFILE, _WIDE_CONTOUR = 100, 30
# Each axis of the contours' grid has this many points, and spans the profile interval at this level.
_CONTOUR_POINTS, _CONTOUR_LEVEL = 41, 0.999
# Where that interval has no end, the grid reaches this far from the estimate on the unconstrained scale.
_OPEN_END = 2.0
_DEEPEST_FALL = 1e3  # a cap on the fall of the log-likelihood, so that -inf does not spoil the contours


def data_of(result: Fit | Posterior) -> Data:
    """Return the data of a fit or a posterior. Raise an error unless its model is a single family of lifetimes."""
    single_family((result.solution if isinstance(result, Fit) else result.engine).model, "This figure")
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


def fitted(
    results: Fit | Posterior | Sequence[Fit | Posterior],
    function: str = "sf",
    *,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Draw the "pdf", "cdf", "sf" or "hazard" of one or more fits or posteriors over their data.

    The first result supplies the data, and gets a pointwise band at `level`. A hazard is drawn without an estimate from
    the data. Truncated data are scaled to the share of all units that, by the first result, fail within their window of
    observation.
    """
    check_choice("function", function, style.FUNCTIONS)
    results = list(results) if isinstance(results, Sequence) else [results]
    data, (low, high) = data_of(results[0]), results[0].family.support
    ax = style.axes(ax)
    window = Window.of(data, lambda t: 1 - band_of(results[0], "sf", np.array([t]), level)[0, 0])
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


def pp(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Draw a P-P plot, of the fitted against the observed share failed. A good fit follows the diagonal."""
    times, failed = plotting_positions(data_of(fit))
    ax = style.axes(ax, "Observed share failed", f"Fitted by {fit.family.name}")
    share = Window.of(fit.data, fit.distribution.cdf).of_seen(fit.distribution.cdf(times))
    style.diagonal(ax, 0, min(1, 1.1 * np.max([failed, share], initial=0.01)))
    style.dots(ax, failed, share)
    return ax


def qq(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Draw a Q-Q plot, of the observed failure times against the fitted quantiles. A good fit follows the diagonal."""
    times, failed = plotting_positions(data_of(fit))
    expected = fit.distribution.quantile(Window.of(fit.data, fit.distribution.cdf).of_all(failed))
    # A quantile is infinite if its share exceeds that of the units that ever fail, as in a cure model.
    times, expected = times[expected < np.inf], expected[expected < np.inf]
    ax = style.axes(ax, f"Quantile of {fit.family.name}", "Observed time")
    if len(times):
        style.diagonal(ax, np.min([times, expected]), np.max([times, expected]))
    style.dots(ax, expected, times)
    return ax


@in_float64
def profile(fit: Fit, target: TargetLike, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """Draw the profile log-likelihood of a parameter or another target.

    The curve crosses the horizontal line at the ends of the profile interval at `level`.
    """
    curve = fit.profile(target, level=1 - (1 - level) / 10)
    quantity = as_target(fit.solution.model, target)
    ax, score = (
        style.axes(ax, quantity.label, "Profile log-likelihood"),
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

    `first` and `second` name them, and are by default the model's first two. Any others are maximised out.
    """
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
    ax = style.axes(ax, *(names[i] for i in pair))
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
