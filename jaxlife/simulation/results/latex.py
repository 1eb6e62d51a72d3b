"""A study's table in LaTeX, as journals lay it out: settings down the side, and groups of columns across.

Each group is one target or one estimator, with a column for each measure. Settings that never vary go into the
footnote. A group of figures that leaves out failed replicates is marked with the share of the replicates that it uses.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from jaxlife.core.latex.grid import TableColumn, TableGrid
from jaxlife.core.latex.layout import TableLayout
from jaxlife.core.latex.text import latex_heading, latex_label, latex_number, latex_text
from jaxlife.core.notation import with_symbols
from jaxlife.core.status import sentences
from jaxlife.core.table import share_used

_ABBREVIATIONS = {
    "coverage": "CP: coverage",
    "length": "AL: average length",
    "mae": "MAE: mean absolute error",
    "relative_error": "MRE: mean relative error",
}
# Outside this range a number is written with a power of ten, as the format "g" does.
_SMALLEST_PLAIN, _LARGEST_PLAIN = 1e-4, 1e6
_TINY_FIGURE_DIGITS = 2  # the significant digits of a figure that fixed decimals would show as 0
_SETTING_DIGITS = 3  # the significant digits of a setting that has a power of ten
_COVERAGE_DECIMALS = 3  # a further one would show only Monte Carlo error
_LONGEST_SCHEME = 20  # in characters; if a scheme's name is longer, the schemes are numbered
_FAILURES_NOTE = (
    "A percentage is the share of the replicates that gave an estimate. The entries beside it describe only "
    "those replicates. Failed counts the replicates without an estimate, for the target that has most."
)


def _number(value: float, decimals: int) -> str:
    """Format a number with fixed decimals, which align, unless those would show it as 0 or make it very long."""
    if value == 0 or (math.isfinite(value) and 10.0**-decimals <= abs(value) < _LARGEST_PLAIN):
        return f"${value:.{decimals}f}$"
    return latex_number(value, _TINY_FIGURE_DIGITS if abs(value) < 1 else decimals)


def _figure(row: Mapping[str, Any] | None, measure: str, decimals: int, is_marked: bool) -> str:
    """Format one measure of a row of the study. If it `is_marked`, add the share of the replicates that it uses."""
    if row is None or math.isnan(value := row[measure]):
        return "--"
    share = share_used(row["used"], row["failed"]) if is_marked else ""
    mark = rf"\,{{\scriptsize({latex_text(share)})}}" if share else ""
    return _number(value, _COVERAGE_DECIMALS if measure == "coverage" else decimals) + mark


def _setting(value: Any) -> str:
    if isinstance(value, str):
        return latex_text(value)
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


def _first_change(key: tuple[Any, ...], previous: tuple[Any, ...]) -> int:
    return next(i for i, (new, old) in enumerate(zip(key, previous, strict=True)) if new != old)


def _side(side: list[str], keys: list[tuple[Any, ...]]) -> tuple[list[TableColumn], frozenset[int]]:
    """Return the columns down the side, which are blank where they repeat, and the rows that start a new block."""
    repeated = [0, *map(_first_change, keys[1:], keys)]
    has_blocks = len({key[-1] for key in keys}) > 1
    gaps = frozenset(row for row, count in enumerate(repeated) if has_blocks and count < len(side) - 1)
    # A truth is shown whole wherever any part of it changes.
    repeated = [count if count >= side.index("n") else 0 for count in repeated]
    columns = [
        TableColumn(
            ("", latex_heading(name)),
            [latex_label(key[i]) if name == "target" else _setting(key[i]) for key in keys],
            False,
            frozenset(row for row, count in enumerate(repeated) if i < count),
        )
        for i, name in enumerate(side)
    ]
    return columns, gaps


def _grid(
    frame: pd.DataFrame, side: list[str], across: str, measures: Sequence[str], decimals: int
) -> TableGrid:
    """Return a line for each value of the `side` columns, with a group of columns for each value of `across`."""
    lines: dict[tuple[Any, ...], dict[str, Any]] = {}
    for row in frame.to_dict("records"):
        lines.setdefault(tuple(row[name] for name in side), {}).setdefault(row[across], row)
    figures = []
    for group, part in frame.groupby(across, sort=False):
        heading = latex_label(group) if across == "target" else latex_text(group)
        shown = [measure for measure in measures if part[measure].notna().any()] or measures[:1]
        for measure in shown:
            cells = [
                _figure(line.get(str(group)), measure, decimals, measure == shown[0])
                for line in lines.values()
            ]
            figures.append(TableColumn((heading, latex_heading(measure)), cells, True))
    if frame["failed"].any():
        most = [str(max(row["failed"] for row in line.values())) for line in lines.values()]
        figures.append(TableColumn(("", "Failed"), most, True))
    labels, gaps = _side(side, list(lines))
    return TableGrid(labels, figures, gaps)


def footnote_on(fixed: Sequence[str], notes: Sequence[str], measures: Sequence[str]) -> str:
    """Return the note under a study's table: its `fixed` settings, the other `notes`, and its abbreviations."""
    settings = ", ".join(setting for setting in fixed if setting != "scheme = Complete()")
    abbreviations = "; ".join(words for measure, words in _ABBREVIATIONS.items() if measure in measures)
    return with_symbols(sentences(settings and f"{settings}.", *notes, abbreviations and f"{abbreviations}."))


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
    fixed = [f"{name} = {frame[name].iloc[0]}" for name in constant]
    footnote = footnote_on(fixed, [*plans, *notes, _FAILURES_NOTE * bool(frame["failed"].any())], measures)
    return layout.booktabs(_grid(frame, side, across, measures, decimals), [footnote])
