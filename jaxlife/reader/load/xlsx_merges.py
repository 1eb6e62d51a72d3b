"""Copy the value of each merged cell of a workbook into all the cells of its range.

A workbook stores that value only in the top left cell, but its author means it for the whole range. The copying has two
steps: downwards before the header is sought, and across once it is known where the data start, so that a title which
spans the table is not taken for a row of names.
"""

import bisect
from collections import Counter

from jaxlife.reader.cells.sheet import MAX_ROWS, Range, Sheet, too_large


def _rows_in(sheet: Sheet, merged: Range) -> list[list[str]]:
    """Return the rows that a merged range covers, or none if its first row, which has the value, was empty."""
    start, stop = bisect.bisect_left(sheet.lines, merged.top), bisect.bisect_right(sheet.lines, merged.bottom)
    return sheet.rows[start:stop] if sheet.lines[start : start + 1] == [merged.top] else []


def fill_down(sheet: Sheet) -> None:
    """Copy the value of each merged cell down the first column of its range, in place.

    This is done before the header is sought, since in a header of two rows a name is often merged over both.
    """
    for merged in sheet.merged:
        for row in (rows := _rows_in(sheet, merged)):
            row[merged.left] = rows[0][merged.left]


def _repeats(sheet: Sheet, first: int) -> Counter[int]:
    """Count, for each row of data, the empty lines below it that the merged ranges of all its cells cover."""
    bottoms: dict[int, dict[int, int]] = {}
    for merged in sheet.merged:
        start = max(bisect.bisect_left(sheet.lines, merged.top), first)
        for i in range(start, bisect.bisect_right(sheet.lines, merged.bottom)):
            bottoms.setdefault(i, {})[merged.left] = merged.bottom
    repeats = Counter[int]()
    for i, own in bottoms.items():
        reach = min(own.get(column, 0) for column, cell in enumerate(sheet.rows[i]) if cell)
        repeats[i] = min([reach, *(line - 1 for line in sheet.lines[i + 1 : i + 2])]) - sheet.lines[i]
    return +repeats


def fill_data(sheet: Sheet, first: int) -> None:
    """Copy each merged cell among the data, which start at the row `first`, over its whole range, in place.

    A row whose cells are all merged over several lines is repeated for each line, unless every row has the same height.
    Ranges that start above the data, such as a title that spans the table, are left alone.
    """
    within = [merged for merged in sheet.merged if merged.top >= sheet.lines[first]]
    if not within:
        return
    sheet.notes.append(f"Took each of {len(within)} merged cell(s) to hold for its range.")
    repeats = _repeats(sheet, first)
    for merged in within:
        for row in _rows_in(sheet, merged):
            row[merged.left : merged.right + 1] = [row[merged.left]] * (merged.right + 1 - merged.left)
    is_only_tall = len(repeats) == len(sheet.rows) - first and len(set(repeats.values())) == 1
    if is_only_tall:
        sheet.notes.append("Every row is merged to the same height, and counts once.")
    elif repeats:
        if repeats.total() > MAX_ROWS:
            raise too_large()
        top = min(repeats)
        sheet.doubts.append(
            f"All the cells of row {sheet.lines[top]} are merged over {repeats[top] + 1} rows, so it counts "
            f"{repeats[top] + 1} times. If it stands for one unit, unmerge it."
        )
        copies = [(i, extra) for i in range(len(sheet.rows)) for extra in range(repeats[i] + 1)]
        sheet.rows = [sheet.rows[i] for i, _ in copies]
        sheet.lines = [sheet.lines[i] + extra for i, extra in copies]
