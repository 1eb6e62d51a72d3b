"""Read lifetime data from a file or a DataFrame."""

import itertools
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxlife.core.status import DataError, check_choice, listing
from jaxlife.lifetimes.data import Data, RowError, refuse
from jaxlife.numerics.arrays import HostArray
from jaxlife.reader import codes, labels, numbers
from jaxlife.reader.layout import Column, Layout, Wanted, find_layout, on_one_line
from jaxlife.reader.sheet import MAX_ROWS, Sheet, load, too_large

_NUMERIC = ("time", "lower", "upper", "count", "entry", "horizon")
_CODED = ("event", "censored", "unclear")
_QUOTED_LENGTH, _QUOTED_CODES = 60, 10  # of a cell and of a column, so that a message stays short
_PUNCTUATION = re.compile(r"^(c?\(|[\[{])|[)\]}.,;]+$")


class Reading(NamedTuple):
    data: Data
    notes: list[str]  # how the file was understood
    places: list[int]  # the line of each row
    unit: str


def located(error: RowError, places: list[int], unit: str) -> DataError:
    """The same complaint, naming the line of the file."""
    more = f" {error.others} more {unit}(s) have the same fault." if error.others else ""
    return DataError(f"{unit.capitalize()} {places[error.index]}: {error.problem}{more}")


def _numbers(role: str, cells: list[str], decimal: str) -> tuple[HostArray, HostArray]:
    """The values, NaN where missing, and the censoring marks."""
    position = {cell: i for i, cell in enumerate(dict.fromkeys(cells))}
    texts, marks = zip(*map(numbers.unmarked, position), strict=True)
    parsed = [numbers.parse(text, decimal) for text in texts]
    index = np.fromiter(map(position.__getitem__, cells), np.intp, len(cells))
    bad = [
        value is None or (bool(mark) and (role != "time" or value != value))
        for value, mark in zip(parsed, marks, strict=True)
    ]

    def problem(i: int) -> str:
        mixed = numbers.is_number(cells[i]) and not numbers.unmarked(cells[i])[1]
        reason = f"but the decimal mark is {decimal!r}." if mixed else "which is not a number."
        remedy = (
            ""
            if role in _NUMERIC
            else " If it holds labels, read it with factors, or as C(...) in --formula."
        )
        return f"{role} is {cells[i][:_QUOTED_LENGTH]!r}, {reason}{remedy}"

    refuse(np.array(bad)[index], problem)
    return np.array(parsed, float)[index], np.array(marks)[index]


def _failures(
    role: str, name: str, cells: list[str], failed: Collection[Any] | None, notes: list[str]
) -> HostArray:
    code_of = {cell: codes.normal(cell) for cell in set(cells)}
    present = set(code_of.values()) - {""}
    examples = listing(sorted(present)[:_QUOTED_CODES])
    if failed is not None:
        wanted = {codes.normal(code) for code in failed}
        if not wanted & present:
            raise DataError(f"The column {name!r} has no code {listing(sorted(wanted))}; it has {examples}.")
        meaning = {code: code in wanted for code in present - numbers.MISSING}
    else:
        meaning = codes.meanings(present, {"event": True, "censored": False}.get(role))

    def problem(i: int) -> str:
        if code_of[cells[i]] in numbers.MISSING:
            return f"{name!r} is missing, so it is not known whether the unit failed."
        return (
            f"the code {cells[i][:_QUOTED_LENGTH]!r} in {name!r} is ambiguous or unknown (the "
            f"column has {examples}). "
            "Say which codes mean a failure with the option failed. "
            "If it counts failures, give each interval a row with lower, upper and count."
        )

    refuse(np.array([code_of[cell] not in meaning for cell in cells]), problem)
    senses = [
        f"{listing(sorted(code for code in meaning if meaning[code] == sense))} as {word}"
        for sense, word in ((True, "failed"), (False, "censored"))
        if sense in meaning.values()
    ]
    notes.append(f"Took {listing(senses)}.")
    return np.array([meaning[code_of[cell]] for cell in cells])


