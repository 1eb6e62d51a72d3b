"""Decode a text file and split it into cells.

Unless the user states them, the encoding is detected from the bytes and the delimiter is guessed from the first lines.
Each row keeps the number of the line on which it starts, so that an error can point to it.
"""

import codecs
import csv
import re
from collections.abc import Iterable

from jaxlife.core.status import DataError
from jaxlife.reader.cells.sheet import TIDY, TOP_ROWS, Sheet, collect
from jaxlife.reader.cells.values import is_dressed, is_value
from jaxlife.reader.load.delimiters import guess_delimiter, is_data

_HEAD = 2000  # bytes or characters that show the encoding, and whether a file is text at all
_NOT_TEXT = (
    "This is not a text, CSV or xlsx file, nor one of Stata, SPSS, SAS or Parquet. Save it as one of those."
)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _decode(content: bytes, encoding: str | None) -> str:
    """Return the content as text, with unusual spaces and signs replaced by plain ones.

    Without an `encoding` it is read as UTF-16 or UTF-32 if the bytes show that, else as UTF-8, and failing that as
    cp1252.
    """
    if encoding is None:
        encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:_HEAD]
    # In UTF-16, every other byte of digits and Latin letters is 0. So over a quarter of zeros is taken as UTF-16.
    if is_guessed := encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise DataError(f"There is no encoding {encoding!r}.") from None
    except UnicodeError as error:
        if is_guessed:
            raise DataError(_NOT_TEXT) from None
        if encoding is not None:
            raise DataError(f"The file is not valid {encoding} text: {error}.") from None
        text = content.decode("cp1252", errors="replace")  # all legacy code pages agree on the digits
    if re.search(r"[\x00-\x08\x0e-\x19]", text[:_HEAD]):
        raise DataError(_NOT_TEXT)
    return text if text.isascii() and "\x1a" not in text else text.translate(TIDY)


def _swallows_data(lines: list[str], start: int, end: int, delimiter: str) -> bool:
    """Return whether a quoted cell from line `start` to line `end` holds rows of data, as after a stray quote."""
    inside = lines[start : end - 1]
    if not inside and end == len(lines):
        inside = lines[start:end]
    return any(is_data(line) and delimiter in line for line in inside)


def _split(lines: list[str], delimiter: str) -> Iterable[tuple[int, list[str]]]:
    """Yield the line number, counted from 1, and the cells of each row."""
    if delimiter in ("", " ", ", "):
        pattern = re.compile(
            {"": r".+", " ": r'"[^"]*"|\S+(?: \+(?!\S))?', ", ": r"(?:[^,]|,(?=\d))+"}[delimiter]
        )
        for number, line in enumerate(lines, 1):
            yield number, [cell.strip().strip('"') for cell in pattern.findall(line)]
        return
    reader = csv.reader(
        (line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=delimiter != "\t"
    )
    start = 1
    try:
        for row in reader:
            if reader.line_num > start and _swallows_data(lines, start, reader.line_num, delimiter):
                raise DataError(f"Line {start}: a quotation mark is not closed, and takes in the rows below.")
            yield start, row
            start = reader.line_num + 1
    except csv.Error as error:
        raise DataError(f"Line {start}: {error}. Is a quotation mark not closed?") from None


def _rejoined(row: list[str]) -> list[str]:
    """Return a row that was split at spaces, with "120 h", or a date and its time of day, as one cell again."""
    cells: list[str] = []
    for word in row:
        if cells and is_dressed(f"{cells[-1]} {word}"):
            cells[-1] += f" {word}"
        else:
            cells.append(word)
    return cells


def _rejoin_to_fit_header(sheet: Sheet) -> None:
    """Rejoin values such as "120 h" in a sheet that was split at spaces, if the rows then fit the header.

    Only the number of names in the header shows whether a unit is a column of its own.
    """
    top = sheet.rows[:TOP_ROWS]
    header = max((i for i, row in enumerate(top) if not any(map(is_value, _rejoined(row)))), default=len(top))
    if header + 1 < len(top) and len(top[header + 1]) > len(top[header]) == len(_rejoined(top[header + 1])):
        sheet.rows[header + 1 :] = map(_rejoined, sheet.rows[header + 1 :])


def from_text(content: bytes, encoding: str | None, delimiter: str | None, decimal: str | None) -> Sheet:
    """Return the content of a text file as a sheet. An `encoding` or a `delimiter` that is None is detected."""
    lines = _decode(content, encoding).replace("\r\n", "\n").replace("\r", "\n").split("\n")
    # "" alone is how a missing value of a single column is saved; ``` comes with pasted Markdown.
    lines = ["NA" if line == '""' else "" if line.startswith("```") else line for line in lines]
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE):  # Excel's convention
        delimiter, lines[0] = delimiter or declared[1], ""
    if delimiter is not None and len(delimiter) != 1:
        raise DataError(f"The delimiter must be one character, not {delimiter!r}.")
    delimiter = delimiter or guess_delimiter(lines, decimal)
    sheet = collect(_split(lines, delimiter), delimiter, "line")
    if delimiter == "":  # a row of bare delimiters is an empty row
        kept = [i for i, row in enumerate(sheet.rows) if row[0].strip(",; ")]
        sheet.rows, sheet.lines = [sheet.rows[i] for i in kept], [sheet.lines[i] for i in kept]
    if delimiter == " ":
        _rejoin_to_fit_header(sheet)
    return sheet
