"""Assemble the report's page.

Its first screen is the answer: the best family, its B10 and mean life with their intervals, the warnings and a
probability plot. The tables and figures that support the answer follow.
"""

import math

from jaxlife.cli.analysis import Analysis
from jaxlife.cli.report import evidence, figures
from jaxlife.cli.report.verdict import Life, Verdict, life_of
from jaxlife.lifetimes.family import Family
from jaxlife.reports.markup import around, document, element, note, table

_NAMES = ("B10 life", "Mean life")


def _cell(life: Life) -> str:
    """Return the estimate and its interval as a table's cell, which can break across lines only between the two."""
    estimate, interval = life.texts
    return f"{estimate} " + f"({interval})".replace(" ", "\u00a0")


def _tile(name: str, life: Life, unit: str) -> str:
    estimate, interval = life.texts
    value = around(
        "p", [element("b", estimate), element("span", f" {unit}" * math.isfinite(life.estimate))], "value"
    )
    return around("div", [element("p", name), value, element("p", interval)], "tile")


def _lives(verdict: Verdict) -> list[str]:
    """Return the HTML of the B10 and mean lives: two tiles for one distribution, or a table for several."""
    analysis, unit = verdict.analysis, verdict.analysis.reading.time_unit or ""
    if verdict.fit is None:
        return [
            element(
                "p", "None of the fits gives a life that can be trusted. The figure shows the data alone."
            )
        ]
    if not verdict.lives:
        return [
            element("p", "The life depends on the covariates. Give a condition with --at to have it here.")
        ]
    ends = (
        "Ranges are {}% confidence intervals"
        if analysis.side == "both"
        else "Bounds are one-sided, at {}% confidence"
    )
    legend = f"10% have failed by the B10 life. {ends.format(f'{100 * analysis.level:g}')}."
    if len(verdict.lives) == 1:
        ((label, lives),) = verdict.lives.items()
        tiles = around(
            "div", (_tile(name, life, unit) for name, life in zip(_NAMES, lives, strict=True)), "tiles"
        )
        return [*[element("p", f"At {label}:")] * bool(label), tiles, note(legend)]
    rows = [
        {"": label} | {name: _cell(life) for name, life in zip(_NAMES, lives, strict=True)}
        for label, lives in verdict.lives.items()
    ]
    return [table(rows), note(legend + f" Times are in {unit}." * bool(unit))]


def _asked_for(verdict: Verdict) -> list[str]:
    """Return a paragraph for each of the user's other targets, to stand beside the answer.

    A larger model gets none, since it has each target for every condition, sample or cause.
    """
    analysis, fit = verdict.analysis, verdict.fit
    if fit is None or not isinstance(fit.family, Family):
        return []
    others = [target for target in analysis.targets if target.label not in ("Q(0.1)", "mean")]
    found = {target.label: life_of(fit, target, analysis).texts for target in others}
    return [
        element("p", f"{label}: {estimate} ({interval})") for label, (estimate, interval) in found.items()
    ]


def _heading(verdict: Verdict) -> str:
    if verdict.fit is None:
        return "No family gives an answer"
    return f"{'Best family' if len(verdict.analysis.candidates) > 1 else 'Family'}: {verdict.name}"


def render(analysis: Analysis) -> str:
    """Return the whole report of an analysis as one HTML document."""
    verdict, title = Verdict(analysis), f"Lifetime analysis of {analysis.name}"
    below = [
        *evidence.forecast(analysis),
        *evidence.of_data(analysis),
        *evidence.comparison(verdict),
        *evidence.estimates(analysis),
        element("h2", "Figures"),
        around("div", figures.evidence(verdict), "figures"),
    ]
    plot, lives = figures.headline(verdict), _lives(verdict)
    more = [*_asked_for(verdict), element("p", verdict.standing)]
    cautions = [around("li", ["<b>Warning:</b> ", element("span", text)]) for text in verdict.cautions()]
    untested = " The fit was not tested, so judge it by the plot." * math.isnan(verdict.misfit_p)
    beware = around("ul", cautions, "warnings") if cautions else note("No warnings." + untested)
    answer = [around("div", [element("h2", _heading(verdict)), *lives, beware]), plot, around("div", more)]
    body = [
        around("header", [element("h1", title), note(analysis.how_read[0])]),
        around("section", answer, "answer"),
        *below,
    ]
    return document(title, body)
