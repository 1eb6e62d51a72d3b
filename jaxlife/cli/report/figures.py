"""Draw the report's figures with `jaxlife.plots`, and embed them in the page as PNG images.

`headline` is the one figure beside the answer, and `evidence` gives those at the end of the page. A figure that the
data do not allow, as when no unit has failed, is replaced by a note that says why.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxlife import plots
from jaxlife.classical.result import Fit
from jaxlife.cli.analysis import Analysis
from jaxlife.cli.report.verdict import B10, Verdict
from jaxlife.core.status import DataError, Status
from jaxlife.lifetimes.family import Family
from jaxlife.models.multi.competing_risks import CompetingRisks
from jaxlife.models.regression.declared import Regression
from jaxlife.plots import style
from jaxlife.reports import markup

_SIZE = (4.9, 3.5)  # so that the labels can be read at a phone's width
_MOST_CURVES = 3


def _figure(analysis: Analysis, caption: str, draw: Callable[..., Any], *arguments: Any) -> str:
    """Return the HTML of the figure that `draw(*arguments, ax=...)` draws, or a note if it raises a `DataError`."""
    figure = Figure(figsize=_SIZE, layout="constrained")
    try:
        draw(*arguments, ax=(ax := figure.subplots()))
    except DataError as error:
        return markup.note(f"Not drawn: {caption} {error}")
    for axis in (ax.xaxis, ax.yaxis) if analysis.reading.time_unit else ():
        if axis.get_label_text() == "Time":
            axis.set_label_text(style.plain(f"Time ({analysis.reading.time_unit})"))
    has_band = any(label.endswith("band") for label in ax.get_legend_handles_labels()[1])
    return markup.picture(
        figure, caption + " The band is two-sided." * (has_band and analysis.side != "both")
    )


def _paper_with_b10(verdict: Verdict, *, ax: Axes) -> None:
    """Draw the best fit on Weibull paper, and mark its B10 life if that lies within the axes."""
    assert verdict.fit is not None
    plots.probability_paper(verdict.fit, level=verdict.analysis.level, ax=ax)
    ((b10, _),), height, (first, last) = verdict.lives.values(), math.log(-math.log1p(-B10)), ax.get_xlim()
    if first < b10.estimate < last and ax.get_ylim()[0] < height < ax.get_ylim()[1]:
        ax.plot(b10.estimate, height, "D", markersize=5, color=style.COLOURS[1], label="B10")
        style.legend(ax)


def headline(verdict: Verdict) -> str:
    """Return the HTML of the figure beside the answer.

    It is the best fit on Weibull paper or, if no fit is usable, the survival estimated from the data alone.
    """
    analysis, fit = verdict.analysis, verdict.fit
    if fit is None:
        return _figure(
            analysis,
            "The survival estimated from the data alone.",
            plots.nonparametric,
            analysis.reading.data,
        )
    if isinstance(fit.family, Family):
        caption = "Weibull probability paper: the points should follow the curve, and stay near its band."
        return _figure(analysis, caption, _paper_with_b10, verdict)
    kind = "condition" if isinstance(fit.family, Regression) else fit.family.component
    paper = partial(plots.probability_paper, at=analysis.conditions, level=analysis.level)
    return _figure(
        analysis,
        f"On this Weibull probability paper, each {kind}'s points should follow its curve. Only a Weibull is straight.",
        paper,
        fit,
    )


def _of_families(analysis: Analysis, fits: list[Fit]) -> list[str]:
    """Return the figures for families that were fitted to a single sample. The best fit is the first of `fits`."""
    data, figure = analysis.reading.data, partial(_figure, analysis)
    figures = [
        figure(
            "Total time on test: above the diagonal, failures become more likely with age.", plots.ttt, data
        )
    ]
    if not fits:
        return figures
    best, fitted = fits[0].family.name, partial(plots.fitted, level=analysis.level)
    return [
        figure(f"The fitted survival over the data; the band is for {best}.", fitted, fits, "sf"),
        figure("The fitted hazard, or failure rate.", fitted, fits, "hazard"),
        figure("The fitted density over the data.", fitted, fits, "pdf"),
        figure(
            "The survival estimated from the data alone.",
            partial(plots.nonparametric, level=analysis.level),
            data,
        ),
        *figures,
        figure(f"P-P plot of {best}: the points should follow the diagonal.", plots.pp, fits[0]),
        figure(f"Q-Q plot of {best}, which shows the tails.", plots.qq, fits[0]),
    ]


def _of_model(analysis: Analysis, best: Fit) -> list[str]:
    """Return the figures for the best fit of a regression, of several samples or of competing risks."""
    model, level, figure, figures = best.family, analysis.level, partial(_figure, analysis), []
    if isinstance(model, Regression):
        for at in analysis.conditions or [{}] * (len(model.needed) == 1):
            for stress in model.stresses:
                caption = f"Life against {stress}. Outside the tested range, the curves are an extrapolation."
                figures.append(figure(caption, partial(plots.life_stress, at=at, level=level), best, stress))
    if isinstance(model, CompetingRisks):
        caption = "The share of units that each cause has ended, with all causes acting."
        figures.append(figure(caption, partial(plots.incidence, level=level), best))
    return [
        *figures,
        figure("Cox-Snell residuals: the points should follow the diagonal.", plots.cox_snell, best),
    ]


def evidence(verdict: Verdict) -> list[str]:
    """Return the HTML of each figure at the end of the report: those of the best fits, then the marginal posteriors."""
    analysis = verdict.analysis
    drawable = [
        fit for _, fit in analysis.fits if math.isfinite(fit.loglik) and fit.status != Status.NOT_CONVERGED
    ]
    fits = sorted(drawable, key=lambda fit: fit is not verdict.fit)[:_MOST_CURVES]
    is_model = fits and not isinstance(fits[0].family, Family)
    figures = _of_model(analysis, fits[0]) if is_model else _of_families(analysis, fits)
    for name, posterior in analysis.posteriors.items():
        if posterior.status in (Status.OK, Status.UNRELIABLE) and posterior.engine.has_distribution:
            marginal = partial(plots.marginal, level=analysis.level)
            figures += [
                _figure(analysis, f"The posterior of {p} in {name}.", marginal, posterior, p)
                for p in posterior.family.parameters
            ]
    return figures
