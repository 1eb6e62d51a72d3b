"""Warn of a column that was not used, but may change what the rows mean.

An overlooked column of counts, event codes or ages at entry gives data that look sound and are wrong. So each unused
column is judged by its header, and by how its first cells relate to the rows as they were read. The tests are
heuristics, so they give warnings and never errors.
"""

import re
from collections.abc import Collection, Mapping
from difflib import SequenceMatcher
from typing import NamedTuple

import numpy as np

from jaxlife.numerics.arrays import HostArray
from jaxlife.reader.cells import dates, event_codes, numbers, units
from jaxlife.reader.cells.header_words import (
    describes_a_unit,
    is_tally,
    names_a_property,
    role_of,
    truncation_side,
    words_of,
)
from jaxlife.reader.cells.roles import CODED
from jaxlife.reader.cells.values import is_dressed
from jaxlife.reader.layout.ambiguities import is_counter

# These phrases complete the sentence "The column ... was not used, but".
_WHO_FAILED = "may say which units failed. If it does, name it with the option event or censored"
_COUNTS = "may say how many units each row stands for. If it does, name it with the option count"
_TRUNCATES = (
    "may be the age at which a unit came under observation, or by which it had to fail. If it is, name it with the "
    "option entry or horizon"
)
_BOUNDS = (
    "may be an end of an interval, or the age at entry. If it is, use the options lower and upper, or entry"
)
# Each `_OF_` pattern matches the words of a header that hints at that subject.
_OF_OUTCOMES = re.compile(
    r"\b(censor\w*|cens|cnsr|suspen\w*|withdr\w*|remov\w*|pulled|runout|run out|surviv\w*|dropout|lost)\b"
)
_OF_VALIDITY = re.compile(
    r"\b(exclu\w*|includ\w*|omit\w*|(in)?valid|outlier|discard\w*|ignore\w*|void|use)\b"
)
_OF_STATES = re.compile(r"\b(state|status|condition|result|outcome|reason)\b")
_OF_FAILURES = re.compile(r"\b(fail\w*|death|mode|cause)\b")
_OF_COUNTS = re.compile(
    r"\b(count\w*|how many|number of|no of|qty|quantit\w*|freq\w*|multipl\w*|pieces|pcs|items|cases|reps|repeats"
    r"|replicates|occurrences|population|(sample|group|batch|lot) size|(n|num|no) (obs|failed|units)|^w(g?t|eights?)"
    r"|amount|total|menge|st\w+ckzahl|cantidad|nombre|effectif)\b"
)
_OF_WINDOWS = re.compile(
    r"entry|\b(enter\w*|delay\w*|horizon|cut ?off|window|burn in|first seen|observ\w* (from|since|until)|initial"
    r"|start\w*|(age|hours|time|km|miles|cycles|tsn) (at|when|before)|prior (age|hours|use|service)|tl|tr)\b"
)
_OF_ENDS = re.compile(r"\b(from|to|von|bis|begin\w*|end\w*|lower|upper|min|max|first|last)\b")
_REMARK_ON_SURVIVAL = re.compile(
    r"\b(still (running|working|in service|alive)|(not|no|never|without) fail\w*|suspended|censored|withdrawn|intact"
    r"|run-? ?out|survived|test (stopped|ended|terminated)|end of test|prevent(at)?ive|scheduled|planned)\b|^pm$"
)
_FEW_LEVELS = 3  # a column of outcomes has about this many distinct values at most
_LARGEST_CODE = 9  # a larger number is unlikely to be an event code
_SMALL_GROUP = 5  # counts usually include a value this small, and serial numbers rarely do
_STEM = 4  # letters that two headers such as MilesL and MilesU share
# A column looks like counts only if this share of its cells are 1, and like ages at entry only if some value exceeds
# this share of its unit's life.
_SHARE_OF_ONES, _SHARE_OF_LIFE = 1 / 3, 1 / 4


