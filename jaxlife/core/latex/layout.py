"""The options for a table as a whole, and its finished LaTeX with the caption and the notes.

A table that is longer than a page becomes several `tabular`s, and with a caption several floats that share one number.
That needs no package, and unlike a `longtable` it also works in a document with two columns.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxlife.core.latex.fitting import NORMAL, SMALLEST, TypeSize, fitted, pages_of
from jaxlife.core.latex.grid import TableGrid
from jaxlife.core.latex.text import is_number, latex_text
from jaxlife.core.latex.widths import breakable, lines_of

# The text of LaTeX's standard classes is at least this wide, in points and in proportion to type of 10 points.
_STANDARD_WIDTH = 328.0
_AROUND_CAPTION, _BETWEEN_PARTS = 2.0, 0.7  # in lines
_MOST_FOR_NOTES = (
    0.4  # the share of a page beyond which the notes follow the last float instead of standing in it
)
_SAME_NUMBER = r"\addtocounter{table}{-1}"


@dataclass(frozen=True, kw_only=True)
class TableLayout:
    """The keywords of pandas' `to_latex` that concern the table as a whole, and the `width` that it must fit."""

    buf: Any = None
    encoding: str | None = None
    caption: str | tuple[str, str] | None = None
    label: str | None = None
    position: str | None = None
    longtable: bool | None = None
    column_format: str | None = None
    # Unlike in pandas, text is escaped by default: only False turns that off.
    escape: bool | None = None
    width: float = _STANDARD_WIDTH

    def __post_init__(self) -> None:
        if not (is_number(self.width) and self.width > 0):
            raise ValueError(f"width is that of the page's text in points, such as 455, not {self.width!r}.")

    def text(self, text: object) -> str:
        """Return the text escaped for LaTeX, or as it is if `escape` is False."""
        return str(text) if self.escape is False else latex_text(text)

    def _heading(self, is_first: bool) -> list[str]:
        """Return the commands for the caption and the label of the first part of a table, or of a later one."""
        full, short = self.caption if isinstance(self.caption, tuple) else (self.caption, None)
        if not is_first:
            return [r"\caption[]{(continued)}"] if full else []
        listed = f"[{{{self.text(short)}}}]" if short else ""
        caption = [rf"\caption{listed}{{{self.text(full)}}}"] if full else []
        return caption + ([rf"\label{{{self.label}}}"] if self.label else [])

    @property
    def _place(self) -> str:
        return f"[{self.position}]" if self.position else ""

    def _opening(self, panel: TableGrid) -> tuple[str, list[str]]:
        """Return the specification of a panel's columns, and its header between rules."""
        head = panel.head()
        return f"{{{self.column_format or panel.alignment}}}", [
            r"\toprule",
            *head,
            *[r"\midrule"] * bool(head),
        ]

    def _longtable(self, panel: TableGrid, is_first: bool) -> list[str]:
        (columns, top), heading = self._opening(panel), self._heading(is_first)
        first = [" ".join(heading) + r" \\", *top, r"\endfirsthead"] if heading else []
        body = panel.body(range(len(panel.row_heights())))
        opening = [*[_SAME_NUMBER] * (not is_first), rf"\begin{{longtable}}{self._place}{columns}"]
        return [*opening, *first, *top, r"\endhead", *body, r"\bottomrule", r"\end{longtable}"]

    def _tabular(self, panel: TableGrid, rows: range) -> list[str]:
        columns, top = self._opening(panel)
        return [rf"\begin{{tabular}}{columns}", *top, *panel.body(rows), r"\bottomrule", r"\end{tabular}"]

    def _pages(self, panels: Sequence[TableGrid], lines: float) -> list[list[list[str]]]:
        """Return the tabulars that stand on each page, if a page has room for so many lines."""
        pages: list[list[list[str]]] = [[]]
        used = 0.0
        for panel in panels:
            for rows, height in pages_of(panel, math.inf if self.longtable is False else lines):
                if pages[-1] and used + height > lines and self.longtable is None:
                    pages.append([])
                    used = 0.0
                pages[-1].append(self._tabular(panel, rows))
                used += height + _BETWEEN_PARTS
        return pages

    def booktabs(self, grid: TableGrid, notes: Sequence[str]) -> str:
        """Return the whole table, followed by its notes in small type. The notes are plain text."""
        size, panels = (NORMAL, [grid]) if self.column_format else fitted(grid, self.width)
        notes = [breakable(latex_text(note), self.width / SMALLEST.em) for note in notes]
        after = [rf"\par\smallskip{{\footnotesize\raggedright {note}\par}}" for note in notes]
        if self.longtable:
            lines = [line for i, panel in enumerate(panels) for line in self._longtable(panel, i == 0)]
            return "\n".join([*_in_size(size, lines), *after, ""])
        if not (self._heading(True) or self._place):
            tabulars = [tabular for page in self._pages(panels, size.lines_per_page) for tabular in page]
            return "\n".join([*_stacked(size, tabulars), *after, ""])

        for_notes = sum(lines_of(note, self.width / SMALLEST.em) + _BETWEEN_PARTS / 2 for note in notes)
        are_inside = for_notes < _MOST_FOR_NOTES * size.lines_per_page
        for_caption = (
            lines_of(self.text(self.caption), self.width / NORMAL.em) * NORMAL.em / size.em + _AROUND_CAPTION
        )
        pages, lines = self._pages(panels, size.lines_per_page - for_caption - for_notes * are_inside), []
        for page in pages:
            is_first, own_notes = page is pages[0], after * (are_inside and page is pages[-1])
            heading = [*[_SAME_NUMBER] * (bool(self.caption) and not is_first), *self._heading(is_first)]
            lines += [
                rf"\begin{{table}}{self._place}",
                *heading,
                *_stacked(size, page),
                *own_notes,
                r"\end{table}",
            ]
        return "\n".join([*lines, *after * (not are_inside), ""])

    def written(self, text: str, path: Any) -> str:
        """Write the text to `path` or `buf`, if either is given, and return it. Each may be a path or an open file."""
        if path is not None and self.buf is not None:
            raise TypeError("Give either path or buf, which is pandas' name for it.")
        path = self.buf if path is None else path
        if hasattr(path, "write"):
            path.write(text)
        elif path is not None:
            Path(path).write_text(text, encoding=self.encoding or "utf-8")
        return text


def _in_size(size: TypeSize, lines: list[str]) -> list[str]:
    return lines if size == NORMAL else [rf"\begingroup{size.commands}", *lines, r"\endgroup"]


def _stacked(size: TypeSize, tabulars: Sequence[list[str]]) -> list[str]:
    """Return the tabulars one below the other, in this size of type."""
    lines = [*[r"\noindent"] * (size != NORMAL or len(tabulars) > 1), *tabulars[0]]
    for tabular in tabulars[1:]:
        lines += [r"\par\medskip\noindent", *tabular]
    return _in_size(size, lines)
