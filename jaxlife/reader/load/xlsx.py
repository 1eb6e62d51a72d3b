"""Read an xlsx workbook as a `Sheet` of text cells.

Only the filled cells are visited, so a stray cell far from the table costs no more than any other. A stored number is
written as text according to its format, which tells a date or a duration from a plain number. Merged ranges, and
formulas without a stored value, are recorded for `xlsx_merges` and `xlsx_formulas`.
"""

import datetime
import functools
import io
import re
import zipfile
from collections import Counter
from collections.abc import Callable
from typing import Any

import openpyxl
from openpyxl.cell.read_only import ReadOnlyCell
from openpyxl.styles.numbers import STRIP_RE, is_date_format
from openpyxl.utils.datetime import from_excel

# Only this parser, under the read-only mode, tells a formula from its value and leaves the gaps of a row unfilled.
from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

from jaxlife.core.status import DataError, listing, unknown
from jaxlife.reader.cells import units
from jaxlife.reader.cells.numbers import is_number
from jaxlife.reader.cells.sheet import MAX_BYTES, MAX_ROWS, Range, Sheet, cell_text, collect, too_large
from jaxlife.reader.cells.values import is_dressed
from jaxlife.reader.load.xlsx_formulas import address
from jaxlife.reader.load.xlsx_merges import fill_down

_WIDEST_GAP = 50  # columns; filled columns that are further apart belong to different tables
# The namespaces of Strict Open XML, which openpyxl does not know, and the usual ones that mean the same.
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")
_TRANSITIONAL = rb"http://schemas.openxmlformats.org/\1/2006/"

Cells = dict[int, dict[int, str]]  # the text of each filled cell, by line and then by column


class _SheetParser(WorkSheetParser):
    """openpyxl's parser of a worksheet, extended to say whether each cell holds a formula."""

    def parse_cell(self, element: Any) -> dict[str, Any]:
        cell = super().parse_cell(element)
        is_empty_text = element.get("t") == "str"  # the stored result of =IF(..., "")
        return cell | {"is_formula": element.find(FORMULA_TAG) is not None and not is_empty_text}


def _writer(number_format: str, epoch: datetime.datetime) -> Callable[[float], str]:
    """Return a function that writes a stored number as text: a date, a duration or a number, as its format shows."""
    if re.search(r'[0#]("\+"|\\?\+)$', number_format):  # shown as 120+
        return lambda value: f"{cell_text(value)}+"
    if not is_date_format(number_format):
        return cell_text
    is_duration = not re.search("[dy]|mmm", STRIP_RE.sub("", number_format.lower()))

    def text(days: float) -> str:
        try:
            if is_duration or days < 1:
                return str(datetime.timedelta(milliseconds=round(days * units.MILLISECONDS_A_DAY)))
            return str(from_excel(days, epoch))
        except (OverflowError, ValueError):
            return "#VALUE!"

    return text


def _parsed(book: Any, page: Any, is_uncalculated: bool) -> tuple[Cells, list[Range], list[tuple[int, int]]]:
    """Return a worksheet's filled cells, its merged ranges, and the places of its formulas without a stored value.

    `is_uncalculated` says that the workbook asks to be recalculated on opening, so its stored values may be
    placeholders.
    """

    @functools.cache
    def style(number: int) -> tuple[Callable[[float], str], str]:
        shown = ReadOnlyCell(page, 1, 1, None, style_id=number).number_format
        return _writer(shown, book.epoch), units.in_number_format(shown)

    cells: Cells = {}
    formulas, shown_units = {}, dict[int, dict[int, str]]()
    with page._get_source() as source:  # noqa: SLF001
        parser = _SheetParser(source, page._shared_strings, data_only=True)  # noqa: SLF001
        for line, row in parser.parse():
            for cell in row:
                column, value = cell["column"] - 1, cell["value"]
                if cell["is_formula"]:
                    formulas[line, column] = value
                write, unit = style(cell["style_id"] or 0) if type(value) in (int, float) else (cell_text, "")
                if text := write(value).strip():
                    cells.setdefault(line, {})[column] = text
                if unit:
                    shown_units.setdefault(column, {})[line] = unit
            if len(cells) > 2 * MAX_ROWS:
                raise too_large()
    for column, own in shown_units.items():
        for line, unit in own.items() if len(set(own.values())) > 1 else ():
            cells[line][column] += f" {unit}"  # so that a column of mixed units is refused later
    # XlsxWriter stores 0 for every formula, and asks Excel to calculate them.
    has_placeholders = is_uncalculated and not any(formulas.values())
    unstored = [place for place, value in formulas.items() if value is None or has_placeholders]
    for line, column in unstored:
        cells.get(line, {}).pop(column, None)
    merges = parser.merged_cells.mergeCell if parser.merged_cells else []
    return cells, [Range(m.min_row, m.max_row, m.min_col - 1, m.max_col - 1) for m in merges], unstored


