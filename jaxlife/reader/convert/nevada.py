"""Read a Nevada chart, the triangular table in which warranty returns are often kept.

It has a row for each lot, with the number of units shipped, and a column for each period of returns. A unit that was
returned in the k-th period after its shipment failed in (k - 1, k]. The rest of the lot are right-censored at its age
in the last period shown.
"""

import itertools
import re
from collections.abc import Mapping

import numpy as np

from jaxlife.core.status import DataError, listing
from jaxlife.lifetimes.data import Data
from jaxlife.numerics.arrays import HostArray
from jaxlife.reader.cells import numbers
from jaxlife.reader.cells.header_words import words_of
from jaxlife.reader.cells.sheet import TOP_ROWS, Sheet, cells_at
from jaxlife.reader.convert.nevada_periods import ages_of, is_dated, is_period

ADVICE = (
    "This looks like a Nevada warranty chart, with a row for each lot and a column for each period of returns. "
    "If it is, set layout='nevada'. If not, name the column of times with the option time."
)
_COUNTED_PERIOD = re.compile(r"(month|week|quarter|year|period|[mwq])?[ .#_-]*\d{1,3}", re.IGNORECASE)
_MOST_COLUMNS = 5000  # a longer row is a list of times
_SIZES = {
    *("shipped", "ship", "shipments", "sold", "sales", "produced"),
    *("quantity", "qty", "units", "size", "volume"),
}


def _is_total(label: str) -> bool:
    words = words_of(label)
    return words in (["all"], ["all", "lots"]) or bool({"total", "totals", "sum"} & set(words))


def _period_columns(row: list[str]) -> list[int]:
    """Return the longest run of columns whose cells name periods.

    The result is empty unless the run has at least two columns and the row has other filled cells too.
    """
    runs = [
        list(run) for is_run, run in itertools.groupby(range(len(row)), lambda i: is_period(row[i])) if is_run
    ]
    longest = max(runs, key=len, default=[])
    return longest if len(longest) > 1 and sum(map(bool, row)) > len(longest) else []


def _other_columns(row: list[str], periods: list[int]) -> list[int]:
    """Return the columns that describe the lot: those before the periods, or after them if none stands before."""
    return list(range(periods[0]) if any(row[: periods[0]]) else range(periods[-1] + 1, len(row)))


def _header(sheet: Sheet) -> int | None:
    """Return the index of the first row that can be a chart's header, or None."""
    for i, row in enumerate(sheet.rows[: min(TOP_ROWS, len(sheet.rows) - 1)]):
        columns = _period_columns(row) if len(row) <= _MOST_COLUMNS else []
        if columns and not any(numbers.is_number(row[j]) for j in _other_columns(row, columns)):
            return i
    return None


def resembles(sheet: Sheet) -> bool:
    """Return whether the sheet looks like a warranty chart, with columns of counts that are headed by periods."""
    if (header := _header(sheet)) is None:
        return False
    labels = sheet.rows[header]
    columns = _period_columns(labels)
    below = [
        cell for i in columns for cell in sheet.column(header + 1, i) if cell.lower() not in numbers.OPEN
    ]
    periods = [labels[i] for i in columns]
    are_dates = all(is_dated(label) and not numbers.is_number(label) for label in periods)
    are_numbered = all(map(is_dated, periods)) or all(_COUNTED_PERIOD.fullmatch(label) for label in periods)
    has_sizes = any(_SIZES & set(words_of(name)) for name in labels)
    return (are_dates or (are_numbered and has_sizes)) and bool(below) and all(map(str.isdecimal, below))


def counts_in(sheet: Sheet, rows: list[int], column: int, name: str) -> list[float]:
    """Return the counts in these rows of a column, with NaN for a blank.

    A count is a whole number, so a separator as in 1.200 or 1,200 must mark thousands, whatever the decimal mark.
    """
    found = []
    for row, cell in zip(rows, cells_at((sheet.rows[i] for i in rows), column), strict=True):
        readings = [numbers.parse(cell, mark) for mark in ".,"]
        whole = [value for value in readings if value is not None and not value < 0 and not value % 1 > 0]
        if not whole or np.isinf(whole).any():
            raise sheet.error(row, f"{cell[:40]!r} under {name!r} is not a number of units.")
        found.append(min(whole) if re.search(r"[.,]0{1,2}$", cell) else max(whole))
    return found


def _side_columns(
    sheet: Sheet, header: int, periods: list[int], named: Mapping[str, int], ignored: list[int]
) -> tuple[int | None, int]:
    """Return the column of the lots' labels, or None if they have none, and the column of their sizes."""
    names = sheet.rows[header]
    side = {
        i: [c for c in sheet.column(header + 1, i) if c and not _is_total(c)]
        for i in _other_columns(names, periods)
    }
    side = {i: cells for i, cells in side.items() if cells and i not in ignored}
    counted = [i for i, cells in side.items() if any(map(numbers.is_number, cells))]
    by_header = [i for i in counted if _SIZES & set(words_of(names[i])) and "date" not in words_of(names[i])]
    by_header = [i for i in by_header if not {"month", "week", "period"} & set(words_of(names[i]))]
    sizes = [named["count"]] if "count" in named else by_header or counted
    if len(sizes) != 1:
        raise DataError(
            "Which column of the warranty chart has the number of units in each lot? Beside the periods, the header "
            f"has {listing(repr(names[i]) for i in side)}. Name it with the option count."
        )
    others = [i for i in side if i != sizes[0]]
    labels = [i for i in others if all(map(is_dated, side[i]))] or [
        i for i in others if all(map(is_period, side[i]))
    ]
    return named.get("start", next(iter(labels or others), None)), sizes[0]


