"""Find the role of each column of a sheet."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from jaxlife.core.status import DataError, listing, unknown
from jaxlife.reader.headerless import roles_without_header
from jaxlife.reader.headers import is_identifier, is_weak_time, role_of, words_of
from jaxlife.reader.numbers import is_number
from jaxlife.reader.questions import ask, is_counter
from jaxlife.reader.sheet import Sheet
from jaxlife.reader.titles import split_header

Column = str | int
Wanted = Sequence[Column] | Callable[[list[str]], Sequence[Column]]  # columns, or a choice of headers
_MOST_CODES = 3  # a column headed "failure" with more distinct numbers holds times


class Layout(NamedTuple):
    first: int  # the first row of data
    names: list[str]
    roles: dict[str, int]  # empty for a plain list of times
    covariates: tuple[int, ...] = ()
    factors: tuple[int, ...] = ()  # those of them whose cells are labels, even if they look like numbers


def on_one_line(header: object) -> str:
    """A spreadsheet's header may be wrapped."""
    return " ".join(str(header).split())


def _position(role: str, column: Column, names: list[str], width: int) -> int:
    matches = [i for i, name in enumerate(names) if name == str(column)] or [
        i for i, name in enumerate(names) if on_one_line(name).casefold() == on_one_line(column).casefold()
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


def _candidates(sheet: Sheet, layout: Layout) -> dict[str, list[int]]:
    """For each role, the columns not yet named whose header and cells suggest it."""
    found: dict[str, list[int]] = {}
    for i, name in enumerate(layout.names):
        role = role_of(name)
        if role is None or i in layout.roles.values():
            continue
        cells = set(sheet.column(layout.first, i))
        may_be_time = role == "event" and words_of(name) in (["failure"], ["death"])
        if may_be_time and len(cells) > _MOST_CODES and all(map(is_number, cells)):
            role = "time"
        if role in ("time", "count", "entry", "horizon") and any(cells) and not any(map(is_number, cells)):
            continue  # such as a column of units
        found.setdefault(role, []).append(i)
    return found


def _ruled_out(named: Mapping[str, int], absent: set[str], coded: Sequence[str]) -> set[str]:
    """The roles that no header may give, once the user has named these."""
    unwanted = set(absent)
    if "time" in named:
        unwanted |= {"lower", "upper"}
    elif {"lower", "upper"} & set(named):
        unwanted.add("time")
    if "event" in absent or {"event", "censored"} & set(named):
        unwanted |= {"event", "censored", "unclear"}
    elif coded != ["unclear"]:
        unwanted.add("unclear")
    return unwanted


def _recognised(sheet: Sheet, layout: Layout, absent: set[str]) -> dict[str, int]:
    """The named roles, and those that the header gives away."""
    names, roles, found = layout.names, dict(layout.roles), _candidates(sheet, layout)
    coded = [role for role in ("event", "censored", "unclear") if role in found]
    strong = [i for i in found.get("time", []) if not is_weak_time(names[i])]
    if len(strong) == 1 and names[strong[0]].lower() in ("time", "futime", "stop", "tstop"):
        found["time"] = strong
    starts = "lower" in found and words_of(names[found["lower"][0]])[0] in ("start", "begin")
    named_time = dict(enumerate(names)).get(roles.get("time", -1), "")
    if starts and {"stop", "end", "exit"} & set(words_of(named_time)):
        found.setdefault("entry", found["lower"])
    if "time" not in roles and not {"lower", "upper"} & set(roles):
        if starts and coded and ("time" in found) != ("upper" in found):  # start, stop, event
            found["entry"], found["time"] = found.pop("lower"), found.pop("upper", found.get("time", []))
        elif "upper" in found and "lower" not in found and "time" not in found:
            found["time"] = found.pop("upper")
    unwanted = _ruled_out(roles, absent, coded)
    for role, columns in found.items():
        if role not in roles and role not in unwanted:
            if len(columns) > 1:
                options = listing(repr(names[i]) for i in columns)
                raise DataError(
                    f"The columns {options} could each be the {role.replace('unclear', 'event')} column. Name it."
                )
            roles[role] = columns[0]
    return roles


def _may_be_times(name: str, cells: list[str]) -> bool:
    numbers_the_rows = is_counter(cells) and cells[0] in "01"
    return any(map(is_number, cells)) and not numbers_the_rows and not is_identifier(name)


def _with_header(sheet: Sheet, layout: Layout, absent: set[str]) -> dict[str, int]:
    names, roles = layout.names, _recognised(sheet, layout, absent)
    rest = {i: sheet.column(layout.first, i) for i in range(len(names)) if i not in roles.values()}
    rest = {i: cells for i, cells in rest.items() if any(cells)}
    if not {"time", "lower", "upper"} & set(roles):
        numeric = [i for i, cells in rest.items() if len(rest) == 1 or _may_be_times(names[i], cells)]
        # Beside a stress, a column headed N is the cycles to failure and not a count.
        may_be_cycles = "count" in roles and "count" not in layout.roles and names[roles["count"]] == "N"
        if len(numeric) != 1 or may_be_cycles:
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


def find_layout(
    sheet: Sheet, columns: Mapping[str, Column], covariates: Wanted = (), factors: Wanted = ()
) -> Layout:
    absent = {role for role in ("event", "count", "entry", "horizon") if columns.get(role) == "none"}
    columns = {role: column for role, column in columns.items() if role not in absent}
    mentioned = [
        *columns.values(),
        *(each for wanted in (covariates, factors) if not callable(wanted) for each in wanted),
    ]
    names, first, width = split_header(sheet, {str(column).lower() for column in mentioned})
    if columns.get("time") == "all" and "all" not in names:
        if covariates or factors or "cause" in columns:
            raise DataError(
                "With time='all' every number is a time, so there can be no covariates or causes."
            )
        return Layout(first, [], {})
    roles = {role: _position(role, column, names, max(width, len(names))) for role, column in columns.items()}
    own = [i for role, i in roles.items() if role != "cause"]  # a column of causes may be the event's too
    if len(set(own)) < len(own):
        raise DataError("One column is named for two roles.")

    def positions(wanted: Wanted) -> list[int]:
        listed = wanted(list(map(on_one_line, names))) if callable(wanted) else wanted
        return [_position("covariate", each, names, max(width, len(names))) for each in listed]

    found, labelled = positions(covariates), tuple(positions(factors))
    chosen = tuple(dict.fromkeys([*found, *labelled]))
    roles |= {f"covariate {i}": i for i in chosen}  # so that they get no other role unasked
    named = {*roles, *absent}
    if names:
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
    roles = {role: i for role, i in roles.items() if not role.startswith("covariate")}
    return Layout(first, names, roles, chosen, labelled)
