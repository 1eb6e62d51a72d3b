"""Work out how old each lot of a warranty chart is in each period of returns.

If the lots and the periods are labelled on one calendar, as months, quarters, dates or numbers, an age is the number of
periods between two labels. Otherwise the ages are inferred from the triangle that the filled cells form.
"""

import re
from typing import NamedTuple

import numpy as np

from jaxlife.core.status import DataError
from jaxlife.numerics.arrays import HostArray
from jaxlife.reader.cells import dates, numbers
from jaxlife.reader.cells.dates import Calendar

_MONTHS_A_YEAR, _MONTHS_A_QUARTER, _SHORTEST_MONTH, _DAYS_A_WEEK = 12, 3, 28, 7
_SERIAL_YEARS = (1985, 2100)
_YEAR, _GAP = r"(?P<year>\d{4})", r"[-/. ']{0,2}"
_MONTH_LABELS = [
    re.compile(pattern)
    for pattern in (
        rf"{_YEAR}(?:[-/.]|m)(?P<month>0?[1-9]|1[0-2])",
        r"(?P<year>(?:19|20)\d\d)(?P<month>0[1-9]|1[0-2])",
        rf"(?P<month>0?[1-9]|1[0-2])[-/.]{_YEAR}",
        rf"(?P<month>[a-z]{{3,9}}){_GAP}(?P<year>\d{{4}}|\d\d)",
        rf"(?P<year>\d{{4}}|\d\d){_GAP}(?P<month>[a-z]{{3,9}})",
        r"(?P<month>[a-z]{3,9})\.?",
        rf"{_YEAR}{_GAP}q(?P<quarter>[1-4])",
        rf"q(?P<quarter>[1-4]){_GAP}{_YEAR}",
    )
]
_NUMBERED = re.compile(r"([^\W\d_]*)[ .#_-]*(\d{1,4})")  # 3, Month 3, W3
_NAMES_OF_STEPS = {("months", 1): "months", ("months", 3): "quarters", ("months", 12): "years"}
_NAMES_OF_STEPS |= {("days", 1): "days", ("days", _DAYS_A_WEEK): "weeks"}


class _Axis(NamedTuple):
    """The positions of the periods of returns and of the lots on a common axis of time."""

    periods: list[float]
    lots: list[float]
    unit: str  # "months", "days", or "" for labels that are only numbered

    @property
    def step(self) -> float | None:
        """The distance between consecutive periods, or None unless they rise in equal steps."""
        steps = np.diff(self.periods)
        return float(steps[0]) if steps[0] > 0 and np.all(steps == steps[0]) else None


def _month(label: str) -> tuple[int | None, int] | None:
    """Return the year, or None if it is not given, and the month of a label. Return None if it names no month.

    A quarter is represented by its last month.
    """
    for match in filter(None, (pattern.fullmatch(label.lower()) for pattern in _MONTH_LABELS)):
        parts = match.groupdict()
        word = parts.get("month") or str(int(parts["quarter"]) * _MONTHS_A_QUARTER)
        if month := (int(word) if word.isdigit() else dates.month_number(word)):
            return dates.full_year(parts["year"]) if "year" in parts else None, month
    return None


def is_dated(label: str) -> bool:
    """Return whether the label names a place in the calendar: a month, a quarter, a date or a serial date."""
    return _month(label) is not None or dates.is_date(label) or dates.is_serial(label, _SERIAL_YEARS)


def is_period(label: str) -> bool:
    """Return whether the label can name a period, by the calendar or by a number as in "Month 3"."""
    return is_dated(label) or _NUMBERED.fullmatch(label) is not None


def _in_months(periods: list[str], lots: list[str]) -> list[_Axis]:
    """Return a list of one axis in months if every label names a month or a quarter, and else an empty list."""
    found = [month for label in (*lots, *periods) if (month := _month(label))]
    if len(found) < len(lots) + len(periods):
        return []
    if all(year is not None for year, _ in found):
        places = [float(_MONTHS_A_YEAR * (year or 0) + month) for year, month in found]
        return [_Axis(places[len(lots) :], places[: len(lots)], "months")]

    def onward(months: list[tuple[int | None, int]]) -> list[float]:
        """Return the positions of months without years, taking each as the next of its name from the first lot on."""
        steps = np.diff([month for _, month in months], prepend=found[0][1]) % _MONTHS_A_YEAR
        return np.cumsum(steps, dtype=float).tolist()

    return [_Axis(onward(found[len(lots) :]), onward(found[: len(lots)]), "months")]


