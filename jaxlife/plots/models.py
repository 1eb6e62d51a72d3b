"""Figures for models that are larger than one family on one sample.

`life_stress` shows how the life depends on a covariate in a regression, and `incidence` shows the causes of competing
risks. `cox_snell` checks the fit of any model of lifetimes by its residuals.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxlife.classical.nonparametric import aalen_johansen
from jaxlife.classical.result import Fit
from jaxlife.core.status import NotAvailableError, check_choice
from jaxlife.core.targets import Quantity, as_target
from jaxlife.lifetimes.covariates_causes import MASKED, NO_CAUSE
from jaxlife.lifetimes.data import Data, as_data, changed, is_right_censored
from jaxlife.lifetimes.frames import frame_of
from jaxlife.lifetimes.targets import Quantile, Survival, as_condition, describe_condition
from jaxlife.models.multi.risks_model import RisksModel
from jaxlife.models.multi.targets import Incidence
from jaxlife.models.regression.formula_functions import ABSOLUTE_ZERO
from jaxlife.models.regression.model import RegressionModel
from jaxlife.models.regression.terms import RegressionTerms
from jaxlife.numerics.arrays import TINY, HostArray
from jaxlife.plots import style
from jaxlife.plots.data import last_time
from jaxlife.plots.fits import plotting_positions
from jaxlife.plots.strata import units_at
from jaxlife.plots.window import Window

_POINTS = 60  # along a curve
_MOST_CELLS = 6  # combinations of the other covariates that each get a curve of their own


def _with_band(fit: Fit, targets: Sequence[Quantity], level: float) -> HostArray:
    """Return the targets' estimates and the low and high ends of their intervals, in the shape (3, targets)."""
    columns = [fit.solution.columns((as_target(fit.solution.model, target),), level) for target in targets]
    return np.array([[each[name][0] for each in columns] for name in ("estimate", "low", "high")])


