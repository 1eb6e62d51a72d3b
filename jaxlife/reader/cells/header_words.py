"""Tell from the words of a column's header what the column holds.

`role_of` is the main function. It looks up the whole header among the usual names of each role, then tries phrases such
as "last inspected", and then single words. The other functions answer narrower questions about a header. None of them
looks at the cells.
"""

import re

UNITS = [
    *("hours", "hour", "hrs", "hr", "h", "days", "day", "weeks", "months", "years"),
    *("minutes", "min", "seconds", "s"),
    *("cycles", "km", "kilometres", "kilometers", "miles", "revolutions"),
]
# The usual headers for each role. An underscore joins the words of one header.
_NAMES = {
    "time": "time times t x age life lifetime lifetimes duration ttf futime followup follow_up survival mileage "
    "distance value values stop tstop exit aval " + " ".join(UNITS),
    "event": "event events status failed failure fail observed delta dead died death state outcome e d f_s f_or_s "
    "event_type result",
    "censored": "censored suspended suspension survived alive right_censored cnsr",
    "unclear": "censor cens censoring c indicator flag",  # in R's data sets, cens = 1 is often a failure
    "lower": "lower low left l lo lb from start begin lower_bound last_inspection last_inspected last_ok",
    "upper": "upper high right r u hi ub to end upper_bound",
    "count": "count counts n freq frequency weight weights qty quantity number num units number_in_state "
    "number_of_units number_in_group no_of_units no_in_state anzahl",
    "entry": "entry entered tstart truncation left_truncation truncated trunc tl",
    "horizon": "horizon right_truncation",
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names.split()}
_ID_WORDS = {"id", "no", "nr", "serial", "index", "unit", "item", "sample", "obs", "unnamed", "date", "row"}
# If the words of a header suggest several roles, the earliest of these is chosen.
_WORD_ORDER = ("entry", "lower", "upper", "count", "time", "censored", "unclear", "event")
# These name a role as a whole header, but prove nothing as one word of a longer one.
_VAGUE_WORDS = {
    *("to", "from", "start", "end", "right", "left", "high", "low"),
    *("value", "values", "weight", "min", "state", "result"),
}
# Words for what a unit is, who handled it, and where or under what conditions it ran.
_DESCRIPTIONS = {
    *("id", "serial", "sn", "asset", "tag", "part", "specimen"),
    *("subject", "patient", "usubjid", "subjid", "name"),
    *("operator", "technician", "inspector", "tester", "engineer", "by", "shift"),
    *("customer", "supplier", "vendor", "analyst", "employee", "initials", "user", "owner", "bediener"),
    *("lot", "batch", "group", "subset", "model", "design", "version", "material", "product", "manufacturer"),
    *("site", "plant", "line", "location", "region", "lab", "rig", "bench", "station", "machine", "position"),
    *("side", "eye", "wheel", "sex", "gender", "arm", "treatment", "trt"),
    *("stage", "grade", "paramcd", "param"),
    *("temperature", "temp", "celsius", "voltage", "volts", "stress"),
    *("load", "humidity", "pressure", "speed", "dose"),
}
# Words that may stand in a header without changing its meaning, as in "total operating hours".
_FILLERS = {
    *("of", "in", "at", "or", "and", "f", "no", "total"),
    *("group", "items", "parts", "cases", "obs", "observations"),
    *("service", "operating", "run", "running", "test", "elapsed", "follow", "up", "on", "until", "last"),
}
_TALLY_WORDS = {
    *("failures", "deaths", "suspensions", "survivors"),
    *("removed", "removals", "withdrawn", "withdrawals"),
}
_TRUNCATION = re.compile(r"(?P<side>l|r|left|right)?trun(c|cated|cation)?(time|age|type|side)?")
_STATE = re.compile(r"\b(f (or )?s|s (or )?f)\b")  # as in Weibull++'s "State F or S" and "Time to F or S"
_LAST_SEEN_WORKING = re.compile(r"\b(last|previous|prior) (inspect(ed|ion)|ok|good|checked|pass(ed)?)\b")
_SHORTEST_WORD = 3  # letters; a shorter word, such as t or lo, names a role only as a whole header
_MOST_WORDS = 4  # a longer header is prose, in which a word such as "time" proves nothing


