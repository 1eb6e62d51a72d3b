"""Turn the dates between which units lived into their ages.

Each date is counted from its unit's start, in days. A unit without an end was still running at `as_of`, the date of the
data, which the user must then give. The start and the end may also be plain numbers, such as two readings of an
odometer, which are simply subtracted.
"""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxlife.core.status import DataError
from jaxlife.lifetimes.data import RowError, refuse
from jaxlife.numerics.arrays import HostArray
from jaxlife.reader.cells import dates, numbers, units
from jaxlife.reader.cells.dates import ANY_YEARS, LIKELY_YEARS, Calendar, are_serial, is_open
from jaxlife.reader.cells.sheet import Sheet, row_of

# Databases write 1 January 1900 for "unknown", and a year such as 2099 or 9999 for "not yet". As serial numbers:
_DAWN, _FAR_FUTURE = 2, 72_686
# If `as_of` is more than this many days after the last date, the serial numbers may count from another epoch.
_LONGEST_SILENCE = 30 * 365
_MOST_ENDS_ON_THE_LAST_DAY = 2  # with more, the day of the export may stand for "still running"
_ENOUGH_CELLS = 100  # filled cells that are enough to show whether a column holds dates


def dated_roles(cells: Mapping[str, list[str]]) -> list[str]:
    """Return the roles whose cells are to be counted from the start, or none if there is no column of starts.

    `cells` has the cells of each role. A lower end, an entry or a horizon is included only if it holds dates, since it
    may be an age already.
    """
    if "start" not in cells:
        return []

    def holds_dates(own: list[str]) -> bool:
        filled = set(itertools.islice(itertools.filterfalse(is_open, own), _ENOUGH_CELLS))
        return any(map(dates.is_date, filled)) or are_serial(filled, LIKELY_YEARS)

    return [
        "start",
        "end",
        *(role for role in ("lower", "entry", "horizon") if role in cells and holds_dates(cells[role])),
    ]


def _days(
    columns: Mapping[str, list[str]], as_of: str | None, order: str | None, sheet: Sheet
) -> dict[str, float]:
    """Return the serial number of each cell that is written as a date, including `as_of`.

    Raise a `DataError` unless the dates, or the user's `order`, settle the order of day and month.
    """
    distinct = dict.fromkeys([*(cell for cells in columns.values() for cell in cells), as_of or ""])
    calendar = Calendar.of(
        [cell for cell in distinct if not is_open(cell) and not numbers.is_number(cell)], order
    )

    def error(cell: str, problem: str) -> DataError:
        if any(cell in cells for cells in columns.values()):
            return RowError(row_of(cell, columns.values()), problem)
        return DataError(f"In as_of, {problem}")

    if (misfit := calendar.misfit) is not None:
        other = "in the order that you set" if order else "with its day and month in the order of the others"
        raise error(misfit, f"{misfit[:40]!r} is not a date{f' {other}' * dates.is_date(misfit)}.")
    # 09/01/23 may also be in 2009, but that rarely leaves every end after its start.
    if calendar.disputed() and (days := calendar.by_order.get("ymd")):
        pairs = zip(columns["start"], columns["end"], strict=True)
        if any(days.get(start, 0) > days.get(end, math.inf) for start, end in pairs):
            del calendar.by_order["ymd"]
    if disputed := calendar.disputed():
        raise error(disputed, calendar.question(disputed))
    days = next(iter(calendar.by_order.values()))
    if example := next((cell for cell in days if len(set(dates.readings(cell).values())) > 1), None):
        sheet.notes.append(f"Took {example!r} as {dates.spelled(days[example])}.")
    return days


