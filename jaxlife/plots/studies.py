"""Figures of a simulation study: the mean squared error or the coverage against the sample size.

Each estimator has a curve, or several if the study varies other settings too. The error bars show the Monte Carlo
error, so that a real difference between estimators can be told from the noise of the simulation.
"""

from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes

from jaxlife.classical.intervals.delta import normal_score
from jaxlife.core.notation import label_with_symbols
from jaxlife.core.status import check_choice
from jaxlife.plots import style
from jaxlife.simulation.results.study import Study, selected

_NUDGE = 0.008  # the shift between curves as a share of the axis, so that error bars do not overlap


def _against_n(
    study: Study, measure: str, name: str, target: Any, where: Mapping[str, Any] | None, ax: Axes | None
) -> Axes:
    """Draw the column `measure` of the study's table against n for one target. `name` labels the axis."""
    frame = selected(study.table(), where)
    target = frame["target"].iloc[0] if target is None else getattr(target, "label", target)
    check_choice("target", target, frame["target"].unique())
    frame = frame[(frame["target"] == target) & frame[measure].notna()]
    if frame.empty:
        raise ValueError(f"No estimator of this study has a {measure} for {target}.")
    settings = [
        column
        for column in study.cells.columns
        if column.partition(" of ")[0] != "n" and frame[column].nunique() > 1
    ]
    has_losses = measure == "mse" and frame.groupby("estimator")["loss"].nunique().max() > 1
    keys = ["estimator", *["loss"] * bool(has_losses), *settings]
    ax, groups = (
        style.axes(ax, "Sample size n", f"{name} of {label_with_symbols(target)}"),
        frame.groupby(keys, sort=False),
    )
    nudge = _NUDGE * (frame["n"].max() - frame["n"].min())
    for i, ((key, part), line) in enumerate(zip(groups, style.lines(markers=True), strict=False)):
        part = part.drop_duplicates("n").sort_values("n")
        label = ", ".join(
            f"{label_with_symbols(k)} = {v:g}" if isinstance(v, float) else v
            for k, v in zip(keys, key, strict=True)
            if v != "none"
        )
        error = normal_score(0.95) * part[f"{measure}_mcse"]
        ax.errorbar(
            part["n"] + nudge * (i - (len(groups) - 1) / 2),
            part[measure],
            error,
            capsize=2,
            elinewidth=0.8,
            label=style.plain(label),
            **line,
        )
    ax.set_xticks(frame["n"].unique())
    return style.legend(ax)


def mse(
    study: Study, target: Any = None, *, where: Mapping[str, Any] | None = None, ax: Axes | None = None
) -> Axes:
    """Draw each estimator's mean squared error against the sample size, with 95% Monte Carlo error bars.

    Args:
        study: The result of `jaxlife.simulate`.
        target: One of the study's targets, by default the first.
        where: Keeps only the rows of the study's table whose columns have these values, as in `Study.to_latex`.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Example:
        >>> import jaxlife as jl
        >>> estimators = {"MLE": jl.Classical()}
        >>> study = jl.simulate(jl.families.exponential, truth={"rate": 2}, n=[20, 50], estimators=estimators)
        >>> ax = jl.plots.mse(study)
    """
    ax = _against_n(study, "mse", "MSE", target, where, ax)
    ax.set_ylim(bottom=0)
    return ax


def coverage(
    study: Study, target: Any = None, *, where: Mapping[str, Any] | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the coverage of each estimator's intervals against the sample size, with a line at the nominal level.

    The error bars are 95% Monte Carlo intervals.

    Args:
        study: The result of `jaxlife.simulate`.
        target, where: As for `mse`.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Example:
        >>> import jaxlife as jl
        >>> estimators = {"MLE": jl.Classical()}
        >>> study = jl.simulate(jl.families.exponential, truth={"rate": 2}, n=[20, 50], estimators=estimators)
        >>> ax = jl.plots.coverage(study)
    """
    ax = _against_n(study, "coverage", "Coverage", target, where, ax)
    for level in set(study.levels.values()):
        ax.axhline(level, color=style.GUIDE, linewidth=1, zorder=0)
    return ax