def names_of(sheet: Sheet) -> tuple[int, list[str]]:
    """Return the index of the chart's header row, and its cells. Raise a `DataError` if there is no such row."""
    if (header := _header(sheet)) is None:
        raise DataError(
            "A Nevada warranty chart needs a header such as: Month, Shipped, 2024-02, 2024-03. "
            "No row names two or more periods of returns beside the lot's own columns."
        )
    return header, sheet.rows[header]


def needed_columns(names: list[str]) -> list[int]:
    """Return the columns that a chart with this header may use: the periods, and those that describe the lot."""
    return [*(periods := _period_columns(names)), *_other_columns(names, periods)]


def _note_unused(sheet: Sheet, header: int, used: set[int | None], ignored: list[int]) -> None:
    """Report each filled column that is not used, as a doubt if its numbers may take units out of a lot."""
    names = sheet.rows[header]
    for i in range(max(map(len, sheet.sample(header)))):
        name, cells = cells_at([names], i)[0], sheet.column(header + 1, i)
        if i not in used and any(cells):
            is_harmless = _is_total(name) or i in ignored or not any(map(numbers.is_number, cells))
            advice = (
                "" if is_harmless else " If it takes no units out of a lot, name it with the option ignore."
            )
            (sheet.notes if is_harmless else sheet.doubts).append(
                f"Did not use the column {name or i + 1!r}.{advice}"
            )


def _fault_of_lot(size: float, returns: HostArray, ages: HostArray, size_name: str) -> str | None:
    """Return what is wrong with one lot, given its returns and its age in each period, or None if nothing is."""
    if np.isnan(size):
        return f"{size_name!r} is missing."
    if np.any(returns[ages < 1] > 0):
        return "units were returned before the lot was shipped."
    if returns.sum() > size:
        return f"{returns.sum():g} units were returned, of {size:g} shipped. Are they cumulative?"
    if (first := np.nanmin(ages)) > 1:
        return (
            f"the chart starts when this lot is {first - 1:g} period(s) old, so its earlier returns are unknown. "
            "Add their columns, with 0 if there were none."
        )
    return None


def read_chart(
    sheet: Sheet, header: int, named: Mapping[str, int], ignored: list[int], order: str | None
) -> tuple[Data, list[int]]:
    """Return the data of a warranty chart, and the line of the sheet that each of their rows came from.

    `header` is the index of the header's row. `named` may give the columns of the lots' sizes ("count") and labels
    ("start"). `order` is the order of day and month in dates, if the user gave it.
    """
    names = sheet.rows[header]
    columns = _period_columns(names)
    label, size = _side_columns(sheet, header, columns, named, ignored)
    _note_unused(sheet, header, {*columns, label, size}, ignored)
    labels = cells_at(sheet.rows, size if label is None else label)
    rows = [i for i in range(header + 1, len(sheet.rows)) if not _is_total(labels[i])]
    if any("cumulative" in words_of(cell) for row in sheet.rows[: header + 1] for cell in row):
        raise DataError(
            "The chart is headed 'cumulative'. Give each period's own returns, and not their running total."
        )
    if not rows:
        raise DataError("The data are empty: there is a header and no lot.")
    if len(rows) < len(sheet.rows) - header - 1:
        sheet.notes.append("Skipped the row of totals.")
    shipped = np.array(counts_in(sheet, rows, size, names[size]))
    returns = np.array([counts_in(sheet, rows, i, names[i]) for i in columns]).T
    lots = [""] * len(rows) if label is None else [labels[i] for i in rows]
    ages, unit = ages_of([names[i] for i in columns], lots, ~np.isnan(returns), order)
    if not (is_reported := ~np.isnan(returns).all(axis=0))[-1] and is_reported.any():
        shown = np.flatnonzero(is_reported)[-1] + 1
        ages, returns = ages[:, :shown], returns[:, :shown]
        sheet.doubts.append(
            f"The periods from {names[columns[shown]]!r} on are blank, and are taken as still to come. If they had no "
            "returns, write 0 in them."
        )
    returns = np.nan_to_num(returns)
    if np.any(returns[ages == 0] > 0):
        ages = ages + 1
        sheet.doubts.append(
            "Some units were returned in the period of their shipment, so that period is taken as the first in "
            "service, as if each lot had been shipped at its start."
        )
    table = []
    for row, lot_size, own, age in zip(rows, shipped, returns, ages, strict=True):
        if problem := _fault_of_lot(lot_size, own, age, names[size]):
            raise sheet.error(row, problem)
        line, oldest = sheet.lines[row], np.nanmax(age)
        table += [(k - 1, k, count, line) for k, count in zip(age, own, strict=True) if count]
        if oldest < 1:
            sheet.notes.append(f"Left out the lot at {sheet.unit} {line}, which has had no time in service.")
        elif lot_size > own.sum():
            table.append((oldest, np.inf, lot_size - own.sum(), line))
    if not table:
        raise DataError("The data are empty: no lot has had any time in service.")
    sheet.notes.insert(
        0,
        f"Read a warranty chart of {len(rows)} lots, with their sizes in {names[size]!r}. "
        f"Times are in {unit}. A return in the k-th period after shipment failed in (k - 1, k], a blank is no return, "
        "and the rest of a lot survive to its last period.",
    )
    sheet.time_unit = unit
    lower, upper, count, lines = np.array(table).T
    return Data(lower, upper, count=count), lines.astype(int).tolist()
