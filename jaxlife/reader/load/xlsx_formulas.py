"""Report the formulas of a workbook that have no stored value.

A spreadsheet program stores the value of each formula when it saves, but a library that writes workbooks often does
not. The reader cannot calculate a formula, so such a cell looks blank. A blank has a meaning of its own, such as an
open end of an interval, so the cell must be reported.
"""

import string
from collections.abc import Collection

from jaxlife.core.status import DataError
from jaxlife.reader.cells.sheet import Sheet


def address(line: int, column: int) -> str:
    """Return a cell's address as a spreadsheet shows it, such as B7. Lines count from 1 and columns from 0."""
    letters, column = "", column + 1
    while column:
        column, rest = divmod(column - 1, len(string.ascii_uppercase))
        letters = string.ascii_uppercase[rest] + letters
    return f"{letters}{line}"


def _complaint(places: list[tuple[int, int]]) -> str:
    others = f" So do {len(places) - 1} more." if places[1:] else ""
    return (
        f"The cell {address(*places[0])} holds a formula with no stored value.{others} "
        "Open the workbook in a spreadsheet program and save it, which stores the values."
    )


def blamed(sheet: Sheet, error: DataError) -> DataError:
    """Return an error about the sheet's formulas without a value if it has any, and otherwise `error` itself.

    Such formulas are the likeliest cause of whatever went wrong in reading the sheet.
    """
    return DataError(_complaint(sheet.unstored)) if sheet.unstored else error


def check(sheet: Sheet, top: int, needed: Collection[int], ignored: Collection[int] = ()) -> None:
    """Raise a `DataError` if a `needed` column has a formula without a value, and record a doubt if another has.

    Lines above `top` and the `ignored` columns are not checked. If the check passes, `sheet.unstored` is cleared, so
    that `blamed` does not attribute a later error to the formulas.
    """
    places = [(line, column) for line, column in sheet.unstored if line >= top and column not in ignored]
    if harmful := [(line, column) for line, column in places if column in needed]:
        sheet.unstored = harmful
        raise DataError(_complaint(harmful))
    if places:
        sheet.doubts.append(_complaint(places))
    sheet.unstored = []
