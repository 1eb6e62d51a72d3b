"""Read the columns that describe a unit: its covariates, and the cause of its failure.

Every cell arrives as text, so whether a covariate is numeric or a factor must be judged from its cells. A column of
causes may also have to say which units failed, if the file has no event column. In each function `name` is the column's
header, which serves for messages.
"""

import re
from collections import Counter
from collections.abc import Collection
from typing import Any

import numpy as np

from jaxlife.core.status import DataError, listing, warn
from jaxlife.lifetimes.covariates_causes import MASKED, NO_CAUSE
from jaxlife.numerics.arrays import HostArray
from jaxlife.reader.cells import event_codes, numbers
from jaxlife.reader.cells.sheet import Sheet

# How programs write a missing value. "none" and "-" may be levels of a factor, and so may "null", as in a genotype.
_BLANK = re.compile(r"|(?i:#?n/?a|n\.a\.|nan|<na>|#null!|#value!|#ref!|#div/0!)|NULL|\\N|[.?]")
# Words that make one of the causes doubtful where no unit survives.
_HINT_OF_SURVIVAL = re.compile(
    r"\b(no|not|non|never|none|free|lost|left|end\w*|stop\w*|terminat\w*|remov\w*|pulled|complet\w*|active|fine"
    r"|normal|well|remission|surviv\w*|transferred|discharged|moved|zensiert|censur\w*)\b"
)
_UNKNOWN = {MASKED, "unknown", "masked", "unk"}
_QUOTED = 10  # the most marks of survival that a note lists
_MOSTLY = 0.8  # if this share of a column's cells are numbers, its other cells are taken as mistakes


def is_blank(cell: str) -> bool:
    """Return whether a covariate's cell is empty or a mark of a missing value, such as NA, NULL, "." or "?"."""
    return _BLANK.fullmatch(cell) is not None


def without_blanks(cells: list[str]) -> list[str]:
    """Return a covariate's cells with "" in place of every mark of a missing value."""
    marks = set(filter(is_blank, set(cells))) - {""}
    return ["" if cell in marks else cell for cell in cells] if marks else cells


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
    labels = {cell: None if is_blank(cell) else _as_label(cell) for cell in set(cells)}
    distinct = sorted({label for label in labels.values() if label and len(label) > 1})
    spellings = Counter(label.casefold() for label in distinct)
    if alike := [repr(label) for label in distinct if spellings[label.casefold()] > 1]:
        warn(
            f"In the column {name!r}, {listing(alike)} differ only in their letter case, and are kept apart."
        )
    for label in (label for label in distinct if label.lower() == "null"):
        warn(
            f"In the column {name!r}, {label!r} is taken as a level. If it is a missing value, write NA instead."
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


def with_order_of(factor: Any, rows: list[int]) -> Any:
    """Return these rows of a DataFrame's categorical or boolean column, with the marks of a missing value removed."""
    own = factor[rows]
    if factor.dtype.name != "category":
        return own
    return own.remove_categories([x for x in own.categories if isinstance(x, str) and is_blank(x.strip())])


def _doubtful_cause(cells: list[str], time: HostArray) -> str | None:
    """Return a cause that may really mark the survivors, in a file in which every unit was taken as failed.

    Its name may hint at survival. Or all its units, and no others, may share the last time, as at the end of a test.
    """
    for cell in sorted(set(cells)):
        if _HINT_OF_SURVIVAL.search(event_codes.normal(cell).replace("_", " ")):
            return cell
    last = [cells[i] for i in np.flatnonzero(time == time.max())]
    return last[0] if len(last) > 1 and len(set(last)) == 1 and cells.count(last[0]) == len(last) else None


def failed_by_cause(
    name: str, cells: list[str], time: HostArray, failed: Collection[Any] | None, sheet: Sheet
) -> HostArray:
    """Return whether each unit failed, judged from its cause, for a file that has no event column.

    If the user listed the causes in `failed`, those and the masked causes are the failures. Otherwise any cell that
    names a cause is one. Raise a `DataError` if a code such as S may be either a cause or the only mark of a survivor.
    """
    if failed is not None:
        wanted = {event_codes.normal(code) for code in failed} | _UNKNOWN
        has_failed = {cell: event_codes.normal(cell) in wanted for cell in set(cells)}
    else:
        has_failed = {cell: not event_codes.marks_a_survivor(cell) for cell in set(cells)}
    marks = sorted(repr(cell) for cell, flag in has_failed.items() if cell and not flag)
    sheet.notes.append(
        f"Took a unit as censored if its cause is {listing(['blank', *marks[:_QUOTED]]).replace(' and ', ' or ')}."
    )
    if failed is None and all(has_failed.values()):
        advice = "List the causes with the option failed, or set event='none' if all units failed."
        if codes := sorted(filter(event_codes.may_name_a_survivor, has_failed)):
            raise DataError(f"In the column {name!r}, is {codes[0]!r} a cause or a survivor? {advice}")
        if doubtful := _doubtful_cause(cells, time):
            sheet.doubts.append(
                f"Every unit is taken as failed, but {doubtful!r} in {name!r} may mark the survivors. {advice}"
            )
    return np.array([has_failed[cell] for cell in cells])


def causes(name: str, cells: list[str], has_failed: HostArray, is_only_code: bool) -> list[str]:
    """Return the cause of each row as `Data` takes it: a label, `MASKED` or `NO_CAUSE`.

    `is_only_code` says that this column also decided which units failed, so that a survivor's cell is no cause.
    Otherwise a survivor keeps any cause that it has, so that `Data` refuses the contradiction.
    """

    def cause(cell: str, label: str | None, is_failure: bool) -> str:
        says_so = event_codes.may_name_a_survivor(cell) or event_codes.is_survival_phrase(cell)
        if event_codes.names_no_cause(cell) or (not is_failure and (is_only_code or says_so)):
            return NO_CAUSE
        if event_codes.normal(cell) in _UNKNOWN:
            return MASKED if is_failure else NO_CAUSE
        return _whole_or(label) or NO_CAUSE

    rows = list(zip(cells, as_text(name, cells), has_failed.tolist(), strict=True))
    known = {row: cause(*row) for row in set(rows)}
    return [known[row] for row in rows]
