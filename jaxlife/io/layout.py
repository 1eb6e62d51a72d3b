"""Find the header of a sheet and the role of each column."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from jaxlife.io.headerless import roles_without_header
from jaxlife.io.headers import UNITS, is_identifier, is_weak_time, role_of, words_of
from jaxlife.io.numbers import MISSING, is_number, parse
from jaxlife.io.questions import ask, is_counter
from jaxlife.io.sheet import Sheet
from jaxlife.model.status import DataError, listing, unknown

Column = str | int


class Layout(NamedTuple):
    first: int  # the first row of data
    names: list[str]
    roles: dict[str, int]  # empty for a plain list of times


def _has_number(row: list[str]) -> bool:
    return any(map(is_number, row))


def _is_value(row: list[str]) -> bool:
    """A mistyped or missing number, such as 12.5h, ~10 or NA, which must not pass for a header."""
    cells = [cell for cell in row if cell]
    is_typo = re.fullmatch(r"[^\w\s#]?\s?[\d.,]*\d\s?\S{0,5}|[lIO]\d+|#\S+[!?]", cells[0])
    return bool(is_typo) or (all(parse(cell, ".") is not None for cell in cells) and cells[0] != "--")


def _find_header(sheet: Sheet, named: set[str]) -> tuple[int | None, int]:
    """The header's row, if there is one, and the first row of data."""
    rows = sheet.rows[:200]

    def score(i: int) -> int:
        return (
            0
            if _has_number(rows[i])
            else sum(role_of(cell) is not None or cell.lower() in named for cell in rows[i])
        )

    def is_data(row: list[str]) -> bool:
        """'Year, 2024' and 'Test 7 results' above a header are not."""
        cells = [cell for cell in row if cell]
        return _has_number(cells) and (
            is_number(cells[0]) or sheet.delimiter != " " or sum(map(is_number, cells)) >= len(cells) / 2
        )

    def starts_with_data(row: list[str]) -> bool:
        is_prose = sheet.delimiter == " " and sum(map(is_number, row)) < len(row) / 2
        return is_number(next(filter(None, row))) and not is_prose

    plain = next((i for i, row in enumerate(rows) if starts_with_data(row)), len(rows))
    candidates = [
        i
        for i in range(plain)
        if score(i) and not _is_value(rows[i]) and any(map(_has_number, rows[i + 1 : i + 3]))
    ]
    if candidates:
        header = max(candidates, key=lambda i: (score(i), i))
        below = [cell for cell in rows[header + 1] if cell.lower() not in MISSING]
        is_units = bool(below) and all(
            cell.lower() in UNITS or re.fullmatch(r"\(.*\)|\[.*\]|[-=:]{3,}", cell) for cell in below
        )
        # Only a gap makes a lone "Failure times" a title, with the next line as the header.
        is_adjacent = sheet.lines[header + 1] == sheet.lines[header] + 1
        if is_units or is_adjacent or _has_number(below) or len(rows[header]) > 1:
            return header, header + 1 + is_units
    first = next((i for i, row in enumerate(rows) if is_data(row)), None)
    if first is None:
        raise DataError(
            "The data are empty: no numbers were found in the first 200 rows."
            if rows
            else "The file is empty."
        )
    for i in range(first):
        cells = [cell for cell in rows[i] if cell]
        if _is_value(cells):
            raise sheet.error(i, f"{cells[0]!r} is not a number.")
    return (first - 1 if first else None), first


def _position(role: str, column: Column, names: list[str], width: int) -> int:
    matches = [i for i, name in enumerate(names) if name == str(column)] or [
        i for i, name in enumerate(names) if name.casefold() == str(column).strip().casefold()
    ]
    if len(matches) > 1:
        raise DataError(f"{len(matches)} columns are named {column!r}. Give the {role} column by its number.")
    if matches and (isinstance(column, str) or not str(column).isdigit()):
        return matches[0]
    if str(column).isdigit() and 1 <= int(column) <= width:
        return int(column) - 1
    if str(column) == "0":
        raise DataError("Columns are numbered from 1. For a column whose header is 0, give the text '0'.")
    raise DataError(
        unknown("column", column, [name for name in names if name] or map(str, range(1, width + 1)))
    )


def _recognised(sheet: Sheet, layout: Layout, absent: set[str]) -> dict[str, int]:
    """The named roles, and those that the header gives away."""
    names, roles = layout.names, dict(layout.roles)
    found: dict[str, list[int]] = {}
    for i, name in enumerate(names):
        role = role_of(name)
        if i not in roles.values() and role is not None:
            cells = set(sheet.column(layout.first, i))
            if (
                role == "event"
                and words_of(name) in (["failure"], ["death"])
                and len(cells) > 3
                and all(map(is_number, cells))
            ):
                role = "time"
            if role in ("time", "count", "entry") and any(cells) and not any(map(is_number, cells)):
                continue  # such as a column of units
            found.setdefault(role, []).append(i)
    coded = [role for role in ("event", "censored", "unclear") if role in found]
    strong = [i for i in found.get("time", []) if not is_weak_time(names[i])]
    if len(strong) == 1 and names[strong[0]].lower() in ("time", "futime", "stop", "tstop"):
        found["time"] = strong
    starts = "lower" in found and words_of(names[found["lower"][0]])[0] in ("start", "begin")
    if (
        starts
        and "time" in roles
        and {"stop", "end", "exit"} & set(words_of("".join(names[roles["time"] :][:1])))
    ):
        found.setdefault("entry", found["lower"])
    if "time" not in roles and not {"lower", "upper"} & set(roles):
        if starts and coded and ("time" in found) != ("upper" in found):  # start, stop, event
            found["entry"], found["time"] = found.pop("lower"), found.pop("upper", found.get("time", []))
        elif "upper" in found and "lower" not in found and "time" not in found:
            found["time"] = found.pop("upper")
    unwanted = (
        {"lower", "upper"} if "time" in roles else {"time"} if {"lower", "upper"} & set(roles) else set()
    )
    unwanted |= absent
    if "event" in absent or {"event", "censored"} & set(roles):
        unwanted |= {"event", "censored", "unclear"}
    elif coded != ["unclear"]:
        unwanted.add("unclear")
    for role, columns in found.items():
        if role not in roles and role not in unwanted:
            if len(columns) > 1:
                options = listing(repr(names[i]) for i in columns)
                raise DataError(
                    f"The columns {options} could each be the {role.replace('unclear', 'event')} column. Name it."
                )
            roles[role] = columns[0]
    return roles


