"""Estimate how much room a piece of LaTeX takes, without running LaTeX.

Widths are in ems of Computer Modern, which is wider than Times and most other text fonts. They err on the wide side.
"""

import functools
import re

_WIDTHS = {
    **dict.fromkeys("il.,:;!'[]", 0.28),
    **dict.fromkeys("fjI -~", 0.36),
    **dict.fromkeys("rst()", 0.4),
    **dict.fromkeys("cez", 0.45),
    **dict.fromkeys("*/Jvxyqk", 0.53),
    **dict.fromkeys("ago0123456789", 0.5),
    **dict.fromkeys("bdhnpuS", 0.56),
    **dict.fromkeys("BCEFLPTZw", 0.73),
    **dict.fromkeys("mM", 0.92),
    "W": 1.03,
    **dict.fromkeys("{}$", 0.0),
    r"\,": 0.17,
    r"\_": 0.4,
    r"\allowbreak{}": 0.0,
}
_IN_MATHS = {
    " ": 0.0,
    "-": 0.78,
    ",": 0.45,
    r"\times": 1.23,
    r"\infty": 1.0,
    r"\log": 1.65,
    **dict.fromkeys(("=", "<", ">", r"\le", "+"), 1.34),
    **dict.fromkeys("^_", 0.0),
}
_OTHER, _ITALIC_EXTRA, _BOLD = (
    0.8,
    0.12,
    1.16,
)  # any other character or command; a letter in mathematics; a factor
_ATOM = re.compile(r"\\multirow\[t\]\{\d+\}\{\*\}|\\[a-zA-Z]+(?:\{\})?|\\.|.", re.DOTALL)
_SWITCHES = (r"\scriptsize", r"\textbf", r"\hat", r"\multirow")  # commands that print nothing themselves
_PIECE = re.compile(r"\\[a-zA-Z]+(?:\{[^{}]*\})*|\\.|\$[^$]*\$|.", re.DOTALL)  # no line may break within one
_BREAK = r"\allowbreak{}"


@functools.lru_cache(maxsize=4096)
def width_of(latex: str) -> float:
    """Return the width of a piece of LaTeX on one line."""
    width, in_maths = 0.0, False
    for atom in _ATOM.findall(latex):
        in_maths ^= atom == "$"
        if in_maths and atom in _IN_MATHS:
            width += _IN_MATHS[atom]
        elif not atom.startswith(_SWITCHES):
            width += _WIDTHS.get(atom, _OTHER) + _ITALIC_EXTRA * (in_maths and atom.isalpha())
    return width * (_BOLD if r"\textbf" in latex else 1.0)


def words_of(latex: str) -> list[str]:
    """Return the stretches between the places at which a line may break."""
    words = [""]
    for piece in _PIECE.findall(latex):
        if piece in (" ", _BREAK):
            words.append("")
        else:
            words[-1] += piece
    return words


def breakable(latex: str, room: float) -> str:
    """Return the LaTeX with further places to break in any word that is wider than `room`, at best after a mark."""

    def broken(word: str, is_anywhere: bool) -> str:
        if width_of(word) <= room:
            return word
        if is_anywhere:
            return _BREAK.join(_PIECE.findall(word))
        marked = "".join(
            piece + _BREAK * (piece in (r"\_", "(", ":", "/", "=", "-")) for piece in _PIECE.findall(word)
        )
        return _BREAK.join(broken(part, True) for part in words_of(marked))

    return " ".join(broken(word, False) for word in words_of(latex))


def lines_of(latex: str, room: float) -> int:
    """Return the number of lines that the LaTeX fills when it is wrapped to this width."""
    lines, used, space = 1, 0.0, _WIDTHS[" "]
    for width in map(width_of, words_of(latex)):
        if used and used + width > room:
            lines, used = lines + 1, 0.0
        lines, used = lines + int(width / room - 1e-9), used + width % (room + 1e-9) + space
    return lines
