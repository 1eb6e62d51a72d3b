"""Columns as the user names them, and the roles that they end up with."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from jaxlife.core.status import DataError, unknown

CODED = ("event", "censored", "unclear")  # the roles of columns of event codes
Column = str | int
WantedColumns = Sequence[Column] | Callable[[list[str]], Sequence[Column]]  # columns, or a choice of headers


class ColumnRoles(NamedTuple):
    first: int  # the first row of data
    names: list[str]
    roles: dict[str, int]  # empty for a plain list of times
    covariates: tuple[int, ...] = ()
    factors: tuple[int, ...] = ()  # those of them whose cells are labels, even if they look like numbers
    unused: tuple[int, ...] = ()  # filled, and not ignored by the user

    def name(self, column: int) -> str:
        return (on_one_line(self.names[column]) if column < len(self.names) else "") or f"column {column + 1}"


def on_one_line(header: object) -> str:
    """A spreadsheet's header may be wrapped."""
    return " ".join(str(header).split())


def position(role: str, column: Column, names: list[str], width: int) -> int:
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
