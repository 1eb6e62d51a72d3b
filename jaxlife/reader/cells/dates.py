"""Parse dates as people and programs write them.

A date is held as a *serial number*, as in a spreadsheet: the days since 30 December 1899, with the time of day as a
fraction. A cell such as 01/02/2024 can be read in more than one *order* of day, month and year. The order is never
guessed: `Calendar` keeps those orders that suit every date in the file, and if they disagree the user is asked.
"""

import datetime as dt
import re
from collections.abc import Collection
from typing import NamedTuple

from jaxlife.reader.cells import event_codes, numbers

ORDERS = ("dmy", "mdy", "ymd")
SERIAL_EPOCH = dt.datetime(1899, 12, 30)  # a spreadsheet's day 0
# The years within which a plain number may be a serial date. The wide range serves where the column is known to hold
# dates. The narrow one serves under a header such as Start, whose numbers may also be ages.
ANY_YEARS, LIKELY_YEARS = (1930, 2120), (1985, 2050)
_NOT_YET = {"nat", "99991231", "2958465"}  # pandas' missing date, and 31 December 9999 as a number
_DAY = dt.timedelta(days=1)
_ENGLISH = "january february march april may june july august september october november december"
_MONTHS = {
    name[:size]: number for number, name in enumerate(_ENGLISH.split(), 1) for size in (3, 4, len(name))
}
_NOON, _YEAR_DIGITS = 12, 4
_CENTURY_TURNS_AT = 69  # 68 is 2068 and 69 is 1969, as in POSIX
_DATE = re.compile(
    r"(?:[a-z]{3,9},\s+(?=[a-z]|\d+\s))?"  # the day of the week
    r"(?P<a>\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?(?P<gap>[-/. ]{0,2})(?P<b>\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?"
    r"(?P<second_gap>[-/., ]{0,2})(?P<c>\d{4}|\d{1,2})"
    r"(?:[t :,]\s*(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?\s*(?P<half>[ap]m)?"
    r"\s*(?:z|utc|(?P<sign>[+-])(?P<zone_hours>\d\d):?(?P<zone_minutes>\d\d)?)?)?",
    re.ASCII,
)
_COMPACT = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)")


def month_number(word: str) -> int | None:
    """Return the number, from 1, of the month with this English name or abbreviation, or None if there is none."""
    return _MONTHS.get(word.lower())


def full_year(digits: str) -> int:
    """Return the year that is written with four digits or with two, which stand for 1969 to 2068."""
    year = int(digits)
    return year if len(digits) == _YEAR_DIGITS else year + (2000 if year < _CENTURY_TURNS_AT else 1900)


def _day(year: str, month: str, day: str) -> float | None:
    """Return the serial number of this day, or None if there is no such day."""
    number = int(month) if month.isdigit() else month_number(month)
    if not (year.isdigit() and len(year) in (2, _YEAR_DIGITS) and day.isdigit() and number):
        return None
    try:
        return (dt.datetime(full_year(year), number, int(day)) - SERIAL_EPOCH) / _DAY
    except ValueError:
        return None


def _time_of_day(match: re.Match[str]) -> float:
    """Return the time of day of a matched date, in days. It is in UTC if the cell gives its zone."""
    hour = int(match["hour"] or 0)
    if match["half"]:
        hour = hour % _NOON + _NOON * (match["half"] == "pm")
    seconds = float((match["second"] or "0").replace(",", "."))
    zone = dt.timedelta(hours=int(match["zone_hours"] or 0), minutes=int(match["zone_minutes"] or 0))
    clock = dt.timedelta(hours=hour, minutes=int(match["minute"] or 0), seconds=seconds)
    return (clock + zone if match["sign"] == "-" else clock - zone) / _DAY