def words_of(name: str) -> list[str]:
    """Return the header's words in lower case, without digits or text in brackets. CamelCase is split into words."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"\(.*?\)|\[.*?\]", " ", name))
    return re.findall(r"[^\W\d_]+", name.lower())


def is_identifier(name: str) -> bool:
    """Return whether the header ends like that of a column of labels, such as "Unit ID" or "Serial number"."""
    words = words_of(name)
    return bool(_ID_WORDS & set(words[-1:])) or (len(words) > 1 and words[-1] in ("number", "num"))


def names_a_property(name: str) -> bool:
    """Return whether the header names a property of a unit or of its test, such as its lot or temperature."""
    return bool(_DESCRIPTIONS & set(words_of(name)))


def is_plain(name: str) -> bool:
    """Return whether the header has only the usual words of the roles, unlike "repair hours" or "platelet count"."""
    has_other_unit = role_of(name) == "count" and re.search(r"[(\[]\s*\w*hz", name, re.IGNORECASE)
    return not has_other_unit and all(
        word in _ROLES or word in _FILLERS or is_tally(word) for word in words_of(name)
    )


def describes_a_unit(name: str) -> bool:
    """Return whether the header names an identifier or a property of a unit, and so says nothing of its outcome."""
    return is_identifier(name) or names_a_property(name)


def is_weak_time(name: str) -> bool:
    """Return whether the header, such as "age" or "x", could name a covariate as well as the time."""
    return words_of(name) in (["age"], ["x"], ["value"], ["values"])


def is_tally(name: str) -> bool:
    """Return whether the header names a count of units of one kind, such as "failures" or "at risk" in a life table."""
    words = words_of(name)
    is_risk_set = words[-1:] == ["risk"] and words[0] in ("n", "no", "number", "at") and len(words) > 1
    return is_risk_set or bool(_TALLY_WORDS & set(words))


def names_units(name: str) -> bool:
    """Return whether the header suggests a column of units of measurement, such as "Unit" or "UOM"."""
    return bool({"unit", "units", "uom", "avalu"} & set(words_of(name)))


def is_last_inspection(name: str) -> bool:
    """Return whether the header names the last time at which a unit was seen working, such as "Last inspected"."""
    return _LAST_SEEN_WORKING.search(" ".join(words_of(name))) is not None


def is_cdisc_censor(name: str) -> bool:
    """Return whether the header is CDISC's CNSR, in which 0 is an event and a positive code a reason for censoring."""
    return words_of(name) == ["cnsr"]


def truncation_side(name: str) -> str | None:
    """Return "left" or "right" for a header that names that side of truncation.

    Return "" if the header speaks of truncation without a side, and None if it does not speak of truncation.
    """
    words = words_of(name)
    if not (match := next(filter(None, map(_TRUNCATION.fullmatch, words)), None)):
        return None
    if {"right", "upper", "r"} & {*words, match["side"]}:
        return "right"
    return "left" if {"left", "lower", "l"} & {*words, match["side"]} else ""


def _role_of_phrase(name: str, words: list[str]) -> str | None:
    """Return the role of a phrase whose single words would mislead, such as "number of cycles", or else None."""
    if (side := truncation_side(name)) is not None:
        return "horizon" if side == "right" else "entry"
    if _STATE.search(" ".join(words)):
        return "time" if "time" in words else "event"
    if is_last_inspection(name):
        return "lower"
    if words[0] in ("interval", "time") and words[1:] in (["start"], ["from"], ["end"], ["to"]):
        return "lower" if words[1] in ("start", "from") else "upper"
    if words == ["survival", "status"]:
        return "unclear"
    counts_a_unit = words[0] in ("number", "no", "num") and words[-1] in UNITS
    return "time" if counts_a_unit else None


def _role_of_words(words: list[str]) -> str | None:
    """Return the role that the single words of a header suggest, or None."""
    found = {_ROLES.get(word) for word in words if len(word) >= _SHORTEST_WORD and word not in _VAGUE_WORDS}
    role = next((role for role in _WORD_ORDER if role in found), None)
    if role in ("event", "censored") and {"not", "non", "no", "left", "interval", "free"} & set(words):
        return "unclear"
    if role == "time" and {"start", "end", "left", "right"} & set(words):
        return "lower" if {"start", "left"} & set(words) else "upper"
    return None if role == "event" and {"mode", "cause"} & set(words) else role


def _has_other_legend(name: str, role: str) -> bool:
    """Return whether the header has a legend that may reverse its usual sense, as in "Status (1 = censored)"."""
    pairs = re.findall(r"(?<![\w.])(\w+)\s*(?:[=:]|\s-)\s*(\w+)", name)
    for code, word in (*pairs, *(pair[::-1] for pair in pairs)):
        agrees = word == "yes" or _ROLES.get(word) == role
        if (code == "1" and word.isalpha() and not agrees) or (code == "0" and agrees):
            return True
    return any(
        code in ("yes", "true") and word.isalpha() and _ROLES.get(word) != role for code, word in pairs
    )


def marks_left_censoring(name: str) -> bool:
    """Return whether the header is that of a flag for left censoring, such as "left censored"."""
    return words_of(name) in (["left", "censored"], ["left", "cens"], ["is", "left", "censored"])


def role_of(name: str) -> str | None:
    """Return the role that the header suggests for its column, or None if it suggests none.

    The roles are the keys of `_NAMES`. "unclear" is a column of event codes in which 1 may mean either a failure or a
    survivor.
    """
    words = words_of(name)
    role = _ROLES.get("_".join(words))
    if role is None and 0 < len(words) <= _MOST_WORDS + 1 and not is_identifier(name):
        role = _role_of_phrase(name, words)
    if role is None and len(words) <= _MOST_WORDS and not is_identifier(name):
        role = _role_of_words(words)
    if role in ("event", "censored") and _has_other_legend(name.lower(), role):
        return "unclear"
    return role
