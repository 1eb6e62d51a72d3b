"""Read the columns that describe a unit: its covariates, and the cause of its failure.

Every cell arrives as text, so whether a covariate is numeric or a factor must be judged from its cells. A column of
causes may also have to say which units failed, if the file has no event column. In each function `name` is the column's
header, which serves for messages.
"""

from collections import Counter
from collections.abc import Collection
from typing import Any

import numpy as np

from jaxlife.core.status import DataError, listing, warn
from jaxlife.lifetimes.covariates_causes import MASKED, NO_CAUSE
from jaxlife.numerics.arrays import HostArray
from jaxlife.reader.cells import event_codes, numbers

_BLANK = {"", "na", "n/a", "#n/a", "nan", "<na>"}  # "none" and "-" may be levels of a factor
_UNKNOWN = {MASKED, "unknown", "masked", "unk"}
_MOSTLY = 0.8  # if this share of a column's cells are numbers, its other cells are taken as mistakes


def holds_numbers(name: str, cells: list[str]) -> bool:
    """Return whether a covariate is numeric, which it is if nearly all its filled cells are numbers.

    Warn if it has some numbers but too few, since it is then read as a factor.
    """
    counts = {cell: count for cell, count in Counter(cells).items() if cell.lower() not in numbers.OPEN}
    words = [cell for cell in counts if not numbers.is_number(cell)]
    if sum(counts[cell] for cell in words) <= (1 - _MOSTLY) * sum(counts.values()):
        return True
    if len(words) < len(counts):
        warn(
            f"The column {name!r} has numbers and also text such as {words[0]!r:.40}, so it is read as a factor."
        )
    return False


def _as_label(cell: str) -> str:
    """Return the cell as a label, shortening a number such as 0.5 that `as_cell` wrote with all its digits."""
    return f"{float(cell):.15g}" if numbers.was_float(cell) else " ".join(cell.split())


def as_text(name: str, cells: list[str]) -> list[str | None]:
    """Return the cells as labels, with None for a blank. Warn of labels that differ only in their letter case."""
    labels = {cell: None if cell.lower() in _BLANK else _as_label(cell) for cell in set(cells)}
    distinct = sorted({label for label in labels.values() if label and len(label) > 1})
    spellings = Counter(label.casefold() for label in distinct)
    if alike := [repr(label) for label in distinct if spellings[label.casefold()] > 1]:
        warn(
            f"In the column {name!r}, {listing(alike)} differ only in their letter case, and are kept apart."
        )
    return [labels[cell] for cell in cells]


def _whole_or(label: str | None) -> str | None:
    """Return a label such as 20.0 as 20, and any other unchanged, since the labels 1.10 and 1.1 may differ."""
    return event_codes.normal(label) if label and event_codes.normal(label).isdecimal() else label


def as_factor(name: str, cells: list[str]) -> Any:
    """Return the cells as a pandas `Categorical`, whose numeric levels come first and in numerical order."""
    import pandas as pd

    texts = as_text(name, cells)
    labels = {text: _whole_or(text) for text in set(texts)}

    def rank(level: str) -> tuple[float, str]:
        value = numbers.parse(level, ".")
        return (np.inf if value is None or np.isnan(value) else value), level

    return pd.Categorical(
        [labels[text] for text in texts], sorted(set(filter(None, labels.values())), key=rank)
    )


def _names_no_cause(cell: str) -> bool:
    """Return whether the cell is blank, 0 or a word for a survivor."""
    code = event_codes.normal(cell)
    return code in numbers.MISSING or code == "0" or event_codes.names_a_survivor([cell])


def failed_by_cause(name: str, cells: list[str], failed: Collection[Any] | None) -> HostArray:
    """Return whether each unit failed, judged from its cause, for a file that has no event column.

    If the user listed the causes in `failed`, those and the masked causes are the failures. Otherwise any cell that
    names a cause is one. Raise a `DataError` if a code such as S may be either a cause or the only mark of a survivor.
    """
    if failed is not None:
        wanted = {event_codes.normal(code) for code in failed} | _UNKNOWN
        return np.array([event_codes.normal(cell) in wanted for cell in cells])
    has_failed = {cell: not _names_no_cause(cell) for cell in set(cells)}
    if all(has_failed.values()) and (doubtful := sorted(filter(event_codes.may_name_a_survivor, has_failed))):
        raise DataError(
            f"In the column {name!r}, is {doubtful[0]!r} a cause or a survivor? List the causes with the option "
            "failed, or set event='none' if all units failed."
        )
    return np.array([has_failed[cell] for cell in cells])


def causes(name: str, cells: list[str], has_failed: HostArray, is_only_code: bool) -> list[str]:
    """Return the cause of each row as `Data` takes it: a label, `MASKED` or `NO_CAUSE`.

    `is_only_code` says that this column also decided which units failed, so that a survivor's cell is no cause.
    Otherwise a survivor keeps any cause that it has, so that `Data` refuses the contradiction.
    """

    def cause(cell: str, label: str | None, is_failure: bool) -> str:
        if _names_no_cause(cell) or (
            not is_failure and (is_only_code or event_codes.may_name_a_survivor(cell))
        ):
            return NO_CAUSE
        if event_codes.normal(cell) in _UNKNOWN:
            return MASKED if is_failure else NO_CAUSE
        return _whole_or(label) or NO_CAUSE

    rows = list(zip(cells, as_text(name, cells), has_failed.tolist(), strict=True))
    known = {row: cause(*row) for row in set(rows)}
    return [known[row] for row in rows]
