"""Assign roles to the columns of a sheet that has no header, where its values allow only one reading.

Four forms are recognised: one column of times; a time and an event code; the two ends of an interval, perhaps followed
by a count and an entry; and a plain list of times that is wrapped over several lines. Any other table is refused as
ambiguous.
"""

import numpy as np

from jaxlife.core.status import DataError
from jaxlife.numerics.arrays import HostArray
from jaxlife.reader.cells.event_codes import looks_like_codes
from jaxlife.reader.cells.numbers import parse, rough_value, unmarked
from jaxlife.reader.cells.sheet import Sheet
from jaxlife.reader.cells.units import split
from jaxlife.reader.cells.values import is_amount
from jaxlife.reader.layout.ambiguities import is_counter

_INTERVAL_ROLES = ("lower", "upper", "count", "entry")
_EVENT_ROLES = ("time", "event")
_PAIR = 2  # a file with this many columns is never taken for a wrapped list
_WITH_ENTRY = 3  # columns: two ends and an entry


def _is_word(cell: str) -> bool:
    """Return whether the cell is text, rather than a number, a duration or a missing value."""
    return bool(cell) and parse(unmarked(cell)[0].rstrip(".,;"), ".") is None and not is_amount(cell)


def _is_whole(column: HostArray) -> bool:
    return bool(np.all(np.isfinite(column) & (column >= 0) & (column == np.floor(column))))


def _are_intervals(values: HostArray) -> bool:
    """Return whether `values`, of shape (columns, rows), are lower and upper ends, and perhaps counts and entries."""
    if len(values) > len(_INTERVAL_ROLES):
        return False
    column = dict(zip(_INTERVAL_ROLES, values, strict=False))
    lower, upper = column["lower"], column["upper"]
    if np.any(lower > upper) or ("count" in column and not _is_whole(column["count"])):
        return False
    if "entry" in column:
        return bool(np.all((column["entry"] <= lower) | (lower == 0)))
    is_closed = (lower > 0) & (lower < np.inf) & (upper < np.inf)
    return not is_closed.all() or bool(np.all(lower == upper))


def _is_table(cells: list[list[str]], values: HostArray, is_even: bool) -> bool:
    """Return whether the columns differ in kind, which those of a list wrapped over several lines do not.

    `is_even` says that all the rows have the same length.
    """
    if len(cells) == _PAIR or (is_counter(cells[0]) and values[0, 0] <= 1):
        return True
    if any(looks_like_codes(set(column)) for column in cells[1:]):
        return True
    is_mixed = len({_is_whole(column) for column in values}) > 1
    is_ordered = not np.any(values[0] > values[1])
    has_entry = len(cells) == _WITH_ENTRY and is_ordered and bool(np.any(values[2] <= values[0]))
    return is_even and len(cells) <= len(_INTERVAL_ROLES) and (is_mixed or has_entry)


def roles_without_header(sheet: Sheet, first: int, width: int, aside: set[int]) -> dict[str, int]:
    """Return the column of each role, or an empty dictionary if the sheet is a plain list of times.

    The data start at the row `first`, and the columns in `aside` are left out. Raise a `DataError` if the columns are
    ambiguous.
    """
    rows = sheet.sample(first)
    used = [i for i in range(width) if i not in aside and any(sheet.column(first, i))]
    if not used:
        raise DataError("The data are empty: every column is ignored.")
    if len(used) == 1 or (len(rows) == 1 and not aside):
        return {"time": used[0]} if len(used) == 1 else {}
    cells = [sheet.column(first, i) for i in used]
    if len(used) == len(_EVENT_ROLES) and all(cells[1]) and looks_like_codes(set(cells[1])):
        return dict(zip(_EVENT_ROLES, used, strict=True))
    values = np.array([[rough_value(split(cell)[0]) for cell in column] for column in cells])
    is_even = len({len(row) for row in rows}) == 1
    if is_even and not any(map(_is_word, cells[1])) and _are_intervals(values):
        return dict(zip(_INTERVAL_ROLES, used, strict=False))
    lines_end_in_commas = all(row[-1] == "" for row in rows[:-1])
    reads_as_list = lines_end_in_commas and not is_counter(cells[0])
    if aside or (_is_table(cells, values, is_even) and not reads_as_list):
        raise sheet.error(
            first,
            f"there are {len(used)} columns and no header, which is ambiguous. Add a header, name the columns by "
            "number (such as time=1, event=2 or lower=1, upper=2), set decimal=',' if the commas are decimal, "
            "or set time='all' if every number is a time.",
        )
    return {}