class RowsAsRead(NamedTuple):
    """How the first rows of the sheet were read, for comparison with the cells of an unused column."""

    lower: HostArray
    upper: HostArray
    roles: Collection[str]  # the roles that have a column, or that the user set to "none"
    absent: Collection[str]  # the roles that the user set to "none"
    time_header: str  # the header of the time column, or "" if no single column has the times

    @property
    def has_failed(self) -> HostArray:
        """Whether each row was read as a failure, exact or within an interval."""
        return self.upper < np.inf

    @property
    def has_codes(self) -> bool:
        """Whether a column of event codes or of causes was read, or the user said that there is none."""
        return bool({*CODED, "cause"} & set(self.roles))

    @property
    def knows_outcomes(self) -> bool:
        """Whether the reading tells failures from survivors, so that it does not merely assume that all failed."""
        return self.has_codes or not self.has_failed.all()


class _Unused:
    """One unused column, and the tests of what it may hold.

    Each `as_` method tests one possibility. It returns a phrase for the warning if that is plausible, and else None.
    """

    def __init__(self, name: str, cells: list[str], rows: RowsAsRead) -> None:
        self.name, self.cells, self.rows = name, cells, rows
        self.header, self.role = " ".join(words_of(name)), role_of(name)
        self.texts = np.array(list(map(event_codes.normal, cells)))
        self.levels = set(self.texts.tolist())
        values = np.array(list(map(numbers.rough_value, cells)))
        is_given = ~np.isnan(values)
        # The column's numbers, and the age that was read for each of their rows.
        self.given, self.ages = (
            values[is_given],
            np.where(rows.lower > 0, rows.lower, rows.upper)[is_given],
        )
        self.is_measured = (
            bool(np.all(self.given >= 0)) and not set(self.given) <= {0, 1} and not is_counter(cells)
        )

    def as_count(self) -> str | None:
        """Test whether the column may count the units of each row, or other units."""
        given = self.given
        if self.is_measured and is_tally(self.name) and not self.rows.has_codes:
            return "may count other units, or hold their times. If it does, give those rows of their own and a status"
        is_whole = len(given) == len(self.cells) and bool(np.all(given == np.floor(given)))
        if "count" in self.rows.roles or not (self.is_measured and is_whole):
            return None
        is_bare_number = self.name == "#" or self.header in ("no", "nr")
        # Unlike the levels 1, 2, 3 of a factor, the sizes of groups have gaps.
        looks_grouped = (
            np.mean(given == 1) >= _SHARE_OF_ONES and given.min() == 1 and given.max() > len(set(given))
        )
        is_suggested = _OF_COUNTS.search(self.header) or (is_bare_number and given.min() <= _SMALL_GROUP)
        is_possible = is_suggested or (looks_grouped and not self.role and not describes_a_unit(self.name))
        return _COUNTS if is_possible else None

    def _is_akin_to_the_time(self) -> bool:
        """Return whether the header resembles the time's, as time1 does time2, LTime does RTime and _t0 does _t."""
        own, other = self.name.lower(), self.rows.time_header.lower()
        if not other or not self.header:
            return False
        shared = SequenceMatcher(None, own, other).find_longest_match().size
        differs_in_one_letter = shared >= max(_STEM, len(own) - 1, len(other) - 1)
        return differs_in_one_letter or self.header == " ".join(words_of(other))

    def as_time(self) -> str | None:
        """Test whether the column may hold an end of an interval, or a time of truncation."""
        given, ages, rows = self.given, self.ages, self.rows
        if self.role in rows.absent or (self.role == "lower" and "entry" in rows.absent):
            return None
        if truncation_side(self.name) is not None:
            return _TRUNCATES
        if not self.is_measured or describes_a_unit(self.name) or np.array_equal(given, ages):
            return None
        is_on_one_side = bool(np.all(given <= ages) or np.all(given >= ages))
        may_be_an_end = (
            rows.time_header
            and is_on_one_side
            and (_OF_ENDS.search(self.header) or self._is_akin_to_the_time())
        )
        if self.role in ("lower", "upper") or (may_be_an_end and "entry" not in rows.roles):
            return _BOUNDS
        looks_delayed = given.min() == 0 and np.all(given < ages) and np.max(given / ages) > _SHARE_OF_LIFE
        is_suggested = is_on_one_side and _OF_WINDOWS.search(self.header)
        is_possible = is_suggested or (looks_delayed and not self.role and "entry" not in rows.roles)
        return _TRUNCATES if is_possible and not {"entry", "horizon"} <= set(rows.roles) else None

    def as_unit(self) -> str | None:
        """Test whether the column may say that the times are in different units."""
        found = {units.named(level) if len(level) > 1 else None for level in self.levels - {""}}
        return (
            "has mixed units. If they are the units of the times, convert the times to one unit"
            if None not in found and len(found) > 1
            else None
        )

    def as_kinds(self) -> str | None:
        """Test whether the column may name kinds of censoring, such as Left and Interval."""
        kinds = set(event_codes.with_sides(self.levels - {""}).values()) & {
            event_codes.EventKind.LEFT,
            event_codes.EventKind.INTERVAL,
        }
        is_a_place = self.levels <= {"left", "right"} and self.rows.knows_outcomes and not self.role
        if kinds and not is_a_place and not describes_a_unit(self.name):
            return "may name kinds of censoring. If it does, name it with the option event"
        return None

    def as_remarks(self) -> str | None:
        """Test whether the column may say that a supposed failure survived, or that some rows do not belong."""
        if remark := next(
            filter(_REMARK_ON_SURVIVAL.search, self.texts[self.rows.has_failed].tolist()), None
        ):
            return (
                f"says {remark[:40]!r} of a unit that is taken as failed. If that unit had not failed, mark it "
                "in an event column"
            )
        if 1 < len(self.levels) <= _FEW_LEVELS and _OF_VALIDITY.search(self.header):
            return "may say that some rows do not belong. If it does, delete them"
        if not self.rows.has_codes and _OF_FAILURES.search(self.header):
            of_failures = set(self.texts[self.rows.has_failed].tolist())
            if of_failures & numbers.MISSING and of_failures - numbers.MISSING:
                return (
                    "is blank for some units that are taken as failed. If those units had not failed, add a "
                    "status column"
                )
        return None

    def as_outcome(self) -> str | None:
        """Test whether the column may hold event codes."""
        rows, levels = self.rows, self.levels
        of_survivors = set(self.texts[~rows.has_failed].tolist())
        only_repeats = of_survivors and not of_survivors & set(self.texts[rows.has_failed].tolist())
        is_harmless = describes_a_unit(self.name) and not _OF_STATES.search(self.header)
        if "event" in rows.absent or only_repeats or is_harmless or not 1 < len(levels) <= _FEW_LEVELS + 1:
            return None
        is_flag, is_text = (
            event_codes.looks_like_codes(levels),
            not len(self.given) and not any(map(is_dressed, levels)),
        )
        if (is_flag and not rows.has_codes) or ((is_flag or is_text) and _OF_OUTCOMES.search(self.header)):
            return _WHO_FAILED
        are_words = is_text and len(levels) <= min(_FEW_LEVELS, len(self.cells) - 1)
        are_small_codes = 0 in self.given and bool(np.all(np.abs(self.given) <= _LARGEST_CODE))
        return _WHO_FAILED if not rows.knows_outcomes and (are_words or are_small_codes) else None

    def as_dates(self) -> str | None:
        """Test whether the column may hold further dates or times of day, where lives were computed from dates."""
        if "start" not in self.rows.roles or names_a_property(self.name):
            return None
        if any(dates.is_date(cell) or units.is_time_of_day(cell) for cell in set(self.cells)):
            return "has dates or times of day too. If they start or end a life, join them to the start or the end"
        return None


def doubts(columns: Mapping[str, list[str]], rows: RowsAsRead) -> list[str]:
    """Return a warning for each unused column that may change what the rows mean.

    `columns` maps the header of each unused column to its cells in the rows that `rows` describes.
    """
    found = []
    for name, cells in columns.items():
        column = _Unused(name, cells, rows)
        ways = (
            column.as_count,
            column.as_time,
            column.as_unit,
            column.as_kinds,
            column.as_remarks,
            column.as_outcome,
            column.as_dates,
        )
        if doubt := next(filter(None, (way() for way in ways)), None):
            found.append(f"The column {name!r} was not used, but {doubt}. If not, set ignore={name!r}.")
    return found
