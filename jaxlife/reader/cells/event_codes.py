"""Event codes: which rows are failures, and how the others are censored."""

import re
from collections.abc import Collection
from enum import IntEnum

from jaxlife.reader.cells.numbers import MISSING

_FAILED = {
    *("f", "failed", "failure", "fail", "fails", "broken"),
    *("event", "dead", "died", "death", "observed", "exact", "uncensored"),
}
_SURVIVED = {
    *("s", "c", "rc", "suspended", "suspension", "susp", "censored", "right censored", "right-censored", "+"),
    *("alive", "survived", "surviving", "survivor"),
    *("running", "working", "unfailed", "not failed", "in service"),
}
_TRUE, _FALSE = {"1", "true", "t", "yes", "y", "wahr", "vrai"}, {"0", "false", "no", "n", "falsch", "faux"}
_LONGEST_ABBREVIATION = 3  # a code as short as S or C may as well name a failure mode
_SIDE = re.compile(r"(left|right|interval)([ _-]?cens(ored|oring)?)?")
_ABBREVIATED = {"l": "left", "lc": "left", "r": "right", "i": "interval", "ic": "interval"}
_NOT_CENSORED = {"e", "none", "complete", "not censored", "exact failure"}  # only beside the sides


class EventKind(IntEnum):
    FAILED = 0
    RIGHT = 1
    LEFT = 2
    INTERVAL = 3

    def __str__(self) -> str:
        return ("failed", "censored", "left-censored", "interval-censored")[self]


def normal(cell: object) -> str:
    """Lower case, and 1.0 or 1,00 as 1."""
    return re.sub(r"^\+?(\d+)[.,]0*$", r"\1", " ".join(str(cell).lower().split()))


def looks_like_codes(cells: Collection[str]) -> bool:
    """Whether these distinct cells could say who failed."""
    codes = {normal(cell) for cell in cells} - MISSING
    return bool(codes) and (codes <= _FAILED | _SURVIVED | _TRUE | _FALSE or codes == {"1", "2"})


def are_answers(codes: set[str]) -> bool:
    return bool(codes) and codes <= _TRUE | _FALSE


def is_yes(cell: str) -> bool:
    return normal(cell) in _TRUE


def names_a_survivor(cells: Collection[str]) -> bool:
    """Whether a cell says so in a word, as a column of failure modes may."""
    survivors = _SURVIVED & {normal(cell) for cell in set(cells)}
    return any(code == "rc" or len(code) > _LONGEST_ABBREVIATION for code in survivors)


def may_name_a_survivor(cell: str) -> bool:
    return normal(cell) in _SURVIVED


def meanings(codes: set[str], true_means_failed: bool | None) -> dict[str, bool]:
    """Whether each code that is understood means a failure. With None, the sense of a yes is unknown."""
    is_false = "t" in codes  # beside T, an F is false and not failed
    known = {
        code: code in _FAILED for code in codes & (_FAILED | _SURVIVED) if not (is_false and code == "f")
    }
    if true_means_failed is not None:
        answers = codes & (_TRUE | _FALSE | ({"f"} if is_false else set()))
        known |= {code: (code in _TRUE) == true_means_failed for code in answers}
    return known


def sides(codes: Collection[str], may_abbreviate: bool = False) -> dict[str, EventKind]:
    """Those of the codes that name a kind of censoring."""
    spelled = {code: _ABBREVIATED.get(code, code) if may_abbreviate else code for code in codes}
    return {
        code: EventKind[match[1].upper()]
        for code, word in spelled.items()
        if (match := _SIDE.fullmatch(word))
    }


def with_sides(codes: set[str], may_abbreviate: bool = False) -> dict[str, EventKind]:
    """The outcomes of a column that names kinds of censoring in words; nothing unless all its codes are such words."""
    named = sides(codes, may_abbreviate)
    others = dict.fromkeys(codes & (_FAILED | _NOT_CENSORED), EventKind.FAILED)
    others |= dict.fromkeys(codes & _SURVIVED, EventKind.RIGHT)
    return named | others if set(named) - _SURVIVED and codes - MISSING <= {*named, *others} else {}


def is_doubtful_left(codes: Collection[str]) -> bool:
    """Whether "left" stands without another side, and so may be said of someone who went away."""
    return set(sides(codes, may_abbreviate=True)) in ({"left"}, {"l"})