def _with_header(sheet: Sheet, layout: Layout, absent: set[str]) -> dict[str, int]:
    names, roles = layout.names, _recognised(sheet, layout, absent)
    rest = {i: sheet.column(layout.first, i) for i in range(len(names)) if i not in roles.values()}
    rest = {i: cells for i, cells in rest.items() if any(cells)}
    if not {"time", "lower", "upper"} & set(roles):
        numeric = [
            i
            for i, cells in rest.items()
            if len(rest) == 1
            or (
                any(map(is_number, cells))
                and not (is_counter(cells) and cells[0] in "01")
                and not is_identifier(names[i])
            )
        ]
        # Beside a stress, a column headed N is the cycles to failure and not a count.
        if len(numeric) != 1 or (
            "count" in roles and "count" not in layout.roles and names[roles["count"]] == "N"
        ):
            raise DataError(
                "Which column holds the times? The header has "
                f"{listing(map(repr, names))}. Name it with the option time."
            )
        roles["time"] = numeric[0]
    if ("lower" in roles) != ("upper" in roles) or {"time", "lower"} <= set(roles):
        involved = listing(repr(names[i]) for role, i in roles.items() if role in ("time", "lower", "upper"))
        raise DataError(
            f"Cannot tell what to make of {involved}. Name either the time column, or both lower and upper."
        )
    return roles


def find_layout(sheet: Sheet, columns: Mapping[str, Column]) -> Layout:
    absent = {role for role in ("event", "count", "entry") if columns.get(role) == "none"}
    columns = {role: column for role, column in columns.items() if role not in absent}
    header, first = (
        (0, 1) if sheet.has_header else _find_header(sheet, {str(c).lower() for c in columns.values()})
    )
    if first >= len(sheet.rows):
        raise DataError("The data are empty: there is a header and no row.")
    names = [] if header is None else sheet.rows[header]
    width = max(max((i + 1 for i, cell in enumerate(row) if cell), default=0) for row in sheet.sample(first))
    has_row_numbers = bool(names) and width > 1 and is_counter(sheet.column(first, 0))
    if has_row_numbers and sheet.delimiter in (" ", "\t") and 1 < len(names) == width - 1 and all(names):
        names = ["", *names] if any(map(role_of, names)) else names  # as R's write.table leaves them
    known = [
        role_of(name) or name.lower() in map(str.lower, map(str, columns.values())) for name in names if name
    ]
    # Words above the numbers that do not name their columns are a title.
    is_title = sum(map(bool, names)) < 2 <= sum(map(bool, sheet.rows[first])) or (
        sheet.delimiter == " " and len(names) != width
    )
    is_title &= not (
        has_row_numbers and len(names) == width == 2 and names[0] == ""
    )  # R's write.csv of a vector
    if (
        not sheet.has_header
        and header is not None
        and is_title
        and (sum(map(bool, known)) < 2 or width > 4 or names[-1].endswith(":"))
    ):
        header, names = None, []
    if skipped := first - (header is not None):
        sheet.notes.append(
            f"Skipped {skipped} {sheet.unit}(s) of title above {sheet.unit} {sheet.lines[first]}."
        )
    if columns.get("time") == "all" and "all" not in names:
        return Layout(first, [], {})
    roles = {role: _position(role, column, names, max(width, len(names))) for role, column in columns.items()}
    if len(set(roles.values())) < len(roles):
        raise DataError("One column is named for two roles.")
    named = {*roles, *absent}
    if header is not None:
        roles = _with_header(sheet, Layout(first, names, roles), absent)
    else:
        names = [f"column {i + 1}" for i in range(width)]
        roles = roles or roles_without_header(sheet, first, width)
        roles = {role: i for role, i in roles.items() if role not in absent}
        if roles and "time" not in roles and not {"lower", "upper"} <= set(roles):
            raise DataError("Without a header, name the time column too, or both lower and upper.")
    if roles:
        cells = {i: sheet.column(first, i) for i in range(len(names))}
        ask(names, cells, roles, named)
        if unused := [repr(names[i]) for i in cells if i not in roles.values() and any(cells[i])]:
            sheet.notes.append(f"Did not use the column(s) {listing(unused)}.")
    return Layout(first, names, roles)
