"""Warn of a column that was not used, but may change what the rows mean."""

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from jaxlife.numerics.arrays import HostArray
from jaxlife.reader import codes, dates, numbers
from jaxlife.reader.headers import describes_a_unit, role_of, truncation_side, words_of
from jaxlife.reader.values import is_dressed

_WHO_FAILED = "may say which units failed. If it does, name it with the option event or censored"
_COUNTS = "may say how many units each row stands for. If it does, name it with the option count"
_TRUNCATES = (
    "may be the age at which a unit came under observation, or by which it had to fail. If it is, name it with the "
    "option entry or horizon"
)
_BOUNDS = (
    "may be an end of an interval, or the age at entry. If it is, use the options lower and upper, or entry"
)
_OF_OUTCOMES = re.compile(
    r"\b(censor\w*|cens|cnsr|suspen\w*|withdr\w*|remov\w*|pulled|runout|run out|surviv\w*|dropout|lost)\b"
)
_OF_VALIDITY = re.compile(
    r"\b(exclu\w*|includ\w*|omit\w*|(in)?valid|outlier|discard\w*|ignore\w*|void|use)\b"
)
_OF_COUNTS = re.compile(
    r"\b(count\w*|how many|number of|no of|qty|quantit\w*|freq\w*|multipl\w*|pieces|pcs|items|cases|reps|repeats"
    r"|wt|wgt|weights?|amount|total|menge|cantidad|nombre|effectif)\b"
)
_OF_WINDOWS = re.compile(
    r"\b(entry|enter\w*|delay\w*|horizon|cut ?off|window|burn in|first seen|observ\w* (from|since|until)|initial age"
    r"|(age|hours|time|km|miles|cycles) (at|when|before)|prior (age|hours|use|service)|tl|tr)\b"
)
_REMARK_ON_SURVIVAL = re.compile(
    r"\b(still (running|working|in service|alive)|(not|no|never|without) fail\w*|suspended|censored|withdrawn"
    r"|run-? ?out|survived|test (stopped|ended|terminated)|end of test)\b"
)
_FEW_LEVELS = 3  # as an outcome has
_LARGEST_CODE = 9


class Rows(NamedTuple):
    """What the first rows were taken to say."""

    lower: HostArray
    upper: HostArray
    roles: Collection[str]  # that have a column, or that the user ruled out
    absent: Collection[str]  # the latter

    @property
    def has_failed(self) -> HostArray:
        return self.upper < np.inf

    @property
    def knows_outcomes(self) -> bool:
        return bool({"event", "censored", "unclear", "cause"} & set(self.roles)) or not self.has_failed.all()


def _repeats_the_outcome(found: HostArray, rows: Rows) -> bool:
    """Whether the cells of the survivors and those of the failures have nothing in common."""
    return not rows.has_failed.all() and not set(found[rows.has_failed]) & set(found[~rows.has_failed])


def _of_outcomes(name: str, found: HostArray, values: HostArray, rows: Rows) -> str | None:
    levels, header = set(found), " ".join(words_of(name))
    sides = codes.with_sides(levels - {""})
    is_a_place = describes_a_unit(name) or (
        levels <= {"left", "right"} and rows.knows_outcomes and not role_of(name)
    )
    if set(sides.values()) & {codes.Outcome.LEFT, codes.Outcome.INTERVAL} and not is_a_place:
        return "may name kinds of censoring. If it does, name it with the option event"
    if remark := next(filter(_REMARK_ON_SURVIVAL.search, found[rows.has_failed]), None):
        return f"says {remark[:40]!r} of a unit that is taken as failed. If it had not, mark it in an event column"
    if "event" in rows.absent:
        return None
    has_few_levels = 1 < len(levels) <= _FEW_LEVELS + 1
    if has_few_levels and _OF_VALIDITY.search(header):
        return "may say that some rows do not belong. If it does, delete them"
    if not has_few_levels or _repeats_the_outcome(found, rows) or describes_a_unit(name):
        return None
    is_flag = codes.looks_like_codes(levels)
    if _OF_OUTCOMES.search(header) and (is_flag or np.isnan(values).all()):
        return _WHO_FAILED
    has_event_column = bool({"event", "censored", "unclear"} & set(rows.roles))
    are_words = np.isnan(values).all() and len(levels) <= min(_FEW_LEVELS, len(found) - 1)
    are_small_codes = 0 in values and bool(np.all(np.abs(np.nan_to_num(values)) <= _LARGEST_CODE))
    is_possible = (is_flag and not has_event_column) or (
        not rows.knows_outcomes and (are_words or are_small_codes)
    )
    return _WHO_FAILED if is_possible and not any(map(is_dressed, levels)) else None


def _of_numbers(name: str, values: HostArray, rows: Rows) -> str | None:
    header, is_given = " ".join(words_of(name)), ~np.isnan(values)
    given, age = values[is_given], np.where(rows.lower > 0, rows.lower, rows.upper)[is_given]
    is_flag = set(given) <= {0, 1}
    if role_of(name) in rows.absent or (role_of(name) == "lower" and "entry" in rows.absent):
        return None
    if truncation_side(name) is not None:
        return _TRUNCATES
    if not len(given) or describes_a_unit(name) or np.any(given < 0):
        return None
    if role_of(name) in ("lower", "upper") and not is_flag:
        return None if np.array_equal(given, age) else _BOUNDS
    is_whole = bool(is_given.all() and np.all(given == np.floor(given)))
    if "count" not in rows.roles and is_whole and not is_flag:
        # Mostly single units and a few larger groups, unlike the levels 1, 2, 3 of a factor.
        looks_grouped = np.mean(given == 1) >= 1 / 3 and given.max() > len(set(given)) and given.min() == 1
        if _OF_COUNTS.search(header) or (looks_grouped and role_of(name) is None):
            return _COUNTS
    if not {"entry", "horizon"} <= set(rows.roles) and not is_flag:
        # Some units watched from new, and the others from an age comparable with their lives.
        looks_delayed = given.min() == 0 and bool(np.all(given < age)) and np.max(given / age) > 1 / 4
        is_on_one_side = bool(np.all(given <= age) or np.all(given >= age))
        if (is_on_one_side and _OF_WINDOWS.search(header)) or (
            looks_delayed and "entry" not in rows.roles and role_of(name) is None
        ):
            return _TRUNCATES
    return None


def _of_dates(name: str, cells: list[str], rows: Rows) -> str | None:
    may_matter = (
        "start" in rows.roles and any(map(dates.is_date, cells)) and not describes_a_unit(name + " of")
    )
    return (
        "has dates too. If they start or end a life, name it with the option start or end"
        if may_matter
        else None
    )


def doubts(columns: Mapping[str, list[str]], rows: Rows) -> list[str]:
    """`columns` has the cells of those rows, by header."""
    found = []
    for name, cells in columns.items():
        texts, values = (
            np.array(list(map(codes.normal, cells))),
            np.array(list(map(numbers.rough_value, cells))),
        )
        doubt = (
            _of_numbers(name, values, rows)
            or _of_outcomes(name, texts, values, rows)
            or _of_dates(name, cells, rows)
        )
        if doubt:
            found.append(f"The column {name!r} was not used, but {doubt}. If not, set ignore={name!r}.")
    return found
