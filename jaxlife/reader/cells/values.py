"""Tell the cells that hold values from those that hold text.

The search for a file's delimiter, header and columns must recognise data before it knows how to read them. A *value* is
a plain number, a number with a unit, a duration or a date. An *amount* is any value but a date.
"""

from jaxlife.reader.cells import dates, units
from jaxlife.reader.cells.numbers import is_number


def is_dressed(cell: str) -> bool:
    """Return whether the cell is a value but not a plain number: a date, a duration or a number with its unit."""
    return not is_number(cell) and (bool(units.split(cell)[1]) or dates.is_date(cell))


def is_amount(cell: str) -> bool:
    """Return whether the cell can be a lifetime: a number, with or without a known unit, or a duration."""
    return is_number(units.split(cell)[0])


def may_be_amount(cell: str) -> bool:
    """Return whether the cell can be a lifetime if any word after a number is accepted as its unit."""
    return is_number(units.split(cell, may_be_any_word=True)[0])


def is_value(cell: str) -> bool:
    """Return whether the cell is a number, with or without a known unit, a duration or a date."""
    return is_number(cell) or is_dressed(cell)
