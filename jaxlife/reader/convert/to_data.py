"""Convert the cells of a table, whose columns have their roles, into `Data`.

Units are stripped from the times, one decimal mark is chosen for the whole file, and the numbers are parsed. The times
or dates are then combined with the event codes into intervals, and the truncation, covariates and causes are added. A
fault in a row is raised as a `RowError`, which the caller translates into a line of the file.
"""

import itertools
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxlife.core.status import DataError
from jaxlife.lifetimes.data import Data, RowError, refuse
from jaxlife.numerics.arrays import HostArray
from jaxlife.reader.cells import dates, event_codes, numbers, units
from jaxlife.reader.cells.event_codes import EventKind
from jaxlife.reader.cells.header_words import is_last_inspection, truncation_side
from jaxlife.reader.cells.roles import CODED, ColumnRoles
from jaxlife.reader.cells.sheet import Sheet, row_of
from jaxlife.reader.convert import ages, covariates_causes, intervals
from jaxlife.reader.convert.intervals import QUOTED_LENGTH, RowOutcomes

_AGES = ("time", "lower", "upper", "entry", "horizon")
_NUMERIC = (*_AGES, "count")


class CellOptions(NamedTuple):
    """The options of `read_data` that say how to interpret the cells. Each is None unless the user gave it."""

    failed: Collection[Any] | None
    decimal: str | None
    as_of: Any
    date_order: str | None
    may_survive: bool  # False if the user set event="none", so that a blank cause does not mark a survivor


def covariate_role(layout: ColumnRoles, column: int) -> str:
    """Return the key under which a covariate's cells are passed to `to_data`, which is also its name in messages."""
    return f"the covariate {layout.name(column)!r}"


def _numbers(role: str, cells: list[str], decimal: str) -> tuple[HostArray, HostArray]:
    """Return a column's values, with NaN where they are missing, and its censoring marks.

    Only the time may have such marks. Each distinct cell is parsed once, since a long column often has few.
    """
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
        if dates.is_date(cells[i]):
            return (
                f"{role} is {cells[i]!r}, which is a date and not an age. Name the dates between which a unit "
                "lived with the options start and end."
            )
        remedy = (
            ""
            if role in _NUMERIC
            else " If it holds labels, read it with factors, or as C(...) in --formula."
        )
        return f"{role} is {cells[i][:QUOTED_LENGTH]!r}, {reason}{remedy}"

    refuse(np.array(bad)[index], problem)
    return np.array(parsed, float)[index], np.array(marks)[index]


def _decimal_mark(columns: Collection[list[str]], sheet: Sheet, given: str | None) -> str:
    """Return the decimal mark that the user gave or the columns show. Raise a `RowError` if it is ambiguous."""
    decimal, example = (
        (given, "") if given else numbers.decimal_mark(itertools.chain(*columns), sheet.delimiter)
    )
    if decimal is None:
        raise RowError(
            row_of(example, columns),
            f"{example!r} is ambiguous: a decimal mark or a thousands separator? Set the option decimal to '.' or ','.",
        )
    if decimal == ",":
        sheet.notes.append("Took the comma as the decimal mark.")
    return decimal


def _outcomes(
    cells: Mapping[str, list[str]],
    values: Mapping[str, HostArray],
    names: Mapping[str, str],
    answers: CellOptions,
    sheet: Sheet,
) -> tuple[RowOutcomes | None, bool]:
    """Return the outcome of each row, or None if no column gives it, and whether it was judged from the causes."""
    coded = [role for role in cells if role in CODED]
    is_by_cause = answers.may_survive and not coded and {"cause", "time"} <= set(cells)
    if answers.failed is not None and len(coded) + is_by_cause != 1:
        raise DataError("The option failed needs one event column; name it with the option event.")
    if is_by_cause:
        has_failed = covariates_causes.failed_by_cause(
            names["cause"], cells["cause"], values["time"], answers.failed, sheet
        )
        return RowOutcomes.of_flags(has_failed), True
    found = [intervals.read_codes(role, names[role], cells[role], answers.failed, sheet) for role in coded]
    if len(found) > 1:
        refuse(
            found[0].are(EventKind.RIGHT) != found[1].are(EventKind.RIGHT),
            lambda _: "the event and censored columns contradict each other.",
        )
    said = max(found, key=lambda each: each.names_sides, default=None)
    if "left" in cells:
        is_left = np.array(list(map(event_codes.is_yes, cells["left"])))
        rest = said or RowOutcomes.of_flags(np.ones(len(is_left), bool))
        refuse(
            is_left & rest.are(EventKind.RIGHT),
            lambda _: f"{names['left']!r} is set, but the unit has not failed.",
        )
        said = rest._replace(of_rows=np.where(is_left, EventKind.LEFT, rest.of_rows))
    return said, False


