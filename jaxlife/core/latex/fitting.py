"""Make a table fit the page, as a typesetter would, without scaling it and without any further package.

A table that is too wide first gets smaller type and narrower gaps, and then has its text wrapped. If that is not
enough, its columns are dealt into *panels*, which stand one below the other and each repeat the labels of the rows. A
panel that is taller than a page is cut between rows.
"""

import math
from typing import NamedTuple

from jaxlife.core.latex.grid import TableColumn, TableGrid


class TypeSize(NamedTuple):
    """A size of type for a table. Lengths are in points, for a document in 10-point type."""

    commands: str
    em: float
    column_gap: float
    lines_per_page: float  # in the standard classes, with the largest type that they offer


NORMAL = TypeSize("", 10.0, 12.0, 36.0)
SMALLEST = TypeSize(r"\footnotesize\tabcolsep=3pt", 8.5, 6.0, 43.0)
_SMALL = TypeSize(r"\small\tabcolsep=4pt", 9.25, 8.0, 38.0)
_INDENT = 15.0  # of a paragraph; a table that needs no fitting is not told to do without it
_WRAPPED_WIDTHS = (math.inf, 30, 24, 20, 17, 14, 12, 10)  # in ems, in the order in which they are tried
_MOST_FOR_LABELS = 0.55  # the share of the width beyond which the rows are numbered instead


def _dealt(grid: TableGrid, room: float, spacing: float) -> list[list[TableColumn]]:
    """Deal the figures' columns into as few panels as fit. Columns that share a heading stay together if they can."""

    def fits(columns: list[TableColumn], room: float) -> bool:
        return grid._replace(figures=columns).width(spacing) <= room

    groups = [
        part
        for group in grid.groups()
        for part in ([group] if fits(group, room) else [[each] for each in group])
    ]

    def panels_within(room: float) -> list[list[TableColumn]]:
        panels: list[list[TableColumn]] = [[]]
        for group in groups:
            if panels[-1] and not fits(panels[-1] + group, room):
                panels.append([])
            panels[-1] += group
        return panels

    # The narrowest room that needs no more panels makes them about equally wide.
    fewest = len(panels_within(room))
    while room > 1 and len(panels_within(room - 1)) == fewest:
        room -= 1
    return panels_within(room)


def _numbered(grid: TableGrid) -> TableGrid:
    """Return the table with row numbers as its only labels, so that the wide labels stand in the first panels alone."""
    headings = ("",) * (grid.levels - 1) + ("Row",) * bool(grid.levels)
    numbers = TableColumn(headings, [str(row + 1) for row in range(len(grid.columns[0].cells))], True)
    return grid._replace(labels=[numbers], figures=grid.columns)


def fitted(grid: TableGrid, width: float) -> tuple[TypeSize, list[TableGrid]]:
    """Return the size of type and the panels with which the table is at most `width` points wide."""
    for size in (NORMAL, _SMALL, SMALLEST):
        room, spacing = (width - _INDENT * (size == NORMAL)) / size.em, size.column_gap / size.em
        if grid.width(spacing) <= room:
            return size, [grid]

    def loosest(panel: TableGrid) -> TableGrid:
        tried = map(panel.wrapped, _WRAPPED_WIDTHS)
        return next(
            (each for each in tried if each.width(spacing) <= room), panel.wrapped(_WRAPPED_WIDTHS[-1])
        )

    if (whole := loosest(grid)).width(spacing) <= room:
        return size, [whole]
    if whole._replace(figures=[]).width(spacing) > _MOST_FOR_LABELS * room:
        whole = _numbered(grid).wrapped(_WRAPPED_WIDTHS[-1])
    return size, [loosest(whole._replace(figures=columns)) for columns in _dealt(whole, room, spacing)]


def pages_of(panel: TableGrid, lines: float) -> list[tuple[range, float]]:
    """Cut a panel into ranges of rows that are at most so many lines tall, and return each with its height.

    A cut falls between two blocks of rows, unless that would leave more than half of the page empty.
    """
    heights, head = panel.row_heights(), panel.head_height()
    starts, used = [0], head
    for row, height in enumerate(heights):
        if used + height > lines and row > starts[-1]:
            gaps = [gap for gap in range((starts[-1] + row) // 2 + 1, row + 1) if gap in panel.gaps]
            starts.append(gaps[-1] if gaps else row)
            used = head + sum(heights[starts[-1] : row])
        used += height
    ranges = map(range, starts, [*starts[1:], len(heights)])
    return [(rows, head + sum(heights[rows.start : rows.stop])) for rows in ranges]
