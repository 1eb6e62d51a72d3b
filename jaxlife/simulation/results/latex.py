"""A study's table in LaTeX, as journals lay it out: settings down the side, and groups of columns across.

Each group is one target or one estimator, with a column for each measure. Settings that never vary go into the
footnote. A figure that leaves out failed replicates is marked with the share of the replicates that it uses.
"""

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

from jaxlife.core.latex import TableLayout, latex_number, latex_row, latex_text
from jaxlife.core.table import share_used

HEADINGS = {"mean": "Mean", "bias": "Bias", "mse": "MSE", "coverage": "CP", "length": "AL"}
_SYMBOLS = {"lam": "lambda"} | {
    name: name for name in ("alpha", "beta", "gamma", "delta", "theta", "lambda", "mu", "xi", "sigma")
}
# Outside this range a number is written with a power of ten, as the format "g" does.
_SMALLEST_PLAIN, _LARGEST_PLAIN = 1e-4, 1e6
_TINY_FIGURE_DIGITS = 2  # the significant digits of a figure that fixed decimals would show as 0
_SETTING_DIGITS = 3  # the significant digits of a setting that has a power of ten
_COVERAGE_DECIMALS = 3  # a further one would show only Monte Carlo error
_LONGEST_SCHEME = 45  # in characters; if a scheme's name is longer, the schemes are numbered
_FAILURES_NOTE = (
    "A figure with a percentage is conditional on an estimate existing, as one did in that share of the "
    "replicates. Failed: the most replicates without an estimate in that row."
)

ColumnGroups = list[tuple[Any, Sequence[str]]]  # the heading of each group of columns, and its measures


def _label(text: object) -> str:
    """Return a name in LaTeX, with Greek and single letters set as mathematics."""
    if text in _SYMBOLS:
        return f"$\\{_SYMBOLS[str(text)]}$"
    is_letter = isinstance(text, str) and len(text) == 1 and text.isascii() and text.isalpha()
    return f"${text}$" if is_letter else latex_text(text)


def _number(value: float, decimals: int) -> str:
    """Format a number with fixed decimals, which align, unless those would show it as 0 or make it very long."""
    if value == 0 or (math.isfinite(value) and 10.0**-decimals <= abs(value) < _LARGEST_PLAIN):
        return f"${value:.{decimals}f}$"
    return latex_number(value, _TINY_FIGURE_DIGITS if abs(value) < 1 else decimals)


def _figure(rows: pd.DataFrame, group: str, measure: str, decimals: int) -> str:
    """Format one measure of one group, with the share of the replicates that it uses if some failed."""
    if group not in rows.index or math.isnan(value := rows.at[group, measure]):
        return "--"
    share = share_used(rows.at[group, "used"], rows.at[group, "failed"])
    mark = rf"\,{{\scriptsize({latex_text(share)})}}" if share else ""
    return _number(value, _COVERAGE_DECIMALS if measure == "coverage" else decimals) + mark


def _setting(value: Any) -> str:
    if isinstance(value, str):
        return _label(value)
    is_plain = isinstance(value, float) and _SMALLEST_PLAIN <= abs(value) < _LARGEST_PLAIN
    return f"${value:g}$" if is_plain else latex_number(value, _SETTING_DIGITS)


