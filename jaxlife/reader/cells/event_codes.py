"""Interpret event codes, the cells that say whether a unit failed or how it is censored.

Words such as "failed" and "suspended" mean the same in any column. *Answers* such as 1/0 and yes/no take their sense
from the header. *Sides* are the words left, right and interval, which name a kind of censoring. An argument called
`codes` holds cells that `normal` has already normalised.
"""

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
# Further ways to say that a unit did not fail. They count only in a column that is known to hold outcomes or causes,
# since in another column, such as one of remarks or of quality checks, they may mean something else.
_SURVIVAL_PHRASES = (
    r"(right |admin\w* )?cens(or\w*)?( .*)?|(still|alive|suspended) .*",
    r"ok|okay|good|pass|passed|intact|healthy|ongoing|operational|functioning|survive|run ?out",
    r"(no|not|non|without|did not|has not) ?(events?|fail\w*|dead|died|broken)|(event|failure) free",
    r"ltfu|lost( to)? follow ?up|withdrawn|withdrew|withdrawal|drop(ped)? ?out",
    r"end of (test|study|follow ?up)|(test|study) (end|ended|stopped|terminated)",
)
_SURVIVAL_PHRASE = re.compile("|".join(_SURVIVAL_PHRASES))
_TRUE, _FALSE = {"1", "true", "t", "yes", "y", "wahr", "vrai"}, {"0", "false", "no", "n", "falsch", "faux"}
_LONGEST_ABBREVIATION = 3  # letters; a code this short, such as S or C, may also name a failure mode
_SIDE = re.compile(r"(left|right|interval)([ _-]?cens(ored|oring)?)?")
_ABBREVIATED = {"l": "left", "lc": "left", "r": "right", "i": "interval", "ic": "interval"}
# These mean an exact failure, but only in a column whose other codes are sides.
_NOT_CENSORED = {"e", "none", "complete", "not censored", "exact failure"}


class EventKind(IntEnum):
    """What is known of a unit's failure: that it was observed, or how it is censored."""

    FAILED = 0
    RIGHT = 1
    LEFT = 2
    INTERVAL = 3

    def __str__(self) -> str:
        return ("failed", "censored", "left-censored", "interval-censored")[self]


def normal(cell: object) -> str:
    """Return the cell as a code: in lower case, with single spaces, and with 1.0 or 1,00 written as 1."""
    return re.sub(r"^\+?(\d+)[.,]0*$", r"\1", " ".join(str(cell).lower().split()))


def looks_like_codes(cells: Collection[str]) -> bool:
    """Return whether a column with these distinct cells could say which units failed."""
    codes = {normal(cell) for cell in cells} - MISSING
    return bool(codes) and (codes <= _FAILED | _SURVIVED | _TRUE | _FALSE or codes == {"1", "2"})


def are_answers(codes: set[str]) -> bool:
    """Return whether there are codes and each is a yes or a no, such as 1/0 or true/false."""
    return bool(codes) and codes <= _TRUE | _FALSE


def is_yes(cell: str) -> bool:
    """Return whether the cell says yes, as 1, "y" and "true" do."""
    return normal(cell) in _TRUE


def names_a_survivor(cells: Collection[str]) -> bool:
    """Return whether any cell says unmistakably that its unit survived, as "suspended" does.

    A short code such as S or C does not count, since in a column of causes it may name a failure mode.
    """
    survivors = _SURVIVED & {normal(cell) for cell in set(cells)}
    return any(code == "rc" or len(code) > _LONGEST_ABBREVIATION for code in survivors)


def is_survival_phrase(cell: str) -> bool:
    """Return whether the cell, as an outcome or a cause, says in other words that its unit did not fail."""
    return _SURVIVAL_PHRASE.fullmatch(re.sub(r"[ _-]+", " ", normal(cell))) is not None


def names_no_cause(cell: str) -> bool:
    """Return whether a cell in a column of causes is blank, 0 or a plain word for a survivor."""
    return normal(cell) in MISSING or normal(cell) == "0" or names_a_survivor([cell])


def marks_a_survivor(cell: str) -> bool:
    """Return whether a cell in a column of causes marks a survivor, where no other column says which units failed."""
    return names_no_cause(cell) or is_survival_phrase(cell)


def may_name_a_survivor(cell: str) -> bool:
    """Return whether the cell can mean that its unit survived, counting short codes such as S and C."""
    return normal(cell) in _SURVIVED


def meanings(codes: set[str], true_means_failed: bool | None) -> dict[str, bool]:
    """Return, for each of the codes that is understood, whether it means a failure.

    `true_means_failed` gives the sense of answers such as 1 and yes. If it is None, they are not understood.
    """
    is_false = "t" in codes  # beside T, an F is false and not failed
    known = {
        code: code in _FAILED for code in codes & (_FAILED | _SURVIVED) if not (is_false and code == "f")
    }
    known |= dict.fromkeys(filter(is_survival_phrase, codes), False)
    if true_means_failed is not None:
        answers = codes & (_TRUE | _FALSE | ({"f"} if is_false else set()))
        known |= {code: (code in _TRUE) == true_means_failed for code in answers}
    return known


def sides(codes: Collection[str], may_abbreviate: bool = False) -> dict[str, EventKind]:
    """Return the kind of censoring for each code that names one. With `may_abbreviate`, L, R and I count too."""
    spelled = {code: _ABBREVIATED.get(code, code) if may_abbreviate else code for code in codes}
    return {
        code: EventKind[match[1].upper()]
        for code, word in spelled.items()
        if (match := _SIDE.fullmatch(word))
    }


def with_sides(codes: set[str], may_abbreviate: bool = False) -> dict[str, EventKind]:
    """Return the meaning of each code of a column that names kinds of censoring, such as Exact, Left and Right.

    The result is empty unless every code that is not missing is understood, and some code names a side. "Right
    censored" alone is not enough, since it is also an ordinary word for a survivor.
    """
    named = sides(codes, may_abbreviate)
    others = dict.fromkeys(codes & (_FAILED | _NOT_CENSORED), EventKind.FAILED)
    others |= dict.fromkeys(codes & _SURVIVED, EventKind.RIGHT)
    return named | others if set(named) - _SURVIVED and codes - MISSING <= {*named, *others} else {}


def is_doubtful_left(codes: Collection[str]) -> bool:
    """Return whether "left" or "l" is the only side among the codes, and so may mean that someone left the study."""
    return set(sides(codes, may_abbreviate=True)) in ({"left"}, {"l"})
