"""Read lifetime data from a file or a DataFrame.

`read` loads the source as a sheet of text cells, finds the role of each column and converts the columns into `Data`. It
also returns what it assumed and the line that each row came from, which the command line needs for its own messages.
`read_data` is the public form, which returns only the data and issues the doubtful assumptions as warnings.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxlife.core.status import DataError, check_choice, listing, warn
from jaxlife.lifetimes.data import Data, RowError, changed
from jaxlife.reader.cells import dates, event_codes
from jaxlife.reader.cells.header_words import role_of
from jaxlife.reader.cells.roles import Column, ColumnRoles, WantedColumns, position
from jaxlife.reader.cells.sheet import MAX_ROWS, Sheet, cells_at, too_large
from jaxlife.reader.cells.values import is_amount
from jaxlife.reader.convert import nevada, readout
from jaxlife.reader.convert.to_data import CellOptions, covariate_role, to_data
from jaxlife.reader.layout import unused_columns
from jaxlife.reader.layout.find import Header, find_layout, find_table
from jaxlife.reader.load import xlsx_formulas
from jaxlife.reader.load.sources import load

_PUNCTUATION = re.compile(r"^(c?\(|[\[{])|[)\]}.,;]+$")
# How the notes describe those roles whose internal names would mean nothing to the user.
_SPOKEN = {"unclear": "event", "left": "a mark of left censoring", "side": "its side"}


class Reading(NamedTuple):
    """The data that were read from a file, with an account of how they were read."""

    data: Data
    notes: list[str]  # how the file was understood
    doubts: list[str]  # the assumptions that may be wrong, to be shown as warnings
    places: list[int]  # for each row of `data`, its line in the file
    unit: str  # what messages call such a place: "line" or "row"
    time_unit: str | None  # such as "hours", if the file states it


def located(error: RowError, places: list[int], unit: str) -> DataError:
    """Return a `DataError` that repeats `error` but names the line of the file instead of the row of the data.

    `places` has the line of each row, and `unit` is the word for one, "line" or "row".
    """
    more = f" {error.others} more {unit}(s) have the same fault." if error.others else ""
    return DataError(f"{unit.capitalize()} {places[error.index]}: {error.problem}{more}")


def _as_list(sheet: Sheet, first: int) -> tuple[list[str], list[int]]:
    """Return every filled cell from the row `first` on as a time, and the line of each.

    The list may have been pasted from a sentence or from code, so punctuation, brackets and "and" are dropped.
    """
    cells, places = [], []
    for row, line in zip(sheet.rows[first:], sheet.lines[first:], strict=True):
        for cell in filter(None, row):
            parts = [cell] if is_amount(cell) else _PUNCTUATION.sub("", cell).split()
            parts = [part for part in parts if part != "and"]
            cells += parts
            places += [line] * len(parts)
    sheet.notes.append("Took every number as one time.")
    return cells, places


def _cells(sheet: Sheet, layout: ColumnRoles) -> tuple[dict[str, list[str]], list[int]]:
    """Return the cells of each column that has a role, keyed by that role, and the line of each row."""
    if not layout.roles:
        times, places = _as_list(sheet, layout.first)
        return {"time": times}, places
    rows, width = sheet.rows[layout.first :], len(layout.names)
    for i, row in enumerate(rows):
        if len(row) > width and any(row[width:]):
            question = "Is a decimal comma or a separator not quoted?"
            raise sheet.error(
                layout.first + i, f"there are {len(row)} values for {width} column(s). {question}"
            )
    roles = layout.roles | {covariate_role(layout, i): i for i in layout.covariates}
    if len(roles) < len(layout.roles) + len(layout.covariates):
        raise DataError("Two of the covariates have the same header. Rename one.")
    spoken = _SPOKEN | {"entry": "the truncation"} if "side" in layout.roles else _SPOKEN
    uses = [f"{layout.names[i]!r} as {spoken.get(role, role)}" for role, i in layout.roles.items()]
    uses += [f"{layout.name(i)!r} as a covariate" for i in layout.covariates]
    sheet.notes.insert(0, f"Read {listing(uses)}.")
    return {role: cells_at(rows, i) for role, i in roles.items()}, sheet.lines[layout.first :]


def _table(
    sheet: Sheet, layout: ColumnRoles, answers: CellOptions, absent: set[str]
) -> tuple[Data, list[int]]:
    """Convert an ordinary table into `Data`, and return that with the line of each row.

    `absent` holds the roles that the user set to "none". Doubts about the unused columns are added to the sheet.
    """
    cells, places = _cells(sheet, layout)
    if len(places) > MAX_ROWS:
        raise too_large()
    try:
        data = to_data(cells, layout, sheet, answers)
    except RowError as error:
        raise located(error, places, sheet.unit) from None
    judged = slice(len(sheet.sample(layout.first)))
    time_header = layout.name(layout.roles["time"]) if "time" in layout.roles else ""
    sheet.doubts += unused_columns.doubts(
        {layout.name(i): sheet.column(layout.first, i) for i in layout.unused},
        unused_columns.RowsAsRead(
            data.lower[judged], data.upper[judged], {*layout.roles, *absent}, absent, time_header
        ),
    )
    return data, places


def _doubt_a_chart(sheet: Sheet, layout: ColumnRoles, named: Mapping[str, Column]) -> None:
    """Raise an error or record a doubt if a sheet that was read as a table looks like a warranty chart.

    It is only a doubt if every column in use has a recognised header.
    """
    if not {"time", "lower"} & set(named) and nevada.resembles(sheet):
        if not layout.roles or any(role_of(layout.name(i)) is None for i in layout.roles.values()):
            raise DataError(nevada.ADVICE)
        sheet.doubts.append(nevada.ADVICE)


def _chart(
    sheet: Sheet, columns: Mapping[str, Column], ignore: Sequence[Column], order: str | None
) -> tuple[Data, list[int]]:
    """Read the sheet as a Nevada warranty chart, and return the data with the line of each row."""
    header, names = nevada.names_of(sheet)
    named = {role: position(role, column, names, len(names)) for role, column in columns.items()}
    ignored = [position("ignored", column, names, len(names)) for column in ignore]
    xlsx_formulas.check(sheet, sheet.lines[header], nevada.needed_columns(names), ignored)
    return nevada.read_chart(sheet, header, named, ignored, order)


def _readout(
    sheet: Sheet,
    header: Header,
    named: dict[str, Column],
    covariates: Sequence[WantedColumns],
    ignore: Sequence[Column],
    decimal: str | None,
    is_stated: bool,
) -> tuple[Header, dict[str, Column]]:
    """Rewrite a readout sheet as a table of intervals, and return its header and the columns of its roles.

    For any other sheet, return `header` and `named` as they are. `is_stated` says that the user asked for this layout.
    """
    positions = {role: header.positions([column], role)[0] for role, column in named.items()}
    if (columns := readout.find_columns(header.names, positions, is_stated)) is None:
        return header, named
    described = [i for wanted in covariates for i in header.positions(wanted)]
    if not is_stated and {*described, *header.positions(ignore, "ignored")} & set(columns):
        return header, named
    xlsx_formulas.check(sheet, sheet.lines[header.first - 1], [i for i in columns if i is not None], [])
    try:
        names = readout.as_intervals(sheet, header.names, header.first, columns, described, decimal)
    except DataError:
        # Codes such as 0 and 1 may mark single units, in a table whose headers only resemble a readout's.
        if is_stated or not event_codes.looks_like_codes(set(sheet.column(header.first, columns.failed))):
            raise
        return header, named
    roles: dict[str, Column] = dict(zip(("lower", "upper", "count"), names[-3:], strict=True))
    return Header(names, header.first, len(names)), roles | dict.fromkeys(("event", "entry"), "none")


def read(
    source: Any,
    columns: Mapping[str, Column | None],
    *,
    covariates: WantedColumns = (),
    factors: WantedColumns = (),
    ignore: Sequence[Column] = (),
    layout: str | None = None,
    failed: Any = None,
    as_of: Any = None,
    date_order: str | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Reading:
    """Read a file or a DataFrame, and return the data together with how they were read.

    `columns` maps each role, such as "time", to the column that the user named for it, or to None. `covariates` and
    `factors` may also be functions that choose columns from the list of headers. The other options are those of
    `read_data`. The doubts are returned, and it is for the caller to show them.
    """
    choices = {
        "decimal mark": (decimal, ".,"),
        "layout": (layout, ["nevada", "readout"]),
        "date_order": (date_order, dates.ORDERS),
    }
    for kind, (choice, allowed) in choices.items():
        if choice is not None:
            check_choice(kind, choice, allowed)
    named = {role: column for role, column in columns.items() if column is not None}
    if layout == "nevada" and (
        set(named) - {"count", "start"} or covariates or factors or failed is not None or as_of
    ):
        raise DataError(
            "In a warranty chart, only the options count and start name columns: a lot's size and date."
        )
    if layout == "readout" and (set(named) - {"time", "event", "count"} or failed is not None or as_of):
        raise DataError(
            "In a readout sheet, only the options time, event and count name columns: the time of an inspection, the "
            "number failed and the number on test."
        )
    if failed is not None and np.ndim(failed) == 0:
        failed = [failed]
    grid = load(source, sheet, encoding, delimiter, decimal)
    try:
        if layout == "nevada":
            data, places = _chart(grid, named, ignore, date_order)
        else:
            listed = (
                each for wanted in (covariates, factors, ignore) if not callable(wanted) for each in wanted
            )
            header = find_table(grid, [*(column for column in named.values() if column != "none"), *listed])
            if layout or (set(named) <= {"time"} and failed is None and named.get("time") != "all"):
                header, named = _readout(
                    grid, header, named, (covariates, factors), ignore, decimal, bool(layout)
                )
            found = find_layout(
                grid, header, named, covariates, factors, ignore, wants_dates=as_of is not None
            )
            answers = CellOptions(
                failed, decimal, as_of, date_order, may_survive=named.get("event") != "none"
            )
            data, places = _table(grid, found, answers, {role for role in named if named[role] == "none"})
            _doubt_a_chart(grid, found, named)
    except DataError as error:
        is_chart = not layout and nevada.resembles(grid)
        raise xlsx_formulas.blamed(grid, DataError(nevada.ADVICE) if is_chart else error) from None
    data = changed(data, notes=(*grid.notes, *grid.doubts))
    return Reading(data, grid.notes, grid.doubts, places, grid.unit, grid.time_unit)


def read_data(
    source: Any,
    *,
    time: Column | None = None,
    event: Column | None = None,
    censored: Column | None = None,
    lower: Column | None = None,
    upper: Column | None = None,
    count: Column | None = None,
    entry: Column | None = None,
    horizon: Column | None = None,
    start: Column | None = None,
    end: Column | None = None,
    covariates: Column | Sequence[Column] | None = None,
    factors: Column | Sequence[Column] | None = None,
    cause: Column | None = None,
    ignore: Column | Sequence[Column] | None = None,
    layout: str | None = None,
    failed: Any = None,
    as_of: Any = None,
    date_order: str | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Data:
    """Read lifetimes from a file or a table of up to 10 million rows.

    The usual headers are recognised, so the options are needed only where a `DataError` or a warning asks for one.
    The result's `notes` say what was assumed.

    Args:
        source: A path or an open file (CSV, TSV, text, xlsx, Stata, SPSS, SAS or Parquet), a table of pandas, polars or
            Arrow, or a dict of columns.
        time, event, censored, lower, upper, count, entry, horizon: A column's header, or its number from 1.
            `time="all"` takes every number as a time; "none" says that there is no event, count, entry or horizon
            column.
        start, end: The columns of the dates between which a unit lived. Its life is then in days.
        covariates: Columns for a `Regression`. A column of text is a factor.
        factors: Covariates whose cells are labels even where they look like numbers, such as lots 1, 2 and 2A.
        cause: The column of failure modes, for `CompetingRisks`. Without an event column, a unit that has none is
            censored.
        ignore: Columns that say nothing about the lives, whatever they look like.
        layout: "nevada" for a warranty triangle, with a row for each lot and a column for each month of returns.
            "readout" for a row at each inspection, in which `event` is the number failed and `count` the number on
            test. A readout sheet with the usual headers is recognised without it.
        failed: The code, or a list of the codes, that means a failure; all others mean censored.
        as_of: The date at which the units without an end were still running.
        date_order: "dmy", "mdy" or "ymd", where no date in the file shows it.
        decimal: The decimal mark, "." or ",".
        delimiter, encoding: The separator and the encoding of a text file. By default both are detected.
        sheet: The name of a workbook's sheet.

    Returns:
        A `Data`.

    Example:
        >>> import io, jaxlife as jl
        >>> jl.read_data(io.StringIO("Hours;Status\\n12,5;F\\n30;S\\n"))
        Data(2 units in 2 rows: 1 exact, 1 right-censored)
    """
    columns = {
        "time": time,
        "event": event,
        "censored": censored,
        "lower": lower,
        "upper": upper,
        "count": count,
        "entry": entry,
        "horizon": horizon,
        "start": start,
        "end": end,
        "cause": cause,
    }
    formats = {"decimal": decimal, "delimiter": delimiter, "sheet": sheet, "encoding": encoding}
    answers = {"layout": layout, "failed": failed, "as_of": as_of, "date_order": date_order}
    lists = {"covariates": _listed(covariates), "factors": _listed(factors), "ignore": _listed(ignore)}
    options: dict[str, Any] = formats | answers | lists
    reading = read(source, columns, **options)
    for doubt in reading.doubts:
        warn(doubt)
    return reading.data


def _listed(columns: Column | Sequence[Column] | None) -> list[Column]:
    return [] if columns is None else [columns] if isinstance(columns, str | int) else list(columns)
