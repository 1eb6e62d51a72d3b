"""The colours, line styles and drawing helpers that all the figures share.

Curves differ by their dashes as well as by colour, so that they stay distinct when printed in grey. The styles are
passed to each call, so the user's own Matplotlib settings are never changed.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from jaxlife.numerics.arrays import HostArray

# From the palettes of Okabe and Ito and of Tol, which stay distinct under the common kinds of colour blindness.
COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#000000",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#882255",
    "#999933",
    "#332288",
)
DATA, GUIDE = "0.25", "0.8"  # shades of grey, for the data and for reference lines
BARS: dict[str, Any] = {"facecolor": "0.97", "edgecolor": "0.5", "linewidth": 0.7}
_BAND_OPACITY = 0.24
_DASHES: tuple[Any, ...] = ("-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1)))
_FIGURE_SIZE = (5.2, 3.6)  # inches, to fit the width of a page's text
_MOST_POINTS = 1500  # more would overlap, and only swell a vector file
_WIDE_RANGE = 300  # a log axis whose ends have a larger ratio keeps Matplotlib's own ticks
_LEGEND_WIDTH, _HANDLE_WIDTH = 66, 8  # of a legend above the axes and of one line's sample, in characters
# Numbers outside this range make long labels, so a horizontal axis that reaches them may get fewer ticks.
_SHORT_LABELS = (1e-3, 1e4)
_MARKERS = "os^Dv"
_INVISIBLE = "\N{ZERO WIDTH SPACE}"
# The functions of a distribution that can be drawn, with the label of each on its axis.
FUNCTIONS = {"pdf": "Density", "cdf": "Probability of failure", "sf": "Survival", "hazard": "Hazard"}


def axes(ax: Axes | None, xlabel: str = "", ylabel: str = "") -> Axes:
    """Return `ax`, or the axes of a new figure if it is None, with these labels and no top or right border."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=_FIGURE_SIZE, layout="constrained")[1]
    ax.set(xlabel=plain(xlabel), ylabel=plain(ylabel))
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def plain(text: object) -> str:
    """Return the text as a label that Matplotlib shows as it is.

    Dollar signs would start mathematics, and a leading underscore would keep the label out of a legend.
    """
    return _INVISIBLE * str(text).startswith("_") + str(text).replace("$", r"\$")


def lines(markers: bool = False) -> Iterator[dict[str, Any]]:
    """Yield the keywords of `Axes.plot` for one curve after another, without end."""
    # Once the dashes are used up they repeat, each with another colour and marker, so that curves stay distinct.
    for number in itertools.count():
        turn, place = divmod(number, len(_DASHES))
        colour, marker = (
            COLOURS[(number + turn // 2) % len(COLOURS)],
            _MARKERS[(place + turn) % len(_MARKERS)],
        )
        dash = _DASHES[place]
        points = {"marker": marker, "markersize": 4} if markers else {}
        yield {"color": colour, "linestyle": dash, "linewidth": 1.5, **points}


def band(colour: str = COLOURS[0]) -> dict[str, Any]:
    """Return the keywords for a band in its curve's colour. It is translucent, so that bars and points show through."""
    return {"facecolor": colour, "alpha": _BAND_OPACITY, "linewidth": 0, "zorder": 1.5}


def legend_columns(labels: Sequence[str]) -> int:
    """Return how many of these labels fit side by side in a legend above the axes."""
    longest = max(len(line) for label in labels for line in label.splitlines())
    return max(1, _LEGEND_WIDTH // (longest + _HANDLE_WIDTH))


def legend(ax: Axes, is_above: bool = False, title: str | None = None) -> Axes:
    """Add a legend and return the axes. `is_above` puts it above them, for curves that leave no room inside."""
    place: dict[str, Any] = {"title": title and plain(title), "title_fontsize": "small"}
    handles, labels = ax.get_legend_handles_labels()
    if is_above:
        columns = math.ceil(len(labels) / math.ceil(len(labels) / legend_columns(labels)))
        order = sorted(
            range(len(labels)), key=lambda i: i % columns
        )  # Matplotlib fills columns, and people read rows
        handles, labels = [handles[i] for i in order], [labels[i] for i in order]
        place |= {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": columns}
        place |= {"columnspacing": 1, "labelspacing": 0.25, "borderpad": 0.1}
    for text in ax.legend(
        handles, labels, frameon=False, fontsize="small", handlelength=3, **place
    ).get_texts():
        text.set_text(text.get_text().removeprefix(_INVISIBLE))
    return ax


def log_axis(ax: Axes, which: str, low: float, high: float) -> None:
    """Make the "x" or "y" axis logarithmic, with ticks that suit the range from `low` to `high`.

    A narrow range gets ticks between the powers of ten too, and plain numbers as labels.
    """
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
    """Draw points of the data as small markers, thinned if there are very many. `options` go to `Axes.plot`."""
    kept = thinned(len(x))
    options = {"marker": "o", "markerfacecolor": "white", "color": DATA} | options
    ax.plot(x[kept], y[kept], linestyle="", markersize=3.5, **options)


def thinned(size: int, most: int = _MOST_POINTS) -> HostArray:
    """Return the indices of at most `most` of `size` ordered points, denser in the tails, where each one shows."""
    if size <= most:
        return np.arange(size)
    return np.unique(np.rint((size - 1) * (1 - np.cos(np.linspace(0, np.pi, most))) / 2).astype(int))


def diagonal(ax: Axes, low: float, high: float, **options: Any) -> None:
    """Draw the dashed line y = x from `low` to `high`."""
    ax.plot([low, high], [low, high], color="black", linewidth=0.8, linestyle="--", **options)
