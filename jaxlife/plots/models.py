"""Figures for models that are larger than one family on one sample.

`life_stress` shows how the life depends on a covariate in a regression, and `incidence` shows the causes of competing
risks. `cox_snell` checks the fit of any model of lifetimes by its residuals.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxlife.classical.nonparametric import aalen_johansen
from jaxlife.classical.result import Fit
from jaxlife.core.status import NotAvailableError, check_choice
from jaxlife.core.targets import Quantity, as_target
from jaxlife.lifetimes.covariates_causes import MASKED, NO_CAUSE, label_of
from jaxlife.lifetimes.data import Data, as_data, is_right_censored
from jaxlife.lifetimes.targets import Quantile, as_condition, describe_condition
from jaxlife.models.multi.competing_risks import RisksModel
from jaxlife.models.multi.targets import Incidence
from jaxlife.models.regression.model import RegressionModel
from jaxlife.numerics.arrays import HostArray
from jaxlife.plots import style
from jaxlife.plots.data import last_time
from jaxlife.plots.fits import plotting_positions
from jaxlife.plots.window import Window

_POINTS = 60  # along a curve
# A covariate with no more values than this is treated as having levels, and only the units at the chosen one are shown.
_FEW_VALUES = 10


def _with_band(fit: Fit, targets: Sequence[Quantity], level: float) -> HostArray:
    """Return the targets' estimates and the low and high ends of their intervals, in the shape (3, targets)."""
    columns = [fit.solution.columns((as_target(fit.solution.model, target),), level) for target in targets]
    return np.array([[each[name][0] for each in columns] for name in ("estimate", "low", "high")])


def cox_snell(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Draw the estimated cumulative hazard of the Cox-Snell residuals against the residuals themselves.

    If the model holds, the residuals are a sample from the unit exponential, so the points follow the diagonal.
    """
    residuals = fit.residuals()
    values, failed = plotting_positions(residuals)
    observed = -np.log1p(-Window.of(residuals, lambda x: -np.expm1(-x)).of_all(failed))
    ax = style.axes(ax, "Cox-Snell residual", "Its estimated cumulative hazard")
    style.diagonal(ax, 0, np.max([values, observed], initial=0.1))
    style.dots(ax, values, observed)
    return ax


def _units_at(data: Data, held: Mapping[str, Any]) -> HostArray:
    """Return a mask of the rows whose covariates have the values in `held`. Continuous covariates are not matched."""
    assert data.covariates is not None
    shown = data.count > 0
    for name, value in held.items():
        if (column := data.covariates[name]).nunique() <= _FEW_VALUES or column.dtype.kind not in "iuf":
            shown = shown & (column.map(label_of).to_numpy() == label_of(value))
    return shown


def _draw_units(ax: Axes, data: Data, stress: HostArray, shown: HostArray) -> None:
    """Draw the time of each row in `shown` against its stress, with a marker for each kind of observation."""
    failed, is_exact = shown & (data.upper < np.inf), data.lower == data.upper
    kinds: list[tuple[HostArray, HostArray, dict[str, Any]]] = [
        (failed & is_exact, data.upper, {"label": "Failed"}),
        (failed & ~is_exact, data.upper, {"label": "Failed by then", "marker": "v"}),
        (
            shown & ~failed,
            data.lower,
            {"label": "Still running", "marker": "^", "markerfacecolor": style.DATA},
        ),
    ]
    for rows, times, options in kinds:
        if np.any(rows := rows & (times > 0)):
            style.dots(ax, stress[rows], times[rows], **options)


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

    Args:
        stress: The name of the covariate. By default it is the first numeric one.
        at: The condition of use, as values of the covariates. The curves extend to its stress, and hold the other
            covariates at its values.
        quantiles: The share failed for each curve. The first curve gets a pointwise band at `level`.
    """
    if not isinstance(model := fit.solution.model, RegressionModel) or not model.declared.stresses:
        raise NotAvailableError("Life against stress needs a Regression with a covariate of numbers.")
    check_choice("stress", stress := stress or model.declared.stresses[0], model.declared.stresses)
    at, values = {} if at is None else as_condition(at), fit.data.covariates[stress].to_numpy(float)
    model.select("Life against stress", {stress: values[0]} | at)
    held = {name: at[name] for name in model.declared.needed if name != stress}
    reached = np.append(values, at.get(stress, values[0]))
    grid = np.linspace(reached.min(), reached.max(), _POINTS)
    ax = style.axes(ax, stress + (f" (at {describe_condition(held)})" if held else ""), "Time")
    for number, (p, line) in enumerate(zip(np.ravel(quantiles), style.lines(), strict=False)):
        life, low, high = _with_band(fit, [Quantile(p, at=held | {stress: x}) for x in grid], level)
        ax.plot(grid, life, label=f"{100 * p:g}% failed", **line)
        if number == 0 and np.isfinite(low).any():
            ax.fill_between(grid, low, high, label=f"{level:.0%} band", **style.band())
    if stress in at:
        ax.axvline(at[stress], color=style.DATA, linewidth=0.8, linestyle=":", label="Use")
    _draw_units(ax, fit.data, values, _units_at(fit.data, held))
    ax.set_yscale("log")
    style.log_axis(ax, "y", *ax.get_ylim())
    return style.legend(ax)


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


def _draw_fitted_incidence(ax: Axes, fit: Fit, level: float) -> None:
    if not isinstance(model := fit.solution.model, RisksModel):
        raise NotAvailableError(
            f"Cumulative incidence needs a CompetingRisks model, and {model.name} is none."
        )
    data, times = fit.data, np.linspace(fit.data.entry.min(), last_time(fit.data), _POINTS)
    has_steps = is_right_censored(data) and not set(data.cause) <= {NO_CAUSE, MASKED}
    steps: Any = aalen_johansen(data) if has_steps else {}
    look: dict[str, Any] = {"color": style.DATA, "linewidth": 0.8}
    for label, line in zip(model.members, style.lines(), strict=False):
        share, low, high = _with_band(fit, [Incidence(t, of=label) for t in times], level)
        ax.plot(times, share, label=style.plain(label), **line)
        if np.isfinite(low).any():
            ax.fill_between(times, low, high, **style.band(line["color"]))
        if label in steps:
            _draw_steps(ax, data, steps, label, (share[0], fit.distribution.sf(times[0])), **look)
    if has_steps:
        ax.plot([], [], label="Aalen-Johansen", **look)


def incidence(result: Fit | Data, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """Draw each cause's cumulative incidence, the share of all units that has failed from it by each time.

    For data with causes, this is Aalen and Johansen's estimate. For a fit of `CompetingRisks`, it is the fitted curves
    with their pointwise bands, over that estimate. Data with intervals have no such estimate.
    """
    ax = style.axes(ax, "Time", "Share failed from the cause")
    if isinstance(result, Fit):
        _draw_fitted_incidence(ax, result, level)
    else:
        steps = aalen_johansen(data := as_data(result))
        for label, line in zip(steps.columns[1:], style.lines(), strict=False):
            _draw_steps(ax, data, steps, label, (0.0, 1.0), label=style.plain(label), **line)
    ax.set_ylim(bottom=0)
    return style.legend(ax)
