"""A workbook's formula without a stored value must never pass for a blank."""

import string
from collections.abc import Collection

from jaxlife.core.status import DataError
from jaxlife.reader.cells.sheet import Sheet


def address(line: int, column: int) -> str:
    """Such as B7."""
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
    """What went wrong in a sheet with such holes most likely came from them."""
    return DataError(_complaint(sheet.unstored)) if sheet.unstored else error


def check(sheet: Sheet, top: int, needed: Collection[int], ignored: Collection[int] = ()) -> None:
    """From the line `top` on, an error in the columns that are needed and a warning in others."""
    places = [(line, column) for line, column in sheet.unstored if line >= top and column not in ignored]
    if harmful := [(line, column) for line, column in places if column in needed]:
        sheet.unstored = harmful
        raise DataError(_complaint(harmful))
    if places:
        sheet.doubts.append(_complaint(places))
    sheet.unstored = []
