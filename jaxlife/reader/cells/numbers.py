"""Numbers as people write them: decimal commas, thousands separators and censoring marks."""

import math
import re
from collections.abc import Iterable

_MISSING_WORDS = ("na", "n/a", "#n/a", "n.a.", "nan", "none", "null", "nil", "<na>")
MISSING = frozenset(["", *_MISSING_WORDS, "-", "--", "\u2013", "\u2014", "."])
OPEN = MISSING | {"*"}  # Minitab's open end. Among event codes, a star may be one of them
_GROUP = 3  # digits between thousands separators
# A cell that was a number already, whatever the decimal mark.
_FROM_FLOAT = re.compile(r"-?\d\.\d{17}e[+-]\d+")
_INFINITE = re.compile(r"[+-]?(inf|infinity|\u221e)", re.IGNORECASE)


def _spelling(point: str, groups: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{groups}]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}})"  # the last is India's
    return re.compile(rf"[+-]?(?:{whole}(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_SPELLINGS = {".": _spelling(".", ", '"), ",": _spelling(",", ". '")}
_DROPPED = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def unmarked(cell: str) -> tuple[str, str]:
    """The number's text, and ">" for 120+ or >120, "<" for <5, or ""."""
    if cell.endswith("+"):
        return cell[:-1].rstrip(), ">"
    if cell.startswith(("<", ">")) and cell.lower() not in MISSING:
        return cell[1:].lstrip(), cell[0]
    return cell, ""


def parse(text: str, decimal: str) -> float | None:
    """The value, NaN for a missing one, or None if this is no number with that decimal mark."""
    if _SPELLINGS[decimal].fullmatch(text) and not (decimal == "," and text.count(",") > 1):
        return float(text.translate(_DROPPED[decimal]))
    if was_float(text):
        return float(text)
    if _INFINITE.fullmatch(text):
        return -math.inf if text[0] == "-" else math.inf
    return math.nan if text.lower() in OPEN else None


def as_cell(value: float) -> str:
    """A number keeps all its digits, and an exponent marks it as beyond doubt about separators."""
    return str(int(value)) if value.is_integer() else f"{value:.17e}"


def rough_value(cell: str) -> float:
    """By either decimal mark, and NaN for what is no number. Good enough to tell what a column holds."""
    readings = (parse(unmarked(cell)[0], mark) for mark in ".,")
    return next((value for value in readings if value is not None), math.nan)


def was_float(cell: str) -> bool:
    return _FROM_FLOAT.fullmatch(cell) is not None


def is_number(cell: str) -> bool:
    text = unmarked(cell)[0]
    return any(spelling.fullmatch(text) for spelling in _SPELLINGS.values())


def decimal_mark(cells: Iterable[str], delimiter: str | None) -> tuple[str | None, str]:
    """The decimal mark that the cells prove, or else imply; or None and a cell that could be read both ways."""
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
