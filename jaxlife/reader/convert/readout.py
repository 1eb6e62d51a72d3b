"""Read a readout sheet, which has a row for each inspection: its time, the number failed and the number on test.

The units that are found failed at an inspection failed since the previous one. Units that leave the count without
having failed were withdrawn at the last inspection that they passed, and the rest survive the final one. The sheet is
rewritten as a table of intervals with counts, which is then read like any other.
"""

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from jaxlife.core.status import DataError, listing
from jaxlife.numerics.arrays import HostArray
from jaxlife.reader.cells import numbers, units
from jaxlife.reader.cells.header_words import names_a_property, role_of, words_of
from jaxlife.reader.cells.sheet import Sheet, cells_at
from jaxlife.reader.convert.nevada import counts_in

_NUMBER_OF = (
    r"((n|no|num|number|qty|quantity|units?|devices|parts|items|samples|of|still|total|cum\w*|new) )*"
)
_FAILED = re.compile(_NUMBER_OF + r"(fail(s|ed|ures?)?|rejects?)( (units|count|qty|found|cum\w*))?")
_ON_TEST = re.compile(_NUMBER_OF + r"((on|in|under) test|sample size|ss)")
_REMAINING = re.compile(_NUMBER_OF + r"(remaining|surviv(ing|ors))( on test)?")
_WITHDRAWN = re.compile(
    _NUMBER_OF + r"(removed|removals|withdrawn|withdrawals|suspended|suspensions|censored|pulled)"
)
_TIME = re.compile(r"(read ?(out|point)|inspection|interval)( point)?")
# These are recognised only if the user asked for this layout, since they also head life tables of exact times, and
# tables in which each row is a separate group of units.
_OTHER_FAILED = re.compile(_NUMBER_OF + r"(deaths|died|dead|events?|f|d|r)")
_OTHER_ON_TEST = re.compile(_NUMBER_OF + r"((at )?risk|tested|inspected|entering|n|qty|units)")


class Columns(NamedTuple):
    """The index of each column of a readout sheet. One of the last two may be None."""

    time: int
    failed: int
    on_test: int | None
    withdrawn: int | None


def find_columns(names: list[str], named: Mapping[str, int], is_stated: bool) -> Columns | None:
    """Return the columns of a readout sheet, or None if the headers are not those of one.

    `named` may give the time, the number failed ("event") and the number on test ("count"). `is_stated` says that the
    user asked for this layout, in which case headers that do not fit raise a `DataError`.
    """
    headers = {i: " ".join(words_of(name)) for i, name in enumerate(names) if i not in named.values()}

    def having(*patterns: re.Pattern[str]) -> list[int]:
        found = ([i for i, header in headers.items() if pattern.fullmatch(header)] for pattern in patterns)
        return next(filter(None, found), [])

    failed = [named["event"]] if "event" in named else having(_FAILED, *[_OTHER_FAILED] * is_stated)
    if len(failed) > 1:
        failed = [i for i in failed if "cum" not in headers[i]]
    on_test = (
        [named["count"]] if "count" in named else having(_ON_TEST, _REMAINING, *[_OTHER_ON_TEST] * is_stated)
    )
    withdrawn = having(_WITHDRAWN)
    others = [i for i in headers if i not in (*failed, *on_test, *withdrawn)]
    times = (
        [named["time"]]
        if "time" in named
        else [i for i in others if role_of(names[i]) == "time"] or having(_TIME)
    )
    if len(times) == len(failed) == 1 and (
        len(on_test) == 1 or (is_stated and not on_test and len(withdrawn) == 1)
    ):
        return Columns(times[0], failed[0], next(iter(on_test), None), next(iter(withdrawn), None))
    if is_stated:
        raise DataError(
            "A readout sheet needs a header such as: Hours, Failed, On test. This one has "
            f"{listing(map(repr, names)) or 'none'}. Name the time of each inspection with the option time, the number "
            "failed with the option event, and the number on test with the option count."
        )
    return None


def _leaving(on_test: HostArray, failed: HostArray, is_before: bool) -> HostArray:
    """Return the number of working units that leave the test at each inspection, which may come out negative.

    `is_before` says that `on_test` includes the units that the inspection then finds failed.
    """
    entering = on_test if is_before else on_test + failed
    return entering - failed - np.append(entering[1:], 0)


class _Counts(NamedTuple):
    """The numbers in the rows of one group of units, in the order of its inspections."""

    rows: list[int]
    failed: HostArray
    on_test: HostArray
    withdrawn: HostArray


def _counted(sheet: Sheet, names: list[str], columns: Columns, rows: list[int]) -> _Counts:
    """Return the numbers of one group. A blank is 0, except in the number on test."""
    failed, on_test, withdrawn = (
        np.zeros(len(rows)) if i is None else np.array(counts_in(sheet, rows, i, names[i]))
        for i in columns[1:]
    )
    if columns.on_test is not None and np.isnan(on_test).any():
        raise sheet.error(rows[np.argmax(np.isnan(on_test))], f"{names[columns.on_test]!r} is missing.")
    failed, withdrawn = np.nan_to_num(failed), np.nan_to_num(withdrawn)
    if "cum" in names[columns.failed].lower():
        failed = np.diff(failed, prepend=0)
        if np.any(failed < 0):
            raise sheet.error(rows[np.argmax(failed < 0)], "the cumulative number of failures falls.")
    return _Counts(rows, failed, on_test, withdrawn)


