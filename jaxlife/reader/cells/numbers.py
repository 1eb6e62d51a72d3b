"""Parse numbers as people write them, with decimal commas, thousands separators and censoring marks.

A censoring mark is the sign in "120+", ">120" or "<5". A cell such as "1,200" cannot be read alone, so `decimal_mark`
chooses one mark for the whole file from all its numbers, and `parse` then applies it.
"""

import math
import re
from collections.abc import Iterable

_MISSING_WORDS = ("na", "n/a", "#n/a", "n.a.", "nan", "none", "null", "nil", "<na>")
MISSING = frozenset(["", *_MISSING_WORDS, "-", "--", "\u2013", "\u2014", "."])
# What may stand for an open end of an interval. Minitab's star is not in `MISSING`, since it can be an event code.
OPEN = MISSING | {"*"}
_GROUP = 3  # digits between thousands separators
# How `as_cell` writes a value that the source held as a number. Its point is decimal whatever the file's mark.
_FROM_FLOAT = re.compile(r"-?\d\.\d{17}e[+-]\d+")
_INFINITE = re.compile(r"[+-]?(inf|infinity|\u221e)", re.IGNORECASE)


def _spelling(point: str, groups: str) -> re.Pattern[str]:
    """Return the pattern of a number with the decimal mark `point` and any of the thousands separators `groups`."""
    # The last alternative is the Indian grouping, as in 12,34,567.
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{groups}]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}})"
    return re.compile(rf"[+-]?(?:{whole}(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_SPELLINGS = {".": _spelling(".", ", '"), ",": _spelling(",", ". '")}
_DROPPED = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def unmarked(cell: str) -> tuple[str, str]:
    """Return the cell without its censoring mark, and that mark: ">" for 120+ or >120, "<" for <5, and else ""."""
    if cell.endswith("+"):
        return cell[:-1].rstrip(), ">"
    if cell.startswith(("<", ">")) and cell.lower() not in MISSING:
        return cell[1:].lstrip(), cell[0]
    return cell, ""


def parse(text: str, decimal: str) -> float | None:
    """Return the value of the text, NaN if it is missing, or None if it is no number with this decimal mark."""
    if _SPELLINGS[decimal].fullmatch(text) and not (decimal == "," and text.count(",") > 1):
        return float(text.translate(_DROPPED[decimal]))
    if was_float(text):
        return float(text)
    if _INFINITE.fullmatch(text):
        return -math.inf if text[0] == "-" else math.inf
    return math.nan if text.lower() in OPEN else None


def as_cell(value: float) -> str:
    """Return a number as the text of a cell, without losing any digits.

    A fraction is written with an exponent, in a form that `was_float` recognises, so that its point is never taken for
    a thousands separator.
    """
    return str(int(value)) if value.is_integer() else f"{value:.17e}"


def rough_value(cell: str) -> float:
    """Return the cell's value under the first decimal mark that fits, or NaN if it is no number.

    A censoring mark is ignored. This is good enough to tell what a column holds before its decimal mark is known.
    """
    readings = (parse(unmarked(cell)[0], mark) for mark in ".,")
    return next((value for value in readings if value is not None), math.nan)


def was_float(cell: str) -> bool:
    """Return whether the cell has the form in which `as_cell` writes a fraction from a workbook or a DataFrame."""
    return _FROM_FLOAT.fullmatch(cell) is not None


def is_number(cell: str) -> bool:
    """Return whether the cell is a number in digits under either decimal mark, perhaps with a censoring mark."""
    text = unmarked(cell)[0]
    return any(spelling.fullmatch(text) for spelling in _SPELLINGS.values())


def decimal_mark(cells: Iterable[str], delimiter: str | None) -> tuple[str | None, str]:
    """Return the decimal mark of these cells and "", or None and a cell that could be read with either mark.

    The first cell that fits only one mark decides. Failing that, the file's `delimiter` and the sizes of the other
    numbers may imply the mark.
    """
    doubtful, hundreds = [], False
    for cell in cells:
        text = unmarked(cell)[0]
        if "." not in text and "," not in text:
            hundreds |= len(text) == _GROUP and text.isdigit()
            continue
        if was_float(text):
            continue
        readings = [mark for mark in ".," if parse(text, mark) is not None]
        if len(readings) == 1:
            return readings[0], ""
        if readings and text.lower() not in MISSING:
            doubtful.append(cell)
    if not doubtful:
        return ".", ""
    # Only the likes of 1.234 or 1,234 are left. Beside a plain 950 they suggest thousands.
    marks = {"," if "," in cell else "." for cell in doubtful}
    if marks == {"."} and delimiter != ";" and (not hundreds or delimiter == ","):
        return ".", ""
    if marks == {","} and delimiter == ";" and not hundreds:
        return ",", ""
    if marks == {","} and delimiter == "," and hundreds:
        return ".", ""
    return None, doubtful[0]
