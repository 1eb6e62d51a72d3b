"""Find the columns of dates, and decide which of them start and end a life.

Dates may be written as text or as a spreadsheet's serial numbers, which look like ages and are told from them by their
header and their range. A file often has dates only for the record, beside a column of ages. Such dates are not used,
unless the user asks for them.
"""

import math
import re
from collections.abc import Mapping

from jaxlife.core.status import DataError, listing
from jaxlife.reader.cells import dates, numbers
from jaxlife.reader.cells.dates import ANY_YEARS, LIKELY_YEARS, are_serial, is_open
from jaxlife.reader.cells.header_words import (
    describes_a_unit,
    is_last_inspection,
    is_plain,
    is_weak_time,
    role_of,
    truncation_side,
    words_of,
)
from jaxlife.reader.cells.numbers import is_number
from jaxlife.reader.cells.roles import ColumnRoles
from jaxlife.reader.cells.sheet import Sheet
from jaxlife.reader.cells.units import is_time_of_day
from jaxlife.reader.layout.by_header import may_be_times

_ENDS = re.compile(
    r"\b(end\w*|stop\w*|fail\w*|remov\w*|return\w*|replac\w*|retire\w*|decommission\w*|scrap\w*|death|died|exit"
    r"|event|adt|until|out|off|last|censor\w*|suspen\w*|^to)\b"
)
_STARTS = re.compile(
    r"\b(start\w*|begin\w*|install\w*|commission\w*|in service|ship\w*|sold|sale|purchase\w*|deliver\w*|fitted"
    r"|manufactur\w*|built|birth|born|deploy\w*|enrol\w*|randomi\w*|diagnos\w*|^from|^in$)\b"
)
_ENTRIES = re.compile(r"\b(entry|entered|observed from|observation start\w*|start of observation)\b")
_ROUND = 50  # numbers that are all multiples of this are taken as ages at inspection, not as dates


def _role(name: str) -> str | None:
    """Return the role that this header suggests for a column of dates, or None."""
    text = " ".join(words_of(name))
    if is_last_inspection(name):
        return "lower"
    if truncation_side(name) is not None or role_of(name) == "horizon":
        return "horizon" if "right" in text or "horizon" in text else "entry"
    patterns = {"entry": _ENTRIES, "end": _ENDS, "start": _STARTS}
    return next((role for role, pattern in patterns.items() if pattern.search(text)), None)


def _says_date(name: str) -> bool:
    return bool({"date", "datum", "dt", "startdt", "adt"} & set(words_of(name)))


def _date_columns(names: list[str], columns: Mapping[int, list[str]], doubts: list[str]) -> list[int]:
    """Return the columns that hold dates, as text or as serial numbers. A doubtful case is added to `doubts`."""
    filled = {
        i: own for i, cells in columns.items() if (own := {cell for cell in cells if not is_open(cell)})
    }
    found = [i for i, cells in filled.items() if sum(map(dates.is_date, cells)) >= len(cells) / 2]
    found += [i for i, cells in filled.items() if _says_date(names[i]) and are_serial(cells, ANY_YEARS)]
    bare = [
        i
        for i, cells in filled.items()
        if i not in found and _role(names[i]) and are_serial(cells, LIKELY_YEARS)
    ]
    # Where no unit has ended yet, the column of ends is empty.
    found += [
        i
        for i in columns
        if found and i not in filled and _role(names[i]) == "end" and role_of(names[i]) == "upper"
    ]
    roles = {_role(names[i]): i for i in (*found, *bare)}
    is_round = all(numbers.rough_value(cell) % _ROUND == 0 for i in bare for cell in filled[i])
    if bare and {"start", "end"} <= set(roles) and not is_round:
        if not any(map(is_open, columns[roles["start"]])):
            return sorted(found + bare)
        doubts.append(
            f"Took the numbers in {listing(repr(names[i]) for i in bare)} as ages, since one of the starts is "
            "blank, but they look like a spreadsheet's dates. Name the columns with the options lower and "
            "upper, or start and end."
        )
    return sorted(found)


def _earlier_first(pair: list[int], columns: Mapping[int, list[str]]) -> list[int]:
    """Return the two columns of dates with the earlier one first.

    They are swapped only if some order of day and month makes the second the earlier in every row, and no order does so
    for the first.
    """
    rows = [
        (dates.readings(a), dates.readings(b))
        for a, b in zip(columns[pair[0]], columns[pair[1]], strict=True)
    ]
    is_in_order = any(
        all(a.get(order, 0) <= b.get(order, math.inf) for a, b in rows) for order in dates.ORDERS
    )
    is_reversed = any(
        all(b.get(order, 0) <= a.get(order, math.inf) for a, b in rows) for order in dates.ORDERS
    )
    return pair[::-1] if is_reversed and not is_in_order else pair