def _points(
    columns: Mapping[str, list[str]], as_of: Any, order: str | None, decimal: str, sheet: Sheet
) -> tuple[dict[str, HostArray], float, bool]:
    """Return the columns as numbers, `as_of` as a number, and whether these numbers are serial dates.

    A cell that is blank or a placeholder becomes NaN, as does an `as_of` of None.
    """
    as_of = None if as_of is None else str(as_of).strip()
    days = _days(columns, as_of, order, sheet)
    plain = {
        cell for cells in columns.values() for cell in cells if numbers.is_number(cell) and not is_open(cell)
    }
    is_dated = bool(plain) and are_serial(plain, ANY_YEARS)
    if days and plain and not is_dated:
        odd = next(
            cell
            for cells in columns.values()
            for cell in cells
            if cell in plain and not are_serial([cell], ANY_YEARS)
        )
        raise RowError(row_of(odd, columns.values()), f"{odd!r} is not a date.")

    def point(cell: str) -> float:
        if cell in days:
            return days[cell] if days[cell] < _FAR_FUTURE and days[cell] != _DAWN else math.nan
        value = dates.compact(cell) if is_dated or days else None
        return value or (
            math.nan if is_open(cell) else numbers.parse(cell, decimal) or numbers.rough_value(cell)
        )

    known = {cell: point(cell) for cells in columns.values() for cell in set(cells)}
    values = {role: np.array([known[cell] for cell in cells]) for role, cells in columns.items()}
    if is_dated:
        example = next(cell for cells in columns.values() for cell in cells if cell in plain)
        sheet.notes.append(f"Took numbers as dates, such as {example} for {dates.spelled(known[example])}.")
    return values, math.nan if as_of is None else point(as_of), is_dated or bool(days)


def ages(
    columns: Mapping[str, list[str]],
    names: Mapping[str, str],
    has_failed: HostArray | None,
    as_of: Any,
    order: str | None,
    decimal: str,
    sheet: Sheet,
) -> tuple[dict[str, HostArray], HostArray]:
    """Return each column but the start as ages, keyed by role, and a mask of the units that are still running.

    `columns` and `names` have the cells and the header of each role. `has_failed` is None unless another column says
    which units failed. A unit without an end is still running, and its end is taken as `as_of`. `order` is the order of
    day and month, if the user gave it.
    """
    values, today, is_dated = _points(columns, as_of, order, decimal, sheet)
    start, end, text = values.pop("start"), values["end"], columns["end"]
    refuse(np.isnan(start), lambda _: f"{names['start']!r} is missing, or a placeholder.")
    if is_dated and today - np.nanmax([start, end]) > _LONGEST_SILENCE:
        sheet.doubts.append(
            f"as_of is decades after the last date, {dates.spelled(np.nanmax([start, end]))}. "
            "If the numbers count days from 1960, as in SAS, give as_of as such a number too."
        )
    is_running = np.isnan(end)
    if has_failed is not None:
        refuse(is_running & has_failed, lambda _: f"the unit has failed, but {names['end']!r} is missing.")
    refuse(
        is_running & math.isnan(today),
        lambda _: (
            f"{names['end']!r} has no date. If the unit was still running, give the date of the data with the "
            "option as_of, such as as_of='2024-06-30'."
        ),
    )
    refuse(np.floor(end) > today, lambda i: f"the end {text[i]!r} is after as_of, {as_of}.")
    refuse(
        is_running & (start > today), lambda i: f"the start {columns['start'][i]!r} is after as_of, {as_of}."
    )
    refuse(end < start, lambda i: f"the end {text[i]!r} is before the start {columns['start'][i]!r}.")
    values["end"] = np.where(is_running, today, end)
    sheet.notes.append(
        f"Took each life as {names['end']!r} minus {names['start']!r}{', in days' * is_dated}."
    )
    sheet.time_unit = "days" if is_dated else None
    if is_running.any():
        sheet.notes.append(f"Took {is_running.sum()} row(s) without an end as still running at {as_of}.")
    elif has_failed is None and np.sum(is_last := end == end.max()) > _MOST_ENDS_ON_THE_LAST_DAY:
        sheet.doubts.append(
            f"Took every unit as failed, but {is_last.sum()} end on the last date, {text[np.argmax(end)]!r}. If those "
            "were still running, add a status column, or leave their ends blank and give the option as_of."
        )
    # A difference of serial numbers is good only to a microsecond. Rounding to milliseconds makes equal lives tie.
    steps = units.MILLISECONDS_A_DAY
    found = {
        role: np.round((own - start) * steps) / steps if is_dated else own - start
        for role, own in values.items()
    }
    return found | {role: np.maximum(found[role], 0) for role in ("entry",) if role in found}, is_running
