"""Parse the text of `--family`, such as "mixture(weibull, my.py:name)", into a tree. The grammar is:

    family = name | file ":" name | generator "(" argument {"," argument} ")"
    argument = [keyword "="] (family | number)

The text is never evaluated as Python. `specs` turns the tree into a family, and `priors` reuses the patterns and
`split` for the text of `--prior`.
"""

import re
from typing import NamedTuple

_DEEPEST = 8  # the most generators inside one another, since each adds parameters
CALL = re.compile(r"([\w-]+)\s*\((.*)\)", re.DOTALL)
KEYWORD = re.compile(r"\s*(\w+)\s*=(.*)", re.DOTALL)


class FamilyTerm(NamedTuple):
    """A node of the parsed text: a family's name, a number, or a generator with its arguments."""

    text: str  # a generator's name, if there are arguments
    arguments: "tuple[FamilyTerm, ...] | None" = None
    keyword: str | None = None  # the name before "=", if this term is a keyword argument

    @property
    def files(self) -> list[str]:
        """The paths of the user's Python files that this term and its arguments name."""
        if self.arguments is None:
            return [path] if (path := self.text.rpartition(":")[0]) else []
        return [path for argument in self.arguments for path in argument.files]


def split(text: str) -> list[str] | None:
    """Split the text at the commas outside all brackets. Return None if the brackets do not pair."""
    parts, depth = [""], 0
    for letter in text:
        if (depth := depth + (letter == "(") - (letter == ")")) < 0:
            return None
        if letter == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += letter
    return None if depth else parts


def parse(spec: str, depth: int = 0) -> FamilyTerm:
    """Return the tree of one `--family`, or raise a `ValueError`. `depth` counts the generators around `spec`."""
    if depth > _DEEPEST:
        raise ValueError(f"--family takes at most {_DEEPEST} generators inside one another.")
    call = CALL.fullmatch(spec.strip())
    if call is None and (re.search(r":\w+$", spec.strip()) or not re.search("[()]", spec)):
        return FamilyTerm(spec.strip() if depth else spec)
    if call is None or (parts := split(call[2])) is None or not all(map(str.strip, parts)):
        raise ValueError(
            f"Cannot read the family {spec.strip()!r:.80}. Write it like 'shifted(weibull)' or "
            "'mixture(weibull, lognormal)'."
        )
    named = [(KEYWORD.fullmatch(part), part) for part in parts]
    return FamilyTerm(
        call[1],
        tuple(
            parse(pair[2], depth + 1)._replace(keyword=pair[1]) if pair else parse(part, depth + 1)
            for pair, part in named
        ),
    )
