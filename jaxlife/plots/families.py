"""Draw the shapes that a family can take.

`shapes` gives the usual figure of a paper that introduces a family: its density or hazard at several values of the
parameters. It needs no data.
"""

import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from jaxlife.core.parametric import model_of
from jaxlife.core.status import check_choice
from jaxlife.lifetimes.family import Family
from jaxlife.lifetimes.model.censored_family import single_family
from jaxlife.numerics.arrays import HostArray
from jaxlife.plots import style

_END_PARTS = 25  # a curve is cut into this many parts, and the first and last do not set the height
_HEADROOM = 1.5  # the axis reaches at most this multiple of the highest value in the other parts
# The time axis shows nearly all failures, unless a heavy tail would squeeze the bulk into a corner.
_SHARE_SHOWN, _MOST_MEDIANS = 0.97, 5
_LABEL_WIDTH = 48  # characters in a line of the legend
_POINTS = 400  # on a curve


def limit_height(ax: Axes, curves: Sequence[HostArray]) -> None:
    """Limit the y axis, so that a curve that rises to infinity at either end does not flatten the rest."""
    inner = np.nanmax(
        [np.nanmax(curve[len(curve) // _END_PARTS : -len(curve) // _END_PARTS]) for curve in curves]
    )
    if np.isfinite(inner) and inner > 0:
        ax.set_ylim(0, min(ax.get_ylim()[1], _HEADROOM * inner))


def shapes(
    family: Family,
    values: Sequence[Mapping[str, float]],
    function: str = "pdf",
    *,
    times: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one function of a family at several values of its parameters.

    Args:
        values: A dict of the parameters' values for each curve.
        function: "pdf", "cdf", "sf" or "hazard".
        times: Where to evaluate the curves. By default they cover most of the failures under every set of values.
    """
    check_choice("function", function, style.FUNCTIONS)
    single_family(model_of(family), "This figure")
    members = [family(**each) for each in values]
    if times is None:
        shares = np.array([0.5, _SHARE_SHOWN])  # of the units that ever fail
        median, late = np.max([member.quantile(shares * member.cdf(np.inf)) for member in members], axis=0)
        end, low, high = (
            min(late, _MOST_MEDIANS * median),
            family.support[0],
            max(m.support[1] for m in members),
        )
        times = np.linspace(low, high if high < np.inf else end, _POINTS + 2)[1:-1]
    ax = style.axes(ax, "Time", style.FUNCTIONS[function])
    curves = [getattr(member, function)(times) for member in members]
    for each, curve, line in zip(values, curves, style.lines(), strict=False):
        label = ", ".join(f"{name} = {value:g}" for name, value in each.items())
        ax.plot(times, curve, label=style.plain(textwrap.fill(label, _LABEL_WIDTH)), **line)
    limit_height(ax, curves)
    return style.legend(ax, is_above=function == "hazard")