def _in_days(periods: list[str], lots: list[str], order: str | None) -> list[_Axis]:
    """Return an axis for each order of day and month that suits the labels. Dates months apart count in months."""
    labels = [*periods, *lots]
    serial = {label: numbers.rough_value(label) for label in labels if dates.is_serial(label, _SERIAL_YEARS)}
    axes = []
    for written in Calendar.of([label for label in labels if label not in serial], order).by_order.values():
        places, unit = [(written | serial)[label] for label in labels], "days"
        if np.diff(places[: len(periods)]).min() >= _SHORTEST_MONTH:
            months = [float(_MONTHS_A_YEAR * day.year + day.month) for day in map(dates.as_date, places)]
            if _Axis(months[: len(periods)], [], "").step:
                places, unit = months, "months"
        axes.append(_Axis(places[: len(periods)], places[len(periods) :], unit))
    return axes


def _numbered(labels: list[str]) -> list[float] | None:
    """Return the number in each label such as "W3", or None unless every label is of that kind."""
    found = [
        float(match[2]) for label in labels if (match := _NUMBERED.fullmatch(label)) and not is_dated(label)
    ]
    return found if len(found) == len(labels) else None


def _ages_by_calendar(periods: list[str], lots: list[str], order: str | None) -> tuple[HostArray, str] | None:
    """Return the age of each lot in each period, and its unit, or None if the labels share no calendar."""
    axes = _in_months(periods, lots) or _in_days(periods, lots, order)
    if (places := _numbered(periods)) and (origins := _numbered(lots)):
        axes = [_Axis(places, origins, "")]
    readings = {}
    for axis in axes:
        ages = np.subtract.outer(axis.periods, axis.lots).T / (axis.step or np.nan)
        if np.all(ages == np.round(ages)):
            readings[_NAMES_OF_STEPS.get((axis.unit, int(axis.step or 0)), "periods")] = ages
    if axes and not readings:
        raise DataError(
            f"The periods of returns ({periods[0]} to {periods[-1]}) must rise in equal steps, and each lot must be "
            "a whole number of those steps before them. Is a column missing?"
        )
    if len(readings) > 1:
        raise DataError(
            f"The dates such as {periods[0]!r} are ambiguous in their day and month: they may count "
            f"{' or '.join(readings)}. Set date_order='dmy' or date_order='mdy'."
        )
    return next(((ages, unit) for unit, ages in readings.items()), None)


def ages_of(
    periods: list[str], lots: list[str], is_filled: HostArray, order: str | None
) -> tuple[HostArray, str]:
    """Return the age of each lot at the end of each period, counted in periods, and the name of that unit.

    `periods` and `lots` are the labels, and `is_filled` marks the cells that are not blank. It and the ages have the
    shape (lots, periods). An age below 1 belongs to a period before the lot's service. Where the columns are themselves
    ages, those that a lot has not yet reached are NaN. Raise a `DataError` if the ages cannot be told.
    """
    first_filled, width = is_filled.argmax(axis=1), len(periods)
    counts_ages = _numbered(periods) == list(range(1, width + 1)) and is_filled[:, 0].all()
    if (
        counts_ages and not is_filled.all()
    ):  # each row runs from the lot's first period in service to its latest
        reached = width - is_filled[:, ::-1].argmax(axis=1)
        ages = np.arange(1.0, width + 1)
        return np.where(ages <= reached[:, None], ages, np.nan), "periods in service"
    if (found := _ages_by_calendar(periods, lots, order)) and not counts_ages:
        return found
    if np.array_equal(first_filled, np.arange(len(lots))) and len(lots) > 1:
        return np.arange(1.0, width + 1) - first_filled[:, None], "periods"
    raise DataError(
        f"Cannot tell how old each lot is in the period {periods[0]!r}. Label the lots and the periods alike, such as "
        "2024-01, or leave blank the periods that a lot has not been through."
    )
