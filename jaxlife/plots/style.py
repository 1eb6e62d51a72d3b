"""What all figures share. Curves differ by dashes as well as by colour, so that nothing is lost in grey."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from jaxlife.numerics.arrays import HostArray

# From Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7")
DATA, GUIDE = "0.25", "0.8"
BARS: dict[str, Any] = {"facecolor": "0.97", "edgecolor": "0.5", "linewidth": 0.7}
_BAND_OPACITY = 0.24
_DASHES: tuple[Any, ...] = ("-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1)))
_FIGURE_SIZE = (5.2, 3.6)  # inches, to fit the width of a page's text
_MOST_POINTS = 1500  # more would overlap, and only swell a vector file
_WIDE_RANGE = 300  # the ratio of an axis's ends
_LEGEND_WIDTH, _HANDLE_WIDTH = 66, 8  # in letters
_SHORT_LABELS = (1e-3, 1e4)  # numbers outside it take so much room that only a decade less has those marks
_MARKERS = "os^Dv"
FUNCTIONS = {"pdf": "Density", "cdf": "Probability of failure", "sf": "Survival", "hazard": "Hazard"}


def axes(ax: Axes | None, xlabel: str = "", ylabel: str = "") -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=_FIGURE_SIZE, layout="constrained")[1]
    ax.set(xlabel=plain(xlabel), ylabel=plain(ylabel))
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def plain(text: object) -> str:
    """Users' text is not mathematics."""
    return str(text).replace("$", r"\$")


def lines(markers: bool = False) -> Iterator[dict[str, Any]]:
    # In the second round each dash gets the next colour and marker.
    for number in itertools.count():
        turn, place = divmod(number, len(_DASHES))
        colour, marker = (each[(place + turn) % len(each)] for each in (COLOURS, _MARKERS))
        dash = _DASHES[place]
        points = {"marker": marker, "markersize": 4} if markers else {}
        yield {"color": colour, "linestyle": dash, "linewidth": 1.5, **points}


def band(colour: str = COLOURS[0]) -> dict[str, Any]:
    """In its curve's colour, and translucent, so that bars and points show through."""
    return {"facecolor": colour, "alpha": _BAND_OPACITY, "linewidth": 0, "zorder": 1.5}


def legend(ax: Axes, is_above: bool = False) -> Axes:
    """Above the axes, where lines leave no room inside."""
    place: dict[str, Any] = {}
    if is_above:
        longest = max(len(line) for label in ax.get_legend_handles_labels()[1] for line in label.splitlines())
        columns = max(1, _LEGEND_WIDTH // (longest + _HANDLE_WIDTH))
        place = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": columns, "columnspacing": 1}
    ax.legend(frameon=False, fontsize="small", handlelength=3, **place)
    return ax


def log_axis(ax: Axes, which: str, low: float, high: float) -> None:
    """Plain numbers where they are short. Over a narrow range it also has marks between the powers of ten."""
    ax.set(**{f"{which}scale": "log"})
    is_crowded = which == "x" and not _SHORT_LABELS[0] < low <= high < _SHORT_LABELS[1]
    room = _WIDE_RANGE / 10 if is_crowded else _WIDE_RANGE
    axis = ax.xaxis if which == "x" else ax.yaxis
    if high < _WIDE_RANGE * low:
        axis.set(
            major_locator=LogLocator(subs=(1, 2, 5) if high < room * low else (1, 3)),
            minor_formatter=NullFormatter(),
        )
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))


def dots(ax: Axes, x: HostArray, y: HostArray, **options: Any) -> None:
    kept = thinned(len(x))
    options = {"marker": "o", "markerfacecolor": "white", "color": DATA} | options
    ax.plot(x[kept], y[kept], linestyle="", markersize=3.5, **options)


def thinned(size: int, most: int = _MOST_POINTS) -> HostArray:
    """Indices of at most `most` points, denser in the tails, where each one shows."""
    if size <= most:
        return np.arange(size)
    return np.unique(np.rint((size - 1) * (1 - np.cos(np.linspace(0, np.pi, most))) / 2).astype(int))


def diagonal(ax: Axes, low: float, high: float, **options: Any) -> None:
    ax.plot([low, high], [low, high], color="black", linewidth=0.8, linestyle="--", **options)
