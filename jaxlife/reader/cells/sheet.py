"""The `Sheet`, a table of text cells in which each row keeps its line number.

Text files, workbooks and DataFrames are all loaded into this one form, so the later steps treat them alike. The sheet
also collects the notes and doubts that arise while it is read. This module holds the limits on size too, and drops
empty rows, comments and lines of dashes.
"""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from jaxlife.core.status import DataError
from jaxlife.reader.cells.numbers import as_cell, is_number

MAX_ROWS = 10_000_000
MAX_BYTES = 2 << 30
TOP_ROWS = 200  # the header and the start of the data must lie within this many rows
_TITLE_ROWS = 100  # rows allowed beyond `MAX_ROWS` until the header is found
_SAMPLE_ROWS = 5000  # judging a layout from all rows would be slow
_RULE = re.compile(r"[-=_+:| \u2013\u2014\u2500-\u257f]+")
_SHORTEST_RULE = 3  # characters; a lone - or -- is a missing value
# A table for `str.translate` that makes unusual spaces, digits and signs plain, and drops invisible characters.
TIDY = {
    **dict.fromkeys([0xA0, 0x2007, 0x2009, 0x202F, 0x3000], " "),
    **dict.fromkeys([0xFEFF, 0x200B, 0x200E, 0x200F, 0x2060, 0x1A], None),
    **{code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)},  # full-width forms
    0x2212: "-",
    0x2019: "'",
}


class Range(NamedTuple):
    """A rectangle of cells in a workbook, with both ends included. Lines count from 1 and columns from 0."""

    top: int
    bottom: int
    left: int
    right: int


@dataclass
class Sheet:
    """The filled rows of a source as text, with what has been learnt about them so far.

    The steps of the reader change a sheet in place. Its rows may differ in length.
    """

    rows: list[list[str]]
    lines: list[int]  # the number of each row in the source
    delimiter: str | None  # None for a workbook or a DataFrame, whose cells did not have to be split
    unit: str = "line"  # what messages call a place in the source: "line" or "row"
    has_header: bool = False  # whether the first row is known to be the header, as in a DataFrame
    notes: list[str] = field(default_factory=list)  # what was assumed, in words for the user
    doubts: list[str] = field(default_factory=list)  # become warnings, once the reading has succeeded
    time_unit: str | None = None  # such as "hours", once it is known
    merged: list[Range] = field(default_factory=list)  # a workbook's merged cells
    # The line and column of each formula in a workbook that has no stored value.
    unstored: list[tuple[int, int]] = field(default_factory=list)
    # A DataFrame's categorical and boolean columns by their index, since text would lose the order of their levels.
    factors: dict[int, Any] = field(default_factory=dict)

    def sample(self, first: int) -> list[list[str]]:
        """Return the rows from which the layout is judged: a limited number, from the row `first` on."""
        return self.rows[first : first + _SAMPLE_ROWS]

    def column(self, first: int, index: int) -> list[str]:
        """Return the cells of the column `index` in `sample(first)`, which may be only the top of the column."""
        return cells_at(self.sample(first), index)

    def error(self, row: int, problem: str) -> DataError:
        """Return a `DataError` that states the problem and names the line of the row with this index."""
        return DataError(f"{self.unit.capitalize()} {self.lines[row]}: {problem}")


def cells_at(rows: Iterable[list[str]], index: int) -> list[str]:
    """Return the cell in the column `index` of each row, or "" where a row is too short."""
    return [row[index] if index < len(row) else "" for row in rows]


def row_of(cell: str, columns: Iterable[list[str]]) -> int:
    """Return the index of the first row in which any of the columns holds this cell."""
    return min(cells.index(cell) for cells in columns if cell in cells)


def too_large() -> DataError:
    """Return the error for a source that exceeds `MAX_ROWS` or `MAX_BYTES`."""
    return DataError(
        f"The data exceed the limit of {MAX_ROWS:,} rows or 2 GB. Group equal rows with a count column."
    )


def cell_text(value: Any) -> str:
    """Return a value from a workbook or a DataFrame as the text of a cell. None and NaN become ""."""
    if isinstance(value, float):
        return "" if math.isnan(value) else as_cell(value)
    return "" if value is None else str(value).translate(TIDY)


def _is_rule(row: list[str]) -> bool:
    """Return whether the row is only a drawn line, such as "-----" or "====="."""
    cells = [cell for cell in row if cell]
    return (
        bool(cells)
        and all(map(_RULE.fullmatch, cells))
        and (len(cells) > 1 or len(cells[0]) >= _SHORTEST_RULE)
    )


def drop_rules(sheet: Sheet) -> None:
    """Remove the lines of dashes that are drawn around the header and under the table, in place.

    Dashes among the data are kept, since there they mean a missing value.
    """
    top = sheet.rows[:_TITLE_ROWS]
    start = next((i for i, row in enumerate(top) if is_number(next(filter(None, row), ""))), len(top))
    rules = [
        i
        for i in range(start)
        if i >= sheet.has_header and _is_rule(top[i]) and not any(map(is_number, top[max(i - 1, 0)]))
    ]
    if rules and rules[-1] < len(sheet.rows) - 1 and _is_rule(sheet.rows[-1]):
        rules.append(len(sheet.rows) - 1)
    if rules:
        sheet.notes.append(
            f"Skipped {len(rules)} {sheet.unit}(s) of dashes, the first at {sheet.lines[rules[0]]}."
        )
    for i in reversed(rules):
        del sheet.rows[i], sheet.lines[i]


def collect(numbered: Iterable[tuple[int, list[str]]], delimiter: str | None, unit: str) -> Sheet:
    """Return a sheet of these pairs of a line number and its cells, without empty rows, comments or drawn lines.

    `unit` is what messages should call a place in the source, "line" or "row".
    """
    sheet, comments = Sheet([], [], delimiter, unit), []
    for number, cells in numbered:
        row = [cell.strip() for cell in cells]
        # '#' starts a comment, but '#N/A' is a spreadsheet's error and '#12' a unit's name.
        if sheet.rows and row and re.match(r"#+(\s|$)", row[0]) and not any(map(is_number, row[1:])):
            comments.append(number)
        elif any(row):
            sheet.rows.append(row)
            sheet.lines.append(number)
            if len(sheet.rows) > MAX_ROWS + _TITLE_ROWS:
                raise too_large()
    if comments:
        sheet.notes.append(f"Skipped {len(comments)} comment {unit}(s), the first at {comments[0]}.")
    drop_rules(sheet)
    return sheet
