"""What counts as a value when a sheet's layout is judged."""

from jaxlife.reader.cells import dates, units
from jaxlife.reader.cells.numbers import is_number


def is_dressed(cell: str) -> bool:
    """Whether it is a date, a duration or a number with its unit."""
    return not is_number(cell) and (bool(units.split(cell)[1]) or dates.is_date(cell))


def is_amount(cell: str) -> bool:
    """Whether it can be a time: any value but a date."""
    return is_number(units.split(cell)[0])


def may_be_amount(cell: str) -> bool:
    """In a column of times, any word after a number may be its unit."""
    return is_number(units.split(cell, may_be_any_word=True)[0])


def is_value(cell: str) -> bool:
    return is_number(cell) or is_dressed(cell)
