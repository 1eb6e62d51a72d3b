"""Figures of a posterior: diagnostics of its chains, marginal densities and predictions.

The diagnostics (`trace`, `running_mean`, `autocorrelation`, `gelman_rubin`, and `diagnostics` for several at once) need
the draws of an MCMC method. The other figures also serve a posterior by quadrature. A `target` is a parameter's name
or any other quantity that the posterior can estimate.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxlife.bayes.mcmc.summaries import density, quantiles
from jaxlife.bayes.predictive import future_lifetimes
from jaxlife.bayes.result import Posterior
from jaxlife.core.notation import label_with_symbols
from jaxlife.core.targets import TargetLike, as_target, as_targets
from jaxlife.lifetimes.data import window_of
from jaxlife.numerics.arrays import HostArray, in_float64
from jaxlife.numerics.transforms import Interval
from jaxlife.plots import style
from jaxlife.plots.fits import data_of, plotting_positions

_SHOWN = 0.999  # the probability that the drawn part of a marginal density covers
# How many points of the posterior a scatter plot and a predictive band use. More would make no visible difference.
_DOTS, _PREDICTIVE_POINTS = 2000, 4000


def _label(posterior: Posterior, target: TargetLike) -> str:
    return label_with_symbols(as_target(posterior.engine.model, target).label)


def _each_chain(ax: Axes, x: HostArray, curves: HostArray) -> Axes:
    for number, (curve, line) in enumerate(zip(curves, style.lines(), strict=False), 1):
        ax.plot(x, curve, label=f"Chain {number}", **line)
    return style.legend(ax) if len(curves) > 1 else ax


def trace(posterior: Posterior, target: TargetLike, *, ax: Axes | None = None) -> Axes:
    """Draw each chain's values of the target in order, with a colour for each chain.

    Args:
        posterior: A posterior by MCMC.
        target: A parameter's name, an object such as `Quantile(0.1)`, or a JAX function of the dict of parameters.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Example:
        >>> import jaxlife as jl
        >>> data = jl.datasets.ball_bearings()
        >>> posterior = jl.posterior(jl.families.weibull, data, jl.WeakPrior(), method="mh")
        >>> ax = jl.plots.trace(posterior, "shape")
    """
    chains, ax = posterior.draws_of(target), style.axes(ax, "Draw", _label(posterior, target))
    for chain, line in zip(chains, style.lines(), strict=False):
        ax.plot(chain, color=line["color"], linewidth=0.3, alpha=0.8, rasterized=True)
    return ax


def running_mean(posterior: Posterior, target: TargetLike, *, ax: Axes | None = None) -> Axes:
    """Draw each chain's mean of the target up to each draw. The curves should settle on one value.

    Args:
        posterior: A posterior by MCMC.
        target: A parameter's name, an object such as `Quantile(0.1)`, or a JAX function of the dict of parameters.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Example:
        >>> import jaxlife as jl
        >>> data = jl.datasets.ball_bearings()
        >>> posterior = jl.posterior(jl.families.weibull, data, jl.WeakPrior(), method="mh")
        >>> ax = jl.plots.running_mean(posterior, "shape")
    """
    chains = posterior.draws_of(target)
    counts, skip = np.arange(1, chains.shape[1] + 1), chains.shape[1] // 100
    ax = style.axes(ax, "Draw", f"Running mean of {_label(posterior, target)}")
    return _each_chain(ax, counts[skip:], (np.cumsum(chains, axis=1) / counts)[:, skip:])


def autocorrelation(
    posterior: Posterior, target: TargetLike, *, lags: int = 40, ax: Axes | None = None
) -> Axes:
    """Draw the autocorrelation of a target's draws, averaged over the chains.

    Args:
        posterior: A posterior by MCMC.
        target: A parameter's name, an object such as `Quantile(0.1)`, or a JAX function of the dict of parameters.
        lags: The largest lag.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Example:
        >>> import jaxlife as jl
        >>> data = jl.datasets.ball_bearings()
        >>> posterior = jl.posterior(jl.families.weibull, data, jl.WeakPrior(), method="mh")
        >>> ax = jl.plots.autocorrelation(posterior, "shape")
    """
    from numpyro import diagnostics

    values = diagnostics.autocorrelation(posterior.draws_of(target), axis=1).mean(axis=0)[: lags + 1]
    ax = style.axes(ax, "Lag", f"Autocorrelation of {_label(posterior, target)}")
    ax.vlines(np.arange(len(values)), 0, values, color="black")
    ax.axhline(0, color="black", linewidth=0.6)
    return ax


def gelman_rubin(posterior: Posterior, target: TargetLike, *, ax: Axes | None = None) -> Axes:
    """Draw Brooks and Gelman's interval diagnostic of convergence, which needs at least two chains.

    For ever longer runs, it takes the second half and compares the width of the central 80% interval of the pooled
    draws with the mean width within the chains. Their ratio is drawn, and so are both widths, divided by the final
    pooled one. All three curves should settle at 1.

    Args:
        posterior: A posterior by MCMC.
        target: A parameter's name, an object such as `Quantile(0.1)`, or a JAX function of the dict of parameters.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Example:
        >>> import jaxlife as jl
        >>> data = jl.datasets.ball_bearings()
        >>> posterior = jl.posterior(jl.families.weibull, data, jl.WeakPrior(), method="mh")
        >>> ax = jl.plots.gelman_rubin(posterior, "shape")
    """
    chains = posterior.draws_of(target)
    if len(chains) == 1:
        raise ValueError("The Brooks-Gelman-Rubin plot needs at least two chains.")
    ends = np.unique(np.linspace(0, chains.shape[1], 41)[1:].astype(int).clip(4))
    halves = [chains[:, end // 2 : end] for end in ends]
    pooled = np.array([np.ptp(np.quantile(half, [0.1, 0.9])) for half in halves])
    within = np.array([np.ptp(np.quantile(half, [0.1, 0.9], axis=1), axis=0).mean() for half in halves])
    ax = style.axes(ax, "Draw", f"80% intervals of {_label(posterior, target)}")
    curves = {
        "Pooled / within": pooled / within,
        "Pooled, scaled": pooled / pooled[-1],
        "Within, scaled": within / pooled[-1],
    }
    for (label, curve), line in zip(curves.items(), style.lines(), strict=False):
        ax.plot(ends, curve, label=label, **line)
    ax.axhline(1, color=style.GUIDE, linewidth=0.8, zorder=0)
    return style.legend(ax)


@in_float64
def _bulk(posterior: Posterior, target: TargetLike) -> tuple[HostArray, HostArray]:
    """Return values of the target and its marginal density there, without the far tails."""
    curve = posterior.density(target, points=1000)
    low, high = posterior.engine.shortest(as_target(posterior.engine.model, target), _SHOWN)
    kept = curve[curve["value"].between(low, high)]
    return kept["value"].to_numpy(), kept["density"].to_numpy()


def marginal(
    posterior: Posterior, target: TargetLike, *, level: float = 0.95, ax: Axes | None = None
) -> Axes:
    """Draw the target's marginal posterior density, and shade its highest posterior density (HPD) interval.

    Args:
        posterior: A posterior by quadrature or MCMC.
        target: A parameter's name, an object such as `Quantile(0.1)`, or a JAX function of the dict of parameters.
        level: The posterior probability of the interval.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Example:
        >>> import jaxlife as jl
        >>> data = jl.datasets.ball_bearings()
        >>> posterior = jl.posterior(jl.families.weibull, data, jl.WeakPrior(), method="quadrature")
        >>> ax = jl.plots.marginal(posterior, "shape")
    """
    (x, height), (low, high) = _bulk(posterior, target), posterior.interval(target, level=level)
    ax = style.axes(ax, _label(posterior, target), "Posterior density")
    ax.plot(x, height, **next(style.lines()))
    ax.fill_between(x, height, where=(x >= low) & (x <= high), label=f"{level:.0%} HPD", **style.band())
    ax.set_ylim(bottom=0)
    return style.legend(ax)


def diagnostics(
    posterior: Posterior, targets: TargetLike | Sequence[TargetLike] | None = None, *, ax: Any = None
) -> Any:
    """Draw the trace, the marginal density and the autocorrelation of each parameter.

    Args:
        posterior: A posterior by MCMC.
        targets: What gets a row of the figure; by default every parameter.
        ax: An array of axes with a row for each target and three columns. By default a new figure is made.

    Returns:
        The Matplotlib figure.

    Example:
        >>> import jaxlife as jl
        >>> posterior = jl.posterior(jl.families.weibull, jl.datasets.ball_bearings(), jl.WeakPrior(), method="mh")
        >>> len(jl.plots.diagnostics(posterior).axes)
        6
    """
    quantities = as_targets(posterior.engine.model, targets)
    posterior.draws_of(quantities[0])  # raises before a figure is opened, if there are no chains
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(len(quantities), 3, figsize=(8, 0.3 + 1.8 * len(quantities)), layout="constrained")[
            1
        ]
    grid = np.reshape(ax, (len(quantities), 3))
    for target, (left, middle, right) in zip(quantities, grid, strict=True):
        trace(posterior, target, ax=left)
        marginal(posterior, target, ax=middle).set_ylabel("Density")
        autocorrelation(posterior, target, ax=right).set_ylabel("Autocorrelation")
    return grid[0, 0].figure


def density_strip(
    posterior: Posterior, targets: TargetLike | Sequence[TargetLike], *, ax: Axes | None = None
) -> Axes:
    """Draw a strip for each target, darker where its posterior density is higher, with a tick at its mean.

    Args:
        posterior: A posterior by MCMC.
        targets: One target or a list.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Example:
        >>> import jaxlife as jl
        >>> data = jl.datasets.ball_bearings()
        >>> posterior = jl.posterior(jl.families.weibull, data, jl.WeakPrior(), method="quadrature")
        >>> ax = jl.plots.density_strip(posterior, [jl.Quantile(0.1), jl.Quantile(0.5)])
    """
    listed: list[Any] = list(targets) if isinstance(targets, list | tuple) else [targets]
    ax = style.axes(ax, "Value")
    for row, target in enumerate(listed):
        x, height = _bulk(posterior, target)
        ax.pcolormesh(x, [row - 0.2, row + 0.2], height[None, 1:], cmap="Blues", vmin=0, rasterized=True)
        ax.vlines(posterior.estimate(target), row - 0.3, row + 0.3, color="black", linewidth=1)
    ax.set_yticks(range(len(listed)), [style.plain(_label(posterior, target)) for target in listed])
    ax.set_ylim(len(listed) - 0.3, -0.7)
    return ax


@in_float64
def pairs(posterior: Posterior, *, ax: Any = None) -> Any:
    """Draw a scatter plot of each pair of parameters, with their marginal densities on the diagonal.

    Args:
        posterior: A posterior by MCMC.
        ax: A square array of axes, with a row and a column for each parameter. By default a new figure is made.

    Returns:
        The Matplotlib figure.

    Example:
        >>> import jaxlife as jl
        >>> data = jl.datasets.ball_bearings()
        >>> posterior = jl.posterior(jl.families.weibull, data, jl.WeakPrior(), method="mh")
        >>> figure = jl.plots.pairs(posterior)
    """
    names = posterior.family.parameters
    marginals = [_bulk(posterior, name) for name in names]
    points = posterior.engine.natural_points(_DOTS)
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(
            len(names), len(names), figsize=(2.3 * len(names),) * 2, layout="constrained", sharex="col"
        )[1]
    grid = np.reshape(ax, (len(names), len(names)))
    for (row, column), cell in np.ndenumerate(grid):
        style.axes(
            cell,
            _label(posterior, names[column]) if row == len(names) - 1 else "",
            _label(posterior, names[row]) if row and not column else "",
        )
        if row == column:
            cell.plot(*marginals[row], **next(style.lines()))
            cell.set_yticks([])
        elif row > column:
            cell.plot(
                points[:, column],
                points[:, row],
                ".",
                markersize=2,
                color=style.COLOURS[0],
                alpha=0.3,
                rasterized=True,
            )
        else:
            cell.set_visible(False)
    return grid[0, 0].figure


@in_float64
def predictive_order_statistics(
    posterior: Posterior,
    n: int,
    ranks: Sequence[int],
    *,
    seed: int = 0,
    at: Any = None,
    of: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the predictive density of the i-th failure time among n future units.

    Args:
        posterior: A posterior by quadrature or MCMC.
        n: The number of units.
        ranks: The values of i, counted from 1.
        seed: The seed of the random numbers.
        at: For a regression: a dict with the value of each covariate.
        of: For several samples or competing risks: the name of one sample, or of one cause as if it acted alone.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Example:
        >>> import jaxlife as jl
        >>> data = jl.datasets.ball_bearings()
        >>> posterior = jl.posterior(jl.families.weibull, data, jl.WeakPrior(), method="quadrature")
        >>> ax = jl.plots.predictive_order_statistics(posterior, 10, [1, 5, 10])
    """
    chosen = future_lifetimes.checked_ranks(n, ranks)
    member, points = posterior.for_prediction(at=at, of=of)
    values = future_lifetimes.order_statistics(member, points, n, chosen, seed)
    ax = style.axes(ax, "Time", "Predictive density")
    for rank, column, line in zip(chosen, values.T, style.lines(), strict=False):
        ax.plot(
            *density(column, Interval.of(member.law.support), 300),
            label=f"Failure {rank} of {n}",
            **line,
        )
    ax.set_ylim(bottom=0)
    return style.legend(ax)