def _to_data(
    cells: Mapping[str, list[str]],
    layout: Layout,
    sheet: Sheet,
    decimal: str | None,
    failed: Collection[Any] | None,
    may_survive: bool,
) -> Data:
    described = {_covariate(layout, i): _name(layout, i) for i in layout.covariates}
    factors = {_covariate(layout, i) for i in layout.factors}
    measured = [role for role in _NUMERIC if role in cells]
    measured += [
        role
        for role, name in described.items()
        if role not in factors and labels.holds_numbers(name, cells[role])
    ]
    if decimal is None:
        decimal, example = numbers.decimal_mark(
            itertools.chain.from_iterable(cells[role] for role in measured), sheet.delimiter
        )
        if decimal is None:
            row = min(cells[role].index(example) for role in measured if example in cells[role])
            raise RowError(
                row,
                f"{example!r} is ambiguous: a decimal mark or a thousands "
                "separator? Set the option decimal to '.' or ','.",
            )
    if decimal == ",":
        sheet.notes.append("Took the comma as the decimal mark.")
    values = {role: _numbers(role, cells[role], decimal) for role in measured}
    coded = [role for role in cells if role in _CODED]
    is_by_cause = may_survive and not coded and {"cause", "time"} <= set(cells)
    if failed is not None and len(coded) + is_by_cause != 1:
        raise DataError("The option failed needs one event column; name it with the option event.")
    flags = [
        _failures(role, layout.names[layout.roles[role]], cells[role], failed, sheet.notes) for role in coded
    ]
    if len(flags) > 1:
        refuse(flags[0] != flags[1], lambda _: "the event and censored columns contradict each other.")
    if is_by_cause:
        flags = [labels.failed_by_cause(_name(layout, layout.roles["cause"]), cells["cause"], failed)]
        sheet.notes.append("Took a unit without a cause as censored.")
    lower, upper = _ends(cells, values, flags)
    count, entry = (values[role][0] if role in values else None for role in ("count", "entry"))
    covariates = {
        name: values[role][0]
        if role in values
        else (labels.as_factor if role in factors else labels.as_text)(name, cells[role])
        for role, name in described.items()
    }
    cause = None
    if "cause" in cells:
        is_only_code = is_by_cause or layout.roles["cause"] in (layout.roles[role] for role in coded)
        cause = labels.causes(
            _name(layout, layout.roles["cause"]), cells["cause"], upper < np.inf, is_only_code
        )
    entry = None if entry is None else np.where(np.isnan(entry), 0.0, entry)
    horizon = np.nan_to_num(values["horizon"][0], nan=np.inf, posinf=np.inf) if "horizon" in values else None
    return Data(
        lower, upper, count=count, entry=entry, horizon=horizon, covariates=covariates or None, cause=cause
    )


def _name(layout: Layout, column: int) -> str:
    return (on_one_line(layout.names[column]) if column < len(layout.names) else "") or f"column {column + 1}"


def _covariate(layout: Layout, column: int) -> str:
    """Its role, as messages name it."""
    return f"the covariate {_name(layout, column)!r}"


def _ends(
    cells: Mapping[str, list[str]], values: Mapping[str, tuple[HostArray, HostArray]], flags: list[HostArray]
) -> tuple[HostArray, HostArray]:
    if "time" in values:
        time, mark = values["time"]
        refuse(np.isnan(time), lambda _: "the time is missing.")
        refuse(time < 0, lambda i: f"the time is negative ({time[i]:g}).")
        survived = ~flags[0] if flags else mark == ">"
        refuse(
            np.where(survived, mark == "<", mark == ">"),
            lambda i: f"{cells['time'][i]!r} contradicts the event code.",
        )
        lower, upper = np.where(mark == "<", 0.0, time), np.where(survived, np.inf, time)
    else:
        lower, upper = values["lower"][0], values["upper"][0]
        refuse(np.isnan(lower) & np.isnan(upper), lambda _: "both lower and upper are missing.")
        lower = np.where(np.isnan(lower) | (lower == -np.inf), 0.0, lower)
        upper = np.where(np.isnan(upper), np.inf, upper)
        if flags:
            refuse(
                flags[0] == (upper == np.inf),
                lambda _: "the event code contradicts upper. To ignore the codes, set event='none'.",
            )
    return lower, upper


