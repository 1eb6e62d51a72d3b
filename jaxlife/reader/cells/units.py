"""Parse times that are written with a unit, such as "120 h", or as a duration, such as "12:30:00".

A file must have one unit of time. Nothing is converted between units, so a mixture is an error. A duration becomes a
number of hours. The unit that is found is recorded in the sheet, so that a report can state it.
"""

import re
from collections.abc import Mapping

from jaxlife.core.status import DataError
from jaxlife.lifetimes.data import RowError
from jaxlife.reader.cells import numbers
from jaxlife.reader.cells.sheet import Sheet, row_of

MILLISECONDS_A_DAY = 86_400_000
_HOURS_A_DAY, _SIXTY = 24, 60
_SPELLINGS = {
    "milliseconds": "ms msec millisecond",
    "seconds": "s sec second sek sekunden",
    "minutes": "min minute minuten",
    "hours": "h hr hour std stunde stunden heure hora fh",
    "days": "d day tag tage jour dia d\u00eda",
    "weeks": "w wk week woche wochen semaine",
    "months": "mo mth month monat monate mois mes meses",
    "years": "y yr year jahr jahre an a\u00f1o",
    "cycles": "cyc cycle zyklen ciclo",
    "thousands of cycles": "kcycle kcyc",
    "km": "km kilometre kilometer",
    "miles": "mi mile",
    "revolutions": "rev revolution",
    **{unit: unit.lower() for unit in ("kh", "MPa", "GPa", "kN", "kV", "psi", "ksi", "mm")},
}
_KNOWN = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
# The words that count as a unit in a header even outside brackets.
_WRITTEN_OUT = {"seconds", "minutes", "hours", "days", "weeks", "months", "years", "cycles", "miles", "km"}
_SUFFIX = re.compile(r"(?P<before>[<>]?.*?[\d.])\s*(?P<word>[^\W\d_]+)\.?\s*(?P<after>\+?)")
_DURATION = re.compile(
    r"(?:(?P<days>\d+)(?:\s*d(?:ays?)?,?\s*|\.))?(?P<hours>\d+):(?P<minutes>[0-5]\d)"
    r"(?::(?P<seconds>[0-5]\d))?(?:[.,](?P<decimals>\d+))?",
    re.IGNORECASE | re.ASCII,
)
_ISO_DURATION = re.compile(
    r"P(?=.*\d)(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+(?:\.\d+)?)S)?)?", re.IGNORECASE | re.ASCII
)
_NOT_IN_A_NUMBER = re.compile(r"[^\d\s.,'eE+<>-]")
# What `split` gives as the unit of a duration. One with only two parts may be in hours or in minutes.
_CLOCK, _SHORT_CLOCK = "h:mm:ss", "h:mm or m:ss"
_NOTES = {
    _CLOCK: "Took durations such as {example!r} in hours.",
    _SHORT_CLOCK: "Took durations such as {example!r} in the unit of their first part: hours, if they are h:mm.",
}


def named(word: str) -> str | None:
    """Return the standard name of the unit that this word spells, such as "hours" for "hrs", or None."""
    word = word.lower().rstrip(".")
    return _KNOWN.get(word) or _KNOWN.get(word.removesuffix("s"))


def in_header(name: str) -> str | None:
    """Return the unit that a header states, as in "Life (h)" or "Hours to failure", or None."""
    match = re.search(r"[(\[]\s*(\w+)\.?\s*[)\]]", name)
    words = (
        [match[1]]
        if match
        else [word for word in re.findall(r"[^\W\d_]+", name) if word.lower() in _WRITTEN_OUT]
    )
    return named(words[0]) if len(words) == 1 else None


def in_number_format(shown: str) -> str:
    """Return the unit that a spreadsheet's number format shows, as in `0 "h"`, or "" if it shows none."""
    match = re.search(r'[0#?]\\? ?(?:"\s*(\w+)\.?\s*"|\\(\w))', shown)
    return (named(match[1] or match[2]) or "") if match else ""