def _roles(
    names: list[str], columns: Mapping[int, list[str]], dated: list[int], named: Mapping[str, int]
) -> dict[str, int]:
    """Return the columns of the start, the end and any other date with a role, chosen among those in `dated`.

    Raise a `DataError` if the start or the end cannot be found, or if several columns suit one role.
    """
    roles = {role: named[role] for role in ("start", "end") if role in named}
    rest = [i for i in dated if i not in named.values()]
    for role in ("start", "end", "lower", "entry", "horizon"):
        fitting = [i for i in rest if _role(names[i]) == role and role not in named]
        if len(fitting) > 1:
            raise DataError(
                f"The dates in {listing(repr(names[i]) for i in fitting)} could each be the {role}. "
                f"Name one with the option {role}, or join them into one column."
            )
        roles |= {role: fitting[0]} if fitting else {}
    if "start" not in roles and "entry" in roles:
        roles["start"] = roles.pop("entry")
    rest = [i for i in rest if i not in roles.values()]
    lacking = [role for role in ("start", "end") if role not in roles]
    if lacking and len(rest) == len(lacking):
        roles |= dict(zip(lacking, _earlier_first(rest, columns) if rest[1:] else rest, strict=True))
    elif lacking:
        raise DataError(
            f"A life needs a start and an end, and the columns are {listing(map(repr, filter(None, names)))}. "
            "Name the two dates with the options start and end, or a column of ages with the option time."
        )
    return roles


def roles_of_dates(sheet: Sheet, layout: ColumnRoles, wants_dates: bool) -> dict[str, int]:
    """Return the role of each column of dates, as a map from roles to columns.

    A column of dates that is not to be used, as beside a column of ages, gets a placeholder such as "date 3", which
    keeps it from being given another role. `layout.roles` holds the roles that the user named. `wants_dates` says that
    the user gave `as_of`, so that dates are preferred to ages.
    """
    names, named = layout.names, layout.roles
    columns = {i: sheet.column(layout.first, i) for i in range(len(names))}
    free = {i: cells for i, cells in columns.items() if i not in named.values()}
    dated = _date_columns(names, free, sheet.doubts)
    if {"start", "end"} & set(named):
        return _roles(names, columns, dated, named)
    if sheet.delimiter == " " and len(names) > max(map(len, sheet.sample(layout.first))):
        return {}  # a header of two words, so the names stand over the wrong columns
    idle = {f"date {i}": i for i in dated if any(columns[i])}
    if not dated or {"time", "lower", "upper"} & set(named):
        return idle
    ages = [i for i, cells in free.items() if i not in dated and may_be_times(names[i], cells)]
    has_both = {"start", "end"} <= {_role(names[i]) for i in dated}
    ages = [i for i in ages if not (has_both and all(map(is_time_of_day, filter(None, columns[i]))))]
    stated = [
        i for i in ages if role_of(names[i]) in ("time", "lower", "upper") and not is_weak_time(names[i])
    ]
    stated = [i for i in stated if is_plain(names[i]) or not has_both]
    if stated and not wants_dates:
        return idle
    # Dates headed Start and End must bound the life, but a "start date" may be there only for the record.
    possible = [i for i in ages if role_of(names[i]) in (None, "time") and not describes_a_unit(names[i])]
    possible = [i for i in possible if any(map(is_number, columns[i]))] or possible
    if len(idle) == 1 and ages and not wants_dates:
        return idle
    if len(possible) == 1 and not wants_dates and not any(role_of(names[i]) for i in dated):
        sheet.doubts.append(
            f"Took {names[possible[0]]!r} as the time, and did not use the dates in "
            f"{listing(repr(names[i]) for i in dated)}. Name the time with the option time, or the dates between "
            "which a unit lived with the options start and end."
        )
        return idle
    roles = _roles(names, columns, dated, named)
    for i in (roles["start"], roles["end"]):
        if (
            all(map(is_number, filter(None, columns[i])))
            and role_of(names[i])
            and "date" not in words_of(names[i])
        ):
            sheet.doubts.append(
                f"Took the numbers in {names[roles['start']]!r} and {names[roles['end']]!r} as a spreadsheet's dates. "
                "Use the options start and end, or, if they are ages, the options lower and upper."
            )
            break
    return {role: i for role, i in idle.items() if i not in roles.values()} | roles
