"""Notice arithmetic in a formula that formulaic reads as something else.

Outside a call, the signs of a formula combine terms, as in R: `x**2` is x crossed with itself, which is x, and `1/x` is
x nested in the intercept, which is x too. The fit would then be of another model than the user meant.
"""

import re
from collections.abc import Collection

from jaxlife.models.regression.quoting import Quoted

_LONE = re.compile(r"(?<![\w.])\((\s*[a-z]\w*\s*)\)")  # brackets around a single term
_TERM = r"[a-z]\w*"
# Each misread piece of arithmetic, with what formulaic makes of it.
_MISREAD = {
    rf"(?P<a>{_TERM})\s*(\*\*|\^)\s*[\d.]+": "is only {a}",
    rf"(?<![\w.])[\d.]+\s*/\s*(?P<a>{_TERM})": "is only {a}",
    rf"(?P<a>{_TERM})\s*[*:]\s*(?P=a)\b": "is only {a}",
    rf"(?P<a>{_TERM})\s*/\s*(?P<b>{_TERM})": "is {a} and its product with {b}",
    rf"(?P<a>{_TERM})\s*-\s*(?P<b>{_TERM})": "leaves out {b}, and does not subtract it",
}


def _with_calls_as_names(code: str) -> tuple[str, dict[str, str]]:
    """Return the code with a name in place of each outermost call, and the call that each name stands for."""
    calls: dict[str, str] = {}
    flat, start, depth = "", 0, 0
    for token in re.finditer(r"""'[^']*'|"[^"]*"|[\w.]+\s*\(|[\w.]+|.""", code, re.DOTALL):
        text = token[0]
        opens = text[-1] in "({" and (depth > 0 or text != "(")
        if depth == 0 and not opens:
            flat += text
            continue
        start = token.start() if depth == 0 else start
        if (depth := depth + opens - (text in ")}")) == 0:
            flat += calls.setdefault(code[start : token.end()], f"call_{len(calls)}_")
    return _LONE.sub(r"\1", flat), {name: call for call, name in calls.items()}


def misread_arithmetic(names: Quoted, numeric: Collection[str]) -> list[str]:
    """Return a warning for each piece of a formula that looks like arithmetic and is not.

    `numeric` has the placeholders of the covariates that are numbers. Factors may well be nested or crossed.
    """
    flat, calls = _with_calls_as_names(names.code)

    def spelt(text: str) -> str:
        return names.spelt(re.sub(r"call_\d+_", lambda match: calls.get(match[0], match[0]), text))

    def is_number(term: str) -> bool:
        return term in numeric or (term in calls and not calls[term].startswith("C("))

    found = []
    for pattern, meaning in _MISREAD.items():
        for match in re.finditer(rf"(?<![\w.]){pattern}", flat):
            terms = match.groupdict()
            removes_a_term = "leaves out" in meaning and flat.count(terms["b"]) > 1
            if all(map(is_number, terms.values())) and not removes_a_term:
                piece, what = (
                    spelt(match[0]),
                    meaning.format(**{key: spelt(term) for key, term in terms.items()}),
                )
                arithmetic = spelt(match[0].replace("^", "**").replace(":", "*"))
                found.append(
                    f"In a formula, operators combine terms as they do in R, so {piece} {what}. For the "
                    f"arithmetic, write I({arithmetic})."
                )
    return found
