"""Assign roles to the columns of a sheet that has a header.

`header_words.role_of` suggests a role for each header alone. This module checks those suggestions against the cells and
against each other: Start and End, for example, are the ends of an interval in one file, and the ages at entry and exit
in another. The roles that the user named always stand.
"""

from collections.abc import Mapping, Sequence

from jaxlife.core.status import DataError, listing
from jaxlife.reader.cells import event_codes
from jaxlife.reader.cells.event_codes import EventKind
from jaxlife.reader.cells.header_words import (
    describes_a_unit,
    is_identifier,
    is_last_inspection,
    is_plain,
    is_weak_time,
    marks_left_censoring,
    role_of,
    truncation_side,
    words_of,
)
from jaxlife.reader.cells.numbers import OPEN, is_number
from jaxlife.reader.cells.roles import CODED, ColumnRoles
from jaxlife.reader.cells.sheet import Sheet
from jaxlife.reader.cells.values import is_amount, may_be_amount
from jaxlife.reader.layout.ambiguities import is_counter

_EXTREMES = {"min": "lower", "max": "upper"}  # only as a pair, since "min" alone means minutes
_MOST_CODES = 3  # a column headed "failure" with more distinct numbers holds times


def _role_by_cells(name: str, cells: set[str]) -> str | None:
    """Return the role of a column whose cells, such as Left and Right, say more than its header does, or None."""
    present = set(map(event_codes.normal, cells)) - OPEN
    if truncation_side(name) is not None:
        is_side = (
            present <= {"left", "right", "l", "r"} if present else name.lower().endswith(("type", "side"))
        )
        return "side" if is_side else None
    if marks_left_censoring(name) and event_codes.are_answers(present):
        return "left"
    sides = event_codes.with_sides(present)
    is_clear = not sides.keys() <= {"left", "right"} or bool({"type", "kind"} & set(words_of(name)))
    return "unclear" if sides and is_clear and role_of(name) is None and not describes_a_unit(name) else None


def _are_intervals(
    sheet: Sheet, layout: ColumnRoles, found: Mapping[str, list[int]], coded: Sequence[str]
) -> bool:
    """Return whether Start and End beside an event column are the ends of intervals, and not an entry and an exit."""
    if "upper" not in found:
        return False
    starts, ends = (sheet.column(layout.first, found[role][0]) for role in ("lower", "upper"))
    columns = [layout.roles.get(role, found.get(role, [-1])[0]) for role in coded]
    words = {event_codes.normal(cell) for i in columns for cell in sheet.column(layout.first, i)}
    names_kinds = set(event_codes.with_sides(words - {""}, may_abbreviate=True).values()) - {
        EventKind.FAILED,
        EventKind.RIGHT,
    }
    # A survivor that left at its age of entry would carry no information, so its equal ends suggest intervals.
    outcomes = sheet.column(layout.first, columns[0])
    has_point = any(
        a == b and event_codes.may_name_a_survivor(code)
        for a, b, code in zip(starts, ends, outcomes, strict=True)
    )
    return bool(names_kinds) or has_point or "*" in starts or not all(map(is_amount, ends))


def _candidates(sheet: Sheet, layout: ColumnRoles) -> dict[str, list[int]]:
    """Return, for each role, the columns not yet named whose header and cells suggest it."""
    found: dict[str, list[int]] = {}
    for i, name in enumerate(layout.names):
        if i in layout.roles.values():
            continue
        cells = set(sheet.column(layout.first, i))
        role = _role_by_cells(name, cells) or role_of(name)
        if words_of(name) == ["tr"] and ["tl"] in map(words_of, layout.names):
            role = "horizon"
        if name.lower() in _EXTREMES and set(_EXTREMES) <= set(map(str.lower, layout.names)):
            role = _EXTREMES[name.lower()]
        if role is None:
            continue
        may_be_time = role == "event" and words_of(name) in (["failure"], ["death"])
        if may_be_time and len(cells) > _MOST_CODES and all(map(is_number, cells)):
            role = "time"
        if (
            role in ("time", "count", "entry", "horizon")
            and any(cells)
            and not any(map(may_be_amount, cells))
        ):
            continue  # the header suggests numbers, but no cell has one, as in a column of units
        found.setdefault(role, []).append(i)
    return found


def _ruled_out(named: Mapping[str, int], absent: set[str], coded: Sequence[str]) -> set[str]:
    """Return the roles that no header may supply, given those that the user has `named` or declared `absent`."""
    unwanted = set(absent)
    if "time" in named:
        unwanted |= {"lower", "upper"}
    elif {"lower", "upper"} & set(named):
        unwanted.add("time")
    if "event" in absent or {"event", "censored"} & set(named):
        unwanted |= set(CODED)
    elif coded != ["unclear"]:
        unwanted.add("unclear")
    return unwanted


