"""Read the columns that describe a unit: its covariates, and the cause of its failure. A cell is only ever text."""

from collections import Counter
from collections.abc import Collection
from typing import Any

import numpy as np

from jaxlife.core.status import DataError, listing, warn
from jaxlife.lifetimes.covariates_causes import MASKED, NO_CAUSE
from jaxlife.numerics.arrays import HostArray
from jaxlife.reader.cells import event_codes, numbers

_BLANK = {"", "na", "n/a", "#n/a", "nan", "<na>"}  # "none" and "-" may be levels
_UNKNOWN = {MASKED, "unknown", "masked", "unk"}
_MOSTLY = 0.8  # with this share of numbers, the other cells are mistakes


def holds_numbers(name: str, cells: list[str]) -> bool:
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
    """A workbook's 0.5 has travelled with 17 digits."""
    return f"{float(cell):.15g}" if numbers.was_float(cell) else " ".join(cell.split())


def as_text(name: str, cells: list[str]) -> list[str | None]:
    labels = {cell: None if cell.lower() in _BLANK else _as_label(cell) for cell in set(cells)}
    distinct = sorted({label for label in labels.values() if label and len(label) > 1})
    spellings = Counter(label.casefold() for label in distinct)
    if alike := [repr(label) for label in distinct if spellings[label.casefold()] > 1]:
        warn(
            f"In the column {name!r}, {listing(alike)} differ only in their letter case, and are kept apart."
        )
    return [labels[cell] for cell in cells]


def _whole_or(label: str | None) -> str | None:
    """20.0 is 20, but 1.10 is not 1.1."""
    return event_codes.normal(label) if label and event_codes.normal(label).isdecimal() else label


def as_factor(name: str, cells: list[str]) -> Any:
    """With the levels that are numbers in their order, before the others."""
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
    code = event_codes.normal(cell)
    return code in numbers.MISSING or code == "0" or event_codes.names_a_survivor([cell])


def failed_by_cause(name: str, cells: list[str], failed: Collection[Any] | None) -> HostArray:
    """Where no other column says which units failed."""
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
    """A survivor keeps a cause that contradicts another column, for `Data` to refuse."""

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