def readings(cell: str) -> dict[str, float]:
    """Return the cell's serial number under each order of day, month and year that makes it a date.

    The result is empty if the cell is no date. If the cell names its month or starts with a year of four digits, it has
    only one reading, which is returned for every order so that it rules none out.
    """
    if not (match := _DATE.fullmatch(cell.lower())):
        return {}
    a, b, c = match["a"], match["b"], match["c"]
    has_word = not (a + b).isdigit()
    is_parted = match["gap"].strip() and match["gap"] == match["second_gap"]
    if not (has_word or is_parted) or (a.isalpha() and not match["second_gap"]):
        return {}
    days = {"dmy": _day(c, b, a), "mdy": _day(c, a, b), "ymd": _day(a, b, c)}
    found = {order: day + _time_of_day(match) for order, day in days.items() if day is not None}
    if found and (has_word or len(a) == _YEAR_DIGITS):
        return dict.fromkeys(ORDERS, next(iter(found.values())))
    return found


def is_date(cell: str) -> bool:
    """Return whether the cell is written as a date, under any order. A plain number does not count."""
    return bool(readings(cell))


def compact(cell: str) -> float | None:
    """Return the serial number of a date of eight digits such as 20240131, or None for any other cell."""
    return _day(*match.groups()) if (match := _COMPACT.fullmatch(cell)) else None


def as_date(serial: float) -> dt.date:
    """Return the day of the calendar on which a serial number falls."""
    return (SERIAL_EPOCH + serial * _DAY).date()


def spelled(serial: float) -> str:
    """Return the date in a form that nobody can misread, such as "1 February 2024"."""
    date = as_date(serial)
    return f"{date.day} {_ENGLISH.split()[date.month - 1].title()} {date.year}"


class Calendar(NamedTuple):
    """The possible readings of the dates of one file, which must all have their parts in the same order."""

    # For each order that suits every cell, the serial number of each cell.
    by_order: dict[str, dict[str, float]]
    misfit: str | None  # if no order suits every cell, the cell that ruled out the last one

    @classmethod
    def of(cls, cells: Collection[str], order: str | None) -> "Calendar":
        """Read the cells under every order that suits them all, or only under `order` if the user gave one."""
        by_order: dict[str, dict[str, float]] = {each: {} for each in ([order] if order else ORDERS)}
        for cell in cells:
            own = readings(cell)
            if not (by_order := {each: days for each, days in by_order.items() if each in own}):
                return cls({}, cell)
            for each, days in by_order.items():
                days[cell] = own[each]
        return cls(by_order, None)

    def disputed(self) -> str | None:
        """Return a cell that the remaining orders read differently, or None if they all agree."""
        first, *others = self.by_order.values()
        return next(
            (cell for cell, day in first.items() if any(other[cell] != day for other in others)), None
        )

    def question(self, cell: str) -> str:
        """Return the message that asks the user which order is meant in a disputed cell."""
        days = " or ".join(dict.fromkeys(spelled(own[cell]) for own in self.by_order.values()))
        options = " or ".join(f"date_order={order!r}" for order in self.by_order)
        return f"the date {cell!r} is ambiguous in its day and month: {days}? Set {options}."


def is_serial(cell: str, years: tuple[int, int]) -> bool:
    """Return whether the cell is a number that, as a serial date, falls in `years`, of which the end is excluded."""
    first, last = ((dt.datetime(year, 1, 1) - SERIAL_EPOCH) / _DAY for year in years)
    return numbers.is_number(cell) and first <= numbers.rough_value(cell) < last


def are_serial(cells: Collection[str], years: tuple[int, int]) -> bool:
    """Return whether every cell is a serial date within `years`, or a date of eight digits such as 20240131."""
    return all(is_serial(cell, years) or compact(cell) is not None for cell in cells)


def is_open(cell: str) -> bool:
    """Return whether the cell stands for a date that is still to come: a blank, a placeholder or "running", say."""
    return cell.lower() in numbers.OPEN or cell.lower() in _NOT_YET or event_codes.names_a_survivor([cell])