def _recognised(sheet: Sheet, layout: ColumnRoles, absent: set[str]) -> dict[str, int]:
    """Return the roles that the user named, together with those that the headers suggest."""
    names, roles, found = layout.names, dict(layout.roles), _candidates(sheet, layout)
    coded = [role for role in CODED if role in found]
    strong = [i for i in found.get("time", []) if not is_weak_time(names[i])]
    if len(strong) == 1 and names[strong[0]].lower() in ("time", "futime", "stop", "tstop", "aval"):
        found["time"] = strong
    starts = "lower" in found and words_of(names[found["lower"][0]])[0] in ("start", "begin")
    named_time = dict(enumerate(names)).get(roles.get("time", -1), "")
    if starts and {"stop", "end", "exit"} & set(words_of(named_time)):
        found.setdefault("entry", found["lower"])
    if not {"time", "lower", "upper", "start"} & set(roles):
        coded_in_all = coded + [role for role in ("event", "censored") if role in roles and role not in coded]
        is_counting_process = starts and coded and not _are_intervals(sheet, layout, found, coded_in_all)
        if "lower" in found and is_last_inspection(names[found["lower"][0]]) and "upper" not in found:
            found["upper"] = found.pop("time", [])
        elif is_counting_process and ("time" in found) != ("upper" in found):  # start, stop, event
            found["entry"], found["time"] = found.pop("lower"), found.pop("upper", found.get("time", []))
            if "count" in found and "stop" not in names[found["time"][0]].lower():
                sheet.doubts.append(
                    f"Took {names[found['entry'][0]]!r} as the age at entry. If it is, name it with the option entry. "
                    "If the units failed somewhere between the two times, use the options lower and upper."
                )
        elif "upper" in found and "lower" not in found and "time" not in found:
            found["time"] = found.pop("upper")
    unwanted = _ruled_out(roles, absent, coded)
    for role, columns in found.items():
        if columns and role not in roles and role not in unwanted:
            if len(columns) > 1:
                options = listing(repr(names[i]) for i in columns)
                raise DataError(
                    f"The columns {options} could each be the {role.replace('unclear', 'event')} column. Name it."
                    + " If there are two, use the options lower and upper, or entry and time."
                    * (role == "time")
                )
            roles[role] = columns[0]
    if "entry" not in roles:
        roles.pop("side", None)
    if "count" in roles and "count" not in layout.roles and not is_plain(name := names[roles["count"]]):
        sheet.doubts.append(
            f"Took {name!r} as the number of units in each row. Set count={name!r} if it is, or else count='none'."
        )
    return roles


def may_be_times(name: str, cells: list[str]) -> bool:
    """Return whether the column could hold lifetimes: some cell can be one, and they are not labels or row numbers."""
    numbers_the_rows = is_counter(cells) and cells[0] in "01"
    return any(map(is_amount, cells)) and not numbers_the_rows and not is_identifier(name)


def roles_with_header(sheet: Sheet, layout: ColumnRoles, absent: set[str]) -> dict[str, int]:
    """Return the column of each role, from the headers and from the roles already in `layout.roles`.

    `absent` holds the roles that the user set to "none". If no header names the time, the one remaining column that can
    hold times is taken. Raise a `DataError` if the times cannot be identified, or if several columns suit one role.
    """
    if "start" in layout.roles:
        return _recognised(sheet, layout, absent | {"time", "lower", "upper"})
    names, roles = layout.names, _recognised(sheet, layout, absent)
    rest = {i: sheet.column(layout.first, i) for i in range(len(names)) if i not in roles.values()}
    rest = {i: cells for i, cells in rest.items() if any(cells)}
    if not {"time", "lower", "upper"} & set(roles):
        numeric = [i for i, cells in rest.items() if len(rest) == 1 or may_be_times(names[i], cells)]
        if plain := [i for i in numeric if any(map(is_number, rest[i]))]:
            sheet.doubts += [
                f"Took {names[plain[0]]!r} as the time, but {names[i]!r} may hold it too. Name it with the option time."
                for i in numeric
                if i not in plain
            ]
            numeric = plain
        # Beside a stress, a column headed N is the cycles to failure and not a count.
        may_be_cycles = "count" in roles and "count" not in layout.roles and names[roles["count"]] == "N"
        if len(numeric) != 1 or may_be_cycles:
            raise DataError(
                "Which column holds the times? The header has "
                f"{listing(map(repr, names))}. Name it with the option time, or an interval's "
                "two with the options lower and upper."
            )
        roles["time"] = numeric[0]
    if ("lower" in roles) != ("upper" in roles) or {"time", "lower"} <= set(roles):
        involved = listing(repr(names[i]) for role, i in roles.items() if role in ("time", "lower", "upper"))
        raise DataError(
            f"Cannot tell what to make of {involved}. Name either the time column, or both lower and upper."
        )
    return roles