def _with_losses_named(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the table with the loss added to the name of each estimator that has several."""
    has_several = frame.groupby("estimator", sort=False)["loss"].transform("nunique") > 1
    with_loss = frame["estimator"] + ", " + frame["loss"]
    return frame.assign(estimator=frame["estimator"].where(~has_several, with_loss))


def _with_plans_numbered(frame: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Replace long names of schemes by numbers, and return the table with a sentence on each for the footnote.

    A long name would push the figures off the page.
    """
    schemes = frame["scheme"].unique()
    if len(schemes) == 1 or max(map(len, schemes)) <= _LONGEST_SCHEME:
        return frame, []
    numbers = {scheme: str(number) for number, scheme in enumerate(schemes, 1)}
    notes = [f"Scheme {number}: {scheme}." for scheme, number in numbers.items()]
    return frame.assign(scheme=frame["scheme"].map(numbers)), notes


def _head(side: list[str], groups: ColumnGroups, any_failed: bool) -> list[str]:
    """Return three lines: the headings of the groups, the rules under them, and the names of the columns."""
    top, rules = [""] * len(side), []
    names = [_label(name.capitalize() if name in ("scheme", side[-1]) else name) for name in side]
    for group, shown in groups:
        top.append(rf"\multicolumn{{{len(shown)}}}{{c}}{{{_label(group)}}}")
        rules.append(rf"\cmidrule(lr){{{len(names) + 1}-{len(names) + len(shown)}}}")
        names += [HEADINGS[measure] for measure in shown]
    if any_failed:
        top.append("")
        names.append("Failed")
    return [latex_row(top), " ".join(rules), latex_row(names)]


def _first_change(key: tuple[Any, ...], previous: tuple[Any, ...]) -> int:
    return next(i for i, (new, old) in enumerate(zip(key, previous, strict=True)) if new != old)


def _body(
    frame: pd.DataFrame, side: list[str], across: str, groups: ColumnGroups, decimals: int, any_failed: bool
) -> list[str]:
    """Return a line for each value of the `side` columns, which are left blank where they repeat the line above."""
    has_blocks = frame[side[-1]].nunique() > 1
    lines, previous = [], None
    for key, part in frame.groupby(side, sort=False):
        repeated = 0 if previous is None else _first_change(key, previous)
        if has_blocks and previous is not None and repeated < len(side) - 1:
            lines.append(r"\addlinespace")
        if repeated < side.index("n"):  # a truth is shown whole wherever any part of it changes
            repeated = 0
        cells = ["" if i < repeated else _setting(value) for i, value in enumerate(key)]
        rows = part.drop_duplicates(across).set_index(across)
        for group, shown in groups:
            cells += [_figure(rows, group, measure, decimals) for measure in shown]
        if any_failed:
            cells.append(str(part["failed"].max()))
        lines.append(latex_row(cells))
        previous = key
    return lines


def _footnote(fixed: list[str], notes: Sequence[str], measures: Sequence[str], any_failed: bool) -> str:
    sentences = [", ".join(fixed) + ".", *notes] if fixed else [*notes]
    if {"coverage", "length"} & set(measures):
        sentences.append("CP: coverage; AL: average length.")
    if any_failed:
        sentences.append(_FAILURES_NOTE)
    return " ".join(filter(None, sentences))


def journal_table(
    frame: pd.DataFrame,
    settings: Sequence[str],
    across: str,
    measures: Sequence[str],
    decimals: int,
    notes: Sequence[str],
    layout: TableLayout,
) -> str:
    """Return the LaTeX for these rows of `Study.table`.

    `settings` are the columns that identify a cell. `across` is "target" or "estimator", and says which of them heads
    the groups of columns. `notes` are further sentences for the footnote.
    """
    frame, plans = _with_plans_numbered(_with_losses_named(frame))
    inner = "estimator" if across == "target" else "target"
    constant = [name for name in settings if frame[name].nunique() == 1 and name != "n"]
    side = [*(name for name in settings if name not in constant), inner]
    groups: ColumnGroups = [
        (group, [measure for measure in measures if part[measure].notna().any()] or measures[:1])
        for group, part in frame.groupby(across, sort=False)
    ]
    any_failed = bool(frame["failed"].any())
    fixed = [f"{name} = {frame[name].iloc[0]}" for name in constant]
    figures = sum(len(shown) for _, shown in groups) + (1 if any_failed else 0)
    return layout.booktabs(
        "l" * len(side) + "r" * figures,
        _head(side, groups, any_failed),
        _body(frame, side, across, groups, decimals, any_failed),
        [_footnote(fixed, [*plans, *notes], measures, any_failed)],
    )
