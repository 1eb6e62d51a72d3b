"""Tell a sheet's title lines from its header, and both from its data.

The header is the row above the numbers that names the most roles or, failing that, the row just above the data. Rows
above the header are skipped as a title. A mistyped first value could be lost in that way, so a row that looks like one
is reported as an error.
"""

import dataclasses
import re

from jaxlife.core.status import DataError
from jaxlife.reader.cells.dates import is_date
from jaxlife.reader.cells.header_words import UNITS, role_of
from jaxlife.reader.cells.numbers import MISSING, is_number, parse
from jaxlife.reader.cells.sheet import TOP_ROWS, Sheet, cells_at
from jaxlife.reader.cells.values import is_dressed, may_be_amount
from jaxlife.reader.layout.ambiguities import is_counter

# A number must follow the header within this many rows, since the first of them may hold units.
_ROWS_BELOW_HEADER = 2
_R_VECTOR_WIDTH = 2  # the columns of a vector that R has saved: its row numbers and its values
# Words that do not line up with the columns are a header only if several name roles, and the columns are few.
_FEWEST_KNOWN, _MOST_COLUMNS = 2, 4
_HEDGED = re.compile(
    r"(about|around|approx\w*|ca|circa|roughly|nearly|over|under|at least|at most)\W+\d.*", re.I
)


def _has_number(row: list[str]) -> bool:
    return any(map(is_number, row))


def _is_value(row: list[str]) -> bool:
    """Return whether the row is a mistyped or missing number, such as 12.5h, ~10 or NA, and so cannot be a header."""
    cells = [cell for cell in row if cell]
    is_typo = re.fullmatch(r"[^\w\s#]?\s?[\d.,]*\d\s?\S{0,5}|[lIO]\d+|#\S+[!?]", cells[0])
    is_remark = len(cells) == 1 and _HEDGED.fullmatch(cells[0])
    return bool(is_typo or is_remark) or (
        all(parse(cell, ".") is not None for cell in cells) and cells[0] != "--"
    )


def _find_header(sheet: Sheet, named: set[str]) -> tuple[int | None, int]:
    """Return the index of the header's row, or None, and that of the first row of data. Only plain numbers are data."""
    rows = sheet.rows[:TOP_ROWS]

    def score(i: int) -> int:
        if _has_number(rows[i]):
            return 0
        return sum(role_of(cell) is not None or cell.lower() in named for cell in rows[i])

    def is_data(row: list[str]) -> bool:
        """Return whether the row has numbers and is not a title that contains one, such as "Test 7 results"."""
        cells = [cell for cell in row if cell]
        return _has_number(cells) and (
            is_number(cells[0]) or sheet.delimiter != " " or sum(map(is_number, cells)) >= len(cells) / 2
        )

    def starts_with_data(row: list[str]) -> bool:
        is_prose = sheet.delimiter == " " and sum(map(is_number, row)) < len(row) / 2
        return is_number(next(filter(None, row))) and not is_prose

    def is_above_numbers(i: int) -> bool:
        return any(map(_has_number, rows[i + 1 : i + 1 + _ROWS_BELOW_HEADER]))

    plain = next((i for i, row in enumerate(rows) if starts_with_data(row)), len(rows))
    candidates = [i for i in range(plain) if score(i) and not _is_value(rows[i]) and is_above_numbers(i)]
    if candidates:
        header = max(candidates, key=lambda i: (score(i), i))
        below = [cell for cell in rows[header + 1] if cell.lower() not in MISSING]
        is_units = bool(below) and all(
            cell.lower() in UNITS or re.fullmatch(r"\(.*\)|\[.*\]|[-=:]{3,}", cell) for cell in below
        )
        # Only a gap makes a lone "Failure times" a title, with the next line as the header.
        is_adjacent = sheet.lines[header + 1] == sheet.lines[header] + 1
        if is_units or is_adjacent or _has_number(below) or len(rows[header]) > 1:
            return header, header + (2 if is_units else 1)
    first = next((i for i, row in enumerate(rows) if is_data(row)), None)
    if not rows:
        raise DataError("The file is empty.")
    if first is None:
        raise DataError(f"The data are empty: no numbers were found in the first {TOP_ROWS} rows.")
    for i in range(first):
        cells = [cell for cell in rows[i] if cell]
        if _is_value(cells):
            raise sheet.error(i, f"{cells[0]!r} is not a number.")
    return (first - 1 if first else None), first


