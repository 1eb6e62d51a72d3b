"""A table whose cells are already LaTeX, and the lines of a `tabular` for any range of its rows.

Its first columns are *labels*, which say what each row is. They are repeated in every part if the table is cut up.
"""

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from jaxlife.core.latex.widths import breakable, lines_of, width_of, words_of

_LONGEST_WORD = 12.0  # in ems; a longer one in a heading may be broken
_GAP, _RULES = 0.55, 1.6  # in lines: the space between two blocks of rows, and that of a table's rules


def latex_row(cells: Iterable[str]) -> str:
    """Return one line of a table, from cells that are already LaTeX."""
    return " & ".join(cells) + r" \\"


def _box(latex: str, room: float, edge: str, ragged: str) -> str:
    """Return the LaTeX wrapped in a box of this width in ems, unless it fits on one line."""
    if width_of(latex) <= room:
        return latex
    return rf"\parbox[{edge}]{{{room:.2f}em}}{{\{ragged}\strut {breakable(latex, room)}\strut}}"


def _least_room(heading: str) -> float:
    return min(max(map(width_of, words_of(heading))), _LONGEST_WORD)


class TableColumn(NamedTuple):
    """One column of a table."""

    headings: tuple[
        str, ...
    ]  # one for each line of the header; neighbours share those above the last that are equal
    cells: Sequence[str]
    is_numeric: bool
    repeats: frozenset[int] = frozenset()  # the rows that are left blank, since they repeat the row above
    room: float | None = None  # the width in ems to which its text is wrapped, if it is

    @property
    def width(self) -> float:
        """The width of the column in ems, without the space beside it."""
        return self.room or max(map(width_of, [*self.headings[-1:], *self.cells, ""]))

    def wrapped(self, most: float) -> "TableColumn":
        """Return the column with its text wrapped to at most this width, and its heading to the width of its cells."""
        cells = max(map(width_of, [*self.cells, ""]))
        least = max(map(_least_room, [*self.headings[-1:], ""]))
        return self._replace(room=max(cells if self.is_numeric else min(cells, most), least))

    def cell(self, row: int, is_first: bool) -> str:
        """Return the LaTeX of one cell. The first row of a part of the table is never left blank."""
        if row in self.repeats and not is_first:
            return ""
        return _box(self.cells[row], self.room, "t", "raggedright") if self.room else self.cells[row]

    def heading(self, level: int) -> str:
        """Return the LaTeX of the column's own heading on this line of the header."""
        ragged = "raggedleft" if self.is_numeric else "raggedright"
        return _box(self.headings[level], self.room, "b", ragged) if self.room else self.headings[level]


class TableGrid(NamedTuple):
    """The columns of a table, with the way in which its header and its blocks of rows are set."""

    labels: list[TableColumn]
    figures: list[TableColumn]
    gaps: frozenset[int] = frozenset()  # the rows that start a new block
    span_format: str | None = (
        "c"  # the alignment of a heading that columns share, or None to repeat it over each
    )

    @property
    def columns(self) -> list[TableColumn]:
        """All the columns, from left to right."""
        return [*self.labels, *self.figures]

    @property
    def levels(self) -> int:
        """The number of lines in the header."""
        return max((len(column.headings) for column in self.columns), default=0)

    @property
    def alignment(self) -> str:
        """The specification of the columns, such as "lrr"."""
        return "".join("r" if column.is_numeric else "l" for column in self.columns)

    def groups(self, level: int = 0) -> list[list[TableColumn]]:
        """Return the figures' columns in runs that share their headings down to this line of the header."""
        if level >= self.levels - 1 or self.span_format is None:
            return [[column] for column in self.figures]
        runs = itertools.groupby(self.figures, lambda column: column.headings[: level + 1])
        return [list(run) for _, run in runs]

    @staticmethod
    def _room_over(group: list[TableColumn], level: int) -> float:
        """Return the width that a heading takes over these columns."""
        heading, under = group[0].headings[level], sum(column.width for column in group)
        return max(under, width_of(heading) if group[0].room is None else _least_room(heading))

    def width(self, spacing: float) -> float:
        """Return the width of the table in ems, if `spacing` is the space that goes with each column."""
        overhangs = [
            self._room_over(group, level) - sum(column.width for column in group)
            for level in range(self.levels - 1)
            for group in [*([label] for label in self.labels), *self.groups(level)]
        ]
        return sum(column.width + spacing for column in self.columns) + sum(overhangs)

    def wrapped(self, most: float) -> "TableGrid":
        """Return the table with every column wrapped, as by `TableColumn.wrapped`."""
        labels, figures = ([column.wrapped(most) for column in part] for part in (self.labels, self.figures))
        return self._replace(labels=labels, figures=figures)

    def head(self) -> list[str]:
        """Return the lines of the header. A heading that columns share has a rule under it."""
        lines = []
        for level in range(self.levels):
            if level == self.levels - 1 or self.span_format is None:
                lines.append(latex_row(column.heading(level) for column in self.columns))
                continue
            cells, rules, last = [column.heading(level) for column in self.labels], [], len(self.labels)
            for group in self.groups(level):
                heading = _box(group[0].headings[level], self._room_over(group, level), "b", "centering")
                cells.append(
                    rf"\multicolumn{{{len(group)}}}{{{self.span_format}}}{{{heading}}}"
                    if heading or group[1:]
                    else ""
                )
                rules += [rf"\cmidrule(lr){{{last + 1}-{last + len(group)}}}"] * bool(heading)
                last += len(group)
            lines += [latex_row(cells), " ".join(rules)]
        return lines

    def body(self, rows: range) -> list[str]:
        """Return the lines for these rows."""
        lines = []
        for row in rows:
            lines += [r"\addlinespace"] * (row in self.gaps and row > rows.start)
            lines.append(latex_row(column.cell(row, row == rows.start) for column in self.columns))
        return lines

    def head_height(self) -> float:
        """Return the height of the header and the rules, in lines."""
        return _RULES + sum(
            max(lines_of(group[0].headings[level], self._room_over(group, level) or 1) for group in groups)
            + _GAP / 2
            for level in range(self.levels)
            for groups in [[*([label] for label in self.labels), *self.groups(level)]]
        )

    def row_heights(self) -> list[float]:
        """Return the height of each row in lines, with any gap before it."""
        wrapped = [
            (column.cells, column.room) for column in self.columns if column.room and not column.is_numeric
        ]
        return [
            max((lines_of(cells[row], room) for cells, room in wrapped), default=1)
            + _GAP * (row in self.gaps)
            for row in range(len(self.columns[0].cells) if self.columns else 0)
        ]
