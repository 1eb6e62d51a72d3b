"""Set a paper's results as one self-contained HTML page, with the pieces that the command line's report uses."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from jaxlife.core.latex.frames import exact_decimals, has_labels
from jaxlife.core.notation import known_heading, label_with_symbols, note_with_symbols, with_symbols
from jaxlife.core.table import as_shown, share_used
from jaxlife.reports import digits, markup
from jaxlife.reports.markup import around, element, note
from jaxlife.reports.paper.contents import REPRODUCIBLE, FigureItem, Item, Remark, StudyItem, TableItem
from jaxlife.reports.paper.referee import Answer
from jaxlife.simulation.results.latex import footnote_on

_DIGITS, _STUDY_DIGITS = 5, 3


def _heading(column: object) -> str:
    return known_heading(str(column)) or label_with_symbols(str(column))


def _cells(name: Any, values: list[Any], count: int) -> list[str]:
    """Return a column as text, with its numbers to `count` significant digits."""
    decimals = exact_decimals(name, values)

    def written(value: Any) -> str:
        if name == "estimates":
            return with_symbols(value).replace(", ", "\n")
        if not isinstance(value, float):
            return label_with_symbols(value) if name in ("target", "parameter") else str(value)
        if decimals is not None or not math.isfinite(value) or name == "coverage":
            return digits.fixed(value, _STUDY_DIGITS if name == "coverage" else decimals or 0)
        return digits.rounded(value, abs(value) * 10.0 ** (2 - count))

    return list(map(written, values))


def _table(frame: pd.DataFrame, count: int = _DIGITS) -> str:
    frame = frame.reset_index() if has_labels(frame.index) else frame
    headings = [_heading(name) for name in frame.columns]
    columns = [_cells(name, frame.iloc[:, i].tolist(), count) for i, name in enumerate(frame.columns)]
    return markup.table([dict(zip(headings, row, strict=True)) for row in zip(*columns, strict=True)])


def _study(item: StudyItem) -> list[str]:
    """Return a table for each target, side by side."""
    frame, tables = pd.DataFrame(item.study.table(item.measures)), []
    settings = [name for name in item.study.cells.columns if name == "n" or frame[name].nunique() > 1]
    labels = [*settings, "loss" if frame["loss"].nunique() > 1 else "estimator"]
    fixed = [f"{name} = {frame[name].iloc[0]}" for name in item.study.cells.columns if name not in settings]
    for target, part in frame.groupby("target", sort=False):
        shares = [share_used(*counts) or "100%" for counts in zip(part["used"], part["failed"], strict=True)]
        shown = part[[*labels, *item.measures]].assign(**({"used": shares} if part["failed"].any() else {}))
        content = (
            _table(shown, _STUDY_DIGITS)
            if part["used"].any()
            else note("No replicate has an estimate of it.")
        )
        tables.append(around("div", [element("h3", label_with_symbols(str(target))), content]))
    notes = [
        f"{item.study.replicates} replicates in each cell.",
        "Used: the share of the replicates that have an estimate. The figures are conditional on that."
        * bool(frame["failed"].any()),
        f"Up to {frame['flagged'].max()} in a cell are flagged as unreliable, and are included."
        * bool(frame["flagged"].any()),
    ]
    return [around("div", tables, "studies"), note(footnote_on(fixed, notes, item.measures))]


def _item(item: TableItem | StudyItem | Remark) -> list[str]:
    if isinstance(item, Remark):
        warning = around("ul", [around("li", ["<b>Warning:</b> ", element("span", item.text)])], "warnings")
        return [warning if item.is_warning else element("p", item.text)]
    caption = element("p", item.caption, "caption")
    if isinstance(item, StudyItem):
        return [caption, *_study(item)]
    table = around("div", [_table(as_shown(item.table))], "text" * ("estimates" in item.table))
    return [caption, table, *(note(note_with_symbols(text)) for text in item.table.attrs["notes"])]


def _figures(items: Sequence[FigureItem]) -> list[str]:
    if len(items[0].figures) > 1:
        (item,) = items
        return [
            around(
                "div",
                (markup.picture(each, "", alt=item.caption) for each in item.figures.values()),
                "panels",
            ),
            note(item.caption),
        ]
    pictures = (
        markup.picture(figure, item.caption, "wide" * (item.across == 1))
        for item in items
        for figure in item.figures.values()
    )
    return [around("div", pictures, "figures")]


def _section(title: str, items: Iterable[Item]) -> list[str]:
    parts = [element("h2", title)]
    for across, run in itertools.groupby(
        items, lambda item: item.across if isinstance(item, FigureItem) else 0
    ):
        own: list = list(run)
        parts += _figures(own) if across else [part for item in own for part in _item(item)]
    return parts


def document(
    title: str, opening: Sequence[Remark], answers: Mapping[str, Answer], sections: Mapping[str, list[Item]]
) -> str:
    """Return the whole page: the `opening` and the answers first, and then the sections."""
    questions = [
        around(
            "div",
            [
                element("h3", question),
                around("p", [element("b", answer.verdict), " ", element("span", answer.evidence)]),
            ],
            "concern" if answer.is_concern else "settled",
        )
        for question, answer in answers.items()
    ]
    body = [
        around("header", [element("h1", title), *(part for remark in opening for part in _item(remark))]),
        around("section", [element("h2", "What a referee will ask"), around("div", questions, "questions")]),
        *(part for each in sections.items() for part in _section(*each)),
        note(REPRODUCIBLE),
    ]
    return markup.document(title, body)
