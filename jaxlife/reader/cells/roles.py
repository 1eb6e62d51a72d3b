"""Record the role of each column, and find the columns that the user names.

A *role* is what a column contributes to the data. Most are named like the options of `read_data`: time, event,
censored, lower, upper, count, entry, horizon, start, end and cause. Three more are only ever inferred: "unclear" for
event codes whose sense the header does not settle, "left" for a flag of left censoring, and "side" for a column that
says whether each row is truncated on the left or on the right.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from jaxlife.core.status import DataError, unknown

CODED = ("event", "censored", "unclear")  # the roles of columns of event codes
Column = str | int  # a header, or a column's number from 1
# Several columns, or a function that chooses them from the list of headers.
WantedColumns = Sequence[Column] | Callable[[list[str]], Sequence[Column]]


class ColumnRoles(NamedTuple):
    """The layout of a sheet: where its data start, and what each column is for. Rows and columns count from 0."""

    first: int  # the first row of data
    names: list[str]  # the header of each column
    roles: dict[str, int]  # the column of each role; empty for a plain list of times
    covariates: tuple[int, ...] = ()
    factors: tuple[int, ...] = ()  # the covariates whose cells are labels, even if they look like numbers
    unused: tuple[int, ...] = ()  # the filled columns that have no use and that the user did not ignore

    def name(self, column: int) -> str:
        """Return the column's header on one line, or a name such as "column 3" if it has none."""
        return (on_one_line(self.names[column]) if column < len(self.names) else "") or f"column {column + 1}"


def on_one_line(header: object) -> str:
    """Return the header with single spaces between its words, since a spreadsheet's header may be wrapped."""
    return " ".join(str(header).split())


def position(role: str, column: Column, names: list[str], width: int) -> int:
    """Return the index, from 0, of the column that the user gave by its header or by its number from 1.

    A header that matches exactly is preferred to one that differs in case or spacing. Raise a `DataError` if no column
    matches or several do. `role` serves only for that message.
    """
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