@in_float64
def predictive_qq(
    posterior: Posterior, *, level: float = 0.95, seed: int = 0, ax: Axes | None = None
) -> Axes:
    """Draw each observed failure time against its posterior prediction, with a predictive band at `level`.

    The prediction is the median of the corresponding order statistic in a new sample of the same size. Its rank comes
    from the estimated share failed, which allows for censoring.

    Args:
        posterior: A posterior by quadrature or MCMC.
        level: The predictive probability of the band.
        seed: The seed of the random numbers.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Example:
        >>> import jaxlife as jl
        >>> data = jl.datasets.ball_bearings()
        >>> posterior = jl.posterior(jl.families.weibull, data, jl.WeakPrior(), method="quadrature")
        >>> ax = jl.plots.predictive_qq(posterior)
    """
    times, failed = plotting_positions(data_of(posterior))
    kept, n = style.thinned(len(times), 200), posterior.data.n
    (model, points), ranks = (
        posterior.for_prediction(_PREDICTIVE_POINTS),
        np.clip(failed[kept] * n + 0.5, 1, n),
    )
    values = future_lifetimes.order_statistics(model, points, n, ranks, seed, window_of(posterior.data))
    low, middle, high = quantiles(values.T, [(1 - level) / 2, 0.5, (1 + level) / 2])
    low, middle, high, times = (each[middle < np.inf] for each in (low, middle, high, times[kept]))
    # The upper end is infinite where that failure may never come, so it is cut off at the largest finite time.
    high = np.minimum(high, np.max([*high[high < np.inf], *times]))
    ax = style.axes(ax, "Predicted time", "Observed time")
    ax.fill_between(middle, low, high, label=f"{level:.0%} predictive band", **style.band())
    style.diagonal(ax, middle.min(), middle.max())
    style.dots(ax, middle, times)
    return style.legend(ax)
