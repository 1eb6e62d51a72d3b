"""What a column's header says about its role."""

import re

UNITS = [
    *("hours", "hour", "hrs", "hr", "h", "days", "day", "weeks", "months", "years"),
    *("minutes", "min", "seconds", "s"),
    *("cycles", "km", "kilometres", "kilometers", "miles", "revolutions"),
]
_NAMES = {
    "time": "time times t x age life lifetime lifetimes duration ttf futime followup follow_up survival mileage "
    "distance value values stop tstop exit " + " ".join(UNITS),
    "event": "event events status failed failure fail observed delta dead died death state outcome e d f_s f_or_s "
    "event_type result",
    "censored": "censored suspended suspension survived alive right_censored",
    "unclear": "censor cens censoring c indicator flag",  # in R's data sets, cens = 1 is often a failure
    "lower": "lower low left l lo lb from start begin lower_bound last_inspection last_inspected last_ok",
    "upper": "upper high right r u hi ub to end upper_bound",
    "count": "count counts n freq frequency weight weights qty quantity number num units number_in_state "
    "number_of_units",
    "entry": "entry entered tstart truncation left_truncation truncated trunc tl",
    "horizon": "horizon right_truncation",
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names.split()}
_ID_WORDS = {"id", "no", "nr", "serial", "index", "unit", "item", "sample", "obs", "unnamed", "date", "row"}
# In a header of several words, the first of these that one of them names decides.
_WORD_ORDER = ("entry", "lower", "upper", "count", "time", "censored", "unclear", "event")
_VAGUE_WORDS = {
    *("to", "from", "start", "end", "right", "left", "high", "low"),
    *("value", "values", "weight", "min", "state", "result"),
}
_TALLY_WORDS = {
    *("failures", "deaths", "suspensions", "survivors"),
    *("removed", "removals", "withdrawn", "withdrawals"),
}
_SHORTEST_WORD = 3  # letters; t, n or lo names a role only as a whole header
_MOST_WORDS = 4  # a longer header is prose, in which a word such as "time" proves nothing


def words_of(name: str) -> list[str]:
    """In lower case, without a unit in brackets."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"\(.*?\)|\[.*?\]", " ", name))
    return re.findall(r"[^\W\d_]+", name.lower())


def is_identifier(name: str) -> bool:
    words = words_of(name)
    return bool(_ID_WORDS & set(words[-1:])) or (len(words) > 1 and words[-1] in ("number", "num"))


def is_weak_time(name: str) -> bool:
    """Whether the header may as well name a covariate."""
    return words_of(name) in (["age"], ["x"], ["value"], ["values"])


def is_tally(name: str) -> bool:
    """Whether the column counts units of one kind, as in a life table."""
    return bool(_TALLY_WORDS & set(words_of(name)))


def _role_of_words(words: list[str]) -> str | None:
    found = {_ROLES.get(word) for word in words if len(word) >= _SHORTEST_WORD and word not in _VAGUE_WORDS}
    role = next((role for role in _WORD_ORDER if role in found), None)
    if role in ("event", "censored") and {"not", "non", "no", "left", "interval", "free"} & set(words):
        return "unclear"
    if role == "time" and {"start", "end", "left", "right"} & set(words):
        return "lower" if {"start", "left"} & set(words) else "upper"
    return None if role == "event" and {"mode", "cause"} & set(words) else role


def role_of(name: str) -> str | None:
    words = words_of(name)
    role = _ROLES.get("_".join(words))
    if role is None and len(words) <= _MOST_WORDS and not is_identifier(name):
        role = _role_of_words(words)
    # A legend, as in "Status (1 = censored)", may reverse the usual sense.
    legend = re.search(r"(?<![\d.])(1|yes|true)\s*[=:]\s*(\w+)", name.lower())
    if role in ("event", "censored") and legend and _ROLES.get(legend[2]) != role and legend[2] != "yes":
        return "unclear"
    return role
