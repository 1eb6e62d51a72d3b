"""Combine the times and the event code of each row into the interval in which its units failed.

`Data` holds each row as (lower, upper]: the ends are equal for an exact failure, upper is infinite for a survivor, and
lower is 0 for left censoring. `read_codes` interprets a column of event codes. `of_one_time` and `of_two_ends` then
build the intervals, and refuse any row whose code contradicts its times.
"""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from jaxlife.core.status import DataError, listing
from jaxlife.lifetimes.data import refuse
from jaxlife.numerics.arrays import HostArray
from jaxlife.reader.cells import event_codes, numbers
from jaxlife.reader.cells.event_codes import EventKind
from jaxlife.reader.cells.header_words import is_cdisc_censor, words_of
from jaxlife.reader.cells.sheet import Sheet

# The most characters of a cell, and the most codes of a column, that a message quotes.
QUOTED_LENGTH, _QUOTED_CODES = 60, 10
_PLAIN_CODES = 2  # one for a failure and one for a survivor; more codes may be kinds of censoring


class RowOutcomes(NamedTuple):
    """The outcome of each row according to its event code: a failure, or a kind of censoring."""

    of_rows: HostArray  # an `EventKind` for each row
    # Whether the codes are words such as Left and Interval. If so the word decides, and a row needs to give only the
    # times that its kind of censoring has.
    names_sides: bool = False

    @classmethod
    def of_flags(cls, has_failed: HostArray) -> "RowOutcomes":
        """Return the outcomes of rows that either failed or are right-censored."""
        return cls(np.where(has_failed, EventKind.FAILED, EventKind.RIGHT))

    def are(self, outcome: EventKind) -> HostArray:
        """Return a mask of the rows that have this outcome."""
        return self.of_rows == outcome


def _flags(has_failed: dict[str, bool]) -> dict[str, EventKind]:
    return {code: EventKind.FAILED if flag else EventKind.RIGHT for code, flag in has_failed.items()}


def _by_sides(name: str, present: set[str], wanted: set[str] | None, sheet: Sheet) -> dict[str, EventKind]:
    """Return the meaning of each code if the column names kinds of censoring, and else an empty dictionary.

    Left and Right may mean something else, such as which engine failed. So if the user listed the codes of failure in
    `wanted`, the words count as sides only where they agree with that list.
    """
    meaning = event_codes.with_sides(present, may_abbreviate=True)
    is_doubtful = event_codes.is_doubtful_left(present)
    if wanted is not None:
        agrees = all((outcome != EventKind.RIGHT) == (code in wanted) for code, outcome in meaning.items())
        return meaning if agrees and not is_doubtful else {}
    if meaning and is_doubtful:
        sheet.doubts.append(
            f"Took 'left' in {name!r} to mean that the unit had failed by that time. If it left the study then, "
            "list the codes of failure with the option failed. If it had indeed failed, write 'left-censored' instead."
        )
    return meaning


def _by_list(name: str, present: set[str], wanted: set[str], sheet: Sheet) -> dict[str, EventKind]:
    """Return the meaning of each code in `present`, given the user's list `wanted` of those that mean a failure."""
    if not wanted & present:
        examples = listing(sorted(present)[:_QUOTED_CODES])
        raise DataError(f"The column {name!r} has no code {listing(sorted(wanted))}; it has {examples}.")
    spelled_out = {
        code: side for code, side in event_codes.sides(present).items() if code not in ("left", "right")
    }
    if "-1" in present - wanted and "1" in present - wanted:
        sheet.doubts.append(
            f"Took both -1 and 1 in {name!r} as right-censored. If -1 means that the unit had failed by that time, "
            "write the codes as the words Exact, Left and Right."
        )
    return _flags({code: code in wanted for code in present - numbers.MISSING}) | spelled_out


def _by_convention(role: str, name: str, present: set[str], sheet: Sheet) -> dict[str, EventKind]:
    """Return the conventional meaning of each code that has one. The column's role gives the sense of 1 and yes."""
    if is_cdisc_censor(name) and role == "event":
        sheet.doubts.append(
            f"Took 1 in {name!r} as failed, but in CDISC data it is censored. Set censored={name!r}."
        )
    if (
        role == "event"
        and event_codes.are_answers(present)
        and {"operating", "running", "working"} & set(words_of(name))
    ):
        sheet.doubts.append(
            f"Took 1 or yes in {name!r} as failed. Set failed='1' if so, or else censored={name!r}."
        )
    has_failed = event_codes.meanings(present, {"event": True, "censored": False}.get(role))
    if is_cdisc_censor(name) and role == "censored":
        has_failed |= {code: int(code) == 0 for code in present if code.isdecimal()}
    return _flags(has_failed)


def _advice(present: set[str]) -> str:
    """Return advice on how to make a column with these codes readable."""
    if event_codes.sides(present):
        return "Write each code as one of the words Exact, Left, Right and Interval."
    if len(present) <= _PLAIN_CODES:
        first = "Say which codes mean a failure, by giving them as the option failed."
    else:
        first = (
            "If some codes mean left- or interval-censored, write all as the words Exact, Left, Right and Interval. "
            "If not, say which mean a failure with the option failed, or name a column of failure modes with the "
            "option cause."
        )
    return f"{first} If the column counts the failures found at inspections, set layout='readout'."


