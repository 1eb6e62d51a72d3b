"""Check the roles that were given to the columns for mistakes that would otherwise pass in silence.

A column of serial numbers can pass for counts, and a column of event codes under an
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
from jaxlife.reader.cells.numbers import is_number, parse, rough_value
from jaxlife.reader.cells.roles import CODED

_SHORTEST_COUNTER = 3  # two consecutive numbers occur too easily by chance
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


def _which_role(name: str, role: str) -> str:
    """Return the question about a column that may not have the role that its header suggests."""
    return f"The column {name!r} may not be the {role}. Name it with the option {role}, or set {role}='none'."


def _lacks_ones(cells: list[str]) -> bool:
    """Return whether no row is a single unit, which is rare for counts and usual for masses and sampling weights."""
    return "1" not in map(event_codes.normal, cells)


def _may_be_whole(cell: str) -> bool:
    """Return whether the cell is anything but a fraction, under one of the decimal marks."""
    readings = [value for mark in ".," if (value := parse(cell, mark)) is not None]
    return not readings or not all(value % 1 > 0 for value in readings)


def _has_a_row_per_unit(names: list[str], columns: Mapping[int, list[str]], roles: Mapping[str, int]) -> bool:
    """Return whether the rows seem to be single units, so that the supposed count would be one of their properties.

    The evidence needed depends on how well the count's header could name a covariate, as "number" does in trials.
    """
    count = roles["count"]
    words = words_of(names[count])
    used = [i for role, i in roles.items() if " " not in role]
    others = [i for i, cells in columns.items() if i not in used and any(cells)]
    if any({"patient", "subject", "usubjid", "subjid"} & set(words_of(names[i])) for i in others):
        return True
    if words == ["n"]:
        return any(words_of(names[i]) == ["id"] for i in others)
    rows = list(zip(*(columns[i] for i in used if i != count), strict=True))
    return words in (["number"], ["num"]) and (bool(others) or len(set(rows)) < len(rows))


def _doubt_of_counts(
    names: list[str], columns: Mapping[int, list[str]], roles: Mapping[str, int]
) -> str | None:
    """Return a warning if the column that was taken as the count by its header may be something else."""
    name, cells = names[roles["count"]], columns[roles["count"]]
    if words_of(name) == ["weights"] and _lacks_ones(cells):
        return _which_role(name, "count")
    if is_counter(cells) and int(cells[0]) > _LARGEST_CHANCE_START and not _only_counts(name):
        reason = "it runs like serial numbers"
    elif set(cells) - {"1", ""} and _has_a_row_per_unit(names, columns, roles):
        reason = "each row may be a single unit, and the column one of its properties"
    else:
        return None
    return (
        f"Took {name!r} as the number of units in each row, but {reason}. "
        f"Set count={name!r} if it counts units, or else count='none'."
    )


def doubts_of_used(
    names: list[str], columns: Mapping[int, list[str]], roles: Mapping[str, int], named: Collection[str]
) -> list[str]:
    """Return warnings about the columns in use whose cells are odd for their role, though not impossible.

    These are counts that may be serial numbers, weights or covariates, and ages that look like calendar years. The
    arguments are those of `ask`.
    """
    found = []
    if "count" in roles and "count" not in named and (doubt := _doubt_of_counts(names, columns, roles)):
        found.append(doubt)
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
            is_mass = words_of(name) == ["weight"] and _lacks_ones(cells)
            is_fraction = words_of(name) in (["weight"], ["weights"]) and not all(map(_may_be_whole, cells))
            is_id = is_counter(cells) and (cells[0] == "1" or len(cells) >= _SHORTEST_SERIAL)
            if is_mass or is_fraction or (is_id and not _only_counts(name)):
                raise DataError(_which_role(name, role))
    if not {"lower", "upper", "entry", "time"} & set(named):
        _check_clock_times(names, columns, roles)
    causes = columns[roles["cause"]] if {"cause", "time"} <= set(roles) else []
    settled = {"event", "censored"} & set(named) or any(map(event_codes.marks_a_survivor, set(causes)))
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
                "event and a count column. If those are there already, name the count, or set count='none'. "
                "If the rows are inspections, with the numbers failed and on test, set layout='readout'."
            )
        is_second = role_of(names[i]) == "unclear"
        is_first = not set(CODED) & set(roles) and not (causes and describes_a_unit(names[i]))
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