def _truncation(
    values: Mapping[str, HostArray], sides: list[str] | None, name: str, upper: HostArray, sheet: Sheet
) -> tuple[HostArray | None, HostArray | None]:
    """Return the entry and the horizon of each row. Either is None if the file has no such column.

    A column headed only "truncation" arrives as the entry, under the header `name`, but may hold horizons. `sides` has
    the cells of a column that says Left or Right for each row, if there is one. Otherwise the values decide.
    """
    entry, horizon = values.get("entry"), values.get("horizon")
    if entry is not None and sides is not None:
        is_left, is_right = (
            np.array([event_codes.normal(cell) in (word, word[0]) for cell in sides])
            for word in ("left", "right")
        )
        is_needless = np.isnan(entry) | (entry == 0) | np.isinf(entry)
        refuse(
            ~(is_left | is_right | is_needless), lambda _: "the side of the truncation must be Left or Right."
        )
        refuse(is_right & np.isnan(entry), lambda _: f"{name!r} is missing, but the unit is truncated.")
        entry, horizon = (
            np.where(is_left, entry, 0),
            np.where(is_right, entry, np.inf if horizon is None else horizon),
        )
    elif entry is not None and horizon is None and truncation_side(name) == "":
        if set(entry) == {0, 1}:
            sheet.doubts.append(
                f"Took {name!r} as the age at entry, but it holds only 0 and 1. If it marks the truncated units, "
                "name a column of their ages with the option entry or horizon."
            )
        elif not np.any(entry < upper) and np.any(entry > upper):
            sheet.notes.append(f"Took {name!r} as right truncation, since no unit failed after it.")
            entry, horizon = None, entry
    return (
        None if entry is None else np.where(np.isnan(entry), 0.0, entry),
        None if horizon is None else np.where(np.isnan(horizon), np.inf, horizon),
    )


def to_data(cells: dict[str, list[str]], layout: ColumnRoles, sheet: Sheet, answers: CellOptions) -> Data:
    """Return the `Data` of a table, and add to the sheet's notes and doubts what was assumed.

    `cells` has the cells of each role, with each covariate under its `covariate_role`, and is changed in place.
    """
    names = {role: layout.name(i) for role, i in layout.roles.items()}
    if "count" in cells and not any(cells["count"]):
        del cells["count"]
        sheet.notes.append(f"The column {names['count']!r} is empty, so each row is one unit.")
    dated = {role: cells.pop(role) for role in ages.dated_roles(cells)}
    if answers.as_of is not None and not dated:
        raise DataError("The option as_of needs dates. Name their columns with the options start and end.")
    of_ages = {role: cells[role] for role in _AGES if role in cells}
    cells |= units.stripped(of_ages, [names[role] for role in of_ages if role in names], sheet)

    described = {covariate_role(layout, i): layout.name(i) for i in layout.covariates}
    cells |= {role: covariates_causes.without_blanks(cells[role]) for role in described}
    factors = {covariate_role(layout, i) for i in layout.factors}
    measured = [role for role in _NUMERIC if role in cells]
    measured += [
        role
        for role, name in described.items()
        if role not in factors and covariates_causes.holds_numbers(name, cells[role])
    ]
    decimal = _decimal_mark([*(cells[role] for role in measured), *dated.values()], sheet, answers.decimal)
    parsed = {role: _numbers(role, cells[role], decimal) for role in measured}
    values = {role: own for role, (own, _) in parsed.items()}
    said, is_by_cause = _outcomes(cells, values, names, answers, sheet)

    if dated:
        has_failed = None if said is None else ~said.are(EventKind.RIGHT)
        found, is_running = ages.ages(
            dated, names, has_failed, answers.as_of, answers.date_order, decimal, sheet
        )
        said, end = said or RowOutcomes.of_flags(~is_running), found.pop("end")
        values |= found
        lower, upper = intervals.of_two_ends(values.get("lower", end), end, said, follows_inspection=True)
    elif "time" in values:
        lower, upper = intervals.of_one_time(cells["time"], *parsed["time"], said)
    else:
        lower, upper = intervals.of_two_ends(
            values["lower"], values["upper"], said, is_last_inspection(names["lower"])
        )
    entry, horizon = _truncation(values, cells.get("side"), names.get("entry", ""), upper, sheet)

    covariates = {
        name: values[role]
        if role in values
        else (covariates_causes.as_factor if role in factors else covariates_causes.as_text)(
            name, cells[role]
        )
        for role, name in described.items()
    }
    for i in set(layout.covariates) & set(sheet.factors):
        rows = [line - 1 for line in sheet.lines[layout.first :]]
        covariates[layout.name(i)] = covariates_causes.with_order_of(sheet.factors[i], rows)
    cause = None
    if "cause" in cells:
        is_only_code = is_by_cause or layout.roles["cause"] in map(layout.roles.get, CODED)
        cause = covariates_causes.causes(names["cause"], cells["cause"], upper < np.inf, is_only_code)
    return Data(
        lower,
        upper,
        count=values.get("count"),
        entry=entry,
        horizon=horizon,
        covariates=covariates or None,
        cause=cause,
    )
