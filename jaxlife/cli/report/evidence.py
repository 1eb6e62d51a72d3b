"""The tables that follow the answer in the report.

There are three sections: how the file was read, the comparison of the families, and each family's estimates. Each
section is returned as a list of pieces of HTML, which `page` joins.
"""

import math
from collections.abc import Mapping
from typing import Any

from jaxlife.classical.comparison import comparison_table
from jaxlife.classical.nonparametric import describe
from jaxlife.classical.result import Fit
from jaxlife.cli.analysis import Analysis
from jaxlife.cli.report.verdict import CLOSE_AIC, Life, Verdict
from jaxlife.models.multi.competing_risks import CompetingRisks
from jaxlife.models.regression.declared import Regression
from jaxlife.reports import digits
from jaxlife.reports.markup import around, element, note, table

_LEGENDS: dict[type, str] = {
    Regression: " z and p test whether a coefficient is 0. In a model for the life or its scale, the coefficient of "
    "an arrhenius term is the activation energy in eV. With aft or ph terms, the family's own parameters "
    "describe a unit whose terms are all 0, and not one in use.",
    CompetingRisks: " A figure of one cause is as if it acted alone, except I(t): the share that it ends by t.",
}
_STATISTICS = {"q1": "25% failed by", "q3": "75% failed by"}
_SDS_WIDE = 4  # the rough width of an interval in posterior standard deviations, for rounding
_CRITERIA = {"aic": "AIC", "aicc": "AICc", "bic": "BIC", "hqic": "HQIC"}


def forecast(analysis: Analysis) -> list[str]:
    """Return the section on how many of the survivors will fail, if that was asked for."""
    if not analysis.forecast:
        return []
    pattern = {"lower": "at least {0}", "upper": "at most {1}"}.get(analysis.side, "{0} to {1}")
    unit = f" ({analysis.reading.time_unit})" * bool(analysis.reading.time_unit)
    rows = [
        {
            **{name: row[name] for name in ("sample", "survivors") if name in row},
            f"within{unit}": f"{row['period']:,g}",
            "expected to fail": digits.rounded(row["expected"]),
            analysis.kind_of_interval: pattern.format(
                digits.fixed(row["low"], 0), digits.fixed(row["high"], 0)
            ),
        }
        for row in analysis.forecast
    ]
    legend = (
        f"Further failures among the units that had not failed, by the {analysis.usable[0][0]}. The last column is for "
        "the actual number, and allows both for chance and for the error of the estimates."
    )
    return [element("h2", "Forecast"), table(rows), note(legend)]


def of_data(analysis: Analysis) -> list[str]:
    """Return the section on how the file was read, with a summary of the data or the counts in each group."""
    statistics = describe(analysis.reading.data).drop(["n", "exact", "right", "left", "interval"])
    summary = {"units": analysis.counts["n"]} | {
        _STATISTICS.get(str(name), str(name)): digits.rounded(value) for name, value in statistics.items()
    }
    return [
        element("h2", "How the file was read"),
        around("ul", (element("li", line) for line in analysis.how_read)),
        table(analysis.groups or [summary]),
    ]


def comparison(verdict: Verdict) -> list[str]:
    """Return the section that compares the families, with the tests of the best one's fit and each fit's message."""
    candidates = verdict.analysis.candidates
    frame = comparison_table(candidates)
    rows = [
        {"family": row["family"], "status": row["status"], "k": digits.fixed(row["k"], 0)}
        | {heading: digits.fixed(row[name], 1) for name, heading in _CRITERIA.items()}
        | {
            "\u2212log L": digits.fixed(row["nll"], 2),
            "KS": digits.roughly(row["ks"]),
            "KS p": digits.p_value(row["ks_p"]),
        }
        for row in frame.to_dict("records")
    ]
    legend = (
        f"Best first: a smaller AIC is better, and a gap under {CLOSE_AIC} means little. "
        + "k is the number of parameters that the data can determine."
        + " KS is the largest gap between the fitted and the observed cdf." * bool(frame["ks"].notna().any())
        + " Its p-value ignores the fitting, so it is too large." * bool(frame["ks_p"].notna().any())
    )
    tested = (
        "No goodness-of-fit test was made, so judge the fit by the plots."
        if math.isnan(verdict.misfit_p)
        else f"Goodness-of-fit tests of the {verdict.name} find {'a' if verdict.is_misfit else 'no'} misfit "
        f"(p = {digits.roughly(verdict.misfit_p)}, adjusted for the number of tests)."
    )
    messages = [element("li", f"{each.name}: {each.message}") for each in candidates if each.message]
    return [
        element("h2", "Comparison"),
        table(rows),
        note(legend),
        *[note(tested)] * (verdict.fit is not None),
        *[around("ul", messages, "warnings")] * bool(messages),
    ]


def _fit_row(label: str, row: Mapping[str, float], analysis: Analysis) -> dict[str, Any]:
    estimate, interval = Life(row["estimate"], row["low"], row["high"], analysis.side).texts
    return {
        "": label,
        "estimate": estimate,
        analysis.kind_of_interval: digits.MISSING if math.isnan(row["low"]) else interval,
        "se": digits.roughly(row["se"]),
        "z": digits.fixed(row.get("z", math.nan), 1),
        "p": digits.p_value(row.get("p", math.nan)),
    }


def _posterior_row(label: str, row: Mapping[str, float]) -> dict[str, Any]:
    def text(name: str, value: float) -> str:
        if name in ("ess", "r_hat"):
            return digits.fixed(value, 0 if name == "ess" else 2)
        return (
            digits.roughly(value)
            if name in ("sd", "mcse", "error")
            else digits.rounded(value, _SDS_WIDE * row.get("sd", math.nan))
        )

    return {"": label} | {name: text(name, value) for name, value in row.items()}


def _of_family(analysis: Analysis, name: str, fit: Fit) -> list[str]:
    """Return the headings and tables of one family's estimates, and of its posterior if it has one."""
    rows = [_fit_row(label, row, analysis) for label, row in analysis.estimates(fit).items()]
    parts = [element("h3", f"{fit.family!r}: {fit.status}"), table(rows)]
    if (posterior := analysis.posteriors.get(name)) is not None:
        summary = analysis.summary_of(posterior)
        narrow = summary.drop(columns=["25%", "75%", "skewness"], errors="ignore")  # to fit the page
        rows = [_posterior_row(str(label), row) for label, row in narrow.to_dict("index").items()]
        parts += [element("h3", summary.attrs["title"]), table(rows)]
        parts += [note(text) for text in summary.attrs["notes"] if text != posterior.message]
    return parts


def estimates(analysis: Analysis) -> list[str]:
    """Return the section with the estimates of every family that could be fitted."""
    legend = (
        "Maximum likelihood, with standard errors (se). Q(0.1) is the time by which 10% have failed, and S(t) "
        "is the reliability at the age t. The status 'ok' says that a maximum was found, and not that the "
        "family fits."
    )
    blocks = (around("div", _of_family(analysis, name, fit)) for name, fit in analysis.fits)
    return [
        element("h2", "Estimates"),
        note(legend + _LEGENDS.get(type(analysis.fits[0][1].family), "")),
        around("div", blocks, "" if analysis.posteriors or analysis.groups else "figures"),
    ]