def _table_width(cells: Cells) -> int:
    """Return the width of the table, which ends with the group of nearby columns that holds the most cells."""
    sizes = Counter(column for row in cells.values() for column in row)
    groups: list[list[int]] = []
    for column in sorted(sizes):
        if not groups or column - groups[-1][-1] > _WIDEST_GAP:
            groups.append([])
        groups[-1].append(column)
    return max(groups, key=lambda group: sum(sizes[column] for column in group), default=[-1])[-1] + 1


def _as_sheet(cells: Cells, merged: list[Range], unstored: list[tuple[int, int]]) -> Sheet:
    """Return the parsed worksheet as a sheet. Cells far to the right of the table are left out and reported."""
    width = _table_width(cells)
    strays = [(line, column) for line, row in cells.items() for column in row if column >= width]
    sheet = collect(
        ((line, [cells[line].get(i, "") for i in range(width)]) for line in sorted(cells)), None, "row"
    )
    sheet.merged = [each._replace(right=min(each.right, width - 1)) for each in merged if each.left < width]
    sheet.unstored = unstored
    fill_down(sheet)
    if strays:
        is_column = len({column for _, column in strays}) < len(strays)
        (sheet.doubts if is_column else sheet.notes).append(
            f"Did not use {len(strays)} cell(s) far to the right of the table, the first at {address(*strays[0])}."
        )
    return sheet


def _as_transitional(archive: zipfile.ZipFile) -> io.BytesIO:
    """Return a copy of a Strict Open XML workbook that uses the usual namespaces."""
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as written:
        for part in archive.namelist():
            written.writestr(part, _STRICT.sub(_TRANSITIONAL, archive.read(part)))
    return copy


def _sheets(content: bytes, name: str | None) -> dict[str, Sheet]:
    """Return the worksheets by title: all of them, or only the one called `name`."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
        raise too_large()
    settings = b"".join(archive.read(part) for part in archive.namelist() if part.endswith("/workbook.xml"))
    file = _as_transitional(archive) if _STRICT.search(settings) else io.BytesIO(content)
    book = openpyxl.load_workbook(file, read_only=True, data_only=True)
    if not book.worksheets:
        raise DataError("The workbook has no worksheet.")
    if name is not None and name not in book.sheetnames:
        raise DataError(unknown("sheet", name, book.sheetnames))
    is_uncalculated = re.search(rb'fullCalcOnLoad="(1|true)"', settings) is not None
    pages = book.worksheets if name is None else [book[name]]
    return {page.title: _as_sheet(*_parsed(book, page, is_uncalculated)) for page in pages}


def from_workbook(content: bytes, name: str | None) -> Sheet:
    """Return the sheet called `name` of an xlsx file or, if `name` is None, the one sheet that holds data.

    Raise a `DataError` if the file is not a readable workbook, or if several sheets hold numbers and none is named.
    """
    try:
        sheets = _sheets(content, name)
    except DataError:
        raise
    except Exception as error:  # openpyxl lets its XML and zip parsers' own errors through
        raise DataError(f"This is not a readable xlsx workbook ({error}). Save it as xlsx or CSV.") from None

    def having(is_wanted: Callable[[str], bool]) -> list[str]:
        return [
            title for title, sheet in sheets.items() if any(any(map(is_wanted, row)) for row in sheet.rows)
        ]

    def rows_with_dates(title: str) -> int:
        return sum(any(map(is_dressed, row)) for row in sheets[title].sample(0))

    # A cover sheet has a date or two, so dates alone count only where no sheet has numbers.
    filled = having(is_number) or having(is_dressed)
    if len(filled) > 1:
        raise DataError(
            f"The workbook has numbers on the sheets {listing(filled)}: choose one with the option sheet."
        )
    chosen = (filled or [title for title in sheets if sheets[title].unstored] or list(sheets))[0]
    for other in (
        title for title in sheets if title != chosen and rows_with_dates(title) > len(sheets[chosen].rows)
    ):
        sheets[chosen].doubts.append(
            f"Read the sheet {chosen!r}, but {other!r} has more rows, of dates or durations. "
            "Choose one with the option sheet."
        )
    return sheets[chosen]
