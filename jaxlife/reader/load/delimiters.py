"""Guess what separates the columns of a text file.

The guess rests on the first lines of data and the header above them, since a title may hold any punctuation. Tabs,
semicolons and bars are easy to recognise. Commas and spaces are harder, because they also occur inside a value, as in
"1,5", "1 200" or "120 h".
"""

import re

from jaxlife.reader.cells.dates import is_date
from jaxlife.reader.cells.event_codes import looks_like_codes
from jaxlife.reader.cells.header_words import names_units, role_of
from jaxlife.reader.cells.numbers import is_number
from jaxlife.reader.cells.roles import CODED
from jaxlife.reader.cells.values import is_amount, is_value, may_be_amount

_SAMPLE = 400  # lines that the guess rests on
_TWO_COLUMNS = 2
_SEARCHED = 50 * _SAMPLE  # lines searched to fill that sample, since many may be empty


def is_data(line: str) -> bool:
    """Return whether a line of text looks like data, rather than a title or a header.

    It does if one of its delimited fields is a number, if most fields are values such as dates, or if at least half of
    its words are numbers.
    """
    if line.endswith(":"):
        return False
    fields, words = re.split(r"[\t;|,]", line), line.split()
    has_number = len(fields) > 1 and any(is_number(field.strip()) for field in fields)
    has_values = sum(is_value(field.strip()) for field in fields) > len(fields) / 2 and not is_date(line)
    return has_number or has_values or sum(map(is_number, words)) >= len(words) / 2


def _data_and_header(lines: list[str]) -> tuple[list[str], str]:
    """Return the first lines of data, and the line above them, which may be the header, or "" if there is none.

    Quoted text is replaced by 0, so that the punctuation inside it is not counted.
    """
    filled = [line for line in lines[:_SEARCHED] if line.strip(" ,;\t")][:_SAMPLE]
    bare = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in filled if line.strip() and line[0] != "#"]
    first = next((i for i, line in enumerate(bare) if is_data(line)), 0)
    return [line for line in bare[first:] if re.search(r"\d", line)], bare[first - 1] if first else ""


def _names_columns(header: str) -> bool:
    """Return whether the header looks like several names that are separated by commas."""
    names = header.split(",")
    are_names = all(name[:1].isalpha() for name in names)
    return len(names) > 1 and (are_names or not re.search(r"\d", header))


def _with_commas(data: list[str], header: str, decimal: str | None) -> str:
    """Return the delimiter of data that contain commas, which may also be decimal marks or thousands separators."""
    if _names_columns(header) and decimal != ",":
        return ","
    if any(re.search(r",(\s|$)", line) for line in data):
        has_thousands = any(re.search(r"\d,\d{3}(?!\d).*, |, .*\d,\d{3}(?!\d)", line) for line in data)
        return ", " if has_thousands or decimal == "," else ","
    if not all(map(is_amount, data)):
        all_numbers = all(is_number(word) for line in data for word in line.split())
        return " " if all_numbers and any(" " in line for line in data) else ","
    # Each line is like 1,5 or 1,200: one number, or two columns?
    if len(data) == 1 and data[0].count(",") > 1 and "." not in data[0]:
        return ","  # 120,150,180 alone is a list
    ends_in_flags = all(re.fullmatch(r"[\d.]+,[01]", line) for line in data)
    is_one_column = bool(header) or not all("," in line for line in data)
    return "" if decimal == "," or (is_one_column and not ends_in_flags) else ","


def _is_one_column_with_words(data: list[str], header: str) -> bool:
    """Return whether the spaces occur only before units, or in a few remarks such as "about 150"."""
    spaced = [line for line in data if " " in line]
    remarks = [line for line in spaced if not is_amount(line)]
    if any(all(map(is_number, line.split())) for line in spaced):
        return False
    names = header.split()
    if len(names) == _TWO_COLUMNS and (names_units(names[1]) or role_of(names[1]) in CODED):
        return False
    if len(names) == 1 and role_of(header) == "time" and len({line.split()[-1] for line in data}) == 1:
        return all(map(may_be_amount, data))
    after_numbers = [line.split()[-1] for line in remarks if is_number(line.split()[0])]
    if after_numbers and (len(names) > 1 or looks_like_codes(after_numbers)):
        return False
    return len(remarks) <= len(data) / 2


def _without_commas(data: list[str], header: str) -> str:
    """Return the delimiter of data that contain no commas, which is usually " " or, for one column, ""."""
    if not any(re.search(r"\S\s+\S", line) for line in data):
        return "," if _names_columns(header) else ""
    if _is_one_column_with_words(data, header):
        return ""
    # 1 200 is one number under a one-word header, or if some lines hold just one, or if a group starts with 0.
    has_hint = len(header.split()) == 1 or any(
        " " not in line or re.search(r" 0\d\d", line) for line in data[:-1]
    )
    return "" if has_hint and all(map(is_number, data)) else " "


def guess_delimiter(lines: list[str], decimal: str | None) -> str:
    """Return the likeliest delimiter of these lines, given the decimal mark if the user stated one.

    It is a single character, " " for runs of spaces, ", " for a pasted list, or "" if there is only one column.
    """
    data, header = _data_and_header(lines)
    for mark in "\t;|":
        count = sum(mark in line for line in data)
        if count > len(data) / 2 or (count and mark in header):
            return mark
    if any("," in line for line in data):
        return _with_commas(data, header, decimal)
    return _without_commas(data, header)
