"""Text, numbers and symbols in LaTeX.

Names and notes come from users and their files, so all text is escaped. A label is set as mathematics only if each of
its characters is known to be harmless there.
"""

import math
import numbers
import re
import unicodedata
from typing import Any

from jaxlife.core.notation import GREEK, SUBSCRIPTS, known_heading, label_with_symbols

_CAPITALS = ("gamma", "delta", "theta", "lambda", "xi", "pi", "sigma", "upsilon", "phi", "psi", "omega")
_IN_MATHS = {
    **{letter: f"\\{name}" for name, letter in GREEK.items()},
    **{GREEK[name].upper(): f"\\{name.capitalize()}" for name in _CAPITALS},
    **{subscript: f"{{}}_{digit}" for digit, subscript in enumerate(SUBSCRIPTS)},
    "\N{MINUS SIGN}": "-",
    "\N{INFINITY}": r"\infty",
    "\N{RIGHTWARDS ARROW}": r"\to",
}
_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: f"${command}$" for character, command in _IN_MATHS.items()},
    **dict.fromkeys(map(chr, [*range(32), 127]), " "),
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After a row's closing \\ these would be read as its options.
    "[": "{[}",
    "*": "{*}",
}
_LETTER = f"[A-Za-z{''.join(GREEK.values())}]"
# A label such as "a", "S(2)", "E[T^3]" or "n = 20": single letters, numbers and operators, with no power of a power.
_FORMULA = re.compile(
    rf"(?=.*{_LETTER})(?:{_LETTER}(?:_?\d+|[{SUBSCRIPTS}]+)?(?!{_LETTER}|[\d_])"
    r"|\^-?[\d.]++(?!\^)|[-+*/=<>|,;.()\[\]\d ])+"
)
_LARGEST_PLAIN = 1e6  # a smaller number keeps all its digits before the point
_LONGEST_FORMULA = 24  # in characters; mathematics cannot be wrapped
_HEADINGS = {
    "W*": "$W^*$",
    "A*": "$A^*$",
    "R-hat": r"$\hat{R}$",
    "log L": r"$\log L$",
    "\N{MINUS SIGN}log L": r"$-\log L$",
}


def latex_text(text: object) -> str:
    """Return the text with LaTeX's special characters escaped, and Greek letters as maths symbols."""
    return "".join(_LATEX.get(character, character) for character in str(text))


def latex_number(value: float, digits: int = 5) -> str:
    """Return a number in maths mode, to `digits` significant digits. An integer is kept whole, and NaN is a dash."""
    if math.isnan(value):
        return "--"
    if math.isinf(value):
        return r"$\infty$" if value > 0 else r"$-\infty$"
    if isinstance(value, numbers.Integral):
        return f"${value}$"
    mantissa, _, exponent = f"{value:#.{digits}g}".partition("e")
    if (
        exponent and 1 <= abs(value) < _LARGEST_PLAIN
    ):  # so that AICs of 1451 and 1454 do not both become 1.45e3
        return f"${value:.0f}$"
    mantissa = mantissa.rstrip(".")
    return f"${mantissa} \\times 10^{{{int(exponent)}}}$" if exponent else f"${mantissa}$"


def is_number(value: Any) -> bool:
    """Return whether the value is a real number. A bool does not count as one."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def latex_label(label: object) -> str:
    """Return the name of a parameter or a target in LaTeX, with Greek and single letters set as mathematics."""
    text = label_with_symbols(str(label))
    if len(text) > _LONGEST_FORMULA or not _FORMULA.fullmatch(text):
        return latex_text(text)
    text = re.sub(
        rf"(?<={_LETTER})_?([\d{SUBSCRIPTS}]+)",
        lambda match: "_{" + unicodedata.normalize("NFKC", match[1]) + "}",
        text,
    )
    text = re.sub(r"\^(-?[\d.]+)", r"^{\1}", text).replace("<=", r"\le ")
    return f"${''.join(_IN_MATHS.get(character, character) for character in text)}$"


def latex_heading(column: object) -> str:
    """Return a journal's heading for a column of one of the package's tables."""
    heading = known_heading(str(column))
    return latex_label(column) if heading is None else _HEADINGS.get(heading, latex_text(heading))


def latex_estimates(text: str) -> str:
    """Return text such as "lam = 0.51 (0.12), a = 2.0" with symbols, so that a line can break only after a comma."""

    def written(number: str) -> str:
        return re.sub(r"e([-+]\d+)", lambda match: rf" \times 10^{{{int(match[1])}}}", number)

    number = r"-?[\d.]+(?:e[-+]\d+)?"
    pattern = rf"(.+?) = ({number})(?: \(({number})\))?(?:, |$)"
    if re.sub(pattern, "", text):
        return latex_text(text)
    return ", ".join(
        f"{latex_label(name)}~=~${written(value)}$" + (f"~$({written(error)})$" if error else "")
        for name, value, error in re.findall(pattern, text)
    )
