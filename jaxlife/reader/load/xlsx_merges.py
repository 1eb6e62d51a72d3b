"""A merged cell holds for its range."""

import bisect
from collections import Counter

from jaxlife.reader.cells.sheet import MAX_ROWS, Range, Sheet, too_large


def _rows_in(sheet: Sheet, merged: Range) -> list[list[str]]:
    """Nothing if its first row, which has the value, was empty."""
    start, stop = bisect.bisect_left(sheet.lines, merged.top), bisect.bisect_right(sheet.lines, merged.bottom)
    return sheet.rows[start:stop] if sheet.lines[start : start + 1] == [merged.top] else []


def fill_down(sheet: Sheet) -> None:
    """Done before the header is sought, since a header of two rows merges those of its names that need one."""
    for merged in sheet.merged:
        for row in (rows := _rows_in(sheet, merged)):
            row[merged.left] = rows[0][merged.left]


def _repeats(sheet: Sheet, first: int) -> Counter[int]:
    """For each row of data, the empty lines below it that the ranges of all its cells cover."""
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
    """Across too, and into rows that have nothing of their own. A title that spans the table is left alone."""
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
