"""Find the rows of totals and averages in a table, which would otherwise pass for more units.

A label such as "Total" is not proof, since it may also be a cause of failure or a level of a factor. So a row is
skipped only if its numbers are the sums or the means of the rows above it.
"""

import re
from collections.abc import Collection

import numpy as np

from jaxlife.numerics.arrays import HostArray
from jaxlife.reader.cells import numbers, units
from jaxlife.reader.cells.sheet import Sheet, cells_at

_TOTAL = re.compile(r"(.* )?(sub-?|grand )?totals?( .*)?|sum|summe|gesamt|overall|all")
_AVERAGE = re.compile(r"mean|average|avg|median|mittelwert")
# These are skipped only in a block of summaries at the foot, of which another row has been verified.
_OTHER_SUMMARY = re.compile(r"min(imum)?|max(imum)?|count|n|sd|st(d|andard)?\.? ?dev(iation)?\.?|var(iance)?")
_FOOT = 8  # how many of the last rows are searched, beside the first thousands
_MOST_ORDINARY = 20  # so many labels like "total loss" on ordinary rows show that they are remarks
_FEWEST_SUMMED = 3  # rows; fewer add up to the next one by chance, so without a label they raise no doubt


def _label(row: list[str], *patterns: re.Pattern[str]) -> str | None:
    """Return the first cell of the row that matches one of the patterns, or None."""
    words = (cell for cell in row if cell[:1].isalpha())
    return next(
        (cell for cell in words if any(p.fullmatch(cell.lower().strip(": ")) for p in patterns)), None
    )


def _values(rows: list[list[str]], width: int, mark: str) -> HostArray:
    """Return the cells as numbers, in an array of shape (rows, width) that has NaN for text."""
    parsed = [
        [numbers.parse(numbers.unmarked(units.split(cell)[0])[0], mark) for cell in cells_at(rows, i)]
        for i in range(width)
    ]
    values = np.array(parsed, float).T
    return np.where(np.isfinite(values), values, np.nan)


def _last_place(cell: str) -> float:
    """Return the value of the last printed digit of a number, which bounds its rounding error."""
    return (
        1e-9 if numbers.was_float(cell) else 10.0 ** -len(re.sub(r".*[.,](\d+)\D*|.*", r"\1", cell, count=1))
    )


def _agreement(row: list[str], above: list[list[str]], is_average: bool) -> float:
    """Return the share of the row's numbers that summarise their columns in the rows `above`.

    A summary may be weighted by any other column, as the total time on test is by the counts. A column in which an
    ordinary row would agree too, such as one with a single value, is no evidence, and is left out.
    """
    shares = [0.0]
    for mark in ".,":
        values, stated = _values(above, len(row), mark), _values([row], len(row), mark)[0]
        weights = np.column_stack([np.ones(len(above)), np.nan_to_num(values)])
        agrees = []
        for i in np.flatnonzero(~np.isnan(stated)):
            is_given = ~np.isnan(values[:, i])
            own, by = values[is_given, i], np.delete(weights[is_given], i + 1, axis=1)
            if (len(set(own)) if is_average else np.count_nonzero(own)) > 1:
                by = by[:, by.sum(axis=0) > 0]
                summaries = np.append(own @ by / by.sum(axis=0), np.median(own)) if is_average else own @ by
                agrees.append(
                    np.isclose(summaries, stated[i], rtol=1e-9, atol=0.51 * _last_place(row[i])).any()
                )
        shares.append(float(np.mean(agrees)) if agrees else 0.0)
    return max(shares)


def _verified(sheet: Sheet, first: int) -> dict[int, float]:
    """Return the labelled rows that summarise others, by their index, with the `_agreement` of each."""
    rows = sheet.rows
    judged = [*sheet.sample(first), *rows[-_FOOT:]]
    if not _label(list({cell for row in judged for cell in row}), _TOTAL, _AVERAGE):
        return {}
    shares: dict[int, float] = {}
    every: list[list[str]] = []
    group: list[list[str]] = []  # the rows since the last summary, which a subtotal covers
    ordinary = set()  # labels that have stood in a row that is no summary
    for i in range(first, len(rows)):
        label = _label(rows[i], _TOTAL, _AVERAGE)
        if label and label not in ordinary:
            is_average = _label([label], _AVERAGE) is not None
            covered = (
                _agreement(rows[i], above, is_average) for above in (group, every, rows[first:i]) if above
            )
            if share := next(filter(None, covered), 0.0):
                shares[i] = share
                continue
            ordinary.add(label)
            if len(ordinary) > _MOST_ORDINARY:
                return {}
        group = [] if i - 1 in shares else group
        group.append(rows[i])
        every.append(rows[i])
    for i in [i for i in shares if _label(rows[i], _TOTAL, _AVERAGE) in ordinary]:
        del shares[i]
        problem = (
            "the row looks like a total, but is taken as data, since another with its label does not add up."
        )
        sheet.doubts.append(str(sheet.error(i, f"{problem} If they are totals, delete them.")))
    return shares


def skip_totals(sheet: Sheet, first: int) -> None:
    """Remove the rows of totals and averages from the data, which start at the row `first`, and say so."""
    shares, foot = _verified(sheet, first), len(sheet.rows)
    while foot > first and _label(sheet.rows[foot - 1], _TOTAL, _AVERAGE, _OTHER_SUMMARY):
        foot -= 1
    if block := [i for i in shares if i >= foot]:
        shares = dict.fromkeys(range(block[0], len(sheet.rows)), 1.0) | shares
    for i in sorted(shares):
        label = _label(sheet.rows[i], _TOTAL, _AVERAGE, _OTHER_SUMMARY)
        skipped = f"Skipped {sheet.unit} {sheet.lines[i]}, which is labelled {label!r}"
        if shares[i] == 1:
            sheet.notes.append(f"{skipped} and summarises the rows above it.")
        else:
            sheet.doubts.append(
                f"{skipped}, though only some of its numbers summarise the rows above it. If it is a row of data, "
                "give it another label."
            )
    for i in sorted(shares, reverse=True):
        del sheet.rows[i], sheet.lines[i]


def check_foot(sheet: Sheet, first: int, unused: Collection[int]) -> None:
    """Question a row at the foot of the table that looks like a summary, but was not skipped as one.

    That is a row with a label such as "Total" whose numbers do not add up, or one without a label whose numbers do.
    A label in one of the `unused` columns raises a `DataError`, since there it can mean nothing else.
    """
    rows = sheet.rows
    for row in range(max(len(rows) - _FEWEST_SUMMED, first + 1), len(rows)):
        for i, label in enumerate(rows[row]):
            is_summary = re.fullmatch(r"(grand )?totals?|sum|mean|average", label.lower().strip(": "))
            if is_summary and cells_at(rows, i).count(label) == 1:
                problem = (
                    f"the row is labelled {label!r}, but its numbers do not summarise the rows above it."
                )
                if i in unused:
                    raise sheet.error(row, f"{problem} If it is not a row of data, delete it.")
                sheet.doubts.append(
                    str(sheet.error(row, f"{problem} It is taken as data. If it is not, delete it."))
                )
    above = sheet.sample(first)[:-1]
    is_whole_table = _FEWEST_SUMMED <= len(above) == len(rows) - first - 1
    if (
        is_whole_table
        and not rows[-1][0]
        and all(row[0] for row in above)
        and _agreement(rows[-1], above, False) == 1
    ):
        problem = (
            "the row is taken as data, but it holds the sums of those above it. If it is a total, delete it."
        )
        sheet.doubts.append(str(sheet.error(len(rows) - 1, problem)))