def _undressed(sheet: Sheet) -> Sheet:
    """Return the top of the sheet with "1" in place of each date, duration or number with a unit in a column of them.

    This lets `_find_header`, which knows only plain numbers, recognise such rows as data.
    """
    top = sheet.rows[: TOP_ROWS + 1]
    kinds = [["date" if is_date(cell) else "amount" * may_be_amount(cell) for cell in row] for row in top]

    def is_in_column(i: int, j: int) -> bool:
        return i == len(top) - 1 or kinds[i][j] in cells_at([*kinds[max(i - 1, 0) : i], kinds[i + 1]], j)

    rows = [
        ["1" if kinds[i][j] and is_in_column(i, j) else cell for j, cell in enumerate(row)]
        for i, row in enumerate(top)
    ]
    return dataclasses.replace(sheet, rows=rows)


def _header_above_any_values(sheet: Sheet, named: set[str]) -> tuple[int | None, int]:
    """Return the header's row and the first row of data, where the data may also be dates or have units.

    Plain numbers are tried first, since a title often contains a date.
    """
    try:
        header, first = _find_header(sheet, named)
    except DataError:
        return _find_header(_undressed(sheet), named)
    if header is not None and any(map(is_dressed, sheet.rows[header])):
        return _find_header(_undressed(sheet), named)
    return header, first


def _check_lone_header(sheet: Sheet, header: int) -> None:
    """Raise a `DataError` if the supposed header of a single column may be a first value with a remark."""
    (text,) = cells_at(sheet.rows[header : header + 1], 0)
    words = text.split()
    if words and sum(map(is_number, words)) >= len(words) / 2 and role_of(text) is None:
        raise sheet.error(header, f"{text[:60]!r} is not a number. If it is a title, put # before it.")


def _as_names(sheet: Sheet, words: list[str], first: int, width: int, named: set[str]) -> list[str]:
    """Return the words above the numbers as the names of their columns, or an empty list if they are a title."""
    known = sum(bool(role_of(word)) or word.lower() in named for word in words if word)
    is_numbered = is_counter(sheet.column(first, 0))
    # R numbers its rows, under an empty name or under none, and calls a lone vector x.
    has_unnamed_numbers = is_numbered and not words[0] and any(words[1:2])
    if width == _R_VECTOR_WIDTH and (words[:2] == ["", "x"] or has_unnamed_numbers):
        return words
    lacks_one_name = all(words) and 1 < len(words) == width - 1
    if is_numbered and known and sheet.delimiter in (" ", "\t") and lacks_one_name:
        return ["", *words]
    is_lone = sum(map(bool, words)) <= 1 < sum(map(bool, sheet.rows[first]))
    is_misaligned = sheet.delimiter == " " and len(words) != width
    is_title = (is_lone or is_misaligned) and (
        known < _FEWEST_KNOWN or width > _MOST_COLUMNS or words[-1].endswith(":")
    )
    return [] if is_title else words


def split_header(sheet: Sheet, named: set[str]) -> tuple[list[str], int, int]:
    """Return the names of the columns, the index of the first row of data, and the number of columns.

    The list of names is empty if there is no header. `named` holds the headers that the user mentioned, in lower case,
    which help to identify the header's row.
    """
    header, first = (0, 1) if sheet.has_header else _header_above_any_values(sheet, named)
    if first >= len(sheet.rows):
        raise DataError("The data are empty: there is a header and no row.")
    width = max(max((i + 1 for i, cell in enumerate(row) if cell), default=0) for row in sheet.sample(first))
    names = [] if header is None else sheet.rows[header]
    if header is not None and sheet.delimiter == "" and not names[0].startswith("#"):
        _check_lone_header(sheet, header)
    if names and not sheet.has_header:
        names = _as_names(sheet, names, first, width, named)
    if names and sheet.delimiter is None:
        # No separator can have split a cell, so the column merely has no name.
        names = names + [""] * (width - len(names))
    if skipped := first - 1 if names else first:
        sheet.notes.append(
            f"Skipped {skipped} {sheet.unit}(s) of title above {sheet.unit} {sheet.lines[first]}."
        )
    return names, first, width
