"""Check the roles that were given to the columns for mistakes that would otherwise pass in silence.

A column of serial numbers can pass for counts, a row of totals for one more unit, and a column of event codes under an
unknown header can be overlooked. Each would give plausible but wrong data. These checks raise a `DataError`, or in
milder cases return a warning, that says how to settle the question.
"""

import itertools
import re
from collections.abc import Collection, Mapping

from jaxlife.core.status import DataError, listing
from jaxlife.reader.cells import event_codes, units
from jaxlife.reader.cells.header_words import (
    describes_a_unit,
    is_identifier,
    is_tally,
    is_weak_time,
    names_units,
    role_of,
    words_of,
)
from jaxlife.reader.cells.numbers import is_number, rough_value
from jaxlife.reader.cells.roles import CODED
from jaxlife.reader.cells.sheet import Sheet, cells_at

_SHORTEST_COUNTER = 3  # two consecutive numbers occur too easily by chance
_SUMMARIES = {"total", "totals", "grand total", "sum", "mean", "average"}
_SUMMARY_ROWS = 3  # how many rows at the foot of a table are searched for such a label
_SHORTEST_SERIAL = 5  # a run that does not start at 1 must be longer to pass for serial numbers
_LARGEST_CHANCE_START = 5  # small counts such as 2, 3, 4 fall in a run by chance
_YEAR = re.compile(r"year|\byrs?\b|jahr", re.IGNORECASE)
_CALENDAR_YEAR = re.compile(r"(1[89]|20)\d\d([.,]\d*)?")


def is_counter(cells: list[str]) -> bool:
    """Return whether the cells are a run of consecutive whole numbers, such as 1, 2, 3 or 101, 102, 103."""
    return (
        len(cells) >= _SHORTEST_COUNTER
        and all(map(str.isdecimal, cells))
        and all(int(b) == int(a) + 1 for a, b in itertools.pairwise(cells))
    )


def _may_be_codes(cells: list[str]) -> bool:
    """Return whether the cells are event codes that vary, or include a word for a survivor."""
    varies = len({event_codes.normal(cell) for cell in cells}) > 1
    return (varies and event_codes.looks_like_codes(set(cells))) or event_codes.names_a_survivor(cells)


def _is_measure(name: str, cells: list[str]) -> bool:
    """Return whether the column holds measured numbers, rather than labels, row numbers or event codes."""
    if not all(map(is_number, cells)):
        return False
    return not (is_counter(cells) or is_identifier(name) or event_codes.looks_like_codes(set(cells)))


def _marks_single_times(cells: list[str], lower: list[str], upper: list[str]) -> bool:
    """Return whether some code occurs only in rows whose two ends are equal, in a file with no open upper end.

    Such a code may mark the survivors, which would otherwise be read as exact failures.
    """
    if not all(map(is_number, upper)):
        return False
    spanning = {
        event_codes.normal(cell)
        for cell, a, b in zip(cells, lower, upper, strict=True)
        if rough_value(a) != rough_value(b)
    }
    return bool(spanning) and len(spanning) < len(set(map(event_codes.normal, cells)))


def _check_one_kind(name: str, cells: list[str]) -> None:
    """Raise a `DataError` if the column says that the rows are in several units, or are times to different events."""
    filled = sorted(set(filter(None, cells)))
    found = set(map(units.named, filled))
    if names_units(name) and None not in found and len(found) > 1:
        raise DataError(
            f"The column {name!r} has mixed units: {listing(filled)}. Convert the times to one unit. "
            f"If it is not their unit, set ignore={name!r}."
        )
    if words_of(name) == ["paramcd"] and len(set(map(str.casefold, filled))) > 1:
        raise DataError(
            f"The column {name!r} says that the rows are times to different events: {listing(filled[:5])}. "
            "Keep the rows of one."
        )


def check_totals(sheet: Sheet, unused: Collection[int]) -> None:
    """Raise a `DataError` if one of the last rows has a label such as "Total" in one of the `unused` columns.

    Nothing else reads that label, so the row would pass for one more unit.
    """
    for row in range(max(len(sheet.rows) - _SUMMARY_ROWS, 1), len(sheet.rows)):
        for i, label in enumerate(sheet.rows[row]):
            is_summary = i in unused and label.lower().strip(": ") in _SUMMARIES
            if is_summary and cells_at(sheet.rows, i).count(label) == 1:
                raise sheet.error(row, f"the row is labelled {label!r}, so it is no unit. Delete it.")