def _as_list(sheet: Sheet, first: int) -> tuple[list[str], list[int]]:
    """Every cell as a time, without the punctuation of a sentence or the brackets of code."""
    cells, places = [], []
    for row, line in zip(sheet.rows[first:], sheet.lines[first:], strict=True):
        for cell in filter(None, row):
            parts = [cell] if numbers.is_number(cell) else _PUNCTUATION.sub("", cell).split()
            parts = [part for part in parts if part != "and"]
            cells += parts
            places += [line] * len(parts)
    sheet.notes.append("Took every number as one time.")
    return cells, places


def read(
    source: Any,
    columns: Mapping[str, Column | None],
    *,
    covariates: Wanted = (),
    factors: Wanted = (),
    failed: Any = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Reading:
    if decimal is not None:
        check_choice("decimal mark", decimal, (".", ","))
    grid = load(source, sheet, encoding, delimiter, decimal)
    layout = find_layout(
        grid, {role: column for role, column in columns.items() if column is not None}, covariates, factors
    )
    rows, places = grid.rows[layout.first :], grid.lines[layout.first :]
    if layout.roles:
        width = len(layout.names)
        for i, row in enumerate(rows):
            if len(row) > width and any(row[width:]):
                problem = (
                    f"there are {len(row)} values for {width} column(s). Is a "
                    "decimal comma or a separator not quoted?"
                )
                raise grid.error(layout.first + i, problem)
        roles = layout.roles | {_covariate(layout, i): i for i in layout.covariates}
        if len(roles) < len(layout.roles) + len(layout.covariates):
            raise DataError("Two of the covariates have the same header. Rename one.")
        cells = {role: [row[i] if i < len(row) else "" for row in rows] for role, i in roles.items()}
        uses = [
            f"{layout.names[i]!r} as {role.replace('unclear', 'event')}" for role, i in layout.roles.items()
        ]
        uses += [f"{_name(layout, i)!r} as a covariate" for i in layout.covariates]
        grid.notes.insert(0, f"Read {listing(uses)}.")
    else:
        times, places = _as_list(grid, layout.first)
        cells = {"time": times}
    if len(places) > MAX_ROWS:
        raise too_large()
    if failed is not None and np.ndim(failed) == 0:
        failed = [failed]
    try:
        data = _to_data(cells, layout, grid, decimal, failed, columns.get("event") != "none")
    except RowError as error:
        raise located(error, places, grid.unit) from None
    if hasattr(source, "columns") and data.covariates is not None:
        for i in layout.covariates:  # a DataFrame's own factors keep the order of their levels
            if source.dtypes.iloc[i].name in ("category", "bool"):
                data.covariates[_name(layout, i)] = source.iloc[:, i].array.copy()
    return Reading(data, grid.notes, places, grid.unit)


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
    covariates: Column | Sequence[Column] | None = None,
    factors: Column | Sequence[Column] | None = None,
    cause: Column | None = None,
    failed: Any = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Data:
    """Read a CSV, TSV, text or xlsx file, or a DataFrame, of up to 10 million rows.

    The usual headers are recognised, so the options are needed only where a `DataError` asks for one.

    Args:
        source: A path, an open file or a DataFrame.
        time, event, censored, lower, upper, count, entry, horizon: A column's header, or its number from 1.
            `time="all"` takes every number as a time; "none" says that there is no event, count, entry or
            horizon column.
        covariates: Columns for a `Regression`. One of text is a factor.
        factors: Covariates whose cells are labels even where they look like numbers, such as lots 1, 2 and 2A.
        cause: The column of failure modes, for `CompetingRisks`. Without an event column, a unit that has none is
            censored.
        failed: The code, or a list of the codes, that means a failure; all others mean censored.
        decimal: "." or ",".
        delimiter, encoding: Of a text file.
        sheet: The name of a workbook's sheet.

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
        "cause": cause,
    }
    formats = {"decimal": decimal, "delimiter": delimiter, "sheet": sheet, "encoding": encoding}
    return read(
        source, columns, covariates=_listed(covariates), factors=_listed(factors), failed=failed, **formats
    ).data


def _listed(columns: Column | Sequence[Column] | None) -> list[Column]:
    return [] if columns is None else [columns] if isinstance(columns, str | int) else list(columns)