def cox_snell(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Draw the estimated cumulative hazard of the Cox-Snell residuals against the residuals themselves.

    If the model holds, the residuals are a sample from the unit exponential, so the points follow the diagonal.

    Args:
        fit: The result of `jaxlife.fit`.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Example:
        >>> import jaxlife as jl
        >>> fit = jl.fit(jl.families.weibull, jl.datasets.ball_bearings())
        >>> ax = jl.plots.cox_snell(fit)
    """
    residuals = fit.residuals()
    values, failed = plotting_positions(residuals)
    observed = -np.log1p(-Window.of(residuals, lambda x: -np.expm1(-x)).of_all(failed))
    ax = style.axes(ax, "Cox-Snell residual", "Its estimated cumulative hazard")
    style.diagonal(ax, 0, np.max([values, observed], initial=0.1))
    style.dots(ax, values, observed)
    return ax


def _draw_units(ax: Axes, data: Data, stress: HostArray, shown: HostArray, colour: str = style.DATA) -> None:
    """Draw the time of each row in `shown` against its stress, with a marker for each kind of observation."""
    failed, is_exact = shown & (data.upper < np.inf), data.lower == data.upper
    kinds: list[tuple[HostArray, HostArray, dict[str, Any]]] = [
        (failed & is_exact, data.upper, {"label": "Failed"}),
        (failed & ~is_exact, data.upper, {"label": "Failed by then", "marker": "v"}),
        (
            shown & ~failed,
            data.lower,
            {"label": "Still running", "marker": "^", "markerfacecolor": colour},
        ),
    ]
    for rows, times, options in kinds:
        if np.any(rows := rows & (times > 0)):
            is_listed = colour != style.DATA  # units in a curve's colour share one grey entry for their kind
            style.dots(
                ax,
                stress[rows],
                times[rows],
                **options | {"color": colour} | ({"label": None} if is_listed else {}),
            )
            if is_listed and options["label"] not in ax.get_legend_handles_labels()[1]:
                grey = {"markerfacecolor": style.DATA} if "markerfacecolor" in options else {}
                style.dots(ax, np.empty(0), np.empty(0), **options | grey)


def _reciprocal_from(zero: float) -> tuple[Any, Any]:
    """Return the two maps of an axis that is linear in the reciprocal of the distance from `zero`."""
    return lambda t: -1 / np.maximum(t - zero, TINY), lambda x: zero - 1 / np.minimum(x, -TINY)


def _straighten(ax: Axes, regression: RegressionTerms, stress: str) -> None:
    """Scale the horizontal axis as the formulas transform the stress, so that the life is a straight line."""
    for coding in (regression.codings or {}).values():
        if stress in coding.quoted.columns:
            key = coding.quoted.placeholder(coding.quoted.columns.index(stress))
            if match := re.search(rf"\barrhenius\(\s*{key}\s*(?:\)|,[^)]*([CKF])[\"'])", coding.quoted.code):
                zero = ABSOLUTE_ZERO[match[1] or "C"]
                ax.set_xscale("function", functions=_reciprocal_from(zero))
            elif re.search(rf"\blog(10|2)?\(\s*{key}\s*\)", coding.quoted.code):
                ax.set_xscale("log")
                style.log_axis(ax, "x", *ax.get_xlim())


def life_stress(
    fit: Fit,
    stress: str | None = None,
    *,
    at: Any = None,
    quantiles: Sequence[float] = (0.1, 0.5),
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Draw quantiles of a regression's lifetime against one covariate, over the data.

    The axis of an `arrhenius` or a `log` term is scaled so that the life is a straight line. If the other covariates
    were tested in up to six combinations, each combination gets its own colour and
    its own curve, which is that of the last entry in `quantiles`.

    Args:
        fit: The fit of a `Regression`.
        stress: The name of the covariate. By default it is the first numeric one.
        at: The condition of use, as values of the covariates. The curves extend to its stress, and hold the other
            covariates at its values.
        quantiles: The share failed for each curve. The first curve gets a pointwise band.
        level: The confidence level of the pointwise band.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Example:
        >>> import jaxlife as jl
        >>> model = jl.Regression(jl.families.lognormal, mu="arrhenius(celsius)")
        >>> fit = jl.fit(model, jl.datasets.motor_insulation())
        >>> ax = jl.plots.life_stress(fit, at={"celsius": 130})
    """
    if not isinstance(model := fit.solution.model, RegressionModel) or not model.declared.stresses:
        raise NotAvailableError("Life against stress needs a Regression with a covariate of numbers.")
    check_choice("stress", stress := stress or model.declared.stresses[0], model.declared.stresses)
    at, values = {} if at is None else as_condition(at), fit.data.covariates[stress].to_numpy(float)
    others = [name for name in model.declared.needed if name != stress]
    cells = (
        fit.data.covariates[others].drop_duplicates().sort_values(others).to_dict("records") if others else []
    )
    cells = cells if len(cells) <= _MOST_CELLS else []
    has_use = not cells or any(name in at for name in others)
    if has_use:
        model.select("Life against stress", {stress: values[0]} | at)
    held = {name: at[name] for name in others if has_use}
    reached, shares = np.append(values, at.get(stress, values[0])), np.ravel(quantiles)
    grid = np.linspace(reached.min(), reached.max(), _POINTS)
    ax = style.axes(ax, stress, "Time")

    def lives(p: float, condition: dict[str, Any]) -> HostArray:
        rows = Quantile(p, at=condition).for_rows(model, frame_of({stress: grid}, "The grid"))
        columns = fit.solution.columns_of_rows(rows, len(grid), level, "both")
        return np.array([columns[name] for name in ("estimate", "low", "high")])

    lines = style.lines()
    for number, (p, line) in enumerate(zip(shares if has_use else [], lines, strict=False)):
        life, low, high = lives(p, held)
        label = f"{100 * p:g}% failed" + f" at {describe_condition(held)}" * bool(held)
        ax.plot(grid, life, label=style.plain(label), **line)
        if number == 0 and np.isfinite(low).any():
            ax.fill_between(grid, low, high, label=f"{level:.0%} band", **style.band())
    for cell, line in zip(cells, lines, strict=False):
        if cell != held:
            label = f"{100 * shares[-1]:g}% failed at {describe_condition(cell)}"
            line.update(linewidth=1)
            ax.plot(grid, lives(shares[-1], cell)[0], label=style.plain(label), **line)
        _draw_units(
            ax,
            fit.data,
            values,
            units_at(fit.data, cell),
            line["color"] if cell != held else style.COLOURS[0],
        )
    if stress in at:
        ax.axvline(at[stress], color=style.DATA, linewidth=0.8, linestyle=":", label="Use")
    if not cells:
        _draw_units(ax, fit.data, values, units_at(fit.data, held))
    _straighten(ax, model.declared, stress)
    ax.set_yscale("log")
    style.log_axis(ax, "y", *ax.get_ylim())
    return style.legend(ax, is_above=bool(cells))


def _draw_steps(
    ax: Axes, data: Data, steps: Any, cause: str, start: tuple[float, float], **look: Any
) -> None:
    """Draw one cause's Aalen-Johansen steps, from the first entry on.

    The estimate is conditional on survival to that entry. `start` has the cause's incidence and the overall survival
    there, which convert it to a share of all units.
    """
    times, shares = (steps[name].to_numpy()[style.thinned(len(steps))] for name in ("time", cause))
    heights = start[0] + start[1] * np.r_[0.0, shares, shares[-1]]
    ax.step(np.r_[data.entry.min(), times, last_time(data)], heights, where="post", **look)


def _draw_fitted_incidence(ax: Axes, fit: Fit, level: float, at: Any) -> None:
    if not isinstance(model := fit.solution.model, RisksModel):
        raise NotAvailableError(
            f"Cumulative incidence needs a CompetingRisks model, which {model.name} is not."
        )
    data, times = fit.data, np.linspace(fit.data.entry.min(), last_time(fit.data), _POINTS)
    survival = fit.estimate(Survival(times[0], at=at))
    if at is not None:
        data = changed(data, count=data.count * units_at(data, as_condition(at)))
    has_steps = is_right_censored(data) and not set(data.cause[data.count > 0]) <= {NO_CAUSE, MASKED}
    steps: Any = aalen_johansen(data) if has_steps else {}
    look: dict[str, Any] = {"color": style.DATA, "linewidth": 0.8}
    for label, line in zip(model.members, style.lines(), strict=False):
        share, low, high = _with_band(fit, [Incidence(t, of=label, at=at) for t in times], level)
        ax.plot(times, share, label=style.plain(label), **line)
        if np.isfinite(low).any():
            ax.fill_between(times, low, high, **style.band(line["color"]))
        if label in steps:
            _draw_steps(ax, data, steps, label, (share[0], survival), **look)
    if has_steps:
        ax.plot([], [], label="Aalen-Johansen", **look)


def incidence(result: Fit | Data, *, level: float = 0.95, at: Any = None, ax: Axes | None = None) -> Axes:
    """Draw each cause's cumulative incidence, the share of all units that has failed from it by each time.

    Args:
        result: Data with causes, which get Aalen and Johansen's estimate; or a fit of `CompetingRisks`, whose curves
            and pointwise bands are drawn over that estimate. Data with intervals have no such estimate.
        level: The confidence level of the pointwise band.
        at: The values of the covariates, if the causes have any. The estimate then comes from the units with those
            values of the factors.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Example:
        >>> import jaxlife as jl
        >>> ax = jl.plots.incidence(jl.datasets.gammopathy())
    """
    ax = style.axes(ax, "Time", "Share failed from the cause")
    if isinstance(result, Fit):
        _draw_fitted_incidence(ax, result, level, at)
    else:
        steps = aalen_johansen(data := as_data(result))
        for label, line in zip(steps.columns[1:], style.lines(), strict=False):
            _draw_steps(ax, data, steps, label, (0.0, 1.0), label=style.plain(label), **line)
    ax.set_ylim(bottom=0)
    return style.legend(ax)