def read_codes(
    role: str, name: str, cells: list[str], failed: Collection[Any] | None, sheet: Sheet
) -> RowOutcomes:
    """Return the outcome of each row from a column of event codes, and note how the codes were understood.

    `role` is "event", "censored" or "unclear", and `name` is the header. `failed` holds the codes of failure, if the
    user listed them. Raise a `RowError` for a code that is missing or not understood.
    """
    code_of = {cell: event_codes.normal(cell) for cell in set(cells)}
    present = set(code_of.values()) - {""}
    wanted = None if failed is None else {event_codes.normal(code) for code in failed}
    meaning = _by_sides(name, present, wanted, sheet)
    names_sides = bool(meaning)
    if not names_sides:
        meaning = (
            _by_convention(role, name, present, sheet)
            if wanted is None
            else _by_list(name, present, wanted, sheet)
        )

    def problem(i: int) -> str:
        if code_of[cells[i]] in numbers.MISSING:
            return f"{name!r} is missing, so it is not known whether the unit failed."
        return (
            f"the code {cells[i][:QUOTED_LENGTH]!r} in {name!r} is ambiguous or unknown (the column has "
            f"{listing(sorted(present)[:_QUOTED_CODES])}). {_advice(present)}"
        )

    # One unknown code leaves words such as Left without a meaning too, so the unknown code is reported first.
    understood = {
        *meaning,
        *event_codes.with_sides(set(event_codes.sides(present))),
    }
    refuse(np.array([code_of[cell] not in understood for cell in cells]), problem)
    refuse(np.array([code_of[cell] not in meaning for cell in cells]), problem)
    senses = [
        f"{listing(sorted(code for code in meaning if meaning[code] == outcome))} as {outcome}"
        for outcome in EventKind
        if outcome in meaning.values()
    ]
    sheet.notes.append(f"Took {listing(senses)}.")
    return RowOutcomes(np.array([meaning[code_of[cell]] for cell in cells]), names_sides)


def of_one_time(
    cells: list[str], time: HostArray, mark: HostArray, outcomes: RowOutcomes | None
) -> tuple[HostArray, HostArray]:
    """Return the lower and upper ends of each row's interval, from one column of times.

    `cells` has the text of the times, for messages, and `mark` their censoring marks: ">", "<" or "". If `outcomes` is
    None, the marks alone decide. Raise a `RowError` for a time that is missing, negative or contradicts its code.
    """
    refuse(np.isnan(time), lambda i: "the time is missing" + (f" ({cells[i]!r})." if cells[i] else "."))
    refuse(time < 0, lambda i: f"the time is negative ({time[i]:g}).")
    outcomes = outcomes or RowOutcomes.of_flags(mark != ">")
    refuse(
        outcomes.are(EventKind.INTERVAL),
        lambda _: (
            "an interval has two ends, but there is one column of times. Name two with lower and upper."
        ),
    )
    survived = outcomes.are(EventKind.RIGHT)
    refuse(
        np.where(survived, mark == "<", mark == ">"), lambda i: f"{cells[i]!r} contradicts the event code."
    )
    return np.where((mark == "<") | outcomes.are(EventKind.LEFT), 0.0, time), np.where(survived, np.inf, time)


def of_two_ends(
    lower: HostArray, upper: HostArray, outcomes: RowOutcomes | None, follows_inspection: bool
) -> tuple[HostArray, HostArray]:
    """Return the lower and upper ends of each row's interval, from two columns in which NaN is an open end.

    With `follows_inspection`, as in Weibull++, `upper` is the time at which the row's state was recorded and `lower` is
    an earlier inspection. A survivor may then have two different times, and is censored at the later one. Raise a
    `RowError` for a row whose outcome contradicts its ends.
    """
    refuse(np.isnan(lower) & np.isnan(upper), lambda _: "both lower and upper are missing.")
    is_start_open = np.isnan(lower) | (lower == -np.inf)
    lower, upper = np.where(is_start_open, 0.0, lower), np.where(np.isnan(upper), np.inf, upper)
    if outcomes is None:
        return lower, upper
    refuse(lower > upper, lambda i: f"lower ({lower[i]:g}) is greater than upper ({upper[i]:g}).")
    has_end = upper < np.inf
    is_span = has_end & (lower < upper) & ((lower > 0) if outcomes.names_sides else ~is_start_open)
    survived, was_found_failed = outcomes.are(EventKind.RIGHT), outcomes.are(EventKind.LEFT)
    refuse(
        survived & is_span & (not follows_inspection),
        lambda i: (
            f"the event code contradicts upper: the unit has not failed, but has the two times {lower[i]:g} and "
            f"{upper[i]:g}. Put the last age at which it was known to work in both columns. If the first column is "
            "the age at entry, name the columns with the options entry and time."
        ),
    )
    refuse(
        was_found_failed & is_span,
        lambda i: (
            f"the unit is left-censored, but has the two times {lower[i]:g} and {upper[i]:g}. Write Interval."
        ),
    )
    refuse(
        outcomes.are(EventKind.INTERVAL) & (~has_end | (lower == upper)),
        lambda _: "the unit is interval-censored, but has only one time.",
    )
    refuse(
        outcomes.are(EventKind.FAILED) & ~has_end & (not outcomes.names_sides),
        lambda _: "the event code contradicts upper: the unit has failed, but has no upper end. Give it one.",
    )
    last = np.where(has_end, upper, lower)
    return np.where(survived, last, np.where(was_found_failed, 0.0, lower)), np.where(survived, np.inf, last)