def _duration(text: str) -> tuple[float, str] | None:
    """Return a duration in hours and its form, `_CLOCK` or `_SHORT_CLOCK`, or None if the text is no duration."""
    if iso := _ISO_DURATION.fullmatch(text):
        days, hours, minutes, seconds = (float(part or 0) for part in iso.groups())
        return days * _HOURS_A_DAY + hours + (minutes + seconds / _SIXTY) / _SIXTY, _CLOCK
    if not (match := _DURATION.fullmatch(text)):
        return None
    fraction = float(f"0.{match['decimals'] or 0}")
    minutes = int(match["minutes"]) + (
        (int(match["seconds"]) + fraction) / _SIXTY if match["seconds"] else fraction
    )
    hours = int(match["days"] or 0) * _HOURS_A_DAY + int(match["hours"]) + minutes / _SIXTY
    return hours, _CLOCK if match["seconds"] or match["days"] else _SHORT_CLOCK


def split(cell: str, may_be_any_word: bool = False) -> tuple[str, str]:
    """Return the text of the cell's number, with its censoring mark, and the unit. Without a unit, return (cell, "").

    With `may_be_any_word`, any word after the number counts as a unit, even if it is not a known one.
    """
    text, mark = numbers.unmarked(cell)
    if duration := _duration(text):
        return mark + numbers.as_cell(duration[0]), duration[1]
    if (match := _SUFFIX.fullmatch(cell)) and numbers.is_number(bare := match["before"] + match["after"]):
        unit = named(match["word"]) or match["word"].lower() * may_be_any_word
        return (bare, unit) if unit else (cell, "")
    return cell, ""


def is_time_of_day(cell: str) -> bool:
    """Return whether the cell could be a time of day, such as 17:30."""
    duration = _duration(cell)
    return duration is not None and ":" in cell and 0 < duration[0] < _HOURS_A_DAY


def _needs_a_unit(cell: str) -> bool:
    """Return whether the cell is a bare number other than 0, which is the same in every unit."""
    return numbers.is_number(cell) and numbers.rough_value(cell) != 0


def _check_headers(headers: list[str]) -> str | None:
    """Return the unit that the headers state, if any. Raise a `DataError` if they state different units."""
    stated = {unit: name for name in headers if (unit := in_header(name))}
    if len(stated) > 1:
        first, second, *_ = stated.values()
        raise DataError(f"The columns {first!r} and {second!r} are in different units. Convert them to one.")
    return next(iter(stated), None)


def stripped(columns: Mapping[str, list[str]], headers: list[str], sheet: Sheet) -> dict[str, list[str]]:
    """Return these columns of times, keyed by role, with their units removed and their durations as numbers.

    Raise a `DataError` unless the cells and the `headers` share one unit, which is stored as `sheet.time_unit`.
    """
    stated = _check_headers(headers)
    sheet.time_unit = stated
    if not any(_NOT_IN_A_NUMBER.search(" ".join(cells)) for cells in columns.values()):
        return dict(columns)
    distinct = dict.fromkeys(cell for cells in columns.values() for cell in cells)
    parts = {cell: split(cell, may_be_any_word=True) for cell in distinct}
    examples: dict[str, str] = {}
    for cell, (_, unit) in parts.items():
        if unit or _needs_a_unit(cell):
            examples.setdefault(unit, cell)
    known = [unit for unit in examples if unit in _SPELLINGS or unit in _NOTES]
    if not any(examples) or (len(examples) > 1 and not known):
        return dict(columns)  # a word that is no unit is reported as not a number
    (unit, example), *others = examples.items()
    if others:
        odd = others[0][1]
        raise RowError(
            row_of(odd, columns.values()),
            f"{odd!r} and {example!r} have mixed units. Write every time in one unit.",
        )
    if stated and unit in _SPELLINGS and unit != stated:
        raise RowError(
            row_of(example, columns.values()), f"{example!r} is not in the header's unit, {stated}."
        )
    sheet.time_unit = {_CLOCK: "hours", _SHORT_CLOCK: sheet.time_unit}.get(unit, unit)
    sheet.notes.append(
        _NOTES.get(unit, "The times are in {unit}, as in {example!r}.").format(unit=unit, example=example)
    )
    return {role: [parts[cell][0] for cell in cells] for role, cells in columns.items()}
