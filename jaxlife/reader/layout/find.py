"""Find the layout of a sheet: where its data start, and the role of each column.

The columns that the user named are fixed first. Then the dates are assigned, and the remaining columns by their headers
or, without a header, by their values. Meanwhile a column that must get no role holds a placeholder with a space in it,
such as "ignore 2". The placeholders are dropped once the result has been checked for ambiguities.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from jaxlife.core.status import DataError, listing
from jaxlife.reader.cells.header_words import role_of
from jaxlife.reader.cells.roles import Column, ColumnRoles, WantedColumns, on_one_line, position
from jaxlife.reader.cells.sheet import Sheet
from jaxlife.reader.layout.ambiguities import ask, doubts_of_used
from jaxlife.reader.layout.by_dates import roles_of_dates
from jaxlife.reader.layout.by_header import roles_with_header
from jaxlife.reader.layout.by_values import roles_without_header
from jaxlife.reader.layout.title_lines import split_header
from jaxlife.reader.layout.totals import check_foot, skip_totals
from jaxlife.reader.load import xlsx_formulas, xlsx_merges


def _check_formulas(sheet: Sheet, layout: ColumnRoles, ignored: Sequence[int], has_header: bool) -> None:
    """Report a workbook's formulas without a stored value, as an error if their column may be needed.

    Such a column looks empty, and so may have been passed over. It therefore counts as needed if its header names a
    role, and every column does if the time was guessed or there is no header.
    """
    every = {column for _, column in sheet.unstored}
    needed = {*layout.roles.values(), *layout.covariates, *(i for i in every if role_of(layout.name(i)))}
    is_guessed = "time" in layout.roles and role_of(layout.name(layout.roles["time"])) is None
    top = sheet.lines[layout.first - 1] if has_header and layout.first else 0
    xlsx_formulas.check(sheet, top, every if is_guessed or not has_header else needed, ignored)


def _without_header(sheet: Sheet, layout: ColumnRoles, absent: set[str]) -> dict[str, int]:
    """Return the roles in a sheet without a header: those that the user named, or else those that the values show."""
    roles = layout.roles
    if all(role.startswith(("date ", "ignore ")) for role in roles):
        found = roles_without_header(sheet, layout.first, len(layout.names), set(roles.values()))
        roles = {role: i for role, i in found.items() if role not in absent}
        roles |= layout.roles if roles else {}
    if roles and not {"time", "start"} & set(roles) and not {"lower", "upper"} <= set(roles):
        raise DataError("Without a header, name the time column too, or both lower and upper.")
    return roles


class Header(NamedTuple):
    """A table's header and extent."""

    names: list[str]  # empty if the table has no header
    first: int  # the index of the first row of data
    width: int

    def positions(self, wanted: WantedColumns, role: str = "covariate") -> list[int]:
        """Return the indices of the columns that the user wants. `role` serves only for messages."""
        listed = wanted(list(map(on_one_line, self.names))) if callable(wanted) else wanted
        return [position(role, each, self.names, max(self.width, len(self.names))) for each in listed]


def find_table(sheet: Sheet, mentioned: Iterable[Column]) -> Header:
    """Return the header of the sheet's table, and remove its rows of totals.

    `mentioned` holds the columns that the user named, which help to identify the header's row.
    """
    header = Header(*split_header(sheet, {str(column).lower() for column in mentioned}))
    xlsx_merges.fill_data(sheet, header.first)
    skip_totals(sheet, header.first)
    return header


def find_layout(
    sheet: Sheet,
    header: Header,
    columns: Mapping[str, Column],
    covariates: WantedColumns = (),
    factors: WantedColumns = (),
    ignore: Sequence[Column] = (),
    wants_dates: bool = False,
) -> ColumnRoles:
    """Return the layout of the sheet, and add to its notes and doubts what was assumed.

    `columns` maps roles to the columns that the user named, where "none" rules a role out and `time="all"` takes every
    number as a time. `wants_dates` says that the user gave `as_of`, so that dates are preferred to ages. Raise a
    `DataError` if the layout is ambiguous.
    """
    absent = {role for role in ("event", "count", "entry", "horizon") if columns.get(role) == "none"}
    columns = {role: column for role, column in columns.items() if role not in absent}
    names, first, width = header
    if columns.get("time") == "all" and "all" not in names:
        if covariates or factors or "cause" in columns:
            raise DataError(
                "With time='all' every number is a time, so there can be no covariates or causes."
            )
        _check_formulas(sheet, ColumnRoles(first, [], {}), (), has_header=False)
        return ColumnRoles(first, [], {})
    roles = {role: position(role, column, names, max(width, len(names))) for role, column in columns.items()}
    own = [i for role, i in roles.items() if role != "cause"]  # a column of causes may be the event's too
    if len(set(own)) < len(own):
        raise DataError("One column is named for two roles.")
    if {"start", "end"} & set(roles) and {"time", "upper"} & set(roles):
        raise DataError(
            "A life is either from start to end, or in the column time or upper. Name only one of those."
        )

    found, labelled = header.positions(covariates), tuple(header.positions(factors))
    ignored = header.positions(ignore, "ignored")
    chosen = tuple(dict.fromkeys([*found, *labelled]))
    # These placeholders keep covariates and ignored columns from being given a role by their headers.
    roles |= {f"covariate {i}": i for i in chosen} | {f"ignore {i}": i for i in ignored}
    named, has_header = {*roles, *absent}, bool(names)
    names = names or [f"column {i + 1}" for i in range(width)]
    dated = roles_of_dates(sheet, ColumnRoles(first, names, roles), wants_dates)
    roles |= {f"date {i}" if role in absent else role: i for role, i in dated.items()}
    roles = (roles_with_header if has_header else _without_header)(
        sheet, ColumnRoles(first, names, roles), absent
    )
    cells = {i: sheet.column(first, i) for i in range(len(names))}
    if roles:
        ask(names, cells, roles, named)
        sheet.doubts += doubts_of_used(names, cells, roles, named)
    roles = {role: i for role, i in roles.items() if " " not in role}
    idle = [i for i in cells if roles and i not in (*roles.values(), *chosen) and any(cells[i])]
    if idle:
        sheet.notes.append(f"Did not use the column(s) {listing(repr(names[i]) for i in idle)}.")
    layout = ColumnRoles(first, names, roles, chosen, labelled, tuple(i for i in idle if i not in ignored))
    check_foot(sheet, first, layout.unused)
    _check_formulas(sheet, layout, ignored, has_header)
    return layout
