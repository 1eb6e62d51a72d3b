"""Draw the shapes that a family can take.

`shapes` gives the usual figure of a paper that introduces a family: its density or hazard at several values of the
parameters. It needs no data.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from jaxlife.core.notation import with_symbols
from jaxlife.core.parametric import model_of
from jaxlife.core.status import check_choice
from jaxlife.lifetimes.distribution import Distribution
from jaxlife.lifetimes.family import Family
from jaxlife.lifetimes.model.censored_family import single_family
from jaxlife.numerics.arrays import HostArray
from jaxlife.plots import style

_END_PARTS = 25  # a curve is cut into this many parts, and the first and last do not set the height
_HEADROOM = 1.5  # the axis reaches at most this multiple of the highest value in the other parts
# The time axis shows nearly all failures, unless a heavy tail would squeeze the bulk into a corner.
_SHARE_SHOWN, _MOST_MEDIANS = 0.97, 5
# An axis is not stretched for a curve that needs this many times the room of the typical one.
_OUTLYING = 2.5
_BULK = (0.1, 0.9)  # between these shares failed, a curve should be seen whole
_ABOVE_BULK = 1.3  # the vertical axis reaches this multiple of the highest such value
_MOST_ROWS = 2  # in a legend that names the parameters beside each curve; a longer one names them once
_POINTS = 400  # on a curve


def limit_height(ax: Axes, curves: Sequence[HostArray]) -> None:
    """Limit the y axis, so that a curve that rises to infinity at either end does not flatten the rest."""
    inner = np.nanmax(
        [np.nanmax(curve[len(curve) // _END_PARTS : -len(curve) // _END_PARTS]) for curve in curves]
    )
    if np.isfinite(inner) and inner > 0:
        ax.set_ylim(0, min(ax.get_ylim()[1], _HEADROOM * inner))


def _without_outliers(needs: Sequence[float]) -> float:
    """Return the largest of the curves' needs for room on an axis, but for any that would squeeze the others."""
    known = np.array([need for need in needs if 0 < need < np.inf])
    return known[known <= _OUTLYING * np.median(known)].max() if len(known) else np.inf


def _times_for(members: Sequence[Distribution], low: float) -> HostArray:
    """Return times from `low` on that cover most of the failures under each member, or all of a finite support."""
    shares = np.array([0.5, _SHARE_SHOWN])  # of the units that ever fail
    median, late = np.transpose([member.quantile(shares * member.cdf(np.inf)) for member in members]) - low
    high = max(member.support[1] for member in members)
    end = (
        high if high < np.inf else low + _without_outliers(np.minimum(late, _MOST_MEDIANS * median).tolist())
    )
    return np.linspace(low, end, _POINTS + 2)[1:-1]


def _fit_height(
    ax: Axes, members: Sequence[Distribution], times: ArrayLike, curves: Sequence[HostArray]
) -> None:
    """Limit the vertical axis to what the curves need over the bulk of their own failures."""
    needs = []
    for member, curve in zip(members, curves, strict=True):
        failed = member.cdf(times) / member.cdf(np.inf)
        in_bulk = (failed >= _BULK[0]) & (failed <= _BULK[1])
        needs.append(np.nanmax(curve[in_bulk] if in_bulk.any() else curve, initial=0.0))
    ax.set_ylim(0, min(ax.get_ylim()[1], _ABOVE_BULK * _without_outliers(needs)))


def _legend_texts(values: Sequence[Mapping[str, float]]) -> tuple[list[str], str | None]:
    """Return a label for each curve and the legend's title, which names the parameters if the labels have no room."""
    named = [
        ", ".join(f"{with_symbols(name)} = {value:g}" for name, value in each.items()) for each in values
    ]
    if len(values) <= _MOST_ROWS * style.legend_columns(named):
        return named, None
    names = list(values[0])
    title = f"({', '.join(map(with_symbols, names))})"
    return [f"({', '.join(f'{each[name]:g}' for name in names)})" for each in values], title


def shapes(
    family: Family,
    values: Sequence[Mapping[str, float]],
    function: str = "pdf",
    *,
    times: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one function of a family at several values of its parameters.

    The axes suit the typical curve. One that is several times taller or wider than the others runs off the figure.

    Args:
        family: The family to draw.
        values: A dict of the parameters' values for each curve.
        function: "pdf", "cdf", "sf" or "hazard".
        times: Where to evaluate the curves. By default they cover most of the failures.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Example:
        >>> import jaxlife as jl
        >>> ax = jl.plots.shapes(jl.families.weibull, [{"shape": k, "scale": 1} for k in (0.5, 1, 2)], "hazard")
    """
    check_choice("function", function, style.FUNCTIONS)
    single_family(model_of(family), "This figure")
    if isinstance(values, Mapping) or len(values) == 0:
        raise ValueError("values must be a list with a dict of the parameters for each curve.")
    members = [family(**each) for each in values]
    times = _times_for(members, family.support[0]) if times is None else times
    ax, (labels, title) = style.axes(ax, "Time", style.FUNCTIONS[function]), _legend_texts(values)
    curves = [getattr(member, function)(times) for member in members]
    for label, curve, line in zip(labels, curves, style.lines(), strict=False):
        ax.plot(times, curve, label=style.plain(label), **line)
    if function in ("pdf", "hazard"):
        _fit_height(ax, members, times, curves)
    return style.legend(ax, is_above=True, title=title)