def _survivors(sheet: Sheet, name: str, groups: list[_Counts]) -> list[HostArray]:
    """Return the numbers censored at each inspection of each group, from the numbers on test in the column `name`.

    Sheets count the units on test either before an inspection's failures are taken out, or after. The header and the
    arithmetic decide which. Raise a `DataError` if neither adds up.
    """
    expected = not _REMAINING.fullmatch(" ".join(words_of(name)))
    readings = {
        way: [_leaving(each.on_test, each.failed, way) for each in groups] for way in (expected, not expected)
    }
    possible = [way for way, found in readings.items() if all(own.min() >= 0 for own in found)]
    if not possible:
        rows = (
            each.rows[np.argmin(own)]
            for each, own in zip(groups, readings[expected], strict=True)
            if own.min() < 0
        )
        raise sheet.error(
            next(rows),
            f"the failed units do not leave {name!r}, which must fall by at least the number failed. If the failures "
            "are running totals, or each row is a separate group of units, give failures and survivors their own "
            "rows, with the columns lower, upper and count.",
        )
    # A reading in which the count changes by exactly the failures and the stated withdrawals is the better one.
    exact = [
        way
        for way in possible
        if all(
            np.array_equal(own[:-1], each.withdrawn[:-1])
            for each, own in zip(groups, readings[way], strict=True)
        )
    ]
    is_before = (exact or possible)[0]
    taken = f"Took {name!r} as the number of units {'before' if is_before else 'after'} each inspection's failures"
    if is_before != expected and len(possible) > 1:
        sheet.doubts.append(
            f"{taken} are taken out, since it then changes by exactly those. Check the number of units that results."
        )
    else:
        sheet.notes.append(f"{taken} are taken out.")
    if not exact and any(each.withdrawn.any() for each in groups):
        sheet.doubts.append(
            f"The numbers withdrawn do not match the changes in {name!r}, which were used instead."
        )
    return readings[is_before]


def _groups(
    sheet: Sheet, first: int, columns: Columns, keys: Collection[int], decimal: str | None
) -> list[list[int]]:
    """Return the rows of each group of units, such as a lot, which is told by its cells in the columns `keys`."""
    texts = [units.split(cell)[0] for cell in cells_at(sheet.rows[first:], columns.time)]
    mark = decimal or numbers.decimal_mark(texts, sheet.delimiter)[0]
    if mark is None:
        raise DataError(
            "The times are ambiguous: which is the decimal mark? Set the option decimal to '.' or ','."
        )
    groups: dict[tuple[str, ...], list[int]] = {}
    times = dict(enumerate((numbers.parse(text, mark) for text in texts), first))
    for row, time in times.items():
        own = groups.setdefault(tuple(cells_at([sheet.rows[row]], i)[0] for i in keys), [])
        if time is None or not 0 <= time < np.inf:
            raise sheet.error(row, f"{texts[row - first][:40]!r} is not the time of an inspection.")
        if own and time <= (times[own[-1]] or 0):
            raise sheet.error(
                row,
                "the inspection is no later than the one before it. If it belongs to another group of units, tell the "
                "groups apart by a column headed Lot or Group.",
            )
        own.append(row)
    return list(groups.values())


def as_intervals(
    sheet: Sheet,
    names: list[str],
    first: int,
    columns: Columns,
    covariates: Collection[int],
    decimal: str | None,
) -> list[str]:
    """Rewrite the rows of a readout sheet in place, as intervals with counts, and return the new header.

    The lower end, the upper end and the count become the last three columns. The readout's own columns are emptied,
    and the others keep their places. Raise a `DataError`, and leave the rows as they were, if they do not add up.
    """
    keys = [
        i for i, name in enumerate(names) if i in covariates or (i not in columns and names_a_property(name))
    ]
    groups = [_counted(sheet, names, columns, rows) for rows in _groups(sheet, first, columns, keys, decimal)]
    if columns.on_test is None:
        survivors = [each.withdrawn for each in groups]
        sheet.notes.append(
            "Took every unit as either failed or withdrawn, since no column has the number on test."
        )
    else:
        survivors = _survivors(sheet, names[columns.on_test], groups)
    rows, lines = sheet.rows[:first], sheet.lines[:first]
    for group, leaving in zip(groups, survivors, strict=True):
        previous = "0"
        for row, failed, left in zip(group.rows, group.failed, leaving, strict=True):
            kept = ["" if i in columns else cells_at([sheet.rows[row]], i)[0] for i in range(len(names))]
            time = sheet.rows[row][columns.time]
            if numbers.rough_value(units.split(time)[0]) == 0:
                if failed:
                    sheet.doubts.append(
                        f"Left out the {failed:g} unit(s) in {sheet.unit} {sheet.lines[row]} that had failed at time "
                        "0, before the test began."
                    )
                continue
            for cells in ([previous, time, f"{failed:.0f}"], [time, "", f"{left:.0f}"]):
                if cells[-1] != "0":
                    rows.append(kept + cells)
                    lines.append(sheet.lines[row])
            previous = time
    if len(rows) == first:
        raise DataError("The data are empty: no unit was on test after time 0.")
    sheet.rows, sheet.lines = rows, lines
    sheet.notes.insert(
        0,
        f"Read a readout sheet, with the inspections in {names[columns.time]!r} and the numbers failed in "
        f"{names[columns.failed]!r}. A unit failed since the previous inspection, and one that left the test is "
        "censored at the last inspection that it passed.",
    )
    unit = units.in_header(names[columns.time])
    return [
        *names,
        *(f"interval {end}" + f" ({unit})" * bool(unit) for end in ("start", "end")),
        "interval count",
    ]