def _check_clock_times(names: list[str], columns: Mapping[int, list[str]], roles: Mapping[str, int]) -> None:
    """Raise a `DataError` for columns such as Start 08:00 and End 17:30, which may be ages or times of day."""
    pair = [roles[role] for role in ("lower", "entry", "upper", "time") if role in roles]
    starts = [i for i in pair if {"start", "begin"} & set(words_of(names[i]))]
    cells = [cell for i in pair for cell in columns[i]]
    if starts and all(map(units.is_time_of_day, cells)):
        raise DataError(
            f"Are {listing(repr(names[i]) for i in pair)} times of day, or ages as durations? For times of day, add "
            "their dates. For ages, name the columns with the options lower and upper, or entry and time."
        )


def _only_counts(name: str) -> bool:
    """Return whether the header can only mean a count, unlike "n" or "number", which may also label the units."""
    return words_of(name) in (["count"], ["frequency"], ["freq"], ["qty"], ["quantity"])


def doubts_of_used(
    names: list[str], columns: Mapping[int, list[str]], roles: Mapping[str, int], named: Collection[str]
) -> list[str]:
    """Return warnings about the columns in use whose cells are odd for their role, though not impossible.

    These are counts that run like serial numbers, and ages that look like calendar years. The arguments are those of
    `ask`.
    """
    found = []
    if "count" in roles and "count" not in named:
        name, cells = names[roles["count"]], columns[roles["count"]]
        if is_counter(cells) and int(cells[0]) > _LARGEST_CHANCE_START and not _only_counts(name):
            found.append(
                f"Took {name!r} as the number of units in each row, but it runs like serial numbers. "
                f"Set count={name!r} if it counts, or else count='none'."
            )
    for i in (roles[role] for role in ("time", "lower", "upper") if role in roles):
        given = list(filter(is_number, columns[i]))
        if given and _YEAR.search(names[i]) and all(map(_CALENDAR_YEAR.fullmatch, given)):
            found.append(
                f"Took {names[i]!r} as ages, but it seems to hold calendar years. "
                "Give a column of ages, or whole dates with the options start and end."
            )
            break
    return found


def ask(
    names: list[str], columns: Mapping[int, list[str]], roles: Mapping[str, int], named: Collection[str]
) -> None:
    """Raise a `DataError` that asks the user to decide, if the roles of the columns are too doubtful to use.

    `names` has the headers, `columns` the first cells of each column by its index, and `roles` the column of each role.
    `named` holds the roles that the user has settled with an option.
    """
    unused = {i: cells for i, cells in columns.items() if i not in roles.values() and any(cells)}
    for role in ("count", "entry"):
        if role in roles and role not in named:
            name, cells = names[roles[role]], columns[roles[role]]
            is_mass = words_of(name) == ["weight"] and "1" not in map(event_codes.normal, cells)
            is_id = is_counter(cells) and (cells[0] == "1" or len(cells) >= _SHORTEST_SERIAL)
            if is_mass or (is_id and not _only_counts(name)):
                raise DataError(
                    f"The column {name!r} may not be the {role}. Name it with the option {role}, or set {role}='none'."
                )
    if not {"lower", "upper", "entry", "time"} & set(named):
        _check_clock_times(names, columns, roles)
    settled = {"event", "censored"} & set(named)
    # A column of deaths need not go with a time that the user chose, such as the time to recurrence.
    is_one_of_several = (
        {"time", "event"} <= set(roles)
        and role_of(names[roles["time"]]) is None
        and words_of(names[roles["event"]]) in (["death"], ["dead"], ["died"])
        and "time" in named
    )
    is_time_doubtful = "time" in roles and "time" not in named and is_weak_time(names[roles["time"]])
    for i, cells in unused.items():
        _check_one_kind(names[i], cells)
        if is_tally(names[i]) and "count" not in named and any(map(is_number, cells)):
            raise DataError(
                f"The column {names[i]!r} seems to count units. Give failures and survivors their own rows, with an "
                "event and a count column. If those are there already, name the count, or set count='none'."
            )
        is_second = role_of(names[i]) == "unclear"
        is_first = not set(CODED) & set(roles)
        if is_first and "upper" in roles:
            ends = columns[roles["lower"]], columns[roles["upper"]]
            is_first = not describes_a_unit(names[i]) and _marks_single_times(cells, *ends)
        if not settled and (is_first or is_second or is_one_of_several) and _may_be_codes(cells):
            raise DataError(
                f"The column {names[i]!r} may say which units failed. Set event={names[i]!r} if 1 or yes marks a "
                f"failure, or censored={names[i]!r} if it marks a survivor. "
                f"If it says neither, set ignore={names[i]!r}."
            )
        is_row_label = i == 0 and not names[i]
        if is_time_doubtful and not is_row_label and _is_measure(names[i], cells):
            raise DataError(
                f"Is the time {names[roles['time']]!r} or {names[i]!r}? Name it with the option time."
            )
